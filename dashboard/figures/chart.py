"""Backend-independent description of a figure."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from core._util import Array, to_superscript
from dashboard.figures.style import BLACK, GREY, WHITE

_MAX_ASPECT_RATIO = 4  # at this aspect ratio, a window drawn to scale leaves three quarters of its frame empty
_CURVE_MARGIN, _MAP_MARGIN = 0.06, 0.02  # at each end of an auto-ranged axis, as a fraction of the data span


@dataclass(frozen=True)
class Axis:
    """A chart axis or color scale. With `range=None` it fits the data. `ticks` are (position, text) pairs."""

    label: str
    log: bool = False
    range: tuple[float, float] | None = None
    ticks: tuple[tuple[float, str], ...] = ()

    def mask_invalid(self, values: ArrayLike) -> Array:
        """Return `values` with NaN where not finite, or not positive on a log axis: one zero would blank the plot."""
        array = np.asarray(values, float)
        return np.where(np.isfinite(array) & ((array > 0) | (not self.log)), array, np.nan)


@dataclass(frozen=True, eq=False)
class Series:
    """A line, markers, or both. `dash` is "solid", "dashed", "dotted" or None for no line, and NaN breaks the line.

    `name` identifies the series across updates, and `label` is its legend entry. `hollow` masks the unfilled markers,
    such as solves with a warning. `tooltips` has one text per point. Exported figures omit a `page_only` series, such
    as the ring at the current n, and use a non-empty `export_label` instead of `label`.
    """

    name: str
    x: ArrayLike
    y: ArrayLike
    color: str = GREY
    label: str = ""
    marker: str | None = None
    dash: str | None = "solid"
    size: ArrayLike = 7
    width: float = 2
    opacity: float = 1
    hollow: ArrayLike = False
    tooltips: tuple[str, ...] = ()
    page_only: bool = False
    export_label: str = ""

    @property
    def legend_color(self) -> str:
        """The legend color. Black and white, which are meant for overlays on images, map to grey."""
        return GREY if self.color in (BLACK, WHITE) else self.color


@dataclass(frozen=True, eq=False)
class Band:
    """The shaded area between the curves `low` and `high`."""

    name: str
    x: ArrayLike
    low: ArrayLike
    high: ArrayLike
    color: str = GREY
    label: str = ""
    opacity: float = 0.2


@dataclass(frozen=True, eq=False)
class Image:
    """A color-mapped uniform grid with `values[i, j]` at `(x[i], y[j])`. NaN is transparent.

    `palette` is a name for `style.get_palette`. With `heights` on the same grid, the image colors that 3-D surface and
    is the only layer drawn.
    """

    name: str
    x: Array
    y: Array
    values: Array
    scale: Axis
    palette: str = "size"
    opacity: float = 1
    heights: Array | None = None
    height_label: str = ""

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The left, right, bottom and top edges of the image, which lie half a pixel beyond the outermost values."""
        dx, dy = ((axis[1] - axis[0]) / 2 if len(axis) > 1 else 0.5 for axis in (self.x, self.y))
        return float(self.x[0] - dx), float(self.x[-1] + dx), float(self.y[0] - dy), float(self.y[-1] + dy)

    @property
    def limits(self) -> tuple[float, float]:
        """The bounds of the color scale, never equal."""
        if self.scale.range:
            return self.scale.range
        values = self.scale.mask_invalid(self.values)
        low, high = (float(np.nanmin(values)), float(np.nanmax(values))) if np.isfinite(values).any() else (1.0, 1.0)
        if high - low > 1e-9 * max(abs(low), abs(high)):
            return low, high
        return (low / 10, high * 10) if self.scale.log else (low - (abs(low) or 1), high + (abs(high) or 1))

    @property
    def clipped_values(self) -> Array:
        """The values, with zeros clipped to a positive minimum so that a log scale maps them to its lowest color."""
        return np.maximum(self.values, min(self.limits[0], 1e-30)) if self.scale.log else self.values


type Layer = Series | Band | Image


