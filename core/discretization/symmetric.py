"""Symmetric (Hermite) collocation: one basis function for each row, ψⱼ(x) = λⱼʸ Φ(x − y) for that row's functional λⱼ.

The matrix λᵢˣ λⱼʸ Φ is the Gram matrix of the rows, and the solution is the interpolant of least norm in the kernel's
native space. As the matrix is square, W and ϑ cannot change the solution. So W = I, and S only equilibrates the rows.
Each ψⱼ has its row's factor too, which keeps the scaled matrix symmetric.

A conditionally positive definite kernel adds its polynomials p, with the side conditions Σⱼ αⱼ λⱼ(p) = 0. In a pure
Neumann problem every λⱼ annihilates the constants, so the constant is the anchor's basis function.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from core._util.arrays import Array, Indices, Mask, iter_chunks
from core.discretization.collocation import Strategy
from core.discretization.polynomials import Polynomials
from core.discretization.scheme import Scheme
from core.discretization.side_conditions import WithSideConditions
from core.discretization.space import CHUNK_ENTRY_COUNT, GeneralSpace
from core.discretization.system import SourceCorrection, WeightedSystem
from core.discretization.uniform import UniformCollocation
from core.geometry import compute_fill_distance
from core.kernels.assembly import Jet
from core.pde.functionals import Functionals
lazy from core.kernels.gram import assemble_gram_matrix, concatenate_functionals
lazy from core.pde.equation import Pde

_TOLERANCE = 1e-9  # relative; points this close coincide, and functionals this close are linearly dependent


@dataclass(frozen=True, eq=False)
class SymmetricSpace(GeneralSpace):
    """u(x) = Σⱼ αⱼ λⱼʸ Φ(x − y) + any polynomials. The λⱼ are `functionals`, and `centers` are their points."""

    functionals: Functionals = field(kw_only=True)

    def assemble(self, functionals: Functionals) -> Array:
        matrix = assemble_gram_matrix(self.kernel, functionals, self.functionals)
        return np.asfortranarray(np.hstack([matrix, self.assemble_families(functionals)]) if self.families else matrix)

    def assemble_side_conditions(self) -> Array:
        """Return the rows of Σⱼ αⱼ λⱼ(p) = 0, without the constant's row if that is zero."""
        polynomials = self.assemble_families(self.functionals)
        conditions = np.pad(polynomials.T, ((0, 0), (0, polynomials.shape[1])))
        return conditions if self.functionals.zeroth.any() else conditions[1:]

    def evaluate_with_gradient(self, points: Array, coefficients: Array) -> tuple[Array, Array]:
        partials = [Functionals.from_coefficients(points, first=unit) for unit in np.eye(points.shape[1])]
        gradient = np.column_stack([self.apply_functionals(partial, coefficients) for partial in partials])
        return self.evaluate(points, coefficients), gradient

    def evaluate_jet(self, points: Array, coefficients: Array) -> Jet:
        d = points.shape[1]
        hessian = np.empty((len(points), d, d))
        for i, j in zip(*np.triu_indices(d), strict=True):
            second = np.zeros((d, d))
            second[i, j] = second[j, i] = 1 if i == j else 0.5
            partial = Functionals.from_coefficients(points, second=second)
            hessian[:, i, j] = hessian[:, j, i] = self.apply_functionals(partial, coefficients)
        return Jet(*self.evaluate_with_gradient(points, coefficients), hessian)

    def apply_functionals(self, functionals: Functionals, coefficients: Array) -> Array:
        values, count = np.empty((len(functionals), *coefficients.shape[1:])), len(self.functionals)
        for chunk in iter_chunks(len(functionals), len(self), max_entries=CHUNK_ENTRY_COUNT):
            rows = functionals[chunk]
            values[chunk] = assemble_gram_matrix(self.kernel, rows, self.functionals) @ coefficients[:count]
            values[chunk] += self.assemble_families(rows) @ coefficients[count:]
        return values


