"""Changes of settings that correct the cause of a large error.

Each returns a `Remedy` that is within the size limit and holds only settings that change. If there are none, it
returns `EDIT_REMEDY`, which has no settings.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from core._util.messages import EDIT_REMEDY, UNTESTED_REMEDY, InputError, Remedy
from core._util.values import AUTO, GCV
from core.diagnostics.measures.accuracy import MAX_SOUND_ERROR
from core.diagnostics.measures.amplification import MAX_STABLE_AMPLIFICATION
from core.diagnostics.verdict.metrics import DiagnosticMetrics
from core.diagnostics.verdict.trials import TrialResult, is_trial_affordable, run_trial
from core.discretization.adaptive.steps import MAX_STEP_COUNT
from core.discretization.scheme import ENRICHMENT_OPTIONS
from core.discretization.space_kinds import SPACES
from core.discretization.strategies import VariationalStrategy
from core.experiment import Experiment
from core.experiment.defaults import compute_enriched_n, make_default_method
from core.experiment.method import GENERATED_NODES, MAX_N, USED_WHEN_ADAPTIVE, Method
from core.geometry import estimate_lattice_count
from core.kernels.radial import KERNELS

type Settings = dict[str, float | str]

DEFAULTS = Method()
_MIN_TAU = 4  # the paper's theory starts here
_MAX_GAMMA = 20  # the upper bound of the setting
_MAX_REMEDY_ENTRIES = 60_000_000  # a remedy should take seconds, unless the experiment already takes longer
_N_GROWTH = 1.5  # of n, which at a rate of 2 or more halves the error
_MIN_N_GROWTH = 1.15  # of n: less would not halve the error even at a rate of 5
_MIN_RATE = 1.5  # a lower convergence rate indicates a singularity or an error floor
_REGULARIZATIONS = (1e-9, 1e-7, 1e-5, 1e-3)
_MAX_GAUSS_POINTS = 24  # the upper bound of the setting
_MAX_ERROR_RATIO = 0.99  # of the errors after and before a remedy; a setting with no effect gives 1
_MAX_NOISE_ERROR_RATIO = 0.9  # the same for noisy data, where a smaller gain depends on the seed
_NEGLIGIBLE_ERROR = 1e-10  # errors below this differ by rounding
_SPACINGS_PER_FEATURE = 1.5  # spacings within the width of the solution's steepest part, which begin to resolve it


class LimitingSetting(NamedTuple):
    """A setting that adaptive refinement uses, and that may limit its accuracy."""

    name: str
    reason: str


def make_remedy(experiment: Experiment, label: str, settings: Settings) -> Remedy:
    """Return a remedy with those `settings` that differ from `experiment`, and a lower n if over the size limit."""
    if not KERNELS[str(settings.get("kernel", experiment.method.kernel))].uses_epsilon:
        settings = {name: value for name, value in settings.items() if name != "epsilon"}
    if "epsilon" in settings:
        settings = settings | {"center_epsilons": ""}
    ignored = SPACES[str(settings.get("space", experiment.method.space))].ignored_settings
    settings = {name: value for name, value in settings.items() if name not in ignored}
    try:
        experiment.with_settings(settings)
    except InputError:
        try:
            settings = settings | {"n": experiment.with_settings(settings | {"n": 3}).max_n}
        except InputError:
            return EDIT_REMEDY
    old, new = experiment.method, experiment.method.with_settings(settings)
    changes = tuple((name, value) for name, value in settings.items() if getattr(new, name) != getattr(old, name))
    return Remedy(label, changes) if changes else EDIT_REMEDY


def merge_remedies(experiment: Experiment, first: Remedy, second: Remedy) -> Remedy:
    """Merge two remedies. Where they differ on a setting, `second` takes precedence.

    If the result switches to adaptive refinement, the settings that it overrides are omitted.
    """
    settings = dict(first.settings) | dict(second.settings)
    if settings.get("refinement") == "adaptive":
        adaptive_names = (*USED_WHEN_ADAPTIVE, *(() if experiment.space_kind.uses_kernel_translates else ("space",)))
        settings = {name: value for name, value in settings.items() if name in adaptive_names}
    if not second.settings:
        return first
    if settings == dict(second.settings):
        return second
    return make_remedy(experiment, f"{first.label}, and {second.label[0].lower()}{second.label[1:]}", settings)


def try_remedy(metrics: DiagnosticMetrics, remedy: Remedy) -> TrialResult | None:
    """Return the result of a trial solve with `remedy`, or None if trials are disabled or it would be slow.

    If the solver rejects the settings, the error and the amplification are infinite.
    """
    experiment = metrics.experiment.with_settings(dict(remedy.settings))
    if not (remedy.settings and metrics.allow_trials and is_trial_affordable(experiment)):
        return None
    return run_trial(experiment) or TrialResult(math.inf, math.inf)


def is_refuted(metrics: DiagnosticMetrics, remedy: Remedy) -> bool:
    """Whether a trial shows that the remedy does not lower the error."""
    if (error := metrics.accuracy.error) is None:
        return False
    trial = try_remedy(metrics, remedy)
    return trial is not None and trial.error is not None and not trial.error < _MAX_ERROR_RATIO * error


def stabilize_fit(metrics: DiagnosticMetrics) -> Remedy:
    """Return the first remedy of `_propose_stabilizers` whose trial is stable and has no larger error.

    With exact data an unstable fit may be the more accurate one. A remedy that raises the error is then tried with
    quadrature weights, and with the enriched space.

    One that is too slow to try is returned untested. If it raises γ, Y then has no wider gap than X, which suffices
    empirically. Oversampling alone usually raises the error of a square system, so the enriched space is added there.
    """
    experiment, accuracy = metrics.experiment, metrics.accuracy
    max_error = math.inf if accuracy.error is None else max(accuracy.error, accuracy.uncertainty, _NEGLIGIBLE_ERROR)
    for stabilizer in _propose_stabilizers(metrics):
        if not stabilizer.settings:
            continue
        stabilized = experiment.with_settings(dict(stabilizer.settings))
        if (trial := try_remedy(metrics, stabilizer)) is None:
            if experiment.strategy.is_square:
                return merge_remedies(experiment, stabilizer, _make_enrichment_remedy(stabilized))
            return stabilizer
        if trial.amplification > MAX_STABLE_AMPLIFICATION:
            continue
        for remedy in _add_accuracy(experiment, stabilizer):
            trial = try_remedy(metrics, remedy)
            if trial is None or (trial.amplification <= MAX_STABLE_AMPLIFICATION and (trial.error or 0) <= max_error):
                return remedy
    return EDIT_REMEDY


def _add_accuracy(experiment: Experiment, stabilizer: Remedy) -> Iterator[Remedy]:
    """Yield `stabilizer` alone, then with quadrature weights, and then with the enriched space."""
    yield stabilizer
    stabilized = experiment.with_settings(dict(stabilizer.settings))
    if not stabilized.strategy.is_quadrature and not experiment.strategy.is_square:
        yield merge_remedies(experiment, stabilizer, make_remedy(stabilized, "Use VLS-Tp", {"weights": "trapezoid"}))
    yield merge_remedies(experiment, stabilizer, _make_enrichment_remedy(stabilized))


def _propose_stabilizers(metrics: DiagnosticMetrics) -> Iterator[Remedy]:
    """Yield remedies for instability, the smallest first: more points, uniform points, then regularisation.

    With noise, cross-validation comes first, as it needs no new data.
    """
    experiment, method = metrics.experiment, metrics.method
    if experiment.is_adaptive:
        yield reset_limiting_settings(metrics)
        return

    yield from _propose_cross_validation(metrics)
    if metrics.has_kernels_between_points:
        yield reset_epsilon(metrics)
    if not experiment.strategy.oversamples:
        yield make_remedy(experiment, "Set the Gauss points to auto", {"gauss_points": AUTO})
    elif method.collocation == "custom":
        yield make_remedy(experiment, "Add a grid of points", {"collocation": "grid"})
    elif not experiment.space_kind.is_square:
        gap_closing_gamma = method.gamma * max(metrics.gap_ratio, 1.1) ** experiment.dimension
        if metrics.fit.solved.factorization.redundant:
            gap_closing_gamma = max(gap_closing_gamma, DEFAULTS.gamma)
        for min_gamma in (gap_closing_gamma, 1.5 * gap_closing_gamma):
            if (gamma := math.ceil(2 * min_gamma) / 2) <= _MAX_GAMMA:
                yield make_remedy(experiment, f"Raise γ to {gamma:g}", {"gamma": gamma})

    settings: Settings = {"collocation": "grid", "transform": "identity", "extra_points": 0, "removed_points": ""}
    settings["gamma"] = max(method.gamma, DEFAULTS.gamma)
    if experiment.strategy.oversamples:
        yield make_remedy(experiment, "Spread the points evenly", settings)
    else:
        yield make_remedy(experiment, "Oversample with WLS-Id", settings | {"weights": DEFAULTS.weights})
    for regularization in _REGULARIZATIONS:
        if regularization > metrics.fit.solved.regularization:
            yield make_remedy(experiment, f"Regularise with λ = {regularization:g}", {"regularization": regularization})


def _propose_cross_validation(metrics: DiagnosticMetrics) -> Iterator[Remedy]:
    """Yield the remedy `regularization = "gcv"` for noisy data, unless it is set or the matrix is sparse."""
    if metrics.method.noise and metrics.method.regularization != GCV and not metrics.fit.weighted_system.is_sparse:
        yield make_remedy(metrics.experiment, "Choose λ by cross-validation", {"regularization": GCV})


def lower_regularization(metrics: DiagnosticMetrics) -> Remedy:
    for remedy in _propose_cross_validation(metrics):
        if not is_refuted(metrics, remedy):
            return remedy
    best = metrics.perturbation.best_regularization
    return make_remedy(metrics.experiment, f"Lower λ to {best:g}", {"regularization": best})


def reduce_noise_error(metrics: DiagnosticMetrics) -> Remedy:
    """Return the first of `_propose_noise_remedies` that halves the error, or else the best that lowers it by 10%.

    `noise` is unchanged, as it models the user's data. If the first remedy cannot be tried and adds points, it is
    returned untested: the effect of the noise falls with the square root of their number.
    """
    best, min_error = EDIT_REMEDY, _MAX_NOISE_ERROR_RATIO * (error := metrics.accuracy.error or math.inf)
    for remedy in _propose_noise_remedies(metrics):
        trial = try_remedy(metrics, remedy)
        if trial is None or trial.error is None:
            if best is EDIT_REMEDY and dict(remedy.settings).keys() & {"gamma", "gauss_points"}:
                return remedy
        elif trial.error < min_error:
            best, min_error = remedy, trial.error
            if min_error <= error / 2:
                break
    return best


def _propose_noise_remedies(metrics: DiagnosticMetrics) -> Iterator[Remedy]:
    """Yield remedies that may reduce the effect of noise: cross-validation, more points, a lower λ, and a larger n."""
    experiment, method = metrics.experiment, metrics.method
    yield from _propose_cross_validation(metrics)
    more_points, can_oversample = [], not experiment.space_kind.is_square
    if can_oversample and isinstance(experiment.strategy, VariationalStrategy):
        order = min(2 * VariationalStrategy.get_gauss_order(experiment.scheme), _MAX_GAUSS_POINTS)
        more_points.append(make_remedy(experiment, f"Raise the Gauss points to {order}", {"gauss_points": order}))
    elif can_oversample and experiment.strategy.oversamples and method.collocation != "custom":
        for gamma in (min(4 * method.gamma, _MAX_GAMMA), _MAX_GAMMA):
            more_points.append(make_remedy(experiment, f"Raise γ to {gamma:g}", {"gamma": gamma}))
    # Beyond the size limit, `make_remedy` lowers n, and the number of points would not grow.
    more_points = [remedy for remedy in more_points if remedy.settings and "n" not in dict(remedy.settings)]
    yield from more_points
    if metrics.fit.solved.regularization:
        yield (lower := lower_regularization(metrics))
        yield from (merge_remedies(experiment, remedy, lower) for remedy in more_points)
    if (n := math.ceil(_N_GROWTH * method.n) | 1) <= experiment.max_n:
        yield make_remedy(experiment, f"Raise n to {n}", {"n": n})


def reset_epsilon(metrics: DiagnosticMetrics) -> Remedy:
    return make_remedy(metrics.experiment, "Set ε to auto", {"epsilon": AUTO})


def raise_epsilon(metrics: DiagnosticMetrics) -> Remedy:
    """Use the automatic ε if it is over 1.5 times the current one.

    Otherwise double ε, and lower τ to its default if it is higher.
    """
    if metrics.automatic_epsilon > 1.5 * metrics.experiment.epsilon:
        return reset_epsilon(metrics)
    epsilon = float(f"{2 * metrics.experiment.epsilon:.2g}")
    label = f"Raise ε to {epsilon:g}"
    if (metrics.fit.kernel.smoothness or 0) > DEFAULTS.tau:  # smoother kernels are worse conditioned
        label += f" and lower τ to {DEFAULTS.tau:g}"
        return make_remedy(metrics.experiment, label, {"epsilon": epsilon, "tau": DEFAULTS.tau})
    return make_remedy(metrics.experiment, label, {"epsilon": epsilon})


def lower_tau(metrics: DiagnosticMetrics) -> Remedy:
    """Lower a spline's τ to the default or, if it is no higher than that, switch to the Matérn kernel."""
    if metrics.method.tau > DEFAULTS.tau:
        return make_remedy(metrics.experiment, f"Lower τ to {DEFAULTS.tau:g}", {"tau": DEFAULTS.tau})
    return make_remedy(metrics.experiment, "Use the Matérn kernel", {"kernel": DEFAULTS.kernel, "epsilon": AUTO})


