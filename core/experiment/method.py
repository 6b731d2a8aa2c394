"""The settings of the method: the keys of a file's [method] table, the command line's flags and the page's controls."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from core._util.arrays import Coordinates
from core._util.messages import make_unknown_name_error
from core._util.values import AUTO, GCV, Choice, Number, NumberList, Option, PointList, Setting, Switch
from core.discretization.adaptive.steps import MAX_STEP_COUNT
from core.discretization.forms import FORMS
from core.discretization.space_kinds import SPACES
from core.discretization.strategies import STRATEGIES
from core.geometry import LAYOUTS, TRANSFORMS, Layout
from core.kernels.radial import KERNEL_ALIASES, KERNELS, UNSUPPORTED_KERNELS

MAX_TAU = 12  # beyond it rounding sets the error at any useful n
MAX_N = 2000  # with a dense matrix, only an interval reaches it within the size limit
_EPSILON_RANGE = (1e-9, 1e12)
PAPER_EXPONENT = 1.5
"""The p of ϑ = h⁻ᵖ for which the paper proves its theorems."""
REFINEMENTS = {
    "uniform": Option("Uniform", "One spacing for the whole domain, which n sets."),
    "adaptive": Option(
        "Adaptive", "Solves again and again, each time with smaller kernels where the residual is large."
    ),
    AUTO: Option("Automatic", "Uniform, and then adaptive if the error is above 0.1% of the solution's range."),
}
ADAPTIVE_ONLY = ("refinement_steps", "refinement_tolerance")
"""The settings that uniform refinement ignores."""
PERTURBATIONS = ("noise", "regularization")
"""The settings that perturb the least-squares problem. At 0 they have no effect."""
LISTED_NODES = (
    "added_centers",
    "removed_centers",
    "center_epsilons",
    "added_points",
    "removed_points",
    "boundary_points",
)
"""The settings that list the user's own nodes."""
GENERATED_NODES = {"centers": "grid", "collocation": "grid"} | dict.fromkeys(LISTED_NODES, "")
"""The changes that replace the user's own nodes by grids."""
USED_WHEN_ADAPTIVE = ("refinement", *ADAPTIVE_ONLY, "kernel", "tau", "weights", "seed")
"""The settings that adaptive refinement reads. It ignores the others, as it generates its own centres and points."""
_PRESERVING_AUTO = ("refinement", *ADAPTIVE_ONLY, "seed", "q")
"""The settings that are no choice of a uniform discretisation. Giving any other turns "auto" into "uniform"."""


def _make_field(default: Any, setting: Setting) -> Any:
    return field(default=default, metadata={"setting": setting})


def _to_toml_value(value: Any) -> Any:
    """Convert tuples to lists and None to "auto", as TOML has no tuples and no None."""
    if isinstance(value, tuple):
        return [list(entry) if isinstance(entry, tuple) else entry for entry in value]
    return AUTO if value is None else value


