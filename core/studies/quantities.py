"""The quantities of a study: diagnostics, constants of the theorems, results, their errors, and user functions."""

import math
import numbers
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np

from core._util import threads
from core._util.messages import InputError, format_value, make_unknown_name_error
from core.diagnostics.measures.quantities import DIAGNOSTICS
from core.pde.problem import Problem
from core.results.result import Result
from core.solution import Solution
from core.stability import Stability
lazy from core.results.evaluation import compute_result, compute_result_value
lazy from core.results.parsing import parse_result

type SolutionFunction = Callable[[Solution], float | None]
QuantitySpec = (
    str | Mapping[str, str | SolutionFunction] | Iterable[str | SolutionFunction | Mapping[str, str | SolutionFunction]]
)
"""What to measure: names and formulas, as a string or a list, and named functions of a solution."""

FUNCTION_PREFIX = "function "
"""The prefix of the `StudyQuantity.key` of a user function."""
_ERROR_PATTERN = re.compile(r"error\((.+)\)", re.DOTALL)

STABILITY_CONSTANTS: dict[str, tuple[str, Callable[[Stability], float]]] = {
    "stability_constant": ("Stability constant", lambda stability: stability.stability_constant),
    "discrete_constant": ("Discrete stability constant", lambda stability: stability.discrete_constant),
    "equivalence_low": ("Norm equivalence, lower end", lambda stability: stability.scaled_equivalence[0]),
    "equivalence_high": ("Norm equivalence, upper end", lambda stability: stability.scaled_equivalence[1]),
}
"""The label of each constant of the theorems, and its getter for the return value of `measure_stability`."""


class QuantityKind(Enum):
    DIAGNOSTIC = auto()
    STABILITY = auto()
    RESULT = auto()
    """The value of a result. That is signed, and belongs on a linear axis."""
    RESULT_ERROR = auto()
    FUNCTION = auto()


@dataclass(frozen=True)
class StudyQuantity:
    label: str
    key: str
    """The key in `Outcome.values`. For a result it is the formula."""
    kind: QuantityKind
    is_error: bool = False
    """Whether it is an error, so that smaller is better and it has a convergence rate."""
    function: SolutionFunction | None = None

    @property
    def is_result(self) -> bool:
        return self.kind is QuantityKind.RESULT


def parse_quantities(problem: Problem, spec: QuantitySpec) -> dict[str, StudyQuantity]:
    """Return the quantities in `spec`, keyed by column name. Raises InputError for one that cannot be measured."""
    quantities: dict[str, StudyQuantity] = {}
    for name, definition in _iter_named_entries(problem, spec):
        if not isinstance(name, str) or not (isinstance(definition, str) or callable(definition)):
            raise InputError(
                f'A study measures names or formulas, such as "error_l2" or "max(u)", or functions of a solution, as '
                f'in {{"name": function}}, not {format_value(definition if isinstance(name, str) else name)}.'
            )
        if isinstance(definition, str):
            quantity = resolve_quantity(problem, definition)
        else:
            is_error = "error" in name.lower()
            quantity = StudyQuantity(name, FUNCTION_PREFIX + name, QuantityKind.FUNCTION, is_error, definition)
        if quantities.setdefault(name, quantity) != quantity:
            raise InputError(
                f'Two things to measure are called {format_value(name)}. Name each, as in {{"name": function}}.'
            )
    if not quantities:
        raise make_unknown_name_error("diagnostic", "", DIAGNOSTICS)
    return quantities


