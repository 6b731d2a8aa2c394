"""Cut a plane domain at its thin barriers, so that the two sides of each get their own trial functions.

The solution differs widely between the two faces of a sheet pile, and a kernel that overlaps both cannot approximate
it. So a straight *cut* runs from the barrier's tip to the boundary. Barriers and cuts divide the domain into *pieces*,
and the trial space is split between them just as it is between materials (see `materials.py`). The coefficients do not
jump at a cut, so its rows impose continuity of u and its gradient, and the problem is unchanged.

A cut belongs to the method and not to the problem. Only the discretization calls `find_regions`. Figures, results and
the reference call `find_materials`, which ignores cuts.

>>> from core.geometry.shapes.polygon import Polygon
>>> from core.pde.problem import Problem
>>> from core.pde.checks.wellposed import compile_problem
>>> ground = Polygon(((-9, 0), (-9, -4), (9, -4), (9, 0), (0.01, 0), (0.01, -2), (-0.01, -2), (-0.01, 0)))
>>> pde = compile_problem(Problem("-Δu = 1", ground))
>>> (cut,) = find_regions(pde).interfaces
>>> cut.line[[0, -1]].round(6).tolist(), find_materials(pde)
([[0.0, -2.0], [0.0, -4.0]], None)
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np
import shapely
import sympy
from scipy.spatial import KDTree

from core._util.arrays import Array, Indices
from core.geometry import Domain
from core.geometry.barriers import Tip, find_tips
from core.geometry.level_sets import compute_normals
from core.geometry.shapes.planar import find_interior_point
from core.language.expressions.formula import Formula
from core.pde.equation import Pde
from core.pde.features.materials import Interface, Materials, find_materials, split_by_state
from core.pde.jumps import has_conductivity_jump, has_leading_jump

_MAX_CUT_ANGLE = np.radians(60)  # between a barrier and its cut
_CANDIDATE_ANGLES = np.radians([0, 20, -20, 40, -40, 60, -60])
_ANGLE_PENALTY = 0.05  # per radian; it only breaks ties between cuts
_SAMPLE_FRACTIONS = (np.arange(32) + 0.5) / 32  # of a cut's length, at which its clearance is measured
_LINE_STEP_COUNT = 256  # vertices of a cut per longest side of the domain, as for a material interface
_OVERSHOOT = 100  # in domain tolerances: extends a cut past its endpoints, so that rounding leaves no gap


@dataclass(frozen=True, eq=False)
class CutMaterials(Materials):
    """Regions that are each one material within one piece. The `interfaces` include the cuts.

    A point's code is the index of its piece times the number of materials, plus the index of its material.
    """

    uncut: Materials | None
    pieces: tuple[shapely.Polygon, ...]

    @property
    def physical(self) -> Materials | None:
        return self.uncut

    @property
    def tips(self) -> tuple[Tip, ...]:
        return find_tips(self.domain)

    def locate_regions(self, points: Array) -> Indices:
        """A point outside the domain may have an unknown code, and takes the nearest known code of its piece."""
        codes = _compute_codes(self.uncut, self.pieces, points)[:, None]
        material_count = _count_materials(self.uncut)
        in_other_piece = codes // material_count != self.piece_indices
        return np.asarray((in_other_piece * material_count + np.abs(codes - self.codes)).argmin(axis=1))

    @property
    def piece_indices(self) -> Indices:
        return self.codes // _count_materials(self.uncut)

    def get_border_points(self, region: int) -> Array:
        """Include the domain's boundary, as another region lies just beyond the face of a barrier."""
        outline = self.pieces[self.piece_indices[region]].boundary
        points = shapely.get_coordinates(outline.segmentize(self.domain.longest_side / _LINE_STEP_COUNT))
        return np.vstack([super().get_border_points(region), points[self.locate_regions(points) == region]])

    @cached_property
    def singular_junctions(self) -> Array:
        """Those of the materials, and the points where one of their interfaces meets a barrier."""
        if self.uncut is None:
            return np.empty((0, 2))
        tolerance, points = self.domain.probe_offset, self.junctions
        endpoints = [entry.line[[0, -1]] for entry in self.interfaces if entry.level_set in self.uncut.level_sets]
        is_endpoint = KDTree(np.vstack(endpoints)).query(points)[0] <= tolerance
        is_on_boundary = np.abs(self.domain.level_set(points)) <= tolerance
        is_uncut_junction = KDTree(self.uncut.junctions).query(points)[0] <= tolerance
        return np.asarray(points[is_uncut_junction | (is_endpoint & is_on_boundary)])


