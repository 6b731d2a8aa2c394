"""Results against closed forms and series. Each must be accurate, and lie within its stated error."""

import math

import numpy as np
import pytest
from scipy.special import ellipk, iv

import core
from core.results.summary import summarize_results
from tests.problems import L_SHAPE, make_annulus, make_ball, make_box, make_polygon, pose_problem

PI, slow = math.pi, pytest.mark.slow


def assert_results(solution, expected_values, accuracy=1e-4):
    for formula, expected in expected_values.items():
        result = solution.result(formula)
        rounding = 1e-10 * abs(expected)  # of the published digits
        assert abs(result.value - expected) <= accuracy * (abs(expected) or 1), result
        assert abs(result.value - expected) <= result.error + rounding, (result, expected)
        assert result.error <= 10 * accuracy * (abs(expected) or 1), result


def make_square(half_side):
    return [[-half_side, -half_side], [half_side, -half_side], [half_side, half_side], [-half_side, half_side]]


@slow
@pytest.mark.parametrize("settings", [{}, {"refinement": "adaptive"}])
def test_torsion_of_a_square(settings):
    solution = core.solve(pose_problem("-Δu = 1", make_box(1, 1)).replace(**settings))
    expected_values = {"integral(u)": 0.0351442537, "max(u)": 0.0736713533, "flux(left)": 0.25}
    expected_values |= {
        "integral(u_x^2 + u_y^2)": 0.0351442537,
        "flux(y = 0 and x < 0.5)": 0.125,
        "u(0.5, 0.5)": 0.0736713533,
    }
    assert_results(solution, expected_values)
    assert solution.result("max(u)").place == pytest.approx((0.5, 0.5), abs=1e-3)
    assert (solution.result("min(u)").value, solution.result("min(u)").error) == (0, 0)


CYLINDER_KEYS = {"constants": {"k": 0.7}, "coordinates": ["r", "z"]}
LOSS_PER_LENGTH = 2 * PI * 0.7 * 80 / math.log(0.25 / 0.1)


@slow
@pytest.mark.parametrize(
    "equation",
    [
        "k (T_rr + T_r/r + T_zz) = 0",
        "-div(k grad T) = 0",
        "(r k T_r)_r + r k T_zz = 0",
        "k laplace(T) = 0",
        "k (r^2 T_rr + r T_r + r^2 T_zz) = 0",
    ],
)
def test_cylindrical_shell_in_equivalent_forms(equation):
    conditions = "T = 100 where left", "T = 20 where right", "T_n = 0"
    solution = core.solve(pose_problem(equation, make_box(0.25, 0.4, lower=[0.1, 0]), *conditions, **CYLINDER_KEYS))
    volume = PI * (0.25**2 - 0.1**2) * 0.4
    assert_results(solution, {"flux(right)": 0.4 * LOSS_PER_LENGTH, "flux(top)": 0, "integral(1)": volume})
    assert summarize_results(solution.diagnostics).balance.mismatch < 1e-4


@pytest.mark.parametrize(
    ("equation", "domain", "inner", "outer", "coordinates"),
    [
        ("0.7 ΔT = 0", make_annulus(0.1, 0.25), "hole", "outer", []),
        ("0.7 (T'' + T'/r) = 0", make_box(0.25, lower=[0.1]), "left", "right", ["r"]),
    ],
)
def test_cylindrical_shell_as_annulus_and_as_interval(equation, domain, inner, outer, coordinates):
    solution = core.solve(pose_problem(equation, domain, f"T = 100 where {inner}", "T = 20", coordinates=coordinates))
    assert_results(solution, {f"flux({outer})": LOSS_PER_LENGTH, f"-flux({inner})": LOSS_PER_LENGTH})
    assert solution.result("max(T)").text == "100"


@slow
def test_quarter_shell_in_polar_coordinates():
    conditions = "T = 100 where left", "T = 20 where right", "T_n = 0"
    solution = core.solve(
        pose_problem("0.7 ΔT = 0", make_box(0.25, PI / 2, lower=[0.1, 0]), *conditions, coordinates=["r", "θ"])
    )
    assert_results(
        solution, {"flux(right)": LOSS_PER_LENGTH / 4, "integral(1, right)": PI / 8, "integral(1, top)": 0.15}
    )


