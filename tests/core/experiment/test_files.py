import pickle
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import core
from core._util.diskcache import DiskCache
from core.experiment.files import dumps, loads
from tests.problems import load_examples

FILE = """
version = 1

[problem]
equation = "-div((1 + x^2) grad(u)) + 2 u_x = f"
exact = "sin(pi x) cos(pi y / 2)"
domain = { shape = "box", lower = [0, 0], upper = [1, 1] }
boundary = [
  { where = "y <= 0", condition = "u_n + u = g" },
  { condition = "u = g" },
]

[method]
tau = 5
epsilon = 5
gamma = 3
n = 21
transform = "identity"
weights = "identity"
seed = 0
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_version_1_file_loads_in_any_encoding(tmp_path, encoding):
    (path := tmp_path / "mine.toml").write_bytes(("# Übung, où k = 1\n" + FILE).replace("\n", "\r\n").encode(encoding))
    experiment = core.load(path, n=15)
    assert experiment == loads(FILE).replace(n=15)
    assert core.solve(experiment).error_l2 < 1e-3


@pytest.mark.parametrize("name", load_examples())
def test_examples_round_trip_through_toml_and_pickle(name):
    experiment = core.load(name)
    assert loads(dumps(experiment)) == experiment == pickle.loads(pickle.dumps(experiment))
    assert hash(loads(dumps(experiment))) == hash(experiment)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.floats(2.001, 12), st.none() | st.floats(1e-9, 1e9), st.lists(st.tuples(st.floats(-1, 1), st.floats(-1, 1))))
def test_round_trip_preserves_floats_exactly(tau, epsilon, points):
    experiment = load_examples()["pde1"].replace(tau=tau, epsilon=epsilon, added_centers=points)
    assert loads(dumps(experiment)) == experiment


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tau": 2}, "tau = 2 .* above 2"),
        ({"tau": 1}, "tau = 1 is outside its range"),
        ({"tau": float("nan")}, "tau = nan is outside its range"),
        ({"tau": True}, "tau = True"),
        ({"epsilon": -1}, "epsilon = -1 is outside its range: a number from 1e-09"),
        ({"epsilon": "five"}, "epsilon = 'five'"),
        ({"gamma": float("inf")}, "gamma = inf .* 1 to 20"),
        ({"n": 300}, r"n = 300 is outside its range, which is 3 to 10\d"),
        ({"n": 10**400}, "n = a huge number"),
        ({"n": 21.5}, "n = 21.5 .* whole number"),
        ({"weights": "trapezium"}, "Did you mean trapezoid"),
        ({"gama": 2}, "Did you mean gamma"),
        ({"crowd": [[0, 0, 0]]}, "2-D"),
        ({"added_points": "0,nan"}, "finite"),
    ],
)
def test_invalid_setting_error_names_the_setting(changes, message):
    with pytest.raises(core.InputError, match=message):
        core.load("pde1", **changes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FILE.replace("version = 1", "version = 3"), "version = 3"),
        (FILE.replace('"identity"', "“identity”"), "curly quotes"),
        (FILE.replace("[method]", "[methods]"), "Did you mean method"),
        ("tau = 5\n" + FILE, r"under the heading \[method\]"),
        ("", r"needs a \[problem\]"),
        (FILE + 'added_points = "/somewhere/points.csv"', "cannot open"),
    ],
)
def test_invalid_file_error_names_the_cause(text, message):
    with pytest.raises(core.InputError, match=message):
        loads(text)


def test_comment_in_another_code_page_is_ignored(tmp_path):
    (path := tmp_path / "mine.toml").write_bytes(f"# Пример\n{FILE}".encode("cp1251"))
    assert core.load(path) == loads(FILE)


@pytest.mark.parametrize("equation", ["Δphi = 1", "-Δu = 1", "-2 ΔT = 1", "Δ u = 1", "u_xx = sin(πx)", "u_xx = cos(θ)"])
def test_a_formula_in_the_greek_code_page_is_rejected_with_that_cause(tmp_path, equation):
    text = f'[problem]\nequation = "{equation}"\ndomain = {{ shape = "box", lower = [0, 0], upper = [1, 1] }}'
    (path := tmp_path / "mine.toml").write_bytes(text.encode("cp1253"))
    with pytest.raises(core.InputError, match="Save it as UTF-8"):
        core.load(path)


def test_missing_file_or_preset_is_rejected(tmp_path):
    for source, message in ((tmp_path / "none.toml", "Cannot read"), (tmp_path, "Cannot read"), ("pde9", "pde1")):
        with pytest.raises(core.InputError, match=message):
            core.load(source)


def test_point_files_are_relative_to_the_experiment_file(tmp_path):
    (tmp_path / "points.csv").write_text("x,y\n0.25,0.5\n")
    (tmp_path / "mine.toml").write_text(FILE + 'added_centers = "points.csv"')
    assert core.load(tmp_path / "mine.toml").method.added_centers == ((0.25, 0.5),)


@pytest.mark.parametrize("name", load_examples())
def test_size_estimate_matches_the_discretization(name):
    experiment = core.load(name).uniform
    collocation = experiment.replace(interfaces="off").discretize()  # the estimate does not read the formulas
    assert experiment.size.centers == pytest.approx(len(collocation.space.centers), rel=0.15)
    assert experiment.size.rows == pytest.approx(len(collocation.interior) + len(collocation.boundary), rel=0.25)


def test_the_papers_largest_runs_are_within_the_limit():
    assert core.load("pde4", n=81).size.rows > 49_000
    assert core.load("pde1", n=81, gamma=4).max_n > 81


def test_core_imports_no_dashboard_library():
    script = "import sys, core; core.solve(core.load('pde1', n=5)); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"panel", "bokeh", "holoviews", "param"} & set(modules)


def test_disk_cache_drops_corrupt_outdated_and_old_entries(tmp_path, monkeypatch):
    cache = DiskCache("test", tmp_path, max_bytes=2500)
    cache.put("a", b"a" * 1000)
    assert cache.get("a") == b"a" * 1000
    [path] = cache.directory.iterdir()
    path.write_bytes(path.read_bytes()[:500])
    assert cache.get("a") is None
    for key in "abcd":
        cache.put(key, key.encode() * 1000)
    assert sum(cache.get(key) is not None for key in "abcd") == 2
    monkeypatch.setattr("core._util.diskcache.compute_code_version", lambda: "another")
    assert all(cache.get(key) is None for key in "abcd")


def test_loads_rejects_a_nonlinear_equation():
    with pytest.raises(core.InputError, match="nonlinear"):
        core.loads('[problem]\nequation = "Δu = u^2"\ndomain = { shape = "ball", center = [0, 0], radius = 1 }')
