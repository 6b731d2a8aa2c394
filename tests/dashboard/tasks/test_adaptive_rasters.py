"""Zoomed views, profiles through layers, and the cells, against closed forms."""

from functools import cache

import numpy as np
import pytest

from dashboard.figures.cells import find_finest_window
from dashboard.figures.export import render_charts
from dashboard.figures.maps import make_field_chart, make_points_chart
from dashboard.figures.raster import Slice, Window
from dashboard.tasks.live import solve_step_frames
from dashboard.tasks.rasters import sample_field, sample_profile
from tests.problems import make_box, pose_problem

WIDTH = 1e-3


def evaluate_layer(x):
    return np.exp((x - 1) / WIDTH)


@cache
def solve_to_last_step(*sides):
    experiment = pose_problem(f"-{WIDTH} Δu + u_x = f", make_box(*sides), exact=f"exp((x - 1) / {WIDTH})")
    return solve_step_frames(experiment.replace(refinement="adaptive"))[-1]


def get_cell_bounds(chart):
    """Return the lower and the upper corners of the drawn cells, each of shape (N, 2)."""
    [cells] = [chart_layer for chart_layer in chart.layers if chart_layer.name == "X cells"]
    corners = np.column_stack([cells.x, cells.y]).reshape(-1, 6, 2)
    return corners[:, 0], corners[:, 2]


@pytest.mark.parametrize("sides", [(1,), (1, 0.5)])
def test_profile_resolves_layer_without_zoom(sides):
    profile = sample_profile(solve_to_last_step(*sides).record, Slice(), (0, 0.5, 1, 0.5))
    x = np.linspace(1 - 10 * WIDTH, 1, 999)
    assert np.interp(x, profile.fractions, profile.values) == pytest.approx(evaluate_layer(x), abs=5e-3)


def test_zoomed_map_is_resampled():
    frame, view_slice = solve_to_last_step(1, 0.5), Slice(window=Window(0.995, 0.2, 1, 0.6))
    raster = sample_field(frame.record, view_slice, "solution")
    assert raster.fields["solution"][:, 7] == pytest.approx(evaluate_layer(raster.axes[0]), abs=1e-3)
    chart = make_field_chart(frame, raster, "solution")
    assert [*chart.x.range, *chart.y.range] == pytest.approx([0.995, 1, 0.1, 0.3])
    assert render_charts([chart, make_points_chart(frame, raster, True)], "svg").startswith(b"<?xml")


@pytest.mark.parametrize("view_slice", [Slice(), Slice(window=Window(0.99, 0.5, 1, 0.75))])
def test_drawn_cells_partition_view(view_slice):
    frame = solve_to_last_step(1, 0.5)
    lower, upper = get_cell_bounds(make_points_chart(frame, frame.extract_raster(view_slice), False))
    assert (upper - lower).prod(axis=1).sum() == pytest.approx(0.5 * view_slice.window.spans.prod())


@pytest.mark.parametrize("position", [0, 0.3, 0.5, 1])
def test_slice_intersects_one_layer_of_cells(position):
    frame = solve_first_step_in_cube()
    lower, upper = get_cell_bounds(make_points_chart(frame, frame.extract_raster(Slice(1, position)), False))
    assert (upper - lower).prod(axis=1).sum() == pytest.approx(1)


@cache
def solve_first_step_in_cube():
    return solve_step_frames(
        pose_problem("-Δu = f", make_box(1, 1, 1), exact="x y").replace(refinement="adaptive", refinement_steps=0)
    )[0]


@pytest.mark.parametrize("sides", [(1,), (1, 0.5)])
def test_finest_cells_lie_in_layer(sides):
    window = find_finest_window(solve_to_last_step(*sides), Slice())
    assert 1 - 100 * WIDTH < window.left < 1 - WIDTH and window.right == pytest.approx(1)
