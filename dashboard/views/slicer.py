"""The controls that choose the slice of a 3-D problem."""

from typing import Any

import panel as pn
import panel_material_ui as pmui

from dashboard.session.state import State
from dashboard.views.buttons import create_bound_buttons, set_options
from dashboard.views.styles import INLINE_SLIDER_OPTIONS


class Slicer:
    """A slider for the slice's position and buttons for its axis. Their `layout` shows only for a 3-D problem."""

    def __init__(self, state: State) -> None:
        self.state = state
        self._axis_buttons = create_bound_buttons(state, "slice_axis", "Slice across", {"x": 0, "y": 1, "z": 2})
        position_slider = pmui.FloatSlider.from_param(
            state.view.param.slice_position, label="Slice", step=0.025, show_value=False, **INLINE_SLIDER_OPTIONS
        )
        self.layout = pn.FlexBox(position_slider, self._axis_buttons, align_items="center", gap="0 16px", max_width=540)
        state.watch(self._refresh, "experiment")
        self._refresh()

    def _refresh(self, *_: Any) -> None:
        axis_names = self.state.experiment.problem.coordinate_system.axis_names
        self.layout.visible = len(axis_names) == 3
        if len(axis_names) == 3:
            options = {f"across {name}": axis for axis, name in enumerate(axis_names)}
            set_options(self._axis_buttons, options, self.state.view.slice_axis)
