"""A trial space for several materials: each region has its own functions, and interface rows couple them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress

import numpy as np
from scipy.spatial import KDTree

from core._util.arrays import Array, Indices, Mask
from core.discretization.collocation import InterfacePoints
from core.discretization.enriched.grading import grade_toward_tips
from core.discretization.polynomials import Polynomials
from core.discretization.space import Enrichment, Family, TrialSpace
from core.geometry import Boundary, Domain, Sample, make_probe_grid
from core.geometry.polylines import compute_arc_lengths, interpolate_polyline
from core.geometry.quadrature import Rule, concatenate_rules
from core.geometry.samples import EditedSample
from core.kernels.assembly import Jet
from core.pde.functionals import Functionals
lazy from core.pde.features.materials import Interface, Materials

_JUNCTION_DISTANCES = 1.3 * 1.8 ** -np.arange(10.0)  # distances in spacings, down to about a hundredth of one
_NEAR_BOUNDARY_DEPTHS = np.array([0.15, 0.5])  # in spacings
_THINNING_CELL_SIZE = 0.137  # in spacings: a square of this side retains only one near-boundary point
_MIN_INCLUSION_POINT_COUNT = 24  # on a closed interface; gives several points per multipole


type _Materials = Materials  # an alias, as a dataclass would force the lazy import of SymPy


@dataclass(frozen=True, eq=False)
class SplitSpace(TrialSpace):
    """A trial space in which column j is supported only on the region `column_regions[j]`."""

    materials: _Materials = field(kw_only=True)
    column_regions: Indices = field(kw_only=True)

    def assemble(self, functionals: Functionals) -> Array:
        return self.assemble_in_regions(self.materials.locate_regions(functionals.points), functionals)

    def assemble_in_regions(self, regions: Indices, functionals: Functionals) -> Array:
        """Assemble the matrix with row i using the functions of `regions[i]`, regardless of its point's location."""
        matrix = np.zeros((len(functionals), len(self)), order="F")
        for region in np.unique(regions):
            rows = np.flatnonzero(regions == region)
            columns = np.flatnonzero(self.column_regions == region)
            matrix.T[np.ix_(columns, rows)] = self._subspaces[region].assemble(functionals[rows]).T
        return matrix

    def apply_in_regions(self, regions: Indices, functionals: Functionals, coefficients: Array) -> Array:
        """Apply functional i to u of `regions[i]`, regardless of its point's location."""
        values = np.zeros((len(functionals), *coefficients.shape[1:]))
        for rows, subspace, region_coefficients in self._iter_subspaces(regions, coefficients):
            values[rows] = subspace.apply_functionals(functionals[rows], region_coefficients)
        return values

    def evaluate(self, points: Array, coefficients: Array) -> Array:
        values = np.zeros(len(points))
        regions = self.materials.locate_regions(points)
        for rows, subspace, region_coefficients in self._iter_subspaces(regions, coefficients):
            values[rows] = subspace.evaluate(points[rows], region_coefficients)
        return values

    def evaluate_with_gradient(self, points: Array, coefficients: Array) -> tuple[Array, Array]:
        values, gradients = np.zeros(len(points)), np.zeros(points.shape)
        regions = self.materials.locate_regions(points)
        for rows, subspace, region_coefficients in self._iter_subspaces(regions, coefficients):
            values[rows], gradients[rows] = subspace.evaluate_with_gradient(points[rows], region_coefficients)
        return values, gradients

    def apply_functionals(self, functionals: Functionals, coefficients: Array) -> Array:
        return self.apply_in_regions(self.materials.locate_regions(functionals.points), functionals, coefficients)

    def evaluate_on_grid(self, domain: Domain, coefficients: Array) -> Array:
        return self.evaluate(make_probe_grid(domain).points, coefficients)

    def evaluate_jet(self, points: Array, coefficients: Array) -> Jet:
        count, d = points.shape
        full_jet = Jet(np.zeros(count), np.zeros((count, d)), np.zeros((count, d, d)))
        regions = self.materials.locate_regions(points)
        for rows, subspace, region_coefficients in self._iter_subspaces(regions, coefficients):
            for total, part in zip(full_jet, subspace.evaluate_jet(points[rows], region_coefficients), strict=True):
                total[rows] = part
        return full_jet

    def _iter_subspaces(self, regions: Indices, coefficients: Array) -> Iterator[tuple[Indices, TrialSpace, Array]]:
        """Yield, for each distinct region in `regions`, its indices there, its trial space and its coefficients."""
        for region in np.unique(regions):
            rows = np.flatnonzero(regions == region)
            yield rows, self._subspaces[region], coefficients[self.column_regions == region]

    @cached_property
    def _subspaces(self) -> list[TrialSpace]:
        """Each region's own functions, as an ordinary trial space."""
        starts = np.cumsum([len(self.centers), *map(len, self.families)])
        family_regions = self.column_regions[starts[:-1]]
        subspaces = []
        for region in range(self.materials.region_count):
            is_in_region = self.column_regions[: len(self.centers)] == region
            families = tuple(compress(self.families, family_regions == region))
            widths = None if self.widths is None else self.widths[is_in_region]
            subspaces.append(TrialSpace(self.kernel, self.centers[is_in_region], families, widths))
        return subspaces


