"""Discretization on cells of unequal size: the trial space, the rows, and the row scales."""

from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from core._util.arrays import Array, Indices
from core.discretization.adaptive.cell_points import CellPoints, assign_cells, sample_cells
from core.discretization.adaptive.cells import Cells
from core.discretization.adaptive.centers import RegionBorder, compute_region_centers, count_outer_layers
from core.discretization.adaptive.features import Features
from core.discretization.collocation import Collocation, Strategy
from core.discretization.enriched.splitting import SplitSpace
from core.discretization.polynomials import Polynomials
from core.discretization.scheme import Scheme
from core.discretization.space import TrialSpace
from core.geometry import Sample, compute_fill_distance
from core.geometry.quadrature import Rule, make_gauss_rule, make_tensor_grid, make_tensor_rule
from core.pde.functionals import Functionals

# The next three were chosen on problems with layers, peaks and inclusions.
_DEPTH_WEIGHT_EXPONENT = 0.2  # a row has weight side^(−0.2): 0 smears an interior shock, and 1 loses an outflow layer
_VALUE_ROW_WEIGHT = 0.3  # of a row that prescribes u, relative to one with derivatives
_BOUNDARY_OFFSET = 0.02  # in cell lengths: the depth of the extra equation points inside the boundary
_WIDE_BOUNDARY_OFFSET = 0.2  # the same for an unbounded source, which no kernel resolves so close to the boundary

_make_gauss_rule = partial(make_gauss_rule, np.array([-1.0, 1.0]))


class CellRules(NamedTuple):
    """The collocation points of a cell, as quadrature rules on [−1, 1]ᵈ, and on [−1, 1] along a region's border."""

    uncut: Rule
    cut: Rule
    """For a cell that the boundary or an interface intersects."""
    border: Rule


def make_collocation_rules(d: int) -> CellRules:
    """Return rules with the cell's midpoint and a point towards each corner: about four rows per column."""
    stencil = np.vstack([np.zeros(d), make_tensor_grid([np.array([-0.7, 0.7])] * d)])
    stencil_rule = stencil, np.full(len(stencil), 2**d / len(stencil))
    if d == 3:  # where most cells are cut, and more rows would cost more than they give
        return CellRules(stencil_rule, stencil_rule, _make_gauss_rule(2))
    return CellRules(stencil_rule, make_tensor_rule([_make_gauss_rule(3)] * d), _make_gauss_rule(3))


def make_validation_rules(d: int) -> CellRules:
    """Return rules with points between the collocation points and near the cell's faces, where the residual peaks."""
    cell_rule = make_tensor_rule([(np.array([-0.95, 0.0, 0.95]), np.full(3, 2 / 3))] * d)
    return CellRules(cell_rule, cell_rule, (np.array([-0.95, -0.4, 0.4, 0.95]), np.full(4, 0.5)))


