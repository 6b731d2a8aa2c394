"""`kansalab sweep`: vary up to three settings, and measure."""

import argparse
import sys
from pathlib import Path

from core._util import InputError, check_outputs, choose_partial_path, write_output
from core.diagnostics import DIAGNOSTICS
from core.studies import CSV_ENCODING, DEFAULT_SEED_COUNT, STABILITY_CONSTANTS, Study
from dashboard.cli.common import add_experiment_arguments, read_experiment
from dashboard.cli.long_runs import (
    EXIT_INTERRUPTED,
    add_execution_arguments,
    add_vary_argument,
    collect_outcomes,
    parse_vary_arguments,
)
from dashboard.figures.export import FORMATS, render_charts
from dashboard.figures.studies import make_study_figure

_MAX_PRINTED_FAILURES = 10


def register_command(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser(
        "sweep",
        help="vary up to three settings",
        description="Vary up to three settings, and measure.",
        epilog="Example: kansalab sweep pde1 --vary epsilon=1:20:9:log --vary tau=4,5,6 --csv study.csv",
    )
    add_vary_argument(parser, "Up to three times: the third gives a panel for each value.")
    measure_help = (
        f"Any of: {', '.join([*DIAGNOSTICS, *STABILITY_CONSTANTS])}; a result, by its name or as a formula "
        "such as 'flux(right)'; or its error, as 'error(flux(right))'. "
        "A name that is both is written results.NAME or diagnostics.NAME. By default error_l2."
    )
    parser.add_argument("--measure", action="append", metavar="NAMES", help=measure_help)
    seeds_help = f"Seeds for random weights, points or noise; by default {DEFAULT_SEED_COUNT}."
    parser.add_argument("--seeds", default=DEFAULT_SEED_COUNT, metavar="N", help=seeds_help)
    parser.add_argument("--csv", type=Path, metavar="FILE", help="Save a row for each solve; - prints them instead.")
    parser.add_argument(
        "--latex", type=Path, metavar="FILE", help="Save the table, with its orders and rates, as a tabular."
    )
    parser.add_argument("--figure", type=Path, metavar="FILE", help=f"Save the charts as {', '.join(FORMATS)}.")
    add_execution_arguments(parser)
    add_experiment_arguments(parser)
    parser.set_defaults(run=run_command)


def run_command(arguments: argparse.Namespace) -> int:
    diagnostics = ",".join(arguments.measure or ["error_l2"])
    study = Study(read_experiment(arguments), parse_vary_arguments(arguments), diagnostics, arguments.seeds)
    study.check_results()
    csv_to_stdout = arguments.csv == Path("-")
    csv_path, figure_path = None if csv_to_stdout else arguments.csv, arguments.figure
    if figure_path and figure_path.suffix[1:].lower() not in FORMATS:
        raise InputError(f"--figure {figure_path} must end in one of .{', .'.join(FORMATS)}.")
    paths = {"--csv": csv_path, "--latex": arguments.latex, "--figure": figure_path}
    outputs = {flag: path for flag, path in paths.items() if path}
    check_outputs(outputs.items())

    is_complete = collect_outcomes(study.make_units(), arguments, study.outcomes)

    def save_table(path: Path, content: str | bytes) -> None:
        destination = path if is_complete else choose_partial_path(path, outputs.values())
        write_output(destination, content)
        if destination != path:
            print(f"kansalab: {path} is unchanged. The incomplete table is in {destination}.", file=sys.stderr)

    if csv_path:
        save_table(csv_path, (study.to_csv() or "").encode(CSV_ENCODING))
    if arguments.latex:
        save_table(arguments.latex, study.to_latex())
    print(study.to_csv() if csv_to_stdout else study.to_text() + "\n", end="")
    failures = study.failures
    for index in list(failures)[:_MAX_PRINTED_FAILURES]:
        print(f"kansalab: Failed at {study.format_point(index)}: {failures[index]}", file=sys.stderr)
    if not is_complete:
        return EXIT_INTERRUPTED
    if figure_path:
        charts, column_count = make_study_figure(study)
        write_output(figure_path, render_charts(charts, figure_path.suffix[1:].lower(), column_count))
    return 2 if len(failures) == len(study.points) else 0
