"""The problem as user input. It is cheap to build, as only `wellposed.compile_problem` parses the formulas."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from core._util.messages import InputError, format_value, make_unknown_name_error
from core._util.values import Number
from core.geometry import Domain, has_formulas, parse_domain
from core.geometry.coordinates import CoordinateSystem, make_coordinate_system, to_computational_domain
from core.language.converters.supplied import Definition, PythonDefinition, PythonFunction
from core.language.expressions.names import normalize_name, to_greek_letter
from core.language.parser.indices import (
    describe_ambiguous_indices,
    find_indices,
    infer_index_base,
    replace_one_based_indices,
)
from core.language.parser.source import MAX_LENGTH

MAX_PARTS = 12  # as many as the page can show
MAX_CONSTANTS = 12  # each is a slider
MAX_RESULTS = 12  # as many as the page can show
OPTIONAL_KEYS = ("exact", "boundary", "f", "g", "constants", "title", "teaches", "coordinates", "results")
_MAX_NAME_LENGTH = 20  # fits beside its slider
_MAX_MAGNITUDE = 1e100  # so that a product of three stays finite


@dataclass(frozen=True)
class BoundaryPart:
    """A condition and the part of the boundary on which it holds. Without `where`, it holds on the remainder."""

    condition: str
    where: str | None = None

    def __post_init__(self) -> None:
        _check_text("condition", self.condition)
        if self.where is not None:
            _check_text("where", self.where)

    @classmethod
    def from_table(cls, table: Any) -> Self:
        if isinstance(table, str):
            return cls(*re.split(r"\s+(?:where|on|at)\s+", table.strip(), maxsplit=1))
        _check_keys("A part of the boundary", table, ["condition"], ["where"])
        return cls(table["condition"], parse_optional_formula(table.get("where")))

    def to_table(self) -> dict[str, str]:
        return ({} if self.where is None else {"where": self.where}) | {"condition": self.condition}


@dataclass(frozen=True)
class Constant:
    """A named number, and the range of its slider."""

    name: str
    value: float
    low: float
    high: float

    def __post_init__(self) -> None:
        _check_name("a constant", self.name)
        for attribute in ("value", "low", "high"):
            object.__setattr__(self, attribute, _parse_number(self.name, getattr(self, attribute)))
        if not self.low < self.high:
            low = format_value(self.low)
            raise InputError(f"The constant {self.name} has min = {low}, which must be below its max.")
        if not self.low <= self.value <= self.high:
            bounds = f"{format_value(self.low)} to {format_value(self.high)}"
            raise InputError(f"{self.name} = {format_value(self.value)} is outside its range: {bounds}.")

    @classmethod
    def from_table(cls, name: str, table: Any) -> Self:
        """Parse a number, or `{value, min, max}`. The default range is a quarter to four times the value."""
        entries = table if isinstance(table, Mapping) else {"value": table}
        _check_keys(f"The constant {name}", entries, ["value"], ["min", "max"])
        value = _parse_number(name, entries["value"])
        low, high = _compute_default_range(value)
        return cls(name, value, entries.get("min", low), entries.get("max", high))

    def to_table(self) -> float | dict[str, float]:
        if (self.low, self.high) == _compute_default_range(self.value):
            return self.value
        return {"value": self.value, "min": self.low, "max": self.high}


@dataclass(frozen=True)
class Problem:
    """The `[problem]` table of an experiment. Of the parts of `boundary`, the first that matches applies."""

    equation: str
    domain: Domain
    exact: Definition | None = None
    boundary: tuple[BoundaryPart, ...] = ()
    f: Definition | None = None
    g: Definition | None = None
    constants: tuple[Constant, ...] = ()
    title: str = field(default="", compare=False)
    teaches: str = field(default="", compare=False)
    coordinates: tuple[str, ...] = ()
    """The names of the coordinates, if they are not x, y and z."""
    domain_formulas: str = ""
    """The domain's table as JSON, if it contains formulas. The domain then depends on the constants."""
    results: tuple[tuple[str, str], ...] = field(default=(), compare=False)
    """Pairs (name, formula). Like the title, they do not affect the solution."""
    functions: tuple[tuple[str, Definition], ...] = ()
    """Pairs (name, definition) of functions of the coordinates. Each may use the functions before it."""

    def __post_init__(self) -> None:
        for name in ("equation", "title", "teaches"):
            _check_text(name, getattr(self, name))
        for name, definition in self.functions:
            _check_name("a function", name)
            if not isinstance(definition, PythonDefinition):
                _check_text(name, definition)
        for name in ("exact", "f", "g"):
            if not isinstance(getattr(self, name), PythonDefinition | None):
                _check_text(name, getattr(self, name))
        if not isinstance(self.domain, Domain):
            raise InputError(f"domain = {format_value(self.domain)} is not a domain.")
        list_fields = ("boundary", BoundaryPart, MAX_PARTS), ("constants", Constant, MAX_CONSTANTS)
        for name, entry_type, max_count in list_fields:
            entries = getattr(self, name)
            if not isinstance(entries, tuple | list) or not all(isinstance(entry, entry_type) for entry in entries):
                raise InputError(f"{name} = {format_value(entries)} must be a list of {entry_type.__name__} values.")
            if len(entries) > max_count:
                raise InputError(f"{name} has {len(entries)} entries; the limit is {max_count}.")
            object.__setattr__(self, name, tuple(entries))
        names = [constant.name for constant in self.constants]
        if len(set(names)) < len(names):
            raise InputError(f"Two constants have the same name, {max(names, key=names.count)}.")
        object.__setattr__(self, "results", _parse_results(self.results))
        if self.domain_formulas:
            object.__setattr__(self, "domain", _build_domain(json.loads(self.domain_formulas), self.constants))
        object.__setattr__(self, "coordinates", _parse_coordinates(self.coordinates, self.domain.dimension))
        object.__setattr__(self, "domain", to_computational_domain(self.domain, self.coordinates))
        self._apply_index_base_of_results()

    def _apply_index_base_of_results(self) -> None:
        """If only `results` shows that indices count from 1, write the other formulas' components by name.

        Equality and the cache keys ignore `results`, so the meaning of the other formulas must not depend on it.
        """
        names, indices = self.coordinate_system.names, find_indices(self.formula_texts)
        all_indices = indices | find_indices(dict(self.results).values())
        if not describe_ambiguous_indices(indices, names) or not infer_index_base(all_indices, len(names)):
            return

        def rewrite(text: Any) -> Any:
            return replace_one_based_indices(text, names) if isinstance(text, str) else text

        for name in ("equation", "exact", "f", "g"):
            object.__setattr__(self, name, rewrite(getattr(self, name)))
        boundary = tuple(BoundaryPart(rewrite(part.condition), rewrite(part.where)) for part in self.boundary)
        object.__setattr__(self, "boundary", boundary)
        object.__setattr__(self, "functions", tuple((name, rewrite(text)) for name, text in self.functions))

    @property
    def formula_texts(self) -> list[str]:
        """The text of every formula in the coordinates, except for the `results`."""
        conditions = (text for part in self.boundary for text in (part.condition, part.where))
        definitions = (self.equation, self.exact, self.f, self.g, *conditions, *dict(self.functions).values())
        return [text for text in definitions if isinstance(text, str)]

    @property
    def coordinate_system(self) -> CoordinateSystem:
        """The coordinate system of the formulas. For the volume element, see `Pde.measure`."""
        return make_coordinate_system(self.domain, self.coordinates)

    @property
    def definitions(self) -> list[tuple[str, Definition | None]]:
        """The name and the definition of f, g, exact and each of the `functions`."""
        return [("f", self.f), ("g", self.g), ("exact", self.exact), *self.functions]

    @property
    def callables(self) -> list[PythonFunction]:
        return [definition for _, definition in self.definitions if isinstance(definition, PythonFunction)]

    @property
    def unserializable_names(self) -> list[str]:
        """The names that no file or link can store: the `functions`, and any of f, g and exact that is not text."""
        data = [name for name in ("f", "g", "exact") if isinstance(getattr(self, name), PythonDefinition)]
        return [*data, *dict(self.functions)]

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> Self:
        _check_keys("[problem]", table, ["equation", "domain"], OPTIONAL_KEYS)
        parts, constants = table.get("boundary", []), table.get("constants", {})
        if not isinstance(constants, Mapping):
            raise InputError(f"constants = {format_value(constants)} must be a table, such as {{ k = 2 }}.")
        parsed_constants = tuple(Constant.from_table(name, entry) for name, entry in constants.items())
        domain = _build_domain(table["domain"], parsed_constants)
        return cls(
            table["equation"],
            domain,
            parse_optional_formula(table.get("exact")),
            tuple(map(BoundaryPart.from_table, parts if isinstance(parts, list | tuple) else [parts])),
            parse_optional_formula(table.get("f")),
            parse_optional_formula(table.get("g")),
            parsed_constants,
            table.get("title", ""),
            table.get("teaches", ""),
            table.get("coordinates", ()),
            _to_canonical_json(table["domain"]) if has_formulas(table["domain"], bool(parsed_constants)) else "",
            table.get("results", ()),
        )

    def to_table(self) -> dict[str, Any]:
        """Return the problem as a table, which is also its disk cache key. A file adds the `results` to it."""
        table = {
            "title": self.title,
            "teaches": self.teaches,
            "equation": self.equation,
            "exact": _serialize_definition(self.exact),
            "f": _serialize_definition(self.f),
            "g": _serialize_definition(self.g),
            "functions": {name: _serialize_definition(definition) for name, definition in self.functions},
            "constants": {constant.name: constant.to_table() for constant in self.constants},
            "coordinates": list(self.coordinates),
            "domain": json.loads(self.domain_formulas) if self.domain_formulas else self.domain.to_table(),
            "boundary": [part.to_table() for part in self.boundary],
        }
        return {key: value for key, value in table.items() if value or key == "equation"}

    def is_equal_except_constants(self, other: Problem) -> bool:
        """Whether `other` differs only in its constants, and in any domain that depends on them."""
        ignored = {"constants", "domain"} if self.domain_formulas else {"constants"}
        names = [entry.name for entry in fields(self) if entry.compare and entry.name not in ignored]
        return all(getattr(self, name) == getattr(other, name) for name in names)

    def with_constants(self, /, **values: float) -> Self:
        """Return a copy with the constants set to `values`. Each range is widened to contain its value."""
        constants = {constant.name: constant for constant in self.constants}
        for name, raw_value in values.items():
            if not constants:
                raise InputError(f"There is no constant {name}.")
            if name not in constants:
                raise make_unknown_name_error("constant", name, constants)
            old, value = constants[name], _parse_number(name, raw_value)
            constants[name] = Constant(name, value, min(old.low, value), max(old.high, value))
        return replace(self, constants=tuple(constants.values()))


