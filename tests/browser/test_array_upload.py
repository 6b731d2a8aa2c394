import numpy as np
import pytest
import scipy.io
from playwright.sync_api import expect

from tests.browser.page_helpers import locate_status, open_page, read_layer, select_option, wait_until


@pytest.mark.slow
def test_upload_selects_array_and_divides_flagged_nodes(page, server, tmp_path):
    grid = np.mgrid[-1:1:9j, -1:1:9j].reshape(2, -1).T
    flagged = np.column_stack([grid, np.abs(grid).max(axis=1) == 1])
    scipy.io.savemat(tmp_path / "nodes.mat", {"ctrs": grid[::2].T, "mesh": {"nodes": flagged}}, do_compression=True)
    np.savez_compressed(tmp_path / "large.npz", p=grid, A=np.zeros((900, 900)))
    open_page(page, server.url)
    page.get_by_role("button", name="Edit").click()
    page.get_by_role("button", name="Points", exact=True).click()
    file_inputs = page.locator(".MuiAccordion-root input[type=file]")

    file_inputs.first.set_input_files(tmp_path / "nodes.mat")
    expect(locate_status(page)).to_contain_text("several arrays")
    for array_name, center_count in (("mesh.nodes", 81), ("ctrs", 41)):
        select_option(page, "Array", array_name)
        wait_until(lambda center_count=center_count: len(read_layer(page, "points", "X")) == center_count)

    file_inputs.first.set_input_files(tmp_path / "large.npz")
    expect(locate_status(page)).to_contain_text("decompressed file is larger than the limit of 5 MB")
    expect(page.get_by_role("combobox", name="Array")).to_be_hidden()

    file_inputs.nth(2).set_input_files(tmp_path / "nodes.mat")
    select_option(page, "Array", "mesh.nodes")
    expect(page.get_by_text("41 in X, 49 in Y, 32 in Z")).to_be_visible()
