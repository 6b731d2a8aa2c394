"""The singular functions of each material: at the domain's corners, around inclusions, and at junctions.

Notes
-----
A *junction* is a point where interfaces meet each other or the boundary, or where one has a kink. The materials fill
sectors around it, and the solution has terms r^λ Θ(θ). Within a sector such a term is harmonic, so there Θ is
A cos(λθ) + B sin(λθ). Across each interface Θ and k Θ′ are continuous, where k is the conductivity. These conditions
are linear in the A and B, and have a nontrivial solution only for certain λ, which `analyze_junction` finds.

Only those exponents are used here. In one sector the term is a combination of the real and the imaginary part of w^λ,
where w is the complex coordinate about the junction. So each region gets both parts as columns of its own, and the
interface rows determine A and B. A region's functions are supported only on it, so their branch cut can cross
another region. A first correction and the logarithms are added as at a corner (see `corner_functions.py`).

References
----------
Kellogg, On the Poisson equation with intersecting interfaces, Applicable Analysis 4, 1974.

Examples
--------
At the center of a checkerboard with the conductivities 1 and k, the lowest exponent is (4/π) arctan(1/√k). For k = 3
that is 2/3.

>>> import core
>>> from core.pde.features.materials import find_materials
>>> from core.pde.checks.wellposed import compile_problem
>>> checkerboard = core.loads('''
... [problem]
... equation = "-div(if(x y > 0, 3, 1) grad(u)) = 1"
... domain = { shape = "box", lower = [-1, -1], upper = [1, 1] }
... ''')
>>> pde = compile_problem(checkerboard.problem)
>>> families = build_material_enrichment(pde, find_materials(pde)).families
>>> center_families = [family for family in families if np.allclose(family.origin, 0, atol=1e-6)]
>>> print(f"{center_families[0].terms[0].p:.4f}")
0.6667
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from core._util.arrays import Array, Mask
from core.discretization.enriched.barrier_functions import build_barrier_enrichment
from core.discretization.enriched.corner_functions import (
    RANK_PER_CORRECTION,
    build_corner_enrichment,
    list_multipole_terms,
)
from core.discretization.enriched.inclusion_functions import build_inclusion_enrichment
from core.discretization.enriched.singular_functions import ComplexPowers, PowerTerm
from core.discretization.scheme import MAX_CORNER_FUNCTION_COUNT
from core.discretization.space import Enrichment, Family
from core.geometry import Domain
from core.geometry.level_sets import trace_zero_set
from core.geometry.quadrature import to_unit_vectors
from core.geometry.shapes.planar import find_interior_point
from core.geometry.shapes.star import CAVITY_DEPTH
from core.pde.equation import Pde
from core.pde.features.corners import compute_laplacian_map
from core.pde.features.cuts import CutMaterials
from core.pde.features.junctions import Junction, find_junctions
from core.pde.features.materials import Interface, Materials

_DIRECTIONS = to_unit_vectors(2 * np.pi * (np.arange(72) + 0.5) / 72)  # unit vectors for probing around a point
_DEGREE_LIMIT = 3.2  # as far as `analyze_junction` searches for exponents
_POLE_TERMS = (PowerTerm(0, log="|w|"), PowerTerm(-1), PowerTerm(-2), PowerTerm(-3))  # at the end of a branch cut
_CURVATURE_SAMPLE_COUNT = 400  # per interface, which is finer than any bend that the tracing grid can resolve
_MAX_BEND_COUNT = 12  # per interface

type RegionFamily = tuple[Family, int]
"""A family of functions, and the region on which it is supported."""


@lru_cache(maxsize=32)
def build_material_enrichment(pde: Pde, materials: Materials) -> Enrichment:
    """Return the singular functions of a problem with several materials, each with its region."""
    base_enrichment = build_corner_enrichment(pde)
    if pde.domain.dimension == 1:
        return base_enrichment
    if pde.domain.dimension == 3:
        return build_inclusion_enrichment(pde, materials)
    if isinstance(materials, CutMaterials):
        base_enrichment = build_barrier_enrichment(pde, materials)
        region_families = list(zip(base_enrichment.families, base_enrichment.regions, strict=True))
    else:
        region_families = list(_assign_to_regions(base_enrichment, materials))
    region_families += _build_interface_multipoles(pde, materials)
    region_families += _build_all_junction_families(pde, materials, base_enrichment)
    families = tuple(family for family, _ in region_families)
    regions = tuple(region for _, region in region_families)
    return base_enrichment._replace(families=families, regions=regions)


def _assign_to_regions(base_enrichment: Enrichment, materials: Materials) -> Iterator[RegionFamily]:
    """Assign the family of each corner or hole to every adjacent region."""
    domain, junction_tree = materials.domain, KDTree(materials.junctions)
    for family in base_enrichment.families:
        assert isinstance(family, ComplexPowers)
        junction_distance, _ = junction_tree.query(family.origin)
        if junction_distance <= 10 * domain.probe_offset:  # a junction has functions of its own
            continue
        boundary_distance = abs(domain.compute_signed_distance(family.origin[None])[0])
        radius = max(2 * boundary_distance, 10 * domain.probe_offset)
        boundary_points = domain.project(family.origin + radius * _DIRECTIONS)
        for region in np.unique(materials.locate_regions(boundary_points)):
            yield family, int(region)


def _build_all_junction_families(pde: Pde, materials: Materials, base_enrichment: Enrichment) -> Iterator[RegionFamily]:
    """Yield the families of all junctions, dividing `MAX_CORNER_FUNCTION_COUNT` equally among them."""
    jump_tree = KDTree(np.reshape([corner.point for corner in base_enrichment.corners if corner.has_jump], (-1, 2)))
    # A term makes about four columns: its real and its imaginary part, in each of two regions.
    max_term_count = MAX_CORNER_FUNCTION_COUNT // (4 * max(len(materials.singular_junctions), 1))
    for junction in find_junctions(pde, materials) if max_term_count else ():
        if junction is not None:
            jump_distance, _ = jump_tree.query(junction.point)
            terms = _list_junction_terms(junction, has_jump=jump_distance <= 10 * pde.domain.probe_offset)
            yield from _build_junction_families(pde, materials, junction, terms[:max_term_count])


def _build_interface_multipoles(pde: Pde, materials: Materials) -> Iterator[RegionFamily]:
    """Yield multipoles inside each inclusion and behind each tight bend of an interface.

    For the region on the other side of the interface, the first is a hole and the second is a cavity.
    """
    domain = pde.domain
    for interface in materials.interfaces:
        line, normals = interface.line, interface.compute_normals(interface.line)
        for center in [*_find_inclusion_centers(interface, materials), *_find_bend_poles(interface, domain)]:
            distances = np.linalg.norm(line - center, axis=1)
            nearest_index, radius = distances.argmin(), distances.min()

            # The normals point from the interface's region 0 into its region 1.
            far_side = int((line[nearest_index] - center) @ normals[nearest_index] > 0)
            region = interface.regions[far_side]
            region_point = line[nearest_index] + (2 * far_side - 1) * materials.offset * normals[nearest_index]

            probe_points = center + radius / 2 * _DIRECTIONS
            if (domain.contains(probe_points) & (materials.locate_regions(probe_points) == region)).any():
                continue  # the pole would lie in the region, or too close to it
            mapping = compute_laplacian_map(pde.operator(region_point[None]).second[0])
            if mapping is not None:
                yield ComplexPowers(center, mapping / radius, 0.0, list_multipole_terms(pde), domain.tolerance), region


def _find_inclusion_centers(interface: Interface, materials: Materials) -> list[Array]:
    """Return the center of the closed curve that `interface` forms, or formed before barriers and cuts split it."""
    if interface.is_closed or not materials.tips:
        return [find_interior_point(interface.line)] if interface.is_closed else []
    curves = [replace(interface, line=line) for line in trace_zero_set(interface.level_set, materials.domain)]
    full_curve = min(curves, key=lambda curve: KDTree(curve.line).query(interface.line)[0].max(), default=interface)
    return [find_interior_point(full_curve.line)] if full_curve.is_closed else []


def _find_bend_poles(interface: Interface, domain: Domain) -> Array:
    """Return a point between each curvature peak and its center of curvature. A circle has none."""
    arcs = interface.arc_lengths[-1] * (np.arange(_CURVATURE_SAMPLE_COUNT) + 0.5) / _CURVATURE_SAMPLE_COUNT
    points = interface.interpolate_points(arcs)
    normals = interface.compute_normals(points)

    # Along a curve dn = κ dx, which is taken here by central differences.
    point_differences = np.roll(points, -1, axis=0) - np.roll(points, 1, axis=0)
    normal_differences = np.roll(normals, -1, axis=0) - np.roll(normals, 1, axis=0)
    curvature = (point_differences * normal_differences).sum(axis=1) / (point_differences**2).sum(axis=1)
    magnitude = np.abs(curvature)
    if not interface.is_closed:  # the endpoints are not adjacent, so the periodic differences there are invalid
        magnitude[[0, -1]] = np.inf

    is_peak = (magnitude > np.roll(magnitude, 1)) & (magnitude >= np.roll(magnitude, -1)) & np.isfinite(magnitude)
    is_tight = magnitude > 4 / domain.longest_side
    is_prominent = magnitude > 1.2 * magnitude.min()
    is_bend = is_peak & is_tight & is_prominent
    poles = points[is_bend] - CAVITY_DEPTH * normals[is_bend] / curvature[is_bend, None]
    return poles[:_MAX_BEND_COUNT]


def _list_junction_terms(junction: Junction, has_jump: bool) -> tuple[PowerTerm, ...]:
    """Return each w^λ, its first correction w^(λ+1), and the logarithms wᵏ log w, in order of increasing degree."""
    powers = [
        PowerTerm(exponent + j)
        for exponent in junction.exponents
        for j in (0, 1)
        if exponent + RANK_PER_CORRECTION * j < _DEGREE_LIMIT
    ]
    logs = [PowerTerm(k, log="w") for k in range(0 if has_jump else 1, 4)]
    return tuple(sorted(powers + logs, key=lambda term: term.p))


def _build_junction_families(
    pde: Pde, materials: Materials, junction: Junction, terms: tuple[PowerTerm, ...]
) -> Iterator[RegionFamily]:
    """Yield `terms` for each region at `junction`, with the branch cut in a gap between that region's sectors."""
    domain, point, domain_size = pde.domain, junction.point, pde.domain.longest_side
    angles = np.angle(junction.rays @ [1, 1j])
    for region in set(junction.regions.tolist()) - {-1}:

        def is_in_region(points: Array, region: int = region) -> Mask:
            return domain.contains(points) & (materials.locate_regions(points) == region)

        # A region with two sectors, as on a checkerboard, gets a cut in each gap, which decouples the sectors.
        sector_indices = np.flatnonzero(junction.regions == region)
        gap_starts, gap_ends = (sector_indices + 1) % len(angles), np.roll(sector_indices, -1)
        for start, end in zip(gap_starts, gap_ends, strict=True):
            if start == end:
                continue
            gap_angle = (angles[end] - angles[start]) % (2 * np.pi)
            cut_direction = to_unit_vectors(angles[start] + gap_angle / 2)
            cut_length = _compute_free_length(is_in_region, point, cut_direction, domain_size) / 2

            # This takes the cut to the negative real axis, and measures lengths in halves of the longest side.
            mapping = junction.mapping / (-(cut_direction @ junction.mapping) * domain_size / 2)
            kappa = domain_size / 2 / cut_length
            yield ComplexPowers(point, mapping, kappa, terms, 10 * domain.tolerance), region

            if np.isfinite(cut_length):  # the functions are singular where their cut ends, which these poles can cancel
                cut_endpoint = point + cut_length * cut_direction
                yield ComplexPowers(cut_endpoint, mapping * domain_size / 2 / cut_length, 0.0, _POLE_TERMS, 0.0), region


def _compute_free_length(
    is_in_region: Callable[[Array], Mask], point: Array, direction: Array, domain_size: float
) -> float:
    """Return the distance from `point` along `direction` at which the ray re-enters the region; may be infinite."""
    distances = domain_size * np.r_[np.geomspace(1e-4, 0.01, 30), np.linspace(0.01, 1.5, 600)]
    is_inside = is_in_region(point + distances[:, None] * direction)
    return float(distances[is_inside].min(initial=np.inf))
