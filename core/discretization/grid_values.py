"""Evaluate a trial function on the probe grid, using the symmetry that grid and centres share."""

from functools import lru_cache

import numpy as np

from core._util import threads
from core._util.arrays import Array, Indices, iter_chunks
from core.geometry import Domain, make_probe_grid
from core.kernels.assembly import assemble_kernel_matrix, evaluate_expansion
from core.kernels.radial import Kernel
from core.linalg.symmetry import find_symmetries
from core.pde.functionals import Functionals


@threads.allocate_threads()
def evaluate_on_grid(kernel: Kernel, domain: Domain, centers: Array, coefficients: Array) -> Array:
    """Evaluate the kernel at one point of each orbit; permuted `coefficients` give the values at the others."""
    points, images, permutations = _compute_orbits(domain, centers.tobytes())
    if len(images) == 1:
        return evaluate_expansion(kernel, points, centers, coefficients)
    values, permuted = np.empty(images.max() + 1), coefficients[permutations]
    for chunk in iter_chunks(len(points), len(centers)):
        matrix = assemble_kernel_matrix(kernel, Functionals.from_coefficients(points[chunk], zeroth=1), centers)
        values[images[:, chunk]] = permuted @ matrix.T
    return values


@lru_cache(maxsize=16)
def _compute_orbits(domain: Domain, center_bytes: bytes) -> tuple[Array, Indices, Indices]:
    """Compute the P orbits of the grid under the G symmetries that it shares with the centres.

    Return a point of each orbit (P, d), the grid indices of their images (G, P), and those of the centres' (G, N).
    `center_bytes` is bytes so that it can be a cache key.
    """
    points, centers = make_probe_grid(domain).points, np.frombuffer(center_bytes).reshape(-1, domain.dimension)
    group = find_symmetries(
        Functionals.from_coefficients(centers), [[Functionals.from_coefficients(points)]], domain.bounds
    )
    images = np.array([g.rows for g in group.elements])
    is_representative = images.min(axis=0) == np.arange(len(points))
    return points[is_representative], images[:, is_representative], np.array([g.columns for g in group.elements])
