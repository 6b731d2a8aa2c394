"""A load test with thirty clients on loopback: `python -m tests.benchmarks.classroom`.

Each client drives a real Bokeh session over its websocket without rendering, so that thirty browsers do not compete
with the server for CPU. In one run every client types a distinct ε, so that nothing comes from the cache. In the others
each moves a slider by up to three values: that of ε, or a random one of τ, ε and γ.
"""

import argparse
import asyncio
import html
import json
import re
import time
import uuid
from functools import cache

import numpy as np
from tornado.httpclient import AsyncHTTPClient, HTTPRequest
from tornado.websocket import websocket_connect

import core
from core._util.messages import format_scientific
from core.experiment import SETTINGS
from dashboard.figures.changes import format_named_value
from dashboard.figures.markup import render_text
from dashboard.session.input_target import InputTarget
from tests.benchmarks.serving import measure_memory, open_chromium_page, run_server, wait_until_idle
from tests.browser.page_helpers import open_page

TIMEOUT = 400
EPSILON_VALUES = (2, 2.5, 3, 4, 5, 6, 8, 10, 12, 15)
CLASSROOM_OPTIONS = ("--classroom", "--address=127.0.0.1")


def iter_models(node):
    if isinstance(node, dict):
        yield from [node] if "attributes" in node else []
        node = list(node.values())
    for child in node if isinstance(node, list) else ():
        yield from iter_models(child)


class HeadlessClient:
    async def open_session(self, url):
        """Connect as a non-browser client, whose request blocks until the page is built."""
        page = (await AsyncHTTPClient().fetch(url, request_timeout=TIMEOUT)).body.decode()
        return await self.connect(url, page)

    async def connect(self, url, page):
        """Open the session of `page`, the HTML fetched from `url`."""
        token = re.search(r'"token":\s*"([^"]+)"', page)[1]
        socket_url = url.partition("?")[0].rstrip("/").replace("http", "ws", 1) + "/ws"
        request = HTTPRequest(socket_url, request_timeout=TIMEOUT, connect_timeout=TIMEOUT)
        self.socket = await websocket_connect(request, subprotocols=["bokeh", token])
        self.socket.protocol.set_nodelay(True)  # as a browser does
        await self.receive_message()
        await self.send_message("PULL-DOC-REQ", {})
        while "doc" not in (content := await self.receive_message()):
            pass
        self.document = content
        self.input_ids = {m["attributes"].get("label"): m["id"] for m in iter_models(content)}
        self.experiment = core.load("pde1")
        ready = {"type": "event", "name": "document_ready", "values": {"type": "map"}}
        await self.send_message(
            "PATCH-DOC", {"events": [{"kind": "MessageSent", "msg_type": "bokeh_event", "msg_data": ready}]}
        )
        self.responses, self.completed_updates, self.rated_updates = [], set(), set()
        self.expected_label, self.displayed_metrics = "no request yet", None
        self.response_received = asyncio.Event()
        self.listener_task = asyncio.create_task(self.process_events())
        return self

    async def send_message(self, message_type, content):
        for part in ({"msgid": uuid.uuid4().hex, "msgtype": message_type}, {}, content):
            await self.socket.write_message(json.dumps(part))

    async def receive_message(self):
        header, _, content = [json.loads(await self.socket.read_message()) for _ in range(3)]
        for _ in range(2 * header.get("num_buffers", 0)):
            await self.socket.read_message()
        assert header["msgtype"] != "ERROR", content
        return content

    async def process_events(self):
        while True:
            for event in (await self.receive_message()).get("events", []):
                text = html.unescape(event["new"]) if event.get("attr") == "text" else ""
                assert "refusal" not in text, text
                match = re.search("[Ee]rror <b>(.*?)</b>.*Condition <b>(.*?)</b>", text)
                if not match or "Stale" in text:
                    continue
                self.displayed_metrics = match.groups()
                if self.expected_label in text:
                    self.responses[-1][1].add(match.groups())
                    self.response_received.set()
                    if re.search(r"Rate <b>-?\d", text):
                        self.rated_updates.add(len(self.responses))
                    if "…" not in text:
                        self.completed_updates.add(len(self.responses))

    async def set_epsilon(self, epsilon):
        """Type `epsilon`, and return the response time in seconds."""
        return await self.change_setting("epsilon", epsilon, "Shape ε, typed", str(epsilon))

    async def move_random_slider(self, rng, keys):
        key = str(rng.choice(keys))
        target = InputTarget(key)
        values = target.list_slider_values(self.experiment)
        distances = np.abs(np.arange(len(values)) - values.index(target.get_value(self.experiment)))
        index = int(rng.choice(np.flatnonzero((distances > 0) & (distances <= 3))))
        return await self.change_setting(key, values[index], SETTINGS[key].label, index)

    async def change_setting(self, key, value, input_label, input_value):
        start = time.perf_counter()
        self.experiment = self.experiment.replace(**{key: value})
        self.expected_label = f"<b>At {render_text(format_named_value(key, value))}</b>"
        self.responses.append((self.experiment, set()))
        self.response_received.clear()
        event = {"kind": "ModelChanged", "model": {"id": self.input_ids[input_label]}, "attr": "value"}
        await self.send_message("PATCH-DOC", {"events": [event | {"new": input_value}]})
        await asyncio.wait_for(self.response_received.wait(), TIMEOUT)
        return time.perf_counter() - start

    def disconnect(self):
        if self.listener_task.done():
            self.listener_task.result()
        self.listener_task.cancel()
        self.socket.close()


