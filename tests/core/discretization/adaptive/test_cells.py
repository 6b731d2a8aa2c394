"""Tests of the cells, their points and their kernels that need no solve."""

from itertools import pairwise

import numpy as np
import pytest

from core.discretization.adaptive.cells import Cells
from core.discretization.enriched.edge_functions import build_edge_families
from core.discretization.space import TrialSpace
from core.kernels.radial import KERNELS
from core.pde.checks.wellposed import compile_problem
from core.pde.functionals import Functionals
from tests.problems import L_SHAPE, make_annulus, make_ball, make_box, pose_problem
from tests.two_scales import PLATES, pose_adaptive, with_holes


def make_random_cells(domain, seed, round_count=4):
    rng, cells = np.random.default_rng(seed), Cells.from_domain(domain)
    for _ in range(round_count):
        cells = cells.bisect(rng.random(cells.depths.shape) < 4 / len(cells))
    return cells


def compute_finite_differences(space, coefficients, points, step):
    """Return the gradient and the Hessian, by central differences."""
    steps = step * np.eye(points.shape[1])

    def differentiate(function):
        return lambda locations: np.stack(
            [(function(locations + offset) - function(locations - offset)) / (2 * step) for offset in steps], -1
        )

    gradient = differentiate(lambda locations: space.evaluate(locations, coefficients))
    return gradient(points), differentiate(gradient)(points)


@pytest.mark.parametrize("seed", range(6))
def test_cells_tile_the_box_and_are_balanced(seed):
    domain = pose_problem("Δu = 1", make_box(*[3, 1, 2][: 1 + seed % 3], lower=[-1] * (1 + seed % 3))).problem.domain
    cells = make_random_cells(domain, seed, round_count=8)
    assert cells.depths.max() > 1
    assert cells.sides.prod(axis=1).sum() == pytest.approx(domain.measure)
    assert (cells.locate_points(cells.midpoints) == np.arange(len(cells))).all()
    separations = np.abs(cells.midpoints[:, None] - cells.midpoints) - (cells.sides[:, None] + cells.sides) / 2
    first_indices, second_indices = np.nonzero((separations < 1e-12).all(axis=2))
    assert np.abs(cells.depths[first_indices] - cells.depths[second_indices]).max() == 1


@pytest.mark.parametrize(
    "domain",
    [
        make_box(2),
        L_SHAPE,
        make_annulus(0.01, 1),
        with_holes(make_box(5, 5, lower=[-5, -5]), *PLATES),
        make_box(2, 1, 1),
        make_ball(3),
    ],
)
def test_boundary_weights_sum_to_boundary_measure(domain):
    experiment = pose_adaptive("Δu = 1", domain)
    domain = experiment.problem.domain
    collocation = experiment.discretize_on_cells(make_random_cells(domain, seed=3))
    areas = collocation.quadrature_weights[len(collocation.interior) :] * collocation.length_unit ** (
        domain.dimension - 1
    )
    assert domain.is_on_boundary(collocation.boundary.points).all()
    tolerances = {
        1: 1e-9,
        2: 1e-5,
        3: 0.2 if domain.is_smooth else 1e-9,
    }  # a sphere is four cells across, and roughly covered
    assert areas.sum() == pytest.approx(domain.boundary_measure, rel=tolerances[domain.dimension])


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("d", [1, 2, 3])
def test_anisotropic_kernel_derivatives_match_finite_differences(name, d):
    rng, kernel = np.random.default_rng(d), KERNELS[name](5, 1.3, d)
    centers, widths, coefficients = rng.random((7, d)), 2.0 ** -rng.integers(0, 3, (7, d)), rng.normal(size=7)
    space, points = TrialSpace(kernel, centers, widths=widths), rng.random((9, d))
    jet = space.evaluate_jet(points, coefficients)
    assert jet.value == pytest.approx(
        kernel(np.linalg.norm((points[:, None] - centers) / widths, axis=2)) @ coefficients
    )
    for actual, expected in zip(jet[1:], compute_finite_differences(space, coefficients, points, 1e-4), strict=True):
        assert actual == pytest.approx(expected, rel=1e-4, abs=1e-4)

    second = rng.normal(size=(9, d, d))
    rows = Functionals(points, second + second.swapaxes(1, 2), rng.normal(size=(9, d)), rng.normal(size=9))
    assert space.assemble(rows) @ coefficients == pytest.approx(rows(*jet))


def test_edge_functions_match_finite_differences_and_jump_with_the_data():
    problem = pose_problem("u_xx + 2 u_yy + u_zz + u_xy = 0", make_box(1, 2, 1), "u = 1 where z = 1", "u = 0").problem
    families, rng = tuple(build_edge_families(compile_problem(problem))), np.random.default_rng(0)
    assert [family.section.origin[2] for family in families if family.section.terms[0].degree == 0] == [1] * 4

    space = TrialSpace(KERNELS["matern"](5, 1, 3), np.zeros((1, 3)), families)
    coefficients, points = rng.normal(size=len(space)), rng.uniform(0.1, 0.9, (9, 3))
    for actual, expected in zip(
        space.evaluate_jet(points, coefficients)[1:],
        compute_finite_differences(space, coefficients, points, 1e-4),
        strict=True,
    ):
        assert actual == pytest.approx(expected, rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("domain", [make_box(1), make_box(1, 3), make_box(1, 1, 1)], ids=["1-D", "2-D", "3-D"])
def test_ancestors_start_at_root_cells_and_differ_by_one_bisection(domain):
    domain = pose_problem("Δu = 0", domain).problem.domain
    cells = make_random_cells(domain, seed=2)
    levels = [*cells.list_ancestors(), cells]
    assert Cells.from_domain(domain).list_ancestors() == [] and len(levels) > 2
    assert levels[0].midpoints == pytest.approx(Cells.from_domain(domain).midpoints)
    for coarse, fine in pairwise(levels):
        depth_changes = fine.depths - coarse.depths[coarse.locate_points(fine.midpoints)]
        assert set(depth_changes.ravel()) == {0, 1}
        assert coarse.sides.prod(axis=1).sum() == pytest.approx(domain.side_lengths.prod())
