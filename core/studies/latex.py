"""A LaTeX `tabular` that compiles with pdfLaTeX and no package, whatever text its cells hold."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

_RULE = r"\hline\noalign{\smallskip}"  # the gap keeps exponents off the line
_GREEK_NAMES = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho varsigma sigma tau upsilon "
    "varphi chi psi omega epsilon vartheta varpi varrho phi Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_OPERATOR_NAMES = (
    "partial nabla Delta times cdot cdot pm leq geq neq approx in infty surd int sum to wedge vee ell hbar"
)
_ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "[": "{[}",  # after the end of a row, LaTeX would read it as the start of an option, and likewise a star
    "*": "{*}",
    "–": "--",
    "−": "$-$",
    "⁻": "$^-$",
    "′": "$'$",
    "‖": r"$\|$",
    "⁄": "/",
    **{character: character for character in "ßøØæÆœŒłŁ°“”‘’—"},
    **{character: f"${character}$" for character in "<>|"},
    **{superscript: f"$^{digit}$" for digit, superscript in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{subscript: f"$_{digit}$" for digit, subscript in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),  # LaTeX has no commands for these Greek letters
    **{
        character: f"$\\{name}$"
        for character, name in zip(
            "αβγδεζηθικλμνξπρςστυφχψωϵϑϖϱϕΓΔΘΛΞΠΣΥΦΨΩ" + "∂∇∆×·⋅±≤≥≠≈∈∞√∫∑→∧∨ℓħ",
            [*_GREEK_NAMES.split(), *_OPERATOR_NAMES.split()],
            strict=True,
        )
    },
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)


class Cell(NamedTuple):
    """A cell's `latex`, and a `remark` for a footnote. A heading has an `alignment`, and may `span` columns."""

    latex: str = ""
    remark: str = ""
    alignment: str = ""
    span: int = 1


type Section = Sequence[Sequence[Cell]]
"""Rows between two horizontal rules."""


def format_tabular(alignment: str, sections: Sequence[Section], note: str = "") -> str:
    """Return a `tabular` with the column specification `alignment`. The `note` and each distinct remark go beneath."""
    remarks = dict.fromkeys(cell.remark for section in sections for row in section for cell in row if cell.remark)
    marks = {
        remark: rf"\textsuperscript{{{chr(ord('a') + index) if index < 26 else index}}}"
        for index, remark in enumerate(remarks)
    }

    def format_row(*cells: Cell) -> str:
        texts = []
        for cell in cells:
            # A mark after the number would read as part of its exponent.
            text = (rf"\llap{{{marks[cell.remark]}}}" if cell.remark else "") + cell.latex
            texts.append(rf"\multicolumn{{{cell.span}}}{{{cell.alignment}}}{{{text}}}" if cell.alignment else text)
        return " & ".join(texts) + r" \\"

    lines = [rf"\begin{{tabular}}{{{alignment}}}", _RULE]
    for section in sections:
        lines += [*(format_row(*row) for row in section), _RULE]
    for remark, mark in (({note: ""} if note else {}) | marks).items():
        lines.append(format_row(Cell(rf"\footnotesize {mark}{escape_latex(remark)}", "", "l", len(alignment))))
    return "\n".join([*lines, r"\end{tabular}", ""])


def format_latex_number(text: str) -> str:
    r"""Set the formatted number `text` in math mode. A dash, which stands for no value, stays text.

    >>> print(format_latex_number("7.46e-04"))
    $7.46 \times 10^{-4}$
    """
    if text == "–":
        return escape_latex(text)
    mantissa, _, exponent = text.replace("inf", r"\infty").partition("e")
    return rf"${mantissa} \times 10^{{{int(exponent)}}}$" if exponent else f"${mantissa}$"


def format_latex_label(label: str) -> str:
    """Return `label` as LaTeX. A single letter is a symbol, and is set in italics."""
    return f"${label}$" if re.fullmatch("[A-Za-z]", label) else escape_latex(label)


def escape_latex(text: str) -> str:
    r"""Escape `text`, so that LaTeX prints it literally. A character that it has no glyph for becomes its code point.

    >>> print(escape_latex(r"50% of \\input{x_1}, τ², ϵ é 熱"))
    50\% of \textbackslash{}\textbackslash{}input\{x\_1\}, $\tau$$^2$, $\epsilon$ \'{e} U+71B1
    """
    return "".join(map(_escape_character, unicodedata.normalize("NFC", " ".join(text.split()))))


def _escape_character(character: str) -> str:
    if character in _ESCAPES:
        return _ESCAPES[character]
    if not character.isprintable():
        return " "
    if character.isascii():
        return character
    parts = unicodedata.normalize("NFKD", character)  # µ, ϰ and 𝜏 become μ, κ and τ
    if parts == character:
        return f"U+{ord(character):04X}"
    if parts[0].isascii() and parts[0].isalpha() and parts[1:] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1]]}{{{parts[0]}}}"
    return "".join(_escape_character(part) for part in parts if not unicodedata.combining(part))
