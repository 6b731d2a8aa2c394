"""Reject a study of a setting or constant that has no effect at any of its points.

`check_settings_apply` decides from the settings alone, so the page's server can call it. `check_systems_differ` reads
the formulas, and finds the cases that depend on the problem, such as `interfaces` where no coefficient jumps.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence

from core._util.messages import InputError
from core.discretization.forms import build_weighted_system
from core.discretization.scheme import ENRICHMENT_OPTIONS
from core.discretization.space_kinds import SPACES
from core.discretization.strategies import LscStrategy, ThetaStrategy, VariationalStrategy
from core.experiment import Experiment
from core.experiment.method import ADAPTIVE_ONLY, PERTURBATIONS, SETTINGS, USED_WHEN_ADAPTIVE
from core.language.expressions.names import normalize_name
from core.studies.quantities import QuantityKind, StudyQuantity

_RANDOM_LAYOUTS = ("random", "poisson")


def depends_on_seed(experiment: Experiment) -> bool:
    """Whether another `seed` gives other weights, points or noise."""
    method = experiment.method
    layouts = [method.centers, method.collocation] if experiment.strategy.oversamples else [method.centers]
    has_random_input = method.noise > 0 or any(layout in _RANDOM_LAYOUTS for layout in layouts)
    return experiment.has_random_weights or (has_random_input and not experiment.is_adaptive)


def explain_no_effect(experiment: Experiment, key: str) -> str | None:
    """Return why the [method] setting `key` has no effect on `experiment`'s solution, or None if it can have one."""
    method, kernel, strategy = experiment.method, experiment.kernel, experiment.strategy
    label = SETTINGS[key].label
    if experiment.is_adaptive and key not in USED_WHEN_ADAPTIVE:
        return f"adaptive refinement overrides “{label}”. Set refinement to uniform first"
    if not (experiment.is_adaptive or experiment.is_automatic) and key in ADAPTIVE_ONLY:
        return f"“{label}” applies only under adaptive refinement. Set refinement to adaptive first"
    if key in experiment.space_kind.ignored_settings:
        subject = "the paper's trial space" if method.space == "plain" else f"space = {method.space}"
        spaces = [name for name, kind in SPACES.items() if key not in kind.ignored_settings]
        return f"{subject} does not use it. Set space to {'enriched' if 'enriched' in spaces else spaces[0]} first"
    unused_message = f"weights = {method.weights} does not use “{label}”"
    unused_with_form_message = f"weights = {method.weights} with form = {method.form} does not use “{label}”"
    match key:
        case "tau" if not kernel.uses_tau and not isinstance(
            strategy, VariationalStrategy
        ):  # VLS's Gauss rule follows τ
            return f"the {kernel.label} kernel has no τ"
        case "tau" if (
            method.space == "rbf-fd" and method.stencil_degree and not isinstance(strategy, VariationalStrategy)
        ):
            return "space = rbf-fd uses τ only for stencil_degree = auto"
        case "epsilon" if not kernel.uses_epsilon:
            return f"the {kernel.label.lower()} has no ε"
        case "epsilon" if not experiment.uses_common_epsilon:
            return "center_epsilons gives each centre its own ε"
        case "n" if not experiment.uses_n:
            return "your own nodes are fixed. To refine, set centers and collocation to a layout such as halton"
        case "seed" if not depends_on_seed(experiment):
            return "the weights and the points are not random, and there is no noise"
        case "collocation" if strategy.accepts_points and method.added_points:
            return None
        case "gamma" | "transform" | "collocation" | "extra_points" if not strategy.oversamples:
            return unused_message
        case "gamma" if method.collocation == "custom" and not experiment.scheme.adds_columns:
            return "collocation = custom uses only added_points"
        case "transform" if method.collocation == "custom":
            return "collocation = custom uses only added_points"
        case "extra_points" if not experiment.with_settings({key: 1}).scheme.extra_points:
            return unused_with_form_message
        case "boundary_exponent" if not strategy.uses_exponent:
            return unused_message
        case "q" if not isinstance(strategy, LscStrategy):
            return unused_message
        case "theta" if not isinstance(strategy, ThetaStrategy):
            return unused_message
        case "gauss_points" if not isinstance(strategy, VariationalStrategy):
            return unused_message
        case "outer_layers" if not experiment.enrichment_options & {"outer_centers", "interfaces"}:
            return "the trial space has no centres outside the domain"
        case _ if key in ENRICHMENT_OPTIONS and key not in experiment.with_settings({key: "on"}).enrichment_options:
            return unused_with_form_message
    return None