def reset_exponent(metrics: DiagnosticMetrics) -> Remedy:
    settings: Settings = {"boundary_exponent": DEFAULTS.boundary_exponent}
    return make_remedy(metrics.experiment, "Raise the exponent to 3/2", settings)


def has_rough_kernel(experiment: Experiment) -> bool:
    """Whether the kernel is less smooth than the theory assumes."""
    return KERNELS[experiment.method.kernel].uses_tau and experiment.method.tau < _MIN_TAU


def raise_tau(metrics: DiagnosticMetrics) -> Remedy:
    return make_remedy(metrics.experiment, f"Raise τ to {DEFAULTS.tau:g}", {"tau": DEFAULTS.tau})


def enrich_space(metrics: DiagnosticMetrics) -> Remedy:
    return _make_enrichment_remedy(metrics.experiment)


def _make_enrichment_remedy(experiment: Experiment, form: str | None = None) -> Remedy:
    """Switch to the enriched space with all its options, the automatic ε, and at least the default n and γ.

    The label names only what changes. Return `EDIT_REMEDY` if space, options, form and weights are all unchanged.
    """
    method = experiment.method
    is_enriched, form = method.space == "enriched", form or method.form
    parts = {
        "the enriched space": not is_enriched,
        "every ingredient": is_enriched and any(getattr(method, name) != "on" for name in ENRICHMENT_OPTIONS),
        f"the {form} form": form != method.form,
        "WLS-Id": experiment.strategy.is_square,
        "the lab's own nodes": bool(method.boundary_points),  # most options need rows of their own
    }
    if not any(parts.values()):
        return EDIT_REMEDY
    label = f"Use {' and '.join(part for part, is_changed in parts.items() if is_changed)}"
    settings: Settings = dict.fromkeys(ENRICHMENT_OPTIONS, "on")
    settings |= {"space": "enriched", "form": form, "epsilon": AUTO}
    if experiment.strategy.is_square:
        settings["weights"] = DEFAULTS.weights
    if method.boundary_points:
        settings |= GENERATED_NODES
        method = method.with_settings(GENERATED_NODES)
    if method.collocation != "custom":
        settings["gamma"] = max(method.gamma, DEFAULTS.gamma)
    if method.centers != "custom":
        settings["n"] = max(method.n, compute_enriched_n(experiment.problem.domain))
    return make_remedy(experiment, label, settings)


