"""Find the regions in which a problem's coefficients and source are smooth, and the interfaces between them.

Motivation. Let the coefficient a of −div(a ∇u) = f jump across an interface with the normal n. Integrate the
equation over a flat box that straddles the interface, and let the box's thickness go to 0. The integral of f and the
flux through the narrow sides vanish, so the flux n·a∇u is the same on both sides. So is u, as a jump in it would have
infinite energy. For a scalar a, these two transmission conditions read

    u₁ = u₂,    a₁ ∂u₁/∂n = a₂ ∂u₂/∂n.

The solution thus has a kink, which smooth kernels approximate poorly. The enriched space therefore gives each
region its own trial functions, and collocates the two conditions on the interfaces.

Algorithm. The regions are derived from the formulas.

1. A step such as heaviside(x − 0.5), or a comparison such as x > 0.5, jumps where its argument is zero, which here is
   x − 0.5. Each such argument is taken as a level-set function.
2. The *code* of a point records on which side of each zero set it lies. It is an integer, whose bit k is 1 if the k-th
   level-set function is positive there.
3. The *state* of a point on a zero set is three numbers: the code just below the zero set, where its function is
   negative; the code just above it; and whether a coefficient or the source really jumps there. It need not:
   `if(x > 0 and y > 0, 5, 1)` jumps across only half of the line x = 0.
4. Each zero set is split into *patches*, on each of which the state is constant. In 2-D a patch is a segment of a
   curve, from one change of state to the next.
5. The two codes beside a patch without a jump belong to the same region. The patches that are then left between two
   different regions are the interfaces.

For example, a square with another material in one quarter has four codes, but only two regions:

>>> from core.geometry import Box
>>> from core.pde.problem import Problem
>>> from core.pde.checks.wellposed import compile_problem
>>> problem = Problem("-div(if(x > 0 and y > 0, 5, 1) grad(u)) = 1", Box((-1, -1), (1, 1)))
>>> materials = find_materials(compile_problem(problem))
>>> len(materials.codes), materials.region_count, len(materials.interfaces)
(4, 2, 2)
>>> inside, left, below = materials.locate_regions(np.array([[0.5, 0.5], [-0.5, 0.5], [0.5, -0.5]]))
>>> bool(inside != left == below)
True
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np
import shapely
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial import KDTree
from sympy import Expr

from core._util.arrays import Array, Indices, Mask
from core._util.bisection import bisect_predicate
from core.geometry import Boundary, Domain
from core.geometry.barriers import Tip, find_tips
from core.geometry.level_sets import KINK_COSINE, compute_normals, trace_zero_set
from core.geometry.newton import project_to_zero_set
from core.geometry.polylines import compute_arc_lengths, interpolate_polyline
from core.geometry.quadrature import Rule, make_sphere_points
from core.geometry.surfaces import (
    SEARCH_LINE_COUNT,
    find_nearest_zeros,
    intersect_boundary,
    make_surface_rule,
    sample_zero_set,
    split_components,
)
from core.language.expressions.formula import Formula
from core.language.expressions.functions import Call
from core.pde.equation import Pde
from core.pde.fields import get_interior_points
from core.pde.jumps import has_leading_jump

_MAX_LEVEL_SET_COUNT = 30  # each takes one bit of a code, so a code fits even a 32-bit integer
_MIN_CONTRAST = 1e-4  # relative difference of a coefficient across a zero set; a smooth one has far less
_BISECTION_COUNT = 30  # reduces a cell of the grid in `level_sets.py` to 1e-11 of the domain's size
MIN_SURFACE_LINE_COUNT = 16
"""Lines of points across a piece of surface. Even a small sphere then gets some 400 points."""
_NEIGHBOR_SEED_COUNT = 200  # per other zero set, for the search for narrow patches


@dataclass(frozen=True, eq=False)
class Interface:
    """A segment of the zero set of `level_set` that separates two regions.

    `line` (K, d) holds its vertices in order; in 1-D it is a single point. The first of the `regions` lies where the
    level-set function is negative, and the second where it is positive.
    """

    line: Array
    level_set: Formula
    regions: tuple[int, int]

    @property
    def points(self) -> Array:
        """Points (K, d) that cover the interface."""
        return self.line

    @cached_property
    def arc_lengths(self) -> Array:
        """The length of the line from its start to each vertex: (K,)."""
        return compute_arc_lengths(self.line)

    @property
    def is_closed(self) -> bool:
        if len(self.line) <= 2:
            return False
        distance = np.linalg.norm(self.line[0] - self.line[-1])
        return bool(distance < 1e-6 * self.arc_lengths[-1])

    def interpolate_points(self, arc_lengths: Array) -> Array:
        """Return the points (N, d) of the interface at `arc_lengths` (N,) along `line`."""
        chord_points = interpolate_polyline(self.line, self.arc_lengths, arc_lengths)
        return project_to_zero_set(self.level_set, chord_points)

    def compute_normals(self, points: Array) -> Array:
        """Return the unit normals at `points`, directed from the first region into the second."""
        return compute_normals(self.level_set, points)


@dataclass(frozen=True, eq=False)
class SurfaceInterface(Interface):
    """An interface in 3-D. It is no curve, so its `line` is empty."""

    pieces: tuple[Array, ...]
    """Uneven samples (K, 3) of each connected component. `Materials.make_surface_rules` returns even ones."""

    @property
    def points(self) -> Array:
        return np.vstack(self.pieces)

    def find_boundary_intersection(self, boundary: Boundary, spacing: float, domain: Domain) -> tuple[Array, Array]:
        """Return the points where the surface meets the boundary, and unit boundary tangents that cross it.

        The search starts from the points of `boundary`, which are about `spacing` apart.
        """
        projections = project_to_zero_set(self.level_set, boundary.points)
        zero_set_distances = np.linalg.norm(projections - boundary.points, axis=1)
        surface_distances = KDTree(self.points).query(boundary.points)[0]
        near = (zero_set_distances < spacing) & (surface_distances < spacing + domain.longest_side / SEARCH_LINE_COUNT)
        return intersect_boundary(self.level_set, boundary[near], domain)


@dataclass(frozen=True, eq=False)
class Materials:
    """The regions of a domain, numbered from 0, and the interfaces between them."""

    domain: Domain
    level_sets: tuple[Formula, ...]
    codes: Indices
    """The codes that occur in the domain. Bit k of a point's code is 1 if `level_sets[k]` is positive there."""
    regions: Indices
    """The region to which each of the `codes` belongs."""
    interfaces: tuple[Interface, ...]

    @property
    def physical(self) -> Materials | None:
        """The materials without any cuts of the trial space. See `cuts.py`."""
        return self

    @property
    def tips(self) -> tuple[Tip, ...]:
        """The tips of the thin barriers from which such cuts start."""
        return ()

    def get_border_points(self, region: int) -> Array:
        """Return points (K, d) along the border between `region` and the other regions."""
        return np.vstack([interface.points for interface in self.interfaces if region in interface.regions])

    @property
    def region_count(self) -> int:
        return int(self.regions.max()) + 1

    @property
    def offset(self) -> float:
        """The distance of a probe from an interface: above rounding, but negligible for a smooth field."""
        return _get_offset(self.domain)

    @property
    def offset_vectors(self) -> Array:
        """Vectors of the length `offset` that point in all directions: (K, d)."""
        return self.offset * make_sphere_points(self.domain.dimension, np.pi / 4)

    def locate_regions(self, points: Array) -> Indices:
        """Return the region index (N,) of each of the `points` (N, d).

        A boundary point is shifted inward first, as a coefficient may jump along the boundary itself.
        """
        on_boundary = self.domain.is_on_boundary(points)
        if on_boundary.any():
            points = points.copy()
            points[on_boundary] = self._shift_inward(points[on_boundary])
        codes, code_of_point = np.unique(_compute_codes(self.level_sets, points), return_inverse=True)
        # A point outside the domain may have an unknown code. It takes the known one that differs in the fewest bits.
        differing_bits = np.bitwise_count(codes[:, None] ^ self.codes)
        region_of_code = self.regions[differing_bits.argmin(axis=1)]
        return region_of_code[code_of_point]

    def _shift_inward(self, points: Array) -> Array:
        """Shift each boundary point by a quarter of the offset vector that leads deepest into the domain."""
        candidates = points + self.offset_vectors[:, None] / 4
        depths = self.domain.level_set(candidates.reshape(-1, points.shape[1])).reshape(len(candidates), -1)
        return candidates[depths.argmax(axis=0), np.arange(len(points))]

    @property
    def surfaces(self) -> tuple[SurfaceInterface, ...]:
        """The interfaces in 3-D. There are none in fewer dimensions."""
        return tuple(interface for interface in self.interfaces if isinstance(interface, SurfaceInterface))

    def make_surface_rules(
        self, surface: SurfaceInterface, spacing: float, min_line_count: int = MIN_SURFACE_LINE_COUNT
    ) -> list[Rule]:
        """Return a quadrature rule, evenly spaced points and their areas, for each piece of `surface`."""
        tree = KDTree(surface.points)
        piece_indices = np.repeat(np.arange(len(surface.pieces)), [len(piece) for piece in surface.pieces])
        rules = []
        for k, piece in enumerate(surface.pieces):
            points, areas = make_surface_rule(surface.level_set, piece, spacing, min_line_count, self.domain)
            # The rule covers the piece's bounding box, which another piece may overlap.
            nearest_piece = piece_indices[tree.query(points)[1]]
            is_valid = (nearest_piece == k) & self._is_between_regions(surface, points)
            rules.append((points[is_valid], areas[is_valid]))
        return rules

    def _is_between_regions(self, surface: SurfaceInterface, points: Array) -> Mask:
        """Return which `points` of the zero set of `surface` are adjacent to exactly its two regions: (N,).

        The zero set may continue between other regions, and a point may lie on the border of a third one.
        """
        step = self.offset * surface.compute_normals(points)
        is_between = np.ones(len(points), bool)
        for region, shifted in zip(surface.regions, (points - step, points + step), strict=True):
            neighbors = (shifted + self.offset_vectors[:, None] / 4).reshape(-1, 3)
            is_between &= (self.locate_regions(neighbors) == region).reshape(len(self.offset_vectors), -1).all(axis=0)
        return is_between

    @cached_property
    def junctions(self) -> Array:
        """The points where an interface meets the boundary or another one, or has a kink: (K, d).

        K is 0 outside 2-D.
        """
        if self.domain.dimension != 2:
            return np.empty((0, self.domain.dimension))
        endpoints = np.array([interface.line[k] for interface in self.interfaces for k in (0, -1)])
        fractions = np.array([1e-3, 1 - 1e-3])
        near_ends = [entry.interpolate_points(entry.arc_lengths[-1] * fractions) for entry in self.interfaces]
        inward = np.vstack(near_ends) - endpoints
        inward /= np.linalg.norm(inward, axis=1, keepdims=True)

        def is_smooth_joint(cluster: tuple[int, ...]) -> bool:
            """Whether exactly two endpoints coincide, and their lines leave the point in opposite directions."""
            return len(cluster) == 2 and not inward[cluster[0]] @ inward[cluster[1]] > -KINK_COSINE

        coinciding = KDTree(endpoints).query_ball_point(endpoints, self.domain.probe_offset, return_sorted=True)
        clusters = sorted({tuple(indices) for indices in coinciding})
        return endpoints[[cluster[0] for cluster in clusters if not is_smooth_joint(cluster)]]

    @property
    def singular_junctions(self) -> Array:
        """The `junctions` (K, d) at which the solution may be singular: those of the `physical` materials."""
        return self.junctions


