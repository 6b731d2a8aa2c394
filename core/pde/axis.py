"""Regularize problems that touch an axis, where u_r / r or cot θ u_θ is undefined and no condition is needed."""

from dataclasses import replace

import numpy as np
import sympy
from sympy import Expr

from core._util.messages import InputError
from core.geometry.coordinates import CoordinateSystem, Polar
from core.language.expressions.functions import ONE, Call, make_call
from core.language.expressions.linear import U_TERM, LinearForm
from core.language.expressions.scope import Scope
from core.language.readers.polar import simplify_polar_form
from core.pde.measure import COSINE, LATITUDE, Measure, has_double_pole
from core.pde.problem import BoundaryPart

_POLE_TEXTS = {-1: "-pi/2", 0: "0", 1: "pi/2", 2: "pi"}  # by the multiple of π/2


def regularize_radial_axis(
    form: LinearForm, scope: Scope, coordinates: CoordinateSystem
) -> tuple[LinearForm, BoundaryPart | None]:
    """Return the regularized `form` and the axis condition for a domain whose radius r starts at 0.

    The equation is multiplied by the power of r that clears its denominators. The condition is the one that a smooth
    solution satisfies: u_r = 0, or u = 0 if the equation has a term u / r², as for an azimuthal velocity.

    If the domain has no axis, return (`form`, None).
    """
    domain, k = coordinates.domain, coordinates.radial_axis
    if k is None or domain.bounds[0][k] > domain.tolerance:
        return form, None
    name, radius = coordinates.names[k], sympy.Symbol(scope.variables[k])
    if domain.bounds[0][k] < -domain.tolerance:
        raise InputError(f"The radius {name} cannot be negative, but the domain reaches {domain.bounds[0][k]:g}.")
    if coordinates.angular_axes:
        raise InputError(
            f"With an angle among the coordinates, {name} can start at 0 only in a 2-D box without holes. Start it "
            "above 0, or use x and y, where u_r and u_θ can be written too."
        )
    terms = {term: _split_by_power(c, radius) for term, c in form.expand_fluxes().terms.items()}
    min_power = min(power for parts in terms.values() for _, power in parts)
    regular_form = LinearForm.from_terms(
        (term, c * radius ** (power - min(min_power, 0))) for term, parts in terms.items() for c, power in parts
    )
    leading_power = min(power for term, parts in terms.items() if len(term.axes) == 2 for _, power in parts)
    is_zero_on_axis = any(power <= leading_power - 2 for _, power in terms.get(U_TERM, ()))
    condition = f"{scope.unknown} = 0" if is_zero_on_axis else f"{scope.unknown}_{name} = 0"
    return regular_form, BoundaryPart(condition, where=f"{name} = 0")


def regularize_polar_axis(
    form: LinearForm, scope: Scope, system: CoordinateSystem, measure: Measure
) -> tuple[LinearForm, BoundaryPart | None, Measure]:
    """Regularize an axisymmetric spherical equation whose domain touches the polar axis or the center.

    As in `regularize_radial_axis`, the equation is multiplied by the distance from the axis, and the axis gets the
    symmetry condition, or u = 0 if the equation has a term u / sin²θ. `measure` is in user coordinates.

    Returns the equation, that condition if the domain has a side on the axis, and the measure along the domain's axes.
    """
    is_planar, axis = isinstance(system, Polar), measure.polar_axis
    if axis is None or measure.azimuthal_axes or measure.polar_angle is COSINE:
        return form, None, Measure(system.axis_names, ambiguity=measure.ambiguity) if is_planar else measure
    poles = _find_touched_poles(system, measure)
    if not poles and not is_planar:
        return form, None, measure

    is_zero_on_axis = any(has_double_pole(form, system, axis, pole, sign) for pole, sign in poles)
    exponent, is_latitude = 2 if is_zero_on_axis else 1, measure.polar_angle is LATITUDE
    angle, radius = scope.values[scope.coordinates[axis]], scope.polar_radius
    if radius is None:
        cosine, sine = make_call("cos", angle), make_call("sin", angle)
        regular_measure = replace(measure, polar_excess=exponent)
    else:
        cosine, sine = (sympy.Symbol(variable) / radius for variable in scope.variables)
        regular_measure = Measure(
            system.axis_names,
            radial_axis=0 if is_latitude else 1,
            radial_power=1,
            radial_excess=exponent,
            description=measure.description,
            ambiguity=measure.ambiguity,
        )
    factor = (cosine if is_latitude else sine) ** (exponent - measure.polar_excess) * (radius or ONE) ** exponent
    quotients = {"sin": sine, "cos": cosine, "tan": sine / cosine, "cot": cosine / sine}
    quotients |= {"sec": 1 / cosine, "csc": 1 / sine}
    replacements = {make_call(name, angle): quotient for name, quotient in quotients.items()}
    form = LinearForm.from_terms(
        (term, _multiply_out(coefficient.xreplace(replacements), factor))
        for term, coefficient in form.expand_fluxes().terms.items()
    )
    name, unknown = system.names[axis], scope.unknown
    where = " or ".join(f"{name} = {_POLE_TEXTS[round(2 * pole / np.pi)]}" for pole, _ in poles)
    condition = BoundaryPart(f"{unknown} = 0" if is_zero_on_axis else f"{unknown}_{name} = 0", where) if poles else None
    return form if radius is None else simplify_polar_form(form, radius), condition, regular_measure


