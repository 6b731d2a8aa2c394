"""`.ci/run` also installs the wheel with pip, and runs the browser smoke test against it."""

import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parent.parent


def test_wheel_contains_every_module_and_asset(tmp_path):
    [wheel] = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    modules = [path for package in ("core", "dashboard", "kansalab") for path in (ROOT / package).rglob("*.py")]
    assets = [path for path in (ROOT / "assets").rglob("*") if path.is_file()]
    expected = {path.relative_to(ROOT).as_posix() for path in modules}
    expected |= {f"kansalab_{path.relative_to(ROOT).as_posix()}" for path in assets}
    with zipfile.ZipFile(wheel) as archive:
        assert expected <= set(archive.namelist())
