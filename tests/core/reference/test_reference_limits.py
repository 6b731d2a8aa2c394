"""The reference on difficult problems: it terminates, and its error estimate holds."""

import numpy as np
import pytest

import core
from core.diagnostics.problem import resonance
from core.diagnostics.problem.reference_values import get_reference_function, get_reference_values
from core.pde.checks.wellposed import compile_problem
from tests.problems import make_annulus, make_ball, make_box, pose_problem


@pytest.mark.slow
@pytest.mark.parametrize("power", [1.5, 1.75, 1.9])
def test_error_at_source_pole_is_within_estimate(power):
    problem = pose_problem(f"Δu = {(2 - power) ** 2} r^(-{power})", make_ball(), "u = 1").problem
    reference_values, reference = get_reference_values(problem), get_reference_function(problem)
    points = np.vstack([reference_values.points, [[0, 0], [1e-6, 0]]])
    error = np.abs(reference(points) - np.linalg.norm(points, axis=1) ** (2 - power)).max()
    assert error <= reference_values.uncertainty * reference_values.span


@pytest.mark.slow
def test_error_for_tiny_cavity_is_within_estimate():
    reference_values = get_reference_values(
        pose_problem("Δu = 0", make_annulus(0.001, 1, 3), "u = 1 where inner", "u = 0").problem
    )
    exact = (1 / np.linalg.norm(reference_values.points, axis=1) - 1) / 999
    assert np.abs(reference_values.point_values - exact).max() < min(reference_values.uncertainty, 3e-3)


def test_round_inclusion_in_small_shifted_box_compiles():
    equation = "-div(if((x - 0.25)^2 + (y - 0.25)^2 < 0.0005^2, 10, 1) grad(u)) = 1"
    pde = compile_problem(pose_problem(equation, make_box(0.251, 0.251, lower=[0.249, 0.249])).problem)
    assert "coefficient-jump" in {finding.cause for finding in pde.findings}


def raise_runtime_error(_):
    raise RuntimeError


def test_failed_resonance_check_needs_reference_for_sound_verdict(monkeypatch):
    monkeypatch.setattr("core.diagnostics.problem.resonance.find_nearest_eigenvalue", raise_runtime_error)
    assert core.solve(pose_problem("u'' + 3.01 u = 1", make_box(1))).verdict == "Sound"
    assert not resonance.report_unchecked_resonance(pose_problem("u'' + 3.02 u = f", make_box(1), exact="x").problem)

    monkeypatch.setattr("core.diagnostics.problem.reference_values.compute_reference", raise_runtime_error)
    assert core.solve(pose_problem("u'' + 3.03 u = 1", make_box(1))).verdict == "Not checked"
    assert core.solve(pose_problem("u'' + 3.04 u = f", make_box(1), exact="x")).verdict == "Not checked for resonance"
