"""How closely the plots follow a slider, relative to `slider_floor.py`: `python -m tests.benchmarks.sliders`.

Each page has a new `panel serve` process with an empty cache. Times are measured in the browser, up to the animation
frame after the one that paints the new data.
"""

import time
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from core.experiment import load
from dashboard.sharing.links import Link, encode
from tests.benchmarks.serving import open_chromium_page, run_server
from tests.browser.page_helpers import open_page, wait_for_results

KEY_COUNT, KEY_INTERVAL = 7, 1.0
DRAG_SECONDS, SWEEP_SECONDS = 5, 0.5
SLIDER_KEYS = {"Smoothness τ": "ArrowRight", "Shape ε": "ArrowLeft", "Oversampling γ": "ArrowRight"}
RECORDER_SCRIPT = """() => {
    window.paints = []
    for (const name of ["keydown", "click"]) addEventListener(name, () => window.pressed = performance.now(), true)
    const {prototype} = Bokeh.require("models/renderers/glyph_renderer").GlyphRendererView, {set_data} = prototype
    prototype.set_data = function(...parameters) {
        const is_heatmap = "image" in this.model.data_source.data
        requestAnimationFrame(frame => requestAnimationFrame(() => paints.push([is_heatmap, frame, performance.now()])))
        return set_data.apply(this, parameters)
    }
}"""


@contextmanager
def open_served_page(script, query=""):
    with run_server(command=("panel", "serve", str(script))) as (url, _), open_chromium_page() as page:
        open_page(page, url.removesuffix("app") + script.stem + query)
        time.sleep(5)  # the other workers start
        page.evaluate(RECORDER_SCRIPT)
        yield page


def measure_latency(page, action):
    """Call `action`, and return the milliseconds to the first new heatmap and to the last change of any plot."""
    page.evaluate("paints = []")
    action()
    time.sleep(KEY_INTERVAL)
    wait_for_results(page)
    paints, start = page.evaluate("[paints, pressed]")
    return min(end for is_heatmap, _, end in paints if is_heatmap) - start, max(end for *_, end in paints) - start


def measure_keys(page, slider, key):
    """Return the medians of `measure_latency` over `KEY_COUNT` steps to values that were not displayed before."""
    slider.focus()
    return np.median([measure_latency(page, lambda: page.keyboard.press(key)) for _ in range(KEY_COUNT)], axis=0)


def measure_drag(page, slider):
    """Drag `slider` from end to end every `SWEEP_SECONDS`, and return the heatmaps that are painted per second."""
    rail = slider.locator("xpath=../..").bounding_box()
    rail_y = rail["y"] + rail["height"] / 2
    page.mouse.move(rail["x"] + 1, rail_y)
    page.mouse.down()
    page.evaluate("paints = []")
    start = time.perf_counter()
    while (elapsed := time.perf_counter() - start) < DRAG_SECONDS:
        page.mouse.move(rail["x"] + rail["width"] * (1 - abs(1 - elapsed / SWEEP_SECONDS % 2)), rail_y)
    frames = {frame for is_heatmap, frame, _ in page.evaluate("paints") if is_heatmap}
    page.mouse.up()
    return len(frames) / DRAG_SECONDS


def measure_playback(script, label):
    """Press ▶, and return the milliseconds to the first heatmap, and to the last plot of a step, as a median."""
    with open_served_page(script) as page:
        page.get_by_role("button", name=f"Play {label}").click()
        time.sleep(KEY_COUNT)
        paints, start = page.evaluate("[paints, pressed]")
    step_starts = [end for is_heatmap, _, end in paints if is_heatmap]
    lags = [max(end for *_, end in paints if end < later - 20) - earlier for earlier, later in pairwise(step_starts)]
    return step_starts[0] - start + np.array([0, max(np.median(lags), 0)])


def measure_slider(script, label, query=""):
    with open_served_page(script, query) as page:
        slider = page.get_by_role("slider", name=label)
        return np.append(measure_keys(page, slider, SLIDER_KEYS[label]), measure_drag(page, slider))


if __name__ == "__main__":
    app, floor = Path(__file__).parents[2] / "dashboard" / "app.py", Path(__file__).with_name("slider_floor.py")
    stage_query = f"?state={encode(Link(load('pde1'), None, {'projector': True}))}"
    cases = {label: partial(measure_slider, app, label) for label in SLIDER_KEYS}
    cases["Shape ε, projector mode"] = partial(measure_slider, app, "Shape ε", stage_query)
    cases["Shape ε, ▶"] = partial(measure_playback, app, "Shape ε")
    for name, measure in cases.items():
        baseline, units = (
            measure_slider(floor, "Shape ε"),
            ("ms to the heatmap", "ms to the last plot", "frames a second"),
        )
        pairs = zip(measure(), baseline, units, strict=False)
        print(f"{name}:", "; ".join(f"{a:.3g} {unit}, {a / b:.2f} times {b:.3g}" for a, b, unit in pairs), flush=True)
