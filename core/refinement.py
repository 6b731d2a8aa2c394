"""Solve an experiment under its `refinement`: once, by the adaptive loop, or by the automatic choice between them."""

import logging
from collections.abc import Iterator, Sequence

from core._util import progress, threads
from core._util.messages import InputError
from core.diagnostics.refinement_choice import (
    ErrorEstimate,
    describe_choice,
    has_unbounded_source,
    needs_adaptive_refinement,
)
from core.discretization.adaptive.cells import Cells
from core.discretization.adaptive.steps import MAX_COLUMN_COUNT, MAX_STEP_COUNT, RefinementStep, StopReason
from core.experiment import Experiment
from core.solution import Solution
from core.solver import solve_least_squares, solve_least_squares_batch
lazy from core.discretization.adaptive.estimate import estimate_error
lazy from core.discretization.adaptive.marking import refine_collocation
lazy from core.discretization.adaptive.seeding import correct_first_estimate, seed_cells


@threads.allocate_threads()
def solve(experiment: Experiment, *, symmetry: bool = True, max_columns: int = MAX_COLUMN_COUNT) -> Solution:
    """Solve `experiment`. Adaptive refinement returns the last step with at most `max_columns` columns.

    Under `refinement = "auto"`, the solution's own `experiment` has the refinement that was chosen.
    """
    if experiment.is_adaptive:
        return _solve_adaptively(experiment, max_columns)
    if not experiment.is_automatic:
        return solve_least_squares(experiment, symmetry=symmetry)
    try:
        uniform = solve(experiment.uniform, symmetry=symmetry)
    except InputError:
        if not has_unbounded_source(experiment):
            raise
        adaptive = _solve_adaptively(experiment.adaptive, max_columns)
        adaptive.refinement_note = describe_choice(None, ErrorEstimate.from_fit(adaptive.diagnostics))
        return adaptive
    return _refine_if_inaccurate(uniform, max_columns)


@threads.allocate_threads()
def _refine_if_inaccurate(uniform: Solution, max_columns: int = MAX_COLUMN_COUNT) -> Solution:
    """Return `uniform` if it is accurate enough, and otherwise the better of it and the adaptive solution."""
    if not needs_adaptive_refinement(uniform.diagnostics):
        return uniform
    uniform_error = ErrorEstimate.from_fit(uniform.diagnostics)
    progress.report(0, f"uniform refinement {uniform_error.description}, so refining adaptively", is_subtask=True)
    try:
        adaptive = _solve_adaptively(uniform.experiment.adaptive, max_columns)
        adaptive_error = ErrorEstimate.from_fit(adaptive.diagnostics)
    except Exception as error:  # the user did not ask for this attempt, so its failure must not cost the solution
        logging.getLogger(__name__).debug("Adaptive refinement failed.", exc_info=True)
        uniform.refinement_note = describe_choice(uniform_error, None, str(error) or type(error).__name__)
        return uniform
    selected = adaptive if adaptive_error.is_better_than(uniform_error) else uniform
    selected.refinement_note = describe_choice(uniform_error, adaptive_error)
    return selected


def _solve_adaptively(experiment: Experiment, max_columns: int) -> Solution:
    steps = solve_steps(experiment, max_columns)
    while True:
        solution = next(steps)
        if solution.step and solution.step.ending:
            return solution
        del solution  # free the factorisation before the next is computed


def solve_steps(experiment: Experiment, max_columns: int = MAX_COLUMN_COUNT) -> Iterator[Solution]:
    """Yield the solution of each adaptive step: solve, estimate, mark, refine.

    A solution holds its factorisation, so release each before requesting the next. `max_columns` only ends the loop
    sooner, and changes no step.
    """
    method, error_estimate = experiment.method, None
    root_cells = Cells.from_domain(experiment.problem.domain)
    collocation = seed_cells(experiment.discretize_on_cells(root_cells))
    for step_number in range(MAX_STEP_COUNT + 1):
        # The step count is unknown, so each step takes a quarter of the remaining progress.
        remaining = 0.75**step_number
        with progress.track_subtask(
            1 - remaining, remaining / 4, f"step {step_number}, with {len(collocation.space):,} columns"
        ):
            solved = solve_least_squares(experiment, collocation, symmetry=False).solved
        error_estimate = estimate_error(collocation, solved.weighted_system.correction, solved.unknowns, error_estimate)
        if step_number == 0 and error_estimate.error <= method.refinement_tolerance:
            error_estimate = correct_first_estimate(collocation, error_estimate)

        ending: StopReason | None
        next_collocation = None
        if error_estimate.error <= method.refinement_tolerance:
            ending = StopReason.TOLERANCE
        elif (
            step_number == MAX_STEP_COUNT
            or (next_collocation := refine_collocation(collocation, error_estimate, method.refinement_tolerance))
            is None
        ):
            ending = StopReason.DEPTH
        elif len(next_collocation.space) > min(max_columns, MAX_COLUMN_COUNT):
            ending = StopReason.SIZE
        else:
            ending = StopReason.STEPS if step_number == method.refinement_steps else None

        yield Solution(
            experiment,
            solved,
            RefinementStep(step_number, collocation.cells, error_estimate.error, error_estimate.worst_point, ending),
        )
        if ending or next_collocation is None:
            return
        collocation = next_collocation
        del solved


def solve_batch(experiments: Sequence[Experiment], *, symmetry: bool = True) -> Iterator[tuple[int, Solution]]:
    """Yield each index into `experiments` with its solution, in the order that shares the most work.

    A solution holds its factorisation, so release a large one before requesting the next.
    """
    batch = {}
    for index, experiment in enumerate(experiments):
        # Adaptive cells depend on the experiment's own solutions, so it can share nothing.
        if experiment.is_adaptive or (experiment.is_automatic and has_unbounded_source(experiment)):
            yield index, solve(experiment, symmetry=symmetry)
        else:
            batch[index] = experiment.uniform
    for index, solution in solve_least_squares_batch(batch, symmetry=symmetry):
        yield index, _refine_if_inaccurate(solution) if experiments[index].is_automatic else solution
        del solution
