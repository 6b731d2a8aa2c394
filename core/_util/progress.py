"""Report progress to the registered callback."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple


class ProgressStage(NamedTuple):
    """The current stage. `is_subtask` is true within a longer computation, such as for one solve of a search."""

    label: str
    is_subtask: bool = False


type ProgressCallback = Callable[[float, ProgressStage], None]
_callback: ContextVar[ProgressCallback | None] = ContextVar("progress", default=None)


def report(fraction: float, stage: str, is_subtask: bool = False) -> None:
    """Report that `fraction` of the work is complete and that `stage` is running."""
    if callback := _callback.get():
        callback(fraction, ProgressStage(stage, is_subtask))


@contextmanager
def report_to(callback: ProgressCallback) -> Iterator[None]:
    with _callback.set(callback):
        yield


@contextmanager
def track_subtask(start: float, weight: float, stage: str) -> Iterator[None]:
    """Map progress inside the block to the range from `start` to `start + weight`, under the label `stage`."""
    outer = _callback.get() or (lambda fraction, stage: None)
    subtask_stage = ProgressStage(stage, is_subtask=True)
    outer(start, subtask_stage)
    with report_to(lambda fraction, _: outer(start + weight * fraction, subtask_stage)):
        yield
