import re

import numpy as np
import pytest
from playwright.sync_api import expect

import core
from tests.browser.page_helpers import (
    TIMEOUT,
    click_solve,
    fill_textbox,
    locate_status,
    make_link,
    open_page,
    read_field_max,
    read_layer,
    select_option,
    to_pixels,
    wait_until,
)

PLATES = "[(-1, 0.2), (1, 0.2), (1, 0.25), (-1, 0.25)], [(-1, -0.25), (1, -0.25), (1, -0.2), (-1, -0.2)]"


@pytest.mark.slow
def test_capacitor_from_editor_is_refined_automatically(page, server):
    open_page(page, server.url)
    page.get_by_role("button", name="Edit").click()
    fill_textbox(page, "Equation", "laplace(V) = 0")
    fill_textbox(page, "Exact solution", "")
    fill_textbox(page, "Boundary conditions", "V = 1 on hole1\nV = -1 on hole2\nV = 0 on outer")
    fill_textbox(page, "Lower", "-5, -5")
    fill_textbox(page, "Upper", "5, 5")
    fill_textbox(page, "Holes", PLATES)
    click_solve(page)

    expect(locate_status(page)).to_contain_text("columns at step")
    # The steps run at low priority, so they are slow under load.
    expect(page.locator(".badge")).to_contain_text("✓ Sound", timeout=4 * TIMEOUT * 1000)
    expect(page.get_by_label("Adaptive refinement", exact=True)).to_be_checked()
    expect(locate_status(page)).to_contain_text("adaptive refinement was chosen")
    expect(page.get_by_label("Centres n, typed")).to_be_hidden()
    errors, columns = (read_layer(page, "convergence", "adaptive", column) for column in "yx")
    assert errors[-1] < 1e-3 and columns == sorted(columns)
    expect(page.get_by_text(f"Step {len(errors) - 1} of {len(errors) - 1}")).to_be_visible()
    assert min(wait_until(lambda: read_layer(page, "convergence", "uniform"))) > 10 * errors[-1]
    assert wait_until(lambda: len(read_layer(page, "spectrum", "singular values")) == columns[-1])


@pytest.mark.slow
def test_step_playback_restores_final_step_and_opacity(page, server):
    open_page(page, make_link(server, core.load("hot-spot")))
    errors = wait_until(lambda: read_layer(page, "convergence", "adaptive"))
    final_max_error = read_field_max(page)
    page.get_by_role("slider", name="Step").press("Home")
    expect(locate_status(page)).to_contain_text("at step 0")
    wait_until(lambda: len(read_layer(page, "points", "X")) == 8 * 8 and read_field_max(page) > final_max_error)
    expect(page.locator(".card.field")).to_have_css("opacity", "0.45")
    page.get_by_role("button", name="Play the steps").click()
    expect(locate_status(page)).to_contain_text(f"at step {len(errors) - 1}")
    expect(page.locator(".card.field")).to_have_css("opacity", "1")
    expect(page.locator(".badge")).to_contain_text("✓ Sound")


@pytest.mark.slow
def test_drag_zoom_resolves_layer_in_heatmap_and_profile(page, server):
    open_page(page, make_link(server, core.load("thin-layer"), field="solution"))
    page.mouse.move(*to_pixels(page, "field", 0.9, 0.3))
    page.mouse.down()
    page.mouse.move(*to_pixels(page, "field", 1.01, 0.7), steps=5)
    page.mouse.up()
    wait_until(lambda: read_layer(page, "field", "field", "dw") == [pytest.approx(0.1, abs=0.02)])

    page.get_by_role("button", name="Zoom to the finest cells").click()
    page.get_by_role("tab", name="Solution").click()
    values = np.array(wait_until(lambda: read_layer(page, "profile", "profile")))
    assert np.abs(np.diff(values)).max() < 0.03 * np.ptp(values)
    page.get_by_role("button", name="Zoom out").last.click()
    wait_until(lambda: read_layer(page, "contours", "solution", "dw")[0] > 1)


@pytest.mark.slow
def test_cancel_retains_best_step_across_reload(page, server):
    open_page(page, make_link(server, core.load("hot-spot").uniform.replace(refinement_tolerance=1e-12)))
    page.get_by_label("Adaptive refinement").first.click()
    expect(locate_status(page)).to_contain_text(re.compile("at step [2-9]"))
    page.get_by_role("button", name="Cancel").click()
    expect(locate_status(page)).to_contain_text("is the best so far")
    best_step_text = re.search(r"[\d,]+ columns at step \d+", locate_status(page).inner_text())[0]
    expect(page.get_by_role("button", name="Take more steps")).to_be_visible()
    page.reload()
    expect(locate_status(page)).to_contain_text(best_step_text)
    select_option(page, "Problem", "L-shaped membrane")
    expect(locate_status(page)).to_contain_text("Rate")
