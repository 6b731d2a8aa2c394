"""The settings that determine a discretisation, with every automatic value resolved."""

import math
from dataclasses import dataclass

from core.geometry import Layout
from core.kernels.radial import Kernel

MAX_ENTRIES = 400_000_000
"""The size limit: rows × columns of the system, which is 3.2 GB."""
MAX_CORNER_FUNCTION_COUNT = 600
"""The limit for all corners together. It is about the number of kernels at the default n, which bounds their cost."""
ENRICHMENT_OPTIONS = ("scaling", "polynomials", "outer_centers", "corner_functions", "interfaces")
"""The settings by which the enriched method extends the paper's."""


@dataclass(frozen=True)
class Scheme:
    """The effective settings that the discretisation reads. `Experiment.scheme` builds it."""

    kernel: Kernel
    enrichment_options: frozenset[str]
    """The active names of `ENRICHMENT_OPTIONS`."""
    stencil_degree: int
    stencil_size: int

    # Each of these is copied from the attribute of `Method` with the same name, which documents it.
    space: str
    n: int
    center_layout: Layout
    outer_layers: int
    gamma: float
    collocation_layout: Layout
    transform: str
    extra_points: int
    gauss_points: int | None
    form: str
    boundary_exponent: float
    q: int
    theta: float
    seed: int
    noise: float
    regularization: float | str

    @property
    def stencil_monomial_count(self) -> int:
        return math.comb(self.stencil_degree + self.kernel.dimension, self.kernel.dimension)

    @property
    def adds_columns(self) -> bool:
        """Whether the trial space has more than the kernels at the centres of the layout."""
        return bool(self.enrichment_options - {"scaling"})
