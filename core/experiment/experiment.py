"""An experiment: one problem, with one method to solve it by.

The same frozen object is the state of the page's controls, the content of a file or a link, and the key of a cache.
"""

import math
import reprlib
import statistics
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple

from core._util.messages import InputError, format_value, make_unknown_name_error
from core._util.notebook import render_html_table
from core._util.values import AUTO, PointList
from core.discretization.adaptive.cells import Cells
from core.discretization.adaptive.centers import compute_scaled_epsilon
from core.discretization.adaptive.steps import MAX_COLUMN_COUNT, ROWS_PER_COLUMN
from core.discretization.collocation import Collocation, Strategy
from core.discretization.forms import FORMS
from core.discretization.polynomials import get_tail_degree
from core.discretization.scheme import ENRICHMENT_OPTIONS, MAX_CORNER_FUNCTION_COUNT, Scheme
from core.discretization.space_kinds import SPACES, SpaceKind, SystemSize
from core.discretization.strategies import STRATEGIES
from core.experiment.method import MAX_N, MAX_TAU, SETTINGS, USED_WHEN_ADAPTIVE, Method
from core.geometry import estimate_lattice_count
from core.kernels.radial import KERNELS, Kernel
from core.language.expressions.names import normalize_name
from core.pde.problem import Problem
lazy from core.discretization.adaptive.collocation import AdaptiveCollocation
lazy from core.discretization.adaptive.features import get_features
lazy from core.pde.checks.wellposed import compile_problem

# About how many functions a corner or a hole adds, and how many rows a corner adds. The true numbers depend on the
# formulas, which an estimate of the size does not read.
_FUNCTIONS_PER_CORNER = 12


type TableName = Literal["constants", "method"]


class QualifiedName(NamedTuple):
    """A constant of the problem or a setting of the method: the `table` that holds it, and its bare `key`."""

    table: TableName
    key: str


