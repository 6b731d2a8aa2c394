"""The centres X and the collocation points Y: a layout's generated points, with the user's edits."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from core._util.arrays import Array, Coordinates, Indices, Mask, find_unique_indices
from core._util.messages import Finding, InputError
from core.geometry.clustering import PointCluster
from core.geometry.domain import Domain, format_point
from core.geometry.layouts import BOUNDARY_MARGIN, LAYOUTS, Layout, LayoutRequest
from core.geometry.prescribed import check_inside, make_prescribed_sample
from core.geometry.quadrature import make_tensor_grid
from core.geometry.samples import GridSample, Sample, extract_boundary
from core.geometry.shapes.box import is_box, make_lattice_axes
from core.geometry.transforms import IDENTITY, TRANSFORMS, Transform

MERGE_TOLERANCE = 1e-6
"""Points within this distance, relative to the domain's longest side, are merged."""
SNAP_TOLERANCE = 1e-4
"""User points within this relative distance of the boundary are projected onto it, as files have limited precision."""
_CENTER_STREAM, _COLLOCATION_STREAM = 0, 1


@dataclass(frozen=True, eq=False)
class Centers:
    """The centres (N, d): the layout's, and then the user's in their order, which may lie outside the domain."""

    points: Array
    added_indices: Indices
    """The index in `Layout.added` of each of the user's centres. Repeated ones are omitted."""
    findings: tuple[Finding, ...] = ()


def place_centers(domain: Domain, n: int, layout: Layout) -> Centers:
    """Place centres with the spacing of `n` points along the longest side."""
    request = LayoutRequest(domain, domain.longest_side / (n - 1), layout, _CENTER_STREAM)
    points = _remove_points(domain, _generate_points(request, IDENTITY), layout.removed)
    added = _to_array(domain, layout.added)
    if not layout.boundary:
        added = _snap_to_boundary(domain, added)
    is_repeated = _is_repeated(domain, added, points, layout.epsilons)
    points = np.vstack([points, added[~is_repeated]])
    if not len(points):
        raise InputError("There is no centre. Give added_centers, or choose another layout for centers.")
    return Centers(points, np.flatnonzero(~is_repeated), _report_repeated(added[is_repeated], "centre"))


def estimate_lattice_count(domain: Domain, n: int, layers: int = 0) -> float:
    """Estimate the point count of the grid of `n`, including `layers` exterior layers."""
    d, spacing = domain.dimension, domain.longest_side / (n - 1)
    interior_cells = domain.measure / spacing**d
    boundary_cells = domain.boundary_measure / spacing ** (d - 1)
    if not layers:
        return interior_cells + boundary_cells / 2 + (1 if d > 1 else 0)
    # Steiner's formula for the volume within a distance, with the bounding box's edges and corners.
    radius, cells = layers + 0.5, domain.side_lengths / spacing
    edge_cells = (0.0, np.pi * radius**2, np.pi * radius**2 * cells.sum() + 4 / 3 * np.pi * radius**3)[d - 1]
    return interior_cells + boundary_cells * radius + edge_cells


def place_exterior_centers(domain: Domain, n: int, layers: int) -> Array:
    """Return the points of the extended centre grid that lie outside `domain`, within `layers` spacings of it."""
    spacing = domain.longest_side / (n - 1)
    lattice_axes = make_lattice_axes(domain, spacing)
    axes = []
    for axis, midpoint, side in zip(lattice_axes, domain.midpoint, domain.side_lengths, strict=True):
        if is_box(domain):
            offsets = side / 2 + spacing * np.arange(1, layers + 1)
            axes.append(np.r_[midpoint - offsets[::-1], axis, midpoint + offsets])
        else:
            count = len(axis) + 2 * layers + 2
            axes.append(midpoint + spacing * (np.arange(count) - (count - 1) / 2))
    points = make_tensor_grid(axes)
    points = points[~domain.contains(points)]
    distance = np.linalg.norm(points - domain.project(points), axis=1) / spacing
    return points[(distance > BOUNDARY_MARGIN) & (distance < layers + BOUNDARY_MARGIN)]


def place_collocation(domain: Domain, n: int, gamma: float, transform: str, layout: Layout, extra: int = 0) -> Sample:
    """Place about `gamma` collocation points per centre, and `extra` more clustered near `layout.crowd`."""
    d = domain.dimension
    m = math.ceil((gamma * n**d) ** (1 / d) - 1e-9)
    request = LayoutRequest(domain, domain.longest_side / (m - 1), layout, _COLLOCATION_STREAM)
    points = _generate_points(request, TRANSFORMS[transform])
    if _is_tensor_grid(request) and not (extra or layout.added or layout.removed or layout.boundary):
        axes = make_lattice_axes(domain, request.spacing, TRANSFORMS[transform].function)
        return GridSample(domain, points, extract_boundary(domain, points), axes=axes)
    if extra:
        clustered = PointCluster.from_points(domain, layout.crowd, relative_width=0.025).make_interior_points(extra)[0]
        points = np.vstack([points, clustered[~_is_near(clustered, points, domain.tolerance)]])
    sample = edit_collocation(domain, points, layout)
    if (
        layout.kind != "custom"
        or layout.boundary
        or not len(supplement := _fill_boundary_gaps(domain, sample.interior))
    ):
        return sample
    text = (
        f"Too few of your collocation points lie on the boundary, so {len(supplement):,} were added there. "
        "With boundary_points, none are."
    )
    findings = (*sample.findings, Finding("boundary-supplied", "Boundary points added", text, warning=False))
    points = np.vstack([sample.interior, supplement])
    return Sample(domain, points, extract_boundary(domain, points), findings)


