"""The pool with real worker processes. Timeouts are generous, and nothing asserts a duration."""

import gc
import os
import signal
import subprocess
import sys
import time
import weakref
from contextlib import closing, suppress
from pathlib import Path
from queue import SimpleQueue
from types import SimpleNamespace

import psutil
import pytest

from core._util.threads import CPU_COUNT
from dashboard.workers import Done, Failed, Limits, Part, Pool, Progress, Task, load
from tests.dashboard.workers import samples

pytestmark = pytest.mark.xdist_group("pool")
TIMEOUT_SECONDS = 120


class EventCollector:
    def __init__(self):
        self.events = SimpleQueue()

    def __call__(self, event):
        self.events.put(event)

    def wait_for_event(self, event_type=Done | Failed):
        while not isinstance(event := self.events.get(timeout=TIMEOUT_SECONDS), event_type):
            assert isinstance(event, Progress), event
        return event

    def wait_for_worker(self):
        """Return the process that runs a blocking task."""
        return psutil.Process(int(self.wait_for_event(Progress).stage))


def submit_tasks(client, *tasks, slot="live"):
    collector = EventCollector()
    client.submit(slot, tasks, collector)
    return collector


def wait_until(condition):
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def has_exited(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.fixture(scope="module")
def pool():
    limits = Limits(workers=2, max_seconds=1000, max_memory=100 * 10**6)
    with closing(Pool(limits, warm_up=f"{samples.__name__}:warm_up")) as pool:
        wait_until(lambda: pool.get_statistics().warm_workers == 4)
        yield pool


@pytest.fixture
def client(pool):
    with closing(pool.create_client()) as client:
        yield client


@pytest.fixture
def other_client(pool):
    with closing(pool.create_client()) as client:
        yield client


@pytest.fixture
def release_path(tmp_path):
    yield tmp_path / "gate"
    (tmp_path / "gate").touch()


def test_every_index_gets_result_and_repeat_is_cached(pool, client, other_client):
    initial_count = pool.get_statistics().tasks_run
    collector = submit_tasks(client, *[Task(samples.square, (x,)) for x in (2, 3, 2)])
    assert {collector.wait_for_event() for _ in range(3)} == {Done(0, 4), Done(1, 9), Done(2, 4)}
    assert submit_tasks(other_client, Task(samples.square, (3,), urgent=True)).events.get_nowait() == Done(0, 9)
    assert pool.get_statistics().tasks_run == initial_count + 2


def test_workers_are_warm_with_expected_threads_and_priority(client):
    live = submit_tasks(client, Task(samples.describe_worker, (1,), urgent=True)).wait_for_event().value
    background = submit_tasks(client, Task(samples.describe_worker, (2,))).wait_for_event().value
    long = submit_tasks(client, Task(samples.describe_worker, (3,), seconds=10, urgent=True)).wait_for_event().value
    assert live == {"warmed": True, "threads": 1, "niceness": psutil.Process().nice()}
    assert (background["threads"], long["threads"]) == (1, CPU_COUNT)
    assert background["niceness"] == long["niceness"] != live["niceness"]


def test_input_error_keeps_message_and_is_cached(client):
    assert submit_tasks(client, Task(samples.raise_input_error)).wait_for_event() == Failed(
        0, "τ = 1 is too small.", True
    )
    assert submit_tasks(client, Task(samples.raise_input_error)).events.get_nowait().bad_input


@pytest.mark.parametrize("function", [samples.raise_key_error, samples.return_unpicklable, lambda: 0])
def test_internal_error_gets_generic_message_and_is_not_cached(pool, client, function):
    initial_count = pool.get_statistics().cache_bytes
    failure = submit_tasks(client, Task(function)).wait_for_event()
    assert "fault in Kansa Lab" in failure.message and not failure.bad_input
    assert pool.get_statistics().cache_bytes == initial_count


def test_task_is_shared_and_outlives_its_first_request(pool, client, other_client, release_path):
    initial_count, task = pool.get_statistics().tasks_run, Task(samples.wait_for_file, (release_path,), seconds=100)
    old_collector = submit_tasks(client, task)
    worker = old_collector.wait_for_worker()
    new_collector, other_collector = (
        submit_tasks(client, Task(samples.raise_input_error, seconds=1e9), task),
        submit_tasks(other_client, task),
    )
    assert other_collector.wait_for_worker() == worker
    release_path.touch()
    assert other_collector.wait_for_event() == Done(0, 0)
    assert Done(1, 0) in {new_collector.wait_for_event(), new_collector.wait_for_event()}
    assert old_collector.events.empty()
    assert pool.get_statistics().tasks_run == initial_count + 1


def test_orphaned_short_run_is_finished_and_cached(pool, client, release_path):
    task = Task(samples.wait_for_file, (release_path,), seconds=0.5)
    old_collector = submit_tasks(client, task)
    old_collector.wait_for_worker()
    client.cancel("live")
    release_path.touch()
    wait_until(lambda: pool.get_statistics().running == 0)
    assert submit_tasks(client, task).events.get_nowait() == Done(0, 0)
    assert old_collector.events.empty()


def test_listener_may_raise_or_submit(client, other_client):
    other_client.submit("live", [Task(samples.square, (11,))], lambda event: 1 / 0)
    collector, received = EventCollector(), []

    def replace_request(event):
        received.append(event)
        client.submit("live", [Task(samples.square, (12,))], collector)

    client.submit("live", [Task(samples.square, (11,))] * 2, replace_request)
    assert collector.wait_for_event() == Done(0, 144)
    assert received == [Done(0, 121)]


def test_closed_client_releases_all_resources(pool, release_path):
    client = pool.create_client()
    collector = submit_tasks(
        client, *[Task(samples.wait_for_file, (release_path, size), seconds=100) for size in range(5)]
    )
    worker, listener = collector.wait_for_worker(), weakref.ref(collector)
    client.close()
    client.submit("late", [Task(samples.square, (13,))], collector)
    wait_until(lambda: has_exited(worker))
    del collector
    gc.collect()
    statistics = pool.get_statistics()
    assert (statistics.client_count, statistics.queued, statistics.running, listener()) == (0, 0, 0, None)


def test_dead_worker_is_reported_and_replaced(pool, client):
    failure = submit_tasks(client, Task(samples.exit_process)).wait_for_event()
    assert "died" in failure.message and not failure.bad_input
    wait_until(lambda: pool.get_statistics().warm_workers >= 4)
    assert submit_tasks(client, Task(samples.square, (14,))).wait_for_event() == Done(0, 196)


def test_limits_reject_estimate_and_abort_actual_excess(client, release_path):
    assert (
        "time limit of 1000 s"
        in submit_tasks(client, Task(samples.exit_process, seconds=2000)).wait_for_event().message
    )
    assert "about 4 GB" in submit_tasks(client, Task(samples.exit_process, memory=4 * 10**9)).wait_for_event().message
    message = submit_tasks(client, Task(samples.wait_for_file, (release_path, 130))).wait_for_event().message
    assert "was stopped" in message and "memory limit of 100 MB" in message


@pytest.mark.slow
def test_overdue_tasks_do_not_block_short_task(pool, client, release_path):
    slow_clients = [pool.create_client() for _ in range(3)]
    collectors = [
        submit_tasks(slow_client, Task(samples.wait_for_file, (release_path, k), urgent=True))
        for k, slow_client in enumerate(slow_clients)
    ]
    for collector in collectors:
        collector.wait_for_worker()
    assert submit_tasks(client, Task(samples.square, (15,), urgent=True)).wait_for_event() == Done(0, 225)
    wait_until(lambda: pool.get_statistics().queued == 1)  # at most two long tasks run at once
    assert submit_tasks(client, Task(samples.square, (16,))).wait_for_event() == Done(0, 256)
    release_path.touch()
    assert [collector.wait_for_event().value for collector in collectors] == [0, 10**6, 2 * 10**6]
    for slow_client in slow_clients:
        slow_client.close()


def test_time_limit_aborts_running_task(release_path):
    with closing(Pool(Limits(workers=1, max_seconds=0.2))) as pool:
        message = (
            submit_tasks(pool.create_client(), Task(samples.wait_for_file, (release_path,), urgent=True))
            .wait_for_event()
            .message
        )
    assert "was stopped" in message and "time limit of 0.2 s" in message


def test_workers_that_cannot_start_are_reported(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "missing"))
    monkeypatch.setattr("dashboard.workers.group._RETRY_SECONDS", 0.01)
    with closing(Pool(Limits(workers=1))) as pool:
        assert (
            "No worker process"
            in submit_tasks(pool.create_client(), Task(samples.square, (1,))).wait_for_event().message
        )


