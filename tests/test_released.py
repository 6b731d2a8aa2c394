"""Released files and links open unchanged, and reproduce their recorded values.

Commit 0454780 wrote the entries of version 1 in `released.json` that have `points`, and commit 18483ae those of version
2. An entry omits the errors if finite elements measured them, and the condition number if rounding dominates it.

Commit 67e3d75 wrote the other entries, and the `snapshot` of each. Its `probes` lie throughout the domain, just inside
the boundary, and in the smallest adaptive cells. It was recorded with three CPU instruction sets, and `rounding` is
ten times the maximum difference between them, relative to the values' range. A result is [value, error, rounding].
"""

import json
from pathlib import Path

import numpy as np
import pytest

import core
from core.experiment.files import dumps
from dashboard.sharing.links import Link, decode, encode
from tests.problems import load_examples

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", RELEASED)
def test_released_file_and_link_round_trip(name):
    expected = RELEASED[name]
    experiment = core.loads(expected["file"])
    assert decode(expected["link"]).experiment == experiment
    assert (dumps(experiment), encode(Link(experiment))) == (expected["file"], expected["link"])


@pytest.mark.parametrize("name", [name for name, expected in RELEASED.items() if "points" in expected])
def test_released_file_reproduces_its_values(name):
    expected = RELEASED[name]
    experiment = core.loads(expected["file"])
    solution = core.solve(experiment)
    assert solution(expected["points"]) == pytest.approx(expected["values"], rel=1e-5)
    if (preset := load_examples().get(name, experiment)) != experiment:  # it may be rewritten, but must be equivalent
        assert core.solve(preset)(expected["points"]) == pytest.approx(expected["values"], rel=1e-5)
    if "errors" in expected:
        assert [solution.error_l2, solution.error_max] == pytest.approx(expected["errors"], rel=1e-3)
    if "condition" in expected:
        assert solution.condition == pytest.approx(expected["condition"], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", RELEASED)
def test_solution_matches_the_snapshot(name):
    expected = RELEASED[name]["snapshot"]
    solution = core.solve(core.loads(RELEASED[name]["file"]))
    if expected["shape"]:  # absent if rounding determines which cells are bisected
        assert (list(solution.weighted_system.shape), solution.step and solution.step.number) == (
            expected["shape"],
            expected["step"],
        )
    tolerance = max(1e-6, expected["rounding"])
    values = solution.solved(expected["probes"])  # in x and y, also for a sector
    assert values == pytest.approx(expected["values"], rel=0, abs=tolerance * np.ptp(expected["values"]))
    # A local search from the reference's nodes finds `error_range`, so it varies a little with the meshing libraries.
    assert solution.error_range == pytest.approx(expected["error_range"], rel=0.02, abs=2 * tolerance)
    assert solution.verdict == expected["verdict"]
    assert [finding.cause for finding in solution.findings if finding.warning] == expected["warnings"]
    for formula, (value, error, rounding) in expected["results"].items():
        tolerance = max(rounding, 1e-3 * (error or 0), 1e-9 * np.ptp(expected["values"]))  # for a result that is 0
        assert solution.result(formula).value == pytest.approx(value, rel=1e-6, abs=tolerance), formula


def test_the_version_sets_the_defaults():
    text = '[problem]\nequation = "Δu = 1"\ndomain = { shape = "box", lower = [0, 0], upper = [4, 1] }\n'
    unversioned, version_1, version_2 = (core.loads(line + text) for line in ("", "version = 1\n", "version = 2\n"))
    assert unversioned == version_2
    assert version_1 == core.loads(f"{text}[method]") == core.loads(f'version = 2\n{text}[method]\nspace = "plain"')
    assert [(experiment.method.space, experiment.method.n) for experiment in (version_1, version_2)] == [
        ("plain", 21),
        ("enriched", 42),
    ]
    assert dumps(version_2).startswith("version = 2")
    code = encode(Link(version_1, pinned=version_2.replace(scaling="off")))
    assert code.startswith("2.")
    assert decode(code) == Link(version_1, pinned=version_2.replace(scaling="off"))
