import pytest
from playwright.sync_api import expect

from tests.browser.page_helpers import (
    click_solve,
    fill_textbox,
    locate_status,
    open_page,
    read_field_max,
    read_layer,
    select_option,
    wait_until,
)


@pytest.mark.slow
def test_editor_recovers_from_invalid_input_and_edits_points_and_kernel(page, server, tmp_path):
    open_page(page, server.url)
    page.get_by_role("button", name="Solution").click()
    page.get_by_role("button", name="Edit").click()
    fill_textbox(page, "Equation", "-Δu + u^2 = gamma")
    fill_textbox(page, "Exact solution", "")
    fill_textbox(page, "Constants", "gamma = 1 from 0 to 4")
    fill_textbox(page, "Boundary conditions", "u_n + u = 1")
    select_option(page, "Domain", "Ball")
    click_solve(page)
    expect(locate_status(page)).to_contain_text("nonlinear")
    assert read_field_max(page) == pytest.approx(2, abs=0.01)
    expect(page.get_by_role("textbox", name="Equation")).to_have_value("-Δu + u^2 = gamma")

    fill_textbox(page, "Equation", "-Δu = gamma")
    page.get_by_role("textbox", name="Equation").press("Enter")
    expect(locate_status(page)).to_contain_text("against a reference")
    wait_until(lambda: read_field_max(page) == pytest.approx(7 / 4, abs=0.01))
    page.get_by_role("slider", name="gamma", exact=True).press("End")
    wait_until(lambda: read_field_max(page) == pytest.approx(4, abs=0.04))
    expect(page.get_by_label("Oversampling γ, typed")).to_have_value("3")

    page.get_by_role("button", name="Points", exact=True).click()
    center_count = len(read_layer(page, "points", "X"))
    box = page.locator(".card.points .plot").bounding_box()
    for action, expected in (("Adds a centre to X", center_count + 1), ("Removes a centre from X", center_count)):
        select_option(page, "A click in the plot", action)
        page.mouse.click(box["x"] + 0.45 * box["width"], box["y"] + 0.41 * box["height"])
        wait_until(lambda expected=expected: len(read_layer(page, "points", "X")) == expected)

    rows = [f"{i / 4};{j / 4}".replace(".", ",") for i in range(-2, 3) for j in range(-2, 3)]
    for name, lines in (("bad", ["x;y", "0;0", "0;oops", "0,1;0"]), ("good", ["x;y", *rows, "0;0", "5;5"])):
        (tmp_path / f"{name}.csv").write_text("\r\n".join(lines), encoding="utf-16")
    file_input = page.locator(".MuiAccordion-root input[type=file]").first
    file_input.set_input_files(tmp_path / "bad.csv")
    expect(locate_status(page)).to_contain_text("oops")
    file_input.set_input_files(tmp_path / "good.csv")
    wait_until(lambda: len(read_layer(page, "points", "X")) == 25)
    expect(locate_status(page)).to_contain_text("outside")

    page.get_by_role("button", name="Kernel", exact=True).click()
    profile = wait_until(lambda: read_layer(page, "kernel", "profile"))
    select_option(page, "Kernel", "Gaussian")
    wait_until(lambda: read_layer(page, "kernel", "profile") != profile)


@pytest.mark.slow
def test_curves_in_1d_and_slice_in_3d(page, server):
    open_page(page, server.url)
    select_option(page, "Problem", "Boundary layer in 1-D")
    assert max(filter(None, wait_until(lambda: read_layer(page, "points", "basis")))) == pytest.approx(1, abs=0.01)
    select_option(page, "Problem", "Poisson in a cube")
    expect(page.get_by_role("heading", name="Error at z = 0.5")).to_be_visible()
    page.get_by_role("button", name="Solution").click()
    expect(page.get_by_role("heading", name="Solution at z = 0.5")).to_be_visible()
    wait_until(lambda: len(read_layer(page, "field", "field", "image")) > 150**2)
    page.get_by_role("slider", name="Slice").press("End")
    wait_until(lambda: read_field_max(page) == pytest.approx(2.718, abs=0.05))
    expect(page.get_by_role("heading", name="Solution at z = 1")).to_be_visible()
