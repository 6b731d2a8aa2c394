"""Parse the text of a result, such as `flux(right) / (u(0, 0) - 20)`, into a formula of quantities."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import sympy
from sympy import Expr

from core._util.arrays import Array
from core._util.messages import InputError, format_value
from core.language.expressions.formula import Formula
from core.language.expressions.functions import make_call
from core.language.expressions.linear import FREE_TERM, DerivativeTerm, LinearForm
from core.language.expressions.names import to_greek_letter
from core.language.expressions.scope import Scope
from core.language.parser.indices import describe_ambiguous_indices, find_indices, infer_index_base
from core.language.parser.source import Source
from core.language.parser.syntax import POINT_VALUE_FUNCTION, Node, get_arguments, get_kind
from core.language.readers.reader import NodeValue, TreeReader
from core.language.readers.regions import Region, RegionReader
from core.pde.checks.wellposed import compile_problem
from core.pde.conditions import TOLERANCE
from core.pde.equation import Pde
from core.pde.problem import Problem
from core.pde.sides import find_named_sides

_MEASURES = frozenset({"flux", "integral", "mean"})
_MAX_QUANTITY_COUNT = 12  # in one result: each may take a second
_SNAP_FRACTION = 1e-3  # of the shortest side, as for the `where` of a condition
_CONDITION_KINDS = ("comparison", "both", "either", "opposite")


@dataclass(frozen=True)
class Density:
    """A formula in the coordinates, the normal, u and its gradient, to integrate or to evaluate at a point."""

    expression: Expr
    axes: tuple[str, ...]

    @cached_property
    def formula(self) -> Formula:
        axes = self.axes
        return Formula(self.expression, (*axes, *(f"n_{x}" for x in axes), "u", *(f"u_{x}" for x in axes)))

    @cached_property
    def has_gradient(self) -> bool:
        return any(symbol.name.startswith("u_") for symbol in self.expression.free_symbols)

    @cached_property
    def has_normal(self) -> bool:
        return any(symbol.name.startswith("n_") for symbol in self.expression.free_symbols)

    def __call__(self, points: Array, values: Array, gradients: Array | None, normals: Array | None = None) -> Array:
        """Evaluate at N points. `gradients` and `normals` may be None if the density does not use them."""
        normals, gradients = (np.zeros(points.shape) if item is None else item for item in (normals, gradients))
        return self.formula(np.array([*points.T, *normals.T, values, *gradients.T]).T)


@dataclass(frozen=True)
class Quantity:
    """One measurement of a function. Its `kind` is "at", "flux", "integral", "mean", "max" or "min"."""

    kind: str
    density: Density
    part: Region | None = None
    """The part of the boundary over which it is taken; None for the whole domain."""
    point: tuple[float, ...] = ()
    """For the kind "at", along the domain's axes."""


@dataclass(frozen=True)
class ParsedResult:
    """A parsed result: the `formula` has one variable for each of the `quantities`."""

    text: str
    formula: Formula
    quantities: tuple[Quantity, ...]
    note: str = ""
    """How an ambiguous index in `text` was read."""


def parse_result(problem: Problem, text: str) -> ParsedResult:
    """Parse `text`, a formula or the name of one of the problem's results. Raises InputError, with the position."""
    if not isinstance(text, str):
        raise InputError(f'A result is a formula in quotes, such as "max(u)", not {format_value(text)}.')
    named_results = dict(problem.results)
    field = f"the result {text}" if text in named_results else "the result"
    source, names = Source(field, named_results.get(text, text)), problem.coordinate_system.names
    text_indices = find_indices([source.text])
    indices = find_indices(problem.formula_texts) or find_indices(named_results.values()) or text_indices
    parsed = _parse_source(compile_problem(problem), source, infer_index_base(indices, len(names)))
    is_ambiguous = text_indices and describe_ambiguous_indices(indices | text_indices, names)
    return replace(parsed, note=describe_ambiguous_indices(text_indices, names)) if is_ambiguous else parsed


def check_results(problem: Problem, extra_texts: Iterable[str] = ()) -> None:
    """Parse the problem's named results and `extra_texts`, so that an error in one is raised before the solve."""
    for text in (*dict(problem.results), *extra_texts):
        parse_result(problem, text)


