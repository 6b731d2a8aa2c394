import psutil
import pytest
from playwright.sync_api import expect

import core
from tests.browser.page_helpers import (
    enter_setting,
    locate_status,
    make_link,
    open_page,
    read_layer,
    select_option,
    wait_for_results,
    wait_until,
)

PLOTS = ("points", "field", "convergence", "spectrum")


def read_heatmap(page):
    return read_layer(page, "field", "field", "image")


def wait_for_change(page, action, read_value=read_heatmap):
    before = read_value(page)
    action()
    return wait_until(lambda: (after := read_value(page)) != before and after)


def step_slider(page, label, key="ArrowRight"):
    page.get_by_role("slider", name=label).press(key)


@pytest.mark.slow
def test_each_control_updates_plots(page, server):
    open_page(page, server.url)
    expect(locate_status(page)).to_contain_text("7.46 × 10⁻⁴")
    expect(locate_status(page)).to_contain_text("Rate 4.9 (predicted 5 for smooth u)")
    expect(locate_status(page)).to_contain_text("Sound")
    expect(page.locator(".formulas svg").first).to_be_visible()
    for plot in PLOTS:
        expect(page.locator(f".card.{plot}")).to_be_in_viewport(ratio=1)
    expect(page.get_by_role("combobox", name="Weights")).to_be_in_viewport(ratio=1)
    assert read_layer(page, "convergence", "trapezoid")[-1] == pytest.approx(2.51e-6, rel=0.01)
    assert 1 / read_layer(page, "spectrum", "singular values")[-1] == pytest.approx(7.376e6, rel=1e-3)

    box = page.locator(".card.field .plot").bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, steps=3)
    expect(page.get_by_text("|error| / range of u")).to_be_visible()

    wait_for_change(
        page, lambda: step_slider(page, "Smoothness τ"), lambda page: read_layer(page, "convergence", "identity")
    )
    wait_for_change(
        page, lambda: step_slider(page, "Shape ε"), lambda page: read_layer(page, "spectrum", "singular values")
    )
    assert (
        len(
            wait_for_change(
                page, lambda: step_slider(page, "Oversampling γ"), lambda page: read_layer(page, "points", "Y")
            )
        )
        == 38**2
    )
    assert (
        len(wait_for_change(page, lambda: step_slider(page, "Centres n"), lambda page: read_layer(page, "points", "X")))
        == 23**2
    )
    wait_for_change(
        page, lambda: select_option(page, "Transform", "Identity"), lambda page: read_layer(page, "points", "Y")
    )
    wait_for_change(
        page, lambda: select_option(page, "Weights", "VLS-Tp: variational least squares, trapezoid weights")
    )
    sizes = wait_for_change(
        page, page.get_by_role("button", name="By weight").click, lambda page: read_layer(page, "points", "Y", "size")
    )
    assert min(sizes) < max(sizes)
    assert max(wait_for_change(page, page.get_by_role("button", name="Solution").click)) == pytest.approx(2, abs=0.01)
    wait_for_change(page, page.get_by_role("button", name="Residual").click)
    wait_for_change(page, lambda: select_option(page, "Weights", "Kansa"))
    wait_until(lambda: read_layer(page, "convergence", "kansa"))
    wait_for_change(page, lambda: select_option(page, "Problem", "PDE 2: a layer in the coefficient"))
    expect(locate_status(page)).to_contain_text("4.35 × 10⁻³")
    page.get_by_role("button", name="All the numbers").click()
    expect(page.get_by_role("row", name="Relative H² error")).to_be_visible()


