"""Solution quality: errors, residuals, reference values and the verdict.

Each of `problem`, `measures`, `verdict` and `refinement_choice` imports only from those before it.
"""

lazy from core.diagnostics.measures.accuracy import MAX_SOUND_ERROR
lazy from core.diagnostics.measures.amplification import MAX_STABLE_AMPLIFICATION
lazy from core.diagnostics.measures.quantities import DIAGNOSTICS, compute_diagnostics, format_diagnostics
lazy from core.diagnostics.measures.worst_case import WorstCase, WorstCaseAnalysis
lazy from core.diagnostics.problem.preparation import is_check_prepared, prepare_check
lazy from core.diagnostics.problem.reference_values import get_reference_function, get_reference_values
lazy from core.diagnostics.refinement_choice import (
    ErrorEstimate,
    describe_choice,
    needs_adaptive_refinement,
    supports_adaptive_refinement,
)
lazy from core.diagnostics.verdict.causes import Cause
lazy from core.diagnostics.verdict.caveats import list_unmet_assumptions
lazy from core.diagnostics.verdict.remedies import refine_adaptively
lazy from core.diagnostics.verdict.verdict import DIGITS_CAUSE, UNSTABLE_CAUSE, Verdict, make_verdict
