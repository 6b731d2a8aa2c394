"""Sequences of successively refined meshes: adaptive in 1-D and 2-D, and uniform in 3-D."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import chain, islice

import numpy as np
import skfem
from scipy.spatial import KDTree

from core._util.arrays import Array, Indices, Mask
from core._util.messages import InputError
from core.mesh.curved import snap_to_curves
from core.mesh.elements import Elements
from core.mesh.layer_widths import find_inner_layers
from core.mesh.layers import build_elements, find_layer_corners
from core.mesh.meshing import build_initial_mesh, check_boundary_coverage
from core.mesh.solids import iter_solid_meshes
from core.pde.equation import Pde
from core.pde.features.corners import find_condition_changes
from core.pde.features.materials import find_materials
from core.pde.features.singularities import find_singular_points
from core.pde.features.spikes import find_poles
from core.reference.galerkin import Galerkin
from core.reference.unresolved_data import find_unresolved_cells, has_unresolved_material

INDICATOR_TOLERANCES = {1: 1e-7, 2: 3e-6}
"""By dimension, the indicator below which an element is not refined, relative to the solution's range."""
_SLICE_INDICATOR_FLOOR = 4e-5  # due to a slice's thickness, so a shorter slice would not lower it
_JUMP_RADIUS = 0.01  # relative to the domain's size: three times the radius within which errors are not measured
_MAX_ROUNDS = 80  # twice the bisections that reduce a cell to the minimum size
_MIN_CELL_SIZES = {1: 1e-12, 2: 1e-8}  # relative to the domain's size
_GRADING_EXPONENT = 0.6  # corners with a lower one pollute the whole solution, and are refined before the first solve
_GRADING_ROUNDS, _GRADING_BUDGET = 12, 120  # bisections for each such corner, and for all together
_CORNER_BISECTION_COUNT = 3  # per round, as one bisection lowers the error at a corner by as little as a third
_MARKING_RATIO = 100  # elements within this factor of the largest indicator are refined
_MAX_MARKED_COUNT = 1200  # elements in one round; each becomes four or more
_LAYER_POINT_COUNT = 22  # about the spacing of the initial mesh
_MAX_LAYER_CORNER_COUNT = 12  # refined before the first solve; each takes some hundred elements
_MIN_POLE_CELL_SIZE = 1e-9  # relative to the domain's size: in smaller cells, rounding outweighs the gain in quadrature
_MAX_POLE_CELL_COUNT = 24  # more cells indicate a singular line, which slices resolve better
_SPIKE_BUDGET = 10_000  # cells: enough for some dozens of narrow sources, and solved in a few seconds
_NARROW_SPIKE_MESSAGE = "A source, coefficient or condition has a spike too narrow for a finite-element reference."

type Indicators = Callable[[Galerkin], Array]


def generate_refined_systems(
    pde: Pde, compute_indicators: Indicators, solid_sizes: tuple[int, ...], degree: int = 2
) -> Iterator[Galerkin]:
    """Yield the Galerkin systems with elements of `degree` on successively refined meshes.

    `compute_indicators` returns each element's relative error. The sequence ends when all meet `INDICATOR_TOLERANCES`.
    In 3-D the meshes have the `solid_sizes` of `build_solid_mesh` instead.
    """
    if pde.domain.dimension == 3:
        yield from _generate_solid_systems(pde, solid_sizes, degree)
        return
    mesh, elements = build_initial_elements(pde, degree)
    for _ in range(_MAX_ROUNDS):
        system = Galerkin(pde, mesh, degree, elements)
        yield system
        if not len(cells := _mark_cells(system, compute_indicators(system))):
            return
        corners = find_singular_points(pde, "corner", "jump", "junction")
        corners = corners[_is_vertex(pde, corners, mesh.p.T[mesh.t[:, cells].ravel()])]
        mesh = _grade_mesh(pde, _refine_cells(pde, mesh, cells), corners, _CORNER_BISECTION_COUNT - 1)
        mesh, elements = _refine_at_spikes(pde, mesh, degree)


@lru_cache(maxsize=8)
def build_initial_elements(pde: Pde, degree: int) -> tuple[skfem.Mesh, Elements]:
    """Return the initial 1-D or 2-D mesh and its elements. The results are integrated over these too."""
    return _refine_at_spikes(pde, _build_initial_mesh(pde, degree), degree)


