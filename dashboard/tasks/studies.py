"""Worker tasks for the Studies and Paper tabs."""

from core._util import DiskCache
from core.discretization import MAX_COLUMN_COUNT
from core.studies import Outcomes, WorkUnit, cache_outcome, load_cached_outcomes, measure_unit
from dashboard.tasks.live import estimate_cost, estimate_steps_cost
from dashboard.workers import Task

# A few thousand outcomes. Clients fill this cache, so it is bounded, and separate from that of the command line.
_CACHE_BYTES = 4_000_000
_EXTRA_SOLVE_FRACTION = 0.4  # Each experiment of a unit after the first costs about this fraction of a solve.


def compute_unit_outcomes(unit: WorkUnit) -> Outcomes:
    """Return the outcome of each experiment of `unit`, computing and caching those that are not on disk."""
    cache = DiskCache("page-studies", max_bytes=_CACHE_BYTES)
    outcomes, uncached = load_cached_outcomes(unit, cache)
    for experiment, outcome in measure_unit(uncached):
        cache_outcome(experiment, outcome, cache)
        outcomes[experiment] = outcome
    return outcomes


def create_unit_task(unit: WorkUnit) -> Task:
    seconds, memory = estimate_cost(unit.experiments[0])
    if any(experiment.is_automatic for experiment in unit.experiments):
        _, steps_memory = estimate_steps_cost(MAX_COLUMN_COUNT)
        memory += steps_memory  # the uniform solution is retained during adaptive refinement
    seconds *= 1 + _EXTRA_SOLVE_FRACTION * (len(unit.experiments) - 1)
    return Task(compute_unit_outcomes, (unit,), seconds, memory)
