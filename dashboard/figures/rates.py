"""The data of the paper's figures, as CSV and as a Markdown table of rates."""

from collections.abc import Iterator, Sequence
from itertools import product
from statistics import median

from core._util import format_scientific
from core.discretization import PAPER_STRATEGIES, STRATEGIES
from core.experiment import Experiment
from core.studies import VERDICT_COLUMNS, Outcomes, format_csv, list_outcome_cells, paper
from dashboard.figures.paper import TITLES

RATE_TOLERANCE = 0.5
_SETTINGS = ("tau", "gamma", "weights", "n")


def format_outcomes_csv(experiments: Sequence[Experiment], outcomes: Outcomes) -> str:
    rows: list[Sequence[object]] = [[*_SETTINGS, "epsilon", *paper.DIAGNOSTICS, *VERDICT_COLUMNS]]
    for experiment in experiments:
        settings = [getattr(experiment.method, name) for name in _SETTINGS]
        rows.append([*settings, experiment.epsilon, *list_outcome_cells(outcomes.get(experiment), paper.DIAGNOSTICS)])
    return format_csv(rows)


def format_rates_csv(scale: paper.PaperScale, outcomes: Outcomes) -> str:
    rows: list[Sequence[object]] = [["problem", "tau", "gamma", "weights", "rate", "warned", "fit"]]
    for case in product(paper.PROBLEMS, paper.TAUS, paper.GAMMAS, PAPER_STRATEGIES):
        fit = paper.fit_refinement(scale.make_refinement(*case), outcomes)
        rows.append([*case, fit.convergence.rate, fit.has_warning, str(fit.convergence)])
    return format_csv(rows)


def compute_band_rate(
    problem: str, tau: int, weights: str, scale: paper.PaperScale, outcomes: Outcomes
) -> float | None:
    """Return the median rate for γ = 2.5 to 4, excluding fits that use a solve with a warning."""
    refinements = (scale.make_refinement(problem, tau, gamma, weights) for gamma in paper.BAND_GAMMAS)
    fits = [paper.fit_refinement(refinement, outcomes) for refinement in refinements]
    rates = [fit.convergence.rate for fit in fits if fit.convergence.rate is not None and not fit.has_warning]
    return median(rates) if rates else None


def compare_rate(rate: float | None, predicted: float) -> str:
    """
    >>> compare_rate(7.3, 5), compare_rate(4.6, 5), compare_rate(3.9, 5)
    ('7.3, faster', '4.6, agrees', '3.9, slower')
    """
    if rate is None:
        return "no rate"
    excess = round(rate, 1) - predicted
    return f"{rate:.1f}, {'agrees' if abs(excess) <= RATE_TOLERANCE else 'faster' if excess > 0 else 'slower'}"


def format_rates_markdown(scale: paper.PaperScale, outcomes: Outcomes) -> str:
    parts = [
        "# Fitted and predicted rates",
        f"Slopes of log error against log h, for n = {', '.join(map(str, scale.sizes))} ({scale.name} size). "
        "Each fit leaves out coarse sizes that have a warning or lie before the asymptotic range, "
        "fine ones at the rounding floor, and unstable ones; "
        "rates.csv names them. A dash means no rate, and † that the fit uses a solve with a warning. "
        "The band's rate is the median for γ = 2.5 to 4, without those marked †; "
        f"it agrees if it is within {RATE_TOLERANCE} of τ, the predicted rate for a smooth solution.",
    ]
    for problem in paper.PROBLEMS:
        header = ["Predicted", "Weights", *(f"γ = {gamma:g}" for gamma in paper.GAMMAS), "Band"]
        header.append(f"Error at γ = 3, n = {scale.sizes[-1]}")
        parts += [f"## {TITLES[problem]}", _format_table(header, list(_make_rate_rows(problem, scale, outcomes)))]
    header = ["n", "ε", "Points inside", "On the boundary", "Relative L² difference from the reference", "Warnings"]
    return "\n\n".join([*parts, "## PDE 4", _format_table(header, list(_make_pde4_rows(scale, outcomes)))]) + "\n"


def _make_rate_rows(problem: str, scale: paper.PaperScale, outcomes: Outcomes) -> Iterator[list[str]]:
    for tau, weights in product(paper.TAUS, PAPER_STRATEGIES):
        refinements = (scale.make_refinement(problem, tau, gamma, weights) for gamma in paper.GAMMAS)
        rates = [_format_rate(paper.fit_refinement(refinement, outcomes)) for refinement in refinements]
        finest = outcomes.get(scale.make_refinement(problem, tau, 3, weights)[-1])
        error = "–"
        if finest and finest.level:
            error = format_scientific(finest.level.error, 2) + ("†" if finest.warnings else "")
        band = compare_rate(compute_band_rate(problem, tau, weights, scale, outcomes), tau)
        yield [str(tau), STRATEGIES[weights].label, *rates, band, error]


def _make_pde4_rows(scale: paper.PaperScale, outcomes: Outcomes) -> Iterator[list[str]]:
    for experiment in scale.make_pde4_experiments():
        cells = ["–", "–", "–", "not solved"]
        if (outcome := outcomes.get(experiment)) and outcome.level:
            warnings = "; ".join(finding.headline for finding in outcome.warnings) or "none"
            counts = (f"{outcome.values[name]:,}" for name in ("n_interior", "n_boundary"))
            cells = [*counts, f"{outcome.level.error:.2%}", warnings]
        yield [str(experiment.method.n), f"{experiment.epsilon:.3g}", *cells]


def _format_rate(fit: paper.FittedRate) -> str:
    rate = fit.convergence.rate
    return "–" if rate is None else f"{rate:.1f}{'†' if fit.has_warning else ''}"


def _format_table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])