def split_space(space: TrialSpace, materials: Materials, enrichment: Enrichment, overlap: float) -> SplitSpace:
    """Give each region the centers within `overlap` of it, its own polynomials, and its singular functions."""
    domain, centers = materials.domain, space.centers
    nearest_in_domain = np.where(domain.contains(centers)[:, None], centers, domain.project(centers))
    center_regions = materials.locate_regions(nearest_in_domain)
    region_indices = []
    for region in range(materials.region_count):
        border_distances, _ = KDTree(materials.get_border_points(region)).query(centers)
        region_indices.append(np.flatnonzero((center_regions == region) | (border_distances < overlap)))

    polynomials = [family for family in space.families if isinstance(family, Polynomials)]
    region_families: list[tuple[Family, int]] = [
        (family, region) for region in range(materials.region_count) for family in polynomials
    ]
    region_families += zip(enrichment.families, enrichment.regions, strict=True)
    regions = [*range(materials.region_count), *(region for _, region in region_families)]
    column_regions = np.repeat(regions, [*map(len, region_indices), *(len(family) for family, _ in region_families)])
    families = tuple(family for family, _ in region_families)
    indices = np.concatenate(region_indices)
    widths = None if space.widths is None else space.widths[indices]
    return SplitSpace(
        space.kernel, centers[indices], families, widths, materials=materials, column_regions=column_regions
    )


def generate_interface_points(materials: Materials, spacing: float) -> InterfacePoints:
    """Return points about `spacing` apart on every interface. In 2-D they are graded towards each junction."""
    if materials.surfaces:
        rules = [concatenate_rules(materials.make_surface_rules(surface, spacing)) for surface in materials.surfaces]
    else:
        rules = [_build_interface_rule(interface, materials, spacing) for interface in materials.interfaces]
    parts = []
    for interface, (points, weights) in zip(materials.interfaces, rules, strict=True):
        normals = interface.compute_normals(points)
        is_smooth = normals.any(axis=1)  # a kink has no normal
        regions = np.tile(interface.regions, (int(is_smooth.sum()), 1))
        parts.append((points[is_smooth], normals[is_smooth], regions, weights[is_smooth]))
    return InterfacePoints(*map(np.concatenate, zip(*parts, strict=True)))


def _build_interface_rule(interface: Interface, materials: Materials, spacing: float) -> Rule:
    """Return quadrature points and weights on `interface` in 2-D. In 1-D, return one point of weight 1."""
    length, arcs, weights = interface.arc_lengths[-1], np.zeros(1), np.ones(1)
    if length:
        count = max(_MIN_INCLUSION_POINT_COUNT if interface.is_closed else 4, round(length / spacing))
        graded_distances = _compute_junction_distances(min(spacing, length) / 3, materials.domain)
        # Distance from each endpoint to a junction. If it is not at one, its graded points fall outside the interface.
        (start_distance, end_distance), _ = KDTree(materials.junctions).query(interface.line[[0, -1]])
        uniform_arcs = length * (np.arange(count) + 0.5) / count
        tip_arcs = grade_toward_tips(interface.line, materials.tips, spacing)
        start_arcs, end_arcs = graded_distances - start_distance, length - (graded_distances - end_distance)
        arcs = np.sort(np.r_[uniform_arcs, start_arcs, end_arcs, tip_arcs])
        arcs = arcs[(arcs > 0) & (arcs < length)]
        weights = np.diff(np.r_[0, (arcs[1:] + arcs[:-1]) / 2, length])
    return interface.interpolate_points(arcs), weights


