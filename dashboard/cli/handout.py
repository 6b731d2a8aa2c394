"""`kansalab handout`: one offline page with working sliders."""

import argparse
from pathlib import Path

from core._util import check_outputs, progress, write_output
from core.experiment import dumps
from core.studies import make_progress_bar
from dashboard.cli.common import add_experiment_arguments, read_experiment
from dashboard.cli.long_runs import add_vary_argument, parse_vary_arguments
from dashboard.figures.maps import FIELDS, get_default_field
lazy from dashboard.sharing.handout import Handout, build_handout, parse_sliders


def register_command(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser(
        "handout",
        help="make one offline page with working sliders",
        description="Make one HTML file, which opens offline, with the four plots and a slider for each --vary.",
        epilog="Example: kansalab handout pde1 --vary tau=4,5,6 --output rates.html",
    )
    add_vary_argument(parser)
    parser.add_argument("--output", type=Path, required=True, metavar="FILE.html", help="Where to save it.")
    parser.add_argument("--text", default="", help="Your own paragraph, as plain text.")
    parser.add_argument("--field", choices=FIELDS, help="What the heatmap shows; by default, as on the page.")
    parser.add_argument("--quiet", action="store_true", help="Show no progress.")
    add_experiment_arguments(parser)
    parser.set_defaults(run=run_command)


def run_command(arguments: argparse.Namespace) -> int:
    experiment = read_experiment(arguments)
    sliders = parse_sliders(experiment, parse_vary_arguments(arguments))
    handout = Handout(dumps(experiment), sliders, arguments.text, arguments.field or get_default_field(experiment))
    check_outputs([("--output", arguments.output)])
    with make_progress_bar(1, is_enabled=not arguments.quiet) as bar:

        def update_progress(fraction: float, stage: progress.ProgressStage) -> None:
            bar.set_description_str(stage.label, refresh=False)
            bar.update(max(fraction - bar.n, 0))

        with progress.report_to(update_progress):
            html = build_handout(handout)
    write_output(arguments.output, html)
    print(f"Saved {arguments.output}: {len(handout.states)} states, {len(html) / 1e6:.1f} MB.")
    return 0
