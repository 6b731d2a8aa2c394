"""Lagrange polynomials of any degree on the unit interval, triangle and tetrahedron.

The unit simplex has the vertices 0, e₁, …, e_d, and a point's coordinates in it are its *local* coordinates. The nodes
of degree p are the points whose local coordinates are multiples of 1/p. Each node has a shape function: the polynomial
of degree p that is 1 there and 0 at all other nodes.
"""

from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from core._util.arrays import Array, Indices


def to_barycentric(local: Array) -> Array:
    """Convert `local` coordinates to barycentric ones: (..., d) -> (..., d + 1)."""
    return np.concatenate([1 - local.sum(axis=-1, keepdims=True), local], axis=-1)


@cache
def get_nodes(dimension: int, degree: int) -> Array:
    """Return the local coordinates (K, d) of the nodes. Those of degree 1 are the vertices, in their order."""
    return _list_exponents(dimension, degree) / degree


def evaluate_basis(local: Array, degree: int, *axes: int) -> Array:
    """Evaluate the shape functions at `local`, differentiated along each of the `axes`: (..., d) -> (..., K)."""
    coefficients = _compute_coefficients(local.shape[-1], degree)
    return (_evaluate_monomials(local, degree, axes) @ coefficients).reshape(*local.shape[:-1], len(coefficients))


def evaluate_basis_gradients(local: Array, degree: int) -> Array:
    """Evaluate the gradients of the shape functions at `local`: (..., d) -> (..., d, K)."""
    return np.stack([evaluate_basis(local, degree, axis) for axis in range(local.shape[-1])], axis=-2)


def evaluate_basis_hessians(local: Array, degree: int) -> Array:
    """Evaluate the second derivatives of the shape functions at `local`: (..., d) -> (..., d d, K)."""
    axes = range(local.shape[-1])
    return np.stack([evaluate_basis(local, degree, i, j) for i in axes for j in axes], axis=-2)


def evaluate_polynomial(nodal: Array, degree: int, local: Array) -> Array:
    """Return the values (P, Q, m) of P polynomials with m components and the values `nodal` (P, K, m) at the nodes.

    The `local` points are (Q, d) if all the polynomials share them, and else (P, Q, d). An element's map is such a
    polynomial with d components, and a finite-element solution is one with a single component.
    """
    return _apply_rows(evaluate_basis(local, degree), nodal)


def differentiate_polynomial(nodal: Array, degree: int, local: Array) -> Array:
    """Return the derivatives (P, Q, d, m) along the local axes. The arguments are as for `evaluate_polynomial`."""
    count, dimension = local.shape[-2:]
    differences = nodal - nodal[:, :1]  # a large constant would cost digits
    rows = evaluate_basis_gradients(local, degree).reshape(*local.shape[:-2], count * dimension, nodal.shape[1])
    return _apply_rows(rows, differences).reshape(len(nodal), count, dimension, nodal.shape[2])


def _apply_rows(rows: Array, nodal: Array) -> Array:
    """Return `rows @ nodal`. If all P polynomials share the `rows`, that is one large product and not P small ones."""
    if rows.ndim == 3 and len(rows) != 1:
        return rows @ nodal
    polynomial_count, node_count, component_count = nodal.shape
    expanded_rows = np.kron(rows.reshape(-1, node_count), np.eye(component_count))
    products = nodal.reshape(polynomial_count, node_count * component_count) @ expanded_rows.T
    return products.reshape(polynomial_count, rows.shape[-2], component_count)


@cache
def build_surplus_matrix(dimension: int, degree: int) -> Array:
    """Return the matrix (K, K) that subtracts from nodal values their interpolant of degree `degree` − 1."""
    nodes, lower_nodes = get_nodes(dimension, degree), get_nodes(dimension, degree - 1)
    return np.eye(len(nodes)) - evaluate_basis(nodes, degree - 1) @ evaluate_basis(lower_nodes, degree)


def number_nodes(cells: Indices, degree: int) -> Indices:
    """Number the nodes of a mesh, so that cells which share a node agree on its number: (T, d + 1) -> (T, K).

    A node is the mean of `degree` vertices, repeats allowed, and the sorted list of these vertices is its key.
    """
    keys = np.sort(cells[:, _list_node_vertices(cells.shape[1] - 1, degree)], axis=2).reshape(-1, degree)
    base = int(cells.max()) + 1
    codes = np.zeros(len(keys), np.int64)
    for column in keys.T:
        if (int(codes.max()) + 1) * base > np.iinfo(np.int64).max:
            codes = np.unique(codes, return_inverse=True)[1]
        codes = codes * base + column
    return np.unique(codes, return_inverse=True)[1].reshape(len(cells), -1)


@cache
def _list_node_vertices(dimension: int, degree: int) -> Indices:
    """Return, for each node, the vertices whose mean it is: (K, degree)."""
    return np.array(list(combinations_with_replacement(range(dimension + 1), degree)))


@cache
def _list_exponents(dimension: int, degree: int) -> Indices:
    """Return the multi-indices (K, d) with a sum of at most `degree`. They order the monomials and the nodes."""
    return (_list_node_vertices(dimension, degree)[:, :, None] == np.arange(1, dimension + 1)).sum(axis=1)


@cache
def _compute_coefficients(dimension: int, degree: int) -> Array:
    """Return the matrix whose column k holds the monomial coefficients of the k-th shape function."""
    return np.asarray(np.linalg.inv(_evaluate_monomials(get_nodes(dimension, degree), degree, ())))


def _evaluate_monomials(local: Array, degree: int, axes: tuple[int, ...]) -> Array:
    """Evaluate the monomials at N `local` points, differentiated along each of the `axes`: (N, K)."""
    dimension = local.shape[-1]
    exponents = _list_exponents(dimension, degree).copy()
    factors = np.ones(len(exponents))
    for axis in axes:
        factors *= exponents[:, axis]
        exponents[:, axis] = np.maximum(exponents[:, axis] - 1, 0)
    centered = local.reshape(-1, dimension).T - 1 / (dimension + 1)  # which keeps the most digits
    powers = np.ones((degree + 1, *centered.shape))
    for power in range(degree):
        powers[power + 1] = powers[power] * centered
    products = factors[:, None] * powers[exponents[:, 0], 0]
    for axis in range(1, dimension):
        products *= powers[exponents[:, axis], axis]
    return products.T
