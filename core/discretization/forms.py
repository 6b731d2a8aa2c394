"""The ways to pose div(c grad u) that never differentiate c, and all the forms by name."""

from functools import cached_property

import numpy as np
import scipy.linalg

from core._util.arrays import Array, Indices, iter_chunks
from core._util.messages import InputError
from core.discretization.collocation import Collocation
from core.discretization.enriched.transmission import TransmissionSystem
from core.discretization.rbf_fd import StencilCollocation, StencilSystem
from core.discretization.side_conditions import WithSideConditions, needs_side_conditions
from core.discretization.symmetric import SymmetricCollocation, build_symmetric_system
from core.discretization.system import NO_CORRECTION, SourceCorrection, WeightedSystem, compute_boundary_scales
from core.kernels.cardinal import assemble_interpolation_matrix
from core.linalg.symmetry import SymmetryGroup
from core.pde.functionals import Functionals


class FluxForm(WeightedSystem):
    """A form in which the flux σ = c∇u is a trial function of its own, so that c is never differentiated."""

    def __init__(self, collocation: Collocation, correction: SourceCorrection) -> None:
        super().__init__(collocation, correction)
        if collocation.pde.flux is None:
            raise InputError(
                f"form = {collocation.scheme.form} needs an equation whose second derivatives are all in one "
                "div(c grad(u)). Write it so, or use the expanded form."
            )
        self.remainder = collocation.pde.remainder(collocation.interior.points)
        """L at Y without its div(c grad u)."""

    def apply_operator(self, points: Array, coefficients: Array) -> Array:
        pde, u = self.collocation.pde, coefficients[: len(self.space)]
        total = self.space.apply_functionals(pde.remainder(points), u)
        for axis, component in enumerate(self.compute_flux_coefficients(coefficients)):
            derivative = Functionals.from_coefficients(points, first=np.eye(self.kernel.dimension)[axis])
            total += self.space.apply_functionals(derivative, component)
        return total

    def compute_flux_coefficients(self, coefficients: Array) -> Array:
        """Return the coefficients of σ: (d, len(space)), with a last axis k if `coefficients` has k columns."""
        raise NotImplementedError

    @property
    def _interior_functionals(self) -> list[Functionals]:
        return [self.collocation.interior, self.remainder]

    def _apply_equation_rows(self, coefficients: Array) -> Array:
        indices, chunks = np.arange(self.equation_count), iter_chunks(self.equation_count, self.shape[1])
        return np.concatenate([self._assemble_equation_rows(indices[chunk]) @ coefficients for chunk in chunks])

    def _evaluate_diffusivity(self, points: Array) -> Array:
        return self.collocation.pde.operator(points).second[:, 0, 0]

    def _assemble_derivative(self, points: Array, axis: int) -> Array:
        """Return the derivative of each trial function along `axis`: (len(points), len(space))."""
        return self.space.assemble(Functionals.from_coefficients(points, first=np.eye(self.kernel.dimension)[axis]))


