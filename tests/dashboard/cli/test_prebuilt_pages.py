import argparse
import asyncio
import re

import panel_material_ui  # noqa: F401  (whose models `pull_session` must know)
import pytest
from bokeh.client import pull_session

import core
import dashboard.session.browser_channel  # noqa: F401  (likewise)
from core._util.messages import InputError, format_scientific
from dashboard.cli import serve
from dashboard.sharing.links import Link, encode
from tests.benchmarks.arrival import fetch_text
from tests.benchmarks.classroom import HeadlessClient, iter_models
from tests.benchmarks.serving import run_server, wait_until_idle


def parse_prebuilt_page_count(*argv):
    parser = argparse.ArgumentParser()
    serve.register_command(parser.add_subparsers())
    arguments, arguments.rest = parser.parse_known_args(["serve", *argv])
    return serve.make_server_config(arguments, 5006, [], {}).prebuilt_page_count


def test_pages_are_prebuilt_by_default_only_in_classroom_mode():
    assert [
        parse_prebuilt_page_count(),
        parse_prebuilt_page_count("--classroom"),
        parse_prebuilt_page_count("--classroom", "--pages-ahead=0"),
    ] == [0, 100, 0]
    with pytest.raises(InputError, match="0 or more"):
        parse_prebuilt_page_count("--pages-ahead=-1")


def read_page_settings(client):
    """Return the page's theme and sidebar state, and the value of each control."""
    model_attributes = [model["attributes"] for model in iter_models(client.document)]
    layout = [(attrs.get("dark_theme"), attrs["sidebar_open"]) for attrs in model_attributes if "sidebar_open" in attrs]
    return layout, sorted(
        (attrs["label"], str(attrs["value"])) for attrs in model_attributes if "label" in attrs and "value" in attrs
    )


def read_equations(client):
    texts = [str(model["attributes"].get("text")) for model in iter_models(client.document)]
    return [text for text in texts if "formulas" in text]


def is_prebuilt(client):
    return any(model["attributes"].get("restored") for model in iter_models(client.document))


@pytest.mark.slow
def test_prebuilt_page_equals_a_newly_built_page():
    experiment = core.load("pde2", tau=4)
    query = f"state={encode(Link(experiment, None, {}))}"
    solution = core.solve(experiment.replace(epsilon=4))

    async def open_session(url, headers):
        return await HeadlessClient().connect(url, await fetch_text(url, headers))

    async def compare_pages(url, server):
        await wait_until_idle(server)
        root = re.sub("app$", "", url)
        cases = [(f"{url}?{query}", {}), (f"{root}?theme=dark&{query}", {"User-Agent": "Mobile"})]
        first = await open_session(*cases[0])
        assert not is_prebuilt(first)  # a prebuilt page would show the default problem until the link is solved
        while first.displayed_metrics is None and not read_equations(first):
            await asyncio.sleep(0.1)
        first.disconnect()
        for index, (link_url, headers) in enumerate(cases):
            prebuilt = await open_session(link_url, headers)
            fresh = await open_session(f"{link_url}&bokeh-session-id=fresh{index}", headers)
            assert is_prebuilt(prebuilt) and not is_prebuilt(fresh)
            assert read_page_settings(prebuilt) == read_page_settings(fresh)
            assert read_equations(prebuilt) == read_equations(fresh) != []
            assert ((True, False) in read_page_settings(prebuilt)[0]) == ("dark" in link_url)
            await prebuilt.set_epsilon(4)
            while format_scientific(solution.condition, 2) not in prebuilt.displayed_metrics:
                await asyncio.sleep(0.1)
            prebuilt.disconnect()
            fresh.disconnect()

    with run_server("--pages-ahead=2", "--workers=1") as (url, server):
        asyncio.run(asyncio.wait_for(compare_pages(url, server), 300))
        with pull_session(url=url) as session:
            assert session.document.title == "Kansa Lab"
