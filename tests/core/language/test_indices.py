"""Whether x[i] counts from 0 or from 1."""

from dataclasses import replace

import pytest

import core
from core._util import InputError
from core.experiment.files import dumps
from core.pde.checks.wellposed import compile_problem
from tests.problems import make_box


def make_unit_box_experiment(dimension, exact, **keys):
    return core.pose("Δu = f", domain=make_box(*[1] * dimension), exact=exact, **keys)


@pytest.mark.parametrize(
    ("dimension", "exact", "expected", "note"),
    [
        (1, "x[0]", 0.1, ""),
        (1, "x[1]", 0.1, ""),
        (2, "x[1] + 10 x[2]", 2.1, ""),
        (2, "x[0] + 10 x[1]", 2.1, ""),
        (2, "x[1]", 0.2, "x[1] is read as y"),
        (3, "x[1] + 10x[3]", 3.1, ""),
        (3, "x[1] + 10 x[2]", 3.2, "x[1] is read as y and x[2] is read as z"),
    ],
)
def test_index_base_is_inferred(dimension, exact, expected, note):
    pde = compile_problem(make_unit_box_experiment(dimension, exact).problem)
    assert pde.exact([0.1, 0.2, 0.3][:dimension]) == pytest.approx([expected])
    assert "".join(finding.text.split(":")[0] for finding in pde.findings if finding.cause == "index-base") == note


def test_index_base_applies_to_conditions_and_results():
    boundary = ["u_n = n[1] + 2 n[2] where x[1] = 1", "u = x[1] + 2 y"]
    solution = core.solve(core.pose("Δu = 0", domain=make_box(1, 3), boundary=boundary))
    assert solution.result("u(0.5, 1)").value == pytest.approx(2.5, rel=1e-3)
    assert solution.result("mean(x[1])").value == pytest.approx(0.5)


def test_named_result_sets_index_base_of_problem():
    zero_based = make_unit_box_experiment(2, "x[1]")
    one_based = make_unit_box_experiment(2, "x[1]", results={"moment": "mean(x[2] u)"})
    assert zero_based != one_based == core.loads(dumps(one_based))
    assert replace(one_based.problem, results=()) == make_unit_box_experiment(2, "x").problem
    solution = core.solve(one_based)
    assert solution.result("moment").value == pytest.approx(1 / 4, rel=1e-3)
    assert solution.result("mean(x[1] u)").value == pytest.approx(1 / 3, rel=1e-3)


def test_result_alone_sets_its_index_base():
    solution = core.solve(core.pose("Δu = 1", domain=make_box(1, 3), n=9))
    assert solution.result("mean(x[2] - x[1])").value == pytest.approx(1)
    ambiguous = solution.result("mean(x[1])")
    assert ambiguous.value == pytest.approx(1.5) and "x[1] is read as y" in str(ambiguous)


@pytest.mark.parametrize(
    ("exact", "result", "message"),
    [
        ("x[0] + x[2]", "max(u)", r"x\[2\] counts from 1"),
        ("x[1]", "mean(x[2])", r"x\[2\] counts from 1"),
        ("x[2]", "mean(x[0])", r"x\[0\] counts from 0"),
        ("x[3]", "max(u)", "the domain is 2-D"),
    ],
)
def test_conflicting_indices_are_rejected(exact, result, message):
    with pytest.raises(InputError, match=message):
        core.solve(make_unit_box_experiment(2, exact, n=5)).result(result)
