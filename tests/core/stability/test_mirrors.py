import numpy as np
import pytest
from scipy.spatial.distance import cdist

import core
from core.geometry import make_gauss_sample
from core.pde.functionals import Functionals
from core.stability.mirrors import iter_reduced_rows


@pytest.mark.parametrize(
    ("weight", "drift", "mirror_count"),
    [
        (lambda x, y: 1 + 0 * x, [0, 0], 4),
        (lambda x, y: 2 + x, [0, 0], 2),
        (lambda x, y: (np.abs(x) < 0.5) * 1.0, [0, 1], 2),
        (lambda x, y: 2 + x, [0, 1], 1),
    ],
)
def test_reduced_rows_have_the_gram_matrix_of_all_rows(weight, drift, mirror_count):
    domain = core.load("pde1").problem.domain
    centers = np.stack(np.meshgrid(*[np.linspace(-1, 1, 7)] * 2), axis=-1).reshape(-1, 2)
    points = make_gauss_sample(domain, 14, 3).interior  # some lie on the mirrors
    weights, point_counts = weight(*points.T), []
    functionals = Functionals.from_coefficients(points, first=np.array(drift, float), zeroth=1)
    matrix = np.exp(-cdist(points, centers, "sqeuclidean")) * (1 - 2 * (points[:, None] - centers) @ drift)

    def iter_rows(indices, weights):
        point_counts.append(len(indices))
        yield np.sqrt(weights)[:, None] * matrix[indices]

    reduced = np.vstack(list(iter_reduced_rows(iter_rows, functionals, weights, centers, domain)))
    expected = matrix.T @ (weights[:, None] * matrix)
    np.testing.assert_allclose(reduced.T @ reduced, expected, rtol=0, atol=1e-12 * expected.max())
    assert point_counts == [pytest.approx(len(points) / mirror_count, rel=0.06)]
