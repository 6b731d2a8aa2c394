"""A real scheduler and real worker processes, on the loopback address."""

import pkgutil
import socket
import sys
import threading

import psutil
import pytest

import core
from core.studies import Study, cluster
from core.studies.runner import run_units

dask, distributed = pytest.importorskip("dask"), pytest.importorskip("distributed")
pytestmark = pytest.mark.xdist_group("cluster")


def start_loopback_cluster(worker_count):
    return distributed.LocalCluster(
        n_workers=worker_count,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=60,
    )


@pytest.fixture(scope="module")
def client():
    with start_loopback_cluster(2) as local, distributed.Client(local, set_as_default=False) as client:
        yield client


def run_cluster_sweep(address):
    return core.sweep(core.load("pde1", n=5), {"tau": [4]}, scheduler=address, cache=False)


@pytest.mark.slow
def test_plugins_are_sent_to_workers(client, isolated_registries):
    core.register_kernel("own", "sech(s)")
    core.register_weights("own")(lambda points: 2 + points[:, 0])
    experiment = core.load("pde1", n=7, kernel="own", weights="own")
    study = core.sweep(experiment, {"n": [7]}, scheduler=client.scheduler.address, cache=False, progress=False)
    assert study["error_l2"] == pytest.approx([core.solve(experiment).error_l2], rel=1e-9)


@pytest.mark.slow
def test_values_match_local_run_after_worker_is_killed(client):
    arguments = core.load("pde1", n=15), {"epsilon": "3:8:12", "weights": "trapezoid, random"}, "error_l2, condition"
    study = Study(*arguments, seeds=2)
    for experiment, outcome in run_units(study.make_units(), client.scheduler.address, cache=False):
        if not study.outcomes:
            tasks = client.processing()
            busiest = max(tasks, key=lambda worker: len(tasks[worker]))
            assert tasks[busiest]
            psutil.Process(client.run(lambda: psutil.Process().pid, workers=[busiest])[busiest]).kill()
        study.outcomes[experiment] = outcome
    local = core.sweep(*arguments, seeds=2, cache=False, progress=False)
    assert busiest not in client.nthreads()
    assert not study.failures
    assert study.summary == local.summary
    for name in study.diagnostics:
        assert study[name] == pytest.approx(local[name], rel=1e-7)


def test_workers_with_other_code_version_are_rejected(client, monkeypatch):
    class OtherVersion:
        def __call__(self):
            return "other"

        def __reduce__(self):  # the workers get the real function
            return pkgutil.resolve_name, ("core._util.diskcache:compute_code_version",)

    monkeypatch.setattr(cluster, "compute_code_version", OtherVersion())
    with pytest.raises(core.InputError, match=r"The worker at .* runs other code"):
        run_cluster_sweep(client.scheduler.address)
    monkeypatch.setattr(cluster, "_check_workers", lambda client: None)  # as for one that joins later
    with pytest.raises(core.InputError, match="A worker runs other code"):
        run_cluster_sweep(client.scheduler.address)


def test_scheduler_without_workers_times_out(monkeypatch):
    monkeypatch.setattr(cluster, "NO_WORKER_TIMEOUT", 0.1)
    with start_loopback_cluster(0) as empty, pytest.raises(core.InputError, match="no worker"):
        run_cluster_sweep(empty.scheduler_address)


@pytest.mark.slow
def test_lost_scheduler_is_reported_and_completed_points_are_cached(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT", 2)
    study = Study(core.load("pde1", n=21), {"epsilon": "3:8:40"}, "error_l2")
    short_timeout = dask.config.set({"distributed.comm.timeouts.connect": "2s"})
    with short_timeout, start_loopback_cluster(1) as local, pytest.raises(core.InputError, match="Run the study again"):
        for experiment, outcome in run_units(study.make_units(), local.scheduler_address, cache=tmp_path):
            if not study.outcomes:
                local.sync(local.scheduler.close)
            study.outcomes[experiment] = outcome
    assert 0 < len(study.outcomes) < 40
    monkeypatch.setattr("core.studies.runner.measure_unit", lambda unit: [])
    cached = {
        experiment: outcome.values["error_l2"] for experiment, outcome in run_units(study.make_units(), cache=tmp_path)
    }
    assert cached == {experiment: outcome.values["error_l2"] for experiment, outcome in study.outcomes.items()}


def test_unreachable_scheduler_is_reported(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{closed.getsockname()[1]}", "nonsense://"):
            with pytest.raises(core.InputError, match=f"Cannot reach a Dask scheduler at {address}"):
                run_cluster_sweep(address)


def test_missing_dask_is_reported(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(core.InputError, match="pip install distributed"):
        run_cluster_sweep("unused")


@pytest.mark.slow
def test_functions_and_callables_are_sent_to_workers(client):
    rod = core.pose("-u'' = f", domain={"shape": "box", "lower": [0], "upper": [1]}, f=lambda x: 6 * x)
    diagnostics = {"middle": lambda solution: solution([0.5])[0]}
    study = core.sweep(rod, {"n": [9, 15]}, diagnostics, scheduler=client.scheduler.address, progress=False)
    assert study["middle"] == pytest.approx([0.375, 0.375], rel=1e-3)


def test_module_missing_on_the_workers_is_named(client, tmp_path, monkeypatch):
    (tmp_path / "client_only.py").write_text("def measure(solution):\n    return 1.0\n")
    monkeypatch.syspath_prepend(tmp_path)
    measures = {"one": pkgutil.resolve_name("client_only:measure")}
    workers = client.nthreads().keys()
    for _ in ("before the study", "on a worker that joins later"):
        with pytest.raises(core.InputError, match=r"function .one. cannot be loaded on a worker .*client_only"):
            core.sweep(core.load("pde1", n=5), {"tau": [4]}, measures, scheduler=client.scheduler.address, cache=False)
        monkeypatch.setattr(cluster, "_check_loadable", lambda *arguments: None)
    assert workers <= client.nthreads().keys()


@pytest.mark.slow
def test_unpicklable_plugin_is_named_only_if_used(client, isolated_registries):
    lock = threading.Lock()
    core.register_weights("locked")(lambda points: 2 + points[:, 0] + lock.locked())
    assert not run_cluster_sweep(client.scheduler.address).failures
    with pytest.raises(core.InputError, match=r"weights .locked. cannot be sent"):
        core.sweep(core.load("pde1", weights="locked"), {"n": [5]}, scheduler=client.scheduler.address, cache=False)


def test_other_python_version_is_named(client, monkeypatch):
    monkeypatch.setattr(cluster, "_get_python_version", lambda: "3.99")
    with pytest.raises(core.InputError, match=r"The worker at .* runs Python 3\.\d+, .* Python 3\.99"):
        run_cluster_sweep(client.scheduler.address)
    monkeypatch.setattr(cluster, "_check_workers", lambda client: None)  # as for one that joins later
    with pytest.raises(core.InputError, match="A worker runs Python"):
        run_cluster_sweep(client.scheduler.address)
