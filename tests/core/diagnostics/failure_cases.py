"""Experiments whose solutions need a warning, for the tests of the verdict and the benchmark of remedies."""

import core
from tests.problems import L_SHAPE, TYPICAL_PROBLEMS, make_ball, make_box, pose_problem


def defer_preset(name, **changes):
    return lambda: core.load(name, **changes)


def defer_plain(*arguments, exact=None, **changes):
    return lambda: pose_problem(*arguments, version=1, **({"exact": exact} if exact else {})).replace(**changes)


def defer_application(kind, version=1, **changes):
    return lambda: pose_problem(*TYPICAL_PROBLEMS[kind][0], version=version).replace(**changes)


CLUSTER = [[0.05 + k * 1e-5, 0.05] for k in range(5)]
FAILURES = [
    (defer_preset("pde1", gamma=1), "too-few-points", "sine transform .* Raise γ to 2.5"),
    (defer_preset("pde1", gamma=2, n=41), "too-few-points", "Raise γ to 2.5"),
    (defer_preset("pde3", gamma=1), "too-few-points", "signed-square transform"),
    (defer_preset("pde1", epsilon=0.1), "epsilon-too-small", "too small for double precision .* Set ε to auto"),
    (defer_preset("pde1", epsilon=1e-9), "epsilon-too-small", "Set ε to auto"),
    (defer_preset("pde1", epsilon=0.01, space="enriched"), "epsilon-too-small", "Set ε to auto"),
    (defer_preset("pde4", epsilon=1.5, n=25), "epsilon-too-small", "divergence form inverts"),
    (defer_preset("pde1", epsilon=20), "epsilon-too-large", "too large for the spacing .* Auto is 5"),
    (defer_preset("pde1", epsilon=1000), "epsilon-too-large", "Set ε to auto"),
    (defer_preset("pde1", epsilon=1e9), "epsilon-too-large", "Set ε to auto"),
    (defer_preset("pde1", tau=2.25), "rough-kernel", "Raise τ to 5"),
    (defer_preset("l-shape", epsilon=40), "epsilon-too-large", "Use the enriched space"),
    (defer_preset("l-shape", tau=2.5), "rough-kernel", "Raise τ to 5, and use the enriched space"),
    (defer_preset("pde1", n=5), "unresolved", "Raise n"),
    (defer_preset("pde1", boundary_exponent=0, n=15), "weak-boundary", "3/2"),
    (defer_preset("pde1", boundary_exponent=0, tau=4, weights="trapezoid"), "weak-boundary", "3/2"),
    (defer_preset("disk", boundary_exponent=0.75, tau=4), "weak-boundary", "3/2"),
    (defer_preset("pde1", added_centers=CLUSTER, n=15), "rank-loss", "nearly coincide"),
    (defer_preset("pde4", form="expanded", n=11, gamma=3), "expanded-form", "first-order system"),
    (defer_preset("l-shape"), "inner-corner", r"inner corner \(0, 0\)"),
    (defer_preset("l-shape", space="enriched", corner_functions="off"), "inner-corner", "Corner functions can"),
    (
        defer_plain("-Δu = 0", L_SHAPE, exact="3 x + (x^2 + y^2)^(1/3) cos(2/3 atan2(-x - y, y - x))"),
        "singular-solution",
        r"unbounded at \(0, 0\)",
    ),
    (defer_plain("-2000 Δu = 1", make_ball(), n=15), "weak-boundary", "divide the equation by about 2.0 × 10³"),
    (
        defer_plain("-8.854e-12 u_xx = 300 exp(-x / 6e-8)", make_box(4e-7), "u = 0 where x = 0", "u_n = 0"),
        "units",
        "differ widely in size",
    ),
    (defer_application("a steel plate"), "units", "scales every row"),
    (defer_application("a high level"), "high-level", "about a level of 300"),
    (defer_application("values that jump"), "boundary-jump", r"jumps at \([01], 1\)"),
    (defer_application("a change of condition"), "changing-condition", r"At \(0, 0\)"),
    (defer_application("fluxes all round"), "flux-condition", "no centres beyond the boundary"),
    (defer_application("a heated cube"), "boundary-fit", "gain more than a larger n"),
    (defer_plain("Δu + 19.73 u = 1", make_box(1, 1)), "near-resonance", "of an eigenvalue"),
    (defer_plain("-Δu = f", L_SHAPE, exact="sin(5 x) cos(4 y)", n=9), "unresolved", "Raise n"),
    (
        lambda: pose_problem("-0.003 u_xx + u_x = 1", make_box(1)),
        "unresolved",
        "changes within about 0.00.* Refine where it is needed",
    ),
]
"""Tuples of an experiment factory, the expected cause, and a regular expression for the warning's text."""

TWO_SCALES = {
    "an outflow layer": ("-1e-5 u_xx + u_x = 1", make_box(1)),
    "an inner layer": ("2e-4 u_xx + x u_x = 0", make_box(1, lower=[-1]), "u = x"),
    "a well": ("x u_xx + u_x = 0", make_box(300, lower=[0.2]), "u(0.2) = 0", "u(300) = 1"),
    "a steep coefficient": ("((2 + tanh(500 (x - 0.4))) u')' = 0", make_box(1), "u = x"),
    "a skin": ("Δu = 250000 u", make_box(1, 1), "u = 1 + x where y = 0", "u_n = 0"),
    "a hot spot": ("-Δu = exp(-((x - 0.3)^2 + (y - 0.6)^2) / 1e-4)", make_box(1, 1)),
    "a heated strip": ("-Δu = (0.2 < x < 0.23) (0.4 < y < 0.6)", make_box(1, 1)),
    "a narrow electrode": (
        "Δu = 0",
        make_box(1, 1),
        "u = 1 where y = 0 and 0.49 < x < 0.51",
        "u = 0 where y = 1",
        "u_n = 0",
    ),
}
"""The arguments of `pose_problem` for problems that no single spacing resolves."""
