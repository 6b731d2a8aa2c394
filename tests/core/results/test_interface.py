"""Parsing and formatting of results, and their use in files, studies and the command line."""

import csv
import io
import json
import math
import re

import meshio
import numpy as np
import pytest

import core
from core.diagnostics.problem import problem_cache
from core.diagnostics.problem.reference_values import get_reference_values
from core.experiment.files import from_table, to_table
from core.results.export import export_field
from core.results.result import Result
from dashboard.cli import main
from tests.problems import make_annulus, make_ball, make_box, pose_problem

SLAB_FILE = """version = 2
[problem]
equation = "-k T'' = 0"
constants = { k = 2, L = 0.5 }
domain = { shape = "box", lower = [0], upper = ["L"] }
boundary = ["T = 30 on left", "T = 10"]
results = { loss = "flux(right)" }
"""


@pytest.fixture(scope="module")
def saddle():
    return core.solve(pose_problem("ΔT = 0", make_box(2, 1), exact="x y", constants={"flux": 3}).replace(n=9))


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("-T(1, 0.5)^2", -0.25),
        ("2/T(1, 1/2) + flux", 7),
        ("dT/dx(1, 0.25) + T_y(2, 0)", 2.25),
        ("max(T(1, 1), T(2, 1))", 2),
        ("max(T, x = 0) + max(T - x) + min(T)", 0),
        ("mean(T, top) + mean(T_n, right)", 1.5),
        ("integral(T^2) / integral(1)", 4 / 9),
        ("integral(T * (x < 0.77))", 0.77**2 / 4),
        ("flux(top and x < 0.777)", -(0.777**2) / 2),
        ("flux flux(right or top)", -7.5),
        ("max(|∇T|)", 5**0.5),
        ("2 pi", 2 * math.pi),
    ],
)
def test_formula_values_are_within_their_errors(saddle, formula, expected):
    result = saddle.result(formula)
    assert abs(result.value - expected) <= result.error + 1e-12 < 5e-3


@pytest.mark.parametrize(
    ("formula", "expected_message"),
    [
        ("1 + T(3, 0)", "outside the domain.\n  1 + T(3, 0)\n      ^^^^^^^"),
        ("T", "say where T is taken"),
        ("u(0, 0)", "u"),
        ("T(1)", "each coordinate: x, y"),
        ("x max(T)", "varies from place to place"),
        ("flux(y = 5)", "no stretch of the boundary"),
        ("flux(T)", "a comparison is needed"),
        ("flux(T > 1)", "say where"),
        ("integral(T - mean(T))", "inside another"),
        ("grad T(1, 1)", "under a derivative"),
        ("T_xx(1, 1)", "first derivatives at most"),
        ("integral(T_n)", "needs a part of the boundary"),
        ("integral(T", "never closed"),
        ("", "nothing is written"),
        ("__import__('os')", "In the result"),
    ],
)
def test_invalid_result_is_rejected_with_position(saddle, formula, expected_message):
    with pytest.raises(core.InputError) as raised:
        saddle.result(formula)
    assert expected_message in str(raised.value) and "^" in str(raised.value)


def test_formatted_interval_contains_exact_interval():
    rng = np.random.default_rng(0)
    for value, log_ratio in zip(
        rng.normal(size=300) * 10 ** rng.uniform(-9, 9, 300), rng.uniform(-9, 1, 300), strict=True
    ):
        error = abs(value) * 10**log_ratio
        interval, _, exponent = Result("", value, error).text.lstrip("(").partition(")")
        midpoint, half_width = (float(number + exponent) for number in interval.split(" ± "))
        assert abs(midpoint - value) + error <= half_width * (1 + 1e-6) <= 2.01 * error


def test_named_results_are_saved_and_change_nothing_else():
    named, plain = core.loads(SLAB_FILE), core.loads(SLAB_FILE.split("results")[0])
    assert from_table(to_table(named)).problem.results == (("loss", "flux(right)"),)
    assert "results" not in to_table(plain)["problem"]
    assert problem_cache._make_key(get_reference_values, named.problem) == problem_cache._make_key(
        get_reference_values, plain.problem
    )
    assert get_reference_values(named.problem) is get_reference_values(plain.problem)
    assert core.solve(named).result("loss").value == pytest.approx(80)


def test_named_result_is_swept_over_a_constant():
    study = core.sweep(
        core.loads(SLAB_FILE), {"L": [0.25, 1]}, "loss, T(0.1), error(loss)", cache=False, progress=False
    )
    assert study["loss"] == pytest.approx([160, 40]) and study["T(0.1)"] == pytest.approx([22, 28])
    assert (study["error(loss)"] < 1e-4).all()
    assert [quantity.is_result for quantity in study.quantities.values()] == [True, True, False]
    assert next(csv.DictReader(io.StringIO(study.to_csv())))["loss"].startswith(("160", "159.99"))


