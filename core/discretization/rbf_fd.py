"""RBF-FD: the weighted system of `system.py` in the trial space of `stencils.py`, where its matrix is sparse."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack

from core._util.arrays import Array
from core.discretization.stencils import StencilSpace
from core.discretization.system import WeightedSystem
from core.discretization.uniform import UniformCollocation
from core.geometry import Sample, estimate_lattice_count
from core.linalg.symmetry import SymmetryGroup
from core.pde.functionals import Functionals


class StencilCollocation(UniformCollocation):
    def _build_trial_space(self) -> StencilSpace:
        scheme = self.scheme
        return StencilSpace(self.kernel, self.centers, degree=scheme.stencil_degree, stencil_size=scheme.stencil_size)

    def _generate_points(self) -> tuple[Sample, None]:
        """Generate Y and Z. γ is per centre, so Y grows if the user's centres outnumber the grid's."""
        scheme, gamma = self.scheme, self.scheme.gamma
        if scheme.center_layout.added:
            gamma *= max(1, len(self.centers) / estimate_lattice_count(self.domain, scheme.n))
        return self.strategy.generate_sample(self.domain, scheme, self.centers, gamma), None


class StencilSystem(WeightedSystem):
    """The expanded form, with `stencil_size` entries in each row but the anchor's."""

    is_sparse = True
    enrichment_options = ("scaling", "corner_functions")  # the others would correct nothing that stencils lack
    space: StencilSpace

    def assemble_sparse(self) -> csr_array:
        """Return A."""
        parts = [
            self.space.assemble_sparse(self.collocation.interior, reports_progress=True),
            self.space.assemble_sparse(self.collocation.boundary),
        ]
        if self.anchor_count:
            parts.append(csr_array(self._anchor_row[None]))
        return vstack(parts, format="csr")

    @property
    def scales(self) -> Array:
        """An anchor makes Kansa's system overdetermined. Its rows are then equilibrated, as a square solve's are."""
        collocation = self.collocation
        if not (collocation.strategy.is_square and self.anchor_count):
            return super().scales
        magnitudes = (rows.estimate_magnitudes(collocation.h) for rows in (collocation.interior, collocation.boundary))
        return 1 / np.r_[*magnitudes, 1]

    def find_symmetry_group(self) -> SymmetryGroup:
        """Return the trivial group: no reflection preserves the order in which ties are broken."""
        return SymmetryGroup.trivial(self.kernel.dimension, *self.shape)

    @cached_property
    def fingerprint(self) -> bytes:
        return super().fingerprint + np.array([self.space.degree, self.space.stencil_size]).tobytes()

    @cached_property
    def _anchor_row(self) -> Array:
        anchor = self.collocation.anchor
        assert anchor is not None
        return anchor.weights @ self.space.assemble_sparse(Functionals.from_coefficients(anchor.points, zeroth=1))
