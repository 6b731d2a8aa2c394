"""Points from delimited text, with one point on each line."""

import csv
import math
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from itertools import compress

import numpy as np

from core._util.messages import InputError
from core._util.textfiles import decode_text
from core.geometry.files.headers import TableHeader
from core.geometry.files.nodes import Nodes, check_point_count, has_flag_column
from core.language.expressions.names import RADIUS_NAMES, to_greek_letter

_NUMBER_PATTERN = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([ed][+-]?\d+)?", re.IGNORECASE | re.ASCII)
_NUMERIC_PREFIX = re.compile(r"[+-]?([.,]?\d|(nan|inf|infinity)$)", re.IGNORECASE)
_SUMMARY_LABEL = re.compile(
    r"(grand |column |overall )?(totals?|totale|sum|summe|summa|suma|soma|somme|gesamt|average|avg|mean|mittelwert"
    r"|durchschnitt|moyenne|media|promedio|median|min|max|minimum|maximum|count|std|std\.? ?dev|standard deviation)"
    r"\W*(\(.*\)|of .*|values?)?",
    re.IGNORECASE,
)
_INDEX_NAMES = {"", "#", "i", "id", "index", "n", "no", "no.", "nr", "node", "point", "unnamed: 0"}
_PUNCTUATION_MAP = str.maketrans(
    dict.fromkeys("−–—‐‑", "-") | dict.fromkeys("“”„", '"') | dict.fromkeys("\u200b\u200e\u200f")
)

_Names = tuple[str, ...]
"""A problem's coordinate names, in ASCII."""


@dataclass(frozen=True)
class _Row:
    line_number: int
    cells: list[str]

    @property
    def numeric_count(self) -> int:
        return sum(bool(_NUMBER_PATTERN.fullmatch(cell)) for cell in self.cells)

    def get_cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def to_header(self, coordinates: _Names) -> TableHeader:
        return TableHeader(self.line_number, self.cells, coordinates)


def read_table(data: bytes, coordinates: _Names, is_sector: bool) -> Nodes:
    """Parse the text `data`. Columns are identified by the names in a header, or else by their order."""
    dimension = len(coordinates)
    text = re.sub("[²³¹⁰⁴-⁹]", "^", decode_text(data))  # NFKC would normalise 10² to 102
    lines = unicodedata.normalize("NFKC", text).translate(_PUNCTUATION_MAP).split("\n")
    delimiter = _detect_delimiter(lines, coordinates)
    rows = _split_rows(lines, delimiter)
    if len(rows) > 1 and (delimiter == " " or len(rows[0].cells) == 1) and _is_title(rows[0], coordinates):
        del rows[0]
    header, rows = _split_header(rows, coordinates)
    rows = _drop_summary_rows(rows)
    if not rows:
        raise InputError(f"The file holds no points. Write one a line, such as {_format_example(dimension)}.")
    check_point_count(len(rows))
    columns, flag_column, shift = _find_columns(header, rows, coordinates, is_sector)
    shifted = [column + shift for column in columns]
    _check_decimal_separators(rows, shifted)
    points = np.array([[_parse_cell(row, column) for column in shifted] for row in rows])
    flags = None if flag_column is None else np.array([row.get_cell(flag_column + shift) for row in rows])
    if not header:
        return Nodes(points, flags)
    points = np.where([header.is_in_degrees(column) for column in columns], np.radians(points), points)
    return Nodes(points, flags, tuple(header.names.get(column, "") for column in columns))


def _is_title(row: _Row, coordinates: _Names) -> bool:
    """Return whether `row` is a title such as NACA 2412, which would otherwise be read as a malformed point."""
    parts = " ".join(row.cells).split()
    has_text = any(re.search("[a-z]{2}", part, re.IGNORECASE) and not _NUMERIC_PREFIX.match(part) for part in parts)
    return has_text and not row.to_header(coordinates).names


def _format_example(dimension: int) -> str:
    return ", ".join(["0.5", "-0.25", "1"][:dimension])


