"""End-to-end tests of adaptive refinement."""

import pickle

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import core
from core.discretization.adaptive.steps import StopReason
from core.experiment.files import dumps
from core.pde.functionals import Functionals
from core.record import SolutionRecord
from core.refinement import solve_steps
from dashboard.sharing.links import Link, decode, encode
from tests.problems import TYPICAL_PROBLEMS, compute_relative_error, make_box, pose_problem
from tests.two_scales import HOT_FACE, PROBLEMS_1D, PROBLEMS_2D, PROBLEMS_3D, SKIN, compute_global_error, pose_adaptive

SHOCK = PROBLEMS_1D["an inner shock"]


def solve_and_check(case, max_error=3e-4, **settings):
    solution = core.solve(pose_adaptive(*case[0], **settings))
    assert compute_global_error(solution, case[1]) < max_error
    return solution


@pytest.mark.parametrize("kind", PROBLEMS_1D)
def test_two_scales_in_1d(kind):
    solution = solve_and_check(PROBLEMS_1D[kind])
    assert (solution.step.ending, solution.verdict) == (StopReason.TOLERANCE, "Sound")


@pytest.mark.slow
@pytest.mark.parametrize("kind", PROBLEMS_2D | PROBLEMS_3D)
def test_two_scales_in_2d_and_3d(kind):
    assert solve_and_check((PROBLEMS_2D | PROBLEMS_3D)[kind]).step.ending == StopReason.TOLERANCE


@pytest.mark.parametrize("kind", PROBLEMS_2D)
@pytest.mark.slow
def test_two_scale_solutions_are_sound(kind):
    assert core.solve(pose_adaptive(*PROBLEMS_2D[kind][0])).verdict == "Sound"


@pytest.mark.slow
def test_long_conductive_inclusion():
    """There is no closed form, so the reference is a finite element solution."""
    solution = core.solve(
        pose_adaptive(
            "div(if(0.1 < x < 0.6 and 0.48 < y < 0.52, 1000, 1) grad(u)) = 0",
            make_box(1, 1),
            "u = 0 where left",
            "u = 1 where right",
            "u_n = 0",
        )
    )
    assert solution.verdict == "Sound"
    assert solution.error_range < 2e-4
    assert solution.weighted_system.shape[1] < 1500


@pytest.mark.slow
def test_3d_boundary_layer_is_resolved_at_step_0():
    solve_and_check(SKIN, max_error=1e-3, refinement_steps=0)


@pytest.mark.slow
def test_boundary_data_jump_along_3d_edges():
    points = np.random.default_rng(0).uniform(0.03, 0.97, (200, 3))  # nearer to the face, the series is less accurate
    solution = core.solve(pose_adaptive(*HOT_FACE[0], refinement_steps=1))
    assert solution(points) == pytest.approx(HOT_FACE[1](*points.T), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [kind for kind in TYPICAL_PROBLEMS if kind != "a heated cube"])
def test_standard_problems_are_accurate(kind):
    arguments, exact = TYPICAL_PROBLEMS[kind]
    assert compute_relative_error(core.solve(pose_adaptive(*arguments)), exact) < 2e-4


@pytest.mark.parametrize(
    "settings",
    [{"tau": 3.5}, {"tau": 7}, {"tau": 12}, {"weights": "random"}]
    + [{"kernel": name} for name in ("wendland", "gaussian", "inverse-multiquadric")],
    ids=str,
)
@pytest.mark.parametrize("case", [PROBLEMS_1D["reaction layers"], PROBLEMS_2D["a well in a field"]], ids=["1-D", "2-D"])
def test_every_kernel_and_smoothness(case, settings):
    solve_and_check(case, max_error=1e-3, **settings)


def make_spot_and_layer_experiment(length=1.0, shift=0.0, factor=1.0, size=1.0, level=0.0):
    """Return one problem with scaled lengths, equation and solution, and with shifted coordinates and level."""
    x, y = f"((x - {shift}) / {length})", f"((y - {shift}) / {length})"
    source = f"{size} (1 + 30 exp(-300 (({x} - 0.4)^2 + ({y} - 0.3)^2)))"
    equation = f"{factor} (-0.02 * {length}^2 Δu + {length} u_x) = {factor} * {source}"
    domain = make_box(shift + length, shift + length / 2, lower=[shift, shift])
    return pose_adaptive(equation, domain, f"u = {level}", refinement_steps=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "units", [{"length": 1e-4}, {"length": 700, "shift": 5e5}, {"factor": 3e-9}, {"size": 1e7}, {"level": 300}], ids=str
)
def test_solution_is_invariant_under_scaling_and_shifts(units):
    baseline, transformed = (
        core.solve(make_spot_and_layer_experiment()),
        core.solve(make_spot_and_layer_experiment(**units)),
    )
    assert np.array_equal(baseline.step.cells.depths, transformed.step.cells.depths)
    points = np.random.default_rng(0).random((50, 2)) * [1, 0.5]
    transformed_values = transformed(units.get("shift", 0) + units.get("length", 1) * points)
    assert (transformed_values - units.get("level", 0)) / units.get("size", 1) == pytest.approx(
        baseline(points), abs=1e-5
    )


