"""The Studies tab: sweep up to three settings of the live experiment, and plot the diagnostics."""

import math
from collections.abc import Mapping
from functools import partial
from html import escape
from typing import Any

import panel as pn
import panel_material_ui as pmui

from core._util import InputError
from core.studies import CSV_ENCODING, Outcomes, Study, depends_on_seed
from dashboard.figures.chart import Chart
from dashboard.figures.live import PointerHandlers
from dashboard.figures.studies import (
    find_best_index,
    find_nearest_index,
    is_map_preferred,
    list_views,
    make_study_charts,
)
from dashboard.session.controller import Session
from dashboard.session.dispatch import Batch
from dashboard.session.host_limits import enforce_limits
from dashboard.session.state import State
from dashboard.tasks.study_check import create_check_task
from dashboard.views.buttons import create_button_group
from dashboard.views.download_button import create_csv_button
from dashboard.views.studies.form import StudyForm
from dashboard.views.studies.presets import (
    CHART_TYPE_KEY,
    RESULT_AGAINST_CONSTANT,
    RESULT_AGAINST_N,
    SMOOTHNESS,
    STUDY_PRESETS,
    TRADE_OFF,
    StudyPreset,
    bisect_neighbors,
    build_presets,
)
from dashboard.views.studies.runner import StudyRunner
from dashboard.views.tab import ChartSet, make_side_column, make_tab_layout
from dashboard.views.text import format_error, make_caption_pane, make_html_pane

MAX_SOLVES = 400
_CUSTOM = "Your own"
_PRESET_KEY = "ready"  # `ViewState.study` has this key and `CHART_TYPE_KEY` as well as the form's.
_CHECK_SLOT = "study-check"
_MAX_CHART_COUNT = 6
_CARDS = tuple(f"study-{number}" for number in range(1, _MAX_CHART_COUNT + 1))


