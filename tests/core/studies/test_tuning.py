import numpy as np
import pytest

import core
from core._util import progress
from core.studies.tuning import tune_settings
from tests.problems import TYPICAL_PROBLEMS, compute_relative_error, make_ball, make_box, make_polygon, pose_problem

SMOOTH_1D = (
    ("-u_xx + 400 u = 0", make_box(1), "u = 1 where x = 0", "u_n = 0"),
    lambda x: np.cosh(20 * (1 - x)) / np.cosh(20),
)
SMOOTH_3D = (
    ("-Δu = 0", make_ball(3), "u = exp(x) sin(y) + z^3 - 3 z x^2"),
    lambda x, y, z: np.exp(x) * np.sin(y) + z**3 - 3 * z * x * x,
)


@pytest.mark.parametrize(
    ("case", "tolerance"),
    [
        (SMOOTH_1D, 1e-8),
        (TYPICAL_PROBLEMS["fluxes all round"], 1e-8),
        (TYPICAL_PROBLEMS["a high level"], 1e-8),
        (TYPICAL_PROBLEMS["values that jump"], 1e-5),
        (TYPICAL_PROBLEMS["a thin fin"], 1e-5),
        (SMOOTH_3D, 1e-4),
    ],
)
@pytest.mark.slow
def test_tolerance_is_reached_far_below_reference_error(case, tolerance):
    solution = core.solve(pose_problem(*case[0]), tolerance=tolerance)
    assert compute_relative_error(solution, case[1]) <= solution.estimated_error <= tolerance
    assert solution.warnings == []
    assert "within the tolerance" in solution.findings[0].text


def test_version_1_file_is_switched_to_enriched_space():
    experiment = pose_problem(
        "Δu = 0", make_polygon([[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]), "u = x^2", version=1
    )
    solution = core.solve(experiment, tolerance=1e-4)
    assert solution([0.99, 0.99]) == pytest.approx([1.0267919261073], abs=4e-4)
    assert "space = enriched" in solution.findings[0].text


def test_settings_within_tolerance_are_unchanged():
    assert core.solve(core.load("pde1"), tolerance=0.01).experiment == core.load("pde1")


def test_unreached_tolerance_warns_and_reports_progress():
    fractions = []
    with progress.report_to(lambda fraction, stage: fractions.append(fraction)):
        tuning = tune_settings(core.load("pde1", n=9), 1e-12, max_centers=500)
    assert tuning.experiment.size.centers <= 500
    assert tuning.error == core.solve(tuning.experiment).error_range > 1e-12
    assert (tuning.is_converged, tuning.finding.warning) == (False, True)
    assert 0 == fractions[0] < fractions[-1] <= 1


@pytest.mark.parametrize("tolerance", [0, -1, 1e-20, "tight", 5])
def test_invalid_tolerance_is_rejected(tolerance):
    with pytest.raises(core.InputError, match=r"tolerance = .* (is outside its range|cannot be read)"):
        core.solve(core.load("pde1"), tolerance=tolerance)
