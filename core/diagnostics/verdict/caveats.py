"""Notes on a solution, sound or not: on its reference, its points, and the assumptions of the theory."""

from collections.abc import Iterator
from dataclasses import replace

from core._util.messages import Finding, format_percentage, format_scientific
from core.diagnostics.measures.fit import FitDiagnostics
from core.diagnostics.verdict.causes import Cause
from core.diagnostics.verdict.metrics import DiagnosticMetrics
from core.discretization.adaptive.steps import StopReason
from core.discretization.collocation import Collocation
from core.discretization.scheme import ENRICHMENT_OPTIONS
from core.discretization.space_kinds import SPACES
from core.discretization.strategies import STRATEGIES, VariationalStrategy
from core.experiment.defaults import make_default_method
from core.experiment.method import PERTURBATIONS, SETTINGS, USED_WHEN_ADAPTIVE
from core.geometry import make_gauss_sample


def collect_caveats(metrics: DiagnosticMetrics) -> list[Finding]:
    fit = metrics.fit
    if fit.step is None:
        method_notes = [*_report_error_floors(metrics), *_report_quadrature(fit), *_report_unused_enrichment(fit)]
        method_notes += _report_node_usage(metrics)
    else:
        method_notes = [*_report_refinement_limit(metrics), *_report_overridden_settings(fit)]
    return [*_report_reference_accuracy(metrics), *method_notes, *report_unmet_assumptions(fit.collocation)]


def adapt_problem_findings(metrics: DiagnosticMetrics) -> Iterator[Finding]:
    """Yield the findings of the problem's checks, adapted to the method.

    Those checks are independent of the method. Their `observation` names a location, and the rest of their text states
    its effect on smooth kernels with uniform spacing. If the method treats the feature, that rest is replaced, or the
    finding is dropped.
    """
    fit, collocation = metrics.fit, metrics.collocation
    has_corner_functions, is_split = bool(collocation.enrichment.corners), metrics.is_split_at_jumps
    has_singular_corner = fit.comparison is not None and len(fit.comparison.singular_corners) > 0
    dropped = {
        "boundary-jump": has_corner_functions,
        "coefficient-jump": is_split,
        "rough-data": is_split and metrics.accuracy.is_possibly_sound,
    }
    replacements = {}
    if is_split:
        replacements["rough-data"] = "The trial space is split where the data jump, so only a kink can lower the rate."
    if fit.step is not None:
        adaptive_text = "Adaptive refinement closes in on such places, as far as its limits allow."
        causes = ("boundary-jump", "singular-solution", "unbounded-source", "rough-data")
        replacements |= dict.fromkeys(causes, adaptive_text)
    if has_corner_functions and has_singular_corner:
        replacements["singular-solution"] = "Corner functions follow a corner's own singularity, and kernels the rest."
    for finding in metrics.pde.findings:
        if dropped.get(finding.cause):
            continue
        if finding.cause in replacements:
            yield replace(finding, text=f"{finding.observation} {replacements[finding.cause]}")
        else:
            yield finding


def list_unmet_assumptions(collocation: Collocation) -> list[str]:
    """Return the assumptions of the paper's theorems that the points, kernel and problem of `collocation` violate."""
    kernel, scheme = collocation.kernel, collocation.scheme
    reasons = {
        f"the {kernel.label} kernel reproduces no Sobolev space": kernel.smoothness is None,
        "τ is below 4": (kernel.smoothness or 4) < 4,
        "some boundary conditions have a derivative": not collocation.is_dirichlet.all(),
        "the boundary has corners": not collocation.domain.is_smooth,
        "Kansa's system is not oversampled": collocation.strategy.is_square,
        f"the equation is posed in the {scheme.form} form": scheme.form != "expanded",
        "the trial space is enriched": scheme.adds_columns,
        "the basis functions are not translates of the kernel": not SPACES[scheme.space].uses_kernel_translates,
        "some centres lie outside the domain": collocation.has_exterior_centers,
        "your own boundary points do not follow h": bool(scheme.collocation_layout.boundary),
        "the kernels differ in width": collocation.space.widths is not None,
    }
    return [reason for reason, applies in reasons.items() if applies]


