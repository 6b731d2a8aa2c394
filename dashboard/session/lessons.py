"""Lessons: Markdown files in which each `##` section is a step, and its TOML block sets the controls."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from core._util import ASSETS, Choice, InputError, Number, decode_text, format_value, make_unknown_name_error
from core.experiment import SETTINGS, Experiment, from_table, load_example, parse_toml, read_bytes, read_example_tables
from dashboard.figures.maps import FIELDS
from dashboard.session.view_state import TABS

VIEW_CHOICES: dict[str, tuple[Any, ...]] = {
    "tab": TABS,
    "field": tuple(FIELDS),
    "show_weights": (False, True),
    "first_map": ("pinned", "points"),
    "convergence_view": ("weights", "methods"),
    "stability_view": ("map", "constant", "equivalence", "theorem1", "weights", "inverse", "lemmas"),
    "mechanism_view": ("modes", "matrix"),
}
"""The view parameters that a step may set. The first choice is the default, but for Theorem 2 on the Stability tab."""

INITIAL_VIEW = {name: choices[0] for name, choices in VIEW_CHOICES.items()} | {"field": "solution", "picture": ""}
"""The view that is shown with a lesson's first question. The first step's own view would reveal the answer."""

CHART_KEYS = {
    "Explore": ("field", "points", "convergence", "spectrum"),
    "Solution": ("contours", "surface", "profile"),
    "Mechanism": ("picard", "mode", "unseen", "matrix", "basis", "cardinal"),
    "Stability": (
        *("amplification", "error", "collapse", "minimiser", "strategies", "transforms"),
        *("kappa", "errors", "condition", "riemann", "sums", "inverse", "cutoffs", "worst-case", "worst-solution"),
    ),
    "Studies": tuple(f"study-{number}" for number in range(1, 7)),
    "Paper": (),
}
"""For each tab, the charts that a step may select in projector mode."""

_SPLIT_LESSONS = {"11-adaptive": (3, "11b-uneven-weights")}
"""For each lesson that was split since links were released: its remaining step count, and the lesson with the rest."""

_TOML_BLOCK = re.compile(r"^ {0,3}``` *toml *\n(.*?)^ {0,3}``` *$", re.MULTILINE | re.DOTALL | re.IGNORECASE)


@dataclass(frozen=True)
class LessonStep:
    """One step of a lesson.

    `predict` is the Markdown before its TOML block, and `notice` is the Markdown after it. `expect` states in numbers
    what the step claims. `sliders` names the settings and constants whose controls projector mode shows.
    `base_experiment` is `experiment` before the step's settings are applied.
    """

    title: str
    predict: str
    notice: str
    experiment: Experiment
    pinned: Experiment | None
    view: Mapping[str, Any]
    expect: Mapping[str, Any]
    sliders: tuple[str, ...]
    base_experiment: Experiment


@dataclass(frozen=True)
class Lesson:
    title: str
    introduction: str
    steps: tuple[LessonStep, ...]

    @property
    def initial_experiment(self) -> Experiment:
        """The experiment that is shown with the first question."""
        return self.steps[0].base_experiment


def read_lessons() -> tuple[dict[str, Lesson], list[str]]:
    """Return the built-in lessons and those in KANSALAB_LESSONS by file stem, and "FILE: cause" for invalid files."""
    directories = [ASSETS / "lessons"]
    if user_directory := os.environ.get("KANSALAB_LESSONS"):
        directories.append(Path(user_directory))
    lessons, errors = {}, []
    for path in (path for directory in directories for path in sorted(directory.glob("*.md"), key=_get_sort_key)):
        try:
            lessons[path.stem] = parse_lesson(decode_text(read_bytes(path)))
        except InputError as error:
            errors.append(f"{path.name}: {error}")
    return lessons, errors


def migrate_step(lesson: str, step: int) -> tuple[str, int]:
    """Return the current lesson name and step number for a link's `lesson` and `step`."""
    step_count, sequel = _SPLIT_LESSONS.get(lesson, (step, lesson))
    return (sequel, step - step_count) if step > step_count else (lesson, step)


