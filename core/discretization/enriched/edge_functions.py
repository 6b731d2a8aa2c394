"""Trial functions for the edges of a box in 3-D.

In a cross-section of an edge the solution behaves as at a right-angled corner in 2-D. With w the complex coordinate
there, it contains w log w and w² log w, and the angle Im log w if the Dirichlet data jump. Their strength varies
along the edge, so each is multiplied by a few polynomials. The kernels approximate the remainder at the vertices.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import ClassVar

import numpy as np
from numpy.polynomial import legendre

from core._util.arrays import Array
from core.discretization.enriched.singular_functions import ComplexPowers, PowerTerm
from core.geometry import Box
from core.pde.equation import Pde
from core.pde.features.corners import compute_laplacian_map
from core.pde.functionals import Functionals

_DEGREE = 4  # along the edge: enough for half a wave of sin(πx) to 1e-3
_SAMPLE_POSITIONS = np.linspace(-0.9, 0.9, 7)  # edge coordinates in [−1, 1] for sampling the boundary conditions


@dataclass(frozen=True, eq=False)
class EdgePowers:
    """Each function of `section` times each Legendre polynomial of t = (x − section.origin) · `edge_vector`."""

    name: ClassVar[str] = "edge"

    section: ComplexPowers
    edge_vector: Array

    def __len__(self) -> int:
        return (1 + _DEGREE) * len(self.section)

    def assemble(self, functionals: Functionals) -> Array:
        """By the product rule, a functional applied to p ψ is another functional applied to ψ.

        If the first has the coefficients a, b and c, the other has p a, p b + 2 a∇p, and p c + b·∇p + a : D²p.
        """
        t = (functionals.points - self.section.origin) @ self.edge_vector
        second_times_edge = functionals.second @ self.edge_vector
        legendre_values = [legendre.legval(t, legendre.legder(np.eye(1 + _DEGREE), order)) for order in range(3)]
        blocks = []
        for value, slope, curvature in zip(*legendre_values, strict=True):
            scaled = functionals.scale_rows(value)
            first = scaled.first + 2 * slope[:, None] * second_times_edge
            zeroth = scaled.zeroth + slope * (functionals.first @ self.edge_vector)
            zeroth += curvature * (second_times_edge @ self.edge_vector)
            blocks.append(self.section.assemble(Functionals(scaled.points, scaled.second, first, zeroth)))
        return np.hstack(blocks)

    def to_arrays(self) -> dict[str, np.ndarray]:
        repeated = {name: np.concatenate([array] * (1 + _DEGREE)) for name, array in self.section.to_arrays().items()}
        degrees = np.repeat(np.arange(1 + _DEGREE), len(self.section))
        return repeated | {"alongs": np.tile(self.edge_vector, (len(self), 1)), "degrees": degrees}


def build_edge_families(pde: Pde) -> Iterator[EdgePowers]:
    """Yield a family for each edge of a 3-D box that has a Dirichlet condition on an adjacent face."""
    box = pde.domain
    if not isinstance(box, Box) or box.dimension != 3:
        return
    for axis, signs in product(range(3), product((-1, 1), repeat=2)):
        cross_axes = [other for other in range(3) if other != axis]
        midpoint, edge_vector = box.midpoint, np.eye(3)[axis] * 2 / box.side_lengths[axis]
        midpoint[cross_axes] += signs * box.side_lengths[cross_axes] / 2

        points = midpoint + np.outer(_SAMPLE_POSITIONS, edge_vector) / (edge_vector @ edge_vector)
        rows, data = pde.conditions(box.find_faces(points))
        is_dirichlet, data = ~rows.has_first_derivative.reshape(-1, 2), data.reshape(-1, 2)
        plane_mapping = compute_laplacian_map(pde.operator(midpoint[None]).second[0][np.ix_(cross_axes, cross_axes)])
        if plane_mapping is None or not is_dirichlet.any():
            continue
        has_jump = (is_dirichlet.all(axis=1) & (np.ptp(data, axis=1) > 1e-9 * np.abs(data).max())).any()
        terms = tuple(PowerTerm(power, log="w") for power in range(0 if has_jump else 1, 3))

        mapping = np.zeros(3, complex)  # the branch cut points away from the box
        mapping[cross_axes] = plane_mapping / (-(signs @ plane_mapping) * box.longest_side)
        yield EdgePowers(ComplexPowers(midpoint, mapping, 0.0, terms, 10 * box.tolerance), edge_vector)
