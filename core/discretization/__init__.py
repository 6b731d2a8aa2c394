"""The paper's method: from a problem to a weighted system, and to its solution.

Read `system` first, which is the paper's formula. `space` is the trial space, `uniform` places the points X, Y and Z,
`strategies` gives the weights, and `factoring` solves. `forms` has other ways to pose div(c grad u).

The subpackages `enriched` and `adaptive` are extensions that are not in the paper.
"""

lazy from core.discretization.adaptive.cells import Cells
lazy from core.discretization.adaptive.steps import (
    MAX_COLUMN_COUNT,
    MAX_STEP_COUNT,
    ROWS_PER_COLUMN,
    RefinementStep,
    StopReason,
)
lazy from core.discretization.enriched.splitting import SplitSpace
lazy from core.discretization.polynomials import build_kernel_polynomials
lazy from core.discretization.rbf_fd import StencilSystem
lazy from core.discretization.scheme import ENRICHMENT_OPTIONS
lazy from core.discretization.space import TrialSpace
lazy from core.discretization.space_kinds import SPACES, STENCIL_SETTINGS
lazy from core.discretization.strategies import PAPER_STRATEGIES, STRATEGIES, PluginStrategy, list_comparable_strategies
lazy from core.discretization.symmetric import SymmetricSpace
lazy from core.discretization.system import WeightedSystem
