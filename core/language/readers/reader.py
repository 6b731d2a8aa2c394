"""Interpret a syntax tree as a formula, or as an equation that is linear in u."""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

import sympy
from sympy import Expr

from core._util.messages import InputError
from core.language.expressions.formula import Formula
from core.language.expressions.functions import FUNCTIONS, ONE, make_call, make_power, to_number
from core.language.expressions.linear import FREE_TERM, U_TERM, DerivativeTerm, LinearForm
from core.language.expressions.names import ANGLE_NAMES, normalize_name, to_greek_letter
from core.language.expressions.scope import Scope
from core.language.parser.hints import PERIODIC_HINT, POINT_SOURCE_HINT, STATIONARY_HINT
from core.language.parser.latex import typeset_node
from core.language.parser.source import MAX_EXPONENT, Source
from core.language.parser.syntax import Node, get_arguments, get_kind, get_span, iter_factors, parse
from core.language.readers.coordinates import infer_scale_factors

type NodeValue = LinearForm | tuple[Any, ...]
"""A scalar, a vector as a tuple of scalars, or a matrix as a tuple of rows."""

_OPERATOR_ORDERS = {"grad": 1, "div": 1, "laplace": 2}
_MAX_DERIVATIVE_ORDER = 4  # bounds the time, and allows a source that is the Laplacian of a Laplacian


