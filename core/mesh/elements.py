"""The elements on which a solution is a polynomial: the cells of a mesh, or thin slices of them along a layer."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import skfem

from core._util.arrays import Array, Indices, Mask
from core.mesh import lagrange
from core.mesh.curved import CurvedMesh

_SNAP_FRACTION = 0.3  # of the distance between two cuts: a cut that passes closer to a vertex is snapped to it


@dataclass(frozen=True, eq=False)
class Elements:
    """The elements of a mesh. Each is a whole cell, or a slice of one.

    Element s is the simplex `corners[s]` (d + 1, d), in the local coordinates of the cell `parents[s]` of `mesh`. So a
    slice bends with its cell, however thin it is. `vertices` (S, d + 1) numbers the corners, and `parents` is sorted.
    """

    mesh: CurvedMesh
    vertices: Indices
    parents: Indices
    corners: Array

    def __len__(self) -> int:
        return len(self.parents)

    @cached_property
    def offsets(self) -> Array:
        """The images of the Lagrange nodes of the mesh's degree, relative to each element's origin: (S, K, d)."""
        offsets = self.mesh.offsets[self.parents]
        nodes = lagrange.to_barycentric(lagrange.get_nodes(self.corners.shape[2], self.mesh.degree))
        slice_nodes = nodes @ self.corners[self.is_slice]
        offsets[self.is_slice] = lagrange.evaluate_polynomial(offsets[self.is_slice], self.mesh.degree, slice_nodes)
        return offsets

    @cached_property
    def is_slice(self) -> Mask:
        return np.bincount(self.parents)[self.parents] > 1

    def is_same(self, other: Elements) -> bool:
        """Whether `other` has the same elements with the same maps, in the same order."""
        own, others = ((e.vertices, e.parents, e.corners, e.mesh.vertices, e.mesh.offsets) for e in (self, other))
        return all(map(np.array_equal, own, others, strict=True))

    def map_points(self, local: Array, indices: Indices | slice = slice(None)) -> Array:
        """Map `local` points, (Q, d) for all elements or (S, Q, d), to global coordinates (S, Q, d)."""
        origins = self.mesh.vertices[self.parents[indices], :1]
        return origins + lagrange.evaluate_polynomial(self.offsets[indices], self.mesh.degree, local)

    def compute_tangents(self, local: Array, indices: Indices | slice = slice(None)) -> Array:
        """Return the derivatives (S, Q, d, d) of the elements' maps at `local`. Row i is along local axis i."""
        return lagrange.differentiate_polynomial(self.offsets[indices], self.mesh.degree, local)

    def locate(self, points: Array) -> tuple[Indices, Array]:
        """Return each point's element (N,) and local coordinates (N, d)."""
        cells, local = self.mesh.locate(points)
        if len(self) == len(self.mesh.vertices) or not len(points):
            return cells, local
        first = self.parents.searchsorted(cells)
        owners, ranks = _expand_ranges(self.parents.searchsorted(cells, "right") - first)
        candidates = first[owners] + ranks
        offsets = local[owners] - self.corners[candidates, 0]
        element_local = np.einsum("ni,nij->nj", offsets, self._inverse_maps[candidates])
        depths = np.minimum(np.minimum(*element_local.T), 1 - element_local[:, 0] - element_local[:, 1])
        maximizers = np.flatnonzero(depths == np.maximum.reduceat(depths, np.flatnonzero(ranks == 0))[owners])
        best = maximizers[np.diff(owners[maximizers], prepend=-1) > 0]
        return candidates[best], element_local[best]

    @cached_property
    def _inverse_maps(self) -> Array:
        return np.asarray(np.linalg.inv(self.corners[:, 1:] - self.corners[:, :1]))


def make_unsliced_elements(mesh: skfem.Mesh, curved: CurvedMesh) -> Elements:
    unit = lagrange.get_nodes(mesh.dim(), 1)
    return Elements(curved, mesh.t.T, np.arange(mesh.nelements), np.tile(unit, (mesh.nelements, 1, 1)))


