"""The corners of a 2-D problem: its vertices, and the points where a boundary condition changes or is not smooth.

Near a corner the solution contains powers r^λ that smooth functions approximate poorly (Grisvard, Elliptic Problems in
Nonsmooth Domains, 1985). This module finds the corners and their exponents λ.

Close to the corner only the highest derivatives matter, with their coefficients frozen. A linear map to the complex
plane, x ↦ ζ, then makes the operator the Laplacian, and the domain a wedge of some angle α. The functions Re(C ζ^λ) are
harmonic. Each side's homogeneous condition states that the derivative in some direction vanishes. Let β be the
*inclination* of that direction to the side: β = π/2 for a Neumann condition, and β = 0 or π for a Dirichlet condition,
since u along a side determines its tangential derivative. On the side arg ζ = θ, the condition reads

    cos(arg C + λθ + β) = 0.

The two sides' θ differ by α, so one C satisfies both if λα = β₀ − β₁ + kπ for an integer k. Two Dirichlet sides give λ
= π/α, 2π/α, …, and a Dirichlet side next to a Neumann side gives λ = π/2α, 3π/2α, ….

For example, the re-entrant corner of an L has α = 3π/2, and so the lowest exponent 2/3:

>>> from core.geometry.shapes.polygon import Polygon
>>> from core.pde.problem import Problem
>>> from core.pde.checks.wellposed import compile_problem
>>> shape = Polygon(((0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)))
>>> corners = find_corners(compile_problem(Problem("-Δu = 1", shape)))
>>> sorted(round(corner.exponent, 3) for corner in corners)
[0.667, 2.0, 2.0, 2.0, 2.0, 2.0]
"""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from core._util.arrays import Array, Mask
from core._util.bisection import bisect_predicate
from core.geometry import Boundary, Domain
from core.geometry.polylines import compute_arc_lengths, interpolate_polyline
from core.language.expressions.formula import Formula
from core.language.readers.regions import evaluate_comparison
from core.pde.conditions import TOLERANCE
from core.pde.equation import Pde
from core.pde.fields import get_boundary_sample

_SEARCH_STEP_COUNT = 2000  # along the longest side: a part of the boundary that is shorter than one step may be missed
# Bisections of one such step. The first stage shows whether a change of condition is at a vertex, and the second
# locates it to rounding.
_BISECTION_COUNTS = (10, 32)
MIN_RELATIVE_JUMP = 1e-4
"""Dirichlet values jump where they differ by more than this fraction of their range.

Smooth data differ by about 1e-6 between a corner's two probes.
"""
_MIN_EIGENVALUE_RATIO = 1e-8  # below it the operator counts as degenerate


@dataclass(frozen=True, eq=False)
class Corner:
    """A wedge of the domain, which opens counter-clockwise from `sides[0]` to `sides[1]`, both unit vectors.

    The map ζ = `mapping` · (x − `point`) into the complex plane turns the operator's second-order part, frozen at the
    corner, into the Laplacian, and the wedge into |arg ζ| < `angle` / 2. There the harmonic functions that meet both
    homogeneous conditions have the exponents λ = (`phase` + kπ) / `angle`, for k = 0, 1, ….
    """

    point: Array
    sides: Array
    clearance: float
    """The distance to the nearest other corner."""
    mapping: NDArray[np.complex128]
    angle: float
    phase: float
    is_dirichlet: bool
    """Whether both sides have a Dirichlet condition."""
    robin_length: float
    """The minimum |b/a| of a condition a u + b uₙ = g on its sides, or infinity if neither has both terms.

    Over longer distances than this, such a condition acts like u = g/a.
    """
    has_jump: bool
    """Whether the Dirichlet values on the two sides differ."""
    is_vertex: bool

    @property
    def exponent(self) -> float:
        """The lowest power of r that the solution may contain here; 0 for a jump."""
        return 0.0 if self.has_jump else self.phase / self.angle

    def compute_exponents(self, below: float) -> Array:
        """Return the exponents λ < `below`, in ascending order."""
        return np.arange(self.phase, below * self.angle - 1e-9, np.pi) / self.angle

    def compute_direction(self, argument: float) -> Array:
        """Return the unit vector that `mapping` takes to arg ζ = `argument`."""
        matrix = np.array([self.mapping.real, self.mapping.imag])
        direction = np.linalg.solve(matrix, [np.cos(argument), np.sin(argument)])
        return direction / np.linalg.norm(direction)