SERVER_SCRIPT = """
import sys, time
from dashboard.workers import Limits, Pool, Task
from tests.dashboard.workers.samples import hold_gil

assert "panel" not in sys.modules
task = Task(hold_gil, urgent=True)
try:
    Pool(Limits(workers=1)).create_client().submit("live", [task], lambda event: print(event.stage, flush=True))
    time.sleep(600)
except KeyboardInterrupt:
    pass
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a worker ends when its LAPACK call returns")
@pytest.mark.parametrize("name", ["SIGKILL", "SIGINT"])
def test_workers_exit_silently_with_server(name):
    script = f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler){SERVER_SCRIPT}"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        [sys.executable, "-c", script], cwd=Path(__file__).parents[3], process_group=0, **pipes
    ) as server:
        server.stdout.readline()
        workers = psutil.Process(server.pid).children()
        os.killpg(server.pid, getattr(signal, name))
        wait_until(lambda: all(map(has_exited, workers)))
        assert workers and server.stderr.read() == b""


def test_parts_stream_during_run_and_late_client_gets_latest(pool, tmp_path):
    task = Task(samples.emit_parts, (str(tmp_path / "gate"),))
    early_collector = submit_tasks(pool.create_client(), task)
    assert [early_collector.wait_for_event(Part).value for _ in range(3)] == ["draft", "first", "second"]
    late_collector = submit_tasks(pool.create_client(), task)
    assert [late_collector.wait_for_event(Part) for _ in range(2)] == [Part(0, 0, "first"), Part(0, 1, "second")]
    (tmp_path / "gate").touch()
    assert early_collector.wait_for_event() == late_collector.wait_for_event() == Done(0, 0)


def test_replaced_urgent_request_still_gets_its_result(pool, tmp_path):
    client, release_path = pool.create_client(), tmp_path / "release"
    replaced = submit_tasks(client, Task(samples.wait_for_file, (release_path,), urgent=True))
    replaced.wait_for_worker()
    latest = submit_tasks(client, Task(samples.square, (41,), urgent=True))
    release_path.touch()
    assert (replaced.wait_for_event(), latest.wait_for_event()) == (Done(0, 0), Done(0, 1681))
    assert client.get_cached_events([Task(samples.square, (42,)), Task(samples.square, (41,))]) == [Done(1, 1681)]


@pytest.mark.parametrize(
    ("core_percentages", "worker_percent", "is_busy"),
    [([100, 30], 100, False), ([100, 100], 0, True), ([100, 100], 50, True), ([100, 100, 100, 0], 0, False)],
)
def test_machine_is_busy_if_other_processes_leave_no_core_free(monkeypatch, core_percentages, worker_percent, is_busy):
    monkeypatch.setattr(load, "psutil", SimpleNamespace(cpu_percent=lambda percpu: core_percentages))
    monitor = load.LoadMonitor()
    monitor.sample_load([SimpleNamespace(lane="slow", measure_cpu_percent=lambda: worker_percent)])
    assert monitor.is_busy == is_busy


def test_withdrawn_speculative_run_is_suspended_until_a_request_needs_it(pool, tmp_path, monkeypatch):
    monkeypatch.setattr("dashboard.workers.pool._DRAW_SECONDS", TIMEOUT_SECONDS)
    monkeypatch.setattr("dashboard.workers.schedule.RESTART_SECONDS", TIMEOUT_SECONDS)
    monkeypatch.setattr("dashboard.workers.schedule.OVERDUE_SECONDS", TIMEOUT_SECONDS)
    monkeypatch.setattr(pool, "_load", SimpleNamespace(is_busy=False, sample_load=lambda workers: None))
    client, arguments = pool.create_client(), (tmp_path / "release",)
    process = submit_tasks(client, Task(samples.wait_for_file, arguments, speculative=True)).wait_for_worker()
    client.cancel("live")
    wait_until(lambda: process.status() == psutil.STATUS_STOPPED)
    arguments[0].touch()
    assert submit_tasks(client, Task(samples.wait_for_file, arguments)).wait_for_event() == Done(0, 0)
