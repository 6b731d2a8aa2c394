"""Bounds of a formula on boxes: by interval arithmetic, and from samples where it calls a Python callable."""
