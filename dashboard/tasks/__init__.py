"""The functions that worker processes run for the page. No module of this package imports Panel."""
