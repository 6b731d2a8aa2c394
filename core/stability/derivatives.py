"""Partial derivatives of a kernel's translates, of any order."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial
from itertools import product
from math import factorial, prod

import numpy as np

from core._util.arrays import Array
from core._util.compiling import compile_loop
from core.discretization.polynomials import build_kernel_polynomials
from core.geometry import Domain
from core.kernels.radial import Kernel
from core.kernels.table import TABLE_COLUMN_COUNT, evaluate_table, tabulate

_NEAR_ZERO = np.array(1e-14)  # replaces s = 0: a radial derivative that is unbounded there only multiplies a zero


def list_multi_indices(dimension: int, order: int) -> list[tuple[int, ...]]:
    """Return the multi-indices whose sum is `order`, in lexicographic order.

    >>> list_multi_indices(2, 2)
    [(0, 2), (1, 1), (2, 0)]
    """
    return [index for index in product(range(order + 1), repeat=dimension) if sum(index) == order]


def iter_derivative_matrices(kernel: Kernel, order: int, points: Array, centers: Array) -> Iterator[Array]:
    """Yield ∂^α Φ(point − centre) for each multi-index α of `order`: (len(points), len(centers)), column-major.

    With x = scale · (point − centre), and Dₖ the radial derivative of order k,
    ∂^α φ = Σ_β α! / (β! (α − 2β)! 2^|β|) · x^(α − 2β) · D_(|α| − |β|).
    """
    offsets = [
        kernel.scale * (point_coordinates - center_coordinates[:, None])
        for point_coordinates, center_coordinates in zip(points.T, centers.T, strict=True)
    ]
    squares = sum(offset * offset for offset in offsets)
    # radial[k] holds the radial derivative of the order `order` − k.
    radial = np.empty((order // 2 + 1, len(centers), len(points)))
    for first in range(0, len(radial), TABLE_COLUMN_COUNT):
        batch = radial[first : first + TABLE_COLUMN_COUNT]
        table = _tabulate_radial_derivatives(replace(kernel, epsilon=1.0), order - first, len(batch))
        _evaluate_table(table, squares, batch)
    powers = [[offset] for offset in offsets]
    for axis_powers in powers:
        axis_powers.extend(axis_powers[-1] * axis_powers[0] for _ in range(order - 1))
    for alpha in list_multi_indices(kernel.dimension, order):
        total = np.zeros_like(radial[0])
        for beta in product(*(range(a // 2 + 1) for a in alpha)):
            term = kernel.scale**order * prod(map(_count_pairings, alpha, beta, strict=True)) * radial[sum(beta)]
            for axis_powers, a, b in zip(powers, alpha, beta, strict=True):
                if a > 2 * b:
                    term *= axis_powers[a - 2 * b - 1]
            total += term
        yield total.T


def iter_trial_derivatives(
    kernel: Kernel, domain: Domain, order: int, points: Array, centers: Array
) -> Iterator[Array]:
    """Yield the matrices of `iter_derivative_matrices`, with extra columns for the kernel's polynomials, if any."""
    families = build_kernel_polynomials(kernel, domain)
    kernel_matrices = iter_derivative_matrices(kernel, order, points, centers)
    for index, matrix in zip(list_multi_indices(kernel.dimension, order), kernel_matrices, strict=True):
        polynomial_columns = [family.evaluate_derivative(points, index) for family in families]
        yield np.hstack([matrix, *polynomial_columns]) if families else matrix


def _count_pairings(items: int, pairs: int) -> int:
    return factorial(items) // (factorial(pairs) * factorial(items - 2 * pairs) * 2**pairs)


@lru_cache(maxsize=64)
def _tabulate_radial_derivatives(kernel: Kernel, max_order: int, count: int) -> Array:
    radial = [partial(kernel.radial_derivative, max_order - column) for column in range(count)]
    return tabulate(radial, at_zero=[float(derivative(_NEAR_ZERO)) for derivative in radial])


@compile_loop()
def _evaluate_table(table: Array, squares: Array, out: Array) -> None:
    for j in range(squares.shape[0]):
        for i in range(squares.shape[1]):
            values = evaluate_table(table, squares[j, i])
            for column in range(len(out)):
                out[column, j, i] = values[column]
