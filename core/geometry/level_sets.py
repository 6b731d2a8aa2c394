"""The zero set of a formula over a domain's bounding box: points in 1-D, and curves in 2-D."""

import contourpy
import numpy as np

from core._util.arrays import Array
from core.geometry import Domain
from core.geometry.newton import project_to_zero_set
from core.language.expressions.formula import Formula

_CELL_COUNTS = {1: 4096, 2: 256}  # per axis, by dimension; a closed curve within one cell is missed
KINK_COSINE = np.cos(np.radians(20))
"""Two normals with a smaller cosine between them belong to different sides of a kink."""


def trace_zero_set(level_set: Formula, domain: Domain) -> list[Array]:
    """Return polylines (K, d) with vertices on the zero set, split at kinks. In 1-D each is a single point."""
    cell_count = _CELL_COUNTS[domain.dimension]
    fractions = (np.arange(-2, cell_count + 2) + 2**-0.5) / cell_count  # irrational, so that no zero falls on the grid
    axes = [low + side * fractions for low, side in zip(domain.bounds[0], domain.side_lengths, strict=True)]
    values = level_set(np.stack(np.meshgrid(*axes), -1)).reshape([len(fractions)] * domain.dimension)
    if domain.dimension == 1:
        sign_changes = np.flatnonzero(values[:-1] * values[1:] < 0)
        lines = [axes[0][k : k + 2].mean().reshape(1, 1) for k in sign_changes]
    else:
        generator = contourpy.contour_generator(axes[0], axes[1], np.ma.masked_invalid(values))
        lines = [np.asarray(line) for line in generator.lines(0)]
    pieces = []
    for line in lines:
        projected = project_to_zero_set(level_set, line)
        # A formula also changes sign where it jumps, and has no zero there.
        converged = np.abs(project_to_zero_set(level_set, projected) - projected).max(axis=1) <= 100 * domain.tolerance
        is_near = (np.abs(projected - line) < 2 * domain.side_lengths / cell_count).all(axis=1)
        if len(vertices := projected[converged & is_near]):
            pieces += _split_at_kinks(level_set, vertices)
    return pieces


def compute_normals(level_set: Formula, points: Array) -> Array:
    """Return the normalized gradient of `level_set` at `points`; 0 where it vanishes or is undefined."""
    gradient = level_set.evaluate_gradient(points)
    with np.errstate(all="ignore"):
        return np.nan_to_num(gradient / np.linalg.norm(gradient, axis=1, keepdims=True))


def _split_at_kinks(level_set: Formula, line: Array) -> list[Array]:
    """Split `line` where its normal turns sharply, and extend both pieces to the intersection of their tangents."""
    unit_normals = compute_normals(level_set, line)
    cosines = (unit_normals[:-1] * unit_normals[1:]).sum(axis=1)
    # At a kink, −1 < cosine < KINK_COSINE.
    kinks = np.flatnonzero(np.abs(cosines - (KINK_COSINE - 1) / 2) < (KINK_COSINE + 1) / 2 - 1e-9)
    pieces = np.split(line, kinks + 1)
    for k, index in enumerate(kinks):
        pair = unit_normals[index : index + 2]
        if abs(np.linalg.det(pair)) > 1e-3:
            kink_point = line[index] + np.linalg.solve(pair, [0, pair[1] @ (line[index + 1] - line[index])])
            pieces[k], pieces[k + 1] = np.vstack([pieces[k], kink_point]), np.vstack([kink_point, pieces[k + 1]])
    return pieces
