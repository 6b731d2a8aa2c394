"""Fluxes, integrals and areas in spherical coordinates, against closed forms."""

import math

import numpy as np
import pytest

import core
from core._util import InputError
from core.pde.checks.wellposed import compile_problem
from core.pde.conservation import get_conservation_law
from core.results.conductivity import describe_flux
from core.results.summary import summarize_results

PI = math.pi
LAPLACIAN = "u_rr + 2 u_r/r + (u_θθ + cot(θ) u_θ)/r^2"
ZONE = ([1, PI / 4], [2, 3 * PI / 4])
ZONE_SOLID_ANGLE = 2 * math.sqrt(2) * PI


def pose_box(equation, coordinates, bounds, **keys):
    domain = {"shape": "box", "lower": bounds[0], "upper": bounds[1]}
    return core.pose(equation, domain=domain, coordinates=coordinates, **keys)


def assert_result(solution, formula, expected, tolerance=2e-3):
    result = solution.result(formula)
    assert result.value == pytest.approx(expected, rel=tolerance), formula
    assert abs(result.value - expected) <= result.error + 1e-9, formula


@pytest.mark.parametrize(
    ("operator", "coordinates", "bounds", "conductivity"),
    [
        (LAPLACIAN, "r, θ", ZONE, 1),
        (f"-3 ({LAPLACIAN})", "r, θ", ZONE, 3),
        ("r^2 u_rr + 2 r u_r + u_θθ + u_θ/tan(θ)", "r, θ", ZONE, 1),
        ("(r^2 u_r)_r/r^2 + (sin(θ) u_θ)_θ/(r^2 sin(θ))", "r, θ", ZONE, 1),
        ("(5 r^2 sin(θ) u_r)_r + (5 sin(θ) u_θ)_θ", "r, θ", ZONE, 5),
        ("(r u)_rr/r + (u_θθ + cos(θ)/sin(θ) u_θ)/r^2", "θ, r", ([PI / 4, 1], [3 * PI / 4, 2]), 1),
        ("u_ρρ + 2 u_ρ/ρ + (u_φφ + cot(φ) u_φ)/ρ^2", "ρ, φ", ZONE, 1),
        ("u_ss + 2 u_s/s + (u_tt + cot(t) u_t)/s^2", "s, t", ZONE, 1),
        ("u_xx + 2 u_x/x + (u_yy + cot(y) u_y)/x^2", "x, y", ZONE, 1),
        ("u_rr + 2 u_r/r + (u_λλ - tan(λ) u_λ)/r^2", "r, λ", ([1, -PI / 4], [2, PI / 4]), 1),
        ("(r^2 u_r)_r + ((1 - μ^2) u_μ)_μ", "r, μ", ([1, -(0.5**0.5)], [2, 0.5**0.5]), 1),
    ],
)
def test_measure_is_independent_of_spelling(operator, coordinates, bounds, conductivity):
    pde = compile_problem(pose_box(f"{operator} = 0", coordinates, bounds).problem)
    points, weights = pde.domain.make_interior_rule(0.2, 5)
    assert weights @ pde.measure.compute_volume_factors(points) == pytest.approx(ZONE_SOLID_ANGLE * 7 / 3)
    law = get_conservation_law(pde)
    assert np.allclose(law.evaluate_conductivity(points), conductivity * np.eye(2))
    assert np.allclose(law.compute_reaction_and_drift(points, np.ones(len(points)), np.ones(points.shape)), 0)
    points, weights = pde.domain.make_boundary_rule(0.2, 5)
    areas = pde.measure.compute_area_factors(points, pde.domain.find_faces(points).normals)
    assert weights @ areas == pytest.approx(5 * ZONE_SOLID_ANGLE + 3 * math.sqrt(2) * PI)


def test_zone_has_spherical_flux_mean_and_balance():
    boundary = ["u = 1 where r = 1", "u = 0 where r = 2", "u_n = 0"]
    solution = core.solve(pose_box(f"{LAPLACIAN} = 0", "r, θ", ZONE, boundary=boundary))
    assert_result(solution, "flux(r = 2)", 2 * ZONE_SOLID_ANGLE)
    assert_result(solution, "mean(u)", 2 / 7)
    summary = summarize_results(solution.diagnostics)
    assert summary.balance.mismatch < 1e-3 and "2πr² sin θ" in summary.measure_description


@pytest.mark.slow
@pytest.mark.parametrize("inner_radius", [0, 0.5])
@pytest.mark.parametrize(
    ("operator", "source", "angles", "solid_angle"),
    [
        (LAPLACIAN, "-6", (0, PI), 4 * PI),
        (LAPLACIAN, "-6", (0, PI / 3), PI),
        (LAPLACIAN, "-6", (PI / 3, PI / 2), PI),
        ("(r^2 sin(θ) u_r)_r + (sin(θ) u_θ)_θ", "-6 r^2 sin(θ)", (0, PI / 2), 2 * PI),
        ("u_rr + 2 u_r/r + (cos(θ) u_θ)_θ/(r^2 cos(θ))", "-6", (0, PI / 2), 2 * PI),
    ],
)
def test_domain_may_touch_axis_and_center(operator, source, angles, solid_angle, inner_radius):
    boundary = ["u = 0 where r = 1", *(["u = 0.75 where r = 0.5"] if inner_radius else []), "u_n = 0"]
    bounds = [inner_radius, angles[0]], [1, angles[1]]
    solution = core.solve(pose_box(f"{operator} = {source}", "r, θ", bounds, boundary=boundary))
    assert not solution.warnings  # u = 1 − r²
    assert_result(solution, "flux(r = 1)", 2 * solid_angle)
    assert_result(solution, "integral(1)", solid_angle * (1 - inner_radius**3) / 3)
    assert str(describe_flux(solution.collocation.pde)) == "−∂u/∂n"


