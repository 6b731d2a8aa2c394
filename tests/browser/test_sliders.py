"""The plots follow a drag."""

import pytest
from playwright.sync_api import expect

import core
from core._util import format_scientific
from tests.browser.page_helpers import locate_status, make_link, open_page, read_layer, wait_for_results


@pytest.mark.slow
def test_drag_paints_intermediate_frames_and_ends_on_the_released_value(page, server):
    experiment = core.load("pde1", n=13, seed=7)
    open_page(page, make_link(server, experiment))
    rail = page.get_by_role("slider", name="Shape ε").locator("xpath=../..").bounding_box()
    rail_y, drawn_values = rail["y"] + rail["height"] / 2, set()
    page.mouse.move(rail["x"] + rail["width"] / 2, rail_y)
    page.mouse.down()
    for step in range(600):
        page.mouse.move(rail["x"] + rail["width"] * (0.1 + step % 7 / 9), rail_y)
        drawn_values.update(page.locator(".status .drawn").all_inner_texts())
        if len(drawn_values) > 2:
            break
    page.mouse.move(rail["x"] - 20, rail_y)
    page.mouse.up()
    assert len(drawn_values) > 2

    expect(page.locator(".status .drawn")).to_have_text("At ε = 0.2")
    wait_for_results(page)
    expected = core.solve(experiment.replace(epsilon=0.2))
    expect(locate_status(page)).to_contain_text(format_scientific(expected.error_l2))
    assert read_layer(page, "convergence", "this n") == [pytest.approx(expected.error_l2, rel=0.01)]
