"""Detect conditions on u_n where the normal derivative is not proportional to the flux.

With a tensor A in div(A ∇u), the flux through the boundary is n·A∇u. In general that is no multiple of u_n.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from core._util.arrays import Array, Mask
from core._util.messages import Finding, InputError
from core.geometry import Boundary, format_point
from core.language.converters.plain import to_plain_text
from core.language.expressions.names import to_greek_letter
from core.language.parser.source import Source
from core.language.readers.reader import TreeReader
from core.pde.equation import Pde
from core.pde.fields import get_boundary_sample
from core.pde.operators import Operator

_MIN_OBLIQUE_SINE = 1e-3  # a smaller angle to the normal changes the solution by under 0.1%


def check_conormal(pde: Pde) -> Iterator[Finding]:
    """Yield a note if a condition takes the normal derivative where the conormal has another direction."""
    if pde.exact is not None:  # the conditions have been checked against it
        return
    if pde.domain.dimension == 1 or (pde.scope.polar_radius and not pde.user_flux_text):
        return
    boundary = get_boundary_sample(pde.domain)
    rows = pde.conditions(boundary)[0]
    conormals = np.einsum("nij,nj->ni", pde.operator(boundary.points).second, boundary.normals)
    is_normal = rows.has_first_derivative & ~_is_oblique(rows.first, boundary.normals)
    if is_normal.any() and pde.user_flux_text:  # the operator keeps only the symmetric part of a tensor
        with suppress(InputError):  # the text may hold a name that only the equation knows, such as f
            conormals = _compute_user_conormals(pde, boundary)
    oblique_points = boundary.points[is_normal & _is_oblique(conormals, boundary.normals)]
    if len(oblique_points):
        location = format_point(oblique_points[len(oblique_points) // 2], pde.domain)
        text = (
            f"At {location} the condition takes the derivative along the normal, {to_greek_letter(pde.unknown)}_n, "
            "and is solved as typed. With this equation's tensor, that is not the flux through the wall. For a wall "
            f"without flux, write: {format_normal_flux(pde)} = 0"
        )
        yield Finding("conormal", "The normal derivative is not the flux", text, warning=False)


def _compute_user_conormals(pde: Pde, boundary: Boundary) -> Array:
    """Return Aᵀn (N, d) on `boundary`, by parsing the suggested flux condition."""
    scope = pde.scope.with_normal().with_unknown(pde.unknown)
    form = TreeReader(Source("the flux", f"{format_normal_flux(pde)} = 0"), scope).read_equation("")
    operator = Operator(form, (*scope.variables, *scope.normals), pde.domain, "the flux")
    return operator(pde.conditions.stack_points_and_normals(boundary)).first


def _is_oblique(vectors: Array, normals: Array) -> Mask:
    tangential = vectors - (vectors * normals).sum(axis=1, keepdims=True) * normals
    return np.asarray(np.linalg.norm(tangential, axis=1) > _MIN_OBLIQUE_SINE * np.linalg.norm(vectors, axis=1))


def format_normal_flux(pde: Pde) -> str:
    """Return n·A∇u in the input syntax, from the equation's own text of A∇u or else from the entries of A."""
    normal = f"({', '.join(f'n_{name}' for name in pde.scope.coordinates)})"
    if pde.user_flux_text:
        return f"{normal}·({pde.user_flux_text})"

    names, unknown = dict(zip(pde.axes, pde.coordinate_system.names, strict=True)), to_greek_letter(pde.unknown)
    components = []
    for row in pde.axes:
        entries = {names[column]: pde.operator.get_second_order_entry(row, column) for column in pde.axes}
        terms = [f"{to_plain_text(entry, names)} * {unknown}_{name}" for name, entry in entries.items() if entry != 0]
        components.append(" + ".join(terms))
    return f"{normal}·({', '.join(components)})"
