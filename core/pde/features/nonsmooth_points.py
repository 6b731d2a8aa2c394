"""Points at which a nonsmooth formula makes the gradient unbounded: cusps of the Dirichlet data, and poles."""

from functools import lru_cache

import numpy as np

from core._util.arrays import Array, find_unique_indices
from core.geometry.newton import find_zeros
from core.language.expressions.formula import Formula
from core.pde.discontinuities import find_discontinuities
from core.pde.equation import Pde
from core.pde.features.corners import find_adjacent_sides
from core.pde.fields import get_boundary_sample, get_validation_points
from core.pde.unbounded import compute_integrability_margin

APPROACH_DISTANCES = np.array([10, 1, 0.1])  # in units of the domain's `probe_offset`, for estimating a power of r
POWER_TOLERANCE = 0.005  # the error of that estimate
_START_COUNT, _MAX_ITERATIONS = 12, 40  # of the search for a cusp


@lru_cache(maxsize=32)
def find_cusps(pde: Pde) -> list[tuple[Array, float]]:
    """Return the points of a 2-D boundary near which the Dirichlet data vary as r^p with p < 1, as √|x| does.

    There is one pair (point, p) for each side on which that power is detected.
    """
    domain, cusps = pde.domain, []
    if domain.dimension != 2:
        return []
    for point in _find_cusp_candidates(pde):
        for tangent in find_adjacent_sides(domain, point[None])[1]:
            probes = domain.project(point + domain.probe_offset * APPROACH_DISTANCES[:, None] * tangent)
            boundary = domain.find_faces(probes)
            rows, data = pde.conditions(boundary)
            if len(boundary) == len(APPROACH_DISTANCES) and not rows.has_first_derivative.any():
                exponent = -float(fit_growth_power(data[:, None])[0])
                cusps += [(point, exponent)] if 0 < exponent < 1 - POWER_TOLERANCE else []
    return cusps


def _find_cusp_candidates(pde: Pde) -> Array:
    """Return some boundary points (K, d) at which the formula of the Dirichlet data may be nonsmooth."""
    domain, sample = pde.domain, get_boundary_sample(pde.domain).points
    dirichlet_parts = [part for part in pde.conditions.parts if part.is_dirichlet]
    expressions = {expression for part in dirichlet_parts for expression in part.data.singular_level_sets}
    candidates = [sample[:0]]
    for expression in expressions:
        if not {symbol.name for symbol in expression.free_symbols} & {f"n_{axis}" for axis in pde.axes}:
            formula = Formula(expression, pde.axes)
            magnitudes = np.abs(formula(sample))
            points = sample[np.argsort(magnitudes)[:_START_COUNT]]
            for _ in range(_MAX_ITERATIONS):  # alternating projections onto the formula's zeros and the boundary
                zeros = find_zeros(formula, points, domain)
                points = domain.project(zeros)
                if (has_converged := np.linalg.norm(points - zeros, axis=1) <= domain.tolerance).all():
                    break
            candidates.append(points[has_converged])
    points = np.vstack(candidates)
    return points[find_unique_indices(points, domain.probe_offset)]


@lru_cache(maxsize=32)
def find_gradient_poles(pde: Pde) -> list[tuple[Array, float, int]]:
    """Return some points at which the exact solution's gradient is unbounded; none if `pde.exact` is None.

    Each entry is (point, the power of r in the solution there, the codimension of the singular set).
    """
    if pde.exact is None:
        return []
    poles = []
    with np.errstate(all="ignore"):
        for axis in range(pde.domain.dimension):
            derivative = pde.exact_derivatives[axis,]
            for point in find_discontinuities(derivative, get_validation_points(pde.domain)).unbounded:
                power = derivative.estimate_growth_power(point[None])[0]
                if power > -POWER_TOLERANCE:  # and not a gradient that only has no limit
                    codimension = max(round(compute_integrability_margin(derivative, point[None]) + power), 1)
                    poles.append((point, float(1 - power), codimension))
    return poles


def fit_growth_power(values: Array) -> Array:
    """Fit c + a r⁻ᵖ to each column of `values` at `APPROACH_DISTANCES`. Return p, which is 0 for log r, or NaN."""
    differences = np.diff(values, axis=0)
    is_rounding = np.abs(differences[1]) <= 1e-11 * np.abs(values).max(axis=0)
    with np.errstate(all="ignore"):
        return np.where(is_rounding, np.nan, np.log10(differences[1] / differences[0]))
