"""Check experiments against the host's limits on size."""

from core._util import InputError
from core.discretization import MAX_COLUMN_COUNT
from core.experiment import Experiment
from dashboard.tasks.live import compute_max_columns
from dashboard.workers import Limits


def enforce_limits(limits: Limits, experiment: Experiment) -> Experiment:
    """Return `experiment`, or raise InputError if it exceeds `limits.max_centers`.

    An automatic experiment becomes uniform if adaptive refinement could exceed `limits`.
    """
    limit, centers = limits.max_centers, experiment.size.centers
    if limit is not None and centers > limit:
        if experiment.is_adaptive:
            raise InputError(
                f"Adaptive refinement may reach {centers:,} centres; this host allows {limit:,}. "
                "The live plots stop there, but a study cannot. Switch adaptive refinement off for it."
            )
        detail = f"{experiment.method.n} gives about {centers:,} centres; this host allows {limit:,}. Lower n."
        raise InputError.from_value("n", detail)
    is_restricted = experiment.is_automatic and compute_max_columns(limits) < MAX_COLUMN_COUNT
    return experiment.uniform if is_restricted else experiment


def enforce_live_limits(limits: Limits, experiment: Experiment) -> Experiment:
    """Like `enforce_limits` for the live plots, whose adaptive refinement stops at `limits` and so always passes."""
    if not experiment.is_adaptive:
        enforce_limits(limits, experiment.uniform)
    return experiment
