"""The input that an error message or a note suggests must be valid and correct."""

import re
import tomllib

import numpy as np
import pytest

import core
from core.pde.checks.wellposed import compile_problem
from core.pde.fields import get_boundary_sample
from tests.problems import L_SHAPE, make_ball, make_box, make_polygon, pose_problem

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]


def compile_pde(equation, domain, *conditions, **keys):
    return compile_problem(pose_problem(equation, domain, *conditions, **keys).problem)


def get_finding_texts(pde, cause):
    return [finding.text for finding in pde.findings if finding.cause == cause]


@pytest.mark.parametrize(
    ("equation", "tensor"),
    [
        ("-div(((2, k), (k, 3)) grad(c)) = 1", lambda x, y: [[2, 0.5], [0.5, 3]]),
        ("∇·(((2, 0), (1, 3)) ∇c) = 1", lambda x, y: [[2, 0], [1, 3]]),
        ("div((2 c_x + y c_y, y c_x + 3 c_y)) = c", lambda x, y: [[2, y], [y, 3]]),
        ("div(2 c_x + y c_y, y c_x + 3 c_y) = c", lambda x, y: [[2, y], [y, 3]]),
        ("2 c_xx - k c_xy + (1 + x^2 + (x > 2)) c_yy = 1", lambda x, y: [[2, -0.25], [-0.25, 1 + x * x]]),
        ("div(((1, k), (k, 1)) grad(c)) + Δc = 1", lambda x, y: [[2, 0.5], [0.5, 2]]),
    ],
)
def test_suggested_no_flux_condition_uses_conormal(equation, tensor):
    (note,) = get_finding_texts(
        compile_pde(equation, make_box(1, 1), "c_n = 0 where top", constants={"k": 0.5}), "conormal"
    )
    suggested_pde = compile_pde(equation, make_box(1, 1), note.split("write: ")[1] + " where top", constants={"k": 0.5})
    top = get_boundary_sample(suggested_pde.domain)
    top = top[top.normals[:, 1] == 1]
    assert suggested_pde.conditions(top)[0].first == pytest.approx(
        np.array([tensor(*point)[1] for point in top.points])
    )
    assert not get_finding_texts(suggested_pde, "conormal")


def test_diagonal_tensor_gets_conormal_note_only_on_oblique_boundary():
    assert not get_finding_texts(compile_pde("u_xx + 5 u_yy = 1", make_box(1, 1), "u_n = 0 where top"), "conormal")
    assert get_finding_texts(compile_pde("u_xx + 5 u_yy = 1", make_ball(), "u_n = 0 where y > 0"), "conormal")


def parse_suggested_domain(message, domain):
    if table := re.search(r"domain = \{.*\}", message):
        return tomllib.loads(table[0])["domain"]
    return domain | tomllib.loads(re.search(r"holes = \[.*\]", message)[0])


@pytest.mark.parametrize(
    ("domain", "where", "length"),
    [
        (make_box(1, 1), "y = 0.5 and 0.3 < x < 0.7", 0.4),
        (make_box(1e-3, 1e-3), "x = y and 2e-4 <= x <= 5e-4", 3e-4 * 2**0.5),
        (make_box(1, 1), "y = 0.5 and x < 0.4", 0.4),
        (make_box(1, 1, lower=[-1, -1]), "r = 0.5 and y > 0", np.pi / 2),
        (make_box(1, 1), "y = x - 0.2 and y < 0.5", 0.5 * 2**0.5),
        (make_box(1, 1), "r = 0.5 and y < 0.4", 0.5 * np.arcsin(0.8)),
        (make_ball(), "x = 0 and abs(y) < 0.5", 1),
        (L_SHAPE, "y = 0 and -0.7 < x < -0.2", 0.5),
    ],
)
def test_interior_line_condition_suggests_thin_hole(domain, where, length):
    with pytest.raises(core.InputError, match="on a line inside the domain") as exc_info:
        compile_pde("Δu = 0", domain, f"u = 1 where {where}")
    message = str(exc_info.value)
    pde = compile_pde(
        "Δu = 0", parse_suggested_domain(message, domain), "u = 1 where " + re.search(r'where = "(.*)"', message)[1]
    )
    points, weights = pde.domain.make_boundary_rule(length / 50, 2)
    assert weights @ pde.conditions(pde.domain.find_faces(points))[1] == pytest.approx(2 * length, rel=0.05)


