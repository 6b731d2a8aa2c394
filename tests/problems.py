"""Helpers that define test problems, and typical problems with exact solutions."""

import numpy as np

from core.experiment.files import from_table, load_example, read_example_tables


def make_box(*upper, lower=None):
    return {"shape": "box", "lower": lower or [0] * len(upper), "upper": list(upper)}


def make_polygon(vertices, *holes):
    return {"shape": "polygon", "vertices": vertices, "holes": list(holes)}


def make_ball(dimension=2):
    return {"shape": "ball", "center": [0] * dimension, "radius": 1}


def make_annulus(inner, outer, dimension=2):
    return {"shape": "annulus", "center": [0] * dimension, "inner_radius": inner, "outer_radius": outer}


L_SHAPE = make_polygon([[-1, -1], [0, -1], [0, 0], [1, 0], [1, 1], [-1, 1]])


def pose_problem(equation, domain, *conditions, version=2, **keys):
    """Return an experiment with uniform refinement. `conditions` use the page's syntax: "u = 0 where x = 1"."""
    boundary = [dict(zip(("condition", "where"), text.split(" where "), strict=False)) for text in conditions]
    problem = {"equation": equation, "domain": domain, "boundary": boundary, **keys}
    return from_table({"version": version, "problem": problem, "method": {"refinement": "uniform"}})


def compute_relative_error(solution, exact):
    """Return the maximum error relative to the range, at points at least 1% inside the domain's bounding box."""
    domain = solution.experiment.problem.domain
    points = domain.midpoint + domain.side_lengths * np.random.default_rng(1).uniform(
        -0.49, 0.49, (400, domain.dimension)
    )
    points = points[domain.contains(points)]
    values = exact(*points.T) + np.zeros(len(points))
    return np.abs(solution(points) - values).max() / (np.ptp(values) or np.abs(values).max())


_ODD = np.arange(1, 2000, 2)[:, None]


def _evaluate_lid(x, y):
    k = np.pi * _ODD
    return 100 * (4 / k * np.sin(k * x) * np.exp(k * (y - 1)) * np.expm1(-2 * k * y) / np.expm1(-2 * k)).sum(axis=0)


def _evaluate_duct(x, y, width=1e-4, height=5e-5):
    k = np.pi * _ODD / height
    end_terms = (np.exp(-k * x) + np.exp(k * (x - width))) / (1 + np.exp(-k * width))
    return 2e7 * (y * (height - y) / 2 - (4 / (height * k**3) * np.sin(k * y) * end_terms).sum(axis=0))


def _make_robin_solution(length, thickness, biot, source):
    """Solve −Δu = source, u = 1 at x = 0, u_n + biot u = 0 elsewhere, by a cosine series across the thickness."""
    half_thickness = thickness / 2
    phases = np.pi * np.arange(300.0) + 1
    for _ in range(2000):  # φ tan φ = biot · half, by a damped fixed-point iteration
        phases = (phases + np.pi * np.arange(300) + np.arctan(biot * half_thickness / phases)) / 2
    k = phases[:, None] / half_thickness
    coefficients = (
        2 * np.sin(k * half_thickness) / (k * half_thickness + np.sin(k * half_thickness) * np.cos(k * half_thickness))
    )
    particular, decay = source / k**2, np.exp(-k * length)
    # particular + a exp(−k x) + b exp(−k (length − x)) satisfies the conditions at both ends.
    b = (decay * (k - biot) * (1 - particular) - biot * particular) / (k + biot + decay**2 * (k - biot))
    a = 1 - particular - b * decay
    return lambda x, y: (
        coefficients
        * np.cos(k * (y - half_thickness))
        * (particular + a * np.exp(-k * x) + b * np.exp(k * (x - length)))
    ).sum(axis=0)


def _evaluate_cube(x, y, z):
    i, j = (np.pi * odd.reshape(-1, 1) for odd in np.meshgrid(_ODD[:60], _ODD[:60]))
    k = np.hypot(i, j)
    z_profile = 1 - (np.exp(-k * z) + np.exp(k * (z - 1))) / (1 + np.exp(-k))
    return (16 / (i * j * k**2) * np.sin(i * x) * np.sin(j * y) * z_profile).sum(axis=0)


