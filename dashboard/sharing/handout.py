"""Build a handout in a worker: one HTML file with four plots and sliders over precomputed states."""

import gzip
import json
import math
from base64 import b64encode
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from html import escape
from itertools import product
from string import Template
from typing import Any

import numpy as np
from bokeh.resources import Resources

from core._util import ASSETS, InputError, progress
from core.discretization import MAX_COLUMN_COUNT, PAPER_STRATEGIES
from core.experiment import Experiment, from_text
from core.studies import (
    SettingValue,
    check_settings_apply,
    choose_refinement_sizes,
    find_setting,
    fit_rate,
    format_setting_value,
    get_setting,
    get_setting_value,
    parse_settings,
)
from dashboard.figures import markup
from dashboard.figures.chart import Chart, Image
from dashboard.figures.curves import Snapshot, make_convergence_chart, make_spectrum_chart
from dashboard.figures.labels import format_value_label
from dashboard.figures.live import get_layout_key
from dashboard.figures.maps import DETAILED_FIELDS, make_field_chart, make_points_chart
from dashboard.figures.raster import Slice
from dashboard.figures.results import render_rows
from dashboard.sharing.recording import record_states
from dashboard.sharing.report import render_formula
from dashboard.tasks import live
from dashboard.tasks.rasters import sample_field
from dashboard.tasks.results import compute_named_rows
from dashboard.tasks.runs import find_final_frame
from dashboard.workarounds.plot_views import BOKEH_PATCHES

MAX_STATES = 100
MAX_BYTES = 25_000_000  # a common limit on email attachments
MAX_PARAGRAPH_LENGTH = 5000
_SOLVE_FRACTION = 0.9  # of the progress bar; rendering takes the remainder
_RESULT_SECONDS = 0.2  # estimate for one integral, over both the solution and the reference
_PIXEL_BITS = 16  # five significant digits, for tooltips; the zeroed bits compress well
type Sliders = tuple[tuple[str, tuple[SettingValue, ...]], ...]
"""The name and values of each slider."""


@dataclass(frozen=True)
class Handout:
    """The specification of a handout. A *state* is the experiment at one combination of slider values.

    `experiment_text` is TOML, because `Experiment` equality ignores the title. `field` is the heatmap's.
    `max_centers` and `max_columns` are the host's limits for the convergence plot and for adaptive refinement.
    """

    experiment_text: str
    settings: Sliders
    paragraph: str
    field: str
    max_centers: int | None = None
    max_columns: int = MAX_COLUMN_COUNT

    @property
    def states(self) -> list[Experiment]:
        """All states, with the last slider varying fastest. Raises InputError that names the first invalid state."""
        experiment = from_text(self.experiment_text)
        names, values = zip(*self.settings, strict=True)
        states = []
        for combination in product(*values):
            try:
                states.append(experiment.replace(**dict(zip(names, combination, strict=True))))
            except InputError as error:
                raise InputError(f"At {_format_state(names, combination)}: {error}") from None
        return states

    @property
    def cost(self) -> tuple[float, int]:
        """The estimated build time in seconds and peak memory in bytes."""
        states = self.states
        solves = {item for state in states for item in (self.get_run_experiment(state), *self.make_refinements(state))}
        steps_cost = live.estimate_steps_cost(self.max_columns)
        costs = [steps_cost if experiment.is_adaptive else live.estimate_cost(experiment) for experiment in solves]
        if any(experiment.is_automatic for experiment in solves):
            costs.append(steps_cost)
        seconds, memory = zip(*costs, strict=True)
        result_seconds = _RESULT_SECONDS * sum(len(state.problem.results) for state in states)
        return sum(seconds) + result_seconds, max(memory)

    def get_run_experiment(self, state: Experiment) -> Experiment:
        """Return the experiment to solve for `state`. With a step slider, the longest run covers all its values."""
        sliders = dict(self.settings)
        step_values: Any = sliders.get(find_setting(state, sliders, "refinement_steps") or "")
        if not (step_values and state.is_adaptive):
            return state
        return state.with_settings({"refinement_steps": None if None in step_values else max(step_values)})

    def make_refinements(self, state: Experiment) -> list[Experiment]:
        """Return `state` under uniform refinement at each convergence size within `max_centers`."""
        experiments = []
        for n in choose_refinement_sizes(state):
            with suppress(InputError):
                experiments.append(state.with_settings({"n": n, "refinement": "uniform", "refinement_steps": None}))
        return [experiment for experiment in experiments if experiment.size.centers <= (self.max_centers or math.inf)]


