import codecs
import csv

import pytest
from playwright.sync_api import expect

from tests.browser.page_helpers import locate_status, open_page, read_layer, select_option, to_pixels, wait_until


def submit_study_field(page, label, text):
    textbox = page.locator(".side").get_by_role("textbox", name=label).first
    textbox.fill(text)
    textbox.press("Enter")


def select_view(page, name):
    page.locator(".bar:visible").get_by_role("button", name=name, exact=True).click()


@pytest.mark.slow
def test_study_completes_exports_and_sets_controls(page, server):
    open_page(page, server.url)
    page.get_by_role("tab", name="Studies").click()
    summary = page.locator(".summary:visible")
    expect(summary).to_contain_text("16 points: ")
    expect(page.locator(".study-1 .legend")).to_contain_text("least error: ε = 1.3")
    wait_until(lambda: len(read_layer(page, "study-2", "values") or []) == 16)
    epsilon_index = read_layer(page, "study-1", "values", "x").index(5)
    assert read_layer(page, "study-1", "values")[epsilon_index] == pytest.approx(7.458e-4, rel=1e-3)
    assert read_layer(page, "study-2", "values")[epsilon_index] == pytest.approx(7.376e6, rel=1e-3)
    assert read_layer(page, "study-1", "values", "fill")[epsilon_index::3] == [1, 0]
    for card in page.locator(".charts .card:visible").all():
        expect(card).to_be_in_viewport(ratio=0.99)

    submit_study_field(page, "Values", "1:9:500")
    expect(page.get_by_role("alert").filter(has_text="the limit is 400")).to_be_visible()
    submit_study_field(page, "Values", "5, 2")
    expect(summary).to_contain_text("2 points, no warnings")
    select_option(page, "And vary", "Smoothness τ")
    expect(summary).to_contain_text("10 points")
    submit_study_field(page, "Its values", "1.8, 4, 5")
    expect(summary).to_contain_text("6 points: 2 × “Failed”")
    page.get_by_text("Map", exact=True).click()
    cells = wait_until(lambda: len(image := read_layer(page, "study-1", "map", "image") or []) == 6 and image)
    assert cells[:2] == [None, None]
    assert cells[3::2] == pytest.approx([6.681e-3, 7.458e-4], rel=1e-3)
    for _ in range(2):  # the second click saves the same content again
        with page.expect_download() as download:
            page.get_by_text("Save as CSV", exact=True).click()
    rows = list(csv.DictReader(download.value.path().read_text(encoding="utf-8-sig").splitlines()))
    assert [row["status"] for row in rows[:3]] == ["failed", "ok", "ok"]

    page.mouse.click(*to_pixels(page, "study-1", 1, 1))
    expect(locate_status(page)).to_contain_text("6.68 × 10⁻³")
    wait_until(lambda: read_layer(page, "study-1", "chosen") == [1])
    page.reload()  # the URL encodes the study
    expect(summary).to_contain_text("6 points: 2 × “Failed”")

    page.get_by_role("tab", name="Paper").click()
    expect(locate_status(page)).to_be_hidden()
    select_view(page, "Point sets")
    assert len(wait_until(lambda: read_layer(page, "points-a", "points"))) == 1600


@pytest.mark.slow
def test_paper_tab_cancels_resumes_and_fits_rates(page, server):
    open_page(page, server.url)
    page.get_by_role("tab", name="Paper").click()
    summary = page.locator(".summary:visible")
    select_view(page, "PDE 3")
    page.get_by_role("button", name="Cancel").click()
    expect(summary).to_contain_text("Stopped early")
    page.get_by_role("button", name="Resume").click()
    expect(summary).to_contain_text("faster")
    low, high = (read_layer(page, "tau-5", "identity band", edge)[2] for edge in ("low", "high"))
    assert 1e-6 < low <= 3.33e-6 <= 1.01 * high < 1e-4  # n = 21, where γ = 3 gives 3.326e-6
    for _ in range(2):  # the second click saves the same content again
        with page.expect_download() as download:
            page.get_by_text("Save as CSV", exact=True).click()
    assert download.value.path().read_bytes().startswith(codecs.BOM_UTF8)
