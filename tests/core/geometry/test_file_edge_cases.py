import json
import sys

import meshio
import numpy as np
import pytest

import core
from core.geometry import parse_domain
from core.geometry.files.meshes import read_mesh_points
from core.geometry.files.outlines import read_outline
from core.geometry.files.pointfiles import read_points

RING = [[0, 0], [1, 0], [1, 1], [0, 0]]
POLYGON, EMPTY = {"type": "Polygon", "coordinates": [RING]}, {"type": "Polygon", "coordinates": []}
CLOSED, OPEN = ({"type": "LineString", "coordinates": line} for line in (RING, RING[:3]))


def make_feature_collection(*geometries):
    features = [{"type": "Feature", "geometry": geometry} for geometry in geometries]
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()


@pytest.mark.parametrize("extra", [[1, 1e-8], [1 + 3e-7, -1e-7]])
def test_nearly_equal_vertices_are_merged(extra):
    vertices = [[0, 0], [1, 0], extra, [1, 1], [0, 1], [1e-9, 1e-9]]
    assert parse_domain({"shape": "polygon", "vertices": vertices}).vertices == ((0, 0), (1, 0), (1, 1), (0, 1))


@pytest.mark.parametrize("geometries", [(POLYGON, OPEN), (CLOSED, POLYGON), (EMPTY, POLYGON, None), (CLOSED, EMPTY)])
def test_geojson_ignores_empty_polygons_and_extra_lines(geometries):
    assert read_outline(make_feature_collection(*geometries)) == [tuple(map(tuple, RING))]


@pytest.mark.parametrize("geometries", [(OPEN,), (EMPTY,), (CLOSED, CLOSED)])
def test_geojson_without_polygon_is_rejected(geometries):
    with pytest.raises(core.InputError, match="has no polygon"):
        read_outline(make_feature_collection(*geometries))


def test_missing_h5py_is_named_in_error(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    (path := tmp_path / "plate.med").write_bytes(b"\x89HDF\r\n\x1a\n")
    with pytest.raises(core.InputError, match="pip install h5py"):
        read_mesh_points(path, 2)


def test_tecplot_mesh_is_read_with_suggested_extension(tmp_path):
    points = [(0.0, 0.0), (1.0, 0.0), (0.0, 2.0)]
    meshio.write_points_cells(path := tmp_path / "plate.dat", points, [("triangle", [[0, 1, 2]])])
    with pytest.raises(core.InputError, match=r"Tecplot.*\.tec"):
        read_points(path.read_bytes(), 2)
    assert read_mesh_points(path.rename(path.with_suffix(".tec")), 2) == tuple(points)


def test_faces_near_hole_corner_preserve_point_order():
    holes = [[[0.3, 0.3], [0.6, 0.3], [0.6, 0.4], [0.3, 0.4]], {"shape": "ball", "center": [0.5, 0.7], "radius": 0.1}]
    domain = parse_domain({"shape": "box", "lower": [0, 0], "upper": [1, 1], "holes": holes})
    near_corner = np.array([0.3, 0.3]) + np.outer(np.linspace(0, 2, 21), [-0.7, 0.9]) * domain.tolerance / 4
    points = np.vstack([near_corner, [[0.5, 0.0], [0.5, 0.0], [0.6, 0.7]], domain.project(near_corner)])
    points = domain.project(points)
    faces = domain.find_faces(points)
    assert np.array_equal(*(array[np.r_[True, np.diff(array, axis=0).any(axis=1)]] for array in (faces.points, points)))
