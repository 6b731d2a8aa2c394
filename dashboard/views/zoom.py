"""Zooming into the maps and curves over the domain, by pointer and by button."""

from typing import Any

import numpy as np
import panel as pn
import panel_material_ui as pmui

from core._util import Array
from dashboard.figures.cells import find_finest_window
from dashboard.figures.chart import is_thin_window
from dashboard.figures.raster import FULL_WINDOW, Window
from dashboard.session.controller import Session
from dashboard.views.styles import TEXT_BUTTON_STYLE

_CLICK_ZOOM_FACTOR = 4
_MIN_DRAG_FRACTION = 0.01  # of the visible span; an axis with a shorter drag is not zoomed


class Zoom:
    """The zoom buttons, each visible only while it is applicable."""

    def __init__(self, session: Session) -> None:
        self.solve, self.state = session.results.solve, session.state
        style = TEXT_BUTTON_STYLE | {"align": "center"}
        self._finest_button = pmui.Button(label="Zoom to the finest cells", icon="zoom_in", **style)
        self._finest_button.on_click(self._zoom_to_finest)
        self._zoom_out_button = pmui.Button(label="Zoom out", icon="zoom_out", **style)
        self._zoom_out_button.on_click(lambda _: self._set_window(FULL_WINDOW))
        self.layout = pn.Row(self._finest_button, self._zoom_out_button, align="center")
        self.state.watch(self._refresh, "zoom")
        session.results.watch(self._refresh, ["frame", "failure"])
        self._refresh()

    def _refresh(self, *_: Any) -> None:
        frame = self.solve.frame
        self._finest_button.visible = bool(frame and frame.step) and not self.solve.failure
        self._zoom_out_button.visible = not self.state.view.zoom.is_full

    def _zoom_to_finest(self, _: Any) -> None:
        if self.solve.is_current and self.solve.frame.step:
            self._set_window(find_finest_window(self.solve.frame, self.state.view.slice))

    def _set_window(self, window: Window) -> None:
        with pn.io.hold():
            self.state.view.zoom = window


def zoom_in_at(session: Session, x: float, y: float) -> None:
    """Zoom in around (`x`, `y`). The longest side shrinks first, so that the aspect ratio approaches 1."""
    state, domain = session.state, session.results.solve.frame.experiment.problem.domain
    center = _normalize_points(session, [[x, y]])[0]
    sides = domain.side_lengths[state.view.slice.get_plane_axes(domain)]
    visible_sides = state.view.zoom.spans[: len(center)] * sides
    is_stretched = not state.view.zoom.is_full and is_thin_window(visible_sides)
    max_side = visible_sides.max() / _CLICK_ZOOM_FACTOR
    new_sides = visible_sides / _CLICK_ZOOM_FACTOR if is_stretched else np.minimum(visible_sides, max_side)
    with pn.io.hold():
        state.view.zoom = Window.from_center(center, new_sides / sides)


def zoom_to_box(session: Session, *corners: float) -> None:
    """Zoom to the dragged box, whose opposite `corners` are x0, y0, x1, y1."""
    bounds = _normalize_points(session, np.reshape(corners, (2, 2)))
    spans, view = np.ptp(bounds, axis=0), np.reshape(session.state.view.zoom, (2, 2))[:, : bounds.shape[1]]
    is_dragged = spans > _MIN_DRAG_FRACTION * np.ptp(view, axis=0)
    new_bounds = np.where(is_dragged, bounds, view)
    with pn.io.hold():
        session.state.view.zoom = Window.from_center(new_bounds.mean(axis=0), np.ptp(new_bounds, axis=0))


def _normalize_points(session: Session, points: Any) -> Array:
    """Convert `points` from plot coordinates to fractions in [0, 1] of the domain's bounding box."""
    domain = session.results.solve.frame.experiment.problem.domain
    axes = session.state.view.slice.get_plane_axes(domain)
    return np.clip((np.asarray(points)[:, : len(axes)] - domain.bounds[0][axes]) / domain.side_lengths[axes], 0, 1)
