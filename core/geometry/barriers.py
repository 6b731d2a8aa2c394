"""Detection of the tips of thin barriers (sheet piles, baffles, cracks): narrow slots in a 2-D domain.

At a tip the outline reverses direction over a short arc, at one vertex or at several. So the tip may be flat,
pointed or rounded, and the barrier behind it may bend or branch.

>>> from core.geometry.shapes.polygon import Polygon
>>> ground = Polygon(((-9, 0), (-9, -4), (9, -4), (9, 0), (0.01, 0), (0.01, -2), (-0.01, -2), (-0.01, 0)))
>>> (tip,) = find_tips(ground)
>>> tip.point.tolist(), tip.width
([0.0, -2.0], 0.02)
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import shapely

from core._util.arrays import Array
from core.geometry.domain import Domain

MAX_TIP_COUNT = 12  # each tip adds a region with about 250 columns
_MAX_WIDTH = 0.02  # relative to sqrt(bounding box area); a wider barrier can contain its corners' branch cuts
_MAX_PLATE_WIDTH = 1e-3  # the same for a uniformly thin hole; a thicker one is enriched as an elongated hole
_MIN_DEPTH = 0.005  # relative to the same length
_MIN_ASPECT_RATIO = 3  # depth / width
_MAX_TAPER_ANGLE = np.radians(8)  # between the two faces
_MAX_VERTEX_COUNT = 65  # per tip


@dataclass(frozen=True, eq=False)
class Tip:
    """The end of a barrier. `vertices` (K, 2) run from one face to the other, with the domain on the left."""

    vertices: Array
    direction: Array
    """The unit vector in which the barrier points."""
    flanks: Array
    """A point on each of the two faces, a short distance behind the tip: (2, 2)."""

    @property
    def point(self) -> Array:
        """The arc-length midpoint of `vertices`."""
        if len(self.vertices) == 1:
            return np.asarray(self.vertices[0])
        return np.array(shapely.LineString(self.vertices).interpolate(0.5, normalized=True).coords[0])

    @property
    def width(self) -> float:
        """The diameter of `vertices`; 0 for a crack that ends in a point."""
        return _compute_diameter(self.vertices)

    @property
    def scale(self) -> float:
        """The solution's smallest length scale at the tip: `width`, or a fraction of a crack's depth."""
        return self.width or float(np.linalg.norm(self.flanks[0] - self.point))


@lru_cache(maxsize=32)
def find_tips(domain: Domain) -> tuple[Tip, ...]:
    """Return the tips of all thin barriers; none outside 2-D, or if there are more than `MAX_TIP_COUNT`."""
    if domain.dimension != 2 or not len(domain.corners):
        return ()
    size = float(np.sqrt(domain.side_lengths.prod()))
    region = shapely.orient_polygons(domain.region)
    holes = [ring for ring in region.interiors if not _is_thick_plate(shapely.Polygon(ring), size)]
    tips = [tip for ring in (region.exterior, *holes) for tip in _find_ring_tips(shapely.get_coordinates(ring), size)]
    return tuple(tips) if len(tips) <= MAX_TIP_COUNT else ()


def _find_ring_tips(ring: Array, size: float) -> list[Tip]:
    """Return the tips of the closed `ring`. Of two that share a vertex, keep the one with the smaller width ratio."""
    used_indices: set[int] = set()
    tips = []
    for _, indices in sorted(_find_reversals(ring, _MAX_WIDTH * size)):
        if used_indices.isdisjoint(indices) and (tip := _make_tip(ring, indices, size)):
            used_indices.update(indices)
            tips.append(tip)
    return tips


def _find_reversals(ring: Array, max_width: float) -> Iterator[tuple[float, list[int]]]:
    """Yield (width ratio, indices) for each narrow vertex sequence at which `ring` turns right by about 180°.

    The ratio is the width over the length of the shorter adjacent edge, and is small for a distinct tip.
    """
    edges = np.diff(ring, axis=0) @ [1, 1j]
    turning_angles = np.angle(edges / np.roll(edges, 1))
    for first in np.flatnonzero(turning_angles < -1e-9):
        candidates = (first + np.arange(min(_MAX_VERTEX_COUNT, len(edges) - 1))) % len(edges)
        is_reversed = np.abs(turning_angles[candidates].cumsum() + np.pi) <= _MAX_TAPER_ANGLE
        for last in np.flatnonzero(is_reversed & (turning_angles[candidates] < -1e-9)):
            indices = candidates[: last + 1]
            if (width := _compute_diameter(ring[indices])) <= max_width:
                yield width / np.abs(edges[[first - 1, indices[-1]]]).min(), indices.tolist()


def _make_tip(ring: Array, indices: list[int], size: float) -> Tip | None:
    """Return the tip at `ring[indices]`, or None if its two faces diverge within the minimum depth."""
    outline, endpoints = shapely.LineString(ring), ring[[indices[0], indices[-1]]]
    width = _compute_diameter(ring[indices])
    depth = max(_MIN_ASPECT_RATIO * width, _MIN_DEPTH * size)
    flank_arcs = shapely.line_locate_point(outline, shapely.points(endpoints)) + np.array([-depth, depth])
    flanks = shapely.get_coordinates(shapely.line_interpolate_point(outline, flank_arcs % outline.length))
    face_vectors = endpoints - flanks
    lengths = np.linalg.norm(face_vectors, axis=1)
    if np.linalg.norm(flanks[1] - flanks[0]) > width + _MAX_TAPER_ANGLE * depth or lengths.min() < 0.9 * depth:
        return None
    direction = (face_vectors / lengths[:, None]).sum(axis=0)
    return Tip(ring[indices], direction / np.linalg.norm(direction), flanks)


def _is_thick_plate(hole: shapely.Polygon, size: float) -> bool:
    """Return whether `hole` is elongated, about uniform in thickness (unlike a cracked disc), and no thin barrier."""
    thickness = 2 * shapely.maximum_inscribed_circle(hole).length
    mean_thickness = 2 * hole.area / hole.length
    is_plate = hole.length > 2 * _MIN_ASPECT_RATIO * thickness and thickness < 3 * mean_thickness
    return bool(is_plate and mean_thickness > _MAX_PLATE_WIDTH * size)


def _compute_diameter(points: Array) -> float:
    return float(np.linalg.norm(points[:, None] - points, axis=2).max())
