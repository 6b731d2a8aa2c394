"""The Paper tab: the paper's numerical figures, computed here one at a time."""

from contextlib import suppress
from dataclasses import replace
from html import escape
from typing import Any

import panel as pn
import panel_material_ui as pmui

from core._util import InputError
from core.discretization import PAPER_STRATEGIES, STRATEGIES
from core.experiment import Experiment, load_example
from core.studies import CSV_ENCODING, Outcomes, paper
from dashboard.figures.chart import Chart
from dashboard.figures.paper import TITLES, make_convergence_charts, make_pde4_charts, make_point_set_charts
from dashboard.figures.rates import compare_rate, compute_band_rate, format_outcomes_csv
from dashboard.session.controller import Session
from dashboard.session.dispatch import Batch
from dashboard.session.host_limits import enforce_limits
from dashboard.views.buttons import create_button_group
from dashboard.views.download_button import create_csv_button
from dashboard.views.studies.runner import StudyRunner
from dashboard.views.styles import TEXT_BUTTON_STYLE
from dashboard.views.tab import ChartSet, make_tab_layout
from dashboard.views.text import format_error, make_html_pane
from dashboard.workers import Task

_DESCRIPTIONS = {
    "points": "Where the paper collocates: two transformed grids, and points crowded along PDE 4's layer.",
    "pde1": "Example 1, Δu − u = f. The paper finds that all three weights give the rate τ once γ is large enough.",
    "pde2": "Example 1, div(c grad u) = f with a steep c. The paper finds less regular curves, with the same trend.",
    "pde3": "Example 2, a bump where the points are dense. The paper finds rates above τ: superconvergence.",
    "pde3-shifted": "Example 2, the bump where the points are thin. The paper finds a faster rate, and larger errors.",
    "pde4": "Example 3, div(c grad u) = 1 in divergence form, against finite elements. Drag a surface to turn it.",
}


