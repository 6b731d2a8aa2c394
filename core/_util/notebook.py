"""HTML tables for notebooks. All text is escaped."""

from collections.abc import Iterable, Sequence
from html import escape


def render_html_table(caption: str, rows: Iterable[Sequence[str]], header: Sequence[str] = (), notes: str = "") -> str:
    """Render a table, followed by `notes`. Without a `header`, the first column contains row headings."""

    def render_row(cells: Sequence[str], heading_count: int) -> str:
        tags = ["th" if index < heading_count else "td" for index in range(len(cells))]
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for tag, cell in zip(tags, cells, strict=True))}</tr>"

    head = f"<thead>{render_row(header, len(header))}</thead>" if header else ""
    body = "".join(render_row(row, 0 if header else 1) for row in rows)
    footer = f"<p>{escape(notes)}</p>" if notes else ""
    # Without these classes, Jupyter would typeset any text between two dollar signs.
    table = f"<table><caption>{escape(caption)}</caption>{head}{body}</table>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{table}{footer}</div>'
