"""Describe the flux density, and explain why a flux has no value if its conductivity is ambiguous."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from core.language.expressions.names import to_greek_letter
from core.mesh.quadrature import make_gauss_rule
from core.pde.checks.conductivity import describe_missing_conductivity
from core.pde.conservation import get_conservation_law
from core.pde.equation import Pde
from core.results.integration_mesh import build_integration_mesh


class FluxMeaning(NamedTuple):
    """The flux `density` across the boundary, such as −50 ∂u/∂n, and a `remark` that defines any symbol in it."""

    density: str
    remark: str = ""

    def __str__(self) -> str:
        return f"{self.density}, {self.remark}" if self.remark else self.density


@lru_cache(maxsize=16)
def describe_flux(pde: Pde) -> FluxMeaning:
    mesh, d, u = build_integration_mesh(pde), pde.domain.dimension, to_greek_letter(pde.unknown)
    centroids = mesh.make_nodes(mesh.cells, make_gauss_rule(d, 1).barycentric).points
    tensors = get_conservation_law(pde).evaluate_conductivity(centroids)
    k = np.trace(tensors, axis1=1, axis2=2) / d
    if np.abs(tensors / k[:, None, None] - np.eye(d)).max() < 1e-9:
        if np.ptp(k) > 1e-9 * k.max():
            return FluxMeaning(f"−k ∂{u}/∂n", f"with the equation's k, from about {k.min():.3g} to {k.max():.3g}")
        return FluxMeaning(f"−∂{u}/∂n" if np.allclose(k, 1, rtol=1e-4, atol=0) else f"−{k[0]:.6g} ∂{u}/∂n")
    if np.ptp(tensors, axis=0).max() > 1e-9 * k.max():
        return FluxMeaning(f"−(A∇{u})·n", "with the equation's tensor A")
    rows = (", ".join(f"{entry + 0.0:.6g}" for entry in row) for row in tensors[0])
    return FluxMeaning(f"−(A∇{u})·n", f"with A = [[{'], ['.join(rows)}]]")


@lru_cache(maxsize=16)
def make_conductivity_note(pde: Pde) -> str:
    """Return which condition has a conductivity that the equation lacks, and the corrected equation; else ""."""
    return describe_missing_conductivity(pde, build_integration_mesh(pde).facet_centroids)
