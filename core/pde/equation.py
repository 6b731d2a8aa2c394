"""The compiled problem: the operator L, the source, the boundary conditions and the exact solution."""

from dataclasses import replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from core._util.arrays import Array
from core._util.messages import Finding
from core.geometry.coordinates import Polar
from core.language.expressions.formula import Formula, is_zero
from core.language.expressions.functions import ZERO, Call
from core.language.expressions.linear import LinearForm
from core.language.expressions.scope import AXES, Scope
from core.language.parser.indices import find_indices, infer_index_base
from core.language.parser.latex import typeset_name
from core.language.parser.source import Source
from core.language.parser.tokens import find_unknown
from core.language.readers.definitions import read_definition
from core.language.readers.polar import normalize_polar_form, simplify_polar_form
from core.language.readers.reader import TreeReader
from core.pde.anchor import Anchor, find_anchor
from core.pde.axis import regularize_polar_axis, regularize_radial_axis, require_regular_center
from core.pde.conditions import Conditions
from core.pde.fields import Field, get_boundary_sample, get_interior_points, get_validation_points
from core.pde.measure import infer_cartesian_polar_measure, infer_measure
from core.pde.operators import Operator
from core.pde.problem import Problem
from core.pde.unbounded import UnboundedField, find_integrable_singularities


