"""Select the headline text of a solution: a lead that is always visible, and expandable details."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from core._util import Finding
from core.diagnostics import DIGITS_CAUSE, UNSTABLE_CAUSE, Cause
from core.discretization import STRATEGIES
from dashboard.figures.frame import Frame

MAX_LEAD_LENGTH = 130
"""Characters that fit on two lines between the verdict and its remedy, with a lesson open at 1366 pixels."""
_SENTENCE_END = re.compile(r"(?<=[.?!]) ")


class HeadlineText(NamedTuple):
    """Plain text: `lead` is one or a few short sentences, and `details` are paragraphs."""

    lead: str
    details: list[str]


def select_findings(frame: Frame) -> list[Finding]:
    """Return the findings of `frame`, except those that the page shows elsewhere.

    "theory" is shown with the predicted rate. The controls show "overridden" settings, so that finding is kept only if
    the weights are overridden. A "sound" verdict includes the error, which makes the `DIGITS_CAUSE` finding redundant.
    """
    uses_requested_weights = frame.experiment.strategy is STRATEGIES[frame.experiment.method.weights]
    excluded = {"theory", "overridden"} if uses_requested_weights else {"theory"}
    if frame.verdict and frame.verdict.grade == "sound":
        excluded.add(DIGITS_CAUSE)
    return [finding for finding in frame.findings if finding.cause not in excluded]


def is_urgent(finding: Finding) -> bool:
    """Return whether `finding` calls for action, or reports that the settings perturb the solution."""
    is_urgent_cause = finding.cause in (UNSTABLE_CAUSE, Cause.NOISE, Cause.REGULARIZATION)
    return finding.warning or is_urgent_cause or finding.remedy is not None


def make_headline_text(frame: Frame, teaches: str = "", messages: Sequence[str] = ()) -> HeadlineText:
    """Split the text into lead and details, in the order: `messages`, urgent findings, `teaches`, other findings."""
    findings = select_findings(frame)
    # (text, headline) pairs. Only findings have a headline.
    urgent = [(finding.text, f"{finding.headline}.") for finding in findings if is_urgent(finding)]
    notes = [(finding.text, f"{finding.headline}.") for finding in findings if not is_urgent(finding)]
    ordered = [*((text, "") for text in messages), *urgent, (teaches, ""), *notes]
    (first, headline), *rest = [(text, headline) for text, headline in ordered if text] or [("", "")]
    others = [text for text, _ in rest]
    if len(first) <= MAX_LEAD_LENGTH:
        return HeadlineText(first, others)
    first_sentence, *following = _SENTENCE_END.split(first)
    if len(first_sentence) <= MAX_LEAD_LENGTH:
        return HeadlineText(first_sentence, [" ".join(following), *others])
    # The finding's headline is more informative than a truncated sentence.
    return HeadlineText(headline, [first, *others])
