from dataclasses import replace

import numpy as np
import pytest

from core import InputError, solve
from core.experiment.method import Method
from core.geometry import SHAPES
from dashboard.session.editor_state import EditorState, create_heat_template, format_geometry, with_problem
from tests.problems import load_examples

PDE1 = load_examples()["pde1"]


def parse_problem(shape, **geometry):
    return replace(EditorState.from_problem(PDE1.problem), shape=shape, geometry=geometry).to_problem()


def test_heat_template_matches_two_resistances_in_series():
    template = create_heat_template()
    assert EditorState.from_problem(template.problem).to_problem() == template.problem
    flux = (100 - 20) / (1 / 10 + 1 / 25)
    temperatures = solve(template.replace(n=7))(np.array([[0.5, 0.3], [1, 0.8]]))
    assert temperatures == pytest.approx([100 - 0.5 * flux / 10, 20 + flux / 25])


@pytest.mark.parametrize("name", load_examples())
def test_fields_round_trip_the_problem(name):
    problem = load_examples()[name].problem
    assert EditorState.from_problem(problem).to_problem() == problem


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_example_round_trips(shape):
    assert parse_problem(shape, **format_geometry(SHAPES[shape].example)).domain.to_table() == SHAPES[shape].example


@pytest.mark.parametrize("corner", ["-1, .5", "(−1, 0.5)", "[-1,0.5]"])
def test_point_accepts_any_brackets(corner):
    assert parse_problem("box", lower=corner, upper="1, 1").domain.lower == (-1, 0.5)


@pytest.mark.parametrize("holes", ["(1, 1), (2, 1), (1, 2)", "[[1, 1], [2, 1], [1, 2]]", "[[[1, 1], [2, 1], [1, 2]]]"])
def test_single_hole_brackets_are_optional(holes):
    assert parse_problem("polygon", vertices="(0, 0), (5, 0), (0, 5)", holes=holes).domain.measure == pytest.approx(12)


def test_invalid_input_names_the_cause():
    with pytest.raises(InputError, match="domain's lower: unknown name a"):
        parse_problem("box", lower="a, 0", upper="1, 1")
    with pytest.raises(InputError, match="should be numbers and commas"):
        parse_problem("box", lower="(0, 0", upper="1, 1")
    state = EditorState.from_problem(PDE1.problem)
    with pytest.raises(InputError, match="k = 2 from 0 to 10"):
        replace(state, texts={**state.texts, "constants": "k is 2"}).to_problem()


def test_new_domain_resets_domain_specific_settings():
    old = PDE1.replace(n=41, gamma=4, added_centers=[[0.1, 0.1]])
    cube = with_problem(old, parse_problem("box", lower="0, 0, 0", upper="5, 5, 5"))
    assert (cube.method.n, cube.epsilon, cube.method.added_centers, cube.method.gamma) == (9, 2, (), 4)
    assert with_problem(old, replace(old.problem, equation="Δu = f")).method == old.method


def test_user_problem_gets_enriched_defaults_and_n_for_its_shape():
    plate = with_problem(
        load_examples()["pde4"].replace(tau=6), parse_problem("box", lower="0, 0", upper="2, 1"), enrich=True
    )
    assert plate.method == Method(tau=6, n=30, space="enriched")
    fin = parse_problem("box", lower="0, 0", upper="10, 1")
    assert [with_problem(experiment, fin).method.n for experiment in (plate, plate.replace(n=15))] == [66, 15]


def test_domain_accepts_formulas_and_circular_holes():
    problem = parse_problem(
        "box", lower="0, -(1 + 1)/(2)", upper="2 pi, max(1, 2)", holes="circle(pi, 0, 1/2), ((1, 0), (2, 0), (1, 1))"
    )
    assert problem.domain.measure == pytest.approx(6 * np.pi - np.pi / 4 - 0.5)
    assert EditorState.from_problem(problem).to_problem() == problem
