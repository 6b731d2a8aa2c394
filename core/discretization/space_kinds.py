"""The values of the setting `space`: for each, its collocation class, its size, and the settings that it ignores."""

import math
from typing import ClassVar, NamedTuple

from core._util.messages import InputError, format_value
from core._util.values import MAX_LISTED_POINTS
from core.discretization.collocation import Collocation, Strategy
from core.discretization.rbf_fd import StencilCollocation
from core.discretization.scheme import ENRICHMENT_OPTIONS, MAX_ENTRIES, Scheme
from core.discretization.symmetric import SymmetricCollocation
from core.discretization.uniform import UniformCollocation
from core.kernels.radial import Kernel
lazy from core.pde.equation import Pde
lazy from core.pde.jumps import has_conductivity_jump, has_leading_jump

ENRICHED_ONLY = (*ENRICHMENT_OPTIONS, "outer_layers")
"""The settings that the enriched space adds to the paper's."""
STENCIL_SETTINGS = ("stencil_degree", "stencil_size")
_COLUMN_ENRICHMENTS = tuple(name for name in ENRICHED_ONLY if name != "scaling")
# RBF-FD's limits on columns × stencil_size, by dimension, and on rows × stencil_size. A solve then needs about 6 GB.
_MAX_STENCIL_ENTRIES = {1: 1_000_000, 2: 13_000_000, 3: 4_000_000}
_MAX_NONZERO_COUNT = 60_000_000


class SystemSize(NamedTuple):
    """The size of an experiment's system, estimated before any point is generated."""

    centers: int
    rows: int
    columns: int
    stencil_size: int | None = None
    """The number of nonzero entries in each row of a sparse matrix. None for a dense matrix."""
    factor_entries: int = 0
    """The number of entries in a sparse matrix's Cholesky factor."""

    @property
    def entries(self) -> int:
        """The number of stored entries, by which memory and time are budgeted."""
        return self.rows * (self.stencil_size or self.columns) + self.factor_entries


class SpaceKind:
    """A kind of trial space. All kinds are bases for the same weighted system."""

    label: ClassVar[str]
    help: ClassVar[str]
    ignored_settings: ClassVar[tuple[str, ...]]
    """The settings that have no effect on the solution. The page disables them, and studies reject them."""
    uses_kernel_translates: ClassVar[bool] = True
    """Whether the basis has one kernel at each centre. Adaptive refinement and the flux forms require that."""
    is_square: ClassVar[bool] = False
    """Whether each row adds a column, so that more collocation points do not oversample."""

    def build_collocation(self, pde: Pde, scheme: Scheme, strategy: Strategy) -> Collocation:
        return UniformCollocation(pde, scheme, strategy)

    def check_pde(self, pde: Pde) -> None:
        """Raise InputError if `pde` has several materials, unless the basis consists of kernel translates."""
        if not self.uses_kernel_translates and (has_conductivity_jump(pde) or has_leading_jump(pde)):
            raise InputError(
                f"A leading coefficient jumps, so the problem has several materials, and the {self.label} trial space "
                "has no conditions at their interfaces. Set space to enriched."
            )

    def check_scheme(self, scheme: Scheme) -> None:
        """Raise InputError if this space cannot be built with `scheme`."""

    def compute_default_epsilon(self, kernel_class: type[Kernel], n: int) -> float:
        """Return the automatic ε times the domain's longest side, if no centres lie outside the domain."""
        return kernel_class.compute_default_epsilon(n)

    def adjust_size(self, size: SystemSize, scheme: Scheme, strategy: Strategy) -> SystemSize:
        """Return this space's size, given the `size` with one kernel at each centre."""
        return size

    def describe_exceeded_limit(self, size: SystemSize, dimension: int) -> str | None:
        """Return the size limit as a noun phrase if `size` exceeds it, else None."""
        return f"{MAX_ENTRIES:,} entries ({8e-9 * MAX_ENTRIES:g} GB)" if size.entries > MAX_ENTRIES else None


class PlainKind(SpaceKind):
    label = "The paper's"
    help = "Kernels at the centres X, and the equations as they were typed."
    ignored_settings = (*ENRICHED_ONLY, *STENCIL_SETTINGS)


class EnrichedKind(SpaceKind):
    label = "Enriched"
    help = "Adds scaling, polynomials, centres outside, and functions at corners and holes."
    ignored_settings = STENCIL_SETTINGS


