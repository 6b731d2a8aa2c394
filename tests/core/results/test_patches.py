"""Integrals over patches of a solid's faces, whose edges the integration mesh need not follow."""

import numpy as np
import pytest

import core
from core.mesh.solids import build_solid_mesh
from core.pde.checks.wellposed import compile_problem
from core.reference.galerkin import Galerkin
from core.results.fluxes import integrate_flux
from core.results.integration_mesh import build_integration_mesh
from core.results.parsing import parse_result
from core.results.quadrature import QuadratureBudget, integrate_over_part
from core.results.subjects import FiniteElementSubject
from tests.problems import make_ball, make_box, pose_problem

CUBE, slow = make_box(1, 1, 1), pytest.mark.slow
SQUARE, DISK = "abs(x - 0.5) < 0.25 and 0.2 < y < 0.7", "(x - 0.5)^2 + (y - 0.5)^2 < 0.25 / pi"


def parse_part(problem, text):
    return parse_result(problem, f"flux({text})").quantities[0].part


@pytest.mark.parametrize(
    ("domain", "part", "area"),
    [
        (CUBE, "top and 0.544 < x < 0.729 and 0.816 < y < 0.935", 0.185 * 0.119),
        (CUBE, "x + 2 y < 1.1 and z = 0", 0.3),
        pytest.param(CUBE, f"top and {DISK}", 0.25, marks=slow),
        pytest.param(make_ball(3), "x > 0.31", 2 * np.pi * 0.69, marks=slow),
    ],
)
def test_the_area_of_a_patch(domain, part, area):
    problem = pose_problem("Δu = 0", domain).problem
    mesh, region = build_integration_mesh(compile_problem(problem)), parse_part(problem, part)
    integral = integrate_over_part(mesh, region, lambda nodes: np.ones(len(nodes.points)), QuadratureBudget(1e-5, 5000))
    assert abs(integral.value - area) <= min(integral.error, 1e-5 * area) and integral.error < 3e-4 * area


@pytest.mark.parametrize(
    ("inflow", "accuracy"),
    [
        (f"u_n = 50 where top and {SQUARE}", 1e-8),
        pytest.param("u_n = if(x < 0.37, 12.5 / 0.37, 0) where top", 1e-8, marks=slow),
        pytest.param(f"u_n = 50 where top and {DISK}", 2e-3, marks=slow),
    ],
)
def test_finite_elements_conserve_inflow_through_patch(inflow, accuracy):
    pde = compile_problem(pose_problem("Δu = 0", CUBE, "u = 0 where bottom", inflow, "u_n = 0").problem)
    system = Galerkin(pde, build_solid_mesh(pde, 3), 2)
    elements = FiniteElementSubject(pde, system.to_field(system.solution))
    fluxes = [integrate_flux(elements, parse_part(pde.problem, side)).value for side in ("top", "bottom")]
    assert fluxes == pytest.approx([-12.5, 12.5], rel=accuracy)


@slow
def test_the_flux_of_a_linear_field_through_a_patch():
    conditions = "u = 0 where bottom", "u = 1 where top", "u_n = 0"
    result = core.solve(pose_problem("-200 Δu = 0", CUBE, *conditions).replace(n=5)).result(f"flux(top and {SQUARE})")
    assert abs(result.value + 50) <= result.error < 0.01
