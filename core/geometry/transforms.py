"""Maps of [−1, 1] onto itself that redistribute the collocation points, and their extension to any shape."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from core._util.arrays import Array
from core.geometry.domain import Domain
from core.geometry.shapes.box import is_box


@dataclass(frozen=True)
class Transform:
    """A map of [−1, 1] onto itself. Its `function` is odd and increasing, and takes 1 to 1."""

    help: str
    function: Callable[[Array], Array]

    def apply(self, domain: Domain, points: Array) -> Array:
        """Map interior `points` (N, d). On a box, `function` is applied to each coordinate.

        On any other shape, a point moves along the normal from its nearest boundary point. The function's argument runs
        along that normal from 1 at the boundary to 0 at the medial axis, where another part of the boundary is as near.
        """
        if self is IDENTITY or not len(points):
            return points
        if is_box(domain):
            half_sides = domain.side_lengths / 2
            return domain.midpoint + half_sides * self.function((points - domain.midpoint) / half_sides)
        projections = domain.project(points)
        depth = np.linalg.norm(points - projections, axis=1)
        inward = (points - projections) / depth[:, None]
        medial_distance = np.maximum(_compute_medial_distance(domain, projections, inward), depth)
        return projections + (medial_distance * (1 - self.function(1 - depth / medial_distance)))[:, None] * inward


def _compute_medial_distance(domain: Domain, projections: Array, inward: Array) -> Array:
    """Return the radius of the largest inscribed ball tangent at each of `projections` (shrinking-ball method)."""
    radius, active = np.full(len(projections), domain.side_lengths.min() / 2), np.arange(len(projections))
    for _ in range(12):
        centers = projections[active] + radius[active, None] * inward[active]
        nearest = domain.project(centers)
        intersects = np.linalg.norm(nearest - centers, axis=1) < radius[active] * (1 - 1e-6)
        active, chord = active[intersects], (nearest - projections[active])[intersects]
        if not len(active):
            break
        radius[active] = (chord**2).sum(axis=1) / (2 * (chord * inward[active]).sum(axis=1))
    return radius


IDENTITY = Transform("Leaves the points evenly spread.", np.asarray)
TRANSFORMS: dict[str, Transform] = {
    "identity": IDENTITY,
    "sine": Transform("sin(πt/2) crowds the points towards the boundary.", lambda t: np.sin(np.pi * t / 2)),
    "signed-square": Transform("sgn(t) t² crowds the points towards the middle.", lambda t: np.sign(t) * t * t),
}
