"""Meshes whose cells are curved to fit the boundary and the interfaces, and point location in them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import shapely
import skfem
from scipy.spatial import KDTree

from core._util.arrays import Array, Indices, Mask, iter_chunks
from core.geometry.newton import project_to_zero_set
from core.mesh import lagrange
from core.mesh.maps import invert_matrices
from core.pde.equation import Pde
from core.pde.features.materials import find_materials

_NEWTON_STEPS = 3  # these reduce the error of the affine coordinates from some percent to rounding level
_MIN_BARYCENTRIC = -1e-9  # a point with a smaller barycentric coordinate is outside the cell
_MIN_CURVED_BARYCENTRIC = -0.05  # a curved side deviates from its chord by less
_MAX_WALK_STEPS = 100  # enough to cross any of the lattices in 3-D

type Projection = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class CurvedMesh:
    """A mesh in which each cell is the image of the unit simplex under a polynomial map of this `degree`.

    The map takes the Lagrange nodes to the cell's `offsets` (T, K, d) from its first vertex. `vertices` are
    (T, d + 1, d). `neighbors` (T, d + 1) holds the cell across the side opposite each vertex, or −1 at the boundary.
    """

    vertices: Array
    offsets: Array
    degree: int
    neighbors: Indices

    def locate(self, points: Array) -> tuple[Indices, Array]:
        """Return each point's cell (N,) and local coordinates (N, d). An exterior point gets a nearby cell."""
        cells, depths = self._search_nearest_cells(points, 3)
        for count, min_depth in ((24, _MIN_BARYCENTRIC), (200, _MIN_CURVED_BARYCENTRIC)):
            if (unlocated := depths < min_depth).any():
                cells[unlocated], depths[unlocated] = self._search_nearest_cells(points[unlocated], count)
        # Beside a thin barrier, all those cells may lie on its other side.
        if points.shape[1] == 2 and (unlocated := (depths < _MIN_BARYCENTRIC) & ~self._is_curved[cells]).any():
            cells[unlocated] = self._triangles.nearest(shapely.points(points[unlocated]))
        # Among curved or thin cells the candidate may still be wrong, so walk from neighbour to neighbour.
        local, active = np.empty(points.shape), np.arange(len(points))
        for step in range(_MAX_WALK_STEPS):
            local[active] = self._to_local(points[active], cells[active])
            neighbors = self.neighbors[cells[active]]
            weights = np.where(neighbors >= 0, lagrange.to_barycentric(local[active]), 0)
            must_move = weights.min(axis=1) < _MIN_BARYCENTRIC
            if not must_move.any() or step == _MAX_WALK_STEPS - 1:
                break
            active = active[must_move]
            cells[active] = neighbors[must_move, weights[must_move].argmin(axis=1)]
        return cells, local

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.vertices.mean(axis=1))

    @cached_property
    def _triangles(self) -> shapely.STRtree:
        return shapely.STRtree(shapely.polygons(self.vertices))

    @cached_property
    def _inverse_maps(self) -> Array:
        """The matrices that take an offset from a cell's first vertex, as a row, to the straight cell's coordinates."""
        return np.asarray(np.linalg.inv(self.vertices[:, 1:] - self.vertices[:, :1]))

    @cached_property
    def _is_curved(self) -> Mask:
        edges = self.vertices[:, 1:] - self.vertices[:, :1]
        displacements = self.offsets - lagrange.get_nodes(edges.shape[2], self.degree) @ edges
        return np.asarray(np.abs(displacements).max(axis=(1, 2)) > 1e-13 * np.abs(edges).max(axis=(1, 2)))

    def _to_affine_local(self, points: Array, cells: Indices) -> Array:
        return np.einsum("...i,...ij->...j", points - self.vertices[cells, 0], self._inverse_maps[cells])

    def _search_nearest_cells(self, points: Array, count: int) -> tuple[Indices, Array]:
        """Return each point's deepest of the `count` nearest cells, and the depth: its least barycentric coordinate."""
        cells, max_depths = np.empty(len(points), np.intp), np.empty(len(points))
        for chunk in iter_chunks(len(points), count * points.shape[1] ** 2):  # each cell tried takes a d × d matrix
            candidates = self._tree.query(points[chunk], k=range(1, min(count, self._tree.n) + 1))[1]
            depths = lagrange.to_barycentric(self._to_affine_local(points[chunk, None], candidates)).min(axis=2)
            cells[chunk] = candidates[np.arange(len(candidates)), depths.argmax(axis=1)]
            max_depths[chunk] = depths.max(axis=1)
        return cells, max_depths

    def _to_local(self, points: Array, cells: Indices) -> Array:
        """Invert the cells' maps by Newton's method, for the points that lie close enough for it to converge."""
        local = self._to_affine_local(points, cells)
        curved = np.flatnonzero(self._is_curved[cells] & (lagrange.to_barycentric(local).min(axis=1) > -0.5))
        offsets, targets = self.offsets[cells[curved]], points[curved] - self.vertices[cells[curved], 0]
        for _ in range(_NEWTON_STEPS if len(curved) else 0):
            mapped = lagrange.evaluate_polynomial(offsets, self.degree, local[curved, None])[:, 0]
            tangents = lagrange.differentiate_polynomial(offsets, self.degree, local[curved, None])[:, 0]
            local[curved] += np.einsum("ni,nij->nj", targets - mapped, invert_matrices(tangents))
        return local


