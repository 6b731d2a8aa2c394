"""Check a problem's formulas for jumps, kinks, poles and removable singularities."""

from collections.abc import Iterator

import numpy as np

from core._util.arrays import Array
from core._util.messages import Finding, InputError
from core.geometry import format_point
from core.pde.discontinuities import Discontinuities, find_discontinuities
from core.pde.equation import Pde
from core.pde.fields import Field
from core.pde.jumps import find_jump_point, has_conductivity_jump, is_hypersurface


def check_smoothness(pde: Pde, points: Array) -> Iterator[Finding]:
    """Yield findings on the jumps, kinks and singularities of the formulas of `pde`.

    Raises InputError for unbounded data other than an integrable source, and for an insufficiently smooth `pde.exact`.
    """
    if pde.exact is not None:
        yield from _check_exact_solution(pde, points)
    for field in pde.conductivities:
        _require_bounded(field, points)
    if (jump := find_jump_point(pde.conductivities, pde)) is not None:
        text = (
            f"The equation differentiates a coefficient that jumps at {format_point(jump, pde.domain)}, so the "
            "solution has a kink there, which smooth trial functions cannot follow."
        )
        yield Finding("coefficient-jump", "A coefficient jumps under a derivative", text)
    if (jump := find_jump_point(pde.other_factors, pde)) is not None:
        text = (
            f"A factor jumps at {format_point(jump, pde.domain)} that is differentiated, or that multiplies a "
            "second derivative, and is not a symmetric k of div(k grad(u)). For two materials, use that form."
        )
        yield Finding("leading-jump", "A jump outside div(k grad(u))", text, warning=False)
    fields = list(pde.operator.coefficients.values())
    if len(pde.source_singularities):
        yield report_unbounded_source(pde)
    else:
        fields.append(pde.source)
    for field in fields:
        discontinuities = _require_bounded(field, points)
        is_derived = field.has_kink_derivative or (field is pde.source and pde.operator.has_derived_data)
        if len(discontinuities.undefined) and not is_derived:
            yield report_removable_singularity(field, discontinuities.undefined[0])
        elif len(discontinuities.jumps):
            yield _report_nonsmooth_data(field.name, discontinuities.jumps[0], pde)
        elif len(kinks := _find_kinks(field, points)):
            yield _report_nonsmooth_data(field.name, kinks[0], pde)


def report_removable_singularity(field: Field, point: Array) -> Finding:
    text = (
        f"{field.name.capitalize()} has no value at {format_point(point[: field.domain.dimension], field.domain)}, as "
        "with 0/0. Its limit is used there, averaged over the directions of approach."
    )
    return Finding("removable", "A formula is 0/0 at a point", text)


def report_unbounded_source(pde: Pde) -> Finding:
    name, points = pde.source.name, pde.source_singularities
    return Finding.from_observation(
        "unbounded-source",
        "The source is unbounded",
        f"{name.capitalize()} is unbounded at {format_point(points[len(points) // 2], pde.domain)}, but integrable.",
        'Uniform refinement cannot take such a source; refinement = "adaptive" (--refinement adaptive) can.',
        warning=False,
    )


def _check_exact_solution(pde: Pde, points: Array) -> Iterator[Finding]:
    has_materials = has_conductivity_jump(pde)  # u may kink there
    for axes, field in pde.exact_derivatives.items():
        discontinuities = find_discontinuities(field, points) if axes else _require_bounded(field, points)
        if len(axes) < (1 if has_materials else 2) and is_hypersurface(discontinuities.jumps):
            location = format_point(discontinuities.jumps[len(discontinuities.jumps) // 2], pde.domain)
            raise InputError(
                f"The exact solution is too rough: it has a {'kink' if axes else 'jump'} at {location}, so its second "
                "derivatives are not functions. It needs a continuous gradient: abs(x)^3 has one, and abs(x) does not."
            )
        if len(discontinuities.unbounded):
            location = format_point(discontinuities.unbounded[0], pde.domain)
            yield Finding.from_observation(
                "singular-solution",
                "The exact solution is singular",
                f"The exact solution's derivatives are unbounded at {location}.",
                "Expect slow convergence at any τ. Errors in the derivatives use values from just beside that place.",
            )
        elif not axes and len(discontinuities.undefined):
            yield report_removable_singularity(field, discontinuities.undefined[0])
        elif len(discontinuities.jumps):
            yield _report_nonsmooth_data("the exact solution", discontinuities.jumps[0], pde)
    pde.evaluate_exact_jet(points)


def _report_nonsmooth_data(name: str, point: Array, pde: Pde) -> Finding:
    return Finding.from_observation(
        "rough-data",
        "The data is not smooth",
        f"{name.capitalize()} is not smooth at {format_point(point, pde.domain)}.",
        "The theory assumes smooth coefficients and a smooth solution, so it predicts no rate here.",
        warning=False,
    )


def _find_kinks(field: Field, points: Array) -> Array:
    """Return some points (K, d) at which the gradient of `field` jumps or is unbounded."""
    if not field.singular_level_sets:
        return points[:0]
    derivatives = (field.differentiate(axis).expression for axis in range(points.shape[1]))
    fields = (Field(derivative, field.variables, field.domain, field.name) for derivative in derivatives)
    results = [find_discontinuities(derivative, points[:0]) for derivative in fields]
    return np.vstack([part for result in results for part in (result.jumps, result.unbounded)])


def _require_bounded(field: Field, points: Array) -> Discontinuities:
    """Return the discontinuities of `field`. Raise InputError if it is unbounded."""
    field(points)
    discontinuities = find_discontinuities(field, points)
    field.require_finite(discontinuities.unbounded, np.full(len(discontinuities.unbounded), np.inf))
    return discontinuities
