"""Fields sampled for display: curves in 1-D, a map in 2-D, and a map of one slice in 3-D."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
lazy from contourpy import contour_generator

from core._util import Array, Mask, join_polylines
from core.experiment import Experiment
from core.geometry import Domain
from core.pde import Problem
from dashboard.figures.chart import Axis, Chart, Image, Layer, Series
from dashboard.figures.style import BLUE, VERMILION

_ADAPTIVE_SLAB_COUNT = 8  # non-uniform points have no single spacing, so `longest_side` over this count replaces it
MAX_SPARSE_POINT_COUNT = 12_000  # per plotted set: about the most centres that a dense system can have
MIN_WINDOW_SPAN = 1e-9
"""As a fraction of the domain. Above it, the pixel coordinates are still distinct floats."""


class Window(NamedTuple):
    """The visible rectangle, in fractions of the full width and height. In 1-D the height is ignored."""

    left: float = 0.0
    bottom: float = 0.0
    right: float = 1.0
    top: float = 1.0

    @classmethod
    def from_center(cls, center: Array, spans: Array) -> Self:
        """Return the window with `spans` at `center`, shifted to lie in [0, 1]². Both have one entry per axis."""
        spans = np.clip(np.r_[spans, 1][:2], 2 * MIN_WINDOW_SPAN, 1)
        low = np.clip(np.r_[center, 0.5][:2] - spans / 2, 0, 1 - spans)
        return cls(*low.tolist(), *np.minimum(low + spans, 1).tolist())

    @property
    def spans(self) -> Array:
        return np.subtract(self[2:], self[:2])

    @property
    def is_full(self) -> bool:
        return self == FULL_WINDOW


FULL_WINDOW = Window()


@dataclass(frozen=True)
class Slice:
    """The part of the domain that a raster covers, cropped to `window`.

    In 3-D it is the plane normal to `axis` at the fraction `position` of the side. Otherwise those two are ignored.
    """

    axis: int = 2
    position: float = 0.5
    window: Window = FULL_WINDOW

    @classmethod
    def from_point(cls, domain: Domain, point: Array) -> Slice:
        """Return the slice through `point`, normal to the last axis."""
        if domain.dimension < 3:
            return cls()
        return cls(2, float((point[2] - domain.bounds[0][2]) / domain.side_lengths[2]))

    def get_plane_axes(self, domain: Domain) -> list[int]:
        """Return the indices of the domain axes that span the slice: all of them in 1-D and 2-D, two in 3-D."""
        return [axis for axis in range(domain.dimension) if domain.dimension < 3 or axis != self.axis]

    def get_bounds(self, domain: Domain) -> Array:
        """Return the window's lower and upper corner in slice coordinates, shape (2, 2), or (2, 1) in 1-D."""
        plane_axes = self.get_plane_axes(domain)
        fractions = np.reshape(self.window, (2, 2))[:, : len(plane_axes)]
        return domain.bounds[0][plane_axes] * (1 - fractions) + domain.bounds[1][plane_axes] * fractions

    def get_coordinate(self, domain: Domain) -> float:
        """Return the plane's coordinate along `axis`."""
        return float(domain.bounds[0][self.axis] + self.position * domain.side_lengths[self.axis])

    def is_near(self, experiment: Experiment, points: Array) -> Mask:
        """Return a mask of the `points` within half a center spacing of the plane. In 1-D and 2-D all are true."""
        if experiment.dimension < 3:
            return np.ones(len(points), bool)
        domain = experiment.problem.domain
        spacing = domain.longest_side / (_ADAPTIVE_SLAB_COUNT if experiment.is_adaptive else experiment.method.n - 1)
        return np.asarray(np.abs(points[:, self.axis] - self.get_coordinate(domain)) <= spacing / 2)

    def to_domain_points(self, domain: Domain, points: Array) -> Array:
        """Map `points` (N, 2) from slice to domain coordinates (N, d). In 1-D the second column is ignored."""
        if domain.dimension < 3:
            return points[:, : domain.dimension]
        return np.insert(points, self.axis, self.get_coordinate(domain), axis=1)

    def interpolate_grid(self, values: Array) -> Array:
        """Interpolate `values`, on a grid over the bounding box, linearly between the two nearest grid planes."""
        if values.ndim < 3:
            return values
        planes = np.moveaxis(values, self.axis, 0)
        below, fraction = divmod(self.position * (len(planes) - 1), 1)
        return planes[int(below)] * (1 - fraction) + planes[int(below) + (fraction > 0)] * fraction