async def time_updates(client, seed, update_count, interval, slider_keys):
    rng, start, times = np.random.default_rng(seed), time.perf_counter(), []
    phase = rng.uniform(0, interval)
    for index in range(update_count):
        await asyncio.sleep(start + phase + index * interval - time.perf_counter())
        epsilon = round(rng.uniform(3, 4.8) + 2.2 * (index % 2), 5)
        times.append(
            await (client.move_random_slider(rng, slider_keys) if slider_keys else client.set_epsilon(epsilon))
        )
    return times


async def measure_lecture(url, client_count, duration, page_load_seconds, slider_keys):
    start = time.perf_counter()
    single_client = await HeadlessClient().open_session(url)
    connect_seconds = time.perf_counter() - start
    baseline = np.median(await time_updates(single_client, 1000, 12, 2, slider_keys=()))
    single_client.disconnect()

    start = time.perf_counter()
    clients = await asyncio.gather(*(HeadlessClient().open_session(url) for _ in range(client_count)))
    burst_seconds = time.perf_counter() - start
    print(
        f"One visitor's page load: {page_load_seconds:.2f} s in Chromium, "
        f"of which {connect_seconds:.2f} s is the server's"
    )
    print(f"{client_count} arriving at once: {burst_seconds:.1f} s, {burst_seconds / page_load_seconds:.1f} page loads")
    times = np.ravel(
        await asyncio.gather(*(time_updates(v, k, duration // 5, 5, slider_keys) for k, v in enumerate(clients)))
    )
    for client in clients:
        client.disconnect()
    median, p95 = np.percentile(times, [50, 95])
    print(f"An update, alone: {1000 * baseline:.0f} ms")
    print(
        f"{len(times)} in class: median {1000 * median:.0f} ms, 95% in {1000 * p95:.0f} ms, {p95 / baseline:.1f} times"
    )
    print(
        f"Refinement studies finished before the next change: "
        f"{sum(len(v.completed_updates) for v in clients) / len(times):.0%}"
    )
    print(
        f"Changes that showed a fitted rate before the next: "
        f"{sum(len(v.rated_updates) for v in clients) / len(times):.0%}"
    )
    return clients


async def measure_large_class(url, server, client_count):
    """Connect `client_count` clients within a minute, each of which picks one of `EPSILON_VALUES` every ten seconds.

    They continue until a minute after the last one has connected.
    """
    connect_times = []

    async def run_student(seed, delay, interval, should_continue):
        await asyncio.sleep(delay)
        client, times, epsilon = await HeadlessClient().open_session(url), {}, 5
        connect_times.append(time.perf_counter())
        rng = np.random.default_rng(seed)
        while await asyncio.sleep(interval, True) and should_continue(times):
            epsilon, request_time = (
                float(rng.choice([value for value in EPSILON_VALUES if value != epsilon])),
                time.perf_counter(),
            )
            times[request_time] = await client.set_epsilon(epsilon)
        return client, times

    def is_running(_):
        return len(connect_times) <= client_count or time.perf_counter() < connect_times[-1] + 60

    await wait_until_idle(server)  # as before a class
    single_client, baseline = await run_student(client_count, 0, 1, lambda times: len(times) < 8)
    single_client.disconnect()
    start, baseline = time.perf_counter(), np.median(list(baseline.values()))
    students = await asyncio.gather(
        *(run_student(k, 60 * k / client_count, 10, is_running) for k in range(client_count))
    )
    memory_bytes = measure_memory(server)
    clients, times = (
        [client for client, _ in students],
        {timestamp: latency for _, latencies in students for timestamp, latency in latencies.items()},
    )
    for client in clients:
        client.disconnect()
    print(
        f"A hall of {client_count}: the last page after {connect_times[-1] - start:.0f} s; "
        f"{memory_bytes / 1e9:.2f} GB with the workers"
    )
    for label, since in (("All its updates", start), ("Those after the last page", connect_times[-1])):
        median, p95 = np.percentile([latency for timestamp, latency in times.items() if timestamp > since], [50, 95])
        print(f"{label}: median {median:.2f} s, 95% in {p95:.2f} s, {p95 / baseline:.1f} times alone")
    return clients


def count_wrong_responses(clients):
    """Count the responses that differ from a local solve of the same request."""
    wrong_count = 0
    for client in clients:
        for experiment, displayed in client.responses:
            wrong_count += displayed != {compute_expected_metrics(experiment)}
    return wrong_count


@cache
def compute_expected_metrics(experiment):
    solution = core.solve(experiment)
    return format_scientific(solution.error_l2), format_scientific(solution.condition, 2)


async def measure_memory_growth(url, server, session_count):
    async def run_session(index):
        client = await HeadlessClient().open_session(url)
        await client.set_epsilon(3.1 + index % 10 / 4)  # a few values, so that the bounded cache is not what grows
        client.disconnect()

    for batch_start in range(0, session_count, 10):
        await asyncio.gather(*map(run_session, range(batch_start, batch_start + 10)))
        if (batch_start + 10) % 60 == 0:
            await asyncio.sleep(12)  # closed tabs are discarded
            worker_bytes = sum(child.memory_info().rss for child in server.children(recursive=True))
            print(
                f"{batch_start + 10} visits: server {server.memory_info().rss / 1e6:.0f} MB, "
                f"workers {worker_bytes / 1e6:.0f} MB"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--visitors", type=int, default=30)
    parser.add_argument("--seconds", type=int, default=120)
    parser.add_argument("--hall", type=int, default=100)
    parser.add_argument("--visits", type=int, default=300)
    arguments = parser.parse_args()
    AsyncHTTPClient.configure(None, max_clients=max(arguments.visitors, arguments.hall))
    with run_server(*CLASSROOM_OPTIONS, "--pages-ahead=0") as (url, _):
        load_times = []
        for _ in range(4):
            with open_chromium_page() as page:
                start = time.perf_counter()
                open_page(page, url)
                load_times.append(time.perf_counter() - start)
        all_clients = []
        for slider_keys in (("tau", "epsilon", "gamma"), ("epsilon",), ()):
            print(f"With the sliders of {', '.join(slider_keys)}:" if slider_keys else "With typed values:")
            page_load_seconds = np.median(load_times[1:])
            lecture = measure_lecture(url, arguments.visitors, arguments.seconds, page_load_seconds, slider_keys)
            all_clients += asyncio.run(lecture)
    with run_server(*CLASSROOM_OPTIONS) as (url, server):
        all_clients += asyncio.run(measure_large_class(url, server, arguments.hall))
    print(f"Answers that were not the visitor's own: {count_wrong_responses(all_clients)}")
    with run_server() as (url, server):
        asyncio.run(measure_memory_growth(url, server, arguments.visits))
