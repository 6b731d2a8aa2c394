"""The measure of integrals and fluxes, inferred from the coordinates' names and from the operator.

For a volume element J, the Laplacian has the terms aᵢ (∂ᵢᵢ + ∂ᵢ log(J aᵢ) ∂ᵢ). Where J has a zero of order j, the ratio
bᵢ/aᵢ of the first-order to the second-order coefficient therefore has a pole with residue j. That residue does not
depend on how the equation is spelled, on a factor that multiplies it, or on a conductivity that is regular there.

| Coordinate | Criterion |
|---|---|
| Radius | Residue 1 (cylinder) or 2 (sphere) at 0 |
| Angle about a radius r | Its second-order coefficient is r⁻² times that of r |
| Colatitude, latitude, cosine of either | Residue 1 at both poles of the sphere |
| Azimuth of a sphere | Its second-order coefficient is sin⁻²θ times that of the colatitude θ |

The coefficients are probed at these singular locations, whether or not the domain contains them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy
from sympy import Expr

from core._util.arrays import Array
from core.geometry import Box, Domain
from core.geometry.coordinates import CoordinateSystem, Polar, make_coordinate_system, to_computational_domain
from core.language.expressions.formula import Formula
from core.language.expressions.functions import ONE, make_call
from core.language.expressions.linear import U_TERM, DerivativeTerm, LinearForm
from core.language.expressions.names import ANGLE_NAMES, normalize_name
from core.language.expressions.scope import AXES

_RADIAL_OFFSET = 1e-9  # relative to the domain's size: the lowest power of r dominates a coefficient there
_ANGULAR_OFFSET = 1e-6  # larger, because a pole at π is itself rounded
_TOLERANCE = 1e-2  # of an exponent or a residue
_MAX_EXPONENT = 100


@dataclass(frozen=True)
class PolarAngle:
    """A parametrisation of the meridian of the unit sphere. Its functions map the coordinate to an expression."""

    poles: tuple[float, float]
    axis_distance: Callable[[Expr], Expr]
    """The distance from the axis, sin θ for the colatitude θ."""
    arc_length: Callable[[Expr], Expr]
    """The length of a unit step in the coordinate."""
    weight_text: str
    """The product of the two, as a template for the coordinate's name."""


COLATITUDE = PolarAngle((0.0, math.pi), lambda angle: make_call("sin", angle), lambda _: ONE, " sin {}")
LATITUDE = PolarAngle((-math.pi / 2, math.pi / 2), lambda angle: make_call("cos", angle), lambda _: ONE, " cos {}")
COSINE = PolarAngle(
    (-1.0, 1.0), lambda mu: make_call("sqrt", 1 - mu**2), lambda mu: 1 / make_call("sqrt", 1 - mu**2), ""
)


