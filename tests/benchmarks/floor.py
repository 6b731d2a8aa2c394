"""The baseline for page timings: a minimal page with six sliders, a formula and four empty plots."""

import panel as pn
import panel_material_ui as pmui
from bokeh.plotting import figure

pn.extension("mathjax")
plots = [figure(sizing_mode="stretch_both") for _ in range(4)]
for plot in plots:
    plot.line([], [])
pmui.Page(
    sidebar=[pmui.FloatSlider(label=f"Slider {k}") for k in range(6)],
    main=[
        pn.pane.LaTeX(r"$\Delta u - u = f$", renderer="mathjax"),
        pn.pane.HTML('<p class="status">Condition</p>'),
        pn.GridBox(*plots, ncols=2, sizing_mode="stretch_both"),
    ],
).servable()