def split_space(metrics: DiagnosticMetrics) -> Remedy:
    """Switch to the enriched space in the expanded form, as no other form is split at interfaces."""
    return _make_enrichment_remedy(metrics.experiment, form="expanded")


def use_first_order(metrics: DiagnosticMetrics) -> Remedy:
    """Switch to the first-order system. It has d + 1 times the unknowns, so `_find_affordable_n` limits n."""
    experiment, method = metrics.experiment, metrics.method
    if method.form == "first-order" or metrics.pde.flux is None:
        return EDIT_REMEDY
    if not experiment.space_kind.uses_kernel_translates:
        return _make_enrichment_remedy(experiment, form="first-order")
    target_n = max(method.n, make_default_method(experiment.problem.domain, method.space).n)
    n = _find_affordable_n(experiment.with_settings({"form": "first-order", "n": 3}), 3, target_n)
    return make_remedy(experiment, "Use the first-order system", {"form": "first-order", "n": n})


def conserve_flux(metrics: DiagnosticMetrics) -> Remedy:
    """Return the remedy for a thin layer in the coefficient c, across which the expanded form does not conserve flux.

    Adaptive refinement resolves the layer, except in 3-D. There, and in the paper's space, the remedy is the
    first-order system.
    """
    if metrics.method.space != "plain" and metrics.experiment.dimension < 3:
        return refine_adaptively(metrics.experiment)
    return use_first_order(metrics)


