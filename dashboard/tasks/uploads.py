"""Read an uploaded file. A worker does this, as a damaged .mat file can crash the process in SciPy's reader."""

from collections.abc import Callable, Hashable
from typing import Any

from core.geometry import MAX_BYTES, AmbiguousArrayError, CoordinateSystem, read_domain_nodes, read_points


def read_upload(read: Callable[..., Any], data: bytes, arguments: tuple[Hashable, ...], array_name: str) -> Any:
    """Return `read(data, *arguments, array_name, MAX_BYTES)`, or an AmbiguousArrayError that has `choices`."""
    try:
        return read(data, *arguments, array_name, MAX_BYTES)
    except AmbiguousArrayError as error:
        if error.choices:
            return error
        raise


def read_point_settings(
    data: bytes, key: str, system: CoordinateSystem, array_name: str, max_bytes: int
) -> dict[str, Any]:
    """Return the settings that a file for the setting `key` gives. A file for Y with boundary flags gives Z too."""
    if key == "center_epsilons":
        return {key: read_points(data, 1, (), array_name, max_bytes)}
    nodes = read_domain_nodes(data, system, array_name, max_bytes)
    if key == "boundary_points":
        return {key: nodes.select_boundary(system.domain)}
    if key == "added_points" and (is_boundary := nodes.find_flagged_boundary(system.domain)).any():
        return {key: nodes.to_coordinates(~is_boundary), "boundary_points": nodes.to_coordinates(is_boundary)}
    return {key: nodes.to_coordinates()}