@dataclass(frozen=True, repr=False)
class Method:
    """Each setting, with its default, its label, its help and its range.

    A value is checked on its own here. Whatever depends on the problem is checked by `Experiment`.
    """

    tau: float = _make_field(
        5.0,
        Number(
            "Smoothness τ",
            "The kernel's Sobolev order, and the predicted rate of convergence for a smooth solution.",
            1.5,
            MAX_TAU,
            symbol="τ",
        ),
    )
    epsilon: float | None = _make_field(
        None,
        Number(
            "Shape ε",
            "The kernel's inverse width: a small ε is accurate but ill conditioned. Auto follows the domain's size.",
            *_EPSILON_RANGE,
            allows_auto=True,
            symbol="ε",
        ),
    )
    gamma: float = _make_field(
        3.0, Number("Oversampling γ", "How many collocation points there are per centre.", 1, 20, symbol="γ")
    )
    n: int = _make_field(
        21,
        Number(
            "Centres n",
            "How many centres lie along the longest side of the domain.",
            3,
            MAX_N,
            integer=True,
            symbol="n",
        ),
    )
    transform: str = _make_field(
        "identity", Choice("Transform", "Moves the collocation points towards the edges or the middle.", TRANSFORMS)
    )
    weights: str = _make_field(
        "identity",
        Choice("Weights", "How much each equation counts in the least-squares fit.", STRATEGIES, has_plugins=True),
    )
    seed: int = _make_field(
        0, Number("Seed", "Fixes the random weights, the random points and the noise.", 0, 2**32 - 1, integer=True)
    )
    kernel: str = _make_field(
        "matern",
        Choice(
            "Kernel",
            "The radial function that the trial space is made of.",
            KERNELS,
            has_plugins=True,
            aliases=KERNEL_ALIASES,
            unsupported=UNSUPPORTED_KERNELS,
        ),
    )
    form: str = _make_field("expanded", Choice("Form", "How div(c grad u) is posed.", FORMS))
    boundary_exponent: float = _make_field(
        PAPER_EXPONENT,
        Number("Exponent p of ϑ", "Dirichlet rows are scaled by ϑ = h⁻ᵖ; the paper proves p = 3/2.", 0, 4, symbol="p"),
    )
    q: int = _make_field(
        0,
        Number(
            "Order q",
            "Stability is measured in the Sobolev norm of order q + 2; LSC scales its boundary rows by it.",
            0,
            MAX_TAU - 2,
            True,
            symbol="q",
        ),
    )
    theta: float = _make_field(
        1.0, Number("Family member θ", "The θ family's boundary scaling; θ = 2 is LSC.", 0, 4, symbol="θ")
    )
    gauss_points: int | None = _make_field(
        None,
        Number(
            "Gauss points", "VLS's points per cell and axis. Auto follows τ.", 2, 24, integer=True, allows_auto=True
        ),
    )
    centers: str = _make_field("grid", Choice("Centres X", "How the centres are laid out.", LAYOUTS))
    collocation: str = _make_field("grid", Choice("Points Y", "How the collocation points are laid out.", LAYOUTS))
    extra_points: int = _make_field(
        0, Number("Extra points Y₂", "How many more collocation points crowd along the line.", 0, 50_000, integer=True)
    )
    crowd: Coordinates = _make_field(
        (), PointList("Crowd near", "Where crowded points gather: one point, or two points that fix a line.", 2)
    )
    added_centers: Coordinates = _make_field(
        (),
        PointList(
            "Own centres", "Centres of your own, inside or outside, which join the layout or, as “custom”, replace it."
        ),
    )
    removed_centers: Coordinates = _make_field((), PointList("Removed centres", "Centres taken out of the layout."))
    added_points: Coordinates = _make_field(
        (),
        PointList("Own points", "Collocation points of your own, which join the layout or, as “custom”, replace it."),
    )
    removed_points: Coordinates = _make_field(
        (), PointList("Removed points", "Collocation points taken out of the layout.")
    )
    boundary_points: Coordinates = _make_field(
        (), PointList("Own boundary points", "The points Z, exactly: one boundary condition at each, and no others.")
    )
    center_epsilons: tuple[float, ...] = _make_field(
        (), NumberList("Own ε values", "One ε for each of your own centres, in their order.", *_EPSILON_RANGE)
    )
    space: str = _make_field("plain", Choice("Trial space", "The functions that the solution is built from.", SPACES))
    scaling: str = _make_field(
        "on", Switch("Scaling", "Scales each row by the problem's own units, so that the units chosen do not matter.")
    )
    polynomials: str = _make_field(
        "on", Switch("Polynomials", "Adds the polynomials of degree up to 2, which carry the level and the trend.")
    )
    outer_centers: str = _make_field(
        "on", Switch("Centres outside", "Adds layers of centres beyond the boundary, which mend flux conditions.")
    )
    corner_functions: str = _make_field(
        "on",
        Switch(
            "Corner and hole functions",
            "Adds the singular powers of r at each corner and change of condition, and log r about each hole.",
        ),
    )
    interfaces: str = _make_field(
        "on", Switch("Split at interfaces", "Gives each material its own functions, where a coefficient jumps.")
    )
    outer_layers: int = _make_field(
        2, Number("Layers outside", "How many layers of centres lie outside. More reach more digits.", 1, 10, True)
    )
    stencil_degree: int | None = _make_field(
        None,
        Number(
            "Stencil degree",
            "The degree of the polynomials that RBF-FD reproduces. Auto is τ, rounded up.",
            2,
            MAX_TAU,
            integer=True,
            allows_auto=True,
        ),
    )
    stencil_size: int | None = _make_field(
        None,
        Number(
            "Stencil size",
            "How many centres each RBF-FD stencil has. Auto is twice the number of monomials.",
            3,
            1000,
            integer=True,
            allows_auto=True,
        ),
    )
    refinement: str = _make_field(
        "uniform", Choice("Refinement", "Whether the centres are evenly spaced, or gather where needed.", REFINEMENTS)
    )
    refinement_steps: int | None = _make_field(
        None,
        Number(
            "Refinement steps",
            "Adaptive refinement stops after so many steps; 0 is the first solve. Auto goes on to the tolerance.",
            0,
            MAX_STEP_COUNT,
            integer=True,
            allows_auto=True,
        ),
    )
    refinement_tolerance: float = _make_field(
        1e-4,
        Number(
            "Refinement tolerance",
            "Adaptive refinement stops when its estimate of the error, over the solution's range, is below this.",
            1e-14,
            0.1,
        ),
    )
    noise: float = _make_field(
        0.0,
        Number(
            "Noise δ", "Adds random errors of this relative size to the source and the boundary data.", 0, 1, symbol="δ"
        ),
    )
    regularization: float | str = _make_field(
        0.0,
        Number(
            "Regularisation λ",
            "Damps the singular values below this share of the largest (Tikhonov). "
            "With gcv, generalised cross-validation chooses it from the data.",
            0,
            1,
            symbol="λ",
            keyword=GCV,
        ),
    )

    def __post_init__(self) -> None:
        for name, setting in SETTINGS.items():
            object.__setattr__(self, name, setting.read(name, getattr(self, name)))

    def __repr__(self) -> str:
        return (
            f"Method({', '.join(f'{name}={value!r}' for name, value in self.to_table(include_defaults=False).items())})"
        )

    def with_settings(self, changes: Mapping[str, Any]) -> Method:
        """Return a copy with `changes`. Every setting that a user gives, by any route, passes through here.

        A chosen discretisation is obeyed: it turns `refinement = "auto"` into "uniform", even if its value is the
        present one, unless `changes` has `refinement` too.
        """
        for name in changes.keys() - SETTINGS.keys():
            raise make_unknown_name_error("setting", name, SETTINGS)
        if self.refinement == AUTO and changes.keys() - _PRESERVING_AUTO:
            changes = {"refinement": "uniform", **changes}
        return replace(self, **changes)

    def to_table(self, include_defaults: bool = True) -> dict[str, Any]:
        """Return the [method] table: every key if `include_defaults`, or else those that differ from the defaults."""
        table = {}
        for entry in fields(self):
            value = getattr(self, entry.name)
            if include_defaults or value != entry.default:
                table[entry.name] = _to_toml_value(value)
        return table

    @property
    def has_own_nodes(self) -> bool:
        return bool(self.added_centers or self.added_points or self.boundary_points)

    @property
    def center_layout(self) -> Layout:
        shared = self.crowd, self.seed, self.boundary_points
        return Layout(self.centers, self.added_centers, self.removed_centers, *shared, self.center_epsilons)

    @property
    def collocation_layout(self) -> Layout:
        return Layout(
            self.collocation, self.added_points, self.removed_points, self.crowd, self.seed, self.boundary_points
        )


SETTINGS: dict[str, Setting] = {entry.name: entry.metadata["setting"] for entry in fields(Method)}