class AdaptiveCollocation(Collocation):
    """The rows for `cells`, in the order of a `Collocation`: the equation, the conditions, then any interfaces.

    Each row is divided by its magnitude on its cell, Σ|aᵢᵢ|/hᵢ² + Σ|bᵢ|/hᵢ + |c|. That gives it the unit of u for any
    cell and any units, and replaces the paper's ϑ. With several materials, a row is also multiplied by the ratio
    of its material's conductivity to the lowest one. The strategy's weights W are applied in addition.
    """

    def __init__(
        self,
        features: Features,
        scheme: Scheme,
        strategy: Strategy,
        cells: Cells,
        validated_space: TrialSpace | None = None,
    ) -> None:
        """With a `validated_space`, build the rows at which its residual is measured instead of those to solve."""
        super().__init__(features.pde, scheme, strategy)
        self.features, self.cells = features, cells
        self.materials, self.enrichment = features.materials, features.enrichment
        if validated_space is not None:
            self.anchor = None  # its row leaves no residual

        rules = (make_collocation_rules if validated_space is None else make_validation_rules)(cells.dimension)
        self._boundary_cell_points, faces = features.sample_boundary(cells, rules.border)
        self._interface_cell_points, self.interface_points = features.sample_interfaces(cells, rules.border)
        self._equation_points = self._generate_equation_points(rules, faces.normals)
        self.sample = Sample(self.domain, self._equation_points.points, faces)
        self._equation_regions = features.locate_regions(self._equation_points.points)
        self._boundary_regions = features.locate_regions(faces.points)
        self.space = self._build_trial_space() if validated_space is None else validated_space

        self.interior = self.pde.operator(self._equation_points.points)
        self.source = self.pde.source(self._equation_points.points)
        self.boundary, self.boundary_data = self.pde.conditions(faces)

    def with_cells(self, cells: Cells) -> AdaptiveCollocation:
        return AdaptiveCollocation(self.features, self.scheme, self.strategy, cells)

    def build_validation_collocation(self) -> AdaptiveCollocation:
        """Return a collocation with the same trial space and scales, at the points where the residual is measured."""
        return AdaptiveCollocation(self.features, self.scheme, self.strategy, self.cells, self.space)

    @property
    def boundary_scale(self) -> float:
        """There is no ϑ, as each row is divided by its own magnitude."""
        return 1.0

    @property
    def anchor_scale(self) -> float:
        """The anchor's row already has the unit of u."""
        return 1.0

    @cached_property
    def centers(self) -> Array:  # type: ignore[override]
        """The centers that lie in the domain. One that several regions share is listed once."""
        centers = np.unique(self.space.centers, axis=0)
        inside = centers[self.domain.contains(centers)]
        return inside if len(inside) > 1 else centers

    @cached_property
    def h(self) -> float:  # type: ignore[override]
        return compute_fill_distance(self.domain, self.centers)

    @property
    def _points_by_kind(self) -> list[CellPoints]:
        return [self._equation_points, self._boundary_cell_points, *[self._interface_cell_points] * 2]

    @property
    def row_points(self) -> CellPoints:
        """The point and the cell of every row."""
        return CellPoints.concatenate(self._points_by_kind)

    @property
    def rows_by_kind(self) -> list[Indices]:
        """The rows of the equation, of the conditions, of the jumps of u, and of the jumps of the flux."""
        offsets = np.cumsum([len(points) for points in self._points_by_kind])
        return np.split(np.arange(offsets[-1]), offsets[:-1])

    @property
    def row_depth_weights(self) -> Array:
        """The factor in each row's scale that gives the rows of small cells more weight."""
        return self._compute_depth_weights(self.row_points)

    @property
    def quadrature_weights(self) -> Array:
        d = self.domain.dimension
        boundary_weights = self._boundary_cell_points.weights / self.length_unit ** (d - 1)
        return np.r_[self._equation_points.weights / self.length_unit**d, boundary_weights]

    @cached_property
    def equation_scales(self) -> Array:
        return self._compute_row_scales(self.interior, self._equation_points, self._contrasts[self._equation_regions])

    def compute_equation_scales(self, points: Array) -> Array:
        """Return the scale of an equation row at each of `points`, for the cell that contains it."""
        contrasts = self._contrasts[self.features.locate_regions(points)]
        return self._compute_row_scales(self.pde.operator(points), assign_cells(self.cells, points), contrasts)

    def generate_test_points(self, scattered: Array) -> Array:
        """Return random points in the domain, about equally many in each cell."""
        cells, rng = self.cells, np.random.default_rng(0)
        cell_indices = np.resize(np.arange(len(cells)), max(len(cells), len(scattered)))
        offsets = rng.uniform(-0.5, 0.5, (len(cell_indices), cells.dimension))
        points = cells.midpoints[cell_indices] + cells.sides[cell_indices] * offsets
        inside = points[self.domain.level_set(points) > 0]
        return inside if len(inside) else scattered

    @cached_property
    def condition_scales(self) -> Array:
        weights = np.where(self.is_dirichlet, _VALUE_ROW_WEIGHT, 1.0) * self._contrasts[self._boundary_regions]
        return self._compute_row_scales(self.boundary, self._boundary_cell_points, weights)

    def compute_interface_scales(self, conormals: list[Array]) -> Array:
        """Scale a jump of u as the rows of the poorer conductor, and a jump of the flux as those of the better one."""
        assert self.interface_points is not None
        cell_points, contrasts = self._interface_cell_points, self._contrasts[self.interface_points.regions]
        flux_rows = [Functionals.from_coefficients(cell_points.points, first=conormal) for conormal in conormals]
        magnitudes = [compute_row_magnitudes(rows, cell_points.lengths) for rows in flux_rows]
        values, fluxes = _VALUE_ROW_WEIGHT * contrasts.min(axis=1), contrasts.max(axis=1) / np.maximum(*magnitudes)
        return np.tile(self._compute_depth_weights(cell_points), 2) * np.r_[values, fluxes]

    @cached_property
    def _contrasts(self) -> Array:
        """Each region's median leading coefficient, relative to the smallest of them."""
        leading, regions = self.interior.leading_magnitude, self._equation_regions
        medians = np.ones(self.features.region_count)
        present = np.unique(regions)
        medians[present] = [np.median(leading[regions == region]) for region in present]
        return medians / medians[present].min()

    def _compute_row_scales(self, rows: Functionals, cell_points: CellPoints, weights: Array) -> Array:
        return self._compute_depth_weights(cell_points) * weights / compute_row_magnitudes(rows, cell_points.lengths)

    def _compute_depth_weights(self, cell_points: CellPoints) -> Array:
        """Return side^(−`_DEPTH_WEIGHT_EXPONENT`) for each point's cell, using the side along its deepest axis."""
        return 2.0 ** (_DEPTH_WEIGHT_EXPONENT * self.cells.depths[cell_points.cell_indices].max(axis=1))

    def _generate_equation_points(self, rules: CellRules, normals: Array) -> CellPoints:
        """Return the equation's collocation points: in the cells, and next to each boundary or interface point.

        The latter give rows even to a part of the domain that is thinner than a cell.
        """
        is_cut = np.zeros(len(self.cells), bool)
        is_cut[self._boundary_cell_points.cell_indices] = is_cut[self._interface_cell_points.cell_indices] = True
        parts = [sample_cells(self.cells, rules.uncut, ~is_cut), sample_cells(self.cells, rules.cut, is_cut)]

        boundary_points = self._boundary_cell_points
        offset = _WIDE_BOUNDARY_OFFSET if len(self.pde.source_singularities) else _BOUNDARY_OFFSET
        depths = offset * _compute_normal_lengths(boundary_points, normals)
        parts.append(_to_equation_points(boundary_points, boundary_points.points - depths[:, None] * normals, normals))
        if self.interface_points is not None and self.materials is not None:
            for points in self.interface_points.offset_points(self.materials.offset):
                parts.append(_to_equation_points(self._interface_cell_points, points, self.interface_points.normals))
        cell_points = CellPoints.concatenate(parts)
        return cell_points[self.domain.level_set(cell_points.points) > 0]

    def _build_trial_space(self) -> TrialSpace:
        """Build the space in which each region has its own kernels, polynomials and singular functions."""
        features, regions = self.features, range(self.features.region_count)
        borders = [RegionBorder(self._boundary_cell_points, self.sample.boundary.normals, self._boundary_regions)]
        if (interface := self.interface_points) is not None:
            borders.append(RegionBorder(self._interface_cell_points, interface.normals, interface.regions[:, 0]))
            borders.append(RegionBorder(self._interface_cell_points, -interface.normals, interface.regions[:, 1]))

        layers = count_outer_layers(self.kernel)
        region_geometry = []
        for region in regions:
            cell_indices = [self._equation_points.cell_indices[self._equation_regions == region]]
            cell_indices += [border.cell_points.cell_indices[border.regions == region] for border in borders]
            region_cells = np.unique(np.concatenate(cell_indices))
            region_geometry.append(compute_region_centers(features, self.cells, region, region_cells, borders, layers))
        centers = np.vstack([midpoints for midpoints, _ in region_geometry])
        widths = np.vstack([sides for _, sides in region_geometry]) / self.cells.root_sides.max()

        polynomials = [(Polynomials.from_domain(self.domain), region) for region in regions]
        region_families = polynomials + features.region_families
        families = tuple(family for family, _ in region_families)
        if self.materials is None:
            return TrialSpace(self.kernel, centers, families, widths)
        counts = [len(midpoints) for midpoints, _ in region_geometry] + [len(family) for family in families]
        column_regions: Indices = np.repeat([*regions, *(region for _, region in region_families)], counts)
        return SplitSpace(
            self.kernel, centers, families, widths, materials=self.materials, column_regions=column_regions
        )


def compute_row_magnitudes(rows: Functionals, lengths: Array) -> Array:
    """Return the magnitude (N,) of each row for a function that changes by 1 over `lengths` (N, d) along each axis."""
    diagonal = np.abs(np.einsum("nii->ni", rows.second))
    magnitudes = (diagonal / lengths**2 + np.abs(rows.first) / lengths).sum(axis=1) + np.abs(rows.zeroth)
    return np.where(magnitudes > 0, magnitudes, 1.0)


def _compute_normal_lengths(cell_points: CellPoints, normals: Array) -> Array:
    return 1 / (np.abs(normals) / cell_points.lengths).max(axis=1)


def _to_equation_points(border_points: CellPoints, points: Array, normals: Array) -> CellPoints:
    """Return `border_points` moved to the adjacent `points`, each weighted as a thin layer along the border."""
    weights = 2 * _BOUNDARY_OFFSET * _compute_normal_lengths(border_points, normals) * border_points.weights
    return replace(border_points, points=points, weights=weights)