def compute_reducible_errors(system: Galerkin, indicators: Array) -> Array:
    """Return the elements' `indicators` without the contributions that refinement cannot reduce."""
    pde, elements = system.pde, system.elements
    errors = np.where(elements.is_slice & (indicators < _SLICE_INDICATOR_FLOOR), 0, indicators)
    if len(jumps := find_singular_points(pde, "jump")):
        # No mesh resolves a jump in the boundary values, which would attract all the refinement.
        distances = KDTree(jumps).query(elements.mesh.vertices.mean(axis=1))[0][elements.parents]
        errors *= np.minimum(distances / (_JUMP_RADIUS * pde.domain.longest_side), 1) ** 2
    return errors


def estimate_singularity_error(system: Galerkin) -> float:
    """Estimate the solution's error at the points where it behaves like r^λ with a small λ.

    Each bisection lowers the error there by the factor 2^−λ only, so it is far above the change that one more degree
    makes. λ follows from how much the solution varies across the element at the point. On Kellogg's checkerboard, for
    λ from 0.1 to 0.5, the error is at most the element's roughness over λ².
    """
    pde, field = system.pde, system.to_field(system.solution)
    corners = find_singular_points(pde, "corner", below=_GRADING_EXPONENT)
    points = np.vstack([corners, find_singular_points(pde, "junction")])
    if not len(points) or not (span := np.ptp(system.solution)):
        return 0.0
    vertices = system.elements.mesh.vertices[system.elements.parents]
    touching = (KDTree(points).query(vertices)[0] <= 100 * pde.domain.tolerance).any(axis=1)
    variations = np.maximum(np.ptp(field.values[touching], axis=1) / span, 1e-16)
    sizes = np.ptp(vertices[touching], axis=1).max(axis=1) / pde.domain.longest_side
    exponents = np.clip(np.log(variations) / np.log(sizes), 0.05, 1)
    return float((field.compute_surplus()[touching] / exponents**2).max(initial=0))


def _grade_mesh(pde: Pde, mesh: skfem.Mesh, points: Array, bisection_count: int) -> skfem.Mesh:
    """Refine the cells of `mesh` that touch `points` (K, d), `bisection_count` times."""
    for _ in range(bisection_count if len(points) else 0):
        vertices = KDTree(mesh.p.T).query(points)[1]
        touching = np.isin(mesh.t, vertices).any(axis=0)
        if len(cells := np.flatnonzero(touching & _is_refinable(pde, mesh))):
            mesh = _refine_cells(pde, mesh, cells)
    return mesh


def _generate_solid_systems(pde: Pde, sizes: tuple[int, ...], degree: int) -> Iterator[Galerkin]:
    """Yield the systems on the 3-D meshes of the given `sizes`, skipping meshes that miss a spike of the data."""
    pairs = ((mesh, build_elements(pde, mesh, degree)) for mesh in iter_solid_meshes(pde, sizes))
    resolved = (
        pair for pair in pairs if not (has_unresolved_material(pde, pair[1]) or len(find_unresolved_cells(pde, *pair)))
    )
    if len(first_two := list(islice(resolved, 2))) < 2:  # the error estimate needs two
        raise InputError(_NARROW_SPIKE_MESSAGE)
    for mesh, elements in chain(first_two, resolved):
        yield Galerkin(pde, mesh, degree, elements)


