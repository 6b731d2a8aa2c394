"""The residuals of the equation and of the boundary conditions, at the collocation points and between them."""

from dataclasses import dataclass

import numpy as np

from core._util.arrays import Array, compute_rms
from core.discretization.system import WeightedSystem
from core.geometry.probes import SCATTERED_COUNT, sample_interior

_HELD_OUT_STREAM = 3  # which keeps the held-out noise independent of the other uses of the seed


@dataclass(frozen=True)
class Residuals:
    """The RMS residuals of a solution, relative to the data.

    `between` and `collocated` are those of the equation, between the points Y and at them. `boundary_between` and
    `boundary_collocated` are those of the conditions, between the points Z and at them.
    """

    between: float
    collocated: float
    boundary_between: float
    boundary_collocated: float

    @property
    def neglects_boundary(self) -> bool:
        """Whether the boundary residual at Z far exceeds the equation's residual at Y."""
        return self.boundary_collocated > 3 * self.collocated


def measure_residuals(
    system: WeightedSystem, coefficients: Array, solution_rms: float, with_noise: bool = False
) -> Residuals:
    """Measure the residuals against f and g. `with_noise` measures them against the data that can be observed.

    At Y and Z those are the noisy data that were solved for. Between them they have independent noise of the same size,
    like measurements that were held out of the fit.
    """
    collocation, domain = system.collocation, system.collocation.domain
    pde, u_coefficients = collocation.pde, coefficients[: len(system.space)]
    scattered, count = sample_interior(domain), len(collocation.interior)
    y_indices = np.random.default_rng(0).permutation(count)[:SCATTERED_COUNT]
    residual = system.compute_residual(np.vstack([scattered, collocation.interior.points[y_indices]]), coefficients)
    off_y, on_y = np.split(residual, [len(scattered)])

    spacing = domain.longest_side / (collocation.scheme.n - 1)
    boundary = domain.sample_boundary(spacing / (1.3 if domain.dimension == 3 else 3.7))
    (conditions, data), z_data = pde.conditions(boundary), collocation.boundary_data
    if with_noise and (noise := collocation.scheme.noise):
        rng = np.random.default_rng([collocation.scheme.seed, _HELD_OUT_STREAM])
        y_noise, z_noise = collocation.generate_noise()
        on_y, z_data = on_y - y_noise[y_indices], z_data + z_noise
        off_y = off_y - noise * compute_rms(collocation.source) * rng.standard_normal(len(off_y))
        _, parts = np.unique(pde.conditions.find_part_indices(boundary.probes), return_inverse=True)
        magnitudes = np.array([compute_rms(data[parts == part]) for part in range(parts.max() + 1)])
        data = data + noise * magnitudes[parts] * rng.standard_normal(len(data))

    solution_rms = solution_rms if pde.exact is None else min(solution_rms, compute_rms(pde.evaluate_exact(scattered)))
    stiffness = np.abs(collocation.interior.second).max() / domain.longest_side**2
    scale = max(compute_rms(pde.source(scattered)), stiffness * solution_rms) or 1.0
    misfits = []
    for rows, values in ((conditions, data), (collocation.boundary, z_data)):
        row_sizes = rows.estimate_magnitudes(domain.longest_side)
        misfit = (system.space.apply_functionals(rows, u_coefficients) - values) / row_sizes
        misfits.append(compute_rms(misfit) / (max(solution_rms, compute_rms(values / row_sizes)) or 1.0))
    return Residuals(compute_rms(off_y) / scale, compute_rms(on_y) / scale, *misfits)