@dataclass(frozen=True, eq=False)
class Raster:
    """Named fields on a grid of one or two `axes`, NaN outside the domain. `flux` (K, 4) has rows (x, y, vx, vy)."""

    problem: Problem
    slice: Slice
    axes: tuple[Array, ...]
    fields: dict[str, Array]
    outline: Array
    flux: Array | None = None
    unknown: str = "u"
    boundary_range: tuple[float, ...] = ()
    """The min and max of the solution on the visible boundary, which may lie between pixels."""

    @property
    def axis_names(self) -> list[str]:
        names = self.problem.coordinate_system.axis_names
        return [names[axis] for axis in self.slice.get_plane_axes(self.problem.domain)]

    @property
    def title_suffix(self) -> str:
        """The slice's location in 3-D, such as " at z = 0.5"."""
        domain = self.problem.domain
        if domain.dimension < 3:
            return ""
        name = self.problem.coordinate_system.axis_names[self.slice.axis]
        return f" at {name} = {self.slice.get_coordinate(domain) + 0.0:.3g}"

    def make_axis(self, index: int) -> Axis:
        """Return the x (`index` 0) or y (1) axis, with an explicit range only when zoomed."""
        low, high = self.slice.get_bounds(self.problem.domain)[:, index].tolist()
        return Axis(self.axis_names[index], range=None if self.slice.window.is_full else (low, high))

    def make_image(self, field: str, scale: Axis, palette: str, opacity: float = 1) -> Image:
        return Image(field, self.axes[0], self.axes[1], self.fields[field], scale, palette, opacity)

    def make_map(self, title: str, background: Image | None, *overlays: Layer, caption: str = "") -> Chart:
        """Return a map of `background`, the domain outline and `overlays`, in draw order."""
        outline = Series("outline", self.outline[:, 0], self.outline[:, 1], width=1)
        layers = (*([background] if background else []), outline, *overlays)
        x_axis, y_axis = self.make_axis(0), self.make_axis(1)
        return Chart(title + self.title_suffix, x_axis, y_axis, layers, caption, equal_aspect=True)

    def make_chart(
        self, title: str, field: str, scale: Axis, palette: str, *overlays: Layer, caption: str = ""
    ) -> Chart:
        """Plot `field` as a map, or as a curve in 1-D."""
        if len(self.axes) == 2:
            return self.make_map(title, self.make_image(field, scale, palette), *overlays, caption=caption)
        curve = Series(field, self.axes[0], self.fields[field], BLUE, scale.label if overlays else "")
        if scale.range and not scale.log:  # margin for the line width and markers
            margin = (scale.range[1] - scale.range[0]) / 25
            scale = replace(scale, range=(scale.range[0] - margin, scale.range[1] + margin))
        return Chart(title, self.make_axis(0), scale, (curve, *overlays), caption)

    def make_points_layer(
        self, experiment: Experiment, points: Array, color: str, height: float, size_scale: float
    ) -> Series:
        """Return the points Y as dots to overlay on a field, with diameter about `size_scale` / √N pixels."""
        x, y = self.project_points(experiment, points, height)
        size = float(np.clip(size_scale / np.sqrt(len(x) + 1), 1.2, 6))
        return Series("points", x, y, color if len(self.axes) == 2 else VERMILION, "points Y", "circle", None, size, 0)

    def select_points(self, experiment: Experiment, points: Array) -> NDArray[np.intp]:
        """Return the indices of the `points` near the slice: for a large sparse system, a sample of those in view."""
        indices, domain = np.flatnonzero(self.slice.is_near(experiment, points)), self.problem.domain
        if len(indices) <= MAX_SPARSE_POINT_COUNT or not experiment.size.stencil_size:
            return indices
        (low, high), projected = self.slice.get_bounds(domain), points[indices][:, self.slice.get_plane_axes(domain)]
        visible = indices[((low <= projected) & (projected <= high)).all(axis=1)]
        return np.random.default_rng(0).permutation(visible)[:MAX_SPARSE_POINT_COUNT]  # a stride would alias a grid

    def project_points(self, experiment: Experiment, points: Array, height: float = 0) -> tuple[Array, Array]:
        """Return the plot coordinates x and y of the selected `points`. In 1-D, y is `height`."""
        projected = points[self.select_points(experiment, points)][:, self.slice.get_plane_axes(self.problem.domain)]
        return projected[:, 0], projected[:, 1] if len(self.axes) == 2 else np.full(len(projected), height)


def compute_contours(x: Array, y: Array, values: Array, levels: Array) -> Array:
    """Return the contours of `values[i, j]` at `(x[i], y[j])` for `levels`, as a NaN-separated polyline (N, 2)."""
    generator = contour_generator(x, y, np.ma.masked_invalid(values.T))
    return join_polylines(np.asarray(line) for level in levels for line in generator.lines(level))


def make_arrow_lines(flux: Array, max_length: float) -> Array:
    """Return an arrow per row (x, y, vx, vy) of `flux`, as a NaN-separated polyline (N, 2).

    Lengths are proportional to the vector norms, and saturate at `max_length` above the 90th percentile.
    """
    # Points are complex numbers here, so one product rotates and scales a shaft into a barb.
    points, vectors = flux[:, 0] + 1j * flux[:, 1], flux[:, 2] + 1j * flux[:, 3]
    if not np.abs(vectors).any():
        return join_polylines([])
    max_norm = np.percentile(np.abs(vectors[vectors != 0]), 90)  # a singular corner must not shrink all the others
    shafts = max_length * vectors / np.maximum(np.abs(vectors), max_norm)
    tails, tips = points - shafts / 2, points + shafts / 2
    left_barb, right_barb = tips - shafts * (0.3 + 0.15j), tips - shafts * (0.3 - 0.15j)
    vertices = np.column_stack([tails, tips, left_barb, tips, right_barb])
    return join_polylines(np.column_stack([arrow.real, arrow.imag]) for arrow in vertices)
