"""Cut the boundary triangles of a solid along the edges of patches, so that no integrand jumps within a triangle.

A patch is known only by a label at each point. If one corner of a triangle has a different label from the other two,
the edge is located at three points: on the two sides at that corner, and on the line between them. The triangle is cut
along two segments that enclose the same area as the parabola through those points. A straight edge is thus followed
exactly, and a curved one to fourth order. Any other triangle with several labels, as at a patch's corner, is
subdivided, and so are its neighbours, into which the corner may extend undetected.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from core._util.arrays import Array, Indices, Mask
from core.mesh import lagrange
from core.results.integration_mesh import IntegrationMesh, QuadratureNodes, SubSimplices

type LabelFunction = Callable[[QuadratureNodes], np.ndarray]

_SAMPLES = lagrange.to_barycentric(lagrange.get_nodes(2, 6))  # the points of a triangle at which labels are compared
_CORNER_INDICES = _SAMPLES.argmax(axis=0)
_SECTION_COUNT, _SEARCH_COUNT = 8, 9  # each search narrows an edge's location to one section, in total to 1e-8
_MAX_BEND = 0.01  # the edge's distance from the chord, relative to the chord's distance from the apex
_BEND_ERROR = 0.5  # of the area between a chord and its edge: the parabola's error if the bend is a kink
_MAX_ROUND_COUNT = 10  # of subdivision, which leave 1e-6 of a triangle's area at a patch's corner
_MAX_MIXED_COUNT = 2000  # pieces with several labels in one round: an edge that needs more is not resolved further
_FAN = [[0, 3, 5], [0, 5, 4], [3, 1, 5], [5, 1, 2], [5, 2, 4]]
"""The five parts of a triangle 0 1 2 that is cut from 3 on the side 0 1, by way of 5, to 4 on the side 0 2."""


class CutResult(NamedTuple):
    pieces: SubSimplices
    uncertain_area: float
    """An estimate of the area on the wrong side of an edge."""


def cut_along_edges(mesh: IntegrationMesh, facets: SubSimplices, labels: LabelFunction) -> CutResult:
    """Split `facets` into pieces that each have one label."""
    finished, pieces, uncertain_area = facets[np.arange(0)], facets, 0.0
    for _ in range(_MAX_ROUND_COUNT):
        sample_labels = _evaluate_labels(mesh, pieces, labels, _SAMPLES)
        is_mixed = (sample_labels != sample_labels[:, :1]).any(axis=1)
        if not is_mixed.any():
            return CutResult(finished.concatenate(pieces), uncertain_area)
        if is_mixed.sum() > _MAX_MIXED_COUNT:
            finished, pieces = finished.concatenate(pieces[~is_mixed]), pieces[is_mixed]
            break
        mixed = pieces[is_mixed]
        parts, is_valid, bend_fractions = _compute_cuts(mesh, mixed, labels, sample_labels[is_mixed])
        is_halved = _is_near(mesh, pieces, mixed[~is_valid])
        is_cut = ~is_halved[is_mixed]
        uncertain_area += _BEND_ERROR * float(bend_fractions[is_cut] @ compute_areas(mesh, mixed[is_cut]))
        cut_pieces = mixed[is_cut].subdivide(parts[is_cut])
        finished = finished.concatenate(pieces[~is_mixed & ~is_halved]).concatenate(cut_pieces)
        if not len(pieces := pieces[is_halved].subdivide()):
            break
    return CutResult(finished.concatenate(pieces), uncertain_area + float(compute_areas(mesh, pieces).sum()) / 2)


def compute_areas(mesh: IntegrationMesh, triangles: SubSimplices) -> Array:
    return mesh.make_nodes(triangles, np.full((1, 3), 1 / 3)).measure_factors / 2 if len(triangles) else np.empty(0)


def _is_near(mesh: IntegrationMesh, pieces: SubSimplices, others: SubSimplices) -> Mask:
    """Return a mask of the `pieces` that are among `others`, or share a corner with one."""
    if not len(others):
        return np.zeros(len(pieces), bool)
    corners, other_corners = (mesh.make_nodes(group, np.eye(3)).mapped for group in (pieces, others))
    distances = KDTree(other_corners).query(corners)[0]
    return np.asarray((distances.reshape(-1, 3) <= mesh.domain.probe_offset).any(axis=1))


def _compute_cuts(
    mesh: IntegrationMesh, pieces: SubSimplices, labels: LabelFunction, sample_labels: np.ndarray
) -> tuple[Array, Mask, Array]:
    """Cut each triangle along one slightly curved edge. `sample_labels` holds the labels at the `_SAMPLES`.

    Returns the parts for `SubSimplices.subdivide`, whether they match the labels, and the area fraction between the
    edge and its chord.
    """
    corner_labels = sample_labels[:, _CORNER_INDICES]
    is_unique = (corner_labels[:, :, None] == corner_labels[:, None]).sum(axis=2) == 1
    order: Indices = (is_unique.argmax(axis=1)[:, None] + np.arange(3)) % 3
    apex, left, right = np.eye(3)[order].swapaxes(0, 1)
    apex_label, base_label = np.take_along_axis(corner_labels, order[:, :2], axis=1).T

    fractions = _find_crossings(mesh, pieces, labels, apex_label, apex, np.stack([left, right], axis=1))
    a, b = np.maximum(fractions, 1e-12).T[..., None]
    start, end = apex + a * (left - apex), apex + b * (right - apex)
    base_point = (a * left + b * right) / (a + b)  # on the opposite side, collinear with the chord's midpoint
    to_chord = (a + b) / 2
    to_edge = _find_crossings(mesh, pieces, labels, apex_label, apex, base_point[:, None])
    bend = 4 / 3 * (to_edge / to_chord - 1)  # a parabola encloses 4/3 of the triangle within it
    bend_point = apex + to_chord * (1 + bend) * (base_point - apex)

    # Each sample that is clear of the chord must have the label of its side.
    height = np.take_along_axis(_SAMPLES[None], order[:, None, 1:], axis=2) / np.stack([a, b], axis=2)
    chord_offset = height.sum(axis=2) - 1
    expected = np.where(chord_offset < 0, apex_label[:, None], base_label[:, None])
    is_clear = np.abs(chord_offset) > 2 * np.abs(bend) + 1e-4
    is_valid = (is_unique.sum(axis=1) == 1) & ((sample_labels == expected) | ~is_clear).all(axis=1)
    is_valid &= (np.abs(bend[:, 0]) <= _MAX_BEND) & (bend_point >= 0).all(axis=1)

    points = np.stack([apex, left, right, start, end, bend_point], axis=1)
    return points[:, _FAN], is_valid, np.abs(a * b * bend)[:, 0]


def _find_crossings(
    mesh: IntegrationMesh,
    pieces: SubSimplices,
    labels: LabelFunction,
    apex_label: np.ndarray,
    start: Array,
    targets: Array,
) -> Array:
    """Return the fraction (P, K) of the way from `start` (P, 3) to `targets` (P, K, 3) at which `apex_label` ends."""
    lower, width = np.zeros(targets.shape[:2]), 1.0
    for _ in range(_SEARCH_COUNT):
        width /= _SECTION_COUNT
        fractions = lower[..., None] + width * np.arange(1, _SECTION_COUNT)
        points = start[:, None, None] + fractions[..., None] * (targets - start[:, None])[:, :, None]
        sample_labels = _evaluate_labels(mesh, pieces, labels, points.reshape(len(pieces), -1, 3))
        has_apex_label = sample_labels.reshape(fractions.shape) == apex_label[:, None, None]
        lower += width * np.cumprod(has_apex_label, axis=2).sum(axis=2)
    return lower + width / 2


def _evaluate_labels(
    mesh: IntegrationMesh, pieces: SubSimplices, labels: LabelFunction, barycentric: Array
) -> np.ndarray:
    """Return the labels (P, Q) at `barycentric`, moved slightly inwards, as a triangle's side may lie on an edge."""
    shrink = np.minimum(mesh.domain.probe_offset / 10 / mesh.compute_diameters(pieces), 0.1)[:, None, None]
    return labels(mesh.make_nodes(pieces, (1 - shrink) * barycentric + shrink / 3)).reshape(len(pieces), -1)
