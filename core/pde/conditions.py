"""Boundary conditions: parse them, assign one to each boundary point, and evaluate their rows."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from sympy import Expr

from core._util.arrays import Array, Indices, Mask
from core._util.messages import Finding, InputError
from core.geometry import Boundary, Domain, format_point
from core.language.expressions.formula import Formula
from core.language.expressions.names import to_greek_letter
from core.language.expressions.scope import Scope
from core.language.parser.hints import CONTACT_HINT, PERIODIC_HINT
from core.language.parser.source import Source
from core.language.readers.definitions import read_definition
from core.language.readers.polar import normalize_polar_form
from core.language.readers.reader import TreeReader
from core.language.readers.regions import (
    BoundaryRegion,
    Inequality,
    Region,
    RegionReader,
    make_intersection,
    make_union,
)
from core.pde.fields import Field, get_boundary_sample
from core.pde.functionals import Functionals
from core.pde.operators import Operator
from core.pde.phrases import has_jump_brackets, translate_phrase
from core.pde.point_values import find_isolated_points
from core.pde.problem import BoundaryPart, Problem
from core.pde.sides import find_named_sides

_SNAP_TOLERANCE = 1e-3  # relative to the shortest side: the error of rounding to three or four digits
TOLERANCE = 1e-9
"""Tolerance of an equality in a `where`, relative to the domain's size."""


@dataclass(frozen=True, eq=False)
class Condition:
    """A parsed boundary condition: `operator` u = `data` on the `region` of the boundary.

    `operator` and `data` take points with their normals, (N, 2d). A condition whose region is None holds everywhere.
    """

    name: str
    part: BoundaryPart
    operator: Operator
    data: Field
    region: Region | None
    latex: str
    where_latex: str
    names_used: frozenset[str]
    comparisons: tuple[Inequality, ...]
    """The comparisons, such as x < 0, that make up the region."""
    points: Array
    """The isolated points (K, d) at which it holds. K is 0 for a condition on a part of the boundary."""
    alternatives: tuple[BoundaryRegion, ...] = ()
    """The operands of an `or` in the region."""
    is_on_axis: bool = False
    """Whether it is the implicit symmetry condition on an axis of rotation."""
    is_default: bool = False
    """Whether it is the fallback for points that no user condition matches."""

    @property
    def is_dirichlet(self) -> bool:
        return self.operator.form.order == 0

    def evaluate(self, points: Array) -> tuple[Functionals, Array]:
        """Return the functionals and data at `points` with their normals (N, 2d).

        A Dirichlet row is divided by its coefficient, so that it reads u = data.
        """
        rows = self.operator(points)
        divisor = np.where(rows.has_first_derivative, 1.0, rows.zeroth)
        with np.errstate(all="ignore"):
            data = self.data(points) / divisor
        if len(degenerate_points := rows.points[~np.isfinite(data)]):
            location = format_point(degenerate_points[0], self.data.domain)
            raise InputError(f"In {self.name}: every coefficient vanishes at {location}, so it says nothing there.")
        return Functionals(rows.points, rows.second, rows.first, rows.zeroth / divisor), data


