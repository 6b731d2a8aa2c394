"""The rates and the observed orders of a study's errors, along each of its curves in n."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from core._util.arrays import Array
from core._util.fitting import fit_power_law
from core.studies.convergence import GROWING, SAME_H, Convergence, Level, fit_rate
from core.studies.grid import GridIndex, StudyGrid
from core.studies.table import compute_observed_orders


def list_curves(study: StudyGrid) -> list[list[GridIndex]]:
    """Return the groups of points that differ only in n, coarse to fine. Empty under adaptive refinement or fixed n."""
    name = study.find_setting("n")
    if name is None or (study.experiment.is_adaptive and not study.find_setting("refinement")):
        return []
    axis, sizes = list(study.settings).index(name), np.array(study.settings[name])
    groups = defaultdict(list)
    for index in study.points:
        groups[index[:axis] + index[axis + 1 :]].append(index)
    return [sorted(group, key=lambda index: sizes[index[axis]]) for group in groups.values()]


def compute_level(study: StudyGrid, index: GridIndex) -> Level | None:
    """Return the point at `index` as a convergence level, or None if it has no error.

    It has the median h and error of its seeds, and is unstable if any seed is.
    """
    levels = [outcome.level for outcome in study.get_outcomes(index) if outcome.level]
    if not levels:
        return None
    h, error = np.median([(level.h, level.error) for level in levels], axis=0).tolist()
    return replace(levels[0], h=h, error=error, is_unstable=any(level.is_unstable for level in levels))


def collect_fill_distances(study: StudyGrid) -> Array:
    """Return h at each point of `study`. It is NaN where no error is measured, and under adaptive refinement."""
    levels = (compute_level(study, index) for index in study.points)
    return np.reshape([level.h if level and level.step is None else np.nan for level in levels], study.shape)


def _collect_levels(study: StudyGrid, curve: Sequence[GridIndex]) -> dict[GridIndex, Level]:
    """Return the level of each point of `curve` that has an error."""
    return {index: level for index in curve if (level := compute_level(study, index))}


def fit_curve(study: StudyGrid, curve: Sequence[GridIndex]) -> Convergence:
    return fit_rate(list(_collect_levels(study, curve).values()))


def find_exclusion_reasons(study: StudyGrid, curve: Sequence[GridIndex]) -> dict[GridIndex, str | None]:
    """Return, for each point of `curve` that has an error, why `fit_rate` excludes it, or None."""
    levels = _collect_levels(study, curve)
    convergence = fit_rate(list(levels.values()))
    reasons = dict(zip(convergence.levels, convergence.left_out, strict=True))
    return {index: reasons[level] for index, level in levels.items()}


def fit_error_rate(study: StudyGrid, errors: Array, curve: Sequence[GridIndex]) -> float | None:
    """Return the p of `fit_error_law`, or None."""
    return law[0] if (law := fit_error_law(study, errors, curve)) else None


def fit_error_law(study: StudyGrid, errors: Array, curve: Sequence[GridIndex]) -> tuple[float, float] | None:
    """Return p and C of the fit C hᵖ to `errors`, of the study's shape, at the points that `fit_rate` includes."""
    reasons = find_exclusion_reasons(study, curve)
    if GROWING in reasons.values():
        return None
    levels = {index: compute_level(study, index) for index, reason in reasons.items() if reason is None}
    pairs = [(level.h, errors[index]) for index, level in levels.items() if level and errors[index] > 0]
    fit = fit_power_law(*zip(*pairs, strict=True)) if pairs else None
    return (fit[0], math.exp(fit[1])) if fit else None


def compute_orders(study: StudyGrid, errors: Array) -> Array:
    """Return the observed order of `errors` at each point, relative to the next coarser point of its curve."""
    h, orders = collect_fill_distances(study), np.full(study.shape, np.nan)
    for curve in list_curves(study):
        for index, reason in find_exclusion_reasons(study, curve).items():
            if reason == SAME_H:
                h[index] = np.nan
        curve_index = tuple(np.transpose(curve))
        orders[curve_index] = compute_observed_orders(h[curve_index], errors[curve_index])
    return orders