@dataclass(frozen=True)
class Measure:
    """An orthogonal metric on the coordinates `names`. The defaults are Cartesian. Methods take points (N, d)."""

    names: tuple[str, ...]
    radial_axis: int | None = None
    radial_power: int = 0
    """The power of the radius in the volume element."""
    polar_axis: int | None = None
    polar_angle: PolarAngle = COLATITUDE
    azimuthal_axes: tuple[int, ...] = ()
    radial_excess: int = 0
    """The power of the radius by which the equation has been multiplied."""
    polar_excess: int = 0
    """The same for the distance from the axis on the unit sphere."""
    description: str = ""
    """What integrals are taken over, if that is not the domain as it is drawn."""
    ambiguity: str = ""
    """If not empty, why no measure could be established. Integrals and fluxes then have no value."""

    @property
    def weight(self) -> Expr:
        """The volume element without its constant factor."""
        polar_weight = ONE if self.polar_angle is COSINE else self._axis_distance
        return self._radius**self.radial_power * polar_weight

    @property
    def equation_factor(self) -> Expr:
        """The factor by which the equation has been multiplied, which is no part of the conductivity."""
        return self._radius**self.radial_excess * self._axis_distance**self.polar_excess

    def compute_weights(self, points: Array) -> Array:
        return np.abs(self._formulas[0](points))

    def compute_volume_factors(self, points: Array) -> Array:
        """Return the volume in space per unit volume in the coordinates: (N,). Omitted angles are integrated out."""
        if self.azimuthal_axes or (self.radial_axis is None and self.polar_axis is None):
            return self.compute_weights(points)
        solid_angle = 2 * np.pi * (self.radial_power if self.polar_axis is None else 1)
        return solid_angle * self.compute_weights(points)

    def compute_area_factors(self, points: Array, normals: Array) -> Array:
        """Return the same for the area of a boundary with the unit `normals` (N, d)."""
        lengths = self.compute_lengths(points)
        covectors = np.divide(normals, lengths, out=np.zeros(normals.shape), where=lengths > 0)
        return self.compute_volume_factors(points) * np.linalg.norm(covectors, axis=1)

    def compute_lengths(self, points: Array) -> Array:
        """Return the length in space of a unit step along each axis: (N, d)."""
        return np.abs(np.column_stack([formula(points) for formula in self._formulas[1:]]))

    def has_regular_angles(self, domain: Domain) -> bool:
        """Whether some axis is an angle, and all step lengths are finite and positive on the bounds of `domain`."""
        if self.ambiguity or (self.polar_axis is None and not self.azimuthal_axes):
            return False
        lengths = self.compute_lengths(np.array(domain.bounds))
        return bool((np.isfinite(lengths) & (lengths > domain.tolerance)).all())

    @property
    def lengths(self) -> tuple[Expr, ...]:
        lengths = dict.fromkeys(self.azimuthal_axes, self._radius * self._axis_distance)
        if self.polar_axis is not None:
            lengths[self.polar_axis] = self._radius * self.polar_angle.arc_length(sympy.Symbol(AXES[self.polar_axis]))
        return tuple(lengths.get(axis, ONE) for axis in range(len(self.names)))

    @cached_property
    def _formulas(self) -> list[Formula]:
        return [Formula(expression, AXES[: len(self.names)]) for expression in (self.weight, *self.lengths)]

    @property
    def _radius(self) -> Expr:
        return ONE if self.radial_axis is None else sympy.Symbol(AXES[self.radial_axis])

    @property
    def _axis_distance(self) -> Expr:
        return ONE if self.polar_axis is None else self.polar_angle.axis_distance(sympy.Symbol(AXES[self.polar_axis]))


class _CoefficientProbe:
    """Measures the asymptotics of a second-order form's coefficients, in user coordinates."""

    def __init__(self, form: LinearForm, system: CoordinateSystem) -> None:
        self.system, self._form = system, form.expand_fluxes()
        lower, upper = system.user_domain.bounds
        self._origin = lower + (upper - lower) * 0.5**0.5 * 0.8  # an irrational fraction avoids interfaces
        self._radial_offset = _RADIAL_OFFSET * system.domain.longest_side

    def probe_radius(self, axis: int) -> tuple[Array, float]:
        return self._probe_location(axis, 0.0, self._radial_offset)

    def probe_poles(self, axis: int, angle: PolarAngle) -> list[tuple[Array, float]]:
        offsets = _ANGULAR_OFFSET, -_ANGULAR_OFFSET
        return [self._probe_location(axis, pole, offset) for pole, offset in zip(angle.poles, offsets, strict=True)]

    def probe_reaction(self, axis: int, location: float, direction: int) -> float:
        """Return the order with which c/a vanishes at `location` on `axis`, for the coefficient c of u, or NaN."""
        points = self._make_approach_points(axis, location, direction * _ANGULAR_OFFSET)
        with np.errstate(all="ignore"):
            reaction = Formula(self._form[U_TERM], AXES[: points.shape[1]])(self.system.to_axes(points))
            near, far = reaction / self._evaluate_coefficients(points)[0][:, axis]
            return float(np.log2(far / near))

    def _make_approach_points(self, axis: int, location: float, offset: float) -> Array:
        """Return the two points (2, d) at `offset` and at twice `offset` from `location` on `axis`."""
        points = np.tile(self._origin, (2, 1))
        points[:, axis] = location + offset * np.array([1.0, 2.0])
        return points

    def _probe_location(self, axis: int, location: float, offset: float) -> tuple[Array, float]:
        """Return the order (d,) with which each aᵢ vanishes at `location` on `axis`, and the residue of b/a there."""
        points = self._make_approach_points(axis, location, offset)
        with np.errstate(all="ignore"):
            second, first = self._evaluate_coefficients(points)
            near, far = (points[:, axis] - location) * first[:, axis] / second[:, axis]
            # The combination cancels a double pole, such as the drift of a point source.
            return np.log2(second[1] / second[0]), float(2 * far - near)

    def _evaluate_coefficients(self, points: Array) -> tuple[Array, Array]:
        """Return the coefficients (N, d) of the pure second derivatives and of the first derivatives."""
        axes, locations = AXES[: points.shape[1]], self.system.to_axes(points)

        def evaluate_coefficient(*derivative: str) -> Array:
            return Formula(self._form[DerivativeTerm("u", derivative)], axes)(locations)

        second = np.column_stack([evaluate_coefficient(axis, axis) for axis in axes])
        first = np.column_stack([evaluate_coefficient(axis) for axis in axes])
        if not isinstance(self.system, Polar):
            return second, first
        # The form is in x and y. Apply it to the functions r and θ.
        radii = np.linalg.norm(locations, axis=1)
        (cos, sin), (a_xx, a_yy), a_xy = locations.T / radii, second.T, evaluate_coefficient("x", "y")
        a_radial = a_xx * cos**2 + a_xy * cos * sin + a_yy * sin**2
        a_tangential = a_xx + a_yy - a_radial
        a_mixed = 2 * (a_yy - a_xx) * cos * sin + a_xy * (cos**2 - sin**2)
        b_radial = first[:, 0] * cos + first[:, 1] * sin + a_tangential / radii
        b_angular = (first[:, 1] * cos - first[:, 0] * sin - a_mixed / radii) / radii
        order = slice(None, None, -1 if self.system.box.radial_axis else 1)
        return np.c_[a_radial, a_tangential / radii**2][:, order], np.c_[b_radial, b_angular][:, order]


