"""Worker tasks that evaluate a solution: its summary, the problem's named results, and the field at a point.

They return rows of plain text, so that the server need not import SymPy or scikit-fem to receive them.
Both are slow to import, which is why `core.results` is imported lazily.
"""

from dataclasses import replace

import numpy as np

from core._util import InputError, format_scientific
from core.experiment import Experiment
from core.language import to_greek_letter
from core.pde import Problem
from core.record import SolutionRecord
from core.solution import Solution
from dashboard.figures.raster import Slice
from dashboard.figures.results import ResultRow, format_numbers, format_point, make_result_row
lazy from core.results import FluxBalance, export_field, parse_result, summarize_results

type NamedResults = tuple[tuple[str, str], ...]
"""Each result's name and formula, as a `Problem` holds them."""
_CLICK_DIGITS = 2  # The precision of a click, in digits after the first of the view's width.
_POINT_DIGITS = 12  # Enough for the narrowest zoom, and few enough to hide rounding error in a slice's position.


def with_results(experiment: Experiment, results: NamedResults) -> Experiment:
    """Return `experiment` with `results`. Raise InputError for an invalid name, or for too many results.

    The copy compares equal to `experiment`, since results do not affect the solve.
    """
    return replace(experiment, problem=replace(experiment.problem, results=results))


def check_result(problem: Problem, name: str, formula: str) -> None:
    """Raise InputError, with the position, if `formula` cannot be parsed. This needs no solution."""
    if name == formula:
        parse_result(replace(problem, results=()), formula)
    else:
        parse_result(replace(problem, results=((name, formula),)), name)


def compute_named_rows(record: SolutionRecord, results: NamedResults) -> list[ResultRow]:
    """Return a row for each of `results`. Those in `record` are ignored, since they may be outdated."""
    solution = replace(record, experiment=with_results(record.experiment, results)).to_solution()
    return tabulate_named_results(solution)


def tabulate_named_results(solution: Solution) -> list[ResultRow]:
    """Return a row for each of the problem's results. One that raises InputError gets a row with the message."""
    rows = []
    for name, formula in solution.experiment.problem.results:
        try:
            rows.append(make_result_row(name, solution.result(name), formula))
        except InputError as error:
            rows.append(ResultRow(name, "no value", error_message=str(error)))
    return rows


def compute_summary_rows(record: SolutionRecord) -> list[ResultRow]:
    return tabulate_summary(record.to_solution())


def tabulate_summary(solution: Solution) -> list[ResultRow]:
    """Return rows for the extremes, the mean, the fluxes and their balance, or one row with an error message."""
    try:
        summary = summarize_results(solution.diagnostics)
    except InputError as error:
        return [ResultRow("Extremes and fluxes", "no value", error_message=str(error))]
    rows = [
        make_result_row(f"Least {summary.unknown}", summary.minimum),
        make_result_row(f"Greatest {summary.unknown}", summary.maximum),
        make_result_row(f"Mean {summary.unknown}", summary.mean),
        *(make_result_row(f"Flux out: {part}", flux) for part, flux in summary.fluxes.items()),
    ]
    if summary.flux_note:
        rows.append(ResultRow("Fluxes", "not defined", warning=summary.flux_note))
    else:
        rows.append(ResultRow("Flux per area", summary.flux_meaning.density, summary.flux_meaning.remark))
        rows.append(_make_balance_row(summary.balance))
    if summary.measure_description:
        rows.append(ResultRow("", "", f"Integrals are over {summary.measure_description}."))
    return rows


def _make_balance_row(balance: FluxBalance | None) -> ResultRow:
    if balance is None:
        return ResultRow("Balance", "none", "a flux is infinite")
    amounts = {"net outflow": balance.outflow, "source": balance.source}
    if balance.reaction_and_drift:
        amounts["reaction and drift"] = balance.reaction_and_drift
    remark = ", ".join(f"{name} {amount + 0.0:.4g}" for name, amount in amounts.items())
    return ResultRow("Balance", f"off by {format_scientific(balance.mismatch, 1)} of the flow", format_numbers(remark))


def compute_point_rows(record: SolutionRecord, view_slice: Slice, click: tuple[float, float]) -> list[ResultRow]:
    """Return rows for the value and the gradient at `click`, each with its error."""
    solution = replace(record, experiment=with_results(record.experiment, ())).to_solution()
    pde = solution.collocation.pde
    point = _convert_click(pde.problem, view_slice, click)
    point_label = format_point(point, _POINT_DIGITS)
    if not pde.domain.contains(pde.coordinate_system.to_axes(np.array([point])))[0]:
        return [ResultRow(f"At {point_label}", "outside the domain")]

    unknown, arguments = to_greek_letter(pde.unknown), ", ".join(map(repr, point))
    rows = [make_result_row(f"{unknown} at {point_label}", solution.result(f"{unknown}({arguments})"))]
    for coordinate in pde.coordinate_system.names:
        derivative = solution.result(f"{unknown}_{coordinate}({arguments})")
        rows.append(make_result_row(f"∂{unknown}/∂{coordinate}", derivative))
    return rows


def _convert_click(problem: Problem, view_slice: Slice, click: tuple[float, float]) -> list[float]:
    """Return `click` in the problem's coordinates, rounded to the precision of a click at this zoom."""
    domain, coordinates = problem.domain, problem.coordinate_system
    low, high = view_slice.get_bounds(domain)
    decimals = _CLICK_DIGITS - np.floor(np.log10(high - low)).astype(int)
    if coordinates.is_identity_map:
        rounded = [round(coordinate, int(count)) for coordinate, count in zip(click, decimals, strict=False)]
        return view_slice.to_domain_points(domain, np.array([rounded]))[0].tolist()
    radius_and_angle = coordinates.from_axes(np.array([click]))[0]
    angle_decimals = _CLICK_DIGITS - int(np.floor(np.log10(view_slice.window.spans.min())))
    return np.round(radius_and_angle, max(decimals.max(), angle_decimals)).tolist()


def export_recorded_field(record: SolutionRecord, suffix: str) -> bytes:
    """Return the contents of the file that `kansalab solve --output` writes."""
    return export_field(record.to_solution().solved, suffix)
