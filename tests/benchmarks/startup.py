"""Start-up, page load and one solve, relative to their baselines: `python -m tests.benchmarks.startup`."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.benchmarks.serving import open_chromium_page, run_server

BASELINE_COMMAND = ("panel", "serve", str(Path(__file__).with_name("floor.py")), "--address=127.0.0.1")
TRANSFER_SIZE_SCRIPT = "[...performance.getEntries()].reduce((sum, entry) => sum + (entry.transferSize ?? 0), 0)"


def load_until_verdict(page, url):
    page.goto(url, wait_until="commit")
    page.locator(".status", has_text="Condition").wait_for(timeout=40_000)
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")


def measure_startup(path="app", **options):
    """Return the seconds to start, the seconds of a later page load, and the bytes of that load and of a reload."""
    with open_chromium_page() as first_page:
        start = time.perf_counter()
        with run_server(**options) as (url, _):
            load_until_verdict(first_page, url := url.removesuffix("app") + path)
            startup_seconds = time.perf_counter() - start
            first_page.goto("about:blank")
            time.sleep(5)  # the other workers start
            page = first_page.context.browser.new_page(viewport=first_page.viewport_size)
            start = time.perf_counter()
            load_until_verdict(page, url)
            load_seconds = time.perf_counter() - start
            page.wait_for_load_state("networkidle")
            transferred_bytes = page.evaluate(TRANSFER_SIZE_SCRIPT)
            load_until_verdict(page, url)
            return startup_seconds, load_seconds, transferred_bytes, page.evaluate(TRANSFER_SIZE_SCRIPT)


def measure_min_runtime(*argv):
    def time_process():
        start = time.perf_counter()
        subprocess.run([sys.executable, *argv], check=True, capture_output=True)
        return time.perf_counter() - start

    return min(time_process() for _ in range(5))


def run_round():
    """Measure the baseline, a cold start and a warm start consecutively, so that the machine's load is comparable."""
    with tempfile.TemporaryDirectory() as cache_directory:
        return measure_startup("floor", command=BASELINE_COMMAND), *(
            measure_startup(NUMBA_CACHE_DIR=cache_directory) for _ in range(2)
        )


if __name__ == "__main__":
    baseline, cold, warm = np.median([run_round() for _ in range(5)], axis=0)
    for name, seconds, baseline_seconds in (
        ("From the command to the first verdict", warm[0], baseline[0]),
        ("The same, with the loops not yet compiled", cold[0], baseline[0]),
        ("A new visitor, to the verdict", warm[1], baseline[1]),
        (
            "kansalab solve pde1",
            measure_min_runtime("-m", "kansalab", "solve", "pde1"),
            measure_min_runtime("-c", "import numpy, scipy.linalg"),
        ),
    ):
        print(f"{name}: {seconds:.2f} s, {seconds / baseline_seconds:.2f} times the floor of {baseline_seconds:.2f} s")
    print(f"Sent to a new visitor: {warm[2] / 1e6:.2f} MB, and {warm[3] / 1e3:.0f} kB on a reload")
