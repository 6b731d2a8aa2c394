"""The skeleton of a long thin polygon, as a few straight or circular arcs along its medial axis.

A plate has one arc, and so has a curved blade. An L or a T has two, a U has three, and a square has none.

The medial axis consists of the centers of the inscribed circles. Points along the outline are triangulated, and the
triangles' circumcenters form a tree that approximates that axis. Where the polygon is thinner than the spacing of those
points, the midpoints of the chords across it replace the circumcenters. The tree's long branches are then fitted
with the minimum number of arcs. Points of the plane are complex numbers throughout.
"""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import Delaunay

from core._util.arrays import Array, Indices

type ComplexArray = NDArray[np.complex128]

# A depth is the distance to the outline, which on the skeleton is half the polygon's width.
_MIN_ARC_LENGTH = 5  # in depths: a rectangle has an arc from an aspect ratio of about 3
_CORNER_LENGTH = 2.7  # in depths: a branch no longer than this only leads into a corner of 45° or more
_MIN_RELATIVE_DEPTH = 0.1  # of a branch's median depth: the samples do not resolve the axis of a thinner sharp tip
_MAX_DEVIATION = 0.3  # in depths, between an arc and the medial axis. At the bend of an L it is 0.17.
_SEARCH_DISTANCE = 4  # in depths: enough to reach the outline after `_CORNER_LENGTH` was trimmed
_MAX_SAMPLE_COUNT = 1000  # along the outline; a thinner polygon gets slanted chords, whose midpoints serve as well
_INSCRIBED_RATIO = 0.75  # minimum depth of a circle's center over its radius, for it to count as inscribed
_FACING_RATIO = 0.9  # minimum depth of a point over its distance from a side, for it to face that side
_FOCUS_FRACTION = 0.283  # a thin ellipse's last such point is 1.77 tip radii from the tip, and its focus is 0.5 radii
_RESOLUTION = 2.0**-30  # a polygon of size 1 is rounded to this, for invariance under translation and scaling
_INDEX_PAIRS = [[0, 1], [1, 2], [2, 0]]  # of a triangle's vertices or sides


@dataclass(frozen=True)
class SkeletonArc:
    """The circular arc that leaves `start` at `bend_angle` radians to the left of its chord to `end`."""

    start: complex
    end: complex
    bend_angle: float
    width: float
    """The median width of the polygon along the arc."""

    @property
    def length(self) -> float:
        return float(abs(self.end - self.start) / np.sinc(self.bend_angle / np.pi))

    def interpolate_points(self, fractions: Array) -> ComplexArray:
        """Return the points at `fractions` of the length. Values outside [0, 1] extrapolate along the circle."""
        chords = fractions * self.length * np.sinc(fractions * self.bend_angle / np.pi)
        directions = np.angle(self.end - self.start) + self.bend_angle * (1 - fractions)
        return np.asarray(self.start + chords * np.exp(1j * directions))

    def extract_subarc(self, start_fraction: float, end_fraction: float) -> SkeletonArc:
        """Return the arc of the same circle between two fractions of the length."""
        start, end = self.interpolate_points(np.array([start_fraction, end_fraction]))
        return SkeletonArc(start, end, self.bend_angle * (end_fraction - start_fraction), self.width)

    def compute_distances(self, points: ComplexArray) -> Array:
        """Approximate the distances of nearby `points` to the circle, on which their chords turn by `bend_angle`."""
        rotated_products = (points - self.start) * np.conj(self.end - points) * np.exp(-1j * self.bend_angle)
        return np.abs(rotated_products.imag) / abs(self.end - self.start)


class _MedialAxis(NamedTuple):
    """Points on the medial axis of the polygon, with their depths."""

    points: ComplexArray
    depths: Array

    def take(self, indices: Indices | slice) -> _MedialAxis:
        return _MedialAxis(self.points[indices], self.depths[indices])

    @property
    def arc_lengths(self) -> Array:
        """The cumulative path length from the first point to each point."""
        return np.r_[0, np.abs(np.diff(self.points)).cumsum()]


def compute_skeleton(ring: ComplexArray) -> list[SkeletonArc]:
    """Return the long skeleton arcs of the polygon with the closed outline `ring`. Each lies strictly inside it."""
    size = np.abs(ring - ring[0]).max()
    polygon = shapely.Polygon(_RESOLUTION * np.round(_to_coordinates(ring - ring[0]) / size / _RESOLUTION))
    shapely.prepare(polygon)
    mean_width = 2 * polygon.area / polygon.length
    spacing = max(mean_width / 4, polygon.length / _MAX_SAMPLE_COUNT)

    arcs = []
    for branch in _extract_branches(*_compute_medial_axis(polygon, spacing)):
        for fitted in _fit_arcs(branch):
            start_extension = _compute_extension(fitted.extract_subarc(1, 0), polygon, spacing)
            arc = fitted.extract_subarc(-start_extension, 1 + _compute_extension(fitted, polygon, spacing))
            if arc.length > _MIN_ARC_LENGTH * arc.width / 2 and _is_inside(arc, polygon):
                start, end = ring[0] + size * arc.start, ring[0] + size * arc.end
                arcs.append(SkeletonArc(start, end, arc.bend_angle, size * arc.width))
    return arcs


