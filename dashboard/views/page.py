"""The page layout: header, sidebar, tabs and drawers. Tabs and drawers are built lazily."""

from collections.abc import Callable, Mapping
from typing import Any

import panel as pn
import panel_material_ui as pmui

from core._util import ASSETS
from dashboard.session.controller import Session
from dashboard.views.buttons import create_icon_button
from dashboard.views.controls import Controls
from dashboard.views.failure_notice import create_failure_notice
from dashboard.views.headline import Headline
from dashboard.views.projector import ProjectorPanel
from dashboard.views.styles import PAGE_STYLE, TABS_STYLE, THEME, TOOLBAR_BUTTON_STYLE, TOOLTIP_BELOW
from dashboard.views.text import read_stylesheet
from dashboard.workarounds.busy_signal import ignore_busy_signal
from dashboard.workarounds.scrolling import KEEP_HEIGHT_CSS, SCROLL_BOX_CSS
from dashboard.workarounds.template import TEMPLATE

type ViewFactory = Callable[[Session], pn.viewable.Viewer]
_WIDE_VIEWPORT = "(min-width: 1260px)"
"""The media query under which two columns of plots fit between the sidebar and a drawer."""


class Page(pn.viewable.Viewer):
    """The root view. `tabs` maps names to view factories, and `drawers` maps names to (help text, view factory)."""

    def __init__(
        self, session: Session, tabs: Mapping[str, ViewFactory], drawers: Mapping[str, tuple[str, ViewFactory]]
    ) -> None:
        super().__init__()
        self.session, self.results, self.state = session, session.results, session.state
        state = self.state
        self._tabs = _ViewStack(session, tabs, SCROLL_BOX_CSS, sizing_mode="stretch_both")
        drawer_views = {name: view for name, (_, view) in drawers.items()}
        self._drawers = _ViewStack(session, drawer_views, KEEP_HEIGHT_CSS, sizing_mode="stretch_width")
        self._menu = pmui.TabMenu(items=list(tabs), active=0, margin=(0, 8), sx=TABS_STYLE, align="center")
        self._undo_button = _make_toolbar_button("undo", "Undo the last change", state.undo)
        pin_help = "Pin this result to compare with, or unpin it"
        self._pin_button = _make_toolbar_button("push_pin_outlined", pin_help, session.toggle_pin)
        self._projector_button = _make_toolbar_button("present_to_all", "Projector mode", self._toggle_projector)
        self._drawer_buttons = {name: self._make_drawer_button(name, tooltip) for name, (tooltip, _) in drawers.items()}
        toolbar = pn.Row(
            self._menu,
            pn.HSpacer(),
            *self._drawer_buttons.values(),
            self._undo_button,
            _make_toolbar_button("restart_alt", "Reset the controls", state.reset),
            self._pin_button,
            self._projector_button,
            sizing_mode="stretch_width",
            stylesheets=[read_stylesheet("bar")],
        )
        self._headline = pn.panel(Headline(session))
        self._sidebar_was_open: bool | None = None
        self._projector_panel: pn.Column | None = None
        self._main = pn.Column(
            self._headline, self._tabs.layout, sizing_mode="stretch_both", stylesheets=[read_stylesheet("main")]
        )
        self._viewport = pmui.BreakpointSwitcher(
            media_query=_WIDE_VIEWPORT, small=pn.Spacer(), large=pn.Spacer(), width=0, height=0, margin=0
        )
        self.page = pmui.Page(
            title="Kansa Lab",
            logo=ASSETS / "logo.svg",
            favicon=ASSETS / "logo.svg",
            site_url="",
            template=TEMPLATE,
            header=[toolbar, self._viewport],
            sidebar=[Controls(session)],
            main=[create_failure_notice(state.guard), self._main],
            contextbar=[self._drawers.layout],
            contextbar_variant="persistent",
            contextbar_width=350,
            sidebar_width=270,
            sidebar_variant="persistent",
            sidebar_open=not is_phone(),
            busy_indicator=None,
            sx=PAGE_STYLE,
            raw_css=[read_stylesheet("tooltip")],
            theme_config=THEME,
        )
        ignore_busy_signal(self.page)
        self._menu.param.watch(lambda event: setattr(state.view, "tab", list(tabs)[event.new]), "active")
        self.page.param.watch(self._on_drawer_toggle, "contextbar_open")
        state.watch(self._refresh, ["tab", "drawer", "can_undo", "projector", "hidden"])
        state.watch(self._update_css_classes, ["projector", "drawer", "lesson", "lesson_step"])
        self._viewport.param.watch(self._refresh, "current")
        session.results.watch(self._refresh, "pinned")
        self.page.param.watch(self._close_overlapping_panel, ["sidebar_open", "contextbar_open"])
        self._refresh()
        self._update_css_classes()

    def __panel__(self) -> pmui.Page:
        return self.page

    def _make_drawer_button(self, name: str, description: str) -> pmui.Button:
        button = pmui.Button(
            label=name,
            description=f"{name}: {description}",
            variant="text",
            margin=(0, 2),
            align="center",
            sx={"fontSize": "1em", **TOOLBAR_BUTTON_STYLE},
            theme_config=TOOLTIP_BELOW,
        )
        button.on_click(lambda _: setattr(self.state.view, "drawer", "" if self.state.view.drawer == name else name))
        return button

    @property
    def _active_drawer(self) -> str:
        """The open drawer's name, or "". In projector mode, lessons are in the projector panel instead."""
        return "" if self.state.view.projector and self.state.view.drawer == "Lessons" else self.state.view.drawer

    def _on_drawer_toggle(self, event: Any) -> None:
        if self._active_drawer and not event.new:
            self.state.view.drawer = ""

    def _close_overlapping_panel(self, event: Any) -> None:
        """On a phone the sidebar and the drawer overlap, so opening one closes the other."""
        if not is_phone():
            return
        if event.new and event.name == "sidebar_open":
            self.state.view.drawer = ""
        elif event.new:
            self.page.sidebar_open = False

    def _toggle_projector(self) -> None:
        self.state.view.projector = not self.state.view.projector

    def _refresh(self, *_: Any) -> None:
        view = self.state.view
        with pn.io.hold():
            self._tabs.show(view.tab)
            self._menu.active = self._menu.items.index(view.tab)
            self._headline.visible = view.tab != "Paper"
            is_narrow = self._viewport.current is self._viewport.small
            self._set_sidebar_collapsed(view.tab == "Paper" or view.projector or (is_narrow and bool(view.drawer)))
            self._drawers.show(self._active_drawer)
            self._update_projector_panel()
            for name, button in self._drawer_buttons.items():
                button.variant = "outlined" if name == view.drawer else "text"
                button.visible = name.lower() not in view.hidden
            self._undo_button.disabled = not self.state.history.can_undo
            self._pin_button.icon = "push_pin" if self.results.pinned else "push_pin_outlined"
            self.page.contextbar_open = bool(self._active_drawer)

    def _update_css_classes(self, *_: Any) -> None:
        """Set the main area's classes, which main.css defines."""
        view, progress = self.state.view, self.state.lesson_progress
        is_first_question = view.drawer == "Lessons" and progress.lesson and not progress.lesson_step
        classes = {"staged": view.projector, "first-question": is_first_question}
        self._main.css_classes = [name for name, is_set in classes.items() if is_set]

    def _update_projector_panel(self) -> None:
        """Show the projector panel in projector mode, unless a drawer is open."""
        view = self.state.view
        if view.projector and self._projector_panel is None:
            self._projector_panel = ProjectorPanel(self.session).layout
            self._main.append(self._projector_panel)
        if self._projector_panel is not None:
            self._projector_panel.visible = view.projector and not self._active_drawer
        self._projector_button.param.update(
            icon="cancel_presentation" if view.projector else "present_to_all",
            description="Leave projector mode (Esc)" if view.projector else "Projector mode: one large picture",
        )

    def _set_sidebar_collapsed(self, is_collapsed: bool) -> None:
        """Close the sidebar, or restore it.

        The Paper tab and projector mode have their own controls, and a narrow viewport needs the width for a drawer.
        """
        if is_collapsed and self._sidebar_was_open is None:
            self._sidebar_was_open, self.page.sidebar_open = self.page.sidebar_open, False
        elif not is_collapsed and self._sidebar_was_open is not None:
            self._sidebar_was_open, self.page.sidebar_open = None, self._sidebar_was_open or self.page.sidebar_open


