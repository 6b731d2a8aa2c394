"""The domain as curved simplices, over which functions are integrated. They come from the finite-element meshes."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
import skfem
from scipy.spatial import KDTree

from core._util.arrays import Array, Indices, Mask
from core._util.messages import InputError
from core.geometry import Boundary, Box, Domain
from core.mesh import lagrange, maps
from core.mesh.curved import CurvedMesh, find_neighbors, snap_to_curves
from core.mesh.elements import Elements, make_unsliced_elements
from core.mesh.layers import build_elements
from core.mesh.meshing import build_initial_mesh, project_to_boundary
from core.mesh.quadrature import make_gauss_rule, subdivide_simplex
from core.mesh.solids import build_solid_mesh
from core.pde.equation import Pde
from core.reference.refinement import build_initial_elements

_DEGREE = 4  # that of the reference, whose cells follow a curved boundary to about 1e-9
_SOLID_RESOLUTION = 3  # steps across half of a solid, which gives some 1,300 tetrahedra


@dataclass(frozen=True, eq=False)
class SubSimplices:
    """Simplices, or *pieces*, within the elements of a mesh: entire elements, their sides, or parts of either.

    Piece p has the `corners[p]` (k + 1, d) in the local coordinates of element `elements[p]`. It was cut from the piece
    at index `origins[p]` of the mesh's `cells` or `facets`. For a side, `opposite[p]` is the vertex that is not on it.
    """

    elements: Indices
    corners: Array
    origins: Indices
    opposite: Indices

    def __len__(self) -> int:
        return len(self.elements)

    def __getitem__(self, index: Indices | Mask) -> Self:
        return type(self)(self.elements[index], self.corners[index], self.origins[index], self.opposite[index])

    @property
    def dimension(self) -> int:
        return self.corners.shape[1] - 1

    def subdivide(self, parts: Array | None = None) -> Self:
        """Split each piece into `parts`, given by the barycentric coordinates of their corners; by default, uniformly.

        `parts` is (K, k + 1, k + 1), or has such an array for each piece.
        """
        corners = (subdivide_simplex(self.dimension) if parts is None else parts) @ self.corners[:, None]
        parents = np.arange(len(self)).repeat(corners.shape[1])
        return replace(self[parents], corners=corners.reshape(-1, *self.corners.shape[1:]))

    def concatenate(self, other: Self) -> Self:
        return type(self)(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))


@dataclass(frozen=True, eq=False)
class QuadratureNodes:
    """Q points in each of P pieces. All but `local` are flat, with P Q entries."""

    mesh: IntegrationMesh
    pieces: SubSimplices
    local: Array
    """(P, Q, d), or (1, Q, d) if they are the same in every piece."""

    @cached_property
    def mapped(self) -> Array:
        return self.mesh.map_points(self.local, self.pieces.elements).reshape(-1, self.local.shape[2])

    @cached_property
    def tangents(self) -> Array:
        """(P, Q, d, d), or (P, 1, d, d) if affine. Row i is the derivative of the element's map along local axis i."""
        return self.mesh.compute_tangents(
            self.local[:1, :1] if self.mesh.is_affine else self.local, self.pieces.elements
        )

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.pieces), self.local.shape[1]

    @cached_property
    def origins(self) -> Indices:
        return self.pieces.origins.repeat(self.local.shape[1])

    @cached_property
    def measure_factors(self) -> Array:
        """The ratio of a piece's measure to that of the unit simplex, at each node."""
        return np.broadcast_to(maps.compute_measure_factors(self.tangents, self.pieces.corners), self.shape).ravel()

    @cached_property
    def boundary(self) -> Boundary | None:
        """For pieces of boundary facets, the exact boundary at the nodes."""
        if self.pieces.dimension == (d := self.local.shape[2]):
            return None
        normals = maps.compute_outward_normals(self.tangents, self.pieces.opposite)
        normals = np.broadcast_to(normals, (*self.shape, d)).copy().reshape(-1, d)
        # Next to a corner the domain cannot distinguish its faces, so the piece's own point and normal are used.
        domain, points = self.mesh.domain, self.mapped.copy()
        if (is_regular := ~is_near_corner(domain, points)).any():
            projected = project_to_boundary(domain, points[is_regular], normals[is_regular])
            points[is_regular], normals[is_regular] = projected.points, projected.normals
        return Boundary(points, normals, points)

    @property
    def points(self) -> Array:
        return self.mapped if self.boundary is None else self.boundary.points

    @property
    def normals(self) -> Array | None:
        return None if self.boundary is None else self.boundary.normals