class Pde:
    """A parsed problem: L u = source in the domain, with its boundary conditions.

    Every term in u is moved to the left, and keeps the sign that the user wrote. The following take points (N, d), and
    return finite values or raise InputError:

    - `operator` returns L as Functionals, and `source` the right side (N,).
    - `flux` returns c, if L's second-order part is div(c grad u). Otherwise it is None.
    - `remainder` returns L without that part.

    `conditions(boundary)` returns Functionals and data (N,), with a row for each entry of the boundary. A Dirichlet
    row reads u = data. `scope` holds the names that the formulas may use. The polar angle θ ranges over 2π from
    `angle_start`, or from −π to π if that is None.
    """

    def __init__(self, problem: Problem, angle_start: float | None = None) -> None:
        self.problem, self.domain = problem, problem.domain
        self.coordinate_system = system = problem.coordinate_system
        self.axes = axes = AXES[: self.domain.dimension]
        scope, names_in_functions = _build_scope(problem, angle_start)
        self.unknown = find_unknown(problem.equation, scope)
        self.scope = scope = replace(scope, unknown=self.unknown)
        self.exact, names_in_exact = read_definition("exact", problem.exact, scope)
        self.f, names_in_f = read_definition("f", problem.f, scope)

        equation_scope = scope.with_names(f=self.f and self.f.expression).with_unknown(self.unknown)
        reader = TreeReader(Source("the equation", problem.equation), equation_scope)
        form = reader.read_equation("-Δu = 1")
        self.directions, self.axis = frozenset(reader.directions), None
        self.user_flux_text = _find_flux_text(reader, form)
        """The text of F, if the equation's second-order part is a multiple of one div(F)."""
        radius = None if "r" in scope.functions else scope.values.get("r")
        if scope.polar_radius is not None:
            form = normalize_polar_form(form, scope)
        elif self.directions & {"r", "θ"} and isinstance(radius, Call):
            form = simplify_polar_form(form, radius)
        elif form.order == 2:
            form, self.axis = regularize_radial_axis(form, scope, system)
        self.measure = infer_measure(form, system, "∇" in self.directions)
        """The volume element along the domain's axes, for integrals, means and fluxes."""
        if "θ" in self.directions and "∇" not in self.directions and system.names == AXES[:2]:
            self.measure = infer_cartesian_polar_measure(form, system)
        require_regular_center(system, self.measure)
        if self.axis is None:
            form, self.axis, self.measure = regularize_polar_axis(form, scope, system, self.measure)
        if self.measure.has_regular_angles(self.domain):
            self.scope = scope = replace(scope, scale_factors=self.measure.lengths)
        self.operator = Operator(form, axes, self.domain, "the equation")
        if self.operator.form.order < 2:
            raise reader.make_error("there is no second derivative of u, so the operator is not elliptic.", reader.tree)
        if self.operator.has_derived_data and self.exact is None:
            message = "f is not given. Write a formula here, or give f or an exact solution."
            raise reader.make_error(message, reader.used_names["f"])
        self.right_side = self.operator.make_right_side(self.exact, "the source")
        flux, remainder = form.split_flux(axes)
        self.flux = None if flux is None else self._make_field(flux, "the coefficient c of div(c grad u)")
        self.remainder = Operator(remainder, axes, self.domain, "the equation")
        skew = [c for term, c in form.terms.items() if term.name == "skew"]
        self.conductivities, self.other_factors = (
            [self._make_field(c, "a coefficient that the equation differentiates") for c in dict.fromkeys(factors)]
            for factors in (reader.conductivities, [*reader.other_factors, *skew])
        )
        self.conditions = Conditions(problem, scope, self.exact, self.axis, self.operator)

        names = {*reader.used_names, *names_in_functions, *names_in_exact, *names_in_f, *self.conditions.names_in_g}
        self.names_used = frozenset(names).union(*(part.names_used for part in self.conditions.declared))
        self.latex = reader.latex + _format_definition("f", self.f if "f" in reader.used_names else None)
        self.exact_latex = f"{typeset_name(self.unknown)}^* = {self.exact.latex}" if self.exact else None
        self.findings: tuple[Finding, ...] = ()
        """Set by `wellposed.compile_problem`."""

    @cached_property
    def source_singularities(self) -> Array:
        """Some points (K, d) at which the source is unbounded but integrable. For most problems K is 0."""
        with np.errstate(all="ignore"):
            return find_integrable_singularities(self.right_side, get_validation_points(self.domain))

    @cached_property
    def source(self) -> Field:
        """The right side. At its singular points it takes a value from nearby."""
        return UnboundedField(self.right_side) if len(self.source_singularities) else self.right_side

    @cached_property
    def exact_derivatives(self) -> dict[tuple[int, ...], Field]:
        """The exact solution's derivatives of order 0 to 2. The key (0, 1) is u_xy, and () is u itself.

        The dictionary is empty if there is no exact solution.
        """
        names = ("the exact solution", "the exact solution's gradient", "a second derivative of the exact solution")
        return {
            axes: Field(
                self.exact.differentiate(*axes).expression, self.axes, self.domain, name, allow_unbounded=order > 0
            )
            for order, name in enumerate(names)
            for axes in combinations_with_replacement(range(len(self.axes)), order)
            if self.exact is not None
        }

    def evaluate_exact(self, points: Array) -> Array:
        """Return the exact solution's values (N,). This is cheaper than `evaluate_exact_jet`."""
        return self.exact_derivatives[()](points)

    def evaluate_exact_jet(self, points: Array) -> tuple[Array, Array, Array]:
        """Return the exact solution's values (N,), gradients (N, d) and Hessians (N, d, d)."""
        values, axes = {key: field(points) for key, field in self.exact_derivatives.items()}, range(len(self.axes))
        hessian = [np.column_stack([values[min(i, j), max(i, j)] for j in axes]) for i in axes]
        return values[()], np.column_stack([values[i,] for i in axes]), np.stack(hessian, axis=1)

    def compute_drift(self, points: Array) -> Array:
        """Return bⱼ − Σᵢ ∂ᵢ aᵢⱼ for L = Σ aᵢⱼ ∂ᵢⱼ + Σ bⱼ ∂ⱼ + c: (N, d)."""
        return np.column_stack([component(points) for component in self._drift])

    @cached_property
    def _drift(self) -> list[Field]:
        """The terms cancel symbolically for div(k grad(u)), so a callable k need not be differentiated."""
        components = [ZERO] * len(self.axes)
        for axes, coefficient in self.operator.coefficients.items():
            if len(axes) == 1:
                components[axes[0]] += coefficient.expression
            for i, j in {axes, axes[::-1]} if len(axes) == 2 else ():
                components[j] -= coefficient.differentiate(i).expression / len({i, j})
        return [self._make_field(component, "the slope of a coefficient") for component in components]

    @cached_property
    def leading_coefficient(self) -> float:
        """The median magnitude of L's second-order coefficients: k for k Δu."""
        return float(np.median(self.operator(get_interior_points(self.domain)).leading_magnitude))

    @cached_property
    def anchor(self) -> Anchor | None:
        """The constraint that fixes the constant of a pure Neumann problem, or None for any other problem."""
        return find_anchor(self.conditions, self.domain, self.measure, self.unknown, self.exact_derivatives.get(()))

    @cached_property
    def baseline(self) -> float:
        """The constant that solves the problem best in least squares, such as 300 for temperatures about 300 K.

        Solving for u − baseline avoids the loss of significant digits to a large offset.
        """
        if self.anchor is not None:
            return self.anchor.value
        points, length = get_interior_points(self.domain), self.domain.longest_side
        parts = (self.operator(points), self.source(points)), self.conditions(get_boundary_sample(self.domain))
        zeroth = np.concatenate([rows.zeroth / rows.estimate_magnitudes(length) for rows, _ in parts])
        data = np.concatenate([values / rows.estimate_magnitudes(length) for rows, values in parts])
        return float(zeroth @ data / (zeroth @ zeroth))

    @cached_property
    def conditions_latex(self) -> tuple[str, ...]:
        """A line of LaTeX for each condition that applies somewhere."""
        part_indices = self.conditions.find_part_indices(get_boundary_sample(self.domain).probes)
        parts = [self.conditions.parts[k] for k in np.unique(part_indices)]
        default_latex = r"\text{elsewhere}" if len(parts) > 1 else r"\text{on } \partial\Omega"
        if self.anchor is not None:
            parts += [part for part in self.conditions.point_conditions if part.is_dirichlet]
        lines = []
        for part in parts:
            preposition = "on" if (part.part.where or "").isalnum() else "where"  # a side's name, or a comparison
            if part.where_latex:
                where = rf"\text{{{preposition} }} {part.where_latex}"
            else:
                where = "" if part.region else default_latex
            definition = _format_definition("g", self.conditions.g if "g" in part.names_used else None)
            lines.append(rf"{part.latex} \quad {where}{definition}")
        return tuple(lines)

    def _make_field(self, expression: object, name: str) -> Field:
        return Field(expression, self.axes, self.domain, name)


