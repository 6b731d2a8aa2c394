"""Adaptive quadrature over the pieces of an integration mesh.

Each piece is integrated with two rules, whose difference estimates the error. In each round, the pieces with the
largest errors are subdivided. At a singular corner this grades the pieces geometrically.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from core._util.arrays import Array, Mask
from core.language.readers.regions import Region
from core.mesh import lagrange
from core.mesh.quadrature import make_rule_pair
from core.pde.conditions import TOLERANCE
from core.results.cutting import LabelFunction, compute_areas, cut_along_edges
from core.results.integration_mesh import IntegrationMesh, QuadratureNodes, SubSimplices

type Integrand = Callable[[QuadratureNodes], Array]

_SAFETY_FACTOR = 4  # the finer rule errs by 3.7 times the difference at r^(−3/4), the flux into the tip of a mixed slit
_MIN_RELATIVE_DIAMETER = 3e-12  # relative to the coordinates: a smaller piece's children keep too few digits
_MAX_ROUND_COUNT = 40  # of bisection, enough to reach the minimum diameter
_UNIFORM_BREAKS = np.linspace(0, 1, 9)  # of a segment: with eight children, few rounds reach a corner
_GRADED_BREAKS = np.array([0, 1, 2, 4, 8]) / 8  # of a segment with a singularity at its start
_MIN_GRADED_LENGTH = 100  # times the domain's tolerance: the first child then contains the corner's cutoff region
_MAX_CHILD_COUNTS = {0: 1, 1: 8, 2: 4, 3: 8}  # by the piece's dimension
_MARKING_FRACTION = 0.02  # of the largest error of a piece
_UNSAMPLED_FRACTION = 0.05  # of a piece: about what lies beyond its outermost nodes
_ENDPOINT_RTOL = 100 * TOLERANCE  # of an integral over a part, whose endpoints have the tolerance of a `where`
_PATCH_EDGE_RTOL = 2e-6  # the same in a solid, where an edge is located to a tenth of `Domain.probe_offset`


@dataclass(frozen=True)
class Integral:
    value: float
    error: float
    absolute_integral: float
    """An estimate of the integral of the absolute value."""
    by_piece: Array
    """The contribution of each input piece."""


@dataclass(frozen=True, eq=False)
class Patches:
    """The `labels` of the patches of a solid's boundary. A facet that `is_uncut` takes the label of its centroid."""

    labels: LabelFunction
    is_uncut: Mask


class QuadratureBudget(NamedTuple):
    rtol: float
    """The target error, relative to the integral of the absolute value."""
    max_point_count: int
    """The maximum number of evaluations after the first round."""


def integrate(
    mesh: IntegrationMesh,
    pieces: SubSimplices,
    integrand: Integrand,
    budget: QuadratureBudget,
    labels: LabelFunction | None = None,
) -> Integral:
    """Integrate `integrand` adaptively over `pieces`.

    The integrand may jump wherever the `labels` change. Both rules would miss a jump that cuts off only a corner of a
    piece, so such a piece is subdivided regardless of their difference.
    """
    if not len(pieces):
        return Integral(0.0, 0.0, 0.0, np.empty(0))
    points_per_piece = sum(len(rule.weights) for rule in make_rule_pair(pieces.dimension))
    remaining_cuts = budget.max_point_count // (_MAX_CHILD_COUNTS[pieces.dimension] * points_per_piece)
    min_diameter = _MIN_RELATIVE_DIAMETER * np.abs(mesh.domain.bounds).max()
    min_graded_length = _MIN_GRADED_LENGTH * mesh.domain.tolerance
    input_origins, sums = pieces.origins, _apply_rules(mesh, pieces, integrand, labels)
    for _ in range(_MAX_ROUND_COUNT if pieces.dimension else 0):
        errors = np.where(sums.diameters > min_diameter, sums.errors, 0)
        marked = np.argsort(-errors)[:remaining_cuts]
        marked = marked[errors[marked] > _MARKING_FRACTION * errors.max()]
        if not errors.sum() > budget.rtol * sums.absolute_integrals.sum() or not len(marked):
            break
        remaining_cuts -= len(marked)
        unmarked = np.delete(np.arange(len(pieces)), marked)
        children = _refine_pieces(pieces[marked], is_long=sums.diameters[marked] > min_graded_length)
        new_sums = _apply_rules(mesh, children, integrand, labels)
        pieces = pieces[unmarked].concatenate(children)
        sums = _PieceSums(*(np.r_[old[unmarked], new] for old, new in zip(sums, new_sums, strict=True)))
    by_piece = np.asarray(np.bincount(pieces.origins, sums.integrals), float)[input_origins]
    absolute_integral = float(sums.absolute_integrals.sum())
    return Integral(float(sums.integrals.sum()), float(sums.errors.sum()), absolute_integral, by_piece)


def integrate_over_part(
    mesh: IntegrationMesh,
    part: Region,
    integrand: Integrand,
    budget: QuadratureBudget,
    labels: LabelFunction | None = None,
    patches: Patches | None = None,
) -> Integral:
    """Integrate over a boundary `part`, which may end inside a facet. In a solid, jumps between `patches` are cut."""
    if mesh.domain.dimension == 3:
        pieces, uncertain_fraction = _cut_boundary_part(mesh, part, patches)
        total = integrate(mesh, pieces, integrand, budget, labels)
        return replace(total, error=total.error + uncertain_fraction * total.absolute_integral)
    touched, covered = select_facets(mesh, part)
    if covered[touched].all():
        return integrate(mesh, mesh.facets[touched], integrand, budget, labels)

    def is_inside(nodes: QuadratureNodes) -> Mask:
        inside = covered[nodes.origins]
        if not inside.all():
            inside[~inside] = part(nodes.points[~inside])
        return inside

    def combine_labels(nodes: QuadratureNodes) -> np.ndarray:
        return is_inside(nodes) + (2 * labels(nodes) if labels else 0)

    def masked_integrand(nodes: QuadratureNodes) -> Array:
        return np.where(is_inside(nodes), integrand(nodes), 0)

    total = integrate(mesh, mesh.facets[touched], masked_integrand, budget, combine_labels)
    return replace(total, error=total.error + _ENDPOINT_RTOL * total.absolute_integral)


