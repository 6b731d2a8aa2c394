"""The study that shows where an experiment is stable: its amplification and its error, over γ and n."""

from collections.abc import Callable

import numpy as np

from core._util.arrays import Array
from core.experiment import Experiment
from core.experiment.defaults import compute_enriched_n
from core.experiment.method import Method
from core.studies.study import Study
from core.studies.values import qualify_setting_name
from core.studies.work_units import WorkUnit

GAMMAS = tuple(np.linspace(1, 4, 13).tolist())
_DEFAULT_SIZES = {
    1: (9, 13, 21, 31, 41, 51, 61, 71, 81),
    2: (9, 13, 17, 21, 25, 29, 33, 37, 41),
    3: (4, 5, 6, 7, 8, 9, 10),
}
_SIZE_FRACTIONS = np.linspace(0.4, 1.3, 7)  # of the enriched space's default n
_MAX_ENTRY_COUNT = 12_500_000  # of the largest system, which takes about a second without symmetry
_DIAGNOSTICS = ("amplification", "error_l2", "fill_distance", "fill_distance_y")


def make_stability_map(
    experiment: Experiment, apply_limits: Callable[[Experiment], Experiment] = lambda experiment: experiment
) -> Study:
    """Return the unsolved study of `make_base_experiment(experiment)` over γ and n."""
    base = make_base_experiment(experiment)
    settings = {qualify_setting_name(base, "gamma"): GAMMAS, qualify_setting_name(base, "n"): _choose_sizes(base)}
    diagnostics = {key: f"diagnostics.{key}" for key in _DIAGNOSTICS}
    return Study(base, settings, diagnostics, seeds=1, apply_limits=apply_limits)


def make_base_experiment(experiment: Experiment) -> Experiment:
    """Return `experiment` at the minimum γ and n, with the default for any setting under which they have no effect."""
    method, defaults = experiment.method, Method()
    changes = {"refinement": "uniform", "gamma": GAMMAS[0], "n": 3}
    if not experiment.with_settings(changes).strategy.oversamples:
        changes["weights"] = defaults.weights
    if method.centers == "custom":
        changes |= {"centers": defaults.centers, "added_centers": (), "center_epsilons": ()}
    if method.collocation == "custom":
        changes |= {"collocation": defaults.collocation, "added_points": ()}
    return experiment.with_settings(changes | {"boundary_points": ()})


def order_coarse_to_fine(study: Study) -> list[WorkUnit]:
    """Return the work units, ordered to cover every fourth cell first, then every second, and then all."""
    pass_numbers = {}
    for index, point in study.points.items():
        for experiment in point:
            pass_numbers[experiment] = sum(any(axis_index % stride for axis_index in index) for stride in (2, 4))
    return sorted(study.make_units(with_verdict=False), key=lambda unit: pass_numbers[unit.experiments[0]])


def compute_fill_ratios(study: Study) -> Array:
    """Return Y's fill distance over that of the centres, per cell. Below 1, stability is expected for all n."""
    return study["fill_distance_y"] / study["fill_distance"]


def find_min_stable_gamma(study: Study) -> float | None:
    """Return the minimum γ at and above which no solved cell is unstable. None if the largest γ has such a cell."""
    has_unstable_cell = study.unstable.any(axis=1)
    first = int(np.flatnonzero(has_unstable_cell).max(initial=-1)) + 1
    return GAMMAS[first] if first < len(GAMMAS) else None


def _choose_sizes(experiment: Experiment) -> list[int]:
    """Return the default sizes within `_MAX_ENTRY_COUNT`, and always the smallest three."""
    sizes = _DEFAULT_SIZES[experiment.dimension]
    if experiment.method.space == "enriched":
        default_n = compute_enriched_n(experiment.problem.domain)
        sizes = tuple(dict.fromkeys(max(3, round(fraction * default_n)) for fraction in _SIZE_FRACTIONS))
    densest = experiment.with_settings({"gamma": GAMMAS[-1]})
    return [n for index, n in enumerate(sizes) if index < 3 or densest.estimate_size(n).entries <= _MAX_ENTRY_COUNT]
