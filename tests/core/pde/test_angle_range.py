import numpy as np
import pytest

import core
from core.pde.checks.wellposed import compile_problem
from core.pde.fields import get_boundary_sample
from tests.problems import (
    L_SHAPE,
    compute_relative_error,
    make_annulus,
    make_ball,
    make_box,
    make_polygon,
    pose_problem,
)

SIGNED, POSITIVE = "−π to π", "0 to 2π"
THREE_QUARTERS = make_polygon([[0, 0], [1, 0], [1, 1], [-1, 1], [-1, -1], [0, -1]])
WITHOUT_FIRST_QUADRANT = make_polygon([[-1, -1], [1, -1], [1, 0], [0, 0], [0, 1], [-1, 1]])
WITHOUT_THIRD_QUADRANT = make_polygon([[0, -1], [1, -1], [1, 1], [-1, 1], [-1, 0], [0, 0]])


def infer_angle_range(domain, *conditions, equation="Δu = 0", **keys):
    findings = compile_problem(pose_problem(equation, domain, *conditions, **keys).problem).findings
    notes = [finding for finding in findings if finding.cause == "angle-range"]
    assert not any(note.warning for note in notes)
    return notes[0].headline.removeprefix("θ runs from ") if notes else None


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("u(1, θ) = θ (2 pi - θ)", POSITIVE),
        ("u = 300 + 1e-3 sin(θ/2)", POSITIVE),
        ("u_n + u = sqrt(θ)", POSITIVE),
        ("u_n + θ (2 pi - θ) u = 1", POSITIVE),
        ("u = exp(-50 (θ - 4)^2)", POSITIVE),
        ("u = abs(θ - pi)", POSITIVE),
        ("u = if(θ <= pi, 1, sin(θ)^2)", POSITIVE),
        ("u = if(θ < 3.1416, sin θ, 0)", POSITIVE),
        ("u = if(0 < θ < pi, θ, 2 pi - θ)", POSITIVE),
        ("u = if(y > 0, θ, 2 pi - θ)", POSITIVE),
        ("u = heaviside(θ - 4)", POSITIVE),
        ("u = 1 where pi/2 < θ < 3 pi/2", POSITIVE),
        ("u = 1 where pi < θ < 2 pi", POSITIVE),
        ("u = 1 where abs(θ - pi) < 0.5", POSITIVE),
        ("u = 1 where θ > pi", POSITIVE),
        ("u = θ", SIGNED),
        ("u = θ^2", SIGNED),
        ("u = cos(θ/2)", SIGNED),
        ("u = sign(θ)", SIGNED),
        ("u = min(θ, 0)", SIGNED),
        ("u = if(pi/2 < θ < pi, 1, θ^2)", SIGNED),
        ("u = if(y < 0, θ + 2 pi, θ)", SIGNED),
        ("u = cos(if(y < 0, θ + 2 pi, θ) / 2)", SIGNED),
        ("u = cos((θ + 2 pi (y < 0)) / 2)", SIGNED),
        ("u = 1 where abs(θ) < pi/4", SIGNED),
        ("u = 1 where -pi/2 < θ < 0", SIGNED),
        ("u = 1 where θ < pi/2", SIGNED),
        ("u = cos(3 θ) + abs(sin θ)", None),
        ("u = if(θ < 0, θ + 2 pi, θ)", None),
        ("u = 1 where 0 < θ < pi/2", None),
        ("u = atan2(y, x)", None),
    ],
)
def test_angle_range_on_disk(condition, expected):
    assert infer_angle_range(make_ball(), condition) == expected


@pytest.mark.parametrize(
    ("domain", "formula", "expected"),
    [
        (THREE_QUARTERS, "r^(2/3) sin(2θ/3)", POSITIVE),
        (THREE_QUARTERS, "r^(2/3) cos(2θ/3)", POSITIVE),
        (THREE_QUARTERS, "r^(2/3) sin(2/3 if(y < 0, θ + 2 pi, θ))", SIGNED),
        (WITHOUT_FIRST_QUADRANT, "r^(2/3) sin(2(θ - pi/2)/3)", POSITIVE),
        (WITHOUT_THIRD_QUADRANT, "r^(2/3) sin(2(θ + pi/2)/3)", SIGNED),
        (make_box(1, 1), "r^(2/3) sin(2θ/3)", None),
    ],
)
@pytest.mark.parametrize("key", ["exact", "g"])
def test_interior_continuity_selects_range(domain, formula, expected, key):
    assert infer_angle_range(domain, **{key: formula}) == expected


def test_angle_range_on_other_domains_and_formulas():
    assert infer_angle_range(make_annulus(1, 2), equation="Δu = θ (2 pi - θ)") == POSITIVE
    assert infer_angle_range(make_ball(3), "u = θ (2 pi - θ)") == POSITIVE
    assert infer_angle_range(L_SHAPE, "u = 1 where θ = 3 pi/2") == POSITIVE
    assert infer_angle_range(make_ball(), "u = θ x", constants={"θ": 4}) is None


@pytest.mark.parametrize(
    ("conditions", "low", "high"), [(["u = θ"], -np.pi, 0), (["u = θ where θ < 1.5 pi", "u = θ"], np.pi, 2 * np.pi)]
)
def test_side_on_branch_cut_takes_angle_from_interior(conditions, low, high):
    pde = compile_problem(pose_problem("Δu = 0", make_box(1, 0, lower=[-1, -1]), *conditions).problem)
    boundary = get_boundary_sample(pde.domain)
    angles = pde.conditions(boundary)[1][np.abs(boundary.points).max(axis=1) > 1e-9]
    assert (angles.min(), angles.max()) == pytest.approx((low, high))


@pytest.mark.parametrize(
    ("domain", "conditions", "keys"),
    [
        (make_ball(), ["u = 1 where -pi/4 < θ < 5 pi/4"], {}),
        (make_ball(), ["u = θ (2 pi - θ)"], {"equation": "Δu = θ^2"}),
        (THREE_QUARTERS, ["u = 0 where θ = -pi/2"], {"exact": "r^(2/3) sin(2θ/3)"}),
    ],
)
def test_contradictory_hints_are_rejected(domain, conditions, keys):
    with pytest.raises(core.InputError, match="disagree on the range of θ"):
        infer_angle_range(domain, *conditions, **keys)


def test_suggested_formula_ranges_from_0_to_2_pi():
    pde = compile_problem(pose_problem("Δu = (pi + atan2(-y, -x))", make_ball()).problem)
    assert pde.source([[0, 0.5], [-0.5, 0], [0, -0.5]]) == pytest.approx(np.array([0.5, 1, 1.5]) * np.pi)


def test_solution_matches_fourier_series():
    def evaluate_series(x, y):
        k = np.arange(1, 2000)[:, None]
        return 2 * np.pi**2 / 3 - (4 * (x + 1j * y) ** k / k**2).real.sum(axis=0)

    solution = core.solve(pose_problem("Δu = 0", make_ball(), "u = θ (2 pi - θ)"))
    assert compute_relative_error(solution, evaluate_series) < 1e-4
    assert solution.verdict == "Sound"