class _ViewStack:
    """Shows one of `views` at a time, each built lazily and cached. `css` styles the container of each."""

    def __init__(self, session: Session, views: Mapping[str, ViewFactory], css: str, **options: Any) -> None:
        self._session, self._factories, self._css, self._options = session, views, css, options
        self._containers: dict[str, pn.Column] = {}
        self.layout = pn.Column(styles={"min-height": "0"}, **options)

    def show(self, name: str) -> None:
        if name in self._factories and name not in self._containers:
            view = self._factories[name](self._session)
            self._containers[name] = pn.Column(
                view, styles={"min-height": "0"}, stylesheets=[self._css], **self._options
            )
            self.layout.append(self._containers[name])
        for key, container in self._containers.items():
            container.visible = key == name


def is_phone() -> bool:
    """Return whether the client is a phone. Not cached, as a page may be prebuilt before its client connects."""
    return "Mobi" in pn.state.headers.get("User-Agent", "")


def _make_toolbar_button(icon: str, tooltip: str, action: Callable[[], None]) -> pmui.Button:
    button = create_icon_button(icon, tooltip, icon_size="22px", sx=TOOLBAR_BUTTON_STYLE, theme_config=TOOLTIP_BELOW)
    button.on_click(pn.io.hold()(lambda _: action()))
    return button
