"""Format a study as text, as CSV, and as a `Table` for LaTeX, pandas and notebooks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
lazy import pandas

from core._util.arrays import Array
from core._util.values import AUTO, Choice
from core.experiment.method import ADAPTIVE_ONLY
from core.stability.summary import get_space_caveat
from core.studies import rates
from core.studies.grid import GridIndex, StudyGrid
from core.studies.quantities import QuantityKind, StudyQuantity
from core.studies.spreadsheet import VERDICT_COLUMNS, format_csv, list_outcome_cells
from core.studies.table import Column, Table
from core.studies.values import SettingValue, format_setting_value, get_setting, get_setting_symbol

_MAX_CURVE_COUNT = 40
_RATE_COLUMNS = ("diagnostic", "rate", "constant")


def format_heading(study: StudyGrid) -> list[str]:
    """Return sentences with the problem's title, the summary, the reference for the errors, and any caveats."""
    problem = study.experiment.problem
    sentences = [f"Study of {problem.title or problem.equation}. {study.summary}"]
    if study.compared_with:
        sentences.append(f"Errors are against {study.compared_with}.")
    return sentences + describe_refinement(study) + list_caveats(study)


def describe_refinement(study: StudyGrid) -> list[str]:
    """Return a sentence on what `refinement = "auto"` chose, unless that was uniform and affects no varied setting."""
    outcomes = [outcome for experiment, outcome in study.outcomes.items() if experiment.is_automatic]
    if adaptive_count := sum(bool(outcome.level and outcome.level.step is not None) for outcome in outcomes):
        return [f"Adaptive refinement was chosen for {adaptive_count:,} of {len(outcomes):,} solves."]
    names = list(filter(None, map(study.find_setting, ADAPTIVE_ONLY)))
    if outcomes and names and not study.find_setting("refinement"):
        return [f"Uniform refinement was chosen for every solve, so {' and '.join(names)} had no effect."]
    return []


def list_caveats(study: StudyGrid) -> list[str]:
    """Return a sentence if the theorems' constants are measured on a different trial space than the solves use."""
    experiments = [point[0] for point in study.points.values() if point] if study.measures_stability else []
    return list(dict.fromkeys(filter(None, map(get_space_caveat, experiments))))[:1]


def describe_seeds(study: StudyGrid) -> str:
    return f"Random values are medians of {study.seed_count} seeds." if study.seed_count > 1 else ""


def describe_rates(study: StudyGrid) -> list[str]:
    """Return a sentence for each rate fitted to an error along a curve in n, and one on the excluded sizes."""
    errors = {name: study[name] for name, quantity in study.quantities.items() if quantity.is_error}
    size_name = study.find_setting("n")
    sentences = []
    for curve in rates.list_curves(study)[:_MAX_CURVE_COUNT]:
        settings = {name: value for name, value in study.get_settings(curve[0]).items() if name != size_name}
        other_settings = [f"{name} = {format_setting_value(value)}" for name, value in settings.items()]
        suffix = f" at {', '.join(other_settings)}" if other_settings else ""
        for name, values in errors.items():
            if (rate := rates.fit_error_rate(study, values, curve)) is not None:
                sentences.append(f"{name} has the rate {rate:.2f} in h{suffix}.")
        if errors and (exclusion_text := rates.fit_curve(study, curve).exclusion_text):
            sentences.append(f"Left out of the rate{suffix}: {exclusion_text}.")
    return sentences


def format_study_text(study: StudyGrid, max_row_count: int | None) -> str:
    columns = [(study[name], *study.spread(name)) for name in study.diagnostics]
    formats = [".6g" if quantity.kind is QuantityKind.RESULT else ".3e" for quantity in study.quantities.values()]
    rows = [[*study.settings, *study.diagnostics, ""]]
    for index in list(study.points)[:max_row_count]:
        numbers = [
            _format_with_range(median[index], low[index], high[index], format_spec)
            for (median, low, high), format_spec in zip(columns, formats, strict=True)
        ]
        settings = map(format_setting_value, study.get_settings(index).values())
        rows.append([*settings, *numbers, "; ".join(study.list_remarks(index))])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths, strict=True)).rstrip() for row in rows]
    hidden_count = len(study.points) + 1 - len(rows)
    footer = [f"… and {hidden_count:,} more"] if hidden_count else []
    return "\n".join([*format_heading(study), *lines, *footer, *describe_rates(study)])


