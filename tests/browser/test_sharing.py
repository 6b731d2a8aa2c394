import csv
from dataclasses import replace
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect

import core
from core.experiment.files import dumps
from dashboard.sharing.links import Link, decode, encode
from tests.browser.page_helpers import enter_setting, locate_status, open_page, wait_for_results, wait_until
from tests.problems import load_examples

PDE1 = load_examples()["pde1"]
CUSTOM = replace(PDE1, problem=replace(PDE1.problem, equation="-Δu + (1 + x^2) u = f", title="Mine")).replace(n=9)


def parse_state_code(url):
    return parse_qs(urlsplit(url).query).get("state", [""])[0]


def read_url(page):
    return page.evaluate("location.href")


def download_file(page, button):
    with page.expect_download() as download_info:
        page.get_by_role("button", name=button).click()
    return download_info.value.suggested_filename, Path(download_info.value.path()).read_bytes()


def upload_file(page, data):
    file = {"name": "experiment.toml", "mimeType": "application/toml", "buffer": data}
    page.locator("input[type=file]").set_input_files(file)


@pytest.mark.slow
def test_link_is_opened_updated_copied_and_exported(page, server, tmp_path):
    open_page(page, f"{server.url}?state={encode(Link(CUSTOM, view={'drawer': 'Share', 'hidden': ['gamma']}))}")
    expect(page.get_by_label("Oversampling γ, typed")).to_be_hidden()
    expect(page.get_by_role("button", name="Undo the last")).to_be_disabled()
    history_length = page.evaluate("history.length")

    enter_setting(page, "Centres n", 11)
    name, data = download_file(page, "CSV:")  # immediately, while the plots still show n = 9
    rows = list(csv.DictReader(data.decode("utf-8-sig").splitlines()))
    last_row = [row for row in rows if row["figure"] == "Singular values"][-1]
    assert name == "mine-tau5-n11-figures.csv"
    assert np.isclose(1 / float(last_row["y"]), core.solve(CUSTOM.replace(n=11)).condition, rtol=1e-4)
    wait_until(lambda: decode(parse_state_code(read_url(page))).experiment == CUSTOM.replace(n=11))
    assert page.evaluate("history.length") == history_length

    page.get_by_role("button", name="Toggle theme").click()
    link_textbox = page.get_by_role("textbox", name="Link", exact=True)
    wait_until(lambda: "theme=dark" in link_textbox.input_value())
    page.get_by_role("combobox", name="Controls that the link hides").click()
    page.get_by_text("Edit button", exact=True).click()
    page.mouse.click(600, 100)  # outside the menu, to close it
    expect(page.locator(".MuiMenuItem-root").first).to_be_hidden()
    wait_until(lambda: decode(parse_state_code(link_textbox.input_value())).view["hidden"] == ["edit", "gamma"])
    page.evaluate("window.pasted = navigator.clipboard; delete Navigator.prototype.clipboard")  # as on plain http
    page.get_by_role("button", name="Copy link").click()
    copied_url = wait_until(lambda: page.evaluate("pasted.readText()"))
    assert copied_url == link_textbox.input_value() and "theme=dark" in copied_url and "theme=dark" in read_url(page)
    page.get_by_role("button", name="Show the QR code large").click()
    assert page.get_by_role("button", name="Close the QR code").locator("img").bounding_box()["height"] > 700
    page.keyboard.press("Escape")

    assert download_file(page, "Save:")[1].decode() == dumps(CUSTOM.replace(n=11))
    upload_file(page, b"[problem")
    expect(locate_status(page)).to_contain_text("not valid TOML")
    assert download_file(page, "Python script")[0] == "mine-tau5-n11.py"
    page.get_by_role("combobox", name="Figure").click()
    page.locator(".MuiMenuItem-root", has_text="Convergence").click()
    assert b"fill distance h</text>" in download_file(page, "SVG:")[1]
    assert b"$n$ & $h$ & Relative L$^2$ error & Order" in download_file(page, "Table (LaTeX)")[1]
    assert download_file(page, "System (NPZ)")[1].startswith(b"PK")

    (path := tmp_path / "report.html").write_bytes(download_file(page, "Report (HTML)")[1])
    page.context.set_offline(True)
    (report_page := page.context.new_page()).goto(path.as_uri())
    expect(report_page.get_by_role("heading", name="Mine")).to_be_visible()
    expect(report_page.locator("figure")).to_have_count(4)
    assert report_page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")


@pytest.mark.slow
def test_truncated_link_is_rejected_and_oversize_state_survives_reload(page, server):
    page.goto(f"{server.url}?state={encode(Link(CUSTOM))[:-9]}")
    expect(locate_status(page)).to_contain_text("cut short or altered")
    points = np.random.default_rng(0).uniform(-0.99, 0.99, (2000, 2))
    large_experiment = CUSTOM.replace(collocation="custom", added_points=points)
    page.get_by_role("button", name="Share").click()
    upload_file(page, dumps(large_experiment).encode("utf-16"))
    expect(page.get_by_text("too large for a link")).to_be_visible()
    wait_until(lambda: parse_state_code(read_url(page)).startswith("kept."))

    page.reload()
    expect(page.get_by_text("too large for a link")).to_be_visible()
    wait_for_results(page)
    assert download_file(page, "Save:")[1].decode() == dumps(large_experiment)
    before = read_url(page)
    page.get_by_role("tab", name="Paper").click()
    wait_until(lambda: read_url(page) != before)