class StudiesTab(pn.viewable.Viewer):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session = session
        self.state = state = session.state
        self._study: Study | None = None
        self._error_message = ""
        self._synced_texts: dict[str, str] | None = None
        self._preset: StudyPreset | None = None
        self._charts: dict[str, Chart] = {}
        description = "Ready-made studies of the experiment in the sidebar."
        self._selector = create_button_group("Study", description, [*STUDY_PRESETS, _CUSTOM], TRADE_OFF)
        self._form = StudyForm(state.experiment, self._on_edit)
        map_help = "Draw a map over both settings, or curves."
        self._map_switch = pmui.Switch(label="Map", description=map_help, size="small", margin=(4, 0, 0, 4))
        self._save_button = create_csv_button(self._get_csv_file, variant="outlined", size="small", margin=(4, 4, 0, 0))
        self._runner = StudyRunner(session, "studies", self._on_outcomes)
        self._cards = ChartSet("panels", {card: PointerHandlers(partial(self._on_click, card)) for card in _CARDS})
        self._summary_pane = make_html_pane(margin=(0, 0, 6, 0), styles={"flex": "none"})
        limit_note = make_caption_pane(f"Up to {MAX_SOLVES} solves here; <code>kansalab sweep</code> takes more.")
        sidebar = make_side_column(*self._form.fields, limit_note, pn.Row(self._save_button, self._map_switch))
        controls = (self._selector, self._runner)
        self._layout = make_tab_layout(state, "Studies", controls, self._summary_pane, self._cards, sidebar)
        self._selector.param.watch(self._on_select, "value")
        self._map_switch.param.watch(self._on_map_toggle, "value")
        state.watch(self._request_study, ["experiment", "tab", "study"])
        session.chart_getters["Studies"] = lambda: self._charts if self._is_complete else {}
        session.get_finished_study = lambda: self._study if self._is_complete else None
        self._request_study()

    def __panel__(self) -> pn.Column:
        return self._layout

    @property
    def _is_complete(self) -> bool:
        """Whether the study has finished without an error message, and is of the current experiment."""
        is_current = self._study is not None and self._study.experiment == self.state.experiment
        return is_current and self._runner.finished and not self._error_message

    def _on_select(self, event: Any) -> None:
        if event.new != _get_preset_name(self.state):
            with pn.io.hold():
                self.state.view.study = {_PRESET_KEY: event.new} if event.new != _CUSTOM else self._form.texts

    def _on_edit(self) -> None:
        """Write the form's texts to the state, which makes the study a custom one."""
        self._synced_texts = self.state.view.study = self._form.texts | _get_chart_type(self.state)

    def _on_map_toggle(self, event: Any) -> None:
        if self._study and event.new != _is_map_selected(self.state, self._study):
            chart_type = "map" if event.new else "curves"
            with pn.io.hold():
                self._synced_texts = self.state.view.study = self.state.view.study | {CHART_TYPE_KEY: chart_type}

    def _request_study(self, *_: Any) -> None:
        """Update the form and start the study that it specifies. Stop the study if the tab is inactive."""
        state, form = self.state, self._form
        self.session.requests.drop(_CHECK_SLOT)
        if state.view.tab != "Studies":
            return self._runner.stop()
        form.sync_experiment(state.experiment)
        name = _get_preset_name(state)
        presets = build_presets(state.experiment)
        available = [item for item in presets if item == name or _is_applicable(item, state.experiment.is_adaptive)]
        self._selector.param.update(options=[*available, _CUSTOM], value=name)
        is_synced = self._synced_texts == state.view.study
        if name == _CUSTOM and is_synced and not form.texts.items() <= state.view.study.items():
            return self._on_edit()  # The experiment changed the form's default values, so write them to the state.
        try:
            preset = presets.get(name, presets[TRADE_OFF])
            if self._synced_texts != state.view.study or (name != _CUSTOM and preset != self._preset):
                form.populate_fields(preset, state.view.study)
                self._synced_texts, self._preset = state.view.study, preset
            study = self._create_study(form.settings)
        except InputError as error:
            self._error_message = str(error)
            form.seeds.visible, self._map_switch.visible = True, False
            self._runner.stop()
            return self._render_study()
        self._study, self._error_message = study, ""
        form.seeds.visible = any(depends_on_seed(item) for point in study.points.values() for item in point)
        self._map_switch.param.update(
            visible=len(study.arrange_curves().shape) > 1, value=_is_map_selected(state, study)
        )
        self._runner.start(study.make_units())
        self.session.requests.submit(_CHECK_SLOT, [create_check_task(study)], state.guard.wrap(self._show_check))

    def _show_check(self, batch: Batch) -> None:
        """Stop the study and show the reason, if a worker has found that a varied setting has no effect."""
        if message := batch.results.get(0):
            self._error_message = message
            self._runner.stop()
            self._render_study()

    def _create_study(self, settings: Mapping[str, Any]) -> Study:
        state, form = self.state, self._form
        check_limits = partial(enforce_limits, state.limits)
        study = Study(state.experiment, settings, form.diagnostics, form.seeds.value, MAX_SOLVES, check_limits)
        if (count := len(study.diagnostics) * math.prod(study.arrange_curves().shape[2:])) > _MAX_CHART_COUNT:
            raise InputError(
                f"That would be {count} panels, and there is room for {_MAX_CHART_COUNT}. Give fewer values."
            )
        return study

    def _on_outcomes(self, outcomes: Outcomes) -> None:
        if not (study := self._study):
            return
        study.outcomes.update(outcomes)
        if self._runner.finished and (refined := self._refine_trade_off(study)):
            self._study = refined
            refined.outcomes.update(study.outcomes)
            self._runner.start([unit for unit in refined.make_units() if unit.experiments[0] not in study.outcomes])
        else:
            self._render_study()

    def _refine_trade_off(self, study: Study) -> Study | None:
        """Return the trade-off study with more values around its best ε; None if converged, or for any other study."""
        if _get_preset_name(self.state) != TRADE_OFF or (index := find_best_index(study)) is None:
            return None
        name = study.find_setting("epsilon") or ""
        values: Any = study.settings[name]
        new_values = bisect_neighbors(values, values[index[0]])
        return self._create_study({name: sorted([*values, *new_values])}) if new_values else None

    def _render_study(self, *_: Any) -> None:
        study = self._study
        is_current = study is not None and not self._error_message and bool(study.outcomes or not self._charts)
        self._cards.update_css_classes(is_stale=not is_current)
        self._save_button.disabled = not is_current
        self._summary_pane.object = (
            format_error(self._error_message) if self._error_message or not study else self._render_status(study)
        )
        if study and is_current and self.state.view.tab == "Studies":
            self._charts, arranged, as_map = {}, study.arrange_curves(), self._map_switch.value
            for name in list_views(arranged, as_map):
                panels = make_study_charts(arranged, name, as_map, self.state.experiment)
                for number, chart in enumerate(panels, 1):
                    self._charts[f"{name} {number}" if number > 1 else name] = chart
            self._cards.show(dict(zip(_CARDS, self._charts.values(), strict=False)))

    def _render_status(self, study: Study) -> str:
        stopped = "Stopped at " if self._runner.stopped else ""
        text = f"{stopped}{study.summary} Click a point to set the controls to it."
        failures = [f"At {study.format_point(index)}: {message}" for index, message in list(study.failures.items())[:1]]
        errors_html = "".join(map(format_error, failures))
        return f'<div class="said summary" role="status"><p>{escape(text)}</p>{errors_html}</div>'

    def _on_click(self, card: str, x: float, y: float) -> None:
        """Set the live experiment to the study point nearest to (`x`, `y`)."""
        card_index = _CARDS.index(card)
        if not self._study or self._cards.is_stale or card_index >= len(self._charts):
            return
        study, as_map = self._study.arrange_curves(), self._map_switch.value
        row, panel_index = divmod(card_index, math.prod(study.shape[2:]))
        panel = study.select_panel(panel_index) if len(study.shape) == 3 else study
        index = find_nearest_index(panel, list_views(study, as_map)[row], as_map, x, y)
        if index is not None and panel.points[index]:
            with pn.io.hold():
                self.state.set_experiment(lambda: panel.points[index][0])

    def _get_csv_file(self) -> tuple[str, bytes]:
        return "study.csv", ((self._study and self._study.to_csv()) or "").encode(CSV_ENCODING)


