"""The result of every reader: points, with the boundary flags that a file may have in an extra column."""

from dataclasses import dataclass

import numpy as np

from core._util.arrays import Array, Coordinates, Mask
from core._util.messages import InputError
from core._util.values import MAX_LISTED_POINTS
from core.geometry.domain import Domain
from core.geometry.prescribed import BOUNDARY_TOLERANCE


@dataclass(frozen=True)
class Nodes:
    points: Array
    """(N, d), in the file's order."""
    flags: np.ndarray | None = None
    """(N,) numbers or texts, if the file has a flag column."""
    column_names: tuple[str, ...] = ()
    """The coordinate that a table's header names for each column of `points`, or "" where it names none."""

    @property
    def has_header(self) -> bool:
        return bool(self.column_names) and all(self.column_names)

    @property
    def has_flags(self) -> bool:
        """Whether there are flags that distinguish some points from others."""
        return self.flags is not None and bool((self.flags != self.flags[0]).any())

    def to_coordinates(self, rows: Mask | slice = np.s_[:]) -> Coordinates:
        return tuple(map(tuple, (self.points[rows] + 0.0).tolist()))

    def select_interior(self, domain: Domain) -> Coordinates:
        """Return the points that have no boundary flag."""
        return self.to_coordinates(~self.find_flagged_boundary(domain))

    def select_boundary(self, domain: Domain) -> Coordinates:
        """Return the points that have a boundary flag, or all of them if there are no flags."""
        if points := self.to_coordinates(self.find_flagged_boundary(domain) | (not self.has_flags)):
            return points
        raise InputError(
            "No value of the file's flag column marks the boundary: for each, at least half of its points lie off "
            "the boundary of the domain. Check that the domain is the one for which the nodes were made."
        )

    def find_flagged_boundary(self, domain: Domain) -> Mask:
        """Return which points have a boundary flag.

        Conventions differ (0, 1 and −1 each mark the boundary in some code), so a value is a boundary flag if most of
        its points lie on the boundary of `domain`.
        """
        if self.flags is None or not self.has_flags:
            return np.zeros(len(self.points), bool)
        is_near = np.abs(domain.compute_signed_distance(self.points)) <= BOUNDARY_TOLERANCE * domain.longest_side
        _, groups, counts = np.unique(self.flags, return_inverse=True, return_counts=True)
        return (2 * np.bincount(groups, is_near) > counts)[groups]


def has_flag_column(table: Array) -> bool:
    """Return whether `table` (N, d + 1) is points and a flag, and neither an index and points nor (d + 1)-D points.

    >>> tables = [[0.5, 0, 1], [0.5, 0.5, 0]], [[7, 0.5, 0], [9, 0.5, 1]], [[0.5, 0.5, 0], [0.5, 0.5, 1]]
    >>> [has_flag_column(np.array(table)) for table in tables]
    [True, False, False]
    """
    could_have_index = is_integer(table[:, 0]) and _is_mostly_distinct(table[:, 1:], 0.9)
    return is_integer(table[:, -1]) and _is_mostly_distinct(table[:, :-1], 0.5) and not could_have_index


def is_integer(values: Array) -> bool:
    return bool((np.round(values) == values).all())


def check_point_count(count: int) -> None:
    if count > MAX_LISTED_POINTS:
        raise InputError(f"The file has {count:,} points; the limit is {MAX_LISTED_POINTS:,}.")


def _is_mostly_distinct(rows: Array, min_fraction: float) -> bool:
    return len(np.unique(rows, axis=0)) > min_fraction * len(rows)