class _Patch(NamedTuple):
    """Points of a zero set that have the same state. In 1-D and 2-D they are the vertices of a line, in order."""

    points: Array
    level_set: Formula
    below: int
    """The code on the side where `level_set` is negative."""
    above: int
    """The code on the side where it is positive."""
    has_jump: int
    """1 if a coefficient or the source jumps across it, and otherwise 0."""


@lru_cache(maxsize=32)
def find_materials(pde: Pde, split_abs: bool = False) -> Materials | None:
    """Return the regions and interfaces of `pde`, or None if it is to be solved as one region.

    That is so if nothing jumps, if the equation defines no transmission conditions at a jump, or if it has more
    level-set functions than a code has bits.

    The two sides of a thin layer must not share their trial functions. In 1-D and 2-D, those of abs(x) < 0.01 are two
    regions. If `split_abs`, and always in 3-D, so are those of any layer that is written with abs.
    """
    return _build_materials(pde, _collect_level_sets(pde, split_abs or pde.domain.dimension == 3))


@lru_cache(maxsize=32)
def _build_materials(pde: Pde, expressions: tuple[Expr, ...]) -> Materials | None:
    """Build the materials from the level sets `expressions`. Cached separately, as `split_abs` seldom changes them."""
    domain, level_sets = pde.domain, tuple(Formula(expression, pde.axes) for expression in expressions)
    if not 0 < len(level_sets) <= _MAX_LEVEL_SET_COUNT or has_leading_jump(pde):
        return None
    patches = _find_surface_patches(pde, level_sets) if domain.dimension == 3 else _find_line_patches(pde, level_sets)

    groups = _group_codes(patches, level_sets, domain)
    separating = [patch for patch in patches if not groups.connected(patch.below, patch.above)]
    if not separating:
        return None

    # `groups[code]` is the representative of its group. Regions are numbered in order of first occurrence.
    representatives = list(dict.fromkeys(groups[code] for patch in separating for code in (patch.below, patch.above)))
    region = {code: representatives.index(groups[code]) for code in groups if groups[code] in representatives}

    interfaces = tuple(
        Interface(patch.points, patch.level_set, (region[patch.below], region[patch.above])) for patch in separating
    )
    if domain.dimension == 3:
        interfaces = _merge_patches(interfaces, domain)
    return Materials(domain, level_sets, np.array(list(region)), np.array(list(region.values())), interfaces)


