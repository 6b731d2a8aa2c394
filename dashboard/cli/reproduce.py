"""`kansalab reproduce`: the paper's numerical figures, their numbers, and the fitted rates."""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

from core._util import InputError, check_outputs, write_output
from core.experiment import Experiment
from core.studies import CSV_ENCODING, Outcome, Outcomes, paper
from dashboard.cli.long_runs import EXIT_INTERRUPTED, add_execution_arguments, collect_outcomes
from dashboard.figures.chart import Chart
from dashboard.figures.export import FORMATS, render_charts
from dashboard.figures.paper import make_convergence_charts, make_pde4_charts, make_point_set_charts
from dashboard.figures.rates import format_outcomes_csv, format_rates_csv, format_rates_markdown


def register_command(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser(
        "reproduce",
        help="make the paper's figures",
        description="Make the paper's numerical figures, with their numbers and a table of fitted rates.",
    )
    full_help = f"Go to n = {paper.FULL_SCALE.sizes[-1]}, as the paper does, not {paper.QUICK_SCALE.sizes[-1]}."
    parser.add_argument("--full", action="store_true", help=full_help)
    parser.add_argument("--out", type=Path, default="paper", metavar="DIR", help="Where to write; by default ./paper.")
    parser.add_argument("--format", choices=FORMATS, default="svg", help="The figures' format; by default svg.")
    add_execution_arguments(parser)
    parser.set_defaults(run=run_command)


def run_command(arguments: argparse.Namespace) -> int:
    scale = paper.FULL_SCALE if arguments.full else paper.QUICK_SCALE
    output_directory = arguments.out
    try:
        output_directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot create the --out directory {output_directory}: {error.strerror}.") from None
    filenames = [f"{name}.csv" for name in (*paper.PROBLEMS, "pde4", "rates")] + ["rates.md"]
    filenames += [f"{name}.{arguments.format}" for name in (*paper.PROBLEMS, "pde4", "points")]
    check_outputs(("--out", output_directory / name) for name in filenames)

    outcomes: dict[Experiment, Outcome] = {}
    units = [*scale.make_convergence_units(*paper.PROBLEMS), *scale.make_pde4_units()]
    if not collect_outcomes(units, arguments, outcomes):
        return EXIT_INTERRUPTED

    def write_csv(name: str, text: str) -> None:
        write_output(output_directory / f"{name}.csv", text.encode(CSV_ENCODING))

    for problem in paper.PROBLEMS:
        write_csv(problem, format_outcomes_csv(scale.make_convergence_experiments(problem), outcomes))
    write_csv("pde4", format_outcomes_csv(scale.make_pde4_experiments(), outcomes))
    write_csv("rates", format_rates_csv(scale, outcomes))
    write_output(output_directory / "rates.md", rates := format_rates_markdown(scale, outcomes))
    for name, charts in _generate_figures(scale, outcomes):
        if charts:
            figure = render_charts(list(charts.values()), arguments.format, len(charts))
            write_output(output_directory / f"{name}.{arguments.format}", figure)
    print(f"{rates}\nThe figures, their numbers and this table are in {output_directory}.")
    if failures := [outcome.failure for outcome in outcomes.values() if outcome.failure]:
        print(f"kansalab: {len(failures):,} solves failed; the CSV files say which. {failures[0]}", file=sys.stderr)
    return 1 if failures else 0


def _generate_figures(scale: paper.PaperScale, outcomes: Outcomes) -> Iterator[tuple[str, dict[str, Chart]]]:
    for problem in paper.PROBLEMS:
        yield problem, make_convergence_charts(problem, scale, outcomes)
    yield "pde4", make_pde4_charts(scale, outcomes)
    yield "points", make_point_set_charts(paper.make_point_sets())
