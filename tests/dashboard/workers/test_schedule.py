"""The policy alone, with no processes and no clock."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dashboard.workers import Limits, Task
from dashboard.workers.schedule import ClientState, Lane, Schedule, SlotRequest


@pytest.fixture
def schedule():
    return Schedule(Limits(workers=2, total_memory=1000))


def make_task(name, **estimates):
    return Task(str, (name,), **estimates)


def submit_tasks(schedule, *tasks, client=None, slot="live"):
    if client is None:
        schedule.clients.append(client := ClientState())
    client.requests[slot] = SlotRequest(print, {task: [index] for index, task in enumerate(tasks)})
    return client


def start_run(schedule, idle=tuple(Lane)):
    return schedule.start_next_run(idle, quick_workers=2)


def finish_run(schedule, run):
    schedule.finish_run(run)
    for _, request in schedule.iter_requests():
        request.pending.pop(run.task, None)


def get_run_order(schedule):
    """Return the names of the tasks in the order in which one worker would run them."""
    names = []
    while run := start_run(schedule):
        names.append(run.task.args[0])
        finish_run(schedule, run)
    return "".join(names)


def test_urgent_tasks_run_first_then_clients_round_robin(schedule):
    submit_tasks(schedule, *map(make_task, "abcd"))
    submit_tasks(schedule, *map(make_task, "xy"))
    submit_tasks(schedule, make_task("!", urgent=True))
    assert get_run_order(schedule) == "!axbycd"


def test_preferred_tasks_of_all_clients_run_first(schedule):
    submit_tasks(schedule, make_task("A", preferred=True), make_task("a"), make_task("b"))
    submit_tasks(schedule, *(make_task(name, preferred=True) for name in "XYZ"), make_task("x"))
    assert get_run_order(schedule) == "AXYZaxb"


def test_transient_requests_finish_one_at_a_time_and_others_keep_their_turns(schedule):
    for names in ("abc", "xy", "pqrs"):
        submit_tasks(schedule, *(make_task(name, transient=True) for name in names))
    submit_tasks(schedule, *map(make_task, "123"))
    assert get_run_order(schedule) == "xyab1cpqrs23"


def test_speculative_tasks_wait_for_an_idle_pool_and_leave_a_worker_free(schedule):
    submit_tasks(schedule, *(make_task(name, speculative=True, preferred=True, seconds=1) for name in "xyz"))
    submit_tasks(schedule, make_task("a"))
    run = start_run(schedule)
    assert run.task.args == ("a",) and start_run(schedule) is None
    finish_run(schedule, run)
    assert schedule.start_next_run(tuple(Lane), quick_workers=2, is_busy=True) is None
    run = start_run(schedule)
    assert (run.task.args, run.lane, run.is_long) == (("x",), Lane.SLOW, False) and start_run(schedule) is None
    submit_tasks(schedule, make_task("!", urgent=True))
    finish_run(schedule, run)
    assert start_run(schedule, idle=[Lane.SLOW]) is None  # the urgent task is queued for a quick worker
    assert get_run_order(schedule) == "!yz"


def test_extra_slots_give_no_extra_turns(schedule):
    submit_tasks(schedule, *map(make_task, "12"), client=submit_tasks(schedule, *map(make_task, "ab")), slot="study")
    submit_tasks(schedule, *map(make_task, "wxyz"))
    assert get_run_order(schedule) == "aw1xby2z"


def test_resubmission_does_not_raise_priority(schedule):
    client = submit_tasks(schedule, make_task("a", urgent=True))
    finish_run(schedule, start_run(schedule))
    submit_tasks(schedule, make_task("x", urgent=True))
    submit_tasks(schedule, make_task("b", urgent=True), client=client)
    assert get_run_order(schedule) == "xb"


def test_client_uses_one_quick_worker_even_with_orphaned_run(schedule):
    client = submit_tasks(schedule, make_task("a", urgent=True))
    assert start_run(schedule).lane is Lane.QUICK
    submit_tasks(schedule, make_task("b", urgent=True), client=client)
    assert start_run(schedule) is None


def test_last_long_run_is_reserved_for_another_client(schedule):
    client = submit_tasks(schedule, make_task("a", seconds=60, urgent=True))
    submit_tasks(schedule, make_task("b", seconds=9), client=client, slot="refinement")
    assert start_run(schedule).is_long and start_run(schedule) is None
    submit_tasks(schedule, make_task("x", seconds=2, urgent=True))
    assert start_run(schedule).task == make_task("x")


def test_short_tasks_use_slow_lane_only_if_quick_lane_is_stalled(schedule):
    for name in "abc":
        submit_tasks(schedule, make_task(name, urgent=True))
    runs = start_run(schedule), start_run(schedule)
    assert start_run(schedule, [Lane.SLOW]) is None
    for run in runs:
        run.seconds = 0.3
    assert start_run(schedule, [Lane.SLOW]).task == make_task("c")


def test_client_uses_slow_lane_after_overrun_until_task_is_short(schedule):
    client = submit_tasks(schedule, make_task("slow", urgent=True))
    run = start_run(schedule)
    run.seconds = 1.1
    assert schedule.is_overdue(run) and schedule.reclassify(run) and run.is_long
    finish_run(schedule, run)
    for name, lane in [("a", Lane.SLOW), ("b", Lane.QUICK)]:
        submit_tasks(schedule, make_task(name, urgent=True), client=client)
        run = start_run(schedule)
        assert run.lane is lane
        finish_run(schedule, run)


@pytest.mark.parametrize(
    ("estimate", "seconds", "is_aborted"), [(0.05, 0.02, False), (60, 1, True), (60, 59, False), (0.05, 2, True)]
)
def test_only_orphaned_runs_far_from_completion_are_aborted(schedule, estimate, seconds, is_aborted):
    client = submit_tasks(schedule, make_task("a", seconds=estimate))
    run = start_run(schedule)
    run.seconds = seconds
    assert not schedule.should_abort(run)
    client.requests.clear()
    assert schedule.should_abort(run) == is_aborted


def test_largest_run_is_evicted_when_memory_is_full(schedule):
    submit_tasks(schedule, make_task("a"), make_task("b"))
    small, large = start_run(schedule), start_run(schedule)
    small.memory, large.memory = 300, 700
    assert schedule.find_run_to_evict() is None
    small.memory = 301
    assert schedule.find_run_to_evict() is large


task_strategy = st.builds(
    make_task, st.integers(0, 20), seconds=st.sampled_from([0.05, 60]), memory=st.integers(0, 900), urgent=st.booleans()
)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.lists(task_strategy, max_size=6), max_size=5), st.randoms(use_true_random=False))
def test_every_task_runs_once_within_the_bounds(requests, random):
    schedule, started = Schedule(Limits(workers=2, total_memory=1000)), []
    for request in requests:
        submit_tasks(schedule, *request)
    while schedule.get_queued_tasks():
        while run := start_run(schedule):
            started.append(run.task.args)
            assert run.lane is Lane.SLOW or (run.task.urgent and not run.is_long)
        assert (
            len(schedule.get_long_runs()) <= 2
            and len(schedule.get_long_runs()) < schedule.count_required_slow_workers()
        )
        assert sum(task.memory for task in schedule.runs) <= 1000
        run = random.choice(list(schedule.runs.values()))
        run.seconds = random.choice([0.05, 2])
        if not schedule.is_overdue(run) or schedule.reclassify(run):
            finish_run(schedule, run)
        else:
            started.remove(run.task.args)
    assert sorted(started) == sorted({task.args for request in requests for task in request})