def check_settings_apply(
    names: Iterable[str], experiments: Sequence[Experiment], quantities: Collection[StudyQuantity] = ()
) -> None:
    """Raise InputError for the first of the varied `names` that affects none of the `experiments` or `quantities`."""
    for name in names:
        reasons = []
        for experiment in experiments:
            if (reason := _explain_for_quantities(experiment, name, quantities)) is None:
                break
            reasons.append(reason)
        else:
            raise InputError(f"{name} has no effect here: {reasons[0]}.")


def check_systems_differ(
    names: Sequence[str],
    experiments: Sequence[tuple[tuple[int, ...], Experiment]],
    quantities: Collection[StudyQuantity],
) -> None:
    """Raise InputError if the values of a varied setting give one linear system, whatever the other `names` are.

    `experiments` pairs each grid index, with one axis for each name, with its experiment. The search along an axis
    stops at the first difference, so it usually discretises two experiments.
    """
    if _measures_worst_case(quantities) or any(quantity.kind is QuantityKind.STABILITY for quantity in quantities):
        return  # these depend on more than the system that is solved
    for axis, name in enumerate(names):
        groups = defaultdict(list)
        for index, experiment in experiments:
            if experiment.resolve_name(name).table == "method" and not _explain_for_quantities(experiment, name, ()):
                groups[index[:axis] + index[axis + 1 :]].append(experiment)
        comparable = [group for group in groups.values() if len(group) > 1]
        if comparable and all(map(_has_one_system, comparable)):
            raise InputError(f"{name} has no effect here: all its values give the same linear system for this problem.")


def _explain_for_quantities(experiment: Experiment, name: str, quantities: Collection[StudyQuantity]) -> str | None:
    """Apply `explain_no_effect` to a setting or constant, unless one of the `quantities` reads it directly."""
    table, key = experiment.resolve_name(name)
    kinds = {quantity.kind for quantity in quantities}
    if table == "constants":
        is_used = QuantityKind.FUNCTION in kinds or _is_in_formula(experiment, key, quantities)
        return None if is_used else "neither the problem nor a measured formula contains it"
    if key in ("tau", "epsilon") and _measures_worst_case(quantities):
        return None  # they define its norm
    reason = explain_no_effect(experiment, key)
    if not reason or QuantityKind.STABILITY not in kinds or key in PERTURBATIONS:
        return reason
    # The theorems' constants are measured on `experiment.plain`, with norms that these three settings define.
    return None if key in ("q", "gauss_points", "boundary_exponent") else explain_no_effect(experiment.plain, key)


def _measures_worst_case(quantities: Collection[StudyQuantity]) -> bool:
    return any(quantity.key == "worst_case_error" for quantity in quantities)


def _is_in_formula(experiment: Experiment, constant: str, quantities: Collection[StudyQuantity]) -> bool:
    """Whether the constant's name is a substring of any formula. That errs towards True, as `2kx` must match k."""
    problem = experiment.problem
    texts = [problem.equation, problem.exact, problem.f, problem.g, *dict(problem.functions).values()]
    texts += [text for part in problem.boundary for text in (part.condition, part.where)]
    formulas = [
        quantity.key for quantity in quantities if quantity.kind in (QuantityKind.RESULT, QuantityKind.RESULT_ERROR)
    ]
    if not quantities:  # a handout, which shows every named result
        formulas = [formula for _, formula in problem.results]
    texts += [problem.domain_formulas, *formulas]
    return any(
        normalize_name(constant) in normalize_name(text if isinstance(text, str) else text.key)
        for text in texts
        if text
    )


def _has_one_system(experiments: Sequence[Experiment]) -> bool:
    try:
        first = _compute_signature(experiments[0])
        return all(_compute_signature(experiment) == first for experiment in experiments[1:])
    except InputError:  # the study reports this point's failure
        return False


def _compute_signature(experiment: Experiment) -> Hashable:
    """Return a value that is equal for two experiments of one problem only if their solutions are equal."""
    if experiment.method.refinement != "uniform":  # the later systems depend on the earlier solutions
        return experiment.strategy, experiment.method.with_settings({"weights": "identity"})
    system = build_weighted_system(experiment.discretize())
    vectors = (system.weighted_scales.tobytes(), system.noisy_data.tobytes())
    kernel = system.kernel  # Wendland's rounds τ up, so `smoothness` stands for it
    return (
        system.fingerprint,
        (type(kernel), kernel.smoothness, kernel.epsilon),
        vectors,
        experiment.method.regularization,
    )