def generate_nodes(metrics: DiagnosticMetrics) -> Remedy:
    """Replace the user's nodes by grids, with at least the default n and γ, and finer than the current centres.

    If that does not lower the error, as when the user's centres outside gained more, the enriched space is added.
    """
    experiment, method, domain = metrics.experiment, metrics.method, metrics.collocation.domain
    equivalent_n = next(
        (n for n in range(3, MAX_N) if estimate_lattice_count(domain, n) >= metrics.center_count), MAX_N
    )
    default_n = make_default_method(domain, method.space).n
    settings: Settings = {**GENERATED_NODES, "gamma": max(method.gamma, DEFAULTS.gamma)}
    target_n = max(default_n, math.ceil(_N_GROWTH * equivalent_n))
    n = _find_affordable_n(experiment.with_settings(settings | {"n": 3}), min(default_n, equivalent_n), target_n)
    remedy = make_remedy(experiment, "Use the lab's own nodes", settings | {"n": n})
    if not is_refuted(metrics, remedy):
        return remedy
    return merge_remedies(experiment, remedy, _make_enrichment_remedy(experiment.with_settings(dict(remedy.settings))))


def raise_n(metrics: DiagnosticMetrics) -> Remedy:
    """Raise n, if the errors at two sizes predict a sound solution at an affordable size.

    The first candidate is 1.5 n, or more if the default n or `feature_width` requires it. A candidate is solved if that
    is cheap. If it is not sound, the next one is extrapolated from the observed convergence rate.
    """
    experiment, method, domain = metrics.experiment, metrics.method, metrics.collocation.domain
    if metrics.has_own_basis or method.boundary_points:
        return generate_nodes(metrics)
    if metrics.accuracy.error is None:
        return EDIT_REMEDY
    if not metrics.allow_trials:
        return UNTESTED_REMEDY
    max_n = _find_affordable_n(experiment, method.n, MAX_N)
    resolving_n = _SPACINGS_PER_FEATURE * domain.longest_side / metrics.feature_width
    n = min(math.ceil(max(_N_GROWTH * method.n, resolving_n, make_default_method(domain, method.space).n)) | 1, max_n)
    errors = {method.n: metrics.accuracy.error}

    while _MIN_N_GROWTH * max(errors) < n <= max_n:
        is_affordable = is_trial_affordable(experiment.with_settings({"n": n}))
        if is_affordable or len(errors) == 1:
            trial_n = n if is_affordable else _choose_trial_n(experiment, n)
            trial = run_trial(experiment.with_settings({"n": trial_n})) if trial_n != method.n else None
            if trial is None or trial.error is None:
                return EDIT_REMEDY
            errors[trial_n] = trial.error
        required_n = _extrapolate_n(errors, MAX_SOUND_ERROR + metrics.accuracy.uncertainty)
        if required_n <= n:
            return make_remedy(experiment, f"Raise n to {n}", {"n": n})
        n = math.ceil(max(required_n, _MIN_N_GROWTH * max(errors) + 1)) | 1 if required_n <= max_n else MAX_N + 1
    return EDIT_REMEDY


