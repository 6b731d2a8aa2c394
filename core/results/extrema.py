"""The maximum or minimum of a density, over the closed domain or a part of its boundary."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from core._util.arrays import Array, Mask
from core._util.peaks import select_separated_peaks
from core.geometry import Boundary, Domain
from core.geometry.quadrature import make_tensor_grid
from core.language.readers.regions import Region
from core.mesh import lagrange
from core.mesh.quadrature import make_gauss_rule
from core.pde.conservation import get_conservation_law
from core.pde.equation import Pde
from core.pde.features.corners import find_corners
from core.results.integration_mesh import IntegrationMesh, QuadratureNodes, build_integration_mesh, is_near_corner
from core.results.parsing import Density, Quantity, make_identity_density
from core.results.quadrature import select_facets
from core.results.subjects import SolutionSubject, Subject

type Objective = Callable[[Array], tuple[Array, Array]]
"""Projects points (N, d) onto the search set, and returns them with their scores.

A score is the density's value, negated in a search for the minimum. It is −∞ at an excluded point."""

_START_COUNT = 6  # separate peaks from which the search starts
_LATTICE_DEGREES = {1: 4, 2: 2, 3: 1}  # by the dimension of a piece: its Lagrange nodes of this degree are sampled
_FINAL_STEP_RATIO = 1e-5  # of the first step: a smooth peak is then accurate to 1e-10 of its change across an element
_MAX_STEP_COUNT = 30  # of which eleven shrink the step to its final size
_OVERSHOOT_FACTOR = 2  # times its boundary error: how far a solution may exceed a prescribed value near the boundary
_CORNER_RADIUS = 0.003  # of the domain's size: within it, a singular function's gradient may dominate the solution's


class Extremum(NamedTuple):
    value: float
    point: Array
    is_prescribed: bool
    """Whether the value is one that a condition prescribes, and so has no error."""


class _BoundaryData(NamedTuple):
    """The conditions' `data` at points of the `boundary`. Where `is_dirichlet`, they are the values of u."""

    boundary: Boundary
    data: Array
    is_dirichlet: Mask


def find_extremum(subject: Subject, quantity: Quantity, is_trusted: Callable[[Array], Mask]) -> Extremum:
    """Return the extremum of `quantity`. On a Dirichlet boundary it uses the prescribed value, not the approximation.

    Elsewhere only points that satisfy `is_trusted` count. The prescribed extremum is returned if the maximum principle
    applies, or if the solution exceeds it by little more than its boundary error.
    """
    pde, sign = subject.pde, _get_sign(quantity)
    prescribed = None if quantity.density.has_gradient else _find_prescribed_extremum(pde, subject.mesh, quantity)
    if prescribed and _satisfies_maximum_principle(pde, quantity, prescribed.value):
        return prescribed

    search = _ExtremumSearch(subject, quantity, is_trusted)
    start_points = search.sample_start_points(on_boundary=quantity.part is not None)
    score, point = _run_pattern_search(search.evaluate_objective, *start_points, pde.domain)
    if prescribed:
        is_solution = isinstance(subject, SolutionSubject)
        tolerance = _OVERSHOOT_FACTOR * search.compute_boundary_error() if is_solution else 1e-13 * abs(score)
        if score <= sign * prescribed.value + tolerance:
            return prescribed
    return Extremum(sign * score, point, is_prescribed=False)


class _ExtremumSearch:
    """A search over the values of `subject`, as opposed to the prescribed values."""

    def __init__(self, subject: Subject, quantity: Quantity, is_trusted: Callable[[Array], Mask]) -> None:
        self.subject, self.quantity, self.is_trusted = subject, quantity, is_trusted
        self.domain, self.density = subject.pde.domain, quantity.density
        needs_gradient = self.density.has_gradient
        if isinstance(subject, SolutionSubject) and needs_gradient and len(polluted := _find_polluted_corners(subject)):
            tree, radius = KDTree(polluted), _CORNER_RADIUS * self.domain.longest_side
            self.is_trusted = lambda points: is_trusted(points) & (tree.query(points)[0] > radius)

    def sample_start_points(self, on_boundary: bool) -> tuple[Array, Array, Array]:
        """Return lattice points on the boundary or in the domain, their spacings, and their scores."""
        points, steps, values = _sample_density(self.subject, self.density, self.quantity.part, on_boundary)
        return points, steps, _compute_scores(self.quantity, values, points, self.is_trusted(points))

    def evaluate_objective(self, points: Array) -> tuple[Array, Array]:
        normals = None
        if self.quantity.part is not None:
            boundary = _project_to_boundary(self.domain, points)
            points, normals = boundary.points, boundary.normals
        else:
            points = _clip_to_domain(self.domain, points)
        values = self.density(points, *self.subject.evaluate(points, self.density.has_gradient), normals)
        return points, _compute_scores(self.quantity, values, points, self.is_trusted(points))

    def compute_boundary_error(self) -> float:
        """Return the maximum difference between the computed and the prescribed scores on the Dirichlet boundary."""
        boundary_data = _sample_boundary_data(self.subject.pde, self.subject.mesh, self.quantity.part)
        computed = self.sample_start_points(on_boundary=True)[2]
        prescribed = _score_boundary_data(self.quantity, boundary_data)[1]
        compared = np.isfinite(computed) & np.isfinite(prescribed)
        return float(np.abs(computed[compared] - prescribed[compared]).max(initial=0))


