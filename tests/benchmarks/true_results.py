"""Reference results for the chimney, the capacitor and the plate with 40 holes, by independent methods.

The first two are solved by scikit-fem's quartic elements, on a grid that is graded towards the corners of the holes.
The plate is solved by the method of fundamental solutions. Raising `resolution` shows how many digits have converged.
"""

from itertools import pairwise

import numpy as np
import skfem
from skfem.models import laplace, mass, unit_load


def _make_graded_ticks(breaks, resolution):
    """Return coordinates graded geometrically towards each of `breaks`, from both sides."""
    half_fractions = np.r_[0, np.geomspace(1e-6, 0.1, 10 * resolution), np.linspace(0.1, 0.5, 4 * resolution + 1)[1:]]
    fractions = np.r_[half_fractions, 1 - half_fractions[-2:0:-1]]
    return np.concatenate([*(low + fractions * (high - low) for low, high in pairwise(breaks)), breaks[-1:]])


def _make_quadrant_basis(x_breaks, y_breaks, is_hole, resolution):
    """Return a quartic basis on the quadrant x, y > 0 of a symmetric domain."""
    mesh = skfem.MeshTri.init_tensor(_make_graded_ticks(x_breaks, resolution), _make_graded_ticks(y_breaks, resolution))
    return skfem.Basis(mesh.remove_elements(mesh.elements_satisfying(is_hole)), skfem.ElementTriP4())


def solve_chimney(resolution=2):
    basis = _make_quadrant_basis([0, 0.15, 0.4], [0, 0.15, 0.4], lambda x: x.max(axis=0) < 0.15, resolution)
    outer = basis.boundary(basis.mesh.facets_satisfying(lambda x: x.max(axis=0) > 0.4 - 1e-12))
    flue = np.flatnonzero(basis.doflocs.max(axis=0) < 0.15 + 1e-12)
    matrix = 0.7 * laplace.assemble(basis) + 12 * mass.assemble(outer)
    excess = skfem.solve(*skfem.condense(matrix, 0 * basis.ones(), (520 - 285) * basis.ones(), D=flue))
    loss, volumes = 4 * 12 * unit_load.assemble(outer) @ excess, unit_load.assemble(basis)
    values = {"least": 285 + excess.min(), "greatest": 520, "mean": 285 + volumes @ excess / volumes.sum()}
    return values | {"hole": -loss, "outer": loss, "heat loss": loss}


def solve_capacitor(resolution=2):
    def is_plate(x):
        return (x[0] < 1.2 + 1e-12) & (np.abs(x[1] - 0.12) < 0.02 + 1e-12)

    basis = _make_quadrant_basis([0, 1.2, 4], [0, 0.1, 0.14, 4], is_plate, resolution)
    on_plate = is_plate(basis.doflocs)
    grounded = (basis.doflocs.max(axis=0) > 4 - 1e-12) | (basis.doflocs[1] < 1e-12)
    matrix, dirichlet_dofs = laplace.assemble(basis), np.flatnonzero(on_plate | grounded)
    potential = skfem.solve(*skfem.condense(matrix, 0 * basis.ones(), 1.0 * on_plate, D=dirichlet_dofs))
    charge = 2 * potential @ matrix @ potential
    values = {"least": -1, "greatest": 1, "mean": 0, "capacitance / permittivity": charge / 2}
    return values | {"hole1": -charge, "hole2": charge, "outer": 0}


def solve_forty_holes(resolution=1):
    """u = Σ cⱼ log |z − sⱼ|, with sources sⱼ in the holes and around the plate. Points are complex numbers."""
    centers = np.array([[complex(x + 0.5, y + 0.5)] for x in range(8) for y in range(5)])
    circle = np.exp(2j * np.pi * np.arange(40 * resolution) / (40 * resolution))
    nodes, weights = np.polynomial.legendre.leggauss(200 * resolution)
    starts, sides = np.array([[0], [8], [8 + 5j], [5j]]), np.array([[8], [5j], [-8], [-5j]])
    points = np.r_[(centers + 0.2 * circle).ravel(), (starts + sides * (nodes + 1) / 2).ravel()]
    hole_normals = np.tile(-circle * 0.4 * np.pi / len(circle), len(centers))
    normals = np.r_[hole_normals, (-1j * sides * weights / 2).ravel()]  # outward, scaled by the quadrature weights

    hole_sources = (centers + 0.05 * circle[::2]).ravel()
    source_corners = starts - 0.25 * np.array([[1 + 1j], [-1 + 1j], [-1 - 1j], [1 - 1j]])
    outer_sources = np.linspace(
        source_corners, np.roll(source_corners, -1, axis=0), 120 * resolution, endpoint=False
    ).ravel()
    offsets = points[:, None] - np.r_[hole_sources, outer_sources]
    logs = np.log(np.abs(offsets))
    strengths = np.linalg.lstsq(logs, np.arange(len(points)) < len(hole_normals))[0]

    flux = -2 * np.pi * strengths[: len(hole_sources)].sum()
    # log |z| is the divergence of z (log |z| / 2 − 1/4), so its integral is one over the boundary.
    integral = ((offsets * normals[:, None].conj()).real * (logs / 2 - 0.25)).sum(axis=0) @ strengths
    mean = integral / (8 * 5 - len(centers) * np.pi * 0.2**2)
    return {"least": 0, "greatest": 1, "mean": mean, "holes": -flux, "outer": flux}


REFERENCE_SOLVERS = {"chimney": solve_chimney, "capacitor": solve_capacitor, "40 holes": solve_forty_holes}