def parse_sliders(experiment: Experiment, settings: Mapping[str, Any]) -> Sliders:
    """Parse `settings`, in a study's syntax, into `Handout.settings`. Raise InputError above `MAX_STATES` states."""
    if len(settings) not in (1, 2):
        raise InputError(f"A handout has sliders for one or two settings; got {len(settings)}.")
    values = parse_settings(experiment, settings)
    if (count := math.prod(map(len, values.values()))) > MAX_STATES:
        raise InputError(f"These values give {count:,} states, and a handout holds up to {MAX_STATES}. Use fewer.")
    states = []
    for combination in product(*values.values()):
        with suppress(InputError):  # `Handout.states` reports an invalid state
            states.append(experiment.replace(**dict(zip(values, combination, strict=True))))
    if states:
        check_settings_apply(values, states)
    return tuple(values.items())


def build_handout(handout: Handout) -> bytes:
    """Solve every state and return the HTML. Raise InputError if a solve fails or the size exceeds `MAX_BYTES`."""
    if (length := len(handout.paragraph)) > MAX_PARAGRAPH_LENGTH:
        raise InputError(f"The paragraph has {length:,} characters; the limit is {MAX_PARAGRAPH_LENGTH:,}.")
    charts, texts = _render_states(handout)
    progress.report(_SOLVE_FRACTION, "drawing")
    data = _render_page(handout, _pack_states(charts, texts)).encode()
    if len(data) > MAX_BYTES:
        raise InputError(
            f"The handout would take {len(data) / 1e6:.0f} MB, and the limit is {MAX_BYTES // 10**6} MB. "
            "Use fewer values, or a smaller n or γ."
        )
    return data


def _render_states(handout: Handout) -> tuple[list[dict[str, Chart]], list[dict[str, str]]]:
    """Solve the states in order, and return the four charts and the HTML texts of each."""
    states = handout.states
    names, values = zip(*handout.settings, strict=True)
    cached_levels, cached_steps, typeset = (
        cache(live.solve_levels),
        cache(live.solve_step_frames),
        cache(render_formula),
    )
    charts, texts = [], []
    for index, (state, combination) in enumerate(zip(states, product(*values), strict=True)):
        fraction = _SOLVE_FRACTION / len(states)
        with progress.track_subtask(index * fraction, fraction, f"state {index + 1} of {len(states)}"):
            try:
                snapshot = _solve_state(handout, state, cached_levels, cached_steps)
                charts.append(_make_charts(snapshot, handout.field))
            except InputError as error:
                raise InputError(f"At {_format_state(names, combination)}: {error}") from None
            results = compute_named_rows(snapshot.frame.record, state.problem.results) if state.problem.results else []
        texts.append(_render_texts(snapshot, charts[-1], typeset) | {"results": render_rows(results)})
    return charts, texts


def _render_page(handout: Handout, packed_states: str) -> str:
    """Fill in the template handout.html, inlining Bokeh, the styles and the script for offline use."""
    experiment = from_text(handout.experiment_text)
    paragraphs = (part.strip() for part in handout.paragraph.replace("\r\n", "\n").split("\n\n"))
    return Template(_read_asset("handout.html")).substitute(
        title=escape(experiment.problem.title or "An experiment"),
        paragraph="".join(f"<p>{escape(part)}</p>" for part in paragraphs if part),
        sliders="".join(_render_slider(experiment, *setting) for setting in handout.settings),
        experiment=escape(handout.experiment_text),
        style="".join(_read_asset(f"styles/{name}.css") for name in ("text", "results", "handout")),
        bokeh="\n".join([*Resources(mode="inline", components=["bokeh"], log_level="warn").js_raw, BOKEH_PATCHES]),
        states=packed_states,
        script=_read_asset("scripts/handout.js"),
    )


def _solve_state(
    handout: Handout, state: Experiment, cached_levels: Callable[..., Any], cached_steps: Callable[..., Any]
) -> Snapshot:
    """Solve `state` and the levels of the convergence curves that the page would draw for it.

    `cached_levels` and `cached_steps` memoize `solve_levels` and `solve_step_frames`, as states share many solves.
    """
    detailed = handout.field in DETAILED_FIELDS
    if state.is_automatic:
        frame = live.solve_frame(state, detailed, max_columns=handout.max_columns)
        run = cached_steps(frame.experiment, handout.max_columns) if frame.step else ()
    else:
        run = cached_steps(handout.get_run_experiment(state), handout.max_columns) if state.is_adaptive else ()
        step = find_final_frame(run, state)
        frame = live.complete_frame(step.record, detailed) if step else live.solve_frame(state, detailed)
    weights = state.method.weights
    strategies = (weights,) if run else (*PAPER_STRATEGIES, weights)
    levels_by_strategy: dict[str, list[Any]] = {name: [] for name in strategies}
    for refined in handout.make_refinements(state) if frame.reference_name else ():
        with suppress(InputError):  # one strategy's system may be beyond the size limit
            # Normalize the weights, so that states that differ only in them share a cache entry.
            shared = refined.with_settings({"weights": PAPER_STRATEGIES[0]})
            for name, level in cached_levels(shared, tuple(levels_by_strategy), bool(run)).items():
                levels_by_strategy[name].append(level)
    return Snapshot(frame, {name: fit_rate(levels) for name, levels in levels_by_strategy.items() if levels}, run)


