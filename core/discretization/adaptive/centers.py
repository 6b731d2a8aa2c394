"""The kernels of the cells: one at the midpoint of each, and some layers beyond the border of its region."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from core._util.arrays import Array, Indices
from core.discretization.adaptive.cell_points import CellPoints
from core.discretization.adaptive.cells import Cells
from core.geometry.quadrature import make_tensor_grid
from core.kernels.radial import Kernel
lazy from core.discretization.adaptive.features import Features

_TEST_KERNEL_COUNT = 16  # equispaced kernels whose linear independence is measured; more change little
_MIN_RCOND = 3e-8  # σ_min / σ_max of their Gram matrix: half of the digits go to the fit, half to rounding
_TIGHT_MIN_RCOND = 3e-10  # for wider kernels, which need a few more columns but reach 1e-8, and not just 1e-6
_TIGHT_TOLERANCE = 1e-5  # the wider kernels are used below this tolerance, and always in 1-D, where columns are cheap
_ALIGNMENT_THRESHOLD = 0.8  # for the norm of the mean unit normal, which is 0.71 for two faces at right angles
_DEFAULT_SMOOTHNESS = 7  # for kernels that have no Sobolev order


class RegionBorder(NamedTuple):
    """Points on a region's border, at the boundary or at an interface, with its outward `normals`."""

    cell_points: CellPoints
    normals: Array
    regions: Indices


@lru_cache(maxsize=32)
def compute_scaled_epsilon(kernel: Kernel, tolerance: float) -> float:
    """Return the product of ε and a cell's side, which is the same for every cell: 0.4 at the defaults in 2-D.

    Wide kernels approximate better until rounding dominates. So this is the minimum ε at which kernels at unit
    spacing are still numerically independent. It is measured, and so it suits any kernel and any τ.
    """
    min_rcond = _TIGHT_MIN_RCOND if tolerance < _TIGHT_TOLERANCE or kernel.dimension == 1 else _MIN_RCOND
    distances = np.abs(np.subtract.outer(np.arange(_TEST_KERNEL_COUNT), np.arange(_TEST_KERNEL_COUNT)))
    for epsilon in np.geomspace(1e-3, 100, 101):
        singular_values = np.linalg.svd(replace(kernel, epsilon=epsilon)(distances), compute_uv=False)
        if singular_values[-1] > min_rcond * singular_values[0]:
            break
    return float(f"{epsilon:.2g}")


def count_outer_layers(kernel: Kernel) -> int:
    """Return the number of layers beyond a border. Smoother kernels need more, as splines do; in 3-D they cost more."""
    smoothness = kernel.smoothness or _DEFAULT_SMOOTHNESS
    layers = int(smoothness + 1) // 2
    return max(2, layers - 1 if kernel.dimension == 3 else layers)


def compute_region_centers(
    features: Features, cells: Cells, region: int, region_cells: Indices, borders: Sequence[RegionBorder], layers: int
) -> tuple[Array, Array]:
    """Return the centers (N, d) of the kernels of `region`, and the sides (N, d) of their cells.

    The region has rows in `region_cells`. Beyond its `borders`, the grid of the outermost cell is continued.
    """
    outer = [_extend_beyond_border(cells, border, region, layers) for border in borders]
    if cells.dimension < 3:
        corner_cells = cells.locate_points(features.sharp_corners)
    else:
        corner_cells = _find_crease_cells(cells, borders, region)
    outer.append(_list_surrounding_cells(cells, np.intersect1d(corner_cells, region_cells), layers))
    candidates = np.unique(np.vstack(outer), axis=0)

    # A candidate whose midpoint lies in the region is dropped, as the region's own cells cover that point.
    midpoints, _ = _compute_cell_geometry(cells, candidates)
    is_outside = ~features.domain.contains(midpoints)
    is_outside[~is_outside] = features.locate_regions(midpoints[~is_outside]) != region

    inner = np.hstack([cells.depths[region_cells], cells.indices[region_cells]])
    return _compute_cell_geometry(cells, np.unique(np.vstack([inner, candidates[is_outside]]), axis=0))


def _extend_beyond_border(cells: Cells, border: RegionBorder, region: int, layers: int) -> Indices:
    """Return the depths and indices (N, 2d) of `layers` virtual cells outwards from each point of `border`."""
    cell_points, normals = border.cell_points[border.regions == region], border.normals[border.regions == region]
    sides = cells.sides[cell_points.cell_indices]
    outward = normals * sides  # the normal in coordinates in which every cell is a cube
    outward /= np.abs(outward).max(axis=1, keepdims=True)
    start = (cell_points.points - cells.lower) / sides
    layer_cells = []
    for layer in range(layers):
        indices = np.floor(start + (layer + 0.5) * outward + 1e-4).astype(np.intp)
        layer_cells.append(np.hstack([cells.depths[cell_points.cell_indices], indices]))
    return np.vstack(layer_cells)


def _find_crease_cells(cells: Cells, borders: Sequence[RegionBorder], region: int) -> Indices:
    """Return the 3-D cells in which two faces of `region` meet, detected by their misaligned normals."""
    normal_sums, counts = np.zeros((len(cells), 3)), np.zeros(len(cells))
    for border in borders:
        is_in_region = border.regions == region
        np.add.at(normal_sums, border.cell_points.cell_indices[is_in_region], border.normals[is_in_region])
        np.add.at(counts, border.cell_points.cell_indices[is_in_region], 1)
    return np.flatnonzero(np.linalg.norm(normal_sums, axis=1) < _ALIGNMENT_THRESHOLD * counts)


def _list_surrounding_cells(cells: Cells, cell_indices: Indices, layers: int) -> Indices:
    """Return the depths and indices of virtual cells around `cell_indices`, which fill the wedge behind a corner."""
    offsets = make_tensor_grid([np.arange(-layers, layers + 1.0)] * cells.dimension).astype(np.intp)
    offsets = offsets[(offsets**2).sum(axis=1) <= layers**2 + 1]
    indices = (cells.indices[cell_indices, None] + offsets).reshape(-1, cells.dimension)
    return np.hstack([np.repeat(cells.depths[cell_indices], len(offsets), axis=0), indices])


def _compute_cell_geometry(cells: Cells, depths_and_indices: Indices) -> tuple[Array, Array]:
    """Return the midpoints and sides of the cells with `depths_and_indices` (N, 2d)."""
    depths, indices = np.hsplit(depths_and_indices, 2)
    virtual_cells = replace(cells, depths=depths, indices=indices)
    return virtual_cells.midpoints, virtual_cells.sides
