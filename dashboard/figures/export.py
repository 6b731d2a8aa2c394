"""Lay out charts as one Matplotlib figure and export it. The page runs this in a worker, as Matplotlib is slow."""

import io
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

lazy from matplotlib import style
lazy from matplotlib.figure import Figure

from dashboard.figures.chart import Chart, Image, Layer, Series
from dashboard.figures.static import draw_chart, has_long_legend

FORMATS = ("svg", "pdf", "png")

_PANEL_INCHES = (4.2, 3.3)
_LEGEND_INCHES = 1.4  # the width added for a legend beside its axes
_UNDATED_METADATA: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}
STYLE: Any = {
    "font.family": ["DejaVu Sans", "sans-serif"],
    "font.size": 8,
    "axes.titlesize": 9,
    "axes.linewidth": 0.6,
    "axes.axisbelow": True,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.5,
    "legend.fontsize": 7,
    "legend.edgecolor": "none",
    "svg.fonttype": "none",
    "svg.hashsalt": "kansalab",
    "pdf.fonttype": 42,
}
"""Overrides of Matplotlib's default rcParams."""


def render_charts(charts: Sequence[Chart], format: str, columns: int = 1) -> bytes:
    """Render `charts`, `columns` per row, as a file in one of `FORMATS`. The bytes are deterministic."""
    file = io.BytesIO()
    with style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|All-NaN slice")
        figure = Figure()
        lay_out_charts(charts, figure, columns)
        metadata = _UNDATED_METADATA[format]
        figure.savefig(file, format=format, dpi=300, metadata=metadata, bbox_inches="tight", pad_inches=0.04)
    return file.getvalue()


def lay_out_charts(charts: Sequence[Chart], figure: Any, columns: int) -> None:
    """Resize the empty `figure` and draw `charts` on it, `columns` per row."""
    columns = max(1, min(columns, len(charts)))
    rows = max(1, -(-len(charts) // columns))
    figure.set_layout_engine("constrained")
    charts = [strip_page_layers(chart) for chart in charts]
    entries = [_get_legend_entries(chart) for chart in charts]
    columns_with_legend = set()
    for index, chart in enumerate(charts):
        axes = figure.add_subplot(rows, columns, index + 1, projection="3d" if chart.surface else None)
        row_indices = range(index - index % columns, min(index - index % columns + columns, len(charts)))
        is_repeated = any(
            entries[index] < entries[k] or (entries[index] == entries[k] and index < k) for k in row_indices
        )
        draw_chart(chart, axes, with_legend=not is_repeated)
        if has_long_legend(chart) and not is_repeated:
            columns_with_legend.add(index % columns)
    width = _PANEL_INCHES[0] * columns + _LEGEND_INCHES * len(columns_with_legend)
    figure.set_size_inches(width, _PANEL_INCHES[1] * rows)


def _get_legend_entries(chart: Chart) -> set[tuple[str, str]]:
    """Return the (label, color) of each legend entry, for deduplicating the legends within a row."""
    return {(layer.label, str(layer.color)) for layer in chart.layers if not isinstance(layer, Image) and layer.label}


def strip_page_layers(chart: Chart) -> Chart:
    """Return `chart` without its `page_only` series, which refer to the page's controls, and with export labels."""
    layers: list[Layer] = []
    for layer in chart.layers:
        if not isinstance(layer, Series):
            layers.append(layer)
        elif not layer.page_only:
            layers.append(replace(layer, label=layer.export_label or layer.label))
    return replace(chart, layers=tuple(layers))
