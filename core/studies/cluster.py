"""Run work units on the workers of a Dask scheduler."""

import contextlib
import pickle
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

lazy import cloudpickle
lazy from distributed import KilledWorker, wait

from core._util.diskcache import compute_code_version
from core._util.messages import InputError, format_value
from core._util.threads import limit_threads
from core.experiment import Experiment
from core.experiment.plugins import PluginDefinitions, get_plugin_definitions, register_plugins
from core.studies.work_units import Outcome, WorkUnit, measure_unit

CONNECT_TIMEOUT = 10.0  # in seconds, as are the next two
NO_WORKER_TIMEOUT = 60.0  # long enough for a lost worker to restart
_POLL_INTERVAL = 1.0
_VERSION_HINT = "Install the same Kansa Lab and numerical libraries on the scheduler and on every worker."
_RESUME_HINT = "Run the study again to go on from the points that are in the cache."


def measure_on_cluster(units: Sequence[WorkUnit], address: str) -> Iterator[tuple[Experiment, Outcome]]:
    """Measure `units` on the scheduler at `address`, and yield each experiment's outcome on completion.

    Dask repeats the work of a lost worker. A unit that repeatedly kills workers is split, so that only one point fails.
    """
    if not units:
        return
    with _connect_client(address) as client:
        plugins = _select_plugins(units)
        user_objects = _pickle_user_objects(units[0], plugins)
        _check_workers(client)
        _check_loadable(client, user_objects)

        def submit_unit(unit: WorkUnit) -> Any:
            payload = cloudpickle.dumps((unit, plugins))
            arguments = (payload, user_objects, _get_python_version(), compute_code_version())
            return client.submit(_measure_on_worker, *arguments, priority=unit.cost, pure=False)

        running = {submit_unit(unit): unit for unit in units}
        while running:
            for future in _wait_for_futures(client, list(running)):
                unit = running.pop(future)
                try:
                    outcomes = future.result(timeout=NO_WORKER_TIMEOUT)
                except KilledWorker:
                    if len(unit.experiments) > 1:
                        running |= {submit_unit(single_unit): single_unit for single_unit in unit.split_experiments()}
                        continue
                    failure = "This point ended every worker that tried it, probably for lack of memory."
                    outcomes = [Outcome(failure=failure)]
                except InputError:
                    raise
                except ImportError as error:
                    raise InputError(f"The cluster cannot load Kansa Lab ({error}). {_VERSION_HINT}") from None
                except Exception as error:
                    raise InputError(f"The cluster failed ({type(error).__name__}: {error}). {_RESUME_HINT}") from None
                future.release()
                yield from zip(unit.experiments, outcomes, strict=True)


def _measure_on_worker(
    payload: bytes, user_objects: Mapping[str, bytes], python_version: str, expected_version: str
) -> list[Outcome]:
    """Measure the pickled unit in `payload` with one thread, since each core has its own worker.

    The version checks are repeated, as the worker may have joined later. They precede unpickling, where a missing
    module or another Python's bytecode would kill the worker.
    """
    _check_python("A worker", _get_python_version(), python_version)
    if compute_code_version() != expected_version:
        raise InputError(f"A worker runs other code than this machine. {_VERSION_HINT}")
    _load_user_objects(user_objects)
    unit, plugins = pickle.loads(payload)
    register_plugins(*plugins)
    with limit_threads(1):
        outcomes = dict(measure_unit(unit))
    return [outcomes[experiment] for experiment in unit.experiments]


def _select_plugins(units: Sequence[WorkUnit]) -> PluginDefinitions:
    """Return the registered kernels and weights that the experiments of `units` use."""
    methods = [experiment.method for unit in units for experiment in unit.experiments]
    kernel_names, weight_names = {method.kernel for method in methods}, {method.weights for method in methods}
    kernels, weights = get_plugin_definitions()
    return (
        {name: formula for name, formula in kernels.items() if name in kernel_names},
        {name: function for name, function in weights.items() if name in weight_names},
    )


