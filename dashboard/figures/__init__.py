"""Figures, each defined once as a `Chart`, and their three rendering backends.

`live` updates Bokeh data sources in place, `static` uses Matplotlib, and `overlay` converts to HoloViews.
"""
