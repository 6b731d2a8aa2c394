"""Formulas on a domain that are finite everywhere: a removable singularity such as 0/0 is replaced by its limit."""

from collections.abc import Callable
from functools import cache, cached_property, lru_cache
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from sympy import Expr

from core._util.arrays import Array, Mask, find_unique_indices
from core._util.messages import InputError
from core.geometry import Boundary, Domain, ProbeGrid, format_point, make_probe_grid
from core.geometry.newton import find_zeros
from core.language.converters.callables import find_callable_calls
from core.language.expressions.formula import Formula

_MAX_CANCELLATION = 1e6  # ratio of the terms to their sum that still leaves ten significant digits
_LIMIT_DISTANCES = (1e-12, 1e-9, 1e-6, 1e-5, 1e-4, 3e-4, 1e-3, 3e-3)  # relative to the domain's size; tried in order
_STEP_MULTIPLES = np.array([1.0, 2, 3, 4, 5])
_QUARTIC_WEIGHTS = np.array([5.0, -10, 10, -5, 1])  # extrapolate the values at those steps to 0
_LINEAR_WEIGHTS = np.array([2.0, -1, 0, 0, 0])
_POWER_DISTANCES = (1e-8, 1e-5)  # relative to the domain's size; the second is used if terms cancel at the first
_DISTANCE_RATIO = 4.0  # of successive distances: three such steps from 1e-8 still leave the distance six digits
_MAX_POWER_DRIFT = 0.1  # between two estimates: logarithms and lower-order terms stay below it, oscillations do not
_MIN_POWER = 1e-4  # a smaller power is indistinguishable from a logarithm
MERGE_TOLERANCE = 1e-7
"""The distance, relative to the domain's size, within which zeros are merged."""


