"""Singularities whose locations and exponents are known in closed form."""

import numpy as np
import pytest

from core.pde.checks.wellposed import compile_problem
from core.pde.features.cuts import find_regions
from core.pde.features.materials import find_materials
from core.pde.features.singularities import find_singular_points, find_singularities
from tests.problems import L_SHAPE, make_box, pose_problem

SQUARE = make_box(1, 1, lower=[-1, -1])
KINDS = ("corner", "jump", "cusp", "junction", "pole")
TWO_MATERIALS = pose_problem("-div((1 + 2(x > 0)) grad u) = 1", SQUARE, "u_n = 0 where bottom and x < 0")


@pytest.mark.parametrize(
    ("experiment", "point", "exponents", "is_certain"),
    [
        (pose_problem("-Δu = 1", L_SHAPE), (0, 0), {"corner": 2 / 3}, False),
        (pose_problem("-Δu = 1", SQUARE, "u_n = 0 where bottom and x < 0"), (0, -1), {"corner": 1 / 2}, False),
        (pose_problem("Δu = 0", SQUARE, "u = 1 + x where top"), (1, 1), {"jump": 0}, True),
        (pose_problem("Δu = 0", make_box(1, 1), "u = (x + y)^(1/3)"), (0, 0), {"cusp": 1 / 3}, True),
        (pose_problem("-Δu = f", make_box(1, 1), exact="r^(3/4)"), (0, 0), {"pole": 3 / 4, "cusp": 3 / 4}, True),
        # Between a Dirichlet quarter with k = 3 and a Neumann one with k = 1, tan²(λπ/2) = 3.
        (TWO_MATERIALS, (0, -1), {"corner": 1 / 2, "junction": 2 / 3}, False),
    ],
    ids=["inner corner", "change of condition", "jump", "cusp", "pole", "junction"],
)
def test_singularity_location_and_exponent(experiment, point, exponents, is_certain):
    singularities = find_singularities(compile_problem(experiment.problem), *KINDS, below=0.99)
    assert {singularity.kind for singularity in singularities} == set(exponents)
    for singularity in singularities:
        assert singularity.point == pytest.approx(point, abs=1e-6)
        assert singularity.exponent == pytest.approx(exponents[singularity.kind], abs=0.005)
        assert singularity.is_certain == is_certain


def test_singular_points_are_filtered_by_kind():
    pde = compile_problem(TWO_MATERIALS.problem)
    assert [find_singular_points(pde, kind).shape for kind in KINDS] == [(5, 2), (0, 2), (0, 2), (2, 2), (0, 2)]
    assert np.abs(find_singular_points(pde, "junction")) == pytest.approx(np.array([[0, 1], [0, 1]]), abs=1e-9)


def test_find_materials_and_find_regions_share_cached_result():
    pde = compile_problem(TWO_MATERIALS.problem)
    assert find_materials(pde) is find_regions(pde) is find_regions(pde, split_abs=True) is not None
