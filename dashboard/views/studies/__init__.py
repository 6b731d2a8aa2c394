"""The Studies and Paper tabs."""
