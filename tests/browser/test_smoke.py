"""Every part of the page opens. `.ci/run` also runs this file against the installed wheel."""

from playwright.sync_api import expect

from dashboard.session.lessons import read_lessons
from dashboard.session.view_state import TABS
from tests.browser.page_helpers import enter_setting, open_page, read_layer, select_option, wait_for_results, wait_until


def open_tab(page, name):
    tab = page.get_by_role("tab", name=name)
    tab.click()
    expect(tab).to_have_attribute("aria-selected", "true")


def wait_for_explore_plots(page, n):
    wait_until(lambda: len(read_layer(page, "points", "X") or ()) == n**2)
    for name in ("points", "field", "convergence", "spectrum"):
        expect(page.locator(f".card.{name}:not(.failed) canvas").first).to_be_visible()


def test_every_tab_drawer_and_lesson_opens(page, server):
    open_page(page, server.url)
    center_counts = iter(range(5, 20))
    for name in 2 * TABS[1:]:
        n = next(center_counts)
        if name == "Paper":  # which hides the controls
            enter_setting(page, "Centres n", n)
        open_tab(page, name)
        expect(page.locator(".card.spectrum")).to_be_hidden()
        expect(page.locator(".card canvas").filter(visible=True).first).to_be_visible()
        if name != "Paper":
            enter_setting(page, "Centres n", n)
        open_tab(page, "Explore")
        wait_for_explore_plots(page, n)
    wait_for_results(page)

    drawer_contents = {
        "Edit": page.get_by_role("textbox", name="Equation").first,
        "Share": page.get_by_role("button", name="Copy link"),
        "Lessons": page.get_by_role("combobox", name="Lesson"),
    }
    for name, content in drawer_contents.items():
        page.get_by_role("button", name=name).first.click()
        expect(content).to_be_visible()

    for position, lesson in enumerate(read_lessons()[0].values(), 1):
        select_option(page, "Lesson", f"{position}. {lesson.title}")
        expect(page.get_by_role("button", name=f"1. {lesson.steps[0].title}")).to_be_visible()
        expect(page.locator(".introduction p").first).to_be_visible()
