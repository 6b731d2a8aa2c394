"""Evaluate a result and its error.

The value is measured on the solution. The same quantity is measured on the exact or reference solution, with its own
uncertainty: the quadrature error, and for a reference its difference from the coarser companion. The error is the
distance between the two values plus that uncertainty.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from weakref import WeakKeyDictionary

import numpy as np

from core._util import threads
from core._util.arrays import Array, Mask
from core._util.messages import InputError
from core.diagnostics.measures.accuracy import Accuracy
from core.diagnostics.measures.fit import FitDiagnostics
from core.diagnostics.problem.reference_values import get_reference_pair, get_reference_values
from core.geometry import format_point
from core.language.expressions.formula import Formula, differentiate
from core.language.readers.regions import Region
from core.mesh.quadrature import make_gauss_rule
from core.pde.equation import Pde
from core.reference.reference import Reference
from core.results.conductivity import describe_flux, make_conductivity_note
from core.results.cutting import LabelFunction
from core.results.extrema import find_extremum
from core.results.fluxes import integrate_flux
from core.results.integration_mesh import IntegrationMesh, QuadratureNodes
from core.results.parsing import Density, ParsedResult, Quantity, parse_result
from core.results.quadrature import Integral, Integrand, QuadratureBudget, integrate, integrate_over_part
from core.results.result import Result
from core.results.singularities import MAY_BE_UNBOUNDED, find_divergence
from core.results.subjects import ExactSubject, FiniteElementSubject, SolutionSubject, Subject

_SAFETY_FACTOR = 3  # at r^λ, degree 4 leaves (3/4)^4λ of the error of degree 3: for λ = 1/4, 3 times their difference
_EXTREMUM_RTOL = 1e-10  # the relative error of the extremum search
_ROUNDING_RTOL = 1e-13  # relative to the terms of a sum
_MAX_GRADIENT_CHANGE = {1: 0.03, 2: 0.03, 3: 0.2}
"""By dimension, the fraction by which an extremum of a bounded gradient may change from one mesh to the next."""


@dataclass(frozen=True)
class QuantityEstimate:
    """One quantity of one subject. An `uncertainty` of ∞ means that it cannot be checked."""

    value: float
    uncertainty: float = 0.0
    absolute_integral: float = 0.0
    """For an integral, the integral of the absolute value."""
    point: Array | None = None
    """The point of evaluation, or the location of an extremum."""
    is_prescribed: bool = False
    note: str = ""


_solution_cache: WeakKeyDictionary[FitDiagnostics, tuple[SolutionSubject, dict[Quantity, QuantityEstimate]]] = (
    WeakKeyDictionary()
)
"""The subject and the cached estimates of each live solution."""


@threads.allocate_threads()
def compute_result(fit: FitDiagnostics, text: str) -> Result:
    """Return the result `text`, a formula or the name of a problem's result. Raises InputError if it is invalid."""
    parsed, pde = parse_result(fit.experiment.problem, text), fit.collocation.pde
    result = evaluate_parsed(fit, parsed)
    result = replace(result, note=". ".join(filter(None, (result.note, parsed.note))))
    if all(quantity.kind != "flux" for quantity in parsed.quantities) or find_ambiguity(pde, parsed.quantities):
        return result
    return replace(result, flux_meaning=str(describe_flux(pde)))


def compute_result_value(fit: FitDiagnostics, text: str) -> float:
    """Return the value of the result `text` without its error, which is cheaper. Raises InputError if ambiguous."""
    parsed = parse_result(fit.experiment.problem, text)
    if ambiguity := find_ambiguity(fit.collocation.pde, parsed.quantities):
        raise InputError(f"{text} has no value. {ambiguity}")
    values = [measure_on_solution(fit, quantity).value for quantity in parsed.quantities]
    return _evaluate_formula(parsed.formula, values)


