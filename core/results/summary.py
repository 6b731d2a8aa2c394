"""The results that every problem has: the extrema, the mean, the fluxes, and their balance with the source."""

import math
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
import sympy

from core._util.arrays import Array, Mask
from core.diagnostics.measures.fit import FitDiagnostics
from core.language.expressions.formula import Formula
from core.language.expressions.names import to_greek_letter
from core.language.readers.regions import Region
from core.pde.conservation import get_conservation_law
from core.pde.equation import Pde
from core.results.conductivity import FluxMeaning, describe_flux
from core.results.evaluation import (
    evaluate_parsed,
    find_ambiguity,
    integrate_quantity,
    integrate_with_measure,
    measure_on_solution,
)
from core.results.integration_mesh import QuadratureNodes, build_integration_mesh
from core.results.parsing import ParsedResult, Quantity, get_available_sides, make_identity_density
from core.results.quadrature import Integral, QuadratureBudget
from core.results.result import Result
from core.results.subjects import SolutionSubject

_FLAT_SIDES = ("left", "right", "front", "back", "bottom", "top")
_MAX_HOLE_COUNT = 6  # that get a row each; more are combined
_MIN_RELATIVE_FLOW = 1e-7  # of the flux that a change of max |u| across the domain would drive: less is rounding


@dataclass(frozen=True)
class FluxBalance:
    """The net outflow through the entire boundary, compared with the production inside the domain."""

    outflow: float
    source: float
    reaction_and_drift: float
    """The contribution of the terms in u and its gradient to the production."""
    mismatch: float
    """The difference, as a fraction of the total inflow and production."""

    def __str__(self) -> str:
        production = f"the source gives {self.source + 0.0:.6g}"
        if self.reaction_and_drift:
            production += f", and reaction and drift {self.reaction_and_drift:.6g}"
        return f"off by {self.mismatch:.1e} of the flow: the net outflow is {self.outflow + 0.0:.6g}, {production}"


@dataclass(frozen=True)
class ResultSummary:
    unknown: str
    minimum: Result
    maximum: Result
    mean: Result
    fluxes: dict[str, Result]
    """Outwards, by the name of the side or the condition. Together they cover the boundary once."""
    flux_meaning: FluxMeaning
    """Their integrand, such as −50 ∂u/∂n."""
    flux_note: str
    """If not empty, why the problem leaves the fluxes ambiguous. There are then no `fluxes` and no `balance`."""
    balance: FluxBalance | None
    """None if a flux is infinite."""
    measure_description: str
    """The region of integration, if it differs from the domain as drawn."""

    def to_rows(self) -> list[tuple[str, str]]:
        """Return a (label, text) pair for each row of a table."""
        rows = [
            (f"Least {self.unknown}", str(self.minimum)),
            (f"Greatest {self.unknown}", str(self.maximum)),
            (f"Mean {self.unknown}", str(self.mean)),
            *((f"Flux out: {name}", str(flux)) for name, flux in self.fluxes.items()),
        ]
        if self.flux_note:
            rows.append(("Fluxes", f"not defined ({self.flux_note})"))
        else:
            rows.append(("Flux per area", str(self.flux_meaning)))
            rows.append(("Balance", str(self.balance or "none, as a flux is infinite")))
        return [*rows, ("Integrals are over", self.measure_description)] if self.measure_description else rows


def summarize_results(fit: FitDiagnostics) -> ResultSummary:
    """Return the standard results of `fit`. Raise InputError for a domain that cannot be meshed."""
    pde = fit.collocation.pde
    unknown, u = to_greek_letter(pde.unknown), make_identity_density(pde)

    def evaluate_quantity(text: str, quantity: Quantity) -> Result:
        return evaluate_parsed(fit, ParsedResult(text, Formula(sympy.Symbol("q0"), ("q0",)), (quantity,)))

    minimum, maximum, mean = (
        evaluate_quantity(f"{kind}({unknown})", Quantity(kind, u)) for kind in ("min", "max", "mean")
    )
    meaning, measure_description = describe_flux(pde), "" if pde.measure.ambiguity else pde.measure.description
    if ambiguity := find_ambiguity(pde, [Quantity("flux", u)]):
        return ResultSummary(unknown, minimum, maximum, mean, {}, meaning, ambiguity, None, measure_description)
    quantities = {name: Quantity("flux", u, part) for name, part in _partition_boundary(pde).items()}
    fluxes = {name: evaluate_quantity(f"flux({name})", quantity) for name, quantity in quantities.items()}
    balance = _compute_balance(fit, list(quantities.values()), max(abs(minimum.value), abs(maximum.value)))
    return ResultSummary(unknown, minimum, maximum, mean, fluxes, meaning, "", balance, measure_description)


