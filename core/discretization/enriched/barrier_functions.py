"""The singular functions of a domain that is cut into pieces at its thin barriers.

Notes
-----
In the far field, the tip of a barrier is a 360° corner, where the solution behaves as r^½. At the scale of the
barrier's width it has its own corners. Each piece adjacent to the tip gets the functions of both scales and, for the
intermediate ones, poles graded geometrically towards the tip, as in a lightning solver (Gopal and Trefethen, PNAS 116,
2019). The poles handle any tip shape and any boundary conditions.

The barrier itself is too thin to contain poles or branch cuts. A piece's functions are supported only on that piece,
so their singularities are placed in the piece on the other side.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from core._util.arrays import Indices
from core.discretization.enriched.corner_functions import (
    build_corner_families,
    build_hole_families,
    select_corner_terms,
)
from core.discretization.enriched.singular_functions import ComplexPowers, PowerTerm
from core.discretization.space import Enrichment, Family
from core.geometry.barriers import Tip
from core.geometry.quadrature import to_unit_vectors
from core.pde.equation import Pde
from core.pde.features.corners import Corner, find_corners
from core.pde.features.cuts import CutMaterials

_MIN_POLE_DISTANCE = 0.3  # relative to the tip's scale
_MAX_POLE_DISTANCE = 0.15  # relative to √(bounding box area), i.e. three spacings; kernels resolve larger scales
_POLE_RATIO = 2.0  # of the distances of two consecutive poles
_POLE_TERMS = (PowerTerm(-1), PowerTerm(-2))
_MIN_HOLE_RADIUS = 1e-3  # relative to the domain's size; a smaller hole, no wider than a barrier, gets no multipoles
_RAY_COUNT = 48  # candidate directions for the ray that exits a piece
_MIN_CLEARANCE = 0.25  # distance of a ray point from the piece, relative to its distance from the ray's origin
_DIRECTIONS = to_unit_vectors(2 * np.pi * (np.arange(72) + 0.5) / 72)


def build_barrier_enrichment(pde: Pde, materials: CutMaterials) -> Enrichment:
    """Return the singular functions of the corners, holes and barrier tips, each with its region."""
    domain, corners = pde.domain, _with_clearances(find_corners(pde), materials)
    region_families: list[tuple[Family, int]] = []
    poles = [np.empty((0, 2))]

    for family in build_hole_families(pde):
        assert isinstance(family, ComplexPowers)
        radius = abs(domain.compute_signed_distance(family.origin[None])[0])
        if radius > min(_MIN_HOLE_RADIUS * domain.longest_side, max(tip.width for tip in materials.tips)):
            poles.append(family.origin[None])
            boundary_points = domain.project(family.origin + 2 * radius * _DIRECTIONS)
            adjacent_regions = np.unique(materials.locate_regions(boundary_points))
            region_families += [(family, int(region)) for region in adjacent_regions]

    wedge_tips = {wedge: tip for tip in materials.tips if (wedge := _make_far_field_corner(tip, corners))}
    corner_terms = select_corner_terms(pde, [*corners, *(wedge for wedge, tip in wedge_tips.items() if tip.width)])
    enriched_corners = tuple(corner for corner in corners if corner in corner_terms)
    junctions = KDTree(materials.singular_junctions)
    for corner in enriched_corners:
        if junctions.query(corner.point)[0] <= domain.probe_offset / 4:  # a junction has functions of its own
            continue
        terms = corner_terms[corner]
        probe_distance = min(4 * domain.probe_offset, corner.clearance / 8)
        for region in _find_wedge_regions(corner, probe_distance, materials):
            cut_angle, free_length = _find_exit_ray(corner, materials, region, probe_distance)
            families, corner_poles = build_corner_families(corner, terms, domain, cut_angle, free_length / 2)
            region_families += [(family, int(region)) for family in families]
            poles.append(np.reshape(corner_poles, (-1, 2)))

    for wedge, tip in wedge_tips.items():
        for region in _find_wedge_regions(wedge, 2 * tip.scale, materials):
            families = list(_build_tip_families(tip, wedge, corner_terms.get(wedge, ()), materials, region))
            region_families += [(family, int(region)) for family in families]
    regions = tuple(region for _, region in region_families)
    return Enrichment(tuple(family for family, _ in region_families), enriched_corners, np.vstack(poles), regions)


def _with_clearances(corners: tuple[Corner, ...], materials: CutMaterials) -> tuple[Corner, ...]:
    """Return `corners` with each clearance measured to the nearest corner that no barrier occludes."""
    domain, points = materials.domain, np.array([corner.point for corner in corners])
    buffered_region = domain.region.buffer(domain.probe_offset / 4)
    shapely.prepare(buffered_region)
    updated_corners = []
    for corner in corners:
        other_points = points[(points != corner.point).any(axis=1)]
        lines = shapely.linestrings(np.stack(np.broadcast_arrays(corner.point, other_points), axis=1))
        distances = shapely.length(lines[shapely.covers(buffered_region, lines)])
        updated_corners.append(replace(corner, clearance=float(distances.min(initial=domain.longest_side))))
    return tuple(updated_corners)


def _make_far_field_corner(tip: Tip, corners: tuple[Corner, ...]) -> Corner | None:
    """Return `tip` as a 360° corner, or None if the operator is degenerate there."""
    tip_corners = [corner for corner in corners if (corner.point == tip.vertices).all(axis=1).any()]
    if not tip_corners:
        return None
    # A change between Dirichlet and flux conditions adds π/2 to the phase, and two such changes cancel.
    phase = sum(corner.phase for corner in tip_corners) % np.pi
    mapped_direction = tip.direction @ tip_corners[0].mapping
    return replace(
        tip_corners[0],
        point=tip.point,
        sides=np.array([-tip.direction] * 2),
        clearance=0.0,
        mapping=tip_corners[0].mapping * abs(mapped_direction) / mapped_direction,
        angle=2 * np.pi,
        phase=phase if 1e-6 < phase < np.pi - 1e-6 else np.pi,
    )


def _find_wedge_regions(corner: Corner, distance: float, materials: CutMaterials) -> Indices:
    """Return the regions that intersect the wedge of `corner` at radius `distance`."""
    arguments = corner.angle * np.linspace(-0.47, 0.47, 24)
    points = corner.point + distance * np.array([corner.compute_direction(argument) for argument in arguments])
    return np.unique(materials.locate_regions(points))


def _find_exit_ray(corner: Corner, materials: CutMaterials, region: int, min_distance: float) -> tuple[float, float]:
    """Find the ray from `corner` that stays clear of the piece of `region` longest, starting at `min_distance`.

    Return its angle from the corner's outer bisector and its unobstructed length, which may be infinite.
    Clearance is measured in the plane where the operator is the Laplacian.
    """
    real_mapping = np.array([corner.mapping.real, corner.mapping.imag]).T
    piece = materials.pieces[materials.piece_indices[region]]
    piece = shapely.transform(piece, lambda points: (points - corner.point) @ real_mapping)

    angles = 2 * np.pi * np.fft.fftfreq(_RAY_COUNT)
    rays = np.array([corner.compute_direction(np.pi + cut_angle) for cut_angle in angles]) @ real_mapping
    max_distance = 3 * materials.domain.longest_side
    distances = min_distance * 1.25 ** np.arange(np.log(max_distance / min_distance) / np.log(1.25))
    points = rays[:, None] * distances[:, None]
    clearances = shapely.distance(piece, shapely.points(points)) / np.linalg.norm(points, axis=2)

    is_clear = np.logical_and.accumulate(clearances > _MIN_CLEARANCE * min(1, clearances[:, 0].max()), axis=1)
    best_index = np.round(is_clear.sum(axis=1) + (clearances * is_clear).mean(axis=1), 6).argmax()
    return float(angles[best_index]), float(distances[~is_clear[best_index]].min(initial=np.inf))


def _build_tip_families(
    tip: Tip, wedge: Corner, terms: tuple[PowerTerm, ...], materials: CutMaterials, region: int
) -> Iterator[Family]:
    """Yield the poles of `region` at `tip`, and the far-field `terms`, whose origin is the nearest pole."""
    domain, min_distance = materials.domain, _MIN_POLE_DISTANCE * tip.scale
    cut_angle, free_length = _find_exit_ray(wedge, materials, region, min_distance)
    outward = wedge.compute_direction(np.pi + cut_angle)
    max_distance = min(_MAX_POLE_DISTANCE * np.sqrt(domain.side_lengths.prod()), free_length / 2)
    for distance in min_distance * _POLE_RATIO ** np.arange(np.log(max_distance / min_distance) / np.log(_POLE_RATIO)):
        yield ComplexPowers(tip.point + distance * outward, wedge.mapping / distance, 0.0, _POLE_TERMS, 0.0)
    if terms:
        shifted = replace(wedge, point=tip.point + min_distance * outward)
        yield from build_corner_families(shifted, terms, domain, cut_angle, free_length / 2)[0]
