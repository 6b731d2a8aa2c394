"""User-defined kernels and weights. Only the host registers them: never a file, a link or a client."""

import hashlib
import os
import re
import runpy
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from core._util.messages import InputError, format_value
from core._util.outputs import register_input
from core.discretization.strategies import STRATEGIES, PluginStrategy
from core.experiment.experiment import Experiment
from core.kernels.radial import KERNELS
lazy from core.kernels.from_formula import make_kernel_class

PLUGINS_VARIABLE = "KANSALAB_PLUGINS"
type PluginDefinitions = tuple[dict[str, str], dict[str, Callable[..., ArrayLike]]]
_BUILT_IN_KERNELS, _BUILT_IN_WEIGHTS = frozenset(KERNELS), frozenset(STRATEGIES)
_loaded_paths: set[Path] = set()


def register_kernel(name: str, formula: str) -> None:
    """Add a kernel to the choices of `kernel`, replacing any that was registered under `name`.

    Parameters
    ----------
    name
        Up to 30 letters, digits, hyphens and underscores.
    formula
        φ as a formula in s = εr, such as "1 / (1 + s^2)".

    Raises
    ------
    InputError
        If the name is a built-in one, the formula cannot be read, φ(0) is not 1, or φ is too rough at 0.
    """
    if not isinstance(formula, str):
        raise InputError(f'A kernel is a formula in quotes, such as "1 / (1 + s^2)", not {format_value(formula)}.')
    key = _validate_name(name, _BUILT_IN_KERNELS)
    KERNELS[key] = make_kernel_class(key, formula)


def register_weights[F: Callable[..., ArrayLike]](name: str) -> Callable[[F], F]:
    """Return a decorator that adds a function to the choices of `weights`, replacing any under `name`.

    The function takes points (N, d) and gives N positive weights. It is called for Y and for Z. If it has a parameter
    `rng`, that is a NumPy generator from the experiment's seed.

    Parameters
    ----------
    name
        Up to 30 letters, digits, hyphens and underscores.

    Returns
    -------
    Callable
        The decorator, which leaves the function as it is.

    Raises
    ------
    InputError
        If the name is a built-in one. Weights of the wrong shape or sign raise it when they are used.
    """
    key = _validate_name(name, _BUILT_IN_WEIGHTS)

    def register(function: F) -> F:
        STRATEGIES[key] = PluginStrategy(key, function)
        return function

    return register


def load_plugins(*paths: str) -> None:
    """Run each plugin that is listed in KANSALAB_PLUGINS or in `paths`, unless it has been run already.

    The `paths` are added to that variable, so that processes which are started later load them too.
    """
    all_paths = [*filter(None, os.environ.get(PLUGINS_VARIABLE, "").split(os.pathsep)), *paths]
    files = list(dict.fromkeys(Path(path).resolve() for path in all_paths))
    for file in (file for file in files if file not in _loaded_paths):
        if not file.is_file():
            raise InputError(f"The plugin {file} is not a file.")
        try:
            runpy.run_path(str(file), run_name="kansalab_plugin")
        except Exception as error:  # the plugin's own code, which may raise anything
            lines = [
                f", line {frame.lineno}"
                for frame in traceback.extract_tb(error.__traceback__)
                if frame.filename == str(file)
            ]
            cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            raise InputError(f"In the plugin {file.name}{''.join(lines[-1:])}: {cause}") from None
        _loaded_paths.add(file)
        register_input(file)
    if files:
        os.environ[PLUGINS_VARIABLE] = os.pathsep.join(map(str, files))


def get_plugin_definitions() -> PluginDefinitions:
    """Return the registered kernels and weights, for `register_plugins` in another process."""
    kernels = {name: kernel_class.definition for name, kernel_class in KERNELS.items() if kernel_class.definition}
    return kernels, {
        name: strategy.function for name, strategy in STRATEGIES.items() if isinstance(strategy, PluginStrategy)
    }


def register_plugins(kernels: dict[str, str], weights: dict[str, Callable[..., ArrayLike]]) -> None:
    for name, formula in kernels.items():
        register_kernel(name, formula)
    for name, function in weights.items():
        register_weights(name)(function)


def compute_plugin_fingerprint(experiment: Experiment) -> str:
    """Return a part of a cache key that changes with a registered kernel's formula or with registered weights."""
    weights = ""
    if isinstance(experiment.strategy, PluginStrategy):
        with suppress(InputError):  # the solve will report the error
            weights = hashlib.sha256(experiment.discretize().weights.tobytes()).hexdigest()
    return experiment.kernel.definition + weights


def _validate_name(name: Any, built_in: frozenset[str]) -> str:
    """Return `name` in lower case. Raise InputError if it is malformed or in `built_in`."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,29}", name):
        raise InputError(
            f"A name is up to 30 letters, digits, hyphens and underscores, in quotes; not {format_value(name)}."
        )
    if name.lower() in {*built_in, "all"}:
        raise InputError(f"The name {name} is taken. Choose another.")
    return name.lower()
