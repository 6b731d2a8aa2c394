"""Boxes in r and θ that start at r = 0."""

import numpy as np
import pytest
from scipy.special import jv

import core
from core.experiment.files import dumps
from core.pde.checks.wellposed import compile_problem
from tests.problems import make_box, pose_problem

ODD = np.arange(1, 400, 2)[:, None]
slow = pytest.mark.slow


def make_sector_experiment(equation, end, *conditions, start=0, radius=1, **keys):
    return pose_problem(
        equation, make_box(radius, end, lower=[0, start]), *conditions, **{"coordinates": "r, θ"} | keys
    )


def make_case(name, experiment, exact, *marks):
    return pytest.param(experiment, exact, id=name, marks=marks)


@pytest.mark.parametrize(
    ("experiment", "exact"),
    [
        make_case(
            "half disk",
            make_sector_experiment("Δu = 0", "pi", "u(1, θ) = 100", "u(r, 0) = 0", "u(r, pi) = 0"),
            lambda r, t: (400 / np.pi * r**ODD * np.sin(ODD * t) / ODD).sum(axis=0),
            slow,
        ),
        make_case(
            "re-entrant",
            make_sector_experiment("u_rr + u_r/r + u_θθ/r^2 = 0", "3 pi/2", "u(1, θ) = sin(2θ/3)", "u(0, θ) = 0"),
            lambda r, t: r ** (2 / 3) * np.sin(2 * t / 3),
        ),
        make_case(
            "insulated sides",
            make_sector_experiment(
                "r^2 u_rr + r u_r + u_θθ = 0", "pi/2", "u_θ = 0 where top or bottom", "u = cos 2θ", "u_r(0, θ) = 0"
            ),
            lambda r, t: r**2 * np.cos(2 * t),
            slow,
        ),
        make_case(
            "one insulated side",
            make_sector_experiment("Δu = 0", 3.1416, "u_n = 0 where θ = pi", "u = sin(θ/2) where right"),
            lambda r, t: r**0.5 * np.sin(t / 2),
            slow,
        ),
        make_case(
            "disk",
            make_sector_experiment(
                "Δu + u = 0", "2 pi", "u(r, 0) = u(r, 2 pi)", "u_θ(r, 0) = u_θ(r, 2 pi)", "u(2, θ) = sin θ", radius=2
            ),
            lambda r, t: jv(1, r) / jv(1, 2) * np.sin(t),
            slow,
        ),
        make_case(
            "Robin, about the negative axis",
            make_sector_experiment(
                "-1/ρ (ρ T_ρ)_ρ - T_φφ/ρ^2 = 4",
                4,
                "T_n = 0 where ρ < 0.01",
                "T_ρ + 100 T = 0",
                start=2,
                radius=0.01,
                coordinates="ρ, φ",
            ),
            lambda r, t: 3e-4 - r**2,
            slow,
        ),
        make_case(
            "two materials",
            make_sector_experiment("div(if(r < 0.5, 4, 1) grad(u)) = -4", "pi/2", "u_n = 0 where top or bottom"),
            lambda r, t: np.where(r < 0.5, 0.75 + (0.25 - r**2) / 4, 1 - r**2),
            slow,
        ),
        make_case(
            "exact",
            make_sector_experiment("Δu = f", "pi/3", "u_n = g where top", exact="r^4 θ + r sin θ", start="-pi/4"),
            lambda r, t: r**4 * t + r * np.sin(t),
            slow,
        ),
    ],
)
def test_sector_solution_matches_exact(experiment, exact):
    table = experiment.problem.domain.to_table()
    points = np.random.default_rng(0).uniform(table["lower"], np.multiply(table["upper"], [0.95, 1]), (200, 2))
    solution, values = core.solve(experiment), exact(*points.T)
    assert np.abs(solution(points) - values).max() < 1e-3 * np.ptp(values)
    assert (solution.verdict, solution.warnings) == ("Sound", [])
    assert core.loads(dumps(experiment)) == experiment


def test_derivatives_follow_user_coordinate_order():
    experiment = pose_problem("Δu = 0", make_box(2, 1), exact="r^2 sin 2θ", coordinates="θ, r").replace(n=9)
    value, gradient, hessian = core.solve(experiment).derivatives([[0.3, 0.5]])
    sine, cosine = np.sin(0.6), np.cos(0.6)
    assert value == pytest.approx(sine / 4)
    assert gradient[0] == pytest.approx([cosine / 2, sine])
    assert hessian[0] == pytest.approx(np.array([[-sine, 2 * cosine], [2 * cosine, 2 * sine]]))


@pytest.mark.parametrize("end", [0.3, np.pi, 5])
def test_sector_quadrature_satisfies_divergence_theorem(end):
    domain = make_sector_experiment("Δu = 0", 1 + end, start=1, radius=2).problem.domain
    points, weights = domain.make_boundary_rule(0.2, 4)
    assert weights @ ((points + 1) * domain.find_faces(points).normals).sum(axis=1) == pytest.approx(2 * domain.measure)
    assert domain.make_interior_rule(0.2, 3)[1].sum() == pytest.approx(2 * end)


@pytest.mark.parametrize(("value", "cause"), [(0, "centre"), (5, "unused-condition")])
@pytest.mark.parametrize("condition", ["u(0, θ) = {}", "u = {} where left"])
def test_center_value_warns_only_if_sides_contradict_it(condition, value, cause):
    findings = compile_problem(
        make_sector_experiment("Δu = 0", "pi", condition.format(value), "u(1, θ) = sin θ").problem
    ).findings
    assert {(finding.cause, finding.warning) for finding in findings} == {("polar-box", False), (cause, value == 5)}


@pytest.mark.parametrize("condition", ["u(r, 0) = 0", "u(r, 2 pi) = 0", "u_n = 0 where top", "u(r, 0) = -u(r, 2 pi)"])
def test_condition_on_disk_seam_is_rejected_as_slit(condition):
    with pytest.raises(core.InputError, match="slit of no width"):
        compile_problem(make_sector_experiment("Δu = 0", "2 pi", condition, "u = 1").problem)


def test_angle_in_degrees_is_rejected():
    with pytest.raises(core.InputError, match="radians"):
        make_sector_experiment("Δu = 0", 180)
