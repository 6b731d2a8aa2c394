import io
import subprocess
import sys

import holoviews as hv
import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import kansalab
from dashboard.sharing.plots import VIEWS


@pytest.fixture(scope="module")
def solution():
    return kansalab.solve(kansalab.load("pde1", n=11, regularization=1e-3))


@pytest.fixture(scope="module")
def study():
    settings = {"n": [9, 13, 17], "tau": [4, 5], "gamma": [1, 3]}
    return kansalab.sweep(kansalab.load("pde1"), settings, ["error_l2", "condition"], cache=False, progress=False)


def get_line_data(axes, label):
    [line] = [line for line in axes.lines if line.get_label() == label]
    return line.get_xydata()


def fit_log_slope(points):
    return np.polyfit(*np.log(points).T, 1)[0]


@pytest.mark.parametrize(("name", "n"), [("boundary-layer", 15), ("disk", 7), ("cube", 4)])
def test_every_view_renders_in_every_dimension(name, n):
    solution = kansalab.solve(kansalab.load(name, n=n))
    for view in set(VIEWS) - {"worst_case"}:  # which has two charts, and its own test
        [axes] = kansalab.plot(solution, view).axes
        assert axes.has_data() and axes.get_title() and axes.get_xlabel() and not axes.texts


def test_field_and_points_have_correct_coordinates(solution):
    [image] = kansalab.plot(solution).axes[0].images
    pixels = image.get_array()
    assert image.origin == "lower"
    assert [pixels[0, -1], pixels[-1, 0]] == pytest.approx(solution([[1, -1], [-1, 1]]))
    [points] = kansalab.plot(solution, "amplification").axes[0].collections
    assert np.array_equal(points.get_offsets(), solution.points)


def test_singular_values_below_lambda_are_dimmed(solution):
    [axes] = kansalab.plot(solution, "singular_values").axes
    ratios = solution.singular_values / solution.singular_values[0]
    assert get_line_data(axes, "λ")[:, 1].tolist() == [1e-3] * 2
    assert get_line_data(axes, "WLS-Id")[:, 1] == pytest.approx(ratios[ratios >= 1e-3])
    [faded] = [line for line in axes.lines if line.get_alpha() < 0.5]
    assert faded.get_ydata()[1:] == pytest.approx(ratios[ratios < 1e-3])


def test_plot_against_h_has_predicted_slope(study):
    [axes] = kansalab.plot(kansalab.convergence(kansalab.load("pde1", tau=6), [7, 9, 11])).axes
    assert fit_log_slope(get_line_data(axes, "predicted 6 for smooth u")) == pytest.approx(6)
    panels = kansalab.plot(study, "error_l2").axes
    assert [panel.get_title() for panel in panels] == [f"Relative L² error: γ = {gamma}" for gamma in (1, 3)]
    assert panels[0].get_ylim() == panels[1].get_ylim()
    slopes = [fit_log_slope(get_line_data(panels[1], f"predicted {tau} for smooth u")) for tau in (4, 5)]
    assert slopes == pytest.approx([4, 5])
    assert ["unstable" in panel.get_legend_handles_labels()[1] for panel in panels] == [True, False]
    enriched = kansalab.convergence(kansalab.load("pde1", space="enriched"), [7, 9, 11])
    assert len(kansalab.plot(enriched).axes[0].lines) == 1


def test_plot_uses_supplied_axes_and_user_rcparams(solution, study):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    left.plot([1e-3, 1], [1e-9, 1], label="mine")
    assert kansalab.plot(kansalab.convergence(solution.experiment, [7, 9]), ax=left) is figure
    assert left.get_xlim()[0] <= 1e-3 and left.get_legend().get_texts()[0].get_text() == "mine"
    with pytest.raises(kansalab.InputError, match="2 charts to draw and 1 axes"):
        kansalab.plot(study, ax=right)
    with matplotlib.rc_context({"font.size": 15}):
        assert kansalab.plot(solution).axes[0].xaxis.label.get_size() == 15


def test_interactive_plots_compose(solution, study):
    overlay = kansalab.plot(solution, interactive=True) * hv.Points(solution.centers)
    layout = overlay + kansalab.plot(study, "condition", interactive=True)
    assert len(layout) == 3
    hv.save(layout, io.StringIO(), fmt="html", backend="bokeh")
    [image] = overlay.traverse(specs=[hv.Image])
    assert image[0.5, 0.75] == pytest.approx(solution([0.5, 0.75])[0], rel=0.01)


@pytest.mark.slow
def test_backend_and_rcparams_are_unchanged():
    program = """
import matplotlib
matplotlib.use("pdf")
before = dict(matplotlib.rcParams)
import kansalab
solution = kansalab.solve(kansalab.load("pde1", n=5))
assert kansalab.plot(solution)._repr_png_().startswith(b"\\x89PNG") and kansalab.plot(solution, interactive=True)
assert dict(matplotlib.rcParams) == before
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_invalid_arguments_raise_descriptive_errors(solution, study):
    for arguments, options, message in (
        ((solution, "eror"), {}, "Did you mean error"),
        ((study, "rank"), {}, "error_l2, condition"),
        ((solution.experiment,), {}, "what solve, convergence or sweep gives"),
        ((solution,), {"ax": 3}, "Matplotlib axes"),
        ((solution,), {"ax": Figure().subplots(), "interactive": True}, "Leave out ax"),
    ):
        with pytest.raises(kansalab.InputError, match=message):
            kansalab.plot(*arguments, **options)


def test_lambda_sweep_from_zero_with_user_function_renders_in_both_backends():
    experiment, diagnostics = kansalab.load("pde1", n=9), {"mine": lambda solution: solution.error_l2}
    study = kansalab.sweep(experiment, {"regularization": [0, 1e-9, 1e-6, 1e-3]}, diagnostics, progress=False)
    curve = max(kansalab.plot(study).axes[0].lines, key=lambda line: len(line.get_xdata()))
    assert np.diff(curve.get_xdata()) == pytest.approx(1)
    assert hv.render(kansalab.plot(study, interactive=True), backend="bokeh").renderers
