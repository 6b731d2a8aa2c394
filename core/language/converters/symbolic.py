"""Translate a user's SymPy expression to a tree of the language, so that it is analysed in the same way as text."""

from functools import reduce
from typing import Any

import sympy
from sympy import Expr
from sympy.core.function import AppliedUndef

from core._util.messages import InputError, format_value
from core.language.expressions.functions import FUNCTION_ALIASES, FUNCTIONS, ONE, make_call, make_power, to_number
from core.language.expressions.names import normalize_name
from core.language.expressions.scope import Scope
from core.language.parser.hints import POINT_SOURCE_HINT, describe_unknown_name


class UnsupportedNodeError(Exception):
    """The language has no function for `node`."""

    def __init__(self, node: Any) -> None:
        super().__init__(node)
        self.node = node


class SympyTranslator:
    """Translator of one expression. It resolves symbols by name in `scope`, and records them in `used_names`."""

    def __init__(self, field: str, scope: Scope) -> None:
        self.field, self.scope = field, scope
        self.used_names: set[str] = set()

    def make_error(self, message: str) -> InputError:
        return InputError(f"In {self.field}: {message}")

    def translate(self, node: Any) -> Expr:
        """Raise InputError if `node` is invalid, and UnsupportedNodeError if only SymPy can evaluate it."""
        try:
            return self._translate_node(node)
        except FloatingPointError:
            raise self.make_error(f"{format_value(node)} is not a finite real number.") from None

    def _translate_node(self, node: Any) -> Expr:
        if node.is_Symbol or isinstance(node, AppliedUndef):
            return self._translate_name(node)
        if isinstance(node, sympy.DiracDelta):
            raise self.make_error(POINT_SOURCE_HINT)
        if isinstance(node, sympy.Derivative):
            raise self.make_error(f"SymPy cannot work out {format_value(node)}. Write the formula as text, as in k_x.")
        if isinstance(node, sympy.Piecewise):
            return self._translate_piecewise(node)
        if node is sympy.true:
            return ONE
        if isinstance(node, Expr) and node.is_number:
            if node.is_extended_real is False:
                raise UnsupportedNodeError(node)
            return to_number(float(node))
        if not isinstance(node, Expr | sympy.Rel | sympy.And | sympy.Or | sympy.Not):
            raise UnsupportedNodeError(node)
        return self._translate_operation(node, [self.translate(part) for part in node.args])

    def _translate_name(self, node: Any) -> Expr:
        name = normalize_name(node.name.lstrip("\\"))
        if name not in self.scope.values:
            raise self.make_error(describe_unknown_name(name, self.scope, differentiated=False))
        if node.args and tuple(normalize_name(str(part)) for part in node.args) != self.scope.coordinates:
            raise self.make_error(f"{format_value(node)} can take only the coordinates themselves, in their order.")
        self.used_names.add(name)
        return self.scope.values[name]

    def _translate_piecewise(self, node: Any) -> Expr:
        *cases, (otherwise, last_test) = node.args
        if last_test is not sympy.true:
            raise self.make_error("a Piecewise needs a last piece for all that is left, as in (0, True).")
        expression = self.translate(otherwise)
        for value, test in reversed(cases):
            expression = make_call("if", self.translate(test), self.translate(value), expression)
        return expression

    def _translate_operation(self, node: Any, operands: list[Expr]) -> Expr:
        match node:
            case sympy.Add():
                return sympy.Add(*operands)
            case sympy.Mul() | sympy.And():
                return sympy.Mul(*operands)
            case sympy.Pow():
                return make_call("sqrt", operands[0]) if node.exp == sympy.S.Half else make_power(*operands)
            case sympy.Or():
                return 1 - sympy.Mul(*(1 - operand for operand in operands))
            case sympy.Not():
                return 1 - operands[0]
            case sympy.Rel():
                greater = make_call("positive", operands[0] - operands[1])
                less = make_call("positive", operands[1] - operands[0])
                non_strict = {">=": 1 - less, "<=": 1 - greater, "==": 1 - greater - less}
                return {">": greater, "<": less, "!=": greater + less, **non_strict}[node.rel_op]
            case sympy.Heaviside() if operands[1] == 0.5:
                return make_call("heaviside", operands[0])
            case sympy.Heaviside():
                return self.translate(node.rewrite(sympy.Piecewise))
            case sympy.Min() | sympy.Max():
                return reduce(lambda a, b: make_call(type(node).__name__.lower(), a, b), operands)
        node_type = type(node)
        is_builtin = getattr(sympy, node_type.__name__, None) is node_type
        name = FUNCTION_ALIASES.get(node_type.__name__.lower()) if is_builtin else None
        has_fractional_order = node_type in (sympy.besselj, sympy.besseli) and not operands[0].is_Integer
        if name is None or FUNCTIONS[name].arity != len(operands) or has_fractional_order:
            raise UnsupportedNodeError(node)
        return make_call(name, *operands)
