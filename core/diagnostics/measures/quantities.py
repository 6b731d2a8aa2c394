"""The scalar diagnostics of a solution, by name: the keys of `solve --json` and the quantities of a study."""

from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter

from core.diagnostics.measures.fit import FitDiagnostics


@dataclass(frozen=True)
class Diagnostic:
    label: str
    measure: Callable[[FitDiagnostics], float | None]
    is_error: bool = False
    is_on_request: bool = False
    """Whether it costs more than a solve, and so is excluded from summaries unless it is requested by name."""


DIAGNOSTICS: dict[str, Diagnostic] = {
    "error_l2": Diagnostic("Relative L² error", attrgetter("error_l2"), is_error=True),
    "error_rms": Diagnostic("RMS error", attrgetter("error_rms"), is_error=True),
    "error_max": Diagnostic("Relative max error", attrgetter("error_max"), is_error=True),
    "error_range": Diagnostic("Max error over the range", attrgetter("error_range"), is_error=True),
    "error_h1": Diagnostic("Relative H¹ error", attrgetter("error_h1"), is_error=True),
    "error_h2": Diagnostic("Relative H² error", attrgetter("error_h2"), is_error=True),
    "best_error_l2": Diagnostic(
        "Best relative L² error", attrgetter("best_error_l2"), is_error=True, is_on_request=True
    ),
    "worst_case_error": Diagnostic(
        "Worst-case L² error", attrgetter("worst_case_error"), is_error=True, is_on_request=True
    ),
    "residual": Diagnostic("Residual between the points", attrgetter("observed_residuals.between")),
    "residual_collocated": Diagnostic("Residual at the points", attrgetter("observed_residuals.collocated")),
    "residual_boundary": Diagnostic("Boundary residual", attrgetter("observed_residuals.boundary_between")),
    "misfit": Diagnostic("Misfit to the data", attrgetter("misfit")),
    "coefficient_norm": Diagnostic("Norm of the coefficients", attrgetter("coefficient_norm")),
    "effective_regularization": Diagnostic("Effective λ", attrgetter("solved.regularization")),
    "condition": Diagnostic("Condition number", attrgetter("solved.condition")),
    "amplification": Diagnostic("Amplification", attrgetter("amplification")),
    "rank": Diagnostic("Numerical rank", attrgetter("solved.rank")),
    "weight_condition": Diagnostic("κ(W)", attrgetter("solved.weight_condition")),
    "n_centers": Diagnostic("Centres in X", lambda fit: len(fit.space.centers)),
    "n_columns": Diagnostic("Columns", lambda fit: fit.weighted_system.shape[1]),
    "n_interior": Diagnostic("Collocation points in Y", lambda fit: len(fit.collocation.interior)),
    "n_boundary": Diagnostic("Boundary points in Z", lambda fit: len(fit.collocation.boundary)),
    "fill_distance": Diagnostic("Fill distance h", attrgetter("fill_distance")),
    "separation": Diagnostic("Separation of X", attrgetter("center_spacing.separation")),
    "mesh_ratio": Diagnostic("Mesh ratio of X", attrgetter("center_spacing.mesh_ratio")),
    "fill_distance_y": Diagnostic("Fill distance of Y", lambda fit: fit.collocation.largest_interior_gap[0]),
    "separation_y": Diagnostic("Separation of Y", attrgetter("collocation_spacing.separation")),
    "mesh_ratio_y": Diagnostic("Mesh ratio of Y", attrgetter("collocation_spacing.mesh_ratio")),
}


def compute_diagnostics(fit: FitDiagnostics) -> dict[str, float | None]:
    """Return each diagnostic that is not `is_on_request`."""
    return {name: diagnostic.measure(fit) for name, diagnostic in DIAGNOSTICS.items() if not diagnostic.is_on_request}


def format_diagnostics(fit: FitDiagnostics) -> list[tuple[str, str]]:
    """Return the label and the rounded value of each diagnostic that is not None."""
    return [
        (DIAGNOSTICS[name].label, f"{value:,}" if isinstance(value, int) else f"{value:.4g}")
        for name, value in compute_diagnostics(fit).items()
        if value is not None
    ]
