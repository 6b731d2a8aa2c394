"""The Python callables of a problem, which may return other values in each study."""

from dataclasses import replace
from typing import Any

from core.experiment import Experiment
from core.language.converters.supplied import PythonFunction


def renew_callables(experiment: Experiment) -> Experiment:
    """Return a copy whose callables have new keys, so that no in-memory cache serves values of their earlier calls.

    `PythonFunction` compares a few sample points, and so misses a small or local change. Raises InputError for a change
    that it detects.
    """

    def renew_callable(definition: Any) -> Any:
        if not isinstance(definition, PythonFunction):
            return definition
        definition.require_unchanged()
        return PythonFunction(definition.function, definition.name, definition.coordinates)

    problem = experiment.problem
    if not problem.callables:
        return experiment
    data = {name: renew_callable(getattr(problem, name)) for name in ("f", "g", "exact")}
    functions = tuple((name, renew_callable(definition)) for name, definition in problem.functions)
    return replace(experiment, problem=replace(problem, **data, functions=functions))
