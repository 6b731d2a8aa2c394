"""The inputs for the settings and the problem's constants, used by the sidebar and by projector mode."""

from functools import partial

from core._util import Choice
from core.discretization import ENRICHMENT_OPTIONS, SPACES
from core.experiment import SETTINGS
from dashboard.figures.labels import is_setting_active
from dashboard.session.controller import Session
from dashboard.session.input_target import InputTarget
from dashboard.views.inputs import ChoiceInput, Input, NumberInput, RefinementInput, SliderInput, SwitchInput
from dashboard.views.player import Player

_PLAY_INTERVAL_MS = 700


class ControlSet:
    """Create each input on first use, and animate at most one slider at a time.

    The owner calls `show` whenever the experiment or the hidden controls change.
    """

    def __init__(self, session: Session) -> None:
        self.solve, self.state = session.results.solve, session.state
        self._setting_inputs: dict[str, Input] = {}
        self._constant_inputs: dict[tuple[str, float, float], SliderInput] = {}
        self._player = Player(_PLAY_INTERVAL_MS)

    def get_setting_input(self, key: str) -> Input:
        if key not in self._setting_inputs:
            self._setting_inputs[key] = self._create_setting_input(key)
        return self._setting_inputs[key]

    def get_constant_inputs(self) -> list[SliderInput]:
        """Return a slider for each constant of the current problem."""
        problem = self.state.experiment.problem
        constants = {(constant.name, constant.low, constant.high): constant.name for constant in problem.constants}
        if constants.keys() != self._constant_inputs.keys():
            self.stop_playback()
            self._constant_inputs = {key: self._create_constant_input(name) for key, name in constants.items()}
        return list(self._constant_inputs.values())

    def show(self) -> None:
        """Update the inputs from the experiment.

        Disable the paper's settings that its trial space ignores. Hide the others without effect, and those in
        `state.view.hidden`.
        """
        experiment, hidden = self.state.experiment, self.state.view.hidden
        ignored = {*experiment.space_kind.ignored_settings} - {*SPACES["plain"].ignored_settings}
        for control in (*self._setting_inputs.values(), *self.get_constant_inputs()):
            control.show(experiment)
            is_setting = control is self._setting_inputs.get(control.key)
            has_effect = not is_setting or is_setting_active(control.key, experiment)
            is_disabled = is_setting and control.key in ignored
            control.set_disabled(is_disabled)
            control.layout.visible = (has_effect or is_disabled) and control.key not in hidden

    def _create_setting_input(self, key: str) -> Input:
        setting = SETTINGS[key]
        if key == "refinement":
            return RefinementInput(self.state)
        if InputTarget(key).has_slider:
            return SliderInput(self.state, key, setting.label, setting.help, self._toggle_playback)
        if key in ENRICHMENT_OPTIONS:
            return SwitchInput(self.state, key)
        return (ChoiceInput if isinstance(setting, Choice) else NumberInput)(self.state, key)

    def _create_constant_input(self, name: str) -> SliderInput:
        return SliderInput(self.state, name, name, "A constant of this problem.", self._toggle_playback, constant=True)

    def _toggle_playback(self, control: SliderInput) -> None:
        was_playing = self._player.button is control.play_button
        self.stop_playback()
        if not was_playing and control.select_next(restart=True):
            self._player.play(control.play_button, partial(self._advance_slider, control))

    def _advance_slider(self, control: SliderInput) -> None:
        """Step `control` once its current value is solved, so that a slow solve delays the animation and is shown."""
        if self.solve.failure or (self.solve.is_solved and not control.select_next()):
            self.stop_playback()

    def stop_playback(self) -> None:
        self._player.stop()
