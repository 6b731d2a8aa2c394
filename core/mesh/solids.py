"""Meshes of tetrahedra for the 3-D domains. Each is a lattice of cubes, cut into six and moved into place.

Only a thick shell is made of layers of prisms instead.

The lattice's planes in a box, and its shells in a ball, follow the interfaces that are parallel to them, and the
planes follow the edges of patches too. They are graded towards the boundaries at which the equation has a layer.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import permutations

import numpy as np
import skfem
from scipy.spatial import ConvexHull

from core._util.arrays import Array, Indices
from core._util.messages import InputError
from core.geometry import Boundary, Box, Domain
from core.geometry.quadrature import make_sphere_points, make_tensor_grid
from core.geometry.shapes.balls import Annulus, Ball
from core.mesh.layer_widths import compute_decay_lengths, estimate_source_widths
from core.mesh.patches import find_straight_edges
from core.pde.equation import Pde
from core.pde.features.materials import find_materials
from core.pde.fields import get_boundary_sample

_MAX_LAYER_WIDTH = 0.03  # of the domain's size: about the outermost cube of the finest lattice
_LAYER_STRETCH = 4  # the steps in a layer of width w grow as exp(x / 4w), which leaves 1e-4 of it beyond the last
_LAYER_STEPS, _WEAK_LAYER_STEPS = 1.5, 0.4  # per unit of `resolution`, the steps across half the domain
_MIN_PLANAR_FRACTION = 0.1  # of an interface's points: more than a curved one has in a plane, fewer than a cube's face
_MAX_GROWTH = 1.3  # of the number of cubes, by the steps in layers
_THICK_SHELL_RATIO = 4  # outer / inner radius: beyond it a lattice, which widens with each layer, has over 70,000 cells
_MAX_CELL_COUNT = 130_000  # about ten seconds and 1.3 GB
_SAMPLE_FRACTIONS = np.unique(
    np.r_[np.linspace(0, 1, 2001), np.geomspace(1e-10, 0.5, 400), 1 - np.geomspace(1e-10, 0.5, 400)]
)
"""The fractions of an axis at which the cumulative number of steps is tabulated."""


class _TooLargeError(InputError):
    """A mesh would have more than `_MAX_CELL_COUNT` cells."""


def iter_solid_meshes(pde: Pde, sizes: tuple[int, ...]) -> Iterator[skfem.Mesh]:
    """Yield a mesh for each resolution in `sizes`, up to `_MAX_CELL_COUNT`. Raise InputError unless two fit."""
    for count, resolution in enumerate(sizes):
        try:
            yield build_solid_mesh(pde, resolution)
        except _TooLargeError:
            if count < 2:
                raise
            return


def _check_cell_count(cell_count: int) -> None:
    if cell_count > _MAX_CELL_COUNT:
        raise _TooLargeError(
            f"A finite-element mesh that follows this problem would need over {_MAX_CELL_COUNT:,} cells."
        )


def build_solid_mesh(pde: Pde, resolution: int) -> skfem.Mesh:
    """Build a mesh of about (2 `resolution`)³ cubes. Raise InputError unless the shape is a box, ball or shell."""
    domain = pde.domain
    if type(domain) is Box:
        return _build_box_mesh(pde, resolution)
    if type(domain) in (Ball, Annulus):
        return _build_spherical_mesh(pde, resolution)
    raise InputError(f"There is no finite-element mesh for a 3-D {domain.shape}.")


def _build_box_mesh(pde: Pde, resolution: int) -> skfem.Mesh:
    domain, boundary = pde.domain, get_boundary_sample(pde.domain)
    # Short axes get disproportionately many steps, as the solution may change as much along them.
    relative_lengths = domain.side_lengths / domain.measure ** (1 / 3)
    half_counts = np.maximum(1, np.round(resolution * relative_lengths**0.5)).astype(int)
    uniform = np.linspace(-1, 1, 2001)
    fractions = (1 + 0.6 * uniform + 0.4 * np.sin(np.pi / 2 * uniform)) / 2  # finer at the faces and edges
    counts = []
    for axis, side in enumerate(domain.side_lengths):
        lower_steps = _count_layer_steps(pde, boundary[boundary.normals[:, axis] < 0], side * _SAMPLE_FRACTIONS)
        upper_steps = _count_layer_steps(pde, boundary[boundary.normals[:, axis] > 0], side * (1 - _SAMPLE_FRACTIONS))
        base_steps = np.interp(_SAMPLE_FRACTIONS, fractions, half_counts[axis] * (1 + uniform))
        counts.append(base_steps + resolution * (lower_steps + upper_steps[0] - upper_steps))
    growth = np.prod([count[-1] for count in counts]) / np.prod(2 * half_counts)
    coarsening = min(1, _MAX_GROWTH / growth) ** (1 / 3)

    planes = []
    for axis, count in enumerate(counts):
        low, side = domain.bounds[0][axis], domain.side_lengths[axis]
        breakpoints = _find_breakpoints(pde, partial(_to_axis_fraction, domain, axis), find_straight_edges(pde, axis))
        planes.append(low + side * _divide_axis(coarsening * count, breakpoints, resolution, even=True))
    half_counts = np.array([len(coordinates) // 2 for coordinates in planes])
    nodes, cells = _build_lattice(half_counts)
    indices = (nodes + half_counts).astype(int).T
    points = [coordinates[index] for coordinates, index in zip(planes, indices, strict=True)]
    return skfem.MeshTet(np.array(points), cells.T.copy())


def _to_axis_fraction(domain: Domain, axis: int, points: Array) -> Array:
    return np.asarray((points[:, axis] - domain.bounds[0][axis]) / domain.side_lengths[axis])


def _build_spherical_mesh(pde: Pde, resolution: int) -> skfem.Mesh:
    """Build a curved mesh of a ball or a shell, by mapping the lattice's cubic shells to spheres."""
    domain, boundary = pde.domain, get_boundary_sample(pde.domain)
    outer = domain.longest_side / 2
    inner = domain.inner_radius if isinstance(domain, Annulus) else 0.0
    radii = inner + (outer - inner) * _SAMPLE_FRACTIONS
    if inner:
        layers = max(resolution // 2, round(resolution * min(np.log(outer / inner) / 2, 2)))
        hole = max(2, round(1.15 * resolution) - layers // 2 - 1)
        count = layers * np.log(radii / inner) / np.log(outer / inner)
    else:
        hole, count = 0, resolution * _SAMPLE_FRACTIONS
    is_outer = ((boundary.points - domain.midpoint) * boundary.normals).sum(axis=1) > 0
    lower_steps = _count_layer_steps(pde, boundary[~is_outer], radii - inner)
    upper_steps = _count_layer_steps(pde, boundary[is_outer], outer - radii)
    breakpoints = _find_breakpoints(
        pde, lambda points: (np.linalg.norm(points - domain.midpoint, axis=1) - inner) / (outer - inner)
    )
    # Each further shell also makes the lattice finer along the shells, so a layer gets fewer of them than in a box.
    count = count + resolution * (lower_steps + upper_steps[0] - upper_steps) / 2
    is_thick = outer > _THICK_SHELL_RATIO * inner > 0
    max_layers = 2 * resolution if is_thick else resolution
    fractions = _divide_axis(count * min(1, max_layers / count[-1]), breakpoints, resolution, even=False)
    radii = inner + (outer - inner) * fractions
    if is_thick:
        return _build_prism_mesh(domain.midpoint, radii, resolution)

    nodes, cells = _build_lattice(np.full(3, hole + len(radii) - 1), hole)
    mesh = skfem.MeshTet2.from_mesh(skfem.MeshTet(nodes.T.astype(float, order="C"), cells.T.copy()))
    shells = np.abs(mesh.doflocs).max(axis=0)
    directions = np.tan(np.pi / 4 * mesh.doflocs / np.maximum(shells, 0.5))  # at equal angles
    directions /= np.maximum(np.linalg.norm(directions, axis=0), 1)
    node_radii = np.interp(shells - hole, range(len(radii)), radii)
    return replace(mesh, doflocs=domain.midpoint[:, None] + node_radii * directions)


def _build_prism_mesh(center: Array, radii: Array, resolution: int) -> skfem.Mesh:
    """Build a mesh of a thick shell, with the same triangulated sphere at each of the `radii`.

    The fewer the spheres are, the finer their triangles, so that the number of cells stays the same. A prism between
    two spheres is cut into three tetrahedra, by the order of its vertices' numbers. So two prisms cut the side that
    they share in the same way.
    """
    layers = len(radii) - 1
    steps_per_face = round(resolution * np.sqrt(2 * resolution / np.clip(layers, resolution, 2 * resolution)))
    directions = make_sphere_points(3, np.sqrt(2 * np.pi / 3) / steps_per_face)
    triangles = np.sort(ConvexHull(directions).simplices, axis=1)
    _check_cell_count(3 * layers * len(triangles))
    prisms = np.hstack([triangles, triangles + len(directions)])
    layer_cells = prisms[:, [[0, 1, 2, 5], [0, 1, 4, 5], [0, 3, 4, 5]]].reshape(-1, 4)
    cells = np.vstack([layer_cells + layer * len(directions) for layer in range(layers)])

    directions, radii = np.tile(directions, (layers + 1, 1)), radii.repeat(len(directions))
    mesh = skfem.MeshTet2.from_mesh(skfem.MeshTet((radii[:, None] * directions).T.copy(), cells.T.copy()))
    # The nodes are the vertices, and then the midpoints of the edges.
    directions = np.vstack([directions, directions[mesh.edges].sum(axis=0)])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    radii = np.r_[radii, radii[mesh.edges].mean(axis=0)]
    return replace(mesh, doflocs=(center + radii[:, None] * directions).T.copy())


def _count_layer_steps(pde: Pde, boundary: Boundary, depths: Array) -> Array:
    """Return the cumulative number of steps that a layer at `boundary` adds up to `depths`, for `resolution` = 1.

    The steps grow exponentially with the depth, as in Bakhvalov's mesh.
    """
    side = pde.domain.longest_side
    if not len(boundary):
        return np.zeros(len(depths))
    conditions, data = pde.conditions(boundary)
    probes, inward = boundary.probes, -boundary.normals
    operator_width = compute_decay_lengths(pde, probes + 1e-4 * side * inward, inward).min()
    source_width = np.median(estimate_source_widths(pde, probes, inward, ~conditions.has_first_derivative))
    width = min(operator_width, source_width)
    if width > _MAX_LAYER_WIDTH * side:
        return np.zeros(len(depths))
    # At an insulated boundary the layer is in the gradient only.
    is_weak = not (conditions.zeroth.any() or data.any() or source_width < np.inf)
    steps = _WEAK_LAYER_STEPS if is_weak else _LAYER_STEPS
    return -steps * np.expm1(-np.maximum(depths, 0) / (_LAYER_STRETCH * width))


def _find_breakpoints(pde: Pde, to_fraction: Callable[[Array], Array], edges: Sequence[float] = ()) -> Array:
    """Return the fractions in (0, 1) of an axis at which an interface is perpendicular to it, and the patch `edges`.

    `to_fraction` maps points to their fractions of that axis.
    """
    materials, candidates = find_materials(pde), [0.0, *edges]
    for piece in (piece for surface in (materials.surfaces if materials else ()) for piece in surface.pieces):
        fractions = to_fraction(piece)
        _, first, counts = np.unique(np.round(fractions, 8), return_index=True, return_counts=True)
        candidates.extend(fractions[first[counts > _MIN_PLANAR_FRACTION * len(piece)]])
    values = np.sort(candidates)
    return values[(np.diff(values, prepend=0) > 1e-7) & (values < 1 - 1e-7)]


def _divide_axis(cumulative_steps: Array, breakpoints: Array, resolution: int, even: bool) -> Array:
    """Return the fractions from 0 to 1 at which to divide an axis. They include the `breakpoints`.

    `cumulative_steps` is the requested number of steps up to each of `_SAMPLE_FRACTIONS`. Between the breakpoints the
    result is equidistributed in it. If `even`, the number of steps is made even.
    """
    bounds = np.r_[0, breakpoints, 1]
    bound_steps = np.asarray(np.interp(bounds, _SAMPLE_FRACTIONS, cumulative_steps))
    # Even a thin piece gets more steps in a finer lattice, or the two would agree in their error there.
    min_steps = resolution // 3 if 0 < len(breakpoints) < 8 else 1
    steps = np.maximum(np.round(np.diff(bound_steps)), min_steps).astype(int)
    if even:
        steps[steps.argmax()] += steps.sum() % 2
    fractions = [0.0]
    for k, step_count in enumerate(steps):
        interior_steps = np.linspace(bound_steps[k], bound_steps[k + 1], step_count + 1)[1:-1]
        fractions += [*np.interp(interior_steps, cumulative_steps, _SAMPLE_FRACTIONS), bounds[k + 1]]
    return np.array(fractions)


def _build_lattice(half_counts: Indices, hole: int = 0) -> tuple[Array, Indices]:
    """Return the integer nodes (N, 3) within ±`half_counts`, less a cube of ±`hole`, and the tetrahedra (T, 4).

    Each cube is cut along its diagonal that points away from the centre, so the mesh has the cube's symmetries.
    """
    _check_cell_count(6 * (int(np.prod(2 * half_counts)) - (2 * hole) ** 3))
    centers = make_tensor_grid([np.arange(-half_count, half_count) + 0.5 for half_count in half_counts])
    centers = centers[np.abs(centers).max(axis=1) > hole]
    # A tetrahedron's vertices lie on a path along three edges, from one end of the diagonal to the other.
    walks = [np.eye(3)[list(order)].cumsum(axis=0) for order in permutations(range(3))]
    paths = [np.vstack([np.zeros(3), walk]) - 0.5 for walk in walks]
    vertices = centers[:, None, None] + np.sign(centers)[:, None, None] * np.array(paths)
    nodes, cells = np.unique(vertices.reshape(-1, 3) + 0.0, axis=0, return_inverse=True)
    return nodes, cells.reshape(-1, 4)
