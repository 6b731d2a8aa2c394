"""Interval arithmetic: bounds on a formula over a box, which hold however narrow its features are."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial, reduce
from itertools import product
from typing import Any

import numpy as np
from sympy import Expr

from core._util.arrays import Array
from core.language.bounds.sampling import estimate_bounds
from core.language.converters.callables import CallableHead
from core.language.expressions.formula import Formula, get_node_function
from core.language.expressions.functions import FUNCTIONS

type Interval = tuple[Any, Any]
_ARITHMETIC = {"add": np.add, "mul": np.multiply}
_POLE_NEIGHBORS = (-5e-324, 0.0, 5e-324)  # the numbers next to 0, whose reciprocals are −∞ and ∞
_BREAKPOINTS = {
    **dict.fromkeys(("arctan", "sinh", "tanh", "arsinh", "exp", "cbrt", "erf", "erfc"), ()),
    **dict.fromkeys(("sign", "side", "heaviside", "positive", "min", "max", "if"), ()),
    **dict.fromkeys(("cosh", "sech", "abs", "besseli", "sqrt", "log", "log10", "log2"), (0.0,)),
    **dict.fromkeys(("arcsin", "arccos", "arcosh", "artanh"), (-1.0, 1.0)),
    **dict.fromkeys(("coth", "csch"), _POLE_NEIGHBORS),
}
"""For each piecewise monotonic function, its turning points, domain limits and poles."""
_DISCONTINUOUS = {"sign", "side", "heaviside", "positive", "if", "atan2", "angle"}
_CONTINUOUS_INSTRUCTIONS = {"number", "variable", *_ARITHMETIC, *FUNCTIONS} - _DISCONTINUOUS
_ROUNDING = 1e-15  # relative to the magnitude of a formula's terms


def bound_formula(formula: Formula, lower: Array, upper: Array, use_gradients: bool = False) -> tuple[Array, Array]:
    """Return lower and upper bounds (N,) on `formula` over the boxes from `lower` to `upper` (N, len(variables)).

    They may be nan where the formula is undefined. A callable cannot be bounded, so its range is estimated
    from samples. Where a variable occurs twice, the overestimate is proportional to the box's width. With
    `use_gradients`, which costs more, the mean value theorem reduces it to the order of the width squared.
    """
    intervals: list[Interval] = []
    refinable = _find_dependent_subexpressions(formula.expression, formula.variables) if use_gradients else {}
    with np.errstate(all="ignore"):
        for node, (name, payload) in zip(formula.nodes, formula.instructions, strict=True):
            if name == "number":
                intervals.append((payload, payload))
            elif name == "variable":
                intervals.append((lower[:, payload], upper[:, payload]))
            elif name in _ARITHMETIC:
                intervals.append(reduce(partial(_compute_hull, _ARITHMETIC[name]), (intervals[k] for k in payload)))
            elif name in _RULES:
                intervals.append(_RULES[name](*(intervals[k] for k in payload)))
            elif name in FUNCTIONS:
                candidates = (_list_candidates(intervals[k], _BREAKPOINTS[name]) for k in payload)
                intervals.append(_compute_hull(FUNCTIONS[name].values, *candidates))
            else:
                intervals.append(_estimate_call_range(node, [intervals[k] for k in payload], len(lower)))
            if node in refinable:
                intervals[-1] = _intersect_mean_value_form(intervals[-1], refinable[node], lower, upper)
    return np.broadcast_to(intervals[-1][0], len(lower)), np.broadcast_to(intervals[-1][1], len(lower))


def _estimate_call_range(node: Expr, arguments: list[Interval], box_count: int) -> Interval:
    """Return the range of the values at the box's centre and, for an undifferentiated callable, at its samples."""
    centers = get_node_function(node).values(*(sum(interval) / 2 for interval in arguments))
    if not isinstance(node.head, CallableHead) or any(node.head.orders):
        return centers, centers
    lower, upper = (np.column_stack([np.broadcast_to(each[end], box_count) for each in arguments]) for end in (0, 1))
    minima, maxima = estimate_bounds(node.head, lower, upper)
    return np.fmin(centers, minima), np.fmax(centers, maxima)


@lru_cache(maxsize=64)
def _find_dependent_subexpressions(expression: Expr, variables: tuple[str, ...]) -> dict[Expr, Formula]:
    """Return the continuous sums and products whose operands share a variable, and that are a function's argument.

    A function such as exp can amplify their overestimate without limit.
    """
    formula = Formula(expression, variables)
    axes: list[set[int]] = []
    is_dependent: list[bool] = []
    is_continuous: list[bool] = []
    arguments: set[int] = set()
    for name, payload in formula.instructions:
        operands = [] if name in ("number", "variable") else payload
        axes.append({payload} if name == "variable" else set().union(*(axes[k] for k in operands)))
        has_common_variable = sum(len(axes[k]) for k in operands) > len(axes[-1])
        is_dependent.append(name in _ARITHMETIC and (has_common_variable or any(is_dependent[k] for k in operands)))
        is_continuous.append(name in _CONTINUOUS_INSTRUCTIONS and all(is_continuous[k] for k in operands))
        arguments.update(operands if name in FUNCTIONS else ())
    nodes = [formula.nodes[k] for k in sorted(arguments) if is_dependent[k] and is_continuous[k]]
    return {node: Formula(node, variables) for node in nodes}


