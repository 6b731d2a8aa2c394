"""The lesson views. At each step the user predicts the result, applies the step, and reads the explanation."""

import re
from functools import partial
from html import escape
from typing import Any

import panel as pn
import panel_material_ui as pmui

from dashboard.session.controller import Session
from dashboard.session.lessons import INITIAL_VIEW, Lesson, LessonStep, read_lessons
from dashboard.views.styles import WRAPPING_SELECT_STYLE
from dashboard.views.text import format_error, make_html_pane, read_stylesheet


class _LessonView(pn.viewable.Viewer):
    """A lesson selector above `_body`. A subclass implements `_update_body`, and calls `_show_lesson` once built."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.state, self._progress = session.state, session.state.lesson_progress
        self._lessons, errors = read_lessons()
        self._name = next(iter(self._lessons))
        self._lesson_select = pmui.Select(
            label="Lesson",
            description="Each lesson takes about five minutes.",
            options={f"{number}. {item.title}": name for number, (name, item) in enumerate(self._lessons.items(), 1)},
            size="small",
            sizing_mode="stretch_width",
            margin=(14, 12, 4, 12),
            sx=WRAPPING_SELECT_STYLE,
        )
        self._body = pn.Column(sizing_mode="stretch_width", margin=(0, 12, 6, 12))
        self._start_button = pmui.Button(
            label="Start the lesson",
            description="Start the lesson: opens its problem. Undo restores the current one.",
            on_click=lambda _: self._apply_step(0),
            margin=(6, 0),
            disable_elevation=True,
        )
        self._file_errors = make_html_pane(_format_file_errors(errors), margin=(4, 12))
        self.layout = pn.Column(self._lesson_select, self._body, self._file_errors, sizing_mode="stretch_width")
        self._lesson_select.param.watch(self._on_lesson_select, "value")
        self.state.watch(self._show_lesson, ["lesson", "lesson_step"])
        self.state.watch(self._update_inactive_lesson, "experiment")

    def __panel__(self) -> pn.Column:
        return self.layout

    @property
    def _lesson(self) -> Lesson:
        return self._lessons[self._name]

    @property
    def _completed_count(self) -> int:
        """The number of completed steps. It is 0 if `lesson` names a missing or invalid file."""
        is_current = self._progress.lesson in (self._name, "")
        return min(self._progress.lesson_step, len(self._lesson.steps)) if is_current else 0

    @property
    def _is_started(self) -> bool:
        """Whether the plots belong to this lesson. Its questions are shown only then."""
        is_initial = self.state.history.requested == self._lesson.initial_experiment
        return self._progress.lesson == self._name or self._completed_count > 0 or is_initial

    def _on_lesson_select(self, event: Any) -> None:
        if event.new != self._name:
            self._name = event.new
            self._apply_step(0)
            self._show_lesson()  # restores the selection if the host's limits rejected the lesson

    def _update_inactive_lesson(self, *_: Any) -> None:
        if self._progress.lesson != self._name:
            self._show_lesson()

    def _show_lesson(self, *_: Any) -> None:
        """Show the state's lesson or, if it has none, the last one shown."""
        if self._progress.lesson in self._lessons:
            self._name = self._lesson_select.value = self._progress.lesson
        self._start_button.visible = not self._is_started
        self._update_body()

    def _update_body(self) -> None:
        raise NotImplementedError

    def _apply_step(self, number: int, *_: Any) -> None:
        """Apply step `number`, counted from 1, or for 0 the lesson's initial experiment and view."""
        lesson, state = self._lesson, self.state
        experiment, view = lesson.initial_experiment, INITIAL_VIEW | {"pinned": None}
        if number:
            step = lesson.steps[number - 1]
            experiment, view = step.experiment, {**step.view, "pinned": step.pinned}
        with pn.io.hold(), state.batch():  # `open_experiment` ends the lesson, which watchers must not observe
            if state.open_experiment(lambda: experiment):
                state.update(**view, mode=0, lesson=self._name, lesson_step=number)


