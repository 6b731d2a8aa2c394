"""Build the `Frame` of a computed solution: the data that the live plots display."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from core._util import Array, join_polylines, progress
from core.diagnostics import ErrorEstimate, format_diagnostics, make_verdict, needs_adaptive_refinement
from core.geometry import make_probe_grid
from core.language import to_greek_letter
from core.record import SolutionRecord
from core.solution import Solution
from dashboard.figures.frame import Frame, KernelCells, MeasuredLevel
from dashboard.figures.raster import Slice
from dashboard.tasks.rasters import get_field_function, sample_flux, sample_solution
lazy from core.pde import find_materials

_MAX_BASIS_CURVES = 41


def build_frame(solution: Solution, detail_fields: Sequence[str] = ()) -> Frame:
    """Return a frame with the data that need no reference, so without errors or a verdict.

    `detail_fields` names the `DETAILED_FIELDS` to include.
    """
    experiment, collocation, grid = solution.experiment, solution.collocation, solution.grid
    progress.report(0.9, "measuring")
    fields = {"source": collocation.pde.source(grid.points), "solution": solution.grid_values}
    fields |= {name: get_field_function(solution, name)(grid.points) for name in detail_fields}
    return Frame(
        record=SolutionRecord.from_solution(solution),
        unknown=to_greek_letter(collocation.pde.unknown),
        latex=collocation.pde.latex,
        exact_latex=collocation.pde.exact_latex,
        conditions_latex=collocation.pde.conditions_latex,
        centers=collocation.centers[collocation.domain.contains(collocation.centers)],
        outer_centers=_select_outer_centers(solution),
        kernels=_collect_kernels(solution),
        corners=np.reshape([corner.point for corner in collocation.enrichment.corners], (-1, experiment.dimension)),
        interior=collocation.interior.points,
        boundary=collocation.boundary.points,
        weights=collocation.weights,
        rows=solution.weighted_system.shape[0],
        outline=join_polylines(experiment.problem.domain.make_outline()),
        interfaces=_collect_interface_lines(solution),
        basis=_sample_basis(solution),
        axes=grid.axes,
        fields={name: grid.to_image(values) for name, values in fields.items()},
        flux=sample_flux(solution.weighted_system, solution.unknowns, Slice()) if experiment.dimension == 2 else None,
        fill_distance=solution.fill_distance,
        amplification=solution.amplification,
        seeding_rounds=_collect_seeding_rounds(solution),
    )


def with_errors(frame: Frame, solution: Solution) -> Frame:
    """Return `frame` with its errors. This computes the reference unless it is cached."""
    frame = replace(
        frame,
        is_measured=True,
        error_estimate=ErrorEstimate.from_fit(solution.diagnostics),
        needs_refinement=solution.step is None and needs_adaptive_refinement(solution.diagnostics),
    )
    if not (reference := solution.comparison):
        return frame

    if solution.step and solution.experiment.dimension == 1:
        # Adaptive cells may be finer than the grid, so the curves are resampled at points that follow the cells.
        curves = sample_solution(solution, Slice(), (*frame.fields, "error"))
        axes, fields = curves.axes, curves.fields
    else:
        errors = np.where(reference.defined, np.abs(solution.grid_values - reference.values) / reference.span, np.nan)
        axes, fields = frame.axes, frame.fields | {"error": solution.grid.to_image(errors)}
    level = MeasuredLevel.from_solution(solution)
    return replace(frame, axes=axes, fields=fields, level=level, reference_name=reference.name)


def with_verdict(frame: Frame, solution: Solution, with_numbers: bool) -> Frame:
    return replace(
        frame,
        findings=solution.findings,
        verdict=make_verdict(solution.findings, solution.accuracy),
        verdict_error=(solution.accuracy.error or 0.0) + solution.accuracy.uncertainty,
        diagnostic_rows=tuple(format_diagnostics(solution.diagnostics)) if with_numbers else (),
    )


def _select_outer_centers(solution: Solution) -> Array:
    """Return the centres outside the domain: the user's, and the outer layers of the enriched trial space."""
    centers = solution.centers
    return centers[~solution.collocation.domain.contains(centers)]


def _collect_kernels(solution: Solution) -> KernelCells | None:
    """Return the centres and widths of an adaptive step's kernels, or None under uniform refinement.

    Two materials may each have a kernel on the same cell. That cell is listed once.
    """
    if solution.step is None:
        return None
    sides = solution.widths * solution.step.cells.root_sides.max()
    centers, sides = np.hsplit(np.unique(np.hstack([solution.centers, sides]), axis=0), 2)
    return KernelCells(centers, sides, solution.collocation.domain.contains(centers))


def _collect_seeding_rounds(solution: Solution) -> tuple[KernelCells, ...]:
    """Return the cells of each round from the uniform grid to step 0, which is refined at the problem's features."""
    if solution.step is None or solution.step.number > 0:
        return ()
    rounds = []
    for cells in solution.step.cells.list_ancestors():
        is_inside = solution.collocation.domain.contains(cells.midpoints)
        rounds.append(KernelCells(cells.midpoints[is_inside], cells.sides[is_inside], is_inside[is_inside]))
    return tuple(rounds)


def _collect_interface_lines(solution: Solution) -> Array:
    """Return the interfaces as NaN-separated polylines. Interfaces in 3-D have no line, and are omitted."""
    materials = find_materials(solution.collocation.pde)
    lines = [interface.line for interface in materials.interfaces if len(interface.line)] if materials else []
    return join_polylines(lines, solution.experiment.dimension)


def _sample_basis(solution: Solution) -> Array | None:
    """Return a sample of the basis functions for a uniform solve in 1-D, and otherwise None.

    The first row holds the x of a coarse grid, and each further row holds one function's values there.
    """
    if solution.experiment.dimension != 1 or solution.step:
        return None
    x = make_probe_grid(solution.experiment.problem.domain, 200).axes[0]
    stride = math.ceil(len(solution.centers) / _MAX_BASIS_CURVES)
    if not solution.experiment.space_kind.uses_kernel_translates or solution.space.widths is not None:
        count = len(solution.space)
        units = (np.eye(1, count, index)[0] for index in range(0, count, stride))
        functions = (solution.space.evaluate(x[:, None], unit) for unit in units)
        return np.vstack([x, *(values / (np.abs(values).max() or 1) for values in functions)])
    centers = np.sort(solution.centers[:, 0])[::stride]
    return np.vstack([x, solution.kernel(x - centers[:, None])])
