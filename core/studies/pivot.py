"""A study of several settings as one LaTeX table, laid out like its figure, with a column for each curve.

The first setting gives the rows, and the second the columns. Each diagnostic, and each value of a third setting, gives
a block of rows. In a study of n, an error has a second column of observed orders, and the fitted rates beneath.
"""

import numpy as np

from core._util.values import Choice, Switch
from core.studies import rates
from core.studies.grid import StudyGrid
from core.studies.latex import Cell, Section, escape_latex, format_latex_label, format_tabular
from core.studies.reports import build_setting_column, choose_format_spec, describe_seeds, list_row_remarks
from core.studies.table import Column, make_rate_row
from core.studies.values import get_setting, get_setting_symbol


def format_pivot_table(study: StudyGrid) -> str:
    """Return the `tabular` of a `study` of two or three settings, whose axes are as `arrange_curves` orders them."""
    row_name, column_name, *block_names = study.settings
    curves = rates.list_curves(study) if row_name == study.find_setting("n") else []
    rows = [index[0] for index in curves[0]] if curves else list(range(study.shape[0]))
    stubs = [build_setting_column(study, row_name, [study.settings[row_name][row] for row in rows])]
    h = rates.collect_fill_distances(study).reshape(len(rows), -1)[rows]
    min_h, max_h = np.fmin.reduce(h, axis=1), np.fmax.reduce(h, axis=1)
    if curves and np.isfinite(h).any() and np.allclose(min_h, max_h, atol=0, equal_nan=True):
        stubs.append(Column("h", "h", max_h.tolist(), "#.3g"))
    has_orders = bool(curves) and any(quantity.is_error for quantity in study.quantities.values())
    span = 2 if has_orders else 1

    panels = {"": study}
    for name in block_names:
        panels = {f": {text}": study.select_panel(index) for index, text in enumerate(_format_headings(study, name))}
    blocks = []
    for diagnostic, quantity in study.quantities.items():
        for suffix, panel in panels.items():
            title = Cell(escape_latex(quantity.label) + suffix, alignment="c", span=span * study.shape[1])
            title_row = [*[Cell()] * len(stubs), title]
            blocks.append((title_row, _build_sections(panel, diagnostic, rows, stubs, has_orders)))

    stub_labels = [Cell(format_latex_label(stub.label)) for stub in stubs]
    headings = [Cell(text, alignment="c", span=span) for text in _format_headings(study, column_name)]
    header = [[*stub_labels, *headings]]
    if has_orders:
        pair = [Cell("Error" if all(item.is_error for item in study.quantities.values()) else "Value"), Cell("Order")]
        header = [[*[Cell()] * len(stubs), *headings], [*stub_labels, *pair * len(headings)]]
    sections: list[Section] = [header]
    for title_row, (values, *footer) in blocks:
        if len(blocks) == 1:
            sections = [[title_row, *header], values, *footer]
        else:
            sections += [[title_row, *values], *footer]
    alignment = "".join(stub.alignment for stub in stubs) + "r" * span * len(headings)
    return format_tabular(alignment, sections, describe_seeds(study))


def _build_sections(
    panel: StudyGrid, diagnostic: str, rows: list[int], stubs: list[Column], has_orders: bool
) -> list[Section]:
    """Return the rows of the values of `diagnostic` in a two-setting `panel`, and then any row of fitted rates."""
    values, quantity = panel[diagnostic], panel.quantities[diagnostic]
    has_rates = has_orders and quantity.is_error
    orders = rates.compute_orders(panel, values) if has_rates else np.full(values.shape, "")
    columns, fitted_rates = [stub.to_cells() for stub in stubs], {}
    for column in range(panel.shape[1]):
        curve = [(row, column) for row in rows]
        remarks = list_row_remarks(panel, curve, has_rates)
        columns.append(Column("", "", values[rows, column], choose_format_spec(quantity, values)).to_cells(remarks))
        if has_orders:
            columns.append(Column("", "", orders[rows, column], "z.2f").to_cells())
        if has_rates:
            fitted_rates[len(columns) - 1] = rates.fit_error_rate(panel, values, curve)
    footer = [[make_rate_row(fitted_rates, len(columns), len(stubs))]] if has_rates else []
    return [list(zip(*columns, strict=True)), *footer]


def _format_headings(study: StudyGrid, name: str) -> list[str]:
    """Return LaTeX for each value of the setting `name`: "τ = 4" for a number or a switch, else the option's name."""
    setting, cells = (
        get_setting(study.experiment, name),
        build_setting_column(study, name, study.settings[name]).to_cells(),
    )
    is_self_explanatory = isinstance(setting, Choice) and not isinstance(setting, Switch)
    prefix = "" if is_self_explanatory else f"{format_latex_label(get_setting_symbol(study.experiment, name))} = "
    return [prefix + cell.latex for cell in cells]
