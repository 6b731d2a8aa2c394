"""`kansalab stability`: Theorem 2's constant and the norm equivalence, measured."""

import argparse
import math
from dataclasses import asdict

from core.stability import measure_stability
from dashboard.cli.common import add_experiment_arguments, print_findings, print_json, print_table, read_experiment

_VERDICTS = {
    True: "The scaled interval lies within the paper's [1/4, 4].",
    False: "The scaled interval leaves the paper's [1/4, 4].",
    None: "Whether the scaled interval lies within the paper's [1/4, 4] cannot be told.",
}


def register_command(commands: argparse._SubParsersAction) -> None:
    summary = "measure the stability constant and the norm equivalence"
    parser = commands.add_parser("stability", help=summary, description=f"{summary.capitalize()}.")
    parser.add_argument("--json", action="store_true", help="Print one JSON object.")
    add_experiment_arguments(parser)
    parser.set_defaults(run=run_command)


def run_command(arguments: argparse.Namespace) -> int:
    experiment = read_experiment(arguments)
    stability, method = measure_stability(experiment), experiment.method
    if arguments.json:
        metrics = {name: value for name, value in asdict(stability).items() if name != "findings"}
        notes = [finding.text for finding in stability.findings if not finding.warning]
        settings = method.to_table() | {"epsilon": experiment.plain.epsilon}
        print_json({**metrics, "warnings": stability.warnings, "notes": notes, "method": settings})
        return 0
    print(experiment.problem.title or experiment.problem.equation)
    label = experiment.plain.strategy.label
    print(f"{label}, n = {method.n}, ϑ = h^(−{method.boundary_exponent:g}), q = {stability.q}\n")
    rows = [
        (f"Stability constant C_{stability.q}", _format_number(stability.stability_constant)),
        ("The same in the discrete norm, scaled", _format_number(stability.discrete_constant)),
        ("Discrete over continuous norm²", _format_interval(stability.equivalence)),
        ("The same, scaled", _format_interval(stability.scaled_equivalence)),
        ("The same for the L² norm, scaled", _format_interval(stability.l2_equivalence)),
        ("Fill distance h", _format_number(stability.fill_distance)),
        ("Denseness h_Y/h", _format_number(stability.denseness)),
        ("Gauss points per cell and axis", str(stability.gauss_points)),
    ]
    print_table(rows)
    print("\nScaled: all weights times one factor, so that those of Y sum to the measure of the domain.")
    print(_VERDICTS[stability.within_band])
    print_findings(stability.findings)
    return 0


def _format_number(value: float) -> str:
    return "lost" if math.isnan(value) else f"{value:.4g}"


def _format_interval(bounds: tuple[float, float]) -> str:
    return f"[{', '.join(map(_format_number, bounds))}]"
