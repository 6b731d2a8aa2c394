"""The Studies tab with ambiguous names, and with settings that have no effect."""

import pytest
from bokeh.document import Document
from panel.io.state import set_curdoc

import core
from dashboard.views.studies.presets import RESULT_AGAINST_CONSTANT, RESULT_AGAINST_N, TRADE_OFF
from dashboard.views.studies.tab import StudiesTab
from tests.dashboard.session.test_results import open_session

ROD = core.pose(
    "-u'' = epsilon n",
    domain={"shape": "box", "lower": [0], "upper": [1]},
    constants={"epsilon": 2, "n": 1},
    results={"residual": "max(u)", "status": "mean(u)"},
).with_settings({"n": 9})


@pytest.fixture(autouse=True)
def document():
    with set_curdoc(Document()):
        yield


def run_tab(texts):
    session, state, workers = open_session(ROD)
    state.update(tab="Studies", study=texts)
    tab = StudiesTab(session)
    workers.run_pending()
    return session.get_finished_study(), tab._summary_pane.object


def test_preset_varies_a_constant_named_like_a_setting():
    study, _ = run_tab({"ready": RESULT_AGAINST_CONSTANT})
    assert study["results.residual"] == pytest.approx([value / 8 for value in study.settings["constants.epsilon"]])


@pytest.mark.parametrize(("preset", "name"), [(RESULT_AGAINST_N, "method.n"), (TRADE_OFF, "method.epsilon")])
def test_preset_varies_a_setting_named_like_a_constant(preset, name):
    study, _ = run_tab({"ready": preset})
    assert list(study.settings) == [name]


@pytest.mark.parametrize(
    ("text", "name"),
    [("residual", "diagnostics.residual"), ("max(u)", "results.residual"), ("status", "results.status")],
)
def test_unqualified_names_in_a_link_keep_their_meaning(text, name):
    study, _ = run_tab({"vary": "n", "values": "9, 11", "measure": text, "and measure": "nothing else"})
    assert (list(study.settings), study.diagnostics) == (["method.n"], (name,))


@pytest.mark.parametrize(("name", "values"), [("theta", "0, 1"), ("interfaces", "all")])
def test_setting_without_effect_is_rejected(name, values):
    study, message = run_tab({"vary": name, "values": values})
    assert study is None
    assert f"{name} has no effect" in message