def require_regular_center(system: CoordinateSystem, measure: Measure) -> None:
    """Raise InputError if a spherical operator is unbounded on a domain that reaches the centre and is no sector."""
    radial_axis, polar_axis, domain = measure.radial_axis, measure.polar_axis, system.domain
    if radial_axis is None or polar_axis is None or isinstance(system, Polar) or measure.polar_angle is COSINE:
        return
    is_unbounded = measure.radial_excess < 2 or (measure.polar_excess < 1 and _find_touched_poles(system, measure))
    if is_unbounded and domain.bounds[0][radial_axis] <= domain.tolerance:
        raise InputError(
            f"A spherical domain can reach the centre only as a 2-D box in r or ρ, and θ or φ. Rename the coordinates "
            f"{', '.join(system.names)}, or start {system.names[radial_axis]} above 0."
        )


def _find_touched_poles(system: CoordinateSystem, measure: Measure) -> list[tuple[float, int]]:
    """Return each pole that bounds the range of the polar angle, with the direction (±1) into the domain."""
    domain = system.user_domain
    return [
        (pole, direction)
        for pole, corner, direction in zip(measure.polar_angle.poles, domain.bounds, (1, -1), strict=True)
        if abs(corner[measure.polar_axis] - pole) <= domain.tolerance
    ]


def _multiply_out(coefficient: Expr, factor: Expr) -> Expr:
    """Multiply each term of `coefficient` by `factor`, with integer powers as SymPy's own so that they cancel."""

    def is_monomial_power(node: Expr) -> bool:
        is_power = isinstance(node, Call) and node.name == "pow"
        return bool(is_power and node.operands[1].is_Integer and not node.operands[0].is_Add)

    monomials = coefficient.replace(is_monomial_power, lambda node: node.operands[0] ** node.operands[1])
    return sympy.Add(*(term * factor for term in sympy.Add.make_args(sympy.expand_mul(monomials, deep=False))))


def _split_by_power(coefficient: Expr, radius: sympy.Symbol) -> list[tuple[Expr, int]]:
    """Return the pairs (c, p) of `coefficient` = Σ c rᵖ, where r is `radius`."""

    def is_power(node: Expr) -> bool:
        is_integer_power = isinstance(node, Call) and node.name == "pow" and node.operands[1].is_Integer
        return bool(is_integer_power and _get_degree(node.operands[0], radius))

    monomials = coefficient.replace(is_power, lambda node: node.operands[0] ** node.operands[1])
    parts = sympy.Add.make_args(sympy.expand_mul(monomials, deep=False))
    return [
        (sympy.Mul(*(f for f in sympy.Mul.make_args(part) if f.as_base_exp()[0] != radius)), _get_degree(part, radius))
        for part in parts
    ]


def _get_degree(product: Expr, radius: sympy.Symbol) -> int:
    return int(product.as_powers_dict().get(radius, 0))
