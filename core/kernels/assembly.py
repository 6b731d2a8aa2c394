"""Compiled loops over points and centres: kernel matrices, and trial functions with their derivatives.

A kernel may have its own `widths` along the axes, as under adaptive refinement, and is then Φ((x − centre) / widths).
Let c be the kernel's scale, x the offset of a point from the centre, and mᵢ = 1 / widthᵢ² the *metric*. With the
*scaled offset* pᵢ = mᵢxᵢ, r² = p·x and s = c r, the chain rule gives

    ∂ᵢΦ = c² · slope · pᵢ,        ∂ᵢⱼΦ = c² · (second_term · pᵢpⱼ / r² + slope · mᵢδᵢⱼ),

where slope = φ'/s and second_term = s² (1/s · d/ds)²φ are read from the kernel's table. In the loops c² is `c2`.
The paper's kernels have no widths, so m = 1. numba compiles a specialization of each loop without the metric for them.
"""

from typing import Any, NamedTuple

import numba
import numpy as np

from core._util.arrays import Array
from core._util.compiling import compile_loop
from core._util.threads import run_in_parallel
from core.kernels.radial import Kernel
from core.kernels.table import evaluate_table, get_kernel_table
from core.pde.functionals import Functionals

_TINY = 1e-300  # avoids 0/0 at r = 0, where the tabulated factor is zero
_compiled_loop = compile_loop(error_model="numpy", fastmath={"contract"})


class Jet(NamedTuple):
    """A function at N points: value (N,), gradient (N, d), hessian (N, d, d)."""

    value: Array
    gradient: Array
    hessian: Array


def assemble_kernel_matrix(
    kernel: Kernel, functionals: Functionals, centers: Array, widths: Array | None = None, out: Array | None = None
) -> Array:
    """Return each functional applied to each Φ(· − centre): (len(functionals), len(centers)), in Fortran order.

    If `out` is given, it receives the matrix and must be in Fortran order too.
    """
    table, c2 = get_kernel_table(kernel), kernel.scale**2
    centers_3d, metrics = _pad_to_3d(centers), _compute_metrics(widths)
    transposed = np.empty((len(centers_3d), len(functionals))) if out is None else out.T
    has_derivatives = functionals.second.any() or functionals.first.any()
    loop = _fill_operator if has_derivatives else _fill_values
    rows = pack_functionals(functionals, c2, c2) if has_derivatives else _pad_to_3d(functionals.points)
    rows[:, 9:12] *= 2  # a mixed derivative occurs twice in the symmetric matrix

    def fill_chunk(start: int, stop: int) -> None:
        chunk_metrics = None if metrics is None else metrics[start:stop]
        loop(table, c2, rows, centers_3d[start:stop], chunk_metrics, transposed[start:stop])

    run_in_parallel(fill_chunk, len(centers_3d), transposed.size)
    if not has_derivatives and (functionals.zeroth != 1).any():
        transposed *= functionals.zeroth
    return transposed.T


def evaluate_expansion(
    kernel: Kernel, points: Array, centers: Array, coefficients: Array, widths: Array | None = None
) -> Array:
    """Return Σ coefficients[j] Φ(points − centers[j]): (N,)."""
    return _run_sum_loop(_sum_values, kernel, points, centers, coefficients, widths, np.empty(len(points)))


def evaluate_first_jet(
    kernel: Kernel, points: Array, centers: Array, coefficients: Array, widths: Array | None = None
) -> tuple[Array, Array]:
    """Return the expansion's values and gradients, in a third of the time of `evaluate_jet`."""
    out = _run_sum_loop(_sum_first_jets, kernel, points, centers, coefficients, widths, np.empty((len(points), 4)))
    return out[:, 0], kernel.scale**2 * out[:, 1 : 1 + kernel.dimension]


def evaluate_jet(
    kernel: Kernel, points: Array, centers: Array, coefficients: Array, widths: Array | None = None
) -> Jet:
    """Return the expansion's values, gradients and Hessians, in one pass."""
    out = _run_sum_loop(_sum_jets, kernel, points, centers, coefficients, widths, np.empty((len(points), 10)))
    d, c2 = kernel.dimension, kernel.scale**2
    hessian = out[:, [[4, 7, 8], [7, 5, 9], [8, 9, 6]]]
    return Jet(out[:, 0], c2 * out[:, 1 : 1 + d], c2 * hessian[:, :d, :d])


def _run_sum_loop(
    loop: Any, kernel: Kernel, points: Array, centers: Array, coefficients: Array, widths: Array | None, out: Array
) -> Array:
    """Run `loop`, which sums over `centers` and fills one row of `out` per point, and return `out`."""
    table, c2 = get_kernel_table(kernel), kernel.scale**2
    points, centers_3d, metrics = _pad_to_3d(points), _pad_to_3d(centers), _compute_metrics(widths)
    coefficients = np.array(coefficients, float)

    def fill_chunk(start: int, stop: int) -> None:
        loop(table, c2, points[start:stop], centers_3d, metrics, coefficients, out[start:stop])

    run_in_parallel(fill_chunk, len(points), len(points) * len(centers_3d))
    return out


def _pad_to_3d(vectors: Array) -> Array:
    """Pad `vectors` (N, d) with zeros to three coordinates, so that one loop serves every dimension."""
    padded = np.zeros((len(vectors), 3))
    padded[:, : vectors.shape[1]] = vectors
    return padded


def _compute_metrics(widths: Array | None) -> Array | None:
    return None if widths is None else _pad_to_3d(1 / widths**2)