def _build_domain(table: Any, constants: Iterable[Constant]) -> Domain:
    return parse_domain(table, {constant.name: constant.value for constant in constants})


def _to_canonical_json(table: Mapping[str, Any]) -> str:
    """Serialize `table` independently of its key order and number types."""
    return json.dumps(json.loads(json.dumps(table, default=np.ndarray.tolist), parse_int=float), sort_keys=True)


def _parse_coordinates(value: Any, dimension: int) -> tuple[str, ...]:
    """Parse coordinate names from a list, or from text such as "r, z". The default x, y and z give ()."""
    names = tuple(re.findall(r"[^\s,()]+", value)) if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f'coordinates = {format_value(value)} must be a list of names, such as ["r", "z"].')
    letters = tuple(to_greek_letter(normalize_name(name)) for name in names)
    if letters in ((), tuple("xyz"[:dimension])):
        return ()
    if len(set(letters)) != dimension or len(letters) != dimension:
        requirement = f"must be {dimension} different names, as the domain is {dimension}-D"
        raise InputError(f"coordinates = {format_value(value)} {requirement}.")
    for letter in letters:
        if len(letter) > 1 or not letter.isalpha() or letter in "defgnuπΔ":
            rule = "A coordinate is one Latin or Greek letter other than d, e, f, g, n and u"
            raise InputError(f"{rule}, not {format_value(letter)}.")
    return letters


