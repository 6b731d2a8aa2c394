"""Expressions as SymPy trees: their functions and names, evaluation, derivatives and linear forms."""
