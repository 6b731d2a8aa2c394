"""Ambiguous names, seeds, callables, and settings that have no effect."""

import csv
import io

import numpy as np
import pytest

import core
from core.studies import Study, effects

ROD = {"shape": "box", "lower": [0], "upper": [1]}


def run_sweep(experiment, settings, diagnostics="error_l2", **options):
    return core.sweep(experiment, settings, diagnostics, **{"cache": False, "progress": False} | options)


def read_header(study):
    return next(csv.reader(io.StringIO(study.to_csv())))


@pytest.mark.parametrize("name", ["q", "epsilon", "n", "seed", "noise"])
def test_constant_named_like_a_setting_needs_a_prefix(name):
    rod = core.pose(f"-u'' = {name}", domain=ROD, constants={name: 2})
    with pytest.raises(core.InputError, match=f"constants.{name} or method.{name}"):
        run_sweep(rod, {name: [2, 4]})
    study = run_sweep(rod, {f"constants.{name}": [2, 4, 8]}, "max(u)")
    assert study["max(u)"] == pytest.approx([0.25, 0.5, 1])
    assert read_header(study)[:2] == [f"constants.{name}", "max(u)"]


def test_greek_constant_makes_the_spelled_setting_ambiguous():
    rod = core.pose("-ε u'' = 2", domain=ROD, constants={"ε": 1})
    with pytest.raises(core.InputError, match=r"constants\.ε or method\.epsilon"):
        Study(rod, {"epsilon": [1, 2]})
    assert run_sweep(rod, {"constants.ε": [1, 2]}, "max(u)")["max(u)"] == pytest.approx([0.25, 0.125])


def test_qualified_n_has_the_rate_of_bare_n():
    experiment = core.load("pde1")
    bare, qualified = (run_sweep(experiment, {name: [9, 13, 17]}) for name in ("n", "method.n"))
    assert qualified.rate("error_l2") == bare.rate("error_l2") is not None
    assert qualified.to_latex() == bare.to_latex()
    with pytest.raises(core.InputError, match="given twice"):
        Study(experiment, {"n": [9], "method.n": [11]})


@pytest.mark.parametrize("name", ["residual", "amplification", "status", "message", "remarks", "h", "n", "seed"])
def test_result_named_like_a_column_needs_a_prefix(name):
    rod = core.pose("-u'' = 1", domain=ROD, results={name: "max(u)"})
    with pytest.raises(core.InputError, match=f"results.{name}"):
        run_sweep(rod, {"n": [11]}, name)
    study = run_sweep(rod, {"n": [11]}, f"results.{name}, diagnostics.residual, error(results.{name})")
    assert study[f"results.{name}"] == pytest.approx([0.125])
    assert study["diagnostics.residual"] < 1e-9
    assert study.to_pandas().columns.is_unique
    assert len(set(read_header(study))) == len(read_header(study))


def test_constant_h_needs_a_prefix_only_beside_the_fill_distance():
    rod = core.pose("-u'' = h", domain=ROD, constants={"h": 1})
    assert run_sweep(rod, {"h": [8]}, "max(u)")["max(u)"] == pytest.approx([1])
    with pytest.raises(core.InputError, match=r"constants\.h"):
        Study(rod, {"h": [1, 2], "n": [9, 11]})


@pytest.mark.parametrize(
    "settings", [{"centers": "random"}, {"collocation": "random"}, {"centers": "poisson"}, {"noise": 0.01}]
)
def test_seeds_apply_to_random_points_and_noise(settings):
    experiment = core.load("pde1", n=7, seed=4, **settings)
    errors = [core.solve(experiment.replace(seed=seed)).error_l2 for seed in (4, 5, 6)]
    study = run_sweep(experiment, {"tau": [5]}, seeds=3)
    low, high = study.spread("error_l2")
    assert low < high
    assert np.r_[low, study["error_l2"], high] == pytest.approx(sorted(errors))