def infer_measure(form: LinearForm, system: CoordinateSystem, has_vector_operators: bool) -> Measure:
    """Return the measure in user coordinates. `has_vector_operators`: the equation uses Δ, grad or div."""
    names, axes = system.names, range(len(system.names))
    is_named = names != AXES[: len(names)]
    has_first_order = any(len(term.axes) == 1 for term in form.expand_fluxes().terms)
    if not is_named and (has_vector_operators or len(names) == 1 or not has_first_order):
        return Measure(names)
    probe = _CoefficientProbe(form, system)
    radial_axis = _find_radial_axis(probe)
    orders, residue = (np.zeros(len(names)), 0.0) if radial_axis is None else probe.probe_radius(radial_axis)
    scaled_axes = [] if radial_axis is None else [i for i in axes if _is_close(orders[radial_axis] - orders[i], 2)]
    angular_axes = [i for i in axes if i in scaled_axes or normalize_name(names[i]) in ANGLE_NAMES]

    measure = Measure(names)
    if radial_axis is not None:
        is_sphere = len(names) == 1 and _is_close(residue, 2)
        measure = Measure(names, radial_axis, 2 if is_sphere else 1, azimuthal_axes=tuple(angular_axes))
    reason = ""
    for index in axes if radial_axis is None else angular_axes:
        spherical, is_singular = _match_polar_angle(probe, measure, index)
        if has_vector_operators and (spherical is None or spherical.polar_excess):
            continue  # in div(sin θ grad u) the factor is a conductivity
        is_consistent = radial_axis is None or (scaled_axes == angular_axes and residue > 1 + _TOLERANCE)
        if spherical is not None and is_consistent and (is_named or radial_axis is not None):
            measure, reason = spherical, ""
            break
        if is_singular and index in angular_axes:
            reason = f"the coefficient of the first derivative by {names[index]} has a pole"
    if measure.polar_axis is None:
        if not is_named:
            return Measure(names)
        if radial_axis is not None and len(angular_axes) > 1:
            reason = reason or "there is a radius with two angles"
        elif radial_axis is not None and angular_axes and not has_vector_operators and _is_close(residue, 2):
            is_conductivity = orders[radial_axis] > 1 - _TOLERANCE and not isinstance(system, Polar)
            reason = reason or ("" if is_conductivity else f"the terms in {names[radial_axis]} are those of a sphere")
    if radial_axis is not None and max(abs(orders[radial_axis]), abs(residue)) < _MAX_EXPONENT:
        conductivity_power = max(round(residue) - measure.radial_power, 0)
        measure = replace(measure, radial_excess=max(round(orders[radial_axis]) - conductivity_power, 0))
    ambiguity = reason and (
        f"The volume element in {', '.join(names)} is unknown: {reason}, but the operator is not the spherical "
        "Laplacian. For a sphere, write u_rr + 2 u_r/r + (u_θθ + cot(θ) u_θ)/r^2 with θ in radians; for polar "
        "coordinates r and θ, write the operator with Δ or div"
    )
    if (axis := measure.polar_axis) is not None:
        lower, upper = (corner[axis] for corner in system.user_domain.bounds)
        first_pole, last_pole = measure.polar_angle.poles
        if max(first_pole - lower, upper - last_pole) > system.user_domain.tolerance:
            ambiguity = (
                f"The operator is spherical, so {names[axis]} must lie between the poles at {first_pole:.6g} and "
                f"{last_pole:.6g}, but it runs from {lower:.6g} to {upper:.6g}"
            )
    return replace(measure, description=_describe_measure(measure), ambiguity=ambiguity)


