"""The Gram matrix λᵢˣ μⱼʸ Φ(x − y) of two sets of functionals, which needs the kernel's fourth derivatives.

Let z = c (x − y), where c is the kernel's scale, and fₖ = (1/s · d/ds)ᵏ φ at s = |z|, so that ∇fₖ = fₖ₊₁ z. In terms of
derivatives in z, write λ = A:∇∇ + a·∇ + α and μ = B:∇∇ + b·∇ + β. With q_A = z·Az and l_A = tr A + a·z, and the same
for B, the product rule gives

    λ μ Φ = f₄ q_A q_B + f₃ (q_A l_B + q_B l_A + 4 Az·Bz)
          + f₂ (α q_B + β q_A + l_A l_B + 2 A:B + 2 a·Bz + 2 b·Az) + f₁ (α l_B + β l_A + a·b) + f₀ α β.
"""

from dataclasses import replace
from functools import lru_cache

import numba
import numpy as np

from core._util.arrays import Array
from core._util.compiling import compile_loop
from core._util.threads import run_in_parallel
from core.kernels.assembly import assemble_kernel_matrix, pack_functionals
from core.kernels.radial import Kernel
from core.kernels.table import evaluate_table, get_kernel_table, tabulate
from core.pde.functionals import Functionals

_TINY = 1e-100  # avoids 0/0 at s = 0, where the tabulated factors are zero; its reciprocal's square is finite


def assemble_gram_matrix(kernel: Kernel, rows: Functionals, columns: Functionals) -> Array:
    """Apply each of `rows` to Φ's first argument and each of `columns` to its second: (len(rows), len(columns)).

    If both sets have derivatives, the kernel's Sobolev order must exceed 2 + d/2.
    """
    if not (columns.second.any() or columns.first.any()):
        return assemble_kernel_matrix(kernel, rows, columns.points) * columns.zeroth
    if not (rows.second.any() or rows.first.any()):
        return assemble_gram_matrix(kernel, columns, rows).T
    tables = get_kernel_table(kernel), _build_high_order_table(replace(kernel, epsilon=1.0))
    packed_rows = pack_functionals(rows, kernel.scale, kernel.scale**2)
    packed_columns = pack_functionals(columns, -kernel.scale, kernel.scale**2)
    transposed = np.empty((len(columns), len(rows)))

    def fill_chunk(start: int, stop: int) -> None:
        _fill_gram(*tables, kernel.scale, packed_rows, packed_columns[start:stop], transposed[start:stop])

    run_in_parallel(fill_chunk, len(columns), transposed.size)
    return transposed.T


def concatenate_functionals(*parts: Functionals) -> Functionals:
    names = ("points", "second", "first", "zeroth")
    return Functionals(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


@lru_cache(maxsize=32)
def _build_high_order_table(kernel: Kernel) -> Array:
    """Tabulate f₂, s² f₃ and s⁴ f₄, which are bounded at 0."""
    return tabulate(
        [
            lambda s: kernel.radial_derivative(2, s),
            lambda s: s**2 * kernel.radial_derivative(3, s),
            lambda s: s**4 * kernel.radial_derivative(4, s),
        ],
        at_zero=[kernel.second_radial_derivative_at_zero, 0.0, 0.0],
    )


@numba.njit(inline="always")
def _contract_offset(p: Array, i: int, x: float, y: float, z: float) -> tuple[float, float, float, float, float]:
    """Return the three components of Az, then q_A and l_A, for row `i` of the packed functionals `p`."""
    ax = p[i, 6] * x + p[i, 9] * y + p[i, 10] * z
    ay = p[i, 9] * x + p[i, 7] * y + p[i, 11] * z
    az = p[i, 10] * x + p[i, 11] * y + p[i, 8] * z
    return ax, ay, az, ax * x + ay * y + az * z, p[i, 6] + p[i, 7] + p[i, 8] + p[i, 3] * x + p[i, 4] * y + p[i, 5] * z


@compile_loop(error_model="numpy", fastmath={"contract"})
def _fill_gram(low_table: Array, high_table: Array, scale: float, a: Array, b: Array, out: Array) -> None:
    """Set out[j, i] to λ μ Φ, for λ in row i of `a` and μ in row j of `b`."""
    for j in range(len(b)):
        for i in range(len(a)):
            x, y, z = scale * (a[i, 0] - b[j, 0]), scale * (a[i, 1] - b[j, 1]), scale * (a[i, 2] - b[j, 2])
            s2 = x * x + y * y + z * z
            f0, f1, _, _ = evaluate_table(low_table, s2)
            f2, s2_f3, s4_f4, _ = evaluate_table(high_table, s2)
            ax, ay, az, qa, la = _contract_offset(a, i, x, y, z)
            bx, by, bz, qb, lb = _contract_offset(b, j, x, y, z)
            alpha, beta, inverse_s2 = a[i, 12], b[j, 12], 1 / (s2 + _TINY)

            mixed = a[i, 3] * bx + a[i, 4] * by + a[i, 5] * bz + b[j, 3] * ax + b[j, 4] * ay + b[j, 5] * az
            mixed += a[i, 6] * b[j, 6] + a[i, 7] * b[j, 7] + a[i, 8] * b[j, 8]
            mixed += 2 * (a[i, 9] * b[j, 9] + a[i, 10] * b[j, 10] + a[i, 11] * b[j, 11])
            total = s4_f4 * (qa * inverse_s2) * (qb * inverse_s2)
            total += s2_f3 * (qa * lb + qb * la + 4 * (ax * bx + ay * by + az * bz)) * inverse_s2
            total += f2 * (alpha * qb + beta * qa + la * lb + 2 * mixed)
            total += f1 * (alpha * lb + beta * la + a[i, 3] * b[j, 3] + a[i, 4] * b[j, 4] + a[i, 5] * b[j, 5])
            out[j, i] = total + f0 * alpha * beta