def find_ambiguity(pde: Pde, quantities: Iterable[Quantity]) -> str:
    """Return why the problem does not determine one of `quantities`, and what to write; or an empty string."""
    kinds = {quantity.kind for quantity in quantities}
    if pde.measure.ambiguity and kinds & {"flux", "integral", "mean"}:
        return pde.measure.ambiguity
    return make_conductivity_note(pde) if "flux" in kinds else ""


def evaluate_parsed(fit: FitDiagnostics, parsed: ParsedResult) -> Result:
    if ambiguity := find_ambiguity(fit.collocation.pde, parsed.quantities):
        return Result(parsed.text, math.nan, None, note=ambiguity)
    estimates = [measure_on_solution(fit, quantity) for quantity in parsed.quantities]
    value = _evaluate_formula(parsed.formula, [estimate.value for estimate in estimates])
    note = next((estimate.note for estimate in estimates if estimate.note), "")
    location = None
    if parsed.formula.expression.is_Symbol and parsed.quantities[0].kind in ("max", "min") and math.isfinite(value):
        assert estimates[0].point is not None
        location = fit.collocation.pde.coordinate_system.to_display_point(estimates[0].point)
    if note or not math.isfinite(value) or (estimates and Accuracy.from_fit(fit).error is None):
        return Result(parsed.text, value, None, location, note)

    reference_estimates = [_measure_on_reference(fit.collocation.pde, quantity) for quantity in parsed.quantities]
    if reference_note := next((estimate.note for estimate in reference_estimates if estimate.note), ""):
        return Result(parsed.text, value, None, location, reference_note)
    reference_value = _evaluate_formula(parsed.formula, [estimate.value for estimate in reference_estimates])
    error = abs(value - reference_value) + _propagate_uncertainty(parsed.formula, reference_estimates)
    return Result(parsed.text, value, error if math.isfinite(error) else None, location)


def measure_on_solution(fit: FitDiagnostics, quantity: Quantity) -> QuantityEstimate:
    subject, cached = _solution_cache.setdefault(fit, (SolutionSubject(fit.solved), {}))
    if quantity not in cached:
        divergence = find_divergence(quantity, subject, fit.comparison)
        if divergence and divergence.value is not None:
            cached[quantity] = QuantityEstimate(divergence.value, note=divergence.note)
        else:
            cached[quantity] = replace(_measure_quantity(subject, quantity), note=divergence.note if divergence else "")
    return cached[quantity]


def integrate_quantity(subject: Subject, quantity: Quantity, integrand: Integrand) -> Integral:
    """Integrate over the domain or boundary part of `quantity`, with the coordinate system's volume factor."""
    labels = _make_step_labels(subject, quantity.density)
    return integrate_with_measure(subject.pde, subject.mesh, quantity.part, integrand, subject.budget, labels)


def integrate_with_measure(
    pde: Pde,
    mesh: IntegrationMesh,
    part: Region | None,
    integrand: Integrand,
    budget: QuadratureBudget,
    labels: LabelFunction | None = None,
) -> Integral:
    """Integrate over `part` with the area factor, or over the domain with the volume factor if `part` is None."""

    def volume_integrand(nodes: QuadratureNodes) -> Array:
        return pde.measure.compute_volume_factors(nodes.points) * integrand(nodes)

    def area_integrand(nodes: QuadratureNodes) -> Array:
        assert nodes.normals is not None
        return pde.measure.compute_area_factors(nodes.points, nodes.normals) * integrand(nodes)

    if part is None:
        return integrate(mesh, mesh.cells, volume_integrand, budget, labels)
    return integrate_over_part(mesh, part, area_integrand, budget, labels)


def _evaluate_formula(formula: Formula, values: list[float]) -> float:
    return float(formula([values])[0] if values else formula.expression) + 0.0


