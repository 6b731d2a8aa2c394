"""The switch for `regularization = "gcv"`, whose label gives the λ that was chosen."""

from typing import Any

import panel as pn
import panel_material_ui as pmui

from core._util import GCV, replace_e_notation
from dashboard.figures.labels import is_setting_active
from dashboard.session.controller import Session

_LABEL = "Cross-validate λ"
_HELP = "Generalised cross-validation chooses λ from the data alone, with no knowledge of the noise or of the solution."


class CrossValidationSwitch(pn.viewable.Viewer):
    """Switching it off keeps the chosen λ as a number, from which the slider can move on."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._state, self._solve = session.state, session.results.solve
        self._switch = pmui.Switch(label=_LABEL, description=_HELP, size="small", margin=(0, 12, 4, 20))
        self._update_switch()
        self._switch.param.watch(self._on_toggle, "value")
        self._state.watch(self._update_switch, ["experiment", "hidden"])
        session.results.watch(self._update_switch, "frame")

    def __panel__(self) -> pmui.Switch:
        return self._switch

    @property
    def _is_selected(self) -> bool:
        return self._state.experiment.method.regularization == GCV

    @property
    def _chosen_lambda(self) -> float | None:
        """The λ of the displayed solution, if cross-validation chose it."""
        frame = self._solve.frame
        return frame.regularization if frame and frame.experiment.method.regularization == GCV else None

    def _update_switch(self, *_: Any) -> None:
        state, chosen = self._state, self._chosen_lambda
        suffix = replace_e_notation(f" = {chosen:g}") if self._is_selected and chosen is not None else ""
        is_visible = is_setting_active("regularization", state.experiment) and "regularization" not in state.view.hidden
        self._switch.param.update(value=self._is_selected, label=_LABEL + suffix, visible=is_visible)

    def _on_toggle(self, event: Any) -> None:
        if event.new != self._is_selected:
            with pn.io.hold():
                self._state.change_settings(regularization=GCV if event.new else self._chosen_lambda or 0)
                self._update_switch()