@lru_cache(maxsize=32)
def find_regions(pde: Pde, split_abs: bool = False) -> Materials | None:
    """Return the regions of the trial space: those of `find_materials`, cut at any thin barriers."""
    domain, materials = pde.domain, find_materials(pde, split_abs)
    has_jump = has_conductivity_jump(pde) or has_leading_jump(pde)
    if not find_tips(domain) or (has_jump and materials is None):  # no cut helps beside a jump that cannot be split
        return materials
    lines = [(interface.line, interface.level_set) for interface in materials.interfaces] if materials else []
    cuts = _find_cuts(domain, shapely.MultiLineString([line for line, _ in lines]))
    pieces = _split_domain(domain, cuts)
    if len(pieces) < 2:
        return materials

    lines += [_to_zero_line(cut, pde) for cut in cuts]
    compute_side_codes = partial(_compute_side_codes, domain, materials, pieces)
    separating = [
        Interface(segment, level_set, (below, above))
        for line, level_set in lines
        for segment, (below, above) in split_by_state(line, level_set, partial(compute_side_codes, level_set))
        if below != above
    ]
    codes = sorted({code for interface in separating for code in interface.regions})
    interfaces = tuple(
        replace(interface, regions=(codes.index(interface.regions[0]), codes.index(interface.regions[1])))
        for interface in separating
    )
    level_sets = tuple(dict.fromkeys(level_set for _, level_set in lines))
    return CutMaterials(domain, level_sets, np.array(codes), np.arange(len(codes)), interfaces, materials, pieces)


def _find_cuts(domain: Domain, interfaces: shapely.MultiLineString) -> list[Array]:
    """Return the start and end points (2, 2) of each cut.

    One starts at each tip. If it starts or ends on a hole, the barrier's two faces may still be connected around that
    hole, and then another cut starts at the hole's far side.
    """
    cuts: list[Array] = []
    for tip in find_tips(domain):
        if all(np.linalg.norm(cut[1] - tip.point) > domain.tolerance for cut in cuts):
            cuts.append(_select_cut(tip.point, tip.direction, domain, cuts, interfaces))

    holes = list(domain.region.interiors)
    for cut in cuts:  # the list grows during iteration
        for end, other_end in (cut[::-1], cut):
            touched = [hole for hole in holes if hole.distance(shapely.Point(end)) <= domain.probe_offset]
            if touched and _is_nonseparating(cut, domain, cuts):
                holes.remove(touched[0])
                direction = (end - other_end) / np.linalg.norm(end - other_end)
                cuts.append(_select_cut(_find_exit_point(touched[0], direction), direction, domain, cuts, interfaces))
    return cuts


def _select_cut(start: Array, forward: Array, domain: Domain, cuts: list[Array], interfaces: shapely.Geometry) -> Array:
    """Return the cut from `start`, roughly along `forward`, with the greatest clearance. This avoids slivers."""
    boundary_lines = shapely.union_all([domain.region.boundary, *map(shapely.LineString, cuts)])
    obstacles = shapely.GeometryCollection([boundary_lines, interfaces])

    def score_cut(cut: Array) -> float:
        """Return 1 for a cut along `forward` with no obstacle nearer to any of its points than its own endpoints."""
        step = cut[1] - cut[0]
        endpoint_distances = np.minimum(_SAMPLE_FRACTIONS, 1 - _SAMPLE_FRACTIONS) * np.linalg.norm(step)
        clearances = shapely.distance(obstacles, shapely.points(cut[0] + np.outer(_SAMPLE_FRACTIONS, step)))
        penalty = _ANGLE_PENALTY * abs(_compute_signed_angle(forward, step))
        return float(np.mean(clearances / endpoint_distances) - penalty)

    candidates = [np.array([start, end]) for end in _find_candidate_endpoints(start, forward, boundary_lines, domain)]
    return max(candidates, key=lambda cut: round(score_cut(cut), 6))


