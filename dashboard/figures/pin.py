"""Textual comparison of the current result with the pinned one."""

import math

from core._util import format_scientific
from dashboard.figures.curves import Snapshot, diff_snapshots, select_error_metric

_MIN_REPORTED_RATIO = 1.05  # a smaller factor would read "1 times larger" at two digits


def describe_differences(pinned: Snapshot, current: Snapshot) -> str:
    """Describe the changes since `pinned` and their effects. Settings that another change deactivated are omitted."""
    changes = [change for change in diff_snapshots(pinned, current) if change.new]
    if not changes:
        return "Pinned. Change something to compare."
    if changes[0].key == "problem":
        return f"The pin is of another problem ({changes[0].old}), so the errors are not compared."
    old, new = pinned.frame, current.frame
    metric = select_error_metric(new, old)
    effects = [
        _describe_ratio(metric.name, metric.get_value(old), metric.get_value(new)),
        _describe_ratio("condition", old.condition, new.condition),
    ]
    if old.step or new.step:
        effects += [f"columns {old.columns:,} → {new.columns:,}"] if old.columns != new.columns else []
    elif (before := _get_rate(pinned)) is not None and (after := _get_rate(current)) is not None:
        effects.append(f"rate {before:.1f} → {after:.1f}")
    change_text = "; ".join(map(str, changes))
    return f"Since the pin ({change_text}): {', '.join(filter(None, effects)) or 'no numbers to compare'}."


def _get_rate(snapshot: Snapshot) -> float | None:
    study = snapshot.refinements.get(snapshot.frame.experiment.method.weights)
    return study.rate if study else None


def _describe_ratio(name: str, old: float | None, new: float | None) -> str:
    if not old or not new or not math.isfinite(old * new):
        return ""
    factor = max(old / new, new / old)
    if factor < _MIN_REPORTED_RATIO:
        return f"{name} about the same"
    return f"{name} {format_scientific(factor)} times {'smaller' if new < old else 'larger'}"
