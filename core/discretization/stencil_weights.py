"""The local systems of RBF-FD: [r³ P; Pᵀ 0] [weights; multipliers] = a functional applied to r³ and to the monomials.

Coordinates are relative to the stencil's bounding box, whose longest side becomes (−1, 1).
"""

import numpy as np

from core._util.arrays import Array, Indices, Mask
from core._util.compiling import compile_loop

_compile = compile_loop(fastmath={"reassoc", "contract"}, error_model="numpy")
_MIN_NORM = 1e-13  # a monomial with a smaller norm on a stencil is zero but for rounding


@_compile
def fill_weights(
    centers: Array,
    exponents: Indices,
    stencils: Indices,
    row_starts: Indices,
    functionals: tuple[Array, Array, Array, Array],
    indices: Indices,
    weights: Array,
    is_degenerate: Mask,
) -> None:
    """For each of `indices`, fill `is_degenerate` and the rows of `weights` from `row_starts[index]` to the next.

    `functionals` holds the arrays of `Functionals`. Monomials that a stencil does not determine are omitted.
    """
    points, second, first, zeroth = functionals
    size, d, monomial_count = stencils.shape[1], centers.shape[1], len(exponents)
    order = size + monomial_count
    matrix, offset = np.empty((order, order)), np.empty(d)
    for index in indices:
        nodes, midpoint, radius = _normalize_nodes(centers, stencils[index], size)
        monomials = _evaluate_monomials(nodes, exponents)
        matrix[:] = 0
        for i in range(size):
            for axis in range(d):
                for j in range(size):
                    matrix[i, j] += (nodes[axis, i] - nodes[axis, j]) ** 2
            for j in range(size):
                matrix[i, j] *= np.sqrt(matrix[i, j])
            for m in range(monomial_count):
                matrix[i, size + m] = matrix[size + m, i] = monomials[m, i]
        is_determined = _orthogonalize_monomials(monomials, size, exponents[-1].sum())[0]
        is_degenerate[index] = not is_determined.all()

        start = row_starts[index]
        right_sides = np.zeros((row_starts[index + 1] - start, order))
        for k in range(len(right_sides)):
            row = start + k
            x, a, b = (points[row] - midpoint) / radius, second[row] / radius**2, first[row] / radius
            for j in range(size):
                for axis in range(d):
                    offset[axis] = x[axis] - nodes[axis, j]
                right_sides[k, j] = _apply_to_cubic(a, b, zeroth[row], offset)
            for m in range(monomial_count):
                if is_determined[m]:
                    right_sides[k, size + m] = _apply_to_monomial(a, b, zeroth[row], x, exponents[m])
        for m in range(monomial_count):
            if not is_determined[m]:
                matrix[size + m] = matrix[:, size + m] = 0
                matrix[size + m, size + m] = 1
        solution = np.linalg.solve(matrix.T, right_sides.T)
        for k in range(len(right_sides)):
            for j in range(size):
                weights[start + k, j] = solution[j, k]


@_compile
def repair_stencils(centers: Array, exponents: Indices, candidates: Indices, size: int) -> None:
    """Reorder each row of `candidates` so that its first `size` centres determine as many monomials as possible.

    While a polynomial vanishes on the stencil, the nearest candidate where it does not replaces the farthest node.
    """
    for stencil in candidates:
        for replaced in range(size - 1, max(size - 1 - len(exponents), 0), -1):
            monomials = _evaluate_monomials(_normalize_nodes(centers, stencil, size)[0], exponents)
            candidate = _orthogonalize_monomials(monomials, size, exponents[-1].sum())[1]
            if candidate < 0:
                break
            stencil[replaced], stencil[candidate] = stencil[candidate], stencil[replaced]