def resolve_quantity(problem: Problem, name: str) -> StudyQuantity:
    """Return the quantity that `name` denotes.

    `name` is a diagnostic's or a result's name, a result's formula, or `error(…)` of either of the last two. The
    prefixes `diagnostics.` and `results.` disambiguate, and a name that is both requires one.
    """
    named_results = dict(problem.results)
    if name in named_results and is_diagnostic(name):
        raise InputError(
            f"{name} is both a result of the problem and a diagnostic. Write results.{name} or diagnostics.{name}."
        )
    if is_diagnostic(key := name.removeprefix("diagnostics.")):
        if key in STABILITY_CONSTANTS:
            return StudyQuantity(STABILITY_CONSTANTS[key][0], key, QuantityKind.STABILITY)
        return StudyQuantity(DIAGNOSTICS[key].label, key, QuantityKind.DIAGNOSTIC, is_error=DIAGNOSTICS[key].is_error)
    spellings = {f"results.{result}": result for result in named_results} | {result: result for result in named_results}
    if name in spellings:
        return StudyQuantity(spellings[name], named_results[spellings[name]], QuantityKind.RESULT)
    if error_match := _ERROR_PATTERN.fullmatch(name):
        result = spellings.get(error_match[1].strip(), error_match[1].strip())
        key = f"error({named_results.get(result, result)})"
        return StudyQuantity(f"Error of {result}", key, QuantityKind.RESULT_ERROR, is_error=True)
    if name.startswith("results."):
        if not named_results:
            raise InputError(f"There is no {name}.")
        raise make_unknown_name_error("result", name.removeprefix("results."), named_results)
    if "(" not in name:
        valid_names = [*DIAGNOSTICS, *STABILITY_CONSTANTS, *(named_results if key == name else ())]
        raise make_unknown_name_error("diagnostic", key, valid_names)
    return StudyQuantity(name, name, QuantityKind.RESULT)


def is_diagnostic(name: str) -> bool:
    """Whether `name` is the bare name of a diagnostic or of a constant of the theorems."""
    return name in DIAGNOSTICS or name in STABILITY_CONSTANTS


def validate_quantity(problem: Problem, quantity: StudyQuantity) -> None:
    """Raise InputError, with the position in the formula, if `quantity` is a result that is invalid for `problem`."""
    if quantity.kind in (QuantityKind.RESULT, QuantityKind.RESULT_ERROR):
        error_match = _ERROR_PATTERN.fullmatch(quantity.key) if quantity.kind is QuantityKind.RESULT_ERROR else None
        parse_result(problem, error_match[1] if error_match else quantity.key)


@threads.allocate_threads()
def measure_quantity(solution: Solution, key: str, stability: Stability | None = None) -> float | None:
    """Return the value of `solution` for a `StudyQuantity.key`. None for an unchecked error or a non-finite value.

    A constant of the theorems is read from `stability`.
    """
    if key in DIAGNOSTICS:
        return DIAGNOSTICS[key].measure(solution.diagnostics)
    if stability and key in STABILITY_CONSTANTS:
        return _to_finite_or_none(STABILITY_CONSTANTS[key][1](stability))
    if error_match := _ERROR_PATTERN.fullmatch(key):
        compute_result_value(solution.diagnostics, error_match[1])  # raises InputError if the result is undefined
        return compute_result(solution.diagnostics, error_match[1]).error
    return _to_finite_or_none(compute_result_value(solution.diagnostics, key))


def call_user_function(quantity: StudyQuantity, solution: Solution) -> float | None:
    """Return `quantity.function(solution)`. Raises InputError, with its label, if it fails or returns no scalar."""
    assert quantity.function is not None
    label = format_value(quantity.label)
    try:
        value: Any = quantity.function(solution)
    except Exception as error:  # the user's own code, which may raise anything
        raise InputError(f"The function {label} failed: {type(error).__name__}: {error}") from error
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if value is not None and not isinstance(value, numbers.Real | Result):
        raise InputError(f"The function {label} must give one real number, but gave {format_value(value)}.")
    if isinstance(value, Result) and math.isnan(value.value) and value.note:
        raise InputError(value.note)
    return None if value is None else _to_finite_or_none(float(value))


def _to_finite_or_none(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _iter_named_entries(problem: Problem, spec: Any) -> Iterator[tuple[Any, Any]]:
    """Yield (name, definition) for each entry of `spec`. A string names itself, and a function has its `__name__`."""
    if isinstance(spec, str):
        spec = _split_names(problem, spec)
    for entry in spec if isinstance(spec, Iterable) and not isinstance(spec, Mapping) else [spec]:
        if isinstance(entry, Mapping):
            for name, definition in entry.items():  # for any other type of value, only the key is used
                yield name, definition if isinstance(definition, str) or callable(definition) else name
        else:
            yield getattr(entry, "__name__", "function") if callable(entry) else entry, entry


def _split_names(problem: Problem, text: str) -> list[str]:
    """Split `text` at the commas outside all brackets. Plain names may also be separated by spaces."""
    parts, depth = [""], 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        if character == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    named_results = dict(problem.results)
    names = []
    for part in map(str.strip, parts):
        is_one_name = "(" in part or part.removeprefix("results.") in named_results
        names += [part] if is_one_name else part.split()
    return names