def _parse_results(value: Any) -> tuple[tuple[str, str], ...]:
    """Parse the named results from a mapping of names to formulas, or from pairs (name, formula)."""
    are_pairs = isinstance(value, tuple) and all(isinstance(pair, tuple) and len(pair) == 2 for pair in value)
    if not are_pairs and not isinstance(value, Mapping):
        raise InputError(f'results = {format_value(value)} must be a table, such as {{ loss = "flux(right)" }}.')
    formulas = dict(value)
    if len(formulas) > MAX_RESULTS:
        raise InputError(f"results has {len(formulas)} entries; the limit is {MAX_RESULTS}.")
    for name, formula in formulas.items():
        if not isinstance(name, str) or not name.strip() or not name.isprintable() or len(name) > 2 * _MAX_NAME_LENGTH:
            hint = f"use up to {2 * _MAX_NAME_LENGTH} characters, such as loss"
            raise InputError(f"{format_value(name)} cannot name a result: {hint}.")
        _check_text(f"The result {name}", formula)
    return tuple(formulas.items())


def _compute_default_range(value: float) -> tuple[float, float]:
    """Return a slider range that keeps the sign of `value`, so that the slider cannot make a coefficient vanish."""
    low, high = sorted((value / 4, value * 4)) if value else (-1.0, 1.0)
    return max(low, -_MAX_MAGNITUDE), min(high, _MAX_MAGNITUDE)


