"""Worker tasks for the Mechanism tab."""

import numpy as np
from numpy.typing import NDArray

from core._util import progress
from core.discretization import SplitSpace, StencilSystem, TrialSpace, build_kernel_polynomials
from core.kernels import compute_cardinal_coefficients
from core.record import SolutionRecord
from core.stability import compute_mode
from dashboard.figures.mechanism import CenterView, MatrixView, ModeView
from dashboard.figures.raster import Slice
from dashboard.tasks.rasters import Function, sample_raster

_MATRIX_PIXELS = 450  # The maximum per axis of the matrix raster.
_GROUPS_PER_CHUNK = 30


def compute_mode_view(record: SolutionRecord, number: int) -> ModeView:
    """Sample the trial function v of the singular vector `number`, and |Lv| relative to its size at the points.

    In 3-D, the slice passes through the maximum of |Lv|. Singular vectors need the factorisation, which `record` does
    not store, so the system is factorised again.
    """
    solution, experiment = record.to_solution(), record.experiment
    system, mode = solution.weighted_system, compute_mode(solution.diagnostics, number)
    functions: dict[str, Function] = {
        "mode": lambda points: system.space.evaluate(points, mode.coefficients[: len(system.space)]),
        "unseen": lambda points: np.abs(system.apply_operator(points, mode.coefficients)) / mode.collocation_rms,
    }
    view_slice, grid = Slice(), solution.grid.points
    if experiment.dimension == 3:
        view_slice = Slice.from_point(experiment.problem.domain, grid[np.nanargmax(functions["unseen"](grid))])
    raster = sample_raster(experiment.problem, view_slice, functions)
    return ModeView(experiment, mode, raster, system.collocation.interior.points, solution.effective_regularization)


def compute_matrix_view(record: SolutionRecord) -> MatrixView:
    """Return a raster of the weighted matrix, in which each pixel is the largest magnitude in a block of entries.

    The rows are assembled in chunks, so that the full matrix is never in memory.
    """
    system = record.to_solution().weighted_system
    rows, columns = system.shape
    scales = system.scales * np.sqrt(system.weights)
    row_groups = np.split(np.arange(rows), _compute_pixel_starts(rows)[1:])
    column_starts = _compute_pixel_starts(columns)
    magnitudes = np.zeros((len(column_starts), len(row_groups)))
    if isinstance(system, StencilSystem):
        sparse = system.assemble_sparse().tocoo()
        column_pixels = column_starts.searchsorted(sparse.col, "right") - 1
        row_pixels = _compute_pixel_starts(rows).searchsorted(sparse.row, "right") - 1
        np.maximum.at(magnitudes, (column_pixels, row_pixels), np.abs(sparse.data) * scales[sparse.row])
    for first in () if system.is_sparse else range(0, len(row_groups), _GROUPS_PER_CHUNK):
        progress.report(first / len(row_groups), "assembling")
        groups = row_groups[first : first + _GROUPS_PER_CHUNK]
        indices = np.concatenate(groups)
        entries = np.abs(system.assemble_rows(indices) * scales[indices, None])
        row_maxima = np.maximum.reduceat(entries, [group[0] - indices[0] for group in groups])
        magnitudes[:, first : first + len(groups)] = np.maximum.reduceat(row_maxima, column_starts, axis=1).T
    kernel_count, u_column_count = len(system.space.centers), len(system.space)
    blocks = {"kernel": kernel_count, "added": u_column_count - kernel_count, "flux": columns - u_column_count}
    column_blocks = {name: count for name, count in blocks.items() if count}
    return MatrixView((magnitudes / magnitudes.max()).astype(np.float32), system.row_blocks, column_blocks)


def _compute_pixel_starts(count: int) -> NDArray[np.intp]:
    """Divide `count` rows or columns evenly among the pixels, and return the first index of each pixel."""
    pixels = min(count, _MATRIX_PIXELS)
    return np.linspace(0, count, pixels, endpoint=False).round().astype(int)


def compute_center_view(record: SolutionRecord, point: tuple[float, ...] | None) -> CenterView:
    """Sample the kernel and the cardinal function of the centre nearest to `point`.

    If `point` is None, the centre farthest from the boundary is used. With several materials, the cardinal function
    uses the kernels of that centre's material. An adaptive step has no cardinal function, since the interpolation
    matrix of kernels of unequal widths may be singular. Nor has the symmetric space.
    """
    solution, experiment = record.to_solution(), record.experiment
    space = solution.collocation.space
    centers, kernel = space.centers, space.kernel
    domain = experiment.problem.domain
    if point is None:
        index = int(np.where(domain.contains(centers), domain.compute_signed_distance(centers), -1).argmax())
    else:
        index = int(np.linalg.norm(centers - point, axis=1).argmin())
    is_same_material = np.ones(len(centers), bool)
    if isinstance(space, SplitSpace):
        is_same_material = space.column_regions[: len(centers)] == space.column_regions[index]
    widths = 1.0 if space.widths is None else space.widths[index]
    functions: dict[str, Function] = {
        "basis": lambda points: kernel(np.linalg.norm((points - centers[index]) / widths, axis=1))
    }
    if not experiment.space_kind.uses_kernel_translates:
        names = (
            ("basis", "cardinal") if solution.weighted_system.is_sparse else ("basis",)
        )  # RBF-FD's basis is cardinal
        functions = dict.fromkeys(names, lambda points: space.evaluate(points, np.eye(1, len(space), index)[0]))
    elif not record.step:
        material_space = TrialSpace(kernel, centers[is_same_material], build_kernel_polynomials(kernel, domain))
        material_index = int(is_same_material[:index].sum())
        polynomials = material_space.evaluate_polynomials_at_centers()
        coefficients = compute_cardinal_coefficients(kernel, material_space.centers, material_index, polynomials)
        if coefficients is not None:
            functions["cardinal"] = lambda points: material_space.evaluate(points, coefficients)
    view_slice = Slice.from_point(domain, centers[index])
    return CenterView(experiment, centers, index, sample_raster(experiment.problem, view_slice, functions))