def _find_candidate_endpoints(
    start: Array, forward: Array, boundary_lines: shapely.Geometry, domain: Domain
) -> Iterator[Array]:
    """Yield where rays first hit `boundary_lines`: along `forward`, an axis, to another tip, or `_CANDIDATE_ANGLES`."""
    tips = [tip.point for tip in find_tips(domain) if np.linalg.norm(tip.point - start) > domain.tolerance]
    rotated = (forward @ [1, 1j]) * np.exp(1j * _CANDIDATE_ANGLES)
    directions = np.column_stack([rotated.real, rotated.imag])
    for step in (directions[0], *np.eye(2), *-np.eye(2), *(tip - start for tip in tips), *directions[1:]):
        if abs(_compute_signed_angle(forward, step)) <= _MAX_CUT_ANGLE + 1e-9:
            direction = step / np.linalg.norm(step)
            ray = start + np.outer([_OVERSHOOT * domain.tolerance, 2 * domain.longest_side], direction)
            hits = shapely.get_coordinates(boundary_lines.intersection(shapely.LineString(ray)))
            if len(hits):
                yield hits[np.linalg.norm(hits - start, axis=1).argmin()]


def _compute_signed_angle(source: Array, target: Array) -> float:
    return float(np.angle((target @ [1, 1j]) / (source @ [1, 1j])))


def _find_exit_point(hole: shapely.LinearRing, direction: Array) -> Array:
    """Return the last intersection of `hole` with the ray from its center along `direction`."""
    center = find_interior_point(shapely.get_coordinates(hole))
    hits = shapely.get_coordinates(hole.intersection(shapely.LineString([center, center + hole.length * direction])))
    return np.asarray(hits[(hits @ direction).argmax()])


def _is_nonseparating(cut: Array, domain: Domain, cuts: list[Array]) -> bool:
    """Whether the same piece lies on both sides of `cut`, which is one of `cuts`."""
    normal = (cut[1] - cut[0])[::-1] * [-1, 1]
    step = domain.probe_offset * normal / np.linalg.norm(normal)
    probes = cut.mean(axis=0) + np.array([-step, step])
    left_piece, right_piece = _find_piece_indices(_split_domain(domain, cuts), probes)
    return bool(left_piece == right_piece)


def _split_domain(domain: Domain, cuts: list[Array]) -> tuple[shapely.Polygon, ...]:
    """Return the polygons into which `cuts` divide `domain`."""
    region = domain.region
    lines = [region.boundary]
    for start, end in cuts:
        extension = _OVERSHOOT * domain.tolerance * (end - start) / np.linalg.norm(end - start)
        lines.append(shapely.LineString([start - extension, end + extension]))
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all(lines)]))
    min_area = domain.probe_offset**2
    pieces = [face for face in faces if face.area > min_area and region.contains(face.representative_point())]
    shapely.prepare(pieces)
    return tuple(pieces)


def _find_piece_indices(pieces: Sequence[shapely.Polygon], points: Array) -> Indices:
    """Return the index (N,) of the piece that contains each of the `points` (N, 2), or else of the nearest one."""
    is_inside = np.array([shapely.contains_xy(piece, points) for piece in pieces])
    indices, outside = is_inside.argmax(axis=0), ~is_inside.any(axis=0)
    indices[outside] = shapely.distance(np.array(pieces)[:, None], shapely.points(points[outside])).argmin(axis=0)
    return np.asarray(indices)


def _count_materials(materials: Materials | None) -> int:
    return materials.region_count if materials else 1


def _compute_codes(materials: Materials | None, pieces: Sequence[shapely.Polygon], points: Array) -> Indices:
    material_indices = materials.locate_regions(points) if materials else 0
    return _find_piece_indices(pieces, points) * _count_materials(materials) + material_indices


def _compute_side_codes(
    domain: Domain, materials: Materials | None, pieces: Sequence[shapely.Polygon], level_set: Formula, points: Array
) -> Indices:
    """Return the codes (N, 2) just below and above `points` of a zero set; −1 unless strictly inside `domain`."""
    step = 10 * domain.tolerance * compute_normals(level_set, points)
    codes = np.column_stack([_compute_codes(materials, pieces, shifted) for shifted in (points - step, points + step)])
    codes[domain.level_set(points) <= 2 * domain.tolerance] = -1
    return codes


def _to_zero_line(cut: Array, pde: Pde) -> tuple[Array, Formula]:
    """Return vertices along `cut`, and a linear function that is zero on it."""
    length = np.linalg.norm(cut[1] - cut[0])
    normal = (cut[1] - cut[0])[::-1] * [-1, 1] / length
    terms = [float(component) * sympy.Symbol(axis) for component, axis in zip(normal, pde.axes, strict=True)]
    count = 4 + int(_LINE_STEP_COUNT * length / pde.domain.longest_side)
    return np.linspace(cut[0], cut[1], count), Formula(sympy.Add(*terms, -float(normal @ cut[0])), pde.axes)
