"""Convert Python callables and SymPy objects to expressions, and expressions to plain text."""
