"""The Galerkin solution on one mesh.

With a the second-order coefficients, a:D²u = div(a∇u) − (div a)·∇u, which is integrated by parts. Each integral is
taken on the unit simplex. The coefficients are pulled back by the element's map, so that the shape functions are the
same for all elements, and all element matrices come from one matrix product. scikit-fem supplies the meshes and the
quadrature; its own assembly has no curved elements beyond degree 2.
"""

from functools import cached_property

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, SuperLU, bicgstab, eigs, splu

from core._util.arrays import Array, Indices, Mask
from core._util.messages import InputError
from core.geometry import Boundary
from core.language.expressions.formula import Formula
from core.mesh import lagrange, maps
from core.mesh.curved import find_neighbors
from core.mesh.elements import Elements
from core.mesh.layers import build_elements
from core.mesh.meshing import project_to_boundary
from core.mesh.patches import has_patches, label_patches
from core.mesh.piecewise import PiecewisePolynomial
from core.mesh.quadrature import SimplexRule, make_jump_rule, make_symmetric_rule
from core.pde.equation import Pde
from core.reference.neumann import Loads, NeumannBalance, solve_pure_neumann

_MAX_DIRECT_UNKNOWNS = 20_000  # unknowns in 3-D: some seconds
_SINGULAR_MESSAGE = "The finite-element system is singular, so the problem may have no unique solution."