@dataclass(frozen=True, eq=False)
class Chart:
    """A figure: its title, its axes and its layers, which are drawn in order.

    At most one layer is an `Image`. All strings are plain text, which the backend escapes.
    """

    title: str
    x: Axis
    y: Axis
    layers: tuple[Layer, ...] = ()
    caption: str = ""
    equal_aspect: bool = False
    """Whether the chart is a map. A map with explicit axis ranges is zoomed; see `is_to_scale`."""
    hint: str = ""
    """Help on pointer interaction, shown after the caption on the page only."""
    subject: str = ""
    """The base title, if `title` has a qualifier, as for a pinned map."""

    def get_coordinates(self, layer: Series | Band) -> tuple[Array, list[Array]]:
        """Return x and `[y]`, or `[low, high]` for a `Band`, with NaN for values that are invalid on the axes."""
        x = self.x.mask_invalid(layer.x)
        ys = (layer.low, layer.high) if isinstance(layer, Band) else (layer.y,)
        return x, [np.full(x.shape, self.y.mask_invalid(y)) for y in ys]

    @property
    def is_to_scale(self) -> bool:
        """Whether x and y have equal scales: true for a map, unless it is zoomed to a thin window."""
        if self.equal_aspect and self.x.range and self.y.range:
            return not is_thin_window(np.ptp([self.x.range, self.y.range], axis=1))
        return self.equal_aspect

    @property
    def limits(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """The x and y limits: the axes' explicit ranges, or else the data ranges with a margin."""
        x_values: list[ArrayLike] = []
        y_values: list[ArrayLike] = []
        for layer in self.layers:
            if isinstance(layer, Image):
                x_values.append(layer.extent[:2])
                y_values.append(layer.extent[2:])
            else:
                x, ys = self.get_coordinates(layer)
                x_values.append(x)
                y_values.extend(ys)
        has_image = any(isinstance(layer, Image) for layer in self.layers)
        margin = _MAP_MARGIN if self.equal_aspect else 0 if has_image else _CURVE_MARGIN
        x_limits = self.x.range or _fit_range(self.x, x_values, margin)
        y_limits = self.y.range or _fit_range(self.y, y_values, margin)
        return x_limits, y_limits

    @property
    def surface(self) -> Image | None:
        return next((layer for layer in self.layers if isinstance(layer, Image) and layer.heights is not None), None)


def is_thin_window(sides: Array) -> bool:
    """Return whether a window with `sides` is so elongated that it is stretched to fill its frame."""
    return bool(sides.max() > _MAX_ASPECT_RATIO * sides.min())


def _fit_range(axis: Axis, arrays: list[ArrayLike], margin: float) -> tuple[float, float]:
    """Return the non-empty range of `arrays`, padded at each end by the fraction `margin` of its span."""
    values = axis.mask_invalid(np.concatenate([[], *(np.ravel(array) for array in arrays)]))
    values = values[~np.isnan(values)]
    if not len(values):
        return 1.0, 10.0
    bounds = np.array([values.min(), values.max()])
    bounds = np.log10(bounds) if axis.log else bounds
    size = np.abs(bounds).max()
    padding = margin * np.ptp(bounds)
    if np.ptp(bounds) <= 1e-12 * size:  # they differ only by rounding
        padding = 1 if axis.log else size / 10 or 1
    bounds = bounds + padding * np.array([-1, 1])
    low, high = 10**bounds if axis.log else bounds
    return float(low), float(high)


def expand_log_range(low: float, high: float, *values: ArrayLike) -> tuple[float, float]:
    """Expand (`low`, `high`) by factors of 100 until it covers `values`, so that small changes keep the range fixed."""
    valid = Axis("", log=True).mask_invalid(np.concatenate([[low, high], *(np.ravel(array) for array in values)]))
    steps_below, steps_above = np.ceil(np.log10([low / np.nanmin(valid), np.nanmax(valid) / high]) / 2)
    return float(low / 100**steps_below), float(high * 100**steps_above)


def make_log_ticks(low: float, high: float) -> tuple[tuple[float, str], ...]:
    """Return (position, text) ticks at round numbers for a logarithmic axis from `low` to `high`.

    The default ticker gives too few ticks on a short axis and too many on a long one.
    """
    decades = np.log10(high / low)
    digits = (1, 2, 3, 5) if decades < 1.6 else (1, 3) if decades < 3.2 else (1,)
    powers = range(int(np.floor(np.log10(low))), int(np.ceil(np.log10(high))) + 1)
    stride = decades // 6.2 + 1  # beyond about six decades, only every second or third one has a tick
    ticks = [float(f"{digit}e{power}") for power in powers if power % stride == 0 for digit in digits]
    use_decimal = low > 5e-5 and high < 5e4
    texts = (f"{tick:g}" if use_decimal else _format_scientific_tick(tick) for tick in ticks)
    return tuple((tick, text) for tick, text in zip(ticks, texts, strict=True) if low <= tick <= high)


def _format_scientific_tick(tick: float) -> str:
    digit, exponent = f"{tick:.0e}".split("e")
    return f"{digit} × 10{to_superscript(int(exponent))}".removeprefix("1 × ")
