"""A burst of page requests, under `kansalab serve` and under `panel serve`: `python -m tests.benchmarks.arrival`.

Once the server is idle, all clients open the same uncached link. They send a browser's headers, but fetch no scripts
and render nothing. A client is connected when the document has arrived over its websocket. In a second scenario,
without prebuilt pages, clients reload whenever a response times out.
"""

import argparse
import asyncio
import json
import re
import statistics
import time

from tornado.httpclient import AsyncHTTPClient
from tornado.simple_httpclient import HTTPTimeoutError

import core
from dashboard.cli.waiting_page import TICKET_COOKIE, TICKET_HEADER
from dashboard.sharing.links import Link, encode
from tests.benchmarks.classroom import CLASSROOM_OPTIONS, TIMEOUT, HeadlessClient
from tests.benchmarks.serving import get_cpu_seconds, measure_memory, run_server, wait_until_idle

RELOAD_TIMEOUT, RELOAD_COUNT = 3, 3
NAVIGATION_HEADERS = {"Upgrade-Insecure-Requests": "1"}
PANEL_OPTIONS = [option for option in CLASSROOM_OPTIONS if option != "--classroom"]


class SimulatedTab:
    """A browser tab that reloads up to `reload_count` times, after `timeout` seconds without a response."""

    def __init__(self, reload_count=0, timeout=RELOAD_TIMEOUT):
        self.reload_count, self.timeout = reload_count, timeout
        self.headers = dict(NAVIGATION_HEADERS)
        self.first_response_time = None

    async def open_session(self, url):
        while True:
            page = await self.load_page(url)
            self.first_response_time = self.first_response_time or time.perf_counter()
            ticket = re.search(rf'"{TICKET_HEADER}": "(\w+)"', page)
            if not ticket:
                return await HeadlessClient().connect(url, page)
            self.headers["Cookie"] = f"{TICKET_COOKIE}={ticket[1]}"
            while not json.loads(await fetch_text(url, {TICKET_HEADER: ticket[1]}))["enter"]:
                pass

    async def load_page(self, url):
        while self.reload_count:
            try:
                return await fetch_text(url, self.headers, self.timeout)
            except HTTPTimeoutError:
                self.reload_count -= 1
        return await fetch_text(url, self.headers)


async def fetch_text(url, headers, timeout=TIMEOUT):
    response = await AsyncHTTPClient().fetch(url, headers=headers, request_timeout=timeout, connect_timeout=timeout)
    return response.body.decode()


def make_shared_link(url):
    """Return a link with a non-default problem and settings, so that no part of the default page can be reused."""
    return f"{url}?state={encode(Link(core.load('pde2', tau=4), None, {}))}"


async def measure_burst(url, server, client_count, reload_count=0):
    async def run_student():
        tab = SimulatedTab(reload_count)
        client = await tab.open_session(make_shared_link(url))
        return client, tab.first_response_time - start, time.perf_counter() - start

    async def move_slider():
        await asyncio.sleep(2)
        return await lecturer.set_epsilon(4)

    lecturer = await HeadlessClient().open_session(url)
    warmup_seconds = await wait_until_idle(server)
    start, start_cpu_seconds = time.perf_counter(), get_cpu_seconds(server)
    slider_seconds, *students = await asyncio.gather(move_slider(), *(run_student() for _ in range(client_count)))
    clients, first_response_times, times = zip(*students, strict=True)
    metrics = {
        "Seconds until the server was at rest": warmup_seconds,
        "Seconds until half were in": statistics.median(times),
        "Seconds until all were in": max(times),
        "Seconds of the longest blank tab": max(first_response_times),
        "Seconds for a slider meanwhile": slider_seconds,
        "Seconds of the server's processor time": get_cpu_seconds(server) - start_cpu_seconds,
        "GB, with the workers": measure_memory(server) / 1e9,
    }
    for client in (lecturer, *clients):
        client.disconnect()
    return metrics


async def measure_reloads(url, server, client_count):
    """Time one client that reloads ten times in a second, then `client_count` concurrent clients that reload."""

    async def time_tabs(tabs):
        start = time.perf_counter()
        clients = await asyncio.gather(*(tab.open_session(make_shared_link(url)) for tab in tabs))
        for client in clients:
            client.disconnect()
        return time.perf_counter() - start

    return {
        "Seconds for a lone visitor": await time_tabs([SimulatedTab()]),
        "Seconds for one who reloads ten times": await time_tabs([SimulatedTab(reload_count=10, timeout=0.1)]),
        f"Seconds for {client_count} who reload a blank tab": await time_tabs(
            [SimulatedTab(RELOAD_COUNT) for _ in range(client_count)]
        ),
    }


async def run_scenarios(url, server, arguments):
    metrics = await measure_burst(url, server, arguments.visitors)
    return metrics | await measure_reloads(url, server, arguments.impatient)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--visitors", type=int, default=100)
    parser.add_argument("--impatient", type=int, default=20)
    arguments, options = parser.parse_known_args()  # the rest are for `kansalab serve`
    AsyncHTTPClient.configure(None, max_clients=arguments.visitors + arguments.impatient + 1)
    with run_server(*CLASSROOM_OPTIONS, *options) as url_and_server:
        kansalab_metrics = asyncio.run(run_scenarios(*url_and_server, arguments))
    with run_server(*PANEL_OPTIONS, command=("panel", "serve", "dashboard/app.py")) as url_and_server:
        panel_metrics = asyncio.run(run_scenarios(*url_and_server, arguments))
    print(f"{'':45}{'kansalab':>9}{'panel':>9}{'Ratio':>9}")
    for name, value in kansalab_metrics.items():
        print(f"{name:45}{value:9.2f}{panel_metrics[name]:9.2f}{value / panel_metrics[name]:9.2f}")
