"""Recognition of mesh files, and their nodes as meshio reads them."""

import io
import re
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

lazy import meshio

from core._util.arrays import Coordinates
from core._util.messages import InputError
from core.geometry.files.arrays import to_nodes

_SIGNATURES = {
    "a Gmsh mesh (.msh)": rb"^\$MeshFormat",
    "a VTK mesh (.vtk)": rb"\A# vtk DataFile",
    "a VTK mesh (.vtu)": rb"<VTKFile",
    "an XDMF mesh (.xdmf)": rb"<Xdmf",
    "a Medit mesh (.mesh)": rb"^MeshVersionFormatted",
    "an Abaqus mesh (.inp)": rb"^\*NODE\b",
    "an SU2 mesh (.su2)": rb"^NDIME ?=",
    "an STL mesh (.stl)": rb"^ *facet normal",
    "a PLY mesh (.ply)": rb"\Aply\s+format",
    "an OFF mesh (.off)": rb"\AOFF\r?$",
    "a Wavefront mesh (.obj)": rb"^(?-i:v)( +[-+.\de]+){3}\s+^(?-i:v) ",
    "a Tecplot mesh (.tec)": rb"(?s)\bZONE\b.{0,500}?\b(?:ZONETYPE|F|DATAPACKING) ?= ?(?:FE|BLOCK)",
}


def describe_mesh(data: bytes) -> str | None:
    r"""Return the format of `data` if it is a mesh, whose coordinates a table's parser might mix with its cells.

    >>> describe_mesh(b"v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n"), describe_mesh(b"0 0\n1 0\n")
    ('a Wavefront mesh (.obj)', None)
    """
    return next((name for name, pattern in _SIGNATURES.items() if re.search(b"(?im)" + pattern, data[:4096])), None)


def read_mesh_points(path: Path, dimension: int) -> Coordinates:
    """Return the nodes of the mesh file `path`, whose extension determines the format."""
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            points = meshio.read(path).points
    except ModuleNotFoundError as error:  # meshio imports h5py or netCDF4 only for the formats that need it
        raise InputError(f"To read {path.name}, meshio needs {error.name}: pip install {error.name}.") from None
    except Exception, SystemExit:  # each format fails in its own way, and meshio exits on some
        raise InputError(f"meshio cannot read {path.name} as a mesh. Save its nodes as CSV instead.") from None
    if points.ndim != 2 or points.shape[1] < dimension or (points[:, dimension:] != points[:1, dimension:]).any():
        raise InputError(f"The mesh's nodes have shape {points.shape}, and are no {dimension}-D points.")
    return to_nodes(points[:, :dimension], dimension).to_coordinates()
