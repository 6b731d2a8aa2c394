"""Find the reflections that leave a system invariant, and use them to split its matrix into independent blocks.

Notes
-----
Suppose that a reflection maps the centres, the collocation points and the operator to themselves. A kernel depends on
distance alone, so the reflection only reorders the rows and the columns of the matrix A. With the permutation matrices
R for the rows and C for the columns, that reads A C = R A.

Take an even vector of coefficients, C α = α. Then R (A α) = A C α = A α, so its image is even too. In the same way, an
odd vector has an odd image. Even and odd vectors are orthogonal to each other, so in orthonormal bases P± of the
coefficients and Q± of the rows, the matrix is block diagonal:

    [Q₊ Q₋]ᵀ A [P₊ P₋] = diag(Q₊ᵀ A P₊, Q₋ᵀ A P₋).

Orthonormal bases change no norm. So each block is a least-squares problem of its own, and the blocks' singular values
together are those of A. The data b need no symmetry: each block gets its part Q±ᵀ b. The cost of QR grows with the
cube of the size, so two blocks of half the size cost a quarter of the whole.

With a mirror for each axis there is a block for each *parity*, which says along which axes a function is odd. A swap
of two axes does one of two things to such a block. If it keeps the parity, it splits the block once more, into the
functions that are even and odd under the swap. If it changes the parity, it shows that the two parities have the same
block, which is then factored only once. So a square has five blocks to factor: four of about an eighth of the
columns, and one of a quarter, which occurs twice. These are the five irreducible representations of the square's
group. For a cube the rotations about the diagonals could split some blocks further, which is not done.

An *orbit* is the set of points to which the symmetries take one point. Each basis vector is nonzero on one orbit only,
so the bases are sparse, and only one row of A for each orbit has to be assembled.

References
----------
Allgower, Böhmer, Georg and Miranda, Exploiting symmetry in boundary element methods, SIAM J. Numer. Anal. 29, 1992.
Serre, Linear Representations of Finite Groups, Springer, 1977 (cited from memory).

Examples
--------
Three kernels and five points on [−1, 1] have one mirror. Two combinations of the kernels are even, and one is odd.

>>> centers, points = np.linspace(-1, 1, 3)[:, None], np.linspace(-1, 1, 5)[:, None]
>>> rows = Functionals.from_coefficients(points, zeroth=1)
>>> group = find_symmetries(Functionals.from_coefficients(centers), [[rows]], (points[0], points[-1]))
>>> even, odd = group.build_blocks()
>>> even.shape, odd.shape
((3, 2), (2, 1))
>>> odd.column_basis.toarray().round(3)
array([[ 0.707,  0.   , -0.707]])
>>> matrix = np.exp(-((points - centers.T) ** 2))
>>> parts = [block.row_basis @ matrix @ block.column_basis.T for block in (even, odd)]
>>> of_blocks = np.concatenate([np.linalg.svd(part).S for part in parts])
>>> np.allclose(sorted(of_blocks), sorted(np.linalg.svd(matrix).S))
True
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations, product
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from core._util.arrays import Array, Indices
from core.geometry import Domain
from core.pde.functionals import Functionals

# A symmetry has to hold to within these relative tolerances, which allow for rounding and no more.
_CENTER_TOLERANCE = 1e-14  # the strictest, as large coefficients of opposite signs magnify any shift of a centre
_POINT_TOLERANCE = 1e-12
_COEFFICIENT_TOLERANCE = 1e-12
_SCALE_TOLERANCE = 1e-8  # Voronoi weights carry more rounding than the points do
_FUNCTION_TOLERANCE = 1e-11  # the rounding in a corner's mapping grows when it is raised to the fourth power

# The rounding of a coordinate grows with its distance from the origin, and so do the tolerances for points. They stop
# growing at this many times the domain's size, beyond which the rounding really does spoil a symmetry.
_MAX_RELATIVE_OFFSET = 100
_TEST_POINT_COUNT = 24  # scattered points at which a function is compared with the mirror images of the others


@dataclass(frozen=True, eq=False)
class Symmetry:
    """A map of space that only reorders the matrix: A[rows[i], columns[j]] = signs[j] A[i, j]."""

    matrix: Indices
    """The map itself, about the domain's centre. It permutes the axes and reverses some of them: (d, d)."""
    rows: Indices
    """The row to which each row goes."""
    columns: Indices
    """The column to which each column goes."""
    signs: Array
    """±1 for each column. A kernel goes to another kernel, but an odd polynomial goes to its own negative."""

    @property
    def is_diagonal(self) -> bool:
        """Whether it only reverses axes, and exchanges none."""
        return bool(self.matrix.diagonal().all())

    @property
    def is_involution(self) -> bool:
        return bool((self.matrix == self.matrix.T).all())

    def compose(self, other: Symmetry) -> Symmetry:
        """Return the symmetry that applies `other` first, and then this one."""
        signs = other.signs * self.signs[other.columns]
        return Symmetry(self.matrix @ other.matrix, self.rows[other.rows], self.columns[other.columns], signs)