def _choose_trial_n(experiment: Experiment, n: int) -> int:
    """Return the largest size up to `n` that is cheap to try, and far enough from the current n to measure a rate."""
    current_n = experiment.method.n
    sizes = (size for size in range(n, 2, -1) if not current_n / _N_GROWTH < size < current_n * _MIN_N_GROWTH)
    return next((size for size in sizes if is_trial_affordable(experiment.with_settings({"n": size}))), current_n)


def _extrapolate_n(errors: dict[int, float], target_error: float) -> float:
    """Return the n at which the error reaches `target_error`, at the rate between the two largest n in `errors`."""
    coarse, fine = sorted(errors)[-2:]
    if errors[fine] <= target_error:
        return fine
    rate = math.log(errors[coarse] / errors[fine]) / math.log((fine - 1) / (coarse - 1))
    return 1 + (fine - 1) * (errors[fine] / target_error) ** (1 / rate) if rate >= _MIN_RATE else math.inf


def improve_accuracy(metrics: DiagnosticMetrics) -> Remedy:
    """Switch to the enriched space if that adds outer centres, and otherwise raise n."""
    return enrich_space(metrics) if metrics.is_missing_option("outer_centers") else raise_n(metrics)


def list_limiting_settings(experiment: Experiment) -> list[LimitingSetting]:
    method, limiting = experiment.method, []
    if method.kernel != DEFAULTS.kernel:
        reason = f"The {experiment.kernel.label} kernel may need more columns than Matérn's."
        limiting.append(LimitingSetting("kernel", reason))
    if has_rough_kernel(experiment):
        limiting.append(LimitingSetting("tau", f"At τ = {method.tau:g}, halving a cell gains less than at a higher τ."))
    if experiment.strategy.is_quadrature:
        limiting.append(LimitingSetting("weights", "Under quadrature weights, small cells count for almost nothing."))
    return limiting


