"""How nearly the solution for one set of weights minimises the objective of another."""

from itertools import permutations
from typing import NamedTuple

import numpy as np

from core._util import threads
from core.discretization.strategies import PAPER_STRATEGIES
from core.experiment import Experiment
from core.linalg.factorization import MACHINE_EPSILON
from core.refinement import solve_batch
from core.stability.measurement import Measurement


class ObjectiveRatio(NamedTuple):
    """How far the solution u_b for the weights W_b is from minimising the objective J_a = Σ w r² of the weights W_a.

    `ratio` is J_a(u_b) / J_a(u_a). Its `bound` is κ(W_a W_b⁻¹), which is κ(W) when one of the two is the identity.
    """

    ratio: Measurement
    bound: float


class WeightComparison(NamedTuple):
    """`condition_numbers` has κ(W) for each strategy. `objective_ratios` is keyed by (objective, solution)."""

    n_interior: int
    condition_numbers: dict[str, float]
    objective_ratios: dict[tuple[str, str], ObjectiveRatio]
    is_tensor_grid: bool


@threads.allocate_threads()
def compare_weights(experiment: Experiment, names: tuple[str, ...] = PAPER_STRATEGIES) -> WeightComparison:
    """Compare strategies that differ only in W, on the points of `experiment`. `names` must include "identity"."""
    solved = solve_batch([experiment.with_settings({"weights": name}) for name in names])
    solutions = {names[index]: solution for index, solution in solved}
    unweighted = solutions["identity"]
    matrix, data = unweighted.system()
    weights = {name: solution.weighted_system.weights for name, solution in solutions.items()}
    squares = {name: (matrix @ solution.unknowns - data) ** 2 for name, solution in solutions.items()}
    max_squares = np.max([solution.unknowns**2 for solution in solutions.values()], axis=0)
    noise = MACHINE_EPSILON**2 * np.einsum("ij,ij,j->i", matrix, matrix, max_squares)
    objective_ratios = {}
    for objective, other in permutations(names, 2):
        minimum, quotients = weights[objective] @ squares[objective], weights[objective] / weights[other]
        with np.errstate(divide="ignore", invalid="ignore"):
            rounding = np.sqrt(weights[objective] @ noise / minimum)
            ratio = Measurement.from_estimates(float(weights[objective] @ squares[other] / minimum), rounding)
        objective_ratios[objective, other] = ObjectiveRatio(ratio, float(quotients.max() / quotients.min()))
    condition_numbers = {name: solutions[name].weight_condition for name in names}
    is_tensor_grid = unweighted.collocation.sample.rule == "trapezoid"
    return WeightComparison(len(unweighted.collocation.interior), condition_numbers, objective_ratios, is_tensor_grid)
