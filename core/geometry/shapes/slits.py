"""Detection of zero-width slits in a plane domain, and construction of the thin opening to suggest instead."""

import json
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
lazy import shapely

from core._util.arrays import Array
from core._util.messages import InputError, format_percentage
from core.geometry.domain import MIN_RELATIVE_WIDTH, OUTLINE_POINT_COUNT, format_point

_MAX_RELATIVE_WIDTH = 1e-5  # relative to the domain's size: ten times `MIN_RELATIVE_WIDTH`
_WIDTH_PER_COORDINATE = 1e-9  # relative to the largest coordinate: also ten times the domain's minimum
_TRACE_TOLERANCE = 5e-5  # relative to the domain's size: the uncertainty of a traced line's endpoints
_CHORD_TOLERANCE = 5e-4  # relative to the domain's size: the deviation of the chords that approximate a curve
_EXTENSION_FACTOR = 10  # times the distance to the boundary, which extends a line through it even if they meet at 6°
DISCONNECTED_MESSAGE = "The line cuts the domain apart, so solve on each part by itself."


class Opening(NamedTuple):
    """A thin hole or notch that can replace a slit.

    `advice` describes its effect, and ends in the text to enter. `strip` (K, 2) outlines the removed area.
    """

    advice: str
    strip: Array
    is_hole: bool


def make_thin_opening(region: shapely.Polygon, line: shapely.Geometry, is_traced: bool = True) -> Opening | None:
    """Return a thin hole around `line`, or a notch if it reaches the boundary; None if it disconnects `region`.

    The opening ends where `line` does. A line that `is_traced` from a formula is approximate, so it is simplified
    and rounded.
    """
    left, bottom, right, top = region.bounds
    size = float(max(right - left, top - bottom))
    max_width = max(_MAX_RELATIVE_WIDTH * size, _WIDTH_PER_COORDINATE * float(np.abs(region.bounds).max())) * (1 + 1e-9)
    width = 10.0 ** math.floor(math.log10(max_width))
    width *= max(factor for factor in (1, 2, 5) if factor * width <= max_width)
    decimals = 2 - math.floor(math.log10(width))

    if is_traced:
        line = shapely.simplify(line, _CHORD_TOLERANCE * size)
        line = shapely.transform(line, lambda xy: _round_to_shortest(xy, _TRACE_TOLERANCE * size))
    line = shapely.line_merge(shapely.union_all(shapely.set_precision(line, 10.0**-decimals)))
    is_curved = shapely.get_num_coordinates(region) >= OUTLINE_POINT_COUNT / 4
    simplified = shapely.simplify(region, _CHORD_TOLERANCE * size if is_curved else width / 2)
    contact_radius = 3 * _TRACE_TOLERANCE * size if is_traced else width
    branches = [_extend_through_boundary(part, region, simplified, contact_radius) for part in shapely.get_parts(line)]
    strip = shapely.buffer(shapely.MultiLineString(branches), width / 2, cap_style="flat", join_style="mitre")
    strip = shapely.simplify(strip, width / 20)
    remainder = simplified.difference(strip)
    if remainder.geom_type != "Polygon":
        return None

    # The polygon's own vertices keep their precision, so that its boundary conditions still select their sides.
    input_coordinates = np.empty(0) if is_curved else shapely.get_coordinates(simplified)

    def to_vertex_list(ring: shapely.LinearRing) -> list[list[float]]:
        corners = shapely.get_coordinates(ring)[:-1]
        rounded = np.where(np.isin(corners, input_coordinates), corners.round(decimals + 5), corners.round(decimals))
        return list((rounded + 0.0).tolist())

    outlines = [to_vertex_list(part.exterior) for part in shapely.get_parts(strip)]
    effect_text = (
        f"An opening {width:g} wide and just as long changes a flow by about its width over its length, "
        f"here {format_percentage(width / line.length)}."
    )
    if simplified.contains_properly(strip):
        holes_text = ", beside the other holes" if region.interiors else ""
        advice = f"{effect_text} Write a thin hole in its place{holes_text}: holes = {json.dumps(outlines)}"
        return Opening(advice, np.vstack(outlines), is_hole=True)
    hole_rings = [to_vertex_list(ring) for ring in remainder.interiors]
    holes = f", holes = {json.dumps(hole_rings)}" if hole_rings else ""
    table = f'{{ shape = "polygon", vertices = {json.dumps(to_vertex_list(remainder.exterior))}{holes} }}'
    if is_curved:
        deviation = format_percentage(_CHORD_TOLERANCE)
        effect_text += f" The chords below stray from the curved boundary by up to {deviation} of the domain's size."
    advice = f"{effect_text} Write a polygon with a thin opening in its place: domain = {table}"
    return Opening(advice, np.vstack(outlines), is_hole=False)


