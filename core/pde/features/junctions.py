"""The exponents λ of the singular solutions r^λ Θ(θ) at a point where materials meet, in 2-D.

Close to the point, the materials fill sectors, each with a constant conductivity k. Within a sector u is harmonic, so
Θ″ = −λ² Θ, and Θ is a sum of cos λθ and sin λθ. Across an interface, u and the flux are continuous, and so is the
vector v = (Θ, k Θ′/λ). A sector of the angle w multiplies v by the matrix

    [  cos λw      sin λw / k ]
    [ −k sin λw    cos λw     ].

Let T(λ) be the product of these matrices over all sectors.

- Around an interior point, v is periodic, so T has the eigenvalue 1. As det T = 1, that means trace T = 2.
- At a boundary point, v starts as (0, 1) on a Dirichlet side, and as (1, 0) on a Neumann side. On the other side, the
  prescribed component of T v must vanish. So one entry of T is 0.

The exponents are the roots of that equation in λ. See Kellogg, On the Poisson equation with intersecting interfaces,
Applicable Analysis 4, 1974. The usual test is a checkerboard whose contrast makes the lowest exponent 0.1:

>>> quarters, conductivities = np.full(4, np.pi / 2), np.array([161.4476, 1, 161.4476, 1])
>>> round(float(_compute_exponents(quarters, conductivities, is_dirichlet=None)[0]), 4)
0.1
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from core._util.arrays import Array, Indices
from core.geometry import Boundary
from core.geometry.quadrature import to_unit_vectors
from core.pde.equation import Pde
from core.pde.features.corners import compute_laplacian_map, find_adjacent_sides
from core.pde.features.materials import Materials

_EXPONENT_GRID = np.linspace(0.011, 3.2, 2000)  # the range of λ that is searched: the kernels resolve smoother terms


@dataclass(frozen=True, eq=False)
class Junction:
    """The sectors around `point`, counter-clockwise, each from one of the unit vectors `rays` to the next.

    `regions` has −1 for the outside of the domain. `mapping` turns the operator into the Laplacian, as at a corner.
    """

    point: Array
    rays: Array
    regions: Indices
    mapping: NDArray[np.complex128]
    exponents: Array
    """The non-integer exponents λ, in ascending order."""

    @property
    def is_on_boundary(self) -> bool:
        return bool(self.regions.min() < 0)


@lru_cache(maxsize=32)
def find_junctions(pde: Pde, materials: Materials) -> tuple[Junction | None, ...]:
    """Analyze each of the `materials.singular_junctions`."""
    return tuple(analyze_junction(pde, materials, point) for point in materials.singular_junctions)


def analyze_junction(pde: Pde, materials: Materials, point: Array) -> Junction | None:
    """Return the sectors and exponents at `point`, one of `materials.junctions`, or None if the operator degenerates.

    One map makes the operator a Laplacian in all sectors only if their materials have the same anisotropy. That of the
    first sector is used, so for other materials the exponents are approximate.
    """
    domain = pde.domain
    rays = _find_interface_rays(materials, point)
    faces: Boundary | None = None
    if abs(domain.level_set(point[None])[0]) <= domain.probe_offset:
        vertices = domain.corners[np.linalg.norm(domain.corners - point, axis=1) <= domain.probe_offset]
        point = vertices[0] if len(vertices) else domain.project(point[None])[0]
        faces, tangents = find_adjacent_sides(domain, point[None])
        rays += list(tangents)

    # On the boundary, the first sector begins at the boundary, and the last one is the outside of the domain.
    angles = _sort_ray_angles(rays, first=rays[-2] if faces else rays[0])
    next_angles = np.r_[angles[1:], angles[0] + 2 * np.pi]
    bisectors = to_unit_vectors((angles + next_angles) / 2)
    probes = (point + 10 * domain.probe_offset * bisectors)[: -1 if faces else None]
    operator = pde.operator(probes)
    if not len(probes) or (mapping := compute_laplacian_map(operator.second[0])) is None:
        return None

    mapped = to_unit_vectors(angles) @ mapping
    widths = np.angle(np.roll(mapped, -1) / mapped) % (2 * np.pi)
    is_dirichlet = None if faces is None else ~pde.conditions(faces)[0].has_first_derivative
    regions = np.r_[materials.locate_regions(probes), np.full(len(angles) - len(probes), -1)]
    exponents = _compute_exponents(widths, operator.leading_magnitude, is_dirichlet)
    return Junction(point, to_unit_vectors(angles), regions, mapping, exponents)


def _find_interface_rays(materials: Materials, point: Array) -> list[Array]:
    """Return the unit tangent away from `point` of each interface that ends there."""
    rays = []
    for interface in materials.interfaces:
        for end, fraction in ((0, 1e-6), (-1, 1 - 1e-6)):  # the end itself may be a kink, which has no normal
            if np.linalg.norm(interface.line[end] - point) <= materials.domain.probe_offset:
                arc_lengths = interface.arc_lengths[-1] * np.array([fraction, abs(fraction - 1e-3)])
                near, farther = interface.interpolate_points(arc_lengths)
                tangent = interface.compute_normals(near[None])[0, ::-1] * [-1, 1]
                rays.append(tangent * np.sign(tangent @ (farther - near)))
    return rays


def _sort_ray_angles(rays: list[Array], first: Array) -> Array:
    """Return the polar angles of the distinct `rays`, ascending from that of `first`."""
    start = np.angle(first @ [1, 1j])
    angles = np.angle(np.array(rays) @ [1, 1j])
    relative_angles = (angles - start + 1e-9) % (2 * np.pi)  # without 1e-9, rounding could turn the first ray to 2π
    return np.unique(np.round(relative_angles, 8)) + start


def _compute_exponents(widths: Array, k: Array, is_dirichlet: NDArray[np.bool_] | None) -> Array:
    """Return the non-integer exponents for sectors with the angles `widths` and the conductivities `k`.

    At a boundary point, `is_dirichlet` (2,) describes the first and the last side. At an interior point it is None.
    Roots are found by a change of sign, so a double root is missed.
    """

    def evaluate_characteristic(exponents: Array) -> Array:
        """Return the function of λ whose roots are the exponents: trace T − 2, or the entry of T that must vanish."""
        transfer = np.eye(2)
        for width, conductivity in zip(widths, k / k.max(), strict=False):
            cos, sin = np.cos(exponents * width), np.sin(exponents * width)
            sector = np.array([[cos, sin / conductivity], [-conductivity * sin, cos]])
            transfer = np.moveaxis(sector, (0, 1), (-2, -1)) @ transfer
        if is_dirichlet is None:
            return np.asarray(transfer[..., 0, 0] + transfer[..., 1, 1] - 2)
        start_component = 1 if is_dirichlet[0] else 0  # the component of v that is not 0 on the first side
        zero_component = 0 if is_dirichlet[1] else 1
        return np.asarray(transfer[..., zero_component, start_component])

    values = evaluate_characteristic(_EXPONENT_GRID)
    sign_changes = np.flatnonzero(values[:-1] * values[1:] < 0)
    roots = np.array([brentq(evaluate_characteristic, *_EXPONENT_GRID[index : index + 2]) for index in sign_changes])
    return roots[np.abs(roots - roots.round()) > 1e-4]