def _build_scope(problem: Problem, angle_start: float | None) -> tuple[Scope, set[str]]:
    """Return the scope of the formulas of `problem`, and the names that its `functions` use."""
    domain, system = problem.domain, problem.coordinate_system
    constants = {constant.name: constant.value for constant in problem.constants}
    lower, upper = (tuple(corner.tolist()) for corner in system.user_domain.bounds)
    scope = replace(Scope.from_variables(AXES[: domain.dimension], constants, problem.coordinates), box=(lower, upper))
    scope = replace(scope, index_base=infer_index_base(find_indices(problem.formula_texts), domain.dimension))
    if isinstance(system, Polar):
        scope = scope.with_polar_coordinates(system.box.radial_axis, system.box.branch_cut, system.box.is_full_turn)
    if angle_start is not None:
        scope = scope.with_angle_from(angle_start)
    names_used = set()
    for name, definition in problem.functions:
        formula, names = read_definition(name, definition, scope)
        assert formula is not None
        scope = scope.with_function(name, formula.expression)
        names_used |= names
    return scope, names_used


def _find_flux_text(reader: TreeReader, form: LinearForm) -> str | None:
    if len(reader.divergences) != 1:
        return None
    text, divergence = reader.divergences[0]
    full_form, divergence_form = form.expand_fluxes(), divergence.expand_fluxes()
    second = [term for term in {*full_form.terms, *divergence_form.terms} if term.name == "u" and len(term.axes) == 2]
    if any(divergence_form[term] == 0 for term in second):
        return None
    ratios = [full_form[term] / divergence_form[term] for term in second]
    return text if all(is_zero(ratio - ratios[0]) for ratio in ratios) else None


def _format_definition(name: str, formula: Formula | None) -> str:
    return "" if formula is None else rf", \quad {name} = {formula.latex}"
