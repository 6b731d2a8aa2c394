"""Plot sizes and axis ranges under zoom, in projector mode and on a phone."""

from dataclasses import replace

import pytest
from playwright.sync_api import expect

import core
from tests.browser.page_helpers import (
    locate_status,
    make_link,
    open_page,
    read_layer,
    select_option,
    to_pixels,
    wait_until,
)

_VISIBLE_PLOTS_JS = "[...Bokeh.index.all_views()].filter(view => view.frame && view.el.clientWidth)"
_RANGES_JS = f"""name => {_VISIBLE_PLOTS_JS}.filter(view => view.model.name === name)
    .flatMap(view => [view.model.x_range, view.model.y_range]).map(range => [range.start, range.end])"""
_FIGURE_ID_JS = f"name => {_VISIBLE_PLOTS_JS}.find(view => view.model.name === name).model.id"
_FONT_SIZE_JS = f"() => {_VISIBLE_PLOTS_JS}[0].axis_views[0].visuals.major_label_text.get_text_font_size()"
_HAS_FOCUS_RING_JS = """() => {
    let focused = document.activeElement
    while (focused.shadowRoot?.activeElement) focused = focused.shadowRoot.activeElement
    const candidates = [focused, ...[".MuiSlider-thumb", ".MuiSwitch-root"].map(selector => focused.closest(selector))]
    const has_ring = candidates.some(element => element && getComputedStyle(element).outlineStyle !== "none")
    return has_ring || Boolean(focused.closest(".MuiInputBase-root.Mui-focused")) || focused.outerHTML
}"""


@pytest.mark.slow
def test_axes_fit_new_problem_and_headline_expands(page, server):
    problem = replace(core.load("pde1").problem, title=r"<b>Mine</b> \(x\)")
    open_page(page, make_link(server, replace(core.load("pde1", gamma=1), problem=problem), tab="Solution"))
    expect(page.locator(".formulas h2")).to_contain_text("<b>Mine</b>")
    expect(page.locator(".formulas h2 *")).to_have_count(0)
    cause = locate_status(page).get_by_text("leaves gaps in Y")
    expect(cause).to_be_hidden()
    page.get_by_role("button", name="More", exact=True).click()
    expect(cause).to_be_visible()

    wait_until(lambda: read_layer(page, "profile", "profile"))
    select_option(page, "Problem", "Chimney wall")
    wait_until(lambda: max(read_layer(page, "profile", "profile", "x") or [0]) == pytest.approx(0.8))
    wait_until(lambda: page.evaluate(_RANGES_JS, "profile")[0] == pytest.approx([-0.048, 0.848]))
    wait_until(lambda: page.evaluate(_RANGES_JS, "contours")[1][1] < 0.6)
    expect(page.locator(".formulas h2")).to_have_count(0)


@pytest.mark.slow
def test_zoom_preserves_figure_and_aspect_and_theme_preserves_font_size(page, server):
    open_page(page, server.url)
    figure_id = page.evaluate(_FIGURE_ID_JS, "field")
    page.mouse.move(*to_pixels(page, "field", -0.5, 0))
    page.mouse.down()
    page.mouse.move(*to_pixels(page, "field", 0.5, 0.4), steps=5)
    page.mouse.up()
    wait_until(lambda: page.evaluate(_RANGES_JS, "field")[0][1] < 0.8)
    (left, low), (right, high) = to_pixels(page, "field", 0, 0), to_pixels(page, "field", 0.3, 0.3)
    assert right - left == pytest.approx(low - high, rel=0.01)
    assert page.evaluate(_FIGURE_ID_JS, "field") == figure_id

    page.get_by_role("button", name="Projector mode").click()
    projector_font_size = wait_until(lambda: (size := page.evaluate(_FONT_SIZE_JS)).startswith("17") and size)
    page.get_by_role("button", name="Toggle theme").click()
    expect(page.locator(".mui-dark").first).to_be_visible()
    wait_until(lambda: page.evaluate(_FONT_SIZE_JS) == projector_font_size)


@pytest.mark.slow
def test_focus_is_visible_and_phone_shows_plot_with_slider(page, server):
    open_page(page, server.url)
    for _ in range(25):  # the top bar and the first sliders
        page.keyboard.press("Tab")
        wait_until(lambda: page.evaluate(_HAS_FOCUS_RING_JS) is True)

    page.set_viewport_size({"width": 390, "height": 780})
    heatmap, before = page.locator(".card.field"), read_layer(page, "field", "field", "image")
    page.get_by_role("slider", name="Smoothness τ").press("ArrowRight")
    wait_until(lambda: read_layer(page, "field", "field", "image") != before)
    expect(heatmap).to_be_in_viewport(ratio=0.95)
    box = heatmap.bounding_box()
    assert box["y"] + 0.95 * box["height"] <= page.locator(".sidebar").bounding_box()["y"]
    page.get_by_role("tab", name="Solution").click()
    expect(page.locator(".card.contours")).to_be_in_viewport()
    expect(page.get_by_role("slider", name="Smoothness τ")).to_be_attached()
