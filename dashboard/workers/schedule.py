"""The policy for which task starts next, on which kind of worker, and which is aborted. It uses no process or clock.

The two kinds of worker are called *lanes*. Quick workers run at normal priority and take only urgent, short tasks, one
for each client at a time. Slow workers run at low priority and take the rest; long tasks never occupy them all.

The policy, whose times are the constants below:

- Identical tasks are run once, and clients are served round-robin.
- Of the requests with transient tasks, that with the fewest left goes first: under overload, equal turns complete none.
- A task is *long* if its estimate is above `SHORT_SECONDS`, or once it has run for `OVERDUE_SECONDS`.
- At most `--workers` long tasks run at once, and short ones go on beside them.
- A long task that starts alone gets all the cores. Any other task gets one.
- A run that no request waits for is aborted, unless less than `RESTART_SECONDS` remain.
- A speculative task starts only if no other kind is queued or running. It is never long, and leaves one
  slow worker free.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from enum import Enum

from dashboard.workers.limits import Limits
from dashboard.workers.tasks import Event, Listener, Part, Task

SHORT_SECONDS = 0.5
"""A task with a larger estimate is long."""
OVERDUE_SECONDS = 1.0
"""A task that has run for longer is long, whatever its estimate."""
STALLED_SECONDS = 0.25
"""When every quick worker has been on its task for longer, urgent short tasks use slow workers."""
RESTART_SECONDS = 1.5
"""An orphaned run with less than this remaining is cheaper to finish than its worker is to replace."""


class Lane(Enum):
    QUICK = "quick"
    SLOW = "slow"


@dataclass(eq=False)
class SlotRequest:
    """The unfinished tasks of one slot.

    `pending` maps each of them, in order, to its indices in the submitted sequence. `last_turn` is the sequence number
    of the slot's most recently started task.
    """

    listener: Listener
    pending: dict[Task, list[int]]
    last_turn: int = 0


@dataclass(eq=False)
class ClientState:
    """The scheduling state of one client: its `requests`, by slot, and its history.

    `last_turn` is the sequence number of its most recently started task. `overran` is whether one of its tasks was
    overdue, with none finishing quickly since. Both are keyed by `Task.urgent`.
    """

    requests: dict[str, SlotRequest] = field(default_factory=dict)
    last_turn: dict[bool, int] = field(default_factory=lambda: {True: 0, False: 0})
    overran: dict[bool, bool] = field(default_factory=lambda: {True: False, False: False})


@dataclass(eq=False)
class Run:
    """A task on a worker, with the seconds and bytes that it has used and any progress not yet passed on."""

    task: Task
    owner: ClientState
    request: SlotRequest
    """The request for which it was started, which may have been replaced since."""
    lane: Lane
    is_long: bool
    seconds: float = 0.0
    memory: int = 0
    progress: Event | None = None
    is_progress_sent: bool = False
    payload_bytes: int = 0
    parts: dict[int, Part] = field(default_factory=dict)
    """The parts emitted so far, by number, for clients that request the task while it runs."""


class Schedule:
    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.clients: list[ClientState] = []
        self.runs: dict[Task, Run] = {}
        self._turn = 0

    def iter_requests(self) -> Iterator[tuple[ClientState, SlotRequest]]:
        return ((client, request) for client in self.clients for request in client.requests.values())

    @property
    def has_backlog(self) -> bool:
        return any(task not in self.runs for _, request in self.iter_requests() for task in request.pending)

    def get_queued_tasks(self) -> set[Task]:
        return {task for _, request in self.iter_requests() for task in request.pending if task not in self.runs}

    def get_long_runs(self) -> list[Run]:
        return [run for run in self.runs.values() if run.is_long]

    def start_next_run(self, idle_lanes: Collection[Lane], quick_workers: int, is_busy: bool = False) -> Run | None:
        """Start the next task that fits one of the `idle_lanes`, if any.

        `quick_workers` counts the warm ones. `is_busy` is whether other processes occupy the machine.
        """
        stalled_count = sum(run.lane is Lane.QUICK and run.seconds > STALLED_SECONDS for run in self.runs.values())
        next_tasks = self._list_next_tasks()
        for client, request, task in next_tasks:
            is_estimate_unreliable = not task.urgent and client.overran[False]
            if task.speculative and (is_busy or is_estimate_unreliable or not self._can_speculate(next_tasks[0][2])):
                continue
            is_long = not task.speculative and (task.seconds > SHORT_SECONDS or is_estimate_unreliable)
            lane = Lane.SLOW
            if task.urgent and not is_long:
                if self._has_urgent_short_run(client):
                    continue
                if stalled_count < quick_workers and not client.overran[True]:
                    lane = Lane.QUICK
            has_capacity = not is_long or self._has_long_capacity(client, task)
            if lane in idle_lanes and has_capacity and self._has_memory(task, is_long):
                self._turn += 1
                client.last_turn[task.urgent] = request.last_turn = self._turn
                self.runs[task] = Run(task, client, request, lane, is_long)
                return self.runs[task]
        return None

    def finish_run(self, run: Run) -> None:
        del self.runs[run.task]
        if run.seconds <= SHORT_SECONDS:
            run.owner.overran[run.task.urgent] = False

    def reclassify(self, run: Run) -> bool:
        """Reclassify an overdue `run` as long, and return whether it may continue.

        At the limit of long runs it may not. The task is then requeued, with its elapsed time as its estimate.
        """
        run.owner.overran[run.task.urgent] = True
        if len(self.get_long_runs()) < self.limits.workers:
            run.is_long, run.lane = True, Lane.SLOW
            return True
        del self.runs[run.task]
        for _, request in self.iter_requests():
            request.pending = {
                replace(task, seconds=run.seconds) if task == run.task else task: indices
                for task, indices in request.pending.items()
            }
        return False

    def is_overdue(self, run: Run) -> bool:
        return not run.is_long and run.seconds > OVERDUE_SECONDS

    def should_abort(self, run: Run) -> bool:
        """Return whether no request waits for `run`, and it is far from completion.

        If a run has exceeded its estimate, its remaining time is taken to equal the excess.
        """
        return abs(run.task.seconds - run.seconds) > RESTART_SECONDS and self.is_orphaned(run)

    def is_orphaned(self, run: Run) -> bool:
        return not any(run.task in request.pending for _, request in self.iter_requests())

    def find_run_to_evict(self) -> Run | None:
        """Return the run with the most memory, if all runs together exceed `limits.total_memory`."""
        if sum(run.memory for run in self.runs.values()) <= self.limits.total_memory:
            return None
        return max(self.runs.values(), key=lambda run: run.memory)

    def count_required_slow_workers(self) -> int:
        """Return the target number of slow workers, which always exceeds the number of long runs."""
        return max(self.limits.workers, len(self.get_long_runs()) + 1)

    def _list_next_tasks(self) -> list[tuple[ClientState, SlotRequest, Task]]:
        """Return the next task of each request, in the order in which they should start.

        The order is: urgent, preferred, the rest, speculative. Ties go to the least recently served client, and then
        to its least recently served slot. A transient task counts as served one round ago.
        """
        heads = [
            (client, request, task)
            for client, request in self.iter_requests()
            if (task := next((task for task in request.pending if task not in self.runs), None))
        ]

        def get_sort_key(head: tuple[ClientState, SlotRequest, Task]) -> tuple[int, ...]:
            client, request, task = head
            turn = (self._turn - len(self.clients), len(request.pending))
            if not task.transient:
                turn = (client.last_turn[task.urgent], request.last_turn)
            return task.speculative, not task.urgent, not task.preferred, *turn

        return sorted(heads, key=get_sort_key)

    def _can_speculate(self, first_queued: Task) -> bool:
        is_idle = all(task.speculative for task in (first_queued, *self.runs))
        return is_idle and len(self.runs) < max(self.limits.workers - 1, 1)

    def _has_urgent_short_run(self, client: ClientState) -> bool:
        return any(run.owner is client and run.task.urgent and not run.is_long for run in self.runs.values())

    def _has_memory(self, task: Task, is_long: bool) -> bool:
        reserved = sum(max(run.task.memory, run.memory) for run in self.runs.values())
        return reserved + task.memory <= (self.limits.long_task_memory if is_long else self.limits.total_memory)

    def _has_long_capacity(self, client: ClientState, task: Task) -> bool:
        """Return whether the long `task` may start. At most `limits.workers` long tasks run at once.

        The last of these is denied to a `client` that has a long run already, unless `task` is urgent and none of
        the client's long runs is.
        """
        running = self.get_long_runs()
        has_long_run = any(run.owner is client and (run.task.urgent or not task.urgent) for run in running)
        return len(running) + has_long_run < self.limits.workers
