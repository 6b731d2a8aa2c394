"""Simplify the coefficients that derivatives in r and θ produce, with the identity x² + y² = r².

In x and y, u_rr + u_r/r + u_θθ/r² gives u_xx the coefficient x²/r² + y²/r², which equals 1. Unsimplified, it is 0/0
at the origin, and interval arithmetic can never rule out a spike in it, however small the box.
"""

import math

import numpy as np
import sympy
from sympy import Expr

from core.language.expressions.formula import Formula
from core.language.expressions.functions import Call, make_power
from core.language.expressions.linear import LinearForm
from core.language.expressions.names import ANGLE_NAMES
from core.language.expressions.scope import AXES, Scope

_MAX_TERM_COUNT = 500  # of an expanded coefficient; bounds the time, and polar operators have only a few dozen
_MAX_EXPANDED_POWER = 8  # also bounds the time
_RADIUS = sympy.Dummy("r")


def simplify_polar_form(form: LinearForm, radius: Call) -> LinearForm:
    """Simplify each coefficient of `form`. `radius` is √(x² + y²)."""
    return LinearForm.from_terms((term, _simplify_coefficient(c, radius)) for term, c in form.terms.items())


def _simplify_coefficient(coefficient: Expr, radius: Call) -> Expr:
    """Apply x² + y² = r² to `coefficient` if that reduces its node count.

    It is expanded as a polynomial in the coordinates, r and 1/r, and the last coordinate's square is eliminated.
    """
    *others, last = filter(radius.has, map(sympy.Symbol, AXES))
    placeholders: dict[Expr, Expr] = {}
    polynomial = _to_polynomial(coefficient, radius, placeholders)
    if _count_terms(polynomial) > _MAX_TERM_COUNT:
        return coefficient
    last_square = _RADIUS**2 - sum(other**2 for other in others)
    reduced = sympy.expand(polynomial).replace(
        lambda node: node.is_Pow and node.base == last and 1 < node.exp <= _MAX_EXPANDED_POWER,
        lambda node: last ** (node.exp % 2) * last_square ** (node.exp // 2),
    )
    with_calls = sympy.expand(reduced).replace(lambda node: node.is_Pow, lambda node: make_power(node.base, node.exp))
    candidate = with_calls.xreplace({_RADIUS: radius} | {symbol: node for node, symbol in placeholders.items()})
    return min(coefficient, candidate, key=lambda expression: len(Formula(expression, ()).nodes))


def _to_polynomial(node: Expr, radius: Call, placeholders: dict[Expr, Expr]) -> Expr:
    """Rewrite `node` with `sympy.Pow`. Each non-polynomial subexpression gets a symbol in `placeholders`."""
    if node == radius:
        return _RADIUS
    if node == radius.operands[0]:
        return _RADIUS**2
    if node.is_Atom:
        return node
    if node.is_Add or node.is_Mul:
        return node.func(*(_to_polynomial(part, radius, placeholders) for part in node.args))
    if node.is_Pow or node.name == "pow":
        base, exponent = node.args if node.is_Pow else node.operands
        if exponent.is_Number and abs(exponent) <= _MAX_EXPANDED_POWER:
            base = _to_polynomial(base, radius, placeholders)
            stem, degree = base.as_base_exp()
            if stem == _RADIUS and float(degree * exponent).is_integer():
                return _RADIUS ** int(degree * exponent)
            if base.is_Symbol and exponent.is_Integer and exponent > 0:
                return base**exponent
    return placeholders.setdefault(node, sympy.Symbol(f"_{len(placeholders)}"))


def _count_terms(polynomial: Expr) -> int:
    """Return an upper bound on the number of terms of the expanded `polynomial`."""
    if polynomial.is_Pow and polynomial.exp > 0:
        return int(_count_terms(polynomial.base) ** polynomial.exp)
    counts = map(_count_terms, polynomial.args)
    return sum(counts) if polynomial.is_Add else math.prod(counts)


def normalize_polar_form(form: LinearForm, scope: Scope) -> LinearForm:
    """Divide `form` by the power of r with which its leading coefficients vanish, and simplify it.

    So r² u_rr + r u_r + u_θθ becomes Δu, and u_θ becomes a derivative along a unit vector. The power is measured along
    the ray through the centre of the domain. `scope.polar_radius` must be set.
    """
    radius = scope.polar_radius
    assert radius is not None
    center = np.mean(scope.box, axis=0)
    (angle,) = (center[k] for k, name in enumerate(scope.coordinates) if name in ANGLE_NAMES)
    points = np.outer([1e-9, 2e-9], [np.cos(angle), np.sin(angle)])
    ray = np.hstack([points, [[0.6, 0.8]] * 2])  # an arbitrary unit normal
    variables, expanded = (*scope.variables, *scope.normals), form.expand_fluxes()
    leading = [c for term, c in expanded.terms.items() if term.name == "u" and len(term.axes) == form.order > 0]
    with np.errstate(all="ignore"):
        near, far = sum((np.abs(Formula(c, variables)(ray)) for c in leading), np.zeros(2))
        degree = np.log2(far / near)
    if np.isfinite(degree) and round(degree):
        form = expanded.multiply(make_power(radius, -round(degree)))
    return simplify_polar_form(form, radius)