def _pickle_user_objects(unit: WorkUnit, plugins: PluginDefinitions) -> dict[str, bytes]:
    """Pickle the user's functions, keyed by description. Raises InputError for an unpicklable one."""
    objects: dict[str, Any] = {f"The function {format_value(item.label)}": item.function for item in unit.functions}
    objects |= {f"The callable {item.name}": item for item in unit.experiments[0].problem.callables}
    objects |= {f"The plugin's weights {format_value(name)}": function for name, function in plugins[1].items()}
    pickles = {}
    for description, user_object in objects.items():
        try:
            pickles[description] = cloudpickle.dumps(user_object)
        except Exception as error:  # whatever the user's objects raise
            raise InputError(f"{description} cannot be sent to the cluster ({error}).") from None
    return pickles


def _load_user_objects(user_objects: Mapping[str, bytes]) -> None:
    """Unpickle each of the `user_objects` on a worker. Raises InputError, with its description, for one that fails."""
    for description, data in user_objects.items():
        try:
            pickle.loads(data)
        except Exception as error:  # importing the user's module may raise anything
            raise InputError(
                f"{description} cannot be loaded on a worker ({type(error).__name__}: {error}). Install the modules "
                "that it uses on every worker, or define it in the script that starts the study."
            ) from None


def _check_loadable(client: Any, user_objects: Mapping[str, bytes]) -> None:
    """Raise InputError if a worker cannot unpickle one of the `user_objects`."""
    for response in client.run(_load_user_objects, user_objects, on_error="return").values():
        if isinstance(response, InputError):
            raise InputError(str(response))


def _get_python_version() -> str:
    return f"{sys.version_info[0]}.{sys.version_info[1]}"


def _check_python(process: str, actual: str, expected: str) -> None:
    """Raise InputError unless the minor versions are equal: a pickled function holds version-specific bytecode."""
    if actual != expected:
        raise InputError(
            f"{process} runs Python {actual}, and the study was started on Python {expected}. "
            "Use the same version on the scheduler and on every worker."
        )


def _connect_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask, which is an extra: pip install distributed.") from None
    if not address.strip():
        raise InputError("The scheduler's address is empty. It looks like tcp://HOST:8786.")
    try:
        return Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {str(error).rstrip('.')}.") from None


def _check_workers(client: Any) -> None:
    """Raise InputError if a worker runs another Python or code version. A disconnected worker is skipped."""
    versions = client.get_versions()  # Dask's own query, which needs no Kansa Lab on the worker
    workers = {f"The worker at {address}": report for address, report in versions["workers"].items()}
    for process, report in {**workers, "The scheduler": versions["scheduler"]}.items():
        _check_python(process, ".".join(report["host"]["python"].split(".")[:2]), _get_python_version())
    responses = client.run(compute_code_version, on_error="return")
    for worker, response in responses.items():
        if response != compute_code_version() and not isinstance(response, OSError):
            cause = f"cannot load Kansa Lab ({response})" if isinstance(response, Exception) else "runs other code"
            raise InputError(f"The worker at {worker} {cause}. {_VERSION_HINT}")


def _wait_for_futures(client: Any, futures: list[Any]) -> list[Any]:
    """Return the completed `futures` once there is one. Raises InputError if no scheduler or worker remains."""
    last_worker_time = time.monotonic()
    while not (done := [future for future in futures if future.done()]):
        with contextlib.suppress(Exception):  # a timeout; any other error surfaces in the futures or the checks below
            wait(futures, timeout=_POLL_INTERVAL, return_when="FIRST_COMPLETED")
            continue
        if client.status != "running":
            raise InputError(f"The connection to the scheduler was lost. {_RESUME_HINT}")
        with contextlib.suppress(OSError):
            if client.nthreads():
                last_worker_time = time.monotonic()
        if time.monotonic() - last_worker_time > NO_WORKER_TIMEOUT:
            raise InputError(f"The scheduler has had no worker for {NO_WORKER_TIMEOUT:g} s. {_RESUME_HINT}")
    return done
