"""The user's own nodes, compared with collocation by inverse multiquadrics in NumPy."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import qmc

import core
from core.experiment import dumps
from core.geometry import compute_fill_distance, parse_domain

SQUARE = {"shape": "box", "lower": [0, 0], "upper": [1, 1]}
DISK = {"shape": "ball", "center": [0, 0], "radius": 1}
DIRECTION = np.array([1.0, 0.5, -0.7])


def make_halton(count, dimension=2):
    return qmc.Halton(dimension, scramble=False).random(count + 1)[1:]


def make_grid(n, dimension=2):
    return np.stack(np.meshgrid(*[np.linspace(0, 1, n)] * dimension), -1).reshape(-1, dimension)


def make_box_boundary(n, dimension=2):
    grid = make_grid(n, dimension)
    return grid[((grid == 0) | (grid == 1)).any(axis=1)]


def make_circle(count, radius=1.0):
    angles = 2 * np.pi * (np.arange(count) + 0.3) / count
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def make_disk_interior(count):
    points = 2 * make_halton(count) - 1
    return points[np.hypot(*points.T) < 0.95]


def move_outward(boundary, distance):
    return boundary + distance * ((boundary == 1) * 1.0 - (boundary == 0))


INTERIOR, BOUNDARY = make_halton(64), make_box_boundary(8)
NODES, PROBES = np.vstack([INTERIOR, BOUNDARY]), 0.7 * make_halton(200)[100:]


def evaluate_exact(points):
    return np.exp(points @ DIRECTION[: points.shape[1]])


def solve_with_numpy(centers, interior, boundary, epsilons=3.0, normals=None, a=1.0):
    """Return the unweighted fit of Δu = f, and of a u + normals · ∇u = g at `boundary`, as a function."""
    d = centers.shape[1]
    normals, a = np.zeros(boundary.shape) if normals is None else normals, np.broadcast_to(a, len(boundary))

    def evaluate_base(points):
        return 1 + (epsilons * cdist(points, centers)) ** 2

    y_base, z_base = evaluate_base(interior), evaluate_base(boundary)
    laplacians = epsilons**2 * (3 * (y_base - 1) - d * y_base) / y_base**2.5
    derivatives = -(epsilons**2) * np.einsum("ik,ijk->ij", normals, boundary[:, None] - centers) / z_base**1.5
    matrix = np.vstack([laplacians, a[:, None] / z_base**0.5 + derivatives])
    k = DIRECTION[:d]
    data = np.r_[k @ k * evaluate_exact(interior), (a + normals @ k) * evaluate_exact(boundary)]
    coefficients = np.linalg.lstsq(matrix, data, rcond=1e-15)[0]
    return lambda points: evaluate_base(points) ** -0.5 @ coefficients


def pose_nodes(centers, interior, boundary_points, domain=SQUARE, /, **keys):
    exact = "exp(x" + "".join(("", " + 0.5 y", " - 0.7 z")[: centers.shape[1]]) + ")"
    defaults = {"space": "plain", "kernel": "inverse-multiquadric", "epsilon": 3, "boundary_exponent": 0}
    defaults |= {"centers": "custom", "collocation": "custom"}
    nodes = {"added_centers": centers, "added_points": interior, "boundary_points": boundary_points}
    return core.pose("Δu = f", exact=exact, domain=domain, **nodes, **defaults | keys)


def assert_same_function(solution, expected, probes=PROBES):
    """The difference must be far below the discretisation error, which any other node would change."""
    error = np.abs(expected(probes) - evaluate_exact(probes)).max()
    assert np.abs(solution.solved(probes) - expected(probes)).max() < 1e-4 * error


def list_causes(solution):
    return [finding.cause for finding in solution.findings]


@pytest.mark.parametrize(
    ("centers", "epsilons", "weights"),
    [
        (np.vstack([move_outward(BOUNDARY, 1 / 7), INTERIOR]), 3.0, "kansa"),
        (make_grid(4), 1.0, "identity"),
        (1.6 * make_grid(6) - 0.3, 2.0, "identity"),
        (NODES, np.linspace(3, 5, len(NODES)), "kansa"),
        (make_grid(5), np.linspace(1, 2, 25), "identity"),  # symmetric centres, with unsymmetric ε
        (np.vstack([make_grid(4)] * 2), np.repeat([1.0, 2.5], 16), "identity"),  # two scales at each centre
    ],
)
def test_solution_equals_numpy(centers, epsilons, weights):
    shape = {"epsilon": epsilons} if np.isscalar(epsilons) else {"center_epsilons": epsilons}
    solution = core.solve(pose_nodes(centers, INTERIOR, BOUNDARY, weights=weights, **shape))
    assert np.array_equal(solution.centers, centers)
    assert np.array_equal(solution.collocation.interior.points, INTERIOR)
    assert np.array_equal(solution.collocation.boundary.points, BOUNDARY)
    assert_same_function(solution, solve_with_numpy(centers, INTERIOR, BOUNDARY, epsilons))
    assert solution.verdict


@pytest.mark.parametrize("dimension", [1, 3])
def test_other_dimensions_equal_numpy(dimension):
    interior, boundary = make_halton(6 * dimension**2, dimension), make_box_boundary(4, dimension)
    centers = np.vstack([interior, move_outward(boundary, 0.2)])
    domain = {"shape": "box", "lower": [0] * dimension, "upper": [1] * dimension}
    solution = core.solve(pose_nodes(centers, interior, boundary, domain, weights="kansa"))
    assert_same_function(solution, solve_with_numpy(centers, interior, boundary), make_halton(200, dimension)[100:])


@pytest.mark.parametrize("digits", [4, 8])
@pytest.mark.parametrize("condition", ["u = g", "u_n + 2 u = g"])
def test_rounded_boundary_points_are_not_moved(digits, condition):
    interior, boundary = make_disk_interior(80), make_circle(24).round(digits)
    centers = np.vstack([interior, boundary])
    solution = core.solve(pose_nodes(centers, interior, boundary, DISK, weights="kansa", boundary=[condition]))
    assert np.array_equal(solution.collocation.boundary.points, boundary)
    assert np.array_equal(solution.centers, centers)
    robin = {"normals": boundary / np.hypot(*boundary.T)[:, None], "a": 2} if "u_n" in condition else {}
    assert_same_function(solution, solve_with_numpy(centers, interior, boundary, **robin))
    assert "points-off-boundary" in list_causes(solution)


def test_corner_takes_dirichlet_and_then_the_first_listed_condition():
    conditions = ["u_n = g where y = 1", "u_n = g where x = 1", "u = g"]
    solution = core.solve(pose_nodes(NODES, INTERIOR, BOUNDARY, weights="kansa", boundary=conditions))
    x, y = BOUNDARY.T
    is_dirichlet = (x == 0) | (y == 0)
    normals = np.column_stack([(x == 1) & (y < 1), y == 1]) * ~is_dirichlet[:, None] * 1.0
    assert_same_function(solution, solve_with_numpy(NODES, INTERIOR, BOUNDARY, normals=normals, a=is_dirichlet * 1.0))


def test_exponent_zero_leaves_derivative_rows_unscaled():
    interior, boundary, centers = make_disk_interior(80), make_circle(24), 2.4 * make_grid(6) - 1.2
    solution = core.solve(pose_nodes(centers, interior, boundary, DISK, boundary=["u_n + u = g"]))
    assert_same_function(solution, solve_with_numpy(centers, interior, boundary, normals=boundary))


def test_repeated_corner_gets_the_condition_of_each_side():
    boundary = np.vstack([[1, 1], BOUNDARY])
    rows = pose_nodes(make_grid(4), INTERIOR, boundary, boundary=["u_n + u = g"]).discretize().boundary
    assert sorted(rows.first[(rows.points == 1).all(axis=1)].tolist()) == [[0, 1], [1, 0]]


@pytest.mark.parametrize("weights", ["identity", "kansa"])
def test_repeated_rows_count_twice(weights):
    interior, boundary = np.vstack([INTERIOR, INTERIOR[:2]]), np.vstack([BOUNDARY, make_grid(2)])
    centers = np.vstack([interior, boundary]) if weights == "kansa" else make_grid(5)
    solution = core.solve(pose_nodes(centers, interior, boundary, weights=weights))
    assert solution.weighted_system.shape[0] == len(NODES) + 6
    assert_same_function(solution, solve_with_numpy(centers, interior, boundary))


def test_voronoi_weights_are_shared_by_repeated_points():
    single, double = (
        pose_nodes(make_grid(4), np.vstack([INTERIOR, INTERIOR[:count]]), BOUNDARY, weights="trapezoid").discretize()
        for count in (0, 1)
    )
    assert double.weights[[0, len(INTERIOR)]] == pytest.approx(single.weights[0] / 2)
    assert double.weights[-len(BOUNDARY) :] == pytest.approx(1 / 7, 1e-4)


def test_ghost_centers_pose_the_equation_on_the_boundary_too():
    interior, boundary = make_disk_interior(60), make_circle(20)
    nodes = np.vstack([interior, boundary])
    centers = np.vstack([nodes, make_circle(20, 1.3)])
    expected = solve_with_numpy(centers, nodes, boundary)
    for points, boundary_points, layout in ((nodes, boundary, "custom"), ([], boundary, "grid"), ([], [], "grid")):
        experiment = pose_nodes(centers, points, boundary_points, DISK, weights="kansa", collocation=layout)
        assert_same_function(core.solve(experiment), expected)


@pytest.mark.parametrize("boundary_points", [[], BOUNDARY])
def test_kansa_uses_custom_points(boundary_points):
    centers = 1.2 * make_halton(len(NODES)) - 0.1
    points = INTERIOR if len(boundary_points) else NODES
    solution = core.solve(pose_nodes(centers, points, boundary_points, weights="kansa", epsilon=5))
    assert_same_function(solution, solve_with_numpy(centers, INTERIOR, BOUNDARY, 5.0))


@pytest.mark.parametrize("space", ["plain", "enriched", "symmetric", "rbf-fd"])
@pytest.mark.parametrize("weights", ["identity", "trapezoid", "random", "lsc", "theta", "kansa"])
def test_every_space_and_strategy_keeps_the_nodes(space, weights):
    collocation = pose_nodes(NODES, INTERIOR, BOUNDARY, space=space, weights=weights).discretize()
    assert np.array_equal(collocation.interior.points, INTERIOR)
    assert np.array_equal(collocation.boundary.points, BOUNDARY)
    assert np.array_equal(collocation.space.centers, NODES)
    assert len(collocation.weights) == len(NODES)


def test_generated_points_avoid_the_boundary_points():
    collocation = pose_nodes(make_grid(5), [], BOUNDARY, collocation="grid", n=5).discretize()
    assert np.array_equal(collocation.boundary.points, BOUNDARY)
    assert cdist(collocation.interior.points, BOUNDARY).min() > 0.01


def test_center_epsilons_apply_to_the_added_centers_only():
    added = np.array([[0.3, 0.4], [0.3, 0.4], [1.2, 0.6]])
    solution = core.solve(pose_nodes(added, INTERIOR, BOUNDARY, centers="grid", n=4, center_epsilons=[5, 5, 2]))
    centers, epsilons = np.vstack([make_grid(4), added[1:]]), np.r_[np.full(16, 3.0), 5, 2]
    assert_same_function(solution, solve_with_numpy(centers, INTERIOR, BOUNDARY, epsilons))


def test_rbf_fd_with_ghost_centers_reproduces_polynomials():
    interior, boundary = make_disk_interior(150), make_circle(30)
    centers = np.vstack([interior, boundary, make_circle(30, 1.15)])
    keys = {"space": "rbf-fd", "weights": "kansa", "centers": "custom", "added_centers": centers, "stencil_degree": 3}
    solution = core.solve(core.pose("Δu = f", exact="x^3 - x y", domain=DISK, boundary=["u_n + u = g"], **keys))
    assert solution.weighted_system.shape == (len(centers), len(centers))
    assert solution.error_max < 1e-9


def test_automatic_refinement_keeps_own_nodes():
    solution = core.solve(pose_nodes(make_grid(3), INTERIOR, BOUNDARY, space="enriched", refinement="auto"))
    assert solution.error_range > 1e-3
    assert np.array_equal(solution.centers, make_grid(3))


@pytest.mark.parametrize("dimension", [1, 2])
def test_fill_distance_counts_only_gaps_in_the_domain(dimension):
    domain = parse_domain({"shape": "box", "lower": [0] * dimension, "upper": [1] * dimension})
    points = np.stack(np.meshgrid(*[[-5, -0.1, 0.3, 0.7, 1.1]] * dimension), -1).reshape(-1, dimension)
    assert compute_fill_distance(domain, points) == pytest.approx(0.2 * dimension**0.5)


def test_own_nodes_survive_a_file():
    experiment = pose_nodes(NODES, INTERIOR, BOUNDARY, center_epsilons=np.linspace(3, 5, len(NODES)))
    assert core.loads(dumps(experiment)) == experiment


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"added_points": [[0.5, 0.5], [1.2, 0.5]]}, r"added_points\[1\] = \(1.2, 0.5\) lies 0.2 outside"),
        ({"boundary_points": [[0, 0], [1, 1], [0.5, 0.99]]}, r"boundary_points\[2\] .* 0.01 off the boundary"),
        ({"added_points": []}, "No collocation point lies inside"),
        ({"weights": "kansa", "added_centers": make_grid(4)}, r"92 rows \(64 in Y and 28 in Z\) and 16 centres"),
        ({"weights": "vls"}, "cannot use boundary_points"),
        ({"center_epsilons": [1, 2]}, "2 values, but added_centers has 92"),
        ({"center_epsilons": [1, -2]}, r"center_epsilons\[1\]"),
        ({"center_epsilons": [3] * 92, "space": "symmetric"}, "cannot be combined with space = symmetric"),
        ({"center_epsilons": [3] * 92, "space": "rbf-fd"}, "cannot be combined with space = rbf-fd"),
        ({"center_epsilons": [3] * 92, "kernel": "polyharmonic"}, "has no ε"),
        ({"center_epsilons": [3] * 92, "form": "divergence"}, "form = divergence"),
        ({"added_centers": [[0.5, 0.5], [2, 0]], "form": "divergence"}, "none may lie outside"),
    ],
)
def test_invalid_nodes_are_rejected(settings, message):
    with pytest.raises(core.InputError, match=message):
        core.solve(pose_nodes(NODES, INTERIOR, BOUNDARY).replace(**settings))


@pytest.mark.parametrize(
    ("centers", "interior", "boundary", "settings", "headline"),
    [
        (make_grid(12), INTERIOR[:20], BOUNDARY, {}, "Too few points"),
        (
            make_grid(12),
            make_halton(400),
            make_box_boundary(12)[:16],
            {"boundary_exponent": 1.5},
            "Too few boundary points",
        ),
        (make_grid(3), make_halton(1), make_box_boundary(3), {"weights": "kansa", "epsilon": 1.5}, "Too few nodes"),
        (make_grid(3), make_halton(1), make_box_boundary(3), {"space": "symmetric", "epsilon": 1.5}, "Too few nodes"),
    ],
)
def test_verdict_on_too_few_nodes_offers_generated_ones(centers, interior, boundary, settings, headline):
    solution = core.solve(pose_nodes(centers, interior, boundary, **settings))
    finding = solution.findings[0]
    assert (solution.verdict, finding.cause) == (headline, "too-few-points")
    remedied = core.solve(solution.experiment.replace(**dict(finding.remedy.settings)))
    assert not remedied.experiment.method.has_own_nodes
    assert remedied.error_range < solution.error_range / 10


@pytest.mark.slow
def test_verdict_blames_an_interface_rather_than_the_node_count():
    nodes = {"added_centers": make_grid(8), "added_points": make_halton(200), "boundary_points": BOUNDARY}
    equation = "div(if(x < 0.5, 1, 10) grad(u)) = 0"
    experiment = core.pose(equation, g="x", domain=SQUARE, centers="custom", collocation="custom", **nodes)
    finding = core.solve(experiment).findings[0]
    assert finding.cause == "coefficient-jump"
    assert core.solve(experiment.replace(**dict(finding.remedy.settings))).error_range < 1e-3


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"weights": "kansa", "collocation": "grid"}, "points-unused"),
        ({"space": "symmetric"}, "centers-unused"),
        ({"space": "enriched"}, "ingredients"),
    ],
)
def test_unused_input_is_reported(settings, cause):
    assert cause in list_causes(core.solve(pose_nodes(NODES, INTERIOR, BOUNDARY, **settings)))


def test_fixed_nodes_have_no_convergence_rate():
    experiment = pose_nodes(NODES, INTERIOR, BOUNDARY)
    study = core.convergence(experiment)
    assert (len(study.levels), study.rate) == (1, None)
    assert "your nodes are fixed" in str(study)
    with pytest.raises(core.InputError, match="n has no effect"):
        core.sweep(experiment, {"n": [11, 21]})
