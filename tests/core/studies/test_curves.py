"""The rates, the LaTeX table and the figure of a study with several curves."""

import re
import shutil
import subprocess

import numpy as np
import pytest

import core
from core.discretization import STRATEGIES
from core.studies import Study
from core.studies.convergence import Level
from core.studies.latex import escape_latex
from core.studies.work_units import Outcome
from dashboard.figures.chart import Band, Image
from dashboard.figures.studies import L_CURVE, find_nearest_index, make_study_figure

SIZES = [41, 11, 21, 31]


def make_power_law_study(settings, experiment=None):
    """Return a study whose error is (3 + seed) h^τ, with h = 1 / (n − 1)."""
    study = Study(experiment or core.load("pde1"), settings, seeds=1)
    for point in study.points.values():
        method = point[0].method
        error = (3 + method.seed) * (h := 1 / (method.n - 1)) ** method.tau
        study.outcomes[point[0]] = Outcome({"error_l2": error}, level=Level(method.n, h, error))
    return study


def parse_rows(latex):
    return [
        [cell.strip() for cell in line.removesuffix(r"\\").split("&")] for line in latex.splitlines() if "&" in line
    ]


def test_rates_give_exponent_and_constant_of_each_curve():
    rates = make_power_law_study({"tau": [4, 6], "n": SIZES, "transform": "sine, identity"}).rates()
    assert list(rates) == ["tau", "transform", "diagnostic", "rate", "constant"]
    assert rates["transform"].tolist() == ["sine", "identity"] * 2 and set(rates.diagnostic) == {"error_l2"}
    assert rates.rate.tolist() == pytest.approx([4, 4, 6, 6]) and rates.constant.tolist() == pytest.approx([3] * 4)
    assert make_power_law_study({"n": [11, 21]}).rates().rate.isna().tolist() == [True]
    assert make_power_law_study({"tau": [4, 5]}).rates().empty


@pytest.mark.parametrize("names", [("n", "tau"), ("tau", "n")])
def test_table_has_column_pair_and_rate_for_each_curve(names):
    values = {"n": SIZES, "tau": [3, 4, 5, 6, 7]}
    _, headings, labels, *rows, footer = parse_rows(
        make_power_law_study({key: values[key] for key in names}).to_latex()
    )
    assert headings[2:4] == [r"\multicolumn{2}{c}{$\tau$ = $3$}", r"\multicolumn{2}{c}{$\tau$ = $4$}"]
    assert labels == ["$n$", "$h$", *["Error", "Order"] * 5]
    assert [row[0] for row in rows] == ["$11$", "$21$", "$31$", "$41$"]
    assert rows[1][:6] == ["$21$", "$0.0500$", r"$3.75 \times 10^{-4}$", "$3.00$", r"$1.88 \times 10^{-5}$", "$4.00$"]
    assert footer[2::2] == ["$3.00$", "$4.00$", "$5.00$", "$6.00$", "$7.00$"]


def test_table_of_choice_against_number_has_row_for_each_number():
    rows = parse_rows(make_power_law_study({"weights": "identity, lsc", "tau": [4, 5, 6]}).to_latex())
    assert rows[1] == [r"$\tau$", r"\multicolumn{1}{c}{identity}", r"\multicolumn{1}{c}{lsc}"]
    assert [row[0] for row in rows[2:]] == ["$4$", "$5$", "$6$"]


@pytest.mark.parametrize("names", [("n", "weights"), ("weights", "n"), ("n", "tau"), ("tau", "n")])
def test_study_of_n_is_drawn_as_distinct_curves(names):
    values = {"n": "11:27:9", "weights": "all", "tau": "3:7:9"}
    (chart,), _ = make_study_figure(make_power_law_study({name: values[name] for name in names}))
    curves = [layer for layer in chart.layers if "rate" in layer.label]
    assert chart.x.label == "fill distance h" and not any(isinstance(layer, Image) for layer in chart.layers)
    assert len({curve.color for curve in curves}) == (len(STRATEGIES) if "weights" in names else 9)


@pytest.mark.parametrize("names", [("n", "tau", "seed"), ("seed", "n", "tau"), ("n", "seed")])
def test_seeds_become_median_with_band(names):
    values = {"n": SIZES, "tau": [5, 4], "seed": range(21)}
    study = make_power_law_study({name: values[name] for name in names}, core.load("pde1", weights="random"))
    (chart,), _ = make_study_figure(study)
    position, band = next(item for item in enumerate(chart.layers) if isinstance(item[1], Band))
    assert np.array([band.low, chart.layers[position + 1].y, band.high]) == pytest.approx(
        np.outer([3, 13, 23], band.x**5), rel=1e-9, abs=0
    )
    assert r"$1.30 \times 10^{-4}$" in study.to_latex() and "medians of 21 seeds" in study.to_latex()


def test_study_of_lambda_draws_l_curve():
    experiment, lambdas = core.load("pde1", n=9, noise=0.05), [1e-1, "gcv", 1e-4, 1e-2]
    settings, names = {"gamma": [2, 3, 4], "regularization": lambdas}, ["misfit", "error_l2", "coefficient_norm"]
    study = core.sweep(experiment, settings, names, seeds=1, cache=False, progress=False)
    (chart, _), _ = make_study_figure(study)
    layers = {layer.name: layer for layer in chart.layers}
    solutions = [core.solve(experiment.replace(regularization=value)) for value in (1e-4, 1e-2, 1e-1, "gcv")]
    misfits, norms = np.array([(solution.misfit, solution.coefficient_norm) for solution in solutions]).T
    assert chart.title == "L-curve" and chart.x.log and chart.y.log
    assert np.array([layers["γ = 3"].x, layers["γ = 3"].y]) == pytest.approx(np.array([misfits[:3], norms[:3]]))
    assert layers["λ by cross-validation"].x[1] == pytest.approx(misfits[3])
    assert find_nearest_index(study.arrange_curves(), L_CURVE, False, misfits[1], norms[1]) == (3, 1)


def test_every_character_is_escaped_to_supported_ones():
    assert escape_latex("ϵϕϱϖςµ𝜏") == r"$\epsilon$$\phi$$\varrho$$\varpi$$\varsigma$$\mu$$\tau$"
    assert re.fullmatch("[ -~ßøØæÆœŒłŁ°“”‘’—]*", escape_latex("".join(map(chr, range(0x2300)))))


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_tables_compile(tmp_path):
    interval = {"shape": "box", "lower": [0], "upper": [1]}
    experiment = core.pose("-ϵ u'' + u = f", domain=interval, exact="sin(3x)", constants={"ϵ": 1})
    settings = {"n": [5, 9, 13, 17], "ϵ": [1, 1e-5], "space": "plain, enriched"}
    study = core.sweep(experiment, settings, ["error_rms", "condition"], cache=False, progress=False)
    characters = " ".join(escape_latex(chr(code)) + "\n" for code in range(0x2300))
    document = rf"\documentclass{{article}}\begin{{document}}{study.to_latex()} {characters}\end{{document}}"
    (tmp_path / "table.tex").write_text(document, encoding="utf-8")
    result = subprocess.run(["pdflatex", "-halt-on-error", "table.tex"], cwd=tmp_path, capture_output=True, check=False)
    assert result.returncode == 0, result.stdout[-500:]
