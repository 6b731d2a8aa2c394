import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import core
from core.discretization.scheme import ENRICHMENT_OPTIONS, MAX_CORNER_FUNCTION_COUNT
from core.discretization.strategies import STRATEGIES
from core.geometry import LAYOUTS
from core.kernels.radial import KERNELS
from core.pde.checks.wellposed import compile_problem
from core.pde.features.corners import find_corners
from core.pde.functionals import Functionals
from tests.problems import (
    L_SHAPE,
    TYPICAL_PROBLEMS,
    compute_relative_error,
    make_annulus,
    make_ball,
    make_box,
    make_polygon,
    pose_problem,
)

MAGNITUDES = st.floats(-9, 9).map(lambda exponent: float(f"{10**exponent:.6g}"))
SIGNED_MAGNITUDES = st.tuples(MAGNITUDES, st.sampled_from([-1, 1])).map(np.prod).map(float)
PROBES = np.array([[0.3, 0.2], [1.7, 0.9], [0.05, 1.9], [0.98, 0.97], [0.7, 0]])
WEIGHTS = st.sampled_from(["identity", "trapezoid", "random", "lsc"])


def solve_rescaled(weights, length=1.0, shift=0.0, equation=1.0, condition=1.0, level=0.0):
    """Solve a rescaled problem with every kind of term and condition; return its values at `PROBES` minus `level`."""
    x, y = (f"(({axis} - ({shift!r})) / {length!r})" for axis in "xy")
    vertices = shift + length * np.array([[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]])
    u = f"(u - ({level!r}))"
    experiment = pose_problem(
        f"({equation!r}) (-{length!r}^2 Δu + {length!r} u_x + 2 {u}) = ({equation!r}) (1 + sin({x} + {y}))",
        make_polygon(vertices.tolist()),
        f"({condition!r}) {u} = ({condition!r}) {y} where {x} = 0",
        f"{length!r} u_n = 0.5 where {y} = 0 and {x} < 1.25",
        f"({condition!r}) ({length!r} u_n + 3 {u}) = 0",
    )
    return core.solve(experiment.replace(n=9, weights=weights))(shift + length * PROBES) - level


@settings(derandomize=True, deadline=None, max_examples=10)
@given(WEIGHTS, MAGNITUDES, SIGNED_MAGNITUDES, SIGNED_MAGNITUDES)
@example("identity", 1e-9, 1e9, 1e-9)
@example("trapezoid", 1e9, -1e-9, 1e9)
def test_solution_is_invariant_under_units_and_factors(weights, length, equation, condition):
    actual = solve_rescaled(weights, length=length, equation=equation, condition=condition)
    assert actual == pytest.approx(solve_rescaled(weights), abs=1e-6)


@settings(derandomize=True, deadline=None, max_examples=10)
@given(WEIGHTS, SIGNED_MAGNITUDES, SIGNED_MAGNITUDES)
@example("identity", 1e9, 0.0)
@example("trapezoid", 0.0, -1e9)
def test_domain_or_level_shift_loses_only_input_precision(weights, shift, level):
    rounding_error = 1e-13 * abs(shift) + 1e-14 * abs(level)
    assert solve_rescaled(weights, shift=shift, level=level) == pytest.approx(
        solve_rescaled(weights), abs=1e-6 + rounding_error
    )


@pytest.mark.parametrize("form", ["divergence", "first-order"])
def test_flux_forms_are_scale_invariant(form):
    def solve_at_center(k, side):
        experiment = pose_problem(
            f"-div({k} (2 + x / {side}) grad(u)) = {k / side**2}", make_box(side, side), "u = 300"
        )
        solution = core.solve(experiment.replace(form=form, n=17))
        assert solution.error_range < 0.1
        return solution([side / 2, side / 2])[0] - 300

    assert solve_at_center(4e5, 1e-3) == pytest.approx(solve_at_center(1, 1), rel=1e-5)


def test_disabling_all_enrichment_options_gives_the_plain_method():
    plain = core.load("robin", n=11)
    stripped = plain.replace(space="enriched", **dict.fromkeys(ENRICHMENT_OPTIONS, False))
    assert core.solve(stripped).coefficients == pytest.approx(core.solve(plain).coefficients, rel=1e-12)


@pytest.mark.parametrize(
    ("option", "kind"),
    [
        ("scaling", "a tiny coefficient"),
        ("polynomials", "a high level"),
        ("outer_centers", "fluxes all round"),
        ("corner_functions", "values that jump"),
    ],
)
def test_each_enrichment_option_reduces_error_tenfold(option, kind):
    arguments, exact = TYPICAL_PROBLEMS[kind]
    full = pose_problem(*arguments).replace(n=13)
    assert compute_relative_error(core.solve(full.replace(**{option: "off"})), exact) > 10 * compute_relative_error(
        core.solve(full), exact
    )


@pytest.mark.parametrize(
    "changes",
    [
        *({"weights": name} for name in STRATEGIES if name != "kansa"),
        *({"kernel": name} for name in KERNELS),
        *({"centers": name, "collocation": name} for name in LAYOUTS if name != "custom"),
        {"transform": "sine"},
    ],
    ids=str,
)
def test_enrichment_works_with_every_strategy_kernel_and_layout(changes):
    arguments, exact = TYPICAL_PROBLEMS["a change of condition"]
    assert compute_relative_error(core.solve(pose_problem(*arguments).replace(n=17, **changes)), exact) < 2e-4


