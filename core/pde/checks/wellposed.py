"""Check that a problem has a unique solution, that its data are consistent, and whether the theory covers it."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import sympy
from scipy.spatial import KDTree

from core._util.arrays import Array, Indices
from core._util.messages import Finding, InputError
from core.geometry import Boundary, Domain, format_point
from core.language.converters.callables import find_callable_calls
from core.language.expressions.names import to_greek_letter
from core.language.parser.indices import describe_ambiguous_indices, find_indices
from core.pde.anchor import append_zero_normals
from core.pde.checks.angle_range import resolve_angle_range
from core.pde.checks.callable_checks import check_callables
from core.pde.checks.center import check_polar_box
from core.pde.checks.conormal import check_conormal, format_normal_flux
from core.pde.checks.electrodes import check_interior_lines
from core.pde.checks.point_conditions import check_point_conditions
from core.pde.checks.smoothness import check_smoothness, report_removable_singularity
from core.pde.conditions import Condition
from core.pde.discontinuities import find_jumps_on_segments
from core.pde.equation import Pde
from core.pde.fields import Field, get_boundary_sample, get_interior_points, get_validation_points, sample_zero_set
from core.pde.functionals import Functionals
from core.pde.operators import Operator
from core.pde.phrases import CONJUNCTION_HINT, has_conjunction, is_no_flux_phrase
from core.pde.problem import Problem
from core.pde.unbounded import UnboundedField

_CONSISTENCY_TOLERANCE = 1e-8  # relative: far above rounding, and far below the effect of a typing error
_CALLABLE_TOLERANCE = 1e-5  # finite differences and interpolants are less accurate
_JUMP_THRESHOLD = 1e-3  # relative to the range of the boundary values: a smaller jump does not change the verdict


@lru_cache(maxsize=64)
def compile_problem(problem: Problem) -> Pde:
    """Parse and validate `problem`. Raise InputError if it cannot be parsed or has no unique solution."""
    pde, angle_findings = resolve_angle_range(problem)
    pde.findings = (*_run_checks(pde), *angle_findings)
    return pde


def _run_checks(pde: Pde) -> tuple[Finding, ...]:
    """Return at most one finding per cause. Raise InputError if `pde` cannot be solved."""
    points = get_validation_points(pde.domain)
    with np.errstate(all="ignore"):
        findings = [*check_smoothness(pde, points), *_check_ellipticity(pde, points)]
        pde.source(points)
        _require_consistency(pde, pde.operator, pde.source, points, "the equation", "f")
        findings += [
            *check_point_conditions(pde),
            *check_polar_box(pde),
            *check_interior_lines(pde),
            *_check_boundary_conditions(pde, points),
            *pde.conditions.findings,
            *_check_flux_conditions(pde),
            *_report_unused_data(pde),
            *pde.domain.findings,
            *_report_coordinates(pde),
            *_report_ambiguous_indices(pde),
            *check_callables(pde),
        ]
    # A cause keeps its first warning, or its first note if it has no warning.
    finding_by_cause: dict[str, Finding] = {}
    for finding in sorted(findings, key=lambda finding: not finding.warning):
        finding_by_cause.setdefault(finding.cause, finding)
    return tuple(finding_by_cause.values())


def _check_ellipticity(pde: Pde, points: Array) -> Iterator[Finding]:
    """Raise InputError if the operator is not elliptic, and warn if it degenerates somewhere.

    The eigenvalues of the second-order part must share one sign, whichever it is, over the whole domain.
    """
    domain = pde.domain
    eigenvalues = np.linalg.eigvalsh(pde.operator(points).second)
    relative = np.nan_to_num(eigenvalues / np.abs(eigenvalues).max(axis=1, keepdims=True))
    positive, negative = (relative > 1e-13).any(axis=1), (relative < -1e-13).any(axis=1)
    is_singular = (np.abs(relative) <= 1e-13).any(axis=1)
    determinant_zeros = _find_degenerate_points(pde)
    # Rounding can put a point of the boundary just beyond a zero of the coefficient.
    is_significant = np.abs(eigenvalues).max(axis=1) > 1e-13 * np.quantile(np.abs(eigenvalues), 0.9)
    if (mixed := positive & negative & is_significant).any():
        cause = f"at {_format_central_point(points[mixed], domain)} it is hyperbolic, like the wave equation"
    elif (positive & is_significant).any() and (negative & is_significant).any():
        positive_point = _format_central_point(points[positive & is_significant], domain)
        negative_point = _format_central_point(points[negative & is_significant], domain)
        cause = f"its second-order part is positive at {positive_point} and negative at {negative_point}"
    elif is_singular[: len(get_interior_points(domain))].mean() > 0.2:
        cause = f"at {_format_central_point(points[is_singular], domain)} it has no second derivative in some direction"
    else:
        degenerate = np.vstack([determinant_zeros, points[is_singular]])
        if pde.axis:
            degenerate = degenerate[~pde.conditions.parts[0].region(degenerate)]  # type: ignore[misc]
        degenerate = degenerate[~pde.coordinate_system.is_center(degenerate) | (pde.measure.radial_axis is None)]
        if len(degenerate):
            text = (
                f"The second-order part vanishes in some direction at {_format_central_point(degenerate, domain)}. "
                "The theory needs a uniformly elliptic operator: the solution may be rough or not unique there."
            )
            yield Finding("degenerate", "The operator degenerates", text)
        return
    raise InputError(
        f"The operator is not elliptic: {cause}. The coefficients of the second derivatives must form a matrix that is "
        f"positive definite, or negative definite, on the whole {domain.dimension}-D domain."
    )


def _find_degenerate_points(pde: Pde) -> Array:
    """Return some zeros (K, d) of the determinant of the second-order coefficients, which sampling would miss."""
    d = len(pde.axes)
    a = [[pde.operator.get_second_order_entry(row, column) for column in pde.axes] for row in pde.axes]
    if all(a[i][j] == 0 for i in range(d) for j in range(i)):
        factors = {a[i][i] for i in range(d)}
    elif d == 2:
        factors = {a[0][0] * a[1][1] - a[0][1] * a[0][1]}
    else:
        minors = [a[1][j - 2] * a[2][j - 1] - a[1][j - 1] * a[2][j - 2] for j in range(3)]
        factors = {sympy.Add(*(entry * minor for entry, minor in zip(a[0], minors, strict=True)))}
    zero_sets = [sample_zero_set(factor, pde.axes, pde.domain) for factor in factors if not factor.is_Number]
    return np.vstack([np.empty((0, d)), *zero_sets])


def _require_consistency(pde: Pde, operator: Operator, data: Field, points: Array, name: str, data_symbol: str) -> None:
    """Raise InputError if the exact solution does not satisfy `operator` u = `data` at `points`.

    The message calls that equation `name`, and suggests `data_symbol`, f or g, to derive the data.
    """
    if pde.exact is None or operator.has_derived_data:
        return
    left = operator.apply_to(pde.exact, f"the left side of {name}, for the exact solution,")
    if isinstance(data, UnboundedField):
        left = UnboundedField(left)
    actual, expected = left(points), data(points)
    # SymPy may have cancelled the terms up to rounding, so their magnitudes are evaluated separately.
    locations = points[:, : len(pde.axes)]
    terms = [field(points) * pde.exact_derivatives[axes](locations) for axes, field in operator.coefficients.items()]
    scale = left.scale + np.quantile(np.abs(terms).sum(axis=0), 0.9)
    has_callables = find_callable_calls(left) or find_callable_calls(data)
    tolerance = _CALLABLE_TOLERANCE if has_callables else _CONSISTENCY_TOLERANCE
    excess = np.abs(actual - expected) - tolerance * (scale + np.abs(actual) + np.abs(expected))
    if excess[worst := excess.argmax()] > 0:
        raise InputError(
            f"The exact solution does not satisfy {name}: at {format_point(locations[worst], pde.domain)} the terms "
            f"in u come to {actual[worst] + 0.0:.9g}, but the data is {expected[worst] + 0.0:.9g}. Correct one of "
            f"them, or write a bare {data_symbol} as the data and it is derived."
        )


def _check_boundary_conditions(pde: Pde, sample: Array) -> Iterator[Finding]:
    """Check that the boundary conditions determine the solution, that each is used, and that their data do not jump."""
    boundary, domain = get_boundary_sample(pde.domain), pde.domain
    rows, data = pde.conditions(boundary)
    part_indices = pde.conditions.find_part_indices(boundary.probes)
    points = pde.conditions.stack_points_and_normals(boundary)
    if pde.anchor is not None:
        _validate_pure_neumann(pde)
    elif not rows.zeroth.any() and not pde.operator(sample).zeroth.any():
        raise InputError(
            "The terms in u vanish at all the points that were checked, so nothing is seen to fix the solution's "
            "constant. Widen the place where they act. For a pure Neumann problem, leave them out."
        )
    for k, part in enumerate(pde.conditions.parts):
        if len(part_points := points[part_indices == k]):
            _require_consistency(pde, part.operator, part.data, part_points, part.name, "g")
            if not part.operator.has_derived_data:
                is_undefined = ~np.isfinite(part.data.evaluate_with_magnitudes(part_points)[0])
                if is_undefined.any():
                    yield report_removable_singularity(part.data, part_points[is_undefined][0])
        elif not (part.is_on_axis or part.is_default) and not _is_axis_duplicate(pde, part, points):
            is_unmatched = part.region is not None and not part.region(boundary.probes).any()
            if is_unmatched:
                reason = f"no stretch of the boundary satisfies {part.part.where or 'it'}"
            else:
                reason = "the conditions before it already cover its part, and the first match applies"
            text = f"{part.name.capitalize()}, {part.part.condition}, is never used: {reason}."
            if is_unmatched and has_conjunction(part.part.where):
                text += f" {CONJUNCTION_HINT}"
            yield Finding("unused-condition", "A boundary condition applies nowhere", text, warning=bool(part.region))
    yield from _check_tangential_conditions(rows, boundary, domain)
    if pde.exact is not None or domain.dimension == 1:
        return
    if len(jumps := _find_dirichlet_jumps(pde, points, rows, data, part_indices)):
        yield Finding.from_observation(
            "boundary-jump",
            "The boundary values jump",
            f"The value given for u jumps at {format_point(jumps[0], domain)}.",
            "No smooth function fits it, so the solution oscillates there and converges slowly everywhere. "
            "Smooth the step, for instance with tanh.",
        )


def _validate_pure_neumann(pde: Pde) -> None:
    """Reject a condition with a term in u that applies nowhere, and a point value that contradicts `pde.exact`."""
    for part in pde.conditions.parts:
        if part.region and part.operator.has_zeroth_order_term:
            where = f" where {part.part.where}" if part.part.where else ""
            raise InputError(
                f"{part.name.capitalize()}, {part.part.condition}{where}, applies on no stretch of the boundary that "
                "an earlier condition leaves free, and is no value at one point of the domain. That leaves a pure "
                "Neumann problem. Correct its place or put it first, or else leave it out."
            )
    for part in pde.conditions.point_conditions:
        if part.is_dirichlet:
            _require_consistency(pde, part.operator, part.data, append_zero_normals(part.points), part.name, "g")


def _is_axis_duplicate(pde: Pde, part: Condition, points: Array) -> bool:
    """Whether `part` lies on the axis and repeats the implicit axis condition."""
    if not (pde.axis and part.region and len(part_points := points[part.region(points[:, : len(pde.axes)])])):
        return False
    (rows, data), axis_rows = part.evaluate(part_points), pde.conditions.parts[0].evaluate(part_points)[0]
    return not data.any() and np.array_equal(rows.zeroth, axis_rows.zeroth)


def _check_flux_conditions(pde: Pde) -> Iterator[Finding]:
    """Yield the notes of `check_conormal`. If there is one, reject any no-flux phrase such as `insulated`."""
    for note in check_conormal(pde):
        for part in pde.conditions.parts:
            if is_no_flux_phrase(part.part.condition):
                raise InputError(
                    f"In {part.name}: with this equation's tensor, “{part.part.condition}” is not "
                    f"{to_greek_letter(pde.unknown)}_n = 0. In its place, write: {format_normal_flux(pde)} = 0"
                )
        yield note


def _report_coordinates(pde: Pde) -> Iterator[Finding]:
    """Report how r and θ were interpreted, where that is ambiguous."""
    names, shape = pde.problem.coordinates, pde.domain.shape
    if "∇" in pde.directions and pde.coordinate_system.radial_axis is not None:
        text = f"Δ, grad and div are read in the cylindrical coordinates {', '.join(names)}."
        yield Finding("coordinates", "Cylindrical coordinates", text, warning=False)
    elif not names and pde.directions & {"r", "θ"} and shape in ("box", "polygon"):
        text = (
            f"The {shape} is read as one in x and y, of which r and θ are the polar coordinates. "
            f"For a {shape} in r and θ, name them: coordinates = r, θ."
        )
        is_warning = shape == "box" and pde.directions <= {"r", "θ"}
        yield Finding("coordinates", f"Is the {shape} in r and θ?", text, is_warning)


def _report_ambiguous_indices(pde: Pde) -> Iterator[Finding]:
    if text := describe_ambiguous_indices(find_indices(pde.problem.formula_texts), pde.coordinate_system.names):
        yield Finding("index-base", "Indices count from 0", f"{text}.", warning=False)


def _check_tangential_conditions(rows: Functionals, boundary: Boundary, domain: Domain) -> Iterator[Finding]:
    """Warn of a condition whose derivative is tangential to the boundary."""
    normal_components = np.abs((rows.first * boundary.normals).sum(axis=1))
    if (tangential := rows.has_first_derivative & (normal_components <= 1e-9 * np.abs(rows.first).max(axis=1))).any():
        text = (
            f"At {_format_central_point(boundary.points[tangential], domain)} the condition differentiates only along "
            "the boundary, which may not determine the solution. Use u_n for the derivative across it."
        )
        yield Finding("tangential-condition", "A condition has no normal derivative", text)


def _find_dirichlet_jumps(pde: Pde, points: Array, rows: Functionals, data: Array, part_indices: Indices) -> Array:
    """Return points (K, d) where Dirichlet data jump between neighboring `points`, within a part or between two."""
    d, is_dirichlet = len(pde.axes), ~rows.has_first_derivative
    points, data, part_indices = points[is_dirichlet], data[is_dirichlet], part_indices[is_dirichlet]
    if len(points) < 2 or (threshold := _JUMP_THRESHOLD * np.ptp(data)) <= 1e-14 * max(np.abs(data).max(), 1):
        return points[:0, :d]
    radius = 1.6 * pde.domain.longest_side / (24 if d == 3 else 200)
    pairs = KDTree(points[:, :d]).query_pairs(radius, output_type="ndarray")
    pairs = pairs[(points[pairs[:, 0], d:] * points[pairs[:, 1], d:]).sum(axis=1) > -0.999]  # not across a slit
    rings = pde.domain.find_ring_indices(points[:, :d])
    pairs = pairs[rings[pairs[:, 0]] == rings[pairs[:, 1]]]  # nor across a thin wall
    jump_points = [points[:0]]
    for i, j in np.unique(part_indices[pairs], axis=0):
        first_part, second_part = (pde.conditions.parts[k] for k in (i, j))
        a, b = points[pairs[(part_indices[pairs] == [i, j]).all(axis=1)].T]
        try:
            if i != j:
                at_a, at_b = (first_part.evaluate(end)[1] - second_part.evaluate(end)[1] for end in (a, b))
                is_jump = np.minimum(np.abs(at_a), np.abs(at_b)) > threshold + 3 * np.abs(at_a - at_b).max()
                jump_points.append(a[is_jump])
            elif first_part.data.singular_level_sets:
                jump_points.append(find_jumps_on_segments(first_part.data, a, b))
        except InputError:  # one part's formula is undefined just outside its region
            continue
    return np.vstack(jump_points)[:, :d]


def _report_unused_data(pde: Pde) -> Iterator[Finding]:
    for name, text, context in (("f", pde.problem.f, "the equation"), ("g", pde.problem.g, "a boundary condition")):
        if text is not None and name not in pde.names_used:
            message = f"{name} = {text} is given but plays no part. To use it, write {name} in {context}."
            yield Finding(f"unused-{name}", f"{name} is not used", message, warning=False)


def _format_central_point(points: Array, domain: Domain) -> str:
    """Format the one of the `points` that is nearest to their centroid."""
    return format_point(points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()], domain)