class Galerkin:
    """The finite-element equations for u − `pde.baseline`, with elements of one `degree` on a mesh.

    In array shapes, S counts the elements, K the nodes of one element, and Q its quadrature points. `element_dofs`
    (S, K) numbers each element's nodes. `dirichlet_values` is NaN at the free nodes.

    An element that straddles an interface overestimates the conductance. With `use_min_coefficient` it takes its
    smallest leading coefficient throughout, and so underestimates it.
    """

    def __init__(
        self,
        pde: Pde,
        mesh: skfem.Mesh,
        degree: int,
        elements: Elements | None = None,
        use_min_coefficient: bool = False,
    ) -> None:
        self.pde, self.mesh, self.degree = pde, mesh, degree
        self.elements = elements or build_elements(pde, mesh, degree)
        self.element_dofs = lagrange.number_nodes(self.elements.vertices, degree)
        self.dirichlet_values = np.full(self.element_dofs.max() + 1, np.nan)
        rule = make_symmetric_rule(pde.domain.dimension, degree)
        self._local = rule.local
        self._basis = lagrange.evaluate_basis(self._local, degree)
        self._basis_gradients = lagrange.evaluate_basis_gradients(self._local, degree)
        self._transform_coefficients(rule.weights)
        if use_min_coefficient:
            leading = self._leading[self.straddles_interface]
            self._second[self.straddles_interface] *= (leading.min(axis=1, keepdims=True) / leading)[..., None, None]
        self._matrices = self._compute_element_matrices()
        self._fluxes = np.zeros(self.element_dofs.shape)
        at_boundary = find_neighbors(self.elements.vertices) < 0
        for opposite, is_on_side in enumerate(at_boundary.T):
            if is_on_side.any():
                self._impose_conditions(np.flatnonzero(is_on_side), opposite)
        self.is_free = np.isnan(self.dirichlet_values)

    @property
    def solution(self) -> Array:
        """The values at the nodes, for a pure Neumann problem up to a constant. Raises InputError if it is singular."""
        return self._solution_and_balance[0]

    @property
    def balance(self) -> NeumannBalance | None:
        """The balance of a pure Neumann problem's data. It is None for any other problem."""
        return self._solution_and_balance[1]

    @cached_property
    def _solution_and_balance(self) -> tuple[Array, NeumannBalance | None]:
        sources = [self._source] if self.pde.anchor is None else [self._source, self._leading]
        matrices, loads = self._apply_upwinding(np.array(sources))
        rows, values = self._assemble(matrices), np.nan_to_num(self.dirichlet_values)
        if self.pde.anchor is None:
            load = np.bincount(self.element_dofs.ravel(), (loads[0] - self._fluxes).ravel())[self.is_free]
            values[self.is_free], balance = self._solve(rows[:, self.is_free], load - rows @ values), None
        else:
            parts = Loads(source=loads[0], flux=self._fluxes, leading=loads[1], volume=self._volumes @ self._basis)
            values, balance = solve_pure_neumann(rows, parts, self.element_dofs, self._solve)
        if not np.isfinite(values).all():
            raise InputError(_SINGULAR_MESSAGE)
        return values, balance

    def _solve(self, matrix: sparse.spmatrix, load: Array) -> Array:
        solution = _solve_iteratively(matrix, load) if self.mesh.dim() == 3 else None
        return _factorize(matrix).solve(load) if solution is None else solution

    @cached_property
    def lowest_mode(self) -> tuple[complex, Array]:
        """The eigenvalue μ nearest 0 of L v = μ a v, and its eigenfunction v at the nodes.

        Here a is the leading coefficient, and v meets the homogeneous boundary conditions.
        """
        element_masses = _integrate_products(self._volumes * self._leading, self._basis, self._basis)
        mass = self._assemble(element_masses)[:, self.is_free]
        factor = _factorize(self._assemble(self._matrices)[:, self.is_free])
        inverse = LinearOperator(mass.shape, lambda v: factor.solve(mass @ v), dtype=float)
        values, vectors = eigs(inverse, k=1, v0=np.random.default_rng(0).standard_normal(mass.shape[0]), tol=1e-8)
        mode = np.zeros(len(self.dirichlet_values))
        mode[self.is_free] = vectors[:, 0].real
        return complex(1 / values[0]), mode

    @cached_property
    def straddles_interface(self) -> Mask:
        """In which elements a second-order coefficient jumps between the quadrature points: (S,)."""
        leading = [field for axes, field in self.pde.operator.coefficients.items() if len(axes) == 2]
        crossed = np.zeros(len(self.elements), bool)
        for expression in {expression for field in leading for expression in field.jump_level_sets}:
            values = Formula(expression, self.pde.axes)(self.elements.map_points(self._local)).reshape(len(crossed), -1)
            crossed |= (values.min(axis=1) < 0) & (values.max(axis=1) > 0)
        return crossed & (self._leading.max(axis=1) > 1.01 * self._leading.min(axis=1))

    def to_field(self, values: Array) -> PiecewisePolynomial:
        """Return the function with the nodal `values`."""
        return PiecewisePolynomial(self.elements, self.degree, values[self.element_dofs])

    def compute_indicators(self) -> Array:
        """Return each element's error indicator (S,), as a fraction of the solution's range."""
        # Relative to the range, so that a baseline of 300 does not mask an error in a variation of a few units.
        scale = max(np.ptp(self.solution), 1e-6 * np.abs(self.solution + self.pde.baseline).max())
        return self.to_field(self.solution).compute_surplus() / (scale or 1.0)

    def _transform_coefficients(self, weights: Array) -> None:
        """Store the equation's coefficients in local coordinates, at each element's quadrature points: (S, Q, ...)."""
        points = self.elements.map_points(self._local)
        shape, points = points.shape[:2], points.reshape(-1, points.shape[2])
        is_affine = self.elements.mesh.degree == 1
        tangents = self.elements.compute_tangents(self._local[:1] if is_affine else self._local)
        to_local, determinants = maps.invert_matrices(tangents), maps.compute_determinants(tangents)
        if (determinants.min(axis=1) * determinants.max(axis=1) <= 0).any():
            raise InputError(f"The {self.pde.domain.shape} has parts too thin to mesh for a finite-element reference.")
        self._volumes = np.abs(determinants) * weights
        self._to_local = to_local

        operator, drift = self.pde.operator(points, with_first_order=False), self.pde.compute_drift(points)
        self._second = to_local.swapaxes(2, 3) @ operator.second.reshape(*shape, *to_local.shape[2:]) @ to_local
        self._drift = np.einsum("sqi,sqij->sqj", drift.reshape(*shape, -1), to_local)
        self._zeroth, self._leading = operator.zeroth.reshape(shape), operator.leading_magnitude.reshape(shape)
        self._source = self.pde.source(points).reshape(shape) - self.pde.baseline * self._zeroth

    def _compute_element_matrices(self) -> Array:
        """Return the element matrices (S, K, K), with a row for each test function."""
        volumes, basis, gradients = self._volumes, self._basis, self._basis_gradients
        diffusion = -volumes[..., None, None] * self._second
        matrices = _integrate_products(diffusion, gradients[:, :, None], gradients[:, None])
        matrices += _integrate_products(volumes[..., None] * self._drift, basis[:, None], gradients)
        matrices += _integrate_products(volumes * self._zeroth, basis, basis)
        return matrices

    def _apply_upwinding(self, sources: Array) -> tuple[Array, Array]:
        """Return the element matrices and the loads (M, S, K) of `sources` (M, S, Q), upwinded where drift dominates.

        Without it, an unresolved layer makes the solution oscillate everywhere, which spoils the error indicators.
        The residual Lu − f is also tested with the derivative of the test function along the flow (Brooks and Hughes,
        Comput. Methods Appl. Mech. Eng. 32, 1982). The exact solution has no residual, so the method is consistent.
        """
        loads = (self._volumes * sources) @ self._basis
        diffusion = np.trace(self._second, axis1=2, axis2=3)
        rates = 2 * self.degree * np.linalg.norm(self._drift, axis=2)
        peclet = rates / np.maximum((2 * self.degree) ** 2 * np.abs(diffusion), np.finfo(float).tiny)
        if not len(advective := np.flatnonzero(peclet.max(axis=1) > 1)):
            return self._matrices, loads
        time_scales = (1 - 1 / np.maximum(peclet[advective], 1)) / np.where(rates[advective] > 0, rates[advective], 1)
        weights = -np.sign(diffusion[advective]) * time_scales * self._volumes[advective]
        tests = weights[..., None] * np.einsum("sqi,qik->sqk", self._drift[advective], self._basis_gradients)

        second, offsets = self._second[advective].reshape(*weights.shape, -1), self.elements.offsets[advective]
        map_basis_hessians = lagrange.evaluate_basis_hessians(self._local, self.elements.mesh.degree)
        map_hessians = np.einsum("sqm,qmk->sqk", second, map_basis_hessians) @ (offsets - offsets[:, :1])
        points = self.elements.map_points(self._local, advective)
        first = self.pde.operator(points.reshape(-1, points.shape[2])).first.reshape(points.shape)
        local_first = np.einsum("sqi,sqij->sqj", first - map_hessians, self._to_local[advective])
        operator_values = np.einsum("sqm,qmk->sqk", second, lagrange.evaluate_basis_hessians(self._local, self.degree))
        operator_values += np.einsum("sqi,qik->sqk", local_first, self._basis_gradients)
        operator_values += self._zeroth[advective, :, None] * self._basis

        matrices = self._matrices.copy()
        matrices[advective] += tests.swapaxes(1, 2) @ operator_values
        loads[:, advective] += np.einsum("sqk,msq->msk", tests, sources[:, advective])
        return matrices, loads

    def _impose_conditions(self, indices: Indices, opposite: int) -> None:
        """Impose the boundary conditions on the elements `indices`, on their side `opposite` that vertex.

        The condition at a side's midpoint decides whether the side has Dirichlet values or a flux.
        """
        domain, dimension = self.pde.domain, self.pde.domain.dimension
        side_corners = np.delete(lagrange.get_nodes(dimension, 1), opposite, axis=0)
        midpoints = self._map_to_boundary(indices, opposite, side_corners.mean(axis=0, keepdims=True))
        is_dirichlet = ~self.pde.conditions(midpoints)[0].has_first_derivative
        if is_dirichlet.any():
            nodes = lagrange.get_nodes(dimension, self.degree)
            on_side = lagrange.to_barycentric(nodes)[:, opposite] < 1e-9
            points = self.elements.map_points(nodes[on_side], indices[is_dirichlet]).reshape(-1, dimension)
            sides = midpoints[np.flatnonzero(is_dirichlet).repeat(on_side.sum())]
            conditions, data = self.pde.conditions(Boundary(domain.project(points), sides.normals, sides.probes))
            dofs = self.element_dofs[indices[is_dirichlet]][:, on_side].ravel()
            self.dirichlet_values[dofs] = data / conditions.zeroth - self.pde.baseline
        flux_indices = indices[~is_dirichlet]
        on_patch_edge = self._is_on_patch_edge(flux_indices, opposite, side_corners)
        if not on_patch_edge.all():
            rule = make_symmetric_rule(dimension - 1, self.degree)
            self._add_fluxes(flux_indices[~on_patch_edge], opposite, side_corners, rule)
        if on_patch_edge.any():
            self._add_fluxes(flux_indices[on_patch_edge], opposite, side_corners, make_jump_rule())

    def _is_on_patch_edge(self, indices: Indices, opposite: int, side_corners: Array) -> Mask:
        """Return which of these sides an edge of a patch crosses. Only a 3-D mesh may fail to follow one."""
        if not (len(indices) and has_patches(self.pde)):
            return np.zeros(len(indices), bool)
        barycentric = lagrange.to_barycentric(lagrange.get_nodes(2, 3))
        inset = (1 - 1e-4) * barycentric + 1e-4 / 3
        labels = label_patches(self.pde, self._map_to_boundary(indices, opposite, inset @ side_corners))
        return np.asarray(np.ptp(labels.reshape(len(indices), -1), axis=1) > 0)

    def _add_fluxes(self, indices: Indices, opposite: int, side_corners: Array, rule: SimplexRule) -> None:
        """Add ∫ (a n)·∇u v over the sides with the local `side_corners`, under the condition β·∇u + γ u = g.

        With a n = κ β + t for a tangent t, the flux is κ (g − γ u) + t·∇u.
        """
        local = rule.barycentric @ side_corners
        boundary = self._map_to_boundary(indices, opposite, local)
        conditions, data = self.pde.conditions(boundary)
        conormal = np.einsum("nij,nj->ni", self.pde.operator(boundary.points).second, boundary.normals)
        normal_part, has_derivative = (conditions.first * boundary.normals).sum(axis=1), conditions.has_first_derivative
        if (has_derivative & (np.abs(normal_part) <= 1e-9 * np.abs(conditions.first).max(axis=1))).any():
            raise InputError("A finite-element reference needs each derivative condition to involve u_n.")
        kappa = has_derivative * (conormal * boundary.normals).sum(axis=1) / np.where(has_derivative, normal_part, 1)

        tangents = self.elements.compute_tangents(local, indices)
        areas = rule.weights * maps.compute_measure_factors(tangents, side_corners)
        tangential = (conormal - kappa[:, None] * conditions.first).reshape(*areas.shape, -1)
        tangential = np.einsum("sqi,sqij->sqj", tangential, maps.invert_matrices(tangents))
        basis = lagrange.evaluate_basis(local, self.degree)
        basis_gradients = lagrange.evaluate_basis_gradients(local, self.degree)
        robin_weights = areas * (kappa * conditions.zeroth).reshape(areas.shape)
        self._matrices[indices] += _integrate_products(areas[..., None] * tangential, basis[:, None], basis_gradients)
        self._matrices[indices] -= _integrate_products(robin_weights, basis, basis)
        prescribed_flux = kappa * (data - self.pde.baseline * conditions.zeroth)
        self._fluxes[indices] += (areas * prescribed_flux.reshape(areas.shape)) @ basis

    def _map_to_boundary(self, indices: Indices, opposite: int, local: Array) -> Boundary:
        """Map `local` points (Q, d) on the side `opposite` a vertex to the boundary, element by element."""
        dimension = local.shape[1]
        outward = maps.compute_outward_normals(self.elements.compute_tangents(local, indices), opposite)
        points = self.elements.map_points(local, indices)
        return project_to_boundary(self.pde.domain, points.reshape(-1, dimension), outward.reshape(-1, dimension))

    def _assemble(self, matrices: Array) -> sparse.csr_matrix:
        """Assemble the element `matrices`, with the rows of the free nodes only."""
        count, dofs = self.element_dofs.shape[1], self.element_dofs.astype(np.int32)
        coordinates = dofs.repeat(count, axis=1).ravel(), np.tile(dofs, count).ravel()
        return sparse.csr_matrix((matrices.ravel(), coordinates), shape=(len(self.dirichlet_values),) * 2)[self.is_free]


