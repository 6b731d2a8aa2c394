"""The functions on which quantities are measured: the computed, the exact and the finite-element solution."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from core._util.arrays import Array
from core.discretization.solved import SolvedSystem
from core.mesh.piecewise import PiecewisePolynomial
from core.pde.equation import Pde
from core.results.integration_mesh import IntegrationMesh, QuadratureNodes, build_integration_mesh
from core.results.quadrature import QuadratureBudget

type ValuesAndGradients = tuple[Array, Array | None]
"""The values (N,), and the gradients (N, d) if requested."""
_BUDGET_3D = QuadratureBudget(rtol=1e-5, max_point_count=5_000)  # 3-D solutions are seldom better, and points cost more


class Subject(ABC):
    budget = QuadratureBudget(rtol=1e-7, max_point_count=60_000)
    """Of adaptive quadrature: well below the error of most solutions, in about 0.2 s."""

    def __init__(self, pde: Pde) -> None:
        self.pde = pde

    @cached_property
    def mesh(self) -> IntegrationMesh:
        return build_integration_mesh(self.pde)

    @abstractmethod
    def evaluate(self, points: Array, with_gradient: bool) -> ValuesAndGradients: ...

    def evaluate_on_nodes(self, nodes: QuadratureNodes, with_gradient: bool) -> ValuesAndGradients:
        """Like `evaluate`, for `nodes` of this subject's `mesh`."""
        return self.evaluate(nodes.points, with_gradient)


class SolutionSubject(Subject):
    budget = QuadratureBudget(rtol=1e-6, max_point_count=20_000)  # less, as each point costs a sum over all centres

    def __init__(self, solved: SolvedSystem) -> None:
        super().__init__(solved.collocation.pde)
        self._space, self._coefficients = solved.space, solved.u_coefficients
        if self.pde.domain.dimension == 3:
            self.budget = _BUDGET_3D

    def evaluate(self, points: Array, with_gradient: bool) -> ValuesAndGradients:
        if with_gradient:
            return self._space.evaluate_with_gradient(points, self._coefficients)
        return self._space.evaluate(points, self._coefficients), None


class ExactSubject(Subject):
    budget = QuadratureBudget(rtol=1e-8, max_point_count=300_000)  # more, as it is cheap and has no error of its own

    def evaluate(self, points: Array, with_gradient: bool) -> ValuesAndGradients:
        derivatives = [self.pde.exact_derivatives[axis,](points) for axis in range(points.shape[1]) if with_gradient]
        return self.pde.evaluate_exact(points), np.column_stack(derivatives) if derivatives else None


class FiniteElementSubject(Subject):
    """A finite-element field, integrated over its own elements, in each of which it is a polynomial."""

    def __init__(self, pde: Pde, field: PiecewisePolynomial, mesh: IntegrationMesh | None = None) -> None:
        """Use `mesh`, and so the results that are cached for it, if it has the elements of `field`."""
        super().__init__(pde)
        self.field = field
        self.mesh = (
            mesh if mesh and mesh.elements.is_same(field.elements) else IntegrationMesh(pde.domain, field.elements)
        )
        if pde.domain.dimension == 3:
            self.budget = _BUDGET_3D

    def evaluate(self, points: Array, with_gradient: bool) -> ValuesAndGradients:
        return self.field(points), self.field.gradient(points) if with_gradient else None

    def evaluate_on_nodes(self, nodes: QuadratureNodes, with_gradient: bool) -> ValuesAndGradients:
        elements = nodes.pieces.elements
        values = self.field.evaluate_local(elements, nodes.local).ravel()
        if not with_gradient:
            return values, None
        gradients = self.field.evaluate_local_gradients(elements, nodes.local, nodes.tangents)
        return values, gradients.reshape(nodes.mapped.shape)
