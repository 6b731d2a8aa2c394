"""The stability constants and norm equivalence intervals of one experiment."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from core._util import threads
from core._util.messages import Finding, InputError, format_scientific
from core._util.notebook import render_html_table
from core.diagnostics.verdict.caveats import report_unmet_assumptions
from core.experiment import Experiment
from core.kernels.radial import Kernel
from core.stability.inequalities import compute_equivalence_intervals, compute_stability_constants
from core.stability.limits import check_size, get_gauss_order, get_max_q, is_within_limits
from core.stability.measurement import LOST_TO_ROUNDING, NUMERICALLY_ZERO, TOLERANCE, UNCONVERGED, Measurement
from core.stability.norms import get_space_norms

_PLAIN_SPACE_CAVEAT = (
    "The theorems are about the paper's trial space, so this measures that space, with the same kernel."
)
_UNIFORM_CAVEAT = (
    "The theorems are about evenly spaced kernels of one width. "
    "So this measures the paper's trial space under uniform refinement, and not the adaptive answer."
)
_MAX_GAUSS_POINTS = 12  # three times the default; an integrand that needs more has a layer
_FLAG_MESSAGES = {
    LOST_TO_ROUNDING: ("rounding", "Lost to rounding, so not given: {names}. {advice}"),
    NUMERICALLY_ZERO: (
        "unseen",
        "Zero, as far as rounding can tell: {names}. Some trial function leaves no trace in that norm.",
    ),
    UNCONVERGED: (
        "quadrature",
        f"The quadrature has not converged, and one more Gauss point moves these by over {TOLERANCE:.0%}: {{names}}. "
        "Raise gauss_points.",
    ),
}


@dataclass(frozen=True)
class Stability:
    """The result of `measure_stability`.

    - `stability_constant` is C_q in the continuous norm.
    - `equivalence` is the range of the squared discrete norm over the continuous one, for the unscaled weights.

    For the next three, all weights are scaled by one factor, so that those of Y sum to the domain's measure.

    - `scaled_equivalence` is that same range.
    - `discrete_constant` is C_q in the discrete norm.
    - `l2_equivalence` is the range of Σ w u(y)² over ‖u‖² in L².

    A value that is lost to rounding is NaN, and `findings` name each unreliable value.
    """

    stability_constant: float
    equivalence: tuple[float, float]
    scaled_equivalence: tuple[float, float]
    discrete_constant: float
    l2_equivalence: tuple[float, float]
    within_band: bool | None
    q: int
    fill_distance: float
    denseness: float
    gauss_points: int
    findings: tuple[Finding, ...]

    @property
    def warnings(self) -> list[str]:
        return [finding.text for finding in self.findings if finding.warning]

    def _repr_html_(self) -> str:
        rows = [
            (f"Stability constant, q = {self.q}", _format_endpoints(self.stability_constant)),
            ("The same in the discrete norm", _format_endpoints(self.discrete_constant)),
            ("Sum over integral", _format_endpoints(*self.equivalence)),
            ("The same with scaled weights", _format_endpoints(*self.scaled_equivalence)),
            ("Within the band [1/4, 4]", {True: "yes", False: "no", None: "cannot be told"}[self.within_band]),
            ("Sum over integral of u²", _format_endpoints(*self.l2_equivalence)),
            ("h", _format_endpoints(self.fill_distance)),
            ("h of Y over h", _format_endpoints(self.denseness)),
            *((finding.headline, finding.text) for finding in self.findings),
        ]
        return render_html_table("Stability, measured", rows)


def _format_endpoints(*endpoints: float) -> str:
    """Format one value, or the two endpoints of an interval."""
    return " to ".join(LOST_TO_ROUNDING if math.isnan(value) else format_scientific(value) for value in endpoints)


@threads.allocate_threads()
def measure_stability(experiment: Experiment) -> Stability:
    """Compute Theorem 2's constant at the experiment's q, and compare the discrete norm with the continuous one.

    Unless `gauss_points` is set, the quadrature is refined until it has converged or reaches the size limit.

    Parameters
    ----------
    experiment
        From `load` or `loads`. An enriched one is measured in the paper's space, with the same kernel.

    Returns
    -------
    Stability
        C_q = min (‖Lu‖² + ϑ²‖u‖² on ∂Ω) / (h^(2q) ‖u‖² in H^(q+2)) over the trial space, and Theorem 3's intervals.

    Raises
    ------
    InputError
        If q is above τ − 2, or the measurement would be too large.

    Examples
    --------
    >>> import core
    >>> stability = measure_stability(core.load("pde1", tau=4, n=11, weights="trapezoid"))
    >>> round(stability.stability_constant, 2), [round(endpoint, 1) for endpoint in stability.equivalence]
    (0.92, [0.8, 1.1])
    """
    if caveat := get_space_caveat(experiment):
        stability = measure_stability(experiment.plain)
        note = Finding("plain-space", "The paper's space", caveat, warning=False)
        return replace(stability, findings=(*stability.findings, note))
    q = experiment.method.q
    if q > get_max_q(experiment):
        raise InputError(
            f"q = {q} is outside its range: the kernel's Sobolev order is {experiment.kernel.smoothness:g}, "
            f"so q goes from 0 to {get_max_q(experiment)}."
        )
    check_size(experiment, q)
    stability = _measure(experiment)
    is_automatic = experiment.method.gauss_points is None
    while is_automatic and any(finding.cause == "quadrature" for finding in stability.findings):
        if (order := stability.gauss_points * 3 // 2) > _MAX_GAUSS_POINTS:
            break
        if not is_within_limits(finer := experiment.with_settings({"gauss_points": order}), q):
            break
        stability = _measure(finer)
    return stability


def get_space_caveat(experiment: Experiment) -> str:
    """Return a note if stability is measured on another trial space than that of `experiment`, and else ""."""
    if experiment.is_adaptive:
        return _UNIFORM_CAVEAT
    return "" if experiment.method.space == "plain" else _PLAIN_SPACE_CAVEAT


def _measure(experiment: Experiment) -> Stability:
    space, collocation, q = get_space_norms(experiment), experiment.discretize(), experiment.method.q
    continuous = space.make_energy_norm(experiment.method.boundary_exponent)
    raw, scaled = space.make_discrete_norms(collocation)
    (constant, _), (discrete, _) = compute_stability_constants(space, [(continuous, q), (scaled, q)])
    l2_norms = space.make_discrete_l2_norm(collocation), space.make_sobolev_norm(0)
    ranges = compute_equivalence_intervals([(raw, continuous), (scaled, continuous), l2_norms])
    measurements = {"the stability constant": constant, "the discrete constant": discrete}
    for name, interval in zip(("interval", "scaled interval", "L² interval"), ranges, strict=True):
        measurements |= {f"the {name}'s lower end": interval.low, f"the {name}'s upper end": interval.high}
    findings = [*_describe_flags(measurements, space.kernel), *report_unmet_assumptions(collocation)]
    return Stability(
        stability_constant=constant.value,
        equivalence=ranges[0].values,
        scaled_equivalence=ranges[1].values,
        discrete_constant=discrete.value,
        l2_equivalence=ranges[2].values,
        within_band=ranges[1].is_in_band,
        q=q,
        fill_distance=space.h,
        denseness=collocation.largest_interior_gap[0] / space.h,
        gauss_points=get_gauss_order(experiment),
        findings=tuple(findings),
    )


def _describe_flags(measurements: dict[str, Measurement], kernel: Kernel) -> Iterator[Finding]:
    for flag, (cause, template) in _FLAG_MESSAGES.items():
        if names := [name for name, measurement in measurements.items() if measurement.flag == flag]:
            text = template.format(names=", ".join(names), advice=kernel.conditioning_advice)
            yield Finding(cause, flag.capitalize(), text)
