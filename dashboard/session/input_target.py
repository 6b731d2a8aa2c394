"""The setting or constant that an input edits, and the values of its slider."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from core._util import GCV
from core.experiment import Experiment, compute_enriched_n
from core.pde import Constant

_CONSTANT_VALUE_COUNT = 41
_EPSILONS = [float(f"{digits}e{power}") for power in range(-9, 12) for digits in (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)]


def _list_tau_values(experiment: Experiment) -> Sequence[float]:
    return [float(tau) for tau in np.arange(2, 9.1, 0.25) if tau > 1 + experiment.dimension / 2]


def _list_epsilon_values(experiment: Experiment) -> Sequence[float]:
    """Return 28 round slider values for ε, spanning nearly three decades around `10 / longest_side`."""
    target = 10 / experiment.problem.domain.longest_side
    center_index = int(np.clip(np.searchsorted(_EPSILONS, target), 14, len(_EPSILONS) - 14))
    return _EPSILONS[center_index - 14 : center_index + 14]


def _list_gamma_values(experiment: Experiment) -> Sequence[float]:
    return [float(gamma) for gamma in (*np.arange(1, 4, 0.25), *np.arange(4, 8.1, 0.5))]


def _list_n_values(experiment: Experiment) -> Sequence[float]:
    values_by_dimension = {
        1: [*range(5, 41, 2), *range(41, 202, 10)],
        2: [*range(5, 41, 2), *range(41, 82, 5)],
        3: [*range(4, 18)],
    }
    values = values_by_dimension[experiment.dimension]
    # A thin domain needs a far larger n, so its values are spaced geometrically around `default_n`, six per doubling.
    is_enriched = experiment.method.space == "enriched"
    if is_enriched and (default_n := compute_enriched_n(experiment.problem.domain)) > values[-1] / 2:
        return sorted({max(3, round(default_n * 2 ** (step / 6))) for step in range(-15, 7)})
    return values


_SLIDER_VALUES = {
    "tau": _list_tau_values,
    "epsilon": _list_epsilon_values,
    "gamma": _list_gamma_values,
    "n": _list_n_values,
}
_PERTURBATION_VALUES = {
    "noise": [0.0, *(float(f"{digit}e{power}") for power in range(-7, -1) for digit in (1, 3)), 0.1],
    "regularization": [0.0, *(float(f"1e{power}") for power in range(-14, 0))],
}
MAIN_SLIDERS = tuple(_SLIDER_VALUES)


@dataclass(frozen=True)
class InputTarget:
    """The setting `key` or, if `is_constant`, the problem's constant `key`, which may have a setting's name."""

    key: str
    is_constant: bool = False

    @property
    def has_slider(self) -> bool:
        return self.is_constant or self.key in _SLIDER_VALUES or self.key in _PERTURBATION_VALUES

    def get_value(self, experiment: Experiment) -> Any:
        return self._get_constant(experiment).value if self.is_constant else getattr(experiment.method, self.key)

    def apply_value(self, experiment: Experiment, value: Any) -> Experiment:
        return (experiment.with_constants if self.is_constant else experiment.with_settings)({self.key: value})

    def list_slider_values(self, experiment: Experiment) -> list[float]:
        if self.is_constant:
            constant = self._get_constant(experiment)
            values = np.linspace(constant.low, constant.high, _CONSTANT_VALUE_COUNT)
            return list(dict.fromkeys(float(f"{value:.6g}") for value in values))
        return list(_PERTURBATION_VALUES.get(self.key) or _SLIDER_VALUES[self.key](experiment))

    def find_slider_value(self, experiment: Experiment) -> float:
        """Return the slider value that is nearest to the value in `experiment`, or to its automatic ε."""
        value = self.get_value(experiment)
        effective = experiment.epsilon if value is None else 0.0 if value == GCV else value
        return min(self.list_slider_values(experiment), key=lambda candidate: abs(candidate - effective))

    def _get_constant(self, experiment: Experiment) -> Constant:
        return next(constant for constant in experiment.problem.constants if constant.name == self.key)