@pytest.mark.slow
def test_the_capacitance_of_a_square_coaxial_line():
    """Bowman's conformal map for sides 2 : 1 (Introduction to Elliptic Functions, 1953, chapter 10).

    It gives C = 10.2341 ε, and so the tabulated impedance of 36.81 Ω. With the inner side s times the outer,
    K(λ′)/K(λ) = (1 + s)/(1 − s) = 3 has a closed form, and C = 8 K(k)/K(k′) for k = ((λ′ − λ)/(λ′ + λ))².
    """
    small = (math.sqrt(2) - 3**0.25) * (math.sqrt(3) - 1) / 2
    large = math.sqrt(1 - small**2)
    assert ellipk(large**2) / ellipk(small**2) == pytest.approx(3)
    k = ((large - small) / (large + small)) ** 2
    capacitance = 8 * ellipk(k**2) / ellipk(1 - k**2)
    assert 376.730313 / capacitance == pytest.approx(36.81, abs=0.005)
    solution = core.solve(
        pose_problem("Δφ = 0", make_polygon(make_square(1), make_square(0.5)), "φ = 1 where hole", "φ = 0")
    )
    assert_results(solution, dict.fromkeys(["flux(outer)", "-flux(hole)", "integral(|grad φ|^2)"], capacitance))
    assert solution.result("max(|grad φ|)").value == math.inf


GALLERY_NAMES = [
    "chimney",
    "seepage",
    "dielectric-rod",
    "fuel-pellet",
    "heat-sink",
    "cylinder",
    "capacitor",
    "hot-spot",
]


@slow
@pytest.mark.parametrize("name", GALLERY_NAMES)
def test_the_fluxes_balance_the_source_in_the_gallery(name):
    summary = summarize_results(core.solve(core.load(name)).diagnostics)
    assert summary.balance.mismatch < 1e-4
    assert abs(summary.balance.outflow - summary.balance.source) <= sum(flux.error for flux in summary.fluxes.values())
    if name == "chimney":
        assert (summary.maximum.value, summary.maximum.error) == (520, 0)


@slow
def test_the_flux_into_the_corner_of_an_l_shape():
    solution = core.solve(pose_problem("-Δu = 1", L_SHAPE))
    assert_results(solution, {"flux(boundary)": 3, "integral(u)": 0.21407580268, "flux(x = 0) - flux(y = 0)": 0})


def test_layers_with_reaction_and_drift():
    solution = core.solve(pose_problem("-0.01 u'' + u' = 1", make_box(1)).replace(refinement="adaptive"))
    assert_results(solution, {"flux(right)": 0.99, "integral(u)": 0.49, "max(u)": 0.99 - 0.01 * math.log(100)}, 1e-3)
    assert summarize_results(solution.diagnostics).balance.mismatch < 1e-3
    fin = core.solve(pose_problem("u'' - 4 u = 0", make_box(1), "u = 1 where left", "u_n = 0"))
    assert_results(fin, {"flux(left)": -2 * math.tanh(2), "u(1)": 1 / math.cosh(2), "u'(0)": -2 * math.tanh(2)})
    assert summarize_results(fin.diagnostics).balance.reaction_and_drift == pytest.approx(-2 * math.tanh(2), rel=1e-5)


@slow
@pytest.mark.parametrize(
    ("equation", "expected_values"),
    [
        ("div(((2, 0.5), (0.5, 1)) grad u) = f", {"flux(right)": -3, "flux(top)": -2.5}),
        ("div(((2, 1), (0, 1)) grad u) = f", {"flux(right)": -4, "flux(top)": -2}),
        ("-(1 + x) Δu = f", {"flux(right)": -2, "flux(top)": -3}),
        ("-div((1 + x) grad u) = f", {"flux(right)": -2, "flux(top)": -3}),
    ],
)
def test_conductivity_tensor_is_second_order_part_of_input(equation, expected_values):
    solution = core.solve(
        pose_problem(equation, make_box(1, 1), "u_n = g where right", "u = g", exact="x + 2 y").replace(n=9)
    )
    assert_results(solution, expected_values, 1e-7)
    assert summarize_results(solution.diagnostics).balance.mismatch < 1e-7


@slow
def test_insulated_pipe_with_convection():
    conditions = "T = 100 where hole", "0.5 T_n + 3 T = 60"
    solution = core.solve(pose_problem("div(if(r < 0.7, 5, 0.5) grad T) = 0", make_annulus(0.4, 1), *conditions))
    resistance = (math.log(0.7 / 0.4) / 5 + math.log(1 / 0.7) / 0.5 + 1 / 3) / (2 * PI)
    assert_results(solution, {"flux(outer)": 80 / resistance, "integral(r < 0.7)": PI * (0.7**2 - 0.4**2)})


@slow
def test_two_materials_in_series():
    conditions = "u = 1 where left", "u = 0 where right", "u_n = 0"
    solution = core.solve(pose_problem("div(if(x < 0.3, 10, 1) grad u) = 0", make_box(1, 1), *conditions))
    assert_results(solution, {"flux(right)": 1 / 0.73, "flux(left)": -1 / 0.73, "u_x(0.1, 0.5)": -0.1 / 0.73})


def test_sphere_in_radial_coordinate():
    solution = core.solve(pose_problem("u'' + 2 u'/r = -6", make_box(1), "u = 0 where right", coordinates=["r"]))
    assert_results(solution, {"flux(right)": 8 * PI, "mean(u)": 0.4, "max(u)": 1})


