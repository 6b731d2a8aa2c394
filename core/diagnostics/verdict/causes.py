"""The rules that map diagnostic metrics to the cause of a large error, and to its remedy.

A `Rule` holds a cause, a predicate on `DiagnosticMetrics`, a message and a remedy. The first rule that applies is
reported. A rule is skipped if its remedy is already in effect, so no remedy is advised twice, or if its remedy does not
lower the error in a trial solve, which runs whenever it is cheap.

A bad setting can mask a deficiency of the trial space, which correcting the setting would only expose. So the remedy of
a `SETTINGS` rule is merged with that of the first `SPACE` rule that applies.
"""

from collections.abc import Callable, Iterable, Iterator
from enum import Enum, StrEnum, auto
from string import Formatter
from typing import Any, NamedTuple

from core._util.messages import EDIT_REMEDY, UNTESTED_REMEDY, Remedy, format_scientific
from core.diagnostics.measures.accuracy import LARGE_RESIDUAL, Accuracy
from core.diagnostics.verdict import remedies
from core.diagnostics.verdict.metrics import DiagnosticMetrics
from core.discretization.adaptive.steps import StopReason
from core.experiment import PAPER_EXPONENT


class Cause(StrEnum):
    """The cause of a large error. The values are those of `Finding.cause`, which is public."""

    COEFFICIENTS = "coefficients"
    NOISE = "noise"
    REGULARIZATION = "regularization"
    TOO_FEW_POINTS = "too-few-points"
    EPSILON_TOO_SMALL = "epsilon-too-small"
    EPSILON_TOO_LARGE = "epsilon-too-large"
    RANK_LOSS = "rank-loss"
    WEAK_BOUNDARY = "weak-boundary"
    ROUGH_KERNEL = "rough-kernel"
    COEFFICIENT_JUMP = "coefficient-jump"
    EXPANDED_FORM = "expanded-form"
    UNITS = "units"
    BOUNDARY_JUMP = "boundary-jump"
    INNER_CORNER = "inner-corner"
    CHANGING_CONDITION = "changing-condition"
    HIGH_LEVEL = "high-level"
    FLUX_CONDITION = "flux-condition"
    NEAR_RESONANCE = "near-resonance"
    BOUNDARY_FIT = "boundary-fit"
    UNRESOLVED = "unresolved"
    STOPPED_EARLY = "stopped-early"
    HELD_BACK = "held-back"
    SENSITIVE = "sensitive"
    REFINEMENT_LIMIT = "refinement-limit"


class RuleCategory(Enum):
    """The subject of a rule, which determines the refinement under which it applies.

    `ADAPTIVE` rules apply under adaptive refinement, `COEFFICIENTS` under either, and all others under uniform.
    """

    COEFFICIENTS = auto()
    PERTURBATION = auto()
    SETTINGS = auto()
    SPACE = auto()
    RESOLUTION = auto()
    ADAPTIVE = auto()


class Rule(NamedTuple):
    """`text` is a format string, in which `m` is the `DiagnosticMetrics`. `remedy` is None if no setting helps."""

    category: RuleCategory
    cause: Cause
    headline: str
    applies: Callable[[DiagnosticMetrics], object]
    text: str
    remedy: Callable[[DiagnosticMetrics], Remedy] | None
    warns_if_rough: Callable[[DiagnosticMetrics], bool] | None = None
    """Whether to warn even if the solution is only rough. None means never."""


class Diagnosis(NamedTuple):
    rule: Rule
    text: str
    remedy: Remedy


def _is_always_applicable(metrics: DiagnosticMetrics) -> bool:
    return True


def _has_ending(metrics: DiagnosticMetrics, *endings: StopReason | None) -> bool:
    return metrics.fit.step is not None and metrics.fit.step.ending in endings


def _is_least_squares_better(metrics: DiagnosticMetrics) -> bool:
    """Return whether the coefficients are user-supplied, and least squares would at least halve their error."""
    if (least_squares := metrics.fit.least_squares) is None:
        return False
    accuracy, baseline = metrics.accuracy, Accuracy.from_fit(least_squares)
    if accuracy.error is None or baseline.error is None:
        return accuracy.is_wrong and not baseline.is_wrong
    return not baseline.error > accuracy.error / 2


