"""Detect a boundary condition whose conductivity differs from the equation's.

A plate that is posed as Δu = 0, with −50 u_n = 25 (u − 20) on a side, has the right temperatures. But a flux takes its
conductivity from the equation, so the heat flow is 50 times too small, and no check of the solution can show that.
Such a problem's fluxes get no value, only the note.
"""

import re

import numpy as np

from core._util.arrays import Array
from core.geometry import Boundary
from core.language.expressions.names import normalize_name, to_greek_letter
from core.pde.conditions import Condition
from core.pde.conservation import get_conservation_law
from core.pde.equation import Pde

_RELATIVE_TOLERANCE = 1e-4  # the conductivity is sampled just inside the boundary, as a material may end there
_TERM_PATTERN = re.compile(r"([-+−]?)\s*(?:(\d+\.?\d*(?:e[-+]?\d+)?)\s*\*?\s*)?([^\W\d²³].*|∇.*)?", re.IGNORECASE)
_BRACKET_PATTERN = re.compile(r"\([^()]*\)|\[[^\[\]]*\]|\{[^{}]*\}")


def describe_missing_conductivity(pde: Pde, boundary: Boundary) -> str:
    """State which condition on `boundary` shows a conductivity that the equation lacks, and what to write.

    Returns an empty string if no condition does.
    """
    part_indices = pde.conditions.find_part_indices(boundary.probes)
    notes = []
    for index in np.unique(part_indices):
        condition = pde.conditions.parts[index]
        if condition.is_on_axis or condition.is_dirichlet:
            continue
        condition_k, equation_k, zeroth = _evaluate_conductivities(pde, condition, boundary[part_indices == index])
        if not len(condition_k) or _is_close(condition_k, 1.0):
            continue
        if _is_close(condition_k, equation_k):  # the equation has the conductivity too
            return ""
        if _is_close(zeroth, 1.0) and not _is_close(equation_k, 1.0):  # in u + (k/h) u_n = g the factor is a length
            continue
        notes.append(_describe_mismatch(pde, condition, condition_k, equation_k))
    return next(filter(None, notes), "")


def _evaluate_conductivities(pde: Pde, condition: Condition, boundary: Boundary) -> tuple[Array, Array, Array]:
    """Return the factor of u_n in `condition`, the equation's normal conductivity, and the factor of u.

    Only those points of `boundary` are included at which the derivative is along the normal and its factor is not
    merely geometric. The factor is per unit length, also along an angle.
    """
    law, normals = get_conservation_law(pde), boundary.normals
    rows = condition.operator(pde.conditions.stack_points_and_normals(boundary))
    lengths = pde.measure.compute_lengths(boundary.points)
    normal_factors = np.abs((rows.first * normals).sum(axis=1))
    condition_k = normal_factors * np.linalg.norm(normals * lengths, axis=1)
    conductivity = law.evaluate_conductivity(boundary.points - pde.domain.probe_offset * normals)
    equation_k = np.einsum("ni,nij,nj->n", normals, conductivity, normals)
    is_relevant = normal_factors > (1 - 1e-9) * np.linalg.norm(rows.first, axis=1)
    if not _is_close(condition_k, equation_k):
        factors = [condition_k, condition_k / equation_k]
        is_relevant &= not (_is_close(normal_factors, 1.0) or _has_geometric_factor(pde, condition, boundary, factors))
    return condition_k[is_relevant], equation_k[is_relevant], np.abs(rows.zeroth[is_relevant])


def _has_geometric_factor(pde: Pde, condition: Condition, boundary: Boundary, factors: list[Array]) -> bool:
    """Whether one of the `factors` of u_n comes from the coordinates alone, as in r u_r = 1 or u_θ = 0."""
    coefficients = [field.expression for axes, field in condition.operator.coefficients.items() if axes]
    if not any(symbol.name in pde.axes for coefficient in coefficients for symbol in coefficient.free_symbols):
        return False
    measure, points = pde.measure, boundary.points
    is_planar = measure.radial_axis is None or not pde.coordinate_system.is_identity_map
    radii = np.linalg.norm(points, axis=1) if is_planar else points[:, measure.radial_axis]
    candidates = [radii, radii**2, measure.compute_weights(points), measure.compute_volume_factors(points)]
    return any(_is_close(factor, candidate) for factor in factors for candidate in candidates)


def _describe_mismatch(pde: Pde, condition: Condition, condition_k: Array, equation_k: Array) -> str:
    subject = f"The condition “{condition.part.condition}”"
    u, factor = to_greek_letter(pde.unknown), float(np.median(condition_k / equation_k))
    if not _is_close(condition_k, factor * equation_k):
        if np.ptp(condition_k) < _RELATIVE_TOLERANCE * condition_k.max():
            return ""  # only the equation's conductivity varies, so it is not missing
        return (
            f"{subject} has a factor that the equation lacks. If it is no conductivity, divide the condition by it. If "
            f"it is the conductivity k, write it into the equation, as in div(k grad {u})"
        )
    used_names = set(map(normalize_name, condition.names_used))
    used_constants = [constant for constant in pde.problem.constants if normalize_name(constant.name) in used_names]
    names = [constant.name for constant in used_constants if _is_close(np.array([constant.value]), factor)]
    equation = _scale_equation_text(pde, factor, names[0] if names else "")
    return (
        f"{subject} shows a conductivity of {condition_k[0]:.4g}, where the equation has {equation_k[0]:.4g}. If that "
        f"factor is no conductivity, divide the condition by it. Otherwise write the equation as {equation}"
    )


def _is_close(values: Array, others: Array | float) -> bool:
    return bool(np.allclose(values, others, rtol=_RELATIVE_TOLERANCE, atol=0))


def _scale_equation_text(pde: Pde, factor: float, name: str) -> str:
    """Return the equation's text with both sides multiplied by `factor`, written as `name` if that is not empty."""
    text = pde.problem.equation
    index = _mask_brackets(text).find("=")
    sides = [side.strip() for side in ((text[:index], text[index + 1 :]) if index >= 0 else (text,))]
    is_derived = pde.operator.has_derived_data  # a derived f scales with the operator
    return " = ".join(side if is_derived and side == "f" else _scale_side_text(side, factor, name) for side in sides)


def _scale_side_text(side: str, factor: float, name: str) -> str:
    """Multiply one `side` of the equation by `factor`.

    >>> _scale_side_text("-2 Δu", 25, ""), _scale_side_text("0", 25, ""), _scale_side_text("u_xx + u_yy", 25, "k")
    ('-50 Δu', '0', 'k * (u_xx + u_yy)')
    >>> _scale_side_text("-Δu", 25, "k")
    '-k Δu'
    """
    term = _TERM_PATTERN.fullmatch(side)
    if term is None or re.search("[-+−]", _mask_brackets(term[3] or "")):
        return f"{name or f'{factor:.6g}'} * ({side})"
    sign, number, rest = term.groups(default="")
    if number and float(number) == 0:
        return side
    leading = [name, number and f"* {number}"] if name else [f"{factor * float(number or 1):.6g}"]
    return sign + " ".join(filter(None, [*leading, rest]))


def _mask_brackets(text: str) -> str:
    """Replace each bracketed group in `text`, brackets included, by spaces."""
    while (masked := _BRACKET_PATTERN.sub(lambda match: " " * len(match[0]), text)) != text:
        text = masked
    return text
