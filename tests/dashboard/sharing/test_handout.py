import base64
import gzip
import json
import re
from dataclasses import replace

import pytest

import core
from core._util import progress
from core._util.messages import format_scientific
from core.experiment.files import dumps
from dashboard.cli import main
from dashboard.sharing import handout as module
from dashboard.sharing.handout import Handout, build_handout, parse_sliders

EXPERIMENT_1D = core.load("boundary-layer")


def make_handout(experiment=EXPERIMENT_1D, paragraph="", max_centers=30, **settings):
    return Handout(dumps(experiment), parse_sliders(experiment, settings), paragraph, "error", max_centers)


def extract_texts(page):
    packed = re.search(rb'type="text/plain">(.*?)<', page)[1]
    data = json.loads(gzip.decompress(base64.b64decode(packed)))
    return [{id: data["table"][index] for id, index in state["texts"].items()} for state in data["states"]]


def test_states_have_own_metrics_and_progress_is_reported():
    fractions = []
    with progress.report_to(lambda fraction, _: fractions.append(fraction)):
        page = build_handout(make_handout(n="41, 61", weights="identity, kansa"))
    solutions = [
        core.solve(EXPERIMENT_1D.replace(n=n, weights=name)) for n in (41, 61) for name in ("identity", "kansa")
    ]
    for texts, solution in zip(extract_texts(page), solutions, strict=True):
        assert format_scientific(solution.condition, 2) in texts["status"]
        assert solution.verdict.split()[0].rstrip(":") in texts["status"]
    assert fractions[0] == 0 and max(fractions) < 1 and len(set(fractions)) > 4


def test_user_text_is_escaped():
    text = '</script></title><img src=x onerror="alert(1)"> $states'
    page = build_handout(
        make_handout(
            replace(EXPERIMENT_1D, problem=replace(EXPERIMENT_1D.problem, title=text, teaches=text)), text, tau="4"
        )
    )
    assert b"<img src=x" not in page
    assert page.count(b"&lt;/script&gt;&lt;/title&gt;") == 5  # `title` three times, `teaches`, and the paragraph


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tau": "3:7:11", "gamma": "1:4:10"}, "110 states, and a handout holds up to 100"),
        ({"tau": "4", "gamma": "2", "n": "9"}, "one or two"),
        ({"tau": "4, 1.2"}, "1.2"),
        ({"tua": "4"}, "Did you mean tau"),
    ],
)
def test_invalid_settings_are_rejected_with_cause(settings, message):
    with pytest.raises(core.InputError, match=message):
        build_handout(make_handout(**settings))


def test_oversized_file_is_rejected(monkeypatch):
    monkeypatch.setattr(module, "MAX_BYTES", 1_000_000)
    with pytest.raises(core.InputError, match="the limit is 1 MB"):
        build_handout(make_handout(tau="4"))


@pytest.mark.slow
def test_fifty_states_take_under_ten_megabytes():
    assert len(build_handout(make_handout(core.load("pde1"), max_centers=441, tau="3:7:5", gamma="1:4:10"))) < 10e6


def test_handout_command_writes_file_or_reports_error(tmp_path, capsys):
    path, argv = (
        tmp_path / "out.html",
        ["handout", "boundary-layer", "--vary", "tau=4,5", "--text", "Mine", "--output"],
    )
    assert main([*argv, str(path)]) == 0
    assert "2 states" in capsys.readouterr().out
    assert b"<p>Mine</p>" in path.read_bytes() and len(extract_texts(path.read_bytes())) == 2
    assert main([*argv, str(tmp_path / "no" / "out.html")]) == 2
    assert "Cannot write" in capsys.readouterr().err
