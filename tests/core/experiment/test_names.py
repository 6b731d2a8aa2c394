"""Names that denote a setting, a constant, or both."""

import copy
import math

import pytest
from bokeh.document import Document
from panel.io.state import set_curdoc

import core
from core._util import InputError
from tests.dashboard.fakes import open_session
from tests.problems import make_box

FILE = """
version = 2
[problem]
equation = "-u'' = q k"
domain = { shape = "box", lower = [0], upper = [1] }
g = "0"
constants = { q = 2, k = 1 }
"""


def test_qualified_names_select_the_setting_or_the_constant(tmp_path):
    path = tmp_path / "rod.toml"
    path.write_text(FILE)
    experiment = core.load(path, **{"constants.q": 8, "method.q": 1, "k": 3})
    assert experiment == core.loads(FILE).replace(constants={"q": 8, "k": 3}, method={"q": 1})
    assert experiment.method.q == 1
    assert experiment.constant_names == ["constants.q", "k"]
    assert core.solve(experiment)([0.5]) == pytest.approx(8 * 3 / 8)


def test_a_qualified_setting_can_name_a_point_file(tmp_path):
    (tmp_path / "points.csv").write_text("0.1,0.2\n0.3,0.4\n")
    experiment = core.load("pde1", **{"method.added_centers": tmp_path / "points.csv"})
    assert experiment.method.added_centers == ((0.1, 0.2), (0.3, 0.4))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"q": 4}, "Write constants.q or method.q"),
        ({"constants.n": 4}, "Unknown constant"),
        ({"method.k": 4}, "Unknown setting"),
        ({"kk": 4}, "Did you mean k"),
        ({"k": 4, "constants.k": 5}, "constants.k is given twice"),
    ],
)
def test_ambiguous_unknown_and_repeated_names_are_rejected(values, message):
    with pytest.raises(InputError, match=message):
        core.loads(FILE).replace(**values)


@pytest.mark.slow
def test_constants_named_like_settings_work_in_every_internal_study():
    names = ["n", "q", "epsilon", "tau", "gamma", "noise", "seed", "weights", "space", "form", "refinement"]
    constants = dict.fromkeys(names, 1) | {"epsilon": 0.001}
    factor = " * ".join(name for name in names if name != "epsilon")
    experiment = core.pose(f"-epsilon u'' + {factor} * u' = 0", domain=make_box(1), g="x", constants=constants)
    assert core.solve(experiment)([0.999]) == pytest.approx(math.exp(-1), abs=1e-3)
    assert core.solve(experiment, tolerance=1e-3).estimated_error < 1e-3

    coarse = experiment.replace(method={"space": "plain", "n": 9})
    assert core.solve(coarse).findings[0].remedy.settings
    assert len(core.convergence(coarse, [9, 13]).levels) == 2

    with set_curdoc(Document()):
        for variant in (experiment, coarse):
            session, state, workers = open_session(variant)
            workers.run_pending(skip=())
            assert session.results.solve.frame.verdict and session.results.refinements["identity"].levels
            assert state.experiment.problem == experiment.problem


def test_copy_replace_takes_settings_and_constants():
    experiment = core.pose("u'' = k", domain={"shape": "box", "lower": [0], "upper": [1]}, constants={"k": 1})
    changed = copy.replace(experiment, n=9, k=2)
    assert changed == experiment.replace(n=9, k=2)
    assert (changed.method.n, changed.problem.constants[0].value) == (9, 2)
    with pytest.raises(core.InputError, match="smoothness"):
        copy.replace(experiment, smoothness=3)


def test_greek_constant_makes_the_bare_setting_name_ambiguous(tmp_path):
    path = tmp_path / "rod.toml"
    path.write_text(FILE.replace("q k", "ε k").replace("q = 2", '"ε" = 2'), encoding="utf-8")
    with pytest.raises(InputError, match=r"Write constants\.ε or method\.epsilon"):
        core.load(path, epsilon=3)
    with pytest.raises(InputError, match=r"Write constants\.ε or method\.epsilon"):
        core.load(path).replace(epsilon=3)
    assert core.load(path, method={"epsilon": 3}).method.epsilon == 3
    assert core.solve(core.load(path, ε=4))([0.5]) == pytest.approx(4 / 8)
