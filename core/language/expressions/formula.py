"""Evaluate and differentiate SymPy trees, and estimate their rounding errors."""

import math
from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy
from numpy.typing import ArrayLike
from sympy import Expr

from core._util.arrays import Array
from core._util.messages import InputError
from core.language.expressions.functions import FUNCTIONS, ONE, ZERO, Call, Function, make_call, make_power

MAX_OPERATIONS = 10_000
"""The limit for a formula and for each of its derivatives. A repeated subexpression counts once."""
_MAX_BATCH_ENTRIES = 4_000_000  # 32 MB of intermediate values
_STEP_FUNCTIONS = ("heaviside", "sign", "positive")


class Formula:
    """A function of `variables`. `latex` is the typeset user input, if there is one."""

    def __init__(self, expression: Expr, variables: tuple[str, ...], latex: str | None = None) -> None:
        self.expression, self.variables, self._latex = expression, variables, latex
        self._derivatives: dict[int, Formula] = {}

    def __call__(self, points: ArrayLike) -> Array:
        """Evaluate at `points`: (N, len(variables)) -> (N,). Values may be nan or inf."""
        return self._evaluate(points, with_magnitudes=False)[0]

    def __repr__(self) -> str:
        return f"<Formula in {', '.join(self.variables)}: {self.latex}>"

    def evaluate_with_magnitudes(self, points: ArrayLike) -> tuple[Array, Array]:
        """Return the values and their magnitudes without cancellation. Rounding errors are about 1e-16 of these."""
        values, magnitudes = self._evaluate(points, with_magnitudes=True)
        return values, magnitudes

    def differentiate(self, *axes: int) -> Formula:
        """Differentiate with respect to the variables at indices `axes`. `differentiate(0, 1)` is ∂ₓ∂ᵧ."""
        if not axes:
            return self
        first, *others = sorted(axes)
        if first not in self._derivatives:
            self._derivatives[first] = Formula(differentiate(self.expression, self.variables[first]), self.variables)
        return self._derivatives[first].differentiate(*others)

    def evaluate_gradient(self, points: Array) -> Array:
        """Evaluate the gradient in the first d variables at `points` (N, d): (N, d)."""
        return np.column_stack([self.differentiate(axis)(points) for axis in range(points.shape[1])])

    @property
    def latex(self) -> str:
        return self._latex or str(sympy.latex(self.expression, order="none"))

    @property
    def is_zero(self) -> bool:
        return is_zero(self.expression)

    @property
    def has_kink_derivative(self) -> bool:
        """Whether the formula contains the derivative of abs, min or max, and so is undefined on the kink."""
        return any(name == "side" for name, _ in self.instructions)

    @cached_property
    def singular_level_sets(self) -> tuple[Expr, ...]:
        """Expressions at whose zeros the formula may jump, kink or blow up. Everywhere else it is smooth."""
        level_sets = (node.function.singular_level_set(*node.operands) for node in self.nodes if isinstance(node, Call))
        return tuple(dict.fromkeys(entry for entry in level_sets if entry is not None and not entry.is_Number))

    @property
    def jump_level_sets(self) -> tuple[Expr, ...]:
        """The `singular_level_sets` on which the formula may jump: the arguments of its steps and comparisons."""
        steps = [node for node in self.nodes if isinstance(node, Call) and node.name in _STEP_FUNCTIONS]
        return tuple(dict.fromkeys(step.operands[0] for step in steps))

    @cached_property
    def nodes(self) -> list[Expr]:
        """The distinct subexpressions in topological order, operands first."""
        return _sort_topologically(self.expression)

    @cached_property
    def instructions(self) -> list[tuple[str, Any]]:
        """One instruction per node: ("number", value), ("variable", index) or (operation name, operand indices)."""
        index = {node: k for k, node in enumerate(self.nodes)}

        def compile_node(node: Expr) -> tuple[str, Any]:
            if node.is_Number:
                return "number", np.float64(float(node))
            if node.is_Symbol:
                return "variable", self.variables.index(node.name)
            name = node.name if isinstance(node, Call) else type(node).__name__.lower()
            return name, [index[operand] for operand in _get_operands(node)]

        return [compile_node(node) for node in self.nodes]

    def _evaluate(self, points: ArrayLike, with_magnitudes: bool) -> Array:
        point_array = np.asarray(points, float).reshape(-1, len(self.variables))
        out = np.empty((1 + with_magnitudes, len(point_array)))
        batch_size = _MAX_BATCH_ENTRIES // len(self.instructions)
        with np.errstate(all="ignore"):
            for start in range(0, len(point_array), batch_size):
                values = self._evaluate_nodes(point_array[start : start + batch_size])
                out[0, start : start + batch_size] = values[-1]
                if with_magnitudes:
                    out[1, start : start + batch_size] = self._compute_magnitude(values)
        return out

    def _evaluate_nodes(self, points: Array) -> list[Any]:
        values: list[Any] = []
        for node, (name, payload) in zip(self.nodes, self.instructions, strict=True):
            if name in ("number", "variable"):
                values.append(payload if name == "number" else points[:, payload])
            elif name in ("add", "mul"):
                values.append((sum if name == "add" else math.prod)(values[k] for k in payload))
            else:
                values.append(get_node_function(node).values(*(values[k] for k in payload)))
        return values

    def _compute_magnitude(self, values: list[Any]) -> Any:
        magnitudes: list[Any] = []
        for node, (name, payload), value in zip(self.nodes, self.instructions, values, strict=True):
            if name in ("number", "variable"):
                magnitudes.append(np.abs(value))
            elif name in ("add", "mul"):
                magnitudes.append((sum if name == "add" else math.prod)(magnitudes[k] for k in payload))
            else:
                magnitudes.append(np.abs(value) + get_node_function(node).rounding_scale(*(values[k] for k in payload)))
        return magnitudes[-1]


