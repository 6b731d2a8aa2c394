import json
import tracemalloc
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from core._util.messages import InputError
from core.experiment.files import MAX_FILE_BYTES, to_table
from dashboard.session.lessons import read_lessons
from dashboard.session.state import State
from dashboard.sharing.links import Link, decode, encode, pack_payload
from dashboard.views.share.link_box import build_link, make_qr_code
from dashboard.views.url_state import VIEW_PARAMETERS, _restore_link, encode_state, open_link
from dashboard.workers import Limits
from tests.problems import load_examples

PDE1 = load_examples()["pde1"]
VERSION_1 = (
    "1.EMY2POQ53ZJQJTCDVBMUQF4UQ62BKNAMQFCALKDUYLEE3QGSBJKJEVKSTRPWUMISXIMUUQUHUUP3JNDORE24WIESHG2OIHCN4TIEIPQE2OA4"
    "S2B2UBPDUIFJPCB5L75ANCQGCUIHN6GVAUG2AEADF6ZDCI"
)


def make_state():
    return State(PDE1, Limits(max_centers=1000))


def make_code(**contents):
    return pack_payload(json.dumps({"experiment": to_table(PDE1), "pinned": None, "view": {}, **contents}).encode())


def test_version_1_link_opens():
    state = make_state()
    assert open_link(state, VERSION_1), state.message
    problem, method = state.experiment.problem, state.experiment.method
    assert (problem.title, problem.equation, problem.exact) == ("Für τ", "-Δu + (1 + x^2) u = f", "sin(x + y)")
    assert (method.tau, method.epsilon, method.gamma, method.n, method.weights) == (6, None, 3, 9, "random")
    assert (state.view.pinned.method.tau, state.view.hidden, state.view.field) == (4, {"tau", "edit"}, "solution")


@pytest.mark.parametrize(
    ("number", "title"), [(3, "Refine where it is needed"), (4, "Even points"), (8, "Refine to the end")]
)
def test_link_into_split_lesson_resolves_step(number, title):
    state = make_state()
    assert open_link(state, make_code(view={"drawer": "Lessons", "lesson": "11-adaptive", "lesson_step": number}))
    assert read_lessons()[0][state.lesson_progress.lesson].steps[state.lesson_progress.lesson_step - 1].title == title


def test_link_with_enlarged_plot_opens_projector_mode():
    state = make_state()
    assert open_link(state, make_code(view={"enlarged": "spectrum"}))
    assert (state.view.projector, state.view.picture) == (True, "spectrum")


@pytest.mark.parametrize("name", load_examples())
def test_example_round_trips_and_fits_small_qr_code(name):
    state = make_state()
    state.history.experiment = load_examples()[name]
    code = encode_state(state)
    assert to_table(decode(code).experiment) == to_table(load_examples()[name])
    assert make_qr_code(build_link("http://192.168.100.100:5006/app", code, dark=True)).version <= 15


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.text(max_size=40), st.floats(2.1, 12), st.lists(st.tuples(st.floats(-1, 1), st.floats(-1, 1)), max_size=4))
def test_title_and_floats_round_trip(title, tau, points):
    experiment = replace(PDE1, problem=replace(PDE1.problem, title=title)).replace(tau=tau, added_centers=points)
    decoded = decode(encode(Link(experiment))).experiment
    assert decoded == experiment and decoded.problem.title.strip() == experiment.problem.title.strip()


def test_view_state_round_trips():
    state, other = make_state(), make_state()
    values = ("Paper", "Edit", frozenset("nq"), "rate", 2, "inverse", True, "residual", True, 0, 0.25)
    state.update(**dict(zip(VIEW_PARAMETERS, values, strict=True)))
    assert open_link(other, encode_state(state))
    assert tuple(other.get_value(name) for name in VIEW_PARAMETERS) == values


def test_optional_view_keys_round_trip_and_are_omitted_by_default():
    state, other = make_state(), make_state()
    assert decode(encode_state(state)).view.keys() == set(VIEW_PARAMETERS)
    view = {"mode": 7, "mechanism_view": "matrix", "center": (0.1, -0.2, 0.5), "line": (0, 0.25, 1, 1)}
    view |= {"stability_details": True, "study": {"vary": "tau", "values": "4:6:3"}}
    state.update(**view)
    assert open_link(other, encode_state(state))
    assert {name: other.get_value(name) for name in view} == view


def test_truncated_or_altered_code_is_rejected():
    code = encode(Link(PDE1.replace(tau=6)))
    for index in range(len(code)):
        for damaged in (
            code[:index],
            code[:index] + "AB"[code[index] == "A"] + code[index + 1 :],
            code[:index] + "é" + code[index:],
        ):
            with pytest.raises(InputError, match="cut short or altered"):
                decode(damaged)
    assert decode(code.lower()) == decode(code)


def test_decompression_is_bounded():
    code = pack_payload(b" " * (4 * MAX_FILE_BYTES))
    tracemalloc.start()
    with pytest.raises(InputError, match="10 MB"):
        decode(code)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * MAX_FILE_BYTES


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("3.ABCD", "version 3"),
        (pack_payload(b"[" * 100_000), "altered"),
        (make_code(view=[]), "altered"),
        (make_code(view={"lesson": "\ud800"}), "altered"),
        (make_code(view={"tab": "Nowhere"}), "tab"),
        (make_code(view={"field": ["error"]}), "field"),
        (make_code(view={"hidden": [1]}), "hidden"),
        (make_code(view={"study": {"vary": 1}}), "study"),
        (make_code(view={"line": [0, 0, 1]}), "line"),
        (make_code(view={"center": [0, float("nan"), 1]}), "center"),
        (make_code(view={"projector": True, "slice_axis": 3}), "slice_axis"),
        (make_code(view={"slice_position": float("nan")}), "slice_position"),
        (make_code(experiment={**to_table(PDE1), "method": {"tau": 99}}), "tau"),
        (make_code(experiment={**to_table(PDE1), "method": {"tau": None}}), "tau"),
        (make_code(experiment={**to_table(PDE1), "method": {"added_centers": "points.csv"}}), "cannot open"),
        (encode(Link(PDE1.replace(n=41))), "this host allows"),
        (encode(Link(PDE1.replace(n=9), pinned=PDE1.replace(n=41))), "this host allows"),
    ],
    ids=lambda value: value[:12],
)
def test_invalid_link_sets_message_and_preserves_state(code, message):
    state = make_state()
    assert not open_link(state, code)
    assert message in state.message
    assert encode_state(state) == encode_state(make_state())


def test_classroom_link_uses_configured_address(monkeypatch):
    monkeypatch.delenv("KANSALAB_ADDRESS", raising=False)
    assert build_link("http://localhost:5006/app?state=old#x", "1.A", False) == "http://localhost:5006/app?state=1.A"
    monkeypatch.setenv("KANSALAB_ADDRESS", "https://lab.example")
    assert build_link("http://localhost:5006/app", "1.A", True) == "https://lab.example/?theme=dark&state=1.A"


def test_deferred_link_restore_leaves_no_undo_history():
    state, linked = make_state(), PDE1.replace(tau=4)
    _restore_link(state, encode(Link(linked)))
    state.undo()
    assert state.experiment == linked and not state.history.can_undo
