"""Run work units locally or on a cluster, and cache each outcome on disk as it completes."""

import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from tqdm import tqdm

from core._util.diskcache import DiskCache
from core.experiment import Experiment
from core.studies.callables import renew_callables
from core.studies.cluster import measure_on_cluster
from core.studies.grid import DEFAULT_SEED_COUNT
from core.studies.quantities import QuantitySpec
from core.studies.study import Study
from core.studies.work_units import Outcome, WorkUnit, cache_outcome, load_cached_outcomes, measure_unit

type CacheOption = bool | str | os.PathLike[str]
_BAR_FORMAT = "{desc} {bar:20} about {remaining} left"


def sweep(
    experiment: Experiment,
    settings: Mapping[str, Any],
    diagnostics: QuantitySpec = "error_l2",
    *,
    seeds: int = DEFAULT_SEED_COUNT,
    scheduler: str | None = None,
    cache: CacheOption = True,
    progress: bool = True,
) -> Study:
    """Solve at every combination of the values of up to three settings, and measure the diagnostics.

    Parameters
    ----------
    experiment
        The base experiment, from `load` or `loads`.
    settings
        For each setting or constant to vary, its values: a list, or a string such as "1:100:5:log". A name that is
        both is written "constants.NAME" or "method.NAME".
    diagnostics
        What to measure: keys of `kansalab solve --json`; results, by name or as a formula such as "flux(right)";
        their errors, as "error(flux(right))"; or the constants of the theorems: "stability_constant",
        "discrete_constant", "equivalence_low" and "equivalence_high". A name that is both a result's and a
        diagnostic's is written "results.NAME" or "diagnostics.NAME".
        `{"name": function}` measures any function of a `Solution`, and may appear in a list with names. Its values are
        never cached. If its name contains "error", it gets rates and orders as the other errors do.
    seeds
        The number of seeds for a point with random weights, random points or noise.
    scheduler
        The address of a Dask scheduler to run on.
    cache
        A directory, True for the default directory, or False. With a cache, an interrupted call resumes.
        A problem with a callable is never cached.
    progress
        Whether to show the progress on stderr.

    Returns
    -------
    Study
        `study[diagnostic]` is an array with an axis for each setting. A point that fails is NaN there.

    Raises
    ------
    InputError
        For an unknown or ambiguous name, an invalid value, a setting that has no effect, a study beyond the limits,
        or a cluster that fails.

    Examples
    --------
    >>> import core
    >>> study = core.sweep(core.load("pde1"), {"tau": [4, 5]}, cache=False, progress=False)
    >>> study["error_l2"].round(5).tolist()
    [0.00668, 0.00075]
    """
    if isinstance(experiment, Experiment):  # `Study` rejects anything else
        experiment = renew_callables(experiment)
    study = Study(experiment, settings, diagnostics, seeds)
    study.check_results()
    study.outcomes.update(run_units(study.make_units(), scheduler, cache, progress))
    return study


def run_units(
    units: Sequence[WorkUnit], scheduler: str | None = None, cache: CacheOption = True, progress: bool = False
) -> Iterator[tuple[Experiment, Outcome]]:
    """Yield every experiment with its outcome: first the cached ones, then the others as they complete."""
    disk_cache = DiskCache("studies", None if cache is True else Path(cache)) if cache else None
    pending_units = []
    for unit in units:
        cached, uncached_unit = load_cached_outcomes(unit, disk_cache)
        yield from cached.items()
        pending_units += [uncached_unit] if uncached_unit.experiments else []
    costs = {experiment: unit.cost / len(unit.experiments) for unit in pending_units for experiment in unit.experiments}
    solve_count = sum(len(unit.experiments) for unit in units)
    measured: Iterator[tuple[Experiment, Outcome]]
    if scheduler is None:
        measured = (pair for unit in pending_units for pair in measure_unit(unit))
    else:
        measured = measure_on_cluster(pending_units, scheduler)
    # The bar counts estimated cost, not solves, so that the remaining time is accurate although large solves come last.
    with make_progress_bar(sum(costs.values()), progress) as bar:
        for done_count, (experiment, outcome) in enumerate(measured, solve_count - len(costs) + 1):
            cache_outcome(experiment, outcome, disk_cache)
            bar.set_description_str(f"{done_count:,} of {solve_count:,} solves", refresh=False)
            bar.update(costs[experiment])
            yield experiment, outcome


def make_progress_bar(total: float, is_enabled: bool) -> tqdm:
    """Return a progress bar on stderr, which appears only after a delay."""
    interval = 0.5 if sys.stderr.isatty() else 5.0  # a log file gets fewer lines
    return tqdm(
        total=total, disable=not is_enabled, leave=False, delay=interval, mininterval=interval, bar_format=_BAR_FORMAT
    )
