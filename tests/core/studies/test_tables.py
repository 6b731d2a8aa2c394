"""Studies with three settings, user functions and the theorems' constants, and their tables."""

import re

import numpy as np
import pytest

import core
from core.studies import stability_map
from core.studies.runner import run_units
from dashboard.cli import main
from tests.problems import make_box, pose_problem

SIZES = [7, 11, 15, 21, 29]
MARKUP_NAME = r"<b>50% \input{x}_1 $a$ & #τ"


def run_sweep(*arguments, cache=False, **options):
    return core.sweep(*arguments, cache=cache, progress=False, **options)


@pytest.fixture(scope="module")
def n_study():
    return run_sweep(
        core.load("pde1"), {"n": SIZES[::-1]}, ["error_l2", {MARKUP_NAME: lambda solution: solution([0, 0])}]
    )


def test_study_of_n_matches_convergence_rate_and_orders(n_study):
    convergence = core.convergence(core.load("pde1"), SIZES)
    assert n_study.rate("error_l2") == pytest.approx(convergence.rate)
    assert f"has the rate {convergence.rate:.2f}" in repr(n_study)
    errors, h = np.array([[level.error, 2**0.5 / (level.n - 1)] for level in convergence.levels]).T
    orders = [np.nan, *np.log(errors[1:] / errors[:-1]) / np.log(h[1:] / h[:-1])]
    for table in (convergence.to_pandas(), n_study.to_pandas().sort_values("n")):
        assert table["n"].tolist() == SIZES
        assert table["h"].tolist() == pytest.approx(h)
        assert table["error_l2_order"].tolist() == pytest.approx(orders, nan_ok=True)


def test_latex_and_html_escape_user_names(n_study):
    latex = n_study.to_latex()
    assert r"$<$b$>$50\% \textbackslash{}input\{x\}\_1 \$a\$ \& \#$\tau$" in latex
    assert r"$21$ & $0.0707$ & $7.46 \times 10^{-4}$ & $4.78$ & $0.587$ \\" in latex
    assert {len(re.findall(r"(?<!\\)&", line)) for line in latex.splitlines() if "times" in line} == {4}
    assert r"\multicolumn{3}{l}{Fitted rate} & $4.86$ &  \\" in latex
    assert "<b>" not in n_study._repr_html_() and "&lt;b&gt;50%" in n_study._repr_html_()


def test_public_objects_have_html_tables():
    experiment = core.load("pde1", n=7, tau=4)
    expected_texts = {
        experiment: "Δu - u = f",
        core.convergence(experiment, [5, 7, 9]): "Order",
        core.measure_stability(experiment): "Stability constant",
        core.solve(experiment): "Amplification",
    }
    for instance, expected_text in expected_texts.items():
        assert "<table>" in instance._repr_html_() and expected_text in instance._repr_html_()


def test_three_settings_with_stability_constants():
    experiment = core.load("pde1", tau=4)
    names = ["stability_constant", "discrete_constant", "equivalence_low", "equivalence_high", "amplification"]
    study = run_sweep(experiment, {"gamma": [1, 3], "n": [7, 11], "transform": ["sine", "identity"]}, names)
    stability = core.measure_stability(experiment.replace(gamma=3, n=11))
    expected = [stability.stability_constant, stability.discrete_constant, *stability.scaled_equivalence]
    assert [study[name][1, 1, 0] for name in names[:4]] == pytest.approx(expected)
    assert np.array_equal(study.unstable, study["amplification"] > 3) and study.unstable[0, 1, 0]
    assert np.array_equal(study.select_panel(1)["amplification"], study["amplification"][..., 1])
    table = study.to_pandas()
    assert table["remarks"].str.contains("Unstable").tolist() == study.unstable.ravel().tolist()
    assert "Unstable: the amplification is" in study.to_csv()


def test_user_function_is_not_cached_and_its_failure_is_reported(tmp_path):
    experiment = core.load("pde1", n=7)
    for value in (1.0, 2.0):
        assert run_sweep(experiment, {"tau": [4]}, {"own": lambda _, v=value: v}, cache=tmp_path)["own"] == [value]
    for function, expected_text in (
        (lambda s: 1 / 0, "ZeroDivisionError"),
        (lambda s: s.coefficients, "one real number"),
    ):
        assert re.search(
            f"'own' .*{expected_text}", run_sweep(experiment, {"tau": [4]}, {"own": function}).failures[0,]
        )
    result = run_sweep(experiment, {"tau": [4]}, {"own": lambda solution: solution.result("max(u)")})
    assert result["own"] == pytest.approx([2], rel=0.2)


