"""Two-scale problems: for each kind, the arguments of `pose_problem` and the exact solution."""

import numpy as np
from scipy.special import erf, i0e

from tests.problems import make_annulus, make_ball, make_box, pose_problem

_ODD_WAVENUMBERS = np.pi * np.arange(1, 4000, 2)[:, None]
_WAVENUMBERS = np.pi * np.arange(1, 6000)[:, None]
PLATES = [[[-1, 0.2], [1, 0.2], [1, 0.25], [-1, 0.25]], [[-1, -0.25], [1, -0.25], [1, -0.2], [-1, -0.2]]]


def with_holes(domain, *holes):
    return domain | {"holes": list(holes)}


def _evaluate_bus_bar(x, y, left=0.3, right=0.32, half_height=0.1):
    """Solve −Δu = 1 in the bar, on (0, 1) × (−1, 1), by a sine series in x with each term solved in y."""
    k, y = _WAVENUMBERS, np.abs(y)
    coefficients = 2 * (np.cos(k * left) - np.cos(k * right)) / k**3

    def evaluate_unbounded(height):
        """Evaluate the solution without the boundaries at y = ±1."""
        near, far = np.exp(-k * np.abs(height - half_height)), np.exp(-k * (height + half_height))
        return np.where(height < half_height, 1 - (near + far) / 2, (near - far) / 2)

    boundary_correction = (
        evaluate_unbounded(np.ones(1)) * (np.exp(k * (y - 1)) + np.exp(-k * (y + 1))) / (1 + np.exp(-2 * k))
    )
    return (coefficients * np.sin(k * x) * (evaluate_unbounded(y) - boundary_correction)).sum(axis=0)


def _evaluate_plate(x, y):
    """Evaluate the potential of a charged segment from −0.9 to 0.9, which is harmonic outside any plate around it."""
    z = (x + 1j * y) / 0.9
    return np.log(np.abs(z + np.sqrt(z - 1) * np.sqrt(z + 1)))


def _evaluate_laser(x, y):
    """Solve for the flux exp(−((x − 0.4) / 0.004)²) into the top of a unit square, by a cosine series."""
    k, total_flux = _WAVENUMBERS, 0.004 * np.sqrt(np.pi)
    coefficients = 2 * total_flux * np.cos(0.4 * k) * np.exp(-((0.002 * k) ** 2))
    y_profile = (np.exp(k * (y - 1)) - np.exp(-k * (y + 1))) / (1 + np.exp(-2 * k))
    return total_flux * y + (coefficients / k * np.cos(k * x) * y_profile).sum(axis=0)


def _evaluate_hot_face(x, y, z):
    i, j = (odd.reshape(-1, 1) for odd in np.meshgrid(_ODD_WAVENUMBERS[:60], _ODD_WAVENUMBERS[:60]))
    k = np.hypot(i, j)
    height = np.exp(k * (z - 1)) * np.expm1(-2 * k * z) / np.expm1(-2 * k)
    return (16 / (i * j) * np.sin(i * x) * np.sin(j * y) * height).sum(axis=0)


def _evaluate_film(x, y):
    """Solve for cos(x) decaying across a film of conductivity 0.01 at |y| < 0.002, by layerwise transfer matrices."""
    y = np.r_[y, 0.5]
    value, flux = np.ones_like(y), np.zeros_like(y)
    for start, end, k in ((-0.5, -0.002, 1), (-0.002, 0.002, 0.01), (0.002, 0.5, 1)):
        t = np.clip(y, start, end) - start
        value, flux = value * np.cosh(t) + flux / k * np.sinh(t), k * value * np.sinh(t) + flux * np.cosh(t)
    return np.cos(x) * value[:-1] / value[-1]


_SPOT = "exp(-20000 ((x - 0.31)^2 + (y + 0.2)^2))"
_OUTFLOW = "(1 - exp((x - 1) / 0.002)) cos(y)"
_SEGMENT = "(sqrt((x - 0.9)^2 + y^2) + sqrt((x + 0.9)^2 + y^2)) / 1.8"

