"""One session's state, and the actions that change its experiment."""

import math
import time
from collections.abc import Callable, Hashable, Mapping
from typing import Any, ClassVar

import param

from core._util import InputError, replace_e_notation
from core.experiment import SETTINGS, Experiment
from dashboard.figures.maps import get_default_field
from dashboard.session.callback_guard import CallbackGuard
from dashboard.session.history import ExperimentHistory
from dashboard.session.host_limits import enforce_live_limits
from dashboard.session.input_target import InputTarget
from dashboard.session.lesson_progress import LessonProgress
from dashboard.session.parameter_group import ParameterGroup
from dashboard.session.view_state import ViewState
from dashboard.tasks.runs import with_step_limit
from dashboard.workers import Limits


class State(ParameterGroup):
    """The `history`, the `view` and the `lesson_progress`. An action returns False, and sets `message`, if rejected."""

    last_change_time: ClassVar[float] = -math.inf
    """The `time.monotonic` at which a control of any session last moved."""

    message = param.String(doc="Why the last input was rejected, as plain text; empty if it was accepted.")
    notice = param.String(doc="Why adaptive refinement was chosen, or stopped early at the displayed step.")

    def __init__(self, experiment: Experiment, limits: Limits) -> None:
        history, view = ExperimentHistory(experiment), ViewState(field=get_default_field(experiment))
        lesson_progress = LessonProgress(view)
        super().__init__(CallbackGuard(), history, view, lesson_progress)
        self.history, self.view, self.lesson_progress, self.limits = history, view, lesson_progress, limits

    @property
    def experiment(self) -> Experiment:
        return self.history.experiment

    @property
    def displayed_experiment(self) -> Experiment:
        """The experiment whose solution is displayed: `experiment`, stopped at `view.step`."""
        experiment = self.experiment
        return experiment.uniform if experiment.is_automatic else with_step_limit(experiment, self.view.step)

    @property
    def active_slider(self) -> InputTarget | None:
        """The target of the slider, or of its text box, that made the last change. None after any other change."""
        gesture = self.history.gesture
        return gesture if isinstance(gesture, InputTarget) and gesture.has_slider else None

    def change_value(self, target: InputTarget, value: Any) -> bool:
        return self.edit_experiment(lambda: target.apply_value(self.experiment, value), gesture=target)

    def change_settings(self, **settings: Any) -> bool:
        return self.edit_experiment(lambda: self.experiment.with_settings(settings), gesture=tuple(settings))

    def open_experiment(self, build: Callable[[], Experiment]) -> bool:
        """Call `set_experiment`, make the experiment the one that `reset` restores, and end any lesson."""
        with self.batch():
            if is_accepted := self.set_experiment(build):
                self.history.opened = self.history.requested
                self.lesson_progress.end_lesson()
        return is_accepted

    def edit_experiment(self, build: Callable[[], Experiment], gesture: Hashable = None) -> bool:
        """Call `set_experiment` for a modified copy of `experiment`.

        It drops an inherited `refinement_steps`, which a link, a lesson or Cancel set for the old settings.
        A change of the problem alone keeps `refinement = "auto"`, whichever refinement was chosen for the old one.
        """

        def build_requested() -> Experiment:
            old, new = self.history.requested, build()
            if new.method == self.experiment.method:
                new = Experiment(new.problem, old.method)
            limit = old.method.refinement_steps
            is_inherited = limit is not None and new.method.refinement_steps == limit and new != old
            return new.with_settings({"refinement_steps": None}) if is_inherited else new

        return self.set_experiment(build_requested, gesture)

    def set_experiment(self, build: Callable[[], Experiment], gesture: Hashable = None) -> bool:
        """Push `build()` onto `history`, unless it raises InputError or exceeds `limits`."""
        try:
            experiment = enforce_live_limits(self.limits, build())
        except InputError as error:
            self.message = _format_error(error)
            return False
        if gesture:
            State.last_change_time = time.monotonic()
        self._change_history(lambda: self.history.push(experiment, gesture))
        return True

    def resolve_refinement(self, resolved: Experiment) -> None:
        with self.batch():
            self.history.resolve_refinement(resolved)
            self.view.step = None

    def select_step(self, step: int | None) -> None:
        """Display `step` of the adaptive run, or for None the last one."""
        State.last_change_time = time.monotonic()
        self.update(step=step, message="")

    def show_error(self, message: str) -> None:
        self.message = message

    def undo(self) -> None:
        self._change_history(self.history.pop)

    def reset(self) -> None:
        self.set_experiment(lambda: self.history.opened)

    def _change_history(self, change: Callable[[], None]) -> None:
        """Call `change`, and adapt the other parts to the new experiment in the same batch."""
        old = self.history.requested
        with self.batch():
            change()
            self.message = ""
            self.view.reset_for_experiment(old, self.history.requested)
            if not self.experiment.problem.is_equal_except_constants(old.problem):
                self.lesson_progress.end_lesson()

    def _derive_values(self, events: Mapping[str, Any]) -> None:
        if "drawer" in events:
            self.lesson_progress.sync_with_drawer()
        if events.keys() & {"lesson", "lesson_step"}:
            self.lesson_progress.track_pin()
        if events.keys() & {"experiment", "step"}:
            self.notice = ""


def _format_error(error: InputError) -> str:
    """Format `error` with the control's label instead of the setting's key, which files and flags use."""
    if error.key in SETTINGS:
        return replace_e_notation(f"{SETTINGS[error.key].label} = {error.detail}")
    return str(error)
