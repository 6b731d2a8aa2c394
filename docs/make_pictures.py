"""Generate the manual's figures in docs/pictures.

    python -m docs.make_pictures [PART ...]

Run it from the repository root, with the `test` extra installed. The default is all parts. The screenshots need
Chromium, and drive the page as the browser tests do.
"""

import argparse
import doctest
import io
import re
import shutil
import tempfile
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import meshio
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from PIL import Image

import kansalab
from core.discretization.adaptive.cells import Cells
from core.refinement import solve_steps
from core.results.export import export_field

DOCS_DIRECTORY = Path(__file__).parent
OUTPUT_DIRECTORY = DOCS_DIRECTORY / "pictures"
EXAMPLES_DIRECTORY = DOCS_DIRECTORY.parent / "assets" / "examples"
BLUE, ORANGE, GREEN = "#0072b2", "#d55e00", "#009e73"  # from Okabe and Ito's palette for colour-blind readers
PALETTE_SIZE = 128  # quantizing to a palette reduces the file size to about a third
STEP_MILLISECONDS, LAST_STEP_MILLISECONDS = 900, 3000  # frame durations of the animation


def to_image(figure: Figure) -> Image.Image:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=100)
    plt.close(figure)
    return (
        Image.open(content).convert("RGB").quantize(PALETTE_SIZE, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    )


def save_animation(frames: list[Image.Image], name: str) -> None:
    durations = [STEP_MILLISECONDS] * (len(frames) - 1) + [LAST_STEP_MILLISECONDS]
    frames[0].save(
        OUTPUT_DIRECTORY / f"{name}.gif", save_all=True, append_images=frames[1:], duration=durations, loop=0
    )


def save_figure(figure: Figure, name: str) -> None:
    path = OUTPUT_DIRECTORY / f"{name}.png"
    path.parent.mkdir(exist_ok=True)
    to_image(figure).save(path, optimize=True)


def triangulate_solution(solution: kansalab.Solution) -> tuple[Triangulation, np.ndarray]:
    """Return the triangulation in a 2-D solution's VTU export, which conforms to the boundary, and u at its nodes."""
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "field.vtu")
        path.write_bytes(export_field(solution.solved, "vtu"))
        mesh = meshio.read(path)
    values = next(iter(mesh.point_data.values()))
    return Triangulation(*mesh.points[:, :2].T, mesh.cells_dict["triangle"]), values


def draw_field(axes: Axes, solution: kansalab.Solution) -> None:
    """Draw u: a curve in 1-D, contours in 2-D, and in 3-D contours on the bounding box's mid-plane in z."""
    lower, upper = solution.experiment.problem.domain.bounds
    if len(lower) == 1:
        x = np.linspace(lower, upper, 400)
        axes.plot(x, solution.solved(x), color=BLUE)
        return
    if len(lower) == 2:
        triangles, values = triangulate_solution(solution)
        axes.tricontourf(triangles, values, levels=np.linspace(values.min(), values.max(), 16))
    else:
        x, y = np.meshgrid(*np.linspace(lower[:2], upper[:2], 60).T)
        z = np.full(x.size, (lower[2] + upper[2]) / 2)
        axes.contourf(x, y, solution.solved(np.column_stack([x.ravel(), y.ravel(), z])).reshape(x.shape), levels=14)
    axes.set_aspect("equal")
    axes.set_axis_off()


def make_gallery() -> None:
    """Plot the solution of each example, with the settings in its file."""
    for path in sorted(EXAMPLES_DIRECTORY.glob("*.toml")):
        figure, axes = plt.subplots(figsize=(2, 1.6), layout="constrained")
        draw_field(axes, kansalab.solve(kansalab.load(path.stem)))
        save_figure(figure, f"gallery/{path.stem}")


def make_method_figures() -> None:
    pde1 = kansalab.load("pde1")
    save_figure(plot_kernels(pde1), "kernels")
    save_figure(plot_system(pde1.replace(n=7)), "system")
    save_figure(plot_errors(pde1), "settings")


