"""The description of a flux, and the note on a conductivity that appears only in a condition."""

import math
from dataclasses import replace

import pytest

import core
from core._util import InputError
from core.pde.checks.wellposed import compile_problem
from core.results.conductivity import describe_flux, make_conductivity_note
from core.results.evaluation import compute_result_value
from core.results.summary import summarize_results
from dashboard.figures.results import make_result_row, render_rows
from dashboard.tasks.results import tabulate_summary
from tests.problems import make_box, pose_problem

COOLING_CONDITIONS = ("u = 100 where left", "-50 u_n = 25 (u - 20) where right")


def compile_pde(equation, *conditions, domain=None, **keys):
    return compile_problem(pose_problem(equation, domain or make_box(1), *conditions, **keys).problem)


def test_ambiguous_flux_has_no_value_and_suggests_equation():
    solution = core.solve(pose_problem("Δu = 0", make_box(1), *COOLING_CONDITIONS))
    result = solution.result("2 flux(right)")
    assert math.isnan(result.value) and result.error is None and result.note.endswith("as 50 Δu = 0")
    for table in (summarize_results(solution.diagnostics).to_rows(), render_rows(tabulate_summary(solution))):
        assert "50 Δu = 0" in str(table) and "26.6" not in str(table) and "Balance" not in str(table)
    assert result.note in str(result) and result.note in render_rows([make_result_row("loss", result)])
    with pytest.raises(InputError, match="50 Δu = 0"):
        compute_result_value(solution.diagnostics, "flux(left)")
    assert not solution.result("max(u)").note

    corrected = core.solve(pose_problem(result.note.split(" as ")[-1], make_box(1), *COOLING_CONDITIONS)).result(
        "flux(right)"
    )
    assert corrected.value == pytest.approx(80 / (1 / 50 + 1 / 25))
    assert (corrected.note, corrected.flux_meaning) == ("", "−50 ∂u/∂n")


@pytest.mark.parametrize(
    ("equation", "condition", "keys"),
    [
        ("-u'' = 20 x - 1", "k u_n = 3", {"constants": {"k": 0.7}}),
        ("-2 u'' = 3", "k u_x = 3", {"constants": {"k": 2e3}}),
        ("2e-1 u'' - u = -3", "-50 u' = 25 u", {}),
        ("2/r (r u_r)_r = if(r <= 0.5, 1, 2)", "15 u_r + 2 u = 0", {"coordinates": ["r"]}),
        ("div((1 + x) grad u) = 2^x", "3 (1 + x) u_n = 1", {}),
        ("u'' = f", "4 u_n = g", {"exact": "x^3"}),
    ],
)
def test_suggested_equation_is_an_unambiguous_multiple(equation, condition, keys):
    original = compile_pde(equation, f"{condition} where right", **keys)
    corrected = compile_problem(replace(original.problem, equation=make_conductivity_note(original).split(" as ")[-1]))
    assert not make_conductivity_note(corrected)
    point = original.domain.midpoint[None] * 1.3
    factor = corrected.operator(point).second.item() / original.operator(point).second.item()
    assert corrected.source(point) == pytest.approx(factor * original.source(point))
    assert corrected.operator(point).zeroth == pytest.approx(factor * original.operator(point).zeroth)


@pytest.mark.parametrize(
    ("equation", "condition", "meaning"),
    [
        ("-50 u'' = 1", "u_n = 3", "−50 ∂u/∂n"),
        ("-50 u'' = 1", "u + 0.1 u_n = 0", "−50 ∂u/∂n"),
        ("div(if(x < 0.5, 1, 4) grad u) = 1", "4 u_n = 1", "−k ∂u/∂n, with the equation's k, from about 1 to 4"),
    ],
)
def test_no_note_where_the_equation_has_the_conductivity(equation, condition, meaning):
    pde = compile_pde(equation, f"{condition} where right")
    assert (make_conductivity_note(pde), str(describe_flux(pde))) == ("", meaning)


def test_piecewise_factor_is_not_reported_as_a_constant():
    pde = compile_pde("Δu = 0", "-if(x < 0.5, 50, 1) u_n = 8 u where top", domain=make_box(1, 1))
    assert "div(k grad u)" in make_conductivity_note(pde)


def test_polar_metric_is_neither_anisotropy_nor_conductivity():
    ring = make_box(2, 1, lower=[1, 0])
    pde = compile_pde("3 Δu = 1", "u_θ / r = 1 where top", domain=ring, coordinates=["r", "θ"])
    assert (make_conductivity_note(pde), str(describe_flux(pde))) == ("", "−3 ∂u/∂n")
    assert describe_flux(compile_pde("2 u_xx + u_yy = 1", domain=ring)) == ("−(A∇u)·n", "with A = [[2, 0], [0, 1]]")


@pytest.mark.parametrize(
    ("equation", "condition", "coordinates", "is_ambiguous"),
    [
        ("Δu = 0", "-50 u_n = 25 (u - 20) where top", "r, θ", True),
        ("Δu = 0", "-if(z < 0.5, 50, 2) u_n = 25 (u - 20) where right", "r, z", True),
        ("Δu = 0", "-50 r u_r = 3 where right", "r, z", True),
        ("Δu = 0", "r u_r = 3 where right", "r, z", False),
        ("50 Δu = 0", "-100 pi r u_r = 3 where right", "r, z", False),
        ("Δu = 0", "u_θ = 1 where top", "r, θ", False),
        ("50 Δu = 0", "-50 u_n = 25 (u - 20) where top", "r, θ", False),
        ("u_rr + 2 u_r/r + (u_θθ + cot(θ) u_θ)/r^2 = 0", "-50 u_r = 25 u where right", "r, θ", True),
        ("r^2 u_rr + 2 r u_r + u_θθ + cot(θ) u_θ = 0", "r^2 u_r = 1 where right", "r, θ", False),
    ],
)
def test_conductivity_is_distinguished_from_geometric_factors(equation, condition, coordinates, is_ambiguous):
    pde = compile_pde(equation, condition, domain=make_box(2, 1, lower=[1, 0.2]), coordinates=coordinates)
    assert bool(make_conductivity_note(pde)) == is_ambiguous


def test_unbalanced_neumann_data_report_the_equation_instead_of_totals():
    with pytest.raises(InputError, match="as -50 u'' = 50") as raised:
        core.solve(pose_problem("-u'' = 1", make_box(1), "-50 u_n = 0.5"))
    assert "total flux" not in str(raised.value)
