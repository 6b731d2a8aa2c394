"""Results on the page, in studies and in files, with worker tasks run synchronously."""

import csv
import io
import math
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from bokeh.document import Document
from panel.io.state import set_curdoc

import core
from core.experiment.files import dumps, loads
from core.linalg.factorization import Factorization
from core.record import SolutionRecord
from dashboard.figures.export import render_charts
from dashboard.figures.raster import Slice, Window
from dashboard.figures.solution import make_surface_chart
from dashboard.figures.studies import find_nearest_index, make_study_chart
from dashboard.session.dispatch import Batch
from dashboard.session.editor_state import EditorState, parse_named_result, with_problem
from dashboard.sharing.exports import export_charts_csv
from dashboard.sharing.handout import build_handout
from dashboard.sharing.links import decode
from dashboard.sharing.report import build_report
from dashboard.sharing.script import generate_script
from dashboard.tasks.rasters import sample_field
from dashboard.tasks.results import compute_named_rows, compute_point_rows, compute_summary_rows, with_results
from dashboard.views.explore import ExploreTab
from dashboard.views.share.downloads import Downloads
from dashboard.views.solution import SolutionTab
from dashboard.views.studies.presets import RESULT_AGAINST_CONSTANT, RESULT_AGAINST_N
from dashboard.views.studies.tab import StudiesTab
from dashboard.views.url_state import encode_state
from tests.dashboard.session.test_results import open_session
from tests.dashboard.sharing.test_handout import extract_texts, make_handout
from tests.problems import load_examples, make_box, pose_problem

SLAB = pose_problem(
    "-2 T_xx = 0",
    {"shape": "box", "lower": [0], "upper": ["L"]},
    "T = 100 where left",
    "T = 20",
    constants={"L": 0.5},
    results={"loss": "flux(right)"},
).replace(n=9, space="enriched")
UNSAFE_NAME = '=<img src=x> $\\frac{$ """ N_Y &'


@pytest.fixture(autouse=True)
def document():
    with set_curdoc(Document()):
        yield


def solve_to_record(experiment):
    return SolutionRecord.from_solution(core.solve(experiment))


def parse_value(row):
    return float(row.value.split()[0].replace("−", "-"))


def get_column_html(tab):
    return " ".join(
        pane.object for pane in tab.results_column.layout.select(lambda element: hasattr(element, "object"))
    )


def test_a_result_is_added_and_removed_without_a_solve_and_a_link_keeps_it(monkeypatch):
    session, state, workers = open_session(SLAB)
    state.view.tab = "Solution"
    tab = SolutionTab(session)
    workers.run_pending()
    assert "Greatest T</span> <b>100<" in get_column_html(tab) and "loss</span> <b>320" in get_column_html(tab)

    monkeypatch.setattr(Factorization, "__init__", None)
    tab.results_column.add_result("<img sr = T(0.25) / 2")
    tab.results_column.select_point((0.1251, 0))
    workers.run_pending()
    assert "&lt;img sr</span> <b>30" in get_column_html(tab)
    assert "T at 0.125</span> <b>80" in get_column_html(tab) and "∂T/∂x</span> <b>−160" in get_column_html(tab)
    assert decode(encode_state(state)).experiment.problem.results[1] == ("<img sr", "T(0.25) / 2")

    tab.results_column.remove_result("loss")
    workers.run_pending()
    assert "loss" not in get_column_html(tab)
    state.undo()
    assert list(dict(state.experiment.problem.results)) == ["loss", "<img sr"]