def _make_charts(snapshot: Snapshot, field: str) -> dict[str, Chart]:
    frame = snapshot.frame
    is_3d = frame.experiment.dimension == 3
    raster = sample_field(frame.record, Slice(), field) if is_3d else frame.extract_raster(Slice())
    return {
        "points": _quantize_images(make_points_chart(frame, raster, show_weights=False)),
        "field": _quantize_images(make_field_chart(frame, raster, field)),
        "convergence": make_convergence_chart(snapshot),
        "spectrum": make_spectrum_chart(frame),
    }


def _quantize_images(chart: Chart) -> Chart:
    """Round the images of `chart` to `_PIXEL_BITS` bits, so that they compress well.

    The precision is relative to each value on a logarithmic scale, and otherwise to the scale's range.
    """

    def quantize(image: Image) -> Image:
        size = image.values if image.scale.log else np.ptp(image.limits)
        last_bit = np.frexp(size)[1] - _PIXEL_BITS
        multiples = np.round(np.ldexp(image.values, -last_bit))
        return replace(image, values=np.ldexp(multiples, last_bit))

    layers = tuple(quantize(layer) if isinstance(layer, Image) else layer for layer in chart.layers)
    return replace(chart, layers=layers)


def _render_texts(snapshot: Snapshot, charts: Mapping[str, Chart], typeset: Callable[[str], str]) -> dict[str, str]:
    """Return the HTML of each state-dependent element of handout.html, by element id."""
    frame = snapshot.frame
    assert frame.verdict
    rate = markup.render_rate(frame, snapshot.refinements.get(frame.experiment.method.weights))
    metrics = markup.render_metrics_line(frame, rate, markup.render_verdict_badges(frame))
    status = metrics + markup.render_findings(frame, "")
    texts = {"equation": "".join(f"<span>{typeset(part)}</span>" for part in frame.formulas), "status": status}
    for key, chart in charts.items():
        texts |= {f"{key}-heading": markup.render_heading(chart), f"{key}-caption": markup.render_text(chart.caption)}
    return texts


def _pack_states(charts: Sequence[Mapping[str, Chart]], texts: Sequence[Mapping[str, str]]) -> str:
    """Serialize the plots and states in the format that handout.js describes, gzipped and base64-encoded.

    Texts and events are interned in a table, which the states index.
    """
    table: dict[str, int] = {}

    def intern(value: Any) -> int:
        return table.setdefault(json.dumps(value, separators=(",", ":")), len(table))

    groups: dict[tuple[str, Hashable], list[int]] = defaultdict(list)  # state indices per figure
    for index, by_key in enumerate(charts):
        for key, chart in by_key.items():
            groups[key, get_layout_key(chart)].append(index)
    states: list[Any] = [{"texts": {id: intern(text) for id, text in by_key.items()}, "plots": {}} for by_key in texts]
    plots: list[dict[str, Any]] = []
    for (key, _), indices in groups.items():
        recording = record_states([charts[index][key] for index in indices], key)
        for index, events in zip(indices, recording.states, strict=True):
            states[index]["plots"][len(plots)] = list(map(intern, events))
        plots.append({"place": key, "item": recording.item})
    text = f'{{"plots":{json.dumps(plots)},"states":{json.dumps(states)},"table":[{",".join(table)}]}}'
    return b64encode(gzip.compress(text.encode(), mtime=0)).decode()


def _render_slider(experiment: Experiment, name: str, values: Sequence[SettingValue]) -> str:
    """Render the slider for `name`. It starts at the value in `experiment`, if that is in `values`."""
    setting, current = get_setting(experiment, name), get_setting_value(experiment, name)
    labels = escape(json.dumps([format_value_label(setting, value) for value in values]))
    start = values.index(current) if current in values else 0
    return (
        f'<label>{escape(setting.label)} <input type="range" max="{len(values) - 1}" value="{start}" '
        f'data-labels="{labels}"> <output></output></label>'
    )


def _format_state(names: Sequence[str], values: Sequence[SettingValue]) -> str:
    return ", ".join(f"{name} = {format_setting_value(value)}" for name, value in zip(names, values, strict=True))


def _read_asset(name: str) -> str:
    return (ASSETS / name).read_text(encoding="utf-8")
