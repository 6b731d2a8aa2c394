"""The Edit panel: the problem, its points and its kernel."""