@lru_cache(maxsize=16)
def _make_lattice(mesh: IntegrationMesh, part: Region | None, on_boundary: bool) -> tuple[QuadratureNodes, Array]:
    """Return nodes that cover the cells, the boundary facets or those in `part`, and the spacing (N,) at each."""
    pieces = mesh.facets if on_boundary else mesh.cells
    if part is not None:
        pieces = pieces[select_facets(mesh, part)[0]]
    k = pieces.dimension
    barycentric = lagrange.to_barycentric(lagrange.get_nodes(k, _LATTICE_DEGREES[k])) if k else np.ones((1, 1))
    return mesh.make_nodes(pieces, barycentric), mesh.compute_diameters(pieces).repeat(len(barycentric)) / 2


@lru_cache(maxsize=4)
def _sample_density(
    subject: Subject, density: Density, part: Region | None, on_boundary: bool
) -> tuple[Array, Array, Array]:
    """Return the lattice's points and spacings, and the values of `density`. The minimum and maximum share them."""
    nodes, steps = _make_lattice(subject.mesh, part, on_boundary)
    if on_boundary or not isinstance(subject, SolutionSubject):
        values, gradients = subject.evaluate_on_nodes(nodes, density.has_gradient)
        return nodes.points, steps, density(nodes.points, values, gradients, nodes.normals)
    domain = subject.pde.domain
    # Neighbouring cells share nodes, and each evaluation of the solution is expensive.
    distinct = np.unique(np.round(nodes.points / domain.probe_offset), axis=0, return_index=True)[1]
    points = nodes.points[distinct]
    inside = _clip_to_domain(domain, points)
    return points, steps[distinct], density(inside, *subject.evaluate(inside, density.has_gradient))


@lru_cache(maxsize=16)
def _find_prescribed_extremum(pde: Pde, mesh: IntegrationMesh, quantity: Quantity) -> Extremum | None:
    """Return the extremum of the values that the conditions prescribe, or None if they prescribe none."""
    nodes, steps = _make_lattice(mesh, quantity.part, on_boundary=True)
    scores = _score_boundary_data(quantity, _sample_boundary_data(pde, mesh, quantity.part))[1]

    def evaluate_objective(points: Array) -> tuple[Array, Array]:
        return _score_boundary_data(quantity, _evaluate_boundary_data(pde, points))

    score, point = _run_pattern_search(evaluate_objective, nodes.points, steps, scores, pde.domain)
    return Extremum(_get_sign(quantity) * score, point, is_prescribed=True) if score > -np.inf else None


@lru_cache(maxsize=4)
def _sample_boundary_data(pde: Pde, mesh: IntegrationMesh, part: Region | None) -> _BoundaryData:
    return _evaluate_boundary_data(pde, _make_lattice(mesh, part, on_boundary=True)[0].points)


def _evaluate_boundary_data(pde: Pde, points: Array) -> _BoundaryData:
    boundary = _project_to_boundary(pde.domain, points)
    rows, data = pde.conditions(boundary)
    return _BoundaryData(boundary, data, is_dirichlet=~rows.has_first_derivative)


def _score_boundary_data(quantity: Quantity, prescribed: _BoundaryData) -> tuple[Array, Array]:
    points = prescribed.boundary.points
    values = quantity.density(points, prescribed.data, None, prescribed.boundary.normals)
    return points, _compute_scores(quantity, values, points, prescribed.is_dirichlet)


