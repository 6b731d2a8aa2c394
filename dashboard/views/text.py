"""HTML panes, stylesheets and escaping for text on the page."""

import re
from functools import cache
from html import escape
from typing import Any

import panel as pn

from core._util import ASSETS


@cache
def read_stylesheet(name: str) -> str:
    return (ASSETS / "styles" / f"{name}.css").read_text(encoding="utf-8")


def make_html_pane(markup: str = "", *, math: bool = False, **options: Any) -> pn.pane.HTML:
    """Return a styled pane. User input in `markup` must already be escaped. With `math`, \\( … \\) is typeset."""
    options = {"margin": 0, "sizing_mode": "stretch_width", **options}
    return pn.pane.HTML(markup, disable_math=not math, stylesheets=[read_stylesheet("text")], **options)


def make_caption_pane(markup: str, **options: Any) -> pn.pane.HTML:
    return make_html_pane(f'<p class="caption">{markup}</p>', **options)


def format_error(message: str) -> str:
    """Return the HTML for a plain-text error `message`. A multiline one has a caret, so it gets a monospace font."""
    extra_class = " placed" if "\n" in message else ""
    return f'<p class="refusal{extra_class}" role="alert">{escape(message)}</p>' if message else ""


def escape_math(text: str) -> str:
    """Escape `text` for a pane with `math`. A zero-width space breaks each potential math delimiter."""
    return re.sub(r"([\\$])", "\\1\u200b", escape(text))


def format_latex(latex: str) -> str:
    """Return `latex` as inline math for a pane with `math`."""
    return r"\(" + latex.replace("<", r"\lt ").replace(">", r"\gt ") + r"\)"
