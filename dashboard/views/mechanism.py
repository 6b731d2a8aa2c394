"""The Mechanism tab: the mode of a singular value, or the matrix and the functions of one centre."""

from dataclasses import replace
from typing import Any

import numpy as np
import panel as pn
import panel_material_ui as pmui

from dashboard.figures import markup
from dashboard.figures.chart import Chart
from dashboard.figures.frame import Frame
from dashboard.figures.live import PointerHandlers
from dashboard.figures.mechanism import (
    describe_mode,
    make_center_charts,
    make_matrix_chart,
    make_mode_charts,
    select_mode_number,
)
from dashboard.session.controller import Session
from dashboard.tasks.live import create_record_task, estimate_cost
from dashboard.tasks.mechanism import compute_center_view, compute_matrix_view, compute_mode_view
from dashboard.views.buttons import create_bound_buttons
from dashboard.views.computed import ComputedTab
from dashboard.views.styles import INLINE_SLIDER_OPTIONS
from dashboard.views.tab import ChartSet
from dashboard.workers import Task

_VIEWS = {"What does a singular value mean?": "modes", "What is in the matrix?": "matrix"}
_SVD_COST = 5  # as a multiple of the time of one solve, including the factorisation
_SELECTION_HINT = "Click a centre or a column. A column is L, or the boundary condition, applied to one basis function."
_UNEQUAL_WIDTHS_NOTE = "Kernels of unequal widths need not interpolate, so no cardinal function is shown."
_NO_CARDINAL_NOTE = "The cardinal function is lost to rounding: the basis functions are too alike."


class MechanismTab(ComputedTab):
    title = "Mechanism"
    dependencies = ("mechanism_view", "mode", "center")

    def __init__(self, session: Session) -> None:
        self._mode_slider = pmui.IntSlider(label="Mode", start=1, end=2, show_value=False, **INLINE_SLIDER_OPTIONS)
        map_pointer = PointerHandlers(self._on_center_click)
        pointers = {
            "picard": PointerHandlers(lambda x, _: self._select_mode(x)),
            "matrix": PointerHandlers(self._on_column_click),
            "basis": map_pointer,
            "cardinal": map_pointer,
        }
        view_selector = create_bound_buttons(session.state, "mechanism_view", "View", _VIEWS, compact=False)
        super().__init__(session, ChartSet("mechanism", pointers), view_selector, self._mode_slider)
        self._mode_slider.param.watch(lambda event: self._select_mode(event.new, is_number=True), "value_throttled")

    def create_tasks(self, frame: Frame) -> dict[str, Task]:
        view, experiment = self.state.view, frame.experiment
        seconds, memory = estimate_cost(frame)
        if view.mechanism_view == "modes":
            task = create_record_task(compute_mode_view, frame, view.mode)
            return {"mode": replace(task, seconds=task.seconds + _SVD_COST * seconds, memory=memory)}
        domain = experiment.problem.domain
        point = domain.bounds[0] + domain.side_lengths * view.center[: domain.dimension]
        target_point = None if view.center == view.param.center.default else tuple(point.tolist())
        return {
            "matrix": create_record_task(compute_matrix_view, frame),
            "center": create_record_task(compute_center_view, frame, target_point),
        }

    def build_content(self) -> tuple[dict[str, Chart], str]:
        self._mode_slider.visible = "mode" in self.task_results
        if view := self.task_results.get("mode"):
            self._mode_slider.param.update(end=max(len(view.mode.singular_values), 2), value=view.mode.number)
            headline, explanation = describe_mode(view.mode, view.regularization)
            grade = "warning" if view.mode.is_undersampled else "stale" if view.mode.is_noise else "sound"
            badge = markup.render_badge(grade, headline)
            return make_mode_charts(view), f'<p class="answer">{badge} {markup.render_text(explanation)}</p>'
        center = self.task_results.get("center")
        charts = {"matrix": make_matrix_chart(self.task_results["matrix"], center.index if center else None)}
        charts |= make_center_charts(center) if center else {}
        if center and center.experiment.is_adaptive:
            message = f"{_SELECTION_HINT} {_UNEQUAL_WIDTHS_NOTE}"
        elif center and "cardinal" not in charts and center.experiment.space_kind.uses_kernel_translates:
            message = f"{_NO_CARDINAL_NOTE} {center.experiment.kernel.conditioning_advice}"
        else:
            message = _SELECTION_HINT
        return charts, f'<p class="answer">{message}</p>'

    def _select_mode(self, x: float, is_number: bool = False) -> None:
        """Select the mode at click coordinate `x`, or mode number `x` if `is_number`. The last is stored as 0."""
        if view := self.task_results.get("mode"):
            count = len(view.mode.singular_values)
            with pn.io.hold():
                self.state.view.mode = int(x) % count if is_number else select_mode_number(x, count)

    def _on_center_click(self, x: float, y: float) -> None:
        if view := self.task_results.get("center"):
            self._select_center(view.raster.slice.to_domain_points(view.raster.problem.domain, np.array([[x, y]]))[0])

    def _on_column_click(self, x: float, _: float) -> None:
        if view := self.task_results.get("center"):
            self._select_center(view.centers[int(np.clip(x, 0, len(view.centers) - 1))])

    def _select_center(self, point: Any) -> None:
        domain = self.task_results["center"].raster.problem.domain
        fractions = ((point - domain.bounds[0]) / domain.side_lengths).round(4).tolist()
        with pn.io.hold():
            self.state.view.center = (*fractions, 0.5, 0.5)[:3]
