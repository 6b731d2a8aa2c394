import numpy as np
import pytest
import shapely

from core.discretization.enriched.long_holes import build_long_hole_families
from core.pde.equation import Pde
from core.pde.functionals import Functionals
from tests.problems import pose_problem

ANGLES = np.linspace(0, 2 * np.pi, 120, endpoint=False)


def buffer_line(line, width=0.05, cap_style="flat"):
    outline = shapely.LineString(line).buffer(width / 2, cap_style=cap_style, join_style="mitre").exterior
    return shapely.get_coordinates(outline)[:-1]


def make_arc(angle):
    return np.column_stack([np.cos(np.linspace(0, angle, 60)), np.sin(np.linspace(0, angle, 60))])


# Each hole, with its number of skeleton arcs.
HOLES = {
    "a plate": (buffer_line([[-1, 0.2], [1, 0.2]]), 1),
    "a slanted plate": (buffer_line([[-1, -0.7], [0.8, 0.4]]), 1),
    "a foil": (buffer_line([[-1, -0.7], [0.8, 0.4]], 1e-4), 1),
    "a stubby plate": (buffer_line([[-1, 0], [1, 0]], 0.5), 1),
    "rounded ends": (buffer_line([[-1, 0], [1, 0.3]], 0.1, "round"), 1),
    "an ellipse": (np.column_stack([np.cos(ANGLES), 0.1 * np.sin(ANGLES)]), 1),
    "a needle": (np.array([[-1, -0.05], [1, 0], [-1, 0.05]]), 1),
    "an arc": (buffer_line(make_arc(3)), 1),
    "a split ring": (buffer_line(make_arc(6)), 1),
    "an L": (buffer_line([[0, 1], [0, 0], [1.5, 0]]), 2),
    "an L of foil": (buffer_line([[0, 1], [0, 0], [1.5, 0]], 1e-4), 2),
    "a V": (buffer_line([[-1, 0.4], [0, 0], [1, 0.4]]), 2),
    "a U": (buffer_line([[-0.5, 1], [-0.5, 0], [0.5, 0], [0.5, 1]]), 3),
    "a T": (np.array([[-1, 1], [-1, 0.9], [-0.05, 0.9], [-0.05, 0.2], [0.05, 0.2], [0.05, 0.9], [1, 0.9], [1, 1]]), 2),
    "a square": (buffer_line([[-0.5, 0], [0.5, 0]], 1), 0),
    "a rectangle of 2 to 1": (buffer_line([[-1, 0], [1, 0]], 1), 0),
    "a disc": (np.column_stack([np.cos(ANGLES), np.sin(ANGLES)]), 0),
}
ANISOTROPIC = "3 u_xx + 2 u_xy + u_yy = 0", np.array([[3.0, 1], [1, 1]])


def make_pde_with_hole(hole, equation="laplace(u) = 0", scale=1.0, shift=0.0):
    lower, upper = [shift - 3 * scale] * 2, [shift + 3 * scale] * 2
    hole = hole if isinstance(hole, dict) else (shift + scale * hole).tolist()
    return Pde(
        pose_problem(equation, {"shape": "box", "lower": lower, "upper": upper, "holes": [hole]}, "u = 0").problem
    )


def evaluate_family(family, points):
    return family.assemble(Functionals.from_coefficients(points, zeroth=1))


@pytest.mark.parametrize("kind", HOLES)
def test_slits_span_the_hole_and_stay_outside_the_domain(kind):
    hole, count = HOLES[kind]
    pde = make_pde_with_hole(hole)
    families = build_long_hole_families(pde)
    assert len(families) == count
    if families:
        slits = np.vstack([family.interpolate_points(np.linspace(0, 1, 2001)) for family in families])
        assert not pde.domain.contains(slits).any()
        max_distance = shapely.distance(shapely.multipoints(slits), shapely.points(hole)).max()
        assert max_distance < 2.5 * max(family.slit.width for family in families)


