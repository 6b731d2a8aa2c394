import csv
import io
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import core
from core.studies.paper import PROBLEMS, PaperScale
from dashboard.cli import main, reproduce


def parse_csv_rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_sweep_prints_a_table_and_saves_numbers_and_charts(tmp_path, capsys):
    table, figure = tmp_path / "study.csv", tmp_path / "study.svg"
    argv = ["sweep", "pde1", "--vary", "tau=1.8,4,5", "--vary", "gamma=1,3", "--measure", "error_l2,condition"]
    assert main([*argv, "--csv", str(table), "--figure", str(figure)]) == 0
    captured = capsys.readouterr()
    assert "7.376e+06" in captured.out and "Too few points" in captured.out
    assert "Failed at tau = 1.8, gamma = 1" in captured.err
    rows = parse_csv_rows(table.read_text(encoding="utf-8"))
    assert [row["status"] for row in rows] == ["failed", "failed", "warning", "ok", "warning", "ok"]
    assert [float(row["error_l2"]) for row in rows[3::2]] == pytest.approx([6.681e-3, 7.458e-4], rel=1e-3)
    assert "Condition number" in figure.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("argv", "cause"),
    [
        (["--vary", "tau"], "NAME=VALUES"),
        (["--vary", "tau=4", "--vary", "tau=5"], "twice"),
        (["--vary", "tau=4", "--seeds", "many"], "seeds"),
        (["--vary", "tau=4", "--figure", "study.gif"], "must end in"),
        (["--vary", "tau=4", "--csv", "no/such/folder.csv"], "Cannot write"),
    ],
)
def test_bad_input_exits_with_2(argv, cause, capsys):
    assert main(["sweep", "pde1", *argv]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
def test_study_resumes_after_sigkill_and_sigint(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("KANSALAB_CACHE", str(tmp_path))
    argv = ["sweep", "pde1", "--n", "15", "--vary", "epsilon=3:8:60", "--csv", "-"]

    def list_cache_entries():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("studies/*") if not path.suffix}

    def run_until_signal(signal_number):
        target_count = len(list_cache_entries()) + 3
        with subprocess.Popen(
            [sys.executable, "-m", "dashboard.cli", *argv],
            stdout=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits it ignored
        ) as process:
            while len(list_cache_entries()) < target_count and process.poll() is None:
                time.sleep(0.002)
            os.kill(process.pid, signal_number)
            return process.communicate()[0], process.returncode

    assert run_until_signal(signal.SIGKILL) == ("", -signal.SIGKILL)
    partial_csv, exit_code = run_until_signal(signal.SIGINT)
    assert exit_code == 130
    assert {row["status"] for row in parse_csv_rows(partial_csv)} == {"ok", "pending"}
    cached_entries = list_cache_entries()
    assert 6 <= len(cached_entries) < 60
    assert main(argv) == 0
    assert cached_entries.items() <= list_cache_entries().items()
    resumed = [float(row["error_l2"]) for row in parse_csv_rows(capsys.readouterr().out)]
    fresh = core.sweep(core.load("pde1", n=15), {"epsilon": "3:8:60"}, cache=False, progress=False)
    assert resumed == pytest.approx(fresh["error_l2"], rel=1e-8)


@pytest.mark.slow
def test_reproduce_writes_every_figure_and_rates_consistent_with_its_data(tmp_path, monkeypatch):
    monkeypatch.setattr(reproduce.paper, "QUICK_SCALE", PaperScale("tiny", (9, 11, 13), (5,)))
    monkeypatch.setattr(reproduce.paper, "TAUS", (5,))
    monkeypatch.setattr(reproduce, "render_charts", lambda charts, format, columns: str(len(charts)).encode())
    assert main(["reproduce", "--out", str(tmp_path), "--quiet", "--no-cache"]) == 0
    panel_counts = {path.stem: int(path.read_text()) for path in tmp_path.glob("*.svg")}
    assert panel_counts == {**dict.fromkeys([*PROBLEMS, "pde4"], 1), "points": 3}

    def select_rows(name, **criteria):
        rows = parse_csv_rows((tmp_path / f"{name}.csv").read_text(encoding="utf-8-sig"))
        return [row for row in rows if all(row[key] in (value, f"{value}.0") for key, value in criteria.items())]

    refinement = select_rows("pde1", tau="5", gamma="4", weights="trapezoid")
    h, error = np.array([[row["fill_distance"], row["error_l2"]] for row in refinement], float).T
    assert h == pytest.approx(np.sqrt(2) / np.array([8, 10, 12]))
    assert error[1] == pytest.approx(core.solve(core.load("pde1", gamma=4, weights="trapezoid", n=11)).error_l2)
    (fitted,) = select_rows("rates", problem="pde1", tau="5", gamma="4", weights="trapezoid")
    assert float(fitted["rate"]) == pytest.approx(np.polyfit(np.log(h), np.log(error), 1)[0])
    lines = (tmp_path / "rates.md").read_text(encoding="utf-8").splitlines()
    row = next(line for line in lines if line.startswith("| 5 | VLS-Tp"))
    assert row.split(" | ")[8] == f"{float(fitted['rate']):.1f}"


def test_a_sweep_draws_a_result_and_its_error(tmp_path):
    figure = tmp_path / "study.svg"
    argv = ["sweep", "disk", "--vary=n=7,9,11", "--measure=integral(u),error(integral(u))", f"--figure={figure}"]
    assert main(argv) == 0
    svg = figure.read_text(encoding="utf-8")
    assert "integral(u)" in svg and "fill distance h" in svg