@lru_cache(maxsize=16)
def _satisfies_maximum_principle(pde: Pde, quantity: Quantity, constant: float) -> bool:
    """Whether the maximum principle bounds u by `constant`, the extremum of its prescribed values.

    It does if `constant` is a supersolution (for the minimum, a subsolution) of the equation and of each derivative
    condition, and neither has a term in u that amplifies a deviation (Protter and Weinberger, Maximum Principles in
    Differential Equations, 1967, chapter 2).
    """
    if quantity.part is not None or quantity.density != make_identity_density(pde):
        return False
    law, mesh = get_conservation_law(pde), build_integration_mesh(pde)
    d, sign = pde.domain.dimension, _get_sign(quantity)
    points = mesh.make_nodes(mesh.cells, make_gauss_rule(d, 2).barycentric).points
    reaction = law.compute_reaction_and_drift(points, np.ones(len(points)), np.zeros(points.shape))
    production = law.evaluate_source(points) + reaction * constant

    boundary = mesh.make_nodes(mesh.facets, make_gauss_rule(d - 1, 4).barycentric).boundary
    assert boundary is not None
    rows, data = pde.conditions(boundary)
    orientation = np.sign((rows.first * boundary.normals).sum(axis=1))
    inflow = orientation * (data - rows.zeroth * constant)
    is_damped = (reaction <= 0).all() and (orientation * rows.zeroth >= 0).all()
    return bool(is_damped and (sign * production <= 0).all() and (sign * inflow <= 0).all())


def _get_sign(quantity: Quantity) -> int:
    return 1 if quantity.kind == "max" else -1


def _compute_scores(quantity: Quantity, values: Array, points: Array, is_valid: Mask) -> Array:
    """Return the scores for the density's `values`: −∞ outside `quantity.part`, and where `is_valid` is False."""
    if quantity.part is not None:
        is_valid = is_valid & quantity.part(points)
    return np.where(is_valid & ~np.isnan(values), _get_sign(quantity) * values, -np.inf)


def _clip_to_domain(domain: Domain, points: Array) -> Array:
    """Return `points`, with those outside `domain` projected onto its boundary."""
    if (outside := domain.level_set(points) < 0).any():
        points = points.copy()
        points[outside] = domain.project(points[outside])
    return points


def _project_to_boundary(domain: Domain, points: Array) -> Boundary:
    """Return the nearest boundary point for each of `points`. At a corner, it has the normal of the first face."""
    projections, corners = domain.project(points), domain.corners
    if (near := is_near_corner(domain, projections)).any():
        projections[near] = corners[KDTree(corners).query(projections[near])[1]]
    faces = domain.find_faces(projections)
    if len(faces) == len(points):
        return faces
    return faces[KDTree(faces.points).query(projections)[1]]


def _find_polluted_corners(subject: SolutionSubject) -> Array:
    """Return the corners (K, 2) towards which the gradient of `subject` does not converge.

    Least squares gives a singular function a small coefficient even where the true one is zero. That is harmless for
    the values, but the gradient of such a function is unbounded.
    """
    domain, polluted = subject.pde.domain, []
    radius = _CORNER_RADIUS * domain.longest_side
    distances = np.array([domain.probe_offset, 10 * domain.probe_offset, radius / 10, radius])
    for corner in find_corners(subject.pde):
        points = corner.point + distances[:, None] * corner.compute_direction(0)
        _, gradients = subject.evaluate(points, with_gradient=True)
        assert gradients is not None
        near, _, far = np.linalg.norm(np.diff(gradients, axis=0), axis=1)
        if near > far / 10:
            polluted.append(corner.point)
    return np.array(polluted)


def _run_pattern_search(
    objective: Objective, points: Array, steps: Array, scores: Array, domain: Domain
) -> tuple[float, Array]:
    """Return the maximum score and its location, by a pattern search from each of the best few separate `points`.

    The pattern has diagonal steps. The cheaper compass search of `largest_error` has none, and would stall on an
    oblique ridge.
    """
    if not len(start_indices := select_separated_peaks(points, scores, 2 * steps, _START_COUNT)):
        return -np.inf, points[0]
    points, steps, scores = points[start_indices], steps[start_indices], scores[start_indices]
    pattern = make_tensor_grid([np.linspace(-1, 1, 5 if domain.dimension < 3 else 3)] * domain.dimension)
    final_steps, rows = _FINAL_STEP_RATIO * steps, np.arange(len(points))
    for _ in range(_MAX_STEP_COUNT):
        candidates = points[:, None] + steps[:, None, None] * pattern
        trial_points, trial_scores = objective(candidates.reshape(-1, domain.dimension))
        best = rows * len(pattern) + trial_scores.reshape(len(rows), -1).argmax(axis=1)
        is_improved = trial_scores[best] > scores + 1e-14 * np.abs(scores)
        keeps_step = is_improved & (np.abs(trial_points[best] - points).max(axis=1) > 0.99 * steps)
        points = np.where(is_improved[:, None], trial_points[best], points)
        scores = np.where(is_improved, trial_scores[best], scores)
        steps = np.where(keeps_step, steps, steps / 3)
        is_flat = (trial_scores.reshape(len(rows), -1) == scores[:, None]).all(axis=1)
        if ((steps <= final_steps) | is_flat).all():
            break
    return float(scores.max()), points[scores.argmax()]
