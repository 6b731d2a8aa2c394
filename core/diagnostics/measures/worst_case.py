"""The worst case: the largest L² error of a linear method over the unit ball of a Matérn kernel's native space.

A linear method maps the data [Lu(Y); Bu(Z)] to values at quadrature nodes by a matrix M. The error at the nodes is then
E = [−M, I] applied to the data and the nodal values of u. With K the Gram matrix of those functionals, and the
quadrature weights included in E, the worst case is √λ_max(E K Eᵀ). Eᵀ times that eigenvector gives the coefficients of
the worst u in the functionals' Riesz representers. The Lanczos method finds it without forming M.

Symmetric collocation attains the minimum over all M (Schaback, arXiv:1302.2784).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from core._util import threads
from core._util.arrays import Array
from core._util.messages import InputError
from core.diagnostics.measures.best_error import check_trial_space
from core.diagnostics.measures.gram_operator import MAX_GRAM_ENTRIES, GramOperator
from core.discretization.factoring import FactoredSystem
from core.discretization.solved import SolvedSystem
from core.experiment import Experiment
from core.geometry import make_probe_grid
from core.kernels.radial import Matern
from core.linalg.factorization import MACHINE_EPSILON
from core.pde.functionals import Functionals

# The cells of the two-point Gauss rule along the longest side, by dimension. The quadrature error is then below 2%.
_CELLS_PER_CENTER, _MIN_CELL_COUNTS = {1: 4, 2: 1, 3: 1}, {1: 100, 2: 12, 3: 5}
_LANCZOS_RTOL, _LANCZOS_VECTOR_COUNT, _MAX_RESTART_COUNT = 1e-3, 12, 30
_ROUNDING_RTOL = 0.04  # of λ_max, and so 2% of the worst case

type LinearMap = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class WorstCase:
    """The worst u, of norm 1 in the native space of `kernel`, and the L² norm `value` of its error.

    `fields` are on the grid of `axes`, NaN outside the domain: "solution" is u, "error" is u minus its fit, and
    "source" is Lu. `points` are Y.
    """

    value: float
    kernel: Matern
    axes: tuple[Array, ...]
    fields: dict[str, Array]
    points: Array


class _Maximizer(NamedTuple):
    value: float
    coefficients: Array
    """Those of the worst u in the Riesz representers."""


class WorstCaseAnalysis:
    """The worst case of one solved system, and the optimum for its data. It holds their Gram matrix until released.

    The constructor and each method raise InputError if the measure does not apply, exceeds the size limit, or is
    dominated by rounding error.
    """

    @threads.allocate_threads()
    def __init__(self, experiment: Experiment, solved: SolvedSystem) -> None:
        check_trial_space(solved, "worst_case_error")
        self._solved, collocation = solved, solved.collocation
        domain, d = collocation.domain, experiment.dimension
        # For a kernel that has no ε, the norm takes the Matérn kernel's automatic one.
        default_epsilon = Matern.compute_default_epsilon(experiment.method.n) / domain.longest_side
        epsilon = experiment.epsilon if experiment.kernel.uses_epsilon else experiment.method.epsilon or default_epsilon
        self.kernel = Matern(experiment.method.tau, epsilon, d)
        if self.kernel.tau <= 2 + d / 2:
            raise InputError(
                f"worst_case_error needs τ > 2 + d/2 = {2 + d / 2:g}, but τ = {self.kernel.tau:g}: point values of Lu "
                "are then unbounded on the unit ball."
            )

        centers_per_side = domain.longest_side * (len(collocation.centers) / domain.measure) ** (1 / d)
        cell_count = max(round(_CELLS_PER_CENTER[d] * centers_per_side), _MIN_CELL_COUNTS[d])
        self._nodes, weights = domain.make_interior_rule(domain.longest_side / cell_count, 2)
        self._root_weights = np.sqrt(weights)
        if (entry_count := len(self._nodes) * len(solved.space)) > MAX_GRAM_ENTRIES:
            raise InputError(
                f"worst_case_error needs {entry_count:,} values of the trial functions; the maximum is "
                f"{MAX_GRAM_ENTRIES:,}. Lower n."
            )
        self._gram = GramOperator(self.kernel, collocation, self._nodes)
        system = solved.weighted_system
        boundary_stop = system.equation_count + len(collocation.boundary) + system.anchor_count
        self._data_rows = np.r_[: len(collocation.interior), system.equation_count : boundary_stop]

    def compute_error(self) -> float:
        """Return the worst case of the solved system's method."""
        return self._maximizer.value

    @threads.allocate_threads()
    def compute_optimal_error(self) -> float:
        """Return the least worst case of any linear method with the same data, which is the symmetric space's."""
        gram, count = self._gram, self._gram.data_count
        factorization = gram.factorize_data_block()
        return self._maximize_error(
            lambda data: gram.multiply(np.pad(factorization.solve(data), (0, gram.size - count)))[count:],
            lambda values: factorization.solve_transposed(gram.multiply(np.pad(values, (count, 0)))[:count]),
        ).value

    @threads.allocate_threads()
    def sample_worst_case(self) -> WorstCase:
        """Return the worst u, with its error and its source, on the grid of `error_l2`."""
        (value, coefficients), collocation, gram = self._maximizer, self._solved.collocation, self._gram
        grid = make_probe_grid(collocation.domain)
        solution = gram.apply_functionals(Functionals.from_coefficients(grid.points, zeroth=1), coefficients)
        fit = self._fit_data(gram.multiply(coefficients)[: gram.data_count])
        fields = {
            "solution": solution,
            "error": solution - self._solved.space.evaluate(grid.points, fit),
            "source": gram.apply_functionals(collocation.pde.operator(grid.points), coefficients),
        }
        sign = np.sign(solution[np.abs(solution).argmax()])
        images = {name: grid.to_image(sign * values) for name, values in fields.items()}
        return WorstCase(value, self.kernel, grid.axes, images, collocation.interior.points)

    @cached_property
    @threads.allocate_threads()
    def _maximizer(self) -> _Maximizer:
        basis = self._solved.space.assemble(Functionals.from_coefficients(self._nodes, zeroth=1))
        return self._maximize_error(
            lambda data: basis @ self._fit_data(data), lambda values: self._apply_transposed_fit(basis.T @ values)
        )

    @cached_property
    def _factored(self) -> FactoredSystem:
        return self._solved.get_factored_system()

    def _fit_data(self, data: Array) -> Array:
        """Return the coefficients of the fit to `data`. The rows of a flux or of a side condition have zero data."""
        factored = self._factored
        right_side = np.zeros(factored.system.shape[0])
        right_side[self._data_rows] = data
        unknowns = factored.factorization.solve(right_side, factored.deferred_weights, factored.regularization)
        return unknowns[: len(factored.system.space)]

    def _apply_transposed_fit(self, values: Array) -> Array:
        factored = self._factored
        padded = np.pad(values, (0, factored.system.shape[1] - len(values)))
        data = factored.factorization.solve_transposed(padded, factored.deferred_weights, factored.regularization)
        return data[self._data_rows]

    def _maximize_error(self, recover: LinearMap, recover_transposed: LinearMap) -> _Maximizer:
        """Return the worst case of the map `recover` from data to nodal values."""
        gram, root_weights, count = self._gram, self._root_weights, self._gram.data_count

        def apply_transposed_error(vector: Array) -> Array:
            return np.r_[-recover_transposed(root_weights * vector), root_weights * vector]

        def apply_covariance(vector: Array) -> Array:
            data, values = np.split(gram.multiply(apply_transposed_error(vector)), [count])
            return root_weights * (values - recover(data))

        size = len(root_weights)
        covariance = LinearOperator((size, size), apply_covariance, dtype=float)
        start = np.random.default_rng(0).standard_normal(size)
        try:
            (eigenvalue,), vectors = eigsh(
                covariance, 1, v0=start, ncv=_LANCZOS_VECTOR_COUNT, tol=_LANCZOS_RTOL, maxiter=_MAX_RESTART_COUNT
            )
        except ArpackError:
            raise InputError(
                "worst_case_error is lost to rounding error: the Lanczos method fails. Lower n or τ."
            ) from None

        # The first term is the cancellation in K. The residual of the eigenpair exposes rounding in the solves.
        coefficients = apply_transposed_error(vectors[:, 0])
        residual = np.linalg.norm(apply_covariance(vectors[:, 0]) - eigenvalue * vectors[:, 0])
        uncertainty = MACHINE_EPSILON * (np.abs(coefficients) @ gram.norms) ** 2 + residual
        if not uncertainty < _ROUNDING_RTOL * eigenvalue:
            raise InputError(
                f"worst_case_error is lost to rounding error: the computed value {math.sqrt(abs(eigenvalue)):.1e} is "
                f"not well above the rounding level {math.sqrt(uncertainty):.1e}. Lower n or τ, or raise ε."
            )
        return _Maximizer(math.sqrt(eigenvalue), coefficients / math.sqrt(eigenvalue))
