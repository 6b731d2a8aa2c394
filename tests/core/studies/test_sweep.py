import csv
import io
import weakref

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import core
from core._util.diskcache import DiskCache
from core.diagnostics.measures.quantities import DIAGNOSTICS, Diagnostic
from core.discretization import factoring
from core.studies import Study, work_units
from core.studies.spreadsheet import format_csv
from core.studies.values import parse_values

EXPERIMENT_WITH_CONSTANT = """
[problem]
equation = "-Δu + k u = f"
exact = "sin(x + y)"
constants = { k = { value = 1, min = 0, max = 10 } }
domain = { shape = "box", lower = [0, 0], upper = [1, 1] }
[method]
n = 7
"""


@pytest.fixture
def small_experiment():
    return core.load("pde1", n=11)


@pytest.fixture
def live_factorization_counts(monkeypatch):
    """The number of live factorisations at the start of each new one."""
    references, live_counts = [], []

    class CountingFactorization(factoring.Factorization):
        def __init__(self, *arguments):
            live_counts.append(sum(reference() is not None for reference in references))
            super().__init__(*arguments)
            references.append(weakref.ref(self))

    monkeypatch.setattr(factoring, "Factorization", CountingFactorization)
    return live_counts


def run_sweep(*arguments, cache=False, **options):
    return core.sweep(*arguments, cache=cache, progress=False, **options)


def read_csv_rows(study):
    return list(csv.DictReader(io.StringIO(study.to_csv())))


def test_every_point_matches_individual_solve(small_experiment):
    study = run_sweep(
        small_experiment, {"epsilon": np.array([4, 2.0]), "weights": ["trapezoid", "identity", "lsc"]}, DIAGNOSTICS
    )
    assert study["condition"].shape == (2, 3)
    for index in np.ndindex(study.shape):
        solution = core.solve(small_experiment.replace(**study.get_settings(index)))
        for name, diagnostic in DIAGNOSTICS.items():
            assert study[name][index] == pytest.approx(diagnostic.measure(solution.diagnostics), rel=1e-5), name


def test_random_weights_give_the_median_and_range_of_their_seeds(small_experiment):
    study = run_sweep(small_experiment.replace(seed=3), {"weights": "identity, random"}, seeds=3)
    errors = sorted(core.solve(small_experiment.replace(weights="random", seed=seed)).error_l2 for seed in (3, 4, 5))
    low, high = study.spread("error_l2")
    assert [low[1], study["error_l2"][1], high[1]] == pytest.approx(errors, rel=1e-6)
    assert low[0] == high[0]
    assert [row["seed"] for row in read_csv_rows(study)] == ["3", "3", "4", "5"]
    assert len(run_sweep(small_experiment.replace(weights="random"), {"seed": [1, 2]}).outcomes) == 2


def test_a_named_constant_is_swept():
    experiment = core.loads(EXPERIMENT_WITH_CONSTANT)
    study = run_sweep(experiment, {"k": "0:10:3"})
    assert study["error_l2"] == pytest.approx([core.solve(experiment.replace(k=k)).error_l2 for k in (0, 5, 10)])
    assert len(study.make_units()) == 3


def test_point_with_warning_is_not_reported_as_sound():
    study = run_sweep(core.load("pde1"), {"gamma": [1, 3]})
    assert study.sound.tolist() == [False, True]
    assert study.warnings == {(0,): core.solve(core.load("pde1", gamma=1)).warnings}
    assert [row["status"] for row in read_csv_rows(study)] == ["warning", "ok"]
    assert "Too few points" in repr(study).splitlines()[-2]
    assert "7.458e-04" in repr(study).splitlines()[-1]


def test_only_requested_diagnostics_are_measured_and_failures_are_isolated(small_experiment, monkeypatch):
    def fail_for_identity_weights(solution):
        if solution.experiment.method.weights == "identity":
            raise MemoryError
        return 1.0

    monkeypatch.setitem(DIAGNOSTICS, "rank", Diagnostic("", fail_for_identity_weights))
    monkeypatch.setitem(DIAGNOSTICS, "condition", Diagnostic("", lambda _: pytest.fail("not asked for")))
    study = run_sweep(
        small_experiment, {"tau": [1.8, 5], "weights": ["trapezoid", "identity", "random"]}, "rank", seeds=2
    )
    assert np.isfinite(study["rank"]).tolist() == [[False] * 3, [True, False, True]]
    assert "memory" in study.failures[1, 1]
    assert "second derivatives" in study.failures[0, 0]
    assert [row["status"] for row in read_csv_rows(study)].count("failed") == 4


