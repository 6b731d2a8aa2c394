"""Stream partial results from a running task, such as the steps of adaptive refinement."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from contextvars import ContextVar

from dashboard.workers.tasks import Part

type Receiver = Callable[[Part], None]
_receiver: ContextVar[Receiver | None] = ContextVar("parts", default=None)


def emit_part(number: int, value: object) -> None:
    """Send `value` as part `number` to the running task's listeners. Outside a worker, this does nothing."""
    if receiver := _receiver.get():
        receiver(Part(0, number, value))


def receive_parts(receiver: Receiver) -> AbstractContextManager[object]:
    """Pass every emitted part to `receiver` within this context."""
    return _receiver.set(receiver)