def _is_severely_unstable(metrics: DiagnosticMetrics) -> bool:
    """Return whether the residual between the points is large, or the matrix has lost rank and is damped."""
    return metrics.fit.residuals.between > LARGE_RESIDUAL or metrics.fit.solved.factorization.lost_rank


def _has_reached_limit(metrics: DiagnosticMetrics) -> bool:
    """Return whether refinement ended at its size or depth limit, in 1-D or 2-D.

    In 3-D even ordinary problems reach the size limit within a few steps, so that alone justifies no warning.
    """
    return _has_ending(metrics, StopReason.SIZE, StopReason.DEPTH) and metrics.experiment.dimension < 3


_LOCAL_FEATURE_TEXT = (
    "One spacing cannot serve the whole domain: adaptive refinement puts small kernels where they are needed."
)
_SLOW_CONVERGENCE_TEXT = (
    "At h = {m.fit.fill_distance:.2g} the trial space cannot follow the solution, and the error is not seen to fall "
    "fast enough for a larger n to mend that."
)
_WEAK_BOUNDARY_TEXT = (
    "With an exponent of ϑ below 3/2 the boundary rows count too little, so the fit gives up the conditions."
)
_CORNER_TEXT = "which no sum of smooth kernels can follow. Corner functions can."
_SIZE_LIMIT_TEXT = (
    "Steep fronts and thin layers that are curved or slanted, and singularities along a line, take more cells than "
    "that. Widen or smooth the feature there."
)

