import pytest
from playwright.sync_api import expect

import core
from tests.browser.page_helpers import make_link, open_page

# One synchronous script, so that no update can arrive between the two reads of `scrollTop`.
SCROLL_AND_RELAYOUT_JS = """(inner) => {
    let box = inner
    const scrolls = () => getComputedStyle(box).overflowY === "auto" && box.scrollHeight > box.clientHeight
    while (!scrolls()) box = box.parentElement ?? box.getRootNode().host
    box.scrollTop = box.scrollHeight
    const before = box.scrollTop
    for (const view of Bokeh.index.all_views()) if (view.is_layout_root) view.invalidate_layout()
    return [before, box.scrollTop]
}"""
APPEND_SPACER_JS = """(column) => {
    column.shadowRoot.appendChild(document.createElement("div")).style.cssText = "height: 1500px; flex: none"
}"""


@pytest.mark.slow
@pytest.mark.parametrize(("tab", "card"), [("Explore", "spectrum"), ("Solution", "profile"), ("Mechanism", "mode")])
def test_phone_tab_preserves_scroll_position(page, server, tab, card):
    page.set_viewport_size({"width": 390, "height": 780})
    page.set_extra_http_headers({"User-Agent": "Mobile"})
    open_page(page, make_link(server, core.load("pde1"), tab=tab))
    expect(page.locator(f".card.{card} canvas").first).to_be_visible()
    before, after = page.locator(f".card.{card}").evaluate(SCROLL_AND_RELAYOUT_JS)
    assert after == before > 200


@pytest.mark.slow
def test_side_column_preserves_scroll_position(page, server):
    open_page(page, make_link(server, core.load("pde1", n=11), tab="Stability", stability_view="constant"))
    page.get_by_text("Details", exact=True).click()
    expect(page.locator(".charts .card")).to_have_count(4)
    page.locator(".side").evaluate(APPEND_SPACER_JS)
    before, after = page.locator(".side").evaluate(SCROLL_AND_RELAYOUT_JS)
    assert after == before > 200


@pytest.mark.slow
def test_editor_with_plot_preserves_scroll_position(page, server):
    open_page(page, make_link(server, core.load("pde1", n=11), drawer="Edit"))
    page.get_by_role("button", name="Kernel", exact=True).click()
    expect(page.locator(".MuiCollapse-entered .card.kernel canvas").first).to_be_visible()
    before, after = page.locator(".card.kernel").evaluate(SCROLL_AND_RELAYOUT_JS)
    assert after == before > 200
