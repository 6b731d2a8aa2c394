import io
import os
import pickle

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import core
from core.geometry.files.arrays import AmbiguousArrayError
from core.geometry.files.outlines import read_outline
from core.geometry.files.pointfiles import MAX_BYTES, read_points

POINTS = np.random.default_rng(0).uniform(size=(7, 3))
PLANE = POINTS[:, :2]


def save_mat(**arrays):
    scipy.io.savemat(file := io.BytesIO(), arrays, do_compression=True)
    return file.getvalue()


def save_v6_mat(**arrays):
    scipy.io.savemat(file := io.BytesIO(), arrays)
    return file.getvalue()


def save_npz(**arrays):
    np.savez_compressed(file := io.BytesIO(), **arrays)
    return file.getvalue()


@pytest.mark.parametrize("save", [save_mat, save_v6_mat, save_npz])
@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("orient", [np.asarray, np.transpose])
def test_only_array_of_points_is_read_in_either_orientation(save, dimension, orient):
    points = POINTS[:, :dimension]
    data = save(dsites=orient(points), epsilon=3.5, title="Halton")
    assert np.array_equal(read_points(data, dimension), points)


def test_values_connectivity_and_matrices_are_not_taken_for_points():
    triangles = [[k, k + 1, k + 2] for k in range(1, 6)] * 2
    data = save_mat(p=PLANE, t=triangles, u=POINTS[:, 2], A=scipy.sparse.eye_array(7), K=PLANE @ PLANE.T)
    assert np.array_equal(read_points(data, 2), PLANE)


def test_arrays_in_structs_and_cells_have_matlab_names():
    levels = np.array([(PLANE[:3],), (PLANE[:4],)], dtype=[("p", object)])
    sets = np.array([PLANE[:5], PLANE[:6]], dtype=object)
    data = save_mat(mesh={"nodes": {"all": PLANE.T}, "h": 0.1}, levels=levels, sets=sets)
    with pytest.raises(AmbiguousArrayError, match=r"mesh\.nodes\.all \(2 × 7\), sets\{2\} \(6 × 2\)") as error:
        read_points(data, 2)
    row_counts = {"mesh.nodes.all": 7, "levels(1).p": 3, "levels(2).p": 4, "sets{1}": 5, "sets{2}": 6}
    assert error.value.choices == tuple(row_counts)
    for name, row_count in row_counts.items():
        assert np.array_equal(read_points(data, 2, array_name=name), PLANE[:row_count])


def test_small_array_is_not_preferred_to_coordinate_arrays():
    x, y = np.meshgrid([0, 0.1, 0.2, 0.3], [0.5, 0.6, 0.7, 0.8, 0.9])
    data = save_mat(X=x, Y=y, center=[0.5, 0.5])
    with pytest.raises(AmbiguousArrayError) as error:
        read_points(data, 2)
    assert error.value.choices == ("center", "X,Y")
    assert read_points(data, 2, array_name="X,Y")[4:6] == ((0, 0.9), (0.1, 0.5))


@pytest.mark.parametrize(
    ("data", "array_name", "message"),
    [
        (save_mat(dsites=PLANE), "dsite", r"no numeric array 'dsite'.*dsites \(7 × 2\)"),
        (save_mat(p=POINTS), "", r"p has shape \(7, 3\)"),
        (save_mat(p=PLANE[:2]), "", "its rows or its columns"),
        (save_mat(p=PLANE * 1j), "", "complex"),
        (save_mat(p=PLANE * [1, np.nan]), "", "Point 1 of the file is not finite"),
        (save_mat(x=PLANE[:, 0], y=PLANE[1:, 1]), "x,y", "same shape"),
        (save_mat(title="none"), "", "no named array"),
        (save_mat(p=PLANE)[:-20], "", "damaged"),
        (save_npz(p=PLANE)[:-20], "", "damaged"),
        (b"MATLAB 7.0 MAT-file".ljust(124) + b"\0\2IM".ljust(388, b"\0") + b"\x89HDF", "", r"HDF5.*save -v7\."),
        (b"# Created by Octave\n# name: a\n0 1\n# name: b\n1 0\n", "", "Octave.*save -v7"),
        (bytes(4) + b"\1\0\0\0" * 2, "", "version 4.*save -v7"),
        (b"0 0.1 0.2 0.3\n0.5 0.6 0.7 0.8\n", "", "transpose"),
        (b"0 1\n", "p", "has no array p"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_file_is_rejected_with_cause(data, array_name, message):
    with pytest.raises(core.InputError, match=message):
        read_points(data, 2, array_name=array_name)


def test_object_arrays_are_skipped_without_unpickling(monkeypatch):
    data = save_npz(nodes=PLANE, options=np.array({"seed": 0}))
    monkeypatch.setattr(pickle, "load", lambda *_, **__: pytest.fail("The object array was unpickled."))
    assert np.array_equal(read_points(data, 2), PLANE)


@pytest.mark.parametrize("save", [save_mat, save_npz])
def test_size_limit_applies_after_decompression(save):
    data = save(p=PLANE, a=np.zeros((600, 600)), b=np.zeros((600, 600)))
    assert len(data) < 20_000
    assert np.array_equal(read_points(data, 2, array_name="p"), PLANE)
    for read in (lambda **options: read_points(data, 2, **options), lambda **options: read_outline(data, **options)):
        with pytest.raises(core.InputError, match=r"decompressed.* 5 MB"):
            read(array_name="p", max_bytes=MAX_BYTES)


@pytest.mark.parametrize("name", ["nodes.mat", "NODES.NPZ", *(["C:nodes.mat"] if os.name == "posix" else [])])
def test_experiment_selects_array_after_colon(tmp_path, name):
    square = [[0, 1, 1, 0], [0, 0, 1, 1]]
    (path := tmp_path / name).write_bytes((save_mat if "mat" in name else save_npz)(dsites=PLANE, outline=square))
    domain = {"shape": "polygon", "vertices": f"{path}:outline"}
    experiment = core.pose("Δu = 1", domain=domain, added_centers=f"{path}:dsites")
    assert experiment.problem.domain.vertices == ((0, 0), (1, 0), (1, 1), (0, 1))
    assert np.array_equal(experiment.method.added_centers, PLANE)
    with pytest.raises(core.InputError, match=rf"added_points, from {name}: .*dsites \(7 × 2\), outline \(2 × 4\)"):
        core.load("pde1", added_points=path)
