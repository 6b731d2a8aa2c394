"""Tables with boundary flags, and files that are no outline."""

import io
import itertools

import meshio
import numpy as np
import pytest

import core
from core.geometry import Box, read_outline, read_points
from core.geometry.files.pointfiles import MAX_BYTES, read_nodes

SQUARE = Box((0, 0), (1, 1))


def make_shuffled_grid(dimension):
    """Return the points of a grid on the unit box, and which lie on its boundary."""
    points = np.random.default_rng(0).permutation(list(itertools.product(np.linspace(0, 1, 5), repeat=dimension)))
    return points, (points % 1 == 0).any(axis=1)


def format_table(*columns, **options):
    np.savetxt(file := io.BytesIO(), np.column_stack(columns), **options)
    return file.getvalue()


def format_npy(*columns):
    np.save(file := io.BytesIO(), np.column_stack(columns).T)
    return file.getvalue()


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize(("boundary_flag", "interior_flag"), [(1, 0), (0, 1), (-1, 1)])
@pytest.mark.parametrize("save", [format_table, format_npy])
def test_flags_divide_nodes_in_any_convention(dimension, boundary_flag, interior_flag, save):
    points, is_boundary = make_shuffled_grid(dimension)
    data = save(points, np.where(is_boundary, boundary_flag, interior_flag))
    nodes, box = read_nodes(data, "xyz"[:dimension], "", MAX_BYTES), Box((0,) * dimension, (1,) * dimension)
    assert np.array_equal(nodes.to_coordinates(), points)
    assert np.array_equal(nodes.select_boundary(box), points[is_boundary])
    assert np.array_equal(nodes.select_interior(box), points[~is_boundary])


@pytest.mark.parametrize(
    "text",
    [
        "0 0.5 2\n0.5 0.5 0\n1 0.5 3\n",
        "1 0 0.5 1\n2 0.5 0.5 0\n3 1 0.5 1\n",
        "0,0.5,True\n0.5,0.5,False\n1,0.5,True\n",
        "type;y;x;u\nwall;0,5;0;7\nfluid;0,5;0,5;8\nwall;0,5;1;9\n",
    ],
)
def test_flags_may_be_integers_or_text_or_have_header(text):
    assert read_nodes(text.encode(), "xy", "", MAX_BYTES).select_boundary(SQUARE) == ((0, 0.5), (1, 0.5))


def test_row_numbers_and_integer_coordinates_are_told_apart():
    assert read_points(b"1 0 0\n2 4 0\n3 4 3\n", 2) == ((0, 0), (4, 0), (4, 3))
    assert read_points(b"0 1\n1 0\n2 0\n3 1\n", 1) == ((0,), (1,), (2,), (3,))


@pytest.mark.parametrize("text", ["10 0.5 0\n20 0.5 1\n30 0.7 1\n", "0.5 0.5 0\n0.5 0.5 1\n", "0 0 0.1\n0.5 1 0.2\n"])
def test_third_column_that_may_be_a_coordinate_needs_header(text):
    with pytest.raises(core.InputError, match="Name the columns x, y in a header"):
        read_points(text.encode(), 2)


def test_flags_of_another_domain_are_rejected():
    points, is_boundary = make_shuffled_grid(2)
    with pytest.raises(core.InputError, match="flag column marks the boundary"):
        read_nodes(format_table(points, is_boundary), "xy", "", MAX_BYTES).select_boundary(Box((-1, -1), (2, 2)))


@pytest.mark.parametrize("suffix", ["msh", "vtk", "vtu", "mesh", "inp", "stl", "ply", "off", "obj"])
def test_mesh_is_no_outline(tmp_path, suffix):
    corners = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], float)
    mesh = meshio.Mesh(corners, [("triangle", np.array([[0, 1, 2], [0, 2, 3]], np.int32))])
    mesh.write(path := tmp_path / f"plate.{suffix}", "gmsh" if suffix == "msh" else None)
    with pytest.raises(core.InputError, match=rf"mesh \(\.{suffix}\), and no outline"):
        core.pose("Δu = 1", domain={"shape": "polygon", "vertices": path})


def test_unordered_nodes_are_no_outline(tmp_path):
    points, is_boundary = make_shuffled_grid(2)
    for nodes in (points, points[is_boundary], np.unique(points, axis=0)):
        (path := tmp_path / "nodes.txt").write_bytes(format_table(nodes))
        with pytest.raises(core.InputError, match=f"{len(nodes)} vertices are not in order.*unordered list"):
            core.pose("Δu = 1", domain={"shape": "polygon", "vertices": path})
    with pytest.raises(core.InputError, match="flags in a third column"):
        read_outline(format_table(points, is_boundary))


def test_one_flagged_file_gives_centers_and_both_kinds_of_rows(tmp_path):
    points, is_boundary = make_shuffled_grid(2)
    (path := tmp_path / "nodes.txt").write_bytes(format_table(2 * points - 1, is_boundary))
    np.savez(tmp_path / "shape.npz", ep=(epsilons := np.linspace(1, 2, len(points))), n=25)
    settings = {"centers": "custom", "collocation": "custom", "added_centers": path, "added_points": path}
    assert len(core.load("pde1", **settings).method.added_points) == len(points)
    method = core.load("pde1", **settings, boundary_points=path, center_epsilons=f"{tmp_path}/shape.npz:ep").method
    assert np.array_equal(method.added_centers, 2 * points - 1)
    assert np.array_equal(method.added_points, 2 * points[~is_boundary] - 1)
    assert np.array_equal(method.boundary_points, 2 * points[is_boundary] - 1)
    assert np.array_equal(method.center_epsilons, epsilons)
