"""The trial space: the kernel's translates, then any polynomials and singular functions."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from core._util import threads
from core._util.arrays import Array, iter_chunks
from core.discretization.grid_values import evaluate_on_grid
from core.geometry import Domain, make_probe_grid
from core.kernels.assembly import Jet, assemble_kernel_matrix, evaluate_expansion, evaluate_first_jet, evaluate_jet
from core.kernels.radial import Kernel
from core.pde.functionals import Functionals
lazy from core.pde.features.corners import Corner

CHUNK_ENTRY_COUNT = 500_000  # a matrix chunk that is used immediately is fastest if it fits the CPU cache
_CHUNK_POINT_COUNT = 4000  # likewise, for the dozens of arrays that a family derives from its points


class Family(Protocol):
    """A set of trial functions other than kernels, such as the polynomials or the singular functions of one corner.

    A family may also have a method `evaluate_sum`, which is a faster `_sum_by_matrix`.
    """

    name: ClassVar[str]

    def __len__(self) -> int: ...

    def assemble(self, functionals: Functionals) -> Array:
        """Apply each functional to each function: (len(functionals), len(self))."""

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Return the parameters of the functions, for export: a row for each function."""


type _Corners = tuple[Corner, ...]  # an alias, as a NamedTuple would force the lazy import of SymPy


class Enrichment(NamedTuple):
    """Singular functions, and where they are singular: at `corners`, and at `poles` (K, d) outside the domain."""

    families: tuple[Family, ...] = ()
    corners: _Corners = ()
    poles: Array = np.empty((0, 0))
    regions: tuple[int, ...] = ()
    """With several materials, the region that each family belongs to."""


