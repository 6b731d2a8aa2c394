"""Meshes of a domain in one or two dimensions, whose boundary nodes lie on the exact boundary."""

from collections.abc import Sequence

import numpy as np
import shapely
import skfem
from scipy.spatial import Delaunay, KDTree

from core._util.arrays import Array, Indices, Mask
from core._util.messages import InputError
from core.geometry import Boundary, Domain, Layout, place_centers
from core.geometry.voronoi import add_guard_points, sort_along_rings

_INTERVAL_COUNT = 256  # so that the initial mesh detects a narrow source
_POINTS_PER_SIDE = 21  # as fine as the default centres
_CHORD_TOLERANCE = 0.02
"""The maximum distance of the boundary from a chord, as a fraction of the chord's length."""
_MIN_RING_POINTS = 12  # points, from which the chords are halved until they follow the curve
_QUALITY_ROUNDS, _MAX_ROUNDS = 40, 60
_MAX_QUALITY_POINTS = 4000  # beyond them, thin triangles are left as they are


def build_initial_mesh(domain: Domain, boundary_vertices: Array, lines: Sequence[Array] = ()) -> skfem.Mesh:
    """Build a coarse mesh whose vertices include `boundary_vertices` (K, 2), and whose edges follow the `lines`."""
    if domain.dimension == 1:
        nodes = np.linspace(*domain.bounds, _INTERVAL_COUNT + 1)
        return skfem.MeshLine(np.sort(_insert_points(domain, nodes, np.vstack([nodes[:0], *lines]), 1e-3).ravel()))
    points = _resample_small_holes(domain, place_centers(domain, _POINTS_PER_SIDE, Layout()).points)
    required_points = np.vstack([boundary_vertices.reshape(-1, 2), *lines])
    if len(required_points):
        is_near_boundary = np.abs(domain.level_set(required_points)) <= domain.probe_offset
        required_points = np.where(is_near_boundary[:, None], domain.project(required_points), required_points)
        points = _insert_points(domain, points, required_points, (0.6 if lines else 0.2) / _POINTS_PER_SIDE)
    boundary_indices = np.flatnonzero(domain.is_on_boundary(points))
    rings = [boundary_indices[members] for members, _ in sort_along_rings(domain, points[boundary_indices])]
    segments = np.concatenate([np.column_stack([ring, np.roll(ring, -1)]) for ring in rings])
    chains = [KDTree(points).query(line)[1] for line in lines]
    inner_segments = np.vstack([segments[:0], *(np.column_stack([chain[:-1], chain[1:]]) for chain in chains)])
    inner_segments = np.unique(np.sort(inner_segments[inner_segments[:, 0] != inner_segments[:, 1]]), axis=0)
    is_boundary = np.arange(len(segments) + len(inner_segments)) < len(segments)
    points, triangles = _triangulate_conforming(domain, points, np.vstack([segments, inner_segments]), is_boundary)
    used, triangles = np.unique(triangles, return_inverse=True)
    return skfem.MeshTri(points[used].T.copy(), triangles.reshape(-1, 3).T.copy())


def _insert_points(domain: Domain, points: Array, required_points: Array, radius_fraction: float) -> Array:
    """Add `required_points`, and drop the `points` within `radius_fraction` of the domain's size from them.

    The domain's corners are never dropped, and duplicates are merged.
    """
    corners = domain.corners if domain.dimension == 2 else np.array(domain.bounds)
    is_corner = KDTree(corners).query(points)[0] <= domain.probe_offset
    points = points[is_corner | (KDTree(required_points).query(points)[0] > radius_fraction * domain.longest_side)]
    points = np.vstack([points, required_points])
    return np.delete(points, KDTree(points).query_pairs(domain.probe_offset, output_type="ndarray")[:, 1], axis=0)


def _resample_small_holes(domain: Domain, points: Array) -> Array:
    """Return `points` with the outline resampled for each round hole that has fewer than `_MIN_RING_POINTS`."""
    rings = domain.find_ring_indices(points[domain.is_on_boundary(points)])
    for k, outline in enumerate(domain.make_outline()):
        has_corners = len(domain.corners) and (domain.find_ring_indices(domain.corners) == k).any()
        if (rings == k).sum() < _MIN_RING_POINTS and not has_corners:
            is_on_ring = domain.is_on_boundary(points) & (domain.find_ring_indices(points) == k)
            ring = outline[np.linspace(0, len(outline) - 1, _MIN_RING_POINTS, endpoint=False).astype(int)]
            points = np.vstack([points[~is_on_ring], domain.project(ring)])
    return points


