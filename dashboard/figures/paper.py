"""The paper's numerical figures, from possibly incomplete outcomes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from core._util import Array
from core.discretization import PAPER_STRATEGIES, STRATEGIES
from core.studies import Outcome, Outcomes, paper
from dashboard.figures.chart import Axis, Band, Chart, Image, Layer, Series
from dashboard.figures.style import BLUE, get_strategy_style

TITLES = {
    "points": "Point sets",
    "pde1": "PDE 1",
    "pde2": "PDE 2",
    "pde3": "PDE 3",
    "pde3-shifted": "PDE 3, shifted",
    "pde4": "PDE 4",
}
"""Figure titles by key, in the paper's order."""

_DASHES = dict(zip(paper.LINE_GAMMAS, ("dotted", "dashed", "solid"), strict=True))
_CAPTION = "γ = 1 dotted, 1.5 dashed, 2 solid, 2.5 to 4 shaded. Hollow points have a warning."
_BAND_CAPTION = "Shaded: γ = 2.5 to 4, with the points of γ = 3. Hollow points have a warning."
_H_TICKS = tuple((tick, f"{tick:g}") for tick in (0.02, 0.03, 0.05, 0.07, 0.1, 0.14, 0.2))
_MAX_AXIS_ERROR = 1e4
_SQUARE = Series("outline", [-1, 1, 1, -1, -1], [-1, -1, 1, 1, -1], width=1)


def make_point_set_charts(sets: Sequence[paper.PointSet]) -> dict[str, Chart]:
    charts = {}
    for panel_id, point_set in zip("abc", sets, strict=False):
        is_dense = point_set.source is None
        x, y = point_set.points.T
        markers = Series("points", x, y, BLUE, "", "circle", None, 1.5 if is_dense else 3, width=0)
        layers: list[Layer] = [markers, _SQUARE]
        if point_set.source is not None:
            grid_x, grid_y = point_set.axes
            layers.insert(0, Image("source", grid_x, grid_y, point_set.source, Axis("f"), "backdrop", 0.45))
        title, caption = f"({panel_id}) {point_set.title}", f"{len(x):,} points."
        charts[f"points-{panel_id}"] = Chart(title, Axis("x"), Axis("y"), tuple(layers), caption, equal_aspect=True)
    return charts


def make_convergence_charts(
    problem: str, scale: paper.PaperScale, outcomes: Outcomes, sparse: bool = True
) -> dict[str, Chart]:
    """Return one chart per τ, on shared axes.

    `sparse` includes the curves for γ ≤ 2, which the paper shows but whose errors can be very large.
    """
    h = np.sqrt(2) / (np.array(scale.sizes) - 1)
    panels = {tau: _make_convergence_layers(problem, tau, scale, outcomes, h, sparse) for tau in paper.TAUS}
    curves = [layer.y for layers in panels.values() for layer in layers if isinstance(layer, Series)]
    errors = [error for error in np.concatenate(curves) if error > 0]  # the reference slope lies below the bands
    low, high = min([1e-4, *errors]), min(max([1.0 if sparse else 1e-2, *errors]), _MAX_AXIS_ERROR)
    x = Axis("fill distance h", log=True, range=(h.min() / 1.08, h.max() * 1.08), ticks=_H_TICKS)
    y = Axis("relative L² error", log=True, range=(10 ** np.floor(np.log10(low)), 10 ** np.ceil(np.log10(high))))
    return {
        f"tau-{tau}": Chart(f"{TITLES[problem]}: τ = {tau}", x, y, tuple(layers), _CAPTION if sparse else _BAND_CAPTION)
        for tau, layers in panels.items()
    }


def make_pde4_charts(scale: paper.PaperScale, outcomes: Outcomes) -> dict[str, Chart]:
    """Plot the PDE 4 solutions as surfaces colored by |u − reference|, on the coarsest available solve's scale."""
    charts: dict[str, Chart] = {}
    color_scale = None
    for panel_id, experiment in zip("ab", scale.make_pde4_experiments(), strict=False):
        outcome = outcomes.get(experiment, Outcome())
        if not (surface := outcome.sampled_solution):
            continue
        color_scale = color_scale or Axis("|u − reference|", range=(0, float(np.nanmax(surface.difference))))
        x, y = surface.axes
        image = Image("difference", x, y, surface.difference, color_scale, "value")
        layers = (replace(image, heights=surface.values, height_label="u"),)
        values = outcome.values
        caption = (
            f"Relative L² difference {values['error_l2']:.2%}, with {values['n_interior']:,} points inside "
            f"and {values['n_boundary']:,} on the boundary."
        ) + "".join(f" Warning: {finding.headline}." for finding in outcome.warnings)
        title = f"({panel_id}) PDE 4 against a reference, {experiment.method.n}² centres"
        charts[f"pde4-{panel_id}"] = Chart(title, Axis("x"), Axis("y"), layers, caption)
    return charts


def _make_convergence_layers(
    problem: str, tau: int, scale: paper.PaperScale, outcomes: Outcomes, h: Array, sparse: bool
) -> list[Layer]:
    """Return the layers for one `tau`: a band and curves per weight strategy, and the predicted slope."""
    bands: list[Layer] = []
    lines: list[Layer] = []
    min_errors = np.full(len(h), np.nan)
    for weights in PAPER_STRATEGIES:
        (color, marker), label = get_strategy_style(weights), STRATEGIES[weights].label
        by_gamma = {
            gamma: [outcomes.get(item, Outcome()) for item in scale.make_refinement(problem, tau, gamma, weights)]
            for gamma in paper.GAMMAS
        }
        errors = {
            gamma: np.array([item.values.get("error_l2") for item in by_gamma[gamma]], float) for gamma in paper.GAMMAS
        }
        band = [errors[gamma] for gamma in paper.BAND_GAMMAS]
        low, high = np.fmin.reduce(band), np.fmax.reduce(band)
        bands.append(Band(f"{weights} band", h, low, high, color, opacity=0.3))
        edges = np.r_[h, np.nan, h], np.r_[low, np.nan, high]  # where γ no longer matters, the band has no width
        bands.append(Series(f"{weights} edges", *edges, color, width=4, opacity=0.3))
        min_errors = np.fmin(min_errors, low)
        dashes: dict[Any, str] = _DASHES if sparse else {3: "solid"}
        for gamma in paper.GAMMAS if sparse else paper.BAND_GAMMAS:
            has_warning = np.array([bool(outcome.warnings) for outcome in by_gamma[gamma]])
            tooltips = tuple(
                ". ".join([f"{label}, γ = {gamma:g}, n = {n}", *(finding.headline for finding in outcome.warnings)])
                for n, outcome in zip(scale.sizes, by_gamma[gamma], strict=True)
            )
            curve = Series(f"{weights} {gamma:g}", h, errors[gamma], color, "", marker, dashes.get(gamma), 6, 1.4)
            curve = replace(curve, hollow=has_warning, tooltips=tooltips, label=label if gamma == max(dashes) else "")
            if gamma in dashes:
                lines.append(curve)
            elif has_warning.any():  # a band must not hide a warning
                lines.append(replace(curve, y=np.where(has_warning, errors[gamma], np.nan)))
    constant = np.fmin.reduce(min_errors / h**tau)
    return [
        *bands,
        *lines,
        Series("predicted", h, constant / 4 * h**tau, label=f"slope {tau} for smooth u", width=2.5),
    ]