@dataclass(frozen=True, eq=False)
class TrialSpace:
    """u(x) = Σⱼ αⱼ Φ(x − centers[j]) + Σₖ βₖ ψₖ(x), where the ψₖ are the functions of the `families`, in order.

    A vector of coefficients holds α and then β. The paper's space has no families, but for a spline's polynomials.
    Under adaptive refinement each kernel has its own `widths` (N_X, d), and is Φ((x − centers[j]) / widths[j]).
    """

    kernel: Kernel
    centers: Array
    families: tuple[Family, ...] = ()
    widths: Array | None = None

    def __len__(self) -> int:
        return len(self.centers) + sum(map(len, self.families))

    @property
    def constant_columns(self) -> list[int]:
        """The indices of the constant columns, one for each material. Empty if the space has no polynomials."""
        starts = np.cumsum([len(self.centers), *map(len, self.families)]).tolist()
        return [start for family, start in zip(self.families, starts, strict=False) if family.name == "polynomial"]

    def assemble(self, functionals: Functionals) -> Array:
        """Apply each functional to each trial function: (len(functionals), len(self)), in column-major order."""
        out = np.empty((len(functionals), len(self)), order="F")
        assemble_kernel_matrix(self.kernel, functionals, self.centers, self.widths, out[:, : len(self.centers)])
        if self.families:
            out[:, len(self.centers) :] = self.assemble_families(functionals)
        return out

    def assemble_families(self, functionals: Functionals) -> Array:
        """Return the columns of `assemble` that belong to the ψₖ."""
        return np.hstack([np.empty((len(functionals), 0)), *(family.assemble(functionals) for family in self.families)])

    def evaluate_polynomials_at_centers(self) -> Array | None:
        """Return the values P (N_X, M) of the kernel's polynomials, or None if it has none.

        The space must have no other families.
        """
        if self.kernel.polynomial_degree is None:
            return None
        return self.assemble_families(Functionals.from_coefficients(self.centers, zeroth=1))

    def assemble_side_conditions(self) -> Array:
        """Return the rows (M, len(self)) of Pᵀα = 0, which leave as many free coefficients as there are centres."""
        polynomials = self.evaluate_polynomials_at_centers()
        assert polynomials is not None
        return np.pad(polynomials.T, ((0, 0), (0, polynomials.shape[1])))

    def evaluate(self, points: Array, coefficients: Array) -> Array:
        """Return u at `points` (N, d): (N,)."""
        kernel_part = evaluate_expansion(
            self.kernel, points, self.centers, coefficients[: len(self.centers)], self.widths
        )
        return kernel_part + self._evaluate_families(points, coefficients, with_gradient=False)[0]

    def evaluate_with_gradient(self, points: Array, coefficients: Array) -> tuple[Array, Array]:
        """Return u (N,) and its gradient (N, d) in one pass, which is much faster than `evaluate_jet`."""
        values, gradients = evaluate_first_jet(
            self.kernel, points, self.centers, coefficients[: len(self.centers)], self.widths
        )
        family_part = self._evaluate_families(points, coefficients, with_gradient=True)
        return values + family_part[0], gradients + family_part[1:].T

    def evaluate_on_grid(self, domain: Domain, coefficients: Array) -> Array:
        """Return u on the probe grid of `domain`: faster than `evaluate` if grid and centres share a symmetry."""
        if self.widths is not None:
            return self.evaluate(make_probe_grid(domain).points, coefficients)
        kernel_part = evaluate_on_grid(self.kernel, domain, self.centers, coefficients[: len(self.centers)])
        return kernel_part + self._evaluate_families(make_probe_grid(domain).points, coefficients, False)[0]

    def evaluate_jet(self, points: Array, coefficients: Array) -> Jet:
        """Return u with its gradient and Hessian."""
        value, gradient, hessian = self._evaluate_kernel_jet(points, coefficients)
        if self.families:
            identity = np.eye(points.shape[1])
            value += self.apply_to_families(Functionals.from_coefficients(points, zeroth=1), coefficients)
            for i in range(len(identity)):
                gradient[:, i] += self.apply_to_families(
                    Functionals.from_coefficients(points, first=identity[i]), coefficients
                )
                for j in range(i + 1):
                    second = (np.outer(identity[i], identity[j]) + np.outer(identity[j], identity[i])) / 2
                    hessian[:, i, j] += self.apply_to_families(
                        Functionals.from_coefficients(points, second=second), coefficients
                    )
                    hessian[:, j, i] = hessian[:, i, j]
        return Jet(value, gradient, hessian)

    @threads.allocate_threads()
    def apply_functionals(self, functionals: Functionals, coefficients: Array) -> Array:
        """Apply each functional to u: (N,), or (N, k) if `coefficients` has k columns."""
        if coefficients.ndim == 2:
            row_chunks = iter_chunks(len(functionals), len(self), max_entries=CHUNK_ENTRY_COUNT)
            return np.vstack([self.assemble(functionals[chunk]) @ coefficients for chunk in row_chunks])
        kernel_part = self._evaluate_kernel_jet(functionals.points, coefficients)
        return functionals(*kernel_part) + self.apply_to_families(functionals, coefficients)

    @threads.allocate_threads()
    def apply_to_families(self, functionals: Functionals, coefficients: Array) -> Array:
        """Apply each functional to Σₖ βₖ ψₖ: (N,)."""
        sums, beta = np.zeros(len(functionals)), coefficients[len(self.centers) :]
        for chunk in iter_chunks(len(functionals), len(beta)) if self.families else ():
            sums[chunk] = self.assemble_families(functionals[chunk]) @ beta
        return sums

    @threads.allocate_threads()
    def _evaluate_families(self, points: Array, coefficients: Array, with_gradient: bool) -> Array:
        """Return Σₖ βₖ ψₖ, and its gradient if `with_gradient`: (1, N) or (1 + d, N)."""
        sums = np.zeros((1 + with_gradient * points.shape[1], len(points)))
        starts = np.cumsum([len(self.centers), *map(len, self.families)])
        for family, start in zip(self.families, starts, strict=False):
            sum_family = getattr(family, "evaluate_sum", partial(_sum_by_matrix, family))
            for chunk in iter_chunks(len(points), 1, max_entries=_CHUNK_POINT_COUNT):
                sums[:, chunk] += sum_family(points[chunk], coefficients[start : start + len(family)], with_gradient)
        return sums

    def _evaluate_kernel_jet(self, points: Array, coefficients: Array) -> Jet:
        return evaluate_jet(self.kernel, points, self.centers, coefficients[: len(self.centers)], self.widths)


def _sum_by_matrix(family: Family, points: Array, coefficients: Array, with_gradient: bool) -> Array:
    """Return the linear combination of `family` with `coefficients`, and its gradient if `with_gradient`."""
    functionals = [Functionals.from_coefficients(points, zeroth=1)]
    if with_gradient:
        functionals += [Functionals.from_coefficients(points, first=unit) for unit in np.eye(points.shape[1])]
    return np.array([family.assemble(functional) @ coefficients for functional in functionals])


class GeneralSpace(TrialSpace):
    """A space whose basis is not kernel translates. A subclass overrides `apply_functionals`, which gives u too."""

    def evaluate(self, points: Array, coefficients: Array) -> Array:
        return self.apply_functionals(Functionals.from_coefficients(points, zeroth=1), coefficients)

    def evaluate_on_grid(self, domain: Domain, coefficients: Array) -> Array:
        return self.evaluate(make_probe_grid(domain).points, coefficients)
