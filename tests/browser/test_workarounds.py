"""Each test fails if one of the workarounds that act in the browser has no effect."""

from bokeh.util.token import generate_jwt_token, generate_session_id
from playwright.sync_api import expect

from tests.browser.page_helpers import open_page, wait_until

FIND_PLOT_JS = "[...Bokeh.index.all_views()].find(view => view.frame && view.el.clientWidth)"
GET_TICK_LABEL_HEIGHT_JS = f"() => {FIND_PLOT_JS}?.axis_views[0].extents.tick_label"
COUNT_PAINTS_OF_PAGE_LAYOUT_JS = f"""() => {{
    const view = {FIND_PLOT_JS}, count = view._render_count
    const headline = [...Bokeh.index.all_views()].find(view => view.model.css_classes?.includes("headline"))
    headline.invalidate_layout()
    return view._render_count - count
}}"""
COUNT_STYLE_REWRITES_OF_PAINT_JS = f"""() => {{
    const view = {FIND_PLOT_JS}, observer = new MutationObserver(() => {{}})
    view.invalidate_layout()
    observer.observe(view.axis_views[0].position.el, {{childList: true}})
    view.invalidate_painters()
    view._invalidate_all = true
    view.paint()
    return observer.takeRecords().length
}}"""


def test_replaced_session_uses_no_cdn_and_plot_patches_apply(page, server):
    """The `page` fixture fails the test on a request to Panel's CDN."""
    token = generate_jwt_token(generate_session_id(), extra_payload={"arguments": {}})  # as of an expired session
    page.add_init_script(f"""
        window.WebSocket = class extends WebSocket {{ constructor(url) {{ super(url, ["bokeh", "{token}"]) }} }}""")
    open_page(page, server.url)
    expect(page.locator('script[src*="bokeh.min.js"]')).to_have_count(1)
    expect(page.locator('script[src*="bokeh-gl"]')).to_have_count(0)
    assert page.evaluate(COUNT_PAINTS_OF_PAGE_LAYOUT_JS) == 0
    assert page.evaluate(COUNT_STYLE_REWRITES_OF_PAINT_JS) == 0

    label_height = page.evaluate(GET_TICK_LABEL_HEIGHT_JS)
    page.get_by_role("button", name="Projector mode").click()
    wait_until(lambda: page.evaluate(GET_TICK_LABEL_HEIGHT_JS) > label_height)
