"""The Edit panel: text fields for the problem, and collapsible sections for its points and kernel."""

from typing import Any

import panel as pn
import panel_material_ui as pmui

from core.geometry import SHAPES, read_outline
from dashboard.session.controller import Session
from dashboard.session.editor_state import EditorState, create_heat_template, format_geometry, with_problem
from dashboard.views.array_upload import ArrayUpload
from dashboard.views.editor.kernel import KernelSection
from dashboard.views.editor.points import PointsSection
from dashboard.views.sections import Sections
from dashboard.views.styles import FIELD_STYLE, MARGIN
from dashboard.views.text import format_error, make_html_pane

_FIELDS = {
    "title": ("Title", "optional", "A name for the problem, which the page, reports and handouts show."),
    "equation": ("Equation", "-Δu + u = sin(pi x)", "Linear and of second order: u_xx, u_xy, u_x, Δu, div(c grad(u))."),
    "exact": ("Exact solution", "optional", "If you give one, a bare f or g is derived from it."),
    "boundary": (
        "Boundary conditions",
        "u_n + u = 1 where bottom\nu(0, y) = 0",
        "One on each line; the first that matches applies. Left empty: u = g, or u = 0 with no exact solution.",
    ),
    "constants": ("Constants", "k = 2 from 0 to 10; a = 1", "Each gets a slider beneath the other controls."),
    "coordinates": ("Coordinates", "x, y", "Other names for them, such as r, z for a problem with an axis, or r, θ."),
    "f": ("f", "", "The formula that f stands for."),
    "g": ("g", "", "The formula that g stands for."),
}
_ENRICHED_NOTE = "Your problem is solved in the enriched trial space. Trial space, on the left, has the paper’s too."
_GEOMETRY_HELP = {
    "holes": ("circle(0.5, 0.5, 0.2)", "circle(x, y, radius), or a list of vertices; with commas between.")
}
_MAX_OUTLINE_LENGTH = 1_000_000  # characters, for 20,000 vertices
_HIDDEN_IF_EMPTY = ("f", "g")


