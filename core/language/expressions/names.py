"""Convert between Greek letters and their ASCII names."""

import unicodedata

GREEK_NAMES = {
    letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
} | {"Δ": "Delta"}
RADIUS_NAMES, ANGLE_NAMES = ("r", "rho"), ("theta", "phi")
"""Coordinate names that imply cylindrical coordinates."""
_GREEK_LETTERS = {name: letter for letter, name in GREEK_NAMES.items()}


def normalize_name(name: str) -> str:
    """Return the canonical spelling of `name`: `λ₁`, `λ1` and `lambda1` all give `lambda1`."""
    return "".join(GREEK_NAMES.get(letter, letter) for letter in unicodedata.normalize("NFKC", name))


def to_greek_letter(name: str) -> str:
    """Return θ for theta, and so on. Return any other `name` unchanged."""
    return _GREEK_LETTERS.get(name, name)