def _parse_number(name: str, value: Any) -> float:
    _reject_callable(f"The constant {name}", value)
    return Number(name, "", -_MAX_MAGNITUDE, _MAX_MAGNITUDE).read(name, value) or 0.0


def parse_optional_formula(value: Any) -> Any:
    """Convert a number to its text, and blank text to None. Return any other `value` unchanged."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        if not abs(value) <= _MAX_MAGNITUDE:  # also rejects nan
            rule = f"A formula must be text or a number of size at most {_MAX_MAGNITUDE:g}"
            raise InputError(f"{rule}, not {format_value(value)}.")
        return str(value)
    return None if isinstance(value, str) and not value.strip() else value


def _check_name(subject: str, name: Any) -> None:
    if not isinstance(name, str) or not name.isidentifier() or len(name) > _MAX_NAME_LENGTH:
        hint = f"use up to {_MAX_NAME_LENGTH} letters and digits, such as k or a1"
        raise InputError(f"{format_value(name)} cannot name {subject}: {hint}.")


def _serialize_definition(definition: Definition | None) -> str | None:
    """Return the text of `definition`, or its unique key if it is not text."""
    if isinstance(definition, PythonFunction):
        definition.require_unchanged()
    return f"<{definition.key}>" if isinstance(definition, PythonDefinition) else definition


def _reject_callable(name: str, value: Any) -> None:
    if callable(value):
        raise InputError(f'{name} cannot be a callable. Name it, as in functions={{"k": …}}, and write k in the text.')


def _check_text(name: str, value: Any) -> None:
    _reject_callable(name, value)
    if not isinstance(value, str):
        raise InputError(f"{name} = {format_value(value)} must be text in quotes.")
    if len(value) > MAX_LENGTH:
        raise InputError(f"{name} has {len(value):,} characters; the limit is {MAX_LENGTH:,}.")


def _check_keys(subject: str, table: Any, required: list[str], optional: Iterable[str]) -> None:
    if not isinstance(table, Mapping):
        raise InputError(f"{subject} must be a table with {' and '.join(required)}, not {format_value(table)}.")
    allowed_keys = [*required, *optional]
    for key in table:
        if key not in allowed_keys:
            raise InputError(f"{subject}: {make_unknown_name_error('key', key, allowed_keys)}")
    for key in required:
        if key not in table:
            raise InputError(f"{subject} needs the key {key}.")
