"""Scale factors for grad and div. Coordinates are Cartesian unless their names include a radius or an angle."""

from sympy import Expr

from core.language.expressions.functions import ONE
from core.language.expressions.names import ANGLE_NAMES, RADIUS_NAMES
from core.language.expressions.scope import Scope


def infer_scale_factors(scope: Scope) -> tuple[tuple[Expr, ...], Expr] | None:
    """Return the scale factor of each coordinate, and the Jacobian, for Cartesian or cylindrical coordinates.

    Return None if the names could also denote spherical coordinates: a radius alone, or one with two angles.
    """
    names = scope.coordinates
    radii, angles = ([name for name in names if name in group] for group in (RADIUS_NAMES, ANGLE_NAMES))
    if not radii and not angles:
        return (ONE,) * len(names), ONE
    if len(radii) != 1 or len(angles) > 1 or len(names) == 1:
        return None
    radius = scope.values[radii[0]]
    return tuple(radius if name in angles else ONE for name in names), radius
