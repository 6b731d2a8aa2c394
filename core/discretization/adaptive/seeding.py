"""A priori refinement, from the problem data before the first solve.

A solve detects only features that its collocation points sample, and gains one bisection. So length scales that follow
from the problem are resolved at once. Each marker here marks cells, and is applied until it marks none.
"""

from dataclasses import replace

import numpy as np

from core._util.arrays import Array, Indices, Mask
from core.discretization.adaptive.cells import Cells
from core.discretization.adaptive.collocation import AdaptiveCollocation, compute_row_magnitudes
from core.discretization.adaptive.estimate import ResidualEstimate
from core.discretization.adaptive.features import Features
from core.discretization.adaptive.marking import select_dominant_axes
from core.discretization.adaptive.steps import MAX_COLUMN_COUNT
from core.geometry.quadrature import make_gauss_rule, make_tensor_grid
from core.language.expressions.formula import Formula
from core.pde.features.spikes import find_poles, find_spikes
from core.pde.fields import Field

_SEED_SIZE_FRACTION = 0.75  # of the size limit, for step 0
_UNCHECKED_CELL_COUNT = 200  # up to this many cells, the column count is not checked against that fraction
_BARRIER_CORNER_DISTANCE = 2.5  # in widths: the distance between its two corners where it meets the boundary at 24°
_LAYER_CELL_SIZE = 1.2  # in decay lengths: the side of a boundary cell, over which exp(−x) is resolved to about 1e-4
_LAYER_DEPTHS = (0.1, 2, 4, 6, 9)  # in decay lengths; at the last, the layer has decayed to 1e-4
_KERNEL_ORDER = 5  # approximate: a layer that has decayed by e⁵ allows cells that are e times as long
_SAMPLE_POSITIONS = np.linspace(-0.99, 0.99, 5)  # along each axis of a cell: the minimum count for a fourth difference
_SOURCE_ROUGHNESS_THRESHOLD = 0.05  # fourth difference over the source, which leaves an error of several percent
_MAX_CELL_PHASE = 1.2  # radians of a wave per cell
_MIN_SPIKE_HEIGHT = 0.01  # relative to the range of the data: a lower spike is left to a posteriori refinement


def seed_cells(initial: AdaptiveCollocation) -> AdaptiveCollocation:
    """Return the collocation of step 0, by applying the markers to the root cells of `initial`.

    A marker stops early if it would exceed `_SEED_SIZE_FRACTION` of the size limit, as later steps need the rest.
    """
    cells, features = initial.cells, initial.features
    max_column_count = _SEED_SIZE_FRACTION * MAX_COLUMN_COUNT
    for marker in (
        _mark_close_corners,
        _mark_small_inclusions,
        _mark_boundary_layers,
        _mark_short_waves,
        _mark_unresolved_data,
    ):
        while (marks := cells.filter_marks(marker(features, cells))).any():
            finer = cells.bisect(marks)
            if len(finer) > _UNCHECKED_CELL_COUNT and len(initial.with_cells(finer).space) > max_column_count:
                break
            cells = finer
    return initial if cells is initial.cells else initial.with_cells(cells)


def correct_first_estimate(collocation: AdaptiveCollocation, estimate: ResidualEstimate) -> ResidualEstimate:
    """Return the `estimate` of step 0, scaled by the refinement factor if the data have a narrow peak.

    A source f that the fit omits in a cell of side h leaves a scaled residual of f h², but changes u by up to f h L on
    a domain of size L. Later steps measure this ratio, and step 0 cannot.
    """
    features = collocation.features
    if not _mark_unresolved_data(features, Cells.from_domain(features.domain)).any():
        return estimate
    return replace(estimate, error=estimate.error * 2.0 ** int(collocation.cells.depths.max()))


def _mark_close_corners(features: Features, cells: Cells) -> Mask:
    """Mark cells at a corner that exceed its distance to the next corner, beyond which its functions are not valid.

    Corners separated by a thin barrier are exempt, and the functions of its tip are valid at every distance.
    """
    marks, corners = cells.create_marks(), features.sharp_corners
    barrier_distances = [_BARRIER_CORNER_DISTANCE * tip.width for tip in features.tips]
    min_distance = max([100 * features.domain.probe_offset, *barrier_distances])
    for corner in corners:
        distances = np.linalg.norm(corners - corner, axis=1)
        clearance = distances[distances > min_distance].min(initial=np.inf)
        marks |= _mark_oversized_cells(cells, corner, corner, clearance)
    return marks


