"""Figures of the Mechanism tab: singular modes, the system matrix, and a center's basis and cardinal functions."""

from dataclasses import dataclass

import numpy as np

from core._util import Array, format_scientific, join_polylines
from core.experiment import Experiment
from core.linalg import MACHINE_EPSILON
from core.stability import Mode
from dashboard.figures.chart import Axis, Chart, Image, Layer, Series, make_log_ticks
from dashboard.figures.curves import make_damping_layers
from dashboard.figures.raster import Raster
from dashboard.figures.style import BLACK, BLUE, GREEN, ORANGE, PURPLE, SKY

_OFF_GRID_SCALE = Axis("|Lu| over its size at the points", log=True, range=(1, 1e10))


@dataclass(frozen=True, eq=False)
class ModeView:
    """Display data of one mode. In `raster`, "mode" is its function u, and "unseen" is |Lu| / `collocation_rms`."""

    experiment: Experiment
    mode: Mode
    raster: Raster
    points: Array
    regularization: float
    """The effective λ."""


@dataclass(frozen=True, eq=False)
class MatrixView:
    """`magnitudes[i, j]` is the max |entry| in column group i and row group j, relative to the overall maximum.

    `row_blocks` and `column_blocks` map each block's name to its size, in matrix order.
    """

    magnitudes: Array
    row_blocks: dict[str, int]
    column_blocks: dict[str, int]


@dataclass(frozen=True, eq=False)
class CenterView:
    """Display data of the center `centers[index]`.

    In `raster`, field "basis" is its basis function and "cardinal" its cardinal function. The latter is absent if
    rounding errors dominate it or refinement is adaptive.
    """

    experiment: Experiment
    centers: Array
    index: int
    raster: Raster


def make_mode_charts(view: ModeView) -> dict[str, Chart]:
    raster, mode = view.raster, view.mode
    peak = float(np.nanmax(np.abs(raster.fields["mode"]), initial=0)) or 1.0
    points = raster.make_points_layer(view.experiment, view.points, BLACK, 0, 130)
    scale = Axis("u", range=(-peak, peak))
    caption = "What a matching data error of size 1 adds to u."
    mode_chart = raster.make_chart(f"Mode {mode.number}", "mode", scale, "signed", points, caption=caption)

    is_map = len(raster.axes) == 2
    points = raster.make_points_layer(view.experiment, view.points, SKY, 1, 70)
    scale = _OFF_GRID_SCALE if is_map else Axis("|Lu|", True, (1e-3, 1e10), make_log_ticks(1e-3, 1e10))
    caption = f"Its {_OFF_GRID_SCALE.label}.{' Dark is good.' if is_map else ''}"
    unseen_chart = raster.make_chart("What the points miss of it", "unseen", scale, "size", points, caption=caption)
    return {"picard": _make_picard_chart(mode, view.regularization), "mode": mode_chart, "unseen": unseen_chart}


def select_mode_number(x: float, count: int) -> int:
    """Return the number of the mode, out of `count`, that a click at `x` selects.

    A click in the last 1% returns 0, which denotes the smallest singular value for any `count`.
    """
    return 0 if x >= 0.99 * count else max(round(x), 1)


def describe_mode(mode: Mode, regularization: float) -> tuple[str, str]:
    """Return a headline for `mode` and a sentence that justifies it."""
    ratio = mode.grid_rms / mode.collocation_rms
    factor = "about" if 0.9 < ratio < 1.1 else f"{format_scientific(ratio, 2)} times"
    ratio_text = f"Its Lu is {factor} as large over the domain as at the points"
    if mode.singular_values[mode.number - 1] < regularization * mode.singular_values[0]:
        explanation = f"{ratio_text}, but its singular value is below λ, so little of it is in the answer."
        return "λ damps this mode", explanation
    if mode.is_undersampled:
        return "This mode hides between the points", f"{ratio_text}, so least squares cannot keep it small. Raise γ."
    if mode.is_noise:
        return "This mode is rounding", "Its basis functions cancel everywhere, so the picture shows only noise."
    return "The points see this mode", f"{ratio_text}, so least squares keeps it in check."


