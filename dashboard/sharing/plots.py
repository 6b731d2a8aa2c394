"""`kansalab.plot`: the page's charts of a `Solution`, `Convergence` or `Study`, for notebooks and papers."""

import io
from dataclasses import replace
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
lazy import holoviews as hv

from core._util import InputError, format_value, make_unknown_name_error
from core.diagnostics import WorstCaseAnalysis
from core.solution import Solution
from core.studies import Convergence, Study
from dashboard.figures.chart import Chart, Series
from dashboard.figures.curves import make_refinement_chart, make_spectrum_chart
from dashboard.figures.export import STYLE, lay_out_charts, strip_page_layers
from dashboard.figures.maps import DETAILED_FIELDS, make_field_chart, make_points_chart
from dashboard.figures.raster import Slice
from dashboard.figures.static import draw_chart
from dashboard.figures.studies import make_study_figure
from dashboard.figures.worst_case import make_worst_case_chart
from dashboard.tasks.frames import build_frame, with_errors
from dashboard.tasks.rasters import sample_solution
lazy from dashboard.figures.overlay import to_overlay

VIEWS = ("solution", "error", "residual", "amplification", "points", "singular_values", "worst_case")
"""The views of a solution."""


class _NotebookFigure(Figure):
    """A figure that displays in a notebook without being registered with pyplot."""

    def _repr_png_(self) -> bytes:
        file = io.BytesIO()
        self.savefig(file, format="png", dpi=130, bbox_inches="tight")
        return file.getvalue()


def plot(
    thing: Solution | Convergence | Study, view: str | None = None, ax: Any = None, interactive: bool = False
) -> Any:
    """Plot a solution, a convergence study or a sweep, as the page does.

    Parameters
    ----------
    thing
        The return value of `solve`, `convergence` or `sweep`.
    view
        Of a solution: "solution", which is the default, "error", "residual", "amplification", "points",
        "singular_values", or "worst_case", which has two charts: the worst u and its error.
        In 3-D a field is shown on the midplane of the last axis.
        Of a study: the name of one of its diagnostics. By default all of them are plotted, and in a study of λ,
        `misfit` and `coefficient_norm` together as "l_curve".
    ax
        Matplotlib axes, or a list with one per chart. With a single axes, a study plots its first diagnostic.
    interactive
        Whether to return a HoloViews object, which composes with + and *.

    Returns
    -------
    matplotlib.figure.Figure
        Or the HoloViews object. Matplotlib's backend and rcParams are unchanged, and user-set rcParams apply.

    Raises
    ------
    InputError
        If `view` is unknown, or the number of axes differs from the number of charts.

    Examples
    --------
    >>> import core
    >>> figure = plot(core.solve(core.load("pde1", n=11)), "error")
    >>> figure.axes[0].get_title()
    'Error'
    """
    if interactive and ax is not None:
        raise InputError("An interactive plot is drawn by HoloViews, and cannot go into Matplotlib axes. Leave out ax.")
    target_axes = None if ax is None else _to_axes_list(ax)
    if isinstance(thing, Study):
        charts, columns = make_study_figure(thing, view, first_only=len(target_axes or ()) == 1)
    else:
        columns = len(charts := _make_charts(thing, view))
    hollow_label = "has a warning" if isinstance(thing, Study) else "left out of the fit"
    charts = [_to_standalone(chart, hollow_label) for chart in charts]

    if interactive:
        return _make_interactive_plot(charts, columns)
    if target_axes is None:
        with matplotlib.rc_context(_get_style_overrides()):
            figure = _NotebookFigure()
            lay_out_charts(charts, figure, columns)
        return figure
    if len(target_axes) != len(charts):
        raise InputError(
            f"There are {len(charts)} charts to draw and {len(target_axes)} axes. Give one for each chart."
        )
    for chart, axes in zip(charts, target_axes, strict=True):
        draw_chart(chart, axes)
    return target_axes[0].figure.figure  # the root figure, also from a subfigure


def _make_charts(source: Any, view: str | None) -> list[Chart]:
    if isinstance(source, Solution) and view == "worst_case":
        worst_case = WorstCaseAnalysis(source.experiment, source.solved).sample_worst_case()
        return [make_worst_case_chart(source.experiment, worst_case, field) for field in ("solution", "error")]
    if isinstance(source, Solution):
        return [_make_solution_chart(source, VIEWS[0] if view is None else view)]
    if not isinstance(source, Convergence):
        raise InputError(f"plot draws what solve, convergence or sweep gives, and not {format_value(source)}.")
    if view is not None:
        raise InputError(f"A convergence has one view only, so leave out {format_value(view)}.")
    if not source.levels:
        raise InputError("This convergence has no levels to draw.")
    return [make_refinement_chart(source)]


def _make_solution_chart(solution: Solution, view: str) -> Chart:
    if view not in VIEWS:
        raise make_unknown_name_error("view", view, VIEWS)
    frame = build_frame(solution, [view] if view in DETAILED_FIELDS else [])
    if view == "singular_values":
        return make_spectrum_chart(frame)
    if view == "points":
        return make_points_chart(frame, frame.extract_raster(Slice()), show_weights=False)
    if view == "error":
        if solution.comparison is None:
            raise InputError("There is no exact solution or reference, so the error is unknown. Plot the residual.")
        frame = with_errors(frame, solution)
    chart = make_field_chart(frame, sample_solution(solution, Slice(), [view]), view)
    is_solution_curve = view == "solution" and solution.experiment.dimension == 1
    return replace(chart, y=replace(chart.y, range=None)) if is_solution_curve else chart


def _to_standalone(chart: Chart, hollow_label: str) -> Chart:
    """Strip the caption and page-only layers of `chart`, and add the legend entry `hollow_label` if it is needed."""
    chart = replace(strip_page_layers(chart), caption="", hint="")
    if any(isinstance(layer, Series) and np.ndim(layer.hollow) and np.any(layer.hollow) for layer in chart.layers):
        legend_entry = Series("hollow", [], [], label=hollow_label, marker="circle", dash=None, hollow=True)
        return replace(chart, layers=(*chart.layers, legend_entry))
    return chart


def _get_style_overrides() -> dict[Any, Any]:
    """Return the entries of `STYLE` whose rcParams the user has not changed."""
    current, defaults = matplotlib.rcParams, matplotlib.rcParamsDefault
    if current["font.size"] != defaults["font.size"]:  # the other font sizes then scale with the user's
        return {name: value for name, value in STYLE.items() if current[name] == defaults[name] and "size" not in name}
    return {name: value for name, value in STYLE.items() if current[name] == defaults[name]}


def _to_axes_list(ax: Any) -> list[Axes]:
    axes_list = list(np.ravel(np.array(ax, object)))
    if not axes_list or not all(isinstance(item, Axes) for item in axes_list):
        raise InputError(f"ax must be Matplotlib axes, or a list of them, and not {format_value(ax)}.")
    return axes_list


def _make_interactive_plot(charts: list[Chart], columns: int) -> Any:
    overlays = [to_overlay(chart) for chart in charts]
    return overlays[0] if len(overlays) == 1 else hv.Layout(overlays).cols(columns)