def _mark_small_inclusions(features: Features, cells: Cells) -> Mask:
    """Mark cells larger than a nearby closed inclusion, or in 3-D a hole, which their points might miss entirely."""
    domain, materials, marks = features.domain, features.materials, cells.create_marks()
    point_sets = []
    if materials is not None:
        point_sets += [interface.line for interface in materials.interfaces if interface.is_closed]
        point_sets += [piece for surface in materials.surfaces for piece in surface.pieces]
    if domain.dimension == 3:
        radii = -domain.compute_signed_distance(domain.hole_centers)
        point_sets += [np.array([center - r, center + r]) for center, r in zip(domain.hole_centers, radii, strict=True)]
    for points in point_sets:
        lower, upper = points.min(axis=0), points.max(axis=0)
        marks |= _mark_oversized_cells(cells, lower, upper, (upper - lower).max())
    return marks


def _mark_boundary_layers(features: Features, cells: Cells) -> Mask:
    """Mark cells at Dirichlet boundaries that are too large for the thinnest layer that the operator allows.

    At a depth t, solutions of Lu = 0 behave as exp(−λt), where a λ² + (b·n) λ + c = 0 and a = nᵀAn.
    """
    marks, pde = cells.create_marks(), features.pde
    _, faces = features.sample_boundary(cells, make_gauss_rule(np.array([-1.0, 1.0]), 2))
    operator, normals = pde.operator(faces.points), faces.normals
    diffusion = np.einsum("ni,nij,nj->n", normals, operator.second, normals)
    with np.errstate(all="ignore"):
        half_drift = -(operator.first * normals).sum(axis=1) / diffusion / 2
        reaction = np.maximum(-operator.zeroth / diffusion, 0)
        rates = np.nan_to_num(half_drift + np.sqrt(half_drift**2 + reaction), posinf=0)

    is_layer = rates * cells.root_sides.max() > _LAYER_CELL_SIZE
    is_layer &= ~pde.conditions(faces)[0].has_first_derivative
    points, normals, rates = faces.points[is_layer], normals[is_layer], rates[is_layer, None]
    for depth in _LAYER_DEPTHS:
        cell_indices = cells.locate_points(points - normals * depth / rates)
        decay_lengths = cells.sides[cell_indices] * np.abs(normals) * rates
        np.logical_or.at(marks, cell_indices, decay_lengths > _LAYER_CELL_SIZE * np.exp(depth / _KERNEL_ORDER))
    return marks


def _mark_short_waves(features: Features, cells: Cells) -> Mask:
    """Mark the axes along which a cell undersamples the waves of a u″ + c u = 0, whose wavenumber is √(c/a).

    The rule applies only where a first cell is longer than a wavelength. The residual then does not locate the error.
    """
    marks, is_inside = cells.create_marks(), features.domain.contains(cells.midpoints)
    if not is_inside.any():
        return marks
    operator = features.pde.operator(cells.midpoints[is_inside])
    with np.errstate(all="ignore"):
        leading = np.einsum("nii->ni", operator.second)
        squares = operator.zeroth[:, None] / leading - (operator.first / leading / 2) ** 2
        wavenumbers = np.nan_to_num(np.sqrt(squares), posinf=0)
    if (wavenumbers * cells.root_sides > 2 * np.pi).any():
        marks[is_inside] = wavenumbers * cells.sides[is_inside] > _MAX_CELL_PHASE
    return marks


def _mark_unresolved_data(features: Features, cells: Cells) -> Mask:
    """Mark spikes first, as the source's roughness cannot be measured until its peaks are sampled."""
    marks = cells.filter_marks(_mark_interior_spikes(features, cells) | _mark_boundary_spikes(features, cells))
    return marks if marks.any() else _mark_rough_source(features, cells)


