"""The verdict on a solution, with its causes and remedies. The entry point is `verdict.py`."""
