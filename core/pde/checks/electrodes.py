"""Reject a condition on a line inside the domain, as users often write an electrode, and suggest a replacement."""

from collections.abc import Iterator

import numpy as np
lazy import shapely

from core._util.arrays import Array
from core._util.messages import Finding, InputError
from core.geometry import Domain, format_point
from core.geometry.level_sets import trace_zero_set
from core.geometry.newton import project_to_zero_set
from core.geometry.shapes.slits import DISCONNECTED_MESSAGE, make_thin_opening
from core.language.expressions.formula import Formula
from core.language.readers.regions import Inequality, Region
from core.pde.conditions import Condition
from core.pde.equation import Pde
from core.pde.fields import get_boundary_sample

_SUBDIVISION_COUNT = 100  # per segment of a zero line: locates an electrode's endpoints to 4e-5 of the domain's size


def check_interior_lines(pde: Pde) -> Iterator[Finding]:
    """In 2-D, raise InputError if a condition holds along an interior line that is no continuation of a side.

    A line that disconnects the domain cannot become a hole, and is more likely a mistyped side. It yields a warning.
    """
    domain = pde.domain
    if domain.dimension != 2 or not pde.coordinate_system.is_identity_map:  # a sector can have no holes
        return
    probes = get_boundary_sample(domain).probes
    for part in pde.conditions.parts:
        if part.region is None:
            continue
        is_on_boundary = part.region(probes).sum() > 4  # each endpoint of an interior line may match two probes
        for comparison in part.comparisons:
            if comparison.sign != "=" or (is_on_boundary and not comparison.is_unmatched):
                continue
            for line in _find_interior_polylines(comparison.level_set, part.region, domain):
                yield _reject_or_warn(part, comparison, line, pde)


def _find_interior_polylines(level_set: Formula, region: Region, domain: Domain) -> list[Array]:
    """Return the polylines (K, 2) of the zero set of `level_set` that lie in `region` and inside `domain`."""
    polylines = []
    for line in trace_zero_set(level_set, domain):
        parameters = np.linspace(0, len(line) - 1, _SUBDIVISION_COUNT * (len(line) - 1) + 1)
        chord_points = np.column_stack([np.interp(parameters, np.arange(len(line)), column) for column in line.T])
        points = project_to_zero_set(level_set, chord_points)
        indices = np.flatnonzero(region(points) & (domain.level_set(points) > domain.probe_offset))
        runs = np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)
        polylines += [points[run] for run in runs if len(run) > _SUBDIVISION_COUNT]
    return polylines


def _reject_or_warn(part: Condition, comparison: Inequality, line: Array, pde: Pde) -> Finding:
    """Raise InputError that suggests a thin opening to replace `line`, or return a warning if none is possible."""
    domain = pde.domain
    message = (
        f"{part.name.capitalize()}, {part.part.condition}, holds on a line inside the domain, through "
        f"{format_point(line[len(line) // 2].round(4 - int(np.log10(domain.longest_side))), domain)}, as an electrode "
        "would. A condition can hold only on the boundary."
    )
    opening = make_thin_opening(domain.region, shapely.LineString(line))
    if opening is None:
        advice = "If a side was meant, correct the place, or name it, as in left or top."
        text = f"{message} {DISCONNECTED_MESSAGE} {advice}"
        return Finding("unused-condition", "A boundary condition applies nowhere", text)
    hole_name = f"hole{len(domain.hole_centers) + 1}"
    where = hole_name if opening.is_hole else _format_notch_region(opening.strip, comparison, pde)
    raise InputError(f'{message} {opening.advice}, and give the condition where = "{where}".')


def _format_notch_region(strip: Array, comparison: Inequality, pde: Pde) -> str:
    """Return a `where` text that selects only the faces of the notch with the corners `strip` (K, 2)."""
    ranges = zip(strip.min(axis=0), pde.coordinate_system.axis_names, strip.max(axis=0), strict=True)
    box = " and ".join(f"{low:.12g} <= {name} <= {high:.12g}" for low, name, high in ranges)
    if np.ptp(strip, axis=0).min() < 100 * pde.domain.probe_offset or "=" not in comparison.text:
        return box
    # The bounding box of a slanted or curved notch contains other boundary too, so also bound the distance to the line.
    face_points = np.vstack([strip, (strip + np.roll(strip, 1, axis=0)) / 2])
    left, _, right = comparison.text.partition("=")
    max_difference = 1.5 * np.abs(comparison.level_set(face_points)).max()
    return f"{box} and abs({left.strip()} - ({right.strip(' =')})) <= {max_difference:.2g}"