def report_unmet_assumptions(collocation: Collocation) -> list[Finding]:
    """Return a note that lists the unmet assumptions, if there are any."""
    reasons = "; ".join(list_unmet_assumptions(collocation))
    text = f"Outside the paper's theory: {reasons}."
    return [Finding("theory", "Outside the theory", text, warning=False)] if reasons else []


def _report_reference_accuracy(metrics: DiagnosticMetrics) -> Iterator[Finding]:
    """Yield a note if the error is below the reference's uncertainty."""
    accuracy = metrics.accuracy
    if accuracy.error is not None and accuracy.error < accuracy.uncertainty:
        error = format_scientific(accuracy.uncertainty, 1)
        text = (
            f"It agrees with the reference to within the reference's own error, {error}, and may be better than that."
        )
        yield Finding("reference", "As good as the reference", text, warning=False)


def _report_error_floors(metrics: DiagnosticMetrics) -> Iterator[Finding]:
    """Yield notes on what limits the error of a sound solution, and on any damping of lost rank."""
    is_possibly_sound, lost_rank = metrics.accuracy.is_possibly_sound, metrics.fit.solved.factorization.lost_rank
    damping_text = "The matrix has lost rank, and the directions below the rounding floor were damped."
    if is_possibly_sound and metrics.is_rounding_dominant:
        text = "Rounding is near to limiting the error." + (f" {damping_text}" if lost_rank else "")
        yield Finding("rounding", "At the rounding floor", text, warning=False)
    elif lost_rank:
        yield Finding("rounding", "Lost rank was damped", damping_text, warning=False)
    if is_possibly_sound and metrics.is_noise_dominant:
        text = "Most of the error comes from the noise in the data, so a larger n would gain little."
        yield Finding(Cause.NOISE.value, "At the noise's floor", text, warning=False)
    if is_possibly_sound and metrics.is_regularization_dominant:
        text = "Most of the error comes from the regularisation, and a smaller λ would lower it."
        yield Finding(Cause.REGULARIZATION.value, "At the floor that λ sets", text, warning=False)


def _report_refinement_limit(metrics: DiagnosticMetrics) -> Iterator[Finding]:
    """Yield a note if adaptive refinement missed its tolerance, although the measured error needs no warning."""
    step, accuracy = metrics.fit.step, metrics.accuracy
    is_acceptable = accuracy.error is not None and not accuracy.is_wrong
    if step and step.ending in (StopReason.SIZE, StopReason.DEPTH) and is_acceptable:
        text = (
            f"Refinement ended at its limit before its estimate, {format_scientific(step.estimate, 2)}, "
            f"met the tolerance. The residual is largest near {metrics.peak_location}."
        )
        yield Finding(Cause.REFINEMENT_LIMIT.value, "Refinement ended at its limit", text, warning=False)


def _report_quadrature(fit: FitDiagnostics) -> Iterator[Finding]:
    """Yield notes on the collocation points and their quadrature weights."""
    collocation, method, is_square = fit.collocation, fit.experiment.method, fit.experiment.space_kind.is_square
    if collocation.scheme.extra_points < method.extra_points:
        text = "Y₂ is left out: without quadrature weights, crowded points mislead this form. VLS-Tp uses them."
        yield Finding("no-extra-points", "Y₂ left out", text, warning=False)
    if is_square:  # the weights have no effect
        return
    if isinstance(collocation.strategy, VariationalStrategy):
        finer_order = VariationalStrategy.get_gauss_order(collocation.scheme) + 1
        samples = (collocation.sample, make_gauss_sample(collocation.domain, method.n, finer_order))
        integral, finer_integral = (
            float(sample.interior_weights @ fit.solved.residual(sample.interior) ** 2) for sample in samples
        )
        if abs(integral - finer_integral) > 0.02 * finer_integral > 0 and not fit.is_rounding_limited:
            text = (
                "The quadrature has not converged: one more Gauss point changes ‖Lu − f‖² by "
                f"{format_percentage(abs(integral / finer_integral - 1))}. "
                "Raise gauss_points for the true variational solution."
            )
            yield Finding("quadrature", "Quadrature not converged", text, warning=False)
    elif collocation.strategy.is_quadrature and collocation.sample.rule != "trapezoid":
        text = "These points are no tensor grid, so the sizes of their Voronoi cells stand in for trapezoid weights."
        yield Finding("voronoi", "Voronoi weights", text, warning=False)


