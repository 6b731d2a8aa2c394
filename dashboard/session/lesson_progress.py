"""The open lesson, its step, and the pin that the step has set."""

import param

from core.experiment import Experiment
from dashboard.session.view_state import ViewState

NO_LESSON = {"lesson": "", "lesson_step": 0}


class LessonProgress(param.Parameterized):
    lesson = param.String("", doc="The name of the open lesson, if any.")
    lesson_step = param.Integer(0, bounds=(0, None), doc="The number of its completed steps.")

    def __init__(self, view: ViewState) -> None:
        super().__init__()
        self._view = view
        self._pin: Experiment | None = None
        self._bookmark: tuple[str, int, Experiment | None] | None = None

    def end_lesson(self) -> None:
        """End the lesson and remove its pin. A pin that the user has set stays."""
        self._bookmark = None
        self.param.update(NO_LESSON)
        self.track_pin()

    def track_pin(self) -> None:
        """Record the pin that came with the step, or remove the recorded one if no step is completed."""
        if not self.lesson_step and self._view.pinned is self._pin:
            self._view.pinned = None
        self._pin = self._view.pinned if self.lesson_step else None

    def sync_with_drawer(self) -> None:
        """End the lesson when the drawer closes, so that links omit it, and resume it when its drawer reopens."""
        view = self._view
        if not view.drawer and self.lesson:
            bookmark = (self.lesson, self.lesson_step, self._pin if view.pinned is self._pin else None)
            self.end_lesson()
            self._bookmark = bookmark
        elif view.drawer == "Lessons" and not self.lesson and self._bookmark:
            self.lesson, self.lesson_step, pin = self._bookmark
            view.pinned = view.pinned or pin
