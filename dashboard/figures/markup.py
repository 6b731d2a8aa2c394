"""HTML for the text around the plots, on the page and in handouts. All text is escaped here."""

import math
import re
from html import escape
from statistics import mode

from core._util import format_scientific, replace_e_notation
from core.studies import GROWING, Convergence, predict_rate
from dashboard.figures.chart import Band, Chart, Image, Layer
from dashboard.figures.curves import MAX_ERROR, ErrorMetric, format_reference_suffix, select_error_metric
from dashboard.figures.frame import Frame
from dashboard.figures.style import MARKERS
from dashboard.figures.summary import select_findings

_GRADE_SYMBOLS = {"sound": "✓ ", "rough": "≈ ", "warning": "⚠ "}
_DASH_SYMBOLS = {"solid": "━", "dashed": "╍", "dotted": "┅"}
_AMPLIFICATION_TOOLTIP = (
    "How much larger noise comes out between the collocation points than at them. Above 3 is unstable."
)
_SUBSCRIPTED = re.compile(r"\b([Nhq])_([XYZP])(?![A-Za-z0-9_])")


def render_text(text: str) -> str:
    """Escape `text` and apply the page's notation: N_Y gets a subscript, and 2e-05 becomes 2 × 10⁻⁵."""
    non_breaking = replace_e_notation(text).replace(" × 10", "\N{NO-BREAK SPACE}×\N{NO-BREAK SPACE}10")
    return _SUBSCRIPTED.sub(r"\1<sub>\2</sub>", escape(non_breaking))


def render_heading(chart: Chart) -> str:
    """Render the title and legend of `chart`."""
    entries = "".join(map(_render_legend_entry, chart.layers))
    return f'<div class="legend"><h2>{render_text(chart.title)}</h2>{entries}</div>'


def render_badge(grade: str, text: str) -> str:
    """Render a colored label. `grade` is "sound", "rough", "warning" or "stale"."""
    return f'<b class="badge {grade}">{_GRADE_SYMBOLS.get(grade, "")}{render_text(text)}</b>'


def render_verdict_badges(frame: Frame) -> str:
    """Render the verdict of a checked `frame`, and a second badge if its fit is unstable.

    "Sound" and "Rough" include the max error as a percentage of the solution's range.
    """
    assert frame.verdict is not None
    grade, text = frame.verdict
    if grade != "warning":
        relation = "within" if grade == "sound" else "off by"
        text = f"{grade.capitalize()}: {relation} {_format_percentage(frame.verdict_error)}"
    return render_badge(grade, text) + (render_badge("warning", "Unstable") if frame.is_unstable else "")


def _format_percentage(error: float) -> str:
    """Format `error` as a percentage of at least 0.001%, rounded up to two digits, or to one at 0.1% and below."""
    percent = max(100 * error, 1e-3)
    unit = 10.0 ** (math.floor(math.log10(percent)) - (percent > 0.1))
    return f"{math.ceil(round(percent / unit, 9)) * unit:.2g}%"


def render_metrics_line(
    frame: Frame, rate: str, verdict: str = "", pending: bool = False, pinned: Frame | None = None
) -> str:
    """Render the line with the error, rate, condition number and amplification.

    `rate` and `verdict` are HTML. `pending` means that the error is still being measured.

    An adaptive solution has no rate in h, so its column count and step replace it. So does the column count of a
    uniform solution if `pinned` is adaptive, because the plot then omits the L² error to which the rate is fitted.
    """
    metric = select_error_metric(frame, pinned)
    theory = "".join(finding.text for finding in frame.findings if finding.cause == "theory")
    step = f" at step {frame.step.number}" if frame.step else ""
    rate_or_columns = f"<b>{frame.columns:,}</b> columns{step}" if metric is MAX_ERROR else f"Rate {rate}"
    amplification = format_scientific(frame.amplification, 2)
    return (
        f'<p class="line"><span title="{metric.label}">{_render_error(frame, metric, pending)}</span>'
        f'<span title="{escape(theory)}">{rate_or_columns}</span>'
        f"<span>Condition <b>{format_scientific(frame.condition, 2)}</b></span>"
        f'<span title="{_AMPLIFICATION_TOOLTIP}">Amplification <b>{amplification}</b></span>{verdict}</p>'
    )


def render_rate(frame: Frame, refinement: Convergence | None, finished: bool = True) -> str:
    """Render the fitted and predicted rates, or the reason why there is no fitted rate."""
    fitted, predicted = refinement.rate if refinement else None, predict_rate(frame.experiment, frame.level)
    if fitted is not None or not finished:
        rate = "…" if fitted is None else f"{fitted:.1f}{'' if finished else ' so far…'}"
        return f"<b>{rate}</b> (predicted {predicted:g} for smooth u)" if predicted else f"<b>{rate}</b>"
    reasons = list(filter(None, refinement.left_out if refinement else ()))
    if not frame.reference_name:
        reason = "nothing to compare with"
    else:
        reason = GROWING if GROWING in reasons else mode(reasons) if reasons else "too few sizes"
    return f"<b>none</b> ({escape(reason)})"


def render_findings(frame: Frame, teaches: str) -> str:
    """Render the findings for a handout, preceded by `teaches` unless there is a warning or instability."""
    html = render_text(" ".join(finding.text for finding in select_findings(frame)))
    if frame.is_unstable or any(finding.warning for finding in frame.findings):
        return f'<p class="said">{html}</p>'
    return f'<p class="caption">{escape(teaches)} {html}</p>'


def _render_error(frame: Frame, metric: ErrorMetric, pending: bool) -> str:
    name, value = metric.name[0].upper() + metric.name[1:], metric.get_value(frame)
    if pending or value is None:
        return f"{name} <b>{'…' if pending else 'unknown'}</b>"
    suffix = "" if metric is not MAX_ERROR else " times the range" if value > 1 else " of the range"
    return f"{name} <b>{format_scientific(value)}</b>{suffix}{format_reference_suffix(frame)}"


def _render_legend_entry(layer: Layer) -> str:
    if isinstance(layer, Image) or not layer.label:
        return ""
    if isinstance(layer, Band):
        symbol, color = "▬", layer.color
    else:
        symbol, color = MARKERS[layer.marker] if layer.marker else _DASH_SYMBOLS[layer.dash or ""], layer.legend_color
        symbol = "◯" if layer.marker == "circle" and layer.hollow is True else symbol
    return f'<span><i style="color:{color}" aria-hidden="true">{symbol}</i>{render_text(layer.label)}</span>'