def test_step_equals_truncated_solve_for_any_thread_count():
    steps = list(solve_steps(pose_adaptive(*SHOCK[0])))
    assert [solution.step.number for solution in steps] == list(range(len(steps)))
    assert [solution.step.ending for solution in steps] == [None] * (len(steps) - 1) + [StopReason.TOLERANCE]
    points = np.linspace(-0.7, 1, 50)
    for number in (0, 3, 40):
        with threadpool_limits(2):
            truncated = core.solve(pose_adaptive(*SHOCK[0], refinement_steps=number))
        assert truncated(points) == pytest.approx(steps[min(number, len(steps) - 1)](points), abs=1e-6)
        assert truncated.step.ending == (StopReason.STEPS if number < len(steps) else StopReason.TOLERANCE)


def test_exact_solution_does_not_affect_refinement():
    arguments = ("-0.01 u'' + u = 0", make_box(10), "u = exp(-10 x)")
    without_exact, with_exact = (
        core.solve(pose_problem(*arguments, **keys).replace(refinement="adaptive"))
        for keys in ({}, {"exact": "exp(-10 x)"})
    )
    assert np.array_equal(without_exact.unknowns, with_exact.unknowns)


def test_overridden_settings_are_ignored_and_reported():
    changes = {"n": 9, "epsilon": 100, "gamma": 1, "transform": "sine", "space": "plain", "weights": "kansa"}
    baseline, changed = core.solve(pose_adaptive(*SHOCK[0])), core.solve(pose_adaptive(*SHOCK[0], **changes))
    assert np.array_equal(baseline.unknowns, changed.unknowns)
    (note,) = [finding.text for finding in changed.findings if finding.cause == "overridden"]
    assert all(word in note for word in ("epsilon", "gamma", "transform", "Kansa"))


def test_column_limit_only_truncates_the_steps():
    full, limited = (list(solve_steps(pose_adaptive(*SHOCK[0]), max_column_count)) for max_column_count in (4000, 80))
    assert 1 < len(limited) < len(full)
    assert limited[-1].step.ending == StopReason.SIZE
    assert np.array_equal(limited[-1].unknowns, full[len(limited) - 1].unknowns)


def test_solution_matches_expansion_from_centers_and_widths():
    solution, points = core.solve(pose_adaptive(*SHOCK[0], refinement_steps=2)), np.array([[-0.3], [0.01], [0.9]])
    distances = np.linalg.norm((points[:, None] - solution.centers) / solution.widths, axis=2)
    family_values = solution.space.apply_to_families(Functionals.from_coefficients(points, zeroth=1), solution.unknowns)
    assert solution.kernel(distances) @ solution.coefficients + family_values == pytest.approx(
        solution(points), abs=1e-6
    )
    assert solution.widths.max() / solution.widths.min() >= 4


def test_small_residual_alone_is_not_sound():
    """Cash's problem 9, whose solution 1 / (1e-4 + x²) is only weakly constrained by the rows."""
    arguments = ("(1e-4 + x^2) u'' + 4 x u' + 2 u = 0", make_box(1, lower=[-1]), "u = 1 / 1.0001")
    solution = core.solve(pose_adaptive(*arguments, refinement_tolerance=0.05))
    assert solution.step.ending == StopReason.TOLERANCE
    assert solution([0.0]) < 5000
    assert solution.warnings


def test_uniform_refinement_rejects_unbounded_source_and_suggests_adaptive():
    with pytest.raises(core.InputError, match="adaptive"):
        core.solve(pose_problem(*PROBLEMS_1D["an unbounded source"][0]))


@pytest.mark.parametrize("version", [1, 2])
def test_refinement_round_trips_and_is_serialized_only_if_used(version):
    uniform = pose_problem(*SHOCK[0], version=version)
    experiment = uniform.replace(refinement="adaptive", refinement_steps=3)
    assert "refinement" not in dumps(uniform)
    assert core.loads(dumps(experiment)) == decode(encode(Link(experiment))).experiment == experiment


@pytest.mark.parametrize("experiment", [pose_adaptive(*SHOCK[0]), core.load("pde1", n=9, weights="random")])
def test_solution_record_round_trips(experiment):
    solution = core.solve(experiment)
    restored = pickle.loads(pickle.dumps(SolutionRecord.from_solution(solution))).to_solution()
    assert np.array_equal(restored.grid_values, solution.grid_values)
    assert restored.findings == solution.findings
    assert restored.condition == pytest.approx(solution.condition, rel=1e-3)


@pytest.mark.parametrize("kind", [*PROBLEMS_1D][:6])
def test_tolerance_search_refines_adaptively_and_is_reproducible(kind):
    arguments, exact = PROBLEMS_1D[kind]
    solution = core.solve(pose_problem(*arguments), tolerance=1e-6)
    assert solution.warnings == []
    assert compute_global_error(solution, exact) < 1e-6
    assert np.array_equal(core.solve(solution.experiment).unknowns, solution.unknowns)


@pytest.mark.slow
def test_hot_spot_meets_tolerance():
    arguments, exact = PROBLEMS_2D["a hot spot"]
    solution = core.solve(pose_problem(*arguments), tolerance=1e-6)
    assert solution.warnings == []
    assert compute_global_error(solution, exact) < 1e-6