RULES = (
    # The effects of user-supplied coefficients, noise and λ are measured, not inferred, so their rules come first.
    Rule(
        RuleCategory.COEFFICIENTS,
        Cause.COEFFICIENTS,
        "Not the least-squares solution",
        _is_least_squares_better,
        "The coefficients that were given are the cause: those of least squares do much better on the same system.",
        None,
    ),
    Rule(
        RuleCategory.PERTURBATION,
        Cause.NOISE,
        "Noise, amplified",
        lambda m: m.is_noise_dominant and m.fit.is_unstable,
        "Most of the error comes from the noise in the data, which the fit amplifies between its points.",
        remedies.stabilize_fit,
        warns_if_rough=_is_severely_unstable,
    ),
    Rule(
        RuleCategory.PERTURBATION,
        Cause.REGULARIZATION,
        "λ too large",
        lambda m: m.is_regularization_dominant,
        "Most of the error comes from the regularisation: λ = {m.fit.solved.regularization:g} damps singular values "
        "that the solution needs.",
        remedies.lower_regularization,
    ),
    Rule(
        RuleCategory.PERTURBATION,
        Cause.NOISE,
        "Noisy data",
        lambda m: m.method.noise and m.is_perturbation_dominant,
        "The noise in the data sets a floor to the error. More points average it out, and regularisation damps it.",
        remedies.reduce_noise_error,
    ),
    Rule(
        RuleCategory.PERTURBATION,
        Cause.NOISE,
        "Noisy data",
        lambda m: m.method.noise and m.is_perturbation_dominant,
        "The noise in the data sets a floor to the error, and no setting was found that lowers it. That takes more "
        "data, or more accurate data.",
        None,
    ),
    Rule(
        RuleCategory.RESOLUTION,
        Cause.TOO_FEW_POINTS,
        "Too few points",
        lambda m: m.is_underdetermined,
        "Your points are too few: they give {m.row_count:,} rows for {m.center_count:,} centres, which do not "
        "determine the solution.",
        remedies.generate_nodes,
        warns_if_rough=_is_always_applicable,
    ),
    Rule(
        RuleCategory.RESOLUTION,
        Cause.UNRESOLVED,
        "Not resolved",
        # Such a feature has the symptoms of every bad setting, so it is tested first. Jumps have their own rules.
        lambda m: m.has_two_scales and not (m.has_corner_jump or m.has_conductivity_jump),
        "In a small part of the domain the solution changes within about {m.feature_width:.2g}, and h is "
        "{m.fit.fill_distance:.2g}. " + _LOCAL_FEATURE_TEXT,
        lambda m: remedies.refine_adaptively(m.experiment),
    ),
    Rule(
        RuleCategory.RESOLUTION,
        Cause.TOO_FEW_POINTS,
        "Too few boundary points",
        lambda m: m.has_boundary_gaps,
        "Your boundary points are too few: the conditions hold at them, and are missed in the gaps that they leave.",
        remedies.generate_nodes,
    ),
    Rule(
        RuleCategory.RESOLUTION,
        Cause.TOO_FEW_POINTS,
        "Too few nodes",
        lambda m: m.has_few_own_nodes,
        "Your nodes are too few: {m.center_count:,} centres, with h = {m.fit.fill_distance:.2g}, cannot follow the "
        "solution.",
        remedies.generate_nodes,
    ),
    Rule(
        RuleCategory.SETTINGS,
        Cause.TOO_FEW_POINTS,
        "Too few points",
        lambda m: m.has_too_few_points,
        "Too few points: {m.gap_clause} gaps in Y {m.gap_ratio:.2f} times those in X, and the fit strays in them.",
        remedies.stabilize_fit,
        warns_if_rough=_is_severely_unstable,
    ),
    Rule(
        RuleCategory.SETTINGS,
        Cause.FLUX_CONDITION,
        "Flux conditions need oversampling",
        lambda m: (
            m.fit.weighted_system.is_sparse
            and m.collocation.strategy.is_square
            and not m.collocation.is_dirichlet.all()
        ),
        "Stencils at the boundary are one-sided, so the square RBF-FD system is ill-conditioned where a condition has "
        "a derivative.",
        lambda m: remedies.make_remedy(m.experiment, "Oversample with WLS-Id", {"weights": "identity"}),
    ),
    Rule(
        RuleCategory.SETTINGS,
        Cause.EPSILON_TOO_SMALL,
        "ε too small for this form",
        lambda m: m.is_flux_ill_conditioned,
        "The divergence form inverts Φ(X, X), whose condition number is "
        "{m.fit.weighted_system.interpolation_condition} at ε = {m.experiment.epsilon:.3g}, so rounding ruins the "
        "flux.",
        remedies.raise_epsilon,
    ),
    Rule(
        RuleCategory.SETTINGS,
        Cause.EPSILON_TOO_SMALL,
        "ε too small",
        lambda m: m.is_epsilon_too_small,
        "ε = {m.experiment.epsilon:.3g} is too small for double precision at this n: the kernels are so alike that "
        "rounding limits the error.",
        remedies.raise_epsilon,
        warns_if_rough=_is_always_applicable,
    ),
    Rule(
        RuleCategory.SETTINGS,
        Cause.EPSILON_TOO_LARGE,
        "ε too large",
        lambda m: m.is_kernel_narrow,
        "ε = {m.experiment.epsilon:.3g} is too large for the spacing h = {m.fit.fill_distance:.2g}, so the kernels are "
        "too narrow to overlap. Auto is {m.automatic_epsilon:.3g}.",
        remedies.reset_epsilon,
    ),
    Rule(
        RuleCategory.SETTINGS,
        Cause.RANK_LOSS,
        "τ too high",
        lambda m: m.is_spline_too_smooth,
        "τ = {m.method.tau:g} is too high for double precision at this n: the splines are so alike that rounding "
        "limits the error.",
        remedies.lower_tau,
        warns_if_rough=_is_always_applicable,
    ),
    Rule(
        RuleCategory.SETTINGS,
        Cause.RANK_LOSS,
        "Rank lost",
        lambda m: m.fit.solved.factorization.lost_rank and m.has_clustered_centers,
        "Some centres nearly coincide, so the matrix has lost rank. Part them, or let the enriched space damp them.",
        remedies.enrich_space,
        warns_if_rough=_is_always_applicable,
    ),
    Rule(
        RuleCategory.SETTINGS,
        Cause.WEAK_BOUNDARY,
        "Boundary rows too weak",
        lambda m: m.method.boundary_exponent < PAPER_EXPONENT and m.fit.residuals.neglects_boundary,
        _WEAK_BOUNDARY_TEXT,
        remedies.reset_exponent,
    ),
    Rule(
        RuleCategory.SETTINGS,
        Cause.ROUGH_KERNEL,
        "τ too low",
        lambda m: remedies.has_rough_kernel(m.experiment),
        "At τ = {m.method.tau:g} the kernel is rough, and the error falls only slowly with h.",
        remedies.raise_tau,
    ),
    Rule(
        RuleCategory.SPACE,
        Cause.UNRESOLVED,
        "Not resolved",
        lambda m: m.has_thin_region,
        "A region between interfaces is too thin for the centres to resolve. " + _LOCAL_FEATURE_TEXT,
        lambda m: remedies.refine_adaptively(m.experiment),
        warns_if_rough=lambda m: m.has_conductivity_jump,
    ),
    Rule(
        RuleCategory.SPACE,
        Cause.COEFFICIENT_JUMP,
        "A jump needs a split trial space",
        lambda m: m.has_unsplit_interfaces,
        "A coefficient or the source jumps, so the solution is not smooth there, and smooth kernels cannot follow it. "
        "The enriched space is split at the interfaces.",
        remedies.split_space,
        warns_if_rough=lambda m: m.has_conductivity_jump,
    ),
    Rule(
        RuleCategory.SPACE,
        Cause.COEFFICIENT_JUMP,
        "The trial space cannot be split here",
        lambda m: m.has_conductivity_jump and not m.has_unsplit_interfaces,
        "A coefficient jumps, so the solution has a kink, but the interfaces are too many or too intricate to split "
        "the trial space at. The first-order system does not differentiate the coefficient.",
        remedies.use_first_order,
        warns_if_rough=_is_always_applicable,
    ),
    Rule(
        RuleCategory.SPACE,
        Cause.EXPANDED_FORM,
        "The expanded form fails here",
        lambda m: m.has_flux_leak,
        "The coefficient c changes across a layer about {m.coefficient_width:.2g} wide, which "
        "h = {m.fit.fill_distance:.2g} cannot resolve, and the expanded form lets flux leak across it. Smaller kernels "
        "can resolve the layer, and the divergence form and the first-order system do not differentiate c.",
        remedies.conserve_flux,
    ),
    Rule(
        RuleCategory.SPACE,
        Cause.WEAK_BOUNDARY,
        "Boundary rows too weak",
        lambda m: m.is_equation_overweighted and m.fit.residuals.neglects_boundary,
        "In these units the boundary rows count too little, so the fit gives up the conditions. The enriched space "
        "scales every row; or divide the equation by about {m.equation_weight}.",
        remedies.enrich_space,
    ),
    Rule(
        RuleCategory.SPACE,
        Cause.UNITS,
        "Rows of unequal size",
        lambda m: m.has_unbalanced_rows,
        "In these units the rows differ widely in size, and least squares heeds the largest. The enriched space scales "
        "every row.",
        remedies.enrich_space,
    ),
    Rule(
        RuleCategory.SPACE,
        Cause.BOUNDARY_JUMP,
        "The boundary values jump",
        lambda m: m.has_corner_jump,
        "The value given for u jumps at {m.corner_location}, " + _CORNER_TEXT,
        remedies.enrich_space,
    ),
    Rule(
        RuleCategory.SPACE,
        Cause.INNER_CORNER,
        "Singular at an inner corner",
        lambda m: m.is_corner_reentrant,
        "At the inner corner {m.corner_location} the solution's gradient is unbounded, " + _CORNER_TEXT,
        remedies.enrich_space,
    ),
    Rule(
        RuleCategory.SPACE,
        Cause.CHANGING_CONDITION,
        "Singular where the condition changes",
        lambda m: m.untreated_corner,
        "At {m.corner_location}, where two conditions meet, the solution's gradient is unbounded, " + _CORNER_TEXT,
        remedies.enrich_space,
    ),
    Rule(
        RuleCategory.SPACE,
        Cause.HIGH_LEVEL,
        "A small change on a high level",
        lambda m: m.is_missing_option("polynomials") and m.has_high_baseline,
        "The solution varies by {m.fit.comparison.span} about a level of {m.baseline:.3g}, and kernels fit a constant "
        "only roughly. Polynomials carry the level.",
        remedies.enrich_space,
    ),
    Rule(
        RuleCategory.SPACE,
        Cause.NEAR_RESONANCE,
        "Close to resonance",
        lambda m: m.is_near_resonance,
        "The term in u is within 1% of an eigenvalue of the rest, which magnifies every error. It takes a more "
        "accurate method, or another coefficient.",
        remedies.improve_accuracy,
    ),
    Rule(
        RuleCategory.SPACE,
        Cause.FLUX_CONDITION,
        "Flux conditions fit badly",
        lambda m: m.is_missing_option("outer_centers") and not m.collocation.is_dirichlet.all(),
        "With no centres beyond the boundary, kernels follow a given derivative there only slowly as n grows.",
        remedies.enrich_space,
    ),
    Rule(
        RuleCategory.SPACE,
        Cause.UNRESOLVED,
        "Not resolved",
        lambda m: m.has_few_centers,
        "At n = {m.method.n} there are too few centres to follow the solution.",
        remedies.raise_n,
    ),
    Rule(
        RuleCategory.RESOLUTION,
        Cause.UNRESOLVED,
        "Not resolved",
        lambda m: m.is_local and not m.has_unsplittable_jump,
        "The difficulty lies in a small part of the domain, as near {m.peak_location}. " + _LOCAL_FEATURE_TEXT,
        lambda m: remedies.refine_adaptively(m.experiment),
    ),
    Rule(
        RuleCategory.SETTINGS,
        Cause.WEAK_BOUNDARY,
        "Boundary rows too weak",
        lambda m: m.has_low_exponent and m.is_error_at_boundary,
        _WEAK_BOUNDARY_TEXT,
        remedies.reset_exponent,
    ),
    Rule(
        RuleCategory.RESOLUTION,
        Cause.BOUNDARY_FIT,
        "A poor fit at the boundary",
        lambda m: m.is_missing_option("outer_centers") and m.is_error_at_boundary,
        "The error is largest at the boundary, where kernels alone fit worst. Centres outside it and polynomials gain "
        "more than a larger n.",
        remedies.enrich_space,
    ),
    Rule(
        RuleCategory.RESOLUTION,
        Cause.UNRESOLVED,
        "Not resolved",
        _is_always_applicable,
        "At h = {m.fit.fill_distance:.2g} the trial space cannot follow the solution.",
        remedies.improve_accuracy,
    ),
    Rule(
        RuleCategory.RESOLUTION,
        Cause.UNRESOLVED,
        "Not resolved",
        lambda m: not m.has_unsplittable_jump,
        _SLOW_CONVERGENCE_TEXT + " Adaptive refinement puts small kernels where they are needed.",
        lambda m: remedies.refine_adaptively(m.experiment),
    ),
    Rule(
        RuleCategory.RESOLUTION,
        Cause.UNRESOLVED,
        "Too fine to resolve",
        _is_always_applicable,
        _SLOW_CONVERGENCE_TEXT + " Smooth the problem.",
        None,
    ),
    Rule(
        RuleCategory.ADAPTIVE,
        Cause.STOPPED_EARLY,
        "Refinement stopped early",
        lambda m: _has_ending(m, StopReason.STEPS, None),
        "This is step {m.fit.step.number}, and refinement has more to do. "
        "The residual is largest near {m.peak_location}.",
        remedies.raise_step_limit,
        warns_if_rough=_is_always_applicable,
    ),
    Rule(
        RuleCategory.ADAPTIVE,
        Cause.STOPPED_EARLY,
        "Refinement stopped early",
        lambda m: _has_ending(m, StopReason.TOLERANCE),
        "Refinement stopped at the loose tolerance of {m.method.refinement_tolerance:g}, and its estimate is no bound.",
        remedies.reset_tolerance,
    ),
    Rule(
        RuleCategory.ADAPTIVE,
        Cause.HELD_BACK,
        "A setting holds refinement back",
        # No kernel corrects a misleading residual, but quadrature weights may be its cause.
        lambda m: not m.is_estimate_too_low or m.collocation.strategy.is_quadrature,
        "Refinement went as far as it could, and left its largest residual near {m.peak_location}. Other settings may "
        "take it further. {limiting_reasons}",
        remedies.reset_limiting_settings,
        warns_if_rough=_has_reached_limit,
    ),
    Rule(
        RuleCategory.ADAPTIVE,
        Cause.SENSITIVE,
        "A small residual hides the error",
        lambda m: m.is_estimate_too_low,
        "Yet the residual suggests an error of only {m.fit.step.estimate}. Either the problem magnifies a small "
        "residual, or a feature lies between the points. Refinement follows the residual, so it cannot mend this.",
        None,
        warns_if_rough=_has_reached_limit,
    ),
    Rule(
        RuleCategory.ADAPTIVE,
        Cause.REFINEMENT_LIMIT,
        "Beyond the size limit",
        lambda m: _has_ending(m, StopReason.SIZE),
        "Refinement ended at its size limit, with {m.fit.weighted_system.shape[1]:,} columns and its largest "
        "residual near {m.peak_location}. " + _SIZE_LIMIT_TEXT,
        None,
        warns_if_rough=_has_reached_limit,
    ),
    Rule(
        RuleCategory.ADAPTIVE,
        Cause.REFINEMENT_LIMIT,
        "Too fine to resolve",
        lambda m: _has_ending(m, StopReason.DEPTH),
        "Refinement ended at its limit: the cells near {m.peak_location} cannot be halved again. "
        "Smooth the problem there.",
        None,
        warns_if_rough=_has_reached_limit,
    ),
    Rule(
        RuleCategory.ADAPTIVE,
        Cause.SENSITIVE,
        "A small residual hides the error",
        _is_always_applicable,
        "Refinement met its tolerance, but its estimate of {m.fit.step.estimate} is no bound on the error.",
        None,
    ),
)


