"""Widgets for one setting each. They send values to the state, which validates them, and display the experiment's."""

from collections.abc import Callable, Sequence
from typing import Any

import panel as pn
import panel_material_ui as pmui

from core._util import AUTO, Choice, replace_e_notation
from core.experiment import REFINEMENTS, SETTINGS, Experiment
from dashboard.figures.labels import format_option
from dashboard.session.input_target import InputTarget
from dashboard.session.state import State
from dashboard.views.buttons import create_icon_button
from dashboard.views.styles import FIELD_STYLE, MARGIN, WRAPPING_SELECT_STYLE
from dashboard.workarounds.latency import ImmediateSlider

_SWITCH_STYLE = {"size": "small", "margin": (0, 12, 0, 20)}


class Input(pn.viewable.Viewer):
    """Base class of the inputs. `layout` is the widget, and the owner calls `show` when the experiment changes.

    `key` names a setting or, with `constant`, one of the problem's constants.
    """

    layout: Any

    def __init__(self, state: State, key: str, constant: bool = False) -> None:
        super().__init__()
        self.state, self.key, self.target = state, key, InputTarget(key, constant)
        self._is_updating = False

    def __panel__(self) -> Any:
        return self.layout

    def show(self, experiment: Experiment) -> None:
        self._is_updating = True
        try:
            self._update_widgets(experiment)
        finally:
            self._is_updating = False

    def set_disabled(self, is_disabled: bool) -> None:
        for widget in self.layout.select(pn.widgets.WidgetBase):
            _update_widget(widget, disabled=is_disabled)

    def _update_widgets(self, experiment: Experiment) -> None:
        raise NotImplementedError

    def _on_widget_change(self, event: Any) -> None:
        if not self._is_updating:
            with pn.io.hold():
                self._on_validated(self._apply_value(event.new))

    def _apply_value(self, value: Any) -> bool:
        return self.state.change_value(self.target, value)

    def _on_validated(self, accepted: bool) -> None:
        """Resynchronize the widget after the state has validated a value, which reverts a rejected selection."""
        self.show(self.state.experiment)


class ChoiceInput(Input):
    def __init__(self, state: State, key: str) -> None:
        super().__init__(state, key)
        setting = SETTINGS[key]
        assert isinstance(setting, Choice)
        self._setting = setting
        options = {_format_option(setting, name): name for name in setting.options}
        self.layout = pmui.Select(label=setting.label, options=options, sx=WRAPPING_SELECT_STYLE, **FIELD_STYLE)
        self.show(state.experiment)
        self.layout.param.watch(self._on_widget_change, "value")

    def _update_widgets(self, experiment: Experiment) -> None:
        name = self.target.get_value(experiment)
        _update_widget(self.layout, value=name, description=f"{self._setting.help} {self._setting.options[name].help}")


class SwitchInput(Input):
    def __init__(self, state: State, key: str) -> None:
        super().__init__(state, key)
        self.layout = pmui.Switch(label=SETTINGS[key].label, description=SETTINGS[key].help, **_SWITCH_STYLE)
        self.show(state.experiment)
        self.layout.param.watch(self._on_widget_change, "value")

    def _update_widgets(self, experiment: Experiment) -> None:
        _update_widget(self.layout, value=self.target.get_value(experiment) == "on")


class RefinementInput(Input):
    """The switch for adaptive refinement. It takes half the space of a Select with two options."""

    def __init__(self, state: State) -> None:
        super().__init__(state, "refinement")
        description = REFINEMENTS["adaptive"].help
        self.layout = pmui.Switch(label="Adaptive refinement", description=description, **_SWITCH_STYLE)
        self.show(state.experiment)
        self.layout.param.watch(self._on_widget_change, "value")

    def _update_widgets(self, experiment: Experiment) -> None:
        _update_widget(self.layout, value=experiment.is_adaptive)

    def _apply_value(self, value: Any) -> bool:
        return self.state.change_settings(refinement="adaptive" if value else "uniform", refinement_steps=None)