@pytest.mark.parametrize("kind", ["a slanted plate", "an arc", "a split ring", "a U"])
def test_slit_functions_match_finite_differences_and_solve_the_equation(kind):
    equation, second = ANISOTROPIC
    pde, step = make_pde_with_hole(HOLES[kind][0], equation), 1e-6
    points = np.random.default_rng(1).uniform(-2, 2, (200, 2))
    points = points[pde.domain.contains(points)]
    assert build_long_hole_families(pde)
    for family in build_long_hole_families(pde):
        assert np.abs(family.assemble(Functionals.from_coefficients(points, second=second))).max() < 1e-8
        for e_i, e_j in np.eye(2)[[[0, 0], [0, 1], [1, 1]]]:
            forward_points, backward_points = points + step * e_i, points - step * e_i
            slopes = (evaluate_family(family, forward_points) - evaluate_family(family, backward_points)) / (2 * step)
            assert np.allclose(
                family.assemble(Functionals.from_coefficients(points, first=e_i)), slopes, rtol=1e-5, atol=1e-6
            )
            change = family.assemble(Functionals.from_coefficients(forward_points, first=e_j)) - family.assemble(
                Functionals.from_coefficients(backward_points, first=e_j)
            )
            mixed = (np.outer(e_i, e_j) + np.outer(e_j, e_i)) / 2
            assert np.allclose(
                family.assemble(Functionals.from_coefficients(points, second=mixed)), change / (2 * step), atol=1e-5
            )


@pytest.mark.parametrize("kind", ["a plate", "an arc", "a split ring"])
def test_slit_functions_are_continuous_around_the_hole(kind):
    pde = make_pde_with_hole(HOLES[kind][0])
    (family,) = build_long_hole_families(pde)
    path = shapely.get_coordinates(shapely.segmentize(shapely.LineString(pde.domain.make_outline()[1]), 2e-4))
    assert np.abs(np.diff(evaluate_family(family, path), axis=0)).max() < 0.2


def test_round_hole_in_anisotropic_material_has_elliptic_field():
    pde = make_pde_with_hole({"center": [0, 0], "radius": 1}, "u_xx + 64 u_yy = 0")
    (family,) = build_long_hole_families(pde)
    focus = np.sqrt(1 - 1 / 64)
    assert np.sort(family.endpoints[:, 0]) == pytest.approx([-focus, focus], abs=3e-3)
    # The potential of the charged hole is constant on it, and has the logarithm with a weight of 1.
    boundary_values = evaluate_family(family, np.column_stack([np.cos(ANGLES), np.sin(ANGLES)]))
    basis = np.column_stack([np.ones(len(ANGLES)), boundary_values[:, 1:]])
    weights = np.linalg.lstsq(basis, boundary_values[:, 0])[0]
    assert np.abs(basis @ weights - boundary_values[:, 0]).max() < 1e-3


@pytest.mark.parametrize("kind", ["a slanted plate", "an arc", "a T"])
def test_slits_are_invariant_under_scaling_and_shifts(kind):
    baseline, transformed = (
        build_long_hole_families(make_pde_with_hole(HOLES[kind][0], scale=s, shift=t)) for s, t in ((1, 0), (1e-3, 7))
    )
    for expected, actual in zip(baseline, transformed, strict=True):
        assert (actual.endpoints - 7) / 1e-3 == pytest.approx(expected.endpoints, abs=1e-7)
        assert len(expected) == len(actual)


@pytest.mark.parametrize("seed", range(6))
def test_slits_stay_inside_random_polyline_holes(seed):
    rng = np.random.default_rng(seed)
    line = np.column_stack([np.linspace(-2, 2, 6), rng.uniform(-1, 1, 6)])
    pde = make_pde_with_hole(buffer_line(line, 10 ** rng.uniform(-3, -1), ["flat", "round"][seed % 2]))
    families = build_long_hole_families(pde)
    assert sum(family.slit.length for family in families) == pytest.approx(shapely.LineString(line).length, rel=0.1)
    for family in families:
        assert not pde.domain.contains(family.interpolate_points(np.linspace(0, 1, 1001))).any()