def test_half_disk_in_polar_coordinates():
    solution = core.solve(
        pose_problem("Δu = 0", make_box(2, PI), "u = sin(θ) where right", "u = 0", coordinates=["r", "θ"])
    )
    expected_values = {"flux(right)": -2, "flux(θ = 0)": 1, "u(1, pi/2)": 0.5, "u_r(0, pi/2)": 0.5, "u_θ(1, 0)": 0.5}
    assert_results(solution, expected_values | {"integral(u)": 8 / 3})
    assert solution.result("max(u)").place == pytest.approx((2, PI / 2), abs=1e-3)


@slow
def test_a_pellet_with_an_axis():
    problem = pose_problem("Δu - u = 0", make_box(1, 1), "u = 1 where right", "u_n = 0", coordinates=["r", "z"])
    expected_values = {
        "flux(right)": -2 * PI * iv(1, 1) / iv(0, 1),
        "mean(u)": 2 * iv(1, 1) / iv(0, 1),
        "flux(left)": 0,
    }
    assert_results(core.solve(problem), expected_values | {"mean(u, left)": 1 / iv(0, 1)})


BALL_RESULTS = {"flux(boundary)": 4 * PI / 3, "flux(z > 0)": 2 * PI / 3, "mean(u)": 1 / 15, "max(u)": 1 / 6}


@pytest.mark.slow
def test_a_solid_ball():
    assert_results(core.solve(pose_problem("-Δu = 1", make_ball(3), exact="(1 - r^2)/6").replace(n=7)), BALL_RESULTS)


@slow
def test_a_solid_ball_against_finite_elements():
    assert_results(core.solve(pose_problem("-Δu = 1", make_ball(3)).replace(n=7)), BALL_RESULTS, 2e-3)


@slow
def test_the_flux_into_a_corner_where_the_condition_changes():
    """u = r^(1/3) sin(θ/3) sends the flux r^(1/3) through the first r of the side θ = 0."""
    shape = make_polygon([[0, 0], [1, 0], [1, 1], [-1, 1], [-1, -1], [0, -1]])
    conditions = "u_n = 0 where x = 0", "u = 0 where y = 0", "u = r^(1/3) sin((atan2(-y, -x) + pi)/3)"
    assert_results(
        core.solve(pose_problem("Δu = 0", shape, *conditions)), {"flux(y = 0)": 1, "flux(y = 0 and x < 1/8)": 0.5}
    )


@slow
def test_a_narrow_source_is_resolved():
    problem = pose_problem("-Δu = exp(-((x - 0.31)^2 + (y - 0.57)^2)/0.003^2)/(pi * 0.003^2)", make_box(1, 1))
    solution = core.solve(problem.replace(refinement="adaptive"))
    assert_results(solution, {"flux(boundary)": 1}, 1e-3)
    assert summarize_results(solution.diagnostics).balance.source == pytest.approx(1, rel=1e-5)


def test_a_flux_is_infinite_where_the_boundary_values_jump():
    solution = core.solve(pose_problem("Δu = 0", make_box(1, 1), "u = 1 where top", "u = 0"))
    odd = np.arange(1, 40, 2)
    assert_results(solution, {"flux(bottom)": (8 / (PI * odd * np.sinh(PI * odd))).sum(), "mean(u)": 0.25, "max(u)": 1})
    values = [solution.result(text).value for text in ("flux(top)", "flux(left)", "integral(u_x^2 + u_y^2)")]
    assert values == [-math.inf, math.inf, math.inf]
    assert "infinite" in solution.result("flux(top)").text and solution.result("flux(top)").error is None
    assert math.isnan(solution.result("flux(boundary)").value)
    assert summarize_results(solution.diagnostics).balance is None
    assert math.isfinite(solution.result("integral((1 - y)^2 |grad u|^2)").value)


@slow
def test_gradient_is_infinite_at_center_of_reentrant_sector():
    solution = core.solve(
        pose_problem("Δu = 0", make_box(1, 1.5 * PI), exact="r^(2/3) sin(2θ/3)", coordinates=["r", "θ"])
    )
    assert solution.result("max(|grad u|)").value == math.inf
    assert_results(solution, {"flux(bottom)": 1, "integral(|grad u|^2)": PI / 2})


@slow
def test_inaccurate_solution_has_large_error():
    solution = core.solve(pose_problem("-Δu = 1", L_SHAPE, version=1).replace(n=9))
    for formula, expected in {"flux(boundary)": 3, "integral(u)": 0.21407580268}.items():
        result = solution.result(formula)
        assert 1e-3 < abs(result.value - expected) <= result.error < 1.1 * abs(result.value - expected)


def test_without_a_reference_there_is_no_error():
    result = core.solve(pose_problem("if(x < 0.5, 1, 5) Δu = -1", make_box(1, 1)).replace(n=9)).result("mean(u)")
    assert result.error is None and "not checked" in result.text