def test_kansa_system_stays_square_and_reports_omitted_options():
    solution = core.solve(core.load("pde1", space="enriched", weights="kansa", n=11))
    assert solution.weighted_system.shape == (121, 121)
    assert any("polynomials, centres outside" in finding.text for finding in solution.findings)


@pytest.mark.parametrize(
    ("arguments", "block_count"),
    [
        (("-Δu = x", make_box(1, 1)), 5),
        (("-Δu + u = x", make_box(2, 1), "u_n = y"), 4),
        (("-Δu = x", L_SHAPE), 2),
        (("Δu = 0", make_box(1, 1), "u = x where y = 0 and 0.3 < x < 0.7", "u_n + 80 u = 0"), 2),
        (("Δu = 0", make_annulus(0.2, 1), "u = x + y^2"), 5),
        (("-Δu = y", {"shape": "star", "center": [0, 0], "radius": "1 + 0.2 cos(5 t)"}), 2),
        (("-Δu = x + y z", make_annulus(0.5, 1, 3)), 8),
    ],
)
def test_symmetry_still_splits_the_system(arguments, block_count):
    experiment = pose_problem(*arguments)
    experiment = experiment.replace(n=9, epsilon=8) if experiment.dimension == 2 else experiment.replace(n=5)
    split, full = core.solve(experiment), core.solve(experiment, symmetry=False)
    assert len(split.solved.factorization.blocks) == block_count
    assert split.singular_values == pytest.approx(full.singular_values, abs=1e-11)
    assert split.grid_values == pytest.approx(full.grid_values, abs=1e-7)


@pytest.mark.parametrize(
    "arguments",
    [
        (
            "-(3 + x) u_xx - u_xy - 3 u_yy + u_x + u = 1",
            make_polygon([[-2, -2], [2, -2], [0, 3]], [[-0.5, 0], [0.5, 0], [0, 1]]),
        ),
        ("-u_xx - 2 u_yy - u_zz = 1", make_annulus(0.3, 2, 3)),
    ],
)
def test_family_derivatives_match_finite_differences(arguments):
    space = pose_problem(*arguments).replace(n=3).discretize().space
    d, step, rng = space.kernel.dimension, 1e-4, np.random.default_rng(0)
    point, direction = np.array([[0.4, -1.1, 0.3][:d]]), rng.normal(size=d)
    values = space.assemble_families(
        Functionals.from_coefficients(point + step * np.outer([-1, 0, 1], direction), zeroth=1)
    )
    slope = space.assemble_families(Functionals.from_coefficients(point, first=direction))[0]
    curvature = space.assemble_families(Functionals.from_coefficients(point, second=np.outer(direction, direction)))[0]
    assert slope == pytest.approx((values[2] - values[0]) / (2 * step), rel=1e-5, abs=1e-7)
    assert curvature == pytest.approx(np.diff(values, 2, axis=0)[0] / step**2, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize(
    ("arguments", "point", "exponents"),
    [
        (("-Δu = 1", L_SHAPE), [0, 0], [2 / 3, 4 / 3]),
        (("-Δu = 1", L_SHAPE, "u_n = 0 where y = 0", "u = 0"), [0, 0], [1 / 3, 1, 5 / 3]),
        (("-Δu = 1", make_box(2, 1), "u = 0 where y = 0 and x < 0.7", "u_n = 0"), [0.7, 0], [1 / 2, 3 / 2]),
        (("-Δu = 1", make_ball(), "u = 0 where y > 0.6", "u_n = 0"), [0.8, 0.6], [1 / 2, 3 / 2]),
        (("-u_xx - u_xy - u_yy = 1", make_box(1, 1)), [0, 0], [3 / 2]),  # the map opens the right angle to 2π/3
    ],
)
def test_corners_and_their_exponents(arguments, point, exponents):
    corners = find_corners(compile_problem(pose_problem(*arguments).problem))
    [corner] = [corner for corner in corners if np.allclose(corner.point, point, atol=1e-7)]
    assert corner.compute_exponents(below=1.9) == pytest.approx(exponents)


def test_default_sizes_depend_on_domain_shape():
    assert [pose_problem("Δu = 0", make_box(length, 1)).method.n for length in (1, 4, 10)] == [21, 42, 66]
    for domain in (make_box(1), make_box(20, 1), L_SHAPE, make_box(1, 1, 0.2)):
        collocation = pose_problem("u_xx = 0" if domain == make_box(1) else "Δu = 0", domain).discretize()
        assert 2.8 < len(collocation.interior) / len(collocation.space) < 3.8


def test_many_vertex_outline_retains_its_sharpest_corners():
    angles = np.linspace(0.3, 2 * np.pi - 0.3, 300)
    experiment = pose_problem(
        "-Δu = 1", make_polygon([[0, 0], *np.column_stack([np.cos(angles), np.sin(angles)]).tolist()])
    )
    families = experiment.discretize().enrichment.families
    assert sum(map(len, families)) <= MAX_CORNER_FUNCTION_COUNT
    assert not max(families, key=len).origin.any()


def test_mutating_returned_arrays_does_not_affect_later_solves():
    experiment = core.load("pde1", n=7)
    first = core.solve(experiment)
    error = first.error_l2
    for array in (first.centers, first.coefficients, first.singular_values, *first.system(), first.grid_values):
        array[:] = 0
    for shared in (first.grid.points, first.comparison.values, first.collocation.centers, first.space.centers):
        assert not shared.flags.writeable
    assert core.solve(experiment).error_l2 == error
