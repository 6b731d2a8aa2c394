"""Detect infinite quantities, for which every approximation gives a finite number.

Where the prescribed values of u jump, the gradient grows as 1/r with the distance r, and the flux on either side is
infinite. At a corner with the exponent λ < 1 it grows as r^(λ − 1): the flux is finite, but not the gradient. The same
holds at a cusp in the prescribed values, and possibly at a material junction. An exact solution's growth is measured.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from core._util.arrays import Array
from core.diagnostics.problem.reference_values import ReferenceValues
from core.geometry import Boundary, Domain, format_point
from core.language.readers.regions import Region
from core.pde.equation import Pde
from core.pde.features.corners import MIN_RELATIVE_JUMP, find_adjacent_sides
from core.pde.features.nonsmooth_points import APPROACH_DISTANCES, POWER_TOLERANCE, fit_growth_power
from core.pde.features.singularities import Singularity, find_singular_points, find_singularities
from core.pde.fields import get_ray_directions
from core.results.integration_mesh import build_integration_mesh
from core.results.parsing import Quantity
from core.results.subjects import ExactSubject, Subject

_MAX_EDGE_POINT_COUNT = 200  # points tested along a solid's jumps: enough for a cube's face
_EXPONENT_TOLERANCE = 1e-4  # in a measured power of r, which smooth factors change by about 1e-6
_LARGE_GRADIENT = 1e30  # a gradient at which its highest power dominates a density
MAY_BE_UNBOUNDED = "the gradient may be unbounded at"


class DivergentValue(NamedTuple):
    """`value` is ±∞, or NaN if there is none, or None if the quantity may be finite but cannot be checked."""

    value: float | None
    note: str


def find_divergence(quantity: Quantity, subject: Subject, reference: ReferenceValues | None) -> DivergentValue | None:
    """Return how `quantity` diverges, or None if no singularity affects it."""
    if quantity.kind == "flux":
        assert quantity.part is not None
        return _find_flux_divergence(subject.pde, quantity.part)
    if not quantity.density.has_gradient:
        return None
    pde = subject.pde
    candidates = []
    if pde.exact is not None:
        poles = [(pole.point, pole.codimension) for pole in find_singularities(pde, "pole")]
        corners = [(point, 2) for point in (reference.singular_corners if reference else ())]
        for point, codimension in [*poles, *corners]:  # a callable has no formula in which to find poles
            if signs := _find_exact_divergence_signs(quantity, pde, point, codimension):
                candidates.append((True, signs, format_point(point, pde.domain)))
    else:
        for singularity in _list_gradient_singularities(pde, reference):
            if signs := _find_divergence_signs(quantity, subject, singularity.point, singularity.exponent):
                # The gradient's direction is unknown, so an extremum is certainly infinite only if all signs agree.
                is_certain = singularity.is_certain and (len(signs) == 1 or quantity.kind not in ("max", "min"))
                candidates.append((is_certain, signs, format_point(singularity.point, pde.domain)))
    if not candidates:
        return None
    if certain := [entry for entry in candidates if entry[0]]:
        signs = set().union(*(entry[1] for entry in certain))
        return DivergentValue(_to_signed_infinity(signs), f"the gradient is unbounded at {certain[0][2]}")
    return DivergentValue(None, f"{MAY_BE_UNBOUNDED} {candidates[0][2]}")


def _to_signed_infinity(signs: set[float]) -> float:
    return float(np.inf * next(iter(signs))) if len(signs) == 1 else np.nan


def _find_flux_divergence(pde: Pde, part: Region) -> DivergentValue | None:
    points, excess = _sample_jumps(pde)
    if not len(points) or not (inside := part(points)).any():
        return None
    location = np.round(points[inside][0] / pde.domain.probe_offset, -2) * pde.domain.probe_offset
    location_text = format_point([float(f"{coordinate:.3g}") for coordinate in location])
    signs = set((-np.sign(excess[inside])).tolist())  # the flux is inward on the side with the higher value
    prefix = "infinite both inwards and outwards: " if len(signs) > 1 else ""
    return DivergentValue(_to_signed_infinity(signs), f"{prefix}the boundary values jump near {location_text}")


@lru_cache(maxsize=8)
def _sample_jumps(pde: Pde) -> tuple[Array, Array]:
    """Return boundary points (K, d) on either side of each jump, and their value minus that of the other side."""
    if pde.domain.dimension == 3:
        return _sample_jumps_3d(pde)
    if not len(jumps := find_singular_points(pde, "jump")):
        return jumps, np.empty(0)
    sides = find_adjacent_sides(pde.domain, jumps)[0]
    pairs = pde.conditions(sides)[1].reshape(-1, 2)
    return sides.points, (pairs - pairs[:, ::-1]).ravel()


def _sample_jumps_3d(pde: Pde) -> tuple[Array, Array]:
    """Compare the two boundary facets at each edge of the integration mesh, close to the edge's midpoint."""
    mesh = build_integration_mesh(pde)
    edge_midpoints = (1 - np.eye(3)) / 2
    nodes = mesh.make_nodes(mesh.facets, (1 - 1e-6) * edge_midpoints + 1e-6 / 3)
    assert nodes.normals is not None
    rows, data = pde.conditions(Boundary(nodes.points, nodes.normals, mesh.facet_centroids.probes[nodes.origins]))
    points, data = nodes.points[~rows.has_first_derivative], data[~rows.has_first_derivative]
    if len(points) < 2:
        return points[:0], data[:0]
    distances, nearest = KDTree(points).query(points, k=2)
    excess = data - data[nearest[:, 1]]
    rounding = 1e-12 * max(part.data.scale for part in pde.conditions.parts)
    jumps = (distances[:, 1] < pde.domain.probe_offset) & (np.abs(excess) > MIN_RELATIVE_JUMP * np.ptp(data) + rounding)
    return points[jumps], excess[jumps]