def _get_sort_key(path: Path) -> str:
    """Return the file name with zero-padded numbers, so that 10 sorts after 9."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(6), path.name)


def parse_lesson(text: str) -> Lesson:
    blocks = [match.span() for match in _TOML_BLOCK.finditer(text)]
    headings = (match.start() for match in re.finditer(r"^## ", text, re.MULTILINE))
    starts = [offset for offset in headings if not any(start < offset < end for start, end in blocks)]
    title, _, introduction = text[: starts[0] if starts else None].strip().partition("\n")
    if not title.startswith("# "):
        raise InputError("A lesson starts with '# Its title', and each of its steps with '## The step's title'.")
    if not starts:
        raise InputError("The lesson has no steps. Each step starts with a line '## The step's title'.")
    steps: list[LessonStep] = []
    for start, end in zip(starts, [*starts[1:], len(text)], strict=True):
        heading, _, body = text[start + 3 : end].partition("\n")
        try:
            steps.append(_parse_step(heading.strip(), body, steps[-1].experiment if steps else load_example("pde1")))
        except InputError as error:
            raise InputError(f"In the step {format_value(heading.strip())}: {error}") from None
    return Lesson(title[2:].strip(), introduction.strip(), tuple(steps))


def _parse_step(title: str, body: str, previous: Experiment) -> LessonStep:
    """Parse one step. Its settings modify `previous`, unless it names a problem of its own."""
    if not (block := _TOML_BLOCK.search(body)):
        raise InputError("There is no ```toml block to set the controls.")
    table = parse_toml(block[1])
    experiment, problem = previous, table.pop("problem", None)
    if isinstance(problem, dict):
        experiment = from_table({"problem": problem})
    elif problem is not None:
        if str(problem) not in read_example_tables():
            raise make_unknown_name_error("problem", problem, read_example_tables())
        experiment = load_example(problem)
    if table.get("tab") == "Stability":
        table.setdefault("stability_view", "constant")
    view = {name: table.pop(name, choices[0]) for name, choices in VIEW_CHOICES.items()}
    for name, value in view.items():
        if not any(value == choice and type(value) is type(choice) for choice in VIEW_CHOICES[name]):
            toml_choices = [str(choice).lower() if name == "show_weights" else choice for choice in VIEW_CHOICES[name]]
            raise make_unknown_name_error(name, value, toml_choices)
    pinned = previous if table.pop("compare", False) else None
    expect = table.pop("expect", {})
    view["picture"] = _pop_chart_key(table, view)
    sliders = _pop_sliders(table, experiment)
    before, after = body[: block.start()].strip(), body[block.end() :].strip()
    return LessonStep(title, before, after, experiment.replace(**table), pinned, view, expect, sliders, experiment)


def _pop_chart_key(table: dict[str, Any], view: Mapping[str, Any]) -> str:
    """Pop the key "picture" from `table`. It defaults to "points" if `view` concerns the points."""
    if not isinstance(table.get("picture"), str):  # a number would set a constant of that name
        return "points" if view["show_weights"] or view["first_map"] == "points" else ""
    chart_key = table.pop("picture")
    if chart_key not in CHART_KEYS[view["tab"]]:
        raise make_unknown_name_error(f"picture of the {view['tab']} tab", chart_key, CHART_KEYS[view["tab"]])
    return chart_key


def _pop_sliders(table: dict[str, Any], experiment: Experiment) -> tuple[str, ...]:
    """Pop the key "sliders" from `table`. It defaults to the settings and constants that the step sets."""
    settings = [key for key, kind in SETTINGS.items() if isinstance(kind, Number | Choice)]
    valid_keys = [*settings, *(constant.name for constant in experiment.problem.constants)]
    if not isinstance(table.get("sliders"), list):  # a number would set a constant of that name
        keys = (key for name in table for key in (table[name] if isinstance(table[name], dict) else [name]))
        return tuple(dict.fromkeys(key for key in keys if key in valid_keys))
    sliders = table.pop("sliders")
    for key in sliders:
        if key not in valid_keys:
            raise make_unknown_name_error("slider", key, valid_keys)
    return tuple(dict.fromkeys(sliders))
