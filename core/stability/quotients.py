"""Squared norms on the trial space, and the minimum quotient of two of them.

A norm is stored as the triangular factor R of its weighted rows, so ‖u‖² = |Rc|².
A Gram matrix would lose twice the digits.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.linalg import blas, lapack

from core._util.arrays import Array
from core._util.messages import InputError
from core._util.threads import limit_threads
from core.linalg.factorization import MACHINE_EPSILON
from core.linalg.triangular import choose_panel_width
from core.stability.measurement import NUMERICALLY_ZERO, TOLERANCE, Measurement

ENTRY_ERROR = 4 * MACHINE_EPSILON
"""The error of a matrix entry, relative to the root mean square of the entries."""
_NEGLIGIBLE = 1e-9

type RowBlocks = Callable[[], Iterable[Array]]
"""A function that yields a tall matrix in blocks of rows."""


@dataclass(frozen=True, eq=False)
class NormTerm:
    """One term |A c|² of a squared norm, where `rows` yields A and c is a trial function's coefficient vector.

    If the term approximates an integral, `finer_rows` yields A for a finer quadrature rule.
    """

    column_count: int
    rows: RowBlocks
    finer_rows: RowBlocks | None = None

    @cached_property
    def r_factor(self) -> Array:
        r_factor = np.zeros((self.column_count, self.column_count), order="F")
        for block in self.rows():
            r_factor = update_r_factor(r_factor, block)
        return r_factor

    def evaluate_refined(self, coefficients: Array) -> Array:
        """Evaluate the term for each column of `coefficients` (N_X, k), by the finer rule if there is one: (k,)."""
        blocks = self.finer_rows() if self.finer_rows else [self.r_factor]
        return sum((((block @ coefficients) ** 2).sum(axis=0) for block in blocks), np.zeros(coefficients.shape[1]))


@dataclass(frozen=True, eq=False)
class Norm:
    """A squared norm on the trial space: the sum of its `terms`, each times its factor."""

    terms: tuple[tuple[float, NormTerm], ...]

    @cached_property
    def noise(self) -> float:
        """The estimated rounding error of |Rc| for |c| = 1."""
        squares = sum(factor * (term.r_factor**2).sum() for factor, term in self.terms)
        if not squares:
            raise InputError("The kernels are so narrow that they vanish at every point of a norm's rule. Lower ε.")
        return ENTRY_ERROR * float(np.sqrt(squares / self.terms[0][1].column_count))

    @cached_property
    def r_factor(self) -> Array:
        """The triangular R with ‖u‖² = |Rc|². A multiple of the identity, well below the noise, keeps it invertible."""
        r_factor = np.asfortranarray(np.eye(self.terms[0][1].column_count) * (self.noise / 100))
        for factor, term in self.terms:
            r_factor = update_r_factor(r_factor, np.sqrt(factor) * term.r_factor, triangular=True)
        return r_factor

    @cached_property
    def rounding(self) -> float:
        """The relative error of the norm, for the trial function that suffers most from cancellation."""
        vector = np.random.default_rng(0).standard_normal(len(self.r_factor))
        for step in range(6):
            vector = lapack.dtrtrs(self.r_factor, vector / np.linalg.norm(vector), trans=step % 2)[0]
        return self.noise * float(np.linalg.norm(vector))

    def __call__(self, coefficients: Array) -> float:
        return float(((self.r_factor @ coefficients) ** 2).sum())


class QuotientMinimum(NamedTuple):
    quotient: Measurement
    coefficients: Array


@limit_threads(1)  # the many small LAPACK calls stall on their threads when the cores are shared
def minimize_quotients(pairs: Sequence[tuple[Norm, Norm]]) -> list[QuotientMinimum]:
    """Minimize numerator / denominator over the trial space for each of the `pairs`, and return the minimizers too.

    The quotient is stationary at the minimizer, so its value there by the finer quadrature is the minimum by that
    quadrature, to first order.
    """
    vectors = np.column_stack([_find_minimizer(numerator, denominator) for numerator, denominator in pairs])
    terms = dict.fromkeys(term for pair in pairs for norm in pair for _, term in norm.terms)
    refined = {term: term.evaluate_refined(vectors) for term in terms}
    minima = []
    for index, (pair, vector) in enumerate(zip(pairs, vectors.T, strict=True)):
        upper, lower = (sum(factor * refined[term][index] for factor, term in norm.terms) for norm in pair)
        minima.append(QuotientMinimum(_measure_quotient(*pair, vector, upper / (lower or np.nan)), vector))
    return minima


def _measure_quotient(numerator: Norm, denominator: Norm, vector: Array, refined: float) -> Measurement:
    """Evaluate the quotient at its minimizer `vector`, and flag it for rounding or quadrature error.

    One of the two norms must be well above its rounding error on the entire space, or the minimizer may be wrong.
    """
    value, local_error = numerator(vector) / denominator(vector), numerator.noise / np.sqrt(numerator(vector))
    typical = (numerator.noise / denominator.noise) ** 2  # the quotient for random coefficients
    if denominator.rounding <= TOLERANCE < local_error and value < _NEGLIGIBLE * min(typical, 1):
        return Measurement(0.0, NUMERICALLY_ZERO)
    rounding = min(max(local_error, denominator.rounding), numerator.rounding * max(1, np.sqrt(value / typical)))
    return Measurement.from_estimates(value, rounding, refined)


def _find_minimizer(numerator: Norm, denominator: Norm) -> Array:
    """Return the unit coefficient vector that minimizes `numerator` / `denominator`.

    It comes from the largest singular value of R_denominator R_numerator⁻¹. Unlike the smallest of the inverse, that
    one stays accurate when the matrix is squared.
    """
    ratio = blas.dtrsm(1.0, numerator.r_factor, denominator.r_factor, side=1)
    last = len(ratio) - 1
    gram = blas.dsyrk(1.0, ratio / np.abs(ratio).max(), trans=1)
    image = scipy.linalg.eigh(gram, lower=False, subset_by_index=(last, last), check_finite=False)[1]
    if not image.size:  # LAPACK's selection by index can return nothing for a tight cluster
        image = scipy.linalg.eigh(gram, lower=False, driver="evd", check_finite=False)[1]
    vector = lapack.dtrtrs(numerator.r_factor, image[:, -1])[0]
    return vector / np.linalg.norm(vector)


def update_r_factor(r_factor: Array, rows: Array, triangular: bool = False) -> Array:
    """Return the R factor of `r_factor` stacked on `rows`. Both are overwritten."""
    width = choose_panel_width(len(r_factor))
    return lapack.dtpqrt(len(rows) * triangular, width, r_factor, rows, overwrite_a=True, overwrite_b=True)[0]
