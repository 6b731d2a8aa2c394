"""The session's experiment and its undo stack."""

import math
import time
from collections import deque
from collections.abc import Hashable
from dataclasses import replace

import param

from core.experiment import Experiment, load_example, read_example_tables

_GESTURE_SECONDS = 1.0  # changes by one control at shorter intervals share an undo entry
_MAX_UNDO_COUNT = 100


class ExperimentHistory(param.Parameterized):
    """The current experiment and the earlier ones. `opened` is the one that Reset restores."""

    experiment = param.Parameter(doc="The Experiment that the controls show. Always valid.")
    can_undo = param.Boolean(False)

    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment=experiment)
        self.opened = experiment
        self._automatic: Experiment | None = None
        self._undo_stack: deque[tuple[Experiment, Experiment]] = deque(maxlen=_MAX_UNDO_COUNT)  # (requested, opened)
        self.gesture: Hashable = None
        self._change_time = -math.inf
        self.change_interval = math.inf
        """The seconds between the last two changes."""

    @property
    def requested(self) -> Experiment:
        """`experiment`, or the automatic experiment that `resolve_refinement` replaced by it."""
        return self._automatic or self.experiment

    @property
    def teaches(self) -> str:
        """The problem's `teaches` text, or "" if the settings differ from the original ones that it describes."""
        text = self.experiment.problem.teaches
        sources = [name for name, table in read_example_tables().items() if table.get("teaches") == text]
        return text if self.requested == (load_example(sources[0]) if sources else self.opened) else ""

    def push(self, requested: Experiment, gesture: Hashable) -> None:
        """Make `requested` current. `gesture` identifies the control, so that a drag is undone as one change."""
        now = time.monotonic()
        self.change_interval, self._change_time = now - self._change_time, now
        continues_gesture = gesture and gesture == self.gesture and self.change_interval < _GESTURE_SECONDS
        if not (continues_gesture or is_identical(requested, self.requested)):
            self._undo_stack.append((self.requested, self.opened))
        self.gesture = gesture
        self._set_requested(requested)

    def pop(self) -> None:
        self.gesture = None
        requested, self.opened = self._undo_stack.pop() if self._undo_stack else (self.requested, self.opened)
        self._set_requested(requested)

    def clear(self) -> None:
        """Empty the undo stack. After a link is opened, Undo would else restore a default that was never displayed."""
        self._undo_stack.clear()
        self.can_undo = False

    def resolve_refinement(self, resolved: Experiment) -> None:
        """Replace the automatic experiment, which stays `requested`, by `resolved`, without an undo entry."""
        self._automatic = self.requested
        self.experiment = resolved

    def _set_requested(self, requested: Experiment) -> None:
        # An equal request keeps its resolved refinement, and takes only a new title or results.
        self._automatic = requested if requested == self._automatic else None
        experiment = replace(self.experiment, problem=requested.problem) if self._automatic else requested
        self.param.update(experiment=experiment, can_undo=bool(self._undo_stack))


def is_identical(first: Experiment, second: Experiment) -> bool:
    """Whether the experiments are equal, including the title and the results, which `==` ignores."""
    first_problem, second_problem = first.problem, second.problem
    return (first, first_problem.title, first_problem.results) == (second, second_problem.title, second_problem.results)
