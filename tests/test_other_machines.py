"""Conditions of macOS, Windows and managed computers, simulated on any platform."""

import codecs
import os
import subprocess
import sys
from pathlib import Path
from queue import SimpleQueue

import pytest

import core
from dashboard.cli import main
from dashboard.sharing.script import generate_script
from dashboard.workers import Limits, Pool, Task

ROOT = Path(__file__).parents[1]


def run_python(*argv, **variables):
    process = subprocess.run([sys.executable, *argv], env=os.environ | variables, cwd=ROOT, capture_output=True)
    assert process.returncode == 0, process.stderr.decode(errors="replace")
    return process.stdout.decode("utf-8")


@pytest.mark.skipif(sys.platform == "win32", reason="has no such limit")
def test_pool_raises_a_soft_limit_of_256_open_files():
    program = """
import os, resource
resource.setrlimit(resource.RLIMIT_NOFILE, (256, 1000))
from dashboard.tasks.pool import get_shared_pool
get_shared_pool()
print(len([os.dup(1) for _ in range(800)]))
"""
    assert run_python("-c", program).strip() == "800"


def test_workers_limit_accelerate_threads(monkeypatch):
    monkeypatch.delenv("VECLIB_MAXIMUM_THREADS", raising=False)
    pool, events = Pool(Limits(workers=1)), SimpleQueue()
    try:
        pool.create_client().submit("slot", [Task(os.getenv, ("VECLIB_MAXIMUM_THREADS",))], events.put)
        assert events.get(timeout=60).value == "1"
    finally:
        pool.close()


def test_a_script_prints_its_greek_warning_under_windows_code_page():
    experiment = core.load("pde1", gamma=1)
    warnings = core.solve(experiment).warnings
    assert "γ" in warnings[0]
    assert warnings[0] in run_python("-c", generate_script(experiment), PYTHONIOENCODING="cp1252")


def test_piped_output_is_utf8_and_csv_files_have_a_bom(tmp_path):
    argv = ["sweep", "pde1", "--n=5", "--vary=gamma=1,2", f"--csv={tmp_path / 'command.csv'}"]
    assert main(argv) == 0
    assert "ε = 5" in run_python("-m", "kansalab", "solve", "pde1", "--n=5", PYTHONIOENCODING="cp1252")
    core.sweep(core.load("pde1", n=5), {"gamma": [1, 2]}, progress=False).to_csv(tmp_path / "python.csv")
    for name in ("command.csv", "python.csv"):
        assert (tmp_path / name).read_bytes().startswith(codecs.BOM_UTF8 + b"gamma,")


@pytest.mark.slow
def test_solve_works_without_a_writable_numba_cache():
    program = """
import tempfile
def deny_write(*_, **__):
    raise PermissionError("read-only")
tempfile.TemporaryFile = deny_write  # numba's test for a writable directory; permissions would not stop root
import core, core.stability
print(core.solve(core.load("pde1", n=7)).error_l2)
"""
    assert float(run_python("-c", program)) == pytest.approx(core.solve(core.load("pde1", n=7)).error_l2)
