"""Radial functions as piecewise polynomials in t = s², read by compiled code in a few nanoseconds.

Each octave of t is split into 16 pieces, so the leading bits of t index the piece and no root or logarithm is needed.
The pieces shrink towards 0, which keeps full accuracy even where the function is not smooth there.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from numpy.polynomial import chebyshev

from core._util.arrays import Array
from core.kernels.radial import Kernel

TABLE_COLUMN_COUNT = 4
"""The number of functions in one table. Four doubles fill a vector register, so all are read at once."""
_PIECE_BITS, _TERM_COUNT = 4, 8  # degree 7 on a sixteenth of an octave is accurate to 1e-14
_MIN_OCTAVE, _MAX_OCTAVE = (
    -92,
    100,
)  # octaves of t; points closer than s = 1.4e-14 differ by rounding alone, and coincide
_RESAMPLE_OCTAVE, _COARSE_NODE_COUNT = -4, 14  # lower octaves are smooth in log t, so they are interpolated
_SHIFT = 52 - _PIECE_BITS  # a double has 52 mantissa bits; those after the piece index are the local coordinate
_FIRST_PIECE = (
    1023 + _MIN_OCTAVE
) << _PIECE_BITS  # the leading bits of t in the lowest piece; 1023 is the exponent's bias
_MIN_MAGNITUDE = 1e-40  # smaller values become 0, as their products would be subnormal and slow LAPACK down
_MAX_MAGNITUDE = 1e150  # an unbounded function is tabulated up to this value, which is far beyond any domain


def tabulate(functions: Sequence[Callable[[Array], Array]], at_zero: Sequence[float]) -> Array:
    """Tabulate up to four `functions` of s > 0: (pieces, terms, 4). The first piece is s = 0; the last is zero."""
    octaves = 2.0 ** np.arange(_MIN_OCTAVE, _MAX_OCTAVE)[:, None]
    with np.errstate(over="ignore"):
        magnitudes = np.abs([function(np.sqrt(octaves[:, 0])) for function in functions])
    in_range = (magnitudes > _MIN_MAGNITUDE).any(axis=0) & ~(magnitudes > _MAX_MAGNITUDE).any(axis=0)
    low_octaves, high_octaves = np.split(octaves[: np.flatnonzero(in_range)[-1] + 1], [_RESAMPLE_OCTAVE - _MIN_OCTAVE])
    nodes = chebyshev.chebpts1(_TERM_COUNT)
    mantissas = 1 + (np.arange(2**_PIECE_BITS)[:, None] + (nodes + 1) / 2).ravel() / 2**_PIECE_BITS
    coarse = chebyshev.chebpts1(_COARSE_NODE_COUNT)
    resample = chebyshev.chebval(
        2 * np.log2(mantissas) - 1, np.linalg.inv(chebyshev.chebvander(coarse, len(coarse) - 1))
    )
    table = np.zeros(((len(low_octaves) + len(high_octaves)) * 2**_PIECE_BITS + 2, _TERM_COUNT, TABLE_COLUMN_COUNT))
    for column, function in enumerate(functions):
        coarse_values = function(np.sqrt(low_octaves * 2 ** ((coarse + 1) / 2)))
        values = np.vstack(
            [
                coarse_values[:, :1] + (coarse_values - coarse_values[:, :1]) @ resample,
                function(np.sqrt(high_octaves * mantissas)),
            ]
        )
        values = values.reshape(-1, _TERM_COUNT)
        values[np.abs(values).max(axis=1) < _MIN_MAGNITUDE] = 0
        table[1:-1, :, column] = np.linalg.solve(np.vander(nodes), values.T).T
    table[0, -1, : len(at_zero)] = at_zero
    return table


def get_kernel_table(kernel: Kernel) -> Array:
    """Return the cached table of φ, φ'/s and s²(1/s · d/ds)²φ, which give second derivatives and are bounded at 0."""
    return _build_kernel_table(replace(kernel, epsilon=1.0))


@lru_cache(maxsize=32)
def _build_kernel_table(kernel: Kernel) -> Array:
    return tabulate(
        [
            lambda s: kernel.radial_derivative(0, s),
            lambda s: kernel.radial_derivative(1, s),
            lambda s: s * s * kernel.radial_derivative(2, s),
        ],
        at_zero=[kernel.value_at_zero, kernel.curvature, 0.0],
    )


def _evaluate_scalar_horner(table: Array, piece: int, x: float) -> tuple[float, float, float, float]:
    a = b = c = d = 0.0
    for term in range(_TERM_COUNT):
        a, b = a * x + table[piece, term, 0], b * x + table[piece, term, 1]
        c, d = c * x + table[piece, term, 2], d * x + table[piece, term, 3]
    return a, b, c, d


@intrinsic
def _evaluate_horner(_: Any, table: Any, piece: Any, x: Any) -> Any:
    """Evaluate the four polynomials of `piece` at `x`, in one vector register.

    numba does not vectorise `_evaluate_scalar_horner`, with which assembly takes 50% longer. That is the fallback
    if llvmlite rejects the instructions below.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        try:
            return generate_vectorized(context, builder, signature, arguments)
        except AttributeError, TypeError, ValueError:
            return context.compile_internal(builder, _evaluate_scalar_horner, signature, arguments)

    def generate_vectorized(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, int64 = ir.VectorType(ir.DoubleType(), TABLE_COLUMN_COUNT), ir.IntType(64)
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        start = builder.gep(data, [builder.mul(arguments[1], int64(_TERM_COUNT * TABLE_COLUMN_COUNT))])
        broadcast = vector(ir.Undefined)
        for column in range(TABLE_COLUMN_COUNT):
            broadcast = builder.insert_element(broadcast, arguments[2], int64(column))
        terms = [builder.gep(start, [int64(term * TABLE_COLUMN_COUNT)]) for term in range(_TERM_COUNT)]
        total, *rest = (builder.load(builder.bitcast(term, vector.as_pointer()), align=8) for term in terms)
        for term in rest:
            total = builder.fadd(builder.fmul(total, broadcast, flags=["contract"]), term, flags=["contract"])
        values = [builder.extract_element(total, int64(column)) for column in range(TABLE_COLUMN_COUNT)]
        return context.make_tuple(builder, signature.return_type, values)

    return numba.types.UniTuple(numba.float64, TABLE_COLUMN_COUNT)(table, numba.int64, numba.float64), generate


@numba.njit(inline="always")
def evaluate_table(table: Array, t: float) -> tuple[float, float, float, float]:
    """Return the four functions of `table` at s = √`t`."""
    bits = np.float64(t).view(np.int64)
    piece = min(max((bits >> _SHIFT) - _FIRST_PIECE + 1, 0), table.shape[0] - 1)
    return _evaluate_horner(table, piece, (bits & ((1 << _SHIFT) - 1)) * 2.0 ** (1 - _SHIFT) - 1)  # type: ignore[call-arg]
