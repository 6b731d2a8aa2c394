"""The abstract base class of all shapes, and parsers for their fields."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar, cast

import numpy as np
lazy import shapely

from core._util.arrays import Array, Indices, Mask
from core._util.messages import Finding, InputError
from core.geometry.quadrature import Rule

OUTLINE_POINT_COUNT = 720  # a circle's chords then deviate by 1e-5 of its radius
MAX_LENGTH, MIN_LENGTH = 1e20, 1e-20
"""The limits on any length. Their powers, up to a matrix's squared entries, stay far inside double precision."""
MIN_RELATIVE_WIDTH = 1e-6  # relative to the longest side: no affordable point set resolves less
_MIN_WIDTH_PER_COORDINATE = 1e-10  # relative to the largest coordinate, which leaves six digits within the domain


@dataclass(frozen=True, eq=False)
class Boundary:
    """Boundary points with outward unit normals, each (N, d). A corner or edge point occurs once per face.

    `probes` are the points offset slightly into their own face, to select the boundary condition there.
    """

    points: Array
    normals: Array
    probes: Array

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, index: Mask | Indices) -> Boundary:
        return Boundary(self.points[index], self.normals[index], self.probes[index])

    def concatenate(self, other: Boundary) -> Boundary:
        pairs = (self.points, other.points), (self.normals, other.normals), (self.probes, other.probes)
        return Boundary(*map(np.vstack, pairs))


