"""Infer whether a problem's θ ranges from −π to π, or from 0 to 2π.

The two conventions differ only where y < 0. The problem is parsed with both, and if they agree there is no finding.
Otherwise the first of these ranks of hints that favors one convention decides:

1. A formula converts θ from one range to the other, as if(y < 0, θ + 2π, θ) does; or θ is compared with an angle
   that only one range contains, such as 3π/2 or −π/4.
2. θ is compared with an endpoint of one range, which is interior to the other: θ < π, or θ > 0.
3. The formulas are smoother in one convention across the x-axis, on which both branch cuts lie.

Without a hint, θ ranges from −π to π. Contradictory hints of the same rank raise InputError.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import sympy
from scipy.spatial import KDTree
from sympy import Expr

from core._util.arrays import Array
from core._util.bisection import bisect_predicate
from core._util.messages import Finding, InputError
from core.geometry import Domain
from core.language.expressions.formula import Formula
from core.language.expressions.functions import FUNCTIONS, Call
from core.pde.equation import Pde
from core.pde.fields import get_boundary_sample, get_interior_points, get_validation_points
from core.pde.problem import Problem

SIGNED, POSITIVE = 0, 1
"""The indices of the two conventions."""
_RANGE_LABELS = ("−π to π", "0 to 2π")
_ANGLE_FORMULAS = ("atan2(y, x)", "(pi + atan2(-y, -x))")
_BRANCH_CUT_OFFSET = 1e-9  # radians: moves the cut off a side on the x-axis, which rounding could otherwise cross
_STENCIL_STEP = 1e-6  # relative to the domain's size
_BISECTION_COUNT = 26  # reduces the spacing of the boundary sample to a hundredth of that step
_SIGNIFICANCE_THRESHOLD = 1e-3  # relative to a formula's range: a smaller difference does not change the verdict
_NONSMOOTH_FUNCTIONS = ("positive", "heaviside", "sign", "abs", "min", "max")
_SAMPLE_ANGLES = (np.arange(720) + 0.5**0.5) * np.pi / 360  # from 0 to 2π, avoiding rational multiples of π
_THETA = sympy.Symbol("theta")

_Evaluator = Callable[[Array], Array]


class _RangeHint(NamedTuple):
    convention: int
    reason: str
    avoids_jump: bool = False
    """Whether the formula is continuous in this convention, and jumps in the other."""
    is_from_exact_solution: bool = False


def resolve_angle_range(problem: Problem) -> tuple[Pde, list[Finding]]:
    """Parse `problem` with the inferred range of θ. Also return a note if the other range would change it."""
    default_pde = Pde(problem)
    if "theta" not in default_pde.names_used or not default_pde.scope.has_polar_angle:
        return default_pde, []
    domain = problem.domain
    signed = Pde(problem, -np.pi - _BRANCH_CUT_OFFSET) if _is_only_below_axis(domain, -1) else default_pde
    variants = signed, Pde(problem, _BRANCH_CUT_OFFSET if _is_only_below_axis(domain, 1) else -_BRANCH_CUT_OFFSET)
    with np.errstate(all="ignore"):
        if not _is_range_dependent(variants):
            return signed, []
        hint = _select_hint(variants)
    label, other = _RANGE_LABELS[hint.convention], 1 - hint.convention
    advice = f"For {_RANGE_LABELS[other]}, write {_ANGLE_FORMULAS[other]} in its place."
    text = f"θ is taken from {label}, as {hint.reason}. {advice}"
    return variants[hint.convention], [Finding("angle-range", f"θ runs from {label}", text, warning=False)]


def _is_only_below_axis(domain: Domain, side: int) -> bool:
    """Whether the domain touches the half of the x-axis on this `side` (±1), and only from below."""
    points = get_validation_points(domain).copy()
    points[:, 1] = 0
    points = points[side * points[:, 0] > _SIGNIFICANCE_THRESHOLD * domain.longest_side]
    points = points[domain.contains(points)]
    step = _STENCIL_STEP * domain.longest_side * np.eye(domain.dimension)[1]
    return bool(domain.contains(points - step).any() and not domain.contains(points + step).any())


def _collect_interior_formulas(pde: Pde) -> dict[str, Formula]:
    """Map the display name of each user formula that holds inside the domain to that formula."""
    fields = [*pde.operator.coefficients.values(), *([] if pde.operator.has_derived_data else [pde.right_side])]
    named = {field.name: Formula(field.expression, pde.axes) for field in fields}
    return named if pde.exact is None else {"the exact solution": pde.exact} | named


def _evaluate_conditions(pde: Pde, points: Array) -> Array:
    """Return the columns (data, c, |b|) of the conditions at the boundary `points`; nan if the data are undefined."""
    faces = pde.domain.find_faces(points)
    faces = faces[KDTree(faces.points).query(points)[1]]
    with suppress(InputError):
        rows, data = pde.conditions(faces)
        return np.column_stack([data, rows.zeroth, np.linalg.norm(rows.first, axis=1)])
    return np.full((len(points), 3), np.nan)


def _is_different(first: Array, second: Array) -> bool:
    """Whether `first` and `second` differ by more than rounding, relative to the magnitude of each column."""
    magnitudes = np.abs(np.nan_to_num(first, posinf=0, neginf=0)).max(axis=0, initial=0)
    return not np.isclose(first, second, rtol=1e-9, atol=1e-9 * magnitudes, equal_nan=True).all()


def _drop_axis_points(points: Array, domain: Domain) -> Array:
    return points[np.abs(points[:, 1]) > _STENCIL_STEP * domain.longest_side]


def _is_range_dependent(variants: tuple[Pde, Pde]) -> bool:
    """Whether the range of θ changes the values of any formula, or the region of any condition."""
    domain = variants[SIGNED].domain
    interior = _drop_axis_points(get_interior_points(domain), domain)
    boundary_points = _drop_axis_points(get_boundary_sample(domain).points, domain)
    signed, positive = map(_collect_interior_formulas, variants)
    if any(_is_different(signed[name](interior), positive[name](interior)) for name in signed.keys() & positive.keys()):
        return True
    if _is_different(*(_evaluate_conditions(pde, boundary_points) for pde in variants)):
        return True
    # On the x-axis itself, only the region of a condition counts: θ = 2π may be a side.
    on_axis = get_boundary_sample(domain).probes
    on_axis = on_axis[np.abs(on_axis[:, 1]) <= domain.tolerance]
    part_indices = (pde.conditions.find_part_indices(on_axis).astype(float) for pde in variants)
    return len(on_axis) > 4 and _is_different(*part_indices)


def _select_hint(variants: tuple[Pde, Pde]) -> _RangeHint:
    """Return the hint that decides the range, by the ranks in the module docstring."""
    exclusive_hints, endpoint_hints = _find_comparison_hints(variants)
    explicit_hints = [*_find_conversion_hints(variants[POSITIVE]), *exclusive_hints]
    smoothness_hints = list(_find_smoothness_hints(variants))
    exact_hints = [hint for hint in smoothness_hints if hint.is_from_exact_solution and hint.avoids_jump]
    if len({hint.convention for hint in endpoint_hints}) > 1:  # as in 0 < θ < π, which suits both
        endpoint_hints = []
    for hints in (explicit_hints + exact_hints, endpoint_hints, smoothness_hints):
        reasons = {hint.convention: hint.reason for hint in reversed(hints)}
        if len(reasons) > 1:
            raise InputError(
                f"The formulas disagree on the range of θ. It seems to run from {_RANGE_LABELS[SIGNED]}, as "
                f"{reasons[SIGNED]}; but also from {_RANGE_LABELS[POSITIVE]}, as {reasons[POSITIVE]}. Keep to one "
                f"range, or write {_ANGLE_FORMULAS[SIGNED]} for the first angle and {_ANGLE_FORMULAS[POSITIVE]} for "
                "the second."
            )
        if hints:
            return hints[0]
    return _RangeHint(SIGNED, "the formulas do not show which range is meant")


def _collect_expressions(pde: Pde) -> list[Expr]:
    """Return the formulas of the problem and of its conditions, with a symbol for θ."""
    formulas = list(_collect_interior_formulas(pde).values())
    for part in pde.conditions.declared:
        formulas += [*part.operator.coefficients.values(), *([] if part.operator.has_derived_data else [part.data])]
    return [formula.expression.xreplace({pde.scope.values["theta"]: _THETA}) for formula in formulas]


def _evaluate_on_circle(expression: Expr, pde: Pde, convention: int, branch_convention: int | None = None) -> Array:
    """Evaluate `expression` at the `_SAMPLE_ANGLES`. Nonsmooth calls take θ in `branch_convention`, if given."""
    thetas = np.where(np.pi < _SAMPLE_ANGLES, _SAMPLE_ANGLES - 2 * np.pi, _SAMPLE_ANGLES), _SAMPLE_ANGLES
    branch_angle = sympy.Symbol("tested")
    replacements = {node: node.xreplace({_THETA: branch_angle}) for node in _find_nonsmooth_calls(expression)}
    radius = np.linalg.norm(get_interior_points(pde.domain)[:, :2], axis=1).mean()
    directions = np.column_stack([np.cos(_SAMPLE_ANGLES), np.sin(_SAMPLE_ANGLES), 0 * _SAMPLE_ANGLES])
    directions = directions[:, : len(pde.axes)]
    branch_thetas = thetas[convention if branch_convention is None else branch_convention]
    table = np.column_stack([radius * directions, directions, thetas[convention], branch_thetas])
    return Formula(expression.xreplace(replacements), (*pde.axes, *pde.scope.normals, "theta", "tested"))(table)


def _find_nonsmooth_calls(expression: Expr) -> list[Call]:
    """Return the subexpressions that have a jump or a kink at some value of θ."""
    nodes = Formula(expression, ()).nodes
    return [node for node in nodes if isinstance(node, Call) and node.name in _NONSMOOTH_FUNCTIONS and node.has(_THETA)]


def _find_conversion_hints(pde: Pde) -> Iterator[_RangeHint]:
    """Yield a hint for each subexpression that converts θ between the ranges.

    It does so if, in one convention, it is an affine function of the angle in the other.
    """
    thetas = [_evaluate_on_circle(_THETA, pde, convention) for convention in (SIGNED, POSITIVE)]
    for expression in _collect_expressions(pde):
        for node in Formula(expression, ()).nodes:
            is_choice = node.is_Add or (isinstance(node, Call) and node.name == "if")
            if not (is_choice and node.has(_THETA) and node.has(sympy.Symbol("y"))):
                continue
            values = [_evaluate_on_circle(node, pde, convention) for convention in (SIGNED, POSITIVE)]
            for convention in (SIGNED, POSITIVE) if _is_different(*values) else ():
                if abs(np.corrcoef(values[convention], thetas[1 - convention])[0, 1]) > 1 - 1e-9:
                    yield _RangeHint(convention, "a formula converts it from that range")


def _find_comparison_hints(variants: tuple[Pde, Pde]) -> tuple[list[_RangeHint], list[_RangeHint]]:
    """Return two lists of hints from the angles with which θ is compared.

    The first is from angles that only one range contains. The second is from the endpoints 0 and π, and only from
    those comparisons whose outcome depends on the range.
    """
    pde = variants[POSITIVE]
    comparisons: list[tuple[Expr, bool]] = []
    for expression in _collect_expressions(pde):
        values = [_evaluate_on_circle(expression, pde, SIGNED, convention) for convention in (SIGNED, POSITIVE)]
        for node in _find_nonsmooth_calls(expression):
            comparisons.append((FUNCTIONS[node.name].singular_level_set(*node.operands), _is_different(*values)))
    probes = _drop_axis_points(get_boundary_sample(pde.domain).probes, pde.domain)
    for signed_part, positive_part in zip(*(variant.conditions.declared for variant in variants), strict=True):
        first, second = signed_part.region, positive_part.region
        is_range_dependent = bool(first and second and (first(probes) != second(probes)).any())
        for comparison in positive_part.comparisons:
            difference = comparison.level_set.expression.xreplace({pde.scope.values["theta"]: _THETA})
            comparisons.append((difference, is_range_dependent))

    exclusive_hints, endpoint_hints = [], []
    for difference, is_range_dependent in comparisons:
        roots = _find_roots(difference)
        below, above = roots[roots < -_SIGNIFICANCE_THRESHOLD], roots[roots > 1 + _SIGNIFICANCE_THRESHOLD]
        if len(below) and not len(above):
            exclusive_hints.append(_RangeHint(SIGNED, f"it is compared with {_format_pi_multiple(below[0])}"))
        elif len(above) and not len(below):
            exclusive_hints.append(_RangeHint(POSITIVE, f"it is compared with {_format_pi_multiple(above[0])}"))
        elif is_range_dependent and len(roots) == 1 and abs(roots[0] - round(roots[0])) <= _SIGNIFICANCE_THRESHOLD:
            multiple = round(roots[0])
            endpoint_hints.append(_RangeHint(multiple, f"it is compared with {_format_pi_multiple(multiple)}"))
    return exclusive_hints, endpoint_hints


def _find_roots(difference: Expr) -> Array:
    """Return the sign changes of `difference`, a formula in θ alone, on about [−π, 2π], in multiples of π."""
    if {symbol.name for symbol in difference.free_symbols} - {*FUNCTIONS} != {"theta"}:
        return np.empty(0)
    multiples = np.arange(-1.01 + 1e-4 * 0.5**0.5, 2.01, 1e-4)
    values = Formula(difference, ("theta",))(np.pi * multiples)
    return multiples[:-1][values[:-1] * values[1:] < 0] + 5e-5


def _format_pi_multiple(multiple: float) -> str:
    number = f"{round(multiple, 3):g}".replace("-", "−")
    return {"0": "0", "1": "π", "−1": "−π"}.get(number, f"{number}π")


def _find_smoothness_hints(variants: tuple[Pde, Pde]) -> Iterator[_RangeHint]:
    """Yield hints from the formulas and boundary data that are smoother in one convention than in the other."""
    domain = variants[SIGNED].domain
    interior_points, stencils = _drop_axis_points(get_interior_points(domain), domain), _make_interior_stencils(domain)
    signed, positive = map(_collect_interior_formulas, variants)
    for name in [name for name in signed if name in positive]:
        for hint in _compare_smoothness(f"{name} is", [signed[name], positive[name]], interior_points, stencils):
            yield hint._replace(is_from_exact_solution=signed[name] is variants[SIGNED].exact)
    boundary_points = _drop_axis_points(get_boundary_sample(domain).points, domain)
    evaluators = [partial(_evaluate_conditions, pde) for pde in variants]
    stencils = _make_boundary_stencils(domain)
    yield from _compare_smoothness("the boundary data are", evaluators, boundary_points, stencils)


def _compare_smoothness(
    subject: str, variants: Sequence[_Evaluator], sample: Array, stencils: Array
) -> Iterator[_RangeHint]:
    """Yield at most one hint from comparing the two `variants` of one formula.

    `subject` begins the hint's reason. `stencils` (4, K, d) cross the x-axis at K locations.
    """
    samples = [values(sample).reshape(len(sample), -1) for values in variants]
    if not _is_different(*samples):
        return
    finite_fractions = [np.isfinite(values).mean() for values in samples]
    if abs(finite_fractions[SIGNED] - finite_fractions[POSITIVE]) > 0.01:
        yield _RangeHint(int(np.argmax(finite_fractions)), f"{subject} real only in that range")
        return
    spreads = [np.nanmax(values, axis=0) - np.nanmin(values, axis=0) for values in samples]
    threshold = _SIGNIFICANCE_THRESHOLD * np.fmax(*spreads) + 1e-12 * np.nanmax(np.abs(samples[SIGNED]), axis=0)
    discontinuity_counts = [_count_discontinuities(values, stencils, threshold) for values in variants]
    if discontinuity_counts[SIGNED] != discontinuity_counts[POSITIVE]:
        avoids_jump = discontinuity_counts[SIGNED][0] != discontinuity_counts[POSITIVE][0]
        quality = "continuous" if avoids_jump else "smooth"
        smoother = discontinuity_counts.index(min(discontinuity_counts))
        yield _RangeHint(smoother, f"{subject} {quality} across the x-axis in that range", avoids_jump)
    elif (constant := [bool((spread <= threshold).all()) for spread in spreads]).count(True) == 1:
        yield _RangeHint(constant.index(False), f"{subject} constant in the other range")


def _count_discontinuities(evaluate: _Evaluator, stencils: Array, threshold: Array) -> tuple[int, int]:
    """Count the halves of the x-axis on which `evaluate` has a jump, and those on which it has a jump or a kink."""
    if not stencils.size:
        return 0, 0
    table = evaluate(stencils.reshape(-1, stencils.shape[2])).reshape(4, stencils.shape[1], -1)
    before, across, after = np.diff(table, axis=0)
    jumps = np.abs(across) > threshold + 3 * (np.abs(before) + np.abs(after))
    kinks = np.abs(after - before) > 0.1 * (np.abs(before) + np.abs(after)) + 100 * _STENCIL_STEP * threshold
    is_positive_x = stencils[0, :, 0] > 0
    halves_with_jumps = set(is_positive_x[jumps.any(axis=1)])
    halves_with_either = set(is_positive_x[(jumps | kinks).any(axis=1)])
    return len(halves_with_jumps), len(halves_with_either)


def _make_stencils(points: Array, directions: Array, domain: Domain) -> Array:
    """Return evenly spaced four-point stencils (4, K, d) centered on those `points` that are away from x = 0."""
    steps = _STENCIL_STEP * domain.longest_side * np.array([-3.0, -1, 1, 3])[:, None, None]
    return (points + steps * directions)[:, np.abs(points[:, 0]) > _SIGNIFICANCE_THRESHOLD * domain.longest_side]


def _make_interior_stencils(domain: Domain) -> Array:
    """Return the stencils (4, K, d) that cross y = 0 inside the domain."""
    points = np.unique(get_interior_points(domain) * (np.arange(domain.dimension) != 1), axis=0)
    points = points[domain.level_set(points) > 4 * _STENCIL_STEP * domain.longest_side]
    return _make_stencils(points, np.eye(domain.dimension)[1], domain)


def _make_boundary_stencils(domain: Domain) -> Array:
    """Return the stencils (4, K, d) that cross y = 0 along the boundary.

    Each crossing is found by bisection between two neighboring boundary sample points on opposite sides of y = 0.
    """
    points = _drop_axis_points(get_boundary_sample(domain).points, domain)
    above, below = points[points[:, 1] > 0], points[points[:, 1] < 0]
    if not (len(above) and len(below)):
        return np.empty((4, 0, domain.dimension))
    distances, nearest = KDTree(below).query(above)
    is_near = distances < 3 * np.median(KDTree(points).query(points, k=2)[0][:, 1])
    above, below = above[is_near], below[nearest[is_near]]
    directions = (above - below) / distances[is_near, None]
    above, below = bisect_predicate(lambda points: points[:, 1] > 0, above, below, _BISECTION_COUNT, domain.project)
    gaps = np.linalg.norm(above - below, axis=1)
    has_converged = gaps < _STENCIL_STEP * domain.longest_side / 10  # unlike a slit's two faces
    stencils = _make_stencils(above[has_converged], directions[has_converged], domain)
    stencils = domain.project(stencils.reshape(-1, domain.dimension)).reshape(stencils.shape)
    return stencils[:, (stencils[1, :, 1] < -domain.tolerance) & (stencils[2, :, 1] > domain.tolerance)]