class DivergenceForm(FluxForm):
    """The rows for div(c grad u) are Σᵢ ∂ᵢΦ(Y, X) Φ(X, X)⁻¹ diag c(X) ∂ᵢΦ(X, X).

    From the right, that takes a component of ∇u at the centres, multiplies it by c, interpolates the product by
    kernels, and differentiates the interpolant at Y.
    """

    label = "Divergence"
    help = "Interpolates the flux c∇u on X and collocates its divergence: right across a layer in c."
    enrichment_options = (
        "scaling",
        "polynomials",
    )  # the flux is interpolated at the centres, so they must lie in the domain
    max_condition = 1e11
    """Above this condition number of Φ(X, X), the interpolated flux has fewer than five correct digits."""

    @staticmethod
    def compute_min_epsilon(n: int) -> float:
        return (n - 1) / 2  # at a fixed ε, rounding in Φ(X, X)⁻¹ dominates as n grows

    @property
    def assembly_operations(self) -> float:
        rows, columns = self.shape
        return 2.0 * self.kernel.dimension * (rows + columns) * columns**2

    @cached_property
    def _column_functionals(self) -> Functionals:
        return Functionals.from_coefficients(self.space.centers, zeroth=self._evaluate_diffusivity(self.space.centers))

    @property
    def interpolation_condition(self) -> float:
        """An estimate of the condition number of Φ(X, X)."""
        factor, _, norm = self._interpolation_lu
        return 1 / max(float(scipy.linalg.lapack.dgecon(factor, norm)[0]), 1e-300)

    @cached_property
    def _interpolation_lu(self) -> tuple[Array, Indices, float]:
        """The LU factors of Φ(X, X), and its norm."""
        gram = assemble_interpolation_matrix(
            self.kernel, self.space.centers, self.space.evaluate_polynomials_at_centers()
        )
        norm = float(np.linalg.norm(gram, 1))
        factor, pivots, info = scipy.linalg.lapack.dgetrf(gram, overwrite_a=True)
        if info and not self.kernel.uses_epsilon:
            raise InputError("The divergence form's Φ(X, X) is singular. Lower τ or n.")
        if info:
            raise InputError(f"At ε = {self.kernel.epsilon:g} the divergence form's Φ(X, X) is singular. Raise ε.")
        return factor, pivots, norm

    @cached_property
    def _flux_maps(self) -> list[Array]:
        """For each axis, Φ(X, X)⁻¹ diag c(X) ∂ᵢΦ(X, X), which takes the coefficients of u to those of σᵢ."""
        factor, pivots, _ = self._interpolation_lu
        maps = []
        for axis in range(self.kernel.dimension):
            derivative = self._assemble_derivative(self.space.centers, axis)
            derivative *= self._column_functionals.zeroth[:, None]
            maps.append(scipy.linalg.lu_solve((factor, pivots), derivative, overwrite_b=True, check_finite=False))
        return maps

    def _assemble_equation_rows(self, indices: Indices) -> Array:
        remainder = self.remainder[indices]
        out = self.space.assemble(remainder)
        for axis, flux_map in enumerate(self._flux_maps):
            derivatives = self._assemble_derivative(remainder.points, axis)[:, : len(flux_map)]
            out = scipy.linalg.blas.dgemm(1, derivatives, flux_map, 1, out, overwrite_c=1)  # out += slopes @ flux_map
        return out

    def compute_flux_coefficients(self, coefficients: Array) -> Array:
        components = np.zeros((self.kernel.dimension, *coefficients.shape))
        for component, flux_map in zip(components, self._flux_maps, strict=True):
            component[: len(flux_map)] = flux_map @ coefficients
        return components


class SplineDivergenceForm(DivergenceForm):
    """The same rows, multiplied out from the left, for a kernel with no ε by which to keep Φ(X, X) well conditioned.

    Rounding then perturbs ∂ᵢΦ(Y, X) Φ(X, X)⁻¹, which is the same for every column. From the right it would perturb each
    column differently, and large coefficients of opposite signs would magnify that. The interpolant includes the
    spline's polynomials.
    """

    max_condition = 1e14

    @cached_property
    def _flux_matrices(self) -> list[Array]:
        """For each axis, diag c(X) ∂ᵢΦ(X, X), which takes the coefficients of u to σᵢ at the centres."""
        c = self._column_functionals.zeroth[:, None]
        return [c * self._assemble_derivative(self.space.centers, axis) for axis in range(self.kernel.dimension)]

    def _assemble_equation_rows(self, indices: Indices) -> Array:
        remainder = self.remainder[indices]
        out = self.space.assemble(remainder)
        for axis, flux in enumerate(self._flux_matrices):
            derivatives = self._assemble_derivative(remainder.points, axis)
            difference_weights = scipy.linalg.lu_solve(
                self._interpolation_lu[:2], derivatives.T, trans=1, check_finite=False
            ).T
            out += difference_weights[:, : len(flux)] @ flux
        return out

    def compute_flux_coefficients(self, coefficients: Array) -> Array:
        data = np.zeros((self.kernel.dimension, *coefficients.shape))  # the side conditions keep their zeros
        data[:, : len(self.space.centers)] = [flux @ coefficients for flux in self._flux_matrices]
        return np.array([scipy.linalg.lu_solve(self._interpolation_lu[:2], part, check_finite=False) for part in data])


class _DivergenceWithSideConditions(WithSideConditions, SplineDivergenceForm):
    """Kansa's square system for a spline, in the divergence form."""


