import re
from pathlib import Path

from dashboard.session.examples import group_examples

GALLERY = Path(__file__).parents[3] / "docs" / "gallery.md"


def test_the_menu_groups_the_examples_as_the_gallery_does():
    sections = GALLERY.read_text(encoding="utf-8").split("\n## ")[1:]
    expected = [(text.partition("\n")[0], set(re.findall(r"examples/(.+?)\.toml", text))) for text in sections]
    assert [(heading, set(group.values())) for heading, group in group_examples().items()] == expected
