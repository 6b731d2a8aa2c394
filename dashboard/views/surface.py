"""A rotatable surface plot. The browser projects it, so rotation needs no server request."""

from base64 import b64encode
from dataclasses import replace

import numpy as np
import param
from panel.custom import JSComponent

from core._util import ASSETS
from dashboard.figures.chart import Axis, Chart
from dashboard.figures.style import get_palette


class Surface(JSComponent):
    scene = param.Dict({}, doc="The surface to draw, laid out as assets/scripts/surface.js describes.")

    _esm = (ASSETS / "scripts" / "surface.js").read_text(encoding="utf-8")

    def show(self, chart: Chart) -> None:
        image = chart.surface
        assert image and image.heights is not None
        low, high = image.limits
        is_colored_by_height = image.values is image.heights
        height_image = image if is_colored_by_height else replace(image, values=image.heights, scale=Axis(""))
        min_height, max_height = height_image.limits
        self.scene = {
            "shape": list(image.heights.shape),
            "heights": _encode_float32((image.heights - min_height) / (max_height - min_height)),
            "shades": _encode_float32((image.values - low) / (high - low)),
            "palette": list(get_palette(image.palette)),
            "axes": [
                [chart.x.label, float(image.x[0]), float(image.x[-1])],
                [chart.y.label, float(image.y[0]), float(image.y[-1])],
                [image.height_label, min_height, max_height],
            ],
            "key": None if is_colored_by_height else [image.scale.label, low, high],
        }


def _encode_float32(values: np.ndarray) -> str:
    """Encode `values` as little-endian 32-bit floats, in Base64."""
    return b64encode(np.ascontiguousarray(values, "<f4").tobytes()).decode()
