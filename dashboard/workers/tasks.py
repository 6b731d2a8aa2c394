"""The tasks that are submitted to the pool, and the events that it emits."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any


@dataclass(frozen=True)
class Task:
    """The call `function(*args)`: a module-level function, with hashable and picklable arguments.

    Tasks that make the same call are equal, and are solved once. `seconds` and `memory` (bytes) are estimates.
    An `urgent` task is one whose result a user is waiting to see. Of the others, the `preferred` ones run first.
    A `transient` task belongs to a request that is likely to be replaced within seconds.
    A `speculative` task is one that nobody waits for: it only fills the cache, while the pool is otherwise idle.
    """

    function: Callable[..., Any]
    args: tuple = ()
    seconds: float = field(default=0.05, compare=False)
    memory: int = field(default=0, compare=False)
    urgent: bool = field(default=False, compare=False)
    preferred: bool = field(default=False, compare=False)
    transient: bool = field(default=False, compare=False)
    speculative: bool = field(default=False, compare=False)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Cached, since the schedule looks up every queued task in each iteration."""
        return hash((self.function, self.args))


@dataclass(frozen=True)
class Done:
    """The value of the task at `index`. Other clients get the same object, so it must not be mutated."""

    index: int
    value: Any


@dataclass(frozen=True)
class Failed:
    """The task at `index` has no value, and `message` says why in plain text.

    `bad_input` marks an InputError, or a task beyond the limits.
    """

    index: int
    message: str
    bad_input: bool


@dataclass(frozen=True)
class Progress:
    index: int
    fraction: float
    stage: str


@dataclass(frozen=True)
class Part:
    """A partial result, emitted while the task runs. It replaces an earlier part of the same `number`."""

    index: int
    number: int
    value: Any


type Event = Done | Failed | Progress | Part
type Listener = Callable[[Event], None]

INTERNAL_ERROR = Failed(
    0, "The computation failed through a fault in Kansa Lab. The server's log has the details.", False
)
