"""An experiment from Python values."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from pathlib import Path
from threading import Lock
from types import FunctionType, MethodType
from typing import Any

import numpy as np
import sympy
from cachetools import LRUCache
from scipy import interpolate

from core._util.arrays import Array
from core._util.messages import InputError, format_value, make_unknown_name_error
from core.experiment.experiment import Experiment
from core.experiment.files import from_table, validate_experiment
from core.experiment.method import SETTINGS
from core.language.converters.call_log import CALL_LOGS
from core.language.converters.supplied import Definition, PythonFunction, SympyDefinition
from core.pde.problem import OPTIONAL_KEYS, Problem, parse_optional_formula

_DATA_KEYS = ("f", "g", "exact")
_PROBLEM_KEYS = ("domain", *OPTIONAL_KEYS, "functions")
_POINT_ARRAY_INTERPOLATORS = (interpolate.RegularGridInterpolator, interpolate.RBFInterpolator, interpolate.NdBSpline)
_recent_problems: LRUCache[Hashable, Problem] = LRUCache(maxsize=8)
_recent_problems_lock = Lock()


def pose(equation: str, **keys: Any) -> Experiment:
    """Build an experiment from Python values, with the defaults of a file of version 2.

    Parameters
    ----------
    equation
        The equation, as text.
    **keys
        The keys of a file's [problem] and [method] tables, such as `domain`, `boundary` and `n`, and `functions`: a
        dictionary whose names can stand in any formula, as those of constants do. Each function, and `f`, `g` and
        `exact`, may be text, a SymPy expression, or a callable that takes one array for each coordinate.

    Returns
    -------
    Experiment

    Raises
    ------
    InputError
        If a key is unknown or out of range, the problem cannot be read or is not well posed, or a callable fails.

    Notes
    -----
    A callable is evaluated only in the domain's bounding box, and is differentiated by finite differences. If it
    changes, pose the problem again. Only an experiment of text without `functions` can be saved.

    Examples
    --------
    >>> import core
    >>> rod = pose(
    ...     "-div(k grad(u)) = 0",
    ...     domain={"shape": "box", "lower": [0], "upper": [1]},
    ...     functions={"k": lambda x: 1 + x},
    ...     g="x",
    ... )
    >>> print(core.solve(rod)([0.5]).round(6), np.log2(1.5).round(6))
    [0.584963] 0.584963
    """
    for key in keys:
        if key not in _PROBLEM_KEYS and key not in SETTINGS:
            raise make_unknown_name_error("key", key, [*_PROBLEM_KEYS, *SETTINGS])
    functions = keys.pop("functions", None) or {}
    if not isinstance(functions, Mapping):
        raise InputError(
            f'functions = {format_value(functions)} must be a dictionary, such as {{"k": lambda x, y: 1 + x}}.'
        )
    data = {name: keys.pop(name, None) for name in _DATA_KEYS}
    problem = {key: _to_file_value(value) for key, value in keys.items() if key in _PROBLEM_KEYS and value is not None}
    method = {key: _to_file_value(value) for key, value in keys.items() if key in SETTINGS}
    experiment = from_table({"problem": {"equation": equation, **problem}, "method": method}, Path(), version=2)

    coordinates = experiment.problem.coordinate_system.names
    definitions: dict[str, Any] = {name: _to_definition(name, value, coordinates) for name, value in data.items()}
    definitions["functions"] = tuple(
        (name, _to_definition(name, value, coordinates)) for name, value in functions.items()
    )
    full_problem = _reuse_callables(replace(experiment.problem, **definitions), experiment.problem)
    return validate_experiment(replace(experiment, problem=full_problem))


def _reuse_callables(problem: Problem, without_definitions: Problem) -> Problem:
    """Return `problem`, with the callables of an earlier `pose` of it if their logs show that none has changed.

    The keys of those callables then find the checks and the reference solution in the caches.
    """
    if not problem.callables:
        return problem
    key = without_definitions, *((name, _get_identity(entry)) for name, entry in problem.definitions)
    with _recent_problems_lock:
        earlier = _recent_problems.get(key)
    if earlier and all(function.matches_call_log() for function in earlier.callables):
        return replace(problem, f=earlier.f, g=earlier.g, exact=earlier.exact, functions=earlier.functions)
    for function in earlier.callables if earlier else ():
        CALL_LOGS.discard_log(function.key)
    for function in problem.callables:
        CALL_LOGS.start_log(function.key)
    with _recent_problems_lock:
        _recent_problems[key] = problem
    return problem


def _get_identity(definition: Definition | None) -> Hashable:
    """Return a value that two live callables share only if they run the same code on the same objects.

    So does a `lambda` each time that a loop evaluates it. Any other definition is its own identity.
    """
    if not isinstance(definition, PythonFunction):
        return definition
    match function := definition.function:
        case FunctionType():
            defaults = *(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()
            return function.__code__, *map(id, (function.__globals__, *(function.__closure__ or ()), *defaults))
        case MethodType():
            return id(function.__func__), id(function.__self__)
    return id(function)


def _to_file_value(value: Any) -> Any:
    """Convert `value` to a file's types: lists for arrays and tuples, Python's numbers, and text for a symbol."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {_to_file_value(key): _to_file_value(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_to_file_value(entry) for entry in value]
    if isinstance(value, sympy.Symbol):
        return value.name
    if isinstance(value, sympy.Expr) and value.is_number and value.is_real:
        return float(value)
    return value


def _to_definition(name: str, value: Any, coordinates: tuple[str, ...]) -> Definition | None:
    if isinstance(value, sympy.Lambda) and len(value.variables) == len(coordinates):
        value = value(*map(sympy.Symbol, coordinates))
    if isinstance(value, sympy.Expr) and not value.is_Matrix:
        expression = value.doit()
        return SympyDefinition(expression, sympy.srepr(expression))
    if callable(value):
        return PythonFunction(_adapt_interpolant(value), name, coordinates)
    text = parse_optional_formula(_to_file_value(value))
    if text is not None and not isinstance(text, str):
        raise InputError(
            f"{name} = {format_value(value)} must be text, a number, a scalar SymPy expression or a callable. "
            "For values at points, give an interpolant of them."
        )
    return text


def _adapt_interpolant(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return `function`, adapted to take one array per coordinate if it is a SciPy interpolant that does not."""
    if isinstance(function, _POINT_ARRAY_INTERPOLATORS):
        return MethodType(_call_with_point_array, function)
    return function.ev if isinstance(function, interpolate.BivariateSpline) else function


def _call_with_point_array(function: Callable[[Array], Any], *coordinates: Array) -> Any:
    return function(np.column_stack(coordinates))
