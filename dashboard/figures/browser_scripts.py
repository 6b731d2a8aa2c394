"""Client-side JavaScript callbacks of the live figures.

Bokeh runs each script as a function body. In a callback, `cb_obj` is the triggering event or model.
"""

# During a drag, the end of the layer "line" tracks the pointer, clamped to the extent of the image in the first layer.
DRAG_LINE_JS = """
const sources = cb_obj.origin.renderers.map((renderer) => renderer.data_source)
const line = sources.find((source) => source.name === "line"), {x, y, dw, dh} = sources[0].data
if (!line) return
const end = [Math.min(Math.max(cb_obj.x, x[0]), x[0] + dw[0]), Math.min(Math.max(cb_obj.y, y[0]), y[0] + dh[0])]
const start = cb_obj.event_name === "panstart" ? end : [line.data.x[0], line.data.y[0]]
line.data = {x: [start[0], end[0]], y: [start[1], end[1]]}
"""
# During a drag, show the zoom box. On a curve plot it spans the full height.
DRAG_BOX_JS = """
if (cb_obj.event_name === "panstart") box.start = [cb_obj.x, cb_obj.y]
const [x, y] = box.start, sides = {left: Math.min(x, cb_obj.x), right: Math.max(x, cb_obj.x)}
const heights = is_map ? {bottom: Math.min(y, cb_obj.y), top: Math.max(y, cb_obj.y)} : {}
box.setv({...sides, ...heights, visible: cb_obj.event_name !== "panend"}, {sync: false})
"""
# A map's `tags` hold its axis limits and equal-aspect flag. Only the browser knows the frame's aspect ratio, so it
# widens one axis to match. New ticks can resize the frame again, so the iterations per plot size are bounded.
FIT_MAP_JS = """
if (!cb_obj.properties.inner_width.dirty) return
const [left, right, bottom, top, to_scale] = cb_obj.tags, {inner_width, inner_height} = cb_obj
const task = String([cb_obj.tags, cb_obj.outer_width, cb_obj.outer_height])
cb_obj.fitting = {task, tries: cb_obj.fitting?.task === task ? cb_obj.fitting.tries + 1 : 1}
if (!(inner_width > 0 && inner_height > 0) || cb_obj.fitting.tries > 12) return
const per_pixel = Math.max((right - left) / inner_width, (top - bottom) / inner_height)
for (const [range, low, high, pixels] of [
    [cb_obj.x_range, left, right, inner_width], [cb_obj.y_range, bottom, top, inner_height],
]) {
    const padding = to_scale ? (per_pixel * pixels - (high - low)) / 2 : 0
    range.setv({start: low - padding, end: high + padding})
}
"""
# Scale the tick count with the plot height.
TICK_COUNT_JS = "ticker.desired_num_ticks = Math.max(2, Math.min(6, Math.round(cb_obj.inner_height / 28)))"
# Format a number in the page's scientific notation: 2 × 10⁻⁴ instead of 2e-4.
_SCIENTIFIC_JS = """
const as_power = (value) => {
    const [digits, power] = value.toExponential().split("e")
    const raised = [...`${Number(power)}`].map((sign) => "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"["-0123456789".indexOf(sign)]).join("")
    return `${digits} × 10${raised}`.replace(/^(-?)1 × /, "$1")
}
"""
# Bokeh's default tick formatter gives 1.000e-3 and 0.000e+0, and such labels overlap.
TICK_FORMAT_JS = (
    _SCIENTIFIC_JS
    + """
const value = Number(tick.toPrecision(13)), largest = Math.max(...ticks.map(Math.abs))
if (Math.abs(value) < 1e-12 * largest) return "0"
return (largest < 1e-3 || largest >= 1e5 ? as_power(value) : `${value}`).replaceAll("-", "−")
"""
)
# Format the image value under the pointer to four significant digits.
HOVER_FORMAT_JS = (
    _SCIENTIFIC_JS
    + """
const rounded = Number(value.toPrecision(4)), size = Math.abs(rounded)
if (Number.isNaN(size)) return "none"
return (size && (size < 1e-3 || size >= 1e5) ? as_power(rounded) : `${rounded}`).replaceAll("-", "−")
"""
)
