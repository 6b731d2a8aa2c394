"""Build the report of an experiment in a worker: one self-contained HTML file without scripts."""

import re
from base64 import b64encode
from collections.abc import Iterable, Sequence
from dataclasses import replace
from html import escape

lazy import ziamath

from core._util import ASSETS, Choice
from core.diagnostics import format_diagnostics
from core.experiment import SETTINGS
from core.record import SolutionRecord
from core.solution import Solution
from dashboard.figures import markup
from dashboard.figures.chart import Chart
from dashboard.figures.export import render_charts
from dashboard.figures.labels import format_option, is_setting_active
from dashboard.figures.results import format_numbers, render_rows
from dashboard.sharing.exports import make_file_stem, restore_or_solve
from dashboard.tasks.results import tabulate_named_results, tabulate_summary

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 62em; margin: 2em auto; padding: 0 1em; }
h1, h2 { color: #12395b; margin: 1em 0 0.3em; break-after: avoid; }
img { max-width: 100%; }
.pairs { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(20em, 100%), 1fr)); gap: 1em 3em; }
figure { margin: 0; align-self: end; break-inside: avoid; text-align: center; }
figure img { width: 100%; max-height: 24em; }
figcaption { min-height: 3em; font-size: 0.9em; color: #59616d; }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th { text-align: left; font-weight: 400; }
td { text-align: right; }
tr { border-bottom: 1px solid #e3e6ea; }
pre, .sound, .warning, .note { padding: 0.5em 0.9em; background: #f4f6f8; overflow-wrap: anywhere; }
pre { white-space: pre-wrap; }
.results { max-width: 36em; }
.sound { border-left: 4px solid #2e7d32; }
.warning { border-left: 4px solid #d55e00; }
</style>"""


def build_report(experiment_text: str, charts: Sequence[Chart], record: SolutionRecord | None = None) -> bytes:
    """Return the HTML report of the experiment in the TOML `experiment_text`.

    `Experiment` equality ignores the title, so an `Experiment` argument would give false hits in the pool's cache.
    """
    solution = restore_or_solve(experiment_text, record)
    experiment = solution.experiment
    title = escape(experiment.problem.title or "An experiment")
    file_url = _make_data_url(experiment_text.encode(), "application/toml")
    download = f'download="{make_file_stem(experiment)}.toml" href="{file_url}"'
    results = render_rows([*tabulate_named_results(solution), *tabulate_summary(solution)])
    parts = [
        _HEAD,
        f"<style>{(ASSETS / 'styles' / 'results.css').read_text(encoding='utf-8')}</style>",
        f"<title>{title} · Kansa Lab</title><h1>{title}</h1><p>{escape(experiment.problem.teaches)}</p>",
        f"<h2>Problem</h2>{_render_problem(solution)}",
        f'<h2>Results</h2><div class="results">{results}</div>',
        f"<h2>Verdict</h2>{_render_verdict(solution)}",
        f'<h2>Figures</h2><div class="pairs">{"".join(map(_render_figure, charts))}</div>',
        f'<div class="pairs">{_render_table("Settings", _list_settings(solution))}'
        f"{_render_table('Numbers', format_diagnostics(solution.diagnostics))}</div>",
        f"<h2>Experiment file</h2><p><a {download}>Save it</a>, then open it under Share in Kansa Lab, or pass it to "
        f"<code>kansalab solve</code>.</p><pre>{escape(experiment_text)}</pre></html>",
    ]
    return "\n".join(parts).encode()


def _render_problem(solution: Solution) -> str:
    pde = solution.collocation.pde
    lines = [rf"{pde.latex}\ \text{{ in }}\ {solution.experiment.problem.domain.latex}", *pde.conditions_latex]
    lines += [pde.exact_latex] if pde.exact_latex else []
    return "".join(f"<p>{render_formula(line)}</p>" for line in lines)


def render_formula(latex: str) -> str:
    """Render `latex` as an HTML image with glyph outlines, so that no math font is required."""
    signed = re.sub(r"(?<=[(\[,=])\s*-", r"\\text{−}", latex)  # ziamath would space these signs as subtractions
    return _render_svg(ziamath.Latex(signed, size=19).svg().encode(), latex)


def _render_verdict(solution: Solution) -> str:
    paragraphs = [
        ("warning" if finding.warning else "note", finding.headline, finding.text) for finding in solution.findings
    ]
    if not solution.warnings:
        paragraphs.insert(0, ("sound", solution.verdict, "No check gave cause for a warning."))
    if solution.comparison:
        paragraphs.append(("note", "Errors", f"They are relative, and measured against {solution.comparison.name}."))
    return "".join(
        f'<p class="{css_class}"><b>{escape(headline)}.</b> {markup.render_text(text)}</p>'
        for css_class, headline, text in paragraphs
    )


def _list_settings(solution: Solution) -> list[tuple[str, str]]:
    """Return (label, formatted value) for each constant and each active setting."""
    experiment = solution.experiment
    rows = [(constant.name, f"{constant.value:g}") for constant in experiment.problem.constants]
    for name, value in experiment.method.to_table().items():
        if not is_setting_active(name, experiment):
            continue
        if isinstance(setting := SETTINGS[name], Choice):
            rows.append((setting.label, format_option(setting, value)))
        elif isinstance(value, list):
            rows += [(setting.label, f"{len(value):,} listed")] if value else []
        elif isinstance(value, str):
            rows.append((setting.label, f"{value}: {experiment.epsilon:g}" if name == "epsilon" else value))
        else:
            rows.append((setting.label, f"{value:.10g}"))
    return rows


def _render_table(heading: str, rows: Iterable[tuple[str, str]]) -> str:
    cells = "".join(
        f"<tr><th>{markup.render_text(name)}</th><td>{escape(format_numbers(text))}</td></tr>" for name, text in rows
    )
    return f"<section><h2>{heading}</h2><table>{cells}</table></section>"


def _render_figure(chart: Chart) -> str:
    image_html = _render_svg(render_charts([replace(chart, caption="")], "svg"), chart.title)
    return f"<figure>{image_html}<figcaption>{markup.render_text(chart.caption)}</figcaption></figure>"


def _render_svg(svg: bytes, alt_text: str) -> str:
    return f'<img alt="{escape(alt_text)}" src="{_make_data_url(svg, "image/svg+xml")}">'


def _make_data_url(data: bytes, media_type: str) -> str:
    return f"data:{media_type};base64,{b64encode(data).decode()}"
