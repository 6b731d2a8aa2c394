"""The flags and the execution loop of the subcommands that run many solves."""

import argparse
import gc
import sys
from collections.abc import Sequence

from core._util import InputError
from core.experiment import Experiment
from core.studies import VALUES_SYNTAX, Outcome, WorkUnit, run_units

EXIT_INTERRUPTED = 130
# Allocations per garbage collection. The command starts with a much higher threshold, for its imports.
_LONG_RUN_GC_THRESHOLD = 20_000


def add_vary_argument(parser: argparse.ArgumentParser, repetition_help: str = "Once or twice.") -> None:
    help_text = (
        f"A setting or constant, and its values: {VALUES_SYNTAX}. "
        f"A name that is both is written method.NAME or constants.NAME. {repetition_help}"
    )
    parser.add_argument("--vary", action="append", required=True, metavar="NAME=VALUES", help=help_text)


def parse_vary_arguments(arguments: argparse.Namespace) -> dict[str, str]:
    settings: dict[str, str] = {}
    for assignment in arguments.vary:
        name, equals, values = assignment.partition("=")
        name = name.strip().replace("-", "_")
        if not equals:
            raise InputError(f"--vary {assignment} has no values: write it as NAME=VALUES, such as tau=4,5,6.")
        if name in settings:
            raise InputError(f"--vary names {name} twice. List all its values at once.")
        settings[name] = values
    return settings


def add_execution_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
    parser.add_argument("--no-cache", action="store_true", help="Neither read nor keep points on disk.")
    parser.add_argument("--quiet", action="store_true", help="Show no progress.")


def collect_outcomes(
    units: Sequence[WorkUnit], arguments: argparse.Namespace, outcomes: dict[Experiment, Outcome]
) -> bool:
    """Run `units` and add their results to `outcomes`. Return False if interrupted by Ctrl-C."""
    gc.set_threshold(_LONG_RUN_GC_THRESHOLD)
    try:
        outcomes.update(run_units(units, arguments.scheduler, not arguments.no_cache, not arguments.quiet))
    except KeyboardInterrupt:
        resume_hint = "" if arguments.no_cache else " The same command goes on from here."
        solve_count = sum(len(unit.experiments) for unit in units)
        print(f"kansalab: Stopped after {len(outcomes):,} of {solve_count:,} solves.{resume_hint}", file=sys.stderr)
        return False
    return True