def _to_coordinates(points: ComplexArray) -> Array:
    return np.column_stack([points.real, points.imag])


def _compute_depths(polygon: shapely.Polygon, points: ComplexArray) -> Array:
    """Return the distance from each of `points` to the outline, or 0 outside `polygon`."""
    distances = shapely.distance(polygon.exterior, shapely.points(points.real, points.imag))
    return np.where(shapely.contains_xy(polygon, points.real, points.imag), distances, 0)


def _is_inside(arc: SkeletonArc, polygon: shapely.Polygon) -> bool:
    line = shapely.LineString(_to_coordinates(arc.interpolate_points(np.linspace(0, 1, _MAX_SAMPLE_COUNT))))
    return abs(arc.bend_angle) < np.pi and bool(shapely.contains_properly(polygon, line))


def _compute_medial_axis(polygon: shapely.Polygon, spacing: float) -> tuple[_MedialAxis, csr_array]:
    """Return an axis point for each chord across `polygon`, and the distance graph linking those of one triangle."""
    samples, triangles = _triangulate_outline(polygon, spacing)
    sides = np.sort(triangles[:, _INDEX_PAIRS].reshape(-1, 2), axis=1)
    chords, chord_of_side = np.unique(sides, axis=0, return_inverse=True)
    chords_of_triangle = chord_of_side.reshape(-1, 3)
    points = samples[chords].mean(axis=1)
    depths = _compute_depths(polygon, points)
    is_interior = depths > 10 * _RESOLUTION  # the other chords lie along the outline, or outside it

    inner_triangles = np.flatnonzero(is_interior[chords_of_triangle].any(axis=1))
    centers, radii = _compute_circumcircles(samples[triangles[inner_triangles]])
    center_depths = _compute_depths(polygon, centers)
    for k in np.argsort(center_depths):  # of a chord's two triangles, the one with the deeper center comes last
        if center_depths[k] >= _INSCRIBED_RATIO * radii[k]:
            chord_indices = chords_of_triangle[inner_triangles[k]]
            points[chord_indices], depths[chord_indices] = centers[k], center_depths[k]

    pairs = chords_of_triangle[:, _INDEX_PAIRS].reshape(-1, 2)
    sources, targets = pairs[is_interior[pairs].all(axis=1)].T
    lengths = np.abs(points[sources] - points[targets]) + _RESOLUTION  # a length of 0 would mean no edge
    graph = csr_array((lengths, (sources, targets)), shape=(len(chords), len(chords)))
    return _MedialAxis(points, np.where(is_interior, depths, 0)), graph


def _triangulate_outline(polygon: shapely.Polygon, spacing: float) -> tuple[ComplexArray, Indices]:
    """Return points along the outline and their Delaunay triangles, bisecting outline segments that these cross."""
    samples = shapely.get_coordinates(shapely.segmentize(polygon.exterior, spacing))[:-1] @ np.array([1, 1j])
    while True:
        triangles = Delaunay(_to_coordinates(samples)).simplices
        sources, targets = triangles[:, _INDEX_PAIRS].reshape(-1, 2).T
        is_triangle_side = np.zeros(len(samples), bool)
        is_triangle_side[sources[(sources + 1) % len(samples) == targets]] = True
        is_triangle_side[targets[(targets + 1) % len(samples) == sources]] = True
        next_samples = np.roll(samples, -1)
        missing = np.flatnonzero(~is_triangle_side & (np.abs(next_samples - samples) > spacing / 100))
        if not len(missing) or len(samples) > 4 * _MAX_SAMPLE_COUNT:
            return samples, triangles
        samples = np.insert(samples, missing + 1, (samples[missing] + next_samples[missing]) / 2)


def _compute_circumcircles(triangles: ComplexArray) -> tuple[ComplexArray, Array]:
    """Return the circumcenters and circumradii of `triangles` (N, 3)."""
    a, b = (triangles[:, 1:] - triangles[:, :1]).T
    offsets = a * b * np.conj(a - b) / (2j * (np.conj(a) * b).imag)
    return triangles[:, 0] + offsets, np.abs(offsets)