def get_node_function(node: Expr) -> Function:
    """Return the function that `node`, a `Call` or a `sympy.Pow`, applies to its operands."""
    return node.function if isinstance(node, Call) else FUNCTIONS["pow"]


def is_zero(expression: Expr) -> bool:
    """Return whether `expression` is literally the number 0, without simplifying it."""
    return bool(expression.is_Number and expression.is_zero)


def differentiate(expression: Expr, variable: str) -> Expr:
    """Differentiate each distinct subexpression once, whereas `sympy.diff` would visit every occurrence."""
    try:
        for node in _sort_topologically(expression):
            _differentiate_node(node, variable)
    except FloatingPointError:
        raise InputError("A formula has no finite derivative, as with 0^x or (-2)^x.") from None
    return _differentiate_node(expression, variable)


@lru_cache(maxsize=4 * MAX_OPERATIONS)
def _differentiate_node(node: Expr, variable: str) -> Expr:
    if node.is_Atom:
        return ONE if node.is_Symbol and node.name == variable else ZERO
    operand_derivatives = [_differentiate_node(operand, variable) for operand in _get_operands(node)]
    if all(map(is_zero, operand_derivatives)):
        return ZERO
    if node.is_Add:
        return sympy.Add(*operand_derivatives)
    if node.is_Mul:  # by halves, so that n factors give n log n terms and not n²
        half = len(node.args) // 2
        left, right = sympy.Mul(*node.args[:half]), sympy.Mul(*node.args[half:])
        return sum_products([_differentiate_node(left, variable), _differentiate_node(right, variable)], [right, left])
    if isinstance(node, Call) and node.name == "if":  # not a sum of products: the other branch may be undefined
        return make_call("if", node.operands[0], *operand_derivatives[1:])
    if node.is_Pow:
        return node.exp * make_power(node.base, node.exp - 1) * operand_derivatives[0]
    return sum_products(operand_derivatives, node.function.partials(*node.operands))


def sum_products(left: Iterable[Expr], right: Iterable[Expr]) -> Expr:
    return sympy.Add(*(a * b for a, b in zip(left, right, strict=True) if not is_zero(a) and not is_zero(b)))


def _get_operands(node: Expr) -> tuple[Expr, ...]:
    return node.operands if isinstance(node, Call) else tuple(node.args)


def _sort_topologically(root: Expr) -> list[Expr]:
    """Return the distinct subexpressions of `root`, operands first. Raise InputError above `MAX_OPERATIONS`."""
    visited: dict[Expr, None] = {}
    stack, operation_count = [root], 0
    while stack:
        if missing := [operand for operand in _get_operands(stack[-1]) if operand not in visited]:
            stack += missing
        elif (node := stack.pop()) not in visited:
            visited[node] = None
            operation_count += len(_get_operands(node))
        if operation_count > MAX_OPERATIONS:
            limit = f"the limit of {MAX_OPERATIONS:,} operations"
            raise InputError(f"A formula or one of its derivatives needs more than {limit}.")
    return list(visited)
