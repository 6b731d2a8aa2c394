"""Results share cached work, and a solution never gets the values of an earlier one."""

import pytest

import core
from core.results.subjects import SolutionSubject
from core.results.summary import summarize_results
from tests.problems import make_box, pose_problem

PLATE = ("Δu = 2", make_box(1, 1), "u = x^2 where left or right", "u_n = 0")


def test_equivalent_flux_needs_no_new_evaluation(monkeypatch):
    solution = core.solve(pose_problem(*PLATE).replace(n=8))
    summary_flux = summarize_results(solution.diagnostics).fluxes["left or right"]
    monkeypatch.delattr(SolutionSubject, "evaluate")
    assert solution.result("flux(x = 0 or x = 1)").value == summary_flux.value == pytest.approx(-2)


def test_each_solution_is_measured_separately():
    solution = core.solve(pose_problem(*PLATE).replace(n=8))
    tripled = solution.with_coefficients(3 * solution.unknowns)
    first, second = summarize_results(solution.diagnostics), summarize_results(tripled.diagnostics)
    assert (first.mean.value, second.mean.value) == pytest.approx((1 / 3, 1))
    assert (first.balance.outflow, second.balance.outflow) == pytest.approx((-2, -6))
    assert second.mean.error == pytest.approx(2 / 3)
