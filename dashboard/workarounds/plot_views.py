"""Adapt a plot's view in the browser."""

from bokeh.models import Column, CustomJS, Pane, Plot

# Each paint rewrites the style sheet of every axis and glyph, and then reads a computed style. This skips the writes
# that change nothing, each of which would make the browser compute the styles again.
_SKIP_UNCHANGED_STYLES = """{
    const {prototype} = Bokeh.require("core/dom").InlineStyleSheet, {_update} = prototype
    prototype._update = function(css) { if (css !== this.css) _update.call(this, css) }
}"""
# Labels get the plot's CSS font size, which projector mode enlarges. Bokeh takes 1em to be 13px, and a change of theme
# would reset a size in pixels.
_INHERIT_FONT_SIZE = """
Bokeh.require("core/visuals/text").Text.prototype.get_text_font_size = function() {
    return `${this.obj.plot_view.base_font_size ?? 13}px`
}
"""
BOKEH_PATCHES = _SKIP_UNCHANGED_STYLES + _INHERIT_FONT_SIZE
"""A script to run after BokehJS has loaded, and before the first plot."""

# Bokeh treats a button that is held for 0.3 s as a long press, which is neither a click nor the start of a drag.
# A careful click takes longer, and no plot here uses long presses.
_NO_LONG_PRESS = 'Bokeh.require("core/ui_gestures").UIGestures.press_threshold = 60000'


def isolate_layout(plot: Plot) -> Column:
    """Return a container that `plot` fills, and in which it is the root of its own layout.

    Otherwise Bokeh lays out and paints every plot again whenever any component of the page is shown, hidden or resized.
    """
    plot.styles = {"font-size": "inherit"}
    return Column(Pane(elements=[plot], styles={"position": "absolute", "inset": "0", "font-size": "inherit"}))


def allow_slow_clicks(plot: Plot) -> None:
    """Make a click or a drag on `plot` count, however long the button is held first."""
    plot.js_on_change("outer_height", CustomJS(code=_NO_LONG_PRESS))