def plot_kernels(experiment: kansalab.Experiment) -> Figure:
    figure, (by_tau, by_epsilon) = plt.subplots(1, 2, figsize=(8, 2.5), sharey=True, layout="constrained")
    x = np.linspace(-2, 2, 401)
    for color, tau, epsilon in zip((ORANGE, BLUE, GREEN), (2.5, 5, 8), (3, 5, 15), strict=True):
        by_tau.plot(x, experiment.replace(tau=tau).kernel(abs(x)), color=color, label=f"τ = {tau}")
        by_epsilon.plot(x, experiment.replace(epsilon=epsilon).kernel(abs(x)), color=color, label=f"ε = {epsilon}")
    by_tau.set(title="A larger τ is smoother and wider (ε = 5)", xlabel="x", ylabel="Φ(|x|)")
    by_epsilon.set(title="A larger ε is narrower (τ = 5)", xlabel="x")
    by_tau.legend()
    by_epsilon.legend()
    return figure


def plot_system(experiment: kansalab.Experiment) -> Figure:
    solution = kansalab.solve(experiment)
    sample = solution.collocation.sample
    figure, (point_axes, matrix_axes) = plt.subplots(1, 2, figsize=(8, 3.4), width_ratios=(3, 2), layout="constrained")
    point_axes.plot(*solution.centers.T, "o", color=BLUE, markerfacecolor="none", markersize=8, label="centres X")
    point_axes.plot(*sample.interior.T, ".", color="black", markersize=3, label="Y: the equation")
    point_axes.plot(*sample.boundary.points.T, "x", color=ORANGE, markersize=5, label="Z: the condition")
    point_axes.set(
        title=f"The points at n = {experiment.method.n}", aspect="equal", xticks=(-1, 0, 1), yticks=(-1, 0, 1)
    )
    point_axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))

    matrix, _ = solution.system()
    max_entry = abs(matrix).max()
    matrix_axes.imshow(matrix, cmap="RdBu_r", vmin=-max_entry, vmax=max_entry, aspect="auto", interpolation="nearest")
    interior_count = len(sample.interior)
    matrix_axes.axhline(interior_count - 0.5, color="black", linewidth=1)
    matrix_axes.set_yticks((interior_count / 2, (interior_count + len(matrix)) / 2), ("LΦ(Y, X)", "ϑ Φ(Z, X)"))
    matrix_axes.set(title="The matrix: red is positive", xlabel="a column for each centre")
    return figure


def plot_errors(experiment: kansalab.Experiment) -> Figure:
    def compute_errors(setting: str, values: list[float], **fixed: float) -> list[float | None]:
        return [kansalab.solve(experiment.replace(**fixed, **{setting: value})).error_l2 for value in values]

    figure, (by_n, by_epsilon, by_gamma) = plt.subplots(1, 3, figsize=(9, 2.8), layout="constrained")
    sizes = [11, 16, 21, 31, 41]
    for color, marker, tau in zip((ORANGE, BLUE, GREEN), "so^", (4, 5, 6), strict=True):
        by_n.loglog(sizes, compute_errors("n", sizes, tau=tau), marker=marker, color=color, label=f"τ = {tau}")
    by_n.set_xticks(sizes, map(str, sizes))
    by_n.set(title="τ sets the rate", xlabel="n", ylabel="relative L² error")
    by_n.minorticks_off()
    by_n.legend()

    epsilons = [0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 40]
    by_epsilon.loglog(epsilons, compute_errors("epsilon", epsilons), "o-", color=BLUE)
    by_epsilon.set(title="ε can be too small or too large", xlabel="ε")

    gammas = [1, 1.25, 1.5, 2, 2.5, 3, 4, 5]
    by_gamma.semilogy(gammas, compute_errors("gamma", gammas), "o-", color=BLUE)
    by_gamma.set(title="γ must be large enough", xlabel="γ")
    return figure


