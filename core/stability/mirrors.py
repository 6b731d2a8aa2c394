"""Use the mirror symmetries of a sum over points to replace its tall matrix by a square one with the same norm.

The sum is |A c|², with some rows of A for each point. If a mirror permutes the centres and leaves the sum invariant,
the even and the odd part of c contribute separately, and the square of each is the same all over an orbit of points.
So one point for each orbit suffices, and each parity has its own small QR factorisation.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from core._util.arrays import Array, Indices
from core.geometry import Domain
from core.linalg.symmetry import Symmetry, SymmetryGroup, find_symmetries
from core.pde.functionals import Functionals
from core.stability.quotients import update_r_factor

_MIN_ENTRY_COUNT = 50_000  # points times centres; a smaller matrix is factorised faster than its mirrors are found

type WeightedRows = Callable[[Indices, Array], Iterator[Array]]
"""A function that yields A in blocks of rows, for the points at the given indices with the given weights."""


def iter_reduced_rows(
    iter_rows: WeightedRows, functionals: Functionals, weights: Array, centers: Array, domain: Domain
) -> Iterator[Array]:
    """Yield blocks of rows of a matrix with the same Gram matrix as A, which has one column for each of `centers`.

    Every mirror that leaves `functionals` and `weights` invariant must leave the sum invariant.
    """
    mirrors: tuple[Symmetry, ...] = ()
    if len(weights) * len(centers) >= _MIN_ENTRY_COUNT:
        group = find_symmetries(Functionals.from_coefficients(centers), [[functionals]], domain.bounds, swap_axes=False)
        mirrors = group.restrict_to_scales(np.maximum(weights, np.finfo(float).tiny)).elements
    if len(mirrors) < 2:
        yield from iter_rows(np.arange(len(weights)), weights)
        return

    orbit_minima = np.array([mirror.rows for mirror in mirrors], np.intp).min(axis=0)
    first_indices, orbit_sizes = np.unique(orbit_minima, return_counts=True)
    column_group = SymmetryGroup(tuple(replace(mirror, rows=mirror.columns) for mirror in mirrors))
    bases = [block.column_basis for block in column_group.build_blocks()]
    r_factors = [np.zeros((basis.shape[0],) * 2, order="F") for basis in bases]
    for rows in iter_rows(first_indices, orbit_sizes * weights[first_indices]):
        columns = np.ascontiguousarray(rows.T)
        r_factors = [update_r_factor(r, (basis @ columns).T) for r, basis in zip(r_factors, bases, strict=True)]
    yield np.vstack([r_factor @ basis for r_factor, basis in zip(r_factors, bases, strict=True)])
