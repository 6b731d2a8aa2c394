"""Experiment arguments and output formatting, shared by the subcommands."""

import argparse
import json
import math
import shutil
import textwrap
from collections.abc import Iterable
from typing import Any

from core._util import Choice, Finding, InputError, PointList
from core.diagnostics import UNSTABLE_CAUSE
from core.experiment import SETTINGS, Experiment, load, read_example_tables


def add_experiment_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the EXPERIMENT argument, a flag for each key of [method], and --constant."""
    examples = ", ".join(read_example_tables())
    parser.add_argument("experiment", metavar="EXPERIMENT", help=f"a TOML file, or one of: {examples}")
    group = parser.add_argument_group("settings", "Each overrides the experiment's own value.")
    for name, setting in SETTINGS.items():
        help_text = setting.help
        if isinstance(setting, Choice):
            help_text += f" One of: {', '.join(setting.options)}."
        elif isinstance(setting, PointList):
            help_text += " A file of points, or points such as '0,1; 1,0'."
        elif name == "center_epsilons":
            help_text += " A file of numbers, or numbers such as '3, 4.5'."
        flags = dict.fromkeys([f"--{name.replace('_', '-')}", f"--{name}"])
        group.add_argument(*flags, dest=f"setting_{name}", metavar="V", help=help_text.replace("%", "%%"))
    constant_help = "A value for one of the problem's constants."
    group.add_argument("--constant", action="append", default=[], metavar="NAME=V", help=constant_help)


def read_experiment(arguments: argparse.Namespace) -> Experiment:
    settings = {name: value for name in SETTINGS if (value := getattr(arguments, f"setting_{name}")) is not None}
    constants = {}
    for assignment in arguments.constant:
        name, equals, value = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"--constant {assignment} has no value: write it as NAME=VALUE.")
        if (name := name.removeprefix("constants.")) in constants:
            raise InputError(f"--constant {name} is given twice.")
        constants[name] = value
    return load(arguments.experiment, method=settings, constants=constants)


def print_json(value: Any) -> None:
    """Print `value` as strict JSON, with null for non-finite numbers."""
    print(json.dumps(_replace_non_finite(value), indent=2, allow_nan=False))


def print_table(rows: Iterable[tuple[str, str]]) -> None:
    rows = list(rows)
    width = max(len(label) for label, _ in rows)
    for label, text in rows:
        print(f"  {label:<{width}}  {text}")


def print_findings(findings: Iterable[Finding]) -> None:
    width = min(shutil.get_terminal_size().columns, 100)
    for finding in findings:
        kind = "Warning" if finding.warning else finding.headline if finding.cause == UNSTABLE_CAUSE else "Note"
        print(textwrap.fill(f"{kind}: {finding.text}", width, subsequent_indent="  "))
        if finding.remedy and finding.remedy.settings:
            print(f"  {finding.remedy.label}: add {finding.remedy.flags}")


def _replace_non_finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _replace_non_finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_replace_non_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
