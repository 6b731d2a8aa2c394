"""Collocation points in the cells, and on the intersections of the boundary and the interfaces with the cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.spatial import KDTree
lazy import shapely

from core._util.arrays import Array, Indices, Mask
from core._util.bisection import find_sign_changes
from core.discretization.adaptive.cells import Cells
from core.discretization.enriched.grading import compute_tip_distances
from core.geometry import Domain
from core.geometry.barriers import Tip
from core.geometry.polylines import compute_arc_lengths, interpolate_polyline
from core.geometry.quadrature import Rule, make_tensor_rule

_MIN_CHORD_RATIO = 0.97  # chord over arc of a segment that turns by 48°, so that even a tiny hole gets eight segments
# Each split quarters the segment at a corner. Otherwise the corner's functions could be large between the points.
_CORNER_SPLIT_COUNT = 3
_MAX_TIP_SEGMENT_LENGTH = 0.7  # relative to the segment's distance from a barrier's tip
_BISECTION_COUNT = 40  # locates a crossing to rounding error


@dataclass(frozen=True, eq=False)
class CellPoints:
    """Points (N, d), each with the index of its cell and its quadrature weight.

    `lengths` (N, d) are the length scales of the trial functions there, along each axis: the cell's sides,
    or less near a corner or a small hole, where the singular functions vary faster than the kernels.
    """

    points: Array
    cell_indices: Indices
    lengths: Array
    weights: Array

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Indices | Mask) -> CellPoints:
        return CellPoints(self.points[rows], self.cell_indices[rows], self.lengths[rows], self.weights[rows])

    def with_points(self, points: Array) -> CellPoints:
        return replace(self, points=points)

    @classmethod
    def concatenate(cls, parts: Sequence[CellPoints]) -> Self:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


def sample_cells(cells: Cells, rule: Rule, mask: Mask) -> CellPoints:
    """Map the quadrature `rule` from [−1, 1]ᵈ into each cell selected by `mask`."""
    reference_points, weights = rule
    cell_indices = np.repeat(np.flatnonzero(mask), len(reference_points))
    points = cells.map_reference_points(reference_points)[mask].reshape(-1, cells.dimension)
    fractions = np.tile(weights, mask.sum()) / 2**cells.dimension
    sides = cells.sides[cell_indices]
    return CellPoints(points, cell_indices, sides, fractions * sides.prod(axis=1))


def assign_cells(cells: Cells, points: Array) -> CellPoints:
    """Return `points` with their cells and weight 1. In 1-D, the boundary and the interfaces are such points."""
    cell_indices = cells.locate_points(points)
    return CellPoints(points, cell_indices, cells.sides[cell_indices], np.ones(len(points)))


def split_polyline(line: Array, corners: Array, domain: Domain) -> list[Array]:
    """Split the polyline `line` (K, 2) at those of the `corners` that lie on it."""
    arcs, curve, corner_points = compute_arc_lengths(line), shapely.LineString(line), shapely.points(corners)
    # The polyline of a curve consists of chords, which deviate from a corner on it by up to 1e-5 of its length.
    is_on_line = shapely.distance(curve, corner_points) < max(10 * domain.probe_offset, 1e-5 * arcs[-1])
    breakpoints = np.sort(np.r_[0, shapely.line_locate_point(curve, corner_points[is_on_line]), arcs[-1]])
    polylines = []
    for start, end in pairwise(breakpoints):
        if end - start > domain.probe_offset / 2:
            inner_arcs = arcs[(start < arcs) & (arcs < end)]
            polylines.append(interpolate_polyline(line, arcs, np.r_[start, inner_arcs, end]))
    return polylines


def sample_curves(
    cells: Cells, lines: Sequence[Array], corners: Array, rule: Rule, domain: Domain, tips: Sequence[Tip] = ()
) -> tuple[CellPoints, Indices]:
    """Map `rule` from [−1, 1] onto each segment of the 2-D polylines `lines`; also return each point's line index.

    A polyline is bisected until each segment is nearly straight and no longer than the cells that it crosses, or
    than its distance from the `tips` of barriers. The segments at a corner are then graded towards it.
    """
    # The polylines are concatenated with gaps between them, so that a single arc length identifies every point.
    vertices, line_arcs = np.vstack(lines), [compute_arc_lengths(line) for line in lines]
    line_lengths = np.array([arcs[-1] for arcs in line_arcs])
    starts = np.cumsum(2 * line_lengths) - 2 * line_lengths
    arcs = np.concatenate([start + local_arcs for start, local_arcs in zip(starts, line_arcs, strict=True)])

    def interpolate(distances: Array) -> Array:
        return interpolate_polyline(vertices, arcs, distances.ravel()).reshape(*distances.shape, 2)

    segments = np.column_stack([starts, starts + line_lengths])
    segments = _subdivide_segments(cells, interpolate, segments, domain.probe_offset, tips)
    corner_tree = KDTree(corners)
    for _ in range(_CORNER_SPLIT_COUNT):
        for end in (0, 1):
            is_at_corner = corner_tree.query(interpolate(segments[:, end]))[0] < 10 * domain.probe_offset
            is_at_corner &= np.ptp(segments, axis=1) > 100 * domain.probe_offset
            graded = _split_segments(segments[is_at_corner], (1 / 4, 3 / 4)[end])
            segments = np.vstack([segments[~is_at_corner], graded])

    nodes, weights = rule
    half_lengths = np.ptp(segments, axis=1, keepdims=True) / 2
    points = interpolate(segments.mean(axis=1, keepdims=True) + half_lengths * nodes).reshape(-1, 2)
    cell_indices = cells.locate_points(points)
    segment_lengths = np.repeat(2 * half_lengths, len(nodes))
    lengths = np.minimum(cells.sides[cell_indices], 2 * segment_lengths[:, None])
    line_indices = np.repeat(np.searchsorted(starts, segments.mean(axis=1)) - 1, len(nodes))
    return CellPoints(points, cell_indices, lengths, (half_lengths * weights).ravel()), line_indices


def sample_surface(cells: Cells, level_set: Callable[[Array], Array], rule: Rule) -> CellPoints:
    """Return points of the 3-D surface on which `level_set` changes sign.

    Lines run through each cell along each axis, at the points of `rule` for the other two axes. A crossing is retained
    if its axis is the dominant component of the surface normal, so no part of the surface is covered twice.
    """
    parts = []
    for axis in range(3):
        # A line extends slightly beyond the cell's upper face, so that a surface between two cells belongs to one.
        axial_rule = (np.array([-1, 0, 1]) + 1e-3, np.ones(3))
        reference_points, weights = make_tensor_rule([*[rule] * 2, axial_rule])
        reference_points = np.roll(reference_points, axis + 1, axis=1)
        samples = cells.map_reference_points(reference_points).reshape(len(cells), -1, 3, 3)
        is_first = cells.indices[:, axis] == 0
        samples[is_first, :, 0, axis] -= 1e-3 * cells.sides[is_first, None, axis]
        is_positive = (level_set(samples.reshape(-1, 3)) > 0).reshape(samples.shape[:3])
        cell_indices, line, interval = np.nonzero(is_positive[..., 1:] != is_positive[..., :-1])
        starts, ends = samples[cell_indices, line, interval], samples[cell_indices, line, interval + 1]
        points = find_sign_changes(level_set, starts, ends, _BISECTION_COUNT)

        sides = cells.sides[cell_indices]
        steps = 1e-4 * sides[:, None] * np.eye(3)
        forward_values = level_set((points[:, None] + steps).reshape(-1, 3))
        backward_values = level_set((points[:, None] - steps).reshape(-1, 3))
        differences = np.abs(forward_values - backward_values).reshape(-1, 3)
        is_dominant = differences[:, axis] > 0.999 * differences.max(axis=1)

        # A line's weight is its cross-sectional area. The surface area over it is larger by the factor |∇φ| / |∂ᵢφ|.
        gradients = differences[is_dominant] / sides[is_dominant]
        area_factor = np.linalg.norm(gradients, axis=1) / gradients[:, axis]
        areas = weights[::3][line] / 4 * sides.prod(axis=1) / sides[:, axis]
        crossings = CellPoints(points, cell_indices, sides, areas)[is_dominant]
        parts.append(replace(crossings, weights=area_factor * crossings.weights))
    return CellPoints.concatenate(parts)


def _subdivide_segments(
    cells: Cells, interpolate: Callable[[Array], Array], segments: Array, min_length: float, tips: Sequence[Tip]
) -> Array:
    """Bisect `segments` (N, 2), given by the arc lengths of their endpoints, until each fits its cells."""
    accepted = []
    while len(segments):
        lengths = np.ptp(segments, axis=1)
        points = interpolate(segments[:, :1] + lengths[:, None] * np.array([0, 1e-3, 0.5, 1 - 1e-3, 1]))
        extents = np.ptp(points, axis=1)
        cell_indices = cells.locate_points(points[:, 1:4].reshape(-1, 2)).reshape(-1, 3)
        is_long = (extents > 1.01 * cells.sides[cell_indices].min(axis=1)).any(axis=1)
        is_long |= lengths > _MAX_TIP_SEGMENT_LENGTH * compute_tip_distances(points[:, 2], tips)
        chords = np.linalg.norm(points[:, -1] - points[:, 0], axis=1)
        is_bent = (chords < _MIN_CHORD_RATIO * lengths) & (lengths > min_length)
        accepted.append(segments[~(is_long | is_bent)])
        segments = _split_segments(segments[is_long | is_bent], 1 / 2)
    return np.vstack(accepted)


def _split_segments(segments: Array, fraction: float) -> Array:
    """Split each of `segments` (N, 2) at `fraction` of its length: (2N, 2)."""
    breakpoints = segments @ [1 - fraction, fraction]
    return np.vstack([np.column_stack([segments[:, 0], breakpoints]), np.column_stack([breakpoints, segments[:, 1]])])
