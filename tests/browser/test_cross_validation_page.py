import pytest
from playwright.sync_api import expect

import core
from tests.browser.page_helpers import locate_status, make_link, open_page, read_layer, wait_until


@pytest.mark.slow
def test_remedy_selects_cross_validation_and_shows_lambda(page, server):
    experiment = core.load("pde1", gamma=1.5, noise=1e-3)
    chosen = core.solve(experiment.replace(regularization="gcv")).effective_regularization
    open_page(page, make_link(server, experiment))
    page.get_by_role("button", name="Choose λ by cross-validation").first.click()
    expect(locate_status(page)).to_contain_text("Sound")
    expect(page.get_by_label("Regularisation λ, typed")).to_have_value("gcv")
    page.get_by_text(f"Cross-validate λ = {f'{chosen:.1e}'[:3]}").click()
    expect(page.get_by_label("Regularisation λ, typed")).to_have_value(f"{chosen:g}")

    page.get_by_role("tab", name="Studies").click()
    page.locator(".bar:visible").get_by_role("button", name="L-curve", exact=True).click()
    expect(page.locator(".study-1 h2")).to_have_text("L-curve")
    assert wait_until(lambda: any(read_layer(page, "study-1", "λ by cross-validation") or []))
