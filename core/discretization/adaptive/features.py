"""The boundary, the corners and the interfaces of a problem, and their intersections with the cells."""

from functools import cached_property, lru_cache

import numpy as np
from scipy.spatial import KDTree

from core._util.arrays import Array, Indices
from core.discretization.adaptive.cell_points import (
    CellPoints,
    assign_cells,
    sample_curves,
    sample_surface,
    split_polyline,
)
from core.discretization.adaptive.cells import Cells
from core.discretization.collocation import InterfacePoints
from core.discretization.enriched.corner_functions import build_corner_enrichment
from core.discretization.enriched.edge_functions import build_edge_families
from core.discretization.enriched.junction_functions import build_material_enrichment
from core.discretization.enriched.long_holes import build_long_hole_families
from core.discretization.space import Family
from core.geometry import Boundary
from core.geometry.level_sets import compute_normals
from core.geometry.newton import project_to_zero_set
from core.geometry.quadrature import Rule
from core.pde.equation import Pde
from core.pde.features.corners import Corner, find_condition_changes, find_corners
from core.pde.features.cuts import find_regions

_MIN_SHARP_TURN = np.radians(35)  # a vertex that turns by less has a gradient that grows no faster than r^(−1/6)


class Features:
    """The geometric features that the cells must resolve: boundary, corners, and any materials and interfaces."""

    def __init__(self, pde: Pde) -> None:
        self.pde, self.domain = pde, pde.domain
        self.materials = materials = find_regions(pde, split_abs=True)
        self.enrichment = build_material_enrichment(pde, materials) if materials else build_corner_enrichment(pde)
        d = self.domain.dimension
        junctions = materials.junctions if materials else np.empty((0, d))
        self.corners = np.vstack([self.domain.corners, find_condition_changes(pde), junctions])
        """In 2-D, the vertices, the changes of condition, and the endpoints and kinks of interfaces: (K, d)."""
        self.tips = materials.tips if materials else ()
        singular_junctions = materials.singular_junctions if materials else junctions
        sharp_points = [corner.point for corner in find_corners(pde) if _is_sharp(corner)]
        self.sharp_corners = np.vstack([*sharp_points, singular_junctions])
        """The `corners` without the nearly flat vertices of an outline that approximates a curve."""

    @property
    def region_count(self) -> int:
        return self.materials.region_count if self.materials else 1

    @cached_property
    def region_families(self) -> list[tuple[Family, int]]:
        """The singular functions of the enriched space, and those of edges and long holes, each with its region."""
        families = self.enrichment.families
        pairs = list(zip(families, self.enrichment.regions or [0] * len(families), strict=True))
        if self.materials is None:
            pairs += [(family, 0) for family in build_edge_families(self.pde)]
        return pairs + [(family, family.region) for family in build_long_hole_families(self.pde, self.materials)]

    def locate_regions(self, points: Array) -> Indices:
        return self.materials.locate_regions(points) if self.materials else np.zeros(len(points), np.intp)

    def sample_boundary(self, cells: Cells, rule: Rule) -> tuple[CellPoints, Boundary]:
        """Map `rule` from [−1, 1] onto each cell's part of the boundary; return the points and their faces."""
        domain = self.domain
        if domain.dimension == 1:
            samples = assign_cells(cells, domain.make_boundary_points(domain.longest_side))
        elif domain.dimension == 2:
            samples, _ = sample_curves(cells, self._boundary_segments, self.corners, rule, domain, self.tips)
        else:
            samples = sample_surface(cells, lambda points: domain.level_set(points) - 0.01 * domain.tolerance, rule)
        points = domain.project(samples.points)
        faces = domain.find_faces(points)
        return samples[KDTree(points).query(faces.points)[1]].with_points(faces.points), faces

    def sample_interfaces(self, cells: Cells, rule: Rule) -> tuple[CellPoints, InterfacePoints | None]:
        """Map `rule` from [−1, 1] onto each cell's part of the interfaces; return points, normals and regions."""
        materials, domain = self.materials, self.domain
        if materials is None:
            return assign_cells(cells, np.empty((0, domain.dimension))), None
        interfaces, level_sets = materials.interfaces, materials.level_sets
        if domain.dimension == 3:
            samples = [(level_set, sample_surface(cells, level_set, rule)) for level_set in level_sets]
        elif domain.dimension == 2:
            lines = [interface.line for interface in interfaces]
            curve_points, line_indices = sample_curves(cells, lines, self.corners, rule, domain, self.tips)
            indices = np.array([level_sets.index(interface.level_set) for interface in interfaces])[line_indices]
            samples = [(level_set, curve_points[indices == index]) for index, level_set in enumerate(level_sets)]
        else:
            samples = [(interface.level_set, assign_cells(cells, interface.line[:1])) for interface in interfaces]

        # Project each point exactly onto its interface.
        samples = [(level_set, part) for level_set, part in samples if len(part)] or samples[:1]
        parts, part_normals = [], []
        for level_set, part in samples:
            parts.append(part.with_points(project_to_zero_set(level_set, part.points)))
            part_normals.append(compute_normals(level_set, parts[-1].points))
        zeros, normals = CellPoints.concatenate(parts), np.vstack(part_normals)

        # A zero of a level-set function is an interface only inside the domain, and between two different regions.
        step = materials.offset * normals
        regions = np.column_stack([materials.locate_regions(zeros.points + sign * step) for sign in (-1, 1)])
        is_interface = (regions[:, 0] != regions[:, 1]) & (domain.level_set(zeros.points) > 2 * materials.offset)
        zeros = zeros[is_interface]
        return zeros, InterfacePoints(zeros.points, normals[is_interface], regions[is_interface], zeros.weights)

    @cached_property
    def _boundary_segments(self) -> list[Array]:
        """In 2-D, the boundary polylines between consecutive corners."""
        rings = self.domain.make_outline()
        return [segment for ring in rings for segment in split_polyline(ring, self.corners, self.domain)]


def _is_sharp(corner: Corner) -> bool:
    """Ignore the exponent: a right angle is regular itself, but limits the validity of its neighbours' functions."""
    return corner.has_jump or not corner.is_vertex or abs(corner.angle - corner.phase) > _MIN_SHARP_TURN


get_features = lru_cache(maxsize=32)(Features)
