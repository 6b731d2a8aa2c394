"""Playwright helpers that operate the page and read its plot data."""

import re
import time

from playwright.sync_api import expect

from dashboard.sharing.links import Link, encode

TIMEOUT = 60  # seconds
_READ_LAYER_JS = """([plot, layer, column]) => {
    const figure = [...Bokeh.index.all_views()].find(view => view.model.name === plot && view.frame)?.model
    const data = figure?.renderers.find(r => r.visible && r.data_source.name === layer && column in r.data_source.data)
        ?.data_source.data[column]
    return data && Array.from(column === "image" ? data[0] : data, value => Number.isNaN(value) ? null : value)
}"""
_TO_PIXELS_JS = """async ([name, x, y]) => {
    const toPixels = () => {
        const view = [...Bokeh.index.all_views()].find(view => view.model.name === name && view.frame)
        if (!view?.has_finished()) return null
        const box = view.el.getBoundingClientRect()
        return [box.left + view.frame.x_scale.compute(x), box.top + view.frame.y_scale.compute(y)]
    }
    const first = toPixels()
    for (let poll = 0; poll < 4; poll++) {  // longer than a plot's resize debounce
        await new Promise(resolve => setTimeout(() => requestAnimationFrame(resolve), 60))
        if (String(toPixels()) !== String(first)) return null
    }
    return first
}"""

expect.set_options(timeout=TIMEOUT * 1000)


def open_page(page, url):
    page.set_default_timeout(TIMEOUT * 1000)
    page.goto(url)
    wait_for_results(page)


def locate_status(page):
    """Return the locator of the error, the rate, the verdict and the messages below them."""
    return page.locator(".status")


def wait_for_results(page):
    """Wait until the solution and the full convergence study are displayed."""
    expect(locate_status(page)).to_contain_text("Condition")
    expect(locate_status(page)).not_to_contain_text("…")


def read_layer(page, plot, layer, column="y"):
    """Return `column` of the data source `layer` in `plot` (NaN as None), or None if the layer is hidden."""
    return page.evaluate(_READ_LAYER_JS, [plot, layer, column])


def wait_until(predicate):
    """Poll `predicate` for up to `TIMEOUT` seconds, and return its first truthy value."""
    deadline = time.monotonic() + TIMEOUT
    while not (result := predicate()):
        assert time.monotonic() < deadline, "`predicate` was still false at the timeout"
        time.sleep(0.05)
    return result


def enter_setting(page, label, text):
    """Submit `text` in the text box of the slider `label`, such as "Smoothness τ"."""
    textbox = page.get_by_label(f"{label}, typed")
    textbox.fill(str(text))
    textbox.press("Enter")


def select_option(page, label, option):
    page.get_by_role("combobox", name=label).click()
    page.locator(".MuiMenuItem-root").get_by_text(option, exact=True).click()
    expect(page.locator(".MuiMenuItem-root").first).to_be_hidden()


def find_logged_exceptions(log):
    """Return the lines of `log` that begin a traceback or name an exception."""
    return re.findall(r"^(?:.*Traceback \(most recent call last\)|[\w.]+(?:Error|Exception)\b).*", log, re.MULTILINE)


def fill_textbox(page, label, text):
    page.get_by_role("textbox", name=label).first.fill(text)


def click_solve(page):
    page.get_by_role("button", name="Solve", exact=True).click()


def read_field_max(page):
    return max(filter(None, read_layer(page, "field", "field", "image") or []), default=0)


def to_pixels(page, plot, x, y):
    """Return the viewport position of the data coordinates (`x`, `y`) in `plot`, once its layout is stable."""
    return wait_until(lambda: page.evaluate(_TO_PIXELS_JS, [plot, x, y]))


def make_link(server, experiment, **view):
    return f"{server.url}?state={encode(Link(experiment, None, view))}"
