"""The weighted least-squares system of Chen, Ling and Yun, section 2:

    W^½ [ LΦ(Y, X) ; ϑ Φ(Z, X) ] α = W^½ [ f(Y) ; ϑ g(Z) ],    ϑ = h^(−3/2).

ϑ compensates for measuring the boundary values in L², where regularity needs H^(3/2). A `Strategy` chooses W and ϑ,
and this module puts them into the system, which it writes as W^½ S A α = W^½ S b:

    A = [ LΦ(Y, X) ; Φ(Z, X) ]    assemble_rows
    b = [ f(Y) ; g(Z) ]           data
    S = diag [ 1 ; ϑ ]            scales
    W                             weights
    W^½ S                         weighted_scales

The factors are kept apart from A, so that methods which differ only in W or ϑ can share one assembly.

Beyond the paper, S also holds the factors that nondimensionalise a problem, and a pure Neumann problem has one more
row: its anchor, which fixes the constant (see `core/pde/anchor.py`). Several materials add rows on their interfaces
(see `transmission.py`), whose scales come entirely from `Collocation.compute_interface_scales`.

Examples
--------
>>> import core
>>> system = core.solve(core.load("pde1", n=5, weights="trapezoid")).weighted_system
>>> system.row_blocks
{'equation': 81, 'boundary': 32}
>>> theta = system.collocation.h**-1.5
>>> np.allclose(system.weighted_scales, np.sqrt(system.weights) * np.repeat([1, theta], [81, 32]))
True
"""

import hashlib
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from core._util.arrays import Array, Indices, iter_chunks
from core._util.messages import Finding
from core.discretization.collocation import Collocation
from core.discretization.scheme import ENRICHMENT_OPTIONS
from core.linalg.symmetry import SymmetryGroup, find_symmetries
from core.pde.functionals import Functionals


def compute_boundary_scales(collocation: Collocation) -> Array:
    """Return the entries of S for the rows at Z. For the paper's Dirichlet conditions each is just ϑ."""
    return collocation.boundary_scale * collocation.condition_scales


class SourceCorrection(NamedTuple):
    """The correction that makes the source of a pure Neumann problem compatible with its boundary flux."""

    excess: float = 0.0
    """The multiple of the leading coefficient that is subtracted from f."""
    findings: tuple[Finding, ...] = ()


NO_CORRECTION = SourceCorrection()


