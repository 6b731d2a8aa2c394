"""The data of the Solution and Mechanism tabs, against closed forms and the dense matrix."""

import numpy as np
import pytest

import core
from core.record import SolutionRecord
from dashboard.figures.chart import Image
from dashboard.figures.live import LiveFigure
from dashboard.figures.maps import make_field_chart, make_flow_layers, make_points_chart
from dashboard.figures.mechanism import make_center_charts, make_matrix_chart, make_mode_charts
from dashboard.figures.raster import Slice
from dashboard.figures.solution import make_contour_chart, make_profile_chart, make_surface_chart
from dashboard.tasks.live import solve_frame
from dashboard.tasks.mechanism import compute_center_view, compute_matrix_view, compute_mode_view
from dashboard.tasks.rasters import sample_field, sample_profile
from tests.problems import load_examples, make_ball, make_box, pose_problem


def solve_to_record(experiment):
    return SolutionRecord.from_solution(core.solve(experiment))


@pytest.mark.parametrize("equation", ["-div((2 + x) grad(u)) = f", "div((2 + x) grad(u)) = f"])
def test_flux_opposes_gradient_and_contours_match_levels(equation):
    raster = sample_field(
        solve_to_record(pose_problem(equation, make_box(2, 1), exact="x^2 + y").replace(n=7)), Slice(), "solution"
    )
    x, _, *flux = raster.flux.T
    assert flux == pytest.approx(np.array([-(2 + x) * 2 * x, -(2 + x)]), abs=1e-5)
    contours, arrows = make_flow_layers(raster, (0, 5))
    levels = (contours.x**2 + contours.y)[np.isfinite(contours.x)]
    assert contours.label == "steps of 0.5"
    assert set(levels.round(2)) == set(np.arange(1, 10) / 2)
    assert (arrows.y[1::6] < arrows.y[::6]).all()


def test_slice_has_full_resolution_and_requested_position():
    experiment, view_slice = (
        pose_problem("-Δu = f", make_box(1, 2, 3), exact="x + 10 y + 100 z^2").replace(n=4),
        Slice(1, 0.3),
    )
    fine, coarse = (
        sample_field(solve_to_record(experiment), view_slice, "solution"),
        solve_frame(experiment, False).extract_raster(view_slice),
    )
    for raster in (fine, coarse):
        x, z = np.meshgrid(*raster.axes, indexing="ij")
        assert raster.fields["solution"] == pytest.approx(x + 6 + 100 * z**2, abs=1e-4)
        assert (raster.axis_names, raster.title_suffix) == (["x", "z"], " at y = 0.6")
    assert min(fine.fields["solution"].shape) > 150
    assert np.nanmax(sample_field(solve_to_record(experiment), view_slice, "error").fields["error"]) < 1e-6


def test_profile_includes_reference_and_ends_at_boundary():
    experiment = pose_problem("-Δu = 4", make_ball(2)).replace(n=9)
    profile = sample_profile(solve_to_record(experiment), Slice(), (0, 0, 1, 1))
    radius = np.abs(2 * profile.fractions - 1) * 2**0.5
    exact = np.where(radius <= 1, 1 - radius**2, np.nan)
    assert profile.values == pytest.approx(exact, abs=1e-6, nan_ok=True)
    assert profile.reference == pytest.approx(exact, abs=1e-4, nan_ok=True)
    outside = sample_profile(solve_to_record(experiment), Slice(), (0, 0, 0.1, 0))
    assert (
        "outside" in make_profile_chart(sample_field(solve_to_record(experiment), Slice(), "solution"), outside).caption
    )


@pytest.mark.parametrize("n", [5, 15])
def test_matrix_raster_holds_max_entry_of_each_pixel(n):
    experiment = core.load("pde1", n=n, weights="trapezoid")
    matrix, view = np.abs(core.solve(experiment).system()[0]), compute_matrix_view(solve_to_record(experiment))
    assert sum(view.row_blocks.values()) == len(matrix)
    image = make_matrix_chart(view, None).layers[0]
    rows = np.minimum(-image.y, len(matrix) - 1).astype(int)  # the row in the middle of each pixel
    expected = matrix[rows].T / matrix.max()
    assert (image.values >= expected * (1 - 1e-6)).all()
    assert n > 5 or image.values == pytest.approx(expected, rel=1e-6)


def test_click_selects_nearest_center():
    view = compute_center_view(solve_to_record(core.load("pde1", n=11)), (0.43, -0.17))
    assert view.centers[view.index] == pytest.approx([0.4, -0.2])
    center_values = view.raster.fields["cardinal"][::17, ::17]
    assert center_values == pytest.approx(np.outer(np.eye(11)[7], np.eye(11)[4]), abs=1e-8)
    assert view.raster.fields["basis"][7 * 17, 4 * 17] == pytest.approx(1)


def test_constant_source_has_no_color_bar():
    for experiment, has_image in ((core.load("pde1", n=5), True), (core.load("l-shape", n=5), False)):
        unchecked_frame = solve_frame(experiment, False, checked=False)
        chart = make_points_chart(unchecked_frame, unchecked_frame.extract_raster(Slice()), False)
        assert any(isinstance(layer, Image) for layer in chart.layers) == has_image


@pytest.mark.parametrize(
    "experiment",
    [
        load_examples()["boundary-layer"].replace(n=5),
        load_examples()["dielectric-rod"].replace(n=7),
        core.load("pde4", n=5, form="first-order"),
        pose_problem("-Δu = 0", make_box(1, 1)).replace(n=5),
        pose_problem("-Δu = f", make_ball(3), exact="x").replace(n=4),
    ],
    ids=["1-D", "materials", "first-order", "zero", "ball"],
)
def test_every_problem_kind_is_drawn(experiment):
    view_slice = Slice(2, 1.0)  # which only touches the ball
    raster, matrix = (
        sample_field(solve_to_record(experiment), view_slice, "solution"),
        compute_matrix_view(solve_to_record(experiment)),
    )
    charts = [
        *make_mode_charts(compute_mode_view(solve_to_record(experiment), 0)).values(),
        *make_center_charts(compute_center_view(solve_to_record(experiment), None)).values(),
    ]
    charts += [
        make_matrix_chart(matrix, 0),
        make_field_chart(solve_frame(experiment, False, checked=False), raster, "solution"),
    ]
    if experiment.dimension > 1:
        charts += [make_contour_chart(raster, None), make_surface_chart(raster)]
    for chart in charts:
        LiveFigure(chart, "chart")
        assert all(np.isfinite(layer.limits).all() for layer in chart.layers if isinstance(layer, Image))
    assert (sum(matrix.row_blocks.values()), sum(matrix.column_blocks.values())) == core.solve(
        experiment
    ).weighted_system.shape
