import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import core
from core.kernels.assembly import evaluate_jet
from core.stability import measure_stability
from core.stability.inequalities import EquivalenceInterval, compute_stability_constants, find_min_gamma_in_band
from core.stability.measurement import LOST_TO_ROUNDING, NUMERICALLY_ZERO, UNCONVERGED, Measurement, fit_exponent
from core.stability.norms import get_space_norms

ROBIN = """version = 1
[problem]
equation = "-Δu + u = 1"
domain = { %s }
boundary = [{ where = "x > 0.5", condition = "u_n + u = 0" }, { condition = "u = 0" }]
"""


def load_pde1(**changes):
    return core.load("pde1", **{"tau": 4, "n": 7, "weights": "trapezoid", **changes})


@pytest.mark.parametrize(
    ("n", "constant", "unscaled", "dense_interval", "sparse_interval"),
    [(11, 0.919, 0.323, (0.815, 1.07), (2.6e-6, 4.11)), (16, 0.798, 0.120, (0.889, 1.37), (3.4e-12, 3.94))],
)
def test_constants_match_reference_values(n, constant, unscaled, dense_interval, sparse_interval):
    stability = measure_stability(load_pde1(n=n))
    assert (stability.stability_constant, *stability.equivalence) == pytest.approx(
        (constant, *dense_interval), rel=0.02
    )
    assert stability.within_band
    assert not stability.warnings
    assert measure_stability(load_pde1(n=n, boundary_exponent=0)).stability_constant == pytest.approx(
        unscaled, rel=0.02
    )
    sparse = measure_stability(load_pde1(n=n, gamma=1))
    assert sparse.equivalence == pytest.approx(sparse_interval, rel=0.02, abs=0)
    assert sparse.within_band is False


def compute_reference_quotient(space, coefficients):
    """C_0's quotient for Δu − u on the square, by one Gauss rule of high order and without any matrix."""
    t, w = np.polynomial.legendre.leggauss(60)
    points = np.stack(np.meshgrid(t, t), axis=-1).reshape(-1, 2)
    u, gradient, hessian = evaluate_jet(space.kernel, points, space.centers, coefficients)
    edges = np.vstack([np.roll(np.c_[t, np.full(60, side)], turn, axis=1) for side in (-1, 1) for turn in (0, 1)])
    trace = np.tile(w, 4) @ evaluate_jet(space.kernel, edges, space.centers, coefficients).value ** 2
    weights = np.outer(w, w).ravel()
    sobolev = u**2 + (gradient**2).sum(1) + (hessian[:, [0, 0, 1], [0, 1, 1]] ** 2).sum(1)
    return (weights @ (np.trace(hessian, axis1=1, axis2=2) - u) ** 2 + trace / space.h**3) / (weights @ sobolev)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 999), st.sampled_from([0.03, 0.3, 100]))
def test_minimizer_attains_constant_and_perturbations_exceed_it(seed, distance):
    space = get_space_norms(load_pde1(gauss_points=8))
    ((constant, coefficients),) = compute_stability_constants(space, [(space.make_energy_norm(1.5), 0)])
    assert compute_reference_quotient(space, coefficients) == pytest.approx(constant.value, rel=1e-4)
    other = coefficients + distance * np.random.default_rng(seed).standard_normal(len(coefficients)) / 7
    assert compute_reference_quotient(space, other) > constant.value


def test_quadrature_weights_drive_the_interval_to_one():
    widths = [
        np.ptp(measure_stability(load_pde1(transform="identity", gamma=gamma)).equivalence) for gamma in (2, 6, 20)
    ]
    assert widths[0] > 2 * widths[1] > 4 * widths[2]


@pytest.mark.parametrize(
    ("shape", "n"),
    [
        ('shape = "box", lower = [0], upper = [1]', 11),
        ('shape = "ball", center = [0, 0], radius = 1', 7),
        ('shape = "polygon", vertices = [[0, 0], [1, 0], [1, 0.6], [0.4, 1], [0, 1]]', 6),
        ('shape = "box", lower = [0, 0, 0], upper = [1, 1, 1]', 4),
    ],
)
def test_gauss_weights_give_the_continuous_norm_with_any_condition(shape, n):
    stability = measure_stability(core.loads(ROBIN % shape).replace(n=n, tau=6, weights="vls"))
    assert (*stability.equivalence, *stability.scaled_equivalence) == pytest.approx([1] * 4, abs=0.03)
    assert stability.discrete_constant == pytest.approx(stability.stability_constant, rel=0.03)
    assert "have a derivative" in stability.findings[-1].text


@pytest.mark.parametrize("weights", ["identity", "lsc", "theta", "kansa"])
def test_scaling_multiplies_all_rows_by_one_factor(weights):
    experiment = load_pde1(weights=weights, transform="identity")
    stability, area_per_point = measure_stability(experiment), 4 / len(experiment.discretize().interior)
    assert stability.scaled_equivalence == pytest.approx(np.multiply(stability.equivalence, area_per_point))


@pytest.mark.parametrize(("n", "unweighted", "identity"), [(9, 0.822, 0.882), (13, 0.426, 0.660), (17, 0.185, 0.478)])
def test_discrete_constant_keeps_the_boundary_weight_of_the_method(n, unweighted, identity):
    experiment = load_pde1(n=n, transform="identity", theta=0)
    constants = [
        measure_stability(experiment.replace(weights=name)).discrete_constant for name in ("theta", "identity")
    ]
    assert constants == pytest.approx([unweighted, identity], abs=1e-3)


