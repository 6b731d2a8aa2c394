import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import mpmath
import numpy as np
import pytest

import core
import kansalab
from core.discretization.strategies import STRATEGIES
from core.experiment.plugins import load_plugins
from core.kernels.radial import KERNELS
from dashboard.figures.style import get_strategy_style
from dashboard.sharing.links import Link, decode, encode
from dashboard.views.theorems.catalogue import VIEWS

MANUAL = (Path(__file__).parents[3] / "docs" / "plugins.md").read_text(encoding="utf-8")
SMALL = core.load("pde1", n=9)
pytestmark = pytest.mark.usefixtures("isolated_registries")


@pytest.mark.slow
def test_the_manuals_example_runs(tmp_path):
    plugin, commands = re.findall(r"```\w+\n(.*?)```", MANUAL, re.DOTALL)
    (tmp_path / "mine.py").write_text(plugin, encoding="utf-8")
    solve_output, sweep_output = (
        subprocess.run(
            [sys.executable, "-m", *shlex.split(line)], cwd=tmp_path, capture_output=True, check=True
        ).stdout.decode()
        for line in commands.splitlines()
    )
    assert "cauchy kernel" in solve_output and "Verdict: sound" in solve_output
    assert re.search(r"rim +\d\.\d+e-0[34]", sweep_output)


def test_kansalab_exports_the_names_of_core():
    assert all(getattr(kansalab, name) is getattr(core, name) for name in core.__all__)
    assert set(kansalab.__all__) == {*core.__all__, "plot"}


@pytest.mark.parametrize(
    ("formula", "settings"),
    [
        ("exp(-s^2)", {"kernel": "gaussian"}),
        ("1 / sqrt(1 + s^2)", {"kernel": "inverse-multiquadric"}),
        ("(1 + s + s^2/3) exp(-s)", {"tau": 3.5}),
        ("max(1 - s/10, 0)^6 (35 (s/10)^2 + 1.8 s + 3) / 3", {"kernel": "wendland", "tau": 3.5}),
    ],
)
def test_a_formula_gives_the_built_in_kernel(formula, settings):
    core.register_kernel("own", formula)
    plugin, built_in = SMALL.replace(kernel="own"), SMALL.replace(**settings)
    assert core.solve(plugin).error_l2 == pytest.approx(core.solve(built_in).error_l2, rel=1e-8)
    assert plugin.kernel.smoothness == built_in.kernel.smoothness
    constants = [core.measure_stability(variant.replace(n=5, q=1)).stability_constant for variant in (plugin, built_in)]
    assert constants[0] == pytest.approx(constants[1], rel=1e-6)


@pytest.mark.parametrize(
    ("formula", "function"),
    [
        ("sech(s)", mpmath.sech),
        ("sin(s) / s", lambda s: mpmath.sin(s) / s),
        ("(1 + sqrt(3) s) exp(-sqrt(3) s)", lambda s: (1 + mpmath.sqrt(3) * s) * mpmath.exp(-mpmath.sqrt(3) * s)),
    ],
)
def test_derivatives_are_accurate_near_zero(formula, function):
    core.register_kernel("own", formula)
    with mpmath.workdps(80):
        for s in (1e-12, 1e-4, 0.2, 0.6, 3.0):
            expected = [
                float(mpmath.diff(lambda t: function(mpmath.sqrt(2 * t)), mpmath.mpf(s) ** 2 / 2, k)) for k in range(3)
            ]
            assert [KERNELS["own"](5, 1, 2).radial_derivative(k, s) for k in range(3)] == pytest.approx(
                expected, rel=1e-11
            )


