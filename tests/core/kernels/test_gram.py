"""The Gram matrix of two sets of functionals, against symbolic derivatives."""

import numpy as np
import pytest
import sympy

from core.kernels.gram import assemble_gram_matrix, concatenate_functionals
from core.kernels.radial import KERNELS
from core.pde.functionals import Functionals


def make_random_functionals(count, dimension, seed):
    rng = np.random.default_rng(seed)
    second = rng.normal(size=(count, dimension, dimension))
    points, first = rng.uniform(-1, 1, (2, count, dimension))
    return Functionals(points, second + second.transpose(0, 2, 1), first, rng.normal(size=count))


def apply_symbolically(functionals, index, expression, variables):
    gradient = [expression.diff(variable) for variable in variables]
    total = functionals.zeroth[index] * expression
    for i, derivative in enumerate(gradient):
        total += functionals.first[index, i] * derivative
        total += sum(functionals.second[index, i, j] * derivative.diff(other) for j, other in enumerate(variables))
    return total


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "tau", "dimension", "profile"),
    [
        ("matern", 3, 1, lambda s: (1 + s + s**2 / 3) * sympy.exp(-s)),
        ("polyharmonic", 4, 2, lambda s: s**6 * sympy.log(s)),
        ("gaussian", 5, 3, lambda s: sympy.exp(-(s**2))),
    ],
)
def test_entry_matches_symbolic_derivatives(name, tau, dimension, profile):
    rows, columns = make_random_functionals(1, dimension, 0), make_random_functionals(1, dimension, 1)
    x, y = sympy.symbols(f"x:{dimension}"), sympy.symbols(f"y:{dimension}")
    phi = profile(sympy.Rational(3, 2) * sympy.sqrt(sum((a - b) ** 2 for a, b in zip(x, y, strict=True))))
    entry = apply_symbolically(rows, 0, apply_symbolically(columns, 0, phi, y), x)
    expected = sympy.lambdify(x + y, entry, "math")(*rows.points[0], *columns.points[0])
    assert assemble_gram_matrix(KERNELS[name](tau, 1.5, dimension), rows, columns)[0, 0] == pytest.approx(
        expected, 1e-9
    )


@pytest.mark.parametrize("name", KERNELS)
def test_matrix_is_symmetric_and_continuous_at_coincident_points(name):
    kernel, functionals = KERNELS[name](5, 1.5, 3), make_random_functionals(6, 3, 2)
    matrix = assemble_gram_matrix(kernel, functionals, functionals)
    shifted = Functionals(functionals.points + 1e-9, functionals.second, functionals.first, functionals.zeroth)
    tolerance = np.abs(matrix).max()
    assert matrix == pytest.approx(matrix.T, abs=1e-13 * tolerance)
    assert matrix == pytest.approx(assemble_gram_matrix(kernel, functionals, shifted), abs=1e-7 * tolerance)


def test_point_evaluations_match_the_general_loop():
    kernel, functionals = KERNELS["matern"](4.3, 2, 2), make_random_functionals(5, 2, 3)
    values = Functionals.from_coefficients(make_random_functionals(4, 2, 4).points, zeroth=2)
    expected = assemble_gram_matrix(kernel, concatenate_functionals(values, functionals), functionals)[:4]
    assert assemble_gram_matrix(kernel, values, functionals) == pytest.approx(expected, 1e-10)
    assert assemble_gram_matrix(kernel, functionals, values) == pytest.approx(expected.T, 1e-10)
