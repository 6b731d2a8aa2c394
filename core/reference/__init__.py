"""A finite-element solver, as an independent check of the kernel method, with which it shares only the problem.

It gives a reference solution where there is no exact one, and the operator's eigenvalue nearest zero.

Begin with `reference`, which solves on ever finer meshes until the solution converges. `galerkin` is the solve on one
mesh, and `refinement` chooses the next mesh. The meshes themselves are in `core.mesh`.
"""

from core.reference.modes import find_nearest_eigenvalue
from core.reference.reference import Reference, compute_reference
