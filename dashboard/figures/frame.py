"""The per-solution data of the live figures."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from core._util import Array, Finding, Mask
from core.diagnostics import MAX_STABLE_AMPLIFICATION, ErrorEstimate, Verdict
from core.discretization import RefinementStep
from core.experiment import Experiment, SystemSize
from core.record import SolutionRecord
from core.solution import Solution
from core.studies import Level
from dashboard.figures.raster import Raster, Slice


@dataclass(frozen=True)
class MeasuredLevel(Level):
    """A level with its max error relative to the solution's range, for the plot against the column count."""

    error_range: float = 0.0
    is_within_reference: bool = False
    """Whether `error_range` is below the reference's uncertainty."""

    @classmethod
    def from_solution(cls, solution: Solution) -> Self:
        level, error, reference = Level.from_solution(solution), solution.error_range, solution.comparison
        assert error is not None and reference is not None
        return cls(**vars(level), error_range=error, is_within_reference=error < reference.uncertainty)


class KernelCells(NamedTuple):
    """Adaptive kernels: `centers` (N, d), cell `sides` (N, d), and the mask `is_inside` (N,) of the domain."""

    centers: Array
    sides: Array
    is_inside: Mask


@dataclass(frozen=True, eq=False)
class Frame:
    """The display data of one solution. `fields` are sampled on the grid `axes`, with NaN outside the domain."""

    record: SolutionRecord
    """Lets a worker compute any other view of the solution without solving again."""
    unknown: str
    latex: str
    exact_latex: str | None
    conditions_latex: tuple[str, ...]
    centers: Array
    outer_centers: Array
    kernels: KernelCells | None
    """None under uniform refinement."""
    corners: Array
    interior: Array
    boundary: Array
    weights: Array
    rows: int
    outline: Array
    interfaces: Array
    """The material interfaces, as NaN-separated polylines, or as points in 1-D."""
    basis: Array | None
    axes: tuple[Array, ...]
    fields: dict[str, Array]
    flux: Array | None
    """The flux arrows in 2-D, in the format of `Raster.flux`."""
    fill_distance: float
    amplification: float
    seeding_rounds: tuple[KernelCells, ...] = ()
    """For adaptive step 0, the cells in the domain before each round of the initial bisection."""
    is_measured: bool = False
    """Whether the error has been measured against the exact or reference solution, if there is one."""
    error_estimate: ErrorEstimate | None = None
    """The estimate by which `refinement = "auto"` ranks solutions. None until `is_measured`."""
    needs_refinement: bool = False
    """Whether `refinement = "auto"` would refine this uniform solution adaptively."""
    level: MeasuredLevel | None = None
    reference_name: str | None = None
    findings: tuple[Finding, ...] = ()
    verdict: Verdict | None = None
    """None until the solution has been checked."""
    verdict_error: float = 0.0
    """The error behind a "sound" or "rough" verdict: `error_range` plus the reference's uncertainty."""
    diagnostic_rows: tuple[tuple[str, str], ...] = ()

    @property
    def experiment(self) -> Experiment:
        return self.record.experiment

    @property
    def step(self) -> RefinementStep | None:
        return self.record.step

    @property
    def singular_values(self) -> Array:
        return self.record.spectrum.singular_values

    @property
    def regularization(self) -> float:
        """The effective λ."""
        return self.record.refits.regularization

    @property
    def columns(self) -> int:
        return len(self.record.unknowns)

    @property
    def size(self) -> SystemSize:
        return self.experiment.size._replace(
            centers=len(self.centers) + len(self.outer_centers), rows=self.rows, columns=self.columns
        )

    @property
    def error(self) -> float | None:
        return self.level.error if self.level else None

    @property
    def error_range(self) -> float | None:
        return self.level.error_range if self.level else None

    @property
    def is_unstable(self) -> bool:
        return self.amplification > MAX_STABLE_AMPLIFICATION

    @property
    def formulas(self) -> list[str]:
        """The equation, the conditions and any exact solution, in LaTeX."""
        equation = rf"{self.latex}\ \text{{ in }}\ {self.experiment.problem.domain.latex}"
        return [equation, *self.conditions_latex, *([self.exact_latex] if self.exact_latex else [])]

    def extract_raster(self, domain_slice: Slice) -> Raster:
        """Extract `domain_slice` from the frame's grid: in 3-D or when zoomed, a coarse placeholder for a worker's."""
        problem = self.experiment.problem
        axes = tuple(self.axes[axis] for axis in domain_slice.get_plane_axes(problem.domain))
        fields = {name: domain_slice.interpolate_grid(values) for name, values in self.fields.items()}
        flux = self.flux if domain_slice.window.is_full else None
        return Raster(problem, domain_slice, axes, fields, self.outline, flux, self.unknown)

    @property
    def condition(self) -> float:
        smallest = self.singular_values[-1]
        return float(self.singular_values[0] / smallest) if smallest else np.inf