def _report_unused_enrichment(fit: FitDiagnostics) -> Iterator[Finding]:
    """Yield a note on the requested enrichment options that this system does not support."""
    experiment = fit.experiment
    requested = [name for name in ENRICHMENT_OPTIONS if getattr(experiment.method, name) == "on"]
    unused = [name for name in requested if name not in experiment.enrichment_options]
    if experiment.method.space == "enriched" and unused:
        labels = ", ".join(SETTINGS[name].label.lower() for name in unused)
        cause = "Kansa's square system" if experiment.strategy.is_square else f"the {experiment.method.form} form"
        if experiment.method.boundary_points and not experiment.strategy.is_square:
            cause = "a system with your own boundary points"
        yield Finding("ingredients", "Ingredients left out", f"Left out, as {cause} cannot take them: {labels}.", False)


def _report_node_usage(metrics: DiagnosticMetrics) -> Iterator[Finding]:
    """Yield notes on the user's nodes that the system does not use, and on centres that it adds to a custom X."""
    experiment, method, strategy = metrics.experiment, metrics.method, metrics.collocation.strategy
    is_custom = experiment.has_custom_points
    if method.added_points and not (strategy.oversamples or is_custom):
        advice = " To use them, set collocation to custom." if strategy.accepts_points else ""
        text = f"{strategy.label} places its own points, so added_points plays no part.{advice}"
        yield Finding("points-unused", "Your points play no part", text, warning=False)
    if method.added_centers and experiment.space_kind.is_square:
        has_rows_at_centers = strategy.is_square and not is_custom
        if not has_rows_at_centers or metrics.collocation.has_exterior_centers:
            subject = "centres outside the domain" if has_rows_at_centers else "centres"
            text = f"The symmetric space has one function for each row, so your {subject} play no part."
            yield Finding("centers-unused", "Your centres play no part", text, warning=False)
    if method.centers == "custom" and "outer_centers" in experiment.enrichment_options:
        text = "The enriched space adds layers of centres outside the domain. For yours alone, set space to plain."
        yield Finding("centers-supplied", "Centres added outside", text, warning=False)


def _report_overridden_settings(fit: FitDiagnostics) -> Iterator[Finding]:
    """Yield notes on the settings that adaptive refinement ignores, naming those that differ from the defaults."""
    experiment, method = fit.experiment, fit.experiment.method
    defaults = make_default_method(experiment.problem.domain, method.space)
    ignored = [name for name in SETTINGS if name not in (*USED_WHEN_ADAPTIVE, *PERTURBATIONS, "space")]
    changed = [name for name in ignored if getattr(method, name) != getattr(defaults, name)]
    text = (
        "Adaptive refinement places the centres and the points itself, in the enriched space. "
        "Of the other settings it heeds only the kernel, τ and the weights"
    )
    text += f", and so overrides {', '.join(changed)}." if changed else "."
    if (requested := STRATEGIES[method.weights]) is not experiment.strategy:
        substitute = experiment.strategy.label
        text += f" {requested.label} would place or scale the rows too, so {substitute} stands in for it."
    yield Finding("overridden", "Settings that play no part", text, warning=False)
    if any(getattr(method, name) for name in PERTURBATIONS):
        text = (
            "Adaptive refinement ignores the noise and the regularisation, as it would refine after what they leave. "
            "This answer has neither."
        )
        yield Finding("undisturbed", "Noise and λ are ignored", text, warning=False)