def make_matrix_chart(matrix: MatrixView, column: int | None) -> Chart:
    """Plot the entry magnitudes with block separators and a line at `column`. Row i is at y = −i."""
    rows, columns = sum(matrix.row_blocks.values()), sum(matrix.column_blocks.values())
    x_count, y_count = matrix.magnitudes.shape
    x, y = (np.arange(x_count) + 0.5) * columns / x_count, (np.arange(y_count) + 0.5) * rows / y_count
    scale = Axis("|entry| over the largest", log=True, range=(1e-4, 1))
    layers: list[Layer] = [Image("matrix", x, -y[::-1], matrix.magnitudes[:, ::-1], scale)]
    row_ends, column_ends = (np.cumsum(list(blocks.values())) for blocks in (matrix.row_blocks, matrix.column_blocks))
    row_separators = [((0, -end), (columns, -end)) for end in row_ends[:-1]]
    column_separators = [((end, 0), (end, -rows)) for end in column_ends[:-1]]
    line_x, line_y = join_polylines(map(np.array, row_separators + column_separators)).T
    layers.append(Series("blocks", line_x, line_y, SKY))
    if column is not None:
        layers.append(Series("column", [column + 0.5] * 2, [0, -rows], GREEN, "the chosen centre's column", width=2))

    def make_ticks(blocks: dict[str, int], offsets: Array, sign: int, noun: str) -> tuple[tuple[float, str], ...]:
        pairs = zip(blocks.items(), offsets, strict=True)
        return tuple((sign * float(end - count / 2), f"{count:,} {name}\n{noun}") for (name, count), end in pairs)

    x_axis = Axis("", range=(0, columns), ticks=make_ticks(matrix.column_blocks, column_ends, 1, "columns"))
    y_axis = Axis("", range=(-rows, 0), ticks=make_ticks(matrix.row_blocks, row_ends, -1, "rows"))
    caption = "A row for each point and a column for each trial function. Bright entries are large."
    return Chart("The weighted matrix", x_axis, y_axis, tuple(layers), caption)


def make_center_charts(view: CenterView) -> dict[str, Chart]:
    raster, is_1d = view.raster, len(view.raster.axes) == 1
    x, y = raster.project_points(view.experiment, view.centers)
    size = float(np.clip(55 / np.sqrt(len(x) + 1), 1.5, 6))
    chosen_x, chosen_y = raster.project_points(view.experiment, view.centers[[view.index]])
    markers = (
        Series("centers", x, y, ORANGE if is_1d else BLACK, "centres", "square", None, size, 0, 0.7),
        Series("chosen", chosen_x, chosen_y, GREEN, "chosen", "circle", None, 14, hollow=True),
    )
    scale = Axis("value", range=(-0.3 if is_1d else -1, 1))
    caption = f"The kernel, moved to the centre{' and scaled to its cell' if view.experiment.is_adaptive else ''}."
    is_translate = view.experiment.space_kind.uses_kernel_translates
    caption = caption if is_translate else view.experiment.space_kind.help
    peak = float(np.nanmax(np.abs(raster.fields["basis"]))) or 1.0
    has_unit_peak = is_translate and not view.experiment.kernel.is_unbounded
    basis_scale = scale if has_unit_peak else Axis("value", range=(-peak, peak))
    basis = raster.make_chart("Its basis function", "basis", basis_scale, "signed", *markers, caption=caption)
    if "cardinal" not in raster.fields:
        return {"basis": basis}
    caption = "The sum of kernels that is 1 here and 0 at the other centres."
    cardinal = raster.make_chart("Its cardinal function", "cardinal", scale, "signed", *markers, caption=caption)
    return {"basis": basis, "cardinal": cardinal}


def _make_picard_chart(mode: Mode, regularization: float) -> Chart:
    """Plot the singular values σᵢ and the data components |uᵢᵀb|, each relative to its maximum."""
    index = np.arange(1, len(mode.singular_values) + 1)
    values, components = (
        np.maximum(array / (array.max() or 1), 1e-30) for array in (mode.singular_values, mode.data_projections)
    )
    spectrum = Series("singular values", index, values, BLUE, "singular value σᵢ", width=3)
    layers = [
        Series("floor", [0, len(index)], [MACHINE_EPSILON] * 2, label="rounding floor", dash="dashed"),
        Series("data", index, components, ORANGE, "data |uᵢᵀb|", "circle", None, 4, 0, 0.8),
        *make_damping_layers(spectrum, regularization),
        Series("chosen", [mode.number], [values[mode.number - 1]], PURPLE, "chosen", "circle", None, 16, hollow=True),
    ]
    remark = "Where the line is low, a small error in the data is blown up."
    if mode.noise_floor:
        heights = [mode.noise_floor / (mode.data_projections.max() or 1)] * 2
        layers.append(Series("noise", [0, len(index)], heights, PURPLE, "the noise's floor", dash="dashed", width=3))
        remark = "The dots stop falling at the noise's floor, and the line does not."
    x_axis = Axis("index i", range=(-0.02 * len(index), 1.04 * len(index)))
    y_axis = Axis("relative size", log=True, range=(1e-18, 3), ticks=make_log_ticks(1e-18, 3))
    caption = f"Solving divides each dot by the line. {remark}"
    return Chart("Picard plot", x_axis, y_axis, tuple(layers), caption, hint="Click one.")
