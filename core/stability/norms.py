"""The norms that the theorems compare: by Gauss quadrature, and by a method's own points and weights."""

from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache, partial

import numpy as np
import scipy.linalg

from core._util.arrays import Array, Indices, iter_chunks
from core._util.messages import InputError
from core.discretization.collocation import Collocation
from core.discretization.polynomials import build_kernel_polynomials
from core.discretization.side_conditions import needs_side_conditions
from core.discretization.space import TrialSpace
from core.discretization.system import compute_boundary_scales
from core.experiment import PAPER_EXPONENT, Experiment
from core.geometry import Sample, make_gauss_sample
from core.kernels.radial import Kernel
from core.pde.functionals import Functionals
from core.stability.derivatives import iter_trial_derivatives
from core.stability.limits import get_gauss_order
from core.stability.mirrors import WeightedRows, iter_reduced_rows
from core.stability.quotients import Norm, NormTerm

_BLOCK_ENTRIES = 60_000  # of a derivative's matrix at a time, so that its factors stay in the processor's cache
_MAX_CACHED_CENTERS = 1000  # a cached space then takes some tens of MB


class SpaceNorms:
    """The norms on the span of the kernel's translates, and of any polynomials that belong to the kernel.

    Each integral is factorized on first use. `column_count` is the dimension of the space.
    """

    def __init__(self, experiment: Experiment) -> None:
        self.collocation = collocation = experiment.discretize()
        self.kernel, self.centers, self.h = collocation.kernel, collocation.centers, collocation.h
        self.domain, self.pde = collocation.domain, collocation.pde
        self.n, self.order = experiment.method.n, get_gauss_order(experiment)
        self._seminorms: dict[int, NormTerm] = {}

        self._space = TrialSpace(self.kernel, self.centers, build_kernel_polynomials(self.kernel, self.domain))
        self._basis = None
        """If there are side conditions, an orthonormal basis of the coefficients that meet them."""
        if needs_side_conditions(collocation.strategy, self.kernel):
            self._basis = scipy.linalg.null_space(self._space.assemble_side_conditions())
        self.column_count = len(self._space) if self._basis is None else self._basis.shape[1]

    def project_columns(self, matrix: Array) -> Array:
        """Convert `matrix` from one column per kernel and polynomial to `column_count` columns."""
        return matrix if self._basis is None else matrix @ self._basis

    def expand_coefficients(self, coefficients: Array) -> Array:
        """Convert `column_count` coefficients to one per kernel and polynomial."""
        return coefficients if self._basis is None else self._basis @ coefficients

    def evaluate(self, points: Array, coefficients: Array) -> Array:
        """Evaluate the trial function with `coefficients` (column_count,) at `points` (N, d): (N,)."""
        return self._space.evaluate(points, self.expand_coefficients(coefficients))

    def make_energy_norm(self, exponent: float) -> Norm:
        """‖Lu‖² + ϑ²‖Bu‖² on the boundary, with ϑ = h^(−exponent). B is u, or h times a condition with a derivative."""
        if self.pde.anchor is not None:
            raise InputError(
                "Stability cannot be measured for a pure Neumann problem: the equation and the conditions both vanish "
                "on a constant, so ‖Lu‖² + ϑ²‖Bu‖² is no norm. Give u on a part of the boundary, or add a term in u."
            )
        return Norm(((1.0, self._equation_term), (self.h ** (-2 * exponent), self._boundary_term)))

    def make_sobolev_norm(self, order: int, factor: float = 1.0) -> Norm:
        """factor · ‖u‖² in H^order, each multi-index counted once."""
        for k in range(order + 1):
            if k not in self._seminorms:
                self._seminorms[k] = self._make_integral_term(partial(self._iter_derivative_rows, k))
        return Norm(tuple((factor, self._seminorms[k]) for k in range(order + 1)))

    def make_discrete_norms(self, collocation: Collocation) -> tuple[Norm, Norm]:
        """Return two discrete norms. The first is the method's objective, with unscaled weights.

        The second is the first times one factor, with which the weights of Y sum to the domain's measure. A separate
        factor for Z would cancel the method's own boundary weight.
        """
        interior_weights, boundary_weights = np.split(collocation.weights, [len(collocation.interior)])
        boundary_weights = boundary_weights * compute_boundary_scales(collocation) ** 2
        interior_term = self._make_sum_term(collocation.interior, interior_weights)
        terms = (interior_term, self._make_sum_term(collocation.boundary, boundary_weights))
        factor = self.domain.measure / interior_weights.sum()
        return Norm(tuple((1.0, term) for term in terms)), Norm(tuple((factor, term) for term in terms))

    def measure_boundary_weight(self, collocation: Collocation) -> float:
        """The total weight of Z in the scaled discrete norm, over that of the boundary in the continuous norm.

        It is 1 for a quadrature rule with ϑ = h^(−p), and proportional to the spacing of Y for W = I.
        """
        interior_weights, boundary_weights = np.split(collocation.weights, [len(collocation.interior)])
        theta = self.h**-collocation.scheme.boundary_exponent
        continuous_scales = theta * self._compute_condition_scales(collocation.boundary)
        total = boundary_weights @ (compute_boundary_scales(collocation) / continuous_scales) ** 2
        return float(total / self.domain.boundary_measure * self.domain.measure / interior_weights.sum())

    def make_discrete_l2_norm(self, collocation: Collocation) -> Norm:
        """Σ w u(y)² over Y, with the weights scaled to the domain's measure."""
        weights = collocation.weights[: len(collocation.interior)]
        values = Functionals.from_coefficients(collocation.interior.points, zeroth=1)
        return Norm(((self.domain.measure / weights.sum(), self._make_sum_term(values, weights)),))

    @cached_property
    def _rules(self) -> list[Sample]:
        return [make_gauss_sample(self.domain, self.n, order) for order in (self.order, self.order + 1)]

    @cached_property
    def _equation_term(self) -> NormTerm:
        return self._make_integral_term(
            lambda rule: self._iter_rows(self.pde.operator(rule.interior), rule.interior_weights)
        )

    @cached_property
    def _boundary_term(self) -> NormTerm:
        def iter_rows(rule: Sample) -> Iterator[Array]:
            conditions = self.pde.conditions(rule.boundary)[0]
            return self._iter_rows(conditions, rule.boundary_weights * self._compute_condition_scales(conditions) ** 2)

        return self._make_integral_term(iter_rows)

    def _compute_condition_scales(self, conditions: Functionals) -> Array:
        return np.where(conditions.has_first_derivative, self.h, 1.0)

    def _make_integral_term(self, rows: Callable[[Sample], Iterator[Array]]) -> NormTerm:
        return NormTerm(self.column_count, *(partial(rows, rule) for rule in self._rules))

    def _make_sum_term(self, functionals: Functionals, weights: Array) -> NormTerm:
        return NormTerm(self.column_count, partial(self._iter_rows, functionals, weights))

    def _iter_rows(self, functionals: Functionals, weights: Array) -> Iterator[Array]:
        def iter_rows(indices: Indices, weights: Array) -> Iterator[Array]:
            for chunk in iter_chunks(len(indices), 4 * len(self.centers)):
                block = self.project_columns(self._space.assemble(functionals[indices[chunk]]))
                block *= np.sqrt(weights[chunk, None])
                yield block

        return self._reduce_rows(iter_rows, functionals, weights)

    def _iter_derivative_rows(self, order: int, rule: Sample) -> Iterator[Array]:
        def iter_rows(indices: Indices, weights: Array) -> Iterator[Array]:
            step = max(_BLOCK_ENTRIES // len(self.centers), 128)
            for start in range(0, len(indices), step):
                points = rule.interior[indices[start : start + step]]
                sqrt_weights = np.sqrt(weights[start : start + step])
                parts = iter_trial_derivatives(self.kernel, self.domain, order, points, self.centers)
                yield np.hstack([self.project_columns(part).T * sqrt_weights for part in parts]).T

        return self._reduce_rows(iter_rows, Functionals.from_coefficients(rule.interior), rule.interior_weights)

    def _reduce_rows(self, iter_rows: WeightedRows, functionals: Functionals, weights: Array) -> Iterator[Array]:
        if len(self._space) > len(self.centers):  # a mirror does not merely permute the polynomials
            return iter_rows(np.arange(len(weights)), weights)
        return iter_reduced_rows(iter_rows, functionals, weights, self.centers, self.domain)


def get_space_norms(experiment: Experiment) -> SpaceNorms:
    """Return the norms on the trial space of `experiment`.

    Those of small spaces are cached, and shared by experiments that differ only in Y, Z, W, ϑ or q.
    """
    if experiment.method.center_epsilons:
        raise InputError("The theorems concern the translates of one kernel, but center_epsilons gives each its own ε.")
    settings = {"epsilon": experiment.epsilon, "form": "expanded", "boundary_exponent": PAPER_EXPONENT, "q": 0}
    settings |= {"gamma": 1, "transform": "identity", "extra_points": 0}
    if not needs_side_conditions(experiment.strategy, experiment.kernel):  # else the rows must match the centres
        settings |= {"weights": "identity", "collocation": "grid", "added_points": (), "removed_points": ()}
    canonical = experiment.with_settings(settings)
    if experiment.size.centers > _MAX_CACHED_CENTERS:
        return SpaceNorms(canonical)
    return _get_cached_norms(canonical, canonical.kernel)


@lru_cache(maxsize=8)
def _get_cached_norms(experiment: Experiment, _kernel: Kernel) -> SpaceNorms:
    """`_kernel` is part of the cache key, because a plugin may redefine a kernel's name."""
    return SpaceNorms(experiment)
