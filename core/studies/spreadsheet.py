"""Tables as CSV."""

import csv
import io
from collections.abc import Iterable, Sequence

lazy import pandas

from core.studies.quantities import STABILITY_CONSTANTS
from core.studies.work_units import Outcome

_FORMULA_PREFIXES = ("=", "+", "-", "@")
CSV_ENCODING = "utf-8-sig"
"""UTF-8 with the byte-order mark, without which Excel assumes Windows' legacy code page."""
VERDICT_COLUMNS = ("status", "compared_with", "message")


def format_csv(rows: Iterable[Sequence[object]]) -> str:
    """Return `rows` as CSV, with full precision and None as empty. Text that starts a formula gets an apostrophe.

    >>> format_csv([["=1+1", -2.5, None]])
    "'=1+1,-2.5,\\n"
    """
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_escape_cell, row) for row in rows)
    return text.getvalue()


def format_frame_csv(frame: pandas.DataFrame) -> str:
    """Return `frame` with its header, formatted by `format_csv`. A missing value is empty."""
    cells = frame.astype(object).where(frame.notna(), None)
    return format_csv([list(frame.columns), *cells.to_numpy().tolist()])


def list_outcome_cells(outcome: Outcome | None, diagnostics: Sequence[str]) -> list[object]:
    """Return the cells of the row for `outcome`: the `diagnostics`, then the `VERDICT_COLUMNS`."""
    if outcome is None:
        return [*[None] * len(diagnostics), "pending", None, None]
    status = "failed" if outcome.failure else "warning" if outcome.warnings else "ok"
    sentences = [finding.text for finding in outcome.warnings]
    if outcome.is_unstable:
        sentences.append(f"Unstable: the amplification is {outcome.amplification:.3g}.")
    if STABILITY_CONSTANTS.keys() & diagnostics:
        sentences += [finding.text for finding in outcome.stability_warnings]
    message = outcome.failure or " ".join(sentences)
    return [*map(outcome.values.get, diagnostics), status, outcome.compared_with, message]


def _escape_cell(value: object) -> object:
    if not isinstance(value, str):
        return value
    line = " ".join(value.split())
    return f"'{line}" if line.startswith(_FORMULA_PREFIXES) else line
