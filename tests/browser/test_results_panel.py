"""Results in the Solution tab, and the field export."""

import pytest
from playwright.sync_api import expect

import core
from tests.browser.page_helpers import TIMEOUT, make_link, to_pixels


@pytest.mark.slow
def test_result_is_probed_added_persisted_and_removed(page, server):
    page.set_default_timeout(TIMEOUT * 1000)
    page.goto(make_link(server, core.load("torsion", n=11, space="enriched"), tab="Solution"))
    expect(page.locator(".result", has_text="Flux out: left")).to_contain_text("0.25")

    page.mouse.click(*to_pixels(page, "contours", 0.5, 0.45))
    expect(page.locator(".result", has_text="u at (0.5, 0.45)")).to_contain_text("0.073")

    textbox, initial_url = page.get_by_role("textbox", name="Add a result"), page.url
    textbox.fill("J = 4 integrl(u)")
    textbox.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("^^^")
    expect(textbox).to_have_value("J = 4 integrl(u)")
    textbox.fill("J = 4 integral(u)")
    textbox.press("Enter")
    expect(textbox).to_have_value("")
    expect(page).not_to_have_url(initial_url)
    page.reload()
    named_result = page.locator(".result", has_text="4 integral(u)")
    expect(named_result).to_contain_text("0.1405")
    page.get_by_role("button", name="Remove this result").click()
    expect(named_result).to_have_count(0)

    page.get_by_role("button", name="Share").click()
    with page.expect_download() as download:
        page.get_by_role("button", name="Field (CSV)").click()
    assert download.value.path().read_text().startswith("x,y,u,u_x,u_y\n")
