"""The validation of a study that parses its formulas, and so runs in a worker."""

from core._util import InputError
from core.experiment import Experiment
from core.studies import GridIndex, Study, StudyQuantity, check_systems_differ
from dashboard.workers import Task

_CHECK_SECONDS = 0.1


def explain_equal_systems(
    names: tuple[str, ...], experiments: tuple[tuple[GridIndex, Experiment], ...], quantities: tuple[StudyQuantity, ...]
) -> str:
    """Return the error message of `check_systems_differ`, or "" if it passes."""
    try:
        check_systems_differ(names, experiments, quantities)
    except InputError as error:
        return str(error)
    return ""


def create_check_task(study: Study) -> Task:
    """Return the task that detects a varied setting without effect."""
    arguments = (tuple(study.settings), study.first_experiments, tuple(study.quantities.values()))
    return Task(explain_equal_systems, arguments, _CHECK_SECONDS)
