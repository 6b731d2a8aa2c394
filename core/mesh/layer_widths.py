"""A priori estimates of the widths of boundary layers, and of inner layers along straight lines."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import shapely
from sympy import Expr

from core._util.arrays import Array, Mask
from core.language.expressions.formula import Formula
from core.pde.equation import Pde
from core.pde.features.materials import find_materials
from core.pde.fields import get_interior_points

MAX_LAYER_WIDTH = 0.008
"""A layer is thin below this fraction of the domain's size. Two halvings of the initial mesh resolve a wider one."""
MIN_LAYER_WIDTH = 1e-9
"""As a fraction of the domain's size: ten times the tolerance within which a point lies on the boundary."""
_PROBE_DEPTHS = MAX_LAYER_WIDTH / 2.0 ** np.arange(-1, np.log2(MAX_LAYER_WIDTH / MIN_LAYER_WIDTH))[::-1]
_SHARPNESS_THRESHOLD = 0.03
"""A relative second difference, which a smooth source reaches only over a tenth of its scale or more."""
_WIDTH_PER_DEPTH = 2  # a source such as exp(−x/w) first reaches that threshold at a quarter to a half of w
_NEGLIGIBLE_FRACTION = 1e-6  # of the size of the solution, or of the source
_MAX_LINE_COUNT = 30  # candidates for an inner layer
_PROBE_FRACTIONS = (np.arange(7) + 0.618) / 7.3  # along a line; irregular, to miss any point feature on it


@dataclass(frozen=True, eq=False)
class InnerLayer:
    """A layer of this `width` along the straight line between two `endpoints` (2, 2) on the boundary."""

    endpoints: Array
    width: float


def compute_decay_lengths(pde: Pde, points: Array, inward: Array) -> Array:
    """Return the lengths w (N,) with which the operator damps a boundary disturbance as exp(−distance/w).

    Along `inward` the equation reads a u″ + b u′ + c u = 0, so 1/w is the positive root of a μ² − b μ + c = 0.
    Tangential drift advects a disturbance out of the domain, which acts like a decay term of size |drift| / length.
    So does tangential diffusion, with the size that it has for half a wave over that length.
    """
    rows = pde.operator(points)
    rows = rows.scale_rows(np.sign(np.trace(rows.second, axis1=1, axis2=2)))
    a = np.einsum("ni,nij,nj->n", inward, rows.second, inward)
    b = (rows.first * inward).sum(axis=1)
    drift_decay = np.linalg.norm(rows.first - b[:, None] * inward, axis=1) / pde.domain.longest_side
    diffusion_decay = (rows.leading_magnitude * points.shape[1] - a) * (np.pi / pde.domain.longest_side) ** 2
    decay = np.maximum(drift_decay + diffusion_decay - rows.zeroth, 0)
    with np.errstate(all="ignore"):
        widths = 2 * a / (b + np.sqrt(b**2 + 4 * a * decay))
    return np.where(widths > 0, widths, np.inf)


def estimate_source_widths(pde: Pde, points: Array, inward: Array, is_dirichlet: Mask) -> Array:
    """Return the widths (N,) of the source's layers at the boundary `points`, or inf where none is significant.

    This finds a layer such as exp(−x/w) in the source, and a source such as 1/√x that is unbounded at the boundary.
    `is_dirichlet` marks the points where u itself is prescribed.
    """
    if pde.source.expression.is_Number or not len(points):
        return np.full(len(points), np.inf)
    side = pde.domain.longest_side
    probes = points[:, None] + side * _PROBE_DEPTHS[:, None] * inward[:, None]
    values = _evaluate_finite(pde.source, probes).reshape(len(points), -1)
    near, central, far, depths = values[:, :-2], values[:, 1:-1], values[:, 2:], side * _PROBE_DEPTHS[1:-1]
    differences = np.abs(2 * near - 3 * central + far) / 3  # which vanishes for a linear function
    interior_values = np.abs(_evaluate_finite(pde.source, get_interior_points(pde.domain)))
    noise_floor = _NEGLIGIBLE_FRACTION * interior_values.max()
    is_sharp = differences > np.maximum(_SHARPNESS_THRESHOLD * np.abs(central), noise_floor)

    # Near a Dirichlet boundary, most of the source's contribution flows out through it.
    effects = differences * depths * np.where(is_dirichlet[:, None], depths, side)
    solution_scale = max(np.median(interior_values) * side**2 / 10, (differences * depths**2).max())
    is_sharp &= effects > _NEGLIGIBLE_FRACTION * solution_scale
    if is_sharp.any():
        is_sharp[is_sharp] = pde.domain.contains(probes[:, 2:][is_sharp])
    if steps := [Formula(expression, pde.axes) for expression in pde.source.jump_level_sets]:  # a jump is not a layer
        signs = np.array([_evaluate_finite(step, probes).reshape(values.shape) > 0 for step in steps])
        is_sharp &= (signs[..., :-2] == signs[..., 2:]).all(axis=0)
    return np.where(is_sharp.any(axis=1), _WIDTH_PER_DEPTH * depths[is_sharp.argmax(axis=1)], np.inf)


