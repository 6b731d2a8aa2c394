"""Adaptive quadratic elements in scikit-fem, following its examples: the baseline of the benchmarks.

It supports 2-D problems with a constant multiple of the Laplacian, on a union of rectangles.
"""

import time

import numpy as np
import skfem
from skfem.helpers import dot, grad

MAX_SECONDS = 60


def make_initial_mesh(pde, lines=((), ())):
    """Return a uniform mesh with extra grid `lines` along each axis, without the cells outside the domain."""
    axes = [
        np.union1d(np.linspace(*bounds, 9).round(12), extra)
        for *bounds, extra in zip(*pde.domain.bounds, lines, strict=True)
    ]
    mesh = skfem.MeshTri.init_tensor(*axes)
    return mesh.restrict(np.flatnonzero(pde.domain.contains(mesh.p[:, mesh.t].mean(axis=1).T)))


def solve_adaptively(pde, mesh):
    """Yield (cumulative CPU seconds, number of unknowns, solution) for each step, until `MAX_SECONDS` have elapsed."""
    seconds = 0.0
    while seconds < MAX_SECONDS:
        start = time.process_time()
        basis = skfem.Basis(mesh, skfem.ElementTriP2())
        u, indicators = _solve_and_estimate(pde, basis)
        seconds += time.process_time() - start
        yield seconds, basis.N, lambda points, basis=basis, u=u: _evaluate_field(basis, u, points)
        start = time.process_time()
        order = np.argsort(-indicators)  # Dörfler's marking, of half the squared estimate
        mesh = mesh.refined(order[: 1 + np.searchsorted(indicators[order].cumsum(), indicators.sum() / 2)])
        seconds += time.process_time() - start


def _evaluate_field(basis, u, points):
    return np.concatenate([basis.probes(chunk.T) @ u for chunk in np.array_split(points, 1 + len(points) // 20)])


def _solve_and_estimate(pde, basis):
    mesh, facet_basis = basis.mesh, basis.boundary()
    shape, points = basis.dx.shape, basis.global_coordinates().value.reshape(2, -1).T
    operator = pde.operator(points)
    sign = -np.sign(operator.second[0, 0, 0])
    k, b = abs(operator.second[0, 0, 0]), sign * operator.first.T.reshape(2, *shape)
    c, f = sign * operator.zeroth.reshape(shape), sign * pde.source(points).reshape(shape)

    faces = pde.domain.find_faces(facet_basis.global_coordinates().value.reshape(2, -1).T)
    rows, data = pde.conditions(faces)
    normal_coefficient = (rows.first * faces.normals).sum(axis=1).reshape(facet_basis.dx.shape)
    factor = np.divide(k, normal_coefficient, out=np.zeros_like(normal_coefficient), where=normal_coefficient != 0)
    robin, inflow = (
        factor * rows.zeroth.reshape(normal_coefficient.shape),
        factor * data.reshape(normal_coefficient.shape),
    )

    matrix = skfem.BilinearForm(lambda u, v, _: k * dot(grad(u), grad(v)) + (dot(b, grad(u)) + c * u) * v).assemble(
        basis
    )
    matrix += skfem.BilinearForm(lambda u, v, _: robin * u * v).assemble(facet_basis)
    load = skfem.LinearForm(lambda v, _: f * v).assemble(basis) + skfem.LinearForm(lambda v, _: inflow * v).assemble(
        facet_basis
    )
    dirichlet_dofs, u = basis.get_dofs(facet_basis.find[normal_coefficient[:, 0] == 0]).all(), basis.zeros()
    dirichlet_faces = pde.domain.find_faces(basis.doflocs[:, dirichlet_dofs].T)
    rows, data = pde.conditions(dirichlet_faces)
    dirichlet_values = {
        tuple(point): value
        for point, value in zip(
            dirichlet_faces.points[~rows.has_first_derivative], data[~rows.has_first_derivative], strict=True
        )
    }
    u[dirichlet_dofs] = [dirichlet_values[tuple(point)] for point in basis.doflocs[:, dirichlet_dofs].T]
    u = skfem.solve(*skfem.condense(matrix, load, x=u, D=dirichlet_dofs))

    # The standard residual estimator. The gradient of a quadratic is linear, so projecting it gives its divergence.
    field, linear_basis = basis.interpolate(u), basis.with_element(skfem.ElementDG(skfem.ElementTriP1()))
    inverse_mass = skfem.BilinearForm(lambda u, v, _: u * v).elemental(linear_basis).inverse().tocsr()
    gradients = [
        inverse_mass @ skfem.LinearForm(lambda v, _, component=component: component * v).assemble(linear_basis)
        for component in field.grad
    ]
    laplacian = sum(linear_basis.interpolate(gradient).grad[axis] for axis, gradient in enumerate(gradients))
    residual = f + k * laplacian - dot(b, field.grad) - c * field
    indicators = skfem.Functional(lambda w: (w.h * residual) ** 2).elemental(basis)
    first_side, second_side = (skfem.InteriorFacetBasis(mesh, basis.elem, side=side) for side in (0, 1))
    jump = first_side.interpolate(u).grad - second_side.interpolate(u).grad
    facet_indicators = np.zeros(mesh.nfacets)
    facet_indicators[first_side.find] = skfem.Functional(lambda w: w.h * (k * dot(jump, w.n)) ** 2).elemental(
        first_side
    )
    return u, indicators + facet_indicators[mesh.t2f].sum(axis=0) / 2
