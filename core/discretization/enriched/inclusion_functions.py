"""The singular functions of each material in 3-D: the fields of holes, of inclusions and of rods.

For the surrounding region an inclusion is a hole: the continuation of the solution into it is singular.
Multipoles about the center represent that for a sphere or a round rod. Other shapes also need point sources beneath
their surface, as in the method of fundamental solutions (Fairweather and Karageorghis, Adv. Comput. Math. 9, 1998).

The inclusions share at most `MAX_CORNER_FUNCTION_COUNT` such sources. The hole of a shell gets 27 point sources 1/r.
"""

from collections.abc import Iterator

import numpy as np

from core._util.arrays import Array, Mask
from core.discretization.enriched.corner_functions import (
    build_corner_enrichment,
    build_point_multipoles,
    list_multipole_terms,
)
from core.discretization.enriched.singular_functions import ComplexPowers, PointSources
from core.discretization.scheme import MAX_CORNER_FUNCTION_COUNT
from core.discretization.space import Enrichment, Family
from core.geometry.quadrature import Rule, concatenate_rules, make_sphere_points
from core.pde.equation import Pde
from core.pde.features.corners import compute_whitening_matrix
from core.pde.features.materials import MIN_SURFACE_LINE_COUNT, Materials, SurfaceInterface

_DIRECTIONS = make_sphere_points(3, 0.3)
_FLATNESS_THRESHOLD = 0.01  # a surface is straight along a direction in which its normal has a lower mean square
_SOURCE_LINE_COUNT = MIN_SURFACE_LINE_COUNT // 2  # so that each source has four points of the interface or more
_SOURCE_DEPTH = 0.7  # fraction of the distance from the surface to the inclusion's medial axis
_MIN_SOURCE_DEPTH = 0.5  # in spacings of the sources; a shallower one would peak between the interface's points
_AXIS_OFFSETS = np.linspace(-2, 2, 201)  # in longest sides, which exceeds the domain's diagonal in both directions


def build_inclusion_enrichment(pde: Pde, materials: Materials) -> Enrichment:
    """Assign a hole's functions to each adjacent region, and an inclusion's to the surrounding region."""
    base_enrichment, domain = build_corner_enrichment(pde), pde.domain
    region_families: list[tuple[Family, int]] = []
    for family in base_enrichment.families:
        center = family.to_arrays()["origins"].mean(axis=0)
        boundary_points = domain.project(center - domain.compute_signed_distance(center[None]) * _DIRECTIONS)
        region_families += [(family, int(region)) for region in np.unique(materials.locate_regions(boundary_points))]
    for surface in materials.surfaces:
        for rule in materials.make_surface_rules(surface, np.inf):
            region_families += _build_surface_multipoles(pde, materials, surface, rule)
    region_families += _distribute_sources(pde, materials)
    region_families.sort(key=lambda pair: pair[0].name)  # an export groups the functions by kind
    regions = tuple(region for _, region in region_families)
    return base_enrichment._replace(families=tuple(family for family, _ in region_families), regions=regions)


def _build_surface_multipoles(
    pde: Pde, materials: Materials, surface: SurfaceInterface, patch: Rule
) -> Iterator[tuple[Family, int]]:
    """Yield multipoles about the center or axis of curvature of the surface `patch`. A flat patch yields none."""
    domain = pde.domain
    points, areas = patch
    if not len(points):
        return
    normals, weights = surface.compute_normals(points), areas / areas.sum()
    # The normals of a plane span one dimension, those of a rod two, and those of a sphere three.
    eigenvalues, directions = np.linalg.eigh(normals.T * weights @ normals)
    if eigenvalues[1] < _FLATNESS_THRESHOLD:
        return
    center = _fit_line_intersection(points, normals, weights)
    distances = np.linalg.norm(points - center, axis=1)
    nearest_index, radius = distances.argmin(), distances.min()
    side = int((points[nearest_index] - center) @ normals[nearest_index] > 0)
    region = surface.regions[side]  # on the opposite side of the surface from the center
    region_point = points[nearest_index] + (2 * side - 1) * materials.offset * normals[nearest_index]
    matrix = compute_whitening_matrix(pde.operator(region_point[None]).second[0])
    if matrix is None:
        return

    axis = directions[:, 0]
    axis_points = center + domain.longest_side * _AXIS_OFFSETS[:, None] * axis
    if eigenvalues[0] < _FLATNESS_THRESHOLD and _is_clear_of_region(materials, region, axis_points, radius / 2).all():
        real_axis, imaginary_axis = np.linalg.svd((matrix @ axis)[None])[2][1:]  # at right angles to the mapped axis
        mapping = (real_axis + 1j * imaginary_axis) @ matrix / radius
        yield ComplexPowers(center, mapping, 0.0, list_multipole_terms(pde), domain.tolerance), region
    elif _is_clear_of_region(materials, region, center[None], radius / 2).all():
        yield build_point_multipoles(center, radius, matrix), region


