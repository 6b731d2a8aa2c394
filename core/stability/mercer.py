"""The eigenvalues of the kernel's integral operator on the domain, by Nyström's method."""

import numpy as np
import scipy.linalg

from core._util import threads
from core._util.arrays import Array
from core.geometry import Domain, make_gauss_sample
from core.kernels.assembly import assemble_kernel_matrix
from core.kernels.radial import Kernel
from core.linalg.factorization import MACHINE_EPSILON
from core.pde.functionals import Functionals
from core.stability.measurement import Measurement

_MAX_POINT_COUNTS = {1: 400, 2: 1600, 3: 1800}  # the eigenvalues of a matrix of this order take under a second
_QUADRATURE_RTOL = 0.1  # sufficient, as the eigenvalues are plotted over a dozen decades


def compute_mercer_eigenvalues(kernel: Kernel, domain: Domain) -> list[Measurement]:
    """Return the absolute eigenvalues in descending order. (A kernel that grows with r has a few of opposite sign.)

    Each is checked against a rule with about half as many points. A flag propagates to all smaller eigenvalues.
    """
    max_point_count = _MAX_POINT_COUNTS[domain.dimension]
    fine = _compute_nystrom_eigenvalues(kernel, domain, max_point_count)
    coarse = _compute_nystrom_eigenvalues(kernel, domain, len(fine) // 2)
    eigenvalues: list[Measurement] = []
    for value, reference in zip(fine, coarse[: len(coarse) // 2], strict=False):
        rounding = MACHINE_EPSILON * fine[0] / value if value > 0 else np.inf
        measurement = Measurement.from_estimates(value, rounding, reference, _QUADRATURE_RTOL)
        inherited_flag = eigenvalues[-1].flag if eigenvalues else None
        eigenvalues.append(measurement._replace(flag=measurement.flag or inherited_flag))
    return eigenvalues


def _compute_nystrom_eigenvalues(kernel: Kernel, domain: Domain, max_point_count: int) -> Array:
    """Return the absolute eigenvalues, descending, by the finest two-point Gauss rule within `max_point_count`."""
    cells = max(round((max_point_count / domain.measure) ** (1 / domain.dimension) * domain.longest_side / 2), 1)
    while len((rule := make_gauss_sample(domain, cells + 1, 2)).interior) > max_point_count and cells > 1:
        cells = cells * 9 // 10
    sqrt_weights = np.sqrt(rule.interior_weights)
    rows = Functionals.from_coefficients(rule.interior, zeroth=sqrt_weights)
    matrix = assemble_kernel_matrix(kernel, rows, rule.interior) * sqrt_weights
    with threads.allocate_threads(4 / 3 * len(matrix) ** 3):
        eigenvalues = scipy.linalg.eigvalsh(matrix, overwrite_a=True, check_finite=False)
    return np.sort(np.abs(eigenvalues))[::-1]
