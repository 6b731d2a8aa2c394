"""The solution and its gradient at points, with the user's names and in user coordinates."""

from core._util.arrays import Array
from core.discretization.solved import SolvedSystem
from core.language.expressions.names import to_greek_letter


def evaluate_field(solved: SolvedSystem, points: Array) -> dict[str, Array]:
    """Return the coordinates, the unknown and its derivatives as columns (N,), for `points` (N, d) in domain axes.

    They have names such as r, z, T, T_r and T_z. This needs no reference, and gives no error.
    """
    pde = solved.collocation.pde
    values, gradients = solved.space.evaluate_with_gradient(points, solved.u_coefficients)
    coordinates, unknown = pde.coordinate_system, to_greek_letter(pde.unknown)
    user_points = coordinates.from_axes(points)
    gradients = coordinates.to_user_gradients(user_points, gradients)
    names = [*coordinates.names, unknown, *(f"{unknown}_{name}" for name in coordinates.names)]
    return dict(zip(names, [*user_points.T, values, *gradients.T], strict=True))