def _split_cells(line: str, delimiter: str) -> list[str]:
    line = line.strip(" ")
    if line[:1] + line[-1:] in ("()", "[]"):
        line = line[1:-1].strip(" ")
    if delimiter == " ":
        line = line.replace("\t", " ")
    try:
        raw_cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]
    cells = [cell.strip().strip("'") for cell in raw_cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _split_rows(lines: list[str], delimiter: str) -> list[_Row]:
    rows = (_Row(number, _split_cells(line, delimiter)) for number, line in enumerate(lines, 1) if line.strip(" \t,;"))
    return [row for row in rows if row.cells]


def _detect_delimiter(lines: list[str], coordinates: _Names) -> str:
    """Return the delimiter that splits the most `lines` into at least one number per coordinate.

    In a tie the comma comes last, as it may be a decimal separator, unless it separates coordinate names in a header.
    """
    sample = [line for line in lines if line.strip(" \t,;")][:200]

    def score_delimiter(delimiter: str) -> tuple[int, int]:
        rows = _split_rows(sample, delimiter)
        numeric_row_count = sum(row.numeric_count == len(row.cells) for row in rows)
        return sum(row.numeric_count >= len(coordinates) for row in rows), numeric_row_count

    has_comma_header = any(len(row.to_header(coordinates).names) > 1 for row in _split_rows(sample[:20], ","))
    return max(",;\t| " if has_comma_header else ";\t| ,", key=score_delimiter)


def _split_header(rows: list[_Row], coordinates: _Names) -> tuple[TableHeader | None, list[_Row]]:
    """Return the header, or None, and the data rows.

    Titles and comments are skipped. A row that resembles data never is, so that a typo in it is reported.
    """
    header: _Row | None
    is_header = (not row.numeric_count and row.to_header(coordinates).is_complete for row in rows[:50])
    k = next(compress(range(50), is_header), None)
    if k is not None and not any(row.numeric_count == len(row.cells) for row in rows[:k]):
        header, rest = _strip_comment_marker(rows[k]), rows[k + 1 :]
        if rest and all(cell[:1] in "([" for cell in rest[0].cells) and not rest[0].numeric_count:
            rest = rest[1:]
    else:
        start = next((k for k, row in enumerate(rows) if _is_data_row(row, len(coordinates))), len(rows))
        header, rest = rows[start - 1] if start else None, rows[start:]
    header_cells = header.cells if header else None
    data = [row for row in rest if not _is_comment(row) and row.cells != header_cells]
    return header.to_header(coordinates) if header else None, data


def _drop_summary_rows(rows: list[_Row]) -> list[_Row]:
    """Drop trailing `rows` with labels such as Total or Average.

    Raise InputError if the rows are numbered and the last one has any other text as its row number.
    """
    end = len(rows)
    while end and any(_SUMMARY_LABEL.fullmatch(cell) for cell in rows[end - 1].cells):
        end -= 1
    rows = rows[:end] or rows
    if _has_row_numbers(rows[:-1]) and rows[-1].cells[0][:1].isalpha():
        raise InputError(
            f"Line {rows[-1].line_number} has “{rows[-1].cells[0]:.40}” where the lines above it have a number. "
            "If it sums them up, remove it; if it is a point, give it a number."
        )
    return rows


def _strip_comment_marker(row: _Row) -> _Row:
    return _Row(row.line_number, row.cells[1:]) if row.cells[0] in ("#", "%") else row


def _is_comment(row: _Row) -> bool:
    return bool(re.match(r"#(?![A-Z/0]+[!?]|N/A)|%|//|```", row.cells[0]))


def _is_data_row(row: _Row, dimension: int) -> bool:
    numeric = sum(bool(_NUMERIC_PREFIX.match(cell)) for cell in row.cells)
    if len(row.cells) > dimension + 1 or len(row.cells) < dimension:
        return numeric == len(row.cells) and not _is_comment(row)
    return numeric >= max(1, len(row.cells) - 1) and not _is_comment(row)


def _find_columns(
    header: TableHeader | None, rows: list[_Row], coordinates: _Names, is_planar: bool
) -> tuple[list[int], int | None, int]:
    """Return the column indices in `header` of the coordinates and of any flag, and the data columns' offset."""
    dimension = len(coordinates)
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    shift = int(header is not None and width == len(header.cells) + 1 and _has_row_numbers(rows))
    if header and header.is_complete:
        _check_widths(rows, 0, len(header.cells) + shift)
        columns = header.find_columns(is_planar)
        _check_other_axes(header, rows, columns, shift)
        return columns, header.flag_column, shift
    _check_widths(rows, width, width)
    has_index = width > dimension and _has_index(header, rows)
    has_flags = width in (dimension + 1, dimension + 1 + has_index) and _has_flags(rows, dimension)
    start = width - has_flags - dimension
    if start in (0, has_index):
        shift = min(shift, start)
        columns = list(range(start - shift, start - shift + dimension))
        if header and len(header.cells) + shift == width:
            header.check_order(columns)
        return columns, columns[-1] + 1 if has_flags else None, shift
    names = ", ".join(map(to_greek_letter, coordinates))
    hint = " If each line is one coordinate, transpose the table." if len(rows) <= dimension + 1 < width else ""
    raise InputError(
        f"Line {rows[0].line_number} has {width} value{'s' if width > 1 else ''}, but a point of this domain has "
        f"{dimension}, such as {_format_example(dimension)}. Name the columns {names} in a header if there are "
        f"others, and with decimal commas separate the values by semicolons.{hint}"
    )


def _has_flags(rows: list[_Row], dimension: int) -> bool:
    """Return whether the last column of `rows` is a flag: a word, or an integer that is no coordinate."""
    if not any(_NUMERIC_PREFIX.match(row.cells[-1]) for row in rows):
        return True
    columns = range(len(rows[0].cells))[-dimension - 1 :]
    has_text_index = not any(_NUMERIC_PREFIX.match(row.cells[columns[0]]) for row in rows)
    return not has_text_index and has_flag_column(np.array([[_parse_cell(row, k) for k in columns] for row in rows]))


def _check_other_axes(header: TableHeader, rows: list[_Row], columns: list[int], shift: int) -> None:
    """Raise InputError if the points vary along an axis that the domain lacks. Polar points may also list x and y."""
    names = header.names
    is_polar = any(names[column] in RADIUS_NAMES for column in columns)
    for column in names.keys() - columns:
        is_another_axis = names[column] in (["z"] if is_polar else ["x", "y", "z"])
        if is_another_axis and len({_parse_cell(row, column + shift) for row in rows}) > 1:
            raise InputError(
                f"The points differ in {names[column]} (named on line {header.line_number}), but the domain is "
                f"{len(columns)}-D. Remove that column, or change the domain."
            )


def _has_row_numbers(rows: list[_Row]) -> bool:
    first = [row.cells[0] for row in rows]
    return len(rows) > 1 and any(first == [str(start + k) for k in range(len(rows))] for start in (0, 1))


def _has_index(header: TableHeader | None, rows: list[_Row]) -> bool:
    if header and len(header.cells) == len(rows[0].cells) and header.cells[0].lower() in _INDEX_NAMES:
        return True
    return _has_row_numbers(rows) or not any(_NUMERIC_PREFIX.match(row.cells[0]) for row in rows)


def _check_widths(rows: list[_Row], min_width: int, max_width: int) -> None:
    for row in rows:
        if not min_width <= len(row.cells) <= max_width:
            raise InputError(
                f"Line {row.line_number} ({' | '.join(row.cells):.60}) has {len(row.cells)} values where {max_width} "
                "are expected. Correct or remove it; with decimal commas, separate the values by semicolons."
            )


def _check_decimal_separators(rows: list[_Row], columns: list[int]) -> None:
    """Raise InputError for a possible thousands separator: 1,234 among decimal points, or 1.234 among commas."""
    cells = [(row.line_number, row.cells[column]) for row in rows for column in columns if column < len(row.cells)]
    if all(any(separator in cell for _, cell in cells) for separator in ".,"):
        for separator in ",.":
            matches = [(line, cell) for line, cell in cells if separator in cell]
            if all(re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", cell) for _, cell in matches):
                raise InputError(
                    f"Line {matches[0][0]}: “{matches[0][1]}” is ambiguous, as the file has both points and commas in "
                    "its numbers. Use one decimal mark, and no thousands separator."
                )


def _parse_cell(row: _Row, column: int) -> float:
    cell = row.get_cell(column)
    literal = cell.lower().replace(",", ".").replace("d", "e")
    if _NUMBER_PATTERN.fullmatch(cell) and math.isfinite(value := float(literal)):
        return value + 0.0
    reason = f"“{cell:.40}” is not a finite number" if cell else "the value is missing"
    raise InputError(
        f"Line {row.line_number}, column {column + 1}: {reason}. Write a number such as -0.25, or remove the line."
    )
