"""Convert between a problem and the texts in the editor's fields. A worker parses the formulas themselves."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

from core._util import AUTO, InputError, PointList, format_value
from core.experiment import (
    SETTINGS,
    USED_WHEN_ADAPTIVE,
    Experiment,
    from_text,
    load_example,
    make_default_method,
    read_example_tables,
)
from core.geometry import SHAPES, list_shape_keys
from core.pde import Problem

FORMULAS = ("equation", "exact", "f", "g")
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_CONSTANT = re.compile(rf"(\w+)\s*=\s*({_NUMBER})(?:\s+from\s+({_NUMBER})\s+to\s+({_NUMBER}))?")

_NAMED_RESULT = re.compile(r"([^=(]*[^=(<>!\s](?:\s*\([^=()]*\))?)\s*=(.*)", re.DOTALL)  # no = within brackets
_MAX_RESULT_NAME_LENGTH = 40  # characters, as `Problem` allows

_HEAT_PROBLEM = """
version = 2

[problem]
title = "Heat conduction"
teaches = "The left wall is held at 100, the right one is cooled by air at 20, and the others are insulated."
equation = "-div(k grad(T)) = q"
boundary = ["T = 100 where left", "-k T_n = h (T - 20) where right", "T_n = 0"]
domain = { shape = "box", lower = [0, 0], upper = [1, 1] }

[problem.constants]
k = { value = 10, min = 1, max = 41 }
q = { value = 0, min = 0, max = 4000 }
h = { value = 25, min = 0, max = 100 }
"""


@dataclass(frozen=True)
class EditorState:
    """The editor's fields: `geometry` by key of `shape`, and `texts` for the `FORMULAS` and the other keys."""

    texts: Mapping[str, str]
    shape: str
    geometry: Mapping[str, str]

    @classmethod
    def from_problem(cls, problem: Problem) -> EditorState:
        texts = {name: getattr(problem, name) or "" for name in ("title", *FORMULAS)}
        lines = (part.condition + (f" where {part.where}" if part.where else "") for part in problem.boundary)
        texts["boundary"] = "\n".join(lines)
        texts["coordinates"] = ", ".join(problem.coordinates)
        texts["constants"] = "; ".join(
            f"{item.name} = {_format_field(item.value)} from {_format_field(item.low)} to {_format_field(item.high)}"
            for item in problem.constants
        )
        return cls(texts, problem.domain.shape, format_geometry(problem.to_table()["domain"]))

    def to_problem(self) -> Problem:
        table: dict[str, Any] = {name: text for name in FORMULAS if (text := self.texts[name].strip())}
        table["boundary"] = [line for line in self.texts["boundary"].splitlines() if line.strip()]
        table["title"] = self.texts["title"].strip()
        table["coordinates"] = self.texts["coordinates"]
        table["constants"] = _parse_constants(self.texts["constants"])
        example = SHAPES[self.shape].example
        texts = {key: text for key, text in self.geometry.items() if text.strip()}
        geometry = {key: _parse_geometry_value(key, text, example.get(key)) for key, text in texts.items()}
        table["domain"] = {"shape": self.shape} | geometry
        return Problem.from_table(table)


def create_heat_template() -> Experiment:
    """Return a plate with conductivity k, source q, and Dirichlet, Robin and Neumann boundaries, to be edited."""
    return from_text(_HEAT_PROBLEM)


def format_geometry(table: Mapping[str, Any]) -> dict[str, str]:
    return {key: _format_field(table.get(key, "")) for key in list_shape_keys(table["shape"])}


def with_problem(experiment: Experiment, problem: Problem, enrich: bool = False) -> Experiment:
    """Return `experiment` with `problem` instead of its own, and with its named results.

    Settings that were chosen for the old problem return to their defaults. With `enrich`, so does every setting that
    adaptive refinement would override, and the defaults are those of the enriched space. If no setting that the user
    chose remains, the refinement is automatic. `enrich` is ignored if it would discard the user's nodes from an
    unchanged domain.
    """
    problem = _inherit_metadata(experiment.problem, problem)
    enrich = enrich and not (experiment.method.has_own_nodes and experiment.problem.domain == problem.domain)
    old, new, method = experiment.problem.domain, problem.domain, experiment.method
    if problem == experiment.problem:
        return replace(experiment, problem=problem)
    defaults = make_default_method(new, "enriched" if enrich else method.space)
    stale = set(SETTINGS) - set(USED_WHEN_ADAPTIVE) if enrich else set()
    if enrich and experiment.strategy.is_square:
        stale.add("weights")
    is_new_problem = not experiment.problem.is_equal_except_constants(problem)
    has_preset_method = is_new_problem and _has_preset_method(experiment)
    if is_new_problem:
        stale.add("refinement_steps")
    if old.longest_side != new.longest_side:
        stale.add("epsilon")
    if old.shape != new.shape:
        stale.add("transform")
    if method.n == make_default_method(old, method.space).n:
        stale.add("n")
    if old.dimension != new.dimension:
        stale |= {"n", "tau", "centers", "collocation", "extra_points", "center_epsilons"}
        stale |= {name for name, setting in SETTINGS.items() if isinstance(setting, PointList)}
    method = replace(method, **{name: getattr(defaults, name) for name in stale})
    if has_preset_method or (enrich and method == defaults):
        method = make_default_method(new, "enriched").with_settings({"refinement": AUTO})
    return Experiment(problem, method)