class FirstOrderForm(FluxForm):
    """The system for u and the flux σ together. The columns are those of u, and then those of each component σᵢ.

    The rows are the equation at Y with div σ for div(c grad u), then c ∂ᵢu − σᵢ = 0 at Y for each axis, and then the
    boundary conditions.
    """

    label = "First-order system"
    help = "Seeks u and the flux σ = c∇u together: the most accurate across a layer, with d + 1 times the unknowns."
    supports_extra_points = False  # the points Y₂ would outweigh the boundary rows, and make the error ten times larger
    enrichment_options = (
        "scaling",
        "polynomials",
        "outer_centers",
    )  # σ would need the corner functions' unbounded gradients

    @staticmethod
    def count_unknown_functions(dimension: int) -> int:
        return 1 + dimension

    @property
    def scales(self) -> Array:
        """The rows c ∂ᵢu − σᵢ are divided by √|c|, and those at Z get ϑ √h, which with the paper's ϑ is 1/h."""
        collocation = self.collocation
        c = np.abs(collocation.interior.second[:, 0, 0])
        c = np.maximum(c, 1e-12 * c.max())
        flux_scales = np.tile((c / collocation.equation_scales) ** -0.5, self.kernel.dimension)
        z_scales = compute_boundary_scales(collocation) * (collocation.h / collocation.length_unit) ** 0.5
        return np.r_[collocation.equation_scales, flux_scales, z_scales, self._anchor_scales]

    @property
    def row_blocks(self) -> dict[str, int]:
        interior_count = len(self.collocation.interior)
        return {
            "equation": interior_count,
            "flux": self.equation_count - interior_count,
            "boundary": super().row_blocks["boundary"],
        }

    def find_symmetry_group(self) -> SymmetryGroup:
        return SymmetryGroup.trivial(self.kernel.dimension, *self.shape)

    def _assemble_equation_rows(self, indices: Indices) -> Array:
        interior, space_size = self.collocation.interior, len(self.space)
        out = np.zeros((len(indices), self.shape[1]), order="F")
        row_blocks, point_indices = np.divmod(indices, len(interior))
        for block in np.unique(row_blocks):
            rows = row_blocks == block
            functionals = interior[point_indices[rows]]
            if block == 0:  # the equation itself
                derivatives = (
                    self._assemble_derivative(functionals.points, axis) for axis in range(self.kernel.dimension)
                )
                out[rows] = np.hstack([self.space.assemble(self.remainder[point_indices[rows]]), *derivatives])
            else:  # c ∂ᵢu − σᵢ, for the axis i = block − 1
                out[rows, :space_size] = self.space.assemble(
                    Functionals.from_coefficients(functionals.points, first=functionals.second[:, block - 1])
                )
                out[rows, block * space_size : (block + 1) * space_size] = self.space.assemble(
                    Functionals.from_coefficients(functionals.points, zeroth=-1)
                )
        return out

    def compute_flux_coefficients(self, coefficients: Array) -> Array:
        return coefficients.reshape(self.function_count, -1, *coefficients.shape[1:])[1:]


FORMS: dict[str, type[WeightedSystem]] = {
    "expanded": WeightedSystem,
    "divergence": DivergenceForm,
    "first-order": FirstOrderForm,
}
_SQUARE_FORMS = {WeightedSystem: WithSideConditions, SplineDivergenceForm: _DivergenceWithSideConditions}
"""The forms with side conditions. The first-order system has none, as it is not square with any kernel."""


def build_weighted_system(collocation: Collocation, correction: SourceCorrection = NO_CORRECTION) -> WeightedSystem:
    """Build the system in the form that the scheme specifies. Several materials always take the expanded form."""
    if collocation.materials:
        return TransmissionSystem(collocation, correction)
    if isinstance(collocation, StencilCollocation):
        return StencilSystem(collocation, correction)
    if isinstance(collocation, SymmetricCollocation):
        return build_symmetric_system(collocation, correction)
    form = FORMS[collocation.scheme.form]
    if form is DivergenceForm and collocation.kernel.polynomial_degree is not None:
        form = SplineDivergenceForm
    if needs_side_conditions(collocation.strategy, collocation.kernel):
        form = _SQUARE_FORMS.get(form, form)
    return form(collocation, correction)
