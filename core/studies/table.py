"""Tables of errors and observed orders, for LaTeX, pandas and notebooks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
lazy import pandas

from core._util.arrays import Array
from core._util.messages import replace_e_notation
from core._util.notebook import render_html_table
from core.studies.latex import Cell, Section, escape_latex, format_latex_label, format_latex_number, format_tabular

_MAX_HTML_ROW_COUNT = 40


class Column(NamedTuple):
    """A table column, with an identifier `name`, a display `label`, and a `format_spec` for its numbers."""

    name: str
    label: str
    values: Sequence[Any] | Array
    format_spec: str = "g"

    @property
    def alignment(self) -> str:
        return "l" if isinstance(self.values[0], str) else "r"

    def to_cells(self, remarks: Sequence[str] = ()) -> list[Cell]:
        """Return a LaTeX cell for each value, with the corresponding one of `remarks`, if there are any."""
        return [
            Cell((escape_latex if isinstance(value, str) else format_latex_number)(self._format_value(value)), remark)
            for value, remark in zip_longest(self.values, remarks, fillvalue="")
        ]

    def format_values(self) -> list[str]:
        """Return the values as strings, with a dash for a missing one."""
        return [self._format_value(value) for value in self.values]

    def _format_value(self, value: Any) -> str:
        if isinstance(value, str):
            return value
        return "–" if value is None or math.isnan(value) else format(value, self.format_spec)


@dataclass(frozen=True)
class Table:
    """The `columns`, and for each row the `remarks` on it, such as the headline of a warning."""

    columns: Sequence[Column]
    remarks: Sequence[str]

    def select_rows(self, rows: Sequence[int]) -> Table:
        columns = [column._replace(values=[column.values[row] for row in rows]) for column in self.columns]
        return Table(columns, [self.remarks[row] for row in rows])

    def to_pandas(self) -> pandas.DataFrame:
        columns = [*self.columns, Column("remarks", "", self.remarks)]
        series = [pandas.Series(list(column.values), name=column.name) for column in columns]
        return pandas.concat(series, axis=1)

    def to_latex(self, rates: Mapping[str, float | None] | None = None, note: str = "") -> str:
        """Return a `tabular` that needs no package. `rates` go beneath the columns that their keys name."""
        first, *others = self.columns
        rows = list(zip(first.to_cells(self.remarks), *(column.to_cells() for column in others), strict=True))
        sections: list[Section] = [[[Cell(format_latex_label(column.label)) for column in self.columns]], rows]
        if rates:
            names = [column.name for column in self.columns]
            indexed_rates = {names.index(name): rate for name, rate in rates.items()}
            sections.append([make_rate_row(indexed_rates, len(names), min(indexed_rates))])
        return format_tabular("".join(column.alignment for column in self.columns), sections, note)

    def to_html(self, caption: str, notes: str = "") -> str:
        columns = [[replace_e_notation(text) for text in column.format_values()] for column in self.columns]
        header = [column.label for column in self.columns]
        if any(self.remarks):
            columns, header = [*columns, list(self.remarks)], [*header, ""]
        rows = list(zip(*columns, strict=True))
        if (hidden_count := len(rows) - _MAX_HTML_ROW_COUNT) > 0:
            notes = f"… and {hidden_count:,} more rows, which to_pandas() gives. {notes}"
        return render_html_table(caption, rows[:_MAX_HTML_ROW_COUNT], header, notes.strip())


def compute_observed_orders(h: ArrayLike, errors: ArrayLike) -> Array:
    """Return the slope of log `errors` against log `h` from each entry's predecessor, or NaN where it is undefined.

    >>> compute_observed_orders([0.2, 0.1, 0.05], [8e-3, 1e-3, 2.5e-4]).round(6)
    array([nan,  3.,  2.])
    """
    with np.errstate(all="ignore"):
        slopes = np.diff(np.log(np.array(errors, float))) / np.diff(np.log(np.array(h, float)))
    return np.r_[np.nan, np.where(np.isfinite(slopes), slopes, np.nan)]


def make_rate_row(rates: Mapping[int, float | None], column_count: int, label_span: int) -> list[Cell]:
    """Return a row with the `rates` in the columns that their keys give, after a label over `label_span` columns."""
    cells = Column("", "", [rates.get(index, "") for index in range(label_span, column_count)], "z.2f").to_cells()
    return [Cell("Fitted rate", alignment="l", span=label_span), *cells]