def format_study_csv(study: StudyGrid) -> str:
    """Return CSV text with a row for each solve, and so for each seed."""
    has_seed_column = study.seed_count > 1
    keys = [quantity.key for quantity in study.quantities.values()]
    header = [*study.settings, *(["seed"] if has_seed_column else []), *study.diagnostics, *VERDICT_COLUMNS]
    rows = []
    for index, point in study.points.items():
        values = [AUTO if value is None else value for value in study.get_settings(index).values()]
        solves = [(experiment.method.seed, study.outcomes.get(experiment)) for experiment in point]
        for seed, outcome in solves or [(study.experiment.method.seed, study.get_outcomes(index)[0])]:
            rows.append([*values, *([seed] if has_seed_column else []), *list_outcome_cells(outcome, keys)])
    return format_csv([header, *rows])


def build_table(study: StudyGrid) -> Table:
    """Return a table with a row for each point, in the order of the study's arrays."""
    columns = [
        build_setting_column(study, name, [study.get_settings(index)[name] for index in study.points])
        for name in study.settings
    ]
    has_orders = bool(rates.list_curves(study))
    if has_orders:
        columns.append(Column("h", "h", rates.collect_fill_distances(study).ravel().tolist(), "#.3g"))
    for name, quantity in study.quantities.items():
        values = study[name]
        columns.append(Column(name, quantity.label, values.ravel().tolist(), choose_format_spec(quantity, values)))
        if has_orders and quantity.is_error:
            orders = rates.compute_orders(study, values)
            columns.append(Column(f"{name}_order", "Order", orders.ravel().tolist(), "z.2f"))
    return Table(columns, ["; ".join(study.list_remarks(index)) for index in study.points])


def build_table_by_curve(study: StudyGrid) -> Table:
    """Return `build_table(study)` with each curve's rows adjacent, so that an order refers to the row above it."""
    rows = {index: row for row, index in enumerate(study.points)}
    curve_rows = [rows[index] for curve in rates.list_curves(study) for index in curve]
    return build_table(study).select_rows(curve_rows or list(rows.values()))


def format_single_curve_table(study: StudyGrid) -> str:
    """Return the `tabular` of a study of one setting: a column for each diagnostic, and the fitted rates beneath."""
    table, fitted_rates = build_table_by_curve(study), {}
    for curve in rates.list_curves(study):
        errors = [name for name, quantity in study.quantities.items() if quantity.is_error]
        fitted_rates = {f"{name}_order": rates.fit_error_rate(study, study[name], curve) for name in errors}
        table = replace(table, remarks=list_row_remarks(study, curve, bool(errors)))
    return table.to_latex(fitted_rates, describe_seeds(study))


def list_row_remarks(study: StudyGrid, curve: Sequence[GridIndex], has_rate: bool) -> list[str]:
    """Return the remarks on each point of `curve` as one text, which with `has_rate` says if the fit excludes it."""
    reasons = rates.find_exclusion_reasons(study, curve) if has_rate else {}
    exclusions = {index: [f"Not in the fit: {reason}"] for index, reason in reasons.items() if reason}
    return ["; ".join(study.list_remarks(index) + exclusions.get(index, [])) for index in curve]


def build_rate_frame(study: StudyGrid) -> pandas.DataFrame:
    """Return a row for each curve in n and each error: the other settings, `diagnostic`, `rate` and `constant`."""
    names = [name for name in study.settings if name != study.find_setting("n")]
    errors = {name: study[name] for name, quantity in study.quantities.items() if quantity.is_error}
    rows = []
    for curve in rates.list_curves(study):
        settings = study.get_settings(curve[0])
        values = [AUTO if settings[name] is None else settings[name] for name in names]
        rows += [[*values, name, *(rates.fit_error_law(study, errors[name], curve) or [np.nan] * 2)] for name in errors]
    columns = [f"constants.{name}" if name in _RATE_COLUMNS else name for name in names]
    return pandas.DataFrame(rows, columns=[*columns, *_RATE_COLUMNS])


def build_setting_column(study: StudyGrid, name: str, values: Sequence[SettingValue]) -> Column:
    setting = get_setting(study.experiment, name)
    label = setting.label if isinstance(setting, Choice) else get_setting_symbol(study.experiment, name)
    return Column(name, label, [AUTO if value is None else value for value in values], ".10g")


def choose_format_spec(quantity: StudyQuantity, values: Array) -> str:
    """Return a format specifier: integers for counts, six digits for results, and three digits otherwise."""
    finite = values[np.isfinite(values)]
    if (finite % 1 == 0).all() and (np.abs(finite) < 1e6).all():
        return ".0f"
    if quantity.kind is QuantityKind.RESULT:
        return ".6g"
    is_moderate = not quantity.is_error and ((np.abs(finite) >= 0.01) & (np.abs(finite) < 100)).all()
    return "#.3g" if is_moderate else ".2e"


def _format_with_range(median: float, low: float, high: float, format_spec: str) -> str:
    if np.isnan(median):
        return "-"
    text = f"{median:.0f}" if median < 1e6 and median % 1 == 0 else format(median, format_spec)
    return text if low == high else f"{text} [{low:.2e}, {high:.2e}]"
