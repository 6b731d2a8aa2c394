import numpy as np
import pytest

import core
from core.pde.checks.wellposed import compile_problem
from core.pde.fields import get_validation_points
from core.pde.problem import Problem
from tests.problems import pose_problem

LINE, SQUARE, CUBE = ({"shape": "box", "lower": [0] * d, "upper": [1] * d} for d in (1, 2, 3))
DISK = {"shape": "ball", "center": [0, 0], "radius": 1}
OFFSET_BOX = {"shape": "box", "lower": [1000, 0], "upper": [1002, 1]}


def compile_pde(equation, domain, **keys):
    return compile_problem(Problem.from_table({"equation": equation, "domain": domain, **keys}))


@pytest.mark.parametrize(
    ("source", "domain", "keys", "distance"),
    [
        ("1/sqrt(x)", LINE, {}, lambda x: x),
        ("x^-0.99", SQUARE, {}, lambda x, y: x),
        ("log(x)/sqrt(x)", SQUARE, {}, lambda x, y: x),
        ("log(r)", DISK, {}, np.hypot),
        ("1/r", DISK, {}, np.hypot),
        ("cos(θ)/r^1.5", DISK, {}, np.hypot),
        ("1/sqrt(1 - r^2)", DISK, {}, lambda x, y: np.hypot(x, y) - 1),
        ("1/sqrt(abs(x - 0.3))", SQUARE, {}, lambda x, y: x - 0.3),
        ("1/sqrt(x y)", SQUARE, {}, np.minimum),
        ("1/sqrt((x - 0.31)^2 + (y - 0.27)^2)", SQUARE, {}, lambda x, y: np.hypot(x - 0.31, y - 0.27)),
        ("log(abs(x - 1000.7))", OFFSET_BOX, {}, lambda x, y: x - 1000.7),
        ("1/r^2", CUBE, {}, lambda x, y, z: x + y + z),
        ("1/sqrt(x^2 + y^2)", CUBE, {}, lambda x, y, z: x + y),
        ("f", SQUARE, {"exact": "x^1.5"}, lambda x, y: x),
        ("f", DISK, {"exact": "r^0.1"}, np.hypot),
        ("0.75/sqrt(x)", SQUARE, {"exact": "x^1.5"}, lambda x, y: x),
    ],
)
def test_integrable_source_is_accepted_with_note(source, domain, keys, distance):
    pde = compile_pde(f"Δu = {source}", domain, **keys)
    (note,) = (finding for finding in pde.findings if finding.cause == "unbounded-source")
    assert not note.warning and "--refinement adaptive" in note.text
    assert len(pde.source_singularities) and distance(*pde.source_singularities.T) == pytest.approx(0, abs=1e-9)
    assert np.isfinite(pde.source(np.vstack([pde.source_singularities, get_validation_points(pde.domain)]))).all()


def test_only_singular_points_take_nearby_value():
    source = compile_pde("Δu = 1/sqrt(abs(x - 0.3))", SQUARE).source
    at_pole, rounded, near_pole = source([[0.3, 0.5], [3 * 0.1, 0.5], [0.3 + 1e-10, 0.5]])
    assert at_pole == pytest.approx(rounded) and 10 < at_pole < 100
    assert near_pole == pytest.approx(1e5, rel=1e-5)


@pytest.mark.parametrize(
    ("source", "domain", "message"),
    [
        ("1/x", LINE, "not integrable"),
        ("1/x + 20/sqrt(y)", SQUARE, r"not integrable.*\^1 from a line"),
        ("1/(1 - r)", DISK, "not integrable"),
        ("1/r^2", DISK, r"not integrable.*\^2 from that point"),
        ("1/(x^2 + y^2)", CUBE, "not integrable.* a line"),
        ("1/(x + y + z - 1.1)", CUBE, "not integrable.* a surface"),
        ("log(x)", DISK, "not a real number"),
        ("1/sqrt(x - 0.0005)", SQUARE, "not a real number"),
        ("exp(1/x)", SQUARE, "too large"),
    ],
)
def test_other_unbounded_sources_are_rejected(source, domain, message):
    with pytest.raises(core.InputError, match=message):
        compile_pde(f"Δu = {source}", domain)


@pytest.mark.parametrize("formula", ["r^0.1", "x^0.01", "abs(x - 0.3)^0.05", "(1 - x^2)^0.02"])
def test_small_positive_power_is_bounded(formula):
    pde = compile_pde(f"Δu - {formula} u = {formula}", SQUARE, boundary=f"u = {formula}")
    assert pde.source_singularities.shape == (0, 2)
    assert [finding.cause for finding in pde.findings if finding.cause != "boundary-jump"] == ["rough-data"]


def test_uniform_refinement_rejects_unbounded_source():
    with pytest.raises(core.InputError, match="--refinement adaptive"):
        core.solve(pose_problem("Δu = 1/sqrt(x)", SQUARE))