def _group_codes(patches: list[_Patch], level_sets: tuple[Formula, ...], domain: Domain) -> DisjointSet:
    """Group the codes that occur in `domain`. Two are in one group if a path between them crosses no jump."""
    codes_inside = _compute_codes(level_sets, get_interior_points(domain) + _get_offset(domain))
    groups = DisjointSet(np.unique(codes_inside).tolist())
    for patch in patches:
        groups.add(patch.below)
        groups.add(patch.above)
        if not patch.has_jump:
            groups.merge(patch.below, patch.above)
    return groups


def _collect_level_sets(pde: Pde, split_abs: bool) -> tuple[Expr, ...]:
    """Return the formulas at whose zeros the coefficients or the source may jump. Of p and −p, keep only the first.

    If `split_abs`, add the argument of each abs in them, as its sign distinguishes the two sides of a layer.
    """
    fields = (*pde.operator.coefficients.values(), pde.source)
    expressions = [expression for field in fields for expression in field.jump_level_sets]
    sides = [side for expression in expressions for side in _split_layer_level_set(expression)]
    if pde.domain.dimension < 3 and len(set(sides)) <= _MAX_LEVEL_SET_COUNT:
        expressions = sides
    if split_abs:
        calls = {call for expression in expressions for call in expression.atoms(Call)}
        expressions += sorted({call.operands[0] for call in calls if call.name == "abs"}, key=str)
    unique = []
    for expression in expressions:
        if expression not in unique and -expression not in unique:
            unique.append(expression)
    return tuple(unique)


