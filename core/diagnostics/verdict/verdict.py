"""Assess whether a solution can be trusted and, if not, report the cause and a remedy."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from core._util import threads
from core._util.messages import EDIT_REMEDY, Finding, Remedy, format_percentage, format_scientific
from core.diagnostics.measures.accuracy import Accuracy
from core.diagnostics.problem.reference_values import explain_missing_reference
from core.diagnostics.problem.resonance import get_detuning, report_unchecked_resonance
from core.diagnostics.verdict import remedies
from core.diagnostics.verdict.causes import Cause, Diagnosis, diagnose_error, diagnose_rough_solution
from core.diagnostics.verdict.caveats import adapt_problem_findings, collect_caveats
from core.diagnostics.verdict.metrics import DiagnosticMetrics
from core.discretization.adaptive.steps import StopReason

_PROBLEM_DEFINITION_CAUSES = ("resonance", "unused-condition", "tangential-condition", "coordinates", "simplified")
"""The causes of warnings that hold however small the error is. No setting corrects them."""
UNSTABLE_CAUSE, DIGITS_CAUSE = "unstable", "digits"
"""The causes of the notes that may have a remedy."""
_MIN_SOUND_DIGITS = 3  # the correct digits for the unqualified verdict "Sound"
_MIN_REPORTED_UNCERTAINTY = 2e-4  # a larger error of the reference can affect the third digit
_RESONANCE = Finding(
    "resonance",
    "Resonance: no unique solution",
    "The term in u matches an eigenvalue of the rest, as closely as finite elements can tell. The problem then "
    "has no solution, or infinitely many that differ by an eigenfunction. Change that term or the domain.",
)


class Verdict(NamedTuple):
    """`grade` is "sound", "rough" or "warning", and `text` is the verdict as displayed."""

    grade: str
    text: str


@threads.allocate_threads()
def assess_solution(metrics: DiagnosticMetrics) -> tuple[Finding, ...]:
    """Return the findings on a solution's accuracy, one per cause. Warnings come first, and each has a remedy."""
    fit, accuracy = metrics.fit, metrics.accuracy
    problem = fit.experiment.problem
    is_resonant = get_detuning(problem).is_resonant
    error_findings = [_RESONANCE] if is_resonant else [*report_unchecked_resonance(problem), *_report_accuracy(metrics)]
    system_findings = (*fit.collocation.findings, *fit.weighted_system.correction.findings)
    findings = (*error_findings, *collect_caveats(metrics), *adapt_problem_findings(metrics), *system_findings)
    by_cause: dict[str, Finding] = {}
    for finding in findings:
        is_warning = finding.warning and (not accuracy.is_possibly_sound or finding.cause in _PROBLEM_DEFINITION_CAUSES)
        previous = by_cause.get(finding.cause)
        if previous and (previous.warning or not is_warning):  # only a warning replaces a note with the same cause
            continue
        if not is_warning:
            by_cause[finding.cause] = replace(finding, warning=False, remedy=None)
        elif is_resonant or finding.cause in _PROBLEM_DEFINITION_CAUSES:
            by_cause[finding.cause] = replace(finding, remedy=EDIT_REMEDY)
        else:
            by_cause[finding.cause] = replace(finding, remedy=finding.remedy or diagnose_error(metrics).remedy)
    # A warning from the problem's checks is more specific than "Not resolved", and has the same remedy.
    ordered = sorted(by_cause.values(), key=lambda finding: (not finding.warning, _is_unspecific(finding, accuracy)))
    return tuple(ordered)


@threads.allocate_threads()
def add_advice(assessment: Sequence[Finding], metrics: DiagnosticMetrics) -> tuple[Finding, ...]:
    """Return `assessment` with the notes that have a remedy: on instability, and on the cause of a rough solution.

    Those remedies may need trial solves, so the verdict and the studies omit them.
    """
    warnings = [finding for finding in assessment if finding.warning]
    notes = [finding for finding in assessment if not finding.warning]
    if not warnings and not metrics.accuracy.is_possibly_sound:
        notes = [
            _add_diagnosis(note, diagnose_error(metrics)) if note.cause == DIGITS_CAUSE else note for note in notes
        ]
    instability = [_make_instability_note(metrics)] if metrics.fit.is_unstable else []
    return (*warnings, *instability, *notes)


def make_verdict(findings: Sequence[Finding], accuracy: Accuracy) -> Verdict:
    if findings and findings[0].warning:
        return Verdict("warning", findings[0].headline)
    digits = accuracy.digits or 0
    if digits >= _MIN_SOUND_DIGITS:
        return Verdict("sound", "Sound")
    if accuracy.is_sound:
        return Verdict("sound", f"Sound to {digits} digits")
    return Verdict("rough", f"Rough: trust {_format_digit_count(digits)}")