@pytest.mark.parametrize(
    "settings", [{}, {"space": "enriched"}, {"refinement": "adaptive", "refinement_steps": 0}], ids=str
)
def test_user_coefficients_get_same_diagnostics(settings):
    solution = core.solve(
        pose_problem("-Δu = f", make_box(1, 1), exact="300 + exp(x) sin(y)", version=1).replace(n=11, **settings)
    )
    matrix, rhs = solution.system()
    assert len(solution.points) + len(solution.boundary_points) == len(matrix)
    norms = np.linalg.norm(matrix, axis=0)
    custom = solution.with_coefficients(np.linalg.lstsq(matrix / norms, rhs, rcond=1e-15)[0] / norms)
    assert custom.error_range == pytest.approx(solution.error_range, rel=0.05, abs=1e-6)
    assert custom.verdict == solution.verdict
    halved = solution.with_coefficients(solution.unknowns / 2)
    assert halved.error_l2 == pytest.approx(0.5, rel=0.01)
    assert halved.result("u(0.5, 0.5)").value == pytest.approx(solution.result("u(0.5, 0.5)").value / 2)
    assert halved.findings[0].cause == "coefficients"
    for invalid in (solution.unknowns[1:], solution.unknowns * np.nan, "text"):
        with pytest.raises(core.InputError, match="one for each column"):
            solution.with_coefficients(invalid)


@pytest.mark.parametrize(
    ("settings", "cause"), [({"noise": 0.5}, "noise"), ({"regularization": 1e-2}, "regularization")]
)
def test_user_coefficients_report_noise_or_regularization(settings, cause):
    solution = core.solve(core.load("pde1", **settings))
    assert solution.with_coefficients(solution.unknowns).findings[0].cause == cause


def test_least_squares_instability_is_not_attributed_to_user_coefficients():
    solution = core.solve(core.load("pde1", gamma=1.5))
    truncated = solution.with_coefficients(np.linalg.lstsq(*solution.system(), rcond=1e-7)[0])
    assert not truncated.warnings
    assert truncated.findings[0].text.startswith("With the lab's own solver")


def test_failing_function_does_not_affect_other_values():
    measured = ["error_l2", {"broken": lambda solution: 1 / 0}, {"columns": lambda solution: solution.rank}]
    study = core.sweep(core.load("pde1"), {"n": [7, 9]}, measured, progress=False)
    assert study["columns"].tolist() == [49, 81] and (study["error_l2"] > 0).all()
    assert np.isnan(study["broken"]).all() and "broken" in study.failures[0,]
    with pytest.raises(core.InputError, match="has a column h already"):
        core.sweep(core.load("pde1"), {"n": [7, 9]}, {"h": lambda solution: 1}, progress=False)


def test_study_and_convergence_agree_on_noise_and_instability():
    sizes, noisy = [11, 15, 21, 27], core.load("pde1", noise=1e-3)
    convergence = core.convergence(noisy, sizes)
    assert "noise" in convergence.exclusion_text
    assert convergence.exclusion_text in str(core.sweep(noisy, {"n": sizes}, progress=False))
    sparse = core.load("pde1", transform="signed-square", gamma=1.5)
    marked = core.convergence(sparse, sizes).to_pandas().remarks.str.contains("Unstable").tolist()
    assert any(marked) and marked == core.sweep(sparse, {"n": sizes}, progress=False).unstable.tolist()


def test_sector_returns_points_in_user_coordinates():
    equation = "u_rr + u_r/r + u_θθ/r^2 = 0"
    solution = core.solve(pose_problem(equation, make_box(2, 4), "u = r cos(θ)", coordinates=["r", "θ"]).replace(n=9))
    for points in (solution.points, solution.boundary_points):
        assert ((points >= 0) & (points <= [2 + 1e-9, 4])).all()
        rebuilt = solution.with_coefficients(solution.unknowns)
        assert rebuilt(points) == pytest.approx(points[:, 0] * np.cos(points[:, 1]), abs=1e-6)


def test_sweep_command_writes_panels_and_latex(tmp_path, capsys):
    varied = ["--vary", "n=7,9,11", "--vary", "tau=4,5", "--vary", "transform=sine,identity"]
    files = ["--latex", str(tmp_path / "table.tex"), "--figure", str(tmp_path / "panels.svg")]
    assert main(["sweep", "pde1", *varied, *files, "--quiet"]) == 0
    assert "in h at tau = 5, transform = identity." in capsys.readouterr().out
    assert (tmp_path / "table.tex").read_text().count(r"\times 10") == 12
    assert all(f"error: {name}" in (tmp_path / "panels.svg").read_text() for name in ("Sine", "Identity"))


def test_stability_map_is_stable_for_fill_ratios_up_to_one(tmp_path):
    study = stability_map.make_stability_map(core.load("boundary-layer", transform="sine", weights="kansa"))
    units = stability_map.order_coarse_to_fine(study)
    first = {(unit.experiments[0].method.gamma, unit.experiments[0].method.n) for unit in units[:12]}
    assert first == {(gamma, n) for gamma in (1, 2, 3, 4) for n in (9, 41, 81)}
    study.outcomes.update(run_units(units, cache=tmp_path))
    ratios = stability_map.compute_fill_ratios(study)
    assert ratios[:, -1] == pytest.approx(np.pi / 2 / np.array(stability_map.GAMMAS), rel=0.03)
    assert study.unstable[0, -1] and not study.unstable[ratios <= 1].any()
    assert stability_map.find_min_stable_gamma(study) in (1.5, 1.75)
    # The map computes no verdicts, so its cache entries must not serve a study that requests them.
    assert run_sweep(study.experiment, {"gamma": [1], "n": [41]}, "amplification", cache=tmp_path).warnings
