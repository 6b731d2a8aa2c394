"""The built-in functions of the language, each with its values, derivatives, singularities and LaTeX."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from scipy import special
from sympy import Expr

ZERO, ONE = sympy.S.Zero, sympy.S.One


class Call(Expr):
    """A call of one of the `FUNCTIONS` in a SymPy tree. It is opaque to SymPy, except for its name and arguments.

    SymPy's own functions and powers are avoided: their automatic simplification can take unbounded time.
    """

    is_commutative = True
    is_number = False

    @property
    def head(self) -> Any:
        """The symbol that names the function. A `CallableHead` also provides the `function`."""
        return self.args[0]

    @property
    def name(self) -> str:
        return str(self.head.name)

    @property
    def function(self) -> Function:
        return FUNCTIONS.get(self.name) or self.head.function

    @property
    def operands(self) -> tuple[Expr, ...]:
        return tuple(self.args[1:])

    def _latex(self, printer: Any) -> str:
        parts = [printer._print(operand) for operand in self.operands]
        if self.name == "angle":
            return r"\theta"
        if self.name != "pow":
            return "{" + self.function.typeset(self.name, parts) + "}"
        base = parts[0] if self.operands[0].is_Symbol else rf"\left({parts[0]}\right)"
        return f"{{{base}^{{{parts[1]}}}}}"


@dataclass(frozen=True)
class Function:
    """A function of the language. `values` evaluates it, and `partials` returns its partial derivatives.

    `singular_level_set` returns an expression at whose zeros it may jump, kink or blow up, or None if it is smooth.
    `rounding_scale` returns a magnitude whose rounding error the values have, however small they are.
    """

    values: Callable[..., Any]
    partials: Callable[..., list[Expr]]
    latex: str | None = None
    singular_level_set: Callable[..., Expr | None] = lambda *_: None
    arity: int = 1
    rounding_scale: Callable[..., Any] = lambda *_: 0.0

    def typeset(self, name: str, arguments: list[str], exponent: str = "") -> str:
        if self.latex and "#" in self.latex:
            filled = self.latex.replace("#", arguments[0])
            return f"{{{filled}}}{exponent}" if exponent else filled
        head = self.latex or rf"\operatorname{{{name}}}"
        return rf"{head}{exponent}\left({', '.join(arguments)}\right)"


def to_number(value: float) -> Expr:
    """Convert `value` to a SymPy number. Raise FloatingPointError unless it is finite."""
    if not math.isfinite(value):
        raise FloatingPointError
    return sympy.Integer(int(value)) if value % 1 == 0 and abs(value) < 1e6 else sympy.Float(value)


def make_call(name: str, *operands: Expr) -> Expr:
    """Build a call of the function `name`. If all `operands` are numbers, evaluate it in floating point instead."""
    if all(operand.is_Number for operand in operands):
        with np.errstate(all="ignore"):
            return to_number(float(FUNCTIONS[name].values(*(np.float64(float(operand)) for operand in operands))))
    return Call(sympy.Symbol(name), *operands)


def make_power(base: Expr, exponent: Expr | float) -> Expr:
    if isinstance(exponent, Expr) and not exponent.is_Number:
        return make_call("pow", base, exponent)
    value = float(exponent)
    return ONE if value == 0 else base if value == 1 else make_call("pow", base, to_number(value))


def _differentiate_power(base: Expr, exponent: Expr) -> list[Expr]:
    exponent_partial = ZERO if exponent.is_Number else make_power(base, exponent) * make_call("log", base)
    return [ZERO if base.is_Number else exponent * make_power(base, exponent - 1), exponent_partial]


def _differentiate_angle(y: Expr, x: Expr) -> list[Expr]:
    inverse = make_power(make_power(x, 2) + make_power(y, 2), -1)
    return [x * inverse, -y * inverse]


def _compute_angle(y: Any, x: Any, start: Any) -> Any:
    signed = np.arctan2(y + 0.0, x + 0.0)
    return signed - 2 * np.pi * np.floor((signed - start) / (2 * np.pi))


def _make_branch_cut(y: Expr, x: Expr, start: Expr) -> Expr:
    """Return an expression that is zero on the line of the angle's branch cut."""
    return y * to_number(round(math.cos(start), 8)) - x * to_number(round(math.sin(start), 8))