def test_redefined_result_is_not_served_from_cache(tmp_path):
    for side, loss in (("right", 80), ("left", -80)):
        experiment = core.loads(SLAB_FILE.replace("flux(right)", f"flux({side})"))
        assert core.sweep(experiment, {"k": [2]}, "loss", cache=tmp_path, progress=False)["loss"] == pytest.approx(loss)


def test_result_error_has_convergence_rate():
    experiment = pose_problem("u'' - u = f", make_box(1), exact="sin(3 x)", version=1).replace(tau=4)
    study = core.sweep(experiment, {"n": [21, 31, 41]}, ["error_l2", "error(mean(u))"], cache=False, progress=False)
    assert study.rate("error(mean(u))") == pytest.approx(study.rate("error_l2"), abs=1) and study.rate("error_l2") > 3


def test_cli_reports_results_and_exports_field(tmp_path, capsys):
    (path := tmp_path / "wall.toml").write_text(SLAB_FILE)
    assert main(["solve", str(path), "--json", "--result", "T(0.25)", "--output", str(tmp_path / "T.csv")]) == 0
    first, second = json.loads(capsys.readouterr().out)["results"]
    assert first == {"formula": "T(0.25)", "value": pytest.approx(20), "error": pytest.approx(0, abs=1e-5)}
    assert (second["name"], second["formula"], second["value"]) == ("loss", "flux(right)", pytest.approx(80))
    assert (tmp_path / "T.csv").read_text().startswith("x,T,T_x\n")
    assert main(["solve", str(path)]) == 0
    assert re.search(r"Greatest T +30 at \(0\)", capsys.readouterr().out)
    assert main(["sweep", str(path), "--vary", "L=1", "--measure", "loss", "--csv", "-", "--no-cache"]) == 0
    assert float(capsys.readouterr().out.splitlines()[1].split(",")[1]) == pytest.approx(40)


def test_an_infinite_flux_in_json(capsys):
    assert main(["solve", "split-cylinder", "--n", "9", "--json", "--result", "flux(y > 0)"]) == 0
    (entry,) = json.loads(capsys.readouterr().out)["results"]
    assert (entry["value"], entry["error"], entry["infinite"]) == (None, None, -1)


@pytest.mark.parametrize("flags", [("--result", "u(9, 9)"), ("--output", "u.txt"), ("--output", "no/folder/u.csv")])
def test_invalid_input_is_rejected_before_solve(flags, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("dashboard.cli.solve.solve", lambda *_, **__: pytest.fail("It solved."))
    assert main(["solve", "pde1", *flags]) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("domain", "kind"),
    [(make_annulus(0.4, 1), "triangle"), (make_box(1), "line"), (make_box(1, 1, 1), "tetra"), (make_ball(3), "tetra")],
)
def test_field_export_formats(domain, kind, tmp_path):
    solution = core.solve(pose_problem("Δφ = 0", domain, exact="3 x").replace(n=7))
    region = solution.experiment.problem.domain
    d = region.dimension
    (path := tmp_path / "field.vtu").write_bytes(export_field(solution.solved, "vtu"))
    mesh = meshio.read(path)
    points, cells = mesh.points[:, :d], mesh.cells_dict[kind]
    volumes = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) / math.factorial(d)
    assert region.contains(points).all() and volumes.min() > 0
    assert volumes.sum() == pytest.approx(region.measure, rel=5e-3)
    assert mesh.point_data["φ"] == pytest.approx(3 * points[:, 0], abs=1e-6)
    assert np.abs(mesh.point_data["grad_φ"] - [3, 0, 0]).max() < 1e-5
    if d == 2:
        header, *rows = csv.reader(io.StringIO(export_field(solution.solved, "csv").decode("utf-8-sig")))
        arrays = np.load(io.BytesIO(export_field(solution.solved, "npz")))
        assert header == ["x", "y", "φ", "φ_x", "φ_y"]
        assert np.array_equal(np.array(rows, float), np.column_stack([arrays[name] for name in header]))


@pytest.mark.slow
def test_exported_points_follow_refinement():
    problem = pose_problem("-Δu = f", make_box(1, 1), exact="exp(-((x - 0.3)^2 + (y - 0.6)^2)/0.01^2)")
    solution = core.solve(problem.replace(refinement="adaptive", refinement_steps=2))
    arrays = np.load(io.BytesIO(export_field(solution.solved, "npz")))
    exported_count, center_count = (
        (np.linalg.norm(points - [0.3, 0.6], axis=1) < 0.02).sum()
        for points in (np.column_stack([arrays["x"], arrays["y"]]), solution.centers)
    )
    assert exported_count > center_count > 20