class Bases(NamedTuple):
    """The matrices Qᵀ and Pᵀ that cut the block Qᵀ A P out of A. The rows of each are orthonormal."""

    rows: csr_array
    columns: csr_array


@dataclass(frozen=True, eq=False)
class Block:
    """One diagonal block Qᵀ A P. It is assembled as diag(row_factors) A[representatives] P.

    That holds because the rows of A P in one orbit are equal up to their signs. A basis vector adds up k of them, each
    with the weight ±1/√k, which gives √k times the first.
    """

    representatives: Indices
    """The first row of each orbit, ascending."""
    row_factors: Array
    """The square root of the size of each orbit."""
    copies: tuple[Bases, ...]
    """The bases of each occurrence of this block on the diagonal."""

    @property
    def row_basis(self) -> csr_array:
        """Qᵀ of the first copy: (rows of the block, rows of A)."""
        return self.copies[0].rows

    @property
    def column_basis(self) -> csr_array:
        """Pᵀ of the first copy: (columns of the block, columns of A)."""
        return self.copies[0].columns

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.representatives), self.column_basis.shape[0]


@dataclass(frozen=True, eq=False)
class SymmetryGroup:
    """The symmetries of a system. The first of the `elements` is the identity."""

    elements: tuple[Symmetry, ...]

    @classmethod
    def trivial(cls, dimension: int, rows: int, columns: int) -> Self:
        """Return the group of the identity alone. Its one block is the full matrix."""
        identity = Symmetry(np.eye(dimension, dtype=np.intp), np.arange(rows), np.arange(columns), np.ones(columns))
        return cls((identity,))

    @classmethod
    def from_elements(cls, elements: Sequence[Symmetry]) -> Self:
        """Return the group of `elements`, or the trivial group if they are not closed under composition.

        That can happen when rounding lets one symmetry pass its test and makes another fail.
        """
        matrix_keys = {g.matrix.tobytes() for g in elements}
        is_closed = all((g.matrix @ h.matrix).tobytes() in matrix_keys for g in elements for h in elements)
        return cls(tuple(elements if is_closed else elements[:1]))

    def __len__(self) -> int:
        return len(self.elements)

    def restrict_to_scales(self, scales: Array) -> SymmetryGroup:
        """Return the subgroup that also leaves the row `scales` invariant."""
        return SymmetryGroup.from_elements(
            [g for g in self.elements if (np.abs(scales[g.rows] / scales - 1) < _SCALE_TOLERANCE).all()]
        )

    def with_functions(self, functions: Callable[[Array], Array], domain: Domain) -> SymmetryGroup:
        """Return the group of the system with further columns for `functions`, from points (N, d) to values (N, K).

        A symmetry is retained if it maps each function to ± one of the functions, as tested at scattered points.
        """
        scatter = np.random.default_rng(0).uniform(-0.5, 0.5, (_TEST_POINT_COUNT, domain.dimension))
        points = domain.midpoint + domain.side_lengths * scatter
        points = np.where(domain.contains(points)[:, None], points, domain.project(points))
        values = functions(points)
        count = values.shape[1]

        elements = []
        for g in self.elements:
            if g is self.elements[0]:
                image, signs = np.arange(count), np.ones(count)
            else:
                image_points = domain.midpoint + (points - domain.midpoint) @ g.matrix.T
                matched = _match_functions(values, functions(image_points))
                if matched is None:
                    continue
                image, signs = matched
            columns = np.r_[g.columns, len(g.columns) + image]
            elements.append(Symmetry(g.matrix, g.rows, columns, np.r_[g.signs, signs]))
        return SymmetryGroup.from_elements(elements)

    def symmetrize_scales(self, scales: Array) -> Array:
        """Return `scales` with each row taking the scale of the first row of its orbit.

        The matrix is scaled at those first rows only, and the data at all rows. The two must agree to the last bit.
        """
        first_of_orbit = np.min([g.rows for g in self.elements], axis=0)
        return scales[first_of_orbit]

    def build_blocks(self) -> list[Block]:
        """Return the distinct blocks of the matrix: one for each parity, or two where a swap of axes splits it."""
        mirrors = [g for g in self.elements if g.is_diagonal]
        exchanges = [g for g in self.elements if not g.is_diagonal]
        dimension = len(mirrors[0].matrix)

        def compute_parity(odd_axes: Indices) -> tuple[int, ...]:
            """Return the sign by which each mirror multiplies a function that is odd along the axes marked 1."""
            return tuple(int(np.prod(g.matrix.diagonal() ** odd_axes)) for g in mirrors)

        def compute_image_parity(g: Symmetry, odd_axes: Indices) -> tuple[int, ...]:
            return compute_parity(np.abs(g.matrix) @ odd_axes)

        blocks: list[Block] = []
        visited: set[tuple[int, ...]] = set()
        for odd_axes in map(np.array, product((0, 1), repeat=dimension)):
            signs = compute_parity(odd_axes)
            if signs in visited:
                continue

            # Each other parity that some symmetry leads to has a copy of this block.
            symmetry_by_parity = {compute_image_parity(g, odd_axes): g for g in reversed(mirrors + exchanges)}
            visited.update(symmetry_by_parity)
            copy_symmetries = [g for other, g in symmetry_by_parity.items() if other != signs]

            swaps = [g for g in exchanges if g.is_involution and compute_image_parity(g, odd_axes) == signs]
            if not swaps:
                blocks.append(_build_block(mirrors, np.array(signs, float), copy_symmetries))
                continue
            subgroup = mirrors + [swaps[0].compose(g) for g in mirrors]
            for swap_sign in (1, -1):
                all_signs = np.array([*signs, *(swap_sign * sign for sign in signs)], float)
                blocks.append(_build_block(subgroup, all_signs, copy_symmetries))
        return [block for block in blocks if block.shape[1]]


