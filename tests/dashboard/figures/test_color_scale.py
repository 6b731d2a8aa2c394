"""The heatmap's color scale is stable under changes of settings, and covers every value."""

from dataclasses import replace

import numpy as np
import pytest

import core
from dashboard.figures.maps import make_field_chart
from dashboard.figures.raster import Slice, Window
from dashboard.figures.style import get_palette
from dashboard.tasks.live import solve_frame
from dashboard.tasks.rasters import sample_field

PDE1 = core.load("pde1")
ZOOMED = Slice(window=Window(0.31, 0.31, 0.32, 0.32))


@pytest.fixture(scope="module")
def coarse_frame():
    return solve_frame(PDE1.replace(n=7), True)


def make_field_image(solved_frame, field, raster=None, other_pair=None):
    return make_field_chart(solved_frame, raster or solved_frame.extract_raster(Slice()), field, other_pair).layers[0]


def get_used_colors(image):
    values, bounds = (
        np.log(item) if image.scale.log else item for item in (image.clipped_values, np.array(image.limits))
    )
    fractions = np.clip((values[np.isfinite(values)] - bounds[0]) / np.ptp(bounds), 0, 1)
    return {get_palette(image.palette)[index] for index in (255 * fractions).astype(int)}


@pytest.mark.parametrize("field", ["error", "residual"])
def test_scale_is_constant_as_n_changes(coarse_frame, field):
    before, after = (
        make_field_image(coarse_frame, field),
        make_field_image(solve_frame(PDE1.replace(n=21), True), field),
    )
    assert np.nanmax(before.values) > 10 * np.nanmax(after.values)
    assert before.limits == after.limits


@pytest.mark.parametrize("field", ["error", "residual"])
@pytest.mark.parametrize("factor", [1e-12, 1e-6, 1e3, 1e9])
def test_scale_expands_for_out_of_range_field(coarse_frame, field, factor):
    image = make_field_image(
        replace(coarse_frame, fields=coarse_frame.fields | {field: factor * coarse_frame.fields[field]}), field
    )
    low, high = image.limits
    assert 99 * low <= np.nanmax(image.values) <= high
    assert len(get_used_colors(image)) >= 3


def test_zoom_on_nearly_constant_error_rescales_colors_with_caption(coarse_frame):
    chart = make_field_chart(coarse_frame, sample_field(coarse_frame.record, ZOOMED, "error"), "error")
    image = chart.layers[0]
    assert image.values.max() < 2 * image.values.min()
    assert len(get_used_colors(image)) > 50 and "stretched" in chart.caption


@pytest.mark.parametrize("field", ["error", "solution"])
def test_zoomed_pair_uses_common_scale(coarse_frame, field):
    first, second = (
        (item, sample_field(item.record, ZOOMED, field))
        for item in (coarse_frame, solve_frame(PDE1.replace(n=5), False))
    )
    assert (
        make_field_image(first[0], field, first[1], second).limits
        == make_field_image(second[0], field, second[1], first).limits
    )
