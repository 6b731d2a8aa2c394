"""Trial solves that verify a remedy before it is advised, limited to about a second each."""

from threading import Lock
from typing import NamedTuple

from cachetools import LRUCache, cached

from core._util import progress
from core._util.messages import InputError
from core.diagnostics.measures.fit import FitDiagnostics
from core.diagnostics.problem.balance import check_compatibility
from core.discretization.factoring import assemble_system, factorize
from core.discretization.forms import build_weighted_system
from core.discretization.solved import SolvedSystem
from core.experiment import Experiment

_MAX_TRIAL_ENTRIES = 15_000_000  # about a second on one core, without symmetry


class TrialResult(NamedTuple):
    """The result of a trial solve. `error` is its `error_range`, or None without a reference."""

    error: float | None
    amplification: float


def is_trial_affordable(experiment: Experiment) -> bool:
    """Return whether `experiment` is small enough for a trial. Adaptive refinement never is: its cost is unknown."""
    return not experiment.is_adaptive and experiment.size.entries <= _MAX_TRIAL_ENTRIES


# A plugin may be registered again under the same name, so the key includes the kernel and strategy objects.
@cached(LRUCache(64), key=lambda experiment: (experiment, experiment.kernel, experiment.strategy), lock=Lock())
def run_trial(experiment: Experiment) -> TrialResult | None:
    """Solve `experiment` under uniform refinement. Return None if its settings raise InputError."""
    try:
        with progress.report_to(lambda fraction, stage: None):
            collocation = experiment.discretize()
            system = build_weighted_system(collocation, check_compatibility(collocation.pde))
            factored = factorize(assemble_system(system))
            fit = FitDiagnostics(experiment, SolvedSystem(system, factored.back_substitute(), factored))
            return TrialResult(fit.error_range, fit.amplification)
    except InputError:
        return None
