"""The stability map view: a study of the amplification and the error over γ and n."""

from collections.abc import Hashable, Mapping
from functools import partial

import numpy as np

from core._util import InputError
from core.diagnostics import MAX_SOUND_ERROR, MAX_STABLE_AMPLIFICATION
from core.discretization import STRATEGIES
from core.experiment import Experiment
from core.studies import Outcomes, Study, WorkUnit, stability_map
from dashboard.figures.stability_map import make_stability_charts
from dashboard.figures.studies import find_nearest_index
from dashboard.tasks.studies import create_unit_task
from dashboard.views.theorems.view import LimitCheck, TheoremView, ViewReport, ViewTasks
from dashboard.workers import Task

_ACCURATE_L2_ERROR = MAX_SOUND_ERROR / 5  # Relative L² error at which the maximum error is about `MAX_SOUND_ERROR`.


def _plan_tasks(experiment: Experiment, check_limits: LimitCheck) -> ViewTasks:
    try:
        study = stability_map.make_stability_map(experiment, check_limits)
    except InputError as error:
        return ViewTasks({}, [str(error)])
    tasks: dict[Hashable, Task] = {unit: create_unit_task(unit) for unit in stability_map.order_coarse_to_fine(study)}
    return ViewTasks(tasks, list(study.failures.values())[:1], subject=(study, experiment))


def _build_report(subject: tuple[Study, Experiment], results: Mapping[WorkUnit, Outcomes]) -> ViewReport:
    study, live_experiment = subject
    for outcomes in results.values():
        study.outcomes.update(outcomes)
    if not np.isfinite(study["amplification"]).any():
        return ViewReport(explanation=next(iter(study.failures.values()), ""))

    min_gamma, unstable = stability_map.find_min_stable_gamma(study), study.unstable
    verdict = f"Unstable in {unstable.sum()} of {np.isfinite(study['amplification']).sum()} cells"
    if not unstable.any():
        verdict = "No cell is unstable"
        explanation = f"The amplification is at most {np.nanmax(study['amplification']):.2g} at every γ and n shown."
    elif min_gamma is None:
        explanation = f"No γ up to {stability_map.GAMMAS[-1]:g} is stable at every n shown."
    else:
        explanation = f"The least γ that is stable at every n shown is {min_gamma:g}."
    if count := int((unstable & (study["error_l2"] < _ACCURATE_L2_ERROR)).sum()):
        explanation += f" Of the unstable cells, {count} have an L² error below {_ACCURATE_L2_ERROR:.1%} all the same."
    if failures := [outcome.failure for outcome in study.outcomes.values() if outcome.failure]:
        explanation += f" {len(failures)} blank cells could not be solved: {failures[0]}"

    charts, caveat = make_stability_charts(study, live_experiment), _describe_substitutions(study, live_experiment)
    layer_names = {layer.name for layer in charts["amplification"].layers}
    has_gap, has_edge = "gap" in layer_names, "edge" in layer_names
    notes = {
        f"A cell is unstable if its amplification is above {MAX_STABLE_AMPLIFICATION}.": True,
        "To the right of the dashed line, Y has no wider gap than X has.": has_gap,
        "The edge creeps towards that line as n grows. That it ends there is a conjecture.": has_gap and has_edge,
        "The edge is a little ragged, as Y and X fall in and out of step.": has_edge,
    }
    sentences = [sentence for sentence, applies in notes.items() if applies]
    on_click = partial(_find_clicked_experiment, study)
    return ViewReport(charts, verdict, explanation, sentences=sentences, caveat=caveat, on_click=on_click)


def _describe_substitutions(study: Study, live_experiment: Experiment) -> str:
    """Describe the settings that the map overrides so that γ and n take effect."""
    map_method, live_method = study.experiment.method, live_experiment.method
    has_other_points = (map_method.centers, map_method.collocation) != (live_method.centers, live_method.collocation)
    live_label, map_label = STRATEGIES[live_method.weights].label, STRATEGIES[map_method.weights].label
    sentences = {
        "Adaptive refinement has no γ and no n, so the map is of uniform refinement.": live_experiment.is_adaptive,
        f"{live_label} ignores γ, so the map is of {map_label}.": live_label != map_label,
        "Your own points ignore γ and n, so the map is of a grid.": has_other_points,
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)


def _find_clicked_experiment(study: Study, x: float, y: float) -> Experiment | None:
    index = find_nearest_index(study, "amplification", True, x, y)
    return study.points[index][0] if index is not None and study.points[index] else None


VIEW = TheoremView(
    "Where is it stable?",
    "Theorem 3",
    r"If the points are dense enough, sums over $Y$ behave like integrals. No trial function $v$ can then have an $Lv$ "
    r"that is small at the points and large between them. The amplification is that ratio, for the fit $v$ to noise.",
    _plan_tasks,
    _build_report,
    uses_paper_space=False,
)