@lru_cache(maxsize=32)
def find_corners(pde: Pde) -> tuple[Corner, ...]:
    """Return the corners at the domain's vertices, followed by those where the condition changes.

    There are none outside 2-D. Points at which the operator degenerates are omitted.
    """
    domain = pde.domain
    if domain.dimension != 2:
        return ()
    points = np.vstack([domain.corners, _find_change_points(pde)])
    if not len(points):
        return ()
    clearances = np.minimum(KDTree(points).query(points, k=2)[0][:, 1], domain.longest_side)
    faces, tangents = find_adjacent_sides(domain, points)
    rows, data = pde.conditions(faces)
    is_dirichlet = ~rows.has_first_derivative
    with np.errstate(divide="ignore"):
        robin_lengths = np.where(is_dirichlet, np.inf, np.linalg.norm(rows.first, axis=1) / np.abs(rows.zeroth))
    min_jump = _compute_min_jump(pde)
    corners = []
    for k, second in enumerate(pde.operator(points).second):
        if (to_plane := compute_laplacian_map(second)) is None:
            continue
        pair = slice(2 * k, 2 * k + 2)
        sides = tangents[pair] @ to_plane
        angle = float(np.angle(sides[1] / sides[0]) % (2 * np.pi))
        # These are β₀ and β₁. Between two Neumann sides, λ = 0 is the constant, so the exponents start one π later.
        derivative_directions = rows.first[pair] @ to_plane
        inclinations = np.where(is_dirichlet[pair], [0, np.pi], np.angle(derivative_directions / sides) % np.pi)
        phase = float(inclinations[0] - inclinations[1] + np.pi)
        corner = Corner(
            point=points[k],
            sides=tangents[pair],
            clearance=float(clearances[k]),
            mapping=to_plane * np.exp(-1j * (np.angle(sides[0]) + angle / 2)),
            angle=angle,
            phase=phase if phase > 1e-6 else np.pi,
            is_dirichlet=bool(is_dirichlet[pair].all()),
            robin_length=float(robin_lengths[pair].min()),
            has_jump=bool(is_dirichlet[pair].all() and np.ptp(data[pair]) > min_jump),
            is_vertex=k < len(domain.corners),
        )
        corners.append(corner)
    return tuple(corners)


def find_condition_changes(pde: Pde) -> Array:
    """Return the points (K, d) of the corners that are not vertices. A mesh or quadrature rule must be split there."""
    points = [corner.point for corner in find_corners(pde) if not corner.is_vertex]
    return np.reshape(points, (-1, pde.domain.dimension))


def compute_whitening_matrix(second: Array) -> Array | None:
    """Return the linear map that makes Σ aᵢⱼ ∂ᵢⱼ a multiple of the Laplacian, for a = `second` (d, d).

    It is a^(−1/2), scaled to norm 1, or None if a is degenerate.
    """
    values, vectors = np.linalg.eigh(second)
    magnitudes = np.abs(values)
    if not magnitudes.min() > _MIN_EIGENVALUE_RATIO * magnitudes.max():
        return None
    return np.asarray(vectors * np.sqrt(magnitudes.min() / magnitudes) @ vectors.T)


def compute_laplacian_map(second: Array) -> NDArray[np.complex128] | None:
    """Return the 2-D whitening matrix of `second` as a map to the complex plane, (2,), or None."""
    matrix = compute_whitening_matrix(second)
    return None if matrix is None else matrix[0] + 1j * matrix[1]


