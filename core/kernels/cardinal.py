"""Interpolation at the centres, and the cardinal functions, which are 1 at one centre and 0 at all the others."""

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from core._util.arrays import Array
from core.kernels.assembly import assemble_kernel_matrix, evaluate_expansion
from core.kernels.radial import Kernel
from core.pde.functionals import Functionals

_RESIDUAL_TOLERANCE = 0.01  # at the centres: about the resolution of a plot


def assemble_interpolation_matrix(kernel: Kernel, centers: Array, polynomials: Array | None = None) -> Array:
    """Return Φ(X, X), or with the values P (N, M) of `polynomials` at the centres, [Φ(X, X) P; Pᵀ 0].

    Its last rows are the side conditions Pᵀα = 0. If P is rank-deficient, the projector onto its null space
    replaces the zero block, which excludes those polynomials from the interpolant.
    """
    gram = assemble_kernel_matrix(kernel, Functionals.from_coefficients(centers, zeroth=1), centers)
    if polynomials is None:
        return gram
    null_basis = scipy.linalg.null_space(np.linalg.qr(polynomials, mode="r"), rcond=1e-12)
    return np.block([[gram, polynomials], [polynomials.T, null_basis @ null_basis.T]])


def compute_cardinal_coefficients(
    kernel: Kernel, centers: Array, index: int, polynomials: Array | None = None
) -> Array | None:
    """Return the coefficients of the interpolant that is 1 at `centers[index]` and 0 at the other centres.

    Those of any `polynomials` follow the kernels'. Return None if the residual reaches `_RESIDUAL_TOLERANCE`.
    """
    matrix = assemble_interpolation_matrix(kernel, centers, polynomials)
    rhs = np.eye(1, len(matrix), index)[0]
    *_, coefficients, info = lapack.dgesv(matrix, rhs, overwrite_a=True)
    alpha, beta = np.split(coefficients, [len(centers)])
    values = evaluate_expansion(kernel, centers, centers, alpha)
    if polynomials is not None:
        values += polynomials @ beta
    if info or not np.abs(values - rhs[: len(centers)]).max() < _RESIDUAL_TOLERANCE:
        return None
    return np.asarray(coefficients)