class WeightedSystem:
    """The least-squares problem min ‖W^½ S (A α − b)‖. `assemble_rows` builds A in chunks, to never hold it twice.

    This class poses the equation as it is written, which is the "expanded" form. `forms.py` has the other forms.
    """

    label: ClassVar[str] = "Expanded"
    help: ClassVar[str] = (
        "Collocates cΔu + ∇c·∇u: right when the solution is smooth, and the only form for a general operator."
    )
    supports_extra_points: ClassVar[bool] = True
    """Whether the form stays accurate with the crowded extra points Y₂ when the weights are no quadrature rule."""
    enrichment_options: ClassVar[tuple[str, ...]] = ENRICHMENT_OPTIONS
    """The enrichment options that this form supports."""
    is_sparse: ClassVar[bool] = False

    def __init__(self, collocation: Collocation, correction: SourceCorrection = NO_CORRECTION) -> None:
        self.collocation, self.correction = collocation, correction
        self.kernel, self.space = collocation.kernel, collocation.space
        self.function_count = self.count_unknown_functions(self.kernel.dimension)
        """The number of unknown functions: u, and in the first-order form each component of the flux."""
        self.equation_count = self.function_count * len(collocation.interior)
        """The number of rows at Y."""
        self.anchor_count = 0 if collocation.anchor is None else 1
        self.shape = (
            self.equation_count + len(collocation.boundary) + self.anchor_count,
            self.function_count * len(self.space),
        )

    @property
    def assembly_operations(self) -> float:
        """The approximate number of BLAS operations to assemble all rows; 0 if they come from compiled loops."""
        return 0.0

    def assemble_rows(self, indices: Indices) -> Array:
        """Return the rows of A = [LΦ(Y, X); Φ(Z, X)] at the ascending `indices`, in column-major order."""
        y_indices = indices[indices < self.equation_count]
        if len(y_indices) == len(indices):
            return self._assemble_equation_rows(y_indices)
        remaining_indices = indices[len(y_indices) :] - self.equation_count
        z_indices = remaining_indices[remaining_indices < len(self.collocation.boundary)]
        has_anchor = len(z_indices) < len(remaining_indices)

        out = np.zeros((len(indices), self.shape[1]), order="F")
        u_columns = slice(len(self.space))  # the conditions do not involve the columns of a flux
        if len(y_indices):
            out[: len(y_indices)] = self._assemble_equation_rows(y_indices)
        if len(z_indices):
            out[len(y_indices) : len(y_indices) + len(z_indices), u_columns] = self.space.assemble(
                self.collocation.boundary[z_indices]
            )
        if has_anchor:
            out[-1, u_columns] = self._anchor_row
        return out

    @property
    def data(self) -> Array:
        """b = [f(Y); g(Z)]."""
        source, anchor = self._corrected_source, self.collocation.anchor
        flux_zeros = np.zeros(self.equation_count - len(source))
        return np.r_[source, flux_zeros, self.collocation.boundary_data, [anchor.value] if anchor else []]

    @property
    def noise(self) -> Array:
        """The perturbation of b by the setting `noise`. It is nonzero only in the rows with a value of f or g."""
        noise = np.zeros(self.shape[0])
        if self.collocation.scheme.noise:
            y_noise, z_noise = self.collocation.generate_noise()
            noise[: len(y_noise)] = y_noise
            noise[self.equation_count : self.equation_count + len(z_noise)] = z_noise
        return noise

    @property
    def noisy_data(self) -> Array:
        """The right-hand side that is solved for: b, and any `noise`."""
        return self.data + self.noise

    @property
    def scales(self) -> Array:
        """The diagonal of S, which in the paper is [1; ϑ]."""
        return np.r_[self.collocation.equation_scales, compute_boundary_scales(self.collocation), self._anchor_scales]

    @property
    def weights(self) -> Array:
        """The diagonal of W. An anchor gets the mean weight of the points Z."""
        y_weights, z_weights = np.split(self.collocation.weights, [len(self.collocation.interior)])
        return np.r_[np.tile(y_weights, self.function_count), z_weights, np.full(self.anchor_count, z_weights.mean())]

    @property
    def weighted_scales(self) -> Array:
        """The diagonal of W^½ S: the total factor of each row of A and of its entry of b."""
        return self.scales * np.sqrt(self.weights)

    @property
    def row_blocks(self) -> dict[str, int]:
        """The row count of each kind, in order. An anchor counts as the last row of the boundary."""
        return {"equation": self.equation_count, "boundary": len(self.collocation.boundary) + self.anchor_count}

    @property
    def constant_image(self) -> Array:
        """Each row's functional applied to the constant function u = 1."""
        interior, boundary = self.collocation.interior, self.collocation.boundary
        return np.r_[
            interior.zeroth, np.zeros(self.equation_count - len(interior)), boundary.zeroth, np.ones(self.anchor_count)
        ]

    def compute_residual(self, points: Array, coefficients: Array) -> Array:
        """Return Lu − f at `points` (N, d), with L posed in this form: (N,)."""
        return self.apply_operator(points, coefficients) - self.collocation.pde.source(points)

    def apply_operator(self, points: Array, coefficients: Array) -> Array:
        """Return Lu at `points` (N, d), with L posed in this form: (N,), or (N, k) for k columns of `coefficients`."""
        return self.space.apply_functionals(self.collocation.pde.operator(points), coefficients)

    def compute_misfit(self, coefficients: Array) -> Array:
        """Return A α − b, for b without `noise`, and without storing A."""
        collocation, u_coefficients = self.collocation, coefficients[: len(self.space)]
        y_misfit = self._apply_equation_rows(coefficients) - self.data[: self.equation_count]
        z_misfit = self.space.apply_functionals(collocation.boundary, u_coefficients) - collocation.boundary_data
        anchor = collocation.anchor
        return np.r_[y_misfit, z_misfit, [self._anchor_row @ u_coefficients - anchor.value] if anchor else []]

    def find_symmetry_group(self) -> SymmetryGroup:
        """Find the reflections that permute the rows and the columns; none with unequal widths or an anchor."""
        if self.space.widths is not None or self.anchor_count:
            return SymmetryGroup.trivial(self.kernel.dimension, *self.shape)
        rows = [self._interior_functionals, [self.collocation.boundary]]
        domain = self.collocation.domain
        group = find_symmetries(self._column_functionals, rows, domain.bounds)
        if not self.space.families:
            return group
        return group.with_functions(
            lambda x: self.space.assemble_families(Functionals.from_coefficients(x, zeroth=1)), domain
        )

    @cached_property
    def fingerprint(self) -> bytes:
        """A hash of all that determines A, apart from the kernel. It excludes the data and the weights."""
        header = (type(self), self.shape, self.collocation.domain.bounds, self.collocation.scheme.adds_columns)
        digest = hashlib.sha256(repr(header).encode())
        for functionals in (self._column_functionals, *self._interior_functionals, self.collocation.boundary):
            for array in (functionals.points, functionals.second, functionals.first, functionals.zeroth):
                digest.update(np.ascontiguousarray(array).tobytes())
        if self.space.widths is not None:
            digest.update(self.space.widths.tobytes())
        if anchor := self.collocation.anchor:
            digest.update(anchor.points.tobytes() + anchor.weights.tobytes())
        for family in self.space.families:
            for array in family.to_arrays().values():
                digest.update(array.tobytes())
        return digest.digest()

    @cached_property
    def _anchor_row(self) -> Array:
        """Each trial function's value at the anchor's point, or its mean if the anchor is a mean."""
        anchor, row = self.collocation.anchor, np.zeros(len(self.space))
        assert anchor is not None
        for chunk in iter_chunks(len(anchor.points), len(self.space)):
            row += anchor.weights[chunk] @ self.space.assemble(
                Functionals.from_coefficients(anchor.points[chunk], zeroth=1)
            )
        return row

    @property
    def _corrected_source(self) -> Array:
        source, excess = self.collocation.source, self.correction.excess
        return source - excess * self.collocation.interior.leading_magnitude if excess else source

    @property
    def _anchor_scales(self) -> list[float]:
        return [self.collocation.boundary_scale * self.collocation.anchor_scale] if self.anchor_count else []

    @property
    def _column_functionals(self) -> Functionals:
        """The centres, with any coefficient that the form evaluates there. A symmetry must leave both unchanged."""
        return Functionals.from_coefficients(self.space.centers)

    @property
    def _interior_functionals(self) -> list[Functionals]:
        """The operators that the form evaluates at Y. A symmetry must leave each of them unchanged."""
        return [self.collocation.interior]

    def _assemble_equation_rows(self, indices: Indices) -> Array:
        return self.space.assemble(self.collocation.interior[indices])

    def _apply_equation_rows(self, coefficients: Array) -> Array:
        return self.space.apply_functionals(self.collocation.interior, coefficients)

    @staticmethod
    def count_unknown_functions(dimension: int) -> int:
        """Return the number of unknown functions, which is also the number of equations at each point of Y."""
        return 1

    @staticmethod
    def compute_min_epsilon(n: int) -> float:
        """Return the lower bound of the automatic ε for this form, times the domain's longest side."""
        return 0.0