def _split_layer_level_set(expression: Expr) -> list[Expr]:
    """Split a abs(g) + b, for numbers a and b, into a g + b and −a g + b. Return any other `expression` unchanged.

    Together the two have the same zeros, and a grid cannot miss their sign changes as it can miss a thin layer.
    """
    constant, varying = expression.as_coeff_Add()
    factor, abs_call = varying.as_coeff_Mul()
    if isinstance(abs_call, Call) and abs_call.name == "abs" and factor * constant < 0:
        return [constant + sign * factor * abs_call.operands[0] for sign in (1, -1)]
    return [expression]


def _find_line_patches(pde: Pde, level_sets: tuple[Formula, ...]) -> list[_Patch]:
    """Return the patches of all zero sets in 1-D or 2-D."""
    patches = []
    for level_set in level_sets:
        compute_states = partial(_compute_states, pde, level_sets, level_set)
        for zero_line in trace_zero_set(level_set, pde.domain):
            line = _insert_barrier_vertices(zero_line, level_set, pde.domain)
            segments = split_by_state(line, level_set, compute_states)
            patches += [_Patch(segment, level_set, *state) for segment, state in segments]
    return patches


def _insert_barrier_vertices(line: Array, level_set: Formula, domain: Domain) -> Array:
    """Insert a vertex into `line` inside each thin barrier between two of its vertices, so that it is split there."""
    if len(line) < 2 or not find_tips(domain):
        return line
    is_inside = domain.level_set(line) > 0
    before = np.flatnonzero(is_inside[:-1] & is_inside[1:])
    chords = shapely.linestrings(np.stack([line[before], line[before + 1]], axis=1))
    intersections = shapely.intersection(chords, domain.region.boundary)
    crosses = ~shapely.is_empty(intersections)
    midpoints = shapely.get_coordinates(shapely.centroid(intersections[crosses]))
    return np.insert(line, before[crosses] + 1, project_to_zero_set(level_set, midpoints), axis=0)