class Conditions:
    """All the boundary conditions of a problem. At each point, the first one that matches applies.

    `declared` holds them in order: the `axis` condition, if any; the user's; and the default, unless another holds
    everywhere. Those that hold only at isolated points are the `point_conditions`, and those on subsets of positive
    measure are the `parts`. A condition that does both is split between the two.

    The problem `is_pure_neumann` if neither the equation nor a part that applies somewhere has a term in u.
    """

    def __init__(
        self, problem: Problem, scope: Scope, exact: Formula | None, axis: BoundaryPart | None, equation: Operator
    ) -> None:
        self._coordinates = problem.coordinate_system
        domain, sides = problem.domain, find_named_sides(self._coordinates)
        sides = {name: side for name, side in sides.items() if name not in scope.names}
        sample = _sample_side_interiors(domain)
        tolerance, snap_distance = TOLERANCE * domain.longest_side, _SNAP_TOLERANCE * domain.side_lengths.min()
        self._region_reader = RegionReader(sample.points, sample.normals, tolerance, snap_distance, sides)
        self._where_scope, self._domain, self._exact = replace(scope, sides=frozenset(sides)), domain, exact
        self.g, self.names_in_g = read_definition("g", problem.g, scope.with_normal())
        self._scope = scope.with_normal().with_names(g=self.g and self.g.expression).with_unknown(scope.unknown)
        self.parts: list[Condition] = []
        if axis:
            self.parts.append(replace(self._parse_condition("the condition on the axis", axis), is_on_axis=True))
        for k, part in enumerate(problem.boundary, 1):
            name = "the boundary condition" if len(problem.boundary) == 1 else f"boundary condition {k}"
            if not self._is_periodic(name, part):
                self.parts.append(self._parse_condition(name, part))
        if all(part.region for part in self.parts):
            data = "g" if exact is not None or problem.g is not None else "0"
            default = self._parse_condition("the default boundary condition", BoundaryPart(f"{scope.unknown} = {data}"))
            self.parts.append(replace(default, is_default=True))
        self.declared = tuple(self.parts)
        split_parts = [piece for part in self.declared for piece in self._split_off_points(part)]
        self.point_conditions = [part for part in split_parts if len(part.points)]
        self.parts = [part for part in split_parts if not len(part.points)]
        if domain.dimension == 1 and not equation.has_zeroth_order_term and not self.point_conditions:
            self._extract_endpoint_anchor()
        self.is_pure_neumann = not equation.has_zeroth_order_term and self._has_only_derivatives(self.parts)
        if self.is_pure_neumann:  # the default could still match an isolated point, as between x < 0 and x > 0
            self.parts = [part for part in self.parts if not part.is_default]

    @property
    def findings(self) -> Iterator[Finding]:
        """Findings on equalities, such as x = 0.333, that snap to a side or match none, and on verbal conditions."""
        radius = self._scope.polar_radius  # r = 0 is a side of a sector in user coordinates
        unmatched = [comparison for part in self.parts for comparison in part.comparisons if comparison.is_unmatched]
        for text in (comparison.text for comparison in unmatched if comparison.level_set.expression != radius):
            message = f"No stretch of the boundary satisfies {text}. Correct it, or name the side, as in left or top."
            yield Finding("unused-condition", "A boundary condition applies nowhere", message)
        if snapped := [f"{text} (by {distance:.2g})" for text, distance in self._region_reader.snapped]:
            message = f"Taken to mean the side that it just misses: {', '.join(snapped)}."
            yield Finding("near-miss", "A side was matched", message, warning=False)
        interpretations = [(" and ".join(names), " or ".join(names)) for names in self._region_reader.side_lists]
        for phrase in (part.part.condition for part in self.declared):
            if equation := translate_phrase(phrase, self._scope.unknown):
                interpretations.append((phrase, equation))
        if clauses := [f"“{phrase}” is read as {meaning}" for phrase, meaning in dict.fromkeys(interpretations)]:
            yield Finding("wording", "Words were read as formulas", f"{'; '.join(clauses)}.", warning=False)

    def __call__(self, boundary: Boundary, part_indices: Indices | None = None) -> tuple[Functionals, Array]:
        """Return the functional and data at each entry of `boundary`. `part_indices` may be precomputed."""
        count, d = boundary.points.shape
        first, zeroth, data = np.zeros((count, d)), np.zeros(count), np.zeros(count)
        part_indices = self.find_part_indices(boundary.probes) if part_indices is None else part_indices
        points = self.stack_points_and_normals(boundary)
        for k in np.unique(part_indices):
            rows, data[part_indices == k] = self.parts[k].evaluate(points[part_indices == k])
            first[part_indices == k], zeroth[part_indices == k] = rows.first, rows.zeroth
        return Functionals.from_coefficients(boundary.points, first=first, zeroth=zeroth), data

    def stack_points_and_normals(self, boundary: Boundary) -> Array:
        """Return the points of `boundary` with their normals (N, 2d), as the parts take them.

        The angle is undefined at the center of a sector, so each face uses its probe there.
        """
        is_center = self._coordinates.is_center(boundary.points)
        points = np.where(is_center[:, None], boundary.probes, boundary.points)
        return np.hstack([points, boundary.normals])

    def find_part_indices(self, probes: Array) -> Indices:
        """Return the index of the first part that matches each of the boundary `probes` (N, d).

        An unmatched probe, as between x < 0 and x > 0, takes the part of a neighboring point.
        """
        matches = _match_parts(self.parts, probes)
        if (is_unmatched := ~matches.any(axis=0)).any():
            matches[:, is_unmatched] = _match_parts(self.parts, _perturb_probes(self._domain, probes[is_unmatched]))
        return np.argmax(matches, axis=0)

    def _has_only_derivatives(self, parts: list[Condition]) -> bool:
        """Whether none of the `parts` that apply on a subset of positive measure has a term in u."""
        if all(part.operator.has_zeroth_order_term for part in parts):
            return False
        probes = np.vstack([self._region_reader.sample, get_boundary_sample(self._domain).probes])
        active_indices = np.unique(_match_parts(parts, _perturb_probes(self._domain, probes)).argmax(axis=0))
        return not any(parts[k].operator.has_zeroth_order_term for k in active_indices)

    def _extract_endpoint_anchor(self) -> None:
        """In 1-D, move a value such as u(0) = 1 to `point_conditions` if both endpoints also have a flux condition.

        The value then only fixes the constant of a pure Neumann problem. A later condition without a region does not
        count as that endpoint's flux condition: the value then remains its boundary condition.
        """
        endpoints = self._region_reader.sample
        candidates = [part for part in self.parts if part.is_dirichlet and part.region and part.region(endpoints).any()]
        if len(candidates) != 1:
            return
        endpoint, index = endpoints[_match_parts(candidates, endpoints)[0]], self.parts.index(candidates[0])
        earlier, later = self.parts[:index], self.parts[index + 1 :]
        competitors, others = earlier + [part for part in later if part.region], earlier + later
        if len(endpoint) == 1 and _match_parts(competitors, endpoint).any() and self._has_only_derivatives(others):
            self.parts, self.point_conditions = others, [replace(candidates[0], points=endpoint)]

    def _is_periodic(self, name: str, part: BoundaryPart) -> bool:
        """Whether `part` only states that the solution on a full disk is periodic in the angle, which is implied."""
        if not self._scope.is_full_circle:
            return False
        if re.search(r"\bperiodic", part.condition, re.IGNORECASE):
            return True
        return not self._make_reader(name, part).read_equation("u_n + u = 1").terms

    def _make_reader(self, name: str, part: BoundaryPart) -> TreeReader:
        text = translate_phrase(part.condition, self._scope.unknown) or part.condition
        return TreeReader(Source(name, text), self._scope)

    def _parse_condition(self, name: str, part: BoundaryPart) -> Condition:
        scope = self._scope
        if re.search(r"\bperiodic", part.condition, re.IGNORECASE):
            raise InputError(f"In {name}: {PERIODIC_HINT}")
        reader = self._make_reader(name, part)
        form = reader.read_equation("u_n + u = 1")
        if form.order > 1:
            raise reader.make_error("a boundary condition can have first derivatives at most.", reader.tree)
        if scope.polar_radius is not None:
            form = normalize_polar_form(form, scope)
        operator = Operator(form, (*scope.variables, *scope.normals), self._domain, name)
        if operator.has_derived_data and self._exact is None:
            message = "g is not given. Write a formula here, or give g or an exact solution."
            raise reader.make_error(message, reader.used_names["g"])
        regions, where_latex = self._parse_argument_regions(reader), ""
        names_used = {*reader.used_names, *reader.fixed_coordinates}
        if part.where is not None:
            where = TreeReader(Source(f"the where of {name}", part.where), self._where_scope)
            regions, where_latex = [*regions, self._region_reader.read_region(where, where.tree)], where.latex
            names_used.update(where.used_names)
        data = operator.make_right_side(self._exact, f"the data of {name}")
        no_points = np.empty((0, self._domain.dimension))
        condition = Condition(
            name, part, operator, data, None, reader.latex, where_latex, frozenset(names_used), (), no_points
        )
        if not regions:
            return condition
        region = make_intersection(regions)
        if has_jump_brackets(part.condition, scope.unknown) and not self._has_positive_measure(region):
            raise InputError(f"In {name}: {CONTACT_HINT.format(u=to_greek_letter(scope.unknown))}")
        return _restrict_condition(condition, region, self._find_isolated_points(region, reader.fixed_coordinates))

    def _split_off_points(self, part: Condition) -> list[Condition]:
        """Split the isolated points off the alternatives of `part`, as in `left or (right and top)`.

        Such a point does not affect the exact solution, but a collocation point on it would corrupt the computed one.
        """
        if len(part.points):
            return [part]
        alternatives = [(region, self._find_isolated_points(region, {})) for region in part.alternatives]
        extended_regions = [region for region, points in alternatives if not len(points)]
        if len(extended_regions) in (0, len(alternatives)):
            return [part]
        remainder = make_union(extended_regions)
        template = replace(part, name=f"a part of {part.name}")
        parts = [_restrict_condition(part, remainder, part.points)]
        for region, points in alternatives:
            if len(points) and len(uncovered := points[~remainder.contains(points)]):
                parts.append(_restrict_condition(template, region, uncovered))
        return parts

    def _has_positive_measure(self, region: BoundaryRegion) -> bool:
        """Whether `region` contains too many sample points to consist of isolated points."""
        max_hit_count = 0 if self._domain.dimension == 1 else 2  # a sample point may coincide with an isolated point
        return bool(region.contains(self._region_reader.sample).sum() > max_hit_count)

    def _find_isolated_points(self, region: BoundaryRegion, arguments: Mapping[str, Expr]) -> Array:
        """Return the points (K, d) of `region` if it consists of isolated points. Otherwise K is 0.

        `arguments` are the fixed coordinates in a call such as u(0, 0). In 1-D the two endpoints count as sides.
        """
        domain = self._domain
        if self._has_positive_measure(region):
            return np.empty((0, domain.dimension))
        if len(arguments) < domain.dimension:
            return find_isolated_points(region.contains, region.comparisons, self._coordinates)
        user_points = np.array([[float(value) for value in arguments.values()]])
        point = self._coordinates.to_axes(user_points)
        if domain.contains(point)[0]:
            return point
        return domain.project(point)[-domain.compute_signed_distance(point) < self._region_reader.snap_distance]

    def _parse_argument_regions(self, reader: TreeReader) -> list[BoundaryRegion]:
        """Return the regions that a condition's arguments define, such as y = 0 for u(x, 0) = 1."""
        regions = []
        for name, value in reader.fixed_coordinates.items():
            text, difference = f"{to_greek_letter(name)} = {float(value):g}", self._scope.values[name] - value
            regions.append(self._region_reader.add_comparison(difference, "=", text, self._scope.variables))
        return regions


def _restrict_condition(part: Condition, region: BoundaryRegion, points: Array) -> Condition:
    return replace(
        part, region=region.contains, comparisons=region.comparisons, alternatives=region.alternatives, points=points
    )


def _match_parts(parts: list[Condition], probes: Array) -> Mask:
    """Return the mask (len(parts), N) of which `parts` hold at which `probes` (N, d)."""
    all_true = np.ones(len(probes), bool)
    return np.array([part.region(probes) if part.region else all_true for part in parts])


def _perturb_probes(domain: Domain, probes: Array) -> Array:
    """Shift `probes` (N, d) slightly along the boundary, off any point at which two parts meet."""
    return domain.project(probes + domain.probe_offset / 2 * np.sqrt([0.2, 0.3, 0.5][: domain.dimension]))


@lru_cache(maxsize=16)
def _sample_side_interiors(domain: Domain) -> Boundary:
    """Return boundary points that avoid the corners, at least two per side."""
    spacing = domain.longest_side / (12 if domain.dimension == 3 else 100)
    return domain.find_faces(domain.make_boundary_rule(spacing, 2)[0])
