import io
import json

import meshio
import numpy as np
import pytest

import core
from core.experiment.files import dumps
from core.geometry import make_gauss_sample, parse_domain, read_points
from core.geometry.files.outlines import read_outline
from tests.problems import compute_relative_error, make_box, pose_problem

KITE = [(1, 0), (0.5, 0.1), (0, 0), (0.5, -0.1)]
HOLE = [[0.4, -0.02], [0.6, -0.02], [0.5, 0.03], [0.4, -0.02]]
PLATE = make_box(2, 1, lower=[-2, -1]) | {"holes": [{"center": [0, 0], "radius": "a"}, [[1, 0], [1.5, 0], [1, 0.5]]]}


def format_table(points, delimiter=" "):
    return "\n".join(delimiter.join(map(str, point)) for point in points)


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n" + format_table(KITE, ","),
        "NACA 0020\n" + format_table([*KITE, KITE[0]]),
        "20-32C AIRFOIL\n" + format_table(KITE[::-1], "\t"),
        "Lednicer's\n 3. 3.\n\n" + format_table(KITE[2::-1]) + "\n\n" + format_table([*KITE[2:], KITE[0]]),
        json.dumps(
            {"type": "Feature", "geometry": {"type": "MultiPolygon", "coordinates": [[[[*p, 9] for p in KITE]]]}}
        ),
    ],
)
def test_outline_formats(text):
    [ring] = read_outline(text.encode())
    assert parse_domain({"shape": "polygon", "vertices": ring}).measure == pytest.approx(0.1)


def write_and_load_experiment(directory, domain, method=""):
    (directory / "mine.toml").write_text(
        f'version = 2\n[problem]\nequation = "-Δu = 4"\ndomain = {domain}\n[method]\n{method}', "utf-8"
    )
    return core.load(directory / "mine.toml")


def test_outline_with_holes_loads_from_relative_path(tmp_path):
    feature = {"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [KITE, HOLE]}}
    (tmp_path / "lake.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    experiment = write_and_load_experiment(tmp_path, '{ shape = "polygon", vertices = "lake.geojson" }')
    assert experiment.problem.domain.measure == pytest.approx(0.095)
    assert core.loads(dumps(experiment)) == experiment
    with pytest.raises(core.InputError, match="upload it instead"):
        core.loads((tmp_path / "mine.toml").read_text("utf-8"))


@pytest.mark.slow
def test_long_outline_is_simplified_and_deviation_reported(tmp_path):
    angles = np.linspace(0, 2 * np.pi, 20_000, endpoint=False)
    np.savetxt(tmp_path / "disk.csv", np.column_stack([np.cos(angles), np.sin(angles)]), delimiter=",")
    solution = core.solve(write_and_load_experiment(tmp_path, '{ shape = "polygon", vertices = "disk.csv" }', "n = 13"))
    assert compute_relative_error(solution, lambda x, y: 1 - x * x - y * y) < 1e-3
    assert solution.warnings == []
    assert any(
        "20,000 vertices were simplified to 128. That moves it by at most 0.0003" in finding.text
        for finding in solution.findings
    )


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "no points"),
        (b'{"type": "Point", "coordinates": [0, 0]}', "no polygon"),
        (b'{"type": "MultiPolygon", "coordinates": [[[[0, 0]]], [[[1, 1]]]]}', "2 polygons"),
        (b'{"type": "Polygon", "coordinates": [[1, 2]]}', "rings of"),
        (b'{"type": ', "not valid GeoJSON"),
        (b"\x93NUMPY\x01\x00", "damaged"),
    ],
)
def test_invalid_outline_error_names_cause(data, message):
    with pytest.raises(core.InputError, match=message):
        read_outline(data)


@pytest.mark.parametrize("name", ["points.dat", "points.txt", "points.npy", "points.vtu", "points.obj"])
def test_point_file_formats(tmp_path, name):
    points = np.array([[0.25, 0.5], [0.75, 0.5], [0.5, 0.125]])
    if name.endswith(("vtu", "obj")):
        meshio.write_points_cells(tmp_path / name, np.pad(points, ((0, 0), (0, 1))), [("triangle", [[0, 1, 2]])])
    else:
        (np.save if name.endswith("npy") else np.savetxt)(tmp_path / name, points)
    experiment = write_and_load_experiment(
        tmp_path, '{ shape = "box", lower = [0, 0], upper = [1, 1] }', f'added_centers = "{name}"'
    )
    assert experiment.method.added_centers == tuple(map(tuple, points))


def test_wrong_array_shape_and_invalid_mesh_are_rejected(tmp_path):
    np.save(file := io.BytesIO(), np.eye(3))
    with pytest.raises(core.InputError, match=r"shape \(3, 3\)"):
        read_points(file.getvalue(), 2)
    (tmp_path / "notes.msh").write_text("Hello")
    with pytest.raises(core.InputError, match="cannot read notes"):
        core.load("pde1", added_centers=tmp_path / "notes.msh")


def test_circular_holes_are_exact_and_depend_on_constants():
    experiment = pose_problem(
        "Δu = 0", PLATE, "u_n = 0 where hole1", "u = x (1 + a^2 / r^2)", constants={"a": 0.3}
    ).replace(a=0.5)
    domain = experiment.problem.domain
    sample = make_gauss_sample(domain, 11, 4)
    assert [domain.measure, sample.interior_weights.sum()] == pytest.approx([8 - np.pi / 4 - 0.125] * 2)
    assert sample.boundary_weights @ (sample.boundary.points * sample.boundary.normals).sum(axis=1) == pytest.approx(
        2 * domain.measure
    )
    solution = core.solve(experiment)
    assert compute_relative_error(solution, lambda x, y: x * (1 + 0.25 / (x * x + y * y))) < 1e-7
    assert solution.verdict == "Sound"
    assert core.loads(dumps(experiment)) == experiment


def test_hole_outside_domain_is_rejected():
    with pytest.raises(core.InputError, match="Hole 1 must lie inside"):
        pose_problem("Δu = 0", PLATE, constants={"a": 0.3}).replace(a=1)


def test_star_radius_accepts_constants():
    star = {"shape": "star", "center": ["-a", 0], "radius": "2 + a cos(3 t)"}
    assert pose_problem("Δu = 0", star, constants={"a": 0.3}).replace(a=0.5).problem.domain.measure == pytest.approx(
        4.125 * np.pi
    )
