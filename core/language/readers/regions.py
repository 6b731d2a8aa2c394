"""Boundary regions defined by comparisons or by name, such as `0 < x < 1 and y = 0`, or `left or top`."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations, pairwise, product
from typing import NamedTuple

import numpy as np
from sympy import Expr

from core._util.arrays import Array, Mask
from core.language.expressions.formula import Formula
from core.language.parser.syntax import Node, get_kind, get_span
from core.language.readers.reader import TreeReader

type Region = Callable[[Array], Mask]

_ACCEPTED_SIGNS = {"<": [-1], "<=": [-1, 0], "=": [0], ">=": [0, 1], ">": [1], "!=": [-1, 1]}
_OPPOSITE_SIDES = ({"left", "right"}, {"bottom", "top"}, {"front", "back"})
_MAX_ALTERNATIVE_COUNT = 16  # each may cost a search for single points


class Inequality(NamedTuple):
    """The comparison `level_set sign 0`. An equality `is_unmatched` if it holds on no boundary segment."""

    text: str
    level_set: Formula
    sign: str
    is_unmatched: bool


class BoundaryRegion(NamedTuple):
    """A membership test and the `comparisons` in it. A region with an `or` is the union of its `alternatives`."""

    contains: Region
    comparisons: tuple[Inequality, ...] = ()
    alternatives: tuple[BoundaryRegion, ...] = ()


@dataclass
class RegionReader:
    """Reader of regions of one boundary. `sample` (N, d) has boundary points away from corners, with their `normals`.

    Equalities hold within the distance `tolerance`. One that misses an entire side by less than `snap_distance`, as
    x = 2π misses x = 6.2832, is snapped onto it.
    """

    sample: Array
    normals: Array
    tolerance: float
    snap_distance: float
    sides: Mapping[str, Region]
    snapped: list[tuple[str, float]] = field(default_factory=list)
    """The text of each snapped comparison, and the distance."""
    comparisons: list[Inequality] = field(default_factory=list)
    """All the comparisons that have been read so far."""
    side_lists: list[tuple[str, ...]] = field(default_factory=list)
    """The names in each list of disjoint sides, such as `top and bottom`, which is read as their union."""

    def read(self, reader: TreeReader, node: Node) -> Region:
        return self.read_region(reader, node).contains

    def read_region(self, reader: TreeReader, node: Node) -> BoundaryRegion:
        match get_kind(node):
            case "name" if node in self.sides:
                return BoundaryRegion(self.sides[node])
            case "comparison":
                sides = [reader.read_formula(side).expression for side in node.children[::2]]
                pairs = zip(pairwise(sides), node.children[1::2], strict=True)
                text, variables = reader.source.text[slice(*get_span(node))], reader.scope.variables
                regions = [self.add_comparison(a - b, str(sign), text, variables) for (a, b), sign in pairs]
                return make_intersection(regions)
            case "either":
                return make_union([self.read_region(reader, child) for child in node.children])
            case "both" | "group":
                names = [child for child in node.children if get_kind(child) == "name"]
                named = [self.read_region(reader, name) for name in names]
                others = [self.read_region(reader, child) for child in node.children if get_kind(child) != "name"]
                if any(_are_disjoint(*pair) for pair in combinations(map(str, names), 2)):
                    self.side_lists.append(tuple(map(str, names)))
                    named = [make_union(named)]
                return make_intersection(named + others)
            case "opposite":
                inner = self.read_region(reader, node.children[0])
                return BoundaryRegion(lambda points: ~inner.contains(points), inner.comparisons)
        choices = f", or a side: {', '.join(self.sides)}" if self.sides else ""
        raise reader.make_error(f"a comparison is needed, such as y = 0 or 0 < x < 1{choices}.", node)

    def add_comparison(self, difference: Expr, sign: str, text: str, variables: tuple[str, ...]) -> BoundaryRegion:
        """Append `difference sign 0` to `comparisons`, and return the region where it holds."""
        level_set, is_unmatched = Formula(difference, variables), False
        if "=" in sign and not self._matches_side(level_set):
            values = level_set(self.sample)
            with np.errstate(all="ignore"):
                distances = np.abs(values) / _compute_gradient_norm(level_set, self.sample)
            near = (distances < self.snap_distance) & self._is_tangent(level_set)
            near &= ~evaluate_comparison(level_set, "=" if sign == "!=" else sign, self.tolerance, self.sample)
            if near.sum() >= self.sample.shape[1] and np.ptp(values[near]) <= 1e-4 * np.abs(values[near]).min():
                level_set = Formula(difference - float(values[near][0]), variables)
                self.snapped.append((text, float(distances[near][0])))
            else:
                is_unmatched = sign == "="
        self.comparisons.append(Inequality(text, level_set, sign, is_unmatched))
        return BoundaryRegion(partial(evaluate_comparison, level_set, sign, self.tolerance), (self.comparisons[-1],))

    def _matches_side(self, level_set: Formula) -> bool:
        is_zero = evaluate_comparison(level_set, "=", self.tolerance, self.sample)
        return bool((is_zero & self._is_tangent(level_set)).any())

    def _is_tangent(self, level_set: Formula) -> Mask:
        """Return the mask of the `sample` points at which the boundary is tangent to a contour of `level_set`."""
        gradient = level_set.evaluate_gradient(self.sample)
        with np.errstate(all="ignore"):
            return ~(np.abs((gradient * self.normals).sum(axis=1)) < (1 - 1e-9) * np.linalg.norm(gradient, axis=1))


def make_union(regions: Sequence[BoundaryRegion]) -> BoundaryRegion:
    alternatives = [alternative for region in regions for alternative in region.alternatives or [region]]
    return _combine_regions(regions, np.logical_or, alternatives)


def make_intersection(regions: Sequence[BoundaryRegion]) -> BoundaryRegion:
    """Intersect `regions`, distributing over their alternatives: a and (b or c) has two."""
    choices = [region.alternatives or [region] for region in regions]
    should_expand = 1 < math.prod(map(len, choices)) <= _MAX_ALTERNATIVE_COUNT
    alternatives = list(map(make_intersection, product(*choices))) if should_expand else []
    return _combine_regions(regions, np.logical_and, alternatives)


def _combine_regions(
    regions: Sequence[BoundaryRegion], operator: np.ufunc, alternatives: list[BoundaryRegion]
) -> BoundaryRegion:
    if len(regions) == 1:
        return regions[0]
    comparisons = tuple(dict.fromkeys(comparison for region in regions for comparison in region.comparisons))
    return BoundaryRegion(
        lambda points: operator.reduce([part.contains(points) for part in regions]), comparisons, tuple(alternatives)
    )


def _are_disjoint(first: str, second: str) -> bool:
    """Return whether two named sides are opposite each other, or lie on different components of the boundary."""
    if {first, second} in _OPPOSITE_SIDES:
        return True
    holes = [name for name in (first, second) if name.startswith(("hole", "inner"))]
    if len(holes) == 2:
        return first != second and first[-1].isdigit() and second[-1].isdigit()
    return len(holes) == 1 and "boundary" not in (first, second)


def evaluate_comparison(level_set: Formula, sign: str, tolerance: float, points: Array) -> Mask:
    """Return the mask of `points` where `level_set sign 0` holds. It is 0 within distance `tolerance` of its zeros."""
    values, magnitudes = level_set.evaluate_with_magnitudes(points)
    with np.errstate(all="ignore"):
        margin = tolerance * _compute_gradient_norm(level_set, points) + 1e-15 * magnitudes
        margin = np.nan_to_num(margin, nan=tolerance, posinf=tolerance)
        return np.isin(np.where(np.abs(values) <= margin, 0, np.sign(values)), _ACCEPTED_SIGNS[sign])


def _compute_gradient_norm(level_set: Formula, points: Array) -> Array:
    return np.abs(level_set.evaluate_gradient(points)).sum(axis=1)
