import numpy as np
import pytest

import core
from core.discretization.forms import FORMS
from core.experiment.files import from_table


def list_warning_causes(solution):
    return [finding.cause for finding in solution.findings if finding.warning]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("dimension", [1, 2])
def test_each_form_converges_on_a_smooth_problem(form, dimension):
    problem = {
        "equation": "-div((2 + x) grad(u)) + u_x + u = f",
        "exact": "sin(2 x + 1)" + " cos(y)" * (dimension - 1),
        "domain": {"shape": "box", "lower": [0] * dimension, "upper": [1] * dimension},
        "boundary": [{"where": "x <= 0", "condition": "u_n + u = g"}, {"condition": "u = g"}],
    }
    experiment = from_table({"problem": problem, "method": {"form": form, "tau": 5, "epsilon": 6}})
    assert core.convergence(experiment, [9, 13, 17, 21] if dimension == 2 else [21, 31, 41, 51]).rate > 3
    solution = core.solve(experiment.replace(n=13))
    matrix, data = solution.system()
    points = solution.collocation.interior.points
    assert solution.residual(points) == pytest.approx((matrix @ solution.unknowns - data)[: len(points)], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("n", [21, 41])
def test_pde4_is_accurate_by_default(n):
    solution = core.solve(core.load("pde4", n=n))
    assert solution.error_l2 < 0.015
    values = solution(np.array([[0, 0], [0.5, 0.5], [-0.5, -0.5], [0.5, -0.5]]))
    assert values == pytest.approx([0.126937, 0.058366, 0.167769, 0.078123], abs=3e-3)
    assert list_warning_causes(solution) == []


@pytest.mark.slow
def test_the_first_order_system_is_more_accurate():
    solution = core.solve(core.load("pde4", n=31, form="first-order"))
    assert solution.error_l2 < 0.002
    assert "no-extra-points" in [finding.cause for finding in solution.findings]
    assert list_warning_causes(solution) == []


@pytest.mark.parametrize("extra_points", [0, 7338])
def test_expanded_form_fails_on_pde4_with_warning(extra_points):
    solution = core.solve(core.load("pde4", form="expanded", extra_points=extra_points))
    assert solution.error_l2 > 0.2
    assert list_warning_causes(solution)[0] == "expanded-form"


def test_divergence_form_fails_at_small_epsilon_with_warning():
    solution = core.solve(core.load("pde4", epsilon=1.5, extra_points=0))
    assert solution.error_l2 > 0.05
    assert list_warning_causes(solution)[0] == "epsilon-too-small"


def test_flux_form_rejects_non_divergence_equation():
    problem = {"equation": "u_xx + 2 u_yy = 1", "domain": {"shape": "box", "lower": [0, 0], "upper": [1, 1]}}
    with pytest.raises(core.InputError, match=r"div\(c grad"):
        core.solve(from_table({"problem": problem, "method": {"form": "divergence"}}))
