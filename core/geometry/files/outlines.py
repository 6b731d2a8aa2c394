"""A polygon's outline from a file: a table or an array of points, an airfoil's .dat, or GeoJSON.

The orientation does not matter, nor whether the outline is closed. In GeoJSON one closed line may stand for the
polygon, and other lines are ignored. `shapes/polygon.py` merges vertices that nearly coincide, and simplifies a long
outline.
"""

import json
from collections.abc import Sequence
from typing import Any

from core._util.arrays import Coordinates
from core._util.messages import InputError
from core._util.textfiles import decode_text
from core.geometry.files.meshes import describe_mesh
from core.geometry.files.pointfiles import MAX_BYTES, MAX_DISK_BYTES, read_nodes

_JSON_PADDING = b" \t\r\n\0\xef\xbb\xbf\xfe\xff"  # white space, and the byte-order marks of UTF-8, -16 and -32


def read_outline(
    data: bytes, coordinates: Sequence[str] = (), array_name: str = "", max_bytes: int = MAX_DISK_BYTES
) -> list[Coordinates]:
    r"""Return the outer ring, then any holes, in any orientation, closed or not. A header may name the `coordinates`.

    >>> read_outline(b"NACA 0012\n1 0\n0 0.1\n0 -0.1\n")
    [((1.0, 0.0), (0.0, 0.1), (0.0, -0.1))]
    """
    if len(data) <= MAX_BYTES and data[:64].lstrip(_JSON_PADDING).startswith(b"{"):
        return _parse_geojson(decode_text(data))
    if mesh := describe_mesh(data):
        raise InputError(
            f"The file is {mesh}, and no outline. An outline lists only the boundary's vertices, in order around it. "
            "The mesh's nodes can be the centres or the collocation points."
        )
    nodes = read_nodes(data, coordinates if len(coordinates) == 2 else "xy", array_name, max_bytes)
    if nodes.has_flags and not nodes.has_header:
        raise InputError(
            "The points have flags in a third column, as the nodes of a mesh do, or several rings. An outline lists "
            "only x and y of one ring's vertices, in order around it. Remove that column and any other points."
        )
    first, *rest = points = nodes.to_coordinates()
    # Lednicer's airfoil format begins with the two surfaces' point counts, and lists each from the leading edge.
    upper, lower = first
    if upper % 1 == 0 and min(first) > 1 and upper + lower == len(rest) and rest[0] == rest[int(upper)]:
        return [(*reversed(rest[: int(upper)]), *rest[int(upper) :])]
    return [points]


def _parse_geojson(text: str) -> list[Coordinates]:
    try:
        shapes = _collect_shapes(json.loads(text))
    except (ValueError, RecursionError) as error:
        raise InputError(f"The file is not valid GeoJSON: {error}.") from None
    polygons = [rings for kind, rings in shapes if kind == "Polygon" and rings not in (None, [], [[]])]
    lines = [line for kind, line in shapes if kind == "LineString" and isinstance(line, list) and line]
    if lines and not polygons:
        if len(lines) > 1 or lines[0][0] != lines[0][-1]:
            raise InputError(
                "The GeoJSON file has no polygon, and its LineStrings are not one closed line. "
                "Save the outline as a Polygon."
            )
        polygons = [lines]
    if not polygons:
        raise InputError("The GeoJSON file has no polygon with coordinates. Save the outline as a Polygon.")
    if len(polygons) > 1:
        raise InputError(f"The GeoJSON file has {len(polygons)} polygons, and a domain is one. Save just one of them.")
    try:
        return [tuple((float(x), float(y)) for x, y, *_ in _require_list(ring)) for ring in _require_list(polygons[0])]
    except TypeError, ValueError, OverflowError:
        raise InputError("The GeoJSON polygon's coordinates must be rings of [x, y] numbers.") from None


def _require_list(value: Any) -> list[Any]:
    if not isinstance(value, list) or not value:
        raise TypeError
    return value


def _collect_shapes(node: Any) -> list[tuple[str, Any]]:
    """Return the type and coordinates of each Polygon and LineString under the GeoJSON `node`."""
    match node:
        case {"type": "Polygon" | "LineString" as kind, "coordinates": coordinates}:
            return [(kind, coordinates)]
        case {"type": "MultiPolygon" | "MultiLineString" as kind, "coordinates": list(parts)}:
            return [(kind.removeprefix("Multi"), part) for part in parts]
        case {"type": "Feature", "geometry": geometry}:
            return _collect_shapes(geometry)
        case {"features": list(parts)} | {"geometries": list(parts)}:
            return [shape for part in parts for shape in _collect_shapes(part)]
    return []
