"""The page's HTML: the template of panel_material_ui, without Bokeh's WebGL script and with `BOKEH_PATCHES`."""

from panel_material_ui.base import BASE_TEMPLATE

from core._util import ASSETS
from dashboard.workarounds.plot_views import BOKEH_PATCHES

TEMPLATE = BASE_TEMPLATE.environment.from_string(
    (ASSETS / "page.html").read_text(encoding="utf-8"),
    globals={"material": BASE_TEMPLATE, "bokeh_patches": BOKEH_PATCHES},
)