def _mark_rough_source(features: Features, cells: Cells) -> Mask:
    """Mark the axes along which the source varies too fast for its cell."""
    marks, pde, d = cells.create_marks(), features.pde, cells.dimension
    if pde.source.expression.is_Number:
        return marks
    cell_indices, points, values = _sample_field(pde.source, features, cells)
    if not len(cell_indices):
        return marks
    magnitudes = compute_row_magnitudes(pde.operator(points), cells.sides[cell_indices])
    scaled_values = values / magnitudes[:, None]  # in the unit of u
    cell_grids = scaled_values.reshape(len(cell_indices), *[len(_SAMPLE_POSITIONS)] * d)
    differences = [np.nan_to_num(np.abs(np.diff(cell_grids, 4, axis=1 + axis))) for axis in range(d)]
    roughness = np.column_stack([difference.reshape(len(cell_indices), -1).max(axis=1) for difference in differences])
    is_rough = roughness > _SOURCE_ROUGHNESS_THRESHOLD * np.nanmax(np.abs(scaled_values))
    marks[cell_indices] = is_rough & select_dominant_axes(roughness)
    return marks


def _mark_interior_spikes(features: Features, cells: Cells) -> Mask:
    """Mark the cells in which the source or a coefficient has a spike between the sample points."""
    marks, pde = cells.create_marks(), features.pde
    source = [] if len(pde.source_singularities) else [pde.source]  # an unbounded one has a spike in a cell of any size
    for field in (*source, *pde.operator.coefficients.values()):
        if field.expression.is_Number:
            continue
        cell_indices, _, values = _sample_field(field, features, cells)
        if not len(cell_indices):
            continue
        midpoints, half_sides = cells.midpoints[cell_indices], cells.sides[cell_indices] / 2
        extent = _SAMPLE_POSITIONS[-1] * half_sides  # excludes the faces, along which an interface may run
        boxes = midpoints - extent, midpoints + extent
        indices, peaks = _find_unsampled_spikes(field, boxes, values, on_boundary=False)
        if len(indices):
            marks[cell_indices[indices]] |= _select_spike_axes(field, peaks, midpoints[indices], half_sides[indices])
        elif not field.jump_level_sets:
            marks[cell_indices] |= _mark_spikes_at_faces(field, midpoints, half_sides, values)
    return marks


def _mark_spikes_at_faces(field: Field, centers: Array, half_sides: Array, values: Array) -> Mask:
    """Mark the cells with a spike between their outermost samples and a face, given the sampled `values` (N, K).

    Samples just beyond the faces distinguish a spike from a jump. Cells with a pole are excluded.
    """
    marks, dimension = np.zeros(centers.shape, bool), centers.shape[1]
    outer_grid = make_tensor_grid([_SAMPLE_POSITIONS / _SAMPLE_POSITIONS[-1] ** 2] * dimension)
    points = centers[:, None] + half_sides[:, None] * outer_grid
    is_inside = field.domain.contains(points.reshape(-1, dimension)).reshape(points.shape[:2])
    outer_values = np.full(is_inside.shape, np.nan)
    outer_values[is_inside] = Formula.__call__(field, points[is_inside])
    boxes = centers - half_sides, centers + half_sides
    indices, peaks = _find_unsampled_spikes(field, boxes, np.hstack([values, outer_values]), on_boundary=False)
    if len(indices):
        has_pole = find_poles(field, (points[indices].min(axis=1), points[indices].max(axis=1)))
        marks[indices] = _select_spike_axes(field, peaks, centers[indices], half_sides[indices]) & ~has_pole[:, None]
    return marks


