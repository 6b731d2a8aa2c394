"""A second value from the server arrives before the browser has finished rendering the first."""

import pytest
from playwright.sync_api import expect

from tests.browser.page_helpers import open_page

# Set two slider values as the server would, the second as soon as the first is rendered.
# Return every value of the slider's model, relative to the initial one.
_SET_TWO_VALUES_JS = """async (input) => {
    const view = [...Bokeh.index.all_views()].find(view => view.model.data && view.shadow_el?.contains(input))
    const {data} = view.model, start = data.value, values = []
    data.properties.value.change.connect(() => values.push(data.value - start))
    const observer = new MutationObserver(() => {
        observer.disconnect()
        data.setv({value: start + 2}, {sync: false})
    })
    observer.observe(input, {attributes: true})
    data.setv({value: start + 1}, {sync: false})
    while (Number(input.value) !== data.value || values.length < 2) await new Promise(requestAnimationFrame)
    await new Promise(resolve => setTimeout(resolve, 200))
    return values
}"""


@pytest.mark.slow
def test_slider_does_not_echo_superseded_server_value(page, server):
    open_page(page, server.url)
    slider = page.get_by_role("slider", name="Smoothness τ")
    assert slider.evaluate(_SET_TWO_VALUES_JS) == [1, 2]
    textbox = page.get_by_label("Smoothness τ, typed")
    before = textbox.input_value()
    slider.press("ArrowRight")
    expect(textbox).not_to_have_value(before)