@dataclass(frozen=True, eq=False)
class IntegrationMesh:
    domain: Domain
    elements: Elements

    @property
    def is_affine(self) -> bool:
        return self.elements.mesh.degree == 1

    @cached_property
    def cells(self) -> SubSimplices:
        indices, unit = np.arange(len(self.elements)), lagrange.get_nodes(self.domain.dimension, 1)
        return SubSimplices(indices, np.tile(unit, (len(indices), 1, 1)), indices, np.zeros_like(indices))

    @cached_property
    def facets(self) -> SubSimplices:
        """The elements' sides that lie on the boundary."""
        elements, opposite = np.nonzero(self._is_boundary_side())
        corners = lagrange.get_nodes(self.domain.dimension, 1)[self._side_vertices[opposite]]
        return SubSimplices(elements, corners, np.arange(len(elements)), opposite)

    @cached_property
    def facet_vertices(self) -> Indices:
        """The vertex indices (W, d) of each boundary facet."""
        return self.elements.vertices[self.facets.elements[:, None], self._side_vertices[self.facets.opposite]]

    @cached_property
    def facet_centroids(self) -> Boundary:
        """The centroid of each boundary facet, which determines the condition that holds on it."""
        d = self.domain.dimension
        centroids = self.make_nodes(self.facets, np.full((1, d), 1 / d)).boundary
        assert centroids is not None
        return centroids

    @cached_property
    def facet_samples(self) -> Array:
        """Points (W, Q, d) that cover each boundary facet, including some close to its corners."""
        facets = self.facets
        interior_nodes = self.make_nodes(facets, make_gauss_rule(facets.dimension, 5).barycentric)
        samples = self.make_corner_nodes(facets, self.domain.probe_offset), interior_nodes
        return np.hstack([nodes.points.reshape(len(facets), -1, self.domain.dimension) for nodes in samples])

    def make_nodes(self, pieces: SubSimplices, barycentric: Array) -> QuadratureNodes:
        """Return the points with the coordinates `barycentric` (Q, k + 1), or (P, Q, k + 1), in each piece."""
        are_identical = barycentric.ndim == 2 and (pieces.corners == pieces.corners[:1]).all()
        local = barycentric @ (pieces.corners[:1] if are_identical else pieces.corners)
        return QuadratureNodes(self, pieces, local)

    def map_points(self, local: Array, elements: Indices) -> Array:
        """Map `local` points of `elements` (P,) to the domain: (P, Q, d)."""
        return self.elements.map_points(local, elements)

    def compute_tangents(self, local: Array, elements: Indices) -> Array:
        """Return the derivatives of `map_points` along the local axes: (P, Q, d, d)."""
        return self.elements.compute_tangents(local, elements)

    def make_corner_nodes(self, pieces: SubSimplices, distance: float) -> QuadratureNodes:
        """Return a point about `distance` from each corner of each piece, towards its centroid and not beyond it."""
        unit = np.eye(pieces.dimension + 1)
        steps = np.minimum(distance / np.maximum(self.compute_diameters(pieces) / 2, distance), 1)[:, None, None]
        return self.make_nodes(pieces, (1 - steps) * unit + steps / len(unit))

    def compute_diameters(self, pieces: SubSimplices) -> Array:
        corners = self.make_nodes(pieces, np.eye(pieces.dimension + 1)).mapped.reshape(pieces.corners.shape)
        return np.asarray(
            np.linalg.norm(np.ptp(corners.T.copy(), axis=1), axis=0)
        )  # NumPy is slow on a short last axis

    @property
    def _side_vertices(self) -> Indices:
        """Row v lists an element's vertices on the side opposite vertex v."""
        vertices = np.arange(self.domain.dimension + 1)
        return np.array([np.delete(vertices, opposite) for opposite in vertices])

    def _is_boundary_side(self) -> Mask:
        return find_neighbors(self.elements.vertices) < 0