def build_curved_mesh(pde: Pde, mesh: skfem.Mesh, degree: int) -> CurvedMesh:
    """Curve the cells of `mesh` to fit the boundary and the interfaces.

    In 2-D the maps have this `degree` if any side is curved. A curved mesh in 3-D brings its own quadratic maps.
    """
    dimension = pde.domain.dimension
    vertices = mesh.p.T[mesh.t.T]
    edges = vertices[:, 1:] - vertices[:, :1]
    offsets = lagrange.get_nodes(dimension, 1) @ edges
    if isinstance(mesh, skfem.MeshTet2):
        order = KDTree(mesh.elem.doflocs).query(lagrange.get_nodes(3, 2))[1]
        offsets = mesh.doflocs.T[mesh.dofs.element_dofs[order].T] - vertices[:, :1]
        return CurvedMesh(vertices, offsets, 2, find_neighbors(mesh.t.T))
    if not (curved_edges := list(_iter_curved_edges(pde, mesh))):
        return CurvedMesh(vertices, offsets, 1, find_neighbors(mesh.t.T))
    offsets = lagrange.get_nodes(2, degree) @ edges
    for facets, project in curved_edges:
        for side, side_vertices in enumerate(mesh.refdom.facets):
            if len(cells := np.flatnonzero(np.isin(mesh.t2f[side], facets))):
                chords = vertices[cells][:, side_vertices]
                offsets[cells] += _compute_blending_offsets(chords, side_vertices, project, degree)
    return CurvedMesh(vertices, offsets, degree, find_neighbors(mesh.t.T))


def snap_to_curves(pde: Pde, mesh: skfem.Mesh) -> skfem.Mesh:
    """Project the endpoints of the edges along a curved boundary or interface onto the curve."""
    coordinates = mesh.p.copy()
    for facets, project in _iter_curved_edges(pde, mesh):
        endpoints = np.unique(mesh.facets[:, facets])
        coordinates[:, endpoints] = project(coordinates[:, endpoints].T).T
    return replace(mesh, doflocs=coordinates)


def find_neighbors(cells: Indices) -> Indices:
    """Return the neighbour opposite each vertex of `cells` (T, d + 1), or −1 where there is none."""
    count = cells.shape[1]
    sides = np.stack([np.delete(cells, vertex, axis=1) for vertex in range(count)], axis=1)
    keys = np.sort(sides, axis=2).reshape(cells.size, -1)
    order = np.lexsort(keys.T)
    pairs = np.flatnonzero((keys[order[1:]] == keys[order[:-1]]).all(axis=1))
    neighbors = np.full(cells.size, -1)
    first_side, second_side = order[pairs], order[pairs + 1]  # side k belongs to the cell k // count
    neighbors[first_side] = second_side // count
    neighbors[second_side] = first_side // count
    return neighbors.reshape(cells.shape)


def find_interface_edges(pde: Pde, mesh: skfem.Mesh) -> Indices:
    """Return the indices of the edges of a 2-D `mesh` that separate two regions."""
    if (materials := find_materials(pde)) is None:
        return np.empty(0, np.intp)
    regions = materials.locate_regions(mesh.p.T[mesh.t].mean(axis=0))
    first_cells, second_cells = mesh.f2t
    return np.flatnonzero((second_cells >= 0) & (regions[first_cells] != regions[second_cells]))


def _iter_curved_edges(pde: Pde, mesh: skfem.Mesh) -> Iterator[tuple[Indices, Projection]]:
    """Yield groups of edges that approximate a curve, each with the projection onto its curve."""
    if pde.domain.dimension != 2:
        return
    groups: list[tuple[Indices, list[Projection]]] = [(mesh.boundary_facets(), [pde.domain.project])]
    if materials := find_materials(pde):
        level_sets = dict.fromkeys(interface.level_set for interface in materials.interfaces)
        projections: list[Projection] = [partial(project_to_zero_set, level_set) for level_set in level_sets]
        groups.append((find_interface_edges(pde, mesh), projections))
    rounding = 1e-3 * pde.domain.tolerance + 4 * np.spacing(np.abs(mesh.p).max())
    for facets, projections in groups:
        start, end = mesh.p.T[mesh.facets[:, facets]]
        probes = np.vstack([start + fraction * (end - start) for fraction in (0.2, 0.5, 0.8)])
        distances = np.array([np.linalg.norm(project(probes) - probes, axis=1) for project in projections])
        distances = distances.reshape(len(projections), 3, -1).max(axis=1)
        min_distances = distances.min(axis=0)
        # An edge that lies far from every curve crosses an interface that the mesh does not follow.
        is_curved = (min_distances > rounding) & (min_distances < 0.15 * np.linalg.norm(end - start, axis=1))
        for k, project in enumerate(projections):
            if (selected := is_curved & (distances.argmin(axis=0) == k)).any():
                yield facets[selected], project


def _compute_blending_offsets(chords: Array, side_vertices: list[int], project: Projection, degree: int) -> Array:
    """Return the displacements of a triangle's nodes that curve its side `side_vertices`, at `chords` (T, 2, 2).

    If the curve lies t (1 − t) w(t) from the chord, a point with the weights a and b on the two ends moves by
    a b w((1 + b − a) / 2). This is smooth, and leaves the other two sides in place (Szabó and Babuška, Finite Element
    Analysis, 1991, chapter 6; cited from memory).
    """
    a, b = lagrange.to_barycentric(lagrange.get_nodes(2, degree))[:, side_vertices].T
    is_displaced = a * b > 1e-9
    fractions = np.where(is_displaced, (1 + b - a) / 2, 0.5)[:, None]
    on_chord = chords[:, :1] + fractions * (chords[:, 1:] - chords[:, :1])
    displacements = project(on_chord.reshape(-1, 2)).reshape(on_chord.shape) - on_chord
    return (is_displaced * a * b)[:, None] * displacements / (fractions * (1 - fractions))
