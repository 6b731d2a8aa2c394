"""The Edit panel's section for the centres X and the points Y and Z, which come from a layout, a file, or clicks."""

from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import panel as pn
import panel_material_ui as pmui

from core._util import InputError
from core.experiment import LISTED_NODES, Experiment, Method
from dashboard.session.controller import Session
from dashboard.tasks.uploads import read_point_settings
from dashboard.views.array_upload import ArrayUpload
from dashboard.views.inputs import ChoiceInput, NumberInput
from dashboard.views.styles import FIELD_STYLE, MARGIN
from dashboard.views.text import make_caption_pane


class _PointSet(NamedTuple):
    """The attribute names for X or Y: `layout`, `added` and `removed` of `Method`, and `frame_field` of `Frame`."""

    name: str
    layout: str
    added: str
    removed: str
    frame_field: str


_X = _PointSet("X", "centers", "added_centers", "removed_centers", "centers")
_Y = _PointSet("Y", "collocation", "added_points", "removed_points", "interior")
_UPLOAD_HELP = {
    "X": "Your centres, inside or outside the domain. They replace the layout.",
    "Y": "Your points for the equation. They replace the layout. Those with a boundary flag become Z.",
    "Z": "Your points for the boundary conditions. No row is then added or moved.",
    "ε": "One ε for each of your centres, in their order.",
}
_ADAPTIVE_NOTE = "Adaptive refinement places the centres and the points itself. Switch it off to place your own."
_CLICK_ACTIONS = {
    "Does nothing": None,
    "Adds a centre to X": (_X, True),
    "Removes a centre from X": (_X, False),
    "Adds a point to Y": (_Y, True),
    "Removes a point from Y": (_Y, False),
}


class PointsSection(pn.viewable.Viewer):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self.solve, self.state = session.results.solve, session.state
        self._inputs = [
            *(ChoiceInput(self.state, point_set.layout) for point_set in (_X, _Y)),
            *(NumberInput(self.state, key) for key in ("extra_points", "crowd")),
        ]
        description = "Then click in the plot of the points."
        self._click_action = pmui.Select(
            label="A click in the plot", description=description, options=list(_CLICK_ACTIONS), **FIELD_STYLE
        )
        x_button, y_button, z_button, epsilon_button = (
            self._make_upload(session, "X", _X.added, {_X.layout: "custom", _X.removed: (), "center_epsilons": ()}),
            self._make_upload(session, "Y", _Y.added, {_Y.layout: "custom", _Y.removed: ()}),
            self._make_upload(session, "Z", "boundary_points", {}),
            self._make_upload(session, "ε", "center_epsilons", {}),
        )
        pairs = (x_button, epsilon_button), (y_button, z_button)
        uploads = [pn.Row(*pair, sizing_mode="stretch_width") for pair in pairs]
        self._summary = make_caption_pane("", margin=MARGIN)
        self._reset_button = pmui.Button(
            label="Forget my points", variant="text", on_click=self._reset_points, margin=(0, 12)
        )
        children = (*self._inputs, self._click_action, *uploads, self._summary, self._reset_button)
        self._fields = pn.Column(*children, sizing_mode="stretch_width")
        self._adaptive_note = make_caption_pane(_ADAPTIVE_NOTE, margin=MARGIN)
        self._layout = pn.Column(self._adaptive_note, self._fields, sizing_mode="stretch_width")
        self.state.watch(self._refresh, "experiment")
        self.state.watch(self._on_click, "clicked_point")
        self._refresh()

    def __panel__(self) -> pn.Column:
        return self._layout

    def _make_upload(self, session: Session, name: str, key: str, changes: dict[str, Any]) -> ArrayUpload:
        """Return the button that reads the setting `key` from a file, and applies it together with `changes`."""
        state = self.state
        return ArrayUpload(
            session,
            read_point_settings,
            lambda: (key, state.experiment.problem.coordinate_system),
            lambda settings: state.edit_experiment(lambda: state.experiment.with_settings(changes | settings)),
            label=f"{name} from a file",
            description=_UPLOAD_HELP[name],
            variant="outlined",
            sizing_mode="stretch_width",
            margin=MARGIN,
        )

    def _refresh(self, *_: Any) -> None:
        method = self.state.experiment.method
        self._adaptive_note.visible = self.state.experiment.is_adaptive
        self._fields.visible = not self._adaptive_note.visible
        for control in self._inputs:
            control.show(self.state.experiment)
        self._reset_button.disabled = not any(getattr(method, key) for key in LISTED_NODES)
        self._summary.object = f'<p class="caption">{_describe_own_nodes(method)}</p>'

    def _on_click(self, event: Any) -> None:
        """Edit the points, if the Edit panel is open and the plot shows the current, non-adaptive experiment."""
        state = self.state
        is_editable = state.view.drawer == "Edit" and self.solve.is_current and not state.experiment.is_adaptive
        if event.new and is_editable and (action := _CLICK_ACTIONS[self._click_action.value]):
            with pn.io.hold():
                state.edit_experiment(partial(self._apply_click, *action, event.new))

    def _apply_click(self, point_set: _PointSet, is_addition: bool, click: tuple[float, ...]) -> Experiment:
        """Return the experiment with a point added at `click` if `is_addition`, else with the nearest one removed."""
        experiment = self.state.experiment
        domain, added = experiment.problem.domain, getattr(experiment.method, point_set.added)
        epsilons = experiment.method.center_epsilons if point_set is _X else ()
        if is_addition:
            digits = 4 - int(np.log10(domain.longest_side))
            click = tuple(round(value, digits) for value in click)
            if point_set is _Y and not domain.contains(np.array([click]))[0]:
                raise InputError(f"The point {click} is outside the domain, where only centres may lie.")
            changes = {"center_epsilons": (*epsilons, experiment.epsilon)} if epsilons else {}
            return experiment.with_settings({point_set.added: (*added, click), **changes})
        plotted_points = np.vstack([getattr(self.solve.frame, point_set.frame_field), *([added] if added else [])])
        nearest = tuple(plotted_points[np.linalg.norm(plotted_points - click, axis=1).argmin()].tolist())
        if nearest in added:
            is_retained = [point != nearest for point in added]
            changes = {"center_epsilons": tuple(compress(epsilons, is_retained))} if epsilons else {}
            return experiment.with_settings({point_set.added: tuple(compress(added, is_retained)), **changes})
        return experiment.with_settings({point_set.removed: (*getattr(experiment.method, point_set.removed), nearest)})

    def _reset_points(self, _: Any) -> None:
        """Discard all added and removed points, and replace an uploaded layout by a grid."""
        method = self.state.experiment.method
        changes: dict[str, Any] = dict.fromkeys(LISTED_NODES, ())
        changes |= {point_set.layout: "grid" for point_set in (_X, _Y) if getattr(method, point_set.layout) == "custom"}
        with pn.io.hold():
            self.state.change_settings(**changes)


def _describe_own_nodes(method: Method) -> str:
    lists = {
        "in X": method.added_centers,
        "of ε": method.center_epsilons,
        "in Y": method.added_points,
        "in Z": method.boundary_points,
    }
    counts = [f"{len(entries):,} {label}" for label, entries in lists.items() if entries]
    return f"Your own: {', '.join(counts)}." if counts else ""