class SymmetricKind(SpaceKind):
    label = "Symmetric"
    help = "Hermite collocation: one function for each row, that row's operator applied to the kernel."
    # The matrix is square, so scaling and the three settings of ϑ cannot change the solution.
    ignored_settings = (*ENRICHED_ONLY, *STENCIL_SETTINGS, "boundary_exponent", "q", "theta")
    is_square = True
    uses_kernel_translates = False

    def build_collocation(self, pde: Pde, scheme: Scheme, strategy: Strategy) -> Collocation:
        return SymmetricCollocation(pde, scheme, strategy)

    def check_scheme(self, scheme: Scheme) -> None:
        kernel = scheme.kernel
        min_smoothness = 2 + kernel.dimension / 2
        if kernel.smoothness is None or kernel.smoothness > min_smoothness:
            return
        reason = (
            f"space = symmetric needs fourth derivatives of the kernel, so in {kernel.dimension}-D its Sobolev order "
            f"must be above {min_smoothness:g}, and it is {kernel.smoothness:g}."
        )
        if kernel.uses_tau:
            raise InputError.from_value("tau", f"{format_value(kernel.tau)} is too low: {reason} Raise τ.")
        raise InputError.from_value("kernel", f"{kernel.label} is not smooth enough: {reason}")

    def compute_default_epsilon(self, kernel_class: type[Kernel], n: int) -> float:
        """Double the width of a decaying kernel, which lowers the error with flux conditions about tenfold."""
        return kernel_class.compute_default_epsilon(n) / (1 if kernel_class.is_unbounded else 2)

    def adjust_size(self, size: SystemSize, scheme: Scheme, strategy: Strategy) -> SystemSize:
        is_at_centers = strategy.is_square and scheme.collocation_layout.kind != "custom"
        row_count = size.columns if is_at_centers else size.rows
        return size._replace(rows=row_count, columns=row_count)


class RbfFdKind(SpaceKind):
    label = "RBF-FD"
    help = "Local interpolation by r³ with polynomials, on the stencil of the nearest centre. The matrix is sparse."
    ignored_settings = (*_COLUMN_ENRICHMENTS, "kernel", "epsilon")
    uses_kernel_translates = False

    def build_collocation(self, pde: Pde, scheme: Scheme, strategy: Strategy) -> Collocation:
        return StencilCollocation(pde, scheme, strategy)

    def check_scheme(self, scheme: Scheme) -> None:
        if scheme.stencil_size < scheme.stencil_monomial_count:
            raise InputError.from_value(
                "stencil_size",
                f"{scheme.stencil_size} is too small: stencil_degree = {scheme.stencil_degree} has "
                f"{scheme.stencil_monomial_count} monomials in {scheme.kernel.dimension}-D, and a stencil needs at "
                "least as many centres.",
            )

    def adjust_size(self, size: SystemSize, scheme: Scheme, strategy: Strategy) -> SystemSize:
        rows, stencil_size = size.rows, scheme.stencil_size
        if strategy.oversamples and scheme.center_layout.added and scheme.collocation_layout.kind != "custom":
            rows = max(rows, round(scheme.gamma * size.columns))
        # Fitted to scattered centres. A separator is about as wide as a stencil.
        stencil_count = max(size.columns / stencil_size, 1)
        fill_factor = (2, 2.4 * math.log2(stencil_count), 7 * stencil_count ** (1 / 3))[scheme.kernel.dimension - 1]
        factor_entries = size.columns * min(size.columns, 100 + round(fill_factor * stencil_size))
        return SystemSize(size.centers, rows, size.columns, stencil_size, factor_entries)

    def describe_exceeded_limit(self, size: SystemSize, dimension: int) -> str | None:
        assert size.stencil_size is not None
        max_columns = min(_MAX_STENCIL_ENTRIES[dimension] // size.stencil_size, MAX_LISTED_POINTS)
        max_rows = _MAX_NONZERO_COUNT // size.stencil_size
        if size.columns <= max_columns and size.rows <= max_rows:
            return None
        return f"{max_rows:,} × {max_columns:,} with stencil_size = {size.stencil_size} in {dimension}-D"


SPACES: dict[str, SpaceKind] = {
    "plain": PlainKind(),
    "enriched": EnrichedKind(),
    "symmetric": SymmetricKind(),
    "rbf-fd": RbfFdKind(),
}
