"""The fast evaluation of a trial function agrees with the matrix from which the system is assembled."""

import numpy as np
import pytest

import core
from core.discretization.enriched.singular_functions import ComplexPowers, PowerTerm
from core.pde.functionals import Functionals
from tests.problems import make_box, pose_problem

SLOT = [[0.2, 0.49], [0.8, 0.49], [0.8, 0.51], [0.2, 0.51]]


def evaluate_by_matrix(functions, points, coefficients):
    rows = [
        Functionals.from_coefficients(points, zeroth=1),
        *(Functionals.from_coefficients(points, first=unit) for unit in np.eye(points.shape[1])),
    ]
    return np.array([functions.assemble(functionals) @ coefficients for functionals in rows])


@pytest.mark.parametrize("kappa", [0.0, 3.0])
def test_fast_sum_matches_matrix_for_every_term_kind(kappa):
    terms = [
        PowerTerm(0, log="|w|"),
        PowerTerm(0, log="w"),
        PowerTerm(2, log="w"),
        PowerTerm(1, 1, "|w|"),
        PowerTerm(-3),
        PowerTerm(-2, 1),
    ]
    terms += [PowerTerm(2 / 3), PowerTerm(5 / 3), PowerTerm(4 / 3, 2), PowerTerm(0.5), PowerTerm(1.5, log="w")]
    family = ComplexPowers(np.array([0.1, 0.2]), np.array([1 + 0.3j, 2j]), kappa, tuple(terms), tolerance=1e-9)
    rng = np.random.default_rng(0)
    points, coefficients = np.vstack([family.origin, rng.normal(size=(50, 2))]), rng.normal(size=len(family))
    expected = evaluate_by_matrix(family, points, coefficients)
    assert family.evaluate_sum(points, coefficients, with_gradient=True) == pytest.approx(expected, rel=1e-10)
    assert family.evaluate_sum(points, coefficients, with_gradient=False) == pytest.approx(expected[:1], rel=1e-10)


@pytest.mark.parametrize(
    "experiment",
    [
        lambda: pose_problem("Δu = 1", make_box(1, 1) | {"holes": [SLOT]}).replace(n=9),
        lambda: core.load("dielectric-rod", n=9),
        lambda: pose_problem("Δu = 1", make_box(1, 1, 1)).replace(n=4),
    ],
    ids=["a long hole", "two materials", "a cube"],
)
def test_space_values_and_gradients_match_its_matrix(experiment):
    solution, rng = core.solve(experiment()), np.random.default_rng(0)
    space, domain = solution.space, solution.experiment.problem.domain
    points = rng.uniform(*domain.bounds, (60, domain.dimension))
    points, coefficients = points[domain.contains(points)], rng.normal(size=len(space))
    expected = evaluate_by_matrix(space, points, coefficients)
    values, gradients = space.evaluate_with_gradient(points, coefficients)
    assert np.vstack([values, gradients.T]) == pytest.approx(expected, rel=1e-9)
    assert space.evaluate(points, coefficients) == pytest.approx(expected[0], rel=1e-9)
