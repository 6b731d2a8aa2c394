"""Precompute the part of a solution's check that depends only on the problem."""

from core.diagnostics.problem import reference_values, resonance
from core.pde.problem import Problem


def prepare_check(problem: Problem) -> None:
    """Compute the finite-element results that the verdict needs, and cache them on disk for all workers."""
    reference_values.get_reference_values(problem)
    resonance.get_detuning(problem)


def is_check_prepared(problem: Problem) -> bool:
    return reference_values.is_cached(problem) and resonance.is_cached(problem)