def make_identity_density(pde: Pde) -> Density:
    return Density(sympy.Symbol("u"), pde.axes)


def get_available_sides(pde: Pde) -> dict[str, Region]:
    """Return the named parts of the boundary, except those whose name the problem uses for something else."""
    return {name: side for name, side in find_named_sides(pde.coordinate_system).items() if name not in pde.scope.names}


@lru_cache(maxsize=128)
def _parse_source(pde: Pde, source: Source, index_base: int) -> ParsedResult:
    reader = _ResultReader(source, pde, index_base)
    expression = reader.read_formula().expression
    variables = tuple(f"q{k}" for k in range(len(reader.quantities)))
    return ParsedResult(source.text, Formula(expression, variables), tuple(reader.quantities))


class _ResultReader(TreeReader):
    """Substitutes a symbol for each quantity. Within a density, u and its derivatives become symbols too."""

    def __init__(self, source: Source, pde: Pde, index_base: int) -> None:
        self.pde, self.sides = pde, get_available_sides(pde)
        scope: Scope = pde.scope.with_names(f=pde.f.expression) if pde.f else pde.scope
        scope = replace(scope.with_normal(), sides=frozenset(self.sides), measures=_MEASURES, index_base=index_base)
        super().__init__(source, scope.with_unknown(pde.unknown))
        self.quantities: list[Quantity] = []
        self._context = "result"
        """What is being read: the "result" itself, or a quantity's "density", "part" or "point"."""

    def _read(self, node: Node) -> NodeValue:
        value = super()._read(node)
        return value if self._derivative_depth else self._to_known(value, node)

    def _to_known(self, value: NodeValue, node: Node) -> NodeValue:
        if not isinstance(value, LinearForm):
            return tuple(self._to_known(entry, node) for entry in value)
        if value.has_no_unknowns:
            return value
        if self._context != "density":
            u, origin = to_greek_letter(self.scope.unknown), ", ".join("0" * len(self.pde.axes))
            raise self.make_error(f"say where {u} is taken, as in {u}({origin}), mean({u}) or max({u}).", node)
        if value.order > 1:
            raise self.make_error("a result can have first derivatives at most.", node)
        return LinearForm.from_expression(sympy.Add(*(c * _make_term_symbol(term) for term, c in value.terms.items())))

    def _read_name(self, node: Node) -> NodeValue:
        value = super()._read_name(node)
        is_number = isinstance(value, LinearForm) and value[FREE_TERM].is_Number
        if self._context in ("result", "point") and not is_number:
            name = to_greek_letter(str(node))
            raise self.make_error(f"{name} varies from place to place, and a number is needed here.", node)
        return value

    def _read_bars(self, node: Node) -> NodeValue:
        """Read |…|, which for a vector is its norm, as in |∇u|."""
        inside = self._read(node.children[0])
        if isinstance(inside, LinearForm):
            if not inside.has_no_unknowns:
                raise self._make_nonlinear_error(node, inside)
            return LinearForm.from_expression(make_call("abs", inside[FREE_TERM]))
        square = self._compute_dot(inside, inside, node)
        if not isinstance(square, LinearForm) or not square.has_no_unknowns:
            raise self.make_error("bars take a number or a vector, and cannot be differentiated here.", node)
        return LinearForm.from_expression(make_call("sqrt", square[FREE_TERM]))

    def _make_nonlinear_error(self, node: Node, *values: LinearForm) -> InputError:
        message = "only what is linear in the unknown can be differentiated. Write the derivative out."
        return self.make_error(message, node)

    def _match_point_argument(self, before: Node, bracket: Node) -> bool:
        """Return False: the parser has already identified point evaluations, so any other bracket is a factor."""
        return False

    def _read_call(self, node: Node) -> NodeValue:
        head, argument_nodes = node.children[0], get_arguments(node.children[1])
        name = str(head)
        is_extremum = name in ("max", "min") and (
            len(argument_nodes) == 1 or (len(argument_nodes) == 2 and self._is_part(argument_nodes[1]))
        )
        if not (is_extremum or name in _MEASURES or name == POINT_VALUE_FUNCTION):
            if get_kind(head) == "head" and str(head.children[0]) in _MEASURES:
                raise self.make_error("write the power after the bracket.", head)
            return super()._read_call(node)
        if self._context != "result" or self._derivative_depth:
            hint = " For a product, write * before the bracket." if name == POINT_VALUE_FUNCTION else ""
            raise self.make_error(f"one result cannot stand inside another, or under a derivative.{hint}", node)
        if len(self.quantities) == _MAX_QUANTITY_COUNT:
            message = f"a result can hold {_MAX_QUANTITY_COUNT} values, fluxes, integrals and extremes."
            raise self.make_error(message, node)
        self.quantities.append(self._parse_quantity(name, argument_nodes, node))
        self._context = "result"
        return LinearForm.from_expression(sympy.Symbol(f"q{len(self.quantities) - 1}"))

    def _parse_quantity(self, name: str, argument_nodes: list[Node], node: Node) -> Quantity:
        if name == POINT_VALUE_FUNCTION:
            density = self._parse_density(argument_nodes[0], is_on_boundary=False)
            return Quantity(name, density, point=self._parse_point(argument_nodes[1:], node))
        if name == "flux":
            if len(argument_nodes) != 1:
                raise self.make_error("flux takes one part of the boundary, as in flux(boundary).", node)
            return Quantity(name, make_identity_density(self.pde), self._parse_part(argument_nodes[0]))
        if len(argument_nodes) > 2:
            raise self.make_error(f"{name} takes a formula, and then perhaps a part of the boundary.", node)
        part = self._parse_part(argument_nodes[1]) if len(argument_nodes) == 2 else None
        return Quantity(name, self._parse_density(argument_nodes[0], part is not None), part)

    def _parse_density(self, node: Node, is_on_boundary: bool) -> Density:
        self._context = "density"
        density = Density(self._to_expression(node, node), self.pde.axes)
        if density.has_normal and not is_on_boundary:
            raise self.make_error("the normal needs a part of the boundary, as in mean(u_n, boundary).", node)
        return density

    def _parse_point(self, entries: list[Node], node: Node) -> tuple[float, ...]:
        self._context = "point"
        coordinates = self.pde.coordinate_system
        if len(entries) != len(coordinates.names):
            raise self.make_error(f"a point needs a number for each coordinate: {', '.join(coordinates.names)}.", node)
        user_point = np.array([float(self._to_expression(entry, entry)) for entry in entries])
        if (point := coordinates.locate_point(user_point)) is None:
            raise self.make_error("this point is outside the domain.", node)
        return tuple(point.tolist())

    def _is_part(self, node: Node) -> bool:
        if get_kind(node) == "group" and len(node.children) == 1:
            return self._is_part(node.children[0])
        return get_kind(node) in _CONDITION_KINDS or (get_kind(node) == "name" and node in self.sides)

    def _parse_part(self, node: Node) -> Region:
        self._context = "part"
        domain = self.pde.domain
        spacing = domain.longest_side / (12 if domain.dimension == 3 else 200)
        sample = domain.find_faces(domain.make_boundary_rule(spacing, 2)[0])
        tolerance, snap_distance = TOLERANCE * domain.longest_side, _SNAP_FRACTION * domain.side_lengths.min()
        regions = RegionReader(sample.points, sample.normals, tolerance, snap_distance, self.sides)
        part = regions.read(self, node)
        if any(item.is_unmatched for item in regions.comparisons) or not part(sample.probes).any():
            side_names = ", ".join(self.sides)
            raise self.make_error(f"no stretch of the boundary satisfies this. Its sides are {side_names}.", node)
        return part

    def read_formula(self, node: Node = None) -> Formula:
        """Return the formula without LaTeX, which has no form for the measures."""
        node = self.tree if node is None else node
        expression = self._to_expression(node, node)
        if any(symbol.name in self.scope.normals for symbol in expression.free_symbols):
            raise self.make_error("a part of the boundary is told by its coordinates, not by the normal.", node)
        return Formula(expression, self.scope.variables)


def _make_term_symbol(term: DerivativeTerm) -> Expr:
    return sympy.S.One if term == FREE_TERM else sympy.Symbol("_".join(("u", *term.axes)))