class PaperTab(pn.viewable.Viewer):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session = session
        self.state = state = session.state
        self._scale, self._figure = paper.QUICK_SCALE, ""
        self._outcomes: Outcomes = {}
        self._charts: dict[str, Chart] = {}
        self._cards = ChartSet()
        figures = {title: name for name, title in TITLES.items()}
        self._selector = create_button_group("Figure", "Which of the paper's figures to make.", figures, "pde1")
        size_help = "Go to n = 81, as the paper does. That takes minutes."
        self._full_size_switch = pmui.Switch(label="Full size", description=size_help, size="small", margin=0)
        gamma_help = "Add the curves for too few points, as the paper does."
        self._low_gamma_switch = pmui.Switch(label="With γ ≤ 2", description=gamma_help, size="small", margin=0)
        self._low_gamma_switch.param.watch(pn.io.hold()(lambda _: self._on_outcomes(self._outcomes)), "value")
        self._save_button = create_csv_button(self._get_csv_file, **TEXT_BUTTON_STYLE)
        self._runner = StudyRunner(session, "paper", self._on_outcomes)
        self._summary_pane = make_html_pane(margin=(0, 0, 6, 0), styles={"flex": "none"})
        controls = (self._selector, self._low_gamma_switch, self._full_size_switch, self._save_button, self._runner)
        self._layout = make_tab_layout(state, "Paper", controls, self._summary_pane, self._cards)
        self._selector.param.watch(self._on_select, "value")
        self._full_size_switch.param.watch(self._request_figure, "value")
        state.watch(self._request_figure, "tab")
        session.chart_getters["Paper"] = lambda: (
            self._charts if self._runner.finished or self._figure == "points" else {}
        )
        self._request_figure()

    def __panel__(self) -> pn.Column:
        return self._layout

    @property
    def _experiments(self) -> list[Experiment]:
        if self._figure == "pde4":
            return self._scale.make_pde4_experiments()
        return self._scale.make_convergence_experiments(self._figure)

    def _on_select(self, _: Any) -> None:
        """Start the selected figure at the quick size, resetting the full-size switch."""
        if self._full_size_switch.value:
            self._full_size_switch.value = False  # The switch's watcher makes the request.
        else:
            self._request_figure()

    @pn.io.hold()
    def _request_figure(self, *_: Any) -> None:
        self._runner.stop()
        if self.state.view.tab != "Paper":
            return
        name = self._figure = self._selector.value
        self._full_size_switch.visible = self._save_button.visible = self._runner.layout.visible = name != "points"
        self._low_gamma_switch.visible = name in paper.PROBLEMS
        if name == "points":
            callback = self.state.guard.wrap(self._on_point_sets)
            return self.session.requests.submit("paper", [Task(paper.make_point_sets, (), 0.5)], callback)
        requested = paper.FULL_SCALE if self._full_size_switch.value else paper.QUICK_SCALE
        sizes, pde4_sizes = map(self._filter_allowed_sizes, (requested.sizes, requested.pde4_sizes))
        self._scale = scale = replace(requested, sizes=sizes, pde4_sizes=pde4_sizes)
        if not self._experiments:
            self._runner.layout.visible = self._save_button.visible = False
            return self._render_figure({}, format_error("This host allows too few centres for this figure."))
        self._runner.start(scale.make_pde4_units() if name == "pde4" else scale.make_convergence_units(name))

    def _filter_allowed_sizes(self, sizes: tuple[int, ...]) -> tuple[int, ...]:
        allowed = []
        for n in sizes:
            with suppress(InputError):
                allowed.append(enforce_limits(self.state.limits, load_example("pde1").replace(n=n)).method.n)
        return tuple(allowed)

    def _on_point_sets(self, batch: Batch) -> None:
        errors_html = "".join(map(format_error, batch.failures.values()))
        self._render_figure(make_point_set_charts(batch.results.get(0, [])), errors_html)

    def _get_csv_file(self) -> tuple[str, bytes]:
        return f"{self._figure}.csv", format_outcomes_csv(self._experiments, self._outcomes).encode(CSV_ENCODING)

    def _on_outcomes(self, outcomes: Outcomes) -> None:
        name, scale, self._outcomes = self._figure, self._scale, outcomes
        sizes = scale.pde4_sizes if name == "pde4" else scale.sizes
        is_limited = self._full_size_switch.value and sizes[-1] < paper.FULL_SCALE.sizes[-1]
        limit_note = " This host allows no larger n." if is_limited else ""
        status = ""
        if self._runner.stopped:
            status = "Stopped early."
        elif not self._runner.finished:
            status = "Solving…"
        failures = [outcome.failure for outcome in outcomes.values() if outcome.failure]
        status_html = f'<p class="caption">n = {", ".join(map(str, sizes))}.{limit_note} {status}</p>'
        status_html += format_error(f"Solves that failed: {len(failures)}. {failures[0]}") if failures else ""
        if name not in paper.PROBLEMS:
            return self._render_figure(make_pde4_charts(scale, outcomes), status_html)
        charts = make_convergence_charts(name, scale, outcomes, self._low_gamma_switch.value)
        self._render_figure(charts, status_html, _render_rate_table(name, scale, outcomes, self._runner.finished))

    def _render_figure(self, charts: dict[str, Chart], status_html: str, table: str = "") -> None:
        self._charts = charts
        description = f"<div><p>{escape(_DESCRIPTIONS[self._figure])}</p>{status_html}</div>"
        self._summary_pane.object = f'<div class="said summary beside" role="status">{description}{table}</div>'
        self._cards.show(charts)


def _render_rate_table(problem: str, scale: paper.PaperScale, outcomes: Outcomes, finished: bool) -> str:
    """Return the HTML table of fitted and predicted rates. Until `finished`, placeholders keep its layout stable."""
    rows = [f"<th>Fitted rate, γ ≥ 2.5</th>{''.join(f'<td>predicted {tau} for smooth u</td>' for tau in paper.TAUS)}"]
    for weights in PAPER_STRATEGIES:
        cells = (
            compare_rate(compute_band_rate(problem, tau, weights, scale, outcomes), tau) if finished else "…"
            for tau in paper.TAUS
        )
        rows.append(f"<th>{STRATEGIES[weights].label}</th>{''.join(f'<td>{cell}</td>' for cell in cells)}")
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"