def find_adjacent_sides(domain: Domain, points: Array) -> tuple[Boundary, Array]:
    """Return the two sides at each of K boundary `points`: a Boundary of 2 K entries, and unit tangents (2 K, 2).

    With the domain on the left of the boundary, entry 2k lies just after point k, and entry 2k + 1 just before it.
    """
    faces = domain.find_faces(points)
    point_indices = KDTree(points).query(faces.points)[1]
    # A vertex has two entries in `faces`. Any other point has one, which is both its first and its last.
    first = np.searchsorted(point_indices, np.arange(len(points)))
    last = np.cumsum(np.bincount(point_indices)) - 1
    forward_tangents = faces.normals[:, ::-1] * [-1, 1]  # with the domain on the left
    is_forward = ((faces.probes - faces.points) * forward_tangents).sum(axis=1) >= 0
    entries = np.where(is_forward[first, None], np.column_stack([first, last]), np.column_stack([last, first])).ravel()
    tangents = forward_tangents[entries] * np.tile([[1.0], [-1.0]], (len(points), 1))
    probes = domain.project(faces.points[entries] + domain.probe_offset * tangents)
    return Boundary(probes, faces.normals[entries], probes), tangents


def _compute_min_jump(pde: Pde) -> float:
    """Return the smallest difference of Dirichlet values that counts as a jump; infinity if there are none."""
    rows, data = pde.conditions(get_boundary_sample(pde.domain))
    values = data[~rows.has_first_derivative]
    if not len(values):
        return np.inf
    rounding = 1e-14 * np.abs(values).max()
    return float(MIN_RELATIVE_JUMP * np.ptp(values) + rounding)


def _find_change_points(pde: Pde) -> Array:
    """Return the points, other than vertices, where the active part changes or its formula has a step or a kink."""
    if len(pde.conditions.parts) == 1 and not _collect_level_sets(pde):
        return np.empty((0, 2))
    return np.vstack([_find_changes_on_ring(ring, pde) for ring in pde.domain.make_outline()])


def _find_changes_on_ring(ring: Array, pde: Pde) -> Array:
    """Return the changes of condition (K, 2) on one `ring` of the outline, by bisection in arc length."""
    domain, arcs = pde.domain, compute_arc_lengths(ring)

    def interpolate_points(lengths: Array) -> Array:
        return domain.project(interpolate_polyline(ring, arcs, lengths % arcs[-1]))

    def has_label(expected: NDArray[np.int64], lengths: Array) -> Mask:
        return np.asarray(_label_points(pde, interpolate_points(lengths)) == expected)

    count = max(64, round(_SEARCH_STEP_COUNT * arcs[-1] / domain.longest_side))
    sample_arcs = arcs[-1] / count * (np.arange(count + 1) + 2**-0.5)  # irrational, so that none hits a round number
    labels = _label_points(pde, interpolate_points(sample_arcs))
    changes = np.flatnonzero(labels[:-1] != labels[1:])
    low, high = sample_arcs[changes], sample_arcs[changes + 1]
    for bisection_count in _BISECTION_COUNTS:
        if not len(changes):
            break
        low, high = bisect_predicate(partial(has_label, labels[changes]), low, high, bisection_count)
        # A change that turns out to lie at a vertex is dropped, as the vertex is a corner already.
        vertex_distances = KDTree(domain.corners).query(interpolate_points(low))[0]
        is_off_vertex = vertex_distances + (high - low) > 4 * domain.probe_offset
        changes, low, high = changes[is_off_vertex], low[is_off_vertex], high[is_off_vertex]
    return interpolate_points(high) if len(changes) else ring[:0]


def _label_points(pde: Pde, points: Array) -> NDArray[np.int64]:
    """Label the boundary `points` with integers that are equal wherever one smooth formula defines the condition."""
    part_indices = pde.conditions.find_part_indices(points)
    labels = part_indices.astype(np.int64)
    for part_index, level_set in _collect_level_sets(pde):
        above = evaluate_comparison(level_set, ">", TOLERANCE * pde.domain.longest_side, points)
        labels = 2 * labels + (above & (part_indices == part_index))
    return labels


@lru_cache(maxsize=32)
def _collect_level_sets(pde: Pde) -> list[tuple[int, Formula]]:
    """Return pairs (part index, formula) whose zeros are the steps and kinks of the conditions."""
    level_sets = [
        (k, Formula(expression, pde.axes))
        for k, part in enumerate(pde.conditions.parts)
        for field in (part.data, *part.operator.coefficients.values())
        for expression in field.singular_level_sets
        if {symbol.name for symbol in expression.free_symbols} <= set(pde.axes)
    ]
    return level_sets[:50]  # each takes one bit of a label
