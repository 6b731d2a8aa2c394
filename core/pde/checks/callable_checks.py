"""Check the sampled values of a problem's callables for jumps and nan, and report what cannot be checked."""

from collections.abc import Iterator

import numpy as np

from core._util.messages import EDIT_REMEDY, Finding
from core.geometry import format_point
from core.language.converters.callables import find_callable_calls
from core.language.expressions.formula import Formula
from core.pde.equation import Pde
from core.pde.fields import Field, get_validation_points
from core.pde.jumps import find_callable_jumps

_JUMP_ADVICE = "Give each smooth piece as a function, and the jump as text, as in if(x < 0.5, k1, k2)."


def check_callables(pde: Pde) -> Iterator[Finding]:
    """Yield a note if `pde` has callables, and a finding for each that returns nan or has a relevant jump."""
    for name, point in find_callable_jumps(pde.conductivities, pde):
        location = format_point(point, pde.domain)
        text = (
            f"The equation differentiates the callable {name}, which jumps at {location}. Differences do not see a "
            f"jump, so the flux is not kept across it. {_JUMP_ADVICE}"
        )
        yield Finding("callable-jump", "A callable jumps under a derivative", text, remedy=EDIT_REMEDY)
    for name, point in find_callable_jumps(pde.other_factors, pde):
        location = format_point(point, pde.domain)
        text = (
            f"The callable {name} jumps at {location}, and is differentiated or multiplies a second derivative, but "
            f"not as the k of div(k grad(u)). For two materials, use that form. {_JUMP_ADVICE}"
        )
        yield Finding("leading-jump", "A jump outside div(k grad(u))", text, warning=False)

    fields = [*pde.exact_derivatives.values(), pde.right_side, *pde.operator.coefficients.values()]
    for name, location in _find_undefined_points(fields, pde):
        text = f"The callable {name} gives nan at {location}, as with 0/0. Its limit is used there."
        yield Finding("removable", "A callable has no value at a point", text)

    formulas: list[Formula] = [*fields]
    for part in pde.conditions.declared:
        formulas += [part.data, *part.operator.coefficients.values()]
        formulas += [comparison.level_set for comparison in part.comparisons]
    heads = [call.head for formula in formulas for call in find_callable_calls(formula)]
    if names := sorted({head.source.name for head in heads}):
        subject = f"The callable {names[0]} is" if len(names) == 1 else f"The callables {', '.join(names)} are"
        text = (
            f"{subject} known only by sampled values, and cannot be searched for spikes, jumps, kinks or singularities "
            "as thoroughly as text and SymPy expressions. The verdict may miss what falls between the samples."
        )
        if any(any(head.orders) for head in heads):
            text += " Derivatives are taken by differences."
        yield Finding("callable", "A callable is only sampled", text, warning=False)


def _find_undefined_points(fields: list[Field], pde: Pde) -> Iterator[tuple[str, str]]:
    """Yield the name of each callable that makes one of the `fields` nan, and the text of such a point."""
    points = get_validation_points(pde.domain)
    for field in fields:
        for call in (call for call in find_callable_calls(field) if not any(call.head.orders)):
            undefined_points = points[np.isnan(Formula(call, pde.axes)(points))]
            if len(undefined_points := undefined_points[np.isnan(field.evaluate_with_magnitudes(undefined_points)[0])]):
                yield call.head.text, format_point(undefined_points[0], pde.domain)
