"""The decisions of `refinement = "auto"`: whether to refine adaptively, and which solution to return."""

import math
from dataclasses import dataclass
from typing import Self

from core._util.messages import Finding, format_percentage
from core.diagnostics.measures.accuracy import MAX_SOUND_ERROR, Accuracy
from core.diagnostics.measures.fit import FitDiagnostics
from core.diagnostics.problem.resonance import get_detuning
from core.diagnostics.verdict.metrics import DiagnosticMetrics
from core.experiment import PERTURBATIONS, Experiment
lazy from core.pde.checks.wellposed import compile_problem

TARGET_ERROR = 1e-3
"""The error, over the solution's range, above which a uniform solution is refined adaptively."""
_MAX_ERROR_RATIO = 0.9
"""Nearly equal errors have a cause other than resolution, which the verdict on the uniform solution names better."""


@dataclass(frozen=True)
class ErrorEstimate:
    """A solution's maximum `error` over its range, and the `uncertainty` of the reference that measured it.

    `description` is a predicate for a sentence, such as "has an error of 25%".
    """

    error: float
    uncertainty: float
    description: str

    @classmethod
    def from_fit(cls, fit: FitDiagnostics) -> Self:
        """Use the measured error or, without a trusted reference, an estimate from the residual.

        A uniform solution's residual gives no number. A large one counts as an error of 1, a localised one as
        `MAX_SOUND_ERROR`, and any other as 0. An untrusted reference gives a lower bound, which may raise that.
        """
        accuracy = Accuracy.from_fit(fit)
        if accuracy.error is not None:
            error = math.inf if math.isnan(accuracy.error) else accuracy.error
            return cls(error, accuracy.uncertainty, f"has an error of {_format_error(error)}")
        if fit.step is not None:
            return cls(fit.step.estimate, 0.0, f"has an estimated error of {_format_error(fit.step.estimate)}")
        if accuracy.is_wrong:
            error, description = 1.0, "leaves a large residual"
        elif DiagnosticMetrics(fit, accuracy).is_residual_local:
            error, description = MAX_SOUND_ERROR, "leaves a localised residual"
        else:
            error, description = 0.0, "is not checked"
        if fit.comparison and fit.error_range and (bound := fit.error_range - fit.comparison.uncertainty) > error:
            error, description = bound, f"differs from an uncertain reference by {_format_error(fit.error_range)}"
        return cls(error, 0.0, description)

    def is_better_than(self, other: ErrorEstimate) -> bool:
        return self.error < _MAX_ERROR_RATIO * other.error


def needs_adaptive_refinement(uniform: FitDiagnostics) -> bool:
    """Whether the error exceeds `TARGET_ERROR` by more than the reference's own, and adaptive refinement applies.

    It does not apply to a resonant problem, which has no unique solution to converge to.
    """
    if not supports_adaptive_refinement(uniform.experiment):
        return False
    estimate = ErrorEstimate.from_fit(uniform)
    is_inaccurate = estimate.error - estimate.uncertainty > TARGET_ERROR
    return is_inaccurate and not get_detuning(uniform.experiment.problem).is_resonant


def has_unbounded_source(experiment: Experiment) -> bool:
    """Whether the source is unbounded but integrable, and adaptive refinement, which can take it, applies."""
    return (
        supports_adaptive_refinement(experiment) and len(compile_problem(experiment.problem).source_singularities) > 0
    )


def describe_choice(uniform: ErrorEstimate | None, adaptive: ErrorEstimate | None, failure: str = "") -> Finding:
    """Return the note on the choice of "auto". `uniform` is None if it was rejected, and `adaptive` if it failed."""
    prefix = f"Uniform refinement {uniform.description if uniform else 'cannot take the unbounded source'}"
    if adaptive is None:
        text = f"{prefix}, and is kept because adaptive refinement failed: {failure.rstrip('.')}."
    elif uniform and not adaptive.is_better_than(uniform):
        text = f"{prefix}, and is kept because adaptive refinement {adaptive.description}."
    else:
        text = f"{prefix}, so adaptive refinement was chosen, which {adaptive.description}."
    return Finding("refinement", "Automatic refinement", text, warning=False)


def supports_adaptive_refinement(experiment: Experiment) -> bool:
    """Whether the kernel has a width to narrow, and there is no noise or regularisation, which would be ignored."""
    return experiment.kernel.uses_epsilon and not any(getattr(experiment.method, name) for name in PERTURBATIONS)


def _format_error(error: float) -> str:
    return format_percentage(error, of="the range")
