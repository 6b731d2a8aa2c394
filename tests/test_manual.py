"""The tutorials' output, and the manual's links and tables, agree with the product."""

import doctest
import json
import re
import shlex
import tomllib
from decimal import Decimal
from pathlib import Path
from urllib.parse import unquote

import nbclient
import nbformat
import pytest

from core.diagnostics.verdict.causes import RULES
from dashboard.cli import main
from docs.make_notebook import NOTEBOOK_PATH, build_notebook

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
CODE_BLOCK_PATTERN = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
NUMBER_PATTERN = r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?"
SLOW_PAGES = [pytest.param(name, marks=pytest.mark.slow) for name in ("tutorial-study.md", "reproduce.md")]


def read_utf8(page):
    return page.read_text(encoding="utf-8")


def matches_output(expected, actual):
    """Return whether `actual` matches `expected`, where `...` matches any text and whitespace is ignored.

    Numbers must be equal, except that those sensitive to rounding may differ by one in the last digit: a number before
    ±, or one with an exponent, such as an error or a condition number. An error after ± may differ by a factor of 3.
    """
    tokens = re.split(rf"(\.\.\.|{NUMBER_PATTERN})", " ".join(expected.split()))
    pattern, numbers = "", []
    for before, token, after in zip(["", *tokens], tokens, [*tokens[1:], ""], strict=False):
        if token == "...":
            pattern += ".*?"
        elif re.fullmatch(NUMBER_PATTERN, token):
            pattern += f"({NUMBER_PATTERN})"
            numbers.append((Decimal(token), before.endswith("± "), after.startswith(" ±") or "e" in token))
        else:
            pattern += r"\s*".join(map(re.escape, token.split(" ")))
    match = re.fullmatch(pattern, " ".join(actual.split()))
    return bool(match) and all(
        is_close(Decimal(value), *number) for value, number in zip(match.groups(), numbers, strict=True)
    )


def is_close(value, expected, is_error_estimate, allows_rounding):
    if is_error_estimate:
        return expected / 3 <= value <= 3 * expected
    return abs(value - expected) <= (Decimal(10) ** expected.as_tuple().exponent if allows_rounding else 0)


class TolerantOutputChecker(doctest.OutputChecker):
    def check_output(self, want, got, optionflags):
        return matches_output(want, got)


@pytest.mark.parametrize(
    ("actual", "is_match"),
    [
        ("21 centres\n  loss   408.89 ± 0.04 W", True),
        ("21 centres\n  loss   408.86 ± 0.02 W", False),
        ("21 centres\n  loss  -408.88 ± 0.02 W", False),
        ("21 centres\n  loss   408.88 ± 0.2 W", False),
        ("22 centres\n  loss   408.88 ± 0.02 W", False),
        ("21 centres\n  gain   408.88 ± 0.02 W", False),
    ],
)
def test_output_may_differ_only_in_its_last_digit(actual, is_match):
    assert matches_output("21 ...\nloss 408.88 ± 0.02 W", actual) == is_match


def test_a_number_without_an_error_must_be_exact():
    assert matches_output("394.66 1.23e-05", "394.66 1.24e-05") and not matches_output("394.67", "394.66")


@pytest.mark.parametrize("name", ["tutorial-method.md", "tutorial-heat-loss.md", *SLOW_PAGES])
def test_tutorial_output_matches_the_manual(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page, variables = read_utf8(DOCS / name), {}
    for language, block in CODE_BLOCK_PATTERN.findall(page):
        if language == "toml":
            Path(re.search(r"Save this as `(.+?)`", page)[1]).write_text(block, encoding="utf-8")
        elif language == "console":
            command, expected = block.split("\n", 1)
            assert main(shlex.split(command.removeprefix("$ kansalab "))) == 0
            actual = capsys.readouterr().out
            assert matches_output(expected, actual), f"{command}\n{actual}"
        else:
            assert language == "pycon", "a block that this test would not run"
            session, report = doctest.DocTestParser().get_doctest(block, variables, name, name, 0), []
            outcome = doctest.DocTestRunner(TolerantOutputChecker(), verbose=False).run(
                session, out=report.append, clear_globs=False
            )
            assert outcome.attempted and not outcome.failed, "".join(report)
            variables = session.globs


def test_notebook_matches_the_tutorial():
    assert json.loads(read_utf8(NOTEBOOK_PATH)) == build_notebook(), "run python -m docs.make_notebook"


@pytest.mark.slow
def test_the_notebook_shows_its_figures_and_tables(tmp_path):
    executed = nbclient.execute(nbformat.read(NOTEBOOK_PATH, 4), cwd=tmp_path)
    outputs = [output for cell in executed.cells for output in cell.get("outputs", [])]
    mime_types = [mime_type for output in outputs for mime_type in output.get("data", {}) if mime_type != "text/plain"]
    assert mime_types == ["image/png", "text/html"] * 2
    assert (tmp_path / "convergence.pdf").exists()


def iter_links(page):
    """Yield (path, anchor) for each relative link and image in `page`."""
    prose = re.sub(r"`[^`\n]*`", "", CODE_BLOCK_PATTERN.sub("", read_utf8(page)))
    for target in re.findall(r"\]\(([^)\s]+)\)", prose):
        if "://" not in target:
            path, _, anchor = unquote(target).partition("#")
            yield (page.parent / path).resolve() if path else page.resolve(), anchor


def collect_anchors(page):
    """Return the anchors that GitHub generates for the headings of `page`."""
    headings = re.findall(r"^#+ (.+)$", CODE_BLOCK_PATTERN.sub("", read_utf8(page)), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_resolves(page):
    for path, anchor in iter_links(page):
        assert path.exists()
        assert not anchor or anchor in collect_anchors(path), f"{path.name} has no heading for #{anchor}"


def test_readme_links_every_page_and_every_image_is_used():
    assert {page.resolve() for page in PAGES[1:]} <= {path for path, _ in iter_links(PAGES[0])}
    images = {path.resolve() for path in (DOCS / "pictures").rglob("*.*")}
    assert images <= {path for page in PAGES for path, _ in iter_links(page)}


def test_gallery_matches_every_example_file():
    gallery = read_utf8(DOCS / "gallery.md")
    for path in (ROOT / "assets" / "examples").glob("*.toml"):
        problem = tomllib.loads(read_utf8(path))["problem"]
        [row] = [line for line in gallery.splitlines() if f"/{path.name})" in line]
        assert f"gallery/{path.stem}.png" in row and problem["title"] in row and problem["equation"] in row


def test_every_warning_is_listed_with_its_cause():
    rows = [line.split(" | ") for line in read_utf8(DOCS / "verdict.md").splitlines() if line.startswith("| ")]
    for rule in RULES:
        assert any(rule.headline in row[0] and f"`{rule.cause}`" in row[1] for row in rows), rule.headline