def _build_initial_mesh(pde: Pde, degree: int) -> skfem.Mesh:
    """Return a mesh fitted to the boundary and the interfaces, and graded towards the known singularities."""
    domain = pde.domain
    layers = find_inner_layers(pde)
    layer_lines = [np.linspace(layer.endpoints[0], layer.endpoints[1], _LAYER_POINT_COUNT) for layer in layers]
    lines = [*_discretize_interfaces(pde), *layer_lines]
    mesh = snap_to_curves(pde, build_initial_mesh(domain, find_condition_changes(pde), lines))
    # Refinement would resolve a film only locally, and let the flux through elsewhere.
    if has_unresolved_material(pde, build_elements(pde, mesh, degree)):
        raise InputError(_NARROW_SPIKE_MESSAGE)
    if domain.dimension == 2:
        check_boundary_coverage(domain, mesh)
        layer_corners, width = find_layer_corners(pde, mesh)
        if 0 < len(layer_corners) <= _MAX_LAYER_CORNER_COUNT and not len(pde.source_singularities):
            mesh = _grade_mesh(pde, mesh, layer_corners, math.ceil(math.log2(domain.longest_side / 20 / width)))
        singular_corners = find_singular_points(pde, "corner", "jump", below=_GRADING_EXPONENT)
        bisection_count = min(_GRADING_ROUNDS, _GRADING_BUDGET // max(len(singular_corners), 1))
        mesh = _grade_mesh(pde, mesh, singular_corners, bisection_count)
    return _refine_at_poles(pde, mesh) if len(pde.source_singularities) else mesh


def _refine_at_poles(pde: Pde, mesh: skfem.Mesh) -> skfem.Mesh:
    """Refine `mesh` at the poles of the source until the quadrature error there is negligible."""
    for _ in range(_MAX_ROUNDS):
        vertices = mesh.p.T[mesh.t]
        lower, upper = vertices.min(axis=0), vertices.max(axis=0)
        is_large = (upper - lower).max(axis=1) > _MIN_POLE_CELL_SIZE * pde.domain.longest_side
        cells = np.flatnonzero(find_poles(pde.source, (lower, upper)) & is_large & _is_refinable(pde, mesh))
        if not 0 < len(cells) <= _MAX_POLE_CELL_COUNT:
            break
        mesh = _refine_cells(pde, mesh, cells)
    return mesh


def _refine_at_spikes(pde: Pde, mesh: skfem.Mesh, degree: int) -> tuple[skfem.Mesh, Elements]:
    """Refine `mesh` until its quadrature points sample every spike of the data. Return it with its elements."""
    max_cell_count = mesh.nelements + _SPIKE_BUDGET
    while len(cells := find_unresolved_cells(pde, mesh, elements := build_elements(pde, mesh, degree))):
        if mesh.nelements > max_cell_count or not _is_refinable(pde, mesh)[cells].all():
            raise InputError(_NARROW_SPIKE_MESSAGE)
        mesh = _refine_cells(pde, mesh, cells)
    return mesh, elements


def _is_vertex(pde: Pde, points: Array, vertices: Array) -> Mask:
    return np.asarray(KDTree(vertices).query(points)[0] <= 100 * pde.domain.tolerance)


def _discretize_interfaces(pde: Pde) -> list[Array]:
    """Return the interfaces as polylines that deviate from the curves by about 1e-5 of the domain's size."""
    lines, domain_size = [], pde.domain.longest_side
    for interface in materials.interfaces if (materials := find_materials(pde)) else ():
        length = interface.arc_lengths[-1]
        normals = interface.compute_normals(interface.interpolate_points(length * np.linspace(0.01, 0.99, 50)))
        total_curvature = np.linalg.norm(np.diff(normals, axis=0), axis=1).sum()
        chord_count = 0  # in 1-D an interface is a point
        if length:
            count_by_size = math.ceil(length / domain_size * 21)
            # Each of n chords deviates from an arc by total_curvature · length / 8n².
            count_by_curvature = min(int(np.sqrt(total_curvature * length / domain_size / 8e-5)), 300)
            chord_count = max(2, count_by_size, count_by_curvature)
        interior_points = interface.interpolate_points(np.linspace(0, length, chord_count + 1)[1:-1])
        lines.append(np.vstack([interface.line[0], interior_points, interface.line[-1]]))
    return lines


def _refine_cells(pde: Pde, mesh: skfem.Mesh, cells: Indices) -> skfem.Mesh:
    return snap_to_curves(pde, mesh.refined(cells))


def _is_refinable(pde: Pde, mesh: skfem.Mesh) -> Mask:
    """Return which cells are large enough for their children's coordinates to keep some significant digits."""
    vertices = mesh.p.T[mesh.t]
    rounding = 1000 * np.spacing(np.abs(vertices).max(axis=(0, 2)))
    min_size = np.maximum(_MIN_CELL_SIZES[mesh.dim()] * pde.domain.longest_side, rounding)
    return np.asarray(np.ptp(vertices, axis=0).max(axis=1) > min_size)


def _mark_cells(system: Galerkin, indicators: Array) -> Indices:
    """Return the cells with the largest `indicators`; none if all refinable cells meet the tolerance."""
    parents = system.elements.parents
    errors = compute_reducible_errors(system, indicators) * _is_refinable(system.pde, system.mesh)[parents]
    worst = np.argsort(-errors, kind="stable")[:_MAX_MARKED_COUNT]
    threshold = max(INDICATOR_TOLERANCES[system.mesh.dim()], errors.max() / _MARKING_RATIO)
    return np.unique(parents[worst[errors[worst] > threshold]])
