"""Selection of the singular functions for a problem's corners and holes.

Notes
-----
Close to a corner only the second-order part of L matters, and a linear map turns that into the Laplacian. Let w be the
complex coordinate after that map, with the corner at 0. The real and imaginary parts of w^λ are harmonic. In a wedge of
angle α with u = 0 on both sides, r^λ sin(λθ) also meets the conditions if λα is a multiple of π. So the solution has
the powers λ = π/α, 2π/α, …, which smooth kernels approximate poorly. `find_corners` finds the λ for any conditions.
Each w^λ becomes two columns, its real and its imaginary part, and least squares finds their coefficients.

If λ is an integer k, then wᵏ is a polynomial, and the singular function that replaces it is the derivative with respect
to λ, which is wᵏ log w. For k = 0 its imaginary part is the angle θ, which carries a jump in the boundary values.

The rest of L leaves a residual on w^λ, which *corrections* of higher degree cancel. Write w̄ for the conjugate. As

    Δ(w^p w̄^q) = 4 p q w^(p−1) w̄^(q−1),

a residual is cancelled by a multiple of itself times w w̄. That gives:

    part of L                  its residual     the correction    which is higher by
    a reaction c u             w^λ              w^(λ+1) w̄         2 degrees
    a drift b·∇u               w^(λ−1)          w^λ w̄             1 degree
    a varying anisotropy       w^(λ−2) w̄        w^(λ−1) w̄²        1 degree

Each correction leaves its own residual. Curved sides and Robin conditions add the powers w^(λ+1), w^(λ+2), ….

A Robin condition with a large Biot number makes u nearly discontinuous at a corner. That corner also gets exterior
poles 1/(w − wⱼ), at distances that double.

With many corners, the functions exceed `MAX_CORNER_FUNCTION_COUNT`. So each term gets a *rank* μ, such that omitting it
would cause an error of about `_RELATIVE_SPACING`^μ, and the terms of lowest rank are retained.

Around a hole, a harmonic function is a smooth one plus a series in log |w| and w⁻ᵏ. These are the hole's *multipoles*.

References
----------
Grisvard, Elliptic Problems in Nonsmooth Domains, Pitman, 1985.
Fix, Gulati and Wakoff, On the use of singular functions with finite element approximations, J. Comput. Phys. 13, 1973.

Examples
--------
The inner corner of an L has α = 3π/2, and so its exponents are the multiples of 2/3. The one at 2 has a logarithm.

>>> import core
>>> from core.pde.checks.wellposed import compile_problem
>>> enrichment = build_corner_enrichment(compile_problem(core.load("l-shape").problem))
>>> (inner,) = [family for family in enrichment.families if not family.origin.any()]
>>> [round(term.p, 3) for term in inner.terms if not term.log]
[0.667, 1.333, 2.667, 3.333]
>>> PowerTerm(2, log="w") in inner.terms
True
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from core._util.arrays import Array
from core.discretization.enriched.singular_functions import ComplexPowers, PointSources, PowerTerm
from core.discretization.scheme import MAX_CORNER_FUNCTION_COUNT
from core.discretization.space import Enrichment, Family
from core.geometry import Domain
from core.geometry.quadrature import make_tensor_grid
from core.pde.equation import Pde
from core.pde.features.corners import Corner, compute_laplacian_map, compute_whitening_matrix, find_corners
from core.pde.fields import get_interior_points

_DEGREE_LIMIT = 4  # terms of this degree or more are left to the kernels, which approximate them to about h⁴
_CORRECTION_DEGREE_LIMIT = 3.01  # corrections go only up to degree 3, as there are many more of them
_MULTIPOLE_ORDER = 4  # beyond w⁻⁴, a hole's field decays within one spacing, or is smooth enough for the kernels
_CUT_DIRECTION_COUNT = 15  # candidate directions for a branch cut, on each side of the outer bisector
_MAX_LAYER_POLE_COUNT = 12  # each halves the distance to the corner, which covers Biot numbers up to about 10⁴
_RELATIVE_SPACING = 0.1  # about h over the domain's size: a missing term of degree μ leaves an error of 0.1^μ

RANK_PER_CORRECTION = 1.5
"""Rank increment per degree of a correction: 1 for the degree, and ½ as its coefficient is likely smaller."""


class _OperatorTraits(NamedTuple):
    """The ways in which L differs from a constant second-order part."""

    has_reaction: bool
    has_drift: bool
    has_varying_anisotropy: bool

    def list_conjugate_powers(self, j: int) -> range:
        """Return the q for which w^(λ+j−q) w̄^q is a correction to w^λ, `j` degrees higher. See the table above."""
        if self.has_varying_anisotropy:
            return range(2 * j + 1)
        if self.has_drift:
            return range(j + 1)
        return range(j // 2 + 1) if self.has_reaction else range(1)


@lru_cache(maxsize=32)
def build_corner_enrichment(pde: Pde) -> Enrichment:
    """Return the singular functions of all holes and corners of `pde`.

    If the corners exceed the column limit, the lowest degrees at the sharpest corners are retained.
    """
    domain, corner_terms = pde.domain, select_corner_terms(pde, find_corners(pde))
    families = [*build_hole_families(pde)]
    poles = [*domain.hole_centers, *domain.cavity_centers]
    for corner, terms in corner_terms.items():
        cut_angle, cut_length = _choose_branch_cut(corner, domain)
        corner_families, corner_poles = build_corner_families(corner, terms, domain, cut_angle, cut_length)
        families += corner_families
        poles += corner_poles
    return Enrichment(tuple(families), tuple(corner_terms), np.reshape(poles, (-1, domain.dimension)))


def select_corner_terms(pde: Pde, corners: Iterable[Corner]) -> dict[Corner, tuple[PowerTerm, ...]]:
    """Map each of `corners` to its terms below the rank cutoff, omitting corners that have none."""
    candidates = {corner: _rank_terms(corner, _classify_operator(pde), pde.domain) for corner in corners}
    cutoff = _compute_rank_cutoff(candidates.values())
    selected = {corner: tuple(term for term in ranks if ranks[term] < cutoff) for corner, ranks in candidates.items()}
    return {corner: terms for corner, terms in selected.items() if terms}


def _compute_rank_cutoff(candidates: Iterable[dict[PowerTerm, float]]) -> float:
    """Return the rank below which there are at most `MAX_CORNER_FUNCTION_COUNT` columns.

    It lies just below an existing rank, so mirror images, whose ranks differ by rounding, are omitted together.
    """
    column_ranks = sorted(rank for ranks in candidates for term, rank in ranks.items() for _ in term.parts)
    if len(column_ranks) <= MAX_CORNER_FUNCTION_COUNT:
        return np.inf
    return column_ranks[MAX_CORNER_FUNCTION_COUNT] - 1e-9


def build_corner_families(
    corner: Corner, terms: tuple[PowerTerm, ...], domain: Domain, cut_angle: float, cut_length: float
) -> tuple[list[Family], list[Array]]:
    """Return the families for `terms` and for any Robin layer at `corner`, and their exterior poles.

    The branch cut leaves at `cut_angle` radians from the corner's outer bisector.
    """
    cut_direction = corner.compute_direction(np.pi + cut_angle)
    # This takes the cut to the negative real axis, and measures lengths in halves of the domain's longest side.
    mapping = corner.mapping * np.exp(-1j * cut_angle) / (domain.longest_side / 2)
    kappa = 1 / (cut_length * float(abs(cut_direction @ mapping)))
    families: list[Family] = [ComplexPowers(corner.point, mapping, kappa, terms, 10 * domain.tolerance)]

    distances = _compute_layer_pole_distances(corner, domain, cut_length)
    poles = [corner.point + distance * cut_direction for distance in distances]
    families += [ComplexPowers(pole, mapping, 0.0, (PowerTerm(-1),), domain.tolerance) for pole in poles]
    if not np.isinf(cut_length):
        poles.append(corner.point + cut_length * cut_direction)
    return families, poles


@lru_cache(maxsize=32)
def _classify_operator(pde: Pde) -> _OperatorTraits:
    """Classify the operator from its coefficients at sample points throughout the domain."""
    rows = pde.operator(get_interior_points(pde.domain))
    is_second_order = rows.leading_magnitude > 0
    anisotropies = rows.second[is_second_order] / rows.leading_magnitude[is_second_order, None, None]
    return _OperatorTraits(
        has_reaction=bool(rows.zeroth.any()),
        has_drift=bool(rows.first.any()),
        has_varying_anisotropy=bool(np.ptp(anisotropies, axis=0).max() > 1e-9),
    )


def _rank_terms(corner: Corner, operator: _OperatorTraits, domain: Domain) -> dict[PowerTerm, float]:
    """Map each term that the solution may contain at `corner`, corrections included, to its rank."""
    tangent_points = corner.point + corner.clearance / 4 * corner.sides
    is_curved = not domain.is_on_boundary(tangent_points).all()
    needs_corrections = is_curved or np.isfinite(corner.robin_length) or any(operator)
    penalty = _compute_flatness_penalty(corner)

    ranks: dict[PowerTerm, float] = {}
    for leading, leading_rank in _list_leading_terms(corner):
        degree_count = max(1, int(np.ceil(_CORRECTION_DEGREE_LIMIT - leading.p))) if needs_corrections else 1
        for j in range(degree_count):  # j = 0 is the leading term itself
            rank = leading_rank + penalty + RANK_PER_CORRECTION * j
            for q in operator.list_conjugate_powers(j):
                p = round(float(leading.p + j - q), 12)  # so that duplicate terms compare equal
                term = PowerTerm(p, q, leading.log)
                if term.p >= 0 or not term.log:
                    ranks[term] = min(ranks.get(term, np.inf), rank)
    return ranks


def _list_leading_terms(corner: Corner) -> list[tuple[PowerTerm, float]]:
    """Return the terms w^λ and wᵏ log w, with their ranks at a sharp corner.

    A term required by the corner's exponents or by a jump has its degree as its rank. The other logarithms are
    rarely needed, so they rank after all of those.
    """
    exponents = corner.compute_exponents(below=_DEGREE_LIMIT)
    is_integer = np.abs(exponents - exponents.round()) < 1e-6
    terms = [(PowerTerm(exponent), exponent) for exponent in exponents[~is_integer]]
    for k in range(1, _DEGREE_LIMIT):
        is_exponent = k in exponents[is_integer].round()
        terms.append((PowerTerm(k, log="w"), k if is_exponent else k + _DEGREE_LIMIT))
    if corner.is_dirichlet:
        terms.append((PowerTerm(0, log="w"), 0 if corner.has_jump else 2 * _DEGREE_LIMIT))
    return terms


def _compute_flatness_penalty(corner: Corner) -> float:
    """Return the rank penalty of a weakly singular vertex, such as one of a polygon with many sides.

    The terms' coefficients are assumed to scale with the strength |α − α₁| / π, where α₁ is the angle at which the
    lowest exponent would be 1. Multiplying the error `_RELATIVE_SPACING`^μ by that strength adds this penalty to μ.
    """
    strength = abs(corner.angle - corner.phase) / np.pi if corner.is_vertex and not corner.has_jump else 1.0
    return float(np.log(np.clip(strength, 1e-9, 1)) / np.log(_RELATIVE_SPACING))


def _compute_layer_pole_distances(corner: Corner, domain: Domain, cut_length: float) -> Array:
    """Return the distances from `corner` of the poles 1/w for a Robin condition with a large Biot number.

    The poles are graded geometrically towards the corner, down to the width of the smoothed jump in u, as in a
    lightning solver (Gopal and Trefethen, PNAS 116, 2019). No distance exceeds `cut_length`.
    """
    max_distance = min(domain.longest_side / 8, cut_length, corner.clearance / 2)
    too_many_corners = len(domain.corners) > MAX_CORNER_FUNCTION_COUNT / (4 * _MAX_LAYER_POLE_COUNT)
    if corner.robin_length > max_distance / 2 or too_many_corners:
        return np.empty(0)
    distances = max_distance * 0.5 ** np.arange(_MAX_LAYER_POLE_COUNT)
    return distances[distances > max(corner.robin_length / 4, 10 * domain.probe_offset)]


def _choose_branch_cut(corner: Corner, domain: Domain) -> tuple[float, float]:
    """Return the branch cut of w^λ as its angle from the outer bisector of `corner`, and its length.

    The cut must stay outside the domain. It is infinite if some direction allows that. Otherwise it ends halfway
    to where it would re-enter the domain, in a direction that leaves its endpoint far from the boundary.
    """
    max_angle = np.pi - corner.angle / 2
    offsets = max_angle * np.arange(1, _CUT_DIRECTION_COUNT + 1) / (_CUT_DIRECTION_COUNT + 0.25)
    angles = np.r_[0, np.column_stack([offsets, -offsets]).ravel()]  # from the bisector outwards, alternating sides
    directions = [corner.compute_direction(np.pi + angle) for angle in angles]
    lengths = []
    for angle, direction in zip(angles, directions, strict=True):
        lengths.append(_compute_free_length(corner, direction, domain) / 2)
        if np.isinf(lengths[-1]):
            return float(angle), np.inf
    endpoints = corner.point + np.array(lengths)[:, None] * directions
    clearances = -domain.compute_signed_distance(endpoints)
    best_index = np.argmax(clearances > 0.8 * clearances.max())  # the first near-optimal direction
    return float(angles[best_index]), lengths[best_index]


def _compute_free_length(corner: Corner, direction: Array, domain: Domain) -> float:
    """Return the distance from `corner` along the outward `direction` at which the ray re-enters the domain."""
    # The outline, in complex coordinates that have the corner at 0 and the direction along the positive real axis.
    rings = [(ring - corner.point) @ [1, 1j] / (direction @ [1, 1j]) for ring in domain.make_outline()]
    start = np.concatenate([ring[:-1] for ring in rings])
    end = np.concatenate([ring[1:] for ring in rings])

    # Intersections of its segments with the real axis, including segments that only touch it.
    tolerance = 100 * domain.tolerance
    crosses = (np.minimum(start.imag, end.imag) <= tolerance) & (np.maximum(start.imag, end.imag) >= -tolerance)
    start, end = start[crosses], end[crosses]
    with np.errstate(all="ignore"):
        fraction = np.clip(np.nan_to_num(start.imag / (start.imag - end.imag)), 0, 1)
    distances = start.real + fraction * (end.real - start.real)

    # The nearest crossings are ignored: a curve's outline is made of chords, which pass close behind the corner itself.
    min_distance = max(tolerance, min(1e-3 * domain.longest_side, corner.clearance / 100))
    return float(distances[distances > min_distance].min(initial=np.inf))


def list_multipole_terms(pde: Pde) -> tuple[PowerTerm, ...]:
    """Return the terms log |w| and w⁻ᵏ of a hole, with corrections if L is more than a constant second-order part."""
    terms = (PowerTerm(0, log="|w|"), *(PowerTerm(-k) for k in range(1, _MULTIPOLE_ORDER + 1)))
    corrections = (PowerTerm(1, log="|w|"), PowerTerm(1, 1, "|w|"), PowerTerm(-1, 1), PowerTerm(-2, 1))
    return terms + corrections if any(_classify_operator(pde)) else terms


def build_point_multipoles(center: Array, radius: float, whitening_matrix: Array) -> PointSources:
    """Return 27 closely spaced 3-D sources whose differences are the multipoles of a hole of this `radius`."""
    offsets = radius / 50 * make_tensor_grid([np.array([0.0, -1, 1])] * 3)
    return PointSources(center + offsets, whitening_matrix / radius)


def build_hole_families(pde: Pde) -> Iterator[Family]:
    """Yield multipoles about the center of each hole and each cavity; in 3-D, point sources."""
    domain, d = pde.domain, pde.domain.dimension
    for center in (*domain.hole_centers, *domain.cavity_centers):
        radius = float(np.abs(domain.compute_signed_distance(center[None]))[0])
        boundary_points = domain.project(center + radius * np.vstack([np.eye(d), -np.eye(d)]))
        second = pde.operator(boundary_points).second.mean(axis=0)
        if d == 3 and (matrix := compute_whitening_matrix(second)) is not None:
            yield build_point_multipoles(center, radius, matrix)
        elif d == 2 and (mapping := compute_laplacian_map(second)) is not None:
            yield ComplexPowers(center, mapping / radius, 0.0, list_multipole_terms(pde), domain.tolerance)
