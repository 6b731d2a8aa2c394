"""Results as table rows for the page, the report and the handout. All text is escaped here."""

import re
from collections.abc import Iterable
from dataclasses import replace
from html import escape
from typing import NamedTuple

from core._util import replace_e_notation, to_superscript
from core.results import Result

_SHARED_EXPONENT = re.compile(r"(?<=\))e(-?\d+)")  # of a value and its error
_MINUS = re.compile(r"-(?=\d)")


class ResultRow(NamedTuple):
    """One result as plain text: its `label`, its `value` with the error estimate, and annotations."""

    label: str
    value: str
    remark: str = ""
    error_message: str = ""
    """The reason why there is no value."""
    warning: str = ""
    """The reason why the value may not be the intended quantity."""


def format_numbers(text: str) -> str:
    """Convert formatted numbers to true minus signs and powers of ten. Do not apply it to user input.

    >>> format_numbers("(-3.220 ± 0.003)e-11"), format_numbers("1.333e+04")
    ('(−3.220 ± 0.003) × 10⁻¹¹', '1.333 × 10⁴')
    """
    with_powers = _SHARED_EXPONENT.sub(lambda match: f" × 10{to_superscript(int(match[1]))}", replace_e_notation(text))
    return _MINUS.sub("−", with_powers)


def format_point(point: Iterable[float], digits: int = 6) -> str:
    """
    >>> format_point([-0.25, 0.0]), format_point([2e-7])
    ('(−0.25, 0)', '2 × 10⁻⁷')
    """
    coordinates = [format_numbers(f"{coordinate + 0.0:.{digits}g}") for coordinate in point]
    return coordinates[0] if len(coordinates) == 1 else f"({', '.join(coordinates)})"


def make_result_row(label: str, result: Result, formula: str = "") -> ResultRow:
    """Return a row whose remark has `formula` if it differs from `label`, an extremum's location, and any note."""
    remarks = [
        formula if formula != label else "",
        f"at {format_point(result.place)}" if result.place else "",
        f"flux of {result.flux_meaning}" if result.flux_meaning else "",
        result.note if result.error is None else "",
    ]
    warning = "" if result.error is None else result.note
    number = replace(result, note="").text
    return ResultRow(label, format_numbers(number), "; ".join(filter(None, remarks)), warning=warning)


def render_rows(rows: Iterable[ResultRow]) -> str:
    """Render `rows` as HTML with the CSS classes of assets/styles/results.css."""
    return "".join(map(_render_row, rows))


def _render_row(row: ResultRow) -> str:
    remark = f"<small>{escape(row.remark)}</small>" if row.remark else ""
    error_html = f'<pre role="alert">{escape(row.error_message)}</pre>' if row.error_message else ""
    warning = f'<p role="note">{escape(row.warning)}</p>' if row.warning else ""
    details = remark + error_html + warning
    return f'<div class="result"><span>{escape(row.label)}</span> <b>{escape(row.value)}</b> {details}</div>'