def find_symmetries(
    columns: Functionals, rows: Sequence[Sequence[Functionals]], bounds: tuple[Array, Array], swap_axes: bool = True
) -> SymmetryGroup:
    """Find the symmetries of a square or a cube, about the centre of `bounds`, that leave the system invariant.

    `columns` holds the centres. `rows` lists the sets of rows from the top, such as those at Y and those at Z. Each set
    is given as one or more functionals at the same points, and a symmetry must leave all of them unchanged.
    Without `swap_axes`, only the mirrors and their products are tried.
    """
    lower, upper = bounds
    center = (lower + upper) / 2
    length = float(min(np.abs(bounds).max(), _MAX_RELATIVE_OFFSET * (upper - lower).max()))
    starts = np.cumsum([0, *(len(parts[0]) for parts in rows)])
    point_sets = [([columns], _CENTER_TOLERANCE), *((parts, _POINT_TOLERANCE) for parts in rows)]

    symmetries = []
    for matrix in _iter_signed_permutations(len(center), swap_axes):
        images: list[Indices] = []
        for parts, tolerance in point_sets:
            image = _match_points(parts[0], matrix, center, length, tolerance)
            if image is None or not all(_is_invariant(part, matrix, image) for part in parts):
                break
            images.append(image)
        else:
            column_image, *row_set_images = images
            row_image = np.concatenate([start + image for start, image in zip(starts, row_set_images, strict=False)])
            symmetries.append(Symmetry(matrix, row_image, column_image, np.ones(len(columns))))
    return SymmetryGroup.from_elements(symmetries)


def _iter_signed_permutations(dimension: int, swap_axes: bool) -> Iterator[Indices]:
    """Yield all the matrices that reverse some axes and, if `swap_axes`, permute them. The identity is first."""
    orders = permutations(range(dimension)) if swap_axes else [tuple(range(dimension))]
    for order, signs in product(orders, product((1, -1), repeat=dimension)):
        yield np.eye(dimension, dtype=np.intp)[list(order)] * signs