def _integrate_products(weights: Array, tests: Array, trials: Array) -> Array:
    """Return Σ weights[s, …] tests[…, k] trials[…, l] over the quadrature points and any axes: (S, K, K)."""
    count = tests.shape[-1]
    table = (tests[..., :, None] * trials[..., None, :]).reshape(-1, count * count)
    return (weights.reshape(len(weights), -1) @ table).reshape(-1, count, count)


def _factorize(matrix: sparse.spmatrix) -> SuperLU:
    try:
        return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=1e-3, options={"SymmetricMode": True})
    except RuntimeError:
        raise InputError(_SINGULAR_MESSAGE) from None


def _solve_iteratively(matrix: sparse.spmatrix, load: Array) -> Array | None:
    """Solve by BiCGSTAB. If it does not converge, return None, or raise InputError above `_MAX_DIRECT_UNKNOWNS`.

    In 3-D this is ten times as fast as a factorisation, which has heavy fill-in.
    """
    diagonal = matrix.diagonal()
    scale = np.abs(load / diagonal).max() or 1.0
    values, failed = bicgstab(sparse.diags(1 / diagonal) @ matrix, load / diagonal / scale, rtol=1e-9, maxiter=3000)
    if failed and len(load) > _MAX_DIRECT_UNKNOWNS:
        raise InputError("The iteration for the finite-element system does not converge.")
    return None if failed else scale * values
