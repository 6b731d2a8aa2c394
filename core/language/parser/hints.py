"""Hints for errors about unknown names. Following a hint must never change the problem that the user intended."""

import difflib

from core.language.expressions.functions import FUNCTION_ALIASES
from core.language.expressions.names import to_greek_letter
from core.language.expressions.scope import AXES, Scope

STATIONARY_HINT = "Kansa Lab solves stationary problems only. For the steady state, drop the derivative in time."
PERIODIC_HINT = (
    "Periodic conditions are not solved. If the solution is symmetric, take half a period, with u_n = 0 or u = 0 at "
    "its ends."
)
POINT_SOURCE_HINT = (
    "Point sources are not solved. Use a narrow Gaussian of the same strength, such as "
    "exp(-(x - 0.5)^2 / 0.05^2) / (0.05 sqrt(pi)) for each coordinate."
)
SYSTEM_HINT = "Systems of equations are not solved, only one equation for one unknown. Give the other as a formula."
CONTACT_HINT = (
    "A jump in {u}, as at a contact resistance R, is not solved as a condition. Put in a thin layer of the thickness d "
    "and the conductivity d/R, as in div(if(0.5 < x < 0.5 + d, d/R, k) grad({u})), with d a thousandth of the "
    "domain's size."
)
_FLOATING_HINT = (
    "A floating conductor, on which {u} is an unknown constant, is not solved as a condition. Leave its hole out of "
    "the domain, and fill it with a thousand times the conductivity, as in div(if(r < 0.2, 1000, 1) grad({u})). If the "
    "value is known, write it."
)
_EQUATION_HINT = (
    "Write a condition as an equation: {u} = 1 for a value, {u}_n = 0 for no flux or a plane of symmetry, "
    "-k {u}_n = q for an outward flux, or -k {u}_n = h ({u} - 20) for convection."
)
_COMPLEX_HINT = (
    "Complex numbers are not solved. With real coefficients, solve for the real and the imaginary part in turn."
)
_EIGENVALUE_HINT = (
    "Eigenvalue problems are not solved. Make it a constant and add a source: u grows without bound near each."
)
_MIN_SIMILARITY = 0.65  # difflib's ratio: two letters swapped in a word of three give 0.67
_CONSTANT_HINT = "If it is a constant, give it a value under constants."
_SIDES = ("left", "right", "top", "bottom", "front", "back", "hole", "inner", "outer")
_HINTS = {
    "f": "f belongs in the equation.",
    "g": "g belongs in a boundary condition.",
    "t": STATIONARY_HINT,
    "periodic": PERIODIC_HINT,
    "else": "Write if(x < 0.5, a, b).",
    "piecewise": "Write if(x < 0.5, a, b), which can be nested.",
    "near": "Write an equality, such as x = 0.",
    "on": "Write where, as in u = 0 where x = 1.",
    **dict.fromkeys(("dirac", "diracdelta", "pointsource"), POINT_SOURCE_HINT),
    "delta": f"{POINT_SOURCE_HINT} {_CONSTANT_HINT}",
    **dict.fromkeys(("i", "j", "im"), f"{_COMPLEX_HINT} {_CONSTANT_HINT}"),
    "lambda": f"{_CONSTANT_HINT} {_EIGENVALUE_HINT}",
    **dict.fromkeys(_SIDES, "This domain has no such side."),
    **dict.fromkeys(("jump", "contact"), CONTACT_HINT),
    **dict.fromkeys(("floating", "equipotential"), _FLOATING_HINT),
}
_CONDITION_TYPES = (
    "dirichlet neumann robin mixed natural free fixed clamped open closed wall symmetry symmetric isothermal isolated "
    "insulated adiabatic no zero flux convection convective inlet outlet inflow outflow"
)
_CONDITION_HINTS = {
    **dict.fromkeys(_CONDITION_TYPES.split(), _EQUATION_HINT),
    **dict.fromkeys(("constant", "const", "unknown", "uniform", "conductor"), _FLOATING_HINT),
    **dict.fromkeys(_SIDES, "The side comes after the condition, as in {u} = 0 on top."),
    **dict.fromkeys(
        ("elsewhere", "otherwise", "everywhere", "else"), "Leave it out: without a place, it holds on all that is left."
    ),
}
_REGION_HINTS = {
    **dict.fromkeys(("the", "side", "sides", "wall", "walls", "edge", "face"), "Write just its name, as in on top."),
    **dict.fromkeys(("all", "rest", "everywhere"), "For all that is left of the boundary, give no place."),
}
CHARACTER_HINTS = {
    "_": "A derivative is along a coordinate or n, as in u_xy.",
    "∂": "A derivative is along a coordinate or n, as in ∂u/∂x.",
    "?": "Write if(x < 0.5, a, b).",
    ";": SYSTEM_HINT,
}


def describe_unknown_name(word: str, scope: Scope, differentiated: bool) -> str:
    name = word.lower()
    if word in AXES or (word in ("r", "theta") and scope.coordinates != scope.variables):
        coordinates = ", ".join(map(to_greek_letter, scope.coordinates))
        hint = f"The coordinates here are {coordinates}." if coordinates else ""
    elif word in ("u", scope.unknown) and scope.unknown not in scope.names:
        hint = f"The solution {to_greek_letter(scope.unknown)} cannot appear here."
    elif word == "u":
        hint = f"The equation calls the unknown {to_greek_letter(scope.unknown)}."
    elif name in (hints := _select_hints(scope)) and word not in ("T", "F", "G"):
        hint = hints[name].format(u=to_greek_letter(scope.unknown))
    elif greek := _decode_as_greek(word):
        hint = f"If it was {greek}, the text was saved in Windows' Greek code page. Save it as UTF-8."
    elif differentiated and scope.unknown in scope.names:
        hint = f"The unknown is {to_greek_letter(scope.unknown)}. {SYSTEM_HINT}"
    elif word in ("X", "Y", "Z", "U") and name in scope.names:
        hint = f"Did you mean {name}?"
    elif sides := difflib.get_close_matches(name, sorted(scope.sides), 1, _MIN_SIMILARITY):
        hint = f"Did you mean {sides[0]}?"
    elif corrections := [alias for alias in FUNCTION_ALIASES if _is_typo(name, alias)]:
        hint = f"Did you mean {corrections[0]}?"
    else:
        hint = _CONSTANT_HINT
    return f"unknown name {word}. {hint}".strip()


def _select_hints(scope: Scope) -> dict[str, str]:
    if scope.sides:
        return _HINTS | _REGION_HINTS
    return _HINTS | _CONDITION_HINTS if scope.on_boundary else _HINTS


def _decode_as_greek(word: str) -> str | None:
    """Reinterpret `word` from cp1252 as cp1253: ΔT for ÄT. Return None if it is ASCII or cannot be converted."""
    try:
        return None if word.isascii() else word.encode("cp1252").decode("cp1253")
    except UnicodeError:
        return None


def _is_typo(word: str, alias: str) -> bool:
    """Return whether `word` is `alias` with one letter doubled or two adjacent letters swapped (so sinc is not sin)."""
    doubled = {alias[:k] + alias[k - 1 :] for k in range(1, len(alias) + 1)}
    swapped = {alias[:k] + alias[k + 1] + alias[k] + alias[k + 2 :] for k in range(len(alias) - 1)}
    return word in doubled | swapped
