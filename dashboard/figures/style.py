"""Colors and markers. The palette follows Okabe and Ito's, and is colorblind-safe on light and dark themes."""

import colorsys
from functools import cache
from typing import NamedTuple

lazy from bokeh import palettes

from core.discretization import STRATEGIES

GREY, BLACK, WHITE = "#8a8f98", "#1c2430", "#ffffff"
"""Grey is visible on both themes; the other two are for overlays on images."""
COLORS = ("#1a85c9", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#a39b2a")
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, OLIVE = COLORS
MARKERS = {
    "circle": "●",
    "square": "■",
    "triangle": "▲",
    "diamond": "◆",
    "inverted_triangle": "▼",
    "star": "★",
    "plus": "✚",
}
"""Legend glyphs by Bokeh marker name."""


@cache
def get_palette(name: str) -> tuple[str, ...]:
    """Return the colors of palette `name`, from low to high. "error" has sixteen bands, whose edges act as contours."""
    return {
        "error": tuple(color for color in palettes.inferno(18)[2:] for _ in range(16)),
        "size": palettes.Inferno256,
        "value": palettes.Viridis256,
        "signed": palettes.interp_palette(palettes.RdBu11[1:-1], 255),
        "backdrop": palettes.Cividis256,
    }[name]


class SeriesStyle(NamedTuple):
    color: str
    marker: str


def get_series_style(index: int) -> SeriesStyle:
    """Return a distinct color and marker for each `index`."""
    if index < len(COLORS):
        return SeriesStyle(COLORS[index], list(MARKERS)[index])
    # Golden-angle hue steps, starting at violet, keep any number beyond the palette distinct.
    channels = colorsys.hls_to_rgb((0.74 + 0.382 * (index - len(COLORS))) % 1, 0.55, 0.6)
    color = f"#{bytes(round(255 * channel) for channel in channels).hex()}"
    return SeriesStyle(color, list(MARKERS)[(index + 3) % len(MARKERS)])


def get_strategy_style(name: str) -> SeriesStyle:
    """Return the color and marker of the weight strategy `name`, which are the same in every plot."""
    return get_series_style(list(STRATEGIES).index(name))
