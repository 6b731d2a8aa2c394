"""Classification of operator jumps as conductivity jumps or leading jumps."""

import numpy as np
import pytest

import core
from core.pde.checks.wellposed import compile_problem
from core.pde.jumps import has_conductivity_jump, has_leading_jump


@pytest.mark.parametrize(
    ("equation", "k", "kinds"),
    [
        ("-div(k grad(u)) = 1", "if(x < 0.3, 1, 5)", (True, False)),
        ("-k u_xx = 1", "if(x < 0.3, 1, 5)", (False, True)),
        ("-k u_xx = 1", lambda x: np.where(x < 0.3, 1.0, 5.0), (False, True)),
        ("-div(k grad(u)) = 1", "1 + abs(x - 0.3)", (False, False)),
        ("-u_xx + k u = 1", "if(x < 0.3, 1, 5)", (False, False)),
    ],
    ids=["conductivity", "leading", "callable", "kink", "reaction"],
)
def test_jump_classification(equation, k, kinds):
    line = {"shape": "box", "lower": [0], "upper": [1]}
    pde = compile_problem(core.pose(equation, domain=line, functions={"k": k}).problem)
    assert (has_conductivity_jump(pde), has_leading_jump(pde)) == kinds
