"""`kansalab solve`: one solve, with its diagnostics, results and verdict."""

import argparse
import logging
import math
import sys
from pathlib import Path
from typing import Any

import numpy as np

from core._util import EDIT_REMEDY, GCV, Array, Finding, InputError, PointList, check_outputs, progress, write_output
from core.diagnostics import DIAGNOSTICS, compute_diagnostics, format_diagnostics
from core.interface import solve
from core.language import to_greek_letter
from core.results import Result, check_results
from core.solution import Solution
from dashboard.cli.common import add_experiment_arguments, print_findings, print_json, print_table, read_experiment
lazy from core.results import export_field, get_field_format, summarize_results

_NamedResults = list[tuple[str | None, Result]]
"""(name, result) pairs. The name is None for a result that was requested as a formula."""


def register_command(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser("solve", help="solve once and report", description="Solve once and report.")
    parser.add_argument("--at", action="append", default=[], metavar="X,Y", help="Print u here; may be repeated.")
    result_help = "Print a result with its error, such as 'flux(right)', 'max(u)' or 'u_x(0.2, 0.5)'; may be repeated."
    parser.add_argument("--result", action="append", default=[], metavar="FORMULA", help=result_help)
    parser.add_argument(
        "--measure",
        action="append",
        default=[],
        choices=[name for name, diagnostic in DIAGNOSTICS.items() if diagnostic.is_on_request],
        help="Also compute this diagnostic, which costs more than the solve; may be repeated.",
    )
    parser.add_argument("--output", type=Path, metavar="FILE", help="Save the field as .csv, .npz or .vtu.")
    parser.add_argument("--json", action="store_true", help="Print one JSON object.")
    tolerance_help = "Choose settings until the error, over the solution's range, is below this."
    parser.add_argument("--tolerance", metavar="V", help=tolerance_help)
    add_experiment_arguments(parser)
    parser.set_defaults(run=run_command)


def run_command(arguments: argparse.Namespace) -> int:
    # Validate the arguments first, so that an invalid one does not cost a solve.
    experiment = read_experiment(arguments)
    dimension = experiment.dimension
    points = np.reshape([_parse_point(text, dimension) for text in arguments.at], (-1, dimension))
    check_results(experiment.problem, arguments.result)
    if arguments.output:
        field_format = get_field_format(arguments.output)
        check_outputs([("--output", arguments.output)])

    with progress.report_to(_make_progress_printer(sys.stderr.isatty())):
        solution = solve(experiment, tolerance=arguments.tolerance)
    results = _evaluate_results(solution, arguments.result, dict(experiment.problem.results))
    if arguments.output:
        write_output(arguments.output, export_field(solution.solved, field_format))
    values = solution(points).tolist()
    findings = _collect_findings(solution, arguments.at, points)
    measured, notes = _measure_diagnostics(solution, arguments.measure)
    findings += notes

    if arguments.json:
        print_json(_build_json_report(solution, values, results, findings) | measured)
    else:
        _print_report(solution, measured, list(zip(arguments.at, values, strict=True)), results, findings)
    return 0


def _measure_diagnostics(solution: Solution, names: list[str]) -> tuple[dict[str, float | None], list[Finding]]:
    """Return the diagnostics with these `names`, and a note with the reason for each that cannot be measured."""
    measured: dict[str, float | None] = dict.fromkeys(names)
    notes = []
    for name in measured:
        try:
            measured[name] = DIAGNOSTICS[name].measure(solution.diagnostics)
        except InputError as error:
            notes.append(Finding(name, "Not measured", str(error), warning=False))
    return measured, notes


def _evaluate_results(solution: Solution, requested: list[str], formulas: dict[str, str]) -> _NamedResults:
    """Evaluate the `requested` names or formulas, and then the rest of the named `formulas`."""
    texts = [*requested, *(name for name in formulas if name not in requested)]
    return [(text if text in formulas else None, solution.result(formulas.get(text, text))) for text in texts]


def _collect_findings(solution: Solution, point_texts: list[str], points: Array) -> list[Finding]:
    """Return a warning for each of `points` outside the domain, followed by the solution's findings."""
    problem = solution.experiment.problem
    findings = [*solution.findings]
    inside_mask = problem.domain.contains(problem.coordinate_system.to_axes(points))
    for text, is_inside in zip(point_texts, inside_mask, strict=True):
        if not is_inside:
            message = f"The point {text} is outside the domain, where the value means nothing."
            findings.insert(0, Finding("outside", "Outside the domain", message, remedy=EDIT_REMEDY))
    return findings


def _build_json_report(
    solution: Solution, values: list[float], results: _NamedResults, findings: list[Finding]
) -> dict[str, Any]:
    experiment, step, comparison = solution.experiment, solution.step, solution.comparison
    return {
        **compute_diagnostics(solution.diagnostics),
        "compared_with": comparison.name if comparison else None,
        "reference_error": comparison.error if comparison else None,
        "estimated_error": solution.estimated_error,
        "verdict": solution.verdict,
        "digits": solution.digits,
        "values": values,
        **({"results": [_serialize_result(name, result) for name, result in results]} if results else {}),
        "warnings": [finding.text for finding in findings if finding.warning],
        "notes": [finding.text for finding in findings if not finding.warning],
        "remedies": [_get_remedy_settings(finding) for finding in findings if finding.warning],
        "note_remedies": [_get_remedy_settings(finding) for finding in findings if not finding.warning],
        "unstable": solution.is_unstable,
        "method": experiment.method.to_table() | {"epsilon": experiment.epsilon},
        "last_step": step and {"number": step.number, "estimate": step.estimate, "ending": step.ending},
    }


def _get_remedy_settings(finding: Finding) -> dict[str, float | str]:
    return dict(finding.remedy.settings) if finding.remedy else {}


def _print_report(
    solution: Solution,
    measured: dict[str, float | None],
    values: list[tuple[str, float]],
    results: _NamedResults,
    findings: list[Finding],
) -> None:
    """Print the plain-text report. `values` pairs the text of each --at point with the solution's value there."""
    experiment = solution.experiment
    print(experiment.problem.title or experiment.problem.equation)
    print(f"{_format_settings(solution)}\n")

    reference_name = solution.comparison.name if solution.comparison else "nothing: there is no reference"
    unknown_symbol = to_greek_letter(solution.collocation.pde.unknown)
    value_rows = [(f"{unknown_symbol}({point})", f"{value:.10g}") for point, value in values]
    diagnostic_rows = format_diagnostics(solution.diagnostics) + [
        (DIAGNOSTICS[name].label, "not measured" if value is None else f"{value:.4g}")
        for name, value in measured.items()
    ]
    print_table([("Errors are against", reference_name), *diagnostic_rows, *value_rows])
    print()

    # With an exact solution, the error is the quantity of interest, so skip the summary's quadrature.
    rows = _compute_summary_rows(solution) if experiment.problem.exact is None else []
    result_rows = [(name or result.formula, str(result)) for name, result in results]
    if not rows and (flux_definitions := [result.flux_meaning for _, result in results if result.flux_meaning]):
        result_rows.append(("Flux per area", flux_definitions[0]))
    if rows or result_rows:
        print_table([*rows, *result_rows])
        print()

    print_findings(findings)
    if not any(finding.warning for finding in findings):
        print(f"Verdict: {solution.verdict.lower()}.{' Unstable all the same.' if solution.is_unstable else ''}")


def _serialize_result(name: str | None, result: Result) -> dict[str, Any]:
    """Serialize `result`. Strict JSON has no infinity, so such a value is null, and `infinite` gives its sign."""
    entry: dict[str, Any] = {"formula": result.formula, "value": result.value, "error": result.error}
    if math.isinf(result.value):
        entry["infinite"] = 1 if result.value > 0 else -1
    return entry | {key: text for key, text in (("name", name), ("note", result.note)) if text}


def _compute_summary_rows(solution: Solution) -> list[tuple[str, str]]:
    try:
        return summarize_results(solution.diagnostics).to_rows()
    except InputError as error:
        return [("No summary", str(error))]
    except Exception as error:  # the summary is optional, and its failure must not suppress the report
        logging.getLogger(__name__).debug("The summary failed.", exc_info=True)
        return [("No summary", f"It failed through a fault in Kansa Lab ({type(error).__name__}).")]


def _format_settings(solution: Solution) -> str:
    """Format the main settings that affected the solve as one line."""
    experiment, step = solution.experiment, solution.step
    method, kernel = experiment.method, f"{experiment.kernel.label} kernel, τ = {experiment.method.tau:g}"
    if step is not None:
        return f"{kernel}, {experiment.strategy.label}, adaptive refinement to step {step.number}"
    if stencil_size := experiment.size.stencil_size:
        kernel = f"Stencils of degree {experiment.scheme.stencil_degree} with {stencil_size} centres"
    elif method.center_epsilons:
        kernel += f", ε from {min(method.center_epsilons):.4g} to {max(method.center_epsilons):.4g}"
    elif experiment.kernel.uses_epsilon:
        kernel += f", ε = {experiment.epsilon:.4g}"
    nodes = f"γ = {method.gamma:g}, n = {method.n}, {method.transform} transform"
    return (
        f"{kernel}, {'your own nodes' if experiment.has_fixed_nodes else nodes}, "
        f"{experiment.strategy.label}, {method.space} space"
        + (f", noise {method.noise:g}" if method.noise else "")
        + (f", λ = {solution.effective_regularization:g}" if method.regularization else "")
        + (" by cross-validation" if method.regularization == GCV else "")
    )


def _make_progress_printer(enabled: bool) -> progress.ProgressCallback:
    """Return a callback that, if `enabled`, prints each search stage and each refinement step once."""
    printed_stages = set()

    def print_stage(_fraction: float, stage: progress.ProgressStage) -> None:
        if enabled and stage.is_subtask and stage not in printed_stages:
            printed_stages.add(stage)
            print(f"{stage.label}…", file=sys.stderr)

    return print_stage


def _parse_point(text: str, dimension: int) -> Array:
    points = PointList("", "").read("--at", text)
    if len(points) != 1 or len(points[0]) != dimension:
        raise InputError(f"--at {text} is not one point of {dimension} coordinates, separated by commas.")
    return np.array(points[0])
