"""The timer behind a play button."""

from collections.abc import Callable
from typing import Any

import panel as pn


class Player:
    """Runs one periodic callback at a time, and shows a pause icon on the button that started it."""

    def __init__(self, interval_ms: int) -> None:
        self._interval_ms = interval_ms
        self._timer: Any = None
        self.button: Any = None
        """The button that started the current playback, or None."""

    def play(self, button: Any, advance: Callable[[], None]) -> None:
        """Call `advance` periodically until `stop` is called."""

        def on_tick() -> None:
            if self.button is button:  # a tick may have been due already when the timer was stopped
                with pn.io.hold():
                    advance()

        self.stop()
        self.button, button.icon = button, "pause"
        self._timer = pn.state.add_periodic_callback(on_tick, self._interval_ms)

    def stop(self) -> None:
        if self.button is not None:
            button, self.button = self.button, None
            button.icon = "play_arrow"
            self._timer.stop()