TYPICAL_PROBLEMS = {
    "a high level": (
        ("Δu = 0", make_box(1, 1), "u = 300 + sin(pi x) where y = 1", "u = 300"),
        lambda x, y: 300 + np.sin(np.pi * x) * np.sinh(np.pi * y) / np.sinh(np.pi),
    ),
    "a constant": (("Δu = 0", make_box(3, 1), "u = 280 where x = 0", "u_n = 0"), lambda x, y: 280),
    "fluxes all round": (
        ("-Δu + u = 1 + cos(pi x) cos(pi y)", make_box(1, 1), "u_n = 0"),
        lambda x, y: 1 + np.cos(np.pi * x) * np.cos(np.pi * y) / (1 + 2 * np.pi**2),
    ),
    "a steel plate": (
        ("-50 Δu = 2e5", make_box(0.2, 0.1), "u = 300 where x = 0", "50 u_n + 120 u = 120 * 290"),
        lambda x, y: 290 + 10 * _make_robin_solution(0.2, 0.1, 2.4, 400)(x, y),
    ),
    "a thin fin": (
        ("200 Δu = 0", make_box(0.08, 0.004), "u = 80 where x = 0", "200 u_n + 90 u = 90 * 20"),
        lambda x, y: 20 + 60 * _make_robin_solution(0.08, 0.004, 0.45, 0)(x, y),
    ),
    "a large Biot number": (
        ("Δu = 0", make_box(1, 1), "u = 1 where x = 0", "u_n + 100 u = 0"),
        _make_robin_solution(1, 1, 100, 0),
    ),
    "micrometres": (("1e-3 Δu = -2e4", make_box(1e-4, 5e-5)), _evaluate_duct),
    "a tiny coefficient": (
        ("-8.854e-12 u_xx = 300 exp(-x / 1e-7)", make_box(4e-7), "u = 0 where x = 0", "u_n = 0"),
        lambda x: 300e-7 / 8.854e-12 * (-1e-7 * np.expm1(-x / 1e-7) - x * np.exp(-4)),
    ),
    "map coordinates": (
        (
            "Δu = 0",
            make_polygon([[3e5, 5e6], [3e5 + 800, 5e6 + 90], [3e5 + 400, 5e6 + 400], [3e5 + 50, 5e6 + 900]]),
            "u = 90 + exp((x - 3e5) / 700) sin((y - 5e6) / 700)",
        ),
        lambda x, y: 90 + np.exp((x - 3e5) / 700) * np.sin((y - 5e6) / 700),
    ),
    "values that jump": (("Δu = 0", make_box(1, 1), "u = 100 where y = 1", "u = 0"), _evaluate_lid),
    "a jump on a curve": (
        ("Δu = 0", make_ball(), "u = sign(y)"),
        lambda x, y: 2 / np.pi * np.arctan2(2 * y, 1 - x * x - y * y),
    ),
    "a change of condition": (
        ("Δu = 0", make_box(1, 1, lower=[-1, 0]), "u_n = 0 where y = 0 and x > 0", "u = sqrt((r + x) / 2)"),
        lambda x, y: np.sqrt(x + 1j * y).real,
    ),
    "a pipe": (
        ("16 Δu = 0", make_annulus(0.02, 0.05), "16 u_n = 9000 where r < 0.03", "16 u_n + 400 u = 400 * 293"),
        lambda x, y: 302 + 11.25 * np.log(0.05 / np.hypot(x, y)),
    ),
    "a wire": (
        ("Δu = 0", make_annulus(0.01, 1), "u_n = 0 where r < 0.5", "u = 1.0001 x"),
        lambda x, y: x * (1 + 1e-4 / (x * x + y * y)),
    ),
    "a heated cube": (("-Δu = 1", make_box(1, 1, 1)), _evaluate_cube),
    "an insulated bar": (
        (
            "-40 Δu = 1e5 sin(10 pi x)",
            make_box(0.1, 0.05, 0.05),
            "u = 350 where x = 0",
            "u = 345 where x = 0.1",
            "u_n = 0",
        ),
        lambda x, y, z: 350 - 50 * x + 25 / np.pi**2 * np.sin(10 * np.pi * x),
    ),
}
"""For each kind of problem, the arguments of `pose_problem` and the exact solution, as a closed form or a series."""


def load_examples():
    return {name: load_example(name) for name in read_example_tables()}
