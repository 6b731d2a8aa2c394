"""The host's limits, and the cache's bound."""

import pytest

from core._util.messages import InputError
from dashboard.workers import Limits
from dashboard.workers.limits import LIMIT_OPTIONS


def test_defaults_allow_largest_paper_run_if_memory_suffices():
    assert Limits.from_environment({}).max_centers is None
    assert Limits(total_memory=6 * 10**9).describe_violation(600, 4e9) is None
    assert "this machine can spare" in Limits(total_memory=3 * 10**9).describe_violation(600, 4e9)


@pytest.mark.parametrize(("text", "size"), [("500MB", 5e8), ("1.5 gb", 1.5e9), ("4G", 4e9), ("2GiB", 2**31)])
def test_sizes_have_units(text, size):
    assert Limits.from_environment({"KANSALAB_MAX_MEMORY": text}).max_memory == size


@pytest.mark.parametrize("option", LIMIT_OPTIONS, ids=lambda option: option.name)
@pytest.mark.parametrize("text", ["0", "-1", "nan", "inf", "many", "1.2.3GB"])
def test_invalid_value_error_names_variable(option, text):
    with pytest.raises(InputError, match=f"{option.environment_variable} is '{text}'"):
        Limits.from_environment({option.environment_variable: text})
