"""Validation of a problem. Each check raises InputError or yields findings. `wellposed` runs them all."""
