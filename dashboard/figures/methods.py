"""The methods that the convergence plot compares on the same centres."""

from dataclasses import dataclass
from typing import NamedTuple

from core.experiment import Experiment, Method
from core.studies import Convergence
from dashboard.figures.style import GREY, PURPLE, SKY, SeriesStyle, get_strategy_style


class ComparedMethod(NamedTuple):
    """A trial `space`, with one row at each centre if `is_square`, and else with the selected weights."""

    space: str
    is_square: bool
    style: SeriesStyle | None = None
    """None for the style of the weight strategy."""

    def select_weights(self, experiment: Experiment) -> str:
        # The best approximation needs only the space. Kansa's system is the cheapest, but own nodes may not be square.
        if self.is_square and not (self is METHODS[BEST_APPROXIMATION] and experiment.method.has_own_nodes):
            return "kansa"
        return Method.weights if experiment.strategy.is_square else experiment.method.weights

    def get_style(self, experiment: Experiment) -> SeriesStyle:
        return self.style or get_strategy_style(self.select_weights(experiment))

    def apply_to(self, experiment: Experiment) -> Experiment:
        """Return `experiment` with this method and the same ε. Raise InputError if its settings do not allow that."""
        weights = self.select_weights(experiment)
        return experiment.with_settings({"space": self.space, "weights": weights, "epsilon": experiment.epsilon})


BEST_APPROXIMATION = "Best in the space"
METHODS = {
    BEST_APPROXIMATION: ComparedMethod("plain", True, SeriesStyle(GREY, "circle")),
    "Least squares": ComparedMethod("plain", False),
    "Kansa": ComparedMethod("plain", True),
    "Symmetric": ComparedMethod("symmetric", True, SeriesStyle(PURPLE, "diamond")),
    "RBF-FD": ComparedMethod("rbf-fd", True, SeriesStyle(SKY, "inverted_triangle")),
}
"""By label, in draw order. The best approximation is from the space that least squares and Kansa's method share."""


@dataclass(frozen=True)
class OmittedCurve(Convergence):
    """A curve without levels, and the `reason` why its method does not apply."""

    reason: str = ""


def is_compared_method(experiment: Experiment) -> bool:
    """Return whether one of `METHODS` has the space and the rows of `experiment`."""
    key = experiment.method.space, experiment.strategy.is_square
    return any((method.space, method.is_square) == key for method in METHODS.values())
