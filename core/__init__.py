"""Least-squares kernel collocation for elliptic problems: `solve(load("pde1", tau=6, n=31))`.

Each subpackage exports the names that its `__init__.py` imports. Imports are lazy wherever that shortens start-up, so
that the dashboard's server starts without SymPy.
"""

lazy from core._util.messages import InputError
lazy from core.experiment.experiment import Experiment
lazy from core.experiment.files import load, loads
lazy from core.experiment.plugins import register_kernel, register_weights
lazy from core.experiment.posing import pose
lazy from core.interface import solve
lazy from core.solution import Solution
lazy from core.stability.summary import measure_stability
lazy from core.studies.convergence import convergence
lazy from core.studies.runner import sweep

__all__ = [
    "Experiment",
    "InputError",
    "Solution",
    "convergence",
    "load",
    "loads",
    "measure_stability",
    "pose",
    "register_kernel",
    "register_weights",
    "solve",
    "sweep",
]
