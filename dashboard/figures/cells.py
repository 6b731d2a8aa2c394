"""Plot of an adaptive trial space, with each kernel drawn as its cell to show its scale and anisotropy."""

import numpy as np

from core._util import Array, Mask
from dashboard.figures.chart import Axis, Series, expand_log_range
from dashboard.figures.frame import Frame, KernelCells
from dashboard.figures.raster import Raster, Slice, Window
from dashboard.figures.style import BLUE, ORANGE

# A cell's closed outline. NaN separates the cells.
_OUTLINE_OFFSETS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1], [np.nan, np.nan]]) / 2
_BAR_OFFSETS = np.array([-1, 1, np.nan]) / 2
_DOT_SCALE = 70  # dot diameter in pixels for a cell as wide as the view: about a third of the cell
_MAX_DOT_SIZE = 4.5
_WINDOW_CELL_COUNT = 24  # finest cells across the window of `find_finest_window`


def make_cell_layers(frame: Frame, raster: Raster) -> list[Series]:
    """Return layers for the visible cells and their centers: outlines, or in 1-D bars at y = cell width."""
    kernels, domain, view = frame.kernels, raster.problem.domain, raster.slice
    assert kernels is not None
    plane_axes, in_view = view.get_plane_axes(domain), _is_in_view(kernels, raster)
    groups = (
        ("X outside", "outside", ~kernels.is_inside, ORANGE, 0.5),
        ("X", "centres X", kernels.is_inside, BLUE, 0.9),
    )
    layers = []
    for name, label, members, color, opacity in groups:
        if not (selected := members & in_view).any():
            continue
        centers, sides = kernels.centers[selected][:, plane_axes], kernels.sides[selected][:, plane_axes]
        if domain.dimension == 1:
            x, y = (centers + sides * _BAR_OFFSETS).ravel(), np.repeat(sides, len(_BAR_OFFSETS))
            dots, sizes, width = np.hstack([centers, sides]), np.full(len(centers), _MAX_DOT_SIZE), 2.0
        else:
            low, high = view.get_bounds(domain)
            corners = np.clip(centers[:, None] + sides[:, None] * _OUTLINE_OFFSETS, low, high)
            x, y = corners.reshape(-1, 2).T
            fractions = (sides / (high - low)).min(axis=1)
            dots, sizes, width = centers, np.minimum(_DOT_SCALE * fractions, _MAX_DOT_SIZE), 0.7
        legend = f"{members.sum():,} {label}"
        layers.append(Series(f"{name} cells", x, y, color, width=width, opacity=opacity))
        layers.append(Series(name, dots[:, 0], dots[:, 1], color, legend, "circle", None, sizes, 0, opacity))
    return layers


def make_width_axis(frame: Frame) -> Axis:
    """Return the vertical axis for 1-D bars. Its range is constant up to about twelve bisections."""
    assert frame.kernels is not None
    side = frame.experiment.problem.domain.longest_side
    return Axis("width of the cell", log=True, range=expand_log_range(side * 1e-5, side / 5, frame.kernels.sides))


def describe_side_ratio(frame: Frame) -> str:
    assert frame.kernels is not None
    ratio = frame.kernels.sides.max() / frame.kernels.sides.min()
    return f"The longest side is {ratio:,.0f} times the shortest." if ratio >= 2 else "The cells are all alike."


def find_finest_window(frame: Frame, domain_slice: Slice) -> Window:
    """Return a window centered on one of the smallest cells in the slice, with that cell's aspect ratio."""
    assert frame.kernels is not None
    domain = frame.experiment.problem.domain
    full_raster = frame.extract_raster(Slice(domain_slice.axis, domain_slice.position))
    plane_axes, selected = domain_slice.get_plane_axes(domain), _is_in_view(frame.kernels, full_raster)
    centers = ((frame.kernels.centers[selected] - domain.bounds[0]) / domain.side_lengths)[:, plane_axes]
    sides = (frame.kernels.sides[selected] / domain.side_lengths)[:, plane_axes]

    sizes = sides.prod(axis=1)
    smallest = np.flatnonzero(sizes < 1.5 * sizes.min())  # sizes differ by factors of two
    median_center = np.median(centers[smallest], axis=0)
    distances = np.linalg.norm(centers[smallest] - median_center, axis=1)
    central_index = smallest[distances.argmin()]
    spans = _WINDOW_CELL_COUNT * sides[central_index]
    return Window.from_center(centers[central_index], spans * min(1, 0.5 / spans.min()))


def _is_in_view(kernels: KernelCells, raster: Raster) -> Mask:
    """Return a mask of the cells that intersect `raster`. A slice along a shared face intersects only one cell."""
    domain, domain_slice = raster.problem.domain, raster.slice
    low, high = (domain_slice.to_domain_points(domain, corner[None])[0] for corner in domain_slice.get_bounds(domain))
    if domain.dimension == 3:
        inward_offset = domain.probe_offset if domain_slice.position < 1 else -domain.probe_offset
        low[domain_slice.axis] = high[domain_slice.axis] = domain_slice.get_coordinate(domain) + inward_offset
    half_sides: Array = kernels.sides / 2 - domain.tolerance
    return np.asarray(((kernels.centers + half_sides > low) & (kernels.centers - half_sides < high)).all(axis=1))