@dataclass(frozen=True, repr=False)
class Experiment:
    """A problem and the settings to solve it by. It is frozen, hashable and within range.

    Parameters
    ----------
    problem
        The [problem] table of a file. `load` and `loads` build it, and read its formulas.
    method
        The [method] table. `replace` is the way to change it.

    Raises
    ------
    InputError
        If τ is too low for the dimension, a listed point has the wrong dimension, the system would be too large, or
        the kernel, the trial space, the refinement, the form and the user's nodes do not go together.
    """

    problem: Problem
    method: Method = field(default_factory=Method)

    def __post_init__(self) -> None:
        self._check_space()
        self._check_smoothness()
        self._check_points()
        if self.is_adaptive:
            self._check_kernel_has_width()
        else:
            self._check_own_nodes()
            self._check_size()

    def __repr__(self) -> str:
        values = {constant.name: constant.value for constant in self.problem.constants}
        values |= self.method.to_table(include_defaults=False)
        settings = ", ".join(f"{name}={reprlib.repr(value)}" for name, value in values.items()) or "default settings"
        return f"<Experiment {self.problem.equation!r} on a {self.problem.domain.shape}: {settings}>"

    def _repr_html_(self) -> str:
        problem = self.problem
        rows = [("Equation", problem.equation), ("Domain", f"{problem.domain.shape}, {self.dimension}-D")]
        rows += [("Condition", " where ".join(filter(None, (part.condition, part.where)))) for part in problem.boundary]
        definitions = {"Exact solution": problem.exact, "f": problem.f, "g": problem.g, **dict(problem.functions)}
        rows += [(name, str(definition)) for name, definition in definitions.items() if definition is not None]
        rows += [(constant.name, f"{constant.value:g}") for constant in problem.constants]
        settings = self.method.to_table(include_defaults=False)
        rows += [(name, value if isinstance(value, str) else reprlib.repr(value)) for name, value in settings.items()]
        if not self.is_adaptive:
            rows.append(("Matrix", f"about {self.size.rows:,} × {self.size.columns:,}"))
        return render_html_table(problem.title or "Experiment", rows, notes="All other settings have their defaults.")

    def replace(self, /, **values: Any) -> Experiment:
        """Return a copy with other `values` for [method] keys or for the problem's named constants.

        Each keyword is a name that `resolve_name` accepts. `constants={"q": 2}` is short for `**{"constants.q": 2}`,
        and likewise `method={"q": 2}`.
        """
        tables = self.group_by_table(values)
        problem = self.problem.with_constants(**tables["constants"]) if tables["constants"] else self.problem
        return Experiment(problem, self.method.with_settings(tables["method"]))

    __replace__ = replace  # for `copy.replace`

    def with_settings(self, values: Mapping[str, Any]) -> Experiment:
        """Return a copy with other `values` for [method] keys, whatever the names of the problem's constants."""
        return Experiment(self.problem, self.method.with_settings(values))

    def with_constants(self, values: Mapping[str, Any]) -> Experiment:
        """Return a copy with other `values` for constants, including any that has the name of a setting."""
        return Experiment(self.problem.with_constants(**values), self.method)

    def resolve_name(self, name: str) -> QualifiedName:
        """Return the setting or constant that `name` denotes: `constants.NAME`, `method.NAME`, or a bare `NAME`.

        Raises InputError if `name` is unknown, or is bare and names both a setting and a constant.
        """
        constants = [constant.name for constant in self.problem.constants]
        match name.partition("."):
            case "constants", ".", key:
                if key not in constants:
                    raise (
                        make_unknown_name_error("constant", key, constants)
                        if constants
                        else InputError(f"There is no constant {key}.")
                    )
                return QualifiedName("constants", key)
            case "method", ".", key:
                if key not in SETTINGS:
                    raise make_unknown_name_error("setting", key, SETTINGS)
                return QualifiedName("method", key)
        if name in SETTINGS and (constant := self.find_constant(name)):
            raise InputError(
                f"{name} is both a constant of the problem and a setting of the method. "
                f"Write constants.{constant} or method.{name}."
            )
        if name not in constants and name not in SETTINGS:
            raise make_unknown_name_error("setting", name, [*SETTINGS, *constants])
        return QualifiedName("constants" if name in constants else "method", name)

    def find_constant(self, name: str) -> str | None:
        """The name of the constant that `name` denotes in a formula, where ε and epsilon are the same."""
        return next(
            (each.name for each in self.problem.constants if normalize_name(each.name) == normalize_name(name)), None
        )

    def group_by_table(self, values: Mapping[str, Any]) -> dict[TableName, dict[str, Any]]:
        """Group the keywords of `replace` by table and bare key. Raise InputError if two of them denote one key."""
        tables: dict[TableName, dict[str, Any]] = {"constants": {}, "method": {}}
        for name, value in values.items():
            is_table = name in tables and isinstance(value, Mapping)
            entries = {f"{name}.{key}": entry for key, entry in value.items()} if is_table else {name: value}
            for full_name, entry in entries.items():
                table, key = self.resolve_name(full_name)
                if key in tables[table]:
                    raise InputError(f"{table}.{key} is given twice.")
                tables[table][key] = entry
        return tables

    @property
    def constant_names(self) -> list[str]:
        """Each constant's shortest name that `resolve_name` accepts: `constants.NAME` if a setting is `NAME` too."""
        names = (constant.name for constant in self.problem.constants)
        return [f"constants.{name}" if name in SETTINGS else name for name in names]

    @property
    def dimension(self) -> int:
        return self.problem.domain.dimension

    @property
    def is_adaptive(self) -> bool:
        return self.method.refinement == "adaptive"

    @property
    def is_automatic(self) -> bool:
        """Whether `solve` chooses the refinement. All other properties then describe its first, uniform solve.

        It never does with the user's own nodes, which adaptive refinement would discard.
        """
        method = self.method
        return method.refinement == AUTO and self.space_kind.uses_kernel_translates and not method.has_own_nodes

    @property
    def has_custom_points(self) -> bool:
        """Whether Y is the user's `added_points`, with no layout."""
        return self.method.collocation == "custom" and self.strategy.accepts_points and not self.is_adaptive

    @property
    def has_fixed_rows(self) -> bool:
        """Whether the user has given Y or Z, which then follows neither n nor γ."""
        return self.has_custom_points or (bool(self.method.boundary_points) and not self.is_adaptive)

    @property
    def has_fixed_nodes(self) -> bool:
        """Whether the user has given every centre and every collocation point, so that n changes none of them."""
        method = self.method
        if self.is_adaptive or self.enrichment_options - {"scaling", "polynomials"}:
            return False
        if self.has_custom_points:
            return method.centers == "custom" or self.space_kind.is_square
        return method.centers == "custom" and self.strategy.is_square

    @property
    def uses_n(self) -> bool:
        """Whether n affects a uniform solve, through the nodes or through the automatic ε."""
        n, compute_epsilon = self.method.n, self._kernel_class.compute_default_epsilon
        is_epsilon_automatic = self.method.epsilon is None and self.uses_common_epsilon
        follows_n = self.method.form == "divergence" or compute_epsilon(n) != compute_epsilon(MAX_N + 1)
        return not self.has_fixed_nodes or (is_epsilon_automatic and follows_n)

    @property
    def uses_common_epsilon(self) -> bool:
        """Whether any kernel takes its width from the setting `epsilon`, rather than from `center_epsilons`."""
        method = self.method
        has_other_centers = method.centers != "custom" or "outer_centers" in self.enrichment_options
        return self._kernel_class.uses_epsilon and (self.is_adaptive or has_other_centers or not method.center_epsilons)

    @property
    def space_kind(self) -> SpaceKind:
        return SPACES[self.method.space]

    @property
    def uniform(self) -> Experiment:
        """The same settings under uniform refinement."""
        return self if self.method.refinement == "uniform" else self.with_settings({"refinement": "uniform"})

    @property
    def adaptive(self) -> Experiment:
        """The same settings under adaptive refinement."""
        return self.with_settings({"refinement": "adaptive"})

    @property
    def strategy(self) -> Strategy:
        """The effective strategy. Adaptive refinement may substitute another for the selected one."""
        strategy = STRATEGIES[self.method.weights]
        return (
            STRATEGIES[strategy.adaptive_substitute] if self.is_adaptive and strategy.adaptive_substitute else strategy
        )

    @property
    def has_random_weights(self) -> bool:
        """Whether another seed gives other weights."""
        return self.strategy.is_random(self.problem.domain)

    @property
    def epsilon(self) -> float:
        """The effective ε: `method.epsilon`, or else one that follows the domain's size.

        Under adaptive refinement it is that of the root cells, and doubles along an axis with each bisection.
        A kernel that has no ε gets 1 / (the longest side), whatever `method.epsilon` is. If every centre has its own
        ε, it is their median.
        """
        kernel_class = self._kernel_class
        if not kernel_class.uses_epsilon:
            return 1 / self.problem.domain.longest_side
        if self.is_adaptive:
            kernel = kernel_class(self.method.tau, 1, self.dimension)
            side = float(Cells.from_domain(self.problem.domain).root_sides.max())
            return compute_scaled_epsilon(kernel, self.method.refinement_tolerance) / side
        if not self.uses_common_epsilon:
            return statistics.median(self.method.center_epsilons)
        if self.method.epsilon is not None:
            return self.method.epsilon
        method, side = self.method, self.problem.domain.longest_side
        if "outer_centers" not in self.enrichment_options:
            default = self.space_kind.compute_default_epsilon(kernel_class, method.n)
            return max(default, FORMS[method.form].compute_min_epsilon(method.n)) / side
        # With centres outside, wider kernels are more accurate, until ε × spacing is so small that rounding dominates.
        # That limit was measured on smooth problems: it grows with the smoothness, and with the layers.
        smoothness = kernel_class(method.tau, 1, self.dimension).smoothness or 7
        min_epsilon_spacing = 0.04 * max(smoothness - 2, 1) * (method.outer_layers / 2) ** 0.6
        return max(5, min_epsilon_spacing * (method.n - 1)) / side

    @property
    def enrichment_options(self) -> frozenset[str]:
        """The active enrichment options: those that are "on" and that the form, strategy and nodes support."""
        if self.is_adaptive:
            return frozenset(ENRICHMENT_OPTIONS)
        supported = set(FORMS[self.method.form].enrichment_options) & set(self.strategy.enrichment_options)
        supported -= set(self.space_kind.ignored_settings)
        if self.method.boundary_points:  # the other options need rows of their own
            supported &= {"scaling", "polynomials"}
        return frozenset(name for name in supported if getattr(self.method, name) == "on")

    @property
    def plain(self) -> Experiment:
        """The same kernel and settings in the paper's trial space, under uniform refinement."""
        if self.method.refinement != "uniform":
            return self.uniform.plain
        if self.method.space == "plain":
            return self
        return self.with_settings({"space": "plain", "kernel": self._kernel_name, "epsilon": self.epsilon})

    @property
    def scheme(self) -> Scheme:
        """The effective settings. The extra points Y₂ are omitted if they would make the form inaccurate."""
        method = self.method
        if self.is_adaptive:
            method = Method(**{name: getattr(method, name) for name in USED_WHEN_ADAPTIVE})
        if method.extra_points and not (FORMS[method.form].supports_extra_points or self.strategy.is_quadrature):
            method = method.with_settings({"extra_points": 0})
        degree = method.stencil_degree or max(2, math.ceil(method.tau))
        stencil_size = method.stencil_size or 2 * math.comb(degree + self.dimension, degree)
        ignored = () if self.is_adaptive else self.space_kind.ignored_settings  # these keep their defaults
        names = [entry.name for entry in fields(Scheme)[4:]]  # those that are copied from `Method`
        copied = {name: getattr(Method if name in ignored else method, name) for name in names}
        return Scheme(self.kernel, self.enrichment_options, degree, stencil_size, **copied)

    def discretize(self) -> Collocation:
        """Compile the problem, and generate the centres and the collocation points of uniform refinement."""
        pde, uniform = compile_problem(self.problem), self.uniform
        self.space_kind.check_pde(pde)
        return self.space_kind.build_collocation(pde, uniform.scheme, uniform.strategy)

    def discretize_on_cells(self, cells: Cells) -> AdaptiveCollocation:
        """Return the adaptive discretisation on `cells`."""
        return AdaptiveCollocation(get_features(compile_problem(self.problem)), self.scheme, self.strategy, cells)

    @property
    def kernel(self) -> Kernel:
        """The kernel Φ. For a space that uses none it is the Matérn kernel, which defines the worst case's norm."""
        return self._kernel_class(self.method.tau, self.epsilon, self.dimension)

    @property
    def _kernel_name(self) -> str:
        return Method.kernel if "kernel" in self.space_kind.ignored_settings else self.method.kernel

    @property
    def _kernel_class(self) -> type[Kernel]:
        return KERNELS[self._kernel_name]

    @property
    def size(self) -> SystemSize:
        """The estimated size. Under adaptive refinement, whose size is unknown in advance, it is the maximum."""
        if self.is_adaptive:
            return SystemSize(MAX_COLUMN_COUNT, ROWS_PER_COLUMN * MAX_COLUMN_COUNT, MAX_COLUMN_COUNT)
        return self.estimate_size(self.method.n)

    @property
    def max_n(self) -> int:
        """The largest n within the size limit, with the other settings unchanged."""
        return bisect_right(range(2, MAX_N + 1), False, key=lambda n: bool(self._describe_exceeded_limit(n))) + 1

    def estimate_size(self, n: int) -> SystemSize:
        """Estimate the size under uniform refinement with `n`, and the other settings unchanged."""
        method, scheme, domain, d = self.method, self.scheme, self.problem.domain, self.dimension
        lattice_size = estimate_lattice_count(domain, n)
        centers = len(method.added_centers) + (0 if method.centers == "custom" else lattice_size)
        if "outer_centers" in scheme.enrichment_options:
            centers += estimate_lattice_count(domain, n, method.outer_layers) - lattice_size

        columns, corner_rows = centers, 0
        if (degree := get_tail_degree(scheme)) is not None:
            columns += math.comb(degree + d, d)
        if "corner_functions" in scheme.enrichment_options:
            corner_columns = min(_FUNCTIONS_PER_CORNER * len(domain.corners), MAX_CORNER_FUNCTION_COUNT)
            hole_columns = _FUNCTIONS_PER_CORNER * len(domain.hole_centers)
            columns += corner_columns + hole_columns
            corner_rows = _FUNCTIONS_PER_CORNER * len(domain.corners)

        # Y has point_count / lattice_size times as many points as the grid of centres, and Z is as fine as Y.
        point_count = self.strategy.estimate_point_count(scheme, d, lattice_size, columns)
        spacing = domain.longest_side / (n - 1)
        boundary_lattice_size = domain.boundary_measure / spacing ** (d - 1)
        boundary_rows = boundary_lattice_size * (point_count / lattice_size) ** (1 - 1 / d)
        boundary_rows = len(method.boundary_points) or boundary_rows

        function_count = FORMS[method.form].count_unknown_functions(d)
        rows = function_count * point_count + boundary_rows + corner_rows
        size = SystemSize(round(centers), round(rows), round(function_count * columns))
        return self.space_kind.adjust_size(size, scheme, self.strategy)

    def _describe_exceeded_limit(self, n: int) -> str | None:
        return self.space_kind.describe_exceeded_limit(self.estimate_size(n), self.dimension)

    def _check_space(self) -> None:
        if self.space_kind.uses_kernel_translates:
            return
        method = self.method
        for name, is_invalid, valid_value in (
            ("refinement", self.is_adaptive, "uniform"),
            ("form", method.form != "expanded", "expanded"),
        ):
            if is_invalid:
                raise InputError.from_value(
                    name,
                    f"{getattr(method, name)} cannot be combined with space = {method.space}, as it needs one kernel "
                    f"at each centre. Set {name} to {valid_value}, or space to enriched.",
                )
        self.space_kind.check_scheme(self.scheme)

    def _check_smoothness(self) -> None:
        min_tau = 1 + self.dimension / 2
        if self.method.tau <= min_tau and self._kernel_class.uses_tau:
            raise InputError.from_value(
                "tau",
                f"{format_value(self.method.tau)} is outside its range: in {self.dimension}-D the kernel has second "
                f"derivatives only for τ above {min_tau:g}, and τ goes up to {MAX_TAU}.",
            )

    def _check_kernel_has_width(self) -> None:
        kernel_class = KERNELS[self.method.kernel]
        if not kernel_class.uses_epsilon:
            raise InputError(
                f"Adaptive refinement narrows the kernels in small cells, and the {kernel_class.label.lower()} has no "
                "width to narrow. Use uniform refinement, or the Matérn kernel of the same τ."
            )

    def _check_points(self) -> None:
        for name, setting in SETTINGS.items():
            for point in getattr(self.method, name) if isinstance(setting, PointList) else ():
                if len(point) != self.dimension:
                    raise InputError(f"{name} has the point {point}, but the domain is {self.dimension}-D.")

    def _check_own_nodes(self) -> None:
        method = self.method
        if method.boundary_points and not self.strategy.accepts_points:
            raise InputError.from_value(
                "weights",
                f"{method.weights} places its own points, so it cannot use boundary_points. "
                "For quadrature weights at your points, set weights to trapezoid.",
            )
        if not method.center_epsilons:
            return
        if len(method.center_epsilons) != len(method.added_centers):
            raise InputError(
                f"center_epsilons has {len(method.center_epsilons):,} values, but added_centers has "
                f"{len(method.added_centers):,} points. Give one ε for each."
            )
        conflicts = {
            f"space = {method.space}, whose basis is not one kernel at each centre": (
                not self.space_kind.uses_kernel_translates
            ),
            f"kernel = {method.kernel}, which has no ε": not self._kernel_class.uses_epsilon,
            "form = divergence, which interpolates the flux with a single ε": method.form == "divergence",
        }
        for conflict, applies in conflicts.items():
            if applies:
                raise InputError(f"center_epsilons cannot be combined with {conflict}.")

    def _check_size(self) -> None:
        if limit := self._describe_exceeded_limit(self.method.n):
            size = self.size
            valid_range = f"3 to {self.max_n} with these settings" if self.max_n >= 3 else "empty with so many points"
            raise InputError.from_value(
                "n",
                f"{self.method.n} is outside its range, which is {valid_range}: the system would be about "
                f"{size.rows:,} × {size.columns:,}, and the limit is {limit}. Lower n or γ.",
            )
