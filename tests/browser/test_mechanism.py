"""The Solution and Mechanism tabs."""

import numpy as np
import pytest
from playwright.sync_api import expect

import core
from tests.browser.page_helpers import enter_setting, make_link, open_page, read_layer, to_pixels, wait_until

SMALL_EXPERIMENT = core.load("pde1", n=11, gamma=1)


@pytest.mark.slow
def test_spectrum_basis_profile_and_surface_respond_to_input(page, server):
    open_page(page, make_link(server, SMALL_EXPERIMENT))
    conclusion = page.locator(".answer:visible")
    page.mouse.click(*to_pixels(page, "spectrum", 121.5, 1e-6))
    expect(conclusion).to_contain_text("This mode hides")
    enter_setting(page, "Oversampling γ", 3)
    expect(conclusion).to_contain_text("The points see this mode")
    assert max(read_layer(page, "unseen", "unseen", "image")) < 10
    page.mouse.click(*to_pixels(page, "picard", 30, 1e-3), delay=500)
    expect(page.locator(".mode h2")).to_have_text("Mode 30")

    page.get_by_role("button", name="What is in the matrix?").click()
    wait_until(lambda: read_layer(page, "cardinal", "chosen") == [0])
    page.mouse.click(*to_pixels(page, "basis", 0.42, -0.58))
    wait_until(lambda: read_layer(page, "cardinal", "chosen") == pytest.approx([-0.6]))

    page.get_by_role("tab", name="Solution").click()
    wait_until(lambda: read_layer(page, "profile", "known"))
    start, end = to_pixels(page, "contours", -0.5, -0.8), to_pixels(page, "contours", 0.7, 0.9)
    page.mouse.move(*start)
    page.mouse.down()
    page.wait_for_timeout(500)  # a long press before the drag
    page.mouse.move(*end, steps=30)
    page.mouse.up()
    wait_until(lambda: read_layer(page, "contours", "B") != [0])
    endpoints = np.transpose([read_layer(page, "contours", "line", axis) for axis in "xy"])
    assert endpoints == pytest.approx(np.array([[-0.5, -0.8], [0.7, 0.9]]), abs=0.1)
    profile = read_layer(page, "profile", "profile")
    assert profile == pytest.approx(
        core.solve(SMALL_EXPERIMENT.replace(gamma=3))(np.linspace(*endpoints, len(profile)))
    )

    surface = page.get_by_role("img", name="A surface")
    before = surface.evaluate("canvas => canvas.toDataURL()")
    surface.press("ArrowRight")
    wait_until(lambda: surface.evaluate("canvas => canvas.toDataURL()") != before)