def _extend_through_boundary(
    line: shapely.LineString, region: shapely.Polygon, simplified: shapely.Polygon, contact_radius: float
) -> Array:
    """Return the vertices of `line`, extending ends within `contact_radius` of the boundary past `simplified`."""
    vertices = shapely.get_coordinates(line)
    for end, neighbor in ((0, 1), (-1, -2)):
        point = shapely.Point(vertices[end])
        if region.boundary.distance(point) <= contact_radius:
            direction = vertices[end] - vertices[neighbor]
            extension = _EXTENSION_FACTOR * (contact_radius + simplified.boundary.distance(point))
            vertices[end] += extension * direction / np.linalg.norm(direction)
    return np.asarray(vertices)


def _round_to_shortest(numbers: Array, tolerance: float) -> Array:
    """Round each of `numbers` to the fewest digits that keep it within `tolerance`."""
    max_decimals = -math.floor(math.log10(tolerance))
    shortest = numbers.round(max_decimals)
    for decimals in range(max_decimals - 1, max_decimals - 6, -1):
        shortest = np.where(np.abs(numbers.round(decimals) - numbers) <= tolerance, numbers.round(decimals), shortest)
    return shortest


def reject_slits(shell: Sequence[Sequence[float]], holes: Sequence[Sequence[Sequence[float]]]) -> None:
    """Raise InputError for a hole with no area, and for a `shell` that enters the region and retraces itself."""
    min_width = MIN_RELATIVE_WIDTH * float(np.ptp(shell, axis=0).max())
    region = _fill_ring(shell, min_width)
    if region.geom_type != "Polygon" or region.is_empty:
        return
    degenerate_indices = [
        k for k, hole in enumerate(holes) if len(hole) > 1 and _fill_ring(hole, 0).buffer(-min_width / 2).is_empty
    ]
    for k, hole in enumerate(holes):
        if k not in degenerate_indices and len(hole) > 2:
            region = region.difference(_fill_ring(hole, 0))
    interior_edges = shapely.LinearRing(shell).difference(_fill_ring(shell, min_width).boundary.buffer(2 * min_width))
    lines = [(f"Hole {k + 1} has no area: it is a slit", shapely.LineString(holes[k])) for k in degenerate_indices]
    for description, line in [*lines, ("The outline runs back along itself: it has a slit", interior_edges)]:
        if line.length > 100 * min_width and region.geom_type == "Polygon" and region.intersects(line):
            location = format_point(line.interpolate(0.25, normalized=True).coords[0])
            opening = make_thin_opening(region, line, is_traced=False)
            advice = opening.advice if opening else DISCONNECTED_MESSAGE
            raise InputError(f"{description} of no width, through {location}. {advice}")


def _fill_ring(ring: Sequence[Sequence[float]], crack_width: float) -> shapely.Geometry:
    """Return the area that `ring` encloses, with cracks narrower than `crack_width` closed."""
    area = shapely.make_valid(shapely.Polygon([*ring, ring[0], ring[0]]), method="structure", keep_collapsed=False)
    return area.buffer(crack_width, join_style="mitre").buffer(-crack_width, join_style="mitre")
