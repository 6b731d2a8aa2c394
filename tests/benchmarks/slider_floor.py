"""The baseline for slider timings: one slider gives four plots and a status line new data, and nothing is solved."""

import numpy as np
import panel as pn
import panel_material_ui as pmui
from bokeh.plotting import figure

rng = np.random.default_rng(0)
points, field, convergence, spectrum = (figure(width=440, height=280, toolbar_location=None) for _ in range(4))
points.scatter(rng.random(1950), rng.random(1950), size=2)
heatmap = field.image([rng.random((86, 86), np.float32)], 0, 0, 1, 1, palette="Inferno256")
lines = [plot.line(np.arange(count), rng.random(count)) for plot, count in [(convergence, 6)] * 3 + [(spectrum, 441)]]
status = pn.pane.HTML('<p class="status">Condition</p>')


def update_page(event):
    with pn.io.hold():
        heatmap.data_source.data["image"] = [rng.random((86, 86), np.float32)]
        for line in lines:
            line.data_source.data["y"] = np.sort(rng.random(line.data_source.length))
        status.object = f'<p class="status">Condition {event.new}</p>'


slider = pmui.DiscreteSlider(label="Shape ε", options=list(range(30)), value=15)
slider.param.watch(update_page, "value")
pmui.Page(sidebar=[slider], main=[status, pn.GridBox(points, field, convergence, spectrum, ncols=2)]).servable()