def make_comparison_figure() -> None:
    """Plot each method's error on PDE 1 and its worst case against n, over the least values possible."""
    sizes, experiment = [11, 15, 21, 29, 41], kansalab.load("pde1", weights="trapezoid")
    figure, (smooth, worst) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
    for label, settings, color, marker in (
        ("Least squares", {}, BLUE, "o"),
        ("Kansa", {"weights": "kansa"}, ORANGE, "s"),
        ("Symmetric", {"weights": "kansa", "space": "symmetric"}, "#cc79a7", "x"),
        ("RBF-FD", {"weights": "kansa", "space": "rbf-fd"}, GREEN, "^"),
    ):
        solutions = [kansalab.solve(experiment.replace(n=n, **settings)) for n in sizes]
        smooth.loglog(sizes, [solution.error_l2 for solution in solutions], marker=marker, color=color, label=label)
        worst.loglog(sizes, [solution.worst_case_error for solution in solutions], marker=marker, color=color)
    bound_style: dict[str, Any] = {"color": "0.75", "linewidth": 6, "zorder": 0}
    best = [kansalab.solve(experiment.replace(n=n)).best_error_l2 for n in sizes]
    smooth.loglog(sizes, best, label="Best in Kansa's space", **bound_style)
    optima = [kansalab.solve(experiment.replace(n=n, space="symmetric")).worst_case_error for n in sizes]
    worst.loglog(sizes, optima, label="Optimum for the oversampled points", **bound_style)
    smooth.set(title="A smooth solution (PDE 1, τ = 5)", ylabel="relative L² error")
    worst.set(title="The worst solution of norm 1", ylabel="L² error")
    for axes in (smooth, worst):
        axes.set(xlabel="n, for n × n centres", xticks=sizes, xticklabels=sizes)
        axes.minorticks_off()
        axes.legend(loc="lower left", frameon=False, fontsize=8, labelspacing=0.3)
    save_figure(figure, "comparison")


def make_heat_loss_figure() -> None:
    """Plot the solution of the problem in tutorial-heat-loss.md."""
    page = (DOCS_DIRECTORY / "tutorial-heat-loss.md").read_text(encoding="utf-8")
    solution = kansalab.solve(kansalab.loads(re.findall(r"```toml\n(.*?)```", page, re.DOTALL)[0]))
    figure, (field_axes, profile_axes) = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
    contours = field_axes.tricontourf(
        *triangulate_solution(solution), levels=range(15, 95, 5), cmap="inferno", extend="max"
    )
    figure.colorbar(contours)
    field_axes.set(title="The temperature in °C", xlabel="x in m", ylabel="y in m", aspect="equal")

    lower, upper = solution.experiment.problem.domain.bounds
    top = np.linspace((lower[0], upper[1]), upper, 200)
    profile_axes.plot(top[:, 0], solution.solved(top), color=ORANGE)
    profile_axes.set(title="Along the top face", xlabel="x in m", ylabel="T in °C")
    save_figure(figure, "heat-loss")


def make_study_figures() -> None:
    """Run the code in tutorial-study.md and plot its studies."""
    page = (DOCS_DIRECTORY / "tutorial-study.md").read_text(encoding="utf-8")
    namespace: dict[str, Any] = {}
    for example in doctest.DocTestParser().get_examples(page.partition("## 3.")[0]):
        exec(example.source, namespace)
    for name in ("oversampling", "shape"):
        save_figure(kansalab.plot(namespace[name]), name)


def make_animation() -> None:
    """Save the adaptive refinement steps of the hot-spot example as a GIF."""
    frames = [to_image(plot_step(solution)) for solution in solve_steps(kansalab.load("hot-spot"))]
    save_animation(frames, "adaptive")


def plot_step(solution: kansalab.Solution) -> Figure:
    """Plot one step's cells over its solution: on the full domain, and magnified around the maximum."""
    cells = solution.step.cells
    peak = solution.comparison.check_points[solution.comparison.check_values.argmax()]
    figure, (overview, detail) = plt.subplots(1, 2, figsize=(5.6, 3.1))
    figure.subplots_adjust(left=0.01, right=0.99, bottom=0.02, top=0.88, wspace=0.03)
    max_value = solution.comparison.check_values.max()
    for axes, center, radius in ((overview, np.array([0.5, 0.5]), 0.5), (detail, peak, 0.04)):
        x, y = np.meshgrid(*np.linspace(center - radius, center + radius, 120).T)
        values = solution.solved(np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)
        axes.contourf(x, y, values, levels=np.linspace(0, max_value, 15), extend="both")
        axes.add_collection(
            PolyCollection(get_cell_corners(cells), facecolors="none", edgecolors="white", linewidths=0.4)
        )
        axes.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()), aspect="equal", xticks=(), yticks=())
    detail.text(0.03, 0.03, "The spot, magnified", transform=detail.transAxes, backgroundcolor="white")
    column_count, percent = len(solution.space), 100 * solution.error_range
    error = np.format_float_positional(percent, precision=2, fractional=False, trim="-")
    figure.suptitle(f"Step {solution.step.number}: {column_count:,} columns, largest error {error}%", y=0.97)
    return figure


