"""The page reports a lost connection and reconnects automatically."""

import pytest
from playwright.sync_api import expect

from dashboard.cli.serve import resolve_port
from tests.browser.page_helpers import (
    enter_setting,
    fill_textbox,
    locate_status,
    open_page,
    read_layer,
    wait_for_results,
    wait_until,
)


def set_center_count(page, n):
    previous_url = page.url
    enter_setting(page, "Centres n", n)
    wait_until(lambda: len(read_layer(page, "points", "X")) == n**2 and page.url != previous_url)


@pytest.mark.slow
@pytest.mark.drops_connection
def test_server_restart_restores_state_and_editor_draft(page, start_server, tmp_path):
    port, notice = resolve_port("127.0.0.1", 0), page.get_by_role("alertdialog")
    with start_server(tmp_path, port) as first_server:
        open_page(page, first_server.url)
        page.get_by_role("button", name="Edit").click()
        fill_textbox(page, "Equation", "Δu = half typed")
        set_center_count(page, 9)
        expect(notice).to_be_hidden()
    expect(notice).to_contain_text("The connection to the server is lost")
    with start_server(tmp_path, port):
        expect(notice).to_be_hidden()
        wait_for_results(page)
        expect(page.get_by_label("Centres n, typed")).to_have_value("9")
        expect(page.get_by_role("textbox", name="Equation").first).to_have_value("Δu = half typed")
        set_center_count(page, 7)


@pytest.mark.slow
@pytest.mark.drops_connection
def test_resume_with_dead_socket_reconnects_with_same_state(page, server):
    page.add_init_script("""
        const send = WebSocket.prototype.send
        WebSocket.prototype.send = function (data) { if (!window.asleep) send.call(this, data) }""")
    open_page(page, server.url)
    set_center_count(page, 9)
    wait_for_results(page)
    status_texts = locate_status(page).locator("p, .badge").all_inner_texts()
    page.context.set_offline(True)
    page.evaluate("window.asleep = true; document.dispatchEvent(new Event('visibilitychange'))")
    expect(page.get_by_role("alertdialog")).to_contain_text("Reconnecting")
    with page.expect_navigation():
        page.context.set_offline(False)
    wait_for_results(page)
    assert locate_status(page).locator("p, .badge").all_inner_texts() == status_texts
    set_center_count(page, 7)


@pytest.mark.slow
def test_idle_session_receives_no_patches_from_other_sessions(page, server):
    frames = []
    page.on("websocket", lambda socket: socket.on("framereceived", frames.append))
    open_page(page, server.url)
    page.wait_for_timeout(2000)
    frames.clear()
    other_page = page.context.new_page()
    open_page(other_page, server.url)
    set_center_count(other_page, 9)
    assert not [frame for frame in frames if "PATCH-DOC" in str(frame)]