def _match_points(
    functionals: Functionals, matrix: Indices, center: Array, length: float, tolerance: float
) -> Indices | None:
    """Return the index of each point's image under `matrix`, or None if some image is not one of the points.

    The points and their images are both sorted along a direction that no grid follows. If they are the same set, the
    k-th image is then the k-th point.
    """
    points = (functionals.points - center) / length
    direction = np.sqrt([2.0, 3.0, 5.0])[: len(center)] ** 0.5

    # A corner has a row for each of its normals. A shift along the normal tells these rows apart.
    max_first_order = np.abs(functionals.first).max() or 1
    shifted = points + np.pi * np.tanh(functionals.first / max_first_order)
    point_order = np.argsort(shifted @ direction, kind="stable")
    image_order = np.argsort(shifted @ (matrix.T @ direction), kind="stable")

    image = np.empty(len(points), np.intp)
    image[image_order] = point_order
    mismatch = np.abs(points[image] - points @ matrix.T).max()
    return image if mismatch <= tolerance else None


def _match_functions(values: Array, image_values: Array) -> tuple[Indices, Array] | None:
    """Match each column of `values` to ± a column of `image_values`: (indices, signs), or None unless one to one."""
    norms = np.linalg.norm(values, axis=0)
    cosines = values.T @ image_values / np.outer(norms, np.linalg.norm(image_values, axis=0))
    image = np.abs(cosines).argmax(axis=1)
    signs = np.sign(cosines[np.arange(len(norms)), image])
    mismatch = np.linalg.norm(image_values[:, image] - signs * values, axis=0)
    if len(set(image)) < len(image) or (mismatch > _FUNCTION_TOLERANCE * norms).any():
        return None
    return image, signs


def _is_invariant(functionals: Functionals, matrix: Indices, image: Indices) -> bool:
    """Whether the coefficients a, b and c at each point become M a Mᵀ, M b and c at its image, for M = `matrix`."""
    second = functionals.second.reshape(len(functionals), -1)
    pairs = ((second, np.kron(matrix, matrix)), (functionals.first, matrix), (functionals.zeroth[:, None], np.eye(1)))
    return all(
        np.abs(values[image] - values @ action.T).max() <= _COEFFICIENT_TOLERANCE * np.abs(values).max()
        for values, action in pairs
    )


def _build_block(subgroup: list[Symmetry], signs: Array, copy_symmetries: list[Symmetry]) -> Block:
    """Build the block of functions that `subgroup[k]` multiplies by `signs[k]`, with a copy per `copy_symmetries`."""
    row_images = np.array([g.rows for g in subgroup])
    representatives, orbit_sizes, rows = _build_orbit_basis(row_images, signs[:, None])

    column_images = np.array([g.columns for g in subgroup])
    column_signs = signs[:, None] * [g.signs for g in subgroup]
    _, _, columns = _build_orbit_basis(column_images, column_signs)

    copies = [Bases(rows, columns)]
    for g in copy_symmetries:
        copies.append(
            Bases(_transform_basis(rows, g.rows, np.ones(len(g.rows))), _transform_basis(columns, g.columns, g.signs))
        )
    return Block(representatives, np.sqrt(orbit_sizes), tuple(copies))


def _build_orbit_basis(images: Indices, signs: Array) -> tuple[Indices, Array, csr_array]:
    """Build an orthonormal basis of the vectors v with v[images[k, i]] = signs[k, i] v[i], for K permutations (K, N).

    The orbit of i gives the vector Σₖ signs[k, i] e[images[k, i]]. If s of the permutations leave i fixed, the
    orbit has K/s entries, each is hit s times, and the norm is √(K s). But if one of those s has the sign −1, the sum
    is zero and the orbit gives no vector: an odd function vanishes on its mirror.

    Returns the first index of each orbit that gives a vector, the sizes of those orbits, and the vectors as rows.
    """
    order, count = images.shape
    signs = np.broadcast_to(signs, images.shape)
    is_fixed = images == np.arange(count)
    is_first = images.min(axis=0) == np.arange(count)
    vanishes = (is_fixed & (signs < 0)).any(axis=0)
    first = np.flatnonzero(is_first & ~vanishes)

    stabilizer_sizes = is_fixed[:, first].sum(axis=0)
    values = ((order * stabilizer_sizes) ** -0.5 * signs[:, first]).T
    indices = images[:, first].T
    row_starts = np.arange(len(first) + 1) * order
    basis = csr_array((values.ravel(), indices.ravel(), row_starts), shape=(len(first), count))
    basis.sum_duplicates()
    return first, order / stabilizer_sizes, basis


def _transform_basis(basis: csr_array, image: Indices, signs: Array) -> csr_array:
    """Apply to `basis` the symmetry that moves entry i of each vector to `image[i]` and multiplies it by `signs[i]`."""
    return csr_array((basis.data * signs[basis.indices], image[basis.indices], basis.indptr), shape=basis.shape)
