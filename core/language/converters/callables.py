"""Wrap a Python callable as a function of the language, so that formulas can contain and differentiate it."""

import hashlib
from threading import Lock
from typing import Any, Self

import numpy as np
import sympy
from cachetools import LRUCache, cached
from sympy import Expr

from core._util.arrays import Array
from core.language.converters.differences import differentiate_numerically
from core.language.converters.supplied import PythonFunction
from core.language.expressions.formula import Formula
from core.language.expressions.functions import Call, Function
from core.language.expressions.scope import BoxCorners
from core.language.parser.latex import typeset_name

_CACHE_BYTES, _ENTRY_BYTES = 16_000_000, 100_000  # the second bounds the number of small entries


class CallableHead(sympy.Symbol):
    """The head of a `Call` of a callable, or of its partial derivative of `orders` along the coordinates.

    The callable is evaluated only within the domain's bounding `box`, outside which an interpolant may be undefined.
    Points outside are clipped to the box.
    """

    source: PythonFunction
    box: BoxCorners
    orders: tuple[int, ...]

    def __new__(cls, source: PythonFunction, box: BoxCorners, orders: tuple[int, ...]) -> Self:
        # SymPy compares symbols by name, so the name encodes everything that the values depend on.
        head = sympy.Symbol.__xnew__(cls, f"callable {source.name} {orders} {box} {source.key}")
        head.source, head.box, head.orders = source, box, orders
        return head

    def __getnewargs_ex__(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        return (self.source, self.box, self.orders), {}

    @property
    def function(self) -> Function:
        latex = typeset_name(self.text)
        return Function(self._evaluate, self._differentiate, latex, rounding_scale=self._estimate_rounding_scale)

    @property
    def text(self) -> str:
        """The spelling in a formula, such as k or k_xy."""
        subscript = "".join(letter * order for letter, order in zip(self.source.coordinates, self.orders, strict=True))
        return f"{self.source.name}_{subscript}" if subscript else self.source.name

    def _evaluate(self, *coordinates: Any) -> Array:
        points = np.moveaxis(np.array(np.broadcast_arrays(*coordinates)), 0, -1)
        is_finite = np.isfinite(points).all(axis=-1)
        values = np.full(is_finite.shape, np.nan)
        points = np.clip(np.asfortranarray(points[is_finite]), *np.array(self.box))
        finite_values = self.source(points)
        values[is_finite] = _compute_derivative(self, points, finite_values) if any(self.orders) else finite_values
        return values

    def _estimate_rounding_scale(self, *coordinates: Any) -> Any:
        """Numerical derivatives inherit the rounding error of the values, even where the derivative vanishes."""
        if not any(self.orders):
            return 0.0
        values = CallableHead(self.source, self.box, (0,) * len(self.orders))._evaluate(*coordinates)
        return np.abs(values) / np.prod(np.ptp(self.box, axis=0) ** self.orders)

    def _differentiate(self, *coordinates: Expr) -> list[Expr]:
        next_orders = (self.orders + np.eye(len(self.orders), dtype=int)).tolist()
        return [Call(CallableHead(self.source, self.box, tuple(orders)), *coordinates) for orders in next_orders]


@cached(
    LRUCache(maxsize=_CACHE_BYTES, getsizeof=lambda derivatives: derivatives.nbytes + _ENTRY_BYTES),
    key=lambda head, points, values: (head, hashlib.sha256(np.vstack([points.T, values]).tobytes()).digest()),
    lock=Lock(),
)
def _compute_derivative(head: CallableHead, points: Array, _values: Array) -> Array:
    """Differentiate at `points` (N, d). The callable's `_values` there are in the cache key, in case it has changed."""
    box = np.array(head.box)
    return differentiate_numerically(lambda nodes: head.source(np.clip(nodes, *box)), head.orders, box, points)


def find_callable_calls(formula: Formula) -> list[Call]:
    """Return the nodes of `formula` that call a Python callable or one of its derivatives."""
    return [node for node in formula.nodes if isinstance(node, Call) and isinstance(node.head, CallableHead)]
