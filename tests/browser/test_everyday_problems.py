import numpy as np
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
from tests.problems import TYPICAL_PROBLEMS


@pytest.mark.slow
def test_steel_plate_and_l_shape_from_editor_are_sound(page, server):
    open_page(page, server.url)
    page.get_by_role("button", name="Edit").click()
    fill_textbox(page, "Equation", "-50 Δu = 2e5")
    fill_textbox(page, "Exact solution", "")
    fill_textbox(page, "Boundary conditions", "u = 300 where x = 0\n50 u_n + 120 u = 120 * 290")
    fill_textbox(page, "Lower", "0, 0")
    fill_textbox(page, "Upper", "0.2, 0.1")
    click_solve(page)
    max_temperature = TYPICAL_PROBLEMS["a steel plate"][1](np.linspace(0, 0.2, 86), 0.05).max()
    wait_until(lambda: read_field_max(page) == pytest.approx(max_temperature, abs=0.01))
    expect(page.locator(".badge")).to_contain_text("✓ Sound")
    expect(page.get_by_text("Your problem is solved in the enriched trial space")).to_be_visible()
    assert min(read_layer(page, "points", "X outside", "x")) < 0

    fill_textbox(page, "Equation", "-Δu = 1")
    fill_textbox(page, "Boundary conditions", "")
    select_option(page, "Domain", "Polygon")
    fill_textbox(page, "Vertices", "(-1, -1), (0, -1), (0, 0), (1, 0), (1, 1), (-1, 1)")
    click_solve(page)
    wait_until(lambda: read_field_max(page) == pytest.approx(0.1494, abs=2e-4))
    expect(page.locator(".badge")).to_contain_text("✓ Sound")
    assert len(read_layer(page, "points", "Corners")) == 6

    page.get_by_role("button", name="More settings").click()
    page.get_by_label("Corner and hole functions").first.click()
    expect(locate_status(page)).to_contain_text("Singular at an inner corner")


@pytest.mark.slow
def test_remedy_is_undoable_and_search_sets_controls(page, server):
    open_page(page, server.url)
    select_option(page, "Problem", "L-shaped membrane")
    page.get_by_role("button", name="Use the enriched space").click()
    expect(page.locator(".badge")).to_contain_text("✓ Sound")
    page.get_by_role("button", name="Undo").click()
    expect(locate_status(page)).to_contain_text("Singular at an inner corner")

    page.get_by_role("button", name="Find good settings").click()
    page.get_by_role("button", name="Search").click()
    expect(page.locator(".found")).to_contain_text("within the tolerance of 0.0001")
    expect(page.get_by_role("combobox", name="Trial space")).to_have_text("Enriched")

    select_option(page, "Problem", "PDE 4: a layer in the solution")
    select_option(page, "Tolerance", "10⁻¹⁰")
    page.get_by_role("button", name="Search").click()
    page.locator(".MuiAccordion-root").get_by_role("button", name="Cancel").click()
    expect(page.locator(".found")).to_contain_text("Cancelled")


@pytest.mark.slow
def test_outline_upload_is_validated_and_solved(page, server, tmp_path):
    open_page(page, server.url)
    select_option(page, "Problem", "Dielectric rod")
    assert max(filter(None, wait_until(lambda: read_layer(page, "field", "interfaces")))) == pytest.approx(
        0.4, abs=1e-3
    )
    page.get_by_role("button", name="Edit").click()
    fill_textbox(page, "Equation", "-ΔT = 4")
    fill_textbox(page, "Boundary conditions", "T = 0")
    select_option(page, "Domain", "Polygon")
    angles = np.linspace(0, 2 * np.pi, 3000)
    np.savetxt(tmp_path / "disk.dat", np.column_stack([np.cos(angles), np.sin(angles)]), header="A disk", comments="")
    (tmp_path / "empty.csv").touch()
    (tmp_path / "huge.csv").write_bytes(b"0,0\n" * 1_300_000)
    page.evaluate("console.error = () => {}")  # the widget logs an oversize file too
    for name, message in (
        ("empty.csv", "The file is empty"),
        ("huge.csv", "limit of 5 MB"),
        ("disk.dat", "simplified"),
    ):
        page.locator("input[type=file]").first.set_input_files(tmp_path / name)
        expect(locate_status(page)).to_contain_text(message)
    assert read_field_max(page) == pytest.approx(1, abs=2e-3)
