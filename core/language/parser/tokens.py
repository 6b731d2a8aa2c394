"""Tokenize text in any supported notation: ASCII, Unicode, LaTeX or that of a programming language.

First, Unicode look-alikes are normalized. Then one regular expression, the scanner, splits the text. A symbol always
gives the same tokens. A word is looked up in the scope, and may be a concatenation of names, such as xy. Last, the
brackets are matched.
"""

import re
import unicodedata
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from lark import Token

from core.language.expressions.functions import FUNCTION_ALIASES
from core.language.expressions.names import GREEK_NAMES, normalize_name, to_greek_letter
from core.language.expressions.scope import AXES, KEYWORDS, OPERATORS, Scope
from core.language.parser.hints import CHARACTER_HINTS, describe_unknown_name
from core.language.parser.source import Source

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOOKALIKES = {
    **dict.fromkeys("−–—‐‑‒", "-"),
    **dict.fromkeys("⋅∙•", "·"),
    **dict.fromkeys("×∗", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    **dict.fromkeys("′’", "'"),
    **dict.fromkeys("∆△", "Δ"),
    **dict.fromkeys("\u200b\u2061\u2062\ufeff$", " "),
    **{letter: letter for letter in _SUPERSCRIPTS + "⁻⁺"},
    **dict.fromkeys("~∼", "="),  # as Julia's ModelingToolkit writes an equation
    "ˆ": "^",
    "∣": "|",
}
_SQUARED = r"(?:\s*(?:²|\^\s*2|\^\{2\}|\*\*2))"
_D = r"(?:d|∂|\\partial\s*)"
_NABLA, _DOT = r"(?:∇|\\?nabla)", r"\s*(?:·|\.|\\cdot)"
_WORD = rf"\\?[^\W\d_{_SUPERSCRIPTS}½⅓⅔¼¾][^\W{_SUPERSCRIPTS}]*"
_PUNCTUATION = {"(": "_OPEN", "[": "_OPEN", "{": "_BEGIN", ")": "_CLOSE", "]": "_CLOSE", "}": "_END", ",": "_COMMA"}
_CLOSING_BRACKETS = {"(": ")", "[": "]", "{": "}", "|": "|"}
_COMPARISONS = {"==": "=", "≤": "<=", "≥": ">=", "≠": "!=", r"\le": "<=", r"\ge": ">=", r"\ne": "!="}
_OPERAND_ENDS = {"NUMBER", "NAME", "UNKNOWN", "SUBSCRIPT", "_CLOSE", "_END", "_BAR_CLOSE"}

_LATEX_LAYOUT = r"\\[,;:! ]|\\(?:left|right|quad|operatorname|mathrm)(?![a-z])"
_MODULE_PREFIX = r"(?:np|numpy|math|sp|sympy|ufl)\.(?=[A-Za-z])"
_SKIPPED = rf"\s+|{_LATEX_LAYOUT}|{_MODULE_PREFIX}"
_NUMBER_PATTERNS = {
    "NUMBER": r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?",
    "superscript": rf"[⁻⁺]?[{_SUPERSCRIPTS}]+",
    "fraction": "[½⅓⅔¼¾]",
}
_OPERATOR_PATTERNS = {
    "COMPARE": r"<=|>=|==|!=|[=<>≤≥≠]|\\[lgn]eq?(?![a-z])",
    "POWER": r"\*\*|\.?\^",  # MATLAB puts a dot before ^, * and /
    "TIMES": r"\.?[*/]|·|\\cdot|\\times",
    "PLUS": r"[-+]",
    "_AND": r"&&?|∧",
    "_OR": r"∨|(?<=\s)\|\|(?=\s)",  # without spaces, || is two bars of absolute values
    "_FRACTION": r"\\[dt]?frac",
    "mark": r"[()\[\]{},|∇√]",
}
_INDEX = re.compile(r"\[\s*([0-9]+)\s*\]")
_MAX_SPLIT_LENGTH = 40  # of a word that is split into names; bounds the time

type TokenPair = tuple[str, str]
"""A token's type and its value."""
_E: TokenPair = ("NAME", "e")


def _make_name_pattern(*names: str) -> str:
    """Return a pattern that matches any of `names` as a Greek letter, in ASCII or in LaTeX."""
    forms = {form for name in map(normalize_name, names) for form in (to_greek_letter(name), name)}
    forms |= {"\\" + form for form in forms if form in GREEK_NAMES.values()}
    return f"(?:{'|'.join(map(re.escape, sorted(forms, key=lambda form: (-len(form), form))))})"


def _make_derivative_patterns(letters: str, unknown: str) -> dict[str, str]:
    """Return the patterns of derivatives of `unknown` along the axes in `letters`."""
    axis, u = _make_name_pattern(*letters), _make_name_pattern(unknown)
    numerator = rf"{_D}{_SQUARED}?\s*{u}?"  # ∂²u, or d alone
    denominator = rf"(?:\s*{_D}{axis}{_SQUARED}?){{1,2}}"  # ∂x², or ∂x ∂y
    slash_form = rf"{numerator}\s*/(?:{denominator}|\s*\({denominator}\))(?![a-z])"
    fraction_form = rf"\\frac\{{{numerator}\}}\{{{denominator}\}}"
    return {
        "leibniz": f"{slash_form}|{fraction_form}",
        "partial": rf"(?:∂|\\partial)(?:_?{axis}+|_\{{{axis}+\}}){_SQUARED}?",  # ∂x, ∂_x², \partial_{xy}
        "laplace": _NABLA + _SQUARED + "|Δ(?=Δ)",  # ∇²; a single Δ is read as a word
        "div": _NABLA + _DOT,  # ∇·
        "SUBSCRIPT": rf"_(?:{axis}+|\{{{axis}+\}})|'+|[″\"]",  # _xx, _{xy}, or primes
    }


@lru_cache(maxsize=64)
def _compile_scanner(letters: str, unknown: str) -> re.Pattern[str]:
    """Compile one pattern with a named group for each kind of lexeme. The first group that matches has priority.

    An upper-case kind is a token of the grammar. `_tokenize_symbol` and `_read_word` convert the other kinds.
    """
    derivative_patterns = _make_derivative_patterns(letters, unknown)
    patterns = {"skip": _SKIPPED, **derivative_patterns, **_NUMBER_PATTERNS, **_OPERATOR_PATTERNS, "word": _WORD}
    return re.compile("|".join(f"(?P<{kind}>{pattern})" for kind, pattern in patterns.items()))


def tokenize(source: Source, scope: Scope) -> list[Token]:
    """Return the tokens of `source` with their offsets in its text. Raise InputError for invalid input."""
    _reject_ambiguous_tilde(source)
    tokens = _scan(source, scope)
    _match_brackets(tokens, source)
    _mark_calls(tokens)
    return tokens


def _reject_ambiguous_tilde(source: Source) -> None:
    """A tilde is read as =. That would be wrong for MATLAB's ~=, and for NumPy's ~ that means not."""
    if match := re.search(r"[~∼]=|(?:^|[(,&]|\b(?:and|or))\s*[~∼]", source.text):
        raise source.make_error("~ stands only for = between two sides. Write != or not.", *match.span())


def _scan(source: Source, scope: Scope) -> list[Token]:
    """Scan from left to right. One match may give several tokens, which then have the same span."""
    text = "".join(map(_normalize_character, source.text))
    scanner = _compile_scanner(scope.derivative_letters, scope.unknown)
    position, tokens = 0, []
    while position < len(text):
        match = scanner.match(text, position)
        if match is None:
            hint = CHARACTER_HINTS.get(text[position], "")
            raise source.make_error(f"{source.text[position]!r} has no meaning here. {hint}".strip(), position)
        if match.lastgroup == "word":
            pairs, end = _read_word(match, source, scope)
        else:
            pairs, end = list(_tokenize_symbol(str(match.lastgroup), match[0], scope)), match.end()
        tokens += [Token(name, value, position, end_pos=end) for name, value in pairs]
        position = end
    return tokens


def _mark_calls(tokens: list[Token]) -> None:
    """Retype each operator before a bracket as a function, whose argument is exactly the bracket's content."""
    for token, following in pairwise(tokens):
        if token.type == "OPERATOR" and following.type in ("_OPEN", "_BEGIN"):
            token.type = "FUNCTION"


def find_unknown(text: str, scope: Scope) -> str:
    """Return the name that the equation `text` differentiates, or "u".

    >>> find_unknown("-k ∇²φ = q", Scope.from_variables(("x", "y"), {"k": 1, "q": 1}))
    'phi'
    """
    text = "".join(map(_normalize_character, text))
    candidates = []
    for match in _find_differentiated_names(text, scope):
        word = normalize_name(match[1].lstrip("\\"))
        subscripted = re.split(r"\W", text[match.start(1) :].lstrip("\\"))[0]  # k_x may be a constant
        if normalize_name(subscripted) not in scope.names and not _tokenize_word(word, scope):
            candidates.append(_strip_defined_prefix(word, scope))
    candidates = [name for name in candidates if name not in ("d", "partial")]
    if not candidates or any(re.fullmatch("u[xyz]*", name) for name in candidates):
        return "u"
    return candidates[0]


def _find_differentiated_names(text: str, scope: Scope) -> list[re.Match[str]]:
    """Return the matches of apparently differentiated names, from left to right. Group 1 is the name."""
    axis = _make_name_pattern(*scope.derivative_letters)
    name = rf"\\?[^\W\d_{_SUPERSCRIPTS}][^\W_{_SUPERSCRIPTS}]*"
    operator = rf"Δ|{_NABLA}{_SQUARED}?|\\Delta|(?i:laplacian|laplace|lap|grad|diff)(?![a-z])|D{axis}*(?=[(\[])"
    patterns = (
        rf"(?:{operator})[\s(\[{{]*({name})",  # ΔT, grad(T)
        rf"({name})(?:_\{{?{axis}|['″])",  # T_x, T'
        rf"{_D}{_SQUARED}?\s*({name})\s*(?:/|\}}\{{)",  # dT/dx
        rf"(?:∂|\\partial)_?\{{?{axis}+\}}?{_SQUARED}?[\s(]*({name})",  # ∂_x T
        r"\b([^\W\d_])(?:xx|yy)\b",  # Txx
    )
    return sorted((match for pattern in patterns for match in re.finditer(pattern, text)), key=re.Match.start)


def _strip_defined_prefix(word: str, scope: Scope) -> str:
    """Strip a prefix of defined names, such as the k of kT_xx. The name of a Greek letter is never split."""
    if word in GREEK_NAMES.values():
        return word
    prefix_lengths = [length for length in range(1, len(word)) if _tokenize_word(word[:length], scope)]
    return word[max(prefix_lengths, default=0) :]


class _Word(NamedTuple):
    """A word and its span in the text."""

    raw: str
    name: str
    """The word without a backslash, and with its Greek letters spelled out."""
    start: int
    end: int
    remainder: str
    """All the text after the word."""


def _read_word(match: re.Match[str], source: Source, scope: Scope) -> tuple[list[TokenPair], int]:
    """Return the tokens of the matched word and its end offset. The tokens can depend on the text that follows."""
    # An underscore begins a derivative, as in u_x, unless it is part of a defined name, such as n_x.
    is_defined = normalize_name(match[0].lstrip("\\")) in scope.names
    raw = match[0] if is_defined else match[0].partition("_")[0]
    end = match.start() + len(raw)
    word = _Word(raw, normalize_name(raw.lstrip("\\")), match.start(), end, match.string[end:])

    if word.name.lower() in scope.measures and word.remainder.lstrip().startswith(("(", "[")):
        return [("FUNCTION", word.name.lower())], end
    if component := _read_indexed_component(word, source, scope):
        return component
    if pair := _read_mathematica_name(word, scope):
        return [pair], end
    pairs = _require_word_tokens(word, source, scope)
    _reject_ambiguous_brackets(word, pairs, source, scope)
    return pairs, end


def _read_indexed_component(word: _Word, source: Source, scope: Scope) -> tuple[list[TokenPair], int] | None:
    """Read x[i] or n[i], a coordinate or a component of the normal. Return None for anything else."""
    vectors = {"x": scope.coordinates, "n": scope.normal_names if scope.on_boundary else ()}
    components = vectors.get(word.name, ())
    index = _INDEX.match(word.remainder)
    if not index or not components or word.name in scope.constants:
        return None
    axis, end, dimension = int(index[1]) - scope.index_base, word.end + index.end(), len(components)
    if not 0 <= axis < dimension:
        message = f"the domain is {dimension}-D, so indices run from 0 to {dimension - 1}, or from 1 to {dimension}."
        if int(index[1]) <= dimension:
            message = (
                f"{word.name}[{index[1]}] counts from {1 - scope.index_base}, but the problem's other indices count "
                f"from {scope.index_base}. Use one convention, or write the coordinates by name."
            )
        raise source.make_error(message, word.start, end)
    return [("NAME", components[axis])], end


def _read_mathematica_name(word: _Word, scope: Scope) -> TokenPair | None:
    """Read the D of D[u, x] and the E of E^x, unless `scope` defines that name."""
    if word.name in scope.names:
        return None
    if word.name == "D" and word.remainder.startswith(("[", "(")):
        return "FUNCTION", "diff"
    if word.name == "E" and word.remainder.lstrip().startswith("^"):
        return _E
    return None


def _require_word_tokens(word: _Word, source: Source, scope: Scope) -> list[TokenPair]:
    """Return the tokens of the names in `word`. Raise InputError, with a hint, if it is undefined."""
    pairs = _tokenize_word(word.name, scope)
    # xe^x is a product, but a word that merely ends in e is more likely a typo.
    ends_in_stray_e = pairs is not None and len(pairs) > 1 and pairs[-1] == _E and word.remainder[:1] not in ("^", "*")
    if pairs is None or ends_in_stray_e:
        differentiated = word.remainder.startswith(("_", "'")) or word.name.startswith("Delta")
        raise source.make_error(describe_unknown_name(word.name, scope, differentiated), word.start, word.end)
    return pairs


def _reject_ambiguous_brackets(word: _Word, pairs: list[TokenPair], source: Source, scope: Scope) -> None:
    """Reject sinx(y), k[0], x(1) and k(x). Each could parse as a product, which is unlikely to be intended."""
    raw, name, start, end, remainder = word
    if remainder.startswith(("(", "[")) and any(kind == "FUNCTION" for kind, _ in pairs[:-1]):
        message = f"there is no function {raw}. Put brackets around a function's whole argument."
        raise source.make_error(message, start, end)
    if pairs[-1][0] == "NAME" and (index := _INDEX.match(remainder)):
        message = f"{raw} has no entries. For a product, write {raw} * {index[1]}."
        raise source.make_error(message, start, end + index.end())
    if name in scope.coordinates and (bracket := re.match(r"\([0-3]\)", remainder)):
        message = f"write the coordinates by name, or count them from 0 in square brackets, as in {raw}[0]."
        raise source.make_error(message, start, end + bracket.end())
    is_constant = name in scope.constants - scope.functions
    if is_constant and re.match(rf"\({_make_name_pattern(*scope.coordinates)}\)", remainder):
        message = f"{raw} is a constant, and no function. For a product, put a space after it."
        raise source.make_error(message, start, end)


def _normalize_character(character: str) -> str:
    """Return the canonical form of `character`, such as - for −. It has length 1, so offsets are preserved."""
    normalized = unicodedata.normalize("NFKC", character)
    return _LOOKALIKES.get(character, normalized if len(normalized) == 1 else character)


def _tokenize_symbol(kind: str, text: str, scope: Scope) -> Iterator[TokenPair]:
    """Yield the tokens for `text`, which the scanner matched as `kind`. `_read_word` handles words."""
    match kind:
        case "skip":
            return
        case "leibniz" | "partial":
            numerator, denominator = re.split(r"/|\}\{", text, maxsplit=1) if kind == "leibniz" else ("", text)
            yield "OPERATOR", "∂" + _parse_axes(denominator, scope)
            operand = re.sub(rf"^(?:\\frac\{{)?{_D}{_SQUARED}?", "", numerator)
            if operand.strip():  # du/dx, and not d/dx
                yield "UNKNOWN", scope.unknown
        case "laplace" | "div":
            yield "OPERATOR", kind
        case "superscript":
            yield "POWER", "^"
            if text.startswith("⁻"):
                yield "PLUS", "-"
            yield "NUMBER", unicodedata.normalize("NFKC", text.lstrip("⁻⁺"))
        case "fraction":
            yield "_FRACTION", text
            for digit in unicodedata.normalize("NFKC", text)[::2]:
                yield from (("_BEGIN", "{"), ("NUMBER", digit), ("_END", "}"))
        case "mark":
            others = {"∇": ("OPERATOR", "grad"), "√": ("OPERATOR", "sqrt"), "|": ("_BAR_OPEN", "|")}
            yield others.get(text) or (_PUNCTUATION[text], text)
        case "SUBSCRIPT" if text[0] == "_":
            yield kind, _parse_axes(text, scope)
        case "SUBSCRIPT":
            yield kind, text if text[0] == "'" else "''"  # ″ and " stand for two primes
        case "COMPARE":
            yield kind, _COMPARISONS.get(text.rstrip("q"), text)
        case "TIMES":
            yield kind, {r"\cdot": "·", r"\times": "*"}.get(text, text[-1])
        case _:
            yield kind, text


def _parse_axes(text: str, scope: Scope) -> str:
    """Return one letter per differentiation: "∂x²" gives "xx"."""
    pattern = rf"({_make_name_pattern(*scope.derivative_letters)})({_SQUARED})?"
    matches = re.findall(pattern, text.replace(r"\partial", ""))
    return "".join(to_greek_letter(axis.lstrip("\\")) * (2 if square else 1) for axis, square in matches)


def _tokenize_word(word: str, scope: Scope) -> list[TokenPair] | None:
    """Return the tokens of a name or a concatenation of names, such as `xy` or `pix`. Otherwise return None."""
    if word in KEYWORDS:
        return [(f"_{word.upper()}", word)]
    if pairs := _tokenize_name(word, scope) or (len(word) > 1 and _tokenize_name(word.lower(), scope)):
        return pairs
    if word in (scope.unknown + "r", scope.unknown + "t"):  # u r or u_r?
        return None
    split = _split_into_names(word, scope)
    if split and _E in split and split[-1] != _E:  # `ex` is a typo for exp, not e x
        return None
    return split


def _split_into_names(word: str, scope: Scope) -> list[TokenPair] | None:
    """Split `word` into distinct defined names. Return None if no split is found."""
    splits: dict[int, list[TokenPair]] = {0: []}  # the tokens of word[:end], for each end that has been reached
    for end in range(1, min(len(word), _MAX_SPLIT_LENGTH) + 1):
        for start in list(splits):
            pairs = _tokenize_name(word[start:end], scope)
            if pairs and pairs[0] not in splits[start]:
                splits[end] = splits[start] + pairs
                break
    return splits.get(len(word))


def _tokenize_name(word: str, scope: Scope) -> list[TokenPair] | None:
    """Return the tokens of one variable, constant, operator, function, or derivative such as uxx or Dx."""
    if word in scope.names:
        return [("UNKNOWN" if word == scope.unknown else "NAME", word)]
    if word in OPERATORS or word == "sqrt":
        return [("OPERATOR", OPERATORS.get(word, word))]
    if word in FUNCTION_ALIASES:
        return [("FUNCTION", FUNCTION_ALIASES[word])]
    axes = rf"{_make_name_pattern(*scope.coordinates, *AXES, 'n')}+"
    if scope.unknown in scope.names and (match := re.fullmatch(rf"{re.escape(scope.unknown)}({axes})", word)):
        return [("UNKNOWN", scope.unknown), ("SUBSCRIPT", _parse_axes(match[1], scope))]
    if "D" not in scope.names and re.fullmatch(f"D{axes}", word):
        return [("OPERATOR", "∂" + _parse_axes(word[1:], scope))]
    if word.startswith("var") and word[3:] in GREEK_NAMES.values():
        return _tokenize_name(word[3:], scope)
    return None


def _match_brackets(tokens: list[Token], source: Source) -> None:
    """Raise InputError for an unmatched bracket, and mark the bars that close an absolute value.

    A bar closes if it follows an operand while the innermost open bracket is a bar.
    """
    stack: list[Token] = []
    for k, token in enumerate(tokens):
        if token == "|" and stack and stack[-1] == "|" and tokens[k - 1].type in _OPERAND_ENDS:
            token.type = "_BAR_CLOSE"
        if token.type in ("_OPEN", "_BEGIN", "_BAR_OPEN"):
            stack.append(token)
        elif token.type in ("_CLOSE", "_END", "_BAR_CLOSE"):
            if not stack:
                raise source.make_error(f"this {token} closes nothing.", token.start_pos or 0)
            if _CLOSING_BRACKETS[(last := stack.pop())] != token:
                raise source.make_error(f"this {last} is not closed before the {token}.", last.start_pos or 0)
    if stack:
        raise source.make_error(f"this {stack[-1]} is never closed.", stack[-1].start_pos or 0)
