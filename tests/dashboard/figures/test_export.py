import io
import warnings
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread

from dashboard.figures.chart import Axis, Band, Chart, Image, Series
from dashboard.figures.export import render_charts

SPECIAL_CHARACTERS = r"_$\frac{1}{$ {x} <b>&"
H, X = np.array([0.1, 0.05, 0.02, 0.01]), np.linspace(0, 1, 11)
CURVES = Chart(
    "Convergence in ε",
    Axis("fill distance h", log=True, ticks=((0.01, "0.01"), (0.1, "$0.1$"))),
    Axis("σₖ / σ₁", log=True),
    (
        Band("range", H, H**5, 9 * H**5, label="range"),
        Series(
            "error", H, [*H[:3] ** 4, 0], "#d55e00", SPECIAL_CHARACTERS, "square", hollow=[True, False, False, False]
        ),
        Series("empty", [], [], marker="circle"),
    ),
    caption="Rate 4.0\0",
)
MAP = Chart(
    SPECIAL_CHARACTERS,
    Axis("x"),
    Axis("y"),
    (
        Image("error", 2 * X, X, np.outer(X, X) ** 4, Axis("$error$", log=True, range=(1e-6, 1))),
        Series("centres", 2 * X, X, "#1a85c9", "centres", "circle", None, size=3 + 5 * X),
    ),
    equal_aspect=True,
)
BLANK = Chart("Blank", Axis("x", log=True), Axis("y"), (Series("lost", [0, np.inf], [np.nan, 1], label="lost"),))
STRIP = Chart("Strip", Axis("x"), Axis("y"), (Image("none", X, X[:1], np.full((11, 1), np.nan), Axis("z", log=True)),))


def test_svg_preserves_text_verbatim():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        svg = ElementTree.fromstring(render_charts([CURVES, MAP, BLANK, STRIP], "svg", columns=2))
    texts = [element.text for element in svg.findall(".//{*}text")]
    assert {"Convergence in ε", "σₖ / σ₁", "$0.1$", "$error$", "range", "centres", "Rate 4.0", "lost"} <= set(texts)
    assert texts.count(SPECIAL_CHARACTERS) == 2


def test_pdf_embeds_truetype_fonts_and_is_deterministic():
    pdf = render_charts([CURVES], "pdf")
    assert pdf.startswith(b"%PDF") and b"/FontFile2" in pdf and b"/Type3" not in pdf
    assert pdf == render_charts([CURVES], "pdf")


def test_map_preserves_aspect_ratio_orientation_and_log_scale():
    from matplotlib import colormaps

    values = np.array([[1e-4, 1e-2], [1e-4, 1e-4]])  # 1e-2 is at the top left
    image = Image("z", np.array([0.0, 2.0]), np.array([0.0, 1.0]), values, Axis("z", log=True, range=(1e-4, 1)))
    pixels = imread(io.BytesIO(render_charts([Chart("", Axis("x"), Axis("y"), (image,), equal_aspect=True)], "png")))
    mid_color, min_color = (
        np.abs(pixels - colormaps["inferno"](fraction)).max(axis=2) < 0.01 for fraction in (0.5, 0.0)
    )
    rows, columns = np.flatnonzero(mid_color.sum(axis=1) > 200), np.flatnonzero(mid_color.sum(axis=0) > 100)
    assert len(columns) / len(rows) == pytest.approx(2, rel=0.03)
    assert min_color[rows[-1] + 20, columns[20]] and min_color[rows[20], columns[-1] + 20]


def test_surface_is_colored_by_values_not_heights():
    from matplotlib import colormaps

    axis = np.linspace(0, 1, 9)
    image = Image("z", axis, axis, np.full((9, 9), 0.5), Axis("z", range=(0, 1)), heights=np.outer(axis, axis))
    pixels = imread(io.BytesIO(render_charts([Chart("", Axis("x"), Axis("y"), (image,))], "png")))
    assert (np.abs(pixels - colormaps["inferno"](0.5)).max(axis=2) < 0.01).mean() > 0.05