def edit_collocation(domain: Domain, points: Array, layout: Layout) -> Sample:
    """Return the sample of the generated `points` (N, d), with the edits and any prescribed Z of `layout`."""
    points, added = _remove_points(domain, points, layout.removed), _to_array(domain, layout.added)
    if layout.boundary:
        check_inside(domain, added)
        boundary = _to_array(domain, layout.boundary)
        points = _remove_points(domain, points, layout.boundary + layout.added)
        return make_prescribed_sample(domain, np.vstack([points, added]), boundary)

    added, noun = _snap_to_boundary(domain, added), "collocation point"
    is_inside = domain.contains(added)
    outside, added = added[~is_inside], added[is_inside]
    is_repeated = _is_repeated(domain, added, points)
    points = np.vstack([points, added[~is_repeated]])
    if not len(points):
        raise InputError(f"There is no {noun} in the domain. Add points that lie in it, or choose another layout.")
    findings = (
        *_make_findings("points-outside", "Points outside left out", outside, noun, "outside the domain and left out"),
        *_report_repeated(added[is_repeated], noun),
    )
    return Sample(domain, points, extract_boundary(domain, points), findings)


def _is_tensor_grid(request: LayoutRequest) -> bool:
    return request.layout.kind == "grid" and is_box(request.domain)


def _generate_points(request: LayoutRequest, transform: Transform) -> Array:
    """Return the layout's points, mapped by `transform`, before the user's edits."""
    if _is_tensor_grid(request):
        return make_tensor_grid(make_lattice_axes(request.domain, request.spacing, transform.function))
    domain = request.domain
    interior, boundary = LAYOUTS[request.layout.kind].generate(request)
    if is_box(domain):
        boundary = np.clip(transform.apply(domain, boundary), *domain.bounds)
    return np.vstack([transform.apply(domain, interior), boundary])


def _to_array(domain: Domain, coordinates: Coordinates) -> Array:
    return np.clip(np.array(coordinates, float).reshape(-1, domain.dimension), -1e100, 1e100)


def _remove_points(domain: Domain, points: Array, removed: Coordinates) -> Array:
    if not removed:
        return points
    return points[~_is_near(points, _to_array(domain, removed), MERGE_TOLERANCE * domain.longest_side)]


def _snap_to_boundary(domain: Domain, points: Array) -> Array:
    """Return `points`, with those within `SNAP_TOLERANCE` of the boundary projected onto it."""
    if not len(points):
        return points
    is_near_boundary = np.abs(domain.compute_signed_distance(points)) <= SNAP_TOLERANCE * domain.longest_side
    should_snap = is_near_boundary & ~domain.is_on_boundary(points)
    snapped = points.copy()
    snapped[should_snap] = domain.project(points[should_snap])
    return snapped


def _is_repeated(domain: Domain, added: Array, points: Array, epsilons: tuple[float, ...] = ()) -> Mask:
    """Return the mask of `added` that repeat one of `points`, or an earlier one with the same of `epsilons`."""
    if not len(added):
        return np.zeros(0, bool)
    distance = MERGE_TOLERANCE * domain.longest_side
    keys = np.column_stack([added, domain.longest_side * np.log(epsilons)]) if epsilons else added
    return _is_near(added, points, distance) | _is_duplicate(keys, distance)


def _is_near(points: Array, others: Array, distance: float) -> Mask:
    return np.asarray(KDTree(others).query(points, distance_upper_bound=2 * distance)[0] <= distance)


def _is_duplicate(points: Array, distance: float) -> Mask:
    """Return the mask of `points` within `distance` of an earlier one. Rounding first limits the pair count."""
    unique_indices = np.sort(find_unique_indices(points, distance / 2))
    duplicate_indices = KDTree(points[unique_indices]).query_pairs(distance, output_type="ndarray")[:, 1]
    return ~np.isin(np.arange(len(points)), np.delete(unique_indices, duplicate_indices))


def _report_repeated(points: Array, noun: str) -> tuple[Finding, ...]:
    return _make_findings("points-repeated", "Repeated points merged", points, noun, "repeated and merged")


def _make_findings(cause: str, headline: str, points: Array, noun: str, outcome: str) -> tuple[Finding, ...]:
    if not len(points):
        return ()
    first = format_point(points[0])
    plural_text = f"{len(points):,} of your {noun}s were {outcome}, the first at {first}."
    text = plural_text if len(points) > 1 else f"Your {noun} {first} was {outcome}."
    return (Finding(cause, headline, text, warning=False),)


def _fill_boundary_gaps(domain: Domain, points: Array) -> Array:
    """Return extra boundary points at the mean spacing of `points`, if these leave a gap of over two spacings."""
    spacing = min((domain.measure / len(points)) ** (1 / domain.dimension), domain.longest_side / 4)
    candidates = domain.make_boundary_points(spacing)
    distance = KDTree(points[domain.is_on_boundary(points)]).query(candidates)[0]
    return candidates[(distance > 0.6 * spacing) & (distance.max() > 2 * spacing)]