def _propagate_uncertainty(formula: Formula, estimates: list[QuantityEstimate]) -> float:
    """Return a bound on the change of `formula` when each of its quantities varies within its uncertainty."""
    values = np.array([estimate.value for estimate in estimates])
    if not len(values):
        return 0.0
    with np.errstate(all="ignore"):
        steps = np.diag([estimate.uncertainty for estimate in estimates])
        changes = np.abs([formula(values + steps), formula(values - steps)] - formula(values))
    return float(changes.max(axis=0).sum()) if np.isfinite(steps).all() else math.inf


def _measure_quantity(subject: Subject, quantity: Quantity) -> QuantityEstimate:
    if quantity.kind == "at":
        point = np.array(quantity.point)
        value = float(_evaluate_density(subject, quantity.density, point[None])[0])
        return QuantityEstimate(value, _ROUNDING_RTOL * abs(value), point=point)
    if quantity.kind in ("max", "min"):
        value, point, is_prescribed = find_extremum(subject, quantity, _make_jump_filter(subject.pde))
        if not is_prescribed:
            return QuantityEstimate(value, _EXTREMUM_RTOL * abs(value), point=point)
        rounding = _ROUNDING_RTOL * max(part.data.scale for part in subject.pde.conditions.parts)
        return QuantityEstimate(value, rounding if 0 < abs(value) < rounding else 0.0, point=point, is_prescribed=True)
    if quantity.kind == "mean":
        return _measure_mean(subject, quantity)
    if quantity.kind == "flux":
        assert quantity.part is not None
        total = integrate_flux(subject, quantity.part)
    else:
        total = integrate_quantity(subject, quantity, partial(_evaluate_density_on_nodes, subject, quantity.density))
    uncertainty = total.error + _ROUNDING_RTOL * total.absolute_integral
    return QuantityEstimate(total.value, uncertainty, total.absolute_integral)


def _measure_mean(subject: Subject, quantity: Quantity) -> QuantityEstimate:
    density = partial(_evaluate_density_on_nodes, subject, quantity.density)
    total = integrate_quantity(subject, quantity, density)
    extent = _compute_extent(subject.pde, subject.mesh, quantity.part, subject.budget)
    if extent.value == 0 and quantity.part:  # an axis of revolution has no area, so its mean is taken along its length
        total = integrate_over_part(subject.mesh, quantity.part, density, subject.budget)
        extent = integrate_over_part(subject.mesh, quantity.part, _evaluate_unit_density, subject.budget)
    if extent.value == 0:
        return QuantityEstimate(math.nan, note="this part of the boundary is too short to be found")
    mean = total.value / extent.value
    integral_error = total.error + _ROUNDING_RTOL * total.absolute_integral + abs(mean) * extent.error
    return QuantityEstimate(mean, integral_error / extent.value)


@lru_cache(maxsize=16)
def _compute_extent(pde: Pde, mesh: IntegrationMesh, part: Region | None, budget: QuadratureBudget) -> Integral:
    """Return the domain's volume, or the area of `part`. All solutions of a problem share it."""
    return integrate_with_measure(pde, mesh, part, _evaluate_unit_density, budget)


def _evaluate_unit_density(nodes: QuadratureNodes) -> Array:
    return np.ones(len(nodes.points))


@lru_cache(maxsize=4)
def _make_reference_subjects(pde: Pde) -> tuple[Subject, FiniteElementSubject | None, float]:
    """Return the exact solution, None and 0; or the reference, its coarser companion, and its unresolved error."""
    reference = get_reference_pair(pde.problem)[0]
    if not isinstance(reference, Reference):
        return ExactSubject(pde), None, 0.0
    fine = FiniteElementSubject(pde, reference.field)
    return fine, FiniteElementSubject(pde, reference.coarser, fine.mesh), reference.unresolved