def parse_named_result(line: str, problem: Problem) -> tuple[str, str]:
    """Split a `line` such as "loss = flux(y = 0)" into a new name and a formula. A bare formula is its own name."""
    existing = dict(problem.results)
    if match := _NAMED_RESULT.fullmatch(line):
        name, formula = match[1].strip(), match[2].strip()
    else:
        name = formula = " ".join(line.split())
        if len(name) > _MAX_RESULT_NAME_LENGTH:
            name = next(f"result {number}" for number in count(1) if f"result {number}" not in existing)
    if not formula:
        raise InputError("Type a formula, such as max(u), or a name and a formula, such as loss = flux(boundary).")
    if name in existing:
        raise InputError(f"There is a result {format_value(name)} already. Remove it first, or choose another name.")
    return name, formula


def _has_preset_method(experiment: Experiment) -> bool:
    """Whether the experiment is a preset whose settings the user has not changed."""
    problem, tables = experiment.problem, read_example_tables()
    presets = (load_example(name) for name, table in tables.items() if table["equation"] == problem.equation)
    return any(problem.is_equal_except_constants(item.problem) and item.method == experiment.method for item in presets)


def _inherit_metadata(old: Problem, new: Problem) -> Problem:
    """Return `new` with the results of `old`. A different problem inherits neither `teaches` nor a gallery title."""
    if old.is_equal_except_constants(new):
        return replace(new, teaches=old.teaches, results=old.results)
    is_from_gallery = any(new.title == old.title == table.get("title") for table in read_example_tables().values())
    return replace(new, title="" if is_from_gallery else new.title, results=old.results)


def _format_field(value: Any, outermost: bool = True) -> str:
    """Format a `value` of a problem's table for the editor. The outermost list has no brackets."""
    if isinstance(value, Mapping):
        return f"circle({_format_field([*value['center'], value['radius']])})"
    if isinstance(value, list | tuple):
        entries = ", ".join(_format_field(entry, outermost=False) for entry in value)
        return entries if outermost else f"[{entries}]"
    return value if isinstance(value, str) else repr(value).removesuffix(".0")


def _parse_constants(text: str) -> dict[str, Any]:
    constants: dict[str, Any] = {}
    for entry in filter(None, (entry.strip() for entry in re.split(r"[;\n]|,(?!\d)", text.replace("−", "-")))):
        if not (match := _CONSTANT.fullmatch(entry)):
            raise InputError(f"The constant {format_value(entry)} should read like k = 2, or k = 2 from 0 to 10.")
        name, value, low, high = match.groups()
        if name in constants:
            raise InputError(f"The constant {name} is given twice. Remove one of them.")
        constants[name] = {"value": float(value)}
        if low:
            bounds = [float(low), float(high)]
            if bounds[0] < bounds[1]:  # the slider's range widens to hold the value; `Constant` rejects an empty one
                bounds = [min(bounds[0], float(value)), max(bounds[1], float(value))]
            constants[name] |= {"min": bounds[0], "max": bounds[1]}
    return constants


def _parse_geometry_value(key: str, text: str, example: Any) -> Any:
    """Parse a number, a formula, or lists of them nested as in `example`. The outermost brackets are optional."""
    if isinstance(example, str):
        return text.strip()
    try:
        value = _parse_entries(text.replace("−", "-"))
    except ValueError, RecursionError:
        sample = _format_field(example) if example else "circle(0.5, 0.5, 0.2), [[1, 1], [2, 1], [1, 2]]"
        raise InputError(f"{key} = {format_value(text)} should be numbers and commas, such as {sample}.") from None
    expected_depth = 3 if example is None else _count_depth(example)  # only the holes have no example
    while _count_depth(value) > expected_depth and len(value) == 1:
        value = value[0]
    return [value] if 1 < _count_depth(value) < expected_depth else value


def _parse_entries(text: str) -> list[Any]:
    """Split `text` at its top-level commas, and parse each part. Raise ValueError for unbalanced brackets."""
    starts, depth = [0], 0
    for delimiter in re.finditer(r"[()\[\],]", text):
        depth += (delimiter[0] in "([") - (delimiter[0] in ")]")
        if depth < 0:
            raise ValueError
        if delimiter[0] == "," and not depth:
            starts.append(delimiter.end())
    if depth:
        raise ValueError
    parts = (text[start:end].strip(", \t\n") for start, end in zip(starts, [*starts[1:], None], strict=True))
    return [_parse_entry(part) for part in parts if part]


def _parse_entry(text: str) -> Any:
    """Parse a number, a circle, or a list in round or square brackets. Anything else is a formula, and stays text."""
    if re.fullmatch(_NUMBER, text):
        return float(text)
    if circle := re.fullmatch(r"circle\s*\((.*)\)", text, re.DOTALL):
        x, y, radius = _parse_entries(circle[1])
        return {"center": [x, y], "radius": radius}
    if text[0] in "([" and text[-1] in ")]":
        with suppress(ValueError):  # (a + b) / (2 c) is a formula
            if len(inside := _parse_entries(text[1:-1])) > 1 or text[0] == "[":
                return inside
    return text


def _count_depth(value: Any) -> int:
    """Return the nesting depth of the lists in `value`. A circle counts as 2, as a list of vertices does."""
    if isinstance(value, Mapping):
        return 2
    return 1 + (_count_depth(value[0]) if value else 0) if isinstance(value, list | tuple) else 0
