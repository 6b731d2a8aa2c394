"""Domains, the points placed in them, and the weights and distances of those points."""

lazy from core.geometry.coordinates import CoordinateSystem
lazy from core.geometry.distances import (
    compute_boundary_fill_distance,
    compute_fill_distance,
    compute_separation,
    locate_fill_distance,
)
lazy from core.geometry.domain import Boundary, Domain, format_point
lazy from core.geometry.files.arrays import AmbiguousArrayError
lazy from core.geometry.files.outlines import read_outline
lazy from core.geometry.files.pointfiles import MAX_BYTES, read_domain_nodes, read_points
lazy from core.geometry.layouts import LAYOUTS, Layout
lazy from core.geometry.placement import (
    Centers,
    estimate_lattice_count,
    place_centers,
    place_collocation,
    place_exterior_centers,
)
lazy from core.geometry.probes import ProbeGrid, make_probe_grid
lazy from core.geometry.quadrature import make_tensor_grid
lazy from core.geometry.samples import Sample, make_gauss_sample, make_sample
lazy from core.geometry.shapes.box import Box
lazy from core.geometry.shapes.registry import SHAPES, has_formulas, list_shape_keys, parse_domain
lazy from core.geometry.transforms import TRANSFORMS
