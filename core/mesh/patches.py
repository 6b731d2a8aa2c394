"""The patches of a solid's boundary: the pieces on which one condition holds, and its data have no step."""

import numpy as np
from scipy.optimize import brentq

from core._util.arrays import Array
from core.geometry import Boundary
from core.language.expressions.formula import Formula
from core.pde.equation import Pde

_SEARCH_STEPS = 500  # along an axis: a patch that is narrower than one of them is not found by its condition either
_MAX_EDGE_COUNT = 12  # across one axis, from one formula: a lattice that followed more would be too large


def has_patches(pde: Pde) -> bool:
    """Whether the condition may change within a face."""
    return pde.domain.dimension == 3 and bool(_collect_edge_formulas(pde))


def label_patches(pde: Pde, boundary: Boundary) -> Array:
    """Return a label for each entry of `boundary`, which is constant on a patch and differs across its edges."""
    parts, arguments = pde.conditions.parts, pde.conditions.stack_points_and_normals(boundary)
    owners = pde.conditions.find_part_indices(boundary.probes)
    step_bits = np.zeros(len(boundary))
    for part_index in np.unique(owners):
        data, is_in_part = parts[part_index].data, owners == part_index
        for k, expression in enumerate(data.jump_level_sets):
            step_bits[is_in_part] += (Formula(expression, data.variables)(arguments[is_in_part]) > 0) * 2.0**k
    return owners + len(parts) * step_bits


def find_straight_edges(pde: Pde, axis: int) -> list[float]:
    """Return the fractions of a box's length along `axis` at which a patch has an edge perpendicular to that axis."""
    low, side = pde.domain.bounds[0][axis], pde.domain.side_lengths[axis]
    fractions = []
    for formula in _collect_edge_formulas(pde):
        if {symbol.name for symbol in formula.expression.free_symbols} & set(formula.variables) == {pde.axes[axis]}:
            zeros = _find_zeros(Formula(formula.expression, (pde.axes[axis],)), low, side)
            fractions += zeros if len(zeros) <= _MAX_EDGE_COUNT else []
    return fractions


def _collect_edge_formulas(pde: Pde) -> list[Formula]:
    """Return the formulas whose zeros may be edges of patches: those of inequalities, and of steps in the data."""
    parts = pde.conditions.parts
    differences = [inequality.level_set for part in parts for inequality in part.comparisons if inequality.sign != "="]
    steps = [Formula(expression, part.data.variables) for part in parts for expression in part.data.jump_level_sets]
    return differences + steps


def _find_zeros(formula: Formula, low: float, side: float) -> list[float]:
    """Return the fractions of the interval [`low`, `low` + `side`] at which the univariate `formula` changes sign."""

    def evaluate_at(fraction: float) -> float:
        return float(formula([[low + side * fraction]])[0])

    fractions = np.linspace(0, 1, _SEARCH_STEPS + 1)
    with np.errstate(all="ignore"):
        values = formula(low + side * fractions[:, None])
    is_finite = np.isfinite(values)
    sign_changes = np.flatnonzero(np.diff(values > 0) & is_finite[:-1] & is_finite[1:])
    return [brentq(evaluate_at, fractions[k], fractions[k + 1], xtol=1e-14) for k in sign_changes]
