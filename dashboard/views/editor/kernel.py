"""The Edit panel's section in which the kernel is chosen, with its formula and its profile."""

from typing import Any

import panel as pn

from dashboard.figures.curves import make_kernel_chart
from dashboard.session.state import State
from dashboard.views.card import ChartCard
from dashboard.views.inputs import ChoiceInput
from dashboard.views.text import format_latex, make_html_pane


class KernelSection(pn.viewable.Viewer):
    def __init__(self, state: State) -> None:
        super().__init__()
        self.state = state
        self._choice = ChoiceInput(state, "kernel")
        self._formula = make_html_pane(math=True, margin=(0, 12))
        self._profile = ChartCard("kernel", sizing_mode="stretch_width", height=230, margin=(4, 12))
        state.watch(self._refresh, "experiment")
        self._refresh()

    def __panel__(self) -> pn.Column:
        return pn.Column(self._choice, self._formula, self._profile, sizing_mode="stretch_width")

    def _refresh(self, *_: Any) -> None:
        experiment = self.state.experiment
        self._choice.show(experiment)
        self._formula.object = f'<div class="formulas" tabindex="0">{format_latex(experiment.kernel.latex)}</div>'
        self._profile.show(make_kernel_chart(experiment))
