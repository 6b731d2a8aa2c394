"""Text to tokens to syntax tree, with errors that mark the input, and syntax tree to LaTeX."""
