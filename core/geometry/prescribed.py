"""The rows that a user prescribes with `boundary_points`. They keep their coordinates, order and multiplicity."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from core._util.arrays import Array, Indices, Mask
from core._util.messages import Finding, InputError
from core.geometry.domain import Boundary, Domain, format_point
from core.geometry.samples import Sample

BOUNDARY_TOLERANCE = 1e-3
"""A prescribed point may miss the boundary by this fraction of the longest side, as after rounding to four digits."""
_NEGLIGIBLE_OFFSET = 1e-9  # relative to the longest side


@dataclass(frozen=True, eq=False)
class PrescribedSample(Sample):
    """`boundary` has an entry for each face at each prescribed point. `point_indices` maps entries to those points."""

    point_indices: Indices = field(kw_only=True)

    def select_entries(self, priorities: Indices) -> Indices:
        """Return one entry of `boundary` for each prescribed point: that of its faces with the lowest of `priorities`.

        Each repetition of a corner takes the next face.
        """
        order = np.lexsort([priorities, self.point_indices])
        _, starts, face_counts = np.unique(self.point_indices, return_index=True, return_counts=True)
        counters: defaultdict[tuple[float, ...], Iterator[int]] = defaultdict(itertools.count)
        repetitions = np.array([next(counters[tuple(point)]) for point in self.boundary.points[starts]])
        return np.asarray(order[starts + repetitions % face_counts])


def make_prescribed_sample(domain: Domain, interior: Array, points: Array) -> PrescribedSample:
    """Return the sample with Z = `points` (N, d). Each takes the normal and condition of the nearest boundary point."""
    projections = np.where(domain.is_on_boundary(points)[:, None], points, domain.project(points))
    offsets = np.linalg.norm(points - projections, axis=1)
    is_far = offsets > BOUNDARY_TOLERANCE * domain.longest_side
    _reject_points(domain, "boundary_points", points, is_far, "off the boundary", "Correct the domain or the points.")

    distinct = np.unique(projections + 0.0, axis=0)
    faces = domain.find_faces(distinct)
    entry_lists = KDTree(faces.points).query_ball_point(projections, 0, return_sorted=True)
    point_indices = np.repeat(np.arange(len(points)), list(map(len, entry_lists)))
    faces = faces[np.concatenate(entry_lists)]
    boundary = Boundary(points[point_indices], faces.normals, faces.probes)

    findings = []
    if offsets.max() > _NEGLIGIBLE_OFFSET * domain.longest_side:
        text = (
            f"Your boundary points lie up to {offsets.max():.2g} off the boundary. The conditions are posed where they "
            "lie, which can limit the accuracy."
        )
        findings.append(Finding("points-off-boundary", "Points off the boundary", text, warning=False))
    return PrescribedSample(domain, interior, boundary, tuple(findings), point_indices=point_indices)


def check_inside(domain: Domain, points: Array) -> None:
    """Raise InputError if any of the `added_points` (N, d) lies outside `domain` by more than the tolerance."""
    is_outside = domain.compute_signed_distance(points) < -BOUNDARY_TOLERANCE * domain.longest_side
    advice = "Only centres may lie outside. Correct the domain or the points."
    _reject_points(domain, "added_points", points, is_outside, "outside the domain", advice)


def _reject_points(domain: Domain, name: str, points: Array, is_invalid: Mask, relation: str, advice: str) -> None:
    if not is_invalid.any():
        return
    index, other_count = int(is_invalid.argmax()), int(is_invalid.sum()) - 1
    distance = abs(domain.compute_signed_distance(points[[index]])[0])
    others = f" The same holds for {other_count:,} more of the {len(points):,}." if other_count else ""
    raise InputError(
        f"{name}[{index}] = {format_point(points[index])} lies {distance:.2g} {relation}; the tolerance is "
        f"{BOUNDARY_TOLERANCE * domain.longest_side:.2g}.{others} {advice}"
    )