@pytest.mark.parametrize(
    ("name", "formula", "message"),
    [
        ("own", "2 / (1 + s^2)", r"φ\(0\) = 1, but has 2. Divide it by 2"),
        ("own", "1 / s", r"φ\(0\) = 1"),
        ("own", "exp(-s)", "too rough"),
        ("own", "exp(-s^1.5)", "too rough"),
        ("own", "1 - s^2 log(s)", "too rough"),
        ("own", "sqrt(1 - s^2)", "not finite at s = 1"),
        ("own", "1 / (1 + r^2)", "unknown name r"),
        ("own", np.exp, "formula in quotes"),
        ("matern", "exp(-s^2)", "taken"),
        ("<b>", "exp(-s^2)", "letters"),
    ],
)
def test_invalid_kernel_is_rejected(name, formula, message):
    with pytest.raises(core.InputError, match=message):
        core.register_kernel(name, formula)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda points: points, "one real number for each point"),
        (lambda points: points[:, 0], r"positive and finite, but at \(-1, -1\)"),
        (lambda points: points.nothing, "AttributeError"),
    ],
)
def test_invalid_weights_are_rejected(function, message):
    core.register_weights("own")(function)
    with pytest.raises(core.InputError, match=message):
        core.solve(SMALL.replace(weights="own"))


def test_plugin_weights_are_applied_to_the_system():
    core.register_weights("own")(lambda points: 2 + points[:, 0])
    solution = core.solve(SMALL.replace(weights="own"))
    matrix, data = core.solve(SMALL).system()
    roots = np.sqrt(2 + np.r_[solution.collocation.interior.points, solution.collocation.boundary.points][:, 0])
    assert solution.coefficients == pytest.approx(np.linalg.lstsq(roots[:, None] * matrix, roots * data)[0], rel=1e-6)


def test_cache_keys_depend_on_the_plugin_definition(tmp_path):
    constants = []
    for formula, slope in (("exp(-s^2)", 0.1), ("sech(s)", 0.1), ("sech(s)", 0.9)):
        core.register_kernel("own", formula)
        core.register_weights("own")(lambda points, slope=slope: 1 + slope * points[:, 0])
        experiment = SMALL.replace(kernel="own", weights="own", n=5)
        error = core.sweep(experiment, {"n": [5]}, cache=tmp_path, progress=False)["error_l2"][0]
        assert error == core.solve(experiment).error_l2
        constants.append(core.measure_stability(experiment).stability_constant)
    assert constants[0] != constants[1] == constants[2]


def test_random_weights_get_several_seeds_and_each_strategy_its_own_colour():
    core.register_weights("seeded")(lambda points, rng: rng.uniform(1, 9, len(points)))
    core.register_weights("even")(lambda points: np.ones(len(points)))
    study = core.sweep(SMALL, {"weights": ["seeded", "even"]}, cache=False, progress=False)
    assert [len(point) for point in study.points.values()] == [5, 1]
    assert study.spread("error_l2")[0][0] < study.spread("error_l2")[1][0]
    assert len({get_strategy_style(name).color for name in STRATEGIES}) == len(STRATEGIES) == 9


@pytest.mark.parametrize("view", ["equivalence", "weights"])
def test_stability_views_include_plugin_weights(view):
    core.register_weights("own")(lambda points: 2 + points[:, 0])
    experiment = SMALL.replace(weights="own", n=4)
    tasks = list(VIEWS[view].plan_tasks(experiment, lambda variant: variant).tasks.items())[:2]
    report = VIEWS[view].build_report(experiment, {key: task.function(*task.args) for key, task in tasks})
    assert "own" in [getattr(layer, "label", "") for chart in report.charts.values() for layer in chart.layers]


def test_link_with_a_missing_plugin_is_rejected():
    core.register_kernel("own", "sech(s)")
    code = encode(Link(SMALL.replace(kernel="own")))
    del KERNELS["own"]
    with pytest.raises(core.InputError, match=r"Unknown kernel 'own'.* --plugin"):
        decode(code)


def test_plugin_error_names_the_file_and_line(tmp_path):
    (tmp_path / "bad.py").write_text("import kansalab\n1 / 0\n")
    with pytest.raises(core.InputError, match=r"bad\.py, line 2: ZeroDivisionError"):
        load_plugins(str(tmp_path / "bad.py"))
    assert "KANSALAB_PLUGINS" not in os.environ