def _intersect_mean_value_form(interval: Interval, formula: Formula, lower: Array, upper: Array) -> Interval:
    """Intersect `interval` with f(c) ± Σ max|∂ᵢf| wᵢ/2, for the boxes' centres c and widths w."""
    values, magnitudes = formula.evaluate_with_magnitudes((lower + upper) / 2)
    radii = _ROUNDING * magnitudes
    for axis in np.flatnonzero((upper > lower).any(axis=0)).tolist():
        slopes = np.abs(bound_formula(formula.differentiate(axis), lower, upper)).max(axis=0)
        radii = radii + slopes * (upper[:, axis] - lower[:, axis]) / 2
    return np.fmax(interval[0], values - radii), np.fmin(interval[1], values + radii)


def _compute_hull(function: Callable[..., Any], *candidates: Sequence[Any]) -> Interval:
    """Return the minimum and maximum of `function` over the Cartesian product of its arguments' `candidates`."""
    values = [function(*arguments) for arguments in product(*candidates)]
    return reduce(np.fmin, values), reduce(np.fmax, values)


def _list_candidates(interval: Interval, breakpoints: tuple[float, ...]) -> tuple[Any, ...]:
    """Return the endpoints of `interval`, and the `breakpoints` clipped to it."""
    low, high = interval
    return (low,) if low is high else (low, *(np.clip(point, low, high) for point in breakpoints), high)


def _replace_where(interval: Interval, mask: Any, low: Any, high: Any) -> Interval:
    return np.where(mask, low, interval[0]), np.where(mask, high, interval[1])


def _bound_power(base: Interval, exponent: Interval) -> Interval:
    breakpoints = _POLE_NEIGHBORS if np.any(exponent[0] < 0) else (0.0,)
    return _compute_hull(np.power, _list_candidates(base, breakpoints), _list_candidates(exponent, ()))


def _bound_sinusoid(name: str, angle: Interval) -> Interval:
    """Bound sin or cos. The extrema lie at the endpoints or at the first two stationary points."""
    low, high = angle
    shift = np.pi / 2 if name == "sin" else 0.0
    first = shift + np.pi * np.ceil((low - shift) / np.pi)
    hull = _compute_hull(FUNCTIONS[name].values, (low, np.minimum(first, high), np.minimum(first + np.pi, high), high))
    return _replace_where(hull, high - low > 2 * np.pi, -1.0, 1.0)


def _bound_reciprocal_sinusoid(name: str, angle: Interval) -> Interval:
    return _compute_hull(np.reciprocal, _list_candidates(_bound_sinusoid(name, angle), _POLE_NEIGHBORS))


def _bound_tangent(name: str, denominator: str, angle: Interval) -> Interval:
    """Bound tan or cot, which is monotonic between the zeros of its `denominator`."""
    minimum, maximum = _bound_sinusoid(denominator, angle)
    has_pole = (minimum <= 0) & (maximum >= 0)
    return _replace_where(_compute_hull(FUNCTIONS[name].values, angle), has_pole, -np.inf, np.inf)


def _bound_polar_angle(y: Interval, x: Interval, start: Interval | None = None) -> Interval:
    """Bound the polar angle of (x, y). A box that spans an angle of π contains the origin or the branch cut."""
    candidates = _list_candidates(y, (0.0,)), _list_candidates(x, (0.0,))
    if start is None:
        hull, first = _compute_hull(FUNCTIONS["atan2"].values, *candidates), -np.pi
    else:
        hull, first = _compute_hull(FUNCTIONS["angle"].values, *candidates, start[:1]), start[0]
    return _replace_where(hull, hull[1] - hull[0] > 0.999 * np.pi, first, first + 2 * np.pi)


def _bound_bessel_j(order: Interval, argument: Interval) -> Interval:
    """Bound Jₙ for an integer n. As |Jₙ″| ≤ 1, it deviates from a chord of width w by at most w²/8.

    From 0 to ±n it is monotonic, and needs no such margin.
    """
    low, high = argument
    minimum, maximum = _compute_hull(FUNCTIONS["besselj"].values, order[:1], _list_candidates(argument, (0.0,)))
    margin = np.where(np.maximum(-low, high) <= np.abs(order[0]), 0.0, (high - low) ** 2 / 8)
    return np.fmax(minimum - margin, -1.0), np.fmin(maximum + margin, 1.0)


_RULES: dict[str, Callable[..., Interval]] = {
    "pow": _bound_power,
    "sin": partial(_bound_sinusoid, "sin"),
    "cos": partial(_bound_sinusoid, "cos"),
    "csc": partial(_bound_reciprocal_sinusoid, "sin"),
    "sec": partial(_bound_reciprocal_sinusoid, "cos"),
    "tan": partial(_bound_tangent, "tan", "cos"),
    "cot": partial(_bound_tangent, "cot", "sin"),
    "atan2": _bound_polar_angle,
    "angle": _bound_polar_angle,
    "besselj": _bound_bessel_j,
}
"""The interval extension of each function that is not in `_BREAKPOINTS`."""
