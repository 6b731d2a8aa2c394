"""The problem: its text in `problem`, and its operator and boundary conditions in `equation` and `conditions`.

`checks` verifies that it is well posed, and `features` locates where its solution may not be smooth.
"""

lazy from core.pde.checks.wellposed import compile_problem
lazy from core.pde.conservation import get_conservation_law
lazy from core.pde.features.materials import find_materials
lazy from core.pde.problem import Constant, Problem
