"""Export the solution and its gradient, at points that follow the domain's shape and the refinement."""

import io
import logging
import math
import tempfile
from pathlib import Path

import numpy as np
import skfem
from scipy.spatial import KDTree
lazy import meshio

from core._util.arrays import Array, Indices
from core._util.messages import InputError
from core.discretization.solved import SolvedSystem
from core.geometry import Box
from core.mesh import lagrange
from core.mesh.curved import snap_to_curves
from core.mesh.layers import build_elements
from core.mesh.quadrature import subdivide_simplex
from core.mesh.solids import build_solid_mesh
from core.results.integration_mesh import IntegrationMesh, build_reference_mesh
from core.results.points import evaluate_field

FIELD_FORMATS = ("csv", "npz", "vtu")
_SOLID_RESOLUTION = 6  # steps across half of a solid, which gives some 15,000 points
_MAX_CELL_COUNT = 30_000  # before subdivision, which limits a file to a few megabytes
_MAX_CENTERS_PER_CELL = 1  # each cell is then subdivided, so the points are twice as dense as the centres
_VTK_CELLS = {1: "line", 2: "triangle", 3: "tetra"}


def get_field_format(path: Path) -> str:
    """Return the suffix of `path`. Raises InputError unless it is one of the `FIELD_FORMATS`."""
    if (file_format := path.suffix[1:].lower()) not in FIELD_FORMATS:
        raise InputError(f"Cannot write the field to {path}: its name must end in .csv, .npz or .vtu.")
    return file_format


def export_field(solved: SolvedSystem, file_format: str) -> bytes:
    """Return the file content in `file_format`, one of the `FIELD_FORMATS`. docs/results.md describes each."""
    if file_format not in FIELD_FORMATS:
        raise InputError(f"The field can be written as {', '.join(FIELD_FORMATS)}, not as {file_format!r}.")
    points, cells = _build_export_mesh(solved)
    with np.errstate(all="ignore"):
        columns = evaluate_field(solved, points)
    if file_format == "csv":
        return _encode_csv(columns)
    if file_format == "vtu":
        return _encode_vtu(solved, points, cells, columns)
    content = io.BytesIO()
    np.savez_compressed(content, allow_pickle=False, cells=cells, **columns)
    return content.getvalue()


def _encode_csv(columns: dict[str, Array]) -> bytes:
    """Return `columns` as CSV. Their names begin with a letter, so no spreadsheet treats one as a formula."""
    rows = np.column_stack(list(columns.values())).tolist()
    lines = [",".join(repr(number + 0.0) if math.isfinite(number) else "" for number in row) for row in rows]
    header = ",".join(columns)
    # Excel needs the byte-order mark to read a Greek name, and other programs are better off without it.
    return "\n".join([header, *lines, ""]).encode("ascii" if header.isascii() else "utf-8-sig")


def _encode_vtu(solved: SolvedSystem, points: Array, cells: Indices, columns: dict[str, Array]) -> bytes:
    d = points.shape[1]
    fields = dict(list(columns.items())[d:])
    padding = ((0, 0), (0, 3 - d))
    unknown = next(iter(fields))
    gradients = solved.space.evaluate_with_gradient(points, solved.u_coefficients)[1]  # along the domain's axes
    fields[f"grad_{unknown}"] = np.pad(gradients, padding)
    # meshio writes in the locale's encoding, and XML character references are valid in any encoding.
    fields = {name.encode("ascii", "xmlcharrefreplace").decode(): values for name, values in fields.items()}
    with tempfile.TemporaryDirectory() as directory:  # meshio writes this format only to a path
        path = Path(directory, "field.vtu")
        meshio.write_points_cells(path, np.pad(points, padding), [(_VTK_CELLS[d], cells)], point_data=fields)
        return path.read_bytes()


def _build_export_mesh(solved: SolvedSystem) -> tuple[Array, Indices]:
    """Return points (N, d), and straight simplices (T, d + 1) of positive volume between them."""
    pde = solved.collocation.pde
    domain, d = pde.domain, pde.domain.dimension
    mesh = IntegrationMesh(domain, build_elements(pde, _refine_to_centers(solved), 2))
    barycentric = lagrange.to_barycentric(lagrange.get_nodes(d, 2))
    node_indices = lagrange.number_nodes(mesh.elements.vertices, 2)
    points = np.empty((node_indices.max() + 1, d))
    points[node_indices.ravel()] = mesh.make_nodes(mesh.cells, barycentric).points

    boundary_indices = node_indices[mesh.facets.elements][barycentric.T[mesh.facets.opposite] < 1e-9]
    points[boundary_indices] = domain.project(points[boundary_indices])
    cells = node_indices[:, KDTree(barycentric).query(subdivide_simplex(d))[1]].reshape(-1, d + 1)
    is_inverted = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
    cells[is_inverted, :2] = cells[is_inverted, 1::-1]
    return points, cells


def _refine_to_centers(solved: SolvedSystem) -> skfem.Mesh:
    pde = solved.collocation.pde
    mesh = build_solid_mesh(pde, _SOLID_RESOLUTION) if pde.domain.dimension == 3 else build_reference_mesh(pde)[0]
    if pde.domain.dimension == 3 and not isinstance(pde.domain, Box):  # its curved cells cannot be halved
        return mesh
    centers = solved.space.centers[pde.domain.contains(solved.space.centers)]
    centers = np.unique(centers, axis=0)  # two materials may each have a kernel at one centre
    while mesh.nelements < _MAX_CELL_COUNT:
        nearest_cells = KDTree(mesh.p.T[mesh.t].mean(axis=0)).query(centers)[1]
        marked = np.flatnonzero(np.bincount(nearest_cells) > _MAX_CENTERS_PER_CELL)
        sizes = np.ptp(mesh.p.T[mesh.t[:, marked]], axis=0).max(axis=1)
        if not len(marked := marked[sizes > pde.domain.probe_offset]):
            break
        mesh = snap_to_curves(pde, _refine_quietly(mesh, marked))
    return mesh


def _refine_quietly(mesh: skfem.Mesh, cells: Indices) -> skfem.Mesh:
    """Refine `cells`, suppressing scikit-fem's warning about the memory layout of its own tetrahedra."""
    logger = logging.getLogger("skfem")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        return mesh.refined(cells)
    finally:
        logger.setLevel(level)
