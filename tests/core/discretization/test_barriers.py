"""Sheet piles, baffles and cracks, against conformal maps."""

import numpy as np
import pytest
import shapely
from scipy.special import ellipk

import core
from core.geometry.barriers import MAX_TIP_COUNT, find_tips
from core.pde.checks.wellposed import compile_problem
from core.pde.features.cuts import find_regions
from core.pde.features.materials import find_materials
from tests.core.pde.test_advice import parse_suggested_domain
from tests.problems import L_SHAPE, compute_relative_error, make_box, make_polygon, pose_problem

HEAD_CONDITIONS = ("u = 1 where y = 0 and x < 0", "u = 0 where y = 0 and x > 0", "u_n = 0")
SQUARE = shapely.box(0, 0, 1, 1)
GROUND = shapely.box(-4, -1, 4, 0)


def make_barrier_domain(region, width, *lines, cap_style="flat"):
    barriers = shapely.MultiLineString(lines).buffer(width / 2, cap_style=cap_style, join_style="mitre", quad_segs=4)
    remainder = region.difference(barriers)
    return make_polygon(
        *(shapely.get_coordinates(ring)[:-1].round(12).tolist() for ring in (remainder.exterior, *remainder.interiors))
    )


def compute_exact_seepage(depth):
    """Return the flow under a zero-width pile in an infinite layer of thickness 1 (Harr, Groundwater and Seepage)."""
    m = np.sin(np.pi * depth / 2) ** 2
    return ellipk(1 - m) / (2 * ellipk(m))


def make_comb_domain(tooth_count):
    return make_barrier_domain(SQUARE, 1e-3, *([(x, -1), (x, 0.5)] for x in np.linspace(0, 1, tooth_count + 2)[1:-1]))


# Each domain, with its numbers of tips and of pieces.
SHAPES = {
    "a rounded baffle": (make_barrier_domain(SQUARE, 4e-3, [(0.5, -1), (0.5, 0.5)], cap_style="round"), 1, 2),
    "a pointed crack": (make_polygon([[0, 0], [0.499, 0], [0.6, 0.5], [0.501, 0], [1, 0], [1, 1], [0, 1]]), 1, 2),
    "a T": (make_barrier_domain(SQUARE, 1e-3, [(0.5, -1), (0.5, 0.5)], [(0.3, 0.5), (0.7, 0.5)]), 2, 3),
    "facing baffles": (make_barrier_domain(SQUARE, 1e-3, [(0.5, -1), (0.5, 0.45)], [(0.5, 2), (0.5, 0.55)]), 2, 2),
    "a free foil": (make_barrier_domain(SQUARE, 1e-5, [(0.3, 0.4), (0.7, 0.6)]), 2, 2),
    "a crack from a hole": (
        make_barrier_domain(SQUARE - shapely.box(0.4, 0.2, 0.6, 0.4), 1e-3, [(0.5, 0.3), (0.5, 0.7)]),
        1,
        2,
    ),
    "a wide notch": (make_barrier_domain(SQUARE, 0.1, [(0.5, -1), (0.5, 0.5)]), 0, 1),
    "an L": (L_SHAPE, 0, 1),
    "too many teeth": (make_comb_domain(MAX_TIP_COUNT + 1), 0, 1),
}


@pytest.mark.parametrize("kind", SHAPES)
def test_cuts_split_domain_at_each_tip_without_creating_materials(kind):
    domain, tip_count, piece_count = SHAPES[kind]
    pde = compile_problem(pose_problem("Δu = 1", domain).problem)
    regions = find_regions(pde)
    assert (len(find_tips(pde.domain)), regions.region_count if regions else 1) == (tip_count, piece_count)
    assert find_materials(pde) is None
    for tip in find_tips(pde.domain):
        first_region, second_region = regions.locate_regions(tip.flanks)
        assert first_region != second_region


@pytest.mark.slow
@pytest.mark.parametrize(("depth", "settings"), [(0.3, {"n": 21}), (0.9, {"refinement": "adaptive"})])
def test_flow_under_sheet_pile(depth, settings):
    experiment = pose_problem("Δu = 0", make_barrier_domain(GROUND, 2e-5, [(0, 1), (0, -depth)]), *HEAD_CONDITIONS)
    solution = core.solve(experiment.with_settings(settings))
    assert solution.result("flux(y = 0 and x > 0)").value == pytest.approx(compute_exact_seepage(depth), rel=5e-4)


@pytest.mark.slow
def test_suggested_slit_opening_preserves_the_flow():
    slit = make_box(4, 0, lower=[-4, -1]) | {"holes": [[[0, 0], [0, -0.5]]]}
    with pytest.raises(core.InputError, match="changes a flow by") as exc_info:
        pose_problem("Δu = 0", slit, *HEAD_CONDITIONS)
    solution = core.solve(pose_problem("Δu = 0", parse_suggested_domain(str(exc_info.value), slit), *HEAD_CONDITIONS))
    assert solution.result("flux(y = 0 and x > 0)").value == pytest.approx(compute_exact_seepage(0.5), rel=3e-4)
    assert solution.verdict == "Sound"


@pytest.mark.parametrize("faces", ["u_n = 0", "u = 0"])
def test_slanted_crack_matches_square_root_solution(faces):
    """The crack runs from the origin along (0.6, 0.8). The field is the real or the imaginary part of √w."""
    domain = make_barrier_domain(shapely.box(-1, -1, 1, 1), 1e-5, [(0, 0), (3, 4)])
    tangential, normal = "(0.6 x + 0.8 y)", "(0.6 y - 0.8 x)"
    root = f"sqrt(abs(r - {tangential}) / 2)" if faces == "u = 0" else f"sign{normal} sqrt(abs(r + {tangential}) / 2)"
    experiment = pose_problem("Δu = 0", domain, f"{faces} where abs(x) < 1 and abs(y) < 1", f"u = {root}")

    def evaluate_exact(x, y):
        imaginary_root = np.sqrt(-(x + 1j * y) * (0.6 - 0.8j))
        return imaginary_root.real if faces == "u = 0" else -imaginary_root.imag

    assert compute_relative_error(core.solve(experiment.replace(n=13)), evaluate_exact) < 2e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("k", "line"),
    [
        ("1", [(-0.1, 0.1), (0.5, -0.5)]),
        ("if(y > -0.3, 10, 1)", [(0, 1), (0, -0.5)]),
        ("if(x^2 + (y + 0.5)^2 < 0.04, 20, 1)", [(0, 1), (0, -0.5)]),
    ],
)
def test_slanted_pile_and_materials_match_finite_elements(k, line):
    domain = make_barrier_domain(shapely.box(-2, -1, 2, 0), 1e-3, line)
    solution = core.solve(pose_problem(f"div(({k}) grad(u)) = 0", domain, *HEAD_CONDITIONS))
    assert solution.verdict == "Sound" and solution.accuracy.error < 2e-4