def reset_limiting_settings(metrics: DiagnosticMetrics) -> Remedy:
    settings = {setting.name: getattr(DEFAULTS, setting.name) for setting in list_limiting_settings(metrics.experiment)}
    labels = {"kernel": "the Matérn kernel", "tau": f"τ = {DEFAULTS.tau:g}", "weights": "WLS-Id"}
    return make_remedy(metrics.experiment, f"Use {' and '.join(labels[name] for name in settings)}", settings)


def refine_adaptively(experiment: Experiment) -> Remedy:
    """Switch to adaptive refinement, with no step limit and at most the default tolerance.

    A low τ and quadrature weights would limit its accuracy, so they are reset to their defaults, as is a kernel
    without ε.
    """
    tolerance = min(experiment.method.refinement_tolerance, DEFAULTS.refinement_tolerance)
    settings: Settings = {"refinement": "adaptive", "refinement_steps": AUTO, "refinement_tolerance": tolerance}
    if not KERNELS[experiment.method.kernel].uses_epsilon:
        settings["kernel"] = DEFAULTS.kernel
    if not experiment.space_kind.uses_kernel_translates:
        settings["space"] = "enriched"
    if has_rough_kernel(experiment):
        settings["tau"] = DEFAULTS.tau
    if experiment.strategy.is_quadrature:
        settings["weights"] = DEFAULTS.weights
    return make_remedy(experiment, "Refine where it is needed", settings)


def raise_step_limit(metrics: DiagnosticMetrics) -> Remedy:
    """Remove the step limit or, for an intermediate step of an unlimited run, set it to the maximum."""
    steps = MAX_STEP_COUNT if metrics.method.refinement_steps is None else AUTO
    return make_remedy(metrics.experiment, "Take more steps", {"refinement_steps": steps})


def reset_tolerance(metrics: DiagnosticMetrics) -> Remedy:
    tolerance = min(metrics.method.refinement_tolerance, DEFAULTS.refinement_tolerance)
    return make_remedy(metrics.experiment, f"Lower the tolerance to {tolerance:g}", {"refinement_tolerance": tolerance})


def _find_affordable_n(experiment: Experiment, n: int, target_n: float) -> int:
    """Return the largest size from `n` up to `target_n` whose matrix has fewer than `_MAX_REMEDY_ENTRIES` entries."""
    while n < min(target_n, MAX_N) and experiment.estimate_size(n + 1).entries < _MAX_REMEDY_ENTRIES:
        n += 1
    return n