class LessonsPanel(_LessonView):
    """The side panel, which has a button for every step."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._built_name = ""
        self._step_widgets: list[tuple[Any, Any, Any]] = []
        self._show_lesson()

    def _update_body(self) -> None:
        if self._built_name != self._name:
            self._build_body()
        completed, is_started = self._completed_count, self._is_started
        variants = {completed + 1: "contained", completed: "outlined"} if is_started else {}
        for number, (predict, button, notice) in enumerate(self._step_widgets, 1):
            predict.visible, notice.visible = is_started and number in (completed, completed + 1), number == completed
            button.variant = variants.get(number, "text")

    def _build_body(self) -> None:
        self._built_name = self._name
        self._step_widgets = [
            (
                _create_markdown_pane(step.predict, "predict"),
                pmui.Button(
                    label=f"{number}. {step.title}",
                    on_click=partial(self._apply_step, number),
                    sizing_mode="stretch_width",
                    margin=(3, 0),
                    disable_elevation=True,
                    sx={"justifyContent": "flex-start", "textAlign": "left"},
                ),
                _create_markdown_pane(step.notice, "notice"),
            )
            for number, step in enumerate(self._lesson.steps, 1)
        ]
        self._body.objects = [
            _create_markdown_pane(self._lesson.introduction, "introduction"),
            self._start_button,
            *(part for step in self._step_widgets for part in step),
        ]


class ProjectorLesson(_LessonView):
    """One step at a time, for projector mode. `step_forward` first shows the step's question, then applies the step.

    The audience can thus predict the result before seeing it.
    """

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._is_predicting = False
        self._title = make_html_pane(align="center", css_classes=["step"])
        self._back_button, self._next_button = (
            pmui.IconButton(icon=icon, description=tooltip, size="small", margin=0, align="center")
            for icon, tooltip in (("chevron_left", "Back (← or Page Up)"), ("chevron_right", "Next (→ or Page Down)"))
        )
        self._back_button.on_click(lambda _: self.step_back())
        self._next_button.on_click(lambda _: self.step_forward())
        self._text_panes = {role: _create_markdown_pane("", role) for role in ("introduction", "predict", "notice")}
        introduction, predict, notice = self._text_panes.values()
        heading = pn.Row(self._title, self._back_button, self._next_button, sizing_mode="stretch_width")
        self._body.objects = [introduction, self._start_button, heading, predict, notice]
        self._show_lesson()

    @property
    def step(self) -> LessonStep | None:
        """The last completed step, or None."""
        lesson = self._lessons.get(self._progress.lesson)
        completed = lesson.steps[: self._progress.lesson_step] if lesson else ()
        return completed[-1] if completed else None

    @pn.io.hold()
    def step_forward(self) -> None:
        if self._completed_count == len(self._lesson.steps):
            return
        if not self._is_started:
            self._apply_step(0)
        elif self._is_predicting:
            self._apply_step(self._completed_count + 1)
        else:
            self._show_step(is_predicting=True)

    @pn.io.hold()
    def step_back(self) -> None:
        """Undo one `step_forward`."""
        if self._is_predicting and self._completed_count:
            self._show_step(is_predicting=False)
        elif self._completed_count > 1:
            self._apply_step(self._completed_count - 1)
            self._show_step(is_predicting=True)
        elif self._completed_count:
            self._apply_step(0)

    def _update_body(self) -> None:
        self._show_step(is_predicting=self._is_started and not self._completed_count)

    def _show_step(self, is_predicting: bool) -> None:
        steps, completed = self._lesson.steps, self._completed_count
        self._is_predicting = is_predicting and completed < len(steps)
        number = completed + self._is_predicting
        texts = {"introduction": "" if completed else self._lesson.introduction}
        title = ""
        if number:
            step = steps[number - 1]
            count = f"({number}&nbsp;of&nbsp;{len(steps)})"
            title = f'<p><b>{escape(_insert_nbsp(step.title))}</b> <span class="caption">{count}</span></p>'
            texts |= {"predict": step.predict, "notice": "" if self._is_predicting else step.notice}
        self._title.object = title
        for role, pane in self._text_panes.items():
            text = texts.get(role, "")
            pane.param.update(object=_insert_nbsp(text), visible=bool(text), css_classes=[role])
        self._back_button.disabled, self._next_button.disabled = not completed, completed == len(steps)
        self._file_errors.visible = not completed


def _format_file_errors(messages: list[str]) -> str:
    """Return a collapsed `<details>` element of one line, which expands to the `messages` of `read_lessons`."""
    if not messages:
        return ""
    file_names = ", ".join(message.partition(": ")[0] for message in messages)
    summary = f'<summary class="warning">⚠ Cannot read {escape(file_names)}</summary>'
    return f'<details class="file-errors">{summary}{"".join(map(format_error, messages))}</details>'


def _insert_nbsp(text: str) -> str:
    """Return `text` with no-break spaces in expressions such as "n = 41" and "8 × 10⁻⁵"."""
    return re.sub(r" ([=×]) (?=\d)", "\u00a0\\1\u00a0", text)


def _create_markdown_pane(markdown: str, role: str) -> pn.pane.Markdown:
    return pn.pane.Markdown(
        _insert_nbsp(markdown),
        renderer_options={"html": False, "breaks": False},
        css_classes=[role] if markdown else [],
        stylesheets=[read_stylesheet("lesson")],
        sizing_mode="stretch_width",
        margin=(5, 0),
    )
