"""The worker task for the comparison of methods in the convergence plot."""

from core._util import InputError
from core.experiment import Experiment
from core.refinement import solve
from core.studies import Level
from dashboard.figures.methods import BEST_APPROXIMATION


def solve_method_level(experiment: Experiment, name: str) -> dict[str, Level | str]:
    """Return the level of the curve `name` in `METHODS`, or the error message if `experiment` has none."""
    try:
        solution = solve(experiment)
        level = Level.from_solution(solution)
        return {name: Level(level.n, level.h, solution.best_error_l2 or 0) if name == BEST_APPROXIMATION else level}
    except InputError as error:
        return {name: str(error)}