def _differentiate_min_max(difference: Expr) -> list[Expr]:
    sign = ZERO if difference.is_zero else make_call("side", difference)
    return [(1 + sign) / 2, (1 - sign) / 2]


def _define_bessel(name: str, values: Callable[..., Any], sign: int) -> Function:
    return Function(
        values, lambda n, a: [ZERO, (make_call(name, n - 1, a) + sign * make_call(name, n + 1, a)) / 2], arity=2
    )


def _define_logarithm(values: Callable[..., Any], latex: str, log_base: float) -> Function:
    """The `rounding_scale` is 1, because log(1 + x) loses an x below 1e-16."""
    divisor = to_number(log_base)
    return Function(
        values, lambda a: [make_power(a, -1) / divisor], latex, _get_first_operand, rounding_scale=lambda _: 1.0
    )


def _differentiate_erf(a: Expr) -> Expr:
    return to_number(2 / math.sqrt(math.pi)) * make_call("exp", -make_power(a, 2))


def _get_first_operand(a: Expr, *_: Expr) -> Expr:
    return a


def _make_cos(a: Expr) -> Expr:
    return make_call("cos", a)


def _make_sin(a: Expr) -> Expr:
    return make_call("sin", a)


def _make_one_minus_square(a: Expr) -> Expr:
    return 1 - make_power(a, 2)