def get_cell_corners(cells: Cells) -> np.ndarray:
    """Return the corners of each 2-D cell in cyclic order, shape (N, 4, 2)."""
    return cells.map_reference_points(np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]))


def record_drag(page: Any) -> None:
    """Save a GIF of `page` while the slider of γ is dragged down to its first value."""
    from tests.browser.page_helpers import wait_for_results

    slider = page.get_by_role("slider", name="Oversampling γ")
    rail, last_index = slider.locator("xpath=../..").bounding_box(), int(slider.get_attribute("max"))
    start_index, frames = int(slider.input_value()), []
    for index in range(start_index, -1, -1):
        page.mouse.move(rail["x"] + rail["width"] * index / last_index, rail["y"] + rail["height"] / 2)
        if index == start_index:
            page.mouse.down()
        page.wait_for_timeout(1000)
        wait_for_results(page)
        page.wait_for_timeout(500)  # for the plots to be painted
        frames.append(Image.open(io.BytesIO(page.screenshot())).convert("RGB"))
    page.mouse.up()
    save_animation(frames, "drag")


def take_screenshots() -> None:
    """Save the README's screenshots of the page."""
    from playwright.sync_api import sync_playwright

    from dashboard.cli.serve import resolve_port
    from tests.browser.conftest import BROWSER_EXECUTABLES, CHROMIUM_FLAGS, HOST, run_server
    from tests.browser.page_helpers import make_link, open_page, select_option, wait_for_results

    chromium = next(filter(None, map(shutil.which, BROWSER_EXECUTABLES)), None)
    if chromium is None:
        raise SystemExit("The screenshots need Chromium on PATH.")
    with (
        tempfile.TemporaryDirectory() as directory,
        run_server(Path(directory), resolve_port(HOST, 0)) as server,
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=chromium, args=CHROMIUM_FLAGS) as browser,
    ):
        page = browser.new_page(viewport={"width": 1366, "height": 768})

        def save_screenshot(name: str) -> None:
            wait_for_results(page)
            page.mouse.move(0, 0)  # off every control, so that no tooltip shows
            page.wait_for_timeout(3000)  # for the plots to be painted
            page.screenshot(path=OUTPUT_DIRECTORY / f"{name}.png")

        open_page(page, server.url)
        record_drag(page)
        open_page(page, make_link(server, kansalab.load("pde1", transform="signed-square"), tab="Stability"))
        page.get_by_text("at every n shown").wait_for()
        save_screenshot("stability-map")
        open_page(page, server.url)
        select_option(page, "Problem", "Chimney wall")
        page.get_by_role("tab", name="Solution").click()
        page.get_by_text("heat loss").first.wait_for()
        page.get_by_text("±").first.wait_for()
        save_screenshot("everyday")


PARTS = {
    "method": make_method_figures,
    "comparison": make_comparison_figure,
    "heat_loss": make_heat_loss_figure,
    "study": make_study_figures,
    "gallery": make_gallery,
    "animation": make_animation,
    "screenshots": take_screenshots,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Makes the pictures of the manual.")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"Any of {', '.join(PARTS)}. The default is all.")
    names = parser.parse_args().parts or list(PARTS)
    if unknown := set(names) - set(PARTS):
        parser.error(f"There is no part {', '.join(sorted(unknown))}.")
    plt.switch_backend("agg")
    plt.rcParams.update({"font.size": 9, "axes.titlesize": 10, "axes.spines.top": False, "axes.spines.right": False})
    for name in names:
        PARTS[name]()
