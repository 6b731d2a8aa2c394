import pytest
from playwright.sync_api import expect

import core
from core._util.messages import format_scientific
from tests.browser.page_helpers import fill_textbox, locate_status, make_link, open_page, read_layer, wait_until

SMALL_EXPERIMENT = core.load("pde1", n=11)
PARAGRAPH = "Watch <b>the slope</b> & </script>"


@pytest.mark.slow
def test_downloaded_handout_opens_offline_and_matches_solver(page, server, tmp_path):
    open_page(page, make_link(server, SMALL_EXPERIMENT, drawer="Share"))
    page.get_by_text("A handout with sliders").click()
    fill_textbox(page, "Values", "3:9:500")
    fill_textbox(page, "Your paragraph", PARAGRAPH)
    page.get_by_role("button", name="Make the handout").click()
    expect(page.get_by_role("alert")).to_contain_text("500 states")
    fill_textbox(page, "Values", "4, 5")
    page.keyboard.press("Enter")
    with page.expect_download() as download:
        page.get_by_role("button", name="Make the handout").click()
    download.value.save_as(path := tmp_path / "handout.html")

    handout_page, requests = page.context.new_page(), []
    page.close()
    handout_page.on("request", lambda request: requests.append(request.url))
    handout_page.goto(path.as_uri())
    expect(handout_page.locator(".paragraph")).to_have_text(PARAGRAPH)
    for tau, key in ((5, "ArrowLeft"), (4, "ArrowRight"), (5, "End")):
        solution = core.solve(SMALL_EXPERIMENT.replace(tau=tau))
        expect(locate_status(handout_page)).to_contain_text(format_scientific(solution.error_l2))
        expect(locate_status(handout_page)).to_contain_text(solution.verdict)
        values = wait_until(lambda: read_layer(handout_page, "spectrum", "singular values"))
        assert values == pytest.approx(solution.singular_values / solution.singular_values[0], rel=1e-6)
        assert max(read_layer(handout_page, "field", "field", "image")) == pytest.approx(solution.error_range, rel=0.1)
        assert solution.error_l2 in [
            pytest.approx(error, rel=1e-6) for error in read_layer(handout_page, "convergence", "identity")
        ]
        handout_page.get_by_role("slider").press(key)
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