def _distribute_sources(pde: Pde, materials: Materials) -> Iterator[tuple[Family, int]]:
    """Yield, for each region, point sources beneath its interfaces where they are convex towards it."""
    max_source_count = MAX_CORNER_FUNCTION_COUNT // (materials.region_count - 1)
    for region in range(materials.region_count):
        points, areas, outward = _sample_region_interfaces(materials, region)
        depths = _SOURCE_DEPTH * _compute_tangent_radii(points, outward)
        is_usable = (depths > _MIN_SOURCE_DEPTH * np.sqrt(areas)) & (depths < pde.domain.longest_side / 2)
        if not is_usable.any():
            continue
        points, outward, depths = points[is_usable], outward[is_usable], depths[is_usable]
        sources = points + depths[:, None] * outward
        sources = sources[_is_clear_of_region(materials, region, sources, depths / 2)]
        sources = sources[np.random.default_rng(0).permutation(len(sources))[:max_source_count]]
        matrix = compute_whitening_matrix(pde.operator(points - materials.offset * outward).second.mean(axis=0))
        if len(sources) and matrix is not None:
            yield PointSources(sources, matrix / np.median(depths)), region


def _sample_region_interfaces(materials: Materials, region: int) -> tuple[Array, Array, Array]:
    """Return points on all interfaces of `region`, their areas, and the outward normals."""
    parts = []
    for surface in materials.surfaces:
        if region in surface.regions:
            points, areas = concatenate_rules(materials.make_surface_rules(surface, np.inf, _SOURCE_LINE_COUNT))
            parts.append((points, areas, surface.compute_normals(points) * (1 if region == surface.regions[0] else -1)))
    points, areas, outward = map(np.concatenate, zip(*parts, strict=True))
    return points, areas, outward


def _compute_tangent_radii(points: Array, normals: Array) -> Array:
    """Return, for each point, the radius of the largest tangent ball on its normal's side that contains no other.

    The ball that also passes through a point at the offset d has the radius |d|² / (2 d·n).
    """
    radii = np.empty(len(points))
    for k, (point, normal) in enumerate(zip(points, normals, strict=True)):
        offsets = points - point
        heights, squares = offsets @ normal, (offsets**2).sum(axis=1)
        is_above = heights > 1e-3 * np.sqrt(squares)  # and not just by rounding
        radii[k] = (squares[is_above] / (2 * heights[is_above])).min(initial=np.inf)
    return radii


def _is_clear_of_region(materials: Materials, region: int, points: Array, distances: Array | float) -> Mask:
    """Return a mask of the `points` that are at least about `distances` away from `region`."""
    offsets = np.reshape(distances, (-1, 1, 1)) * np.vstack([np.zeros(3), _DIRECTIONS])
    probe_points = (points[:, None] + offsets).reshape(-1, 3)
    is_inside = materials.domain.contains(probe_points) & (materials.locate_regions(probe_points) == region)
    return np.asarray(~is_inside.reshape(len(points), -1).any(axis=1))


def _fit_line_intersection(points: Array, directions: Array, weights: Array) -> Array:
    """Return the point with the least weighted squared distance to the lines: the center, for a sphere's normals."""
    projectors = weights[:, None, None] * (np.eye(3) - directions[:, :, None] * directions[:, None])
    return np.linalg.solve(projectors.sum(axis=0), np.einsum("nij,nj->i", projectors, points))