@pytest.mark.slow
@pytest.mark.parametrize("inner_radius", [0, 0.5])
@pytest.mark.parametrize(
    ("reaction", "data", "value", "flux"),
    [("", "r cos(θ)", 0.7 * math.cos(1), -PI), ("- u/(r sin(θ))^2", "r sin(θ)", 0.7 * math.sin(1), -(PI**2) / 2)],
)
def test_axis_needs_no_condition(reaction, data, value, flux, inner_radius):
    bounds = [inner_radius, 0], [1, PI / 2]
    solution = core.solve(pose_box(f"{LAPLACIAN} {reaction} = 0", "r, θ", bounds, boundary=[f"u = {data}"]))
    assert_result(solution, "u(0.7, 1)", value)
    assert_result(solution, "flux(r = 1)", flux)


def test_colatitude_alone_is_the_unit_sphere():
    solution = core.solve(pose_box("-(u_θθ + cot(θ) u_θ) = 2 cos(θ)", "θ", ([0], [PI / 2])))
    assert_result(solution, "flux(right)", 2 * PI)  # u = cos θ
    assert_result(solution, "mean(u)", 0.5)


@pytest.mark.slow
def test_three_spherical_coordinates():
    equation = f"{LAPLACIAN} + u_φφ/(r sin(θ))^2 = 0"
    boundary = ["u = 1 where r = 1", "u = 0 where r = 2", "u_n = 0"]
    solution = core.solve(pose_box(equation, "r, θ, φ", ([1, PI / 4, 0], [2, PI / 2, 1]), boundary=boundary))
    assert_result(solution, "flux(r = 2)", math.sqrt(2), tolerance=0.02)
    assert_result(solution, "integral(1, φ = 0)", 3 * PI / 8)


@pytest.mark.parametrize(
    "operator",
    [
        "u_rr + 2 u_r/r + u_θθ/r^2",
        "u_rr + u_r/r + (u_θθ + cot(θ) u_θ)/r^2",
        "u_rr + 2 u_r/r + (u_θθ + u_θ/θ)/r^2",
    ],
)
def test_unknown_measure_gives_no_number(operator):
    solution = core.solve(pose_box(f"{operator} = 1", "r, θ", ZONE, n=9))
    for formula in ("flux(right)", "integral(u)", "mean(u, top)"):
        result = solution.result(formula)
        assert math.isnan(result.value) and "volume element" in result.note
    assert math.isfinite(summarize_results(solution.diagnostics).minimum.value)


@pytest.mark.parametrize(
    ("operator", "coordinates", "volume"),
    [
        ("div(r sin(θ) grad u)", "r, θ", 3 * PI / 4),
        ("Δu + u_r/r", "r, θ", 3 * PI / 4),
        ("u_rr + u_r/r + u_ψψ/r^2", "r, ψ", 3 * PI / 4),
        ("u_RR + u_R/R + u_zz", "R, z", 3 * PI**2 / 2),
        ("u_xx + 2 u_x/x + u_yy", "x, y", PI / 2),
        ("x^2 u_xx + x u_x + u_yy", "x, y", PI / 2),
    ],
)
def test_other_operators_are_not_spherical(operator, coordinates, volume):
    pde = compile_problem(pose_box(f"{operator} = 1", coordinates, ZONE).problem)
    points, weights = pde.domain.make_interior_rule(1, 3)
    assert not pde.measure.ambiguity
    assert weights @ pde.measure.compute_volume_factors(points) == pytest.approx(volume)


def test_normal_derivative_is_per_length_along_an_inferred_angle():
    equation, bounds = "u_rr + 2 u_r/r + (u_λλ - tan(λ) u_λ)/r^2 = 0", ([1, 0], [2, PI / 3])
    solution = core.solve(pose_box(equation, "r, λ", bounds, boundary=["u_n = 0.5 on top", "u = r sin(λ)"]))
    assert_result(solution, "u(1.5, pi/3)", 1.5 * math.sin(PI / 3))
    assert_result(solution, "flux(top)", -0.5 * 1.5 * PI)


def test_spherical_operator_on_a_cartesian_domain_has_no_measure():
    spherical, polar = (
        compile_problem(pose_box(f"{operator} = 0", "x, y", ([1, 1], [2, 2])).problem).measure
        for operator in (LAPLACIAN, "u_rr + u_r/r + u_θθ/r^2")
    )
    assert "coordinates" in spherical.ambiguity and not polar.ambiguity


@pytest.mark.parametrize(("radius", "angle"), [("R", "θ"), ("r", "t")])
def test_center_needs_the_standard_coordinate_names(radius, angle):
    equation = LAPLACIAN.replace("r", radius).replace("θ", angle) + " = 1"
    with pytest.raises(InputError, match="Rename the coordinates"):
        compile_problem(pose_box(equation, [radius, angle], ([0, 0], [1, PI])).problem)
