"""A loopback server and a browser, shared by the page benchmarks."""

import asyncio
import contextlib
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time

import psutil
from playwright.sync_api import sync_playwright

from dashboard.cli.serve import resolve_port
from tests.browser.page_helpers import find_logged_exceptions


@contextlib.contextmanager
def run_server(*options, command=("dashboard.cli", "serve"), **variables):
    """Run `kansalab serve` with an empty cache, and yield its URL and process. Fail if it logs an error."""
    port = resolve_port("127.0.0.1", 0)
    with tempfile.TemporaryDirectory() as cache_directory, tempfile.TemporaryFile("w+") as log:
        argv = [
            sys.executable,
            "-m",
            *command,
            f"--port={port}",
            f"--allow-websocket-origin=127.0.0.1:{port}",
            *options,
        ]
        environment = os.environ | {"KANSALAB_CACHE": cache_directory} | variables
        server = subprocess.Popen(argv, env=environment, stdout=log, stderr=log)
        try:
            for _ in range(3000):
                with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                    break
                assert server.poll() is None, "The server did not start."
                time.sleep(0.02)
            yield f"http://127.0.0.1:{port}/app", psutil.Process(server.pid)
        finally:
            server.terminate()
            server.wait()
        log.seek(0)
        if errors := find_logged_exceptions(log.read()):
            raise SystemExit(f"The server logged errors: {errors[:5]}")


def get_cpu_seconds(server):
    """Return the server's cumulative CPU time, excluding its workers."""
    times = server.cpu_times()
    return times.user + times.system


def measure_memory(server):
    """Return the resident memory of the server and its workers, in bytes."""
    return sum(process.memory_info().rss for process in (server, *server.children(recursive=True)))


async def wait_until_idle(server, timeout=240):
    """Wait until the server's CPU load is below 5% for five seconds, and return the seconds elapsed before those."""
    start = time.perf_counter()
    await asyncio.sleep(12)  # prebuilding starts after ten idle seconds
    cpu_samples = [get_cpu_seconds(server)]
    while len(cpu_samples) < 6 or cpu_samples[-1] - cpu_samples[-6] > 0.25:
        assert time.perf_counter() - start < timeout, f"The server was not idle within {timeout} s."
        await asyncio.sleep(1)
        cpu_samples.append(get_cpu_seconds(server))
    return time.perf_counter() - start - 5


@contextlib.contextmanager
def open_chromium_page():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        yield browser.new_page(viewport={"width": 1366, "height": 768})
        browser.close()