def _list_gradient_singularities(pde: Pde, reference: ReferenceValues | None) -> list[Singularity]:
    """List where the gradient may be unbounded, with no exact solution. A corner is certain if `reference` has it."""
    if pde.domain.dimension == 3:
        return [Singularity(point, "jump", 0.0, True) for point in _sample_jumps(pde)[0][:_MAX_EDGE_POINT_COUNT]]
    confirmed_corners = reference.singular_corners.tolist() if reference else []
    return [
        singularity._replace(is_certain=singularity.point.tolist() in confirmed_corners)
        if singularity.kind == "corner"
        else singularity
        for singularity in find_singularities(pde, "corner", "jump", "cusp", "junction", below=1 - 1e-6)
    ]


def _find_exact_divergence_signs(quantity: Quantity, pde: Pde, point: Array, codimension: int) -> set[float]:
    """Return the signs with which `quantity` is infinite at the pole `point`, from its density's measured growth."""
    domain, part = pde.domain, quantity.part
    assert pde.exact is not None
    if quantity.kind == "at":
        return _find_point_value_signs(quantity, domain, point)
    directions = get_ray_directions(domain.dimension)
    directions = directions[domain.contains(point + domain.probe_offset * directions)]
    paths = point + domain.probe_offset * APPROACH_DISTANCES[:, None, None] * directions
    points, normals = paths.reshape(-1, domain.dimension), None
    is_valid = np.ones(paths.shape[1], bool)
    if part is not None:
        projections = domain.project(points)
        boundary = domain.find_faces(projections)
        normals = boundary.normals[KDTree(boundary.points).query(projections)[1]]
        is_near = np.linalg.norm(projections - point, axis=1) <= 2 * APPROACH_DISTANCES.max() * domain.probe_offset
        is_valid = (is_near & part(projections)).reshape(len(APPROACH_DISTANCES), -1).all(axis=0)
        with np.errstate(all="ignore"):  # a boundary on which the gradient is undefined is approached from inside
            has_gradient = np.isfinite(pde.exact.evaluate_gradient(projections)).all(axis=1, keepdims=True)
        points = np.where(has_gradient, projections, points)
    values = quantity.density(points, *ExactSubject(pde).evaluate(points, with_gradient=True), normals)
    values = values.reshape(len(APPROACH_DISTANCES), -1)[:, is_valid]
    is_extremum = quantity.kind in ("max", "min")
    min_growth = 0 if is_extremum else max(codimension - 1, 1) if part else codimension
    signs = set(np.sign(values[-1] - values[-2])[fit_growth_power(values) > min_growth - POWER_TOLERANCE].tolist())
    return signs & {1.0 if quantity.kind == "max" else -1.0} if is_extremum else signs


def _find_point_value_signs(quantity: Quantity, domain: Domain, point: Array) -> set[float]:
    """Return both signs if `quantity` is evaluated at the singular `point`, where a derivative is undefined."""
    return {-1.0, 1.0} if np.linalg.norm(point - quantity.point) <= domain.probe_offset else set()


def _find_divergence_signs(quantity: Quantity, subject: Subject, point: Array, exponent: float) -> set[float]:
    """Return the signs with which `quantity` is infinite, if the gradient grows as r^(exponent − 1) at `point`."""
    domain = subject.pde.domain
    if quantity.kind == "at":
        return _find_point_value_signs(quantity, domain, point)
    if quantity.part is not None:
        if not domain.is_on_boundary(point[None])[0]:
            return set()
        adjacent_points = find_adjacent_sides(domain, point[None])[0].points if domain.dimension == 2 else point[None]
        if not quantity.part(adjacent_points).any():
            return set()
    rays = get_ray_directions(domain.dimension)
    approaches, directions = rays.repeat(len(rays), axis=0), np.tile(rays, (len(rays), 1))
    values = subject.evaluate(point[None], with_gradient=False)[0].repeat(len(approaches))
    far, near = (
        quantity.density(point + distance * approaches, values, magnitude * directions, directions)
        for distance, magnitude in (
            (domain.probe_offset, _LARGE_GRADIENT),
            (0.1 * domain.probe_offset, _LARGE_GRADIENT * 10 ** (1 - exponent)),
        )
    )
    with np.errstate(all="ignore"):
        growth = np.where(np.isinf(near), np.inf, np.log10(np.abs(near / far)))
    # The density grows as r^−growth. The boundary's length grows as r, and the domain's area as r².
    is_extremum = quantity.kind in ("max", "min")
    min_growth = _EXPONENT_TOLERANCE if is_extremum else (1 if quantity.part else 2) - _EXPONENT_TOLERANCE
    signs = set(np.sign(near[growth >= min_growth]).tolist())
    return set() if is_extremum and (1 if quantity.kind == "max" else -1) not in signs else signs