def _find_surface_patches(pde: Pde, level_sets: tuple[Formula, ...]) -> list[_Patch]:
    """Return the patches of all zero sets in 3-D.

    A patch may be so narrow that the global search misses it, as the edge of a foil is. So each zero set is searched
    again, starting from points next to the other zero sets.
    """
    domain = pde.domain
    zero_sets = [sample_zero_set(level_set, domain) for level_set in level_sets]
    for _ in range(2):  # the second round finds the end of a wire, which is narrow both ways
        pairs = zip(level_sets, zero_sets, strict=True)
        seeds = [_make_offset_seeds(level_set, points, domain) for level_set, points in pairs]
        for k, level_set in enumerate(level_sets):
            others = np.vstack([np.empty((0, 3)), *seeds[:k], *seeds[k + 1 :]])
            zero_sets[k] = np.vstack([zero_sets[k], find_nearest_zeros(level_set, others, domain)])

    patches = []
    for level_set, points in zip(level_sets, zero_sets, strict=True):
        states = _compute_states(pde, level_sets, level_set, points)
        inside = states[:, 0] >= 0
        for state in np.unique(states[inside], axis=0):
            has_state = (states == state).all(axis=1)
            patches.append(_Patch(points[has_state], level_set, *state.tolist()))
    return patches


def _make_offset_seeds(level_set: Formula, points: Array, domain: Domain) -> Array:
    """Return a random subset of `points` on a zero set, offset along the normal to both sides."""
    subset = points[np.random.default_rng(0).permutation(len(points))[:_NEIGHBOR_SEED_COUNT]]
    step = domain.probe_offset * compute_normals(level_set, subset)
    return np.vstack([subset - step, subset + step])


