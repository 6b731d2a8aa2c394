import pytest
from playwright.sync_api import expect

import core
from tests.browser.page_helpers import (
    enter_setting,
    locate_status,
    make_link,
    open_page,
    read_layer,
    to_pixels,
    wait_until,
)


@pytest.mark.slow
def test_unstable_map_cell_amplifies_noise_and_remedy_stabilizes_it(page, server):
    open_page(page, make_link(server, core.load("pde1", transform="signed-square"), tab="Stability"))
    expect(page.locator(".judgement")).to_contain_text("The least γ that is stable at every n shown is 2.75.")
    expect(locate_status(page)).not_to_contain_text("Unstable")
    assert read_layer(page, "amplification", "edge") and read_layer(page, "error", "gap")

    page.mouse.click(*to_pixels(page, "amplification", 2, 5))
    expect(page.get_by_label("Oversampling γ, typed")).to_have_value("1.5")
    expect(page.get_by_label("Centres n, typed")).to_have_value("29")
    expect(locate_status(page)).to_contain_text("Unstable")
    expect(locate_status(page)).to_contain_text("Sound")

    page.get_by_role("tab", name="Explore").click()
    page.get_by_text("Noise and regularisation").click()
    enter_setting(page, "Noise δ", 0.001)
    expect(locate_status(page)).to_contain_text("Noise, amplified")
    expect(locate_status(page)).to_contain_text("L² error 0.2")
    page.get_by_role("button", name="Choose λ by cross-validation").click()
    expect(locate_status(page)).to_contain_text("Sound")
    expect(locate_status(page)).not_to_contain_text("Unstable")


@pytest.mark.slow
def test_each_view_shows_conclusion_and_button_fixes_failed_assumption(page, server):
    open_page(page, make_link(server, core.load("pde1", n=11, tau=4), tab="Stability", stability_view=""))
    conclusion, details = page.locator(".judgement"), page.locator(".side")

    def select_view(question):
        page.locator(".bar").get_by_role("button", name=question).click()

    expect(conclusion).to_contain_text("Yes")
    expect(page.locator(".statement")).to_be_hidden()
    assert max(read_layer(page, "minimiser", "function", "image")) == pytest.approx(1)
    for card in page.locator(".charts .card").all():
        expect(card).to_be_in_viewport(ratio=0.99)
    page.get_by_text("Details", exact=True).click()
    expect(page.locator(".statement mjx-container").first).to_be_visible()
    assert wait_until(lambda: read_layer(page, "constants", "q = 0"))[2:] == pytest.approx(
        [0.919, 0.798, 0.730], rel=0.02
    )

    select_view("Do sums behave like integrals?")
    expect(details).to_contain_text("[0.0829, 3.48]")
    expect(conclusion).to_contain_text("the boundary counts")
    enter_setting(page, "Oversampling γ", 1)
    expect(conclusion).to_contain_text("assumes dense points")
    page.locator(".reply").get_by_role("button", name="Use").click()
    expect(conclusion).to_contain_text("Yes")

    for question, expected_text, plot, layer in (
        ("error fall", "The condition number goes", "errors", "H²"),
        ("weights matter", "κ(W) of the trapezoid weights goes", "kappa", "trapezoid"),
        ("below its integral", "Lemma 2, for the boundary residual", "sums", "discrete 2"),
    ):
        select_view(question)
        expect(details).to_contain_text(expected_text)
        assert all(wait_until(lambda plot=plot, layer=layer: read_layer(page, plot, layer)))
