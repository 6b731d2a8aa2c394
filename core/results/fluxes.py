"""The flux through a part of the boundary.

Where a condition prescribes the normal derivative, the flux is taken from the condition, so that an insulated boundary
has none. Where u is prescribed, it is taken from the gradient.

A finite-element gradient is inaccurate at the boundary, especially in a corner, but the flux is conserved on each
patch of elements. For the hat function λ of a vertex on the boundary, the divergence theorem gives

    ∮ λ q·n = ∫ q·∇λ + λ div q,

and the right side, with the production for div q, is far more accurate than the left (Hughes, Engel, Mazzei and Larson,
J. Comput. Phys. 163, 2000). The *defect*, right minus left, is distributed over the Dirichlet facets at the vertex.

Other functions need this only at a sharp corner. At r^(1/3), a thousandth of the flux passes within 1e-9 of the corner,
closer than any boundary quadrature can resolve.
"""

from functools import lru_cache, partial

import numpy as np
from scipy.spatial import KDTree

from core._util.arrays import Array, Indices, Mask
from core.geometry import Boundary
from core.language.readers.regions import Region
from core.mesh import lagrange, maps
from core.mesh.patches import has_patches, label_patches
from core.mesh.quadrature import make_gauss_rule
from core.pde.conservation import get_conservation_law
from core.pde.equation import Pde
from core.pde.features.singularities import find_singular_points
from core.results.integration_mesh import IntegrationMesh, QuadratureNodes
from core.results.quadrature import Integral, Patches, QuadratureBudget, integrate, integrate_over_part, select_facets
from core.results.subjects import FiniteElementSubject, Subject

_POINTS_PER_AXIS = {1: 6, 2: 6, 3: 3}  # by the dimension: as exact as the finite elements' own quadrature
_SHARP_EXPONENT = 0.6  # above it, under 4e-6 of the flux passes within 1e-9 of the corner
_CORNER_BUDGET = QuadratureBudget(rtol=1e-6, max_point_count=10_000)  # its cells hold at most some percent of the flux


def integrate_flux(subject: Subject, part: Region) -> Integral:
    mesh = subject.mesh
    touched, covered = select_facets(mesh, part)
    if mesh.domain.dimension < 3 and covered[touched].all():
        return _integrate_facet_flux(subject, tuple(np.flatnonzero(touched).tolist()))
    density = partial(_evaluate_flux_density, subject)
    return integrate_over_part(mesh, part, density, subject.budget, patches=_find_patches(subject))


@lru_cache(maxsize=32)
def _integrate_facet_flux(subject: Subject, facet_indices: tuple[int, ...]) -> Integral:
    """Return the flux through the facets `facet_indices`. The cache serves every spelling of the same part."""
    pieces = subject.mesh.facets[np.array(facet_indices, np.intp)]
    return integrate(subject.mesh, pieces, partial(_evaluate_flux_density, subject), subject.budget)


def _evaluate_flux_density(subject: Subject, nodes: QuadratureNodes) -> Array:
    return _evaluate_outflow(subject, nodes) + _compute_flux_correction(subject)[nodes.origins]


@lru_cache(maxsize=4)
def _find_patches(subject: Subject) -> Patches | None:
    """Return the patches of a solid whose conditions change within a face, or None.

    Finite elements constrain u on an entire facet or not at all, so a facet on a Dirichlet patch's edge is not cut.
    """
    pde, mesh = subject.pde, subject.mesh
    if not has_patches(pde):
        return None
    is_uncut = np.zeros(len(mesh.facets), bool)
    if isinstance(subject, FiniteElementSubject):
        corner_boundary = mesh.make_corner_nodes(mesh.facets, pde.domain.probe_offset).boundary
        assert corner_boundary is not None
        at_corners = pde.conditions(corner_boundary)[0].has_first_derivative.reshape(-1, 3)
        at_centroids = pde.conditions(mesh.facet_centroids)[0].has_first_derivative
        is_uncut = np.asarray((at_corners != at_centroids[:, None]).any(axis=1))
    return Patches(lambda nodes: label_patches(pde, _make_probed_boundary(nodes, is_uncut[nodes.origins])), is_uncut)


