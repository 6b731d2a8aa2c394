"""Typeset a syntax tree as LaTeX, in the order of the input and with all grouping explicit."""

import re
from itertools import groupby

from core.language.expressions.functions import FUNCTIONS
from core.language.expressions.names import GREEK_NAMES, normalize_name
from core.language.parser.syntax import Node, get_arguments, get_kind, iter_factors

_SIGNS = {"<=": r"\le", ">=": r"\ge", "!=": r"\ne"}
_OPERATORS = {"laplace": r"\Delta", "grad": r"\nabla", "div": r"\nabla\cdot"}
_ATOMS = ("name", "unknown", "bars")


def typeset_node(node: Node) -> str:
    parts = getattr(node, "children", [])
    match get_kind(node):
        case "number":
            return _typeset_number(str(node))
        case "name" | "unknown":
            return typeset_name(str(node))
        case "plus" | "compare":
            return _SIGNS.get(node, str(node))
        case "sum":
            return " ".join([typeset_node(parts[0]), *map(_typeset_operand, parts[1:])])
        case "comparison":
            return " ".join(map(typeset_node, parts))
        case "either":
            return r" \text{ or } ".join(map(typeset_node, parts))
        case "both":
            return r" \text{ and } ".join(map(typeset_node, parts))
        case "opposite":
            return r"\text{not } " + typeset_node(parts[0])
        case "sign":
            return parts[0] + _typeset_operand(parts[1])
        case "braces" if len(parts) == 1 and get_kind(parts[0]) in _ATOMS:
            return typeset_node(parts[0])
        case "group" | "braces":
            return _typeset_bracketed(node)
        case "bars":
            return rf"\left|{typeset_node(parts[0])}\right|"
        case "fraction":
            return rf"\frac{{{_typeset_unbracketed(parts[0])}}}{{{_typeset_unbracketed(parts[1])}}}"
        case "product":
            return _typeset_product(node)
        case "raised":
            return f"{_typeset_base(parts[0])}^{{{_typeset_unbracketed(parts[2])}}}"
        case "derivative":
            return _typeset_base(parts[0]) + (parts[1] if "'" in parts[1] else f"_{{{_typeset_axes(parts[1])}}}")
    return _typeset_call(*parts)


def _typeset_number(text: str) -> str:
    digits, _, exponent = text.lower().partition("e")
    digits = ("0" + digits if digits[0] == "." else digits).rstrip(".")
    if not exponent:
        return digits
    return ("" if digits == "1" else rf"{digits} \times ") + f"10^{{{int(exponent)}}}"


def typeset_name(name: str) -> str:
    match = re.fullmatch(r"([^\d_]+)_?([^_]*)", name)
    stem, index = match.groups() if match else (name, "")
    if stem in GREEK_NAMES.values() or stem == "eps":
        stem = r"\varepsilon" if stem.startswith("eps") else "\\" + stem
    elif len(stem) > 1:
        stem = r"\mathrm{" + stem.replace("_", r"\_") + "}"
    return stem + (f"_{{{index}}}" if index else "")


def _typeset_axes(axes: str) -> str:
    return "".join(axis if axis.isascii() else f"{typeset_name(normalize_name(axis))} " for axis in axes)


def _typeset_unbracketed(node: Node) -> str:
    """Typeset `node` without its brackets, for a context that groups implicitly, such as a numerator."""
    inner = get_arguments(node)
    return typeset_node(inner[0] if len(inner) == 1 else node)


def _typeset_bracketed(node: Node) -> str:
    return rf"\left({', '.join(map(typeset_node, get_arguments(node)))}\right)"


def _typeset_base(node: Node) -> str:
    """Typeset `node` as the base of an exponent or a subscript: in brackets, unless it is a single symbol."""
    is_plain = get_kind(node) in _ATOMS or (get_kind(node) == "number" and "e" not in node.lower())
    return typeset_node(node) if is_plain else _typeset_bracketed(node)


def _typeset_operand(node: Node) -> str:
    """Typeset `node` after a + or −: in brackets if it has a sign of its own."""
    return _typeset_bracketed(node) if _has_leading_sign(node) else typeset_node(node)


def _has_leading_sign(node: Node) -> bool:
    return get_kind(node.children[0] if get_kind(node) == "product" else node) == "sign"


def _typeset_product(node: Node) -> str:
    """A divisor goes under all the factors since the last fraction: `3 pi/4 x` is (3π/4) x."""
    pairs = list(iter_factors(node))
    leading_sign = ""
    if get_kind(first := pairs[0][1]) == "sign" and not _has_leading_sign(first.children[1]):
        leading_sign, pairs[0] = first.children[0], ("", first.children[1])
    typeset_factors: list[tuple[str, str]] = []
    pending: list[tuple[str, Node]] = []
    for sign, factor in pairs:
        if sign != "/":
            pending.append((sign, factor))
            continue
        if len(pending) == 1:
            sign, numerator = pending[0][0], _typeset_unbracketed(pending[0][1])
        elif pending:
            sign, numerator = pending[0][0], _join_factors([_typeset_factor(*pair) for pair in pending])
        else:
            sign, numerator = typeset_factors.pop()
        typeset_factors.append((sign, rf"\frac{{{numerator}}}{{{_typeset_unbracketed(factor)}}}"))
        pending = []
    return leading_sign + _join_factors(typeset_factors + [_typeset_factor(*pair) for pair in pending])


def _typeset_factor(sign: str, node: Node) -> tuple[str, str]:
    return sign, _typeset_bracketed(node) if get_kind(node) == "sign" else typeset_node(node)


def _join_factors(pairs: list[tuple[str, str]]) -> str:
    """Join typeset factors, with a dot where the input has one, or where digits would otherwise be adjacent."""
    text = pairs[0][1]
    for sign, factor in pairs[1:]:
        needs_dot = sign == "·" or factor[0].isdigit() or (factor.startswith(r"\frac") and text[-1].isdigit())
        text += (r" \cdot " if needs_dot else " ") + factor
    return text


def _typeset_call(head: Node, operand_node: Node) -> str:
    has_exponent = get_kind(head) == "head"
    exponent = f"^{{{_typeset_number(head.children[2])}}}" if has_exponent else ""
    name, operands = str(head.children[0] if has_exponent else head), get_arguments(operand_node)
    if name == "if" and len(operands) == 3:
        test, then, otherwise = map(typeset_node, operands)
        return rf"\left({then} \text{{ if }} {test} \text{{, else }} {otherwise}\right)"
    if name in FUNCTIONS:
        return FUNCTIONS[name].typeset(name, [typeset_node(argument) for argument in operands], exponent)
    if name == "dot":
        factors = (_typeset_unbracketed(part) if get_kind(part) == "call" else _typeset_base(part) for part in operands)
        return r" \cdot ".join(factors)
    is_u = [get_kind(part) for part in operands] == ["unknown"]
    operand = f" {typeset_node(operands[0])}" if is_u else _typeset_bracketed(operand_node)
    if name in _OPERATORS:
        return _OPERATORS[name] + operand
    runs = [(axis, len(list(run))) for axis, run in groupby(name[1:])]
    denominator = " ".join(rf"\partial {_typeset_axes(axis)}" + (f"^{n}" if n > 1 else "") for axis, n in runs)
    numerator = r"\partial" + (f"^{len(name) - 1}" if len(name) > 2 else "")
    if is_u:
        return rf"\frac{{{numerator}{operand}}}{{{denominator}}}"
    return rf"\frac{{{numerator}}}{{{denominator}}}{operand}"
