"""Identification of the coordinate columns of a point table from its header."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from core._util.messages import InputError
from core.language.expressions.names import ANGLE_NAMES, RADIUS_NAMES, normalize_name, to_greek_letter

_COLUMN_NAME_PATTERN = re.compile(
    r"(?:(?:pos|position|coord|point)[ _.]?)?([^\W\d_]+?)(?:[ _-]?(?:coord\w*|pos\w*|deg\w*|rad))?(?: ?[(\[/°].*)?",
    re.IGNORECASE,
)
_DEGREES_PATTERN = re.compile("deg|°", re.IGNORECASE)
_FLAG_NAME_PATTERN = re.compile("flag|marker|bound|bnd|bdy|bdry|interior|type|kind|label|tag|^bc", re.IGNORECASE)
_NAME_ALIASES = {"radius": RADIUS_NAMES, "angle": ANGLE_NAMES}
_CARTESIAN = ("x", "y", "z")


@dataclass(frozen=True)
class TableHeader:
    """The `cells` of a candidate header line. `coordinates` are the problem's coordinate names, in ASCII."""

    line_number: int
    cells: list[str]
    coordinates: tuple[str, ...]

    @property
    def names(self) -> dict[int, str]:
        """The coordinate name by column index: one of `coordinates`, or a standard Cartesian or polar name."""
        names = {}
        for column, cell in enumerate(self.cells):
            is_vector_field = any(f"{cell}_{to_greek_letter(name)}" in self.cells for name in self.coordinates)
            if not is_vector_field and (name := self._parse_name(cell)):
                names[column] = name
        return names

    @property
    def flag_column(self) -> int | None:
        """The index of the column whose name is that of a boundary flag, if exactly one is."""
        columns = [column for column, cell in enumerate(self.cells) if _FLAG_NAME_PATTERN.search(cell)]
        return columns[0] if len(columns) == 1 else None

    @property
    def has_problem_coordinates(self) -> bool:
        return set(self.coordinates) <= set(self.names.values())

    @property
    def is_complete(self) -> bool:
        """Whether the header names all of `coordinates`, or as many of x, y and z."""
        cartesian = [name for name in self.names.values() if name in _CARTESIAN]
        return self.has_problem_coordinates or len(cartesian) >= len(self.coordinates)

    def find_columns(self, is_planar: bool) -> list[int]:
        """Return the column index of each coordinate in a complete header. Raise InputError if it is ambiguous.

        x, y and z may stand for `coordinates` in order, unless one of them is a different coordinate of the problem,
        or the problem has an angle and is not `is_planar` (as a sector is).
        """
        expected = self.coordinates
        if not self.has_problem_coordinates:
            expected = _CARTESIAN[: len(expected)]
            self._check_name_order(expected)
            if set(self.coordinates) & set(ANGLE_NAMES) and not is_planar:
                raise self.make_error()
        names = self.names
        matches = [[column for column in names if names[column] == name] for name in expected]
        if any(len(columns) != 1 for columns in matches):
            raise self.make_error()
        return [column for (column,) in matches]

    def check_order(self, columns: Sequence[int]) -> None:
        """Raise InputError if the names in an incomplete header contradict reading `columns` in order."""
        self._check_name_order([self.names.get(column, "") for column in columns])

    def is_in_degrees(self, column: int) -> bool:
        return self.names.get(column) in ANGLE_NAMES and bool(_DEGREES_PATTERN.search(self.cells[column]))

    def make_error(self) -> InputError:
        return InputError(
            f"The header on line {self.line_number} ({' | '.join(self.cells):.60}) must name each of the problem's "
            f"coordinates once: {', '.join(map(to_greek_letter, self.coordinates))}."
        )

    def _check_name_order(self, names: Sequence[str]) -> None:
        for name, expected in zip(names, self.coordinates, strict=True):
            is_misplaced = name in self.coordinates and name != expected
            if is_misplaced or (name in ANGLE_NAMES and expected not in ANGLE_NAMES):
                raise self.make_error()

    def _parse_name(self, cell: str) -> str | None:
        if not (match := _COLUMN_NAME_PATTERN.fullmatch(cell.lstrip("#% "))):
            return None
        if (name := normalize_name(match[1])) in self.coordinates:
            return name
        name = normalize_name(match[1].lower())
        aliases = _NAME_ALIASES.get(name, (name,))
        if matches := [coordinate for coordinate in self.coordinates if coordinate.lower() in aliases]:
            # If there is a column r, R is not the radius.
            return None if to_greek_letter(matches[0]) in self.cells else matches[0]
        return aliases[0] if aliases[0] in (*_CARTESIAN, *RADIUS_NAMES, *ANGLE_NAMES) else None