def _merge_patches(patches: tuple[Interface, ...], domain: Domain) -> tuple[SurfaceInterface, ...]:
    """Merge the `patches` that have the same level-set function and the same two regions into one surface."""
    points: dict[tuple[Formula, tuple[int, int]], list[Array]] = {}
    for patch in patches:
        points.setdefault((patch.level_set, patch.regions), []).append(patch.line)
    return tuple(
        SurfaceInterface(np.empty((0, 3)), level_set, regions, split_components(np.vstack(parts), domain))
        for (level_set, regions), parts in points.items()
    )


def _get_offset(domain: Domain) -> float:
    return 10 * domain.tolerance


def _compute_codes(level_sets: tuple[Formula, ...], points: Array) -> Indices:
    """Return the code (N,) of each of the `points` (N, d): bit k is 1 if `level_sets[k]` is positive there."""
    bits = [(level_set(points) > 0).astype(np.intp) << k for k, level_set in enumerate(level_sets)]
    return np.sum(bits, axis=0)


def _compute_states(pde: Pde, level_sets: tuple[Formula, ...], level_set: Formula, points: Array) -> Indices:
    """Return the state (N, 3) of each of the `points` on the zero set of `level_set`.

    A row holds the code below, the code above, and 1 or 0 for whether anything jumps between them. It is all −1 for a
    point that is not strictly inside the domain, or at which the zero set has no normal.
    """
    states = np.full((len(points), 3), -1)
    step = _get_offset(pde.domain) * compute_normals(level_set, points)
    inside = (pde.domain.level_set(points) > 2 * pde.domain.tolerance) & step.any(axis=1)
    if inside.any():
        below, above = (points - step)[inside], (points + step)[inside]
        codes = [_compute_codes(level_sets, side) for side in (below, above)]
        states[inside] = np.column_stack([*codes, _has_jump_between(pde, below, above)])
    return states


def _has_jump_between(pde: Pde, below: Array, above: Array) -> Mask:
    """Whether a coefficient or the source jumps between each point `below` and its close neighbor `above`: (N,)."""
    has_jump = np.zeros(len(below), bool)
    for field in (*pde.operator.coefficients.values(), pde.source):
        if field.jump_level_sets:
            below_values, above_values = field(below), field(above)
            floor = 1e-3 * field.scale  # so that a zero crossing is no jump
            magnitude = np.abs(below_values) + np.abs(above_values) + floor
            has_jump |= np.abs(below_values - above_values) > _MIN_CONTRAST * magnitude
    return has_jump


def split_by_state(
    line: Array, level_set: Formula, compute_states: Callable[[Array], Indices]
) -> list[tuple[Array, list[int]]]:
    """Split `line`, on a zero set, wherever its state changes. Return each segment in the domain with its state.

    Bisection locates each change between two vertices, so that a segment extends exactly to the boundary or to the
    other interface at which it ends.
    """
    probes = line.copy()
    if len(line) > 1:  # an end may be a kink, which has no normal
        probes[[0, -1]] = project_to_zero_set(level_set, line[[0, -1]] + 1e-3 * (line[[1, -2]] - line[[0, -1]]))
    states = compute_states(probes)
    changes = np.flatnonzero((states[:-1] != states[1:]).any(axis=1))

    # Each change is approached from both sides: first from the vertices before the changes, then from those after.
    near_indices, far_indices = np.r_[changes, changes + 1], np.r_[changes + 1, changes]

    def is_unchanged(points: Array) -> Mask:
        return np.asarray((compute_states(points) == states[near_indices]).all(axis=1))

    project = partial(project_to_zero_set, level_set)
    near, _ = bisect_predicate(is_unchanged, probes[near_indices], probes[far_indices], _BISECTION_COUNT, project)

    no_point = line[:0]  # the line's own two ends need no further vertex
    start_points = [no_point, *near[len(changes) :, None]]
    end_points = [*near[: len(changes), None], no_point]
    vertices = np.split(line, changes + 1)
    segment_states = states[np.r_[0, changes + 1]]
    return [
        (np.vstack([start, between, end]), state.tolist())
        for start, between, end, state in zip(start_points, vertices, end_points, segment_states, strict=True)
        if state[0] >= 0
    ]
