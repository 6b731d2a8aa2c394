"""The settings of the symmetric and RBF-FD trial spaces: defaults, files, links and invalid combinations."""

import pytest

import core
from core.discretization.space_kinds import SPACES
from core.experiment import SETTINGS, dumps
from core.studies.effects import explain_no_effect
from dashboard.figures.labels import is_setting_active
from dashboard.sharing.links import Link, decode, encode

NEW_SPACES = ["symmetric", "rbf-fd"]


@pytest.mark.parametrize("settings", [{"space": "symmetric"}, {"space": "rbf-fd", "stencil_degree": 3}])
def test_file_and_link_round_trip(settings):
    experiment = core.load("pde1", **settings)
    assert core.loads(dumps(experiment)) == experiment
    assert decode(encode(Link(experiment))).experiment == experiment
    assert ("stencil_size" in dumps(experiment)) == ("stencil_degree" in settings)


@pytest.mark.parametrize(("settings", "expected"), [({"tau": 3.5}, (4, 30)), ({"stencil_degree": 2}, (2, 12))])
def test_automatic_stencil_follows_tau_and_degree(settings, expected):
    scheme = core.load("pde1", space="rbf-fd", **settings).scheme
    assert (scheme.stencil_degree, scheme.stencil_size) == expected


def test_symmetric_space_halves_the_automatic_epsilon():
    assert [core.load("pde1", space=space, epsilon="auto").epsilon for space in ("plain", "symmetric")] == [5, 2.5]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"space": "symmetric", "tau": 3}, "tau = 3 is too low.*above 3"),
        ({"space": "symmetric", "tau": 2.5, "kernel": "wendland"}, "fourth derivatives"),
        ({"space": "symmetric", "n": 90}, "n = 90 is outside its range"),
        ({"space": "rbf-fd", "stencil_size": 20}, "stencil_size = 20 is too small.*21 monomials"),
        *(({"space": space, "refinement": "adaptive"}, "refinement = adaptive cannot") for space in NEW_SPACES),
        *(({"space": space, "form": "first-order"}, "form = first-order cannot") for space in NEW_SPACES),
    ],
)
def test_invalid_combination_is_rejected(settings, message):
    with pytest.raises(core.InputError, match=message):
        core.load("pde1", **settings)


@pytest.mark.slow
@pytest.mark.parametrize("space", NEW_SPACES)
def test_materials_are_rejected(space):
    with pytest.raises(core.InputError, match="several materials"):
        core.solve(core.load("dielectric-rod", space=space))


@pytest.mark.slow
@pytest.mark.parametrize("space", NEW_SPACES)
def test_automatic_refinement_stays_uniform(space):
    solution = core.solve(core.load("pde1", space=space, n=7, refinement="auto"))
    assert solution.step is None and solution.error_range > 1e-3


@pytest.mark.parametrize("space", SPACES)
def test_ignored_settings_are_inactive_and_rejected_by_studies(space):
    experiment = core.load("pde1", space=space)
    for name in SPACES[space].ignored_settings:
        assert name in SETTINGS and not is_setting_active(name, experiment)
        assert "does not use it" in explain_no_effect(experiment, name)