@dataclass(frozen=True)
class Domain(ABC):
    """A bounded open set. A shape's fields are the keys of its table, and are validated on construction."""

    shape: ClassVar[str]
    help: ClassVar[str]
    example: ClassVar[dict[str, Any]]

    @property
    @abstractmethod
    def bounds(self) -> tuple[Array, Array]:
        """The lower and upper corner of the bounding box."""

    @property
    @abstractmethod
    def measure(self) -> float:
        """The domain's length, area or volume."""

    @property
    @abstractmethod
    def boundary_measure(self) -> float:
        """The boundary's length in 2-D, its area in 3-D, or the number of endpoints in 1-D."""

    @property
    @abstractmethod
    def is_smooth(self) -> bool:
        """Whether the boundary is free of corners and edges."""

    @property
    @abstractmethod
    def latex(self) -> str: ...

    @abstractmethod
    def level_set(self, points: Array) -> Array:
        """Return values (N,) that are positive inside, negative outside, and near the boundary about the distance."""

    @abstractmethod
    def project(self, points: Array) -> Array:
        """Return the nearest boundary point to each of `points`: (N, d)."""

    @abstractmethod
    def make_boundary_points(self, spacing: float) -> Array:
        """Return distinct boundary points about `spacing` apart, corners included: (N, d)."""

    @abstractmethod
    def find_faces(self, points: Array) -> Boundary:
        """Return the faces and normals at `points`, which lie on the boundary."""

    @abstractmethod
    def make_interior_rule(self, spacing: float, order: int) -> Rule:
        """Return a quadrature rule with `order` Gauss points per axis on cells about `spacing` wide."""

    @abstractmethod
    def make_boundary_rule(self, spacing: float, order: int) -> Rule:
        """Return the analogue of `make_interior_rule` on the boundary. None of its points lies on two faces."""

    @abstractmethod
    def make_outline(self) -> list[Array]:
        """Return the boundary as closed polylines (K, 2): the outer one, then the holes. Empty outside 2-D."""

    @property
    def corners(self) -> Array:
        """In 2-D, the points where the boundary's tangent jumps: (K, d). Otherwise empty."""
        return np.empty((0, self.dimension))

    @property
    def hole_centers(self) -> Array:
        """A point well inside each hole: (K, d)."""
        return np.empty((0, self.dimension))

    @property
    def cavity_centers(self) -> Array:
        """A point behind each concave arc of the boundary, where the solution's continuation is singular: (K, d)."""
        return np.empty((0, self.dimension))

    @property
    def dimension(self) -> int:
        return len(self.bounds[0])

    @property
    def midpoint(self) -> Array:
        return (self.bounds[0] + self.bounds[1]) / 2

    @property
    def side_lengths(self) -> Array:
        """The lengths of the bounding box's sides: (d,)."""
        return self.bounds[1] - self.bounds[0]

    @cached_property
    def longest_side(self) -> float:
        return float(self.side_lengths.max())

    @cached_property
    def tolerance(self) -> float:
        """The distance within which a point counts as lying on the boundary."""
        return 1e-10 * self.longest_side + 1e-15 * float(np.abs(self.bounds).max())

    @cached_property
    def probe_offset(self) -> float:
        """The distance of a probe from its corner: small, but well above the rounding error."""
        return max(1e-6 * self.longest_side, 30 * self.tolerance)

    @property
    def region(self) -> shapely.Polygon:
        """The polygon inside the outline."""
        shell, *holes = self.make_outline()
        return shapely.Polygon(shell, holes)

    def find_ring_indices(self, points: Array) -> Indices:
        """Return, for boundary `points` (N, d), 0 on the outer boundary and k on that of the k-th hole."""
        if not len(self.hole_centers):
            return np.zeros(len(points), np.intp)
        rings = np.array([shapely.LineString(ring) for ring in self.make_outline()])
        return np.asarray(shapely.distance(rings[:, None], shapely.points(points)).argmin(axis=0))

    def contains(self, points: Array) -> Mask:
        """Return the mask (N,) of the `points` in the domain or on its boundary."""
        return self.level_set(np.asarray(points, float)) >= -self.tolerance

    def is_on_boundary(self, points: Array) -> Mask:
        return np.abs(self.level_set(points)) <= self.tolerance

    def compute_signed_distance(self, points: Array) -> Array:
        """Return the distance (N,) from the boundary, negative outside."""
        return np.sign(self.level_set(points)) * np.linalg.norm(points - self.project(points), axis=1)

    def sample_boundary(self, spacing: float) -> Boundary:
        return self.find_faces(self.make_boundary_points(spacing))

    @classmethod
    def list_table_keys(cls) -> list[str]:
        return [field.name for field in fields(cls) if not field.kw_only]

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The findings that report how the computational domain differs from the input."""
        return ()

    def to_table(self) -> dict[str, Any]:
        values = {key: getattr(self, key) for key in self.list_table_keys()}
        return {"shape": self.shape} | {key: _to_lists(value) for key, value in values.items() if value != ()}

    def _set_fields(self, **values: Any) -> None:
        """Set fields of this frozen dataclass during construction."""
        for key, value in values.items():
            object.__setattr__(self, key, value)

    def _check_size(self, min_width: float) -> None:
        """Reject a `min_width` that double precision cannot resolve."""
        relative_limit = MIN_RELATIVE_WIDTH * self.longest_side
        limits = (
            (relative_limit, "beside its longest side", "Leave out the thin direction or detail."),
            (_MIN_WIDTH_PER_COORDINATE * float(np.abs(self.bounds).max()), "so far from the origin", "Move it nearer."),
            (MIN_LENGTH, "in double precision", "Choose a smaller unit of length."),
        )
        for limit, reason, remedy in limits:
            if min_width < limit * (1 - 1e-9):
                raise InputError(
                    f"The {self.shape} is only {min_width:.3g} across; {reason} it needs at least {limit:.3g}. {remedy}"
                )


def _to_lists(value: Any) -> Any:
    return [*map(_to_lists, value)] if isinstance(value, tuple) else value


def parse_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not -MAX_LENGTH <= cast(float, value) <= MAX_LENGTH:
        raise InputError(f"The domain's {name} must be a number between −1e20 and 1e20, not {value!r:.60}.")
    return float(value) + 0.0


def parse_list(name: str, value: Any, item_description: str) -> Sequence[Any]:
    if not isinstance(value, list | tuple | np.ndarray):
        raise InputError(f"The domain's {name} must be a list of {item_description}, not {value!r:.60}.")
    return list(value)


def parse_point(name: str, value: Any, dimensions: tuple[int, ...] = (1, 2, 3)) -> tuple[float, ...]:
    """Parse a point whose coordinate count is in `dimensions`. A scalar is a 1-D point."""
    coordinates = [value] if isinstance(value, Real) else parse_list(name, value, "coordinates, such as [0, 0]")
    if (count := len(coordinates)) not in dimensions:
        allowed = " or ".join(map(str, dimensions))
        raise InputError(f"The domain's {name} must have {allowed} coordinates, but {value!r:.60} has {count}.")
    return tuple(parse_number(name, coordinate) for coordinate in coordinates)


def format_point(point: Sequence[float] | Array, domain: Domain | None = None) -> str:
    """Format `point` for a message; with `domain`, to enough digits to distinguish points in it.

    >>> format_point([1, 0.25])
    '(1, 0.25)'
    """
    if domain is None:
        return f"({', '.join(f'{coordinate + 0.0:.6g}' for coordinate in point)})"
    decimals = 8 - int(np.log10(domain.longest_side))  # removes a search's residual error from a zero coordinate
    digits = 6 + max(0, int(np.log10(np.abs(domain.bounds).max() / domain.longest_side)))
    coordinates = [f"{round(float(c), decimals) + 0.0:.{digits}g}" for c in point]
    return f"x = {coordinates[0]}" if len(point) == 1 else f"({', '.join(coordinates)})"
