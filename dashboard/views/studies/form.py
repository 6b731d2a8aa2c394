"""The form that specifies a study."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import panel as pn
import panel_material_ui as pmui

from core._util import InputError, format_value
from core.diagnostics import DIAGNOSTICS
from core.experiment import PERTURBATIONS, Experiment
from core.studies import DEFAULT_SEED_COUNT, STABILITY_CONSTANTS, VALUES_SYNTAX, list_sweepable_settings
from dashboard.views.studies.presets import (
    StudyPreset,
    qualify_diagnostic,
    qualify_results,
    qualify_varied_name,
    suggest_values,
)

NO_SELECTION = "nothing else"
FIELD_OPTIONS: dict[str, Any] = {"size": "small", "sizing_mode": "stretch_width", "margin": (8, 4, 4, 0)}
_LABELS = (("Vary", "Values"), ("And vary", "Its values"), ("A panel for each", "Their values"))
_LINK_KEYS = ("vary", "values", "and vary", "its values", "panels", "their values", "measure", "and measure", "seeds")
"""The link keys of a `StudyForm`'s texts, in field order."""


class VariedSettings:
    """Fields for up to three settings and their values. Unedited values are updated when the experiment changes.

    `on_edit` is called when the user changes a field. There is one setting for each item of `help_texts`.
    """

    def __init__(self, experiment: Experiment, on_edit: Callable[[], None], *help_texts: str) -> None:
        self._experiment, self._on_edit, self._is_updating = experiment, on_edit, False
        self._name_selects, self._value_inputs = [], []
        values_help = f"Give {VALUES_SYNTAX}."
        for (name_label, values_label), help_text in zip(_LABELS, help_texts, strict=False):
            self._name_selects.append(pmui.Select(label=name_label, description=help_text, **FIELD_OPTIONS))
            self._value_inputs.append(pmui.TextInput(label=values_label, description=values_help, **FIELD_OPTIONS))
        self._default_texts = [""] * len(help_texts)
        self.fields: list[Any] = []
        self.sync_experiment(experiment)
        for name, values in zip(self._name_selects, self._value_inputs, strict=True):
            self._add_fields(name, values)

    @property
    def settings(self) -> dict[str, str]:
        pairs = zip(self._name_selects, self._value_inputs, strict=True)
        selected = [(name.value, values.value) for name, values in pairs if name.value != NO_SELECTION]
        if len(dict(selected)) < len(selected):
            raise InputError("Two of the settings are the same. Choose another, or “Nothing else”.")
        return dict(selected)

    def sync_experiment(self, experiment: Experiment) -> None:
        """Update the options and the default values for `experiment`."""
        self._experiment = experiment
        settings = list_sweepable_settings(experiment)
        options = {setting.label: qualify_varied_name(experiment, name) for name, setting in settings.items()}
        with self._suppress_edit_events():
            for index, select in enumerate(self._name_selects):
                was_reset = _set_options(select, {"Nothing else": NO_SELECTION, **options} if index else options)
                if was_reset or self._value_inputs[index].value == self._default_texts[index]:
                    self._reset_values(index)

    def _add_fields(self, *fields: Any) -> None:
        self.fields += fields
        for widget in fields:
            widget.param.watch(self._on_field_change, "value")

    def _reset_values(self, index: int) -> None:
        name = self._name_selects[index].value
        self._default_texts[index] = "" if name == NO_SELECTION else suggest_values(self._experiment, name)
        self._value_inputs[index].param.update(value=self._default_texts[index], visible=name != NO_SELECTION)

    def _on_field_change(self, event: Any) -> None:
        if not self._is_updating:
            with pn.io.hold():
                if event.obj in self._name_selects:
                    with self._suppress_edit_events():
                        self._reset_values(self._name_selects.index(event.obj))
                self._on_edit()

    @contextmanager
    def _suppress_edit_events(self) -> Iterator[None]:
        """Suppress `on_edit` for field changes made within this context."""
        self._is_updating = True
        try:
            yield
        finally:
            self._is_updating = False


