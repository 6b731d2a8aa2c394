"""Run the workers' tasks synchronously, for tests of a session that need no server."""

import pickle
from collections import deque
from contextlib import suppress

from core._util.messages import InputError
from dashboard.session.controller import Session
from dashboard.session.dispatch import Batch
from dashboard.session.state import State
from dashboard.workers import Limits, parts


class TaskCancelledError(Exception):
    pass


class FakeRequests:
    """A `Requests` that queues tasks until `run_pending`, and pickles their results. Sessions may share a `cache`."""

    def __init__(self, limits=None, cache=None):
        self.limits, self.slots, self.timers = limits or Limits(), {}, deque()
        self.cache = {} if cache is None else cache
        self.after_part, self.on_late_result, self.runs_prefetch = lambda: None, None, False

    def get_cached_batch(self, tasks):
        return Batch(tasks, {index: self.cache[task] for index, task in enumerate(tasks) if task in self.cache})

    def submit(self, slot, tasks, on_change, poll_interval=0, on_late_result=None):
        batch, self.on_late_result = self.get_cached_batch(tasks), on_late_result or self.on_late_result
        self.slots[slot] = batch, on_change
        on_change(batch)

    def call_later(self, seconds, callback):
        self.timers.append(callback)

    def drop(self, slot):
        self.slots.pop(slot, None)

    def cancel(self, slot):
        batch, on_change = self.slots.pop(slot, (None, None))
        if batch and not batch.finished:
            batch.cancelled = True
            on_change(batch)

    def run_pending(self, skip=("refinement", "pinned refinement")):
        """Run all batches, except those of the slots in `skip`."""
        while self.run_next_batch(skip):
            pass

    def run_next_batch(self, skip=()):
        """Fire the pending timers, and run one batch. Return whether there was one."""
        for _ in range(len(self.timers)):
            self.timers.popleft()()
        skip = {*skip, *(() if self.runs_prefetch else ["prefetch"])}
        pending = [entry for slot, entry in self.slots.items() if slot not in skip and not entry[0].finished]
        if pending:
            with suppress(TaskCancelledError):
                self._run_batch(*pending[0])
        return bool(pending)

    def _run_batch(self, batch, on_change):
        def receive(part):
            batch.record_event(pickle.loads(pickle.dumps(part)))
            on_change(batch)
            self.after_part()
            if batch.cancelled:
                raise TaskCancelledError

        for index, task in enumerate(batch.tasks):
            try:
                if task not in self.cache:
                    with parts.receive_parts(receive):
                        self.cache[task] = pickle.loads(pickle.dumps(task.function(*task.args)))
                batch.results[index] = self.cache[task]
            except InputError as error:
                batch.failures[index] = str(error)
        on_change(batch)


def open_session(experiment, limits=None, cache=None):
    workers = FakeRequests(limits, cache)
    session = Session(State(experiment, workers.limits), workers)
    return session, session.state, workers