@lru_cache(maxsize=8)
def find_inner_layers(pde: Pde) -> tuple[InnerLayer, ...]:
    """Find the thin layers along straight lines through a 2-D domain, none of which crosses another or an interface.

    A shock lies where the drift reverses, and a front where the source has one. The candidates are the lines on
    which a linear subexpression of the equation vanishes, such as x − 0.3 in tanh((x − 0.3) / w).
    """
    if pde.domain.dimension != 2:
        return ()
    materials = find_materials(pde)
    occupied_lines = [shapely.LineString(interface.line) for interface in (materials.interfaces if materials else ())]
    layers = []
    for expression in _find_linear_subexpressions(pde)[:_MAX_LINE_COUNT]:
        for endpoints in _clip_zero_line(pde, Formula(expression, pde.axes)):
            line = shapely.LineString(endpoints)
            if not shapely.dwithin(line, occupied_lines, pde.domain.probe_offset).any():
                width = _estimate_line_width(pde, endpoints)
                if width < MAX_LAYER_WIDTH * pde.domain.longest_side:
                    layers.append(InnerLayer(endpoints, width))
                    occupied_lines.append(line)
    return tuple(layers)


def _find_linear_subexpressions(pde: Pde) -> list[Expr]:
    stack = [field.expression for field in (pde.source, *pde.operator.coefficients.values())]
    seen: dict[Expr, None] = {}
    while stack:
        if (node := stack.pop()) not in seen:
            seen[node] = None
            stack.extend(node.args)

    def is_linear(node: Expr) -> bool:
        terms = [term.as_coeff_Mul()[1] for term in node.args] if node.is_Add else [node]
        return all(term.is_Number or (term.is_Symbol and term.name in pde.axes) for term in terms)

    return [node for node in seen if (node.is_Add or node.is_Symbol) and is_linear(node)]


def _clip_zero_line(pde: Pde, linear: Formula) -> list[Array]:
    """Return the endpoints (2, 2) of each segment of the zero line of `linear` within the domain."""
    domain = pde.domain
    gradient = linear.evaluate_gradient(domain.midpoint[None])[0]
    foot = domain.midpoint - linear(domain.midpoint)[0] * gradient / (gradient @ gradient)
    half_line = domain.longest_side * np.array([-gradient[1], gradient[0]]) / np.linalg.norm(gradient)
    line = shapely.LineString([foot - half_line, foot + half_line])
    parts = shapely.get_parts(shapely.intersection(line, domain.region))
    segments = [shapely.get_coordinates(part)[[0, -1]] for part in parts if part.length > domain.longest_side / 10]
    depths = [domain.level_set(segment.mean(axis=0)[None])[0] for segment in segments]
    return [domain.project(ends) for ends, depth in zip(segments, depths, strict=True) if depth > domain.probe_offset]


def _estimate_line_width(pde: Pde, endpoints: Array) -> float:
    """Return the median width of the layer on either side of the line between `endpoints`."""
    direction = (endpoints[1] - endpoints[0]) / np.linalg.norm(endpoints[1] - endpoints[0])
    points = np.tile(endpoints[0] + _PROBE_FRACTIONS[:, None] * (endpoints[1] - endpoints[0]), (2, 1))
    inward = np.repeat([[-direction[1], direction[0]], [direction[1], -direction[0]]], len(_PROBE_FRACTIONS), axis=0)
    depths = pde.domain.longest_side * _PROBE_DEPTHS
    probes = points[:, None] + depths[:, None] * inward[:, None]
    inside = pde.domain.contains(probes.reshape(-1, 2)).reshape(probes.shape[:2])
    decays = np.full(inside.shape, np.inf)
    decays[inside] = compute_decay_lengths(pde, probes[inside], np.broadcast_to(inward[:, None], probes.shape)[inside])

    # The operator causes a layer only at a turning point, where the decay length changes with the distance.
    has_turning_point = (decays[:, 0] > 2 * decays[:, -1]).mean() > 0.9
    operator_widths = np.maximum(decays, depths).min(axis=1) if has_turning_point else np.inf
    widths = np.minimum(operator_widths, estimate_source_widths(pde, points, inward, np.zeros(len(points), bool)))
    return float(np.sort(widths.reshape(2, -1).min(axis=0))[len(_PROBE_FRACTIONS) // 2])


def _evaluate_finite(formula: Formula, points: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.nan_to_num(Formula.__call__(formula, points), posinf=0, neginf=0)
