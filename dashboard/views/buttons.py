"""Radio button groups and icon buttons."""

from typing import Any

import panel as pn
import panel_material_ui as pmui

_HIDE_LABEL_CSS = ".MuiFormLabel-root { display: none; }"
_ICON_STYLE = {
    "minWidth": 0,
    "padding": "6px",
    "borderRadius": "50%",
    "color": "inherit",
    ".MuiButton-startIcon": {"m": 0},
}


def create_button_group(
    label: str, description: str, options: Any, value: Any, compact: bool = False
) -> pmui.RadioButtonGroup:
    """Return a radio button group. A stylesheet can set its size and direction through CSS variables."""
    button_style = {
        "padding": "1px 6px" if compact else "var(--button-padding, 3px 12px)",
        "lineHeight": 1.5 if compact else 1.75,
        "margin": 0,
        "width": "auto",
        "fontSize": "13px" if compact else "var(--button-type, 0.9rem)",
        "letterSpacing": 0,
        "border": "none",
        "borderRadius": "6px",
        "justifyContent": "flex-start",
        "whiteSpace": "nowrap",
    }
    group_style = {
        "flexFlow": f"var(--flow, row) {'nowrap' if compact else 'wrap'}",
        "gap": "2px",
        "& .MuiToggleButton-root.MuiToggleButtonGroup-grouped": button_style,
    }
    style = {"size": "small", "margin": 0, "sx": group_style, "stylesheets": [_HIDE_LABEL_CSS]}
    return pmui.RadioButtonGroup(label=label, description=description, options=options, value=value, **style)


def set_options(selector: Any, options: dict[str, Any], value: Any) -> None:
    """Set the `options` and the selected `value` of a button group or a Select.

    The browser identifies the selection by its label, so `value` is resent in case that label has changed.
    """
    if options != selector.options:
        selector.param.update(options=options, value=value)
        selector.param.trigger("value")


def create_bound_buttons(
    state: Any, name: str, label: str, options: dict[str, Any], compact: bool = True
) -> pmui.RadioButtonGroup:
    """Return a button group with a two-way binding to the parameter `name` of `state.view`."""
    buttons = create_button_group(label, state.view.param[name].doc, options, getattr(state.view, name), compact)
    buttons.param.watch(pn.io.hold()(lambda event: setattr(state.view, name, event.new)), "value")

    def sync_buttons(event: Any) -> None:
        if event.new in options.values():
            buttons.value = event.new

    state.watch(sync_buttons, name)
    return buttons


def create_icon_button(icon: str, description: str, **parameters: Any) -> pmui.Button:
    """Return a round button whose `icon` can change. panel_material_ui's IconButton keeps its initial icon."""
    sx = _ICON_STYLE | parameters.pop("sx", {})
    return pmui.Button(
        label="", icon=icon, description=description, variant="text", margin=0, align="center", sx=sx, **parameters
    )
