"""Detect resonance: a zero eigenvalue of the operator, as for Δu + 2π² u = 0 on the unit square.

The check runs whenever a term in u, in the equation or in a Robin condition, has the sign that allows resonance.
Finite elements then find the eigenvalue nearest zero. The problem is resonant if that eigenvalue is smaller than its
change between two meshes.
"""

import logging
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from core._util.messages import Finding
from core.diagnostics.problem import problem_cache
from core.diagnostics.problem.reference_values import has_converged_reference
from core.pde.problem import Problem
lazy from core.pde.checks.wellposed import compile_problem
lazy from core.pde.fields import get_boundary_sample, get_interior_points
lazy from core.reference import find_nearest_eigenvalue

_MAX_EIGENVALUE_ERROR = 0.02  # an eigenvalue with a larger relative error is inconclusive
_NEAR_DISTANCE = 0.01  # at this relative distance from an eigenvalue, errors grow a hundredfold

_LOG = logging.getLogger(__name__)


class Detuning(NamedTuple):
    """The `distance` from the nearest eigenvalue and its `error`, both relative to the size of the term in u.

    The error is infinite if the eigenvalue could not be found.
    """

    distance: float
    error: float

    @property
    def is_resonant(self) -> bool:
        """Whether `distance` is zero to within `error`."""
        return self.distance <= self.error < _MAX_EIGENVALUE_ERROR

    @property
    def is_near_resonance(self) -> bool:
        return self.distance < _NEAR_DISTANCE


_NONRESONANT = Detuning(np.inf, 0.0)
_UNKNOWN = Detuning(np.inf, np.inf)


@lru_cache(maxsize=16)
def get_detuning(problem: Problem) -> Detuning:
    """Return the cached distance from resonance. It is measured only if a term in u has the sign that allows it."""
    can_resonate = _compute_reaction_scale(problem) != 0
    return problem_cache.get_or_compute(_measure_detuning, problem) if can_resonate else _NONRESONANT


def report_unchecked_resonance(problem: Problem) -> list[Finding]:
    """Return a warning if resonance is possible, the eigenvalue search failed, and the reference has not converged.

    This applies only with an exact solution. Otherwise the verdict rests on the reference, or is "Not checked".
    """
    if problem.exact is None or get_detuning(problem).error < np.inf or has_converged_reference(problem):
        return []
    text = (
        "The term in u has the sign that allows resonance, and finite elements could not find the nearest eigenvalue. "
        "So the exact solution may be one of infinitely many."
    )
    return [Finding("resonance", "Not checked for resonance", text)]


def is_cached(problem: Problem) -> bool:
    """Return whether `get_detuning` needs no finite-element solve."""
    return not _compute_reaction_scale(problem) or problem_cache.has_entry(_measure_detuning, problem)


@lru_cache(maxsize=16)
def _compute_reaction_scale(problem: Problem) -> float:
    """Return the magnitude, in 1/length², of the terms in u whose sign allows resonance.

    It is 0 if there are none. The maximum principle then rules resonance out.
    """
    pde, boundary = compile_problem(problem), get_boundary_sample(problem.domain)
    rows, conditions = pde.operator(get_interior_points(pde.domain)), pde.conditions(boundary)[0]
    reaction = rows.zeroth * np.sign(np.trace(rows.second, axis1=1, axis2=2)) / pde.leading_coefficient
    normal_coefficients = (conditions.first * boundary.normals).sum(axis=1)
    robin_ratios = -conditions.zeroth[normal_coefficients != 0] / normal_coefficients[normal_coefficients != 0]
    return float(max(reaction.max(initial=0), robin_ratios.max(initial=0) / pde.domain.longest_side))


def _measure_detuning(problem: Problem) -> Detuning:
    try:
        distance, error = find_nearest_eigenvalue(compile_problem(problem))
    except Exception:  # a failed check must not discard the solution
        _LOG.debug("The search for the nearest eigenvalue failed.", exc_info=True)
        return _UNKNOWN
    return Detuning(distance / _compute_reaction_scale(problem), error / _compute_reaction_scale(problem))
