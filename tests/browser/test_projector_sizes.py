"""The top bar, the first lesson and the tooltips at the resolutions of common projectors."""

import re
from itertools import combinations

import pytest
from playwright.sync_api import expect

import core
from dashboard.session.lessons import read_lessons
from tests.browser.page_helpers import locate_status, make_link, open_page, select_option, to_pixels, wait_until

MIN_NUMBER_FONT_SIZES = {(1366, 768): 22, (1280, 720): 22, (1024, 768): 22, (800, 600): 18}
"""In pixels, by viewport size."""
MIN_CONTRAST_RATIO = 4.5  # WCAG 2, level AA


def resize_viewport(page, width, height):
    page.set_viewport_size({"width": width, "height": height})


def is_top_bar_usable(page):
    """Whether all 15 controls of the top bar are inside the viewport and no two overlap."""
    boxes = page.locator(".header button:visible").evaluate_all(
        "buttons => buttons.map(button => button.getBoundingClientRect().toJSON())"
    )
    has_overlap = any(
        min(a["right"], b["right"]) - max(a["left"], b["left"]) > 1
        and min(a["bottom"], b["bottom"]) - max(a["top"], b["top"]) > 1
        for a, b in combinations(boxes, 2)
    )
    is_inside = all(box["left"] >= 0 and box["right"] <= page.viewport_size["width"] for box in boxes)
    return len(boxes) == 15 and is_inside and not has_overlap


def compute_luminance(css_color):
    channels = [float(text) / 255 for text in re.findall(r"[\d.]+", css_color)[:3]]
    linear = [value / 12.92 if value <= 0.04045 else ((value + 0.055) / 1.055) ** 2.4 for value in channels]
    return 0.2126 * linear[0] + 0.7152 * linear[1] + 0.0722 * linear[2]


def measure_contrast(tooltip, text):
    """Return the contrast ratio of the element with `text` against the background of `tooltip`, which is opaque."""
    foreground = tooltip.get_by_text(text).last.evaluate("element => getComputedStyle(element).color")
    background = tooltip.evaluate("element => getComputedStyle(element).backgroundColor")
    assert background.startswith("rgb(")
    darker, lighter = sorted(map(compute_luminance, (foreground, background)))
    return (lighter + 0.05) / (darker + 0.05)


@pytest.mark.slow
def test_top_bar_fits_every_width_and_tooltips_have_contrast(page, server):
    open_page(page, make_link(server, core.load("pde1", n=7)))
    for _ in ("light", "dark"):
        page.mouse.move(*to_pixels(page, "field", 0.1, 0.1))
        assert measure_contrast(page.locator(".bk-Tooltip:visible"), "range of u") >= MIN_CONTRAST_RATIO
        page.get_by_role("button", name="Reset the controls").hover()
        tooltip = page.locator(".MuiTooltip-tooltip", has_text="Reset the controls")
        assert measure_contrast(tooltip, "Reset the controls") >= MIN_CONTRAST_RATIO
        page.get_by_role("button", name="Toggle theme").click()

    for width in (1366, 1280, 1279, 1000, 800, 761, 760, 390, 1024):
        resize_viewport(page, width, 768)
        wait_until(lambda: is_top_bar_usable(page))

    problem_select = page.get_by_role("combobox", name="Problem")
    page.get_by_role("button", name="Lessons").click()
    expect(problem_select).not_to_be_in_viewport()
    page.get_by_role("button", name="Lessons").click()
    expect(problem_select).to_be_in_viewport()


@pytest.mark.slow
def test_first_lesson_fits_stage_at_every_size(page, server):
    lesson = read_lessons()[0]["1-oversampling"]
    view = {"drawer": "Lessons", "projector": True, "lesson": "7-expanded-form", "lesson_step": 1}
    open_page(page, make_link(server, core.load("pde2", n=7), **view))
    select_option(page, "Lesson", f"1. {lesson.title}")
    numbers, explanation = locate_status(page).locator(".line"), page.locator(".notice")
    expect(numbers).to_be_hidden()
    for step in lesson.steps:
        expect(page.locator(".step")).to_contain_text(step.title)
        expect(explanation).to_be_hidden()
        page.keyboard.press("ArrowDown")  # the select still has the focus
        expect(explanation).to_be_visible()
        expect(locate_status(page).locator(".badge").first).not_to_contain_text("…")
        for size, min_font_size in MIN_NUMBER_FONT_SIZES.items():
            resize_viewport(page, *size)
            for element in (
                explanation,
                numbers,
                *locate_status(page).locator(".badge").all(),
                *page.locator(".card:visible").all(),
            ):
                expect(element).to_be_in_viewport(ratio=0.99)
            # The size is empty if an update of the headline has just detached the element.
            font_size = wait_until(lambda: numbers.evaluate("element => getComputedStyle(element).fontSize"))
            assert float(font_size.removesuffix("px")) >= min_font_size
        page.keyboard.press("ArrowDown")


@pytest.mark.slow
def test_share_buttons_work_twice(page, server):
    open_page(page, make_link(server, core.load("pde1", n=5), drawer="Share"))
    for label in ("Save:", "Table (CSV)", "Field (CSV)"):  # made at once, after the plots, and by a worker
        for _ in range(2):
            with page.expect_download():
                page.get_by_role("button", name=label).click()
    for _ in range(2):
        page.evaluate("navigator.clipboard.writeText('')")
        page.get_by_role("button", name="Copy link").click()
        assert "state=" in wait_until(lambda: page.evaluate("navigator.clipboard.readText()"))
