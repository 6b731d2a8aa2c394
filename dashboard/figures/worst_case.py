"""The worst solution of a method and its error, each with the points Y over it."""

import numpy as np

from core._util import format_scientific, join_polylines
from core.experiment import Experiment
from dashboard.figures.chart import Axis, Chart
from dashboard.figures.raster import Raster, Slice
from dashboard.figures.style import BLACK
lazy from core.diagnostics import WorstCase


def make_worst_case_chart(experiment: Experiment, worst_case: WorstCase, field: str) -> Chart:
    """Plot `field` of `worst_case`: "solution" or "error". In 3-D it is shown on the midplane."""
    title, label = {
        "solution": ("The worst solution of norm 1", "u"),
        "error": (f"Its error: {format_scientific(worst_case.value)} in L²", "u − fit"),
    }[field]
    problem, midplane = experiment.problem, Slice()
    values = midplane.interpolate_grid(worst_case.fields[field])
    axes = tuple(worst_case.axes[axis] for axis in midplane.get_plane_axes(problem.domain))
    raster = Raster(problem, midplane, axes, {field: values}, join_polylines(problem.domain.make_outline()))
    peak = float(np.nanmax(np.abs(values), initial=0)) or 1.0
    points = raster.make_points_layer(experiment, worst_case.points, BLACK, 0, 70)
    return raster.make_chart(title, field, Axis(label, range=(-peak, peak)), "signed", points)
