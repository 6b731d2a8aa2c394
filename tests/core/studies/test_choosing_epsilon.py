"""The residual between the points chooses ε about as well as leave-one-out cross-validation does."""

import numpy as np
import pytest

import core


def compute_cross_validation_error(solution):
    """Return the norm of the leave-one-out residuals, computed from the diagonal of the hat matrix."""
    matrix, rhs = solution.system()
    leverages = (np.linalg.qr(matrix)[0] ** 2).sum(axis=1)
    return np.linalg.norm((rhs - matrix @ solution.unknowns) / (1 - leverages))


@pytest.mark.slow
def test_minimum_residual_selects_near_optimal_epsilon():
    losses = []
    for name in ("pde1", "pde2", "pde3", "helmholtz", "disk", "robin", "anisotropic", "scattered"):
        for kernel in ("matern", "gaussian"):
            experiment = core.load(name, n=13, kernel=kernel)
            solutions = [core.solve(experiment.replace(epsilon=epsilon)) for epsilon in np.geomspace(0.25, 16, 13)]
            errors = np.array([solution.error_l2 for solution in solutions])
            by_residual = np.argmin([solution.diagnostics.residuals.between for solution in solutions])
            by_validation = np.argmin([compute_cross_validation_error(solution) for solution in solutions])
            assert errors.max() > 30 * errors.min(), "the choice must matter"
            losses.append(errors[[by_residual, by_validation]] / errors.min())
    residual_loss, validation_loss = np.exp(np.log(losses).mean(axis=0))
    assert residual_loss < 1.3 * validation_loss and residual_loss < 2
