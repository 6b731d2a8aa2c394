"""Boundary conditions given as phrases, such as `insulated on top`."""

import re

from core.language.expressions.names import to_greek_letter

CONJUNCTION_HINT = "The word “and” asks for both at once. For two sides, write “or”."
_NO_FLUX_PATTERN = r"insulat(?:ed|ing|ion)|adiabatic|impermeable|impervious|(?:no|zero)[ -]?(?:heat )?(?:flux|flow)"
_EQUATIONS = {_NO_FLUX_PATTERN: "{}_n = 0", r"grounded|earthed": "{} = 0"}


def translate_phrase(phrase: str, unknown: str) -> str | None:
    """Return the equation that `phrase` denotes, or None if it is not a known phrase.

    >>> translate_phrase("Insulated", "T"), translate_phrase("T = 1", "T")
    ('T_n = 0', None)
    """
    for pattern, equation in _EQUATIONS.items():
        if re.fullmatch(pattern, " ".join(phrase.split()), re.IGNORECASE):
            return equation.format(to_greek_letter(unknown))
    return None


def is_no_flux_phrase(phrase: str) -> bool:
    return translate_phrase(phrase, "u") == "u_n = 0"


def has_conjunction(where: str | None) -> bool:
    return "and" in (where or "").lower().split()


def has_jump_brackets(condition: str, unknown: str) -> bool:
    """Whether `condition` contains [u], the common notation for the jump of u across an interface."""
    return bool(re.search(rf"\[\s*(?:{unknown}|{to_greek_letter(unknown)})\s*\]", condition))
