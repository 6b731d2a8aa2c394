"""Style rules that keep a box's scroll position. A scrolling box that holds a plot jumps without them."""

# Bokeh removes every box's size for a moment whenever it lays the page out. Without `contain`, a scrolling box
# then grows to hold all its content, and the browser scrolls it back to the top.
SCROLL_BOX_CSS = ":host { overflow: auto; contain: size; }"
# In that moment a drawer's content would shrink, to the same effect. Bokeh's own rules override one in a layer, so
# this height applies only while those are removed.
KEEP_HEIGHT_CSS = "@layer { :host { height: 10000px; } }"
