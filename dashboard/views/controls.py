"""The sidebar: the problem selector, the main controls, the problem's constants, and collapsible sections."""

from collections.abc import Sequence
from typing import Any

import panel as pn
import panel_material_ui as pmui

from core._util import Choice, Number
from core.discretization import ENRICHMENT_OPTIONS, STENCIL_SETTINGS
from core.experiment import PERTURBATIONS, SETTINGS, Experiment, load_example, read_example_tables
from dashboard.figures.markup import render_text
from dashboard.session.controller import Session
from dashboard.session.examples import group_examples
from dashboard.session.input_target import MAIN_SLIDERS
from dashboard.views.control_set import ControlSet
from dashboard.views.cross_validation import CrossValidationSwitch
from dashboard.views.search import SearchSection
from dashboard.views.sections import Sections
from dashboard.views.text import make_caption_pane, make_html_pane

_CUSTOM_LABEL = "Your own problem"
_OVERRIDDEN_NOTE = (
    "It places the centres and the points itself, in the enriched space. "
    "So it overrides ε, γ, n, the transform and every other setting that is now put away."
)
_IGNORED_NOTE = "Adaptive refinement ignores both. Switch it off to use them."
_PERTURBATION_TITLE, _NUMBERS_TITLE = "Noise and regularisation", "All the numbers"
_SPACE_SETTINGS = ("space", *STENCIL_SETTINGS)
PRIMARY_SETTINGS = ("refinement", *MAIN_SLIDERS, "transform", "weights", *_SPACE_SETTINGS, "refinement_tolerance")


class Controls(pn.viewable.Viewer):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session, self.solve, self.state = session, session.results.solve, session.state
        self._active_perturbations: list[str] = []
        self._controls = ControlSet(session)
        self._problem_select = pmui.Select(
            label="Problem",
            description="One of the paper's problems, or a classic from the gallery.",
            size="small",
            sizing_mode="stretch_width",
            margin=(14, 12, 6, 12),
        )
        self._constant_rows = pn.Column(sizing_mode="stretch_width")
        self._numbers_pane = make_html_pane(margin=(0, 12))
        sections = {
            _PERTURBATION_TITLE: self._build_perturbation_section,
            "More settings": self._build_more_settings,
            _NUMBERS_TITLE: lambda: self._numbers_pane,
            "Find good settings": lambda: SearchSection(self.session),
        }
        self._sections = Sections(sections)
        self._overridden_note = make_caption_pane(_OVERRIDDEN_NOTE, margin=(2, 12, 6, 12), visible=False)
        self._ignored_note = make_caption_pane(_IGNORED_NOTE, margin=(2, 12, 6, 12), visible=False)
        switch, *others = map(self._controls.get_setting_input, PRIMARY_SETTINGS)
        children = (self._problem_select, switch, self._overridden_note, *others, self._constant_rows, self._sections)
        self._layout = pn.Column(*children, sizing_mode="stretch_width")
        self._update_controls()
        self._problem_select.param.watch(self._on_problem_select, "value")
        self._sections.accordion.param.watch(self._on_section_toggle, "active")
        self.state.watch(self._update_controls, ["experiment", "hidden"])
        session.results.watch(self._show_numbers, "frame")

    def __panel__(self) -> pn.Column:
        return self._layout

    def _update_controls(self, *_: Any) -> None:
        experiment, hidden = self.state.experiment, self.state.view.hidden
        self._controls.show()
        rows = [slider.layout for slider in self._controls.get_constant_inputs()]
        if rows != self._constant_rows.objects:
            self._constant_rows.objects = rows
        self._overridden_note.visible = self._ignored_note.visible = experiment.is_adaptive
        if self._active_perturbations != (active := [key for key in PERTURBATIONS if getattr(experiment.method, key)]):
            self._active_perturbations = active
            if active:  # a collapsed section must not hide a setting that perturbs the solution
                self._sections.open(_PERTURBATION_TITLE)
        name = self._find_example_name(experiment)
        groups = group_examples() | ({} if name else {"Not in the gallery": {_CUSTOM_LABEL: ""}})
        self._problem_select.param.update(groups=groups, value=name, visible="problem" not in hidden)

    def _find_example_name(self, experiment: Experiment) -> str:
        """Return the name of the example with the problem of `experiment`, ignoring its constants' values, or "".

        If several examples match, the selected one takes precedence.
        """
        equation = experiment.problem.equation
        candidates = [name for name, table in read_example_tables().items() if table["equation"] == equation]
        for name in sorted(candidates, key=lambda name: name != self._problem_select.value):
            if experiment.problem.is_equal_except_constants(load_example(name).problem):
                return name
        return ""

    def _on_problem_select(self, event: Any) -> None:
        if event.new and event.new != self._find_example_name(self.state.experiment):
            with pn.io.hold():
                self._controls.stop_playback()
                if not self.state.open_experiment(lambda: load_example(event.new)):
                    self._update_controls()

    def _build_more_settings(self) -> pn.Column:
        excluded = {*PRIMARY_SETTINGS, *PERTURBATIONS, *ENRICHMENT_OPTIONS}
        remaining = [key for key, kind in SETTINGS.items() if key not in excluded and isinstance(kind, Number | Choice)]
        return self._build_input_column([*ENRICHMENT_OPTIONS, *remaining])

    def _build_perturbation_section(self) -> pn.Column:
        column = self._build_input_column(PERTURBATIONS)
        column.extend([CrossValidationSwitch(self.session), self._ignored_note])
        return column

    def _build_input_column(self, keys: Sequence[str]) -> pn.Column:
        """Return a column of the inputs for the settings `keys`, synchronized with the experiment."""
        column = pn.Column(*map(self._controls.get_setting_input, keys), sizing_mode="stretch_width")
        self._controls.show()
        return column

    def _on_section_toggle(self, event: Any) -> None:
        with pn.io.hold():
            self.state.view.show_numbers = self._sections.is_open(_NUMBERS_TITLE)
            self._show_numbers()

    def _show_numbers(self, *_: Any) -> None:
        if self.state.view.show_numbers and (frame := self.solve.frame):
            rows = "".join(
                f"<tr><th>{render_text(label)}</th><td>{render_text(value)}</td></tr>"
                for label, value in frame.diagnostic_rows
            )
            self._numbers_pane.object = f"<table>{rows}</table>"