FUNCTIONS: dict[str, Function] = {
    "sin": Function(np.sin, lambda a: [_make_cos(a)], r"\sin"),
    "cos": Function(np.cos, lambda a: [-_make_sin(a)], r"\cos"),
    "tan": Function(np.tan, lambda a: [make_power(_make_cos(a), -2)], r"\tan", _make_cos),
    "cot": Function(lambda a: 1 / np.tan(a), lambda a: [-make_power(_make_sin(a), -2)], r"\cot", _make_sin),
    "sec": Function(lambda a: 1 / np.cos(a), lambda a: [make_call("sec", a) * make_call("tan", a)], r"\sec", _make_cos),
    "csc": Function(
        lambda a: 1 / np.sin(a), lambda a: [-make_call("csc", a) * make_call("cot", a)], r"\csc", _make_sin
    ),
    "arcsin": Function(
        np.arcsin, lambda a: [make_power(_make_one_minus_square(a), -0.5)], r"\arcsin", _make_one_minus_square
    ),
    "arccos": Function(
        np.arccos, lambda a: [-make_power(_make_one_minus_square(a), -0.5)], r"\arccos", _make_one_minus_square
    ),
    "arctan": Function(np.arctan, lambda a: [make_power(1 + make_power(a, 2), -1)], r"\arctan"),
    "atan2": Function(
        lambda y, x: np.arctan2(y + 0.0, x + 0.0), _differentiate_angle, r"\mathrm{atan2}", _get_first_operand, 2
    ),
    # The polar angle of (x, y), in a range of 2π that starts at the third operand.
    "angle": Function(_compute_angle, lambda y, x, _: [*_differentiate_angle(y, x), ZERO], None, _make_branch_cut, 3),
    "sinh": Function(np.sinh, lambda a: [make_call("cosh", a)], r"\sinh"),
    "cosh": Function(np.cosh, lambda a: [make_call("sinh", a)], r"\cosh"),
    "tanh": Function(np.tanh, lambda a: [make_power(make_call("sech", a), 2)], r"\tanh"),
    "coth": Function(
        lambda a: 1 / np.tanh(a), lambda a: [-make_power(make_call("csch", a), 2)], r"\coth", _get_first_operand
    ),
    "sech": Function(lambda a: 1 / np.cosh(a), lambda a: [-make_call("sech", a) * make_call("tanh", a)]),
    "csch": Function(
        lambda a: 1 / np.sinh(a), lambda a: [-make_call("csch", a) * make_call("coth", a)], None, _get_first_operand
    ),
    "arsinh": Function(np.arcsinh, lambda a: [make_power(1 + make_power(a, 2), -0.5)]),
    "arcosh": Function(
        np.arccosh, lambda a: [make_power(-_make_one_minus_square(a), -0.5)], None, _make_one_minus_square
    ),
    "artanh": Function(np.arctanh, lambda a: [make_power(_make_one_minus_square(a), -1)], None, _make_one_minus_square),
    "exp": Function(np.exp, lambda a: [make_call("exp", a)], r"\exp"),
    "log": _define_logarithm(np.log, r"\ln", 1),
    "log10": _define_logarithm(np.log10, r"\log_{10}", math.log(10)),
    "log2": _define_logarithm(np.log2, r"\log_{2}", math.log(2)),
    "sqrt": Function(np.sqrt, lambda a: [make_power(a, -0.5) / 2], r"\sqrt{#}", _get_first_operand),
    "cbrt": Function(np.cbrt, lambda a: [make_power(make_call("cbrt", a), -2) / 3], r"\sqrt[3]{#}", _get_first_operand),
    "erf": Function(special.erf, lambda a: [_differentiate_erf(a)]),
    "erfc": Function(special.erfc, lambda a: [-_differentiate_erf(a)]),
    "besselj": _define_bessel("besselj", special.jv, -1),
    "besseli": _define_bessel("besseli", special.iv, 1),
    "abs": Function(np.abs, lambda a: [make_call("side", a)], r"\left|#\right|", _get_first_operand),
    "sign": Function(np.sign, lambda a: [ZERO], None, _get_first_operand),
    "heaviside": Function(lambda a: np.heaviside(a, 0.5), lambda a: [ZERO], None, _get_first_operand),
    "min": Function(np.minimum, lambda a, b: _differentiate_min_max(b - a), r"\min", lambda a, b: a - b, 2),
    "max": Function(np.maximum, lambda a, b: _differentiate_min_max(a - b), r"\max", lambda a, b: a - b, 2),
    "pow": Function(np.power, _differentiate_power, None, lambda a, p: None if p.is_Integer and p > 0 else a, 2),
    "if": Function(lambda test, a, b: np.where(test > 0.5, a, b), lambda *_: [], arity=3),
    # A comparison as a value: 1 where a > 0, and 0 elsewhere.
    "positive": Function(lambda a: np.heaviside(a, 0.0), lambda a: [ZERO], r"[# \gt 0]", _get_first_operand),
    # The derivative of abs. It is NaN at the kink, so that a limit is taken there: (|x|²)″ is 2, not 2 sign(0)².
    "side": Function(lambda a: a / np.abs(a), lambda a: [ZERO], r"\operatorname{sign}", _get_first_operand),
}

FUNCTION_ALIASES = {name: name for name in FUNCTIONS if name not in ("side", "positive", "angle")} | {
    **dict.fromkeys(("where", "conditional"), "if"),
    **dict.fromkeys(("unitstep", "heavisidetheta"), "heaviside"),
    "diff": "diff",
    "ln": "log",
    "sgn": "sign",
    "step": "heaviside",
    "arctan2": "atan2",
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan")},
    **{f"{start}{name}": f"ar{name}" for start in ("a", "arc") for name in ("sinh", "cosh", "tanh")},
}
"""Maps each accepted spelling to the canonical function name."""
SHADOWABLE_ALIASES = {"if", "where", "conditional", "unitstep", "heavisidetheta", "diff"}
"""Aliases that a constant may shadow, as in files of version 1."""
