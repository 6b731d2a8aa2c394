"""The operator's eigenvalue nearest zero. If that is zero, the problem has no solution or infinitely many."""

import numpy as np
from scipy.sparse.linalg import ArpackError

from core._util.arrays import Array
from core._util.messages import InputError
from core.pde.equation import Pde
from core.reference.galerkin import Galerkin
from core.reference.refinement import generate_refined_systems

_MAX_CELL_COUNTS = {1: 1000, 2: 8000, 3: 8000}  # a second or two
_EXTENDED_CELL_COUNTS = _MAX_CELL_COUNTS | {1: 16_000}  # while the error exceeds 1/L², as for a high mode on length L
_SOLID_RESOLUTIONS = (3, 4, 6)  # as large as can be factored in that time
_INDICATOR_OFFSET = 0.02  # added to each indicator, so that even a constant mode gets a second mesh
_MIN_CELL_RATIOS = {1: 2, 2: 4, 3: 2}  # between meshes, so that the eigenvalue's change exceeds its remaining error
_SEPARATION_FACTOR = 10  # an eigenvalue that is so many times its own error from zero needs no finer mesh


def find_nearest_eigenvalue(pde: Pde) -> tuple[float, float]:
    """Return |μ| for the μ nearest 0 in L v = μ a v, where a is the leading coefficient; and its estimated error."""
    dimension, squared_size = pde.domain.dimension, pde.domain.longest_side**2
    rounding_error = 1e-8 / squared_size  # scales with the largest eigenvalue, which the finest cells give
    magnitude = error = np.inf
    value_by_cell_count: dict[int, complex] = {}
    for system in generate_refined_systems(pde, _compute_mode_indicators, _SOLID_RESOLUTIONS):
        try:
            value = system.lowest_mode[0]
        except InputError:
            return 0.0, 0.0
        except ArpackError:
            break
        cell_count, min_ratio = system.mesh.nelements, _MIN_CELL_RATIOS[dimension]
        if coarser := [other for count, other in value_by_cell_count.items() if min_ratio * count <= cell_count]:
            magnitude, error = abs(value), min(abs(value - coarser[-1]), abs(value.conjugate() - coarser[-1]))
            cell_limits = _EXTENDED_CELL_COUNTS if error * squared_size > 1 else _MAX_CELL_COUNTS
            if magnitude > _SEPARATION_FACTOR * error + rounding_error or cell_count > cell_limits[dimension]:
                break
        value_by_cell_count[cell_count] = value
    return magnitude, error + rounding_error


def _compute_mode_indicators(system: Galerkin) -> Array:
    """Return the error indicators of the lowest mode.

    They are scaled so that no mesh meets the refinement's goal, as the eigenvalue's own error is to end the refinement.
    """
    surplus = system.to_field(system.lowest_mode[1]).compute_surplus()
    return surplus / (surplus.max() or 1.0) + _INDICATOR_OFFSET