@pytest.mark.slow
def test_invalid_input_pinning_undo_and_reset(page, server):
    open_page(page, server.url + "?theme=dark")
    initial_heatmap = read_heatmap(page)
    for label, text, message in (
        ("Smoothness τ", "2", "Smoothness τ = 2 is outside its range"),
        ("Shape ε", "-1", "Shape ε = -1 is outside its range: a number from 10⁻⁹ to 10¹²"),
        ("Oversampling γ", "NaN", "Oversampling γ = 'NaN' cannot be read"),
        ("Centres n", "300", "n = 300 is outside its range"),
        ("Centres n", "<b>x</b>", "n = '<b>x</b>'"),
    ):
        enter_setting(page, label, text)
        expect(locate_status(page)).to_contain_text(message)
    assert read_heatmap(page) == initial_heatmap

    page.get_by_role("button", name="Pin this result").click()
    enter_setting(page, "Oversampling γ", 1)
    expect(locate_status(page)).to_contain_text("Too few points")
    expect(page.locator(".comparison")).to_contain_text("γ = 3 → 1")
    assert read_layer(page, "pinned", "field", "image") == initial_heatmap
    assert read_layer(page, "convergence", "pinned identity")[-1] == pytest.approx(2.11e-5, rel=0.01)
    scales = page.evaluate(
        """() => [...Bokeh.documents[0].all_models].filter(m => m.visible && m.data_source?.name == "field")
            .map(m => m.glyph.color_mapper).map(m => [m.low, m.high])"""
    )
    assert len(scales) == 2 and scales[0] == scales[1]

    page.get_by_role("button", name="Undo").click()
    wait_until(lambda: read_heatmap(page) == initial_heatmap)
    page.get_by_role("button", name="Play Oversampling γ").click()
    wait_until(lambda: len(read_layer(page, "points", "Y")) >= 40**2)
    page.get_by_role("button", name="Play Oversampling γ").click()
    page.get_by_role("button", name="Reset").click()
    wait_until(lambda: read_heatmap(page) == initial_heatmap)


@pytest.mark.slow
def test_long_solve_handles_cancel_worker_crash_and_supersession(page, server):
    open_page(page, server.url)
    select_option(page, "Problem", "PDE 2: a layer in the coefficient")
    expect(locate_status(page)).to_contain_text("4.35 × 10⁻³")
    initial_heatmap = read_heatmap(page)
    enter_setting(page, "Centres n", 81)
    expect(page.get_by_role("progressbar", name="Progress")).to_be_visible()
    expect(locate_status(page)).to_contain_text("Stale")
    page.get_by_role("button", name="Cancel").click()
    expect(locate_status(page)).to_contain_text("Cancelled")
    assert read_heatmap(page) == initial_heatmap

    page.get_by_role("button", name="Try again").click()
    expect(page.get_by_text("Solving: factoring")).to_be_visible()
    max(psutil.Process(server.pid).children(recursive=True), key=lambda worker: worker.memory_info().rss).kill()
    expect(locate_status(page)).to_contain_text("worker")

    enter_setting(page, "Centres n", 79)
    expect(locate_status(page)).to_contain_text("Stale")
    enter_setting(page, "Centres n", 15)
    wait_until(lambda: len(read_layer(page, "points", "X")) == 15**2)
    wait_for_results(page)


@pytest.mark.slow
def test_lesson_step_sets_controls_and_retains_question(page, server):
    open_page(page, server.url)
    page.get_by_role("button", name="Lessons").click()
    page.get_by_role("button", name="2. One point per centre").click()
    expect(page.get_by_text("two thousand times the solution")).to_be_visible()
    expect(page.get_by_text("How much worse will it get")).to_be_visible()
    expect(locate_status(page)).to_contain_text("Too few points")
    expect(page.get_by_label("Oversampling γ, typed")).to_have_value("1")


@pytest.mark.slow
def test_plugin_weights_are_available_in_controls_and_workers(page, server):
    open_page(page, server.url)
    select_option(page, "Weights", "tilted")
    assert wait_until(lambda: read_layer(page, "convergence", "tilted"))[0] < 1


@pytest.mark.slow
def test_slice_axis_is_preserved_when_axis_labels_change(page, server):
    open_page(page, make_link(server, core.load("pde1", n=5), tab="Solution"))
    select_option(page, "Problem", "Poisson in a cube")
    expect(page.get_by_role("button", name="across z", pressed=True)).to_be_visible()