def test_work_is_shared_with_one_live_factorization(live_factorization_counts):
    cases = [
        core.load(name, n=11, weights=weights, seed=seed)
        for name in ("pde3", "pde3-shifted")
        for weights, seed in [("identity", 0), ("random", 0), ("random", 1), ("trapezoid", 0)]
    ]
    (unit,) = work_units.group_experiments(cases, ["error_l2"])
    assert len(dict(work_units.measure_unit(unit))) == 8
    assert live_factorization_counts == [0, 0]


def test_cache_hits_and_invalidation_by_corruption_or_code_version(
    small_experiment, tmp_path, live_factorization_counts, monkeypatch
):
    def count_solves(diagnostics):
        before = len(live_factorization_counts)
        study = run_sweep(small_experiment, {"tau": [4, 5, 6]}, diagnostics, cache=tmp_path)
        assert np.isfinite(study[study.diagnostics[0]]).all()
        return len(live_factorization_counts) - before

    assert [count_solves(names) for names in ("error_l2", "error_l2", "condition", "error_l2, condition")] == [
        3,
        0,
        3,
        0,
    ]
    truncated_path = next(DiskCache("studies", tmp_path).directory.iterdir())
    truncated_path.write_bytes(truncated_path.read_bytes()[:-20])
    assert count_solves("error_l2") == 1
    monkeypatch.setattr("core._util.diskcache.compute_code_version", lambda: "changed")
    assert count_solves("error_l2") == 3


@pytest.mark.parametrize(
    ("name", "text", "values"),
    [
        ("gamma", "1:4:7", (1, 1.5, 2, 2.5, 3, 3.5, 4)),
        ("epsilon", "1:100:5:log", (1, 3.16, 10, 31.6, 100)),
        ("epsilon", "auto, 2, 2.0,", (None, 2)),
        ("n", "5:7:9", (5, 6, 7)),
        ("transform", "ALL", ("identity", "sine", "signed-square")),
    ],
)
def test_values_are_parsed_from_text(small_experiment, name, text, values):
    assert parse_values(small_experiment, name, text) == values


@settings(derandomize=True, deadline=None)
@given(st.floats(1e-3, 1e3), st.floats(1.001, 1e3), st.integers(2, 200), st.sampled_from(["", ":log"]))
def test_range_has_count_increasing_values(low, ratio, count, kind):
    values = parse_values(core.load("pde1"), "epsilon", f"{low}:{low * ratio}:{count}{kind}")
    assert len(values) == count
    assert list(values) == sorted(values)
    assert (values[0], values[-1]) == pytest.approx((low, low * ratio))


@pytest.mark.parametrize(
    ("varied", "options", "cause"),
    [
        ({}, {}, "two or three settings"),
        ({"tau": 4, "n": 5, "gamma": 2, "q": 0}, {}, "two or three settings"),
        ({"epsilom": [1]}, {}, "Did you mean epsilon"),
        ({"crowd": [1]}, {}, "Unknown setting to sweep"),
        ({"tau": []}, {}, "no values"),
        ({"tau": [4, 99]}, {}, "tau = 99 is outside"),
        ({"tau": [1.6, 1.7]}, {}, "second derivatives"),
        ({"tau": "4:6"}, {}, "is no range"),
        ({"tau": "4:6:1e9"}, {}, "COUNT"),
        ({"theta": "0:4:3:log"}, {}, "must be positive"),
        ({"seed": range(10**9)}, {}, "limit of 1,000"),
        ({"tau": "3:6:200", "epsilon": "1:9:200"}, {}, "limit is 10,000"),
        ({"tau": [4]}, {"diagnostics": "eror_l2"}, "Did you mean error_l2"),
        ({"tau": [4]}, {"seeds": 0}, "seeds = 0"),
    ],
)
def test_bad_input_names_its_cause(small_experiment, varied, options, cause):
    with pytest.raises(core.InputError, match=cause):
        Study(small_experiment, varied, **options)


@settings(derandomize=True, deadline=None)
@given(st.text("=+-@\t\r\n ,\"'A1", max_size=6), st.floats(allow_nan=False))
def test_csv_escapes_formulas_and_preserves_precision(text, number):
    ((cell, digits),) = csv.reader(io.StringIO(format_csv([[text, number]])))
    assert not cell.startswith(("=", "+", "-", "@", "\t", "\r", "\n", " "))
    assert float(digits) == number


def test_enrichment_options_can_be_swept_in_enriched_space():
    study = core.sweep(core.load("l-shape", space="enriched", n=9), {"corner_functions": "all"}, "error_range")
    assert study["error_range"][0] < 1e-3 < 0.1 < study["error_range"][1]
    with pytest.raises(core.InputError, match="Set space to enriched"):
        core.sweep(core.load("l-shape"), {"corner_functions": "all"})
