"""The cost of the amplification and its map, as ratios in one run: `python -m tests.benchmarks.amplification`."""

import time
from statistics import median

import core
from core._util.threads import limit_threads
from core.studies.runner import run_units
from core.studies.stability_map import make_stability_map, order_coarse_to_fine

CASES = [
    ("pde1", {}),
    ("pde1", {"n": 41}),
    ("pde1", {"weights": "random"}),
    ("pde2", {}),
    ("pde4", {}),
    ("cube", {}),
    ("boundary-layer", {}),
    ("chimney", {}),
    ("hot-spot", {}),
]


def time_call(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def measure_overhead(experiment, repeat_count):
    """Return the amplification's time relative to a solve with its L² error, and the seconds of that solve."""
    solutions, solve_times, amplification_times = [], [], []
    for _ in range(repeat_count + 1):  # the first fills the caches
        solve_times.append(time_call(lambda: solutions.append(core.solve(experiment)) or solutions[-1].error_l2))
        amplification_times.append(time_call(lambda: solutions.pop().amplification))
    return median(amplification_times[1:]) / median(solve_times[1:]), median(solve_times[1:])


def time_stability_map():
    """Return the seconds for PDE 1's stability map, and for only its solves with their L² errors."""
    study = make_stability_map(core.load("pde1"))
    experiments = [point[0] for point in study.points.values()]
    map_seconds = time_call(lambda: study.outcomes.update(run_units(order_coarse_to_fine(study), cache=False)))
    return map_seconds, time_call(lambda: [core.solve(experiment).error_l2 for experiment in experiments])


if __name__ == "__main__":
    with limit_threads(1):
        for name, settings in CASES:
            overhead, solve_seconds = measure_overhead(
                core.load(name, **settings), repeat_count=3 if name == "hot-spot" else 9
            )
            print(f"{name:15} {settings!s:24} adds {overhead:.2f} of {1000 * solve_seconds:.0f} ms")
        map_total, solves_total = (
            median(times) for times in zip(*(time_stability_map() for _ in range(3)), strict=True)
        )
        print(f"PDE 1's map takes {map_total:.1f} s, which is {map_total / solves_total:.2f} times its solves alone")
