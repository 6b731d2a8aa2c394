"""Meshes cover their domains, and domains that cannot be meshed are rejected."""

from dataclasses import dataclass

import numpy as np
import pytest
import skfem

from core._util.messages import InputError
from core.geometry.shapes.balls import Ball
from core.mesh import lagrange
from core.mesh.curved import build_curved_mesh, find_neighbors
from core.mesh.elements import slice_cells
from core.mesh.meshing import check_boundary_coverage
from core.mesh.solids import build_solid_mesh, iter_solid_meshes
from core.pde.checks.wellposed import compile_problem
from core.pde.problem import Problem
from tests.problems import make_annulus, make_box, pose_problem


@pytest.mark.parametrize("inner_radius", [0.2, 1e-3, 1e-6])
def test_thick_shell_mesh_is_conforming_with_bounded_cell_count(inner_radius):
    pde = compile_problem(pose_problem("Δu = 1", make_annulus(inner_radius, 1, 3)).problem)
    (mesh,) = iter_solid_meshes(pde, (4,))
    radii = np.linalg.norm(mesh.p[:, mesh.facets[:, mesh.boundary_facets()]], axis=0)
    assert (np.isclose(radii, inner_radius) | np.isclose(radii, 1)).all()  # so no two cells fail to share a side
    assert mesh.nelements < 6000


def test_mesh_above_cell_limit_is_not_built():
    pde = compile_problem(pose_problem("Δu = 1", make_box(1, 1, 1)).problem)
    assert len(list(iter_solid_meshes(pde, (2, 3, 100)))) == 2
    with pytest.raises(InputError, match="would need over"):
        list(iter_solid_meshes(pde, (2, 100)))


@pytest.mark.parametrize("seed", range(5))
def test_slices_partition_cells_and_are_conforming(seed):
    rng, mesh = np.random.default_rng(seed), skfem.MeshTri().refined(2)
    curved = build_curved_mesh(compile_problem(pose_problem("Δu = 1", make_box(1, 1)).problem), mesh, 4)
    heights = rng.choice([0, 0.3, 1, *rng.uniform(0, 1, 3)], mesh.nvertices)
    elements = slice_cells(mesh, curved, heights, np.r_[0, np.geomspace(1e-3, 0.9, 12)])
    areas = np.abs(np.linalg.det(elements.corners[:, 1:] - elements.corners[:, :1]))
    assert areas.min() > 0
    np.testing.assert_allclose(np.bincount(elements.parents, areas), 1)
    corners = elements.map_points(lagrange.get_nodes(2, 1))
    sides = np.linalg.norm(np.roll(corners, 1, axis=1) - np.roll(corners, 2, axis=1), axis=2)
    assert sides[find_neighbors(elements.vertices) < 0].sum() == pytest.approx(4)


def test_mesh_missing_a_hole_is_rejected():
    domain = pose_problem("Δu = 1", make_box(1, 1) | {"holes": [{"center": [0.3, 0.4], "radius": 1e-4}]}).problem.domain
    with pytest.raises(InputError, match="too small to mesh"):
        check_boundary_coverage(domain, skfem.MeshTri().refined(3))


def test_ball_subclass_is_not_meshed_as_ball():
    @dataclass(frozen=True)
    class Egg(Ball):
        shape = "egg"

    with pytest.raises(InputError, match="no finite-element mesh for a 3-D egg"):
        build_solid_mesh(compile_problem(Problem("Δu = 1", Egg((0, 0, 0), 1))), 4)
