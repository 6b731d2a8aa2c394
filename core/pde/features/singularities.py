"""The points at which a problem's solution may be singular. Each kind is searched for lazily, and cached.

At the distance r from such a point, the solution may contain a power of r, its *exponent*. Below 1, the gradient is
unbounded.

| Kind | Is | Its exponent | Certain |
|---|---|---|---|
| corner | In 2-D, a vertex or a change of condition | follows from the angle and the conditions | no |
| jump | Such a corner, at which the Dirichlet values jump | is 0 | yes |
| cusp | In 2-D, a point from which they change as √x does | is measured on those values | yes |
| junction | In 2-D, an end or a kink of an interface | follows from the materials around it | no |
| pole | A point at which the exact solution's gradient is unbounded | is measured on that gradient | yes |

A singularity is not certain if the data may give its power the coefficient 0. That depends on the solution:
`ReferenceValues.singular_corners` holds the corners at which the coefficient is nonzero.

The caller selects the kinds, and the upper bound `below` on the exponent. For example, u = 1 on the top of a square has
a jump at each endpoint, and the other two corners have exponents above 1:

>>> from core.geometry import Box
>>> from core.pde.checks.wellposed import compile_problem
>>> from core.pde.problem import BoundaryPart, Problem
>>> pde = compile_problem(Problem("Δu = 0", Box((0, 0), (1, 1)), boundary=(BoundaryPart("u = 1", "top"),)))
>>> [(entry.kind, entry.point.tolist()) for entry in find_singularities(pde, "corner", "jump", below=1)]
[('jump', [1.0, 1.0]), ('jump', [0.0, 1.0])]

Notes
-----
Three callers need more than this list.

- The trial space and the check points need the full wedge at a point, not only its lowest exponent. They use the
  `find_corners` and `find_junctions` from which the list is made.
- The trial space and the adaptive cells are split at thin barriers too. So their junctions are those of `find_regions`,
  which include the points where an interface meets a barrier.
- In 3-D the given values jump along lines. Those are found on a mesh, in `core/results/singularities.py`.
"""

from typing import Literal, NamedTuple

import numpy as np

from core._util.arrays import Array
from core.pde.equation import Pde
from core.pde.features.corners import find_corners
from core.pde.features.junctions import find_junctions
from core.pde.features.materials import find_materials
from core.pde.features.nonsmooth_points import find_cusps, find_gradient_poles

type SingularityKind = Literal["corner", "jump", "cusp", "junction", "pole"]
_UNKNOWN_EXPONENT = 0.01  # the worst is assumed, and any exponent above 0 keeps the energy finite


class Singularity(NamedTuple):
    """A point at which the solution may contain r to the power `exponent`, and does so if `is_certain`."""

    point: Array
    kind: SingularityKind
    exponent: float
    is_certain: bool
    codimension: int = 2
    """The number of directions across the singular set: 2 for a point in 2-D or an edge in 3-D. A pole may differ."""


def find_singularities(pde: Pde, *kinds: SingularityKind, below: float = np.inf) -> list[Singularity]:
    """Return the singularities of the given `kinds` with an exponent < `below`. Only those searches are run."""
    searches = dict.fromkeys(_SEARCH_BY_KIND[kind] for kind in kinds)
    singularities = (entry for search in searches for entry in search(pde))
    return [entry for entry in singularities if entry.kind in kinds and entry.exponent < below]


def find_singular_points(pde: Pde, *kinds: SingularityKind, below: float = np.inf) -> Array:
    """Return the points (K, d) of `find_singularities`."""
    points = [singularity.point for singularity in find_singularities(pde, *kinds, below=below)]
    return np.reshape(points, (-1, pde.domain.dimension))


def _list_corners_and_jumps(pde: Pde) -> list[Singularity]:
    return [
        Singularity(corner.point, "jump" if corner.has_jump else "corner", corner.exponent, is_certain=corner.has_jump)
        for corner in find_corners(pde)
    ]


def _list_cusps(pde: Pde) -> list[Singularity]:
    return [Singularity(point, "cusp", exponent, is_certain=True) for point, exponent in find_cusps(pde)]


def _list_junctions(pde: Pde) -> list[Singularity]:
    """The exponent is reliable only on the boundary. At an interior junction, the root search may miss one."""
    if (materials := find_materials(pde)) is None:
        return []
    singularities = []
    for point, junction in zip(materials.singular_junctions, find_junctions(pde, materials), strict=True):
        if junction is not None and junction.is_on_boundary:
            min_exponent = float(junction.exponents.min(initial=1))  # integers are not listed
            singularities.append(Singularity(junction.point, "junction", min_exponent, is_certain=False))
        else:
            singularities.append(Singularity(point, "junction", _UNKNOWN_EXPONENT, is_certain=False))
    return singularities


def _list_poles(pde: Pde) -> list[Singularity]:
    poles = find_gradient_poles(pde)
    return [Singularity(point, "pole", exponent, True, codimension) for point, exponent, codimension in poles]


_SEARCH_BY_KIND = {
    "corner": _list_corners_and_jumps,
    "jump": _list_corners_and_jumps,
    "cusp": _list_cusps,
    "junction": _list_junctions,
    "pole": _list_poles,
}
