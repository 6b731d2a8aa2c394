"""Kernel names from the literature, and the table of conventions in docs/method.md."""

import math

import numpy as np
import pytest
import sympy

import core
from core.kernels.radial import KERNELS, InverseQuadratic
from core.studies.values import parse_values

E = 0.8  # the other code's shape parameter
R = np.linspace(0.05, 1.4, 28)
S, Q = E * R, R / E
ROOT3, ROOT5, ROOT7 = np.sqrt([3, 5, 7])


def truncate(s):
    return np.maximum(1 - s, 0)


# Each row has the kernel, its order (ν, k or m), ε, and the other code's formula.
CONVENTIONS = [
    ("ga", 0, E, np.exp(-(S**2))),
    ("imq", 0, E, 1 / np.sqrt(1 + S**2)),
    ("iq", 0, E, 1 / (1 + S**2)),
    ("mq", 0, E, np.sqrt(1 + S**2)),
    ("polyharmonic", 3, E, R**3),
    ("polyharmonic", 4, E, R**4 * np.log(R)),
    # Fasshauer; the Wendland functions are also those of KernelInterpolation.jl
    ("matern", 1.5, E, np.exp(-S) * (1 + S)),
    ("matern", 2.5, E, np.exp(-S) * (3 + 3 * S + S**2)),
    ("matern", 3.5, E, np.exp(-S) * (15 + 15 * S + 6 * S**2 + S**3)),
    ("wendland", 1, 10 * E, truncate(S) ** 4 * (4 * S + 1)),
    ("wendland", 2, 10 * E, truncate(S) ** 6 * (35 * S**2 + 18 * S + 3)),
    ("wendland", 3, 10 * E, truncate(S) ** 8 * (32 * S**3 + 25 * S**2 + 8 * S + 1)),
    # KernelInterpolation.jl
    ("matern", 1.5, ROOT3 * E, (1 + ROOT3 * S) * np.exp(-ROOT3 * S)),
    ("matern", 3.5, ROOT7 * E, (1 + ROOT7 * S + 14 * S**2 / 5 + 7 * ROOT7 * S**3 / 15) * np.exp(-ROOT7 * S)),
    # treverhines/RBF
    ("ga", 0, 1 / (math.sqrt(2) * E), np.exp(-(Q**2) / 2)),
    ("matern", 2.5, ROOT5 / E, (1 + ROOT5 * Q + 5 * Q**2 / 3) * np.exp(-ROOT5 * Q)),
    ("wendland", 2, 10 / E, truncate(Q) ** 6 * (35 * Q**2 + 18 * Q + 3) / 3),
    ("polyharmonic", 5, E, -(S**5)),
]


@pytest.mark.parametrize("d", [2, 3])
def test_converted_settings_give_other_codes_kernels(d):
    experiment = core.pose("Δu = 1", domain={"shape": "box", "lower": [0] * d, "upper": [1] * d}, space="plain")
    for name, order, epsilon, expected in CONVENTIONS:
        tau = {"matern": order + d / 2, "wendland": order + (d + 1) / 2, "polyharmonic": (order + d) / 2}.get(name, 5)
        actual = experiment.replace(kernel=name, tau=tau, epsilon=epsilon).kernel(R)
        assert actual * expected[0] / actual[0] == pytest.approx(expected, rel=1e-12, abs=1e-14), (name, order)


def test_inverse_quadratic_derivatives_match_sympy():
    s = sympy.Symbol("s")
    derivative = 1 / (1 + s**2)
    for k in range(6):
        assert InverseQuadratic(5, 1, 2).radial_derivative(k, R) == pytest.approx(sympy.lambdify(s, derivative)(R))
        derivative = derivative.diff(s) / s


def test_abbreviations_are_normalized_in_settings_and_sweeps():
    experiment = core.load("pde1", kernel="Inverse quadratic")
    assert experiment == core.load("pde1", kernel="IQ")
    expected = ("multiquadric", "inverse-multiquadric", "inverse-quadratic", "gaussian")
    assert parse_values(experiment, "kernel", "MQ, imq, Iq, ga, gaussian") == expected


def test_plugin_takes_precedence_over_abbreviation(monkeypatch):
    monkeypatch.setitem(KERNELS, "iq", KERNELS["gaussian"])
    assert core.load("pde1", kernel="iq").method.kernel == "iq"


@pytest.mark.parametrize("name", ["tps", "TPS", "thin-plate spline", "Thin plate spline", "thin_plate_spline"])
def test_thin_plate_spline_is_rejected_with_reason(name):
    with pytest.raises(core.InputError, match=r"second derivatives .* infinite.*polyharmonic"):
        core.load("pde1", kernel=name)


def test_inverse_quadratic_converges_with_automatic_epsilon():
    coarse, fine = (core.solve(core.load("pde1", kernel="iq", epsilon="auto", n=n)).error_l2 for n in (9, 15))
    assert fine < coarse / 5 < 0.02