def test_an_invalid_formula_is_reported_with_its_position_and_changes_nothing():
    session, state, workers = open_session(SLAB)
    tab = SolutionTab(session)
    tab.results_column.add_result("far = 1 + T(3)")
    batch, on_change = workers.slots.pop("new result")
    with pytest.raises(core.InputError, match=r"outside the domain.\n  1 \+ T\(3\)\n {6}\^") as raised:
        batch.tasks[0].function(*batch.tasks[0].args)
    on_change(Batch(batch.tasks, failures={0: str(raised.value)}))
    assert "outside the domain" in get_column_html(tab) and state.experiment.problem.results == SLAB.problem.results
    tab.results_column.add_result("loss = max(T)")
    assert "already" in get_column_html(tab)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("flux(y = 0)", ("flux(y = 0)", "flux(y = 0)")),
        ("q=flux(y = 0 and x <= 1)", ("q", "flux(y = 0 and x <= 1)")),
        (" heat loss (W/m) = flux(top) ", ("heat loss (W/m)", "flux(top)")),
        ("max(u) <= 1", ("max(u) <= 1", "max(u) <= 1")),
        ("max(u) + " * 5 + "1", ("result 1", "max(u) + " * 5 + "1")),
    ],
)
def test_an_input_line_is_split_into_name_and_formula(line, expected):
    assert parse_named_result(line, SLAB.problem) == expected


def test_an_invalid_result_does_not_affect_others_and_infinite_flux_is_labeled():
    lid = solve_to_record(
        pose_problem("Δu = 0", make_box(1, 1), "u = 1 where top", "u = 0").replace(n=7, space="enriched")
    )
    invalid_row, center_row = compute_named_rows(lid, (("a", "flux(hole)"), ("b", "u(0.5, 0.5)")))
    assert "flux(hole)" in invalid_row.error_message and parse_value(center_row) == pytest.approx(0.25, abs=0.01)
    assert {row.label: row.value for row in compute_summary_rows(lid)}["Flux out: top"] == "minus infinite"


def test_a_click_on_a_zoomed_slice_and_on_a_sector():
    cube = solve_to_record(
        pose_problem("-Δu = f", make_box(1, 2, 3), exact="x + 10 y + 100 z").replace(n=4, space="enriched")
    )
    rows = compute_point_rows(cube, Slice(1, 0.3, Window(0.5, 0, 0.502, 1)), (0.50123456, 1.23456))
    assert rows[0].label == "u at (0.50123, 0.6, 1.23)"
    assert list(map(parse_value, rows)) == pytest.approx([129.50123, 1, 10, 100], rel=1e-6)
    assert compute_point_rows(cube, Slice(), (2, 1))[0].value == "outside the domain"

    sector = pose_problem("Δu = 0", make_box(1, math.pi / 2), exact="r cos(θ)", coordinates=["r", "θ"])
    rows = compute_point_rows(solve_to_record(sector.replace(n=7, space="enriched")), Slice(), (0.3, 0.4))
    assert list(map(parse_value, rows)) == pytest.approx([0.3, 0.6, -0.4], abs=5e-3)


def test_the_surface_reaches_the_boundary_value():
    raster = sample_field(solve_to_record(core.load("chimney", n=15)), Slice(), "solution")
    assert np.nanmax(raster.fields["solution"]) < 519.7
    assert make_surface_chart(raster).surface.limits[1] == pytest.approx(520, abs=0.1)


def test_the_editor_preserves_results_and_a_user_title_but_not_a_gallery_title():
    def edit_fields(experiment, **texts):
        editor_state = EditorState.from_problem(experiment.problem)
        return with_problem(experiment, replace(editor_state, texts={**editor_state.texts, **texts}).to_problem())

    chimney = load_examples()["chimney"]
    assert edit_fields(chimney, equation="-Δu = 0").problem.title == ""
    user_problem = edit_fields(edit_fields(chimney, title="Mine"), equation="-Δu = 0").problem
    assert (user_problem.title, user_problem.teaches, user_problem.results) == ("Mine", "", chimney.problem.results)


