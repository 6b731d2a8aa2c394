"""From a weighted system to its coefficients: split the matrix by its symmetries, factor each block, substitute.

Random weights would break every symmetry. So weights within a factor of 4 of each other are left out of the QR
factorisation, and are applied afterwards by conjugate gradients on QᵀWQ.

Symmetries are found from the arrays, and never from a problem's name.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from threading import Lock
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached
from scipy.sparse import csr_array

from core._util.arrays import Array
from core._util.messages import InputError
from core._util.values import GCV
from core.discretization.blocks import assemble, make_single_block
from core.discretization.cross_validation import choose_regularization
from core.discretization.rbf_fd import StencilSystem
from core.discretization.system import WeightedSystem
from core.linalg.factorization import Factorization
from core.linalg.symmetry import Block, Symmetry, SymmetryGroup
lazy from core.linalg.sparse import SparseFactorization

# Up to this κ(W), a few steps of conjugate gradients can apply the weights through the unweighted factorisation.
_MAX_DEFERRED_CONDITION = 4.0
# The number of point sets whose symmetries are cached: enough for a solve and its convergence study. A change of τ or ε
# moves no point, so dragging their sliders hits the cache.
_CACHE_SIZE = 16
MAX_QUICK_DENSE_ENTRIES = 20_000_000
"""Up to this size, the dense form of a sparse system is factorised in a few seconds."""

type AnyFactorization = Factorization | SparseFactorization  # an alias, as a dataclass would force the lazy import


@dataclass(frozen=True, eq=False)
class FactoredSystem:
    """A system with the factorisation of its matrix, through which it can be solved for any data."""

    system: WeightedSystem
    factorization: AnyFactorization
    deferred_weights: Array | None
    """W, if the matrix was factored without it. Each solve then applies it by iteration."""

    @cached_property
    def regularization(self) -> float:
        """The effective λ: that of the settings, or the one that cross-validation chooses for the noisy data."""
        system = self.system
        if (setting := system.collocation.scheme.regularization) != GCV:
            return float(setting)
        assert isinstance(self.factorization, Factorization), "`_factorize_sparse` uses dense factors for GCV"
        data = system.noisy_data - self._baseline * system.constant_image
        return choose_regularization(system, self.factorization, data, find_weighted_symmetries(system))

    def back_substitute(self) -> Array:
        """Return the least-squares unknowns, with the noise and the regularisation that the settings ask for."""
        return self.fit_data(self.system.noisy_data[:, None], self.regularization)[:, 0]

    def fit_data(self, data: Array, regularization: float) -> Array:
        """Return the unknowns (columns, k) for k versions of the problem's `data` (rows, k).

        If the trial space holds the constants, the solve is for u minus its baseline, which is added afterwards. So a
        solution that varies a little about a large value loses no digits, and regularisation shrinks it to that value.
        """
        shifted_data = data - self._baseline * self.system.constant_image[:, None]
        unknowns = self.factorization.solve(shifted_data, self.deferred_weights, regularization)
        unknowns[self.system.space.constant_columns] += self._baseline
        if not np.isfinite(unknowns).all():
            epsilon_hint = ", or choose another ε" if self.system.kernel.uses_epsilon else ""
            raise InputError(f"The system overflows double precision. Rescale the problem{epsilon_hint}.")
        return unknowns

    @property
    def _baseline(self) -> float:
        return self.system.collocation.pde.baseline if self.system.space.constant_columns else 0.0


class _FactorizationPlan(NamedTuple):
    symmetries: tuple[Symmetry, ...]
    scales: Array
    """The row factors applied before the factorisation: W^½ S, or just S if the weights are deferred."""
    deferred_weights: Array | None


class AssembledSystem(NamedTuple):
    """A system with its matrix A, split by symmetry into `blocks`, each of which has one of the `matrices`."""

    system: WeightedSystem
    plan: _FactorizationPlan
    blocks: list[Block]
    matrices: list[Array]


class SparseSystem(NamedTuple):
    system: WeightedSystem
    matrix: csr_array


def assemble_system(system: WeightedSystem, symmetry: bool = True) -> AssembledSystem | SparseSystem:
    """Assemble the matrix in the blocks that its symmetries allow, or in one block if `symmetry` is False."""
    if isinstance(system, StencilSystem):
        return SparseSystem(system, system.assemble_sparse())
    plan = _plan_factorization(system, symmetry, is_shared=False)
    blocks = _get_blocks(plan.symmetries)
    return AssembledSystem(system, plan, blocks, assemble(system, blocks))


def factorize(assembled: AssembledSystem | SparseSystem) -> FactoredSystem:
    """Scale the rows and factorise each block by QR. This overwrites `assembled.matrices`."""
    if isinstance(assembled, SparseSystem):
        return _factorize_sparse(*assembled)
    system, plan, blocks, matrices = assembled
    factorization = Factorization(blocks, matrices, plan.scales, system.collocation.scheme.adds_columns)
    return FactoredSystem(system, factorization, plan.deferred_weights)


def factorize_dense(system: WeightedSystem) -> Factorization:
    """Assemble and factorise the weighted matrix in one block."""
    blocks, is_redundant = make_single_block(system), system.collocation.scheme.adds_columns
    return Factorization(blocks, assemble(system, blocks), system.weighted_scales, is_redundant)


def _factorize_sparse(system: WeightedSystem, matrix: csr_array) -> FactoredSystem:
    """Factorise the normal equations. If they are too ill-conditioned, use dense QR where that is quick.

    Cross-validation needs all singular values, and so dense QR too.
    """
    if system.collocation.scheme.regularization == GCV:
        if math.prod(system.shape) > MAX_QUICK_DENSE_ENTRIES:
            raise InputError(
                f"regularization = {GCV} needs all singular values, so the RBF-FD system may have at most "
                f"{MAX_QUICK_DENSE_ENTRIES:,} entries, and it is {system.shape[0]:,} × {system.shape[1]:,}. Lower n or "
                "γ, or set regularization to a number."
            )
        return FactoredSystem(system, factorize_dense(system), None)
    sparse = SparseFactorization(matrix, system.weighted_scales, system.space.centers, bool(system.anchor_count))
    if not sparse.lost_rank:
        return FactoredSystem(system, sparse, None)
    if math.prod(system.shape) > MAX_QUICK_DENSE_ENTRIES:
        advice = "Set weights to trapezoid" if system.collocation.strategy.is_square else "Raise γ or boundary_exponent"
        raise InputError(
            f"The {system.shape[0]:,} × {system.shape[1]:,} RBF-FD system is singular, or too ill-conditioned for the "
            f"sparse solver. {advice}, space the centres and the points more evenly, or lower stencil_degree or n."
        )
    return FactoredSystem(system, factorize_dense(system), None)


def factorize_batch(systems: Mapping[int, WeightedSystem], symmetry: bool) -> Iterator[tuple[int, FactoredSystem]]:
    """Factorise `systems`, which have the same matrix A, and yield each with its key.

    Those with the same symmetries share an assembly. Those that also have the same scales share a factorisation.
    """
    first = next(iter(systems.values()))
    if isinstance(first, StencilSystem):
        matrix = first.assemble_sparse()
        yield from ((key, _factorize_sparse(system, matrix)) for key, system in systems.items())
        return
    plans = {key: _plan_factorization(system, symmetry, is_shared=len(systems) > 1) for key, system in systems.items()}
    keys_by_plan: dict[tuple[Symmetry, ...], dict[bytes, list[int]]] = defaultdict(lambda: defaultdict(list))
    for key, plan in plans.items():
        keys_by_plan[plan.symmetries][plan.scales.tobytes()].append(key)

    for symmetries, keys_by_scales in keys_by_plan.items():
        blocks = _get_blocks(symmetries)
        matrices = assemble(first, blocks)
        for position, keys in enumerate(keys_by_scales.values(), start=1):
            # A factorisation overwrites its matrices, so all but the last work on copies.
            work_matrices = (
                matrices if position == len(keys_by_scales) else [matrix.copy(order="F") for matrix in matrices]
            )
            factorization = Factorization(
                blocks, work_matrices, plans[keys[0]].scales, first.collocation.scheme.adds_columns
            )
            for key in keys:
                yield key, FactoredSystem(systems[key], factorization, plans[key].deferred_weights)
            del work_matrices, factorization


def find_weighted_symmetries(system: WeightedSystem) -> tuple[Symmetry, ...]:
    """Return the symmetries of the weighted matrix. Weights that can be deferred are taken to break none."""
    group, weights = _get_symmetry_group(system), system.weights
    return (
        group if weights.max() <= _MAX_DEFERRED_CONDITION * weights.min() else group.restrict_to_scales(weights)
    ).elements


def _plan_factorization(system: WeightedSystem, symmetry: bool, is_shared: bool) -> _FactorizationPlan:
    """Choose the symmetries to use, and whether to factorise with the weights or to defer them.

    Weights with a small κ(W), such as the random ones, are deferred if they might break a symmetry, or if other
    systems can then share the factorisation. Regularisation needs the factors of the weighted matrix itself.
    """
    group = _get_symmetry_group(system) if symmetry else _get_trivial_group(system.kernel.dimension, *system.shape)
    weights = system.weights
    can_defer = 1 < weights.max() / weights.min() <= _MAX_DEFERRED_CONDITION
    is_deferred = can_defer and (len(group) > 1 or is_shared) and not system.collocation.scheme.regularization
    scales = system.scales if is_deferred else system.weighted_scales
    subgroup = group.restrict_to_scales(scales)
    return _FactorizationPlan(subgroup.elements, subgroup.symmetrize_scales(scales), weights if is_deferred else None)


@cached(LRUCache(_CACHE_SIZE), key=lambda system: system.fingerprint, lock=Lock())
def _get_symmetry_group(system: WeightedSystem) -> SymmetryGroup:
    return system.find_symmetry_group()


_get_trivial_group = lru_cache(maxsize=_CACHE_SIZE)(SymmetryGroup.trivial)


@lru_cache(maxsize=_CACHE_SIZE)
def _get_blocks(elements: tuple[Symmetry, ...]) -> list[Block]:
    return SymmetryGroup(elements).build_blocks()
