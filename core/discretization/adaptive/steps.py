"""The record of one step of the adaptive loop, and the limits of the loop."""

from dataclasses import dataclass
from enum import StrEnum

from core._util.arrays import Array
from core.discretization.adaptive.cells import Cells

MAX_COLUMN_COUNT = 4000
"""The size limit of a step. With its rows, that is a matrix of about 600 MB and ten seconds on one core."""
ROWS_PER_COLUMN = 5
"""The approximate number of rows per column, used only to estimate a step's size."""
MAX_STEP_COUNT = 40
"""Double precision cannot resolve this many bisections of a cell."""


class StopReason(StrEnum):
    """The reason why the adaptive loop stops at a step."""

    TOLERANCE = "tolerance"
    """The estimate is within the tolerance."""
    STEPS = "steps"
    """The step number equals `refinement_steps`."""
    SIZE = "size"
    """The next step would have too many columns."""
    DEPTH = "depth"
    """The cells that need refinement have reached the maximum depth."""


@dataclass(frozen=True, eq=False)
class RefinementStep:
    """The solve after `number` refinements. `estimate` approximates the maximum error over the range; not a bound."""

    number: int
    cells: Cells
    estimate: float
    worst_point: Array
    """The location of the maximum residual: (d,)."""
    ending: StopReason | None
    """None if another step follows."""