def diagnose_error(metrics: DiagnosticMetrics) -> Diagnosis:
    """Return the most likely cause of the error. The last rule for either refinement always applies."""
    return next(_verify_diagnoses(metrics, _select_rules(metrics)))


def diagnose_rough_solution(metrics: DiagnosticMetrics) -> Diagnosis | None:
    """Return the cause of the error of a solution that is neither sound nor wrong, if it justifies a warning."""
    for rule in _select_rules(metrics):
        if rule.warns_if_rough is None or not rule.applies(metrics) or not rule.warns_if_rough(metrics):
            continue
        if diagnosis := next(_verify_diagnoses(metrics, [rule]), None):
            return diagnosis
    return None


def _verify_diagnoses(metrics: DiagnosticMetrics, rules: Iterable[Rule]) -> Iterator[Diagnosis]:
    """Yield the diagnoses of `_apply_rules` whose remedy is not refuted by a trial solve."""
    diagnoses = _apply_rules(metrics, rules)
    return (diagnosis for diagnosis in diagnoses if not remedies.is_refuted(metrics, diagnosis.remedy))


def _apply_rules(metrics: DiagnosticMetrics, rules: Iterable[Rule]) -> Iterator[Diagnosis]:
    """Yield the diagnosis of each of `rules` that applies and whose remedy is not already in effect."""
    for rule in rules:
        if not rule.applies(metrics):
            continue
        remedy = EDIT_REMEDY if rule.remedy is None else rule.remedy(metrics)
        if rule.remedy is not None and not remedy.settings and remedy is not UNTESTED_REMEDY:
            continue
        if rule.category is RuleCategory.SETTINGS:
            space_rules = (other for other in RULES if other.category is RuleCategory.SPACE)
            if (masked := next(_apply_rules(metrics, space_rules), None)) and masked.remedy.settings:
                remedy = remedies.merge_remedies(metrics.experiment, remedy, masked.remedy)
        limiting_reasons = " ".join(setting.reason for setting in remedies.list_limiting_settings(metrics.experiment))
        yield Diagnosis(rule, _RuleFormatter().format(rule.text, m=metrics, limiting_reasons=limiting_reasons), remedy)


def _select_rules(metrics: DiagnosticMetrics) -> list[Rule]:
    is_adaptive = metrics.fit.step is not None
    return [
        rule
        for rule in RULES
        if rule.category is RuleCategory.COEFFICIENTS or (rule.category is RuleCategory.ADAPTIVE) == is_adaptive
    ]


class _RuleFormatter(Formatter):
    """Formats `Rule.text`. A float without a format spec gets two significant digits, as in 2.3 × 10⁵."""

    def format_field(self, value: Any, format_spec: str) -> str:
        if isinstance(value, float) and not format_spec:
            return format_scientific(value, 2)
        return format(value, format_spec)