PROBLEMS_1D = {
    "an outflow layer": (
        ("1e-6 u'' - u' = 0", make_box(1), "u(0) = 1", "u(1) = 0"),
        lambda x: -np.expm1((x - 1) / 1e-6),
    ),
    "reaction layers": (("-1e-8 u'' + u = 1", make_box(1)), lambda x: 1 - np.exp(-1e4 * x) - np.exp(1e4 * (x - 1))),
    "layers at Robin conditions": (
        ("-1e-6 u'' + u = 0", make_box(1), "1e-3 u_n + u = 1"),
        lambda x: (np.exp(-1e3 * x) + np.exp(1e3 * (x - 1))) / 2,
    ),
    "an inner shock": (
        ("1e-6 u'' + x u' = 0", make_box(1, lower=[-0.7]), "u = sign(x)"),
        lambda x: erf(x / np.sqrt(2e-6)),
    ),
    "a well": (
        ("u'' + u' / x = 0", make_box(800, lower=[0.05]), "x u_x = 2 where x = 0.05", "u(800) = 30"),
        lambda x: 30 + 2 * np.log(x / 800),
    ),
    "an unbounded source": (("u'' = 0.75 / sqrt(x)", make_box(1), "u = x"), lambda x: x**1.5),
    "a thin wall": (
        ("div(if(abs(x - 0.5) < 0.001, 0.001, 1) grad(u)) = 0", make_box(1), "u = x"),
        lambda x: np.interp(x, [0, 0.499, 0.501, 1], np.array([0, 0.499, 2.499, 2.998]) / 2.998),
    ),
}
PROBLEMS_2D = {
    "a bus bar": (("-Δu = (0.3 < x < 0.32) (abs(y) < 0.1)", make_box(1, 1, lower=[0, -1])), _evaluate_bus_bar),
    "a hot spot": (
        (f"-Δu = 80000 (1 - 20000 ((x - 0.31)^2 + (y + 0.2)^2)) {_SPOT}", make_ball()),
        lambda x, y: np.exp(-20000 * ((x - 0.31) ** 2 + (y + 0.2) ** 2)),
    ),
    "an outflow layer in 2-D": (
        (f"-0.002 Δu + u_x = 0.002 {_OUTFLOW}", make_box(1, 1), f"u = {_OUTFLOW}"),
        lambda x, y: -np.expm1((x - 1) / 0.002) * np.cos(y),
    ),
    "a skin on a round wire": (
        ("Δu = 900 u", make_ball(), "u = 1"),
        lambda x, y: i0e(30 * np.hypot(x, y)) / i0e(30) * np.exp(30 * np.hypot(x, y) - 30),
    ),
    "a charged plate": (
        (
            "Δu = 0",
            with_holes(make_box(4, 4, lower=[-4, -4]), [[-1, -0.03], [1, -0.03], [1, 0.03], [-1, 0.03]]),
            f"u = log({_SEGMENT} + sqrt(({_SEGMENT})^2 - 1))",
        ),
        _evaluate_plate,
    ),
    "a well in a field": (
        (
            "Δu = 0",
            with_holes(make_box(1000, 1000), {"shape": "ball", "center": [400, 300], "radius": 0.1}),
            "u_n = -10 where hole1",
            "u = log(sqrt((x - 400)^2 + (y - 300)^2))",
        ),
        lambda x, y: np.log(np.hypot(x - 400, y - 300)),
    ),
    "a laser's spot": (
        ("Δu = 0", make_box(1, 1), "u_n = exp(-((x - 0.4) / 0.004)^2) where top", "u = 0 where bottom", "u_n = 0"),
        _evaluate_laser,
    ),
    "a thin film": (
        (
            "div(if(abs(y) < 0.002, 0.01, 1) grad(u)) = 0",
            make_box(np.pi, 0.5, lower=[0, -0.5]),
            "u = cos(x) where top",
            "u_n = 0",
        ),
        _evaluate_film,
    ),
    "a source that is unbounded along a side": (
        ("Δu = 0.75 (1 + y) / sqrt(x)", make_box(1, 1), "u = x^1.5 (1 + y)"),
        lambda x, y: x**1.5 * (1 + y),
    ),
}
PROBLEMS_3D = {
    "three layers": (
        (
            "div(if(z < 0.3, 1, if(z < 0.32, 0.01, 5)) grad(u)) = 0",
            make_box(1, 1, 1),
            "u = 0 where z = 0",
            "u = 1 where z = 1",
            "u_n = 0",
        ),
        lambda x, y, z: np.interp(z, [0, 0.3, 0.32, 1], np.array([0, 0.3, 2.3, 2.436]) / 2.436),
    ),
    "a small sphere": (
        (
            "div(if(x^2 + y^2 + z^2 < 0.01, 5, 1) grad(u)) = 0",
            make_box(1, 1, 1, lower=[-1] * 3),
            "u = x (1 - 4 / 7 * 0.001 / (x^2 + y^2 + z^2)^1.5)",
        ),
        lambda x, y, z: x * (1 - 4 / 7 * np.minimum(1, 0.001 / (x * x + y * y + z * z) ** 1.5)),
    ),
    "a small cavity": (
        ("Δu = 0", make_annulus(0.01, 1, 3), "u = 0.01 / sqrt(x^2 + y^2 + z^2)"),
        lambda x, y, z: 0.01 / np.sqrt(x * x + y * y + z * z),
    ),
}
SKIN = (
    ("Δu = 10000 u", make_box(1, 1, 1), "u = cos(pi x) where z = 0", "u_n = 0"),
    lambda x, y, z: np.cos(np.pi * x) * np.exp(-np.hypot(100, np.pi) * z),
)
HOT_FACE = (("Δu = 0", make_box(1, 1, 1), "u = 1 where z = 1", "u = 0"), _evaluate_hot_face)
TWO_SCALES = PROBLEMS_1D | PROBLEMS_2D | PROBLEMS_3D


def pose_adaptive(*arguments, **settings):
    return pose_problem(*arguments).replace(refinement="adaptive", **settings)


def compute_global_error(solution, exact):
    """Return the maximum error relative to the range, at scattered points, near the boundary and in every cell."""
    domain = solution.experiment.problem.domain
    scattered = domain.midpoint + domain.side_lengths * np.random.default_rng(1).uniform(
        -0.5, 0.5, (300, domain.dimension)
    )
    boundary = domain.sample_boundary(domain.longest_side / (7 if domain.dimension < 3 else 3))
    near_boundary = [
        boundary.points - depth * domain.longest_side * boundary.normals for depth in np.geomspace(1e-7, 1e-2, 8)
    ]
    cell_points = solution.step.cells.map_reference_points(np.full((1, domain.dimension), 0.4))[:, 0]
    points = np.vstack([scattered, *near_boundary, cell_points])
    points = points[domain.contains(points)]
    values = exact(*points.T)
    return np.abs(solution(points) - values).max() / np.ptp(values)