def pack_functionals(functionals: Functionals, first_factor: float, second_factor: float) -> Array:
    """Pack `functionals` in 3-D for a compiled loop, with a factor for each order of derivatives: (N, 13).

    A row holds the point in its entries 0 to 2, `first` in 3 to 5, the entries xx, yy, zz, xy, xz and yz of `second`
    in 6 to 11, and `zeroth` in 12.
    """
    d = functionals.points.shape[1]
    second = np.zeros((len(functionals), 3, 3))
    second[:, :d, :d] = second_factor * functionals.second
    points, first = _pad_to_3d(functionals.points), first_factor * _pad_to_3d(functionals.first)
    columns = [points, first, second[:, [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]], functionals.zeroth]
    return np.ascontiguousarray(np.column_stack(columns))


@numba.njit
def _get_metric(metrics: Array | None, j: int) -> tuple[float, float, float]:
    if metrics is None:
        return 1.0, 1.0, 1.0
    return metrics[j, 0], metrics[j, 1], metrics[j, 2]


@numba.njit(inline="always")
def _compute_scaled_offset(
    points: Array, i: int, centers: Array, j: int, metric: Any
) -> tuple[float, float, float, float]:
    """Return the three components of the scaled offset of point `i` from centre `j`, and r²."""
    dx, dy, dz = points[i, 0] - centers[j, 0], points[i, 1] - centers[j, 1], points[i, 2] - centers[j, 2]
    x, y, z = metric[0] * dx, metric[1] * dy, metric[2] * dz
    return x, y, z, x * dx + y * dy + z * dz


@_compiled_loop
def _fill_values(table: Array, c2: float, points: Array, centers: Array, metrics: Array | None, out: Array) -> None:
    for j in range(len(centers)):
        metric = _get_metric(metrics, j)
        for i in range(len(points)):
            out[j, i] = evaluate_table(table, c2 * _compute_scaled_offset(points, i, centers, j, metric)[3])[0]


@_compiled_loop
def _fill_operator(table: Array, c2: float, rows: Array, centers: Array, metrics: Array | None, out: Array) -> None:
    """Set out[j, i] to the functional in row i, applied to the kernel at centre j."""
    for j in range(len(centers)):
        metric = _get_metric(metrics, j)
        for i in range(len(rows)):
            x, y, z, r2 = _compute_scaled_offset(rows, i, centers, j, metric)
            value, slope, second_term, _ = evaluate_table(table, c2 * r2)
            quadratic = x * (rows[i, 6] * x + rows[i, 9] * y + rows[i, 10] * z) + y * (rows[i, 7] * y + rows[i, 11] * z)
            quadratic += rows[i, 8] * z * z
            trace = rows[i, 6] * metric[0] + rows[i, 7] * metric[1] + rows[i, 8] * metric[2]
            linear = rows[i, 3] * x + rows[i, 4] * y + rows[i, 5] * z + trace
            out[j, i] = second_term * (quadratic / (r2 + _TINY)) + slope * linear + rows[i, 12] * value


@_compiled_loop
def _sum_values(
    table: Array, c2: float, points: Array, centers: Array, metrics: Array | None, coefficients: Array, out: Array
) -> None:
    for i in range(len(points)):
        total = 0.0
        for j in range(len(centers)):
            r2 = _compute_scaled_offset(points, i, centers, j, _get_metric(metrics, j))[3]
            total += coefficients[j] * evaluate_table(table, c2 * r2)[0]
        out[i] = total


@_compiled_loop
def _sum_first_jets(
    table: Array, c2: float, points: Array, centers: Array, metrics: Array | None, coefficients: Array, out: Array
) -> None:
    for i in range(len(points)):
        u = ux = uy = uz = 0.0
        for j in range(len(centers)):
            x, y, z, r2 = _compute_scaled_offset(points, i, centers, j, _get_metric(metrics, j))
            value, slope, _, _ = evaluate_table(table, c2 * r2)
            slope *= coefficients[j]
            u += coefficients[j] * value
            ux, uy, uz = ux + slope * x, uy + slope * y, uz + slope * z
        out[i, 0], out[i, 1], out[i, 2], out[i, 3] = u, ux, uy, uz


@_compiled_loop
def _sum_jets(
    table: Array, c2: float, points: Array, centers: Array, metrics: Array | None, coefficients: Array, out: Array
) -> None:
    for i in range(len(points)):
        u = ux = uy = uz = xx = yy = zz = xy = xz = yz = diag_x = diag_y = diag_z = 0.0
        for j in range(len(centers)):
            metric = _get_metric(metrics, j)
            x, y, z, r2 = _compute_scaled_offset(points, i, centers, j, metric)
            value, slope, second_term, _ = evaluate_table(table, c2 * r2)
            slope, second_term = coefficients[j] * slope, coefficients[j] * second_term / (r2 + _TINY)
            u += coefficients[j] * value
            ux, uy, uz = ux + slope * x, uy + slope * y, uz + slope * z
            xx, yy, zz = xx + second_term * x * x, yy + second_term * y * y, zz + second_term * z * z
            xy, xz, yz = xy + second_term * x * y, xz + second_term * x * z, yz + second_term * y * z
            diag_x += slope * metric[0]
            diag_y += slope * metric[1]
            diag_z += slope * metric[2]
        for k, total in enumerate((u, ux, uy, uz, xx + diag_x, yy + diag_y, zz + diag_z, xy, xz, yz)):
            out[i, k] = total
