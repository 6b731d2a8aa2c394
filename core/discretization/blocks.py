"""The matrix of the least-squares system, assembled in the blocks that its symmetry allows."""

import math
from collections.abc import Sequence

import numpy as np

from core._util import progress, threads
from core._util.arrays import Array, iter_chunks
from core._util.messages import InputError
from core.discretization.scheme import MAX_ENTRIES
from core.discretization.system import WeightedSystem
from core.linalg.factorization import ASSEMBLY_FRACTION
from core.linalg.symmetry import Block, SymmetryGroup

_MIN_ADAPTIVE_CHUNK_COUNT = 6


def make_single_block(system: WeightedSystem) -> list[Block]:
    """Return the blocks for no symmetry: only the full matrix."""
    return SymmetryGroup.trivial(system.kernel.dimension, *system.shape).build_blocks()


def assemble(system: WeightedSystem, blocks: Sequence[Block]) -> list[Array]:
    """Assemble the unscaled, unweighted matrix of each of `blocks`, in the column-major order that LAPACK needs.

    Only the rows that represent an orbit are computed, in chunks. A block with fewer rows than columns is padded with
    zero rows.
    """
    if system.is_sparse and math.prod(system.shape) > MAX_ENTRIES:
        raise InputError(
            f"This needs the dense matrix, which would be {system.shape[0]:,} × {system.shape[1]:,}; the maximum is "
            f"{MAX_ENTRIES:,} entries. Lower n, or call `solution.weighted_system.assemble_sparse()`."
        )
    matrices = [np.zeros((max(block.shape), block.shape[1]), order="F") for block in blocks]
    required_rows = np.unique(np.concatenate([block.representatives for block in blocks]))
    # An adaptive step is often small, and a single chunk would then double the memory of its matrix.
    min_chunk_count = 1 if system.space.widths is None else _MIN_ADAPTIVE_CHUNK_COUNT
    for chunk in iter_chunks(len(required_rows), system.shape[1], min_chunk_count):
        progress.report(ASSEMBLY_FRACTION * chunk.start / len(required_rows), "assembling")
        indices = required_rows[chunk]
        with threads.allocate_threads(system.assembly_operations):
            rows = system.assemble_rows(indices)
        for block, matrix in zip(blocks, matrices, strict=True):
            # The rows start to stop of this block lie in the chunk. `projected` is the transpose of rows · P.
            start, stop = np.searchsorted(block.representatives, [indices[0], indices[-1] + 1])
            projected = rows.T if block.shape == system.shape else block.column_basis @ rows.T
            if stop - start < len(indices):
                projected = projected.take(np.searchsorted(indices, block.representatives[start:stop]), axis=1)
            np.multiply(projected, block.row_factors[start:stop], out=matrix.T[:, start:stop])
    return matrices
