"""Importing the product after its sources are edited, or beside a user's own modules."""

import os
import subprocess
import sys
from pathlib import Path

import pytest


def run_python(directory, *argv):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1]), "PYTHONDONTWRITEBYTECODE": "1"}
    return subprocess.run([sys.executable, *argv], cwd=directory, env=environment, capture_output=True, text=True)


@pytest.mark.slow
def test_a_compiled_loop_is_cached_until_a_file_that_it_imports_changes(tmp_path):
    (package := tmp_path / "loops").mkdir()
    (package / "__init__.py").touch()
    (package / "middle.py").write_text("from .deep import FACTOR\n")
    (package / "top.py").write_text(
        "from core._util.compiling import compile_loop\nfrom loops.middle import FACTOR\n"
        "@compile_loop()\ndef scaled(x):\n    return FACTOR * x\n"
    )
    outputs = []
    for factor in (2, 2, 3):
        (package / "deep.py").write_text(f"FACTOR = {factor}\n")
        program = "from loops.top import scaled; print(scaled(5), len(scaled.stats.cache_hits))"
        outputs.append(run_python(tmp_path, "-c", program).stdout.strip())
    assert outputs == ["10 0", "10 1", "15 0"]


@pytest.mark.parametrize("user_file", ["core.py", "core/__init__.py", "dashboard.py", "dashboard/__init__.py"])
def test_error_names_the_file_that_shadows_a_package(tmp_path, user_file):
    (tmp_path / user_file).parent.mkdir(exist_ok=True)
    (tmp_path / user_file).write_text("print('ran')")
    process = run_python(tmp_path, "-m", "kansalab", "--version")
    assert f"{user_file.removesuffix('/__init__.py')} hides Kansa Lab's own package" in process.stderr
    assert not process.stdout


def test_plain_directory_or_dashboard_file_does_not_break_the_import(tmp_path):
    (tmp_path / "core").mkdir()
    (tmp_path / "dashboard.py").touch()
    assert run_python(tmp_path, "-c", "import kansalab; print(kansalab.InputError.__name__)").stdout == "InputError\n"


def test_server_starts_without_the_workers_libraries(tmp_path):
    program = "import sys, dashboard.cli.serve, dashboard.views.layout; print(*sys.modules)"
    modules = set(run_python(tmp_path, "-c", program).stdout.split())
    assert "panel" in modules
    assert not modules & {"sympy", "lark", "skfem", "matplotlib", "holoviews"}
