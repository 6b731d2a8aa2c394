"""Trial functions for the field around a long thin hole, such as the plate of a capacitor.

The multipoles about a hole's center converge only outside a circle that contains the hole, so they fail next to
a plate. They are replaced by the same series, log |w| and w⁻ᵏ, in a variable w that maps the outside of a
slit along the hole to the outside of the unit circle (Trefethen, "Series solution of Laplace problems", ANZIAM J. 60,
2018). A bent hole gets a slit for each arc of its skeleton.

For a slit from a to b that leaves a at the angle φ to its chord, (z − a)/(z − b) · e^(−iφ) is real and negative just on
the slit. So its principal square root q maps the outside of the slit to the right half-plane, and infinity to
c = e^(−iφ/2). Then w = (q + c̄)/(q − c) takes that half-plane to |w| > 1, and infinity to itself. For a straight slit
this is the inverse of Joukowski's map.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar

import numpy as np
import shapely
from numpy.polynomial.polynomial import polyval

from core._util.arrays import Array
from core.discretization.enriched.skeleton import ComplexArray, SkeletonArc, compute_skeleton
from core.discretization.scheme import MAX_CORNER_FUNCTION_COUNT
from core.geometry import Domain
from core.pde.equation import Pde
from core.pde.features.corners import compute_laplacian_map
from core.pde.features.materials import Materials
from core.pde.functionals import Functionals

# Near an end of the slit, w⁻ᵏ varies over length/k². So it takes k ∝ √(length/width) to resolve the hole's width there.
_DEGREE_FACTOR = 4
_MIN_DEGREE = 4  # as for the multipoles of a round hole
_MAX_DEGREE = 24  # enough for a capacitor with plates of 40 to 1; corner functions and kernels do the rest
_MAX_OPENING_FRACTION = 0.25  # of a notch's perimeter; a shallow cavity, with the region on one side only, has 0.5
_INTERFACE_BUFFER = 3e-5  # relative to the domain's size; exceeds the deviation of an outline's chords from its curve


@dataclass(frozen=True, eq=False)
class SlitPowers:
    """log |w|, and then the real and the imaginary part of each of w⁻¹ to w^(−degree).

    The `slit` lies in the plane of z = mapping · (x − origin), in which the operator's second-order part is the
    Laplacian. The functions are harmonic there, and smooth everywhere but on the slit.
    """

    name: ClassVar[str] = "slit"

    origin: Array
    mapping: ComplexArray
    slit: SkeletonArc
    degree: int
    region: int
    """With several materials, the index of the region that surrounds the slit."""

    def __len__(self) -> int:
        return 1 + 2 * self.degree

    @property
    def endpoints(self) -> Array:
        """The two endpoints of the slit, where the functions' derivatives are unbounded: (2, 2)."""
        return self.interpolate_points(np.array([0.0, 1.0]))

    def interpolate_points(self, fractions: Array) -> Array:
        """Return the points x of the slit at `fractions` of its length: (N, 2)."""
        z = self.slit.interpolate_points(fractions)
        real_mapping = np.array([self.mapping.real, self.mapping.imag])
        return self.origin + np.linalg.solve(real_mapping, np.array([z.real, z.imag])).T

    def assemble(self, functionals: Functionals) -> Array:
        """Apply each functional to each function: (len(functionals), len(self)).

        With s = log w, a functional takes any analytic f(s) to zeroth · f + linear · f′ + quadratic · f″.
        """
        w, slope, curvature = self._evaluate_conformal_map((functionals.points - self.origin) @ self.mapping)
        first = functionals.first @ self.mapping
        second = functionals.second @ self.mapping @ self.mapping
        linear = first * slope + second * curvature
        quadratic = second * slope**2

        logarithm = functionals.zeroth * np.log(np.abs(w)) + linear.real
        k = np.arange(1, self.degree + 1)
        powers = np.cumprod(np.repeat(1 / w[:, None], self.degree, axis=1), axis=1)
        factors = functionals.zeroth[:, None] - k * linear[:, None] + k**2 * quadratic[:, None]
        return np.column_stack([logarithm, (powers * factors).view(float)])

    def evaluate_sum(self, points: Array, coefficients: Array, with_gradient: bool) -> Array:
        """Evaluate the linear combination at `points`, followed by its gradient if `with_gradient`: (1 or 3, N).

        Apart from the logarithm, the sum is the real part of a polynomial in 1/w.
        """
        w, slope, _ = self._evaluate_conformal_map((points - self.origin) @ self.mapping)
        log_coefficient, power_coefficients = coefficients[0], np.r_[0, coefficients[1::2] - 1j * coefficients[2::2]]
        values = log_coefficient * np.log(np.abs(w)) + polyval(1 / w, power_coefficients).real
        if not with_gradient:
            return values[None]
        log_w_derivative = log_coefficient - polyval(1 / w, np.arange(self.degree + 1) * power_coefficients)
        return np.vstack([values, np.outer(self.mapping, log_w_derivative * slope).real])

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Return the export arrays. The power 0 denotes log |w|, and "ends" contains values of z."""
        columns = np.arange(len(self))
        return {
            "origins": np.tile(self.origin, (len(self), 1)),
            "mappings": np.tile(self.mapping, (len(self), 1)),
            "ends": np.tile([self.slit.start, self.slit.end], (len(self), 1)),
            "bends": np.full(len(self), self.slit.bend_angle),
            "powers": -((columns + 1) // 2),
            "imaginary": (columns > 0) & (columns % 2 == 0),
        }

    def _evaluate_conformal_map(self, z: ComplexArray) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        """Return w, and the first and second derivatives of log w with respect to `z`."""
        from_start, from_end = z - self.slit.start, z - self.slit.end
        c = np.exp(-0.5j * self.slit.bend_angle)
        q = np.sqrt(from_start / from_end * c**2)
        w = (q + c.conjugate()) / (q - c)

        log_q_slope = (1 / from_start - 1 / from_end) / 2
        log_q_curvature = (1 / from_end**2 - 1 / from_start**2) / 2
        q_slope = q * log_q_slope
        q_curvature = q * (log_q_slope**2 + log_q_curvature)
        slope_in_q = 1 / (q + c.conjugate()) - 1 / (q - c)
        curvature_in_q = 1 / (q - c) ** 2 - 1 / (q + c.conjugate()) ** 2
        return w, slope_in_q * q_slope, curvature_in_q * q_slope**2 + slope_in_q * q_curvature


@lru_cache(maxsize=32)
def build_long_hole_families(pde: Pde, materials: Materials | None = None) -> tuple[SlitPowers, ...]:
    """Return a family for each long skeleton arc of each hole. Empty unless the domain is 2-D.

    For the surrounding material, an inclusion or a deep notch is also a hole.
    Holes are measured in the plane where the operator is the Laplacian, so strong anisotropy makes a round hole long.
    All holes share `MAX_CORNER_FUNCTION_COUNT` functions; if that is too few, the shortest arcs are dropped.
    """
    if pde.domain.dimension != 2:
        return ()
    pieces = _split_domain(pde.domain, materials)
    families = [family for piece in pieces for family in _build_slit_families(pde, materials, piece)]
    if not families:
        return ()

    max_slit_count = MAX_CORNER_FUNCTION_COUNT // (1 + 2 * _MIN_DEGREE)
    if len(families) > max_slit_count:
        families = sorted(families, key=lambda family: -family.slit.length)[:max_slit_count]
    max_degree = min(_MAX_DEGREE, (MAX_CORNER_FUNCTION_COUNT // len(families) - 1) // 2)
    return tuple(replace(family, degree=min(family.degree, max_degree)) for family in families)


def _split_domain(domain: Domain, materials: Materials | None) -> list[shapely.Polygon]:
    """Return the connected components into which the interfaces split `domain`."""
    if materials is None:
        return [domain.region]
    lines = shapely.MultiLineString([interface.line for interface in materials.interfaces if len(interface.line) > 1])
    buffered_lines = lines.buffer(_INTERFACE_BUFFER * domain.longest_side, cap_style="square", join_style="mitre")
    return list(shapely.get_parts(domain.region.difference(buffered_lines).simplify(domain.probe_offset)))


def _build_slit_families(pde: Pde, materials: Materials | None, piece: shapely.Polygon) -> Iterator[SlitPowers]:
    """Yield the families for the holes and deep notches of `piece`, a connected component of a region."""
    hull = piece.convex_hull
    hull_boundary = hull.exterior.buffer(pde.domain.probe_offset)
    for cavity in shapely.get_parts(hull.difference(piece)):
        outline = cavity.exterior
        if cavity.is_empty or outline.intersection(hull_boundary).length > _MAX_OPENING_FRACTION * outline.length:
            continue
        ring = shapely.get_coordinates(outline)
        neighborhood = piece.intersection(cavity.buffer(10 * cavity.area / cavity.length))
        region_point = shapely.get_coordinates(neighborhood.representative_point())
        if (mapping := compute_laplacian_map(pde.operator(region_point).second[0])) is None:
            continue
        region = int(materials.locate_regions(region_point)[0]) if materials else 0
        for arc in compute_skeleton((ring - ring[0]) @ mapping):
            degree = round(_DEGREE_FACTOR * np.sqrt(arc.length / arc.width))
            family = SlitPowers(ring[0], mapping, arc, degree, region)
            # Another component of the same region may lie within the cavity, and the slit must avoid it too.
            slit_points = family.interpolate_points(np.linspace(0, 1, 200))
            slit_points = slit_points[pde.domain.contains(slit_points)]
            if materials is None or not (materials.locate_regions(slit_points) == region).any():
                yield family
