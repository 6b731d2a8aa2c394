"""Headline text, the page's notation, and axis limits."""

import re
from dataclasses import replace

import numpy as np
import pytest

import core
from core._util.assets import ASSETS
from core._util.messages import Finding
from core._util.values import Choice
from core.diagnostics.measures.quantities import DIAGNOSTICS
from core.experiment.method import SETTINGS
from dashboard.figures import markup
from dashboard.figures.chart import Axis, Chart, Series
from dashboard.figures.curves import Snapshot, make_convergence_chart
from dashboard.figures.pin import describe_differences
from dashboard.figures.summary import MAX_LEAD_LENGTH, make_headline_text
from dashboard.tasks.live import solve_frame, solve_step_frames
from dashboard.tasks.runs import find_final_frame

PDE1 = core.load("pde1", n=9)
RAW_NOTATION = re.compile(r"\w\^|\b[A-Za-z]_[A-Z]\b|\de[-+]\d")


def test_headline_pin_description_and_plot_use_same_error_metric():
    uniform, smoother = solve_frame(PDE1, False), solve_frame(PDE1.replace(tau=7), False)
    adaptive = solve_frame(PDE1.replace(refinement="adaptive", refinement_steps=0), False)
    smoother = replace(smoother, level=replace(smoother.level, error_range=100 * smoother.error))
    for old, new, name in (
        (uniform, smoother, "L² error"),
        (uniform, adaptive, "max error"),
        (adaptive, uniform, "max error"),
    ):
        pinned, current = Snapshot(old, {}), Snapshot(new, {})
        chart = make_convergence_chart(current, pinned)
        [ring] = [layer for layer in chart.layers if layer.page_only]
        assert name in chart.y.label and name in describe_differences(pinned, current)
        assert (
            f"{name} <b>{markup.format_scientific(ring.y[0])}</b>".lower()
            in markup.render_metrics_line(new, "", pinned=old).lower()
        )


@pytest.mark.parametrize("text", ["Short. And sweet.", f"It is 0.5 off. {'Very ' * 40}far.", f"{'Very ' * 40}far."])
def test_lead_has_complete_sentences_and_no_text_is_dropped(text):
    solved_frame = replace(solve_frame(PDE1, False), findings=(Finding("cause", "Off", text),))
    lead, details = make_headline_text(solved_frame, "What it teaches.")
    assert len(lead) <= MAX_LEAD_LENGTH and lead.endswith(".")
    assert " ".join([lead, *details]).endswith(f"{text} What it teaches.")


def test_lead_does_not_repeat_error_of_sound_solution():
    solved_frame = solve_frame(core.load("pde1"), True)
    assert "digits" in [finding.cause for finding in solved_frame.findings]
    assert "within 0.22%" in markup.render_verdict_badges(solved_frame)
    assert make_headline_text(solved_frame).lead == ""


def test_labels_help_and_lessons_have_no_raw_notation():
    options = [
        item for setting in SETTINGS.values() if isinstance(setting, Choice) for item in setting.options.values()
    ]
    texts = [item.help for item in (*SETTINGS.values(), *options)]
    texts += [item.label for item in (*SETTINGS.values(), *DIAGNOSTICS.values())]
    for lesson in (ASSETS / "lessons").glob("*.md"):
        texts += re.sub(r"```.*?```|\$\$.*?\$\$", "", lesson.read_text(encoding="utf-8"), flags=re.DOTALL).splitlines()
    assert [text for text in texts if RAW_NOTATION.search(text)] == []
    assert markup.render_text("h_Y is 1.333e+04 <") == "h<sub>Y</sub> is 1.333\xa0×\xa010⁴ &lt;"


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("values", [[], [np.nan], [0, 0], [3, 3], [300, 300 + 1e-13], [1e-9, 2e-9], [-1, 5, np.inf]])
def test_auto_range_covers_data_and_is_nonempty(values, log):
    axis = Axis("", log)
    _, (low, high) = Chart("", Axis(""), axis, (Series("", range(len(values)), values),)).limits
    valid = axis.mask_invalid(values)
    assert np.isfinite([low, high]).all() and low < high and (low > 0 or not log)
    assert not (valid <= low).any() and not (valid >= high).any()


def test_zoomed_map_is_to_scale_unless_thin():
    def make_zoomed_chart(height):
        return Chart("", Axis("x", range=(0, 1)), Axis("y", range=(0, height)), equal_aspect=True)

    assert [make_zoomed_chart(height).is_to_scale for height in (0.01, 0.4, 3, 50)] == [False, True, True, False]


def test_cached_step_retains_stop_reason():
    experiment = core.load("hot-spot")
    columns = solve_step_frames(experiment.replace(refinement_steps=0))[0].columns
    run = solve_step_frames(experiment, max_columns=columns)
    requested = experiment.replace(refinement_steps=len(run) - 1)
    assert (
        find_final_frame(run, requested).step.ending
        is solve_step_frames(requested, columns)[-1].step.ending
        is run[-1].step.ending
    )
