"""`core.solve`: one solve, or a search for settings that reach a tolerance."""

from core._util import threads
from core.experiment import Experiment
from core.refinement import solve as solve_with_settings
from core.solution import Solution
lazy from core.studies.tuning import solve_to_tolerance


@threads.allocate_threads()
def solve(experiment: Experiment, *, symmetry: bool = True, tolerance: float | None = None) -> Solution:
    """Compute the least-squares solution of `experiment`.

    Parameters
    ----------
    experiment
        From `load` or `loads`.
    symmetry
        If False, the matrix is factorised in one block, whatever its symmetries.
    tolerance
        The maximum error, relative to the solution's range. A search then chooses the settings: `solution.experiment`
        holds them and `solution.estimated_error` the error reached. If that exceeds `tolerance`, there is a warning.

    Returns
    -------
    Solution
        Callable at points, with its errors, singular values and verdict. Under `refinement = "auto"`,
        `solution.experiment` has the refinement that was chosen.

    Raises
    ------
    InputError
        If the problem cannot be read or has no unique solution, or the tolerance is outside 1e-14 to 0.1.

    Examples
    --------
    >>> import core
    >>> solution = core.solve(core.load("pde1"))
    >>> print(f"{solution.error_l2:.2e}", solution([[0.5, 0.75]]).round(2))
    7.46e-04 [2.]
    >>> core.solve(core.load("pde1"), tolerance=1e-5).error_range < 1e-5
    True
    """
    if tolerance is None:
        return solve_with_settings(experiment, symmetry=symmetry)
    return solve_to_tolerance(experiment, tolerance, symmetry)
