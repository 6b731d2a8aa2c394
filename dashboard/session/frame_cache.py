"""Cache one session's recent frames and adaptive runs, so that returning to an experiment needs no solve."""

from collections.abc import Sequence

from cachetools import LRUCache

from core.experiment import Experiment
from dashboard.figures.frame import Frame
from dashboard.tasks.runs import find_final_frame

_MAX_FRAME_COUNT = 24  # of about 0.5 MB each: the steps of a long run, or the values of a slider
_MAX_RUN_COUNT = 3


class FrameCache:
    def __init__(self) -> None:
        self._frames: LRUCache[Experiment, Frame] = LRUCache(_MAX_FRAME_COUNT)
        self._runs: LRUCache[Experiment, tuple[Frame, ...]] = LRUCache(_MAX_RUN_COUNT)

    def store_frame(self, frame: Frame) -> None:
        self._frames[frame.experiment] = frame

    def store_run(self, steps: Sequence[Frame]) -> None:
        """Cache the `steps` of an adaptive run, unless more of the same run are cached already."""
        experiment = steps[0].experiment
        if len(steps) >= len(self._get_cached_steps(experiment)):
            self._runs[_get_run_key(experiment)] = tuple(steps)

    def get_run(self, experiment: Experiment) -> tuple[Frame, ...]:
        """Return the cached steps up to the last one of `experiment`, even if a longer run is cached."""
        steps = self._get_cached_steps(experiment)
        last = find_final_frame(steps, experiment)
        if last is None or last.step is None or last.step is steps[-1].step:
            return steps
        return (*steps[: last.step.number], last)

    def get_frame(self, experiment: Experiment) -> Frame | None:
        """Return the frame of `experiment`, solved by itself or as a step of a run, or else None."""
        if experiment.is_adaptive:
            step = find_final_frame(self._get_cached_steps(experiment), experiment)
            if step is None:  # even if its own frame is still cached, the preceding steps are needed too
                return None
            if experiment not in self._frames:
                self.store_frame(step)
        return self._frames.get(experiment)

    def _get_cached_steps(self, experiment: Experiment) -> tuple[Frame, ...]:
        return self._runs.get(_get_run_key(experiment), ()) if experiment.is_adaptive else ()


def _get_run_key(experiment: Experiment) -> Experiment:
    """Return `experiment` without its step limit. All experiments that stop within one run share this key."""
    return experiment.with_settings({"refinement_steps": None})
