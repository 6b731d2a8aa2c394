import numpy as np
import pytest

import core
from core.discretization.enriched.splitting import generate_interface_points
from core.pde.checks.wellposed import compile_problem
from core.pde.features.materials import find_materials
from tests.core.discretization.test_materials import make_layered_solution
from tests.problems import compute_relative_error, make_annulus, make_ball, make_box, pose_problem

CUBE, CENTERED_CUBE = make_box(1, 1, 1), make_box(1, 1, 1, lower=[-1, -1, -1])
GRADIENT_CONDITIONS = ("u = 0 where z = 0", "u = 1 where z = 1", "u_n = 0")
SLANT = "(x + 0.5 y + z - 0.2)"


def compute_radius(x, y, z):
    return np.sqrt(x * x + y * y + z * z)


def make_z_layered_solution(breaks, conductivities):
    return lambda x, y, z: make_layered_solution(breaks, conductivities)(z)


def make_sphere_solution(k, a, center_x=0.0):
    def evaluate_exact(x, y, z):
        r = compute_radius(x - center_x, y, z)
        return z * np.where(r < a, 3 / (k + 2), 1 - (k - 1) / (k + 2) * (a / r) ** 3)

    return evaluate_exact


EXACT_CASES = {
    "two layers": (
        ("div(if(z < 0.5, 1, 10) grad(u)) = 0", CUBE, *GRADIENT_CONDITIONS),
        make_z_layered_solution([0, 0.5, 1], [1, 10]),
    ),
    "a dielectric sphere": (
        ("div(if(r < 0.4, 5, 1) grad(u)) = 0", CENTERED_CUBE, "u = z (1 - 4/7 * 0.064 / r^3)"),
        make_sphere_solution(5, 0.4),
    ),
    "three layers": (
        ("div(if(z < 0.3, 1, if(z < 0.6, 0.02, 50)) grad(u)) = 0", CUBE, *GRADIENT_CONDITIONS),
        make_z_layered_solution([0, 0.3, 0.6, 1], [1, 0.02, 50]),
    ),
    "a thin layer": (
        ("div(if(abs(z - 0.4) < 0.001, 0.001, 1) grad(u)) = 0", CUBE, *GRADIENT_CONDITIONS),
        make_z_layered_solution([0, 0.399, 0.401, 1], [1, 0.001, 1]),
    ),
    "a slanted layer in a ball": (
        (f"div(if({SLANT} < 0, 1, 8) grad(u)) = 0", make_ball(3), f"u = if({SLANT} < 0, 8, 1) {SLANT} + x - z"),
        lambda x, y, z: np.interp(x + 0.5 * y + z - 0.2, [-2, 0, 2], [-16, 0, 2]) + x - z,
    ),
    "a small sphere off the middle": (
        (
            "div(if((x - 0.3)^2 + y^2 + z^2 < 0.0004, 100, 1) grad(u)) = 0",
            CENTERED_CUBE,
            "u = z (1 - 99/102 * 8e-6 / ((x - 0.3)^2 + y^2 + z^2)^1.5)",
        ),
        make_sphere_solution(100, 0.02, center_x=0.3),
    ),
    "a heated core": (
        ("-div(if(r < 0.5, 4, 1) grad(u)) = 24 (r < 0.5)", make_ball(3), "u = 0"),
        lambda *x: np.where(compute_radius(*x) < 0.5, 1.25 - compute_radius(*x) ** 2, 1 / compute_radius(*x) - 1),
    ),
    "a lagged tank": (
        ("div(if(r < 0.7, 20, 1) grad(u)) = 0", make_annulus(0.4, 1, 3), "u = 0 where r < 0.5", "u = 1"),
        lambda *x: make_layered_solution([-1 / 0.4, -1 / 0.7, -1], [20, 1])(-1 / compute_radius(*x)),
    ),
    "a rod": (
        (
            "div(if(x^2 + y^2 < 0.16, 9, 1) grad(u)) = 0",
            CENTERED_CUBE,
            "u_n = 0 where z = 1 or z = -1",
            "u = x (1 - 0.128 / (x^2 + y^2))",
        ),
        lambda x, y, z: x * np.maximum(0.2, 1 - 0.128 / (x * x + y * y)),
    ),
}
FAST_CASES = ("two layers", "a dielectric sphere")


def build_materials(k, domain=CENTERED_CUBE):
    return find_materials(compile_problem(pose_problem(f"div(({k}) grad(u)) = 0", domain, "u = z").problem))


@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=() if kind in FAST_CASES else pytest.mark.slow) for kind in EXACT_CASES]
)
def test_exact_solutions(kind):
    arguments, exact = EXACT_CASES[kind]
    assert compute_relative_error(core.solve(pose_problem(*arguments).replace(n=4)), exact) < 1e-6


@pytest.mark.slow
def test_non_polynomial_solution_converges():
    z_profile = "(cosh(sqrt(2) (z - 0.5)) + if(z < 0.5, 3, 1) sinh(sqrt(2) (z - 0.5)))"
    experiment = pose_problem("div(if(z < 0.5, 1, 3) grad(u)) = 0", CUBE, f"u = sin(x) cos(y) {z_profile}")

    def evaluate_exact(x, y, z):
        t = np.sqrt(2) * (z - 0.5)
        return np.sin(x) * np.cos(y) * (np.cosh(t) + np.where(t < 0, 3, 1) * np.sinh(t))

    coarse, fine = (compute_relative_error(core.solve(experiment.replace(n=n)), evaluate_exact) for n in (4, 9))
    assert fine < min(coarse / 8, 1e-5)