def project_to_boundary(domain: Domain, points: Array, outward: Array) -> Boundary:
    """Project `points` on the sides of a mesh onto the boundary, with exactly one entry for each.

    Near the tip of a narrow slit a point lies on two faces. The sides' own `outward` directions then give the normals.
    """
    points = domain.project(points)
    faces = domain.find_faces(points)
    if len(faces) == len(points):
        return faces
    return Boundary(points, outward / np.linalg.norm(outward, axis=1, keepdims=True), points)


def check_boundary_coverage(domain: Domain, mesh: skfem.Mesh) -> None:
    """Raise InputError unless the sides of a 2-D `mesh` run once round each ring of the outline, however small."""
    start, end = mesh.p.T[mesh.facets[:, mesh.boundary_facets()]]
    rings = domain.find_ring_indices(domain.project((start + end) / 2))
    expected_lengths = np.array([np.linalg.norm(np.diff(ring, axis=0), axis=1).sum() for ring in domain.make_outline()])
    mesh_lengths = np.bincount(rings, np.linalg.norm(end - start, axis=1), len(expected_lengths))
    if (np.abs(mesh_lengths / expected_lengths - 1) > _CHORD_TOLERANCE).any():
        raise InputError(f"The {domain.shape} has parts too small to mesh for a finite-element reference.")


def _triangulate_conforming(
    domain: Domain, points: Array, segments: Indices, is_boundary: Mask
) -> tuple[Array, Indices]:
    """Apply Ruppert's refinement: bisect `segments` until each is an edge, and insert points into thin triangles."""
    for attempt in range(_MAX_ROUNDS):
        endpoints = points[segments]
        midpoints, lengths = endpoints.mean(axis=1), np.linalg.norm(endpoints[:, 1] - endpoints[:, 0], axis=1)
        on_curve = np.where(is_boundary[:, None], domain.project(midpoints), midpoints)
        triangles = Delaunay(add_guard_points(domain, points)).simplices
        triangles = triangles[(triangles < len(points)).all(axis=1)]
        is_off_curve = np.linalg.norm(on_curve - midpoints, axis=1) > _CHORD_TOLERANCE * lengths
        split = _find_missing_segments(segments, triangles) | is_off_curve
        centers = np.empty((0, 2))
        if not split.any():
            enclosed = shapely.build_area(shapely.multilinestrings(shapely.linestrings(endpoints[is_boundary])))
            triangles = triangles[shapely.contains_xy(enclosed, points[triangles].mean(axis=1))]
            if attempt < _QUALITY_ROUNDS and len(points) < _MAX_QUALITY_POINTS:
                centers, split = _find_steiner_points(domain, points[triangles], midpoints, lengths)
            if not (len(centers) or split.any()):
                return points, triangles
        new_indices = len(points) + np.arange(split.sum())
        halves = np.column_stack([segments[split, 0], new_indices]), np.column_stack([new_indices, segments[split, 1]])
        points, segments = np.vstack([points, on_curve[split], centers]), np.vstack([segments[~split], *halves])
        is_boundary = np.r_[is_boundary[~split], is_boundary[split], is_boundary[split]]
        if len(points) > 10 * _MAX_QUALITY_POINTS:
            break
    raise InputError(f"The {domain.shape} has parts too thin to mesh for a finite-element reference.")


def _find_missing_segments(segments: Indices, triangles: Indices) -> Mask:
    edges = triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
    code = np.array([2**32, 1])
    return ~np.isin(np.sort(segments) @ code, np.sort(edges) @ code)


def _find_steiner_points(domain: Domain, corners: Array, midpoints: Array, lengths: Array) -> tuple[Array, Mask]:
    """Return the circumcentres to add for the thin triangles among `corners` (T, 3, 2), and the segments to halve.

    A circumcentre that lies within the circle around a segment is not added. That segment is halved instead.
    """
    sides = corners[:, 1:] - corners[:, :1]
    offsets = np.linalg.solve(sides, (sides**2).sum(axis=2, keepdims=True) / 2)[..., 0]
    radii = np.linalg.norm(offsets, axis=1)
    shortest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).min(axis=1)
    is_thin = (radii > 1.6 * shortest) & (shortest > 1e-7 * domain.longest_side)
    centers, radii = (corners[:, 0] + offsets)[is_thin], radii[is_thin]
    tree, is_accepted = KDTree(centers), domain.contains(centers)
    encroaching = tree.query_ball_point(midpoints, lengths / 2)
    is_accepted[[k for indices in encroaching for k in indices]] = False
    for k in np.argsort(-radii):
        if is_accepted[k]:
            is_accepted[tree.query_ball_point(centers[k], 0.7 * radii[k])] = False
            is_accepted[k] = True
    return centers[is_accepted], np.array([bool(indices) for indices in encroaching])
