"""Report on conditions at isolated points, and on the anchor of a pure Neumann problem."""

from collections.abc import Iterator

from core._util.messages import Finding
from core.geometry import format_point
from core.language.expressions.names import to_greek_letter
from core.pde.conditions import Condition
from core.pde.equation import Pde
from core.pde.phrases import CONJUNCTION_HINT, has_conjunction


def check_point_conditions(pde: Pde) -> Iterator[Finding]:
    """Yield a note on the anchor, and a warning for each ignored point condition."""
    unknown = to_greek_letter(pde.unknown)
    if pde.anchor is not None:
        text = f"{unknown} appears only through its derivatives, so any constant could be added: {pde.anchor.reason}."
        yield Finding("pure-neumann", "A pure Neumann problem", text, warning=False)
    for part in get_ignored_conditions(pde):
        if is_at_center(part, pde):  # `center.py` reports this one
            continue
        if pde.domain.dimension == 1:
            reason = "the equation and the conditions at the two ends leave no freedom for it"
        else:
            reason = f"in {pde.domain.dimension}-D a condition at a single point has no effect on the true solution"
        text = (
            f"{part.name.capitalize()}, {part.part.condition}, is left out: it holds only at "
            f"{format_point(part.points[0], pde.domain)}, and {reason}. A value at a point can only fix the constant "
            "of a pure Neumann problem."
        )
        if pde.domain.dimension > 1:
            text += " Give the condition on a small hole, or on a part of the boundary that has some size."
        if has_conjunction(part.part.where) and not part.comparisons:
            text += f" {CONJUNCTION_HINT}"
        yield Finding("unused-condition", "A condition at a single point is left out", text)


def get_ignored_conditions(pde: Pde) -> list[Condition]:
    """Return the point conditions other than the anchor of a pure Neumann problem."""
    return [part for part in pde.conditions.point_conditions if pde.anchor is None or not part.is_dirichlet]


def is_at_center(part: Condition, pde: Pde) -> bool:
    """Whether `part` holds only at r = 0 of a box in r and θ."""
    return bool(len(part.points) and pde.coordinate_system.is_center(part.points).all())