@lru_cache(maxsize=8)
def _partition_boundary(pde: Pde) -> dict[str, Region]:
    """Partition the boundary by condition, or by side if one condition holds on all of it. An axis is excluded."""
    conditions, centroids = pde.conditions.parts, build_integration_mesh(pde).facet_centroids.probes
    used_indices = np.unique(pde.conditions.find_part_indices(centroids))
    condition_indices = [k for k in used_indices if not conditions[k].is_on_axis]
    if len(condition_indices) > 1:
        parts = [conditions[k].part for k in condition_indices]
        labels = [part.where or f"where {part.condition}" for part in parts]
        names = [label if labels.count(label) == 1 else f"{label} ({k + 1})" for k, label in enumerate(labels)]
        return {name: partial(_has_condition, pde, k) for name, k in zip(names, condition_indices, strict=True)}

    sides, hole_count = get_available_sides(pde), len(pde.domain.hole_centers)
    hole_names = ["holes" if hole_count > 1 else "hole"]
    if 1 < hole_count <= _MAX_HOLE_COUNT:
        hole_names = [f"hole{k + 1}" for k in range(hole_count)]
    named = {name: sides[name] for name in (*_FLAT_SIDES, *hole_names) if name in sides}
    remainder_name = "the rest" if named.keys() & set(_FLAT_SIDES) else "outer" if named else "boundary"
    regions: list[Region] = [*named.values(), partial(_has_condition, pde, condition_indices[0])]
    partition = {name: partial(_is_first_in, regions[: k + 1]) for k, name in enumerate([*named, remainder_name])}
    off_axis_points = centroids[regions[-1](centroids)]
    return {name: part for name, part in partition.items() if part(off_axis_points).any()}


def _has_condition(pde: Pde, condition_index: int, points: Array) -> Mask:
    return np.asarray(pde.conditions.find_part_indices(points) == condition_index)


def _is_first_in(regions: list[Region], points: Array) -> Mask:
    """Which points lie in the last of the regions, and in none before it."""
    inside = regions[-1](points)
    for earlier in regions[:-1]:
        if inside.any():
            inside[inside] = ~earlier(points[inside])
    return inside


@lru_cache(maxsize=8)
def _integrate_source(pde: Pde, budget: QuadratureBudget) -> Integral:
    law, mesh = get_conservation_law(pde), build_integration_mesh(pde)
    return integrate_with_measure(pde, mesh, None, lambda nodes: law.evaluate_source(nodes.points), budget)


def _compute_balance(fit: FitDiagnostics, quantities: list[Quantity], u_scale: float) -> FluxBalance | None:
    fluxes = [measure_on_solution(fit, quantity) for quantity in quantities]
    outflow = sum(flux.value for flux in fluxes)
    if not math.isfinite(outflow):
        return None
    subject, pde = SolutionSubject(fit.solved), fit.collocation.pde
    law, domain_integral = get_conservation_law(pde), Quantity("integral", make_identity_density(pde))

    def evaluate_reaction_and_drift(nodes: QuadratureNodes) -> Array:
        return law.compute_reaction_and_drift(nodes.points, *subject.evaluate_on_nodes(nodes, law.has_drift))

    source = _integrate_source(pde, subject.budget)
    reaction = Integral(0.0, 0.0, 0.0, np.empty(0))  # includes the drift
    if law.has_drift or law.has_reaction:
        reaction = integrate_quantity(subject, domain_integral, evaluate_reaction_and_drift)

    centroids = subject.mesh.facet_centroids.points
    traces = np.trace(law.evaluate_tensor(centroids), axis1=1, axis2=2)
    conductance = np.mean(pde.measure.compute_volume_factors(centroids) * traces)
    min_flow = _MIN_RELATIVE_FLOW * u_scale * conductance * pde.domain.boundary_measure / pde.domain.longest_side
    flow = (sum(flux.absolute_integral for flux in fluxes) + source.absolute_integral + reaction.absolute_integral) / 2
    mismatch = abs(outflow - source.value - reaction.value) / (max(flow, min_flow) or 1.0)
    reaction_and_drift = reaction.value if abs(reaction.value) > 1e-12 * flow else 0.0
    return FluxBalance(outflow, source.value, reaction_and_drift, float(mismatch))
