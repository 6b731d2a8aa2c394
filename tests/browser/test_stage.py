"""Projector mode, and the plot sizes of every lesson step on and off the stage."""

import pytest
from playwright.sync_api import expect

import core
from dashboard.session.lessons import read_lessons
from tests.browser.page_helpers import locate_status, make_link, open_page, select_option, wait_until

LESSONS = read_lessons()[0]
HALF_VIEWPORT_AREA = 1366 * 768 / 2
# For each visible plot: its card's area inside the viewport, and its frame size, in pixels.
# A map's tags are its displayed bounds, which include a 2% margin at each end.
_MEASURE_PLOTS_JS = """() => [...Bokeh.index.all_views()]
  .filter(view => view.frame && view.el.clientWidth).map(view => {
    const card = view.parent.parent.parent.el.getBoundingClientRect(), {bbox, x_scale} = view.frame
    const [left, right] = view.model.tags
    return {
        name: view.model.name,
        area: (Math.min(card.right, innerWidth) - card.left) * (Math.min(card.bottom, innerHeight) - card.top),
        is_map: view.model.tags.length > 0,
        size: view.model.tags.length ? (x_scale.compute(right) - x_scale.compute(left)) / 1.04 : bbox.height,
    }
})"""


def is_clipped(locator):
    return locator.evaluate("part => part.scrollHeight > part.clientHeight + 1")


def list_visible_plots(page):
    return sorted(plot["name"] for plot in page.evaluate(_MEASURE_PLOTS_JS))


def is_stage_filled(page, step):
    plots, figure_name = page.evaluate(_MEASURE_PLOTS_JS), step.view["picture"]
    names = {plot["name"] for plot in plots}
    is_pair = step.pinned is not None and step.view["tab"] == "Explore" and figure_name in ("", "field")
    has_expected_plots = names == {"field", "pinned"} if is_pair else len(names) == 1 and figure_name in ("", *names)
    is_large = all(plot["size"] >= (370 if is_pair else 400) for plot in plots)
    return has_expected_plots and is_large and sum(plot["area"] for plot in plots) >= HALF_VIEWPORT_AREA


def has_min_plot_sizes(page, step):
    plots = page.evaluate(_MEASURE_PLOTS_JS)
    min_curve_height = 160 if step.pinned else 0
    return plots and all(plot["size"] >= (220 if plot["is_map"] else min_curve_height) for plot in plots)


def iterate_lesson_steps(page):
    """Select each lesson in turn, and yield (number, step) for its steps."""
    for position, lesson in enumerate(LESSONS.values(), 1):
        select_option(page, "Lesson", f"{position}. {lesson.title}")
        yield from enumerate(lesson.steps, 1)


def wait_for_step_solution(page, step):
    """Wait for the solution of `step`, but not for its convergence study."""
    expect(page.get_by_role("tab", name=step.view["tab"])).to_have_attribute("aria-selected", "true")
    expect(page.locator(".comparison")).to_be_visible(visible=step.pinned is not None)
    expect(locate_status(page).locator(".badge").first).not_to_contain_text("…")


@pytest.mark.slow
def test_page_down_visits_every_step_and_plots_fill_half_the_viewport(page, server):
    open_page(page, make_link(server, core.load("pde1"), drawer="Lessons", projector=True))
    for step_number, step in iterate_lesson_steps(page):
        if step_number > 1:
            page.keyboard.press("PageDown")
        expect(page.locator(".step")).to_contain_text(step.title)
        expect(page.locator(".notice")).to_be_hidden()
        page.keyboard.press("PageDown")
        expect(page.locator(".notice")).to_be_visible()
        wait_for_step_solution(page, step)
        wait_until(lambda step=step: is_stage_filled(page, step))
        assert not is_clipped(page.locator(".stage")) and not is_clipped(locate_status(page)), step.title
        if step.expect.get("verdict", "sound") != "sound":
            expect(locate_status(page).locator(".badge.warning").first).to_be_in_viewport(ratio=1)


@pytest.mark.slow
def test_off_stage_every_step_preserves_plot_sizes_and_headline_height(page, server):
    open_page(page, make_link(server, core.load("pde1"), drawer="Lessons"))
    height = page.locator(".headline").bounding_box()["height"]
    for step_number, step in iterate_lesson_steps(page):
        button = page.get_by_role("button", name=f"{step_number}. {step.title}")
        button.click()
        expect(button).to_contain_class("MuiButton-outlined")
        wait_for_step_solution(page, step)
        wait_until(lambda step=step: has_min_plot_sizes(page, step))
        assert page.locator(".headline").bounding_box()["height"] == height, step.title
        assert not is_clipped(locate_status(page)), step.title


@pytest.mark.slow
def test_stage_figure_selection_keyboard_focus_and_exit(page, server):
    open_page(page, make_link(server, core.load("pde1", n=11)))
    page.get_by_role("button", name="Projector mode").click()
    stage = page.locator(".stage")
    expect(stage.get_by_role("slider")).to_have_count(4)
    select_option(page, "Picture", "Singular values")
    wait_until(lambda: list_visible_plots(page) == ["spectrum"])
    page.get_by_role("tab", name="Studies").click()
    wait_until(lambda: list_visible_plots(page) == ["study-1"])
    wait_until(lambda: page.evaluate(_MEASURE_PLOTS_JS)[0]["area"] >= HALF_VIEWPORT_AREA)

    page.get_by_role("button", name="Lessons").click()
    page.get_by_role("button", name="Start the lesson").click()
    expect(page.locator(".step")).to_contain_text("1 of 4")
    for _ in range(3):
        page.keyboard.press("ArrowRight")
    expect(locate_status(page).get_by_text("⚠ Unstable")).to_be_in_viewport(ratio=1)
    expect(stage.get_by_role("slider")).to_have_count(1)
    slider, textbox = stage.get_by_role("slider"), stage.get_by_label("Oversampling γ, typed")
    expect(textbox).to_have_value("1")
    textbox.press("PageDown")
    slider.press("ArrowRight")
    expect(textbox).to_have_value("1.25")
    expect(page.locator(".step")).to_contain_text("2 of 4")

    stage.locator(".MuiSlider-root").click()  # after which the clicker must not move the slider
    expect(slider).not_to_be_focused()
    page.keyboard.press("PageUp")
    expect(textbox).to_have_value("3")
    expect(page.locator(".notice")).to_be_hidden()

    page.keyboard.press("Escape")
    wait_until(lambda: list_visible_plots(page) == ["convergence", "field", "points", "spectrum"])
    expect(page.get_by_role("combobox", name="Problem")).to_be_in_viewport()
    page.get_by_role("button", name="2. One point per centre").click()
    page.get_by_role("button", name="Projector mode").click()
    expect(textbox).to_have_value("1")
    page.get_by_role("button", name="Leave projector mode").click()
    expect(stage).to_be_hidden()
