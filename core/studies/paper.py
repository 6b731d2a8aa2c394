"""The paper's numerical examples as experiments, and the rates fitted to them."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np

from core._util.arrays import Array
from core.discretization.strategies import PAPER_STRATEGIES
from core.experiment import Experiment
from core.experiment.files import load_example
from core.geometry import make_probe_grid
from core.studies.convergence import Convergence, fit_rate
from core.studies.work_units import Outcomes, WorkUnit, group_experiments

PROBLEMS = ("pde1", "pde2", "pde3", "pde3-shifted")
TAUS = (4, 5, 6)
LINE_GAMMAS, BAND_GAMMAS = (1, 1.5, 2), (2.5, 3, 3.5, 4)
GAMMAS = LINE_GAMMAS + BAND_GAMMAS
DIAGNOSTICS = ("n_centers", "n_interior", "n_boundary", "fill_distance", "error_l2", "error_max")


@cache  # a figure looks its experiments up each time it is redrawn
def _make_experiment(problem: str, tau: float, gamma: float, weights: str, n: int) -> Experiment:
    return load_example(problem).with_settings({"tau": tau, "gamma": gamma, "weights": weights, "n": n})


@dataclass(frozen=True)
class PaperScale:
    """The values of n for the convergence figures, and for PDE 4."""

    name: str
    sizes: tuple[int, ...]
    pde4_sizes: tuple[int, ...]

    def make_refinement(self, problem: str, tau: float, gamma: float, weights: str) -> list[Experiment]:
        return [_make_experiment(problem, tau, gamma, weights, n) for n in self.sizes]

    def make_convergence_experiments(self, *problems: str) -> list[Experiment]:
        cases = product(problems, TAUS, GAMMAS, PAPER_STRATEGIES)
        return [experiment for case in cases for experiment in self.make_refinement(*case)]

    def make_convergence_units(self, *problems: str) -> list[WorkUnit]:
        return group_experiments(self.make_convergence_experiments(*problems), DIAGNOSTICS)

    def make_pde4_experiments(self) -> list[Experiment]:
        return [load_example("pde4").with_settings({"n": n}) for n in self.pde4_sizes]

    def make_pde4_units(self) -> list[WorkUnit]:
        return [WorkUnit((experiment,), DIAGNOSTICS, with_samples=True) for experiment in self.make_pde4_experiments()]


QUICK_SCALE = PaperScale("quick", (11, 15, 21, 25, 31), (21, 31))
FULL_SCALE = PaperScale("full", (*QUICK_SCALE.sizes, 41, 51, 61, 71, 81), (41, 81))


@dataclass(frozen=True)
class FittedRate:
    """A rate fit. `has_warning` is True if a solve included in the fit has a warning."""

    convergence: Convergence
    has_warning: bool


def fit_refinement(refinement: list[Experiment], outcomes: Outcomes) -> FittedRate:
    """Fit the rate to `refinement`, ordered from coarse to fine, excluding the leading sizes that have a warning."""
    levels, warning_sizes, has_sound_level = [], set(), False
    for experiment in refinement:
        if (outcome := outcomes.get(experiment)) and (level := outcome.level):
            has_sound_level = has_sound_level or not outcome.warnings
            levels.append(level if has_sound_level else replace(level, floor=outcome.warnings[0].headline))
            warning_sizes |= {level.n} if outcome.warnings else set()
    convergence = fit_rate(levels)
    level_reasons = zip(convergence.levels, convergence.left_out, strict=True)
    return FittedRate(convergence, any(reason is None and level.n in warning_sizes for level, reason in level_reasons))


@dataclass(frozen=True, eq=False)
class PointSet:
    """The `points` (N, 2) of one of the paper's figures. If it draws them over f, `source` is f on the grid `axes`."""

    title: str
    points: Array
    axes: tuple[Array, ...]
    source: Array | None


def make_point_sets() -> list[PointSet]:
    """Return Y with 40² points for PDEs 1 and 2, and the points that PDE 4 adds to its grid."""
    point_sets = []
    for number in (1, 2):
        collocation = load_example(f"pde{number}").with_settings({"n": 40, "gamma": 1}).discretize()
        grid = make_probe_grid(collocation.domain)
        source = grid.to_image(collocation.pde.source(grid.points))
        title = f"Y for PDE {number}: {collocation.scheme.transform}, over f"
        point_sets.append(PointSet(title, collocation.sample.interior, grid.axes, source))
    pde4 = load_example("pde4")
    combined = pde4.discretize().sample.interior
    regular = pde4.with_settings({"extra_points": 0}).discretize().sample.interior
    extra = combined[~np.isin(combined @ [1, 1j], regular @ [1, 1j])]
    return [*point_sets, PointSet("Y₂ for PDE 4", extra, (), None)]
