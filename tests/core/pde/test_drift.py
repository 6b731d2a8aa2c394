import numpy as np

import core


def test_drift_of_a_divergence_form_does_not_call_its_conductivity():
    calls = []

    def conductivity(x, y):
        calls.append(len(x))
        return 2 + np.sin(x * y)

    square = {"shape": "box", "lower": [0, 0], "upper": [1, 1]}
    equation = "div(k grad(u)) + 0.1 x y u_xy + 3 u_y = 1"
    pde = core.pose(equation, domain=square, functions={"k": conductivity}, g="0", n=5).discretize().pde
    calls.clear()
    x, y = (points := np.random.default_rng(0).random((20, 2))).T
    np.testing.assert_allclose(pde.compute_drift(points), np.column_stack([-0.05 * x, 3 - 0.05 * y]))
    assert not calls
