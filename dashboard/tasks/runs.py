"""Queries on a *run*: the frames of the steps of one adaptive refinement, in order.

Step K of a run is also the solution of the same experiment with `refinement_steps = K`.
"""

from collections.abc import Sequence
from dataclasses import replace

from core.discretization import MAX_STEP_COUNT, StopReason
from core.experiment import Experiment
from dashboard.figures.frame import Frame


def find_final_frame(steps: Sequence[Frame], experiment: Experiment) -> Frame | None:
    """Return the frame of the step at which `experiment` would stop, or None if `steps` has not reached it.

    The frame's record is updated as if `experiment` had been solved directly.
    """
    step_limit = experiment.method.refinement_steps
    if step_limit is not None and step_limit < len(steps):
        frame = steps[step_limit]
    elif has_ended(steps):
        frame = steps[-1]
    else:
        return None
    step, run_experiment = frame.step, frame.experiment
    assert step is not None
    if step.number == step_limit and step.ending is None:
        step = replace(step, ending=StopReason.STEPS)
    record = replace(frame.record, experiment=run_experiment.with_settings({"refinement_steps": step_limit}), step=step)
    return replace(frame, record=record)


def with_step_limit(experiment: Experiment, step: int | None) -> Experiment:
    """Return `experiment` limited to `step`, unless its own limit is lower. A negative `step` counts as 0."""
    if step is None or not experiment.is_adaptive:
        return experiment
    limit = experiment.method.refinement_steps
    return experiment.with_settings({"refinement_steps": min(max(step, 0), MAX_STEP_COUNT if limit is None else limit)})


def has_ended(steps: Sequence[Frame]) -> bool:
    """Return whether the run ended for a reason other than its step limit."""
    last = steps[-1].step if steps else None
    return last is not None and last.ending not in (None, StopReason.STEPS)


def find_best_step(steps: Sequence[Frame]) -> int:
    """Return the index of the step with the smallest error or, without a reference, the smallest estimate."""
    errors = [frame.error_range for frame in steps if frame.error_range is not None]
    if len(errors) < len(steps):
        errors = [frame.step.estimate for frame in steps if frame.step]
    return errors.index(min(errors))
