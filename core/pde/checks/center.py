"""Check the conditions on a box in r and θ that starts at r = 0, which is solved as a sector or a disk.

Some sides of such a box are no boundary in the plane. The side r = 0 is a single point, and in a full disk the two
sides at the bounds of θ coincide in an interior line, the *seam*.
"""

from collections.abc import Iterator

import numpy as np

from core._util.messages import Finding, InputError
from core.geometry.coordinates import Polar
from core.geometry.quadrature import to_unit_vectors
from core.geometry.shapes.sectors import PolarBox
from core.language.expressions.names import to_greek_letter
from core.pde.checks.point_conditions import get_ignored_conditions, is_at_center
from core.pde.conditions import Condition
from core.pde.equation import Pde
from core.pde.fields import get_boundary_sample

_SLIT_ANGLE = 0.05  # radians: at 0.02 the reference no longer resolves the two faces
_MISMATCH_TOLERANCE = 1e-3  # relative to the boundary values: a smaller difference does not change the verdict


def check_polar_box(pde: Pde) -> Iterator[Finding]:
    """Report how the box is solved, and any ignored condition at r = 0. Raise InputError for a slit."""
    if not isinstance(polar := pde.coordinate_system, Polar):
        return
    box, names = polar.box, ", ".join(polar.names)
    text = (
        f"The box in {names} is solved as a {'disk' if box.is_full_turn else 'sector'} in the plane. Give points as "
        f"({names}); plots, exports and messages show them as (x, y)."
    )
    yield Finding("polar-box", "Solved in the plane", text, warning=False)
    for part in pde.conditions.parts:
        if box.is_full_turn and _is_on_seam(part, box):
            raise InputError(
                f"{part.name.capitalize()}, {part.part.condition}, holds where the angle's two ends meet, on a slit of "
                f"no width. For a whole disk, leave it out. For a slit disk, end the angle at "
                f"{box.end - _SLIT_ANGLE:.4g}, in the domain and in the conditions."
            )
    for part in get_ignored_conditions(pde):
        if is_at_center(part, pde):
            yield _report_center_condition(part, pde)


def _is_on_seam(part: Condition, box: PolarBox) -> bool:
    """Whether `part` holds on the seam of a full disk, but not next to it."""
    if part.region is None:
        return False
    radii = box.radius * np.linspace(0.01, 0.99, 99)[:, None]
    seam_angles = np.array([box.start + 1e-12, box.start + 2 * np.pi - 1e-12])
    on_seam = [part.region(radii * direction) for direction in to_unit_vectors(seam_angles)]
    off_seam = [part.region(radii * direction) for direction in to_unit_vectors(seam_angles + np.array([1e-5, -1e-5]))]
    return bool((np.array(on_seam) & ~np.array(off_seam)).any())


def _report_center_condition(part: Condition, pde: Pde) -> Finding:
    """Return a warning if `part`, at the center, contradicts the Dirichlet sides there, and otherwise a note."""
    message = (
        f"{part.name.capitalize()}, {part.part.condition}, is left out: the centre is a single point, where "
        f"{to_greek_letter(pde.unknown)} follows from the rest of the problem."
    )
    boundary = get_boundary_sample(pde.domain)
    rows, data = pde.conditions(boundary)
    is_center_dirichlet = ~rows.has_first_derivative & pde.coordinate_system.is_center(boundary.points)
    if is_center_dirichlet.any() and part.operator.form.order == 0:
        prescribed = part.evaluate(pde.conditions.stack_points_and_normals(boundary[is_center_dirichlet]))[1]
        tolerance = _MISMATCH_TOLERANCE * np.abs(data[~rows.has_first_derivative]).max() + 1e-14
        if np.abs(prescribed - data[is_center_dirichlet]).min() > tolerance:
            message += " The sides give another value."
            return Finding("unused-condition", "A condition contradicts the sides", message)
    return Finding("centre", "The centre needs no condition", message, warning=False)
