import os
from unittest import mock

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # tests run in parallel, and LAPACK's threads busy-wait


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also run the tests marked slow, with all their cases")


def pytest_collection_modifyitems(config, items):
    """Without --all, a slow test runs for its first case only, or not at all if it has just one."""
    sampled, deselected = set(), []
    for item in items:
        if item.get_closest_marker("slow") and not config.getoption("--all"):
            if item.function in sampled or not item.get_closest_marker("parametrize"):
                deselected.append(item)
            sampled.add(item.function)
    config.hook.pytest_deselected(items=deselected)
    items[:] = [item for item in items if item not in deselected]


@pytest.fixture(autouse=True, scope="session")
def isolated_disk_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("KANSALAB_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def isolated_registries():
    """Restore the kernel and strategy registries after the test."""
    from core.discretization.strategies import STRATEGIES  # after the thread count has been set
    from core.kernels.radial import KERNELS

    with mock.patch.dict(KERNELS), mock.patch.dict(STRATEGIES):
        yield