def infer_cartesian_polar_measure(form: LinearForm, system: CoordinateSystem) -> Measure:
    """Return the measure of a 2-D domain in x and y whose equation has derivatives by their polar r and θ."""
    names = ("r", "θ")
    half_disk = to_computational_domain(Box((0, 0), (system.domain.longest_side, math.pi)), names)
    if infer_measure(form, make_coordinate_system(half_disk, names), has_vector_operators=False).polar_axis is None:
        return Measure(system.names)
    ambiguity = (
        "The volume element is unknown: the operator is spherical in r and θ, but the domain is a plane one in x and "
        'y. Give the domain in r and θ, with coordinates = ["r", "θ"]'
    )
    return Measure(system.names, ambiguity=ambiguity)


def has_double_pole(form: LinearForm, system: CoordinateSystem, axis: int, location: float, direction: int) -> bool:
    """Whether c/a has a double pole at `location` on `axis`, for the terms c u and a ∂²u along that axis.

    `direction` (±1) is the side from which `location` is approached.
    """
    return _CoefficientProbe(form, system).probe_reaction(axis, location, direction) < -2 + _TOLERANCE


def _find_radial_axis(probe: _CoefficientProbe) -> int | None:
    """Return the axis that is named as a radius, or else one that the operator treats as a radius."""
    system = probe.system
    if isinstance(system, Polar):
        return system.box.radial_axis
    if system.radial_axis is not None:
        return system.radial_axis
    for axis in np.flatnonzero(system.domain.bounds[0] >= 0).tolist():
        orders, residue = probe.probe_radius(axis)
        has_angle = any(_is_close(orders[axis] - order, 2) for order in orders)
        is_radius = (has_angle or system.names[axis] == "R") and normalize_name(system.names[axis]) not in ANGLE_NAMES
        is_polar_angle = _match_polar_angle(probe, Measure(system.names), axis)[0] is not None
        if is_radius and not is_polar_angle and 1 - _TOLERANCE < residue < _MAX_EXPONENT:
            return int(axis)
    return None


def _match_polar_angle(probe: _CoefficientProbe, measure: Measure, axis: int) -> tuple[Measure | None, bool]:
    """Return the spherical measure with its polar angle on `axis`, if the operator fits, and whether b/a has a pole."""
    azimuthal_axes = tuple(i for i in range(len(measure.names)) if i not in (axis, measure.radial_axis))
    is_singular = False
    for angle in (COLATITUDE, LATITUDE, COSINE):
        poles = probe.probe_poles(axis, angle)
        is_singular |= any(abs(residue) > _TOLERANCE for _, residue in poles)
        if any(residue < 1 - _TOLERANCE for _, residue in poles):
            continue
        # A conductivity may vanish or be undefined at one pole. The distance from the axis has this order at each.
        distance_order = 0.5 if angle is COSINE else 1.0
        for orders in (orders for orders, residue in poles if _is_close(residue, 1)):
            excess = (orders[axis] - (1 if angle is COSINE else 0)) / distance_order
            has_azimuth = [_is_close(orders[i] / distance_order, excess - 2) for i in azimuthal_axes]
            if all(has_azimuth) and len(azimuthal_axes) < 2 and abs(excess) < _MAX_EXPONENT:
                spherical = replace(measure, polar_axis=axis, polar_angle=angle, azimuthal_axes=azimuthal_axes)
                return replace(spherical, radial_power=2, polar_excess=round(excess)), True
    return None, is_singular


def _describe_measure(measure: Measure) -> str:
    radius = "" if measure.radial_axis is None else measure.names[measure.radial_axis]
    if measure.polar_axis is not None:
        factor = ("" if measure.azimuthal_axes else "2π") + (radius and f"{radius}²")
        factor += measure.polar_angle.weight_text.format(measure.names[measure.polar_axis])
        return f"{'the spherical body' if radius else 'the unit sphere'}, with the factor {factor.strip() or 1}"
    if not radius:
        return ""
    if measure.azimuthal_axes:
        return f"the body in space, with the factor {radius}"
    if measure.radial_power == 2:
        return f"the sphere, with 4π{radius}²"
    return f"the body of revolution, with 2π{radius}" + (", per unit length" if len(measure.names) == 1 else "")


def _is_close(value: float, expected: float) -> bool:
    return bool(abs(value - expected) < _TOLERANCE)