def split_sample(sample: Sample, materials: Materials, interface_points: InterfacePoints, spacing: float) -> Sample:
    """Return `sample` without its points on interfaces, and with equation points on both sides of each interface.

    Z gets more points where an interface meets the boundary.
    """
    domain, boundary, offset = sample.domain, sample.boundary, materials.offset
    if domain.dimension == 3:
        new_points = _generate_rim_points(boundary, materials, spacing)
    else:
        new_points = _generate_junction_points(materials, spacing)
    new_points = np.vstack([new_points, *_generate_tip_points(materials, spacing)])
    if len(new_points):
        boundary = boundary.concatenate(domain.find_faces(domain.project(new_points)))

    def is_off_interfaces(points: Array, ignore_outside: bool) -> Mask:
        """Return a mask of the `points` whose neighborhood lies in a single region."""
        probe_points = (points + materials.offset_vectors[:, None]).reshape(-1, domain.dimension)
        point_regions = np.tile(materials.locate_regions(points), len(materials.offset_vectors))
        is_same = materials.locate_regions(probe_points) == point_regions
        if ignore_outside:
            is_same |= ~domain.contains(probe_points)
        return np.asarray(is_same.reshape(-1, len(points)).all(axis=0))

    is_retained = is_off_interfaces(sample.interior, ignore_outside=False)
    near_boundary_points = _generate_near_boundary_points(boundary, materials, spacing)
    interior = np.vstack([sample.interior[is_retained], *interface_points.offset_points(offset), near_boundary_points])
    boundary = boundary[is_off_interfaces(boundary.points, ignore_outside=True)]
    return EditedSample(domain, interior, boundary, sample.findings, base=sample, retained=is_retained)


def _generate_junction_points(materials: Materials, spacing: float) -> Array:
    """Return 2-D boundary points graded from both sides towards each junction of an interface with the boundary."""
    domain = materials.domain
    endpoints = materials.junctions[np.abs(domain.level_set(materials.junctions)) <= domain.probe_offset]
    if not len(endpoints):
        return endpoints
    faces, distances = domain.find_faces(domain.project(endpoints)), _compute_junction_distances(spacing, domain)
    tangents = faces.normals[:, ::-1] * [-1, 1]
    offsets = np.r_[distances, -distances][:, None, None] * tangents
    return np.asarray((faces.points + offsets).reshape(-1, 2))


def _generate_tip_points(materials: Materials, spacing: float) -> Iterator[Array]:
    """Yield 2-D boundary points graded towards the tip of each thin barrier."""
    for ring in materials.domain.make_outline() if materials.tips else ():
        yield interpolate_polyline(ring, compute_arc_lengths(ring), grade_toward_tips(ring, materials.tips, spacing))


def _generate_near_boundary_points(boundary: Boundary, materials: Materials, spacing: float) -> Array:
    """Return equation points just inside the boundary, if the domain has thin barriers.

    A passage next to a barrier may be narrower than `spacing`, which would leave its kernels unconstrained.
    """
    domain = materials.domain
    if not materials.tips:
        return np.empty((0, domain.dimension))
    points = (boundary.points - spacing * _NEAR_BOUNDARY_DEPTHS[:, None, None] * boundary.normals).reshape(-1, 2)
    points = points[domain.level_set(points) > spacing / 50]
    cell_indices = np.floor((points - domain.bounds[0]) / (_THINNING_CELL_SIZE * spacing))
    _, unique_indices = np.unique(cell_indices, axis=0, return_index=True)
    return np.asarray(points[unique_indices])


def _generate_rim_points(boundary: Boundary, materials: Materials, spacing: float) -> Array:
    """Return 3-D points on both sides of each curve where an interface meets the boundary.

    Without them a thin layer would have no boundary condition at all on its edge.
    """
    domain, new_points = materials.domain, []
    for surface in materials.surfaces:
        points, directions = surface.find_boundary_intersection(boundary, spacing, domain)
        is_distinct = np.ones(len(points), bool)
        is_distinct[KDTree(points).query_pairs(domain.probe_offset, output_type="ndarray")[:, 1]] = False
        new_points += [(points + step * domain.probe_offset * directions)[is_distinct] for step in (-2, 2)]
    return np.vstack(new_points)


def _compute_junction_distances(spacing: float, domain: Domain) -> Array:
    distances = spacing * _JUNCTION_DISTANCES
    return distances[distances > 2 * domain.probe_offset]