def slice_cells(mesh: skfem.Mesh, curved: CurvedMesh, heights: Array, cuts: Array) -> Elements:
    """Slice the triangles along the contours of a function at the ascending levels `cuts`.

    The function has the `heights` at the vertices, and is linear on each triangle. From a triangle's lowest vertex two
    paths lead to its highest: one direct, and one by the middle vertex. Going up both at once, each further point makes
    a triangle with the last point of either path.
    """
    heights = _snap_to_cuts(heights, cuts)
    cells, count = mesh.t.T, mesh.nelements
    rows = np.arange(count)
    low, median, high = np.argsort(heights[cells], axis=1, kind="stable").T
    unit = lagrange.get_nodes(2, 1)

    def find_crossings(start: Indices, end: Indices) -> tuple[Indices, Array, Array, Indices]:
        """Return the cell, height, local coordinates and key of each crossing of a cut with edge `start`–`end`."""
        lower, upper = cells[rows, start].astype(np.int64), cells[rows, end]
        first = cuts.searchsorted(heights[lower], "right")
        owners, ranks = _expand_ranges(np.maximum(cuts.searchsorted(heights[upper]) - first, 0))
        lower, upper, cut = lower[owners], upper[owners], first[owners] + ranks
        fractions = ((cuts[cut] - heights[lower]) / (heights[upper] - heights[lower]))[:, None]
        local = (1 - fractions) * unit[start[owners]] + fractions * unit[end[owners]]
        return owners, cuts[cut], local, len(heights) + (lower * len(heights) + upper) * len(cuts) + cut

    def get_vertices(vertex_indices: Indices) -> tuple[Indices, Array, Array, Indices]:
        return rows, heights[cells[rows, vertex_indices]], unit[vertex_indices], cells[rows, vertex_indices]

    # Points of equal height are taken in this order: kind 0 starts both paths, and kind 1 is the direct one.
    groups = [get_vertices(low), find_crossings(low, high)]
    groups += [find_crossings(low, median), get_vertices(median), find_crossings(median, high), get_vertices(high)]
    owners, point_heights, local, keys = (np.concatenate(parts) for parts in zip(*groups, strict=True))
    kinds = np.repeat(np.arange(len(groups)), [len(group[0]) for group in groups])
    order = np.lexsort((kinds, point_heights, owners))
    owners, local, keys, kinds = owners[order], local[order], keys[order], kinds[order]

    positions = np.arange(len(order))
    last_direct = np.maximum.accumulate(np.where(kinds <= 1, positions, 0))
    last_other = np.maximum.accumulate(np.where(kinds != 1, positions, 0))
    triangles = np.column_stack([last_direct[:-1], last_other[:-1], positions[1:]])
    triangles = triangles[(kinds[1:] != 0) & (triangles[:, 0] != triangles[:, 1])]
    parents, corners, keys = owners[triangles[:, 2]], local[triangles], keys[triangles]

    uncut = np.bincount(parents)[parents] == 1
    corners[uncut], keys[uncut] = unit, cells[parents[uncut]]
    return Elements(curved, np.unique(keys, return_inverse=True)[1].reshape(-1, 3), parents, corners)


def _snap_to_cuts(heights: Array, cuts: Array) -> Array:
    """Snap the `heights` that are close to one of the `cuts` to it, to avoid sliver elements."""
    intervals = np.diff(cuts)
    spacing = np.minimum(np.r_[intervals[0], intervals], np.r_[intervals, intervals[-1]])
    nearest = ((cuts[1:] + cuts[:-1]) / 2).searchsorted(heights)
    return np.where(np.abs(heights - cuts[nearest]) < _SNAP_FRACTION * spacing[nearest], cuts[nearest], heights)


def _expand_ranges(counts: Indices) -> tuple[Indices, Indices]:
    """Return all pairs (i, j) with j < counts[i], in order, as two arrays."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (counts.cumsum() - counts)[owners]
