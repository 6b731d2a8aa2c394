import ast
import csv
import io
import re
import subprocess
import sys
from base64 import b64decode
from dataclasses import replace
from html import escape

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.special import gamma, kv

import core
from core.experiment.files import dumps
from dashboard.figures.chart import Axis, Band, Chart, Image, Series
from dashboard.sharing import exports
from dashboard.sharing.report import build_report
from dashboard.sharing.script import generate_script
from tests.problems import load_examples, make_annulus, pose_problem

SPECIAL_CHARACTERS = "\"\"\"); print(1) # ''' \\N {text} </pre><script>é\u202e\\"
SMALL_EXPERIMENT = load_examples()["pde1"].replace(n=7, weights="random", seed=3)


def make_titled_experiment(title):
    return replace(SMALL_EXPERIMENT, problem=replace(SMALL_EXPERIMENT.problem, title=title))


def test_script_reproduces_values_without_warning(tmp_path):
    path = tmp_path / f"{exports.make_file_stem(make_titled_experiment(SPECIAL_CHARACTERS))}.py"
    path.write_text(generate_script(make_titled_experiment(SPECIAL_CHARACTERS)), encoding="utf-8")
    run = subprocess.run([sys.executable, "-W", "error", path], capture_output=True, text=True, cwd=tmp_path)
    assert (run.returncode, run.stderr) == (0, "")
    solution = core.solve(SMALL_EXPERIMENT)
    printed = [float(line.split(": ")[1]) for line in run.stdout.splitlines()[:4]]
    expected = [solution.fill_distance, solution.error_l2, solution.error_max, solution.condition]
    assert printed == pytest.approx(expected, rel=1e-7)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.text(max_size=20) | st.text("\"'\\\n\r\0{}", max_size=12))
@example(SPECIAL_CHARACTERS)
def test_user_input_stays_inside_script_string_literal(title):
    statements, baseline = (ast.parse(generate_script(make_titled_experiment(text))).body for text in (title, "usual"))
    assert statements.pop(2).value.value == dumps(make_titled_experiment(title))
    assert [*map(ast.dump, statements)] == [*map(ast.dump, baseline[:2] + baseline[3:])]


def test_csv_has_full_precision_and_escapes_formulas():
    layers = (
        Series("line", [0.1, np.nan, -1 / 3], [1, np.nan, 0], label="=1+1", hollow=[False, False, True]),
        Band("band", [1, 2], 0, [3, 4]),
        Image("map", np.array([0.0, 1.0]), np.array([5.0, 6.0]), np.array([[np.nan, 7], [8, np.nan]]), Axis("σ")),
    )
    text = exports.export_charts_csv([Chart("-Δu, again", Axis("h"), Axis("error"), layers)]).decode("utf-8-sig")
    rows = list(csv.DictReader(io.StringIO(text)))
    assert [row["series"] for row in rows] == ["'=1+1"] * 2 + ["band"] * 2 + ["σ"] * 2
    assert (rows[1]["figure"], float(rows[1]["x"]), rows[1]["hollow"]) == ("'-Δu, again", -1 / 3, "1")
    assert (rows[3]["low"], rows[3]["high"]) == ("0", "4")
    assert [[float(row[key]) for key in ("x", "y", "value")] for row in rows[4:]] == [[0, 6, 7], [1, 5, 8]]


def test_exported_system_yields_exported_solution():
    arrays = np.load(io.BytesIO(exports.export_solution_npz(dumps(SMALL_EXPERIMENT), with_system=True)))
    assert core.loads(str(arrays["experiment"])) == SMALL_EXPERIMENT
    assert arrays["weights"].shape == arrays["rhs"].shape == (len(arrays["interior"]) + len(arrays["boundary"]),)
    coefficients = np.linalg.lstsq(arrays["matrix"], arrays["rhs"])[0]
    assert coefficients == pytest.approx(arrays["coefficients"], rel=1e-6, abs=1e-9)
    assert np.linalg.svdvals(arrays["matrix"]) == pytest.approx(arrays["singular_values"], rel=1e-6)
    distances = np.linalg.norm(arrays["grid_points"][:, None] - arrays["centers"], axis=2)
    assert SMALL_EXPERIMENT.kernel(distances) @ coefficients == pytest.approx(arrays["grid_values"], abs=1e-7)


def test_size_limit_applies_only_to_system(monkeypatch):
    monkeypatch.setattr(exports, "MAX_SYSTEM_ENTRIES", 100)
    with pytest.raises(core.InputError, match="up to 100 entries"):
        exports.export_solution_npz(dumps(SMALL_EXPERIMENT), with_system=True)
    assert np.load(io.BytesIO(exports.export_solution_npz(dumps(SMALL_EXPERIMENT), with_system=False)))[
        "centers"
    ].shape == (49, 2)


def test_report_contains_metrics_warnings_and_experiment():
    experiment = make_titled_experiment(SPECIAL_CHARACTERS).replace(epsilon=60)
    page, solution = build_report(dumps(experiment), []).decode(), core.solve(experiment)
    assert "<script" not in page and escape(SPECIAL_CHARACTERS) in page
    assert f"{solution.error_l2:.4g}" in page and escape(solution.warnings[0]) in page and "Sound" not in page
    assert b64decode(re.search(r'application/toml;base64,([^"]*)', page)[1]).decode() == dumps(experiment)


@pytest.mark.parametrize(
    "make_experiment",
    [lambda: core.load("chimney", n=9), lambda: pose_problem("-Δu = 1", make_annulus(0.5, 1, 3)).replace(n=3)],
)
@pytest.mark.slow
def test_arrays_reconstruct_enriched_solution(make_experiment):
    """Evaluate the solution with the formulas in docs/sharing.md."""
    experiment = make_experiment()
    arrays = dict(np.load(io.BytesIO(exports.export_solution_npz(dumps(experiment), with_system=False))))
    indices = np.arange(100, 1000, 37)
    x, nu = arrays["grid_points"][indices, None] + 0.0, experiment.method.tau - experiment.dimension / 2
    s = np.maximum(arrays["epsilon"] * np.linalg.norm(x - arrays["centers"], axis=2), 1e-12)
    u = 2 ** (1 - nu) / gamma(nu) * s**nu * kv(nu, s) @ arrays["coefficients"]
    t = (x - arrays["polynomial_origins"]) / arrays["polynomial_lengths"]
    u += (t ** arrays["polynomial_powers"]).prod(axis=2) @ arrays["polynomial_coefficients"]
    if experiment.dimension == 2:
        zeta = ((x - arrays["singular_origins"]) * arrays["singular_mappings"]).sum(axis=2)
        log = np.log(zeta / (1 + arrays["singular_kappas"] * zeta))
        (p, q), (a, b) = arrays["singular_powers"].T, arrays["singular_logs"].T
        terms = np.exp(p * log + q * log.conj()) * np.where(a > 0, a * log + b * log.conj(), 1)
        u += np.where(arrays["singular_imaginary"], terms.imag, terms.real) @ arrays["singular_coefficients"]
    else:
        offsets = np.einsum("kij,nkj->nki", arrays["source_mappings"], x - arrays["source_origins"])
        u += 1 / np.linalg.norm(offsets, axis=2) @ arrays["source_coefficients"]
    assert u == pytest.approx(arrays["grid_values"][indices], abs=1e-6 * np.ptp(arrays["grid_values"]))