@lru_cache(maxsize=256)
def _measure_on_reference(pde: Pde, quantity: Quantity) -> QuantityEstimate:
    reference, coarser, unresolved = _make_reference_subjects(pde)
    estimate, comparison = _measure_quantity(reference, quantity), get_reference_values(pde.problem)
    if coarser is None or estimate.is_prescribed:
        return estimate
    assert comparison is not None
    if estimate.point is None:
        change = abs(estimate.value - _measure_quantity(coarser, quantity).value)
        absolute_flux = estimate.absolute_integral if quantity.kind == "flux" else 0
        mesh_error = _SAFETY_FACTOR * change + unresolved / comparison.span * absolute_flux
    elif comparison.is_defined_at(estimate.point[None])[0]:
        mesh_error = _compute_local_difference(reference, coarser, quantity.density, estimate.point)
        mesh_error += unresolved * _compute_sensitivity(reference, quantity.density, estimate.point)
    else:
        mesh_error = math.inf
    is_gradient_extremum = quantity.kind in ("max", "min") and quantity.density.has_gradient
    if is_gradient_extremum and _is_mesh_dependent(reference, quantity.density, estimate, mesh_error):
        assert estimate.point is not None
        location = format_point(pde.coordinate_system.to_display_point(estimate.point))
        return replace(estimate, note=f"{MAY_BE_UNBOUNDED} {location}")
    return replace(estimate, uncertainty=estimate.uncertainty + mesh_error)


def _is_mesh_dependent(reference: Subject, density: Density, extremum: QuantityEstimate, mesh_error: float) -> bool:
    """Whether `extremum` exceeds the typical value and depends on the mesh, as where a gradient grows as log r."""
    pieces = reference.mesh.facets if density.has_normal else reference.mesh.cells
    centroids = reference.mesh.make_nodes(pieces, make_gauss_rule(pieces.dimension, 1).barycentric)
    typical, magnitude = np.abs(_evaluate_density_on_nodes(reference, density, centroids)).mean(), abs(extremum.value)
    return bool(magnitude > typical and mesh_error > _MAX_GRADIENT_CHANGE[len(density.axes)] * magnitude)


def _compute_local_difference(fine: Subject, coarser: FiniteElementSubject, density: Density, point: Array) -> float:
    """Return the maximum difference of the two in the element containing `point`, at which they may coincide."""
    element = coarser.field.elements.locate(point[None])[0]
    nodes = coarser.mesh.make_nodes(coarser.mesh.cells[element], make_gauss_rule(len(point), 4).barycentric)
    points = np.vstack([point, nodes.points])
    return float(np.abs(_evaluate_density(fine, density, points) - _evaluate_density(coarser, density, points)).max())


def _compute_sensitivity(subject: Subject, density: Density, point: Array) -> float:
    """Return the absolute derivative of `density` with respect to u at `point`."""
    slope = Density(differentiate(density.expression, "u"), density.axes)
    return float(np.nan_to_num(np.abs(_evaluate_density(subject, slope, point[None])[0])))


def _evaluate_density(subject: Subject, density: Density, points: Array) -> Array:
    normals = None
    if density.has_normal:
        domain = subject.pde.domain
        normals = np.tile(domain.find_faces(domain.project(points[:1])).normals[0], (len(points), 1))
    return density(points, *subject.evaluate(points, density.has_gradient), normals)


def _evaluate_density_on_nodes(subject: Subject, density: Density, nodes: QuadratureNodes) -> Array:
    return density(nodes.points, *subject.evaluate_on_nodes(nodes, density.has_gradient), nodes.normals)


def _make_step_labels(subject: Subject, density: Density) -> LabelFunction | None:
    """Return labels that distinguish the sides of each step in `density`, as in integral(u (x < 0.3))."""
    steps = [Density(expression, density.axes) for expression in density.formula.jump_level_sets]
    if not steps:
        return None
    return lambda nodes: np.sum(
        [(_evaluate_density_on_nodes(subject, step, nodes) > 0) * 2.0**k for k, step in enumerate(steps)], 0
    )


def _make_jump_filter(pde: Pde) -> Callable[[Array], Mask]:
    """Return a predicate that excludes points near a jump in the boundary values, where approximations overshoot."""
    comparison = get_reference_values(pde.problem)
    return comparison.is_defined_at if comparison else lambda points: np.ones(len(points), bool)
