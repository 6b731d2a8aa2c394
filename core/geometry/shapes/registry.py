"""The registry of shapes, and the parser of a domain's table."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import MISSING, fields
from functools import lru_cache
from types import MappingProxyType
from typing import Any

from core._util.messages import InputError, make_unknown_name_error
from core.geometry.domain import Domain, parse_list, parse_point
from core.geometry.shapes.balls import Annulus, Ball
from core.geometry.shapes.box import Box
from core.geometry.shapes.perforated import MAX_HOLES, Perforated
from core.geometry.shapes.polygon import MAX_VERTICES, Polygon
from core.geometry.shapes.slits import reject_slits
from core.geometry.shapes.star import MAX_RADIUS_LENGTH, Star
from core.language import parse_formula
from core.language.expressions.names import normalize_name

SHAPES: dict[str, type[Domain]] = {kind.shape: kind for kind in (Box, Ball, Annulus, Polygon, Star)}
_MAX_FORMULAS = 100  # they are parsed in the server process, so they must be few and short

type Constants = tuple[tuple[str, float], ...]


def list_shape_keys(shape: str) -> list[str]:
    return list(dict.fromkeys([*SHAPES[shape].list_table_keys(), "holes"]))


def parse_domain(table: Any, constants: Mapping[str, float] = MappingProxyType({})) -> Domain:
    """Build the domain that `table` describes. A string in a numeric field is a formula in the `constants`.

    >>> parse_domain({"shape": "box", "lower": [0, 0], "upper": ["2 a", 1]}, {"a": 3}).measure
    6.0
    """
    if not isinstance(table, Mapping) or not isinstance(table.get("shape"), str):
        raise InputError(
            f"The domain must be a table with a shape ({', '.join(SHAPES)}), "
            'such as { shape = "box", lower = [0, 0], upper = [1, 1] }.'
        )
    values = dict(table)
    if (name := values.pop("shape")) not in SHAPES:
        raise make_unknown_name_error("shape", name, SHAPES)
    shape_class = SHAPES[name]
    for key in values.keys() - list_shape_keys(name):
        raise make_unknown_name_error(f"{name} key", key, list_shape_keys(name))
    for key in (field.name for field in fields(shape_class) if field.default is MISSING):
        if key not in values:
            raise InputError(f"The {name} needs {key}, such as {key} = {shape_class.example[key]!r}.")
    formulas = _collect_formulas(values)
    if len(formulas) > _MAX_FORMULAS or max(map(len, formulas), default=0) > MAX_RADIUS_LENGTH:
        raise InputError(
            f"A domain may have {_MAX_FORMULAS} formulas, each within the limit of {MAX_RADIUS_LENGTH} characters."
        )
    constant_items = tuple(constants.items())
    radius = values.pop("radius") if shape_class is Star else ""  # a formula in the angle, which `Star` parses
    values = {key: _evaluate_formulas(key, value, constant_items) for key, value in values.items()}
    if shape_class is Star:
        star = Star(values["center"], radius, constants=_select_constants(str(radius), constant_items))
        return _subtract_holes(star, values)
    try:
        return _build_domain(shape_class, values)
    except InputError:
        _check_for_slits(shape_class, values)
        raise


def _build_domain(shape_class: type[Domain], values: Mapping[str, Any]) -> Domain:
    arguments = {key: value for key, value in values.items() if key in shape_class.list_table_keys()}
    if shape_class is Polygon and not any(isinstance(hole, Mapping) for hole in _parse_hole_list(values)):
        return shape_class(**arguments)
    arguments.pop("holes", None)
    return _subtract_holes(shape_class(**arguments), values)


def _parse_hole_list(values: Mapping[str, Any]) -> Sequence[Any]:
    return parse_list("holes", values.get("holes", []), "circles or lists of vertices")


def _subtract_holes(base: Domain, values: Mapping[str, Any]) -> Domain:
    """Subtract the holes in `values` from `base`. An annulus becomes a disk, with its own hole as the first."""
    if not (tables := _parse_hole_list(values)):
        return base
    holes = tuple(map(_parse_hole, tables))
    if isinstance(base, Annulus):
        return Perforated(Ball(base.center, base.outer_radius), (Ball(base.center, base.inner_radius), *holes))
    is_polygonal = isinstance(base, Box) and base.dimension == 2 and all(isinstance(hole, Polygon) for hole in holes)
    if is_polygonal and len(holes) > MAX_HOLES:  # a polygon may have more
        return Polygon(base.make_outline()[0].tolist(), tuple(tables))
    return Perforated(base, holes)


def _check_for_slits(shape_class: type[Domain], values: Mapping[str, Any]) -> None:
    """Raise a specific InputError if a slit is the reason that a box or a polygon is invalid."""

    def parse_ring(value: Any) -> list[tuple[float, ...]]:
        if isinstance(value, Mapping):
            value = _parse_hole(value).make_outline()[0]
        return [parse_point("vertex", vertex, (2,)) for vertex in parse_list("vertices", value, "points")]

    if shape_class not in (Box, Polygon):
        return
    try:
        outlines = Box(values["lower"], values["upper"]).make_outline() if shape_class is Box else [values["vertices"]]
        rings = [parse_ring(value) for value in (*outlines, *parse_list("holes", values.get("holes", []), "holes"))]
    except InputError:  # the caller re-raises the original error
        return
    if outlines and len(rings[0]) > 2 and sum(map(len, rings)) <= MAX_VERTICES:
        reject_slits(rings[0], rings[1:])


def has_formulas(table: Mapping[str, Any], with_constants: bool) -> bool:
    """Return whether `table` has formulas that its domain loses. A star stores its radius, but not the constants."""
    ignored = ("shape", "radius") if table["shape"] == "star" and not with_constants else ("shape",)
    return bool(_collect_formulas([value for key, value in table.items() if key not in ignored]))


def _parse_hole(table: Any) -> Domain:
    if not isinstance(table, Mapping):
        return Polygon(table)
    if table.keys() - {"shape"} != {"center", "radius"}:
        raise InputError("A round hole needs a center and a radius, as in { center = [0, 0], radius = 0.2 }.")
    return Ball(table["center"], table["radius"])


def _collect_formulas(value: Any) -> list[str]:
    """Return all strings nested in `value` except shape names. Each is a formula for a number."""
    if isinstance(value, Mapping):
        return _collect_formulas([entry for key, entry in value.items() if key != "shape"])
    if isinstance(value, list | tuple):
        return [text for entry in value if not isinstance(entry, float) for text in _collect_formulas(entry)]
    return [value] if isinstance(value, str) else []


def _evaluate_formulas(key: str, value: Any, constants: Constants) -> Any:
    """Return `value` with each nested formula replaced by its number."""
    if isinstance(value, Mapping):
        return {
            name: entry if name == "shape" else _evaluate_formulas(key, entry, constants)
            for name, entry in value.items()
        }
    if isinstance(value, list | tuple):
        return [entry if isinstance(entry, float) else _evaluate_formulas(key, entry, constants) for entry in value]
    return _evaluate_formula(key, value, _select_constants(value, constants)) if isinstance(value, str) else value


def _select_constants(text: str, constants: Constants) -> Constants:
    """Return the `constants` whose names occur in `text`, so that a shape does not depend on the others."""
    return tuple((name, value) for name, value in constants if normalize_name(name) in normalize_name(text))


@lru_cache(maxsize=4 * _MAX_FORMULAS)
def _evaluate_formula(key: str, text: str, constants: Constants) -> float:
    with suppress(ValueError):
        return float(text)
    return float(parse_formula(text, (), dict(constants), field=f"the domain's {key}").expression)