@lru_cache(maxsize=32)
def _cut_boundary_part(mesh: IntegrationMesh, part: Region, patches: Patches | None) -> tuple[SubSimplices, float]:
    """Return the triangles that make up `part` of a solid's boundary, and the uncertain fraction of their area."""
    is_uncut = patches.is_uncut if patches else np.zeros(len(mesh.facets), bool)
    is_centroid_inside = part(mesh.facet_centroids.probes)

    def is_inside(nodes: QuadratureNodes) -> Mask:
        return np.where(is_uncut[nodes.origins], is_centroid_inside[nodes.origins], part(nodes.points))

    def combine_labels(nodes: QuadratureNodes) -> np.ndarray:
        return is_inside(nodes) * (1 + patches.labels(nodes) if patches else 1)

    # An edge may cross a facet between its sample points, so the neighbouring facets are included too.
    touched = select_facets(mesh, part)[0] | is_centroid_inside
    near = np.flatnonzero(np.isin(mesh.facet_vertices, mesh.facet_vertices[touched]).any(axis=1))
    if not len(near):
        return mesh.facets[near], 0.0
    pieces, uncertain_area = cut_along_edges(mesh, mesh.facets[near], combine_labels)
    pieces = pieces[is_inside(mesh.make_nodes(pieces, np.full((1, 3), 1 / 3)))]
    area = compute_areas(mesh, pieces).sum()
    is_cut = (pieces.corners % 1).any()
    return pieces, uncertain_area / (area or 1.0) + (_PATCH_EDGE_RTOL if is_cut else 0.0)


@lru_cache(maxsize=32)
def select_facets(mesh: IntegrationMesh, part: Region) -> tuple[Mask, Mask]:
    """Return masks of the boundary facets that `part` touches, and of those that it covers entirely."""
    samples = mesh.facet_samples
    inside = part(samples.reshape(-1, samples.shape[2])).reshape(len(samples), -1)
    return np.asarray(inside.any(axis=1)), np.asarray(inside.all(axis=1))


class _PieceSums(NamedTuple):
    """The quadrature results of each piece."""

    integrals: Array
    differences: Array
    """Between the two rules."""
    absolute_integrals: Array
    measures: Array
    diameters: Array
    has_jump: Mask

    @property
    def errors(self) -> Array:
        typical_value = self.absolute_integrals.sum() / (self.measures[self.absolute_integrals > 0].sum() or 1.0)
        return _SAFETY_FACTOR * self.differences + self.has_jump * _UNSAMPLED_FRACTION * self.measures * typical_value


def _apply_rules(
    mesh: IntegrationMesh, pieces: SubSimplices, integrand: Integrand, labels: LabelFunction | None
) -> _PieceSums:
    (fine, weights), (coarse, coarse_weights) = make_rule_pair(pieces.dimension)
    nodes = mesh.make_nodes(pieces, np.vstack([fine, coarse]))
    measure_factors = nodes.measure_factors.reshape(len(pieces), -1)
    all_values = integrand(nodes).reshape(measure_factors.shape) * measure_factors
    values, coarse_values = np.split(all_values, [len(fine)], axis=1)
    has_jump = np.zeros(len(pieces), bool)
    if labels:
        at_corners = labels(mesh.make_corner_nodes(pieces, mesh.domain.probe_offset / 100)).reshape(len(pieces), -1)
        has_jump = np.asarray((at_corners != at_corners[:, :1]).any(axis=1))
    return _PieceSums(
        integrals=values @ weights,
        differences=np.abs(values @ weights - coarse_values @ coarse_weights),
        absolute_integrals=np.abs(values) @ weights,
        measures=measure_factors[:, : len(fine)] @ weights,
        diameters=mesh.compute_diameters(pieces),
        has_jump=has_jump,
    )


def _refine_pieces(pieces: SubSimplices, is_long: Mask) -> SubSimplices:
    """Subdivide `pieces`.

    A segment that has been cut before, and still ends at a mesh vertex, probably has a singularity there. Children
    that double in length away from the vertex are then as accurate as equal ones, and half as many. That holds only
    if the segment `is_long`: very close to a corner the singular functions are cut off, and the integrand jumps.
    """
    if pieces.dimension != 1:
        return pieces.subdivide()
    is_vertex = (pieces.corners % 1 == 0).all(axis=2)
    is_graded = is_long & (is_vertex.sum(axis=1) == 1)
    breaks = np.where(is_vertex[is_graded, :1], _GRADED_BREAKS, 1 - _GRADED_BREAKS[::-1])
    graded = pieces[is_graded].subdivide(_make_segments(breaks))
    return graded.concatenate(pieces[~is_graded].subdivide(_make_segments(_UNIFORM_BREAKS)))


def _make_segments(breaks: Array) -> Array:
    """Return the segments (..., K, 2, 2) between K + 1 `breaks`, for `SubSimplices.subdivide`."""
    endpoints = lagrange.to_barycentric(breaks[..., None])
    return np.stack([endpoints[..., :-1, :], endpoints[..., 1:, :]], axis=-2)
