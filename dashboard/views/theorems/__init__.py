"""The Stability tab and its views. Each view plans worker tasks and converts their results to charts and text."""
