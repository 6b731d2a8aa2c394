"""The finite-element system of a pure Neumann problem, whose matrix A takes the constants to zero.

A u = b has a solution only if ψ·b = 0, where Aᵀψ = 0 (the Fredholm alternative). ψ is the null function of the adjoint
problem. It is 1 for div(k ∇u) under conditions on the flux, and ψ·b = 0 then says that the total source equals the
total flux through the boundary. Drift, a factor outside the div, or an oblique derivative makes ψ vary.

Any imbalance is subtracted from the source, as a multiple of the leading coefficient. That correction is constant once
the equation is divided by the coefficient, so it does not depend on how the equation was scaled. One equation is then
redundant, and is replaced by u = 0 at its node (Bochev and Lehoucq, SIAM Review 47, 2005).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from core._util.arrays import Array, Indices

_COLUMN_SUM_TOLERANCE = 1e-11  # relative to the sum of the absolute entries
_MAX_PEAK_RATIO = 1e3  # pinning u at a node where ψ is so many times below its peak is ill-conditioned
_MIN_WEIGHT_VARIATION = 1e-3  # a ψ that varies by less changes no total by as much as the tolerated imbalance

type Solver = Callable[[sparse.spmatrix, Array], Array]


class NeumannBalance(NamedTuple):
    """The totals of the `source` and of the `flux` that the conditions give. A solution needs them to be equal.

    Both are weighted by ψ, which has the mean 1; `is_weighted` tells whether it varies. `turnover` is the mean of the
    gross inflow and the gross outflow. The source balances once `excess` times the leading coefficient is subtracted
    from it. `error` is the estimated error of the `difference`.
    """

    source: float
    flux: float
    turnover: float
    excess: float
    is_weighted: bool
    error: float = 0.0

    @property
    def difference(self) -> float:
        return self.source - self.flux


class Loads(NamedTuple):
    """The integrals (S, K) of the test functions times the source, the flux, the leading coefficient, and 1."""

    source: Array
    flux: Array
    leading: Array
    volume: Array


def solve_pure_neumann(
    matrix: sparse.csr_matrix, loads: Loads, element_dofs: Indices, solve: Solver
) -> tuple[Array, NeumannBalance]:
    """Return one nodal solution and the balance of the data. `element_dofs` (S, K) numbers each element's nodes."""
    null_function, node = _compute_adjoint_null_function(matrix, solve)
    weights = null_function[element_dofs]
    weights *= loads.volume.sum() / (weights * loads.volume).sum()
    source, flux, leading = ((weights * load).sum(axis=1) for load in (loads.source, loads.flux, loads.leading))
    balance = NeumannBalance(
        source=float(source.sum()),
        flux=float(flux.sum()),
        turnover=float(np.abs(source).sum() + np.abs(flux).sum()) / 2,
        excess=float((source.sum() - flux.sum()) / leading.sum()),
        is_weighted=bool(np.ptp(weights) > _MIN_WEIGHT_VARIATION),
    )

    balanced_loads = loads.source - balance.excess * loads.leading - loads.flux
    is_free = np.arange(matrix.shape[0]) != node
    load = np.bincount(element_dofs.ravel(), balanced_loads.ravel())
    values = np.zeros(matrix.shape[0])
    values[is_free] = solve(matrix[is_free][:, is_free], load[is_free])
    return values, balance


def _compute_adjoint_null_function(matrix: sparse.csr_matrix, solve: Solver) -> tuple[Array, int]:
    """Return ψ at the nodes, and a node at which it is not small."""
    ones = np.ones(matrix.shape[0])
    node = int(np.abs(matrix.diagonal()).argmax())
    if (np.abs(ones @ matrix) <= _COLUMN_SUM_TOLERANCE * (ones @ abs(matrix))).all():
        return ones, node

    def solve_pinned(node: int) -> Array:
        is_free = np.arange(len(ones)) != node
        values = ones.copy()
        values[is_free] = solve(matrix[is_free][:, is_free].T, -matrix[node].toarray()[0, is_free])
        return values

    values = solve_pinned(node)
    if np.abs(values).max() > _MAX_PEAK_RATIO:
        node = int(np.abs(values).argmax())
        values = solve_pinned(node)
    return values, node
