import json
import re

import pytest

from dashboard.cli import main


def solve_to_json(capsys, *argv):
    assert main(["solve", *argv, "--json"]) == 0
    return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)


def test_json_has_the_documented_keys(capsys):
    report = solve_to_json(capsys, "pde3", "--tau", "5", "--at=-0.5,0", "--at", "-0.5,0", "--at", "0,0")
    assert (report["n_centers"], report["n_interior"], report["n_boundary"]) == (441, 1369, 144)
    assert report["fill_distance"] == pytest.approx(2**0.5 / 20)
    assert report["error_l2"] == pytest.approx(3.326e-6, rel=0.01)
    assert report["error_max"] < 1e-4 < report["condition"]
    assert report["values"] == pytest.approx([0.082085, 0.082085, 1], abs=1e-5)
    assert report["warnings"] == []


def test_failures_and_exterior_points_produce_warnings(capsys):
    exterior, undersampled = solve_to_json(capsys, "pde1", "--gamma", "1", "--at", "3,0")["warnings"]
    assert "outside the domain" in exterior
    assert "Too few points" in undersampled


def test_a_singular_system_is_still_strict_json(capsys):
    assert solve_to_json(capsys, "pde1", "--epsilon", "1e9", "--n", "6")["warnings"]


def test_constants_and_flags_accept_both_spellings(capsys):
    first = solve_to_json(
        capsys, "helmholtz", "--n", "21", "--constant", "k=2", "--at", "0.5,0", "--boundary_exponent", "2"
    )
    assert first["values"] == pytest.approx([0.825336], abs=2e-3)
    assert first == solve_to_json(
        capsys, "helmholtz", "--n=21", "--constant", "k=2", "--at=0.5,0", "--boundary-exponent=2"
    )


def test_a_constant_may_share_a_settings_name(capsys, tmp_path):
    (path := tmp_path / "line.toml").write_text(
        '[problem]\nequation = "-epsilon u_xx = 1"\nconstants = { epsilon = 1 }\n'
        'domain = { shape = "box", lower = [0], upper = [1] }'
    )
    report = solve_to_json(capsys, str(path), "--constant", "epsilon=0.5", "--epsilon", "4", "--at", "0.5")
    assert report["values"] == pytest.approx([0.25], rel=1e-3)
    assert report["method"]["epsilon"] == 4


def test_plain_text_report(capsys):
    assert main(["solve", "pde1", "--at", "0,0"]) == 0
    report = capsys.readouterr().out
    for expected in ("PDE 1", "Relative L² error", "0.0007458", "u(0,0)", "Verdict: sound"):
        assert expected in report


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        (["pde1", "--tau", "2"], "tau = 2"),
        (["pde1", "--tau", "nan"], "tau = 'nan'"),
        (["pde1", "--epsilon", "-1e-3"], "epsilon = -0.001"),
        (["pde1", "--n", "300"], "n = 300"),
        (["pde1", "--at", "1"], "2 coordinates"),
        (["pde1", "--at", "a,b"], "finite numbers"),
        (["pde1", "--constant", "k"], "NAME=VALUE"),
        (["pde1", "--added-points", "missing.csv"], "Cannot read"),
        (["missing.toml"], "Cannot read"),
    ],
)
def test_invalid_input_exits_with_2_and_names_the_cause(capsys, argv, message):
    assert main(["solve", *argv]) == 2
    captured = capsys.readouterr()
    assert message in captured.err
    assert captured.out == ""


def test_warning_names_the_remedy_flags(capsys):
    assert main(["solve", "l-shape"]) == 0
    flags = re.search(r"Use the enriched space: add (.*)", capsys.readouterr().out)[1].split()
    assert solve_to_json(capsys, "l-shape")["remedies"] == [{"space": "enriched", "n": 24}]
    remedied = solve_to_json(capsys, "l-shape", *flags)
    assert (remedied["verdict"], remedied["warnings"]) == ("Sound", [])


def test_tolerance_reports_the_selected_settings(capsys):
    report = solve_to_json(capsys, "pde1", "--tolerance", "1e-5")
    assert report["error_range"] == report["estimated_error"] < 1e-5
    assert report["method"]["space"] == "enriched"