class StudyForm(VariedSettings):
    """`VariedSettings` with additional fields for the diagnostics and the seed count."""

    def __init__(self, experiment: Experiment, on_edit: Callable[[], None]) -> None:
        measure_help = "What the first chart shows. A result that you add in the Solution tab is offered here too."
        self._diagnostic_selects = (
            pmui.Select(label="Measure", description=measure_help, **FIELD_OPTIONS),
            pmui.Select(label="And measure", description="What a second chart shows.", **FIELD_OPTIONS),
        )
        second_help = "A second setting: one curve or map row for each value."
        third_help = "A third setting: one panel for each value."
        first_help = "The setting along the horizontal axis, unless n or another number suits it better."
        super().__init__(experiment, on_edit, first_help, second_help, third_help)
        seeds_help = "How many seeds a point with random weights, points or noise gets."
        self.seeds = pmui.TextInput(
            label="Seeds", value=str(DEFAULT_SEED_COUNT), description=seeds_help, **FIELD_OPTIONS
        )
        self._add_fields(*self._diagnostic_selects, self.seeds)

    def sync_experiment(self, experiment: Experiment) -> None:
        """Also update the diagnostic options, which include the problem's results and their errors."""
        super().sync_experiment(experiment)
        options: dict[str, str] = {}
        for name, (result, error) in qualify_results(experiment.problem).items():
            options |= {f"Result: {name}": result, f"Error of {name}": error}
        labels = {name: diagnostic.label for name, diagnostic in DIAGNOSTICS.items()}
        labels |= {name: label for name, (label, _) in STABILITY_CONSTANTS.items()}
        options |= {label: qualify_diagnostic(experiment.problem, name) for name, label in labels.items()}
        with self._suppress_edit_events():
            _set_options(self._diagnostic_selects[0], options)
            _set_options(self._diagnostic_selects[1], {"Nothing else": NO_SELECTION, **options})

    @property
    def diagnostics(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(select.value for select in self._diagnostic_selects if select.value != NO_SELECTION))

    @property
    def texts(self) -> dict[str, str]:
        return {key: widget.value for key, widget in zip(_LINK_KEYS, self.fields, strict=True)}

    def populate_fields(self, preset: StudyPreset, texts: Mapping[str, str]) -> None:
        """Populate the form from `preset`, then override the fields that have an entry in `texts`.

        Raise InputError if an entry is not among its field's options.
        """
        texts = {**dict(preset.texts), **texts}
        with self._suppress_edit_events():
            names = (preset.first, preset.second or NO_SELECTION, NO_SELECTION)
            for select, name in zip(self._name_selects, names, strict=True):
                select.value = name
            for select, name in zip(self._diagnostic_selects, (*preset.diagnostics, NO_SELECTION), strict=False):
                select.value = name
            for index in range(len(self._name_selects)):
                self._reset_values(index)
            for key, widget in zip(_LINK_KEYS, self.fields, strict=True):
                text = texts.get(key, widget.value)
                is_choice = isinstance(widget, pmui.Select)
                widget.value = _resolve_choice(self._experiment, text, widget.values) if is_choice else text
            for name, values in zip(self._name_selects, self._value_inputs, strict=True):
                values.visible = name.value != NO_SELECTION


def _resolve_choice(experiment: Experiment, text: str, choices: Collection[str]) -> str:
    """Return the item of `choices` that a link's `text` denotes. Raise InputError if there is none.

    `text` may be a result's formula or an unqualified name. The link format fixes the lookup order of such names.
    """
    tables = ["method", "diagnostics", "constants", "results"]
    if text in (*PERTURBATIONS, *STABILITY_CONSTANTS, "amplification"):
        tables.reverse()
    candidates = [text, *(f"{table}.{text}" for table in tables)]
    results = experiment.problem.results
    candidates += [f"results.{name}" for name, formula in results if text == formula]
    candidates += [f"error({name})" for name, formula in results if text == f"error({formula})"]
    for candidate in candidates:
        if candidate in choices:
            return candidate
    raise InputError(f"The link's study asks for {format_value(text)}, which is not offered here.")


def _set_options(select: pmui.Select, options: dict[str, str]) -> bool:
    """Set `options`. If the current value is not among them, select the first and return True."""
    is_removed = select.value not in options.values()
    if options != select.options:
        select.param.update(options=options, value=next(iter(options.values())) if is_removed else select.value)
    return is_removed
