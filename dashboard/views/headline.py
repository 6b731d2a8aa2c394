"""The typeset problem and the solve's status: metrics, verdict, summary sentence and remedy."""

from typing import Any

import panel as pn
import panel_material_ui as pmui

from core._util import Remedy, format_scientific, replace_e_notation
from dashboard.figures import markup
from dashboard.figures.changes import format_named_value
from dashboard.figures.curves import describe_omissions, format_reference_suffix
from dashboard.figures.frame import Frame
from dashboard.figures.summary import is_urgent, make_headline_text
from dashboard.session.controller import Session
from dashboard.session.examples import is_example
from dashboard.session.live_solve import Phase
from dashboard.views.progress import ProgressRow
from dashboard.views.styles import bind_projector_class
from dashboard.views.text import escape_math, format_error, format_latex, make_html_pane, read_stylesheet

_MAX_FORMULA_LENGTH = 80  # characters of LaTeX: about a phone's width
_BRACKETS = (("{", "}"), (r"\left", r"\right"), (r"\begin", r"\end"))
_STARTUP_MESSAGE = "Starting the solver… After an install it first compiles its loops, which takes some seconds."


class Headline(pn.viewable.Viewer):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session, self.results, self.state = session, session.results, session.state
        self._is_expanded = False
        self._equation_pane = make_html_pane(math=True, css_classes=["equation"])
        self._verdict_pane = make_html_pane(css_classes=["verdict"])
        for pane in (self._equation_pane, self._verdict_pane):
            pane.stylesheets = [*pane.stylesheets, read_stylesheet("headline")]
        self._progress = ProgressRow(session.cancel, width=224)
        style = {"size": "small", "margin": 0, "align": "center", "sx": {"lineHeight": 1.2}}
        self._retry_button = pmui.Button(label="Try again", variant="text", visible=False, **style)
        self._retry_button.on_click(lambda _: session.results.retry())
        self._remedy_button = pmui.Button(visible=False, on_click=self._apply_remedy, disable_elevation=True, **style)
        self._more_button = pmui.Button(label="More", variant="text", css_classes=["more"], **style)
        self._more_button.on_click(self._toggle_details)
        watched_names = ["phase", "frame", "is_stale", "failure", "solve_batch", "check_batch", "study_batch", "pinned"]
        session.results.watch(self._update_panes, watched_names)
        self.state.watch(self._update_panes, ["message", "notice", "experiment", "projector"])
        self._update_panes()

    def __panel__(self) -> pn.Column:
        # In a Material row, a button that appears does not make Bokeh lay out the whole page.
        actions = pmui.Row(
            self._remedy_button, self._retry_button, css_classes=["actions"], sx={"alignItems": "center"}
        )
        parts = (self._equation_pane, self._verdict_pane, actions, self._progress, self._more_button)
        css = read_stylesheet("headline")
        layout = pn.Column(
            *parts, sizing_mode="stretch_width", margin=(0, 14), css_classes=["headline"], stylesheets=[css]
        )
        bind_projector_class(self.state, layout)
        return layout

    def _toggle_details(self, _: Any) -> None:
        self._is_expanded = not self._is_expanded
        with pn.io.hold():
            self._more_button.label = "Less" if self._is_expanded else "More"
            self._update_panes()

    def _update_panes(self, *_: Any) -> None:
        solve, problem = self.results.solve, self.state.experiment.problem
        self._equation_pane.visible = self._is_expanded or not self.state.view.projector
        if solve.is_current:
            title = "" if is_example(problem) else problem.title
            self._equation_pane.object = _render_equation(solve.frame, title, self._is_expanded)
        elif solve.failure and solve.frame and solve.frame.experiment.problem != problem:
            self._equation_pane.object = ""  # the error concerns a different problem
        has_action = self._update_actions()
        if message := self.state.message or solve.failure:
            body = format_error(message)
        else:
            body = self._render_summary(solve.frame) if solve.frame else f"<p>{_STARTUP_MESSAGE}</p>"
        flags = {"open": self._is_expanded, "refused": message, "beside-action": has_action}
        has_long_text = not message and solve.frame and (solve.frame.step or format_reference_suffix(solve.frame))
        flags |= {"staged": self.state.view.projector, "wordy": has_long_text}
        classes = " ".join(["status", *(name for name, is_enabled in flags.items() if is_enabled)])
        self._verdict_pane.object = f'<div class="{classes}" role="status" tabindex="0">{body}</div>'

    def _update_actions(self) -> bool:
        """Show the remedy button, the retry button and the progress bar as applicable. Return whether any is visible.

        They are next to the summary sentence. If there is a remedy, the progress bar moves above its button.
        """
        solve, study_batch = self.results.solve, self.results.study_batch
        remedy = None if self._is_compact else self._available_remedy
        is_cancelled = bool(study_batch and study_batch.cancelled) or solve.phase is Phase.UNCHECKED
        self._retry_button.visible = (bool(solve.failure) and not solve.remedy) or is_cancelled
        label = replace_e_notation(remedy.label) if remedy else ""
        self._remedy_button.param.update(visible=remedy is not None, label=label)
        if solve.solve_batch and not solve.solve_batch.finished:
            self._progress.show(solve.solve_batch, "Solving")
        elif solve.check_batch and not solve.check_batch.finished:
            self._progress.show(solve.check_batch, "Checking")
        else:
            self._progress.show(study_batch if solve.is_current else None, "Convergence")
        if self._progress.layout.visible:  # new classes lay the page out again
            self._progress.layout.css_classes = ["actions", "aloft"] if remedy else ["actions"]
        return bool(remedy or self._retry_button.visible or self._progress.layout.visible)

    @property
    def _is_compact(self) -> bool:
        """Whether to show only the metrics and badges, which name any warning: projector mode's collapsed form."""
        solve = self.results.solve
        has_message = solve.failure or self.state.notice or self._failure_messages
        return self.state.view.projector and not (self._is_expanded or has_message)

    @property
    def _failure_messages(self) -> list[str]:
        """One message each for the check batch and the convergence batch, if it has a failed task."""
        results = self.results
        is_adaptive = results.solve.frame and results.solve.frame.step
        uniform = "Uniform refinement is missing from the plot" if is_adaptive else "The convergence plot lacks a size"
        batches = ((results.solve.check_batch, "The check failed"), (results.study_batch, uniform))
        return [
            f"{prefix}: {next(iter(batch.failures.values()))}" for batch, prefix in batches if batch and batch.failures
        ]

    @property
    def _available_remedy(self) -> Remedy | None:
        """The remedy of the error or else of the first finding with one, or None if it changes a hidden control."""
        if self.state.message or (remedy := self.results.best_remedy) is None:
            return None
        needed_controls = dict(remedy.settings).keys() or {"edit"}
        return None if self.state.view.hidden & needed_controls else remedy

    def _apply_remedy(self, _: Any) -> None:
        if remedy := self._available_remedy:
            with pn.io.hold():
                self.session.apply_remedy(remedy)

    def _render_summary(self, frame: Frame) -> str:
        results = self.results
        refinement = results.refinements.get(frame.experiment.method.weights)
        pending = frame.verdict is None and results.solve.phase is not Phase.UNCHECKED
        finished = not pending and (results.study_batch is None or results.study_batch.finished)
        rate = markup.render_rate(frame, refinement, finished)
        pinned = results.pinned.frame if results.pinned else None
        line = markup.render_metrics_line(frame, rate, pending=pending and not frame.is_measured, pinned=pinned)
        badges = self._render_badges(frame, pending) + self._render_slider_value(frame)
        if self._is_compact:
            return line + badges
        description = self.state.history.teaches if results.solve.is_current else ""
        lead, details = make_headline_text(frame, description, [self.state.notice, *self._failure_messages])
        is_warning = any(map(is_urgent, frame.findings))
        texts = (*details, *_describe_errors(frame), describe_omissions(results.refinements))
        paragraphs = "".join(f"<p>{markup.render_text(text)}</p>" for text in texts if text)
        return (
            f"{line}{badges}"
            f'<p class="lead {"said" if is_warning else "caption"}">{markup.render_text(lead)}</p>'
            f'<div class="rest said"{"" if self._is_expanded else " hidden"}>{paragraphs}</div>'
        )

    def _render_badges(self, frame: Frame, pending: bool) -> str:
        if self.results.solve.is_stale:
            return markup.render_badge("stale", "Stale: solving…")
        if self.results.solve.phase is Phase.STEPPING:
            return markup.render_badge("stale", "Refining…")
        if frame.verdict is None:
            grade, text = ("stale", "Checking…") if pending else ("warning", "Not checked")
            return markup.render_badge(grade, text)
        return markup.render_verdict_badges(frame)

    def _render_slider_value(self, frame: Frame) -> str:
        """Name the active slider's value in `frame`. During a drag, the slider itself is ahead of the plots."""
        target = self.state.active_slider
        if not (target and frame.experiment.problem.is_equal_except_constants(self.state.experiment.problem)):
            return ""
        text = format_named_value(target.key, target.get_value(frame.experiment), target.is_constant)
        return f'<div class="drawn"><b>At {markup.render_text(text)}</b></div>'


def _describe_errors(frame: Frame) -> list[str]:
    if frame.error is None or frame.error_range is None:
        return []
    return [
        f"The L² error is {format_scientific(frame.error)} times the solution's own L² norm. "
        f"The max error is {format_scientific(frame.error_range)} times the solution's range."
    ]


def _render_equation(frame: Frame, title: str, is_expanded: bool) -> str:
    heading = f"<h2>{escape_math(title)}</h2>" if title else ""
    formulas = "".join(f"<span>{_render_formula(part)}</span>" for part in frame.formulas)
    return f'<div class="formulas{" open" if is_expanded else ""}">{heading}{formulas}</div>'


def _render_formula(latex: str) -> str:
    """Return `latex` as markup. A long formula is typeset in two parts, so that it can wrap at its equals sign."""
    left, equals, right = latex.partition(" = ")
    is_balanced = all(left.count(opening) == left.count(closing) for opening, closing in _BRACKETS)
    if equals and is_balanced and len(latex) > _MAX_FORMULA_LENGTH:
        return format_latex(left) + format_latex(f"{{}}{equals}{right}")
    return format_latex(latex)
