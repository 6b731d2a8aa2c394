"""Load the state from the page's URL, and keep the URL synchronized with the state."""

from collections.abc import Mapping
from typing import Any

import panel as pn

from core._util import InputError, format_value
from core.experiment import load_example
from dashboard.figures.raster import MIN_WINDOW_SPAN, Window
from dashboard.session.browser_channel import LOST, STATE_PARAMETER, STORED, BrowserChannel, get_channel
from dashboard.session.host_limits import enforce_live_limits
from dashboard.session.lesson_progress import NO_LESSON
from dashboard.session.lessons import migrate_step
from dashboard.session.state import State
from dashboard.session.view_state import DRAWERS, TABS, ViewState
from dashboard.sharing.links import Link, decode, encode
from dashboard.workers import Limits

VIEW_PARAMETERS = (
    *("tab", "drawer", "hidden", "lesson", "lesson_step", "stability_view", "projector"),
    *("field", "show_weights", "slice_axis", "slice_position"),
)
_OPTIONAL_PARAMETERS = (
    *("stability_details", "mechanism_view", "mode", "center", "line"),
    *("zoom", "study", "first_map", "step", "picture", "convergence_view"),
)
"""View parameters that a link stores only if they differ from their defaults."""
_ALL_VIEW_PARAMETERS = (*VIEW_PARAMETERS, *_OPTIONAL_PARAMETERS)
LINKED_PARAMETERS = ("experiment", "pinned", *_ALL_VIEW_PARAMETERS)
"""All state parameters that a link stores."""
_NOT_STORED_MESSAGE = (
    "That experiment was too large for an address, and only the tab that made it has it. Ask for its file."
)


def create_initial_state(limits: Limits) -> State:
    """Return the state encoded in the URL, or the default state. An invalid link also sets `state.message`."""
    state, channel = State(load_example("pde1"), limits), get_channel(pn.state.curdoc)
    channel.dark = pn.config.theme == "dark"
    code = pn.state.session_args.get(STATE_PARAMETER, [b""])[0].decode(errors="replace")
    if code.startswith(STORED):
        channel.on_change("restored", lambda attr, old, new: _restore_link(state, new))
    elif not code or open_link(state, code):  # a bad link stays in the address until something changes
        state.history.clear()
        channel.code = encode_state(state)
    _sync_url(state, channel)
    return state


def encode_state(state: State, **view: Any) -> str:
    """Return the link code of `state`, with the keywords in `view` overriding its view parameters."""
    values = {name: state.get_value(name) for name in _ALL_VIEW_PARAMETERS} | view
    for name in _OPTIONAL_PARAMETERS:
        if values[name] == ViewState.param[name].default:
            del values[name]
    return encode(Link(state.experiment, state.view.pinned, values | {"hidden": sorted(values["hidden"])}))


def open_link(state: State, code: str) -> bool:
    """Apply the link `code` and return True. If any part is invalid, only set `state.message` and return False."""
    try:
        link = decode(code)
        view = _validate_view(link.view, State(link.experiment, state.limits))
        experiment = enforce_live_limits(state.limits, link.experiment)
        pinned = link.pinned and enforce_live_limits(state.limits, link.pinned)
    except InputError as error:
        state.message = f"The link was not opened, so this is the default page. {error}"
        return False
    if not view["drawer"]:  # a closed lesson stays closed
        view |= NO_LESSON
    if not experiment.is_adaptive:
        view["step"] = None
    with state.batch():
        state.open_experiment(lambda: experiment)
        state.update(pinned=pinned, **view)
    return True


def _validate_view(view: Mapping[str, Any], trial_state: State) -> dict[str, Any]:
    """Return the values of `view`, validated by setting them on the unwatched `trial_state`. Ignore unknown names."""
    choices = {"tab": [*TABS], "drawer": ["", *DRAWERS]}
    if view.get("enlarged"):  # the key under which older links store the projector's plot
        view = {**view, "projector": True, "picture": view["enlarged"]}
    for name in view.keys() & _ALL_VIEW_PARAMETERS:
        value = view[name]
        try:
            if value not in choices.get(name, [value]):
                raise ValueError
            trial_state.update(**{name: _from_json(name, value)})
        except ValueError:
            raise InputError(f"Its {name} is {format_value(value)}, which this Kansa Lab cannot show.") from None
    progress = trial_state.lesson_progress
    progress.lesson, progress.lesson_step = migrate_step(progress.lesson, progress.lesson_step)
    return {name: trial_state.get_value(name) for name in _ALL_VIEW_PARAMETERS}


def _from_json(name: str, value: Any) -> Any:
    """Convert the JSON `value` of parameter `name`. Raise ValueError if its type or its items are invalid."""
    if name == "hidden" and isinstance(value, list) and all(isinstance(item, str) for item in value):
        return frozenset(value)
    if name == "study" and isinstance(value, dict) and all(isinstance(item, str) for item in value.values()):
        return value
    if name in ("center", "line") and isinstance(value, list):
        return tuple(item for item in value if isinstance(item, int | float) and abs(item) <= 1e6)
    if name == "zoom" and isinstance(value, list) and len(value) == len(Window._fields):
        is_in_range = all(isinstance(item, int | float) and 0 <= item <= 1 for item in value)
        if is_in_range and Window(*value).spans.min() >= MIN_WINDOW_SPAN:
            return Window(*value)
    if name in ("hidden", "study", "zoom") or (name == "step" and isinstance(value, bool)):
        raise ValueError
    return value


def _restore_link(state: State, code: str) -> None:
    with pn.io.hold():
        if code == LOST:
            state.message = _NOT_STORED_MESSAGE
        else:
            open_link(state, code)
            state.history.clear()


def _sync_url(state: State, channel: BrowserChannel) -> None:
    """Update the URL on each change of `state`, and warn if a long state exceeds the browser's storage quota."""

    def warn_storage_full(attr: str, old: bool, new: bool) -> None:
        state.message = "The browser has no room to keep this experiment through a reload. Save its file under Share."

    state.watch(lambda *_: channel.update(code=encode_state(state)), LINKED_PARAMETERS)
    channel.on_change("storage_full", warn_storage_full)