@pytest.mark.parametrize(("weights", "expected"), [("trapezoid", 1), ("identity", (48 / 8) / (169 / 4))])
def test_boundary_weight_is_the_ratio_of_point_densities(weights, expected):
    """At n = 7 and γ = 3, Y has 13² points on an area of 4, and Z has 48 on a length of 8."""
    experiment = load_pde1(weights=weights)
    assert get_space_norms(experiment).measure_boundary_weight(experiment.discretize()) == pytest.approx(expected)


def test_the_discrete_norm_is_the_solvers_objective():
    experiment = load_pde1(weights="random")
    matrix, coefficients = core.solve(experiment).system()[0], np.cos(np.arange(49.0))
    norm = get_space_norms(experiment).make_discrete_norms(experiment.discretize())[0]
    assert norm(coefficients) == pytest.approx(((matrix @ coefficients) ** 2).sum())


def test_higher_q_is_a_stronger_norm():
    stabilities = [measure_stability(load_pde1(tau=5, q=q)) for q in range(4)]
    unweighted = [
        stability.stability_constant * stability.fill_distance ** (2 * stability.q) for stability in stabilities
    ]
    assert unweighted == sorted(unweighted, reverse=True)


def test_values_lost_to_rounding_are_nan_with_warning():
    stability = measure_stability(load_pde1(tau=9, epsilon=0.5, n=11))
    assert np.isnan([stability.stability_constant, *stability.equivalence]).all()
    assert stability.within_band is None
    assert "Lost to rounding" in stability.warnings[0]


def test_unflagged_values_are_translation_invariant():
    """Moving the square changes every rounding error and nothing else."""

    def measure_square(corner, epsilon):
        shape = f'shape = "box", lower = [{corner}, {corner}], upper = [{corner + 2}, {corner + 2}]'
        text = f'version = 1\n[problem]\nequation = "Δu - u = 1"\ndomain = {{ {shape} }}'
        stability = measure_stability(core.loads(text).replace(tau=7, n=9, epsilon=epsilon, gauss_points=5))
        return [stability.stability_constant, *stability.equivalence]

    original, translated = (
        np.array([measure_square(corner, e) for e in np.geomspace(2, 0.5, 12)]) for corner in (-1, 0.137)
    )
    assert np.isfinite(original[0]).all()
    assert np.isnan(original[-1]).all()
    assert np.nanmax(np.abs(original / translated - 1)) < 0.02


def test_function_vanishing_at_all_points_gives_zero_lower_bound():
    stability = measure_stability(load_pde1(n=21, gamma=1))
    assert stability.equivalence == (0, pytest.approx(4.15, rel=0.02))
    assert stability.findings[0].cause == "unseen"


def test_coarse_quadrature_is_reported_or_else_refined():
    assert measure_stability(load_pde1(gauss_points=2)).findings[0].cause == "quadrature"
    narrow = load_pde1(epsilon=20)
    stability = measure_stability(narrow)
    assert stability.gauss_points > 4
    assert stability.equivalence == pytest.approx(
        measure_stability(narrow.replace(gauss_points=20)).equivalence, rel=0.03
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"q": 3}, "q goes from 0 to 2"), ({"n": 70}, "n goes up to 49"), ({"epsilon": 1e9}, "Lower ε")],
)
def test_error_messages_state_limit(changes, message):
    with pytest.raises(core.InputError, match=message):
        measure_stability(load_pde1(**changes))


def test_min_gamma_requires_all_later_intervals_in_band():
    in_band, out_of_band = (
        EquivalenceInterval(Measurement(0.5), Measurement(2)),
        EquivalenceInterval(Measurement(0, NUMERICALLY_ZERO), Measurement(2)),
    )
    unconverged = EquivalenceInterval(Measurement(0.5, UNCONVERGED), Measurement(2))
    assert find_min_gamma_in_band([1, 2, 3, 4], [in_band, out_of_band, in_band, in_band]) == 3
    assert find_min_gamma_in_band([1, 2], [in_band, unconverged]) is None


def test_exponent_fit_excludes_flagged_values():
    measurements = [
        Measurement(64),
        Measurement(16),
        Measurement(4),
        Measurement(9, UNCONVERGED),
        Measurement(np.nan, LOST_TO_ROUNDING),
    ]
    assert fit_exponent([8, 4, 2, 1, 0.5], measurements) == pytest.approx(2)
    assert fit_exponent([8, 8, 2], measurements[:3]) is None


def test_enriched_experiment_is_measured_in_plain_space_with_note():
    plain = core.load("pde1", tau=4, n=7)
    stability = core.measure_stability(plain.replace(space="enriched"))
    assert stability.stability_constant == core.measure_stability(plain).stability_constant
    assert "paper's trial space" in stability.findings[-1].text


def test_adaptive_experiment_is_measured_under_uniform_refinement_with_note():
    uniform = core.load("pde1", tau=4, n=7, weights="trapezoid")
    stability = core.measure_stability(uniform.replace(refinement="adaptive"))
    assert stability.stability_constant == core.measure_stability(uniform).stability_constant
    assert "not the adaptive answer" in stability.findings[-1].text
