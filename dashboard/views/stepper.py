"""The slider that selects among the solved steps of adaptive refinement."""

from typing import Any

import panel as pn
import panel_material_ui as pmui

from dashboard.session.controller import Session
from dashboard.session.live_solve import Phase
from dashboard.views.buttons import create_icon_button
from dashboard.views.player import Player
from dashboard.views.styles import INLINE_SLIDER_OPTIONS

_PLAY_INTERVAL_MS = 900


class Stepper:
    """Sets the state's `step`. Negative positions select the refinement rounds that produced the cells of step 0."""

    def __init__(self, session: Session) -> None:
        self.results, self.state = session.results, session.state
        self._player = Player(_PLAY_INTERVAL_MS)
        self._is_syncing = False
        self._slider = pmui.IntSlider(
            label="Step", start=0, end=1, show_value=False, tooltips=False, **INLINE_SLIDER_OPTIONS | {"width": 260}
        )
        self._play_button = create_icon_button("play_arrow", "Play the steps", icon_size="18px")
        self.layout = pn.Row(self._play_button, self._slider, align="center")
        self._refresh()
        self._play_button.on_click(self._toggle_play)
        self._slider.param.watch(self._on_slider_change, "value")
        session.results.watch(self._refresh, ["frame", "steps", "phase"])
        self.state.watch(self._refresh, "step")

    @property
    def _min_position(self) -> int:
        return -len(self.results.solve.steps[0].seeding_rounds)

    @property
    def _max_position(self) -> int:
        return len(self.results.solve.steps) - 1

    @property
    def _position(self) -> int:
        return self.results.solve.frame.step.number - self.results.rounds_back

    def _refresh(self, *_: Any) -> None:
        solve = self.results.solve
        if not (solve.is_solved and solve.steps):
            self._player.stop()
        if not solve.steps:
            return
        first, last, position = self._min_position, self._max_position, self._position
        label = f"Step {position}" if solve.phase is Phase.STEPPING else f"Step {position} of {last}"
        if position < 0:
            label = "Before step 0"
        is_disabled = not solve.is_solved or first == last
        self._is_syncing = True
        try:
            self._slider.param.update(
                start=first, end=max(last, first + 1), value=position, label=label, disabled=is_disabled
            )
        finally:
            self._is_syncing = False
        self._play_button.disabled = is_disabled

    def _on_slider_change(self, event: Any) -> None:
        if not self._is_syncing:
            with pn.io.hold():
                self._player.stop()
                self._select_position(event.new)

    def _select_position(self, position: int) -> None:
        self.state.select_step(None if position >= self._max_position else position)

    def _toggle_play(self, _: Any) -> None:
        with pn.io.hold():
            if self._player.button:
                self._player.stop()
            elif self.results.solve.is_solved:
                self._player.play(self._play_button, self._advance)
                self._select_position(self._position + 1 if self._position < self._max_position else self._min_position)

    def _advance(self) -> None:
        """Select the next step, unless a full-resolution raster is pending, so that every step is displayed."""
        if self.results.is_raster_pending:
            return
        next_position = self._position + 1
        self._select_position(next_position)
        if next_position >= self._max_position:
            self._player.stop()