class TreeReader:
    """Interpreter of one `source`. A node of kind k is dispatched by name to the method `_read_k`."""

    def __init__(self, source: Source, scope: Scope) -> None:
        self.source, self.scope, self.tree = source, scope, parse(source, scope)
        self.used_names: dict[str, Node] = {}
        self.directions: set[str] = set()
        """The letters of the differentiation axes, and "∇" if a vector operator is used."""
        self.conductivities: list[Expr] = []
        """The factors of a first derivative of u under a further derivative, such as the k of div(k grad u)."""
        self.other_factors: list[Expr] = []
        """The other factors that are differentiated, or that multiply a second derivative from outside."""
        self.fixed_coordinates: dict[str, Expr] = {}
        """The coordinates that are fixed in a condition such as u(x, 0) = 1."""
        self.divergences: list[tuple[str, LinearForm]] = []
        """For each div(F) of second order, the text of F and the result."""
        self._derivative_depth = 0

    @property
    def latex(self) -> str:
        return typeset_node(self.tree)

    def read_formula(self, node: Node = None) -> Formula:
        node = self.tree if node is None else node
        return Formula(self._to_expression(node, node), self.scope.variables, typeset_node(node))

    def read_equation(self, example: str) -> LinearForm:
        """Return the left side minus the right side as a linear form. `example` appears in error messages.

        The form is empty only for a condition that holds identically on a full disk, such as u(r, 0) = u(r, 2π).
        """
        if get_kind(self.tree) != "comparison":
            raise self.source.make_error(f"two sides are needed, as in {example}.", len(self.source.text.rstrip()))
        left, *signs, right = self.tree.children
        if signs != ["="]:
            raise self.make_error(f"exactly one = is needed, as in {example}.", signs[-1])
        difference = LinearForm.sum([self._to_scalar(left), self._to_scalar(right).multiply(-ONE)])
        is_periodic = self.scope.is_full_circle and self.fixed_coordinates and not difference.terms
        if not difference.has_u and not is_periodic:
            raise self.make_error(f"{to_greek_letter(self.scope.unknown)} does not appear, or it cancels.", self.tree)
        return difference

    def make_error(self, message: str, node: Node) -> InputError:
        return self.source.make_error(message, *get_span(node))

    def _read(self, node: Node) -> NodeValue:
        try:
            return getattr(self, f"_read_{get_kind(node)}")(node)
        except FloatingPointError:
            raise self.make_error("this is not a finite real number.", node) from None

    def _to_scalar(self, node: Node) -> LinearForm:
        if not isinstance(value := self._read(node), LinearForm):
            raise self.make_error("a number is needed here, not a vector. (Decimals take a point, as in 1.5.)", node)
        return value

    def _to_expression(self, node: Node, error_node: Node) -> Expr:
        """Return the expression of `node`. If it contains an unknown, raise InputError at `error_node`."""
        if not (value := self._to_scalar(node)).has_no_unknowns:
            raise self._make_nonlinear_error(error_node, value)
        return value[FREE_TERM]

    def _make_nonlinear_error(self, node: Node, *values: LinearForm) -> InputError:
        if all(value.has_u for value in values):
            return self.make_error("this term is nonlinear in u. Only linear problems can be solved.", node)
        return self.make_error("f and g can be used in this way only when they are given as formulas.", node)

    def _read_number(self, node: Node) -> NodeValue:
        return LinearForm.from_expression(to_number(float(node)))

    def _read_name(self, node: Node) -> NodeValue:
        self.used_names.setdefault(name := str(node), node)
        if name in self.scope.values:
            return LinearForm.from_expression(self.scope.values[name])
        if name in self.scope.unknowns:
            return LinearForm({DerivativeTerm(name): ONE})
        if name in self.scope.sides:
            raise self.make_error(f"{name} is a side, and has no value.", node)
        return tuple(LinearForm.from_expression(self.scope.values[normal]) for normal in self.scope.normal_names)

    def _read_unknown(self, node: Node) -> NodeValue:
        return LinearForm({U_TERM: ONE})

    def _read_comparison(self, node: Node) -> NodeValue:
        """Read a comparison as its indicator function."""
        sides, indicator = [self._to_expression(side, node) for side in node.children[::2]], ONE
        for left, sign, right in zip(sides, node.children[1::2], sides[1:], strict=False):
            if sign in ("=", "!="):
                raise self.make_error("as a value, a comparison needs < or >. To pick a side, use where.", sign)
            step = make_call("positive", left - right if sign in (">", "<=") else right - left)
            indicator *= 1 - step if "=" in sign else step
        return LinearForm.from_expression(indicator)

    def _read_both(self, node: Node) -> NodeValue:
        return LinearForm.from_expression(sympy.Mul(*map(self._to_indicator, node.children)))

    def _read_either(self, node: Node) -> NodeValue:
        return LinearForm.from_expression(1 - sympy.Mul(*(1 - self._to_indicator(child) for child in node.children)))

    def _read_opposite(self, node: Node) -> NodeValue:
        return LinearForm.from_expression(1 - self._to_indicator(node.children[0]))

    def _to_indicator(self, node: Node) -> Expr:
        if get_kind(node) == "group" and len(node.children) == 1:
            return self._to_indicator(node.children[0])
        if get_kind(node) not in ("comparison", "both", "either", "opposite"):
            raise self.make_error("a comparison is needed here, such as x < 0.5.", node)
        return self._to_expression(node, node)

    def _select_branches(self, test: Node, *branches: Node) -> LinearForm:
        """Read if(test, a, b). The branch is selected in each coefficient, so that a and b may contain u."""
        indicator = self._to_indicator(test)
        then, otherwise = (self._to_scalar(branch).expand_fluxes() for branch in branches)
        if indicator.is_Number:
            return then if indicator else otherwise
        if max(then.order, otherwise.order) == 2:
            self.other_factors.append(indicator)
        terms = sorted(then.terms.keys() | otherwise.terms.keys())
        return LinearForm.from_terms((term, make_call("if", indicator, then[term], otherwise[term])) for term in terms)

    def _read_group(self, node: Node) -> NodeValue:
        entries = tuple(map(self._read, node.children))
        return entries[0] if len(entries) == 1 else entries

    _read_braces = _read_group

    def _read_bars(self, node: Node) -> NodeValue:
        inner = self._read(node.children[0])
        if not isinstance(inner, LinearForm):
            self._compute_dot(inner, inner, node)  # rejects |∇u| as nonlinear, a more useful error than "not a vector"
        return LinearForm.from_expression(make_call("abs", self._to_expression(node.children[0], node)))

    def _read_sign(self, node: Node) -> NodeValue:
        value = self._read(node.children[1])
        return self._multiply(LinearForm.from_expression(-ONE), value, node) if node.children[0] == "-" else value

    def _read_sum(self, node: Node) -> NodeValue:
        signs = [LinearForm.from_expression(-ONE if sign == "-" else ONE) for sign in ("+", *node.children[1::2])]
        terms = zip(signs, node.children[::2], strict=True)
        return self._add([self._multiply(sign, self._read(term), node) for sign, term in terms], node)

    def _read_fraction(self, node: Node) -> NodeValue:
        return self._multiply(self._read(node.children[0]), self._invert(node.children[1], node), node)

    def _read_product(self, node: Node) -> NodeValue:
        pairs = list(iter_factors(node))
        total = self._read(pairs[0][1])
        for (_, previous), (sign, factor) in pairwise(pairs):
            base = factor.children[0] if get_kind(factor) == "raised" else factor
            if not sign and get_kind(base) == "number":
                raise self.make_error("an operator is missing before this number.", factor)
            if not sign and get_kind(base) == "group" and self._match_point_argument(previous, base):
                if base is not factor:
                    raise self._make_nonlinear_error(node)
                continue
            value = self._invert(factor, node) if sign == "/" else self._read(factor)
            total = self._compute_dot(total, value, node) if sign == "·" else self._multiply(total, value, node)
        return total

    def _match_point_argument(self, previous: Node, bracket: Node) -> bool:
        """Return whether `bracket` is a point, as in `u_x(0, y)`, and not a factor. If so, set `fixed_coordinates`."""
        while get_kind(previous) == "sign":
            previous = previous.children[1]
        argument = previous.children[1] if get_kind(previous) == "call" else None
        if argument is not None and get_kind(argument) == "product" and self._is_number(argument):
            message = "is this bracket inside the function, or a factor? Bracket the whole argument."
            raise self.make_error(message, bracket)
        is_function = get_kind(previous) in ("unknown", "derivative") or argument == self.scope.unknown
        entries, scope = bracket.children, self.scope
        if not (is_function or previous in ("f", "g")) or (len(entries) == 1 and not self._is_number(entries[0])):
            return False
        if not is_function:
            message = f"{previous} cannot be taken at a point. For a product, write {previous} * (…)."
            raise self.make_error(message, bracket)
        if not scope.on_boundary:
            raise self.make_error("the unknown can be taken at a point only in a boundary condition.", bracket)
        is_polar = len(entries) == 2 and (entries[0] == "r" or entries[1] == "theta")
        names = ("r", "theta") if is_polar and scope.coordinates == ("x", "y") else scope.coordinates
        fixed_entries = {name: entry for name, entry in zip(names, entries, strict=False) if entry != name}
        if len(entries) != len(names) or not fixed_entries or not all(map(self._is_number, fixed_entries.values())):
            example = ", ".join(["0", *map(to_greek_letter, scope.coordinates[1:])])
            raise self.make_error(f"each coordinate must stand for itself or be a number, as in ({example}).", bracket)
        fixed = {name: self._to_expression(entry, entry) for name, entry in fixed_entries.items()}
        if self.fixed_coordinates not in ({}, fixed) and not self._is_periodic_image(fixed):
            raise self.make_error(f"this ties two places together. {PERIODIC_HINT}", bracket)
        self.fixed_coordinates = fixed
        return True

    def _is_periodic_image(self, fixed: dict[str, Expr]) -> bool:
        """Return whether `fixed` differs from `fixed_coordinates` by 2π in the angle of a full disk."""
        if not self.scope.is_full_circle or len(fixed) > 1 or fixed.keys() != self.fixed_coordinates.keys():
            return False
        ((name, angle),) = fixed.items()
        difference = abs(angle - self.fixed_coordinates[name])
        return name in ANGLE_NAMES and math.isclose(difference, 2 * math.pi, rel_tol=1e-3)

    def _is_number(self, node: Node) -> bool:
        value = self._read(node)
        return isinstance(value, LinearForm) and value.has_no_unknowns and bool(value[FREE_TERM].is_Number)

    def _read_raised(self, node: Node) -> NodeValue:
        base, _, exponent = node.children
        if base == "e" and "e" not in self.scope.constants:
            return LinearForm.from_expression(make_call("exp", self._to_expression(exponent, node)))
        return LinearForm.from_expression(self._raise_to_power(self._to_expression(base, node), exponent, node))

    def _read_derivative(self, node: Node) -> NodeValue:
        operand, axes = node.children
        if "'" in axes and len(self.scope.variables) > 1:
            raise self.make_error("a prime needs a 1-D domain. Write u_x or u_xx.", axes)
        return self._apply_operator("∂" + axes.replace("'", to_greek_letter(self.scope.coordinates[0])), operand, node)

    def _read_call(self, node: Node) -> NodeValue:
        head, inner = node.children
        name, argument_nodes = str(head.children[0] if get_kind(head) == "head" else head), get_arguments(inner)
        if name not in FUNCTIONS and get_kind(head) == "head":
            raise self.make_error("an operator cannot be raised to a power.", head)
        if name not in FUNCTIONS and name != "dot":
            return self._apply_operator(name, inner, node)
        arity = 2 if name == "dot" else FUNCTIONS[name].arity
        if len(argument_nodes) != arity and not (name in ("min", "max") and len(argument_nodes) > arity):
            expected = ("one argument", "two arguments", "three arguments")[arity - 1]
            raise self.make_error(f"{name} takes {expected}, not {len(argument_nodes)}.", node)
        if name == "dot":
            return self._compute_dot(self._read(argument_nodes[0]), self._read(argument_nodes[1]), node)
        if name == "if" and get_kind(head) != "head":
            return self._select_branches(*argument_nodes)
        operands = [self._to_expression(argument, node) for argument in argument_nodes]
        if name.startswith("bessel") and not (operands[0].is_Integer and abs(operands[0]) <= 100):
            raise self.make_error("the order must be a whole number, up to 100.", argument_nodes[0])
        if name == "pow":
            value = self._raise_to_power(operands[0], argument_nodes[1], node)
        else:
            value = make_call(name, *operands) if arity == 1 else _make_nested_call(name, operands)
        if get_kind(head) == "head":
            value = self._raise_to_power(value, head.children[2], node)
        return LinearForm.from_expression(value)

    def _raise_to_power(self, base: Expr, exponent: Node, node: Node) -> Expr:
        value = self._to_expression(exponent, node)
        if value.is_Number and abs(value) > MAX_EXPONENT:
            raise self.make_error(f"this exponent is {float(value):.6g}; the limit is ±{MAX_EXPONENT}.", exponent)
        return make_power(base, value)

    def _invert(self, divisor: Node, node: Node) -> LinearForm:
        if (value := self._to_expression(divisor, node)) == 0:
            raise self.make_error("this divides by zero.", divisor)
        return LinearForm.from_expression(make_power(value, -1))

    def _add(self, values: Sequence[Any], node: Node) -> NodeValue:
        if all(isinstance(value, LinearForm) for value in values):
            return LinearForm.sum(values)
        if any(isinstance(value, LinearForm) or len(value) != len(values[0]) for value in values):
            raise self.make_error("this adds a vector to something of another size. Is a div or a · missing?", node)
        return tuple(self._add(entries, node) for entries in zip(*values, strict=True))

    def _multiply(self, left: NodeValue, right: NodeValue, node: Node) -> NodeValue:
        if isinstance(left, LinearForm) and isinstance(right, LinearForm):
            if not left.has_no_unknowns and not right.has_no_unknowns:
                raise self._make_nonlinear_error(node, left, right)
            factor, other = (left[FREE_TERM], right) if left.has_no_unknowns else (right[FREE_TERM], left)
            if other.order == 2:
                self.other_factors.append(factor)
            return other.multiply(factor)
        if isinstance(left, tuple) and isinstance(right, tuple):
            return self._compute_dot(left, right, node)
        scalar, vector = (left, right) if isinstance(left, LinearForm) else (right, left)
        return tuple(self._multiply(scalar, entry, node) for entry in vector)  # type: ignore[union-attr]

    def _compute_dot(self, left: NodeValue, right: NodeValue, node: Node) -> NodeValue:
        if isinstance(left, LinearForm) or isinstance(right, LinearForm):
            return self._multiply(left, right, node)
        if all(isinstance(row, tuple) for row in left):
            return tuple(self._compute_dot(row, right, node) for row in left)
        if len(left) != len(right):
            raise self.make_error(f"these vectors have {len(left)} and {len(right)} entries.", node)
        return self._add([self._multiply(a, b, node) for a, b in zip(left, right, strict=True)], node)

    def _apply_operator(self, name: str, operand: Node, node: Node) -> NodeValue:
        """Apply "grad", "div", "laplace", or a partial derivative such as "∂xy", to `operand`."""
        order = len(name) - 1 if name[0] == "∂" else _OPERATOR_ORDERS.get(name, 1)
        self._derivative_depth += order
        if self._derivative_depth > _MAX_DERIVATIVE_ORDER:
            message = "this takes too many derivatives. Only equations of second order can be solved."
            raise self.make_error(message, node)
        value = self._read(operand) if name == "div" else self._to_scalar(operand)
        self._derivative_depth -= order
        entries = (value,) if isinstance(value, LinearForm) else value
        if name[0] == "∂":
            return reduce(lambda partial, axis: self._differentiate_along(partial, axis, node), name[1:], entries[0])
        if name == "div":
            divergence = self._compute_divergence(entries, node)
            if divergence.order == 2:
                inner = get_arguments(operand)
                start, end = get_span(inner[0])[0], get_span(inner[-1])[1]
                self.divergences.append((self.source.text[start:end], divergence))
            return divergence
        gradient = self._compute_gradient(entries[0], node)
        if name == "grad":
            return gradient if len(gradient) > 1 else gradient[0]
        laplacian = self._compute_divergence(gradient, node)
        is_spelled_delta = self.source.text.startswith("Delta", get_span(node)[0])
        if entries[0].has_no_unknowns and (not laplacian.terms or is_spelled_delta):
            message = f"this would be a Laplacian, of something without the unknown. {POINT_SOURCE_HINT}"
            raise self.make_error(message, node)
        return laplacian

    def _compute_gradient(self, value: LinearForm, node: Node) -> tuple[LinearForm, ...]:
        lengths = self._require_scale_factors(node)[0]
        pairs = zip(self.scope.variables, lengths, strict=True)
        return tuple(self._differentiate(value, axis, node).multiply(_invert_length(length)) for axis, length in pairs)

    def _compute_divergence(self, entries: tuple[Any, ...], node: Node) -> LinearForm:
        """Compute Σ ∂ᵢ(J Fᵢ / hᵢ) / J, for the scale factors hᵢ and the Jacobian J."""
        axes, (lengths, jacobian) = self.scope.variables, self._require_scale_factors(node)
        if len(entries) != len(axes) or not all(isinstance(entry, LinearForm) for entry in entries):
            raise self.make_error(f"div needs a vector of {len(axes)} entries, as in div(c grad(u)).", node)
        parts = zip(entries, axes, lengths, strict=True)
        terms = (self._differentiate(entry.multiply(jacobian / length), axis, node) for entry, axis, length in parts)
        return LinearForm.sum(terms).multiply(_invert_length(jacobian))

    def _require_scale_factors(self, node: Node) -> tuple[tuple[Expr, ...], Expr]:
        self.directions.add("∇")
        if (scales := infer_scale_factors(self.scope)) is None:
            names = ", ".join(map(to_greek_letter, self.scope.coordinates))
            message = f"in {names} this could be cylindrical or spherical. Write its derivatives out."
            raise self.make_error(message, node)
        return scales

    def _differentiate_along(self, value: LinearForm, letter: str, node: Node) -> LinearForm:
        """Differentiate `value` along `letter`: a coordinate, the normal, or the polar r or θ of x and y."""
        scope, values, name = self.scope, self.scope.values, normalize_name(letter)
        self.directions.add(letter)
        if name in scope.coordinates:
            return self._differentiate(value, scope.variables[scope.coordinates.index(name)], node)
        if letter == "n" and scope.on_boundary:
            lengths = scope.scale_factors or (infer_scale_factors(scope) or ((ONE,) * len(scope.variables), ONE))[0]
            normal = (values[component] for component in scope.normal_names)
            direction = [component * _invert_length(length) for component, length in zip(normal, lengths, strict=True)]
        elif letter == "r" and "r" in values.keys() - scope.constants:
            direction = [values[axis] * make_power(values["r"], -1) for axis in scope.variables]
        elif letter == "θ" and scope.coordinates[:2] == ("x", "y"):
            direction = [-values["y"], values["x"]]
        else:
            message = (
                f"the domain is {len(scope.variables)}-D, with no coordinate {letter}. "
                "To use other coordinates, name them, as in coordinates = r, z."
            )
            hints = {"n": "u_n belongs in a boundary condition.", "t": STATIONARY_HINT}
            raise self.make_error(hints.get(letter, message), node)
        pairs = zip(scope.variables, direction, strict=False)
        return LinearForm.sum(self._differentiate(value, axis, node).multiply(c) for axis, c in pairs)

    def _differentiate(self, value: LinearForm, variable: str, node: Node) -> LinearForm:
        if value.order == 2:
            raise self.make_error("this is a derivative of order above two. Only second order can be solved.", node)
        if any(term.name in ("f", "g") for term in value.terms):
            raise self._make_nonlinear_error(node, LinearForm({}))
        for term, coefficient in value.terms.items():
            (self.conductivities if term.axes else self.other_factors).append(coefficient)
        if self.scope.polar_radius is None:
            return value.differentiate(variable)
        step = self.scope.differentiate_polar_map(self.scope.variables.index(variable))
        pairs = zip(self.scope.variables, step, strict=True)
        return LinearForm.sum(value.differentiate(axis).multiply(c) for axis, c in pairs)


def _invert_length(length: Expr) -> Expr:
    """Return 1 / `length` as a `sympy.Pow`, and not as a `Call`, so that r / r cancels."""
    return ONE / length


def _make_nested_call(name: str, operands: list[Expr]) -> Expr:
    """Apply the binary function `name`, such as min, to all `operands` as a balanced tree, to limit the depth."""
    if (half := len(operands) // 2) == 0:
        return operands[0]
    return make_call(name, _make_nested_call(name, operands[:half]), _make_nested_call(name, operands[half:]))
