"""The named parts of a domain's boundary."""

from functools import partial

import numpy as np

from core._util.arrays import Array, Mask
from core.geometry import Box, Domain
from core.geometry.coordinates import CoordinateSystem
from core.language.readers.regions import Region
from core.pde.fields import get_boundary_sample

_SIDE_NAMES = {
    1: [("left", "right")],
    2: [("left", "right"), ("bottom", "top")],
    3: [("left", "right"), ("front", "back"), ("bottom", "top")],
}


def find_named_sides(coordinates: CoordinateSystem) -> dict[str, Region]:
    """Map the name of each part of the boundary to a predicate on boundary points.

    - `left`, `right`, `bottom`, `top`, `front` and `back` are the flat sides that lie on the bounding box.
    - `hole1`, `hole2`, … are the holes, and `hole`, `holes` and `inner` each mean all of them.
    - `outer` is the boundary without the holes, and `boundary` is all of it.
    """
    sides: dict[str, Region] = {}
    domain = coordinates.domain
    probes = get_boundary_sample(domain).probes
    is_box = isinstance(coordinates.user_domain, Box)  # it has every side, though that at r = 0 may be one point
    for coordinate, names in enumerate(_SIDE_NAMES[domain.dimension]):
        for end, name in enumerate(names):
            side = partial(coordinates.is_on_side, coordinate, end)
            if is_box or side(probes).sum() >= domain.dimension:  # a ball touches its box at one point
                sides[name] = side
    holes = range(1, len(domain.hole_centers) + 1)
    sides["outer"] = partial(_is_on_rings, domain, [0])
    if holes:
        sides["hole"] = sides["holes"] = sides["inner"] = partial(_is_on_rings, domain, list(holes))
        sides |= {f"hole{k}": partial(_is_on_rings, domain, [k]) for k in holes}
    return sides | {"boundary": lambda points: np.ones(len(points), bool)}


def _is_on_rings(domain: Domain, rings: list[int], points: Array) -> Mask:
    return np.isin(domain.find_ring_indices(points), rings)
