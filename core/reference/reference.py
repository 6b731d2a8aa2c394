"""Solve, estimate, refine: until the solution has converged or the mesh is as large as a few seconds allow.

The reference's own error is its largest difference from a coarser solution: one of degree 3 on the same mesh in 1-D and
2-D, and the one on the mesh before the last in 3-D. That estimate is increased where both could be wrong in the same
way: at a strong singularity, at an unbounded source, and where the mesh is seen not to resolve the solution.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import norm

from core._util import progress
from core._util.arrays import Array
from core._util.messages import InputError
from core.mesh.piecewise import PiecewisePolynomial
from core.pde.equation import Pde
from core.pde.jumps import has_leading_jump
from core.pde.unbounded import compute_integrability_margin
from core.reference.galerkin import Galerkin
from core.reference.neumann import NeumannBalance
from core.reference.refinement import compute_reducible_errors, estimate_singularity_error, generate_refined_systems

_DEGREE = 4  # in 1-D and 2-D: for the same work, its error is ten to a hundred times below that of degree 2
_INDICATOR_TOLERANCE = 5e-5  # of the range: with indicators this small, a few seconds more are not worth it
_DEFAULT_WORK, _MAX_WORK = 12_000, 45_000  # elements, summed over all solves: about one second, and about five
_POLE_FACTOR = 4.5  # over the margin; on a disk, the sources r^-1.5, r^-1.75 and r^-1.9 need 2.6, 3.3 and 4.4
_SOLID_TOLERANCE = 1e-4  # of the root-mean-square change between two meshes; the largest is some ten times that
_UNRESOLVED_THRESHOLD = 0.15  # of the range; a jump within a quadratic element gives it an indicator of 0.25 or more
_BALANCE_FACTOR = 2  # at a jump that a lattice does not follow, the error is about the change from a coarser one
_BALANCE_ROUNDING = 1e-8  # of the turnover: what the solves for the adjoint's null function leave
_SOLID_RESOLUTIONS = (4, 6, 9)  # each has over twice the cells of the last


@dataclass(frozen=True, eq=False)
class Reference:
    """The finite-element solution, and a `coarser` one to estimate its error. `error` is their relative L² distance.

    In 1-D and 2-D the coarser one has a degree less, so that it is coarser in every cell, and in the shape of the
    boundary too. In 3-D it has under half as many cells.
    """

    field: PiecewisePolynomial
    coarser: PiecewisePolynomial
    error: float
    unresolved: float = 0.0
    """The magnitude of the features that the mesh does not resolve, and that both solutions may miss."""
    balance: NeumannBalance | None = None
    """The balance of a pure Neumann problem's data. Any imbalance was subtracted from the source."""

    def __call__(self, points: Array) -> Array:
        """Evaluate at `points` of the domain: (N, d) -> (N,)."""
        return self.field(points)

    def gradient(self, points: Array) -> Array:
        """Evaluate the gradient at `points` of the domain: (N, d) -> (N, d). `coarser` has the same method."""
        return self.field.gradient(points)

    def estimate_max_error(self, points: Array) -> float:
        return max(float(np.abs(self.field(points) - self.coarser(points)).max()), self.unresolved)


class _SolutionPair(NamedTuple):
    """The parts of a `Reference`. The `balances` are those of the systems that were compared, the finest last."""

    field: PiecewisePolynomial
    coarser: PiecewisePolynomial
    unresolved: float
    balances: list[NeumannBalance | None]


def compute_reference(pde: Pde) -> Reference:
    """Solve `pde` by finite elements. Raise InputError if they cannot, or would solve another problem."""
    if has_leading_jump(pde):
        raise InputError("Finite elements would take a coefficient that jumps to stand inside a div(…).")
    solve = _solve_on_lattices if pde.domain.dimension == 3 else _solve_on_adapted_meshes
    field, coarser, unresolved, balances = solve(pde)
    change, solution_norm = _measure_difference(field, coarser)
    if len(pde.source_singularities):
        points, values, _ = field.sample_elements()
        unresolved = max(unresolved, _compute_pole_factor(pde) * float(np.abs(values - coarser(points)).max()))
    error = change / solution_norm if solution_norm else 0.0
    return Reference(field, coarser, error, unresolved, _attach_balance_error(pde, balances))