def test_small_change_of_a_callable_gives_new_values(tmp_path):
    strength = [1.0]
    rod = core.pose("-u'' = f", domain=ROD, f=lambda x: 1e6 * x * (1 - x) + strength[0], n=15)
    before = run_sweep(rod, {"tau": [5]}, ["u(0.5)", "error(u(0.5))"], cache=tmp_path)
    strength[0] = 2.0  # below the tolerance of the callable's own check
    after = run_sweep(rod, {"tau": [5]}, ["u(0.5)", "error(u(0.5))"], cache=tmp_path)
    assert after["u(0.5)"] - before["u(0.5)"] == pytest.approx([0.125], rel=1e-3)
    assert after["error(u(0.5))"] == pytest.approx(before["error(u(0.5))"], abs=0.01)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


@pytest.mark.parametrize(
    ("settings", "name", "values"),
    [
        ({"refinement": "adaptive"}, "noise", [0, 0.1]),
        ({"refinement": "adaptive"}, "n", [9, 11]),
        ({"refinement": "adaptive"}, "weights", ["identity", "lsc"]),
        ({"kernel": "gaussian"}, "tau", [4, 5]),
        ({"kernel": "wendland"}, "tau", [4, 4.2]),
        ({"weights": "kansa"}, "gamma", [2, 3]),
        ({"weights": "kansa", "space": "enriched"}, "polynomials", "all"),
        ({"space": "enriched"}, "interfaces", "all"),
        ({}, "seed", [0, 1]),
        ({}, "q", [0, 1]),
        ({}, "refinement_steps", [0, 1]),
    ],
)
def test_setting_without_effect_is_rejected_by_name(settings, name, values):
    with pytest.raises(core.InputError, match=f"^{name} has no effect"):
        run_sweep(core.load("pde1", n=7, **settings), {name: values})


def test_table_reports_automatic_refinement_choice():
    study = run_sweep(core.pose("-u'' = 1", domain=ROD), {"refinement_steps": [1, 2]})
    assert "Uniform refinement was chosen for every solve, so refinement_steps had no effect." in study.to_text()


def test_unused_constant_is_rejected_unless_it_is_measured():
    rod = core.pose("-u'' = 8", domain=ROD, constants={"k": 1}, n=9)
    with pytest.raises(core.InputError, match="k has no effect"):
        run_sweep(rod, {"k": [1, 2]}, "max(u)")
    assert run_sweep(rod, {"k": [1, 2]}, "k max(u)")["k max(u)"] == pytest.approx([1, 2])


def test_setting_with_effect_at_some_points_is_accepted():
    errors = run_sweep(core.load("pde1", n=7), {"gamma": [2, 4], "weights": ["kansa", "identity"]})["error_l2"]
    assert errors[0, 0] == errors[1, 0]
    assert errors[0, 1] != errors[1, 1]
    Study(core.load("pde1", n=7), {"q": [0, 1]}, "stability_constant").check_results()


@pytest.mark.parametrize(
    "settings",
    [
        *({"weights": weights} for weights in ("identity", "random", "vls", "lsc", "theta", "kansa")),
        {"space": "enriched"},
        {"space": "enriched", "weights": "kansa"},
        {"collocation": "custom", "added_points": [[0, 0], [0.5, 0.1], [-0.3, 0.4]]},
    ],
)
def test_rules_agree_with_the_linear_systems(settings):
    experiment = core.load("pde1", n=5, **settings)
    other_values = {"gamma": 6, "transform": "identity", "collocation": "halton", "extra_points": 20, "seed": 1}
    other_values |= {"boundary_exponent": 1, "q": 1, "theta": 3, "gauss_points": 3, "outer_layers": 1, "noise": 0.1}
    other_values |= {"tau": 4, "epsilon": 3, "polynomials": "off", "outer_centers": "off", "scaling": "off"}
    for key, value in other_values.items():
        is_unchanged = effects._has_one_system([experiment, experiment.with_settings({key: value})])
        is_rejected = effects.explain_no_effect(experiment, key) is not None
        # Scaling does not change a square system whose problem is already nondimensional.
        assert is_rejected == is_unchanged or (key == "scaling" and is_unchanged), key
