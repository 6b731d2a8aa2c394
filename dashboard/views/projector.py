"""The side panel of projector mode: the figure selector, the current lesson step, and the relevant sliders."""

from typing import Any

import panel as pn
import panel_material_ui as pmui
import param
from panel.custom import JSComponent

from core._util import ASSETS
from core.experiment import SETTINGS
from dashboard.figures.maps import FIELDS
from dashboard.session.controller import Session
from dashboard.session.input_target import MAIN_SLIDERS
from dashboard.views.control_set import ControlSet
from dashboard.views.lessons import ProjectorLesson
from dashboard.views.styles import WRAPPING_SELECT_STYLE
from dashboard.views.tab import get_projected_key

_EXPLORE_FIGURES: dict[str, dict[str, Any]] = {
    **{name.capitalize(): {"picture": "field", "field": name} for name in FIELDS},
    "Points": {"picture": "points", "show_weights": False},
    "Points by weight": {"picture": "points", "show_weights": True},
    "Convergence": {"picture": "convergence"},
    "Singular values": {"picture": "spectrum"},
}
"""Maps the name of each figure of the Explore tab to the view parameters that select it."""
_DEFAULT_SLIDERS = (*MAIN_SLIDERS, "refinement_tolerance")  # adaptive refinement uses it instead of ε, γ and n


class Clicker(JSComponent):
    """Sends those keyboard or presentation remote commands ("next", "back", "leave") that are listed in `wants`."""

    wants = param.List([])

    _esm = (ASSETS / "scripts" / "clicker.js").read_text(encoding="utf-8")


class ProjectorPanel:
    def __init__(self, session: Session) -> None:
        self.session, self.state = session, session.state
        self._controls = ControlSet(session)
        self._lesson: ProjectorLesson | None = None
        self._slider_signature: tuple[object, ...] = ()
        self._is_syncing = False
        self._figure_select = pmui.Select(
            label="Picture",
            description="Which of this tab's pictures is on the stage. The menu button opens all the controls.",
            size="small",
            sizing_mode="stretch_width",
            margin=(8, 12, 2, 12),
            sx=WRAPPING_SELECT_STYLE,
        )
        self._lesson_box = pn.Column(sizing_mode="stretch_width")
        self._sliders = pn.Column(sizing_mode="stretch_width", margin=(6, 0, 0, 0))
        self._clicker = Clicker(width=0, height=0, margin=0)
        children = (self._figure_select, self._lesson_box, self._sliders, self._clicker)
        self.layout = pn.Column(*children, css_classes=["stage"], sizing_mode="stretch_both")
        self._refresh()
        self._update_figure_select()
        self._figure_select.param.watch(self._on_figure_select, "value")
        self._clicker.on_msg(self._on_key_press)
        self.state.watch(self._refresh, ["projector", "experiment", "hidden", "drawer", "tab", "lesson", "lesson_step"])
        self.state.watch(self._update_figure_select, ["tab", "picture", "chart_titles", "field", "show_weights"])

    @property
    def _active_lesson(self) -> ProjectorLesson | None:
        return self._lesson if self.state.view.drawer == "Lessons" else None

    def _refresh(self, *_: Any) -> None:
        view = self.state.view
        if not view.projector:
            self._clicker.wants = []
            return self._controls.stop_playback()
        if view.drawer == "Lessons" and not self._lesson:
            self._lesson = ProjectorLesson(self.session)
            self._lesson_box.append(self._lesson)
        self._lesson_box.visible = bool(self._active_lesson)
        self._clicker.wants = ["leave", "next", "back"] if self._active_lesson else ["leave"]
        self._update_sliders()

    def _update_sliders(self) -> None:
        step = self._active_lesson.step if self._active_lesson else None
        keys = step.sliders if step and step.sliders else _DEFAULT_SLIDERS
        keys = () if self.state.view.tab == "Paper" else keys
        constants = [(item.name, item.low, item.high) for item in self.state.experiment.problem.constants]
        signature = (keys, [constant for constant in constants if constant[0] in keys])
        if self._slider_signature != signature:
            self._slider_signature = signature
            self._controls.stop_playback()
            self._controls = ControlSet(self.session)  # a widget that is moved in its column would lose its styles
            sliders = {control.key: control for control in self._controls.get_constant_inputs()}
            controls = [self._controls.get_setting_input(key) if key in SETTINGS else sliders.get(key) for key in keys]
            self._controls.show()
            self._sliders.objects = [control.layout for control in controls if control]
        else:
            self._controls.show()

    @property
    def _figures(self) -> dict[str, dict[str, Any]]:
        """The figures of the active tab, in the format of `_EXPLORE_FIGURES`."""
        if self.state.view.tab == "Explore":
            return _EXPLORE_FIGURES
        titles = self.state.view.chart_titles.get(self.state.view.tab, {})
        are_distinct = len(set(titles.values())) == len(titles)
        return {
            title if are_distinct else f"{number}. {title}": {"picture": key}
            for number, (key, title) in enumerate(titles.items(), 1)
        }

    def _update_figure_select(self, *_: Any) -> None:
        state, figures = self.state, self._figures
        key = get_projected_key(state, [view["picture"] for view in figures.values()])
        current_view = {"picture": key, "field": state.view.field, "show_weights": state.view.show_weights}
        name = next((name for name, view in figures.items() if view.items() <= current_view.items()), "")
        self._is_syncing = True
        try:
            self._figure_select.param.update(options=list(figures) or [""], value=name, disabled=len(figures) < 2)
        finally:
            self._is_syncing = False

    def _on_figure_select(self, event: Any) -> None:
        if not self._is_syncing and (view := self._figures.get(event.new)):
            with pn.io.hold():
                self.state.update(**view)

    def _on_key_press(self, event: Any) -> None:
        lesson = self._active_lesson
        with pn.io.hold():
            if event.data == "leave":
                self.state.view.projector = False
            elif lesson and event.data == "next":
                lesson.step_forward()
            elif lesson and event.data == "back":
                lesson.step_back()
