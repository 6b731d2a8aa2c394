"""Narrow peaks and short waves under `refinement = "auto"`, against closed-form values."""

import numpy as np
import pytest
from scipy import special

import core
from core.diagnostics.problem.resonance import get_detuning
from core.language.bounds.sampling import estimate_bounds
from core.language.converters.callables import CallableHead
from core.language.converters.supplied import PythonFunction
from tests.problems import make_box


def compute_flux(equation, **definitions):
    return core.solve(core.pose(equation, domain=make_box(1), **definitions)).result("flux(boundary)").value


@pytest.mark.parametrize(("order", "scale"), [(5, 9), (8, 13)])
def test_peak_at_bessel_maximum_is_resolved(order, scale):
    argument = special.jnp_zeros(order, 1)[0]
    maximum, curvature = float(special.jv(order, argument)), -(scale**2) * special.jvp(order, argument, 2)
    flux = compute_flux(f"-u'' = 1 + 1e4 exp(1e9 (besselj({order}, {scale} x) - {maximum!r}))")
    assert flux == pytest.approx(1 + 1e4 * np.sqrt(2 * np.pi / (1e9 * curvature)), rel=1e-3)


def test_lorentzian_peak_is_resolved():
    assert compute_flux("-u'' = 1 + 1e4 / (1 + 1e12 (x - 0.385)^2)") == pytest.approx(1 + np.pi / 100, rel=1e-3)


def test_peak_on_cell_face_is_resolved():
    assert compute_flux("-u'' = 1 + 1e5 exp(-1e12 (x - 0.5)^2)") == pytest.approx(1 + np.sqrt(np.pi) / 10, rel=1e-3)


@pytest.mark.parametrize(("center", "width", "mass"), [(0.3712, 1e-5, 0.2), (0.8123, 2e-6, -0.2)])
def test_peak_in_callable_is_resolved(center, width, mass):
    def evaluate_source(x):
        return 1 + mass / (width * np.sqrt(np.pi)) * np.exp(-(((x - center) / width) ** 2))

    assert compute_flux("-u'' = f", f=evaluate_source) == pytest.approx(1 + mass, rel=1e-3)


@pytest.mark.parametrize(("dimension", "width"), [(1, 1e-5), (2, 3e-3), (3, 2e-2)])
def test_sampled_bounds_locate_peak(dimension, width):
    peak = np.array([0.371, 0.613, 0.27][:dimension])

    def evaluate_peak(*coordinates):
        return np.exp(-(((np.column_stack(coordinates) - peak) / width) ** 2).sum(axis=1))

    source = PythonFunction(evaluate_peak, "f", tuple("xyz"[:dimension]))
    head = CallableHead(source, ((0.0,) * dimension, (1.0,) * dimension), (0,) * dimension)
    lower = np.array([peak - 0.2, peak - width, peak + 0.25])
    upper = np.array([peak + 0.01, peak + width, peak + 0.35])
    assert (estimate_bounds(head, lower, upper)[1] > 0.5).tolist() == [True, True, False]


@pytest.mark.parametrize("wavenumber", [300, 1000])
def test_short_wave_is_resolved(wavenumber):
    solution = core.solve(core.pose(f"u'' + {wavenumber**2} u = 0", g="x", domain=make_box(1)))
    points = np.linspace(0, 1, 101)
    assert solution(points[:, None]) == pytest.approx(np.sin(wavenumber * points) / np.sin(wavenumber), abs=1e-3)


def test_high_mode_is_still_resonant():
    assert get_detuning(core.pose("u'' + (100 pi)^2 u = 0", g="x", domain=make_box(1)).problem).is_resonant
