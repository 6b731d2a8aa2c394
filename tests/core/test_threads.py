"""Thread counts depend on the workload, and stay within every limit."""

from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

import core
from core._util import threads

BLAS = ThreadpoolController().select(user_api="blas")
LARGE_WORKLOAD = 100 * threads.OPERATIONS_PER_THREAD
pytestmark = pytest.mark.skipif(threads.CPU_COUNT < 2 or not BLAS.lib_controllers, reason="needs two cores and a BLAS")


def get_blas_thread_count():
    (thread_count,) = {library.get_num_threads() for library in BLAS.lib_controllers}
    return thread_count


def collect_parallel_ranges():
    ranges = []
    threads.run_in_parallel(lambda *bounds: ranges.append(bounds), 10, 10**9)
    return sorted(ranges)


@pytest.fixture(autouse=True)
def two_thread_limit():
    with BLAS.limit(limits=2):
        with threads.allocate_threads():  # which lets other Python threads set the count too
            pass
        yield
        assert get_blas_thread_count() == 2


def test_nested_large_workload_gets_more_threads():
    with threads.allocate_threads():
        assert get_blas_thread_count() == 1
        with threads.allocate_threads(LARGE_WORKLOAD):
            assert get_blas_thread_count() == 2
        assert get_blas_thread_count() == 1
        assert collect_parallel_ranges() == [(0, 5), (5, 10)]


@pytest.mark.parametrize("limit", [lambda: BLAS.limit(limits=1), lambda: threads.limit_threads(1)])
def test_thread_limits_are_never_exceeded(limit):
    with limit(), threads.limit_threads(threads.CPU_COUNT), threads.allocate_threads(LARGE_WORKLOAD):
        assert get_blas_thread_count() == 1
        assert collect_parallel_ranges() == [(0, 10)]


def test_thread_count_is_restored_after_exception():
    with pytest.raises(ZeroDivisionError), threads.allocate_threads():
        raise ZeroDivisionError
    assert get_blas_thread_count() == 2


def test_python_threads_may_release_requests_in_any_order():
    has_started, may_end = Event(), Event()

    def run_small_workload():
        with threads.allocate_threads():
            has_started.set()
            may_end.wait(30)
            return get_blas_thread_count()

    with ThreadPoolExecutor(1) as pool:
        with threads.allocate_threads(LARGE_WORKLOAD):
            future = pool.submit(run_small_workload)
            has_started.wait(30)
            concurrent_count = get_blas_thread_count()
        may_end.set()
        final_count = future.result()
    assert (concurrent_count, final_count, get_blas_thread_count()) == (1, 1, 2)


def test_factorization_thread_count_depends_on_size(monkeypatch):
    counts, factor = [], lapack.dgeqrt

    def record_thread_count(*args, **kwargs):
        counts.append(get_blas_thread_count())
        return factor(*args, **kwargs)

    monkeypatch.setattr(lapack, "dgeqrt", record_thread_count)
    monkeypatch.setattr(threads, "OPERATIONS_PER_THREAD", 1e6)
    for n in (5, 11):
        core.solve(core.load("pde1", n=n), symmetry=False)
    assert counts == [1, 2]


def test_concurrent_solves_match_serial_solves():
    def compute_error(n):
        return core.solve(core.load("pde1", n=n)).error_l2

    sizes = range(7, 15)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(compute_error, sizes)) == pytest.approx(list(map(compute_error, sizes)), rel=1e-9)
