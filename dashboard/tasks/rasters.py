"""Worker tasks that sample fields at screen resolution, and profiles for the Solution tab."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
lazy from scipy.ndimage import binary_erosion

from core._util import Array, join_polylines
from core.diagnostics import get_reference_function, get_reference_values
from core.discretization import WeightedSystem
from core.geometry import Domain, ProbeGrid, make_tensor_grid
from core.language import to_greek_letter
from core.pde import Problem
from core.record import SolutionRecord
from core.solution import Solution
from dashboard.figures.maps import ARROWS_PER_SIDE, DETAILED_FIELDS
from dashboard.figures.raster import MIN_WINDOW_SPAN, Raster, Slice
from dashboard.figures.solution import LineSegment, Profile
lazy from core.pde import compile_problem, get_conservation_law

type Function = Callable[[Array], Array]
_PIXELS = {1: 801, 2: 171}  # Pixels on each axis, by dimension. In 2-D each covers two or three of the screen's.
_MIN_PROFILE_POINTS, _MAX_PROFILE_POINTS = 401, 4000
_MAX_JUMP = 0.02  # The change between adjacent points of a curve, as a fraction of its range: a few pixels.
_JUMP_RTOL = 1e-9  # A jump below this fraction of a curve's magnitude is rounding error, and is not refined.
_POINTS_PER_CELL = 4


def sample_raster(
    problem: Problem,
    view_slice: Slice,
    functions: Mapping[str, Function],
    flux: Array | None = None,
    axes: tuple[Array, ...] = (),
) -> Raster:
    """Evaluate `functions`, which take points (N, d) of the domain, at the pixels of `view_slice`.

    If `axes` is empty, the pixels are uniform in the slice's window.
    """
    domain, ranges = problem.domain, view_slice.get_bounds(problem.domain).T
    axes = axes or tuple(np.linspace(low, high, _PIXELS[len(ranges)]) for low, high in ranges)
    points = view_slice.to_domain_points(domain, make_tensor_grid(axes))
    inside = domain.contains(points)
    grid = ProbeGrid(axes, inside.reshape([len(axis) for axis in axes]), points[inside])
    fields = {
        name: grid.to_image(function(grid.points) if inside.any() else np.empty(0))
        for name, function in functions.items()
    }
    unknown = to_greek_letter(compile_problem(problem).unknown)
    return Raster(problem, view_slice, axes, fields, join_polylines(domain.make_outline()), flux, unknown)


def sample_flux(form: WeightedSystem, unknowns: Array, view_slice: Slice) -> Array | None:
    """Return the flux density of the problem's conservation law on a coarse grid, for a map's arrows.

    Each row holds a point and the vector there. The result is None in 1-D, or if no grid point is in the domain.
    """
    domain = form.collocation.domain
    if domain.dimension == 1:
        return None
    plane_axes = view_slice.get_plane_axes(domain)
    (low, high), sides = view_slice.get_bounds(domain), domain.side_lengths[plane_axes]
    counts = np.maximum(np.round(ARROWS_PER_SIDE * sides / sides.max()), 2)
    plane_points = low + (high - low) * make_tensor_grid([(np.arange(count) + 0.5) / count for count in counts])
    plane_points = plane_points[domain.contains(view_slice.to_domain_points(domain, plane_points))]
    if not len(plane_points):
        return None
    points = view_slice.to_domain_points(domain, plane_points)
    gradient = form.space.evaluate_jet(points, unknowns[: len(form.space)]).gradient
    vectors = get_conservation_law(form.collocation.pde).compute_flux_density(points, gradient)
    rows = np.column_stack([plane_points, vectors[:, plane_axes]])
    return rows[np.isfinite(rows).all(axis=1)]


def sample_field(record: SolutionRecord, view_slice: Slice, field: str) -> Raster:
    """Return a raster of the source and of `field`. The solution replaces "error" if there is no reference."""
    problem = record.experiment.problem
    is_available = field in DETAILED_FIELDS or (field == "error" and get_reference_values(problem) is not None)
    return sample_solution(record.to_solution(), view_slice, ("source", field if is_available else "solution"))


def sample_solution(solution: Solution, view_slice: Slice, fields: Sequence[str]) -> Raster:
    """Return a raster of `fields`. In 1-D, its points are refined to resolve the solution."""
    problem = solution.experiment.problem
    functions = {field: get_field_function(solution, field) for field in fields}
    flux = sample_flux(solution.weighted_system, solution.unknowns, view_slice) if "solution" in fields else None
    if problem.domain.dimension > 1:
        raster = sample_raster(problem, view_slice, functions, flux)
        if "solution" in fields:
            return replace(raster, boundary_range=_compute_boundary_range(solution, raster))
        return raster
    start, end = view_slice.get_bounds(problem.domain)
    fractions = _refine_fractions(solution, start, end, [solution.solved])
    return sample_raster(problem, view_slice, functions, axes=(start * (1 - fractions) + end * fractions,))


def sample_profile(record: SolutionRecord, view_slice: Slice, line: LineSegment) -> Profile:
    solution, problem = record.to_solution(), record.experiment.problem
    reference = get_reference_function(problem)
    endpoints = _compute_endpoints(problem.domain, view_slice, line)
    start, end = view_slice.to_domain_points(problem.domain, endpoints)

    functions: list[Function] = [solution.solved, reference] if reference else [solution.solved]
    fractions = _refine_fractions(solution, start, end, functions)
    points = _interpolate_points(start, end, fractions)
    values = _evaluate_in_domain(solution.solved, problem.domain, points)
    reference_values = _evaluate_in_domain(reference, problem.domain, points) if reference else None
    return Profile(endpoints, fractions, values, reference_values, is_exact=problem.exact is not None)


def get_field_function(solution: Solution, name: str) -> Function:
    """Return the field `name` as a function of points. The solution replaces "error" if there is no reference."""
    if name == "amplification":
        return solution.diagnostics.evaluate_amplification
    if name == "source":
        return solution.collocation.pde.source
    if name == "residual":
        return lambda points: np.abs(solution.solved.residual(points))
    reference = solution.comparison if name == "error" else None
    if reference and (reference_function := get_reference_function(solution.experiment.problem)):
        return lambda points: np.abs(solution.solved(points) - reference_function(points)) / reference.span
    return solution.solved


def _compute_boundary_range(solution: Solution, raster: Raster) -> tuple[float, ...]:
    """Return the minimum and maximum of `solution` on the boundary within `raster`, or () if none is visible.

    In 2-D they are taken at the boundary points. Few of those lie on a slice of a 3-D domain, so there the outermost
    pixels inside the domain are projected onto the boundary.
    """
    domain, view_slice = solution.collocation.domain, raster.slice
    if domain.dimension == 2:
        points, (low, high) = solution.collocation.boundary.points, view_slice.get_bounds(domain)
        points = points[((low <= points) & (points <= high)).all(axis=1)]
    else:
        is_inside = np.isfinite(raster.fields["solution"])
        is_outermost = is_inside & ~binary_erosion(is_inside, border_value=1)
        points = view_slice.to_domain_points(domain, make_tensor_grid(raster.axes)[is_outermost.ravel()])
        points = domain.project(points) if len(points) else points
    if not len(points):
        return ()
    values = solution.solved(points)
    return float(values.min()), float(values.max())


def _refine_fractions(solution: Solution, start: Array, end: Array, functions: Sequence[Function]) -> Array:
    """Return increasing fractions of the segment from `start` to `end` that resolve `functions`.

    They start uniform. An interval is bisected while a function jumps across it, or while it is long compared with the
    adaptive cell that contains it. Neighbouring cells differ little in size, so the second rule finds a narrow feature
    even if no initial point lies in it.
    """
    domain = solution.collocation.domain

    def evaluate_functions(fractions: Array) -> Array:
        points = _interpolate_points(start, end, fractions)
        return np.column_stack([_evaluate_in_domain(function, domain, points) for function in functions])

    fractions = np.linspace(0, 1, _MIN_PROFILE_POINTS)
    values = evaluate_functions(fractions)
    while len(fractions) < _MAX_PROFILE_POINTS:
        lengths, midpoints = np.diff(fractions), (fractions[:-1] + fractions[1:]) / 2
        spans = np.fmax.reduce(values) - np.fmin.reduce(values)
        rounding = _JUMP_RTOL * np.fmax.reduce(np.abs(values))
        is_coarse = (np.abs(np.diff(values, axis=0)) > _MAX_JUMP * spans + rounding).any(axis=1)
        if solution.step:
            cells = solution.step.cells
            sides = cells.sides[cells.locate_points(_interpolate_points(start, end, midpoints))]
            is_coarse |= lengths * (np.abs(end - start) / sides).max(axis=1) > 1 / _POINTS_PER_CELL
        added = midpoints[is_coarse & (lengths > MIN_WINDOW_SPAN)]
        if not len(added):
            break
        order = np.argsort(np.r_[fractions, added])
        fractions, values = np.r_[fractions, added][order], np.vstack([values, evaluate_functions(added)])[order]
    return fractions


def _interpolate_points(start: Array, end: Array, fractions: Array) -> Array:
    return start * (1 - fractions[:, None]) + end * fractions[:, None]


def _evaluate_in_domain(function: Function, domain: Domain, points: Array) -> Array:
    """Return `function` at `points`, with NaN at those outside `domain`."""
    values = np.full(len(points), np.nan)
    if (inside := domain.contains(points)).any():
        values[inside] = function(points[inside])
    return values


def _compute_endpoints(domain: Domain, view_slice: Slice, line: LineSegment) -> Array:
    """Return the end points of `line` in the slice's coordinates, one per row. In 1-D, they are the view's bounds."""
    low, high = box = view_slice.get_bounds(domain)
    return box if domain.dimension == 1 else low + (high - low) * np.reshape(line, (2, 2))
