"""Points from the bytes of a user's file, which may be a text table or NumPy or MATLAB arrays."""

from collections.abc import Sequence
from dataclasses import replace

from core._util.arrays import Array, Coordinates
from core._util.messages import InputError
from core.geometry.coordinates import CoordinateSystem
from core.geometry.files.arrays import load_arrays, select_nodes
from core.geometry.files.meshes import describe_mesh
from core.geometry.files.nodes import Nodes
from core.geometry.files.tables import read_table
from core.geometry.placement import SNAP_TOLERANCE
from core.language.expressions.names import normalize_name

MAX_BYTES = 5_000_000
"""The limit for GeoJSON, and for a file that is uploaded to the page."""
MAX_DISK_BYTES = 50_000_000
"""The limit for any other file. It holds `MAX_LISTED_POINTS` points at full precision."""


def read_points(
    data: bytes, dimension: int, coordinates: Sequence[str] = (), array_name: str = "", max_bytes: int = MAX_DISK_BYTES
) -> Coordinates:
    r"""Return the points of `read_nodes`. The `coordinates` are by default x, y and z.

    >>> read_points(b"My points\ny;x\n0,5;1\n", 2), read_points(b"z,r\n0.5,1\n", 2, ["r", "z"])
    (((1.0, 0.5),), ((1.0, 0.5),))
    """
    return read_nodes(data, coordinates or "xyz"[:dimension], array_name, max_bytes).to_coordinates()


def read_domain_nodes(
    data: bytes, system: CoordinateSystem, array_name: str = "", max_bytes: int = MAX_DISK_BYTES
) -> Nodes:
    """Read nodes into the domain's axes. Those of a sector are x and y, though its file may be in r and θ."""
    nodes = read_nodes(data, system.names, array_name, max_bytes, is_sector=not system.is_identity_map)
    return nodes if system.is_identity_map else replace(nodes, points=_to_cartesian(nodes, system))


def read_nodes(
    data: bytes, coordinates: Sequence[str], array_name: str, max_bytes: int, is_sector: bool = False
) -> Nodes:
    """Read a table or an array, whichever `data` holds. A table's header may name the `coordinates`.

    `array_name` selects an array of a .mat or .npz file. `max_bytes` limits the size, also after decompression.
    """
    if len(data) > max_bytes:
        raise InputError(f"The file has {len(data) / 1e6:.1f} MB; the limit is {max_bytes // 10**6} MB.")
    if (arrays := load_arrays(data, max_bytes)) is not None:
        return select_nodes(arrays, array_name, len(coordinates))
    if array_name:
        raise InputError(f"The file is no binary .mat or .npz file, so it has no array {array_name}.")
    if mesh := describe_mesh(data):
        raise InputError(
            f"The file is {mesh}, and no table of points. Save its nodes as CSV, or name it, with that extension, "
            "in an experiment file."
        )
    return read_table(data, tuple(map(normalize_name, coordinates)), is_sector)


def _to_cartesian(nodes: Nodes, sector: CoordinateSystem) -> Array:
    """Convert a sector's `nodes` to x and y. Unnamed columns are x and y; reject them if r and θ fit much better."""
    if set(nodes.column_names) & set(map(normalize_name, sector.names)):
        return sector.to_axes(nodes.points)
    min_level = -SNAP_TOLERANCE * sector.domain.longest_side
    cartesian_count, polar_count = (
        (domain.level_set(nodes.points) < min_level).sum() for domain in (sector.domain, sector.user_domain)
    )
    if cartesian_count > 2 * polar_count and not nodes.has_header:
        raise InputError(
            f"As x and y, {cartesian_count} of the file's points lie outside the domain, and as a radius and an angle "
            f"{polar_count or 'none'} do. Say which they are in a table's header, such as r,theta or x,y."
        )
    return nodes.points