def _mark_boundary_spikes(features: Features, cells: Cells) -> Mask:
    """Mark the cells in which the boundary data have a spike between the sample points, such as a laser spot."""
    marks, conditions = cells.create_marks(), features.pde.conditions
    varying_indices = [index for index, part in enumerate(conditions.parts) if not part.data.expression.is_Number]
    if cells.dimension == 1 or not varying_indices:
        return marks
    rule = make_gauss_rule(np.array([-1.0, 1.0]), len(_SAMPLE_POSITIONS))
    boundary_points, faces = features.sample_boundary(cells, rule)
    condition_indices = conditions.find_part_indices(faces.probes)
    for index in varying_indices:
        data, rows = conditions.parts[index].data, np.flatnonzero(condition_indices == index)
        if len(rows) and not data.jump_level_sets:  # a step has corner functions, and is no spike
            samples = data(np.hstack([faces.points[rows], faces.normals[rows]]))
            row_cells = boundary_points.cell_indices[rows]
            cell_indices, first_rows, inverse = np.unique(row_cells, return_index=True, return_inverse=True)
            extremes = np.column_stack([samples[first_rows]] * 2)
            np.minimum.at(extremes[:, 0], inverse, samples)
            np.maximum.at(extremes[:, 1], inverse, samples)

            midpoints, half_sides = cells.midpoints[cell_indices], cells.sides[cell_indices] / 2
            normals = faces.normals[rows[first_rows]]
            boxes = np.hstack([midpoints - half_sides, normals]), np.hstack([midpoints + half_sides, normals])
            spike_indices, spike_points = _find_unsampled_spikes(data, boxes, extremes, on_boundary=True)
            # The search may end in another cell or condition. Confirmed spikes are bisected along every axis,
            # as a spike's effect on u is as deep as it is wide.
            is_confirmed = cells.locate_points(spike_points) == cell_indices[spike_indices]
            is_confirmed &= conditions.find_part_indices(spike_points) == index
            marks[cell_indices[spike_indices[is_confirmed]]] = True
    return marks


def _sample_field(field: Field, features: Features, cells: Cells) -> tuple[Indices, Array, Array]:
    """Return the single-region cells, a domain point in each, and `field` on a grid in each (NaN outside the domain).

    A cell that an interface cuts is omitted, as the split trial space handles a jump there.
    """
    points = cells.map_reference_points(make_tensor_grid([_SAMPLE_POSITIONS] * cells.dimension))
    is_inside = features.domain.contains(points.reshape(-1, cells.dimension)).reshape(points.shape[:2])
    values, regions = np.full((2, *is_inside.shape), np.nan)
    values[is_inside], regions[is_inside] = field(points[is_inside]), features.locate_regions(points[is_inside])
    cell_indices = np.flatnonzero(np.fmax.reduce(regions, axis=1) == np.fmin.reduce(regions, axis=1))
    return cell_indices, points[cell_indices, is_inside[cell_indices].argmax(axis=1)], values[cell_indices]


def _find_unsampled_spikes(
    field: Field, boxes: tuple[Array, Array], samples: Array, on_boundary: bool
) -> tuple[Indices, Array]:
    """Return the indices of the `boxes` in which `field` far exceeds the range of `samples` (N, K), and where."""
    minima, maxima = np.nanmin(samples, axis=1), np.nanmax(samples, axis=1)
    margins = (maxima - minima) + _MIN_SPIKE_HEIGHT * (maxima.max() - minima.min())
    return find_spikes(field, field.domain, boxes, (minima - margins, maxima + margins), on_boundary)


def _select_spike_axes(field: Field, spike_points: Array, midpoints: Array, half_sides: Array) -> Mask:
    """Return a mask of the axes along which `field` varies most at `spike_points`, i.e. across a ridge."""
    changes = np.zeros(spike_points.shape)
    for axis in range(spike_points.shape[1]):
        lines = np.repeat(spike_points[:, None], 1 + len(_SAMPLE_POSITIONS), axis=1)
        lines[:, 1:, axis] = midpoints[:, axis, None] + half_sides[:, axis, None] * _SAMPLE_POSITIONS
        with np.errstate(all="ignore"):  # a line may leave the domain, so the formula is evaluated unchecked
            values = np.nan_to_num(Formula.__call__(field, lines))
        changes[:, axis] = np.ptp(values.reshape(len(spike_points), -1), axis=1)
    return np.asarray(changes > changes.max(axis=1, keepdims=True) / 2)


def _mark_oversized_cells(cells: Cells, lower: Array, upper: Array, max_side: float) -> Mask:
    """Mark the sides that exceed `max_side`, of the cells in or near the box from `lower` to `upper`."""
    distances = np.maximum(lower - cells.midpoints, cells.midpoints - upper)
    is_near = (distances <= 0.7 * cells.sides).all(axis=1, keepdims=True)
    return is_near & (cells.sides > 1.001 * max_side)
