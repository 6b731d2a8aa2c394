"""The methods that the paper compares. Each defines the collocation points, the weights and the scale of Z's rows."""

import inspect
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from core._util.arrays import Array
from core._util.messages import InputError
from core.discretization.collocation import Collocation, Strategy
from core.discretization.scheme import Scheme
from core.geometry import Domain, Sample, format_point, make_gauss_sample, make_probe_grid, make_sample
from core.geometry.placement import edit_collocation
from core.geometry.prescribed import make_prescribed_sample


class TrapezoidStrategy(Strategy):
    label = "VLS-Tp"
    full_name = "variational least squares, trapezoid weights"
    help = "Trapezoid weights, so that the sums approximate the variational integrals; Voronoi cells off a grid."
    is_quadrature = True

    def compute_weights(self, collocation: Collocation) -> Array:
        return collocation.quadrature_weights


class IdentityStrategy(Strategy):
    label = "WLS-Id"
    full_name = "weighted least squares, identity weights"
    help = "Every equation counts the same: W = I."


class RandomStrategy(Strategy):
    label = "WLS-Rd"
    full_name = "weighted least squares, random weights"
    help = "Seeded random weights, uniform on [0.5, 1.5]: no quadrature rule at all."

    def is_random(self, domain: Domain) -> bool:
        return True

    def compute_weights(self, collocation: Collocation) -> Array:
        count = len(collocation.interior) + len(collocation.boundary)
        return np.random.default_rng(collocation.scheme.seed).uniform(0.5, 1.5, count)


class VariationalStrategy(TrapezoidStrategy):
    label = "VLS"
    full_name = "variational least squares, Gauss weights"
    help = "The true variational solution, by Gauss quadrature; γ and the transform play no part."
    oversamples = False
    accepts_points = False
    adaptive_substitute = "trapezoid"

    @staticmethod
    def get_gauss_order(scheme: Scheme) -> int:
        """Return the number of Gauss points along each axis of a cell.

        The residual is close to a polynomial of degree τ − 1 on each cell, and τ points integrate its square.
        """
        return scheme.gauss_points or min(max(4, math.ceil(scheme.kernel.tau)), 8)

    def generate_sample(self, domain: Domain, scheme: Scheme, centers: Array, gamma: float) -> Sample:
        return make_gauss_sample(domain, scheme.n, self.get_gauss_order(scheme))

    def estimate_point_count(self, scheme: Scheme, dimension: int, lattice_size: float, column_count: float) -> float:
        return float(lattice_size * self.get_gauss_order(scheme) ** dimension)


class LscStrategy(Strategy):
    """ϑ² = h_Y^(2q−d) h_Z^(d−4−2q)."""

    label = "LSC"
    full_name = "least-squares collocation"
    help = "W = I, and the boundary rows are scaled by the fill distances of the points Y and Z, not of the centres."
    adaptive_substitute = "identity"
    uses_exponent = False

    def get_theta(self, scheme: Scheme) -> float:
        return 2.0

    def compute_boundary_scale(self, collocation: Collocation) -> float:
        h_y = collocation.largest_interior_gap[0]
        h_z = collocation.boundary_fill_distance or h_y  # an interval's two ends have no fill distance
        h_y, h_z = h_y / collocation.length_unit, h_z / collocation.length_unit
        exponent = collocation.kernel.dimension / 2 - collocation.scheme.q
        return float(((h_z / h_y) ** exponent / h_z**2) ** (self.get_theta(collocation.scheme) / 2))


class ThetaStrategy(LscStrategy):
    """ϑ² = (h_Z/h_Y)^((d/2−q)θ) h_Z^(−2θ)."""

    label = "LSC-θ"
    full_name = "least-squares collocation, the θ family"
    help = "W = I, and LSC's boundary scaling is raised to the power θ/2: no scaling at θ = 0, and LSC at θ = 2."

    def get_theta(self, scheme: Scheme) -> float:
        return scheme.theta


