"""Format a SymPy tree as parsable text, for messages that suggest an input."""

from collections.abc import Mapping

from sympy import Expr

from core.language.converters.callables import CallableHead
from core.language.expressions.functions import Call

_TEMPLATES = {"positive": "({} > 0)", "side": "sign({})", "if": "if({} > 0.5, {}, {})", "angle": "θ"}


def to_plain_text(node: Expr, names: Mapping[str, str]) -> str:
    """Format `node` so that it can be a factor of a product. `names` maps each variable to the user's name for it.

    >>> from core.language import parse_formula
    >>> to_plain_text(parse_formula("1 + sin(2x)", ("x",)).expression, {"x": "r"})
    '(1 + sin(2 * r))'
    """
    if node.is_Number:
        return f"{float(node):.15g}" if node >= 0 else f"({float(node):.15g})"
    if node.is_Symbol:
        return names[node.name]
    if isinstance(node, Call) and isinstance(node.head, CallableHead):
        return node.head.text
    parts = [to_plain_text(part, names) for part in (node.operands if isinstance(node, Call) else node.args)]
    if node.is_Add:
        return f"({' + '.join(parts)})"
    if node.is_Mul:
        return " * ".join(parts)
    name = node.name if isinstance(node, Call) else "pow"
    return _TEMPLATES[name].format(*parts) if name in _TEMPLATES else f"{name}({', '.join(parts)})"