def test_line_that_disconnects_domain_gives_warning():
    warning = compile_pde("Δu = 0", make_box(1, 1), "u(0.5, y) = 1").findings[0]
    assert warning.warning and "cuts the domain apart" in warning.text


@pytest.mark.parametrize(
    "domain",
    [
        make_box(1, 1) | {"holes": [[[0.3, 0.5], [0.7, 0.5]]]},
        make_box(1, 1) | {"holes": [[[0.3, 0.5], [0.7, 0.5], [0.7, 0.5], [0.3, 0.5]]]},
        make_polygon(SQUARE, [[0.3, 0.3], [0.5, 0.5], [0.6, 0.6]]),
        make_polygon(SQUARE, [[0.3, 0.5], [0.7, 0.5], [0.7, 0.5 + 1e-9], [0.3, 0.5 + 1e-9]]),
        make_polygon([[0, 0], [1, 0], [1, 0.5], [0.5, 0.5], [1, 0.5], [1, 1], [0, 1]]),
        make_polygon([[0, 0], [1, 0], [1, 0.5], [0.5, 0.5], [1, 0.5 + 1e-9], [1, 1], [0, 1]]),
    ],
)
def test_zero_width_slit_suggests_thin_opening(domain):
    with pytest.raises(core.InputError, match="slit of no width") as exc_info:
        compile_pde("Δu = 1", domain)
    opened = compile_pde("Δu = 1", parse_suggested_domain(str(exc_info.value), domain)).domain
    assert 0.99999 < opened.measure < 1
    assert opened.boundary_measure > 4.7


@pytest.mark.parametrize(("typo", "side"), [("rigth", "right"), ("tpo", "top"), ("botom", "bottom"), ("lef", "left")])
def test_misspelled_side_gets_suggestion(typo, side):
    with pytest.raises(core.InputError, match=f"Did you mean {side}"):
        compile_pde("Δu = 0", make_box(1, 1), f"u = 1 where {typo}")


def test_tilde_means_equality_not_negation():
    assert compile_pde("Dxx(u(x, y)) + Dyy(u(x, y)) ~ 2", make_box(1, 1), "u(0, y) ~ y").source([[0.5, 0.5]]) == 2
    for where in ("x ~= 0", "~(x = 0)"):
        with pytest.raises(core.InputError, match="~ stands only for ="):
            compile_pde("Δu = 0", make_box(1, 1), f"u = 1 where {where}")


@pytest.mark.parametrize(
    ("equation", "factor"),
    [
        ("u_rr + u_r/r + u_θθ/r^2 = 0", lambda r: 1),
        ("1/r (r u_r)_r + 1/r^2 u_θθ = 0", lambda r: 1),
        ("0.3 (u_rr + u_r/r + u_θθ/r/r) = 0", lambda r: 0.3),
        ("r^2 u_rr + r u_r + u_θθ = 0", lambda r: r * r),
        ("exp(r) (u_rr + u_r/r + u_θθ/(r r)) = 0", np.exp),
    ],
)
def test_polar_laplacian_has_no_canceling_terms(equation, factor):
    """Such terms would make the spike search bisect every cell of the reference mesh."""
    coefficients = compile_pde(equation, make_ball()).operator.coefficients
    points = np.random.default_rng(0).uniform(-0.7, 0.7, (9, 2))
    assert coefficients.keys() == {(0, 0), (1, 1)}
    for field in coefficients.values():
        assert field(points) == pytest.approx(factor(np.hypot(*points.T)))
