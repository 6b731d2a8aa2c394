"""Record the states of a plot, so that a browser can replay them without a server."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from bokeh.core.serialization import Serializer
from bokeh.embed import json_item

from dashboard.figures.chart import Chart
from dashboard.figures.live import LiveFigure, PointerHandlers, attach_handlers


class Recording(NamedTuple):
    """`item` is for `Bokeh.embed.embed_item`. Each of the `states` is a list of events for `apply_json_patch`."""

    item: Any
    states: list[list[dict[str, Any]]]


def record_states(charts: Sequence[Chart], name: str) -> Recording:
    """Show `charts`, which must share a `get_layout_key`, in one figure and record each as a state.

    Each state sets every property that differs between any two, so they can be replayed in any order.
    """
    figure = LiveFigure(charts[0], name)
    plot = attach_handlers(figure.plot, PointerHandlers())
    for chart in charts:  # this first pass creates all the models
        figure.show(chart)
    models = plot.references()
    snapshots = []
    for chart in charts:
        figure.show(chart)
        snapshots.append({model: model.properties_with_values() for model in models})
    states: list[list[dict[str, Any]]] = [[] for _ in charts]
    for model in sorted(models, key=lambda model: model.id):
        for attribute in model.properties_with_values(include_defaults=False):
            values = [snapshot[model][attribute] for snapshot in snapshots]
            encoded = [Serializer(references=models, deferred=False).encode(value) for value in values]
            if any(value != encoded[0] for value in encoded):
                for events, value in zip(states, encoded, strict=True):
                    events.append({"kind": "ModelChanged", "model": {"id": model.id}, "attr": attribute, "new": value})
    return Recording(json_item(plot), states)