def _compute_pole_factor(pde: Pde) -> float:
    """Return the ratio of the error at an unbounded source to the change that one more degree makes.

    The quadrature misses what lies within some distance t of the pole, which is t to the power of the source's margin
    of integrability. One more degree shortens t by a fixed factor, and so lowers the error in proportion to the margin.
    """
    return _POLE_FACTOR / min(compute_integrability_margin(pde.right_side, pde.source_singularities), 1)


def _solve_on_adapted_meshes(pde: Pde) -> _SolutionPair:
    """Solve in 1-D or 2-D on adaptively refined meshes, and on the last one with a degree less too."""
    work = 0
    for system in generate_refined_systems(pde, Galerkin.compute_indicators, (), _DEGREE):
        work += len(system.elements)
        progress.report(min(work / _MAX_WORK, 1), "computing the finite-element reference")
        max_indicator = compute_reducible_errors(system, system.compute_indicators()).max()
        if work + len(system.elements) > (_DEFAULT_WORK if max_indicator < _INDICATOR_TOLERANCE else _MAX_WORK):
            break
    unresolved = max(float(max_indicator * np.ptp(system.solution)), estimate_singularity_error(system))
    coarser = Galerkin(pde, system.mesh, _DEGREE - 1)
    balances = [coarser.balance, system.balance]
    return _SolutionPair(_to_solution_field(system), _to_solution_field(coarser), unresolved, balances)


def _solve_on_lattices(pde: Pde) -> _SolutionPair:
    """Solve in 3-D on ever finer lattices, until the last two solutions agree to `_SOLID_TOLERANCE`."""
    fields: list[PiecewisePolynomial] = []
    meshes, balances = [], []
    for system in generate_refined_systems(pde, Galerkin.compute_indicators, _SOLID_RESOLUTIONS):
        progress.report((len(fields) + 1) / len(_SOLID_RESOLUTIONS), "computing the finite-element reference")
        fields.append(_to_solution_field(system))
        meshes.append(system.mesh)
        balances.append(system.balance)
        if len(fields) > 1:
            change, solution_norm = _measure_difference(fields[-1], fields[-2])
            # Relative to the range, so that a baseline of 300 does not mask an error in a variation of a few units.
            if change <= _SOLID_TOLERANCE * min(solution_norm, max(np.ptp(system.solution), 1e-6 * solution_norm)):
                break
    coarser = fields[-2]
    if system.straddles_interface.any():
        coarser = _to_solution_field(Galerkin(pde, meshes[-2], 2, use_min_coefficient=True))
    max_indicator = system.compute_indicators().max()
    unresolved = float(2 * max_indicator * np.ptp(system.solution)) if max_indicator > _UNRESOLVED_THRESHOLD else 0.0
    return _SolutionPair(fields[-1], coarser, unresolved, balances)


def _to_solution_field(system: Galerkin) -> PiecewisePolynomial:
    field, anchor = system.to_field(system.solution), system.pde.anchor
    return field + (system.pde.baseline if anchor is None else anchor.compute_shift(field))


def _attach_balance_error(pde: Pde, balances: list[NeumannBalance | None]) -> NeumannBalance | None:
    """Return the last of `balances`, with an `error` estimated from its differences to the others."""
    *coarser, finest = balances
    if finest is None:
        return None
    change = max(abs(finest.difference - other.difference) for other in coarser if other is not None)
    factor = _compute_pole_factor(pde) if len(pde.source_singularities) else _BALANCE_FACTOR
    return finest._replace(error=factor * change + _BALANCE_ROUNDING * finest.turnover)


def _measure_difference(fine: PiecewisePolynomial, coarse: PiecewisePolynomial) -> tuple[float, float]:
    """Return the root mean squares of `fine` − `coarse` and of `fine`, from one point in each fine element."""
    points, values, volumes = fine.sample_elements()
    sqrt_weights = np.sqrt(volumes / volumes.sum())
    return float(norm(sqrt_weights * (values - coarse(points)))), float(norm(sqrt_weights * values))
