"""No command overwrites an input or loses an existing output."""

import os
import stat
import subprocess
import sys
from itertools import islice
from pathlib import Path

import pytest

import core
from core._util import write_output
from dashboard.cli import long_runs, main

EXPERIMENT = """
[problem]
equation = "-Δu = 1"
domain = { shape = "polygon", vertices = "outline.csv" }
[method]
n = 5
added_centers = "points.csv"
"""
INPUTS = {
    "m.toml": EXPERIMENT,
    "outline.csv": "0,0\n1,0\n1,1\n0,1\n",
    "points.csv": "0.3,0.4\n0.6,0.1\n",
    "flag.csv": "0.2,0.7\n0.7,0.3\n",
    "plugin.py": "pass\n",
}
SWEEP = ["sweep", "pde1", "--vary", "n=5,6", "--quiet", "--no-cache"]


@pytest.fixture(autouse=True)
def working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("KANSALAB_PLUGINS", "")
    for name, text in INPUTS.items():
        Path(name).write_text(text, encoding="utf-8")


@pytest.mark.parametrize("name", INPUTS)
@pytest.mark.parametrize("create_link", [None, os.symlink, os.link])
def test_input_is_rejected_as_output(name, create_link, capsys, tmp_path):
    path = f"../{tmp_path.name}/{name}"
    if create_link:
        create_link(name, path := "link.csv")
    arguments = ["m.toml", "--added-points", "flag.csv", "--plugin", "plugin.py"]
    assert main(["sweep", *arguments, "--vary", "tau=4,5", "--csv", path]) == 2
    assert "is the input file" in capsys.readouterr().err
    assert Path(name).read_text(encoding="utf-8") == INPUTS[name]


def test_every_writer_rejects_an_input(capsys):
    assert main(["solve", "m.toml", "--output", "points.csv"]) == 2
    assert main(["handout", "m.toml", "--vary", "tau=4,5", "--output", "m.toml"]) == 2
    Path("rates.csv").symlink_to("plugin.py")
    assert main(["reproduce", "--out", ".", "--plugin", "plugin.py"]) == 2
    assert capsys.readouterr().err.count("is the input file") == 3
    with pytest.raises(core.InputError, match="is the input file"):
        core.studies.Study(core.load("m.toml"), {"tau": [4]}).to_csv("m.toml")


def test_two_outputs_cannot_share_a_file(capsys):
    Path("link").symlink_to("new.csv")
    assert main([*SWEEP, "--csv", "new.csv", "--latex", "link"]) == 2
    assert "same file as --csv new.csv" in capsys.readouterr().err
    assert not Path("new.csv").exists()


def test_failed_write_keeps_the_old_file(monkeypatch):
    def raise_disk_full(_descriptor):
        raise OSError(28, "No space left on device")

    Path("old.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", raise_disk_full)
    with pytest.raises(core.InputError, match="No space left"):
        write_output(Path("old.csv"), "new")
    assert Path("old.csv").read_text() == "old"
    assert {path.name for path in Path().iterdir()} == {*INPUTS, "old.csv"}


def test_write_follows_a_symlink_and_keeps_the_mode():
    Path("old.csv").write_text("old")
    Path("old.csv").chmod(0o660)
    Path("link.csv").symlink_to("old.csv")
    write_output(Path("link.csv"), "new")
    assert Path("link.csv").is_symlink()
    assert Path("old.csv").read_text() == "new"
    assert stat.S_IMODE(Path("old.csv").stat().st_mode) == 0o660


def test_redirected_stdout_is_appended_to():
    Path("log").write_text("before\n")
    script = "import pathlib; from core._util import write_output as w; w(pathlib.Path('/dev/stdout'), 'a'); print('b')"
    with Path("log").open("a") as log:
        subprocess.run([sys.executable, "-c", script], stdout=log, check=True)
    assert Path("log").read_text() == "before\nab\n"


def test_interrupted_study_is_saved_beside_an_existing_file(monkeypatch, capsys):
    def run_until_interrupt(*arguments, run=long_runs.run_units):
        yield from islice(run(*arguments), 1)
        raise KeyboardInterrupt

    monkeypatch.setattr(long_runs, "run_units", run_until_interrupt)
    for name in ("study.csv", "study.partial.csv"):
        Path(name).write_text("old")
    assert main([*SWEEP, "--csv", "study.csv", "--latex", "new.tex"]) == 130
    assert Path("study.csv").read_text() == Path("study.partial.csv").read_text() == "old"
    assert "pending" in Path("study.partial-2.csv").read_text()
    assert "tabular" in Path("new.tex").read_text()
    assert "study.partial-2.csv" in capsys.readouterr().err
