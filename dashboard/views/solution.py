"""The Solution tab: contours and flux, a profile along a user-drawn line, a surface, and the results."""

from dataclasses import replace
from typing import Any

import numpy as np
import panel as pn

from dashboard.figures.chart import Chart
from dashboard.figures.frame import Frame
from dashboard.figures.live import PointerHandlers
from dashboard.figures.solution import make_contour_chart, make_profile_chart, make_surface_chart
from dashboard.session.controller import Session
from dashboard.tasks.live import create_record_task
from dashboard.tasks.rasters import sample_field, sample_profile
from dashboard.views.computed import ComputedTab
from dashboard.views.results_column import ResultsColumn
from dashboard.views.slicer import Slicer
from dashboard.views.tab import ChartSet
from dashboard.views.zoom import Zoom
from dashboard.workers import Task

_REFERENCE_SECONDS = 0.6  # classifies the task as long: a profile may wait for the finite-element reference
_SIDE_WIDTH = "calc(20 * var(--type, 14px))"  # a label beside a number with its error


class SolutionTab(ComputedTab):
    title = "Solution"
    dependencies = ("line", "slice_axis", "slice_position", "zoom")

    def __init__(self, session: Session) -> None:
        pointers = {
            "contours": PointerHandlers(self._on_click, self._on_drag),
            "profile": PointerHandlers(self._on_profile_click),
        }
        self.results_column = ResultsColumn(session, self.title)
        session.state.watch(self._clear_clicked_point, ["experiment", "slice_axis"])
        controls = (Slicer(session.state).layout, Zoom(session).layout)
        super().__init__(session, ChartSet("solution", pointers), *controls, side=self.results_column.layout)
        self._layout.styles = {"--side_width": _SIDE_WIDTH}

    def create_tasks(self, frame: Frame) -> dict[str, Task]:
        view_slice = self.state.view.slice
        profile = create_record_task(sample_profile, frame, view_slice, self.state.view.line)
        if not frame.is_measured:
            profile = replace(profile, seconds=profile.seconds + _REFERENCE_SECONDS)
        return {"picture": create_record_task(sample_field, frame, view_slice, "solution"), "profile": profile}

    def build_content(self) -> tuple[dict[str, Chart], str]:
        raster, profile = self.task_results["picture"], self.task_results.get("profile")
        charts, clicked_point = {}, self.results_column.clicked_point
        if len(raster.axes) == 2:
            charts["contours"] = make_contour_chart(raster, profile, clicked_point)
            charts["surface"] = make_surface_chart(raster)
        if profile:
            charts["profile"] = make_profile_chart(raster, profile, clicked_point)
        return charts, ""

    def _on_click(self, x: float, y: float) -> None:
        with pn.io.hold():
            self.results_column.select_point((x, y))
            self.redraw_charts()

    def _on_profile_click(self, x: float, y: float) -> None:
        """In 1-D there is no contour plot, so a click on the profile selects the point."""
        if self.state.experiment.dimension == 1:
            self._on_click(x, y)

    def _clear_clicked_point(self, event: Any) -> None:
        """Clear the clicked point if the domain or the slice axis changed."""
        if event.name == "slice_axis" or event.old.problem.domain != event.new.problem.domain:
            self.results_column.select_point(None)

    def _on_drag(self, *endpoints: float) -> None:
        low, high = np.transpose([axis[[0, -1]] for axis in self.task_results["picture"].axes])
        fractions = np.clip((np.reshape(endpoints, (2, 2)) - low) / (high - low), 0, 1)
        with pn.io.hold():
            self.state.view.line = tuple(fractions.round(3).ravel().tolist())
