"""Slice a 2-D mesh along the boundaries, interfaces and straight lines at which the solution may have a thin layer.

A layer of width w and length L would take L/w shape-regular triangles. Slices that are as long as the triangles, and
thicken geometrically with the distance from the boundary, resolve it at a cost that grows as log(L/w) only
(Melenk, hp-Finite Element Methods for Singular Perturbations, 2002).
"""

import numpy as np
import skfem
from scipy.spatial import KDTree

from core._util.arrays import Array
from core.mesh.curved import build_curved_mesh, find_interface_edges
from core.mesh.elements import Elements, make_unsliced_elements, slice_cells
from core.mesh.layer_widths import (
    MAX_LAYER_WIDTH,
    MIN_LAYER_WIDTH,
    compute_decay_lengths,
    estimate_source_widths,
    find_inner_layers,
)
from core.mesh.meshing import project_to_boundary
from core.pde.equation import Pde
from core.pde.features.singularities import find_singular_points

_LAYER_GROWTH = 1.35  # from one cut to the next within a layer: cubics then follow exp(−x/w) to about 2e-5
_OUTER_GROWTH = 2.2  # from one cut to the next between the layers and the ordinary cells
_LAYER_DEPTH = 20  # in widths: exp(−x/w) is negligible there, even if w is underestimated severalfold
_MAX_CUT_DEPTH = 0.04  # of the domain's size: about a cell of the initial mesh
_CANDIDATE_EDGE_COUNT = 6  # the edges with the nearest midpoints, among which a vertex's nearest edge is sought


def build_elements(pde: Pde, mesh: skfem.Mesh, degree: int) -> Elements:
    """Curve the cells of `mesh` accurately enough for elements of `degree`, and in 2-D slice them along any layers."""
    curved = build_curved_mesh(pde, mesh, degree + 2)  # a thin layer magnifies the geometric error of the boundary
    if pde.domain.dimension != 2:
        return make_unsliced_elements(mesh, curved)
    edges, widths = _find_layer_edges(pde, mesh)
    if not len(edges):
        return make_unsliced_elements(mesh, curved)
    cuts = _compute_cut_depths(widths, pde.domain.longest_side)
    return slice_cells(mesh, curved, _compute_edge_distances(mesh.p.T, edges), cuts)


def find_layer_corners(pde: Pde, mesh: skfem.Mesh) -> tuple[Array, float]:
    """Return the boundary points (K, 2) at which a layer turns or ends, and the minimum width of any layer.

    The solution changes across that width in every direction there, which slices cannot follow.
    """
    edges, widths = _find_layer_edges(pde, mesh)
    layer_endpoints = [layer.endpoints for layer in find_inner_layers(pde)]
    corners = np.vstack([find_singular_points(pde, "corner", "jump"), *layer_endpoints])
    if not len(edges):
        return corners[:0], np.inf
    is_on_layer = KDTree(edges.reshape(-1, 2)).query(corners)[0] <= pde.domain.probe_offset
    return corners[is_on_layer], float(widths.min())


def _find_layer_edges(pde: Pde, mesh: skfem.Mesh) -> tuple[Array, Array]:
    """Return the endpoints (E, 2, 2) of the edges along which there is a thin layer, and its widths (E,)."""
    domain, boundary_facets, interfaces = pde.domain, mesh.boundary_facets(), find_interface_edges(pde, mesh)
    facets = np.r_[boundary_facets, interfaces, interfaces]
    cells = np.r_[mesh.f2t[0, boundary_facets], mesh.f2t[0, interfaces], mesh.f2t[1, interfaces]]
    endpoints = mesh.p.T[mesh.facets.T[facets]]
    points, centroids = endpoints.mean(axis=1), mesh.p.T[mesh.t[:, cells]].mean(axis=0)
    inward = (endpoints[:, 1] - endpoints[:, 0]) @ np.array([[0, 1], [-1, 0]])
    inward *= (np.sign(((centroids - points) * inward).sum(axis=1)) / np.linalg.norm(inward, axis=1))[:, None]

    boundary = project_to_boundary(domain, points[: len(boundary_facets)], -inward[: len(boundary_facets)])
    is_dirichlet = ~pde.conditions(boundary)[0].has_first_derivative
    # The centroid is sure to lie in the cell's own material, and off any line on which the operator degenerates.
    widths = compute_decay_lengths(pde, centroids, inward)
    source_layer_widths = estimate_source_widths(pde, boundary.points, -boundary.normals, is_dirichlet)
    widths[: len(boundary_facets)] = np.minimum(widths[: len(boundary_facets)], source_layer_widths)
    for layer in find_inner_layers(pde):
        is_on_line = _compute_edge_distances(mesh.p.T, layer.endpoints[None]) <= domain.probe_offset / 100
        line_edges = mesh.p.T[mesh.facets.T[is_on_line[mesh.facets].all(axis=0)]]
        endpoints, widths = np.vstack([endpoints, line_edges]), np.r_[widths, np.full(len(line_edges), layer.width)]

    is_thin = widths < MAX_LAYER_WIDTH * domain.longest_side
    if not (is_thin & (widths < np.linalg.norm(endpoints[:, 1] - endpoints[:, 0], axis=1) / 2)).any():
        is_thin[:] = False  # the cells themselves are fine enough
    return endpoints[is_thin], np.maximum(widths[is_thin], MIN_LAYER_WIDTH * domain.longest_side)


def _compute_edge_distances(points: Array, edges: Array) -> Array:
    """Return the distance from each of the `points` (N, 2) to the nearest of the `edges` (E, 2, 2)."""
    candidates = KDTree(edges.mean(axis=1)).query(points, k=range(1, min(_CANDIDATE_EDGE_COUNT, len(edges)) + 1))[1]
    offsets, directions = points[:, None] - edges[candidates, 0], edges[candidates, 1] - edges[candidates, 0]
    fractions = np.clip((offsets * directions).sum(axis=2) / (directions**2).sum(axis=2), 0, 1)
    distances = np.linalg.norm(offsets - fractions[..., None] * directions, axis=2).min(axis=1)
    return np.minimum(distances, KDTree(edges.reshape(-1, 2)).query(points)[0])


def _compute_cut_depths(widths: Array, side: float) -> Array:
    """Return the distances from the boundary at which to cut, for layers of `widths` in a domain of size `side`."""
    cuts = [0.0, 0.4 * widths.min()]
    while (depth := cuts[-1]) < _MAX_CUT_DEPTH * side:
        # A step may be long where a layer has decayed, and where the depth is still small against its width.
        steps = np.where(depth > _LAYER_DEPTH * widths, np.inf, np.maximum((_LAYER_GROWTH - 1) * depth, 0.4 * widths))
        cuts.append(depth + min(steps.min(), (_OUTER_GROWTH - 1) * depth))
    return np.array(cuts)