class EditorPanel(pn.viewable.Viewer):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self.solve, self.state = session.results.solve, session.state
        self._fields = {name: self._make_field(name, *texts) for name, texts in _FIELDS.items()}
        shapes = {name.capitalize(): name for name in SHAPES}
        self._shape_select = pmui.Select(label="Domain", options=shapes, **FIELD_STYLE)
        self._geometry_fields: dict[str, Any] = {}
        self._geometry_rows = pn.FlexBox(sizing_mode="stretch_width")
        self._message = make_html_pane(margin=(0, 12))
        solve_button = pmui.Button(
            label="Solve", on_click=self._apply_fields, sizing_mode="stretch_width", margin=MARGIN
        )
        sections = Sections({"Points": lambda: PointsSection(session), "Kernel": lambda: KernelSection(session.state)})
        style: dict[str, Any] = {"variant": "text", "size": "small", "margin": (0, 12)}
        self._outline_upload = ArrayUpload(
            session,
            read_outline,
            lambda: (tuple(self._fields["coordinates"].value_input.replace(",", " ").split()),),
            self._load_outline,
            label="Outline from a file",
            description="CSV, .mat, .npz, an airfoil's .dat, or GeoJSON. It fills in the vertices and the holes.",
            **style,
        )
        blank_button = pmui.Button(label="Start from a blank heat problem", on_click=self._open_blank_problem, **style)
        domain_widgets = (self._shape_select, self._geometry_rows, self._outline_upload)
        children = [blank_button, *self._fields.values(), *domain_widgets, solve_button, self._message, sections]
        self._layout = pn.Column(*children, sizing_mode="stretch_width", margin=(8, 2))
        self._problem = self.state.experiment.problem
        self._is_user_problem = False
        self._populate_fields()
        self._shape_select.param.watch(self._on_shape_select, "value")
        self.state.watch(self._on_experiment_change, "experiment")
        self.state.watch(self._show_message, "message")
        session.results.watch(self._show_message, "failure")

    def __panel__(self) -> pn.Column:
        return self._layout

    def _make_field(self, name: str, label: str, example: str, description: str) -> Any:
        options = {"label": label, "placeholder": example, "description": description, **FIELD_STYLE}
        options["tags"] = ["draft"]  # reconnect.js preserves these fields across a reload
        if name == "boundary":
            return pmui.TextAreaInput(rows=2, auto_grow=True, max_rows=6, **options)
        widget = pmui.TextInput(max_length=_MAX_OUTLINE_LENGTH if name in ("vertices", "holes") else 5000, **options)
        widget.param.watch(self._apply_fields, "enter_pressed")
        return widget

    def _on_experiment_change(self, event: Any) -> None:
        """Update the fields from the new experiment.

        Unsubmitted text is preserved unless the problem is replaced. If only a constant changed, as when its slider
        moves, only the constants field is rewritten.
        """
        old, new = self._problem, event.new.problem
        self._problem = new
        if old.title != new.title:
            self._fields["title"].value = new.title
        if old == new:
            return self._show_message()
        if old.is_equal_except_constants(new):
            self._fields["constants"].value = EditorState.from_problem(new).texts["constants"]
        else:
            self._is_user_problem = False
            self._populate_fields()

    def _populate_fields(self) -> None:
        editor_state = EditorState.from_problem(self._problem)
        for name, widget in self._fields.items():
            widget.value = editor_state.texts[name]
            widget.visible = name not in _HIDDEN_IF_EMPTY or bool(editor_state.texts[name])
        self._shape_select.value = editor_state.shape
        self._show_geometry(editor_state.shape, dict(editor_state.geometry))
        self._show_message()

    def _open_blank_problem(self, _: Any) -> None:
        """Open the blank heat problem, and discard unsubmitted text even if that problem is already open."""
        with pn.io.hold():
            if self.state.open_experiment(create_heat_template):
                self._populate_fields()

    def _on_shape_select(self, event: Any) -> None:
        """Show the selected shape's fields, filled from the domain if it has that shape, else from an example."""
        current_domain = self._problem.to_table()["domain"]
        table = current_domain if current_domain["shape"] == event.new else SHAPES[event.new].example
        self._show_geometry(event.new, format_geometry(table))

    def _show_geometry(self, shape: str, texts: dict[str, str]) -> None:
        self._shape_select.description, self._outline_upload.layout.visible = SHAPES[shape].help, shape == "polygon"
        if texts.keys() != self._geometry_fields.keys():
            self._geometry_fields = {
                key: self._make_field(key, key.replace("_", " ").capitalize(), *_GEOMETRY_HELP.get(key, ("", "")))
                for key in texts
            }
            for key, widget in self._geometry_fields.items():
                widget.styles = {"flex": "1 1 100%" if len(texts[key]) > 14 or not texts[key] else "1 1 80px"}
            self._geometry_rows.objects = list(self._geometry_fields.values())
        for key, text in texts.items():
            self._geometry_fields[key].value = text

    def _load_outline(self, rings: list[Any]) -> None:
        """Put an uploaded polygon's `rings` into the fields, and apply them."""
        vertices, *holes = rings
        self._show_geometry("polygon", format_geometry({"shape": "polygon", "vertices": vertices, "holes": holes}))
        self._apply_fields(None)

    def _apply_fields(self, _: Any) -> None:
        """Parse the fields into the experiment's problem. A parse error is reported in `state.message`."""
        texts = {name: widget.value_input for name, widget in self._fields.items()}
        geometry = {name: widget.value_input for name, widget in self._geometry_fields.items()}
        with pn.io.hold():
            previous = self.state.history.requested
            # Only the first problem entered here switches the trial space; after that the user's choice is preserved.
            was_user_problem = self._is_user_problem
            enrich = previous.method.space == "plain" and not was_user_problem
            editor_state = EditorState(texts, self._shape_select.value, geometry)
            if self.state.open_experiment(lambda: with_problem(previous, editor_state.to_problem(), enrich)):
                self._is_user_problem = was_user_problem or self.state.history.requested != previous
                self._show_message()

    def _show_message(self, *_: Any) -> None:
        is_enriched = self._is_user_problem and self.state.experiment.method.space == "enriched"
        note = f'<p class="caption">{_ENRICHED_NOTE}</p>' if is_enriched else ""
        self._message.object = format_error(self.state.message or self.solve.failure) or note
