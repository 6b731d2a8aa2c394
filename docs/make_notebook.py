"""Convert the study tutorial to a Jupyter notebook: `python -m docs.make_notebook`."""

import doctest
import json
import re
from pathlib import Path
from typing import Any

TUTORIAL_PATH = Path(__file__).with_name("tutorial-study.md")
NOTEBOOK_PATH = TUTORIAL_PATH.with_suffix(".ipynb")
_CODE_BLOCK_PATTERN = re.compile(r"^```pycon\n(.*?)^```$", re.DOTALL | re.MULTILINE)
_MARKDOWN_ONLY_PATTERN = re.compile(r"^!\[.*\n\n| It is also a\s\[Jupyter notebook\].*", re.MULTILINE)


def build_notebook() -> dict[str, Any]:
    """Convert the tutorial's prose and code to cells, omitting the figures and output that the notebook generates."""
    cells: list[dict[str, Any]] = []
    for index, part in enumerate(_CODE_BLOCK_PATTERN.split(TUTORIAL_PATH.read_text(encoding="utf-8"))):
        if index % 2:
            code = "".join(example.source for example in doctest.DocTestParser().get_examples(part))
            cell = {"cell_type": "code", "source": code.strip(), "execution_count": None, "outputs": []}
        else:
            cell = {"cell_type": "markdown", "source": _MARKDOWN_ONLY_PATTERN.sub("", part).strip()}
        cells.append({**cell, "id": f"cell-{index}", "metadata": {}})
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return {"cells": cells, "metadata": {"kernelspec": kernel}, "nbformat": 4, "nbformat_minor": 5}


if __name__ == "__main__":
    NOTEBOOK_PATH.write_text(json.dumps(build_notebook(), ensure_ascii=False, indent=1) + "\n", encoding="utf-8")
