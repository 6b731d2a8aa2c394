"""Collocation points graded for the singular functions: none at a corner, and more on the boundary close to it."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import KDTree

from core._util.arrays import Array
from core.discretization.space import Enrichment
from core.geometry import Domain, Sample
from core.geometry.polylines import compute_arc_lengths, interpolate_polyline
from core.geometry.quadrature import make_sphere_points
from core.geometry.samples import EditedSample
lazy from core.geometry.barriers import Tip

_TIP_STEP = 0.25  # relative to the distance from a barrier's tip
_MIN_TIP_DISTANCE = 0.1  # relative to a tip's scale; the point density is constant within it
_CORNER_DISTANCES = np.array([1.3, 0.7, 0.4, 0.15, 0.04, 0.008])  # in spacings of Z
_MAX_POLE_DEPTH = 5  # in spacings; a pole that is farther from the boundary varies slowly enough along it
_POLE_SPHERES = {2: ((1, np.pi / 16), (2.5, np.pi / 6)), 3: ((1, 0.35),)}
"""Spheres whose points are projected on the boundary: each one's radius over the pole's depth, and its angular step."""


def grade_sample(sample: Sample, enrichment: Enrichment, spacing: float) -> Sample:
    """Return `sample` with extra points of Z near singularities, and no point on a corner. Its step is `spacing`.

    A singular function varies quickly there, and the fit could make it large between points that are too far apart.
    """
    domain = sample.domain
    candidates = list(_generate_corner_points(enrichment, domain, spacing))
    candidates += _generate_pole_points(enrichment, domain, spacing)
    if not candidates:
        return sample
    new_points = _project_new_points(np.vstack(candidates), sample)
    boundary = sample.boundary.concatenate(domain.find_faces(new_points))

    corner_tree = KDTree(np.reshape([corner.point for corner in enrichment.corners], (-1, domain.dimension)))
    is_retained = corner_tree.query(sample.interior)[0] > domain.probe_offset
    boundary = boundary[corner_tree.query(boundary.points)[0] > domain.probe_offset]
    interior = sample.interior[is_retained]
    return EditedSample(domain, interior, boundary, sample.findings, base=sample, retained=is_retained)


def compute_tip_distances(points: Array, tips: Sequence[Tip]) -> Array:
    """Return the length scale of the tip functions at each of `points`: (N,). Infinite if `tips` is empty."""
    distances = [
        np.maximum(KDTree([tip.point, *tip.vertices]).query(points)[0], _MIN_TIP_DISTANCE * tip.scale) for tip in tips
    ]
    return np.min([np.full(len(points), np.inf), *distances], axis=0)


def grade_toward_tips(line: Array, tips: Sequence[Tip], spacing: float) -> Array:
    """Return the arc lengths of extra points where the polyline `line` needs a step below `spacing` near `tips`.

    They are the midpoints of segments, each bisected until it is short relative to its distance from a tip.
    """
    if not tips:
        return np.empty(0)
    arcs, accepted = compute_arc_lengths(line), []
    midpoints, lengths = (arcs[1:] + arcs[:-1]) / 2, np.diff(arcs)
    while len(midpoints):
        max_lengths = _TIP_STEP * compute_tip_distances(interpolate_polyline(line, arcs, midpoints), tips)
        is_long = lengths > max_lengths
        accepted.append(midpoints[~is_long & (max_lengths < 2 * spacing)])
        midpoints, lengths = midpoints[is_long], lengths[is_long] / 2
        midpoints, lengths = np.r_[midpoints - lengths / 2, midpoints + lengths / 2], np.tile(lengths, 2)
    return np.concatenate(accepted)


def _generate_corner_points(enrichment: Enrichment, domain: Domain, spacing: float) -> Iterator[Array]:
    """Yield, for each corner, points graded towards it along its two sides."""
    for corner in enrichment.corners:
        distances = min(spacing, corner.clearance / 3) * _CORNER_DISTANCES
        distances = distances[distances > 2 * domain.probe_offset]
        yield (corner.point + distances[:, None, None] * corner.sides).reshape(-1, domain.dimension)


def _generate_pole_points(enrichment: Enrichment, domain: Domain, spacing: float) -> Iterator[Array]:
    """Yield points on spheres around each pole that is close to the boundary."""
    for pole, depth in zip(enrichment.poles, -domain.compute_signed_distance(enrichment.poles), strict=True):
        if depth < _MAX_POLE_DEPTH * spacing:
            for radius_factor, angle in _POLE_SPHERES[domain.dimension]:
                yield pole + radius_factor * depth * make_sphere_points(domain.dimension, angle)


def _project_new_points(points: Array, sample: Sample) -> Array:
    """Project `points` onto the boundary, dropping duplicates and points already in `sample`."""
    domain = sample.domain
    # A point equidistant from two boundary segments would project onto one of them and break a symmetry.
    # Such a point is dropped. It is detected by the jump in its projection under a small shift.
    shift = domain.probe_offset * np.sqrt([0.2, 0.3, 0.5][: domain.dimension])
    jumps = np.abs(domain.project(points + shift) - domain.project(points - shift)).max(axis=1)
    projected = domain.project(points[jumps < 100 * domain.probe_offset])

    duplicate_indices = KDTree(projected).query_pairs(domain.probe_offset, output_type="ndarray")[:, 1]
    distinct = np.delete(projected, duplicate_indices, axis=0)
    sample_distances, _ = KDTree(sample.boundary.points).query(distinct)
    return distinct[sample_distances > domain.probe_offset]
