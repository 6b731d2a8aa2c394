"""The public interface of `Solution`, on a sector, whose user coordinates are not the domain's axes."""

import copy
import weakref

import numpy as np
import pytest

import core
import kansalab
from core.record import SolutionRecord
from dashboard.tasks.rasters import get_field_function
from tests.problems import make_box

SECTOR = core.pose(
    "u_rr + u_r / r + u_θθ / r^2 = f",
    domain=make_box(1, 2),
    coordinates=["r", "θ"],
    exact="r^2 cos(θ) sin(θ) + r cos(θ)",
).replace(n=11)
POLAR_POINTS = np.array([[0.5, 1.9], [0.9, 0.3]])
X, Y = POLAR_POINTS[:, 0] * np.cos(POLAR_POINTS[:, 1]), POLAR_POINTS[:, 0] * np.sin(POLAR_POINTS[:, 1])
EXPECTED = pytest.approx(X * Y + X, abs=1e-6)


@pytest.fixture(scope="module")
def solution():
    return core.solve(SECTOR)


@pytest.mark.parametrize(
    "derive",
    [
        lambda solution: solution,
        copy.copy,
        copy.deepcopy,
        lambda solution: solution.with_coefficients(solution.unknowns),
        lambda solution: SolutionRecord.from_solution(solution).to_solution(),
    ],
    ids=["solve", "copy", "deepcopy", "with_coefficients", "record"],
)
def test_sector_solution_is_a_solution_in_polar_coordinates(solution, derive):
    derived = derive(solution)
    assert isinstance(derived, core.Solution)
    assert derived(POLAR_POINTS) == EXPECTED
    assert derived.solved(np.c_[X, Y]) == EXPECTED
    assert derived.boundary_points.max(axis=0) == pytest.approx([1, 2])
    assert derived.points.min() >= 0 > derived.centers.min()


def test_study_function_receives_polar_coordinates():
    measures = {"value": lambda solution: solution(POLAR_POINTS)[0]}
    study = core.sweep(SECTOR, {"n": [11]}, [measures], progress=False)
    assert study["value"][0] == pytest.approx(X[0] * Y[0] + X[0], abs=1e-6)


def test_plots_sample_a_sector_in_x_and_y(solution):
    points = np.c_[X, Y]
    assert get_field_function(solution, "solution")(points) == EXPECTED
    assert get_field_function(solution, "error")(points).max() < 1e-6
    assert kansalab.plot(solution).axes


def test_deleting_a_solution_frees_its_factorization():
    solution = core.solve(core.load("pde1", n=9))
    assert solution.verdict
    solved = weakref.ref(solution.solved)
    del solution
    assert solved() is None