def _make_probed_boundary(nodes: QuadratureNodes, uses_centroid: Mask) -> Boundary:
    """Return the boundary at facet `nodes`. Where `uses_centroid`, the facet's centroid selects the condition."""
    boundary = nodes.boundary
    assert boundary is not None
    centroids = nodes.mesh.facet_centroids.probes[nodes.origins]
    return Boundary(boundary.points, boundary.normals, np.where(uses_centroid[:, None], centroids, boundary.points))


@lru_cache(maxsize=8)
def _find_condition_indices(pde: Pde, mesh: IntegrationMesh) -> Indices:
    """Return the index of the condition that holds at the centroid of each boundary facet."""
    return pde.conditions.find_part_indices(mesh.facet_centroids.probes)


def _evaluate_outflow(subject: Subject, nodes: QuadratureNodes) -> Array:
    """Return J q·n at `nodes` on boundary facets.

    Under the condition β·∇u + γ u = g, write Aᵀn = κ β + t with a tangent t. Then −q·n = κ (g − γ u) + t·∇u.
    """
    pde, boundary, law = subject.pde, nodes.boundary, get_conservation_law(subject.pde)
    values, gradients = subject.evaluate_on_nodes(nodes, with_gradient=True)
    assert boundary is not None and gradients is not None
    step = 10 * pde.domain.tolerance * boundary.normals  # a material may end here, so A is extrapolated from inside
    tensors = 2 * law.evaluate_tensor(boundary.points - step) - law.evaluate_tensor(boundary.points - 2 * step)
    conormals = np.einsum("ni,nij->nj", boundary.normals, tensors)

    if patches := _find_patches(subject):
        rows, data = pde.conditions(_make_probed_boundary(nodes, patches.is_uncut[nodes.origins]))
    else:
        probed = _make_probed_boundary(nodes, np.ones(len(boundary), bool))
        rows, data = pde.conditions(probed, _find_condition_indices(pde, nodes.mesh)[nodes.origins])
    normal_part = (rows.first * boundary.normals).sum(axis=1)
    prescribes_flux = np.abs(normal_part) > 1e-9 * np.abs(rows.first).max(axis=1)
    kappa = prescribes_flux * (conormals * boundary.normals).sum(axis=1) / np.where(prescribes_flux, normal_part, 1)
    remainder = conormals - kappa[:, None] * rows.first
    remainder[np.abs(remainder).max(axis=1) < 1e-14 * np.abs(conormals).max(axis=1)] = 0
    inflow = kappa * (data - rows.zeroth * values) + (remainder * gradients).sum(axis=1)
    return -pde.measure.compute_volume_factors(boundary.points) * inflow


@lru_cache(maxsize=4)
def _compute_flux_correction(subject: Subject) -> Array:
    """Return, for each boundary facet, the flux per unit area to add to `_evaluate_outflow`."""
    mesh, d = subject.mesh, subject.pde.domain.dimension
    if isinstance(subject, FiniteElementSubject):
        defects = _compute_vertex_defects(subject)
    else:
        defects = _compute_corner_defects(subject)
    barycentric, weights = make_gauss_rule(d - 1, _POINTS_PER_AXIS[d])
    areas = mesh.make_nodes(mesh.facets, barycentric).measure_factors.reshape(-1, len(weights)) @ weights
    is_dirichlet = ~subject.pde.conditions(mesh.facet_centroids)[0].has_first_derivative
    dirichlet_area = np.bincount(mesh.facet_vertices.ravel(), (is_dirichlet * areas).repeat(d), len(defects))
    defects_per_area = defects / np.where(dirichlet_area > 0, dirichlet_area, np.inf)
    return is_dirichlet * defects_per_area[mesh.facet_vertices].sum(axis=1)


