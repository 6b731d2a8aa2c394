"""The page's Material theme and shared styles."""

from typing import Any

from dashboard.session.state import State

# The top bar has one row down to _NARROW, and two below it. bar.css uses the same breakpoint.
_COMPACT, _NARROW, _PHONE = "@media (max-width: 1279px)", "@media (max-width: 760px)", "@media (max-width: 599px)"
_COMPACT_FONT_SIZE = "clamp(13px, 1.5vw, 16px)"
_TOOLBAR_STYLE = {"minHeight": "52px", _NARROW: {"minHeight": "84px"}}

# On a phone the sidebar and the side panels are bottom sheets, and the plots fill the remaining height. The sheets are
# not modal, so that a plot stays visible and scrollable while a slider moves, and a tab responds to the first tap.
_BOTTOM_SHEET_STYLE = {
    "& > nav, & > nav > .MuiDrawer-root": {"width": "0 !important"},
    "& .main": {"margin": "0 !important", "width": "100%"},
    "& .MuiDrawer-paper": {
        "position": "fixed !important",
        "inset": "auto 0 0 0 !important",
        "width": "100% !important",
        "height": "40% !important",
        "borderTop": "2px solid var(--mui-palette-divider)",
    },
    '& nav .MuiToolbar-root, & [aria-label^="Resize"]': {"display": "none"},
    '&:has([aria-label^="Close "]) .main': {
        "height": "60dvh",
        "--beside-sheet": "none",
        "--card-height": "max(200px, 60dvh - 160px)",
    },
}
PAGE_STYLE = {
    _PHONE: _BOTTOM_SHEET_STYLE,
    "& .MuiToolbar-root": _TOOLBAR_STYLE,
    "& .header": {"boxShadow": "none", "backgroundColor": "#12395b", "backgroundImage": "none", "color": "#fff"},
    "& .header .MuiToolbar-root": {_COMPACT: {"padding": "0 4px", "& > button": {"margin": 0}}},
    "& .main-content": {"contain": "size"},  # or else each new text makes the browser measure all its content
    "& .title": {"fontSize": "1.25rem", "fontWeight": 700, "whiteSpace": "nowrap"},
    "& .logo": {"height": "1.9em !important"},
    '& [aria-label$="contextbar"]': {"display": "none"},
    "@media (max-width: 999px)": {"& .header .MuiToolbar-root > :has(.logo)": {"display": "none"}},
    "& .MuiToolbar-root > .MuiBox-root:last-of-type": {"minWidth": 0},
}
TABS_STYLE = {
    "minHeight": 0,
    "& .MuiTab-root": {
        "color": "#c5d6e6",
        "fontSize": "1em",
        "minWidth": 0,
        "padding": "12px",
        _COMPACT: {"padding": "12px 0.7vw", "fontSize": _COMPACT_FONT_SIZE, "letterSpacing": 0},
        _NARROW: {"minHeight": 0, "padding": "10px 0.6vw", "fontSize": "min(3.1vw, 15px)", "letterSpacing": 0},
    },
    "& .MuiTab-root.Mui-selected": {"color": "#fff !important"},
    "& .MuiTabs-indicator": {"backgroundColor": "#fff"},
}
TOOLBAR_BUTTON_STYLE = {
    "color": "#fff",
    "borderColor": "#fff",
    "&.Mui-disabled": {"color": "#ffffff55"},
    _COMPACT: {"minWidth": 0, "padding": "4px 0.6vw", "fontSize": _COMPACT_FONT_SIZE},
}
TOOLTIP_BELOW = {"components": {"MuiTooltip": {"defaultProps": {"slotProps": {"popper": {"placement": "bottom"}}}}}}
"""A theme that puts tooltips below the buttons of a row. A tooltip beside one button would cover the next."""
WRAPPING_SELECT_STYLE = {"& .MuiSelect-select.MuiInputBase-input": {"whiteSpace": "normal"}}
"""The style of a Select whose selected label may be wider than the widget."""
MARGIN = (8, 12)
FIELD_STYLE: dict[str, Any] = {"size": "small", "sizing_mode": "stretch_width", "margin": MARGIN}
TEXT_BUTTON_STYLE: dict[str, Any] = {"variant": "text", "size": "small", "margin": 0}
INLINE_SLIDER_OPTIONS: dict[str, Any] = {
    "size": "small",
    "width": 300,
    "margin": 0,
    "sx": {"flexDirection": "row", "alignItems": "center", "gap": "10px", "whiteSpace": "nowrap"},
}

_TOOLTIP_COLOR = "#454b54"
_TOOLTIP_STYLE = {"width": "max-content", "maxWidth": 250, "fontSize": "0.8rem", "backgroundColor": _TOOLTIP_COLOR}
_FOCUS_RING = {"outline": "2px solid currentColor", "outlineOffset": "-3px"}
_OUTER_FOCUS_RING = {"outline": "2px solid var(--mui-palette-text-primary)", "outlineOffset": "2px"}
_STILL = {"transition": "none"}  # a gliding thumb would repaint the page ten times while the plots wait
_GROUP_HEADING = {
    "color": "var(--mui-palette-primary-main)",
    "backgroundColor": "var(--mui-palette-action-hover)",
    "fontWeight": 700,
    "lineHeight": 2.4,
    "position": "static",
}
_COMPONENTS = {
    "MuiTooltip": {
        "defaultProps": {"disableInteractive": True},
        # Opaque, since Material's translucent grey shows the text behind it.
        "styleOverrides": {"tooltip": _TOOLTIP_STYLE, "arrow": {"color": _TOOLTIP_COLOR}},
    },
    "MuiMenuItem": {"styleOverrides": {"root": {"whiteSpace": "normal"}}},
    "MuiListSubheader": {"styleOverrides": {"root": _GROUP_HEADING}},
    # Material indicates keyboard focus with a faint tint, which is invisible on a projector.
    "MuiButtonBase": {"styleOverrides": {"root": {"&.Mui-focusVisible": _FOCUS_RING}}},
    "MuiSlider": {"styleOverrides": {"thumb": {"&.Mui-focusVisible": _OUTER_FOCUS_RING, **_STILL}, "track": _STILL}},
    "MuiSwitch": {"styleOverrides": {"root": {"&:has(.Mui-focusVisible)": _OUTER_FOCUS_RING}}},
}
_BASE_THEME = {
    "typography": {"fontSize": 13, "button": {"textTransform": "none"}},
    "shape": {"borderRadius": 6},
    "components": _COMPONENTS,
}
THEME = {
    "light": {**_BASE_THEME, "palette": {"primary": {"main": "#12639e"}}},
    "dark": {**_BASE_THEME, "palette": {"primary": {"main": "#6db8ee"}}},
}


def bind_projector_class(state: State, layout: Any) -> None:
    """Add the CSS class "staged" to `layout` whenever `state.view.projector` is set."""
    base_classes = list(layout.css_classes)

    def update_classes(*_: Any) -> None:
        layout.css_classes = [*base_classes, "staged"] if state.view.projector else base_classes

    state.watch(update_classes, "projector")
    update_classes()