class SphericalIntegrationMesh(IntegrationMesh):
    """A solid ball or shell, whose elements tile a box in the radius, the polar angle and the azimuth.

    Unlike the quadratic cells of the finite elements, these fill the sphere exactly.
    """

    is_affine = False

    @classmethod
    def from_mesh_radii(cls, domain: Domain, mesh: skfem.Mesh) -> Self:
        distances = np.sort(np.linalg.norm(mesh.p.T[mesh.t.ravel()] - domain.midpoint, axis=1))
        radii = distances[np.diff(distances, prepend=-np.inf) > domain.tolerance]
        box = skfem.MeshTet.init_tensor(radii, np.linspace(0, np.pi, 7), np.linspace(0, 2 * np.pi, 13))
        vertices = box.p.T[box.t.T]
        straight = CurvedMesh(vertices, vertices - vertices[:, :1], 1, find_neighbors(box.t.T))
        return cls(domain, make_unsliced_elements(box, straight))

    def _is_boundary_side(self) -> Mask:
        radii = self.elements.mesh.vertices[:, self._side_vertices, 0]
        return super()._is_boundary_side() & (np.ptp(radii, axis=2) == 0) & (radii[..., 0] > self.domain.tolerance)

    def map_points(self, local: Array, elements: Indices) -> Array:
        spherical = super().map_points(local, elements)
        return self.domain.midpoint + spherical[..., :1] * _compute_spherical_jacobians(spherical)[..., 0, :]

    def compute_tangents(self, local: Array, elements: Indices) -> Array:
        jacobians = _compute_spherical_jacobians(super().map_points(local, elements))
        return super().compute_tangents(local, elements) @ jacobians


def _compute_spherical_jacobians(spherical: Array) -> Array:
    """Return the derivatives (..., 3, 3) of a point by its radius, polar angle and azimuth (..., 3), one per row."""
    radius, polar, azimuth = np.split(spherical, 3, axis=-1)
    horizontal = np.concatenate([np.cos(azimuth), np.sin(azimuth), 0 * azimuth], axis=-1)
    east, up = horizontal[..., [1, 0, 2]] * [-1, 1, 0], np.array([0, 0, 1])
    outward, south = np.sin(polar) * horizontal + np.cos(polar) * up, np.cos(polar) * horizontal - np.sin(polar) * up
    return np.stack([outward, radius * south, radius * np.maximum(np.sin(polar), 1e-12) * east], axis=-2)


def is_near_corner(domain: Domain, points: Array) -> Mask:
    """Which points (N, d) lie within a few times the domain's tolerance of one of its corners."""
    return np.isfinite(KDTree(domain.corners).query(points, distance_upper_bound=10 * domain.tolerance)[0])


@lru_cache(maxsize=8)
def build_reference_mesh(pde: Pde) -> tuple[skfem.Mesh, Elements]:
    """Return the reference's initial mesh in 1-D or 2-D, and its elements. It resolves interfaces and data spikes."""
    try:
        return build_initial_elements(pde, _DEGREE)
    except InputError:  # a mesh that is too coarse for finite elements still suffices for adaptive quadrature
        mesh = snap_to_curves(pde, build_initial_mesh(pde.domain, np.empty((0, 2))))
        return mesh, build_elements(pde, mesh, _DEGREE)


@lru_cache(maxsize=8)
def build_integration_mesh(pde: Pde) -> IntegrationMesh:
    """Return the mesh on which the computed and the exact solution are integrated."""
    if pde.domain.dimension < 3:
        return IntegrationMesh(pde.domain, build_reference_mesh(pde)[1])
    mesh = build_solid_mesh(pde, _SOLID_RESOLUTION)
    if isinstance(pde.domain, Box):
        return IntegrationMesh(pde.domain, build_elements(pde, mesh, 2))
    return SphericalIntegrationMesh.from_mesh_radii(pde.domain, mesh)