class Field(Formula):
    """A formula that is evaluated on a domain, such as a coefficient or a source.

    Where the formula is undefined, as sin(r)/r at r = 0, or loses its digits by cancellation, the field takes the mean
    of its limits along several rays. Where it is unbounded, the field takes a value from nearby if `allow_unbounded`,
    and otherwise raises InputError.

    `name` identifies the field in messages. Any `variables` after the coordinates are the normal's components.
    """

    def __init__(
        self, expression: Expr, variables: tuple[str, ...], domain: Domain, name: str, allow_unbounded: bool = False
    ) -> None:
        super().__init__(expression, variables)
        self.domain, self.name, self.allow_unbounded = domain, name, allow_unbounded

    def __call__(self, points: ArrayLike) -> Array:
        table = np.asarray(points, float).reshape(-1, len(self.variables))
        if self.singular_level_sets:
            values, magnitudes = self.evaluate_with_magnitudes(table)
            is_unreliable = self._is_unreliable(table, values, magnitudes)
        else:
            values = super().__call__(table)
            is_unreliable = ~np.isfinite(values)
        if is_unreliable.any():
            limits = _average_rows(self.compute_limits(table[is_unreliable]))
            fallback_values = self._compute_fallback_values(table, values, is_unreliable)
            values[is_unreliable] = np.where(np.isfinite(limits), limits, fallback_values)
        self.require_finite(table, values)
        return values

    def require_finite(self, points: Array, values: Array) -> None:
        if len(invalid_points := points[~np.isfinite(values)]):
            point = invalid_points[len(invalid_points) // 2]
            location = format_point(point[: self.domain.dimension], self.domain)
            for call in sorted(find_callable_calls(self), key=lambda call: sum(call.head.orders)):
                if not np.isfinite(value := Formula(call, self.variables)(point)[0]):
                    failure = "cannot be differentiated" if any(call.head.orders) else f"gives {value}"
                    raise InputError(
                        f"The callable {call.head.source.name} {failure} at {location}. It must give finite real "
                        "numbers all over the domain, the boundary included."
                    )
            raise InputError(
                f"{self.name[0].upper()}{self.name[1:]} is not finite at {location}: "
                "it is unbounded, too large or not a real number there. Change the formula or the domain."
            )

    def compute_limits(self, points: Array) -> Array:
        """Return the limit at each of the `points` along each of the R `get_ray_directions`: (N, R).

        An entry is inf if the field has no limit along that ray, and nan if the ray could not be used.
        """
        return self._map_over_rays(points, self._extrapolate_limits)

    def estimate_growth_power(self, points: Array) -> Array:
        """Return the largest p over all rays for which the field grows like 1/distanceᵖ towards each point: (N,).

        It is 0 for a logarithm and negative where there is a limit. It is nan where no ray follows a power.
        """
        powers = self._map_over_rays(points, lambda starts, directions: self._fit_power_law(starts, directions)[0])
        return np.asarray(np.fmax.reduce(powers, axis=1))

    @cached_property
    def scale(self) -> float:
        """The typical magnitude of the formula's terms on the domain, as the reference for rounding errors."""
        points = get_interior_points(self.domain)
        padded_points = np.pad(points, ((0, 0), (0, len(self.variables) - points.shape[1])), "edge")
        magnitudes = self.evaluate_with_magnitudes(padded_points)[1]
        magnitudes = magnitudes[np.isfinite(magnitudes) & (magnitudes > 0)]
        return float(np.quantile(magnitudes, 0.9)) if len(magnitudes) else 1.0

    def _map_over_rays(self, points: Array, function: Callable[[Array, Array], Array]) -> Array:
        """Evaluate `function(starts, directions)` on the R rays from each of the `points`: (N, R).

        A ray that leaves the domain gives nan, unless no ray inside the domain gives a number.
        """
        d, size = self.domain.dimension, self.domain.longest_side
        ray_directions = np.pad(get_ray_directions(d), ((0, 0), (0, points.shape[1] - d)))
        starts, directions = np.repeat(points, len(ray_directions), axis=0), np.tile(ray_directions, (len(points), 1))
        inside = self.domain.contains((starts + 1e-5 * size * directions)[:, :d]).reshape(len(points), -1)
        results = function(starts, directions).reshape(inside.shape)
        none_inside = ~(inside & ~np.isnan(results)).any(axis=1, keepdims=True)
        return np.where(inside | none_inside, results, np.nan)

    def _is_unreliable(self, points: Array, values: Array, magnitudes: Array) -> Mask:
        """Return the mask of `values` that must be replaced by their limits."""
        return ~self._is_accurate(values, magnitudes)

    def _is_accurate(self, values: Array, magnitudes: Array) -> Mask:
        """Return which `values` are finite and keep enough digits, given the `magnitudes` of their terms."""
        with np.errstate(all="ignore"):
            return np.isfinite(values) & (magnitudes / _MAX_CANCELLATION <= self.scale + np.abs(values))

    def _extrapolate_limits(self, starts: Array, directions: Array) -> Array:
        """Extrapolate the limit along each ray from the smallest distance at which rounding leaves enough digits."""
        limits, pending = np.full(len(starts), np.nan), np.arange(len(starts))
        for distance in _LIMIT_DISTANCES:
            offsets = distance * self.domain.longest_side * _STEP_MULTIPLES[:, None, None] * directions[pending]
            samples = self.evaluate_with_magnitudes(starts[pending] + offsets)
            values, magnitudes = (part.reshape(len(_STEP_MULTIPLES), -1) for part in samples)
            with np.errstate(all="ignore"):
                is_ready = np.isfinite(values).all(0) & (magnitudes <= _MAX_CANCELLATION * self.scale).all(0)
                limit, linear_limit = _QUARTIC_WEIGHTS @ values, _LINEAR_WEIGHTS @ values
                is_converged = np.abs(limit - linear_limit) <= 1e-3 * self.scale + 1e-6 * np.abs(limit)
                # Large values without cancellation need no retry at a greater distance.
                is_ready |= self._is_accurate(values, magnitudes).all(0) & (np.abs(values) > 1e-3 * magnitudes).all(0)
            limits[pending[is_ready]] = np.where(is_converged, limit, np.inf)[is_ready]
            if not len(pending := pending[~is_ready]):
                break
        if (is_unconverged := np.isinf(limits)).any():  # x^0.01 has a limit that polynomial extrapolation misses
            powers, power_limits = self._fit_power_law(starts[is_unconverged], directions[is_unconverged])
            limits[is_unconverged] = np.where(powers < -_MIN_POWER, power_limits, np.inf)
        return limits

    def _fit_power_law(self, starts: Array, directions: Array) -> tuple[Array, Array]:
        """Fit c + a t⁻ᵖ to the values at small distances t along each ray. Return p and c, or nan on failure.

        When t shrinks by a constant factor q, each difference of values is qᵖ times the previous one. For p < 0 the
        differences form a geometric series, whose sum gives c: this is Aitken's extrapolation.
        """
        powers, limits = np.full((2, len(starts)), np.nan)
        size = max(self.domain.longest_side, 1e-2 * np.abs(self.domain.bounds).max())  # rounding grows with the latter
        for distance in _POWER_DISTANCES:
            offsets = distance * size / _DISTANCE_RATIO ** np.arange(4)[:, None, None] * directions
            values, magnitudes = (part.reshape(4, -1) for part in self.evaluate_with_magnitudes(starts + offsets))
            with np.errstate(all="ignore"):
                differences = np.diff(values, axis=0)
                far, near = np.log(differences[1:] / differences[:-1]) / np.log(_DISTANCE_RATIO)
                above_rounding = (np.abs(differences) > 1e-11 * magnitudes[1:]).all(axis=0)
                is_fitted = np.isnan(powers) & above_rounding & (np.abs(far - near) < _MAX_POWER_DRIFT)
                tail = differences[-1] / (_DISTANCE_RATIO**-near - 1)
            powers[is_fitted], limits[is_fitted] = near[is_fitted], (values[-1] + tail)[is_fitted]
        return powers, limits

    def _compute_fallback_values(self, points: Array, values: Array, is_unreliable: Mask) -> Array:
        """Return values for unreliable points without a limit: `values`, or a mean nearby if `allow_unbounded`."""
        if not self.allow_unbounded:
            return values[is_unreliable]
        offsets = 1e-3 * self.domain.longest_side * get_ray_directions(self.domain.dimension)
        nearby = points[is_unreliable] + offsets[:, None]
        inside = self.domain.contains(nearby.reshape(-1, points.shape[1]))
        return _average_rows(np.where(inside, super().__call__(nearby), np.nan).reshape(len(nearby), -1).T)


@lru_cache(maxsize=16)
def get_interior_grid(domain: Domain) -> ProbeGrid:
    """Return the grid on which a problem's formulas are validated."""
    return make_probe_grid(domain, (401, 41, 13)[domain.dimension - 1])


def get_interior_points(domain: Domain) -> Array:
    return get_interior_grid(domain).points


def get_validation_points(domain: Domain) -> Array:
    return np.vstack([get_interior_points(domain), get_boundary_sample(domain).points])


@lru_cache(maxsize=256)
def sample_zero_set(expression: Expr, variables: tuple[str, ...], domain: Domain) -> Array:
    """Return some zeros (N, d) of `expression` in `domain`, by Newton's method. N may be 0."""
    formula, sample, size = Formula(expression, variables), get_interior_points(domain), domain.longest_side
    smallest = np.argsort(np.abs(formula(sample)))[:6]
    points = sample[np.r_[smallest, np.random.default_rng(0).permutation(len(sample))[:18]]]
    points = find_zeros(formula, points, domain)
    points = points[find_unique_indices(points, MERGE_TOLERANCE * size)]
    return points[domain.contains(points)]


@cache
def get_ray_directions(dimension: int) -> Array:
    """Return opposite pairs of unit vectors, rotated off the axes and diagonals, where kinks are likely."""
    rays = product((-1.0, 0, 1), repeat=dimension)
    directions = np.array([ray for ray in rays if np.count_nonzero(ray) in (1, dimension)])
    rotation = np.linalg.qr(np.array([[1, 0.3, 0.2], [-0.37, 1, 0.45], [0.17, -0.29, 1]])[:dimension, :dimension])[0]
    return directions / np.linalg.norm(directions, axis=1, keepdims=True) @ rotation


def _average_rows(table: Array) -> Array:
    """Return the mean of each row of `table`, ignoring nan."""
    with np.errstate(all="ignore"):
        return np.nansum(table, axis=1) / (~np.isnan(table)).sum(axis=1)


@lru_cache(maxsize=16)
def get_boundary_sample(domain: Domain) -> Boundary:
    """Return the boundary points at which a problem's conditions are validated."""
    return domain.sample_boundary(domain.longest_side / (24 if domain.dimension == 3 else 200))
