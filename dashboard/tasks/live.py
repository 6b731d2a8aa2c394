"""Worker tasks for the live plots, and their cost estimates.

Only the `solve_*` functions and the tuning task solve. Other views start from the record in a frame.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import numpy as np

from core._util import InputError, Remedy, progress
from core.diagnostics import is_check_prepared, prepare_check, refine_adaptively
from core.discretization import MAX_COLUMN_COUNT, ROWS_PER_COLUMN
from core.experiment import Experiment, SystemSize, load, load_plugins
from core.record import SolutionRecord
from core.refinement import solve, solve_batch, solve_steps
from core.solution import Solution
from core.studies import Level, tune_settings
from dashboard.figures.frame import Frame, MeasuredLevel
from dashboard.figures.maps import DETAILED_FIELDS
from dashboard.tasks.frames import build_frame, with_errors, with_verdict
from dashboard.workers import Limits, Task
from dashboard.workers.parts import emit_part
lazy from core.pde import compile_problem

_FLOPS = 3e10
_RASTER_SECONDS = 3e-4  # per column of the matrix
_CHECK_SECONDS, _CHECK_BYTES = 3, 500_000_000
_SEARCH_SECONDS, _SEARCH_BYTES = 10, 1_500_000_000
_MAX_INLINE_ADVICE_ENTRIES = 1_000_000  # Up to this size, the trial solve of a remedy adds negligible latency.
_STEPS_SECONDS = 3  # A rough estimate, as the number of steps is not known in advance.


@dataclass(frozen=True)
class RejectedSolve:
    """The error `message` for settings that give no solution, and a `remedy` with settings that should."""

    message: str
    remedy: Remedy


def solve_frame(
    experiment: Experiment, detailed: bool, checked: bool = True, max_columns: int = MAX_COLUMN_COUNT
) -> Frame:
    """Solve `experiment`, and return the data for the live plots.

    `detailed` adds the `DETAILED_FIELDS` and the table of diagnostics, which together cost more than a small solve.
    Unless `checked` is set, the frame has no errors if they need an uncached reference, and no verdict if its remedy
    may need a slow trial solve. `max_columns` limits adaptive refinement.
    """
    solution = solve(experiment, max_columns=max_columns)
    if not checked and not is_check_prepared(experiment.problem):
        return build_frame(solution, _select_detail_fields(solution, detailed))
    needs_advice = solution.is_unstable or not solution.accuracy.is_possibly_sound
    if not checked and needs_advice and experiment.size.entries > _MAX_INLINE_ADVICE_ENTRIES:
        return with_errors(build_frame(solution, _select_detail_fields(solution, detailed)), solution)
    return _build_full_frame(solution, detailed)


def try_solve_frame(experiment: Experiment, detailed: bool, checked: bool) -> Frame | RejectedSolve:
    """Call `solve_frame`. If it raises InputError and the source is unbounded, return a `RejectedSolve`."""
    try:
        return solve_frame(experiment, detailed, checked)
    except InputError as error:
        if len(compile_problem(experiment.problem).source_singularities):
            return RejectedSolve(str(error), refine_adaptively(experiment))
        raise


def solve_step_frames(experiment: Experiment, max_columns: int = MAX_COLUMN_COUNT) -> tuple[Frame, ...]:
    """Return the frame of each step of adaptive refinement, with its errors and without a verdict.

    Each is also sent as a partial result once computed. If the reference is not cached, the first step is sent
    without its errors, and then again with them.
    """
    frames: list[Frame] = []
    for solution in solve_steps(experiment, max_columns):
        with progress.report_to(lambda fraction, stage: None):  # the refinement loop reports the progress
            frame = build_frame(solution, _select_detail_fields(solution, detailed=False))
        if not frames and not is_check_prepared(experiment.problem):
            emit_part(0, frame)
            with progress.track_subtask(0.25, 0, "the reference"):
                prepare_check(experiment.problem)
        frames.append(with_errors(frame, solution))
        emit_part(len(frames) - 1, frames[-1])
        del solution  # This frees its factorisation before the next one is made.
    return tuple(frames)


def complete_frame(record: SolutionRecord, detailed: bool) -> Frame:
    """Return the frame of a finished solve, with its errors and its verdict."""
    return _build_full_frame(record.to_solution(), detailed)


def solve_levels(experiment: Experiment, strategies: tuple[str, ...], measured: bool = False) -> dict[str, Level]:
    """Solve `experiment` with each of `strategies`, and return each result as a level of a convergence study.

    `measured` adds the maximum error, which costs a third of a small solve.
    """
    level_class = MeasuredLevel if measured else Level
    solutions = solve_batch([experiment.with_settings({"weights": name}) for name in strategies])
    return {strategies[index]: level_class.from_solution(solution) for index, solution in solutions}


def create_frame_task(experiment: Experiment, detailed: bool, checked: bool = True) -> Task:
    arguments = (_strip_metadata(experiment), detailed, checked)
    return Task(try_solve_frame, arguments, *estimate_cost(experiment), urgent=True)


def create_steps_task(experiment: Experiment, limits: Limits) -> Task:
    columns = compute_max_columns(limits)
    seconds, memory = estimate_steps_cost(columns)
    arguments = (_strip_metadata(experiment), columns)
    return Task(solve_step_frames, arguments, min(seconds, limits.max_seconds), memory, urgent=True)


def create_record_task(function: Callable[..., object], frame: Frame, *arguments: Hashable) -> Task:
    """Return an urgent task that calls `function(frame.record, *arguments)`."""
    return Task(function, (frame.record, *arguments), 0.05 + _RASTER_SECONDS * frame.columns, urgent=True)


def create_reference_task(experiment: Experiment) -> Task:
    return Task(prepare_check, (_strip_metadata(experiment).problem,), _CHECK_SECONDS, _CHECK_BYTES, urgent=True)


def create_tuning_task(experiment: Experiment, tolerance: float, limits: Limits) -> Task:
    """Return the task that searches for settings which meet `tolerance`, at sizes within `limits`."""
    seconds = min(_SEARCH_SECONDS, limits.max_seconds)
    memory = int(min(limits.max_memory, limits.long_task_memory, _SEARCH_BYTES))
    arguments = (_strip_metadata(experiment), tolerance, _compute_max_centers(limits))
    return Task(tune_settings, arguments, seconds, memory, urgent=True)


def create_levels_task(experiment: Experiment, strategies: tuple[str, ...], measured: bool) -> Task:
    if experiment.method.weights != strategies[0]:
        experiment = experiment.with_settings({"weights": strategies[0]})
    return Task(solve_levels, (experiment, strategies, measured), *estimate_cost(experiment))


def compute_max_columns(limits: Limits) -> int:
    """Return the maximum column count of adaptive refinement under `limits`."""
    return min(_compute_max_centers(limits), MAX_COLUMN_COUNT)


def estimate_cost(source: Experiment | Frame) -> tuple[float, int]:
    """Return the seconds and bytes of one solve on one core. A frame's size is exact, an experiment's estimated."""
    return _estimate_size_cost(source.size)


def estimate_steps_cost(columns: int) -> tuple[float, int]:
    """Return the seconds and bytes of an adaptive refinement with at most `columns` columns."""
    _, memory = _estimate_size_cost(SystemSize(columns, ROWS_PER_COLUMN * columns, columns))
    return _STEPS_SECONDS, memory


def warm_up() -> None:
    """Load only what the first page needs, as a client may already be waiting."""
    load_plugins()
    solve_frame(load("pde1", n=5), detailed=False)


def _build_full_frame(solution: Solution, detailed: bool) -> Frame:
    frame = build_frame(solution, _select_detail_fields(solution, detailed))
    return with_verdict(with_errors(frame, solution), solution, with_numbers=detailed)


def _select_detail_fields(solution: Solution, detailed: bool) -> tuple[str, ...]:
    """Return the `DETAILED_FIELDS` to include. An adaptive step always has the residual, which drives refinement."""
    if detailed:
        return DETAILED_FIELDS
    return ("residual",) if solution.step else ()


def _estimate_size_cost(size: SystemSize) -> tuple[float, int]:
    """Return the seconds and bytes of one solve of `size`, assuming that the problem has some symmetry."""
    if size.stencil_size:  # a sparse frame spends as long on the verdict and the extreme singular values
        return 0.5 + 4e-7 * size.entries, 16 * size.entries
    assembly_seconds = 2e-8 * size.entries
    factorization_seconds = size.entries * size.columns / _FLOPS / 2
    return 0.05 + assembly_seconds + factorization_seconds, 10 * size.entries


def _compute_max_centers(limits: Limits) -> int:
    """Return the maximum centre count under `limits`: N centres take about 50 N² bytes and N³ / 5e9 s."""
    memory = min(limits.max_memory, limits.long_task_memory)
    memory_bound = (memory / 50) ** 0.5
    time_bound = (limits.max_seconds * 5e9) ** (1 / 3)
    return int(min(limits.max_centers or np.inf, memory_bound, time_bound))


def _strip_metadata(experiment: Experiment) -> Experiment:
    """Return `experiment` without its problem's `title`, `teaches` and `results`.

    These would otherwise leak to other clients through the shared cache.
    """
    return replace(experiment, problem=replace(experiment.problem, title="", teaches="", results=()))
