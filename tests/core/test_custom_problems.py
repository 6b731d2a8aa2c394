import numpy as np
import pytest

import core
from core.discretization.system import compute_boundary_scales
from core.experiment.files import from_table
from tests.problems import load_examples

SQUARE = {"shape": "box", "lower": [0, 0], "upper": [1, 1]}
DISK = {"shape": "ball", "center": [0, 0], "radius": 1}
ANNULUS = {"shape": "annulus", "center": [0, 0], "inner_radius": 0.5, "outer_radius": 1}
L_SHAPE = {"shape": "polygon", "vertices": [[-1, -1], [0, -1], [0, 0], [1, 0], [1, 1], [-1, 1]]}


def make_experiment(equation, domain, method=None, **problem):
    settings = {"tau": 6, "gamma": 3, "n": 31, **(method or {})}
    return from_table({"problem": {"equation": equation, "domain": domain, **problem}, "method": settings})


def list_warning_causes(solution):
    return [finding.cause for finding in solution.findings if finding.warning]


@pytest.mark.parametrize(("domain", "center", "expected"), [(SQUARE, [0.5, 0.5], 0.0736713533), (DISK, [0, 0], 0.25)])
def test_unit_load_matches_the_known_center_value(domain, center, expected):
    solution = core.solve(make_experiment("-Δu = 1", domain))
    assert solution.kernel.epsilon == 10 / solution.collocation.domain.longest_side
    assert solution(center) == pytest.approx([expected], rel=1e-4)
    assert solution.comparison.name == "a finite-element reference"
    assert solution.warnings == []


def test_a_robin_condition_on_the_disk():
    solution = core.solve(make_experiment("-Δu = 1", DISK, boundary=[{"condition": "u_n + u = 1"}]))
    assert solution.grid_values == pytest.approx(7 / 4 - (solution.grid.points**2).sum(axis=1) / 4, abs=2e-4)
    assert compute_boundary_scales(solution.collocation) == pytest.approx(solution.fill_distance**-0.5)
    assert solution.warnings == []


def test_the_annulus_converges_with_no_point_in_the_hole():
    experiment = make_experiment("Δu = 0", ANNULUS, exact="log(x^2 + y^2)")
    solution = core.solve(experiment)
    for points in (solution.centers, solution.collocation.interior.points, solution.grid.points):
        assert np.linalg.norm(points, axis=1).min() >= 0.5 - 1e-12
    assert solution.error_l2 < 1e-4
    assert core.convergence(experiment, [15, 21, 31]).rate > 4


FULL_OPERATORS = {
    1: ("(2 + x/4) u_xx + x u_x - (1 + x^2) u = f", "sin(2 x) + exp(x / 2)", [11, 15, 21, 29]),
    2: (
        "(2 + x/4) u_xx + cos(y) u_xy + 1.5 u_yy + y u_x - u_y - (1 + x^2) u = f",
        "sin(2 x + y) + x y",
        [11, 15, 21, 27],
    ),
    3: ("2 u_xx + u_xy + 1.5 u_yy + (2 + z/4) u_zz - u_yz/2 + y u_x - u = f", "sin(x + y) exp(z / 2)", [5, 7, 9]),
}
DOMAINS = {
    "interval": {"shape": "box", "lower": [-1], "upper": [1]},
    "1-D ball": {"shape": "ball", "center": [0.5], "radius": 1},
    "rectangle": {"shape": "box", "lower": [-1, -0.5], "upper": [1, 1]},
    "disk": DISK,
    "annulus": ANNULUS,
    "l-shape": L_SHAPE,
    "holed": {
        "shape": "polygon",
        "vertices": [[-1, -1], [1, -1], [1, 0.6], [0, 1], [-1, 0.6]],
        "holes": [[[-0.3, -0.3], [0.3, -0.3], [0, 0.3]]],
    },
    "star": {"shape": "star", "center": [0, 0], "radius": "1 + 0.2 cos(5 t)"},
    "cube": {"shape": "box", "lower": [-1, -1, -1], "upper": [1, 1, 1]},
    "ball": {"shape": "ball", "center": [0, 0, 0], "radius": 1},
    "shell": {"shape": "annulus", "center": [0, 0, 0], "inner_radius": 0.4, "outer_radius": 1},
}


@pytest.mark.parametrize("condition", ["u = g", "u_n = g", "u_n + 2 u = g"])
@pytest.mark.parametrize("name", DOMAINS)
@pytest.mark.slow
def test_a_full_operator_converges(name, condition):
    dimension = make_experiment("u_xx = 0", DOMAINS[name], {"n": 5}).dimension
    equation, exact, sizes = FULL_OPERATORS[dimension]
    method = {"n": 5, "epsilon": 2 if dimension == 3 else "auto"}
    experiment = make_experiment(equation, DOMAINS[name], method, exact=exact, boundary=[{"condition": condition}])
    assert core.convergence(experiment, sizes).rate > 3


@pytest.mark.parametrize("layout", ["halton", "random", "poisson", "crowded"])
def test_scattered_points_converge(layout):
    method = {"tau": 5, "centers": layout, "collocation": layout, "weights": "trapezoid", "gamma": 4}
    experiment = make_experiment("-Δu = f", SQUARE, method, exact="sin(pi x) cos(y)")
    assert core.convergence(experiment, [9, 13, 17, 21, 25]).rate > 3
    assert "voronoi" in [finding.cause for finding in core.solve(experiment.replace(n=9)).findings]


def test_wendland_converges_at_its_smoothness_order():
    experiment = core.load("pde1", kernel="wendland", tau=4.5)
    assert core.convergence(experiment).rate == pytest.approx(experiment.kernel.smoothness, abs=0.8)


@pytest.mark.parametrize("kernel", ["gaussian", "inverse-multiquadric"])
def test_smooth_kernels_solve_and_claim_no_rate(kernel):
    solution = core.solve(core.load("pde1", kernel=kernel, epsilon=3, n=25))
    assert solution.error_l2 < 5e-3
    assert solution.kernel.smoothness is None


def test_the_l_shape_warns():
    solution = core.solve(make_experiment("-Δu = 1", L_SHAPE))
    assert solution.error_max > 0.1
    assert list_warning_causes(solution)[0] == "inner-corner"


def test_smooth_solution_on_the_l_shape_has_no_warning():
    assert core.solve(make_experiment("-Δu = f", L_SHAPE, {"n": 21}, exact="sin(x + 2 y)")).warnings == []


@pytest.mark.parametrize("name", load_examples())
@pytest.mark.slow
def test_the_gallery_is_sound_unless_it_teaches_a_failure(name):
    example = core.load(name)
    assert example.problem.title
    assert example.problem.teaches
    assert list_warning_causes(core.solve(example)) == (["inner-corner"] if name == "l-shape" else [])