@_compile
def _normalize_nodes(centers: Array, stencil: Indices, size: int) -> tuple[Array, Array, float]:
    """Return the coordinates (d, K) of `stencil`, with the midpoint and half side of the box of its first `size`."""
    d = centers.shape[1]
    nodes, midpoint, radius = np.empty((d, len(stencil))), np.empty(d), 0.0
    for axis in range(d):
        for j in range(len(stencil)):
            nodes[axis, j] = centers[stencil[j], axis]
        low, high = nodes[axis, :size].min(), nodes[axis, :size].max()
        midpoint[axis], radius = (low + high) / 2, max(radius, (high - low) / 2)
    radius = radius or 1.0
    for axis in range(d):
        for j in range(len(stencil)):
            nodes[axis, j] = (nodes[axis, j] - midpoint[axis]) / radius
    return nodes, midpoint, radius


@_compile
def _evaluate_monomials(nodes: Array, exponents: Indices) -> Array:
    """Return Pᵀ, of shape (M, K), for `nodes` (d, K)."""
    monomials = np.ones((len(exponents), nodes.shape[1]))
    for m in range(len(exponents)):
        for axis in range(len(nodes)):
            for _ in range(exponents[m, axis]):
                for j in range(nodes.shape[1]):
                    monomials[m, j] *= nodes[axis, j]
    return monomials


@_compile
def _orthogonalize_monomials(monomials: Array, size: int, degree: int) -> tuple[Mask, int]:
    """Apply Gram–Schmidt in place to the rows of `monomials`, with inner products over their first `size` entries.

    Return the mask of the independent rows, and the index of a later entry that would make a dependent row
    independent, or −1. The tolerance falls with `degree`, as the monomials become similar on any nodes.
    """
    tolerance = 1e-2 / 3.0**degree
    is_determined = np.zeros(len(monomials), np.bool_)
    for m in range(len(monomials)):
        row = monomials[m]
        norm = np.sqrt(_dot(row, row, size))
        for previous in range(m):
            if is_determined[previous]:
                projection = _dot(row, monomials[previous], size)
                for j in range(len(row)):
                    row[j] -= projection * monomials[previous, j]
        remainder, threshold = np.sqrt(_dot(row, row, size)), max(tolerance * norm, _MIN_NORM)
        if remainder > threshold:
            is_determined[m] = True
            for j in range(len(row)):
                row[j] /= remainder
        else:
            for j in range(size, len(row)):
                if abs(row[j]) > 100 * threshold:
                    return is_determined, j
    return is_determined, -1


@_compile
def _dot(left: Array, right: Array, size: int) -> float:
    total = 0.0
    for j in range(size):
        total += left[j] * right[j]
    return total


@_compile
def _apply_to_cubic(second: Array, first: Array, zeroth: float, offset: Array) -> float:
    """Apply a functional to r³, whose gradient is 3 r x and whose Hessian is 3 (r I + x xᵀ / r) at x = `offset`."""
    r, linear, quadratic = np.sqrt(_dot(offset, offset, len(offset))), 0.0, 0.0
    for i in range(len(offset)):
        linear += first[i] * offset[i] + second[i, i]
        for j in range(len(offset)):
            quadratic += second[i, j] * offset[i] * offset[j]
    return zeroth * r**3 + 3 * r * linear + 3 * quadratic / r if r else 0.0


@_compile
def _apply_to_monomial(second: Array, first: Array, zeroth: float, x: Array, exponent: Indices) -> float:
    total = zeroth * _differentiate_monomial(x, exponent, -1, -1)
    for i in range(len(x)):
        if first[i]:
            total += first[i] * _differentiate_monomial(x, exponent, i, -1)
        for j in range(len(x)):
            if second[i, j]:
                total += second[i, j] * _differentiate_monomial(x, exponent, i, j)
    return total


@_compile
def _differentiate_monomial(x: Array, exponent: Indices, first_axis: int, second_axis: int) -> float:
    """Return the derivative of a monomial at `x` along two axes, of which −1 means none."""
    value = 1.0
    for axis in range(len(x)):
        order = (axis == first_axis) + (axis == second_axis)
        for k in range(order):
            value *= exponent[axis] - k
        for _ in range(exponent[axis] - order):
            value *= x[axis]
    return value
