"""The directory of the example files, lessons and styles, in an installed wheel and in a checkout."""

from pathlib import Path

_ROOT = Path(__file__).resolve().parents[2]
ASSETS = _ROOT / "kansalab_assets" if (_ROOT / "kansalab_assets").is_dir() else _ROOT / "assets"
