"""A compact form of a solution, for caching and for transfer between processes."""

from dataclasses import dataclass
from typing import Self

from core._util.arrays import Array
from core.diagnostics.problem.balance import check_compatibility
from core.discretization.adaptive.steps import RefinementStep
from core.discretization.forms import build_weighted_system
from core.discretization.refits import Refits
from core.discretization.solved import SolvedSystem
from core.experiment import Experiment
from core.linalg.factorization import Spectrum
from core.solution import Solution


@dataclass(frozen=True, eq=False)
class SolutionRecord:
    """The results of a solve that are expensive to recompute. The rest follows cheaply from `experiment`."""

    experiment: Experiment
    unknowns: Array
    spectrum: Spectrum
    refits: Refits
    step: RefinementStep | None

    @classmethod
    def from_solution(cls, solution: Solution) -> Self:
        """Return the record of `solution`, computing its singular values if they are not cached."""
        spectrum = solution.solved.to_spectrum()
        return cls(solution.experiment, solution.unknowns, spectrum, solution.solved.refits, solution.step)

    def to_solution(self) -> Solution:
        """Rebuild the solution. This discretises again, but assembles and factorises no matrix."""
        experiment, step = self.experiment, self.step
        collocation = experiment.discretize() if step is None else experiment.discretize_on_cells(step.cells)
        system = build_weighted_system(collocation, check_compatibility(collocation.pde))
        solved = SolvedSystem(system, self.unknowns, self.spectrum)
        solved.refits = self.refits
        return Solution(experiment, solved, step)