class NumberInput(Input):
    """A text box for a number. It sends the raw text, which is then parsed and validated like a file's."""

    def __init__(self, state: State, key: str, constant: bool = False, **options: Any) -> None:
        super().__init__(state, key, constant)
        if not options:
            setting = SETTINGS[key]
            options = {"label": setting.label, "description": setting.help, "sizing_mode": "stretch_width"}
        self.layout = self.box = pmui.TextInput(**{"size": "small", "margin": MARGIN, **options})
        NumberInput.show(self, state.experiment)
        self.box.param.watch(self._on_widget_change, "value")

    def _update_widgets(self, experiment: Experiment) -> None:
        _update_widget(self.box, value=_format_value(self.target.get_value(experiment)), error_state=False)

    def _on_validated(self, accepted: bool) -> None:
        """Mark the box as invalid unless `accepted`. Its text is retained, so that the user can correct it."""
        self.box.error_state = not accepted


class SliderInput(Input):
    """A slider over round values, a text box for any other value, and a button that animates the slider."""

    def __init__(
        self,
        state: State,
        key: str,
        label: str,
        description: str,
        on_play: Callable[[SliderInput], None],
        constant: bool = False,
    ) -> None:
        super().__init__(state, key, constant)
        self._label = label
        self.slider = ImmediateSlider(
            label=label,
            description=description,
            options=_make_slider_options(self.target.list_slider_values(state.experiment)),
            show_value=False,
            tooltips=False,
            size="small",
            sizing_mode="stretch_width",
            margin=(0, 6, 0, 0),
        )
        box_style = {"variant": "standard", "width": 50, "margin": 0, "align": "center", "sx": _TEXT_BOX_STYLE}
        self._number_input = NumberInput(state, key, constant, label=f"{label}, typed", **box_style)
        self.play_button = create_icon_button("play_arrow", f"Play {label}", icon_size="18px")
        self.play_button.on_click(lambda _: on_play(self))
        children = (self.slider, self._number_input, self.play_button)
        self.layout = pn.Row(*children, sizing_mode="stretch_width", margin=(4, 4, 4, 12))
        self.show(state.experiment)
        self.slider.param.watch(self._on_widget_change, "value")

    def select_next(self, restart: bool = False) -> bool:
        """Select the next value, wrapping from the last to the first if `restart`. Return whether it was applied."""
        values = self.slider.values
        next_index = values.index(self.slider.value) + 1
        if next_index == len(values) and not restart:
            return False
        return self._apply_value(values[next_index % len(values)])

    def _update_widgets(self, experiment: Experiment) -> None:
        values, nearest = self.target.list_slider_values(experiment), self.target.find_slider_value(experiment)
        if values != self.slider.values:
            self.slider.param.update(options=_make_slider_options(values), value=nearest)
        suffix = replace_e_notation(f" = {experiment.epsilon:.4g}") if self.target.get_value(experiment) is None else ""
        _update_widget(self.slider, value=nearest, label=self._label + suffix)
        self._number_input.show(experiment)


# The box's label is for screen readers only: the adjacent slider displays the same text.
_TEXT_BOX_STYLE = {
    "& label": {"opacity": 0, "height": 0},
    "& .MuiInput-root": {"marginTop": 0},
    "& input": {"textAlign": "center"},
}


def _update_widget(widget: Any, **values: Any) -> None:
    """Set only those parameters of `widget` that differ from `values`.

    Most changes of the experiment leave most widgets unchanged, and param's own comparison is slow.
    """
    if changed := {name: value for name, value in values.items() if getattr(widget, name) != value}:
        widget.param.update(**changed)


def _format_option(setting: Choice, name: str) -> str:
    """Return the label of option `name`, followed by its full name if the label is an abbreviation."""
    label, full_name = format_option(setting, name), getattr(setting.options[name], "full_name", "")
    return f"{label}: {full_name}" if full_name else label


def _format_value(value: Any) -> str:
    if isinstance(value, tuple):
        return "; ".join(", ".join(map(_format_value, point)) for point in value)
    return AUTO if value is None else value if isinstance(value, str) else f"{value:.10g}"


def _make_slider_options(values: Sequence[float]) -> dict[str, float]:
    return {f"{value:.6g}": value for value in values}
