"""Export plotted data as CSV, and a solution and its system as NPZ. These functions run in the workers."""

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from core._util import InputError, join_polylines
from core.discretization import SplitSpace, SymmetricSpace
from core.experiment import Experiment, loads
from core.language import to_greek_letter
from core.record import SolutionRecord
from core.refinement import solve
from core.solution import Solution
from core.studies import CSV_ENCODING
from dashboard.figures.chart import Axis, Band, Chart, Image, Layer
from dashboard.figures.export import strip_page_layers

MAX_SYSTEM_ENTRIES = 10_000_000
_CSV_COLUMNS = ("figure", "series", "x", "y", "value", "low", "high", "hollow", "note", "x_axis", "y_axis")


def make_file_stem(experiment: Experiment) -> str:
    """Return a portable file name without extension, such as pde-1-modified-helmholtz-tau5-n21."""
    method, size = experiment.method, f"n{experiment.method.n}"
    if experiment.is_adaptive:
        size = "adaptive" if method.refinement_steps is None else f"step{method.refinement_steps}"
    return f"{slugify(experiment.problem.title) or 'experiment'}-tau{method.tau:g}-{size}"


def restore_or_solve(experiment_text: str, record: SolutionRecord | None) -> Solution:
    """Restore the solution from `record`, or solve `experiment_text` if `record` is None.

    A restored solution gets the experiment parsed from `experiment_text`, because the record's lacks the title.
    """
    experiment = loads(experiment_text)
    return replace(record, experiment=experiment).to_solution() if record else solve(experiment)


def slugify(text: str) -> str:
    return "-".join(re.findall(r"[a-z0-9]+", text.lower()))[:40].rstrip("-")


def export_charts_csv(charts: Sequence[Chart]) -> bytes:
    """Return a full-precision CSV row per point or pixel of `charts`, as UTF-8 with a BOM for spreadsheets."""
    file = io.StringIO()
    writer = csv.DictWriter(file, _CSV_COLUMNS)
    writer.writeheader()
    for chart in map(strip_page_layers, charts):
        x_ticks, y_ticks = dict(chart.x.ticks), dict(chart.y.ticks)
        for layer in (*chart.layers, *_extract_height_layers(chart)):
            series = layer.scale.label if isinstance(layer, Image) else layer.label or layer.name
            labels = {"figure": chart.title, "series": series, "x_axis": chart.x.label, "y_axis": chart.y.label}
            for row in _iterate_rows(layer):
                if isinstance(layer, Image) and (x_ticks or y_ticks):  # a map's x and y may be cell indices
                    row["note"] = f"{x_ticks.get(row['x'], '')}; {y_ticks.get(row['y'], '')}"
                writer.writerow({column: _escape_formula(value) for column, value in (labels | row).items()})
    return file.getvalue().encode(CSV_ENCODING)


def check_system_size(rows: int, columns: int) -> None:
    if rows * columns > MAX_SYSTEM_ENTRIES:
        raise InputError(
            f"The system is about {rows:,} × {columns:,}, and the page exports up to {MAX_SYSTEM_ENTRIES:,} entries "
            f"({8 * MAX_SYSTEM_ENTRIES // 10**6} MB). For more, add solution.system() to the Python script."
        )


def export_solution_npz(experiment_text: str, with_system: bool, record: SolutionRecord | None = None) -> bytes:
    """Return an NPZ file of the arrays listed in docs/sharing.md, which `numpy.load` reads without pickle."""
    solution = restore_or_solve(experiment_text, record)
    collocation = solution.collocation
    arrays: dict[str, Any] = {
        "experiment": experiment_text,
        "centers": solution.centers,
        "widths": solution.widths,
        "coefficients": solution.coefficients,
        "interior": collocation.interior.points,
        "boundary": collocation.boundary.points,
        "weights": collocation.weights,
        "grid_points": solution.grid.points,
        "grid_values": solution.grid_values,
        "singular_values": solution.singular_values,
        "warnings": np.array(solution.warnings, str),
        "epsilon": solution.kernel.epsilon,
        "unknown": to_greek_letter(collocation.pde.unknown),
        "coordinates": solution.experiment.problem.coordinate_system.axis_names,
    }
    if isinstance(solution.space, SymmetricSpace):
        functionals = solution.space.functionals
        arrays |= {f"functional_{name}": getattr(functionals, name) for name in ("second", "first", "zeroth")}
    arrays |= _collect_region_arrays(solution)
    arrays |= _collect_enrichment_arrays(solution)
    if with_system:
        check_system_size(*solution.weighted_system.shape)
        arrays["matrix"], arrays["rhs"] = solution.system()
        arrays["unknowns"] = solution.unknowns
    file = io.BytesIO()
    np.savez(file, **arrays)
    return file.getvalue()


def _collect_region_arrays(solution: Solution) -> dict[str, Any]:
    """Return the arrays of the regions and their interfaces, or none unless the trial space is a `SplitSpace`."""
    space = solution.space
    if not isinstance(space, SplitSpace):
        return {}
    lines = [interface.line for interface in space.materials.interfaces if len(interface.line)]
    return {
        "regions": space.column_regions,
        "grid_regions": space.materials.locate_regions(solution.grid.points),
        "interfaces": join_polylines(lines, solution.experiment.dimension),
    }


def _collect_enrichment_arrays(solution: Solution) -> dict[str, Any]:
    """Return the arrays of each enrichment family. In `unknowns`, their coefficients follow the kernels'."""
    arrays: dict[str, Any] = {}
    start = len(solution.centers)
    for kind, families in groupby(solution.space.families, lambda family: family.name):
        tables = [family.to_arrays() for family in families]
        for key in tables[0]:
            arrays[f"{kind}_{key}"] = np.concatenate([table[key] for table in tables])
        end = start + len(arrays[f"{kind}_origins"])
        arrays[f"{kind}_coefficients"] = solution.unknowns[start:end]
        start = end
    return arrays


def _extract_height_layers(chart: Chart) -> list[Image]:
    """Return the heights of the chart's surface as a separate image, if it is colored by another quantity."""
    image = chart.surface
    if not image or image.heights is None or image.heights is image.values:
        return []
    return [replace(image, values=image.heights, scale=Axis(image.height_label))]


def _iterate_rows(layer: Layer) -> Iterator[dict[str, Any]]:
    """Yield a row per point or pixel of `layer`, skipping NaN line separators and pixels outside the domain."""
    columns: dict[str, Any]
    if isinstance(layer, Image):
        inside = ~np.isnan(layer.values)
        i, j = np.nonzero(inside)
        columns = {"x": np.asarray(layer.x)[i], "y": np.asarray(layer.y)[j], "value": layer.values[inside]}
    elif isinstance(layer, Band):
        columns = {"x": layer.x, "low": layer.low, "high": layer.high}
    else:
        columns = {"x": layer.x, "y": layer.y, "hollow": np.asarray(layer.hollow, int), "note": layer.tooltips or ""}
    for values in zip(*(column.tolist() for column in np.broadcast_arrays(*columns.values())), strict=True):
        if not math.isnan(values[0]):
            yield dict(zip(columns, values, strict=True))


def _escape_formula(value: Any) -> Any:
    """Prefix an apostrophe to a string that a spreadsheet would interpret as a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value
