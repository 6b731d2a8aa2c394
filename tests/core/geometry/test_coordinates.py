"""Identities of the coordinate systems: round trips, the chain rule, and volumes and areas in closed form."""

import numpy as np
import pytest

from core.geometry import Box
from core.geometry.coordinates import make_coordinate_system, to_computational_domain
from core.pde.equation import Pde
from tests.problems import make_box, pose_problem

PI = np.pi


def make_polar_system(start, end, radial):
    order = slice(None, None, -1 if radial else 1)
    names = ("r", "θ")[order]
    system = make_coordinate_system(to_computational_domain(Box((0, start)[order], (2, end)[order]), names), names)
    lower, upper = system.user_domain.bounds
    return system, np.random.default_rng(0).uniform(lower, upper, (50, 2))


parametrize_polar = pytest.mark.parametrize(
    ("system", "typed"),
    [
        make_polar_system(0, 1.5 * PI, 0),
        make_polar_system(-1, 1, 1),
        make_polar_system(1, 1 + 2 * PI, 0),
        make_polar_system(7, 11, 1),
    ],
)


@parametrize_polar
def test_points_round_trip_through_axes(system, typed):
    points = system.to_axes(typed)
    assert system.domain.contains(points).all()
    assert system.from_axes(points) == pytest.approx(typed)


@parametrize_polar
def test_derivatives_obey_the_chain_rule(system, typed):
    """u = x y is r² sin(2θ) / 2."""
    order = slice(None, None, -1 if system.box.radial_axis else 1)
    r, angle = typed[:, order].T
    sin, cos = np.sin(2 * angle), np.cos(2 * angle)
    gradients, hessians = system.to_axes(typed)[:, ::-1], np.tile([[0.0, 1], [1, 0]], (len(typed), 1, 1))
    first = np.array([r * sin, r**2 * cos]).T
    second = np.array([[sin, 2 * r * cos], [2 * r * cos, -2 * r**2 * sin]]).T
    assert system.to_user_gradients(typed, gradients) == pytest.approx(first[:, order])
    assert system.to_user_hessians(typed, gradients, hessians) == pytest.approx(second[:, order, order])


@parametrize_polar
def test_is_on_side_matches_user_box_sides(system, typed):
    for coordinate, end in np.ndindex(2, 2):
        on_side = typed.copy()
        on_side[:, coordinate] = system.user_domain.bounds[end][coordinate]
        assert system.is_on_side(coordinate, end, system.to_axes(on_side)).all()
        assert not system.is_on_side(coordinate, end, system.to_axes(typed)).any()


def test_negative_radius_is_outside_full_disk():
    disk, _ = make_polar_system(0, 2 * PI, 0)
    assert disk.locate_point(np.array([1, PI])) == pytest.approx([-1, 0])
    assert disk.locate_point(np.array([-1.0, 0])) is None


def test_sector_reverts_to_box_with_nonpolar_names():
    sector, _ = make_polar_system(0, PI, 0)
    assert to_computational_domain(sector.domain, ("a", "b")) == Box((0, 0), (2, PI))


@pytest.mark.parametrize(
    ("equation", "names", "domain", "volume", "area"),
    [
        ("Δu = 1", "x, y", make_box(2, 3), 6, 10),
        ("Δu = 1", "r, z", make_box(2, 3), 12 * PI, 20 * PI),
        ("u_rr + u_r / r = 1", "r", make_box(2), 4 * PI, 4 * PI),
        ("u_rr + 2 u_r / r = 1", "r", make_box(2), 32 * PI / 3, 16 * PI),
        ("Δu = 1", "r, θ", make_box(2, 1, lower=[1, 0]), 1.5, 5),
        ("Δu = 1", "r, θ", make_box(2, 1), 2, 6),
    ],
    ids=["rectangle", "cylinder", "wire", "sphere", "part of a ring", "sector"],
)
def test_measure_gives_exact_volume_and_area(equation, names, domain, volume, area):
    pde = Pde(pose_problem(equation, domain, coordinates=names).problem)
    points, weights = pde.domain.make_interior_rule(1, 3)
    assert weights @ pde.measure.compute_volume_factors(points) == pytest.approx(volume)
    points, weights = pde.domain.make_boundary_rule(1, 3)
    assert weights @ pde.measure.compute_area_factors(points, pde.domain.find_faces(points).normals) == pytest.approx(
        area
    )