def _compute_vertex_defects(subject: FiniteElementSubject) -> Array:
    """Return the defect at each vertex. The integrands are polynomials, or nearly so."""
    mesh, d = subject.mesh, subject.pde.domain.dimension
    vertices = mesh.elements.vertices
    touching = np.flatnonzero(np.isin(vertices, mesh.facet_vertices).any(axis=1))
    barycentric, weights = make_gauss_rule(d, _POINTS_PER_AXIS[d])
    nodes = mesh.make_nodes(mesh.cells[touching], barycentric)
    volumes = nodes.measure_factors.reshape(-1, len(weights)) * weights
    by_cell = np.einsum("sq,sqv->sv", volumes, _evaluate_weak_form(subject, nodes))

    barycentric, weights = make_gauss_rule(d - 1, _POINTS_PER_AXIS[d])
    nodes = mesh.make_nodes(mesh.facets, barycentric)
    outflows = (nodes.measure_factors * _evaluate_outflow(subject, nodes)).reshape(-1, len(weights))
    by_facet = (outflows * weights) @ barycentric

    vertex_indices = np.r_[vertices[touching].ravel(), mesh.facet_vertices.ravel()]
    return np.asarray(np.bincount(vertex_indices, np.r_[by_cell.ravel(), -by_facet.ravel()], vertices.max() + 1), float)


def _compute_corner_defects(subject: Subject) -> Array:
    """Return the defect at each vertex at a sharp corner, by adaptive quadrature, and 0 at all other vertices."""
    mesh, pde = subject.mesh, subject.pde
    vertices = mesh.elements.vertices
    defects = np.zeros(vertices.max() + 1)
    sharp = find_singular_points(pde, "corner", below=_SHARP_EXPONENT)
    if not len(sharp):
        return defects
    vertex_points = mesh.make_nodes(mesh.cells, np.eye(3)).points
    is_sharp = (KDTree(sharp).query(vertex_points)[0] <= pde.domain.tolerance).reshape(vertices.shape)
    is_sharp &= is_sharp.sum(axis=1, keepdims=True) == 1  # an element's integral must belong to one vertex

    def cell_integrand(nodes: QuadratureNodes) -> Array:
        return (_evaluate_weak_form(subject, nodes) * is_sharp[nodes.pieces.elements, None]).sum(axis=2).ravel()

    def facet_integrand(nodes: QuadratureNodes) -> Array:
        hat = (lagrange.to_barycentric(nodes.local) * is_sharp[nodes.pieces.elements, None]).sum(axis=2)
        return -hat.ravel() * _evaluate_outflow(subject, nodes)

    for pieces, integrand in ((mesh.cells, cell_integrand), (mesh.facets, facet_integrand)):
        touching = pieces[np.flatnonzero(is_sharp[pieces.elements].any(axis=1))]
        vertex_indices = vertices[touching.elements][is_sharp[touching.elements]]
        np.add.at(defects, vertex_indices, integrate(mesh, touching, integrand, _CORNER_BUDGET).by_piece)
    return defects


def _evaluate_weak_form(subject: Subject, nodes: QuadratureNodes) -> Array:
    """Return J (q·∇λ + λ production) at cell `nodes`, for the hat function λ of each vertex: (P, Q, d + 1)."""
    law, points = get_conservation_law(subject.pde), nodes.points
    values, gradients = subject.evaluate_on_nodes(nodes, with_gradient=True)
    assert gradients is not None
    shape = *nodes.shape, -1
    local_gradients = lagrange.evaluate_basis_gradients(np.zeros(points.shape[1]), 1)
    hat_gradients = maps.invert_matrices(nodes.tangents) @ local_gradients
    flux_densities = law.compute_flux_density(points, gradients).reshape(shape)
    flux_term = np.einsum("sqi,sqiv->sqv", flux_densities, hat_gradients, optimize=True)
    production = law.evaluate_source(points) + law.compute_reaction_and_drift(points, values, gradients)
    production_term = production.reshape(shape) * lagrange.to_barycentric(nodes.local)
    return subject.pde.measure.compute_volume_factors(points).reshape(shape) * (flux_term + production_term)