class SymmetricCollocation(UniformCollocation):
    """The uniform points Y and Z without linearly dependent rows, and the space that those rows generate."""

    def __init__(self, pde: Pde, scheme: Scheme, strategy: Strategy) -> None:
        super().__init__(pde, scheme, strategy)
        kernel, tolerance = self.kernel, _TOLERANCE * self.domain.longest_side
        # The conditions come first: on an axis of revolution, the equation may reduce to one of them.
        is_retained = _select_independent(
            concatenate_functionals(self.boundary, self.interior), tolerance, self._row_length
        )
        z_mask, y_mask = np.split(is_retained, [len(self.boundary)])
        self.interior, self.source = self.interior[y_mask], self.source[y_mask]
        self.boundary, self.boundary_data = self.boundary[z_mask], self.boundary_data[z_mask]
        self._retained_entries = self._retained_entries[z_mask]

        if scheme.collocation_layout.kind == "custom" and strategy.accepts_points:  # the layout of X plays no part
            self.centers = np.unique(np.vstack([self.interior.points, self.boundary.points]), axis=0)
            self.h = compute_fill_distance(self.domain, self.centers)

        degree = kernel.polynomial_degree or 0  # the multiquadric needs the constant
        has_polynomials = kernel.is_unbounded or self.anchor is not None
        families = (Polynomials.from_domain(self.domain, degree),) if has_polynomials else ()
        functionals = concatenate_functionals(
            self.interior.scale_rows(self.equation_scales), self.boundary.scale_rows(self.condition_scales)
        )
        self.space = SymmetricSpace(kernel, functionals.points, families, functionals=functionals)

    def _check_centers(self) -> None:
        """Any number of rows is valid, as each brings its own basis function."""

    @cached_property
    def weights(self) -> Array:
        return np.ones(len(self.interior) + len(self.boundary))

    @cached_property
    def boundary_scale(self) -> float:
        return 1.0

    @property
    def anchor_scale(self) -> float:
        return 1.0

    def compute_equation_scales(self, points: Array) -> Array:
        return 1 / self.pde.operator(points).estimate_magnitudes(self._row_length)

    @cached_property
    def condition_scales(self) -> Array:
        return 1 / self.boundary.estimate_magnitudes(self._row_length)

    @cached_property
    def _row_length(self) -> float:
        """Half the median spacing of Y. Rows that are scaled over this length respond equally to white noise."""
        points = np.unique(self.sample.interior, axis=0)
        return min(float(np.median(KDTree(points).query(points, [2])[0])), self.domain.longest_side) / 2


class SymmetricSystem(WeightedSystem):
    """The Gram matrix of the rows' functionals."""

    space: SymmetricSpace

    @property
    def _column_functionals(self) -> Functionals:
        return self.space.functionals


class _AugmentedSystem(WithSideConditions, SymmetricSystem):
    """The Gram matrix, bordered by the polynomials and their side conditions."""


def build_symmetric_system(collocation: SymmetricCollocation, correction: SourceCorrection) -> WeightedSystem:
    return (_AugmentedSystem if collocation.space.families else SymmetricSystem)(collocation, correction)


def _select_independent(functionals: Functionals, tolerance: float, length: float) -> Mask:
    """Return a mask without each functional that is zero, or depends linearly on earlier ones at the same point.

    Points within `tolerance` coincide. Derivatives are compared over the distance `length`.
    """
    second = functionals.second.reshape(len(functionals), -1)
    vectors = np.column_stack([second / length**2, functionals.first / length, functionals.zeroth])
    vectors /= functionals.estimate_magnitudes(length)[:, None]
    is_retained = np.asarray(vectors.any(axis=1))
    pairs: Indices = KDTree(functionals.points).query_pairs(tolerance, output_type="ndarray")
    for index in np.unique(pairs[:, 1]):
        earlier = pairs[pairs[:, 1] == index, 0]
        group = vectors[[*earlier[is_retained[earlier]], index]]
        is_retained[index] = np.linalg.matrix_rank(group, _TOLERANCE) == len(group)
    return is_retained