class KansaStrategy(Strategy):
    label = "Kansa"
    help = "Kansa's original square system: one unscaled equation per centre; γ and the transform play no part."
    is_square = True
    adaptive_substitute = "identity"
    enrichment_options = ("scaling",)  # more columns would leave the system no longer square
    oversamples = False
    uses_exponent = False

    def generate_sample(self, domain: Domain, scheme: Scheme, centers: Array, gamma: float) -> Sample:
        """Return the custom points, or else the centres that lie in the domain."""
        layout = scheme.collocation_layout
        if layout.kind == "custom":
            return edit_collocation(domain, centers[:0], layout)
        if not layout.boundary:
            return make_sample(domain, centers[domain.contains(centers)])
        boundary = np.array(layout.boundary)
        is_in_z = KDTree(boundary).query(centers)[0] <= domain.tolerance  # a point of Z may lie slightly outside
        return make_prescribed_sample(domain, centers[domain.contains(centers) | is_in_z], boundary)

    def estimate_point_count(self, scheme: Scheme, dimension: int, lattice_size: float, column_count: float) -> float:
        layout = scheme.collocation_layout
        return len(layout.added) if layout.kind == "custom" else column_count

    def compute_boundary_scale(self, collocation: Collocation) -> float:
        return 1.0


class PluginStrategy(Strategy):
    """Weights from a plugin's function of points, which may take a random generator as `rng`."""

    help = "Weights from a plugin."

    def __init__(self, name: str, function: Callable[..., ArrayLike]) -> None:
        self.name, self.function = name, function

    @property
    def label(self) -> str:  # type: ignore[override]
        return self.name

    def is_random(self, domain: Domain) -> bool:
        points = make_probe_grid(domain).points[::50]
        return not np.array_equal(self._evaluate_weights(points, seed=0), self._evaluate_weights(points, seed=1))

    def compute_weights(self, collocation: Collocation) -> Array:
        point_sets, seed = (collocation.interior.points, collocation.boundary.points), collocation.scheme.seed
        return np.concatenate(
            [self._evaluate_weights(points, [seed, stream]) for stream, points in enumerate(point_sets)]
        )

    def _evaluate_weights(self, points: Array, seed: int | list[int]) -> Array:
        """Call the plugin's function at `points`, and validate its result."""
        options = {"rng": np.random.default_rng(seed)} if "rng" in inspect.signature(self.function).parameters else {}
        try:
            weights = np.asarray(self.function(points.copy(), **options))
        except Exception as error:  # the plugin's own code, which may raise anything
            raise InputError(f"The weights {self.name} failed: {type(error).__name__}: {error}") from error
        if weights.shape != (len(points),) or weights.dtype.kind not in "iuf":
            raise InputError(
                f"The weights {self.name} must be one real number for each point, of shape ({len(points)},), "
                f"but they are {weights.dtype} of shape {weights.shape}."
            )
        if len(invalid_indices := np.flatnonzero(~(np.isfinite(weights) & (weights > 0)))):
            index = invalid_indices[0]
            raise InputError(
                f"The weights {self.name} must be positive and finite, but at {format_point(points[index])} "
                f"the weight is {weights[index]:g}."
            )
        return weights.astype(float)


STRATEGIES: dict[str, Strategy] = {
    "trapezoid": TrapezoidStrategy(),
    "identity": IdentityStrategy(),
    "random": RandomStrategy(),
    "vls": VariationalStrategy(),
    "lsc": LscStrategy(),
    "theta": ThetaStrategy(),
    "kansa": KansaStrategy(),
}
PAPER_STRATEGIES = ("trapezoid", "identity", "random")


def list_comparable_strategies(name: str) -> tuple[str, ...]:
    """Return the paper's three strategies, and `name` too if it is a plugin's: they differ in W alone."""
    return (*PAPER_STRATEGIES, name) if isinstance(STRATEGIES[name], PluginStrategy) else PAPER_STRATEGIES