def test_the_tab_studies_a_result_against_a_constant_on_a_linear_axis():
    session, state, workers = open_session(SLAB)
    state.update(tab="Studies", study={"ready": RESULT_AGAINST_CONSTANT})
    StudiesTab(session)
    workers.run_pending()
    chart = session.chart_getters["Studies"]()["loss"]
    assert (chart.title, chart.x.log, chart.y.log) == ("loss = flux(right)", False, False)
    assert chart.layers[0].y == pytest.approx(160 / chart.layers[0].x)

    state.view.study = {"ready": RESULT_AGAINST_N}
    workers.run_pending()
    assert list(session.chart_getters["Studies"]()) == ["loss", "error(loss)"]
    state.edit_experiment(lambda: with_results(SLAB, ()))
    workers.run_pending()
    assert list(session.chart_getters["Studies"]()) == ["error_l2", "condition"]


def test_a_study_against_n_has_log_axes_and_rates_and_its_file_has_no_marks():
    experiment = pose_problem("-u_xx = f", make_box(1), exact="sin(3 x)", results={"m": "mean(u)"}).replace(tau=3)
    study = core.sweep(experiment, {"n": [11, 21, 41]}, "error_l2, error(m)", cache=False, progress=False)
    chart = make_study_chart(study, "error(m)", False, experiment.replace(n=21))
    curve = chart.layers[0]
    slope = np.polyfit(np.log(curve.x), np.log(curve.y), 1)[0]
    assert chart.x.log and chart.y.log and curve.x == pytest.approx([1 / 80, 1 / 40, 1 / 20])
    assert f"rate {slope:.1f} (solution: rate {study.rate('error_l2'):.1f})" in curve.label
    assert find_nearest_index(study, "error(m)", False, 1 / 79, curve.y[0]) == (2,)
    assert [layer.label[:11] for layer in chart.layers[1:]] == ["least error", "your settin"]
    for file in (render_charts([chart], "svg"), export_charts_csv([chart])):
        assert b"least error" not in file and b"your settings" not in file


def test_unsafe_names_are_escaped_in_every_export(tmp_path):
    experiment = replace(
        SLAB, problem=replace(SLAB.problem, title=UNSAFE_NAME, results=((UNSAFE_NAME, "flux(right)"),))
    )
    page = build_report(dumps(experiment), []).decode()
    assert "<img src=x>" not in page and "N_Y &amp;</span> <b>320" in page and "Balance" in page

    handout = build_handout(make_handout(experiment, L="0.5, 1"))
    first, second = (texts["results"] for texts in extract_texts(handout))
    assert b"<img src=x>" not in handout and "<img" not in first and "<b>320" in first and "<b>160" in second

    (tmp_path / "s.py").write_text(generate_script(experiment), encoding="utf-8")
    process = subprocess.run([sys.executable, tmp_path / "s.py"], capture_output=True, encoding="utf-8", check=True)
    assert f"{UNSAFE_NAME}: 320" in process.stdout and loads(dumps(experiment)).problem.title == UNSAFE_NAME

    study = core.sweep(experiment, {"L": [0.5, 1]}, [UNSAFE_NAME], cache=False, progress=False)
    chart = make_study_chart(study, UNSAFE_NAME, False)
    assert UNSAFE_NAME in [element.text for element in ElementTree.fromstring(render_charts([chart], "svg")).iter()]
    for table in (study.to_csv(), export_charts_csv([chart]).decode("utf-8-sig")):
        cells = [cell for row in csv.reader(io.StringIO(table)) for cell in row]
        assert f"'{UNSAFE_NAME}" in cells and not any(cell.startswith("=") for cell in cells)


def test_an_exported_comparison_names_both_kernels():
    session, state, workers = open_session(pose_problem("-u_xx = f", make_box(1), exact="sin(3 x)"))
    workers.run_pending(skip=())
    session.toggle_pin()
    state.change_settings(kernel="gaussian")
    workers.run_pending(skip=())
    ExploreTab(session)
    charts = Downloads(session).get_charts("Explore")
    assert (charts["pinned"].title, charts["field"].title) == ("Error, Matérn", "Error, Gaussian")
    svg = render_charts([charts["convergence"]], "svg").decode()
    assert "Matérn" in svg and "Gaussian" in svg and "pinned" not in svg