@pytest.mark.slow
def test_a_spheroid_in_a_uniform_field():
    """The field inside is uniform, and follows from the depolarisation factor (Landau and Lifshitz, vol. 8, §8)."""
    k, focus = 5, np.sqrt(0.6**2 - 0.3**2)
    surface = 0.6 / focus  # in the spheroidal coordinate ξ
    interior_field = 1 / (1 + (k - 1) * (surface**2 - 1) * (surface * np.arctanh(1 / surface) - 1))
    strength = (1 - interior_field) / (np.arctanh(1 / surface) - 1 / surface)

    def evaluate_exact(x, y, z):
        xi = np.maximum((compute_radius(x, y, z - focus) + compute_radius(x, y, z + focus)) / (2 * focus), surface)
        return z * (1 - strength * (np.arctanh(1 / xi) - 1 / xi))

    xi = f"((sqrt(x^2 + y^2 + (z - {focus})^2) + sqrt(x^2 + y^2 + (z + {focus})^2)) / {2 * focus})"
    condition = f"u = z (1 - {strength} (0.5 log(({xi} + 1) / ({xi} - 1)) - 1 / {xi}))"
    experiment = pose_problem(
        f"div(if((x^2 + y^2) / 0.09 + z^2 / 0.36 < 1, {k}, 1) grad(u)) = 0", CENTERED_CUBE, condition
    )
    assert compute_relative_error(core.solve(experiment.replace(n=6)), evaluate_exact) < 1e-3


@pytest.mark.slow
def test_box_inclusion_approximates_finite_volumes():
    """The values are from finite volumes on 120³ cells. The singular edges have no functions of their own."""
    k = "if(abs(x) < 0.4 and abs(y) < 0.4 and abs(z) < 0.4, 5, 1)"
    solution = core.solve(pose_problem(f"div({k} grad(u)) = 0", CENTERED_CUBE, "u = z").replace(n=6))
    points = np.array([[0.1, 0.05, 0.1], [0, 0, 0.3], [0, 0, 0.6]])
    assert solution(points) == pytest.approx([0.0478, 0.1333, 0.4712], abs=0.02)


@pytest.mark.parametrize(
    ("k", "region_count", "area"),
    [
        ("if(z < 0.5, 1, 2)", 2, 4),
        ("if(abs(z - 0.3) < 1e-4, 1, 2)", 3, 8),
        ("if(r < 0.6, 1, 2)", 2, 4 * np.pi * 0.36),
        ("if(min((x - 0.5)^2, (x + 0.5)^2) + y^2 + z^2 < 0.09, 1, 2)", 2, 8 * np.pi * 0.09),
        ("if(max(abs(x), abs(y), abs(z)) < 0.4, 1, 2)", 2, 6 * 0.64),
        ("if(abs(x) < 0.4 and abs(y - 0.2) < 0.003 and 0.1 < z < 0.11, 1, 2)", 2, 1.6 * 0.016),
    ],
)
def test_interface_points_cover_surfaces_and_separate_regions(k, region_count, area):
    materials = build_materials(k)
    interface_points = generate_interface_points(materials, 0.03)
    assert (materials.region_count, materials.junctions.shape) == (region_count, (0, 3))
    assert interface_points.weights.sum() == pytest.approx(area, rel=0.12)
    sides = [materials.locate_regions(points) for points in interface_points.offset_points(materials.offset)]
    assert (np.column_stack(sides) == interface_points.regions).all()


def test_every_face_of_a_wire_gets_points():
    materials = build_materials("if(abs(x) < 0.4 and abs(y - 0.2) < 0.003 and 0.1 < z < 0.11, 1, 2)")
    interface_points = generate_interface_points(materials, 0.1)
    outward = np.sign(interface_points.points - [0, 0.2, 0.105]) * np.abs(interface_points.normals)
    assert len(np.unique(outward.round() + 0.0, axis=0)) == 6


@pytest.mark.parametrize("k", ["if(z < 3, 1, 2)", "if(z < 1, 1, 2)", "if(z < 0, 1, 1 + z^2)"])
def test_no_materials_without_a_jump_in_the_domain(k):
    assert build_materials(k) is None


def test_thin_layer_has_boundary_conditions_on_every_side():
    collocation = core.solve(pose_problem(*EXACT_CASES["a thin layer"][0]).replace(n=3, outer_layers=1)).collocation
    is_on_layer = np.abs(collocation.boundary.points[:, 2] - 0.4) < 0.001
    assert len(np.unique(collocation.boundary.first[is_on_layer].round(6) + 0.0, axis=0)) >= 4


@pytest.mark.slow
def test_solution_is_invariant_under_scaling_and_shifts():
    def solve_rescaled(size, shift, factor):
        x, y, z = (f"(({axis} - {shift}) / {size})" for axis in "xyz")
        k = f"{factor} if({x}^2 + {y}^2 + ({z} - 0.1)^2 < 0.2, 7, 1)"
        domain = make_box(*[shift + size] * 3, lower=[shift - size] * 3)
        solution = core.solve(pose_problem(f"div({k} grad(u)) = 0", domain, f"u = {z}").replace(n=4))
        return solution(shift + size * np.random.default_rng(1).uniform(-1, 1, (50, 3)))

    assert solve_rescaled(1e-3, 0.004, 400) == pytest.approx(solve_rescaled(1, 0, 1), abs=1e-5)
