"""Boundary conditions given as phrases are translated, or rejected with a suggestion."""

import re

import numpy as np
import pytest

import core
from core.pde.checks.wellposed import compile_problem
from core.pde.fields import get_boundary_sample
from tests.problems import make_annulus, make_ball, make_box

SQUARE = make_box(1, 1)


def compile_pde(*boundary, domain=SQUARE, equation="-ΔT = 1"):
    return compile_problem(core.pose(equation, domain=domain, boundary=boundary).problem)


def assert_same_rows(actual, expected):
    (rows, data), (expected_rows, expected_data) = (
        pde.conditions(get_boundary_sample(pde.domain)) for pde in (actual, expected)
    )
    np.testing.assert_array_equal(
        np.c_[rows.first, rows.zeroth, data], np.c_[expected_rows.first, expected_rows.zeroth, expected_data]
    )


def get_error_message(*boundary, **keys):
    with pytest.raises(core.InputError) as exc_info:
        compile_pde(*boundary, **keys)
    return str(exc_info.value)


@pytest.mark.parametrize(
    ("phrase", "equivalent", "domain"),
    [
        ("insulated on top", "T_n = 0 on top", SQUARE),
        ("No  flux at x = 1", "T_n = 0 on right", make_box(1)),
        ("grounded on inner", "T = 0 on inner", make_annulus(1, 2)),
        ("T = 2 on top and bottom", "T = 2 on top or bottom", SQUARE),
        ("T = 2 on left and right and top", "T = 2 on left or right or top", SQUARE),
        ("T = 2 on top and bottom and x < 0.3", "T = 2 on (top or bottom) and x < 0.3", SQUARE),
        ("adiabatic on front and back", "T_n = 0 on front or back", make_box(1, 1, 1)),
        ("T = 2 on inner and outer", "T = 2", make_annulus(1, 2)),
    ],
)
def test_phrase_is_translated_with_note(phrase, equivalent, domain):
    pde = compile_pde(phrase, "T = 1", domain=domain)
    assert_same_rows(pde, compile_pde(equivalent, "T = 1", domain=domain))
    assert [finding.warning for finding in pde.findings if finding.cause == "wording"] == [False]


def test_insulated_with_tensor_suggests_flux_condition():
    equation = "div(((2, 1), (1, 3)) grad(T)) = 1"
    advice = get_error_message("insulated on top", equation=equation).split("write: ")[1]
    pde = compile_pde(f"{advice} on top", equation=equation)
    rows = pde.conditions(pde.domain.find_faces(np.array([[0.5, 1.0]])))[0]
    np.testing.assert_allclose(rows.first, [[1, 3]])


@pytest.mark.parametrize(
    ("where", "remainder", "point"),
    [
        ("x = 0 or (x = 1 and y = 0.5)", "left", "(1, 0.5)"),
        ("left or (right and top)", "left", "(1, 1)"),
        ("right and (y = 0.25 or y > 0.8)", "right and y > 0.8", "(1, 0.25)"),
        ("left or (left and top)", "left", None),
    ],
)
def test_isolated_point_among_alternatives_is_ignored_with_warning(where, remainder, point):
    pde = compile_pde(f"T = 1 where {where}", "T_n = 0")
    assert_same_rows(pde, compile_pde(f"T = 1 where {remainder}", "T_n = 0"))
    warnings = [finding.text for finding in pde.findings if finding.warning]
    assert len(warnings) == bool(point) and all(f"holds only at {point}" in text for text in warnings)


@pytest.mark.parametrize("condition", ["V = constant on hole", "V = const on hole", "floating on hole"])
def test_floating_conductor_error_names_cause(condition):
    assert "A floating conductor" in get_error_message(condition, domain=make_annulus(0.2, 1), equation="ΔV = 0")


def test_floating_conductor_suggestion_matches_exact_solution():
    message = get_error_message("V = constant on hole", domain=make_annulus(0.2, 1), equation="ΔV = 0")
    equation = re.search(r"as in (div.*?grad\(V\)\))", message)[1] + " = 0"
    solution = core.solve(core.pose(equation, domain=make_ball(), g="3 + x"))
    assert solution.verdict == "Sound"
    np.testing.assert_allclose(solution([[0.1, 0], [0.5, 0]]), [3, 3 + (0.5 - 0.2**2 / 0.5) / (1 - 0.2**2)], atol=5e-4)


@pytest.mark.parametrize("jump", ["jump(T)", "[T]", "[[T]]"])
def test_contact_resistance_suggestion_matches_exact_flux(jump):
    message = get_error_message(f"{jump} = 0.3 T_x where x = 0.5")
    equation = re.search(r"contact resistance.*as in (div.*?grad\(T\)\))", message)[1] + " = 0"
    experiment = core.pose(equation, domain=make_box(1), constants={"d": 1e-3, "R": 0.3, "k": 2}, g="x")
    assert core.solve(experiment).result("flux(left)").value == pytest.approx(1 / (1 / 2 + 0.3), rel=1e-3)


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("Neumann on top", "T_n = 0 for no flux"),
        ("top: T = 0", "The side comes after"),
        ("T = 0 on top, left", "Join sides with or"),
        ("T = 0 on the top", "just its name"),
        ("T = 0 on front", "no such side"),
        ("T = 0 elsewhere", "Leave it out"),
    ],
)
def test_unsupported_phrase_error_has_suggestion(condition, message):
    assert message in get_error_message(condition)