def _report_accuracy(metrics: DiagnosticMetrics) -> list[Finding]:
    """Return the warning on a large error, if any, and the note on the number of correct digits."""
    accuracy = metrics.accuracy
    if accuracy.error is None:
        return _report_unchecked(metrics)
    if accuracy.is_wrong:
        return [_make_warning(diagnose_error(metrics), accuracy)]
    findings = []
    if not accuracy.is_possibly_sound and (diagnosis := diagnose_rough_solution(metrics)):
        findings.append(_make_warning(diagnosis, accuracy))
    if accuracy.digits is not None and accuracy.digits < _MIN_SOUND_DIGITS:
        digits, text = _format_digit_count(accuracy.digits), accuracy.description
        if accuracy.uncertainty > _MIN_REPORTED_UNCERTAINTY:
            text += f", and the reference's own error is {format_percentage(accuracy.uncertainty)}"
        findings.append(Finding(DIGITS_CAUSE, f"Trust {digits}", f"{text}: trust {digits}.", warning=False))
    return findings


def _report_unchecked(metrics: DiagnosticMetrics) -> list[Finding]:
    """Return the findings on a solution without a trusted reference, for which only the residual is known.

    If the residual is large under uniform refinement, a warning that names its cause comes before "Not checked".
    """
    fit, accuracy = metrics.fit, metrics.accuracy
    if fit.step is not None:
        diagnosis = diagnose_error(metrics)
        if fit.step.ending is StopReason.TOLERANCE:
            return [_make_unchecked_warning(metrics, "Refinement met its tolerance.", EDIT_REMEDY)]
        return [_make_unchecked_warning(metrics, diagnosis.text, diagnosis.remedy)]
    if accuracy.is_wrong or metrics.has_conductivity_jump:
        diagnosis = diagnose_error(metrics)
        return [_make_warning(diagnosis, accuracy), _make_unchecked_warning(metrics, "", diagnosis.remedy)]
    if metrics.is_residual_local and not metrics.has_unsplittable_jump:
        advice = f"The residual gathers near {metrics.peak_location}, so adaptive refinement may improve the answer."
        return [_make_unchecked_warning(metrics, advice, remedies.refine_adaptively(metrics.experiment))]
    return [_make_unchecked_warning(metrics, "Give an exact solution, or smooth the problem.", EDIT_REMEDY)]


def _make_unchecked_warning(metrics: DiagnosticMetrics, advice: str, remedy: Remedy) -> Finding:
    if (reference := metrics.fit.comparison) is None:
        reason = explain_missing_reference(metrics.experiment.problem)
    else:
        reason = f"The finite-element reference is itself uncertain by {format_percentage(reference.uncertainty)}."
    measured = f"{metrics.accuracy.description}, which does not bound the error."
    text = f"There is no exact solution. {reason} {measured} {advice}"
    return Finding("no-reference", "Not checked", text.rstrip(), remedy=remedy)


def _make_warning(diagnosis: Diagnosis, accuracy: Accuracy) -> Finding:
    """Return a warning that states the measurement, its cause and the remedy."""
    rule, remedy = diagnosis.rule, diagnosis.remedy
    text = f"{accuracy.description}. {diagnosis.text}"
    if remedy.settings:
        text += f" {remedy.label}."
    return Finding(rule.cause.value, rule.headline, text, remedy=remedy)


def _add_diagnosis(note: Finding, diagnosis: Diagnosis) -> Finding:
    """Return `note` with the text and any remedy of `diagnosis`."""
    text, remedy = f"{diagnosis.text} {note.text}", diagnosis.remedy
    return replace(note, text=f"{text} {remedy.label}.", remedy=remedy) if remedy.settings else replace(note, text=text)


def _make_instability_note(metrics: DiagnosticMetrics) -> Finding:
    """Return the note on an unstable fit. It is not a warning, as the solution may be accurate."""
    subject = "Noise" if metrics.fit.least_squares is None else "With the lab's own solver, noise"
    text = (
        f"{subject} in the data would be {format_scientific(metrics.fit.amplification, 2)} times as large between the "
        f"points as at them, most near {metrics.amplification_location}."
    )
    remedy = remedies.stabilize_fit(metrics)
    return Finding(UNSTABLE_CAUSE, "Unstable", text, warning=False, remedy=remedy if remedy.settings else None)


def _is_unspecific(finding: Finding, accuracy: Accuracy) -> bool:
    """Return whether `finding` is "Not resolved" on a checked solution, and so sorts after the other warnings.

    Without a reference it keeps its position, as it is more specific than "Not checked".
    """
    return finding.cause == Cause.UNRESOLVED and accuracy.error is not None


def _format_digit_count(count: int) -> str:
    return "1 digit" if count == 1 else f"{count} digits"
