"""`Solution`: the public interface to a solved system and its diagnostics."""

from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from core._util.arrays import Array
from core._util.messages import Finding, InputError
from core._util.notebook import render_html_table
from core.diagnostics.measures.accuracy import Accuracy
from core.diagnostics.measures.fit import FitDiagnostics
from core.diagnostics.measures.quantities import format_diagnostics
from core.diagnostics.problem.reference_values import ReferenceValues
from core.diagnostics.verdict.metrics import DiagnosticMetrics
from core.diagnostics.verdict.verdict import UNSTABLE_CAUSE, add_advice, assess_solution, make_verdict
from core.discretization.adaptive.steps import RefinementStep
from core.discretization.blocks import assemble, make_single_block
from core.discretization.solved import SolvedSystem
from core.experiment import Experiment
from core.geometry import ProbeGrid
from core.geometry.coordinates import Polar
from core.kernels.assembly import Jet
lazy from core.results.evaluation import compute_result
lazy from core.results.result import Result


def _make_delegate(path: str) -> Any:
    """Return a read-only property for the attribute at the dotted `path`."""
    return property(attrgetter(path))


class Solution:
    """The result of `solve`: callable at points (N, d) for the values (N,). docs/python.md lists its attributes.

    Diagnostics are computed on first use. A solution holds its factorisation, so release large ones.

    Attributes
    ----------
    coordinates
        The map from the user's coordinates to the domain's axes. On a sector, calls, `derivatives`, `residual`,
        `points` and `boundary_points` are in r and θ, and all else is in x and y.
    solved
        The same function along the domain's axes, which is what the lab's own code evaluates.
    diagnostics
        The errors, residuals and stability measures.
    """

    experiment: Experiment = _make_delegate("diagnostics.experiment")
    step: RefinementStep | None = _make_delegate("diagnostics.step")
    grid: ProbeGrid = _make_delegate("diagnostics.grid")
    grid_values: Array = _make_delegate("diagnostics.grid_values")
    comparison: ReferenceValues | None = _make_delegate("diagnostics.comparison")
    error_l2: float | None = _make_delegate("diagnostics.error_l2")
    error_rms: float | None = _make_delegate("diagnostics.error_rms")
    error_max: float | None = _make_delegate("diagnostics.error_max")
    error_range: float | None = _make_delegate("diagnostics.error_range")
    error_h1: float | None = _make_delegate("diagnostics.error_h1")
    error_h2: float | None = _make_delegate("diagnostics.error_h2")
    best_error_l2: float | None = _make_delegate("diagnostics.best_error_l2")
    worst_case_error: float = _make_delegate("diagnostics.worst_case_error")
    misfit: float = _make_delegate("diagnostics.misfit")
    coefficient_norm: float = _make_delegate("diagnostics.coefficient_norm")
    amplification: float = _make_delegate("diagnostics.amplification")
    is_unstable: bool = _make_delegate("diagnostics.is_unstable")
    fill_distance: float = _make_delegate("diagnostics.fill_distance")
    effective_regularization: float = _make_delegate("solved.regularization")
    singular_values: Array = _make_delegate("solved.singular_values")
    condition: float = _make_delegate("solved.condition")
    rank: int | None = _make_delegate("solved.rank")
    weight_condition: float = _make_delegate("solved.weight_condition")

    estimated_error: float | None = None
    """After a solve to a tolerance, the search's final estimate of `error_range`."""
    refinement_note: Finding | None = None
    """Under `refinement = "auto"`, why adaptive refinement was tried and which solution this is."""

    def __init__(
        self,
        experiment: Experiment,
        solved: SolvedSystem,
        step: RefinementStep | None = None,
        least_squares: FitDiagnostics | None = None,
    ) -> None:
        self.coordinates, self.solved = experiment.problem.coordinate_system, solved
        self.diagnostics = FitDiagnostics(experiment, solved, step, least_squares)
        self.weighted_system, self.collocation = solved.weighted_system, solved.collocation
        self.unknowns = solved.unknowns
        self.space, self.kernel = solved.space, solved.kernel

    def __call__(self, points: ArrayLike) -> Array:
        """Return the values (N,) at `points` (N, d)."""
        return self.solved(self._to_axes(points))

    def derivatives(self, points: ArrayLike) -> Jet:
        """Return the value (N,), gradient (N, d) and Hessian (N, d, d) at `points` (N, d), in their coordinates."""
        points, coordinates = self.solved.validate_points(points), self.coordinates
        value, gradient, hessian = self.solved.derivatives(coordinates.to_axes(points))
        if isinstance(coordinates, Polar):
            hessian = coordinates.to_user_hessians(points, gradient, hessian)
        return Jet(value, coordinates.to_user_gradients(points, gradient), hessian)

    def residual(self, points: ArrayLike) -> Array:
        """Return Lu − f at `points` (N, d), in the form in which the equation is posed."""
        return self.solved.residual(self._to_axes(points))

    @property
    def centers(self) -> Array:
        """The kernels' centres, those outside the domain last: (N_X, d)."""
        return self.space.centers.copy()

    @property
    def points(self) -> Array:
        """The collocation points Y, one for each row of the equation: (N_Y, d)."""
        return self.coordinates.from_axes(self.collocation.interior.points.copy())

    @property
    def boundary_points(self) -> Array:
        """The points Z, one for each row of the conditions: (N_Z, d). A corner with two conditions is listed twice."""
        return self.coordinates.from_axes(self.collocation.boundary.points.copy())

    @property
    def widths(self) -> Array:
        """Each kernel's width along each axis: (N_X, d). Kernel j is Φ((x − centers[j]) / widths[j]).

        They are all 1 under uniform refinement. Under adaptive refinement they halve with the cells.
        """
        return np.ones(self.space.centers.shape) if self.space.widths is None else self.space.widths.copy()

    @property
    def coefficients(self) -> Array:
        """The kernels' coefficients: (N_X,)."""
        return self.unknowns[: len(self.space.centers)].copy()

    def system(self) -> tuple[Array, Array]:
        """Assemble the full weighted matrix W^½ S A, and return it with its right-hand side W^½ S b."""
        system = self.weighted_system
        scales = system.weighted_scales
        (padded,) = assemble(system, make_single_block(system))
        matrix = padded[: system.shape[0]]
        matrix *= scales[:, None]
        return matrix, scales * system.noisy_data

    @cached_property
    def accuracy(self) -> Accuracy:
        return Accuracy.from_fit(self.diagnostics)

    @cached_property
    def accuracy_findings(self) -> tuple[Finding, ...]:
        """The findings on accuracy, which determine `verdict`."""
        return assess_solution(DiagnosticMetrics(self.diagnostics, self.accuracy))

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        """All findings: the warnings, each with its remedy, and then the notes.

        If the fit is unstable, the first note says so. It has a remedy, as does the note on a "Rough" verdict.
        """
        findings = add_advice(self.accuracy_findings, DiagnosticMetrics(self.diagnostics, self.accuracy))
        return (*findings, self.refinement_note) if self.refinement_note else findings

    @property
    def verdict(self) -> str:
        """A few words, as on the page: "Sound", "Rough: trust 1 digit", "Not checked", or a warning's headline."""
        return make_verdict(self.accuracy_findings, self.accuracy).text

    @property
    def digits(self) -> int | None:
        """The number of correct digits of the solution's range, according to the reference. None if not checked."""
        return self.accuracy.digits

    @property
    def warnings(self) -> list[str]:
        """The text of each warning, with its remedy. Empty if `verdict` is "Sound" or "Rough"."""
        return [finding.text for finding in self.accuracy_findings if finding.warning]

    def result(self, formula: str) -> Result:
        """Evaluate `formula`, such as "flux(right)" or the name of one of the problem's results.

        It has a `value` and an absolute `error`, which is None if nothing could check it. See docs/results.md.
        """
        return compute_result(self.diagnostics, formula)

    def with_coefficients(self, coefficients: ArrayLike) -> Solution:
        """Return the solution with other `coefficients`, one for each column of `system()`, as from your own solver.

        It has its own errors, verdict and results. The singular values and the amplification stay those of the system.

        Examples
        --------
        >>> import core
        >>> solution = core.solve(core.load("pde1"))
        >>> print(f"{solution.error_l2:.0e} {solution.with_coefficients(solution.unknowns / 2).error_l2:.1f}")
        7e-04 0.5
        """
        solved = self.solved.with_unknowns(_validate_coefficients(coefficients, len(self.unknowns)))
        return Solution(self.experiment, solved, self.step, self.diagnostics.least_squares or self.diagnostics)

    def __repr__(self) -> str:
        rows, columns = self.weighted_system.shape
        return (
            f"<Solution of {self.experiment.problem.equation!r}: {self.collocation.strategy.label}, {rows} × {columns}>"
        )

    def _repr_html_(self) -> str:
        cells = [
            ("Verdict", self.verdict),
            *format_diagnostics(self.diagnostics),
            *(("Warning", text) for text in self.warnings),
        ]
        cells += [(finding.headline, finding.text) for finding in self.findings if finding.cause == UNSTABLE_CAUSE]
        cells += [(note.headline, note.text)] if (note := self.refinement_note) else []
        return render_html_table(repr(self)[1:-1], cells)

    def _to_axes(self, points: ArrayLike) -> Array:
        return self.coordinates.to_axes(self.solved.validate_points(points))


def _validate_coefficients(coefficients: ArrayLike, count: int) -> Array:
    """Return a copy of `coefficients` as a vector. Raise InputError unless they are `count` finite real numbers."""
    requirement = f"The coefficients must be {count:,} real numbers, one for each column of system(), like `unknowns`"
    try:
        array = np.asarray(coefficients)
    except ValueError:
        raise InputError(f"{requirement}, but they are no array.") from None
    if array.dtype.kind not in "iuf" or array.shape not in ((count,), (count, 1)):
        raise InputError(f"{requirement}, but they are {array.dtype} of shape {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{requirement}, but {np.count_nonzero(~np.isfinite(array)):,} of them are NaN or infinite.")
    return array.astype(float).ravel()
