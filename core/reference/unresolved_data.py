"""Find the cells of a mesh in which the data have a spike that no quadrature point samples.

Finite elements would solve the problem without that spike, as the kernels do, and so confirm a wrong solution.

So interval arithmetic searches the data for spikes, and the mesh is refined until it resolves them. If that fails, as
it does in 3-D or beyond 10,000 further cells, the solution is not checked.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import shapely
import skfem
from scipy.spatial import KDTree

from core._util.arrays import Array, Indices
from core.geometry import Boundary
from core.language.expressions.formula import Formula
from core.mesh import lagrange
from core.mesh.elements import Elements
from core.mesh.meshing import project_to_boundary
from core.mesh.quadrature import make_symmetric_rule
from core.pde.equation import Pde
from core.pde.features.spikes import find_poles, find_spikes
from core.pde.fields import Field, get_boundary_sample

_MIN_SPIKE_HEIGHT = 0.03  # relative to the data's range, or to a coefficient's local magnitude
_BOX_MARGIN = 1e-6  # relative: rounding may shift an element's bounding box off a pole at its vertex
_RULE_DEGREES = {1: (2, 4), 2: (2, 4), 3: (2,)}
"""By dimension, the quadrature rules that must all sample a spike. One rule's point may hit an unresolved spike."""
_NEIGHBOR_FACET_COUNTS = {2: 4, 3: 16}  # by dimension: covers the facet that contains a point, and its neighbors


def has_unresolved_material(pde: Pde, elements: Elements) -> bool:
    """Whether a second-order coefficient has an unsampled spike or dip, as for a thin insulating film."""
    leading = {field.expression: field for axes, field in pde.operator.coefficients.items() if len(axes) == 2}
    return any(len(_find_unresolved_elements(field, elements, is_coefficient=True)) for field in leading.values())


def find_unresolved_cells(pde: Pde, mesh: skfem.Mesh, elements: Elements) -> Indices:
    """Return the cells with an unsampled spike in the source, a lower-order coefficient or a boundary condition."""
    fields = [pde.source, *(field for axes, field in pde.remainder.coefficients.items() if len(axes) < 2)]
    interior_cells = [elements.parents[_find_unresolved_elements(field, elements)] for field in fields]
    boundary_cells = _find_unresolved_boundary_cells(pde, mesh) if pde.domain.dimension > 1 else ()
    return np.unique(np.concatenate([*interior_cells, *boundary_cells]))


def _find_unresolved_boundary_cells(pde: Pde, mesh: skfem.Mesh) -> Iterator[Indices]:
    domain, facets = pde.domain, mesh.boundary_facets()
    corners, cells = mesh.facets.T[facets], mesh.f2t[0, facets]
    outward = _compute_outward_normals(mesh.p.T[corners], mesh.p.T[mesh.t[:, cells]].mean(axis=0))
    midpoints = project_to_boundary(domain, mesh.p.T[corners].mean(axis=1), outward)
    part_indices = pde.conditions.find_part_indices(midpoints.probes)
    for k, part in enumerate(pde.conditions.parts):
        is_in_part = part_indices == k
        for field in (part.data, *part.operator.coefficients.values()):
            unresolved = _find_unresolved_facets(field, mesh.p.T, corners[is_in_part], midpoints.normals[is_in_part])
            yield cells[is_in_part][unresolved]
    yield cells[_find_missed_patches(pde, mesh.p.T[corners], midpoints, part_indices)]


def _find_missed_patches(pde: Pde, vertices: Array, midpoints: Boundary, part_indices: Indices) -> Indices:
    """Return the facets, with `vertices` (T, d, d), on which a condition's patch contains no nearby facet midpoint."""
    sample, expected_indices = _sample_condition_parts(pde)
    # With the normal as extra coordinates, thin facets along an edge are not neighbors of points on the next face.
    normal_weight = pde.domain.longest_side / 10 if pde.domain.dimension == 3 else 0
    facets, points = (np.hstack([entries.points, normal_weight * entries.normals]) for entries in (midpoints, sample))
    neighbors = KDTree(facets).query(points, k=_NEIGHBOR_FACET_COUNTS[pde.domain.dimension])[1]
    if pde.domain.dimension == 2:  # next to a thin barrier, all the nearest midpoints may lie on its other face
        nearest_facet = shapely.STRtree(shapely.linestrings(vertices)).nearest(shapely.points(sample.points))
        neighbors = np.column_stack([nearest_facet, neighbors])
    return neighbors[~(part_indices[neighbors] == expected_indices[:, None]).any(axis=1), 0]