def _get_preset_name(state: State) -> str:
    """Return the selector option that corresponds to `state.view.study`."""
    texts, default = state.view.study, SMOOTHNESS if state.experiment.is_adaptive else TRADE_OFF
    name = texts.get(_PRESET_KEY, _CUSTOM if "vary" in texts else default)
    if name in (RESULT_AGAINST_N, RESULT_AGAINST_CONSTANT):
        return name if name in build_presets(state.experiment) else default  # Its result or constant may be deleted.
    return name if name in STUDY_PRESETS else _CUSTOM


def _is_applicable(name: str, is_adaptive: bool) -> bool:
    """Whether preset `name` applies. In `STUDY_PRESETS`, only `SMOOTHNESS` is for adaptive refinement."""
    if name not in STUDY_PRESETS:
        return True
    return is_adaptive if name == SMOOTHNESS else not is_adaptive


def _get_chart_type(state: State) -> dict[str, str]:
    """Return the entry for `CHART_TYPE_KEY` that the user or else the preset has set, or no entry."""
    preset = STUDY_PRESETS.get(_get_preset_name(state))
    texts = dict(preset.texts if preset else ()) | state.view.study
    return {key: text for key, text in texts.items() if key == CHART_TYPE_KEY}


def _is_map_selected(state: State, study: Study) -> bool:
    chart_type = _get_chart_type(state).get(CHART_TYPE_KEY)
    return chart_type == "map" if chart_type else is_map_preferred(study.arrange_curves())
