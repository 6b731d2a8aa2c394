"""The paper's inequalities, measured on the trial space itself.

Each norm is stored as the triangular QR factor of a matrix of weighted point values (`quotients`), and a constant is
an extreme generalised singular value of two such factors. `Measurement.flag` marks an unreliable value:

- *Quadrature not converged*: one more Gauss point moves the extreme function's quotient by over 2%. Mercer's
  eigenvalues and the conjecture's C may differ from a second rule by 10%, and the lemmas' integrals by 5%.
- *Lost to rounding*: cancellation, estimated from the factors' smallest singular values, may move it by over 2%.
- *Zero*: a trial function's sum over the points is at the size of rounding, though its integral is not.
"""

lazy from core.stability.inequalities import (
    BAND,
    EquivalenceInterval,
    compute_equivalence_intervals,
    compute_stability_constants,
    find_min_gamma_in_band,
)
lazy from core.stability.limits import check_size, estimate_operations, get_max_q, is_within_limits
lazy from core.stability.measurement import (
    LOST_TO_ROUNDING,
    NUMERICALLY_ZERO,
    TOLERANCE,
    UNCONVERGED,
    Measurement,
    fit_exponent,
)
lazy from core.stability.mercer import compute_mercer_eigenvalues
lazy from core.stability.modes import Mode, compute_mode
lazy from core.stability.norms import get_space_norms
lazy from core.stability.objectives import WeightComparison, compare_weights
lazy from core.stability.riemann import (
    CANDIDATES_PER_AXIS,
    LowerSum,
    compute_boundary_lower_sum,
    compute_interior_lower_sum,
)
lazy from core.stability.summary import Stability, get_space_caveat, measure_stability
lazy from core.stability.trace import CUTOFFS, TraceConstants, compute_inverse_constants