def _extract_branches(axis: _MedialAxis, graph: csr_array) -> Iterator[_MedialAxis]:
    """Yield the longest path through the tree, then each side branch that does more than lead into a corner."""
    root_distances = dijkstra(graph, directed=False, indices=axis.depths.argmax())
    reached = np.flatnonzero(np.isfinite(root_distances))
    visited = [int(reached[root_distances[reached].argmax()])]  # the point farthest from any other is a tip
    while True:
        lengths, predecessors, roots = dijkstra(
            graph, directed=False, indices=visited, min_only=True, return_predecessors=True
        )
        excess_lengths = lengths[reached] - _CORNER_LENGTH * axis.depths[roots[reached]]
        if excess_lengths.max() <= 0:
            return
        path = [int(reached[excess_lengths.argmax()])]
        while predecessors[path[-1]] >= 0:
            path.append(int(predecessors[path[-1]]))
        is_distinct = np.r_[True, np.abs(np.diff(axis.points[path])) > 100 * _RESOLUTION]  # chords may share a center
        branch = _trim_tip(axis.take(np.array(path)[is_distinct]))
        is_first = len(visited) == 1
        yield _trim_tip(branch.take(slice(None, None, -1))) if is_first else branch
        visited += path[:-1]


def _trim_tip(branch: _MedialAxis) -> _MedialAxis:
    """Return `branch` without its initial part, which leads into a corner and so is off the centerline."""
    corner_indices = np.flatnonzero(branch.arc_lengths <= _CORNER_LENGTH * branch.depths)
    first_wide_index = np.argmax(branch.depths >= _MIN_RELATIVE_DEPTH * np.median(branch.depths))
    return branch.take(slice(max(corner_indices[-1], first_wide_index), None))


def _fit_arcs(branch: _MedialAxis) -> Iterator[SkeletonArc]:
    """Yield arcs that cover `branch` greedily. An arc is curved only if that makes it significantly longer."""
    while len(branch.points) > 1:
        straight_count = _count_fitted_points(branch, curved=False)
        curved_count = _count_fitted_points(branch, curved=True)
        gain = branch.arc_lengths[curved_count - 1] - branch.arc_lengths[straight_count - 1]
        is_curved = bool(gain > _CORNER_LENGTH * branch.depths[straight_count - 1])
        count = curved_count if is_curved else straight_count
        yield _interpolate_arc(branch.take(slice(count)), is_curved)
        branch = branch.take(slice(count - 1, None))


def _count_fitted_points(branch: _MedialAxis, curved: bool) -> int:
    """Return how many leading points of `branch` one arc fits within `_MAX_DEVIATION`: at least two."""

    def exceeds_deviation(count: int) -> bool:
        prefix = branch.take(slice(count))
        distances = _interpolate_arc(prefix, curved).compute_distances(prefix.points)
        return bool((distances > _MAX_DEVIATION * prefix.depths).any())

    return 2 + bisect_left(range(3, len(branch.points) + 1), True, key=exceeds_deviation)


def _interpolate_arc(axis: _MedialAxis, curved: bool) -> SkeletonArc:
    """Return the arc from the first to the last point of `axis`, through its midpoint if `curved`."""
    start, end, arc_lengths = axis.points[0], axis.points[-1], axis.arc_lengths
    straight = SkeletonArc(start, end, 0.0, 2 * float(np.median(axis.depths)))
    if not curved or len(arc_lengths) < 3:
        return straight
    midpoint = axis.points[1 + np.abs(arc_lengths[1:-1] - arc_lengths[-1] / 2).argmin()]
    return replace(straight, bend_angle=float(np.angle((midpoint - start) / (end - midpoint))))


def _compute_extension(arc: SkeletonArc, polygon: shapely.Polygon, spacing: float) -> float:
    """Return the fraction of its length by which to extend `arc` beyond its end, towards a side that it faces.

    Moving back from that side, the depth first grows nearly as fast as the distance, until the lateral sides limit it.
    The arc ends at `_FOCUS_FRACTION` of the distance at which that happens. In an ellipse this is the focus, where
    the exterior field is singular. An arc that meets no side, or meets one at a grazing angle, is not extended.
    """
    depth = max(arc.width / 2, _compute_depths(polygon, np.array([arc.end]))[0])
    search_fraction = _SEARCH_DISTANCE * max(depth, spacing) / arc.length
    continuation = shapely.LineString(_to_coordinates(arc.interpolate_points(1 + np.linspace(0, search_fraction, 65))))
    crossings = shapely.points(shapely.get_coordinates(shapely.intersection(continuation, polygon.exterior)))
    if not len(crossings):
        return 0.0
    boundary_fraction = 1 + search_fraction * shapely.line_locate_point(continuation, crossings, normalized=True).min()

    distances = np.geomspace(2e-3, _SEARCH_DISTANCE, 400) * depth
    slopes = _compute_depths(polygon, arc.interpolate_points(boundary_fraction - distances / arc.length)) / distances
    faces_boundary = slopes > _FACING_RATIO * np.clip(slopes.max(), 0.5, 1)  # a side met at 30° has the slope 0.5
    if not faces_boundary.any():
        return 0.0
    return float(boundary_fraction - 1 - _FOCUS_FRACTION * distances[faces_boundary].max() / arc.length)