@lru_cache(maxsize=8)
def _sample_condition_parts(pde: Pde) -> tuple[Boundary, Indices]:
    """Return a boundary sample, and the index of the part that applies at each of its points."""
    domain = pde.domain
    # Shifted slightly, as an isolated point between x < 0.5 and x > 0.5 is no patch.
    shifted = get_boundary_sample(domain).probes + domain.probe_offset * np.sqrt([0.2, 0.3, 0.5][: domain.dimension])
    sample = domain.find_faces(domain.project(shifted))  # moves a point at a corner or an edge into a face
    return sample, pde.conditions.find_part_indices(sample.probes)


def _compute_outward_normals(facets: Array, interior_points: Array) -> Array:
    """Return the normals of `facets` (T, d, d) that point away from `interior_points` (T, d)."""
    normals = np.linalg.svd(facets[:, 1:] - facets[:, :1])[2][:, -1]
    return normals * np.sign((normals * (facets[:, 0] - interior_points)).sum(axis=1, keepdims=True))


def _find_unresolved_elements(field: Field, elements: Elements, is_coefficient: bool = False) -> Indices:
    """Return the indices of the `elements` that contain an unsampled spike of `field`."""
    if field.expression.is_Number:
        return np.empty(0, np.intp)
    dimension = field.domain.dimension
    samples = [elements.map_points(make_symmetric_rule(dimension, degree).local) for degree in _RULE_DEGREES[dimension]]
    ranges = [_compute_expected_range(field, points, elements.vertices, is_coefficient) for points in samples]
    floor, ceiling = _intersect_intervals(ranges)
    outline = elements.map_points(lagrange.get_nodes(dimension, 2))
    boxes = outline.min(axis=1), outline.max(axis=1)
    if not is_coefficient:
        # A source such as 1/√x always exceeds its samples, but is not missed: it is large all around its pole.
        margins = _BOX_MARGIN * (boxes[1] - boxes[0])
        has_pole = find_poles(field, (boxes[0] - margins, boxes[1] + margins))
        floor[has_pole], ceiling[has_pole] = -np.inf, np.inf
    spike_indices, spike_points = find_spikes(field, field.domain, boxes, (floor, ceiling))
    if not len(spike_indices):
        return spike_indices
    # An element's bounding box overlaps other elements, which may resolve the spike.
    element_indices, values = elements.locate(spike_points)[0], Formula.__call__(field, spike_points)
    return element_indices[(values < floor[element_indices]) | (values > ceiling[element_indices])]


def _find_unresolved_facets(field: Field, nodes: Array, facets: Indices, normals: Array) -> Indices:
    """Return the indices of the boundary `facets` (T, d), with `normals` (T, d), that contain a spike of `field`."""
    if field.expression.is_Number or not len(facets):
        return np.empty(0, np.intp)
    domain, vertices = field.domain, nodes[facets]
    rules = [make_symmetric_rule(domain.dimension - 1, degree) for degree in _RULE_DEGREES[domain.dimension]]
    samples = [rule.barycentric @ vertices for rule in rules]
    samples = [domain.project(points.reshape(-1, domain.dimension)).reshape(points.shape) for points in samples]
    outline = np.hstack([vertices, samples[0]])  # a curved side bulges
    *samples, outline = (np.dstack([x, np.broadcast_to(normals[:, None], x.shape)]) for x in (*samples, outline))
    boxes = outline.min(axis=1), outline.max(axis=1)
    expected_range = _intersect_intervals([_compute_expected_range(field, points, facets) for points in samples])
    return find_spikes(field, domain, boxes, expected_range, on_boundary=True)[0]


def _intersect_intervals(intervals: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    floors, ceilings = zip(*intervals, strict=True)
    return np.max(floors, axis=0), np.min(ceilings, axis=0)


def _compute_expected_range(
    field: Field, points: Array, cells: Indices, is_coefficient: bool = False
) -> tuple[Array, Array]:
    """Return per-cell bounds beyond which a value of `field` is a spike, from its values at `points` (T, Q, ...).

    A spike leaves the range of the samples in the neighboring cells by more than the width of that range.
    """
    values = Formula.__call__(field, points).reshape(len(cells), -1)  # with no limits taken, and so with nan
    low, high = (_reduce_over_neighbors(ufunc, ufunc.reduce(values, axis=1), cells) for ufunc in (np.fmin, np.fmax))
    size = np.fmin(np.abs(low), np.abs(high)) if is_coefficient else np.fmax.reduce(high) - np.fmin.reduce(low)
    margin = high - low + _MIN_SPIKE_HEIGHT * size
    return low - margin, high + margin


def _reduce_over_neighbors(extreme: np.ufunc, values: Array, cells: Indices) -> Array:
    """For each of the `cells`, reduce `values` with `extreme` over all the cells that share a vertex with it."""
    vertex_values = np.full(cells.max() + 1, np.nan)
    extreme.at(vertex_values, cells, values[:, None])
    return np.asarray(extreme.reduce(vertex_values[cells], axis=1))
