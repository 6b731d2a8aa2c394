"""The grammar, and the syntax tree of a text."""

from collections.abc import Iterator
from functools import cache
from itertools import accumulate
from typing import Any

from lark import Lark, Token, Tree, UnexpectedToken
from lark.lexer import Lexer

from core.language.expressions.names import to_greek_letter
from core.language.expressions.scope import Scope
from core.language.parser.source import MAX_LENGTH, MAX_NESTING, Source
from core.language.parser.tokens import tokenize

Node = Any
"""A lark Tree, or a Token for a number or a name."""

# The one ambiguity is where `bare` ends. The parser is greedy, so that `sin 2x cos y` is sin(2x) cos(y).
_GRAMMAR = """
?start: either
?either: both (_OR both)*
?both: negation (_AND negation)*
?negation: comparison | _NOT negation -> opposite
?comparison: sum (COMPARE sum)*
?sum: product (PLUS product)*
?product: signed (TIMES signed | factor)*
?signed: factor | PLUS signed -> sign
?factor: power | applied
?applied: OPERATOR factor -> call
        | head (bare | applied | UNKNOWN) -> call
?bare: plain+ -> product
?plain: leaf | leaf POWER signed -> raised
?power: postfix | postfix POWER signed -> raised
?postfix: atom | postfix SUBSCRIPT -> derivative
?atom: leaf | UNKNOWN | group | braces
     | head (group | braces) -> call
     | _FRACTION braces braces -> fraction
?leaf: NUMBER | NAME | _BAR_OPEN sum _BAR_CLOSE -> bars
?head: FUNCTION | FUNCTION POWER (NUMBER | _BEGIN NUMBER _END | _OPEN NUMBER _CLOSE)
group: _OPEN either (_COMMA either)* _CLOSE
braces: _BEGIN sum (_COMMA sum)* _END

%declare NUMBER NAME UNKNOWN FUNCTION OPERATOR SUBSCRIPT PLUS TIMES POWER COMPARE
%declare _AND _OR _NOT _OPEN _CLOSE _BEGIN _END _BAR_OPEN _BAR_CLOSE _COMMA _FRACTION
"""
POINT_VALUE_FUNCTION = "at"
"""The function that a result's `u_x(0, 1)` is parsed as: at(u_x, 0, 1)."""
_NESTING_KINDS = {"group", "braces", "bars", "raised", "sign", "opposite", "derivative", "call"}


class _PassThroughLexer(Lexer):
    def __init__(self, _: Any) -> None:
        pass

    def lex(self, tokens: Any) -> Iterator[Token]:  # type: ignore[override]
        return iter(tokens)


@cache
def _build_parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", lexer=_PassThroughLexer, propagate_positions=True)


def parse(source: Source, scope: Scope) -> Node:
    if len(source.text) > MAX_LENGTH:
        raise source.make_error(f"the text is longer than the limit of {MAX_LENGTH:,} characters.", MAX_LENGTH)
    tokens = _drop_coordinate_arguments(tokenize(source, scope), scope)
    _reject_other_arguments(tokens, source, scope)
    if scope.measures:
        tokens = _rewrite_point_values(tokens)
    if not tokens:
        raise source.make_error("nothing is written.")
    try:
        tree = _build_parser().parse(tokens)  # type: ignore[arg-type]
    except UnexpectedToken as error:
        if error.token.type == "$END":
            raise source.make_error("something is missing at the end.", len(source.text.rstrip())) from None
        start, end = get_span(error.token)
        hints = {",": " Decimals take a point, as in 1.5.", "-": " For an inverse write arcsin, or 1/sin(x)."}
        if any(token in scope.sides and token.end_pos == start for token in tokens):
            hints[","] = " Join sides with or, as in left or top."
        hint = hints.get(str(error.token), "")
        raise source.make_error(f"{source.text[start:end]} was not expected here.{hint}", start, end) from None
    _check_nesting(tree, source)
    for node in tree.find_data("call") if isinstance(tree, Tree) else ():
        _rewrite_operator_call(node, source, scope)
    return tree


def get_span(node: Node) -> tuple[int, int]:
    """Return the start and end offsets of `node` in the text."""
    positions: Any = node.meta if isinstance(node, Tree) else node
    return positions.start_pos, positions.end_pos


def get_kind(node: Node) -> str:
    return str(node.data if isinstance(node, Tree) else node.type.lower())


def get_arguments(node: Node) -> list[Node]:
    """Return the children of a bracket node, or `[node]` for any other node."""
    return list(node.children) if get_kind(node) in ("group", "braces") else [node]


def iter_factors(product: Node) -> Iterator[tuple[str, Node]]:
    """Yield each factor with its preceding operator: "*", "/", "·", or "" for none."""
    sign = ""
    for child in product.children:
        if get_kind(child) == "times":
            sign = str(child)
        else:
            yield sign, child
            sign = ""


def _drop_coordinate_arguments(tokens: list[Token], scope: Scope) -> list[Token]:
    """Remove the list of coordinates from `u(x, y)` and `u[x, y]`, and likewise from f, g and named functions."""
    expected = [part for name in scope.coordinates for part in (",", name)][1:]
    remaining = list(tokens)
    for k in reversed(range(len(tokens))):
        following = [str(token) for token in remaining[k + 1 : k + 3 + len(expected)]]
        is_function = tokens[k] in (scope.unknown, "f", "g") or tokens[k].type == "SUBSCRIPT"
        is_function |= _is_called(tokens, k, scope)
        if is_function and following in (["(", *expected, ")"], ["[", *expected, "]"]):
            del remaining[k + 1 : k + 1 + len(following)]
    return remaining


def _is_called(tokens: list[Token], k: int, scope: Scope) -> bool:
    """Return whether `tokens[k]` is a user-defined function that is directly followed by a bracket."""
    if tokens[k] not in scope.functions or k + 1 == len(tokens):
        return False
    return tokens[k + 1].type == "_OPEN" and tokens[k + 1].start_pos == tokens[k].end_pos


def _reject_other_arguments(tokens: list[Token], source: Source, scope: Scope) -> None:
    """Reject k(2x) and k(u) for a named function k, which would parse as products. h(u - 20) is a valid product."""
    for k in (k for k in range(len(tokens)) if _is_called(tokens, k, scope)):
        depths = accumulate((token.type == "_OPEN") - (token.type == "_CLOSE") for token in tokens[k + 1 :])
        inner = tokens[k + 2 : k + 1 + list(depths).index(0)]
        if len(inner) == 1 or scope.unknown not in inner:
            name, names = to_greek_letter(str(tokens[k])), ", ".join(map(to_greek_letter, scope.coordinates))
            message = f"{name} is taken only at ({names}), so write {name} alone. For a product, put a space after it."
            raise source.make_error(message, *get_span(tokens[k]))


def _rewrite_point_values(tokens: list[Token]) -> list[Token]:
    """Rewrite `u_x(0, 1)` and `du/dx(0, 1)` as calls of `POINT_VALUE_FUNCTION`, which bind as tightly as sin(1)."""
    rewritten = list(tokens)
    for k in reversed([k for k, token in enumerate(tokens) if token.type == "UNKNOWN"]):
        start, end = k, k + 1
        while start and tokens[start - 1].type == "OPERATOR" and tokens[start - 1].startswith("∂"):
            start -= 1
        while end < len(tokens) and tokens[end].type == "SUBSCRIPT":
            end += 1
        if end < len(tokens) and tokens[end].type == "_OPEN":
            pairs = ("FUNCTION", POINT_VALUE_FUNCTION), ("_OPEN", "(")
            call = [Token.new_borrow_pos(*pair, tokens[start]) for pair in pairs]
            rewritten[start : end + 1] = [*call, *tokens[start:end], Token.new_borrow_pos("_COMMA", ",", tokens[end])]
    return rewritten


def _rewrite_operator_call(call: Node, source: Source, scope: Scope) -> None:
    """Rewrite `diff(u, x, 2)` and `D[u, {x, 2}]` as ∂xx (u), and drop the list from `Laplacian[u, {x, y}]`."""
    head, inner = call.children[0], call.children[1]
    operand, *rest = get_arguments(inner)
    entries = [entry for part in rest for entry in get_arguments(part)]
    if head in ("laplace", "grad", "div") and len(rest) == 1 and tuple(entries) == scope.coordinates:
        inner.children = [operand]
    if head != "diff":
        return
    axes = ""
    for entry, previous in zip(entries, [None, *entries], strict=False):
        is_name = get_kind(entry) == "name"
        if is_name and to_greek_letter(entry) in scope.derivative_letters and entry not in scope.constants:
            axes += to_greek_letter(entry)
        elif entry in ("1", "2", "3", "4") and previous is not None and get_kind(previous) == "name":
            axes += axes[-1] * (int(entry) - 1)
        else:
            axes = ""
            break
    if not axes:
        message = "write what is differentiated, and then along what, as in diff(u, x, 2)."
        raise source.make_error(message, *get_span(call))
    call.children[0], inner.children = head.update(value="∂" + axes), [operand]


def _check_nesting(tree: Node, source: Source) -> None:
    stack = [(tree, 0)]
    while stack:
        node, depth = stack.pop()
        if depth > MAX_NESTING:
            raise source.make_error(f"this is nested deeper than the limit of {MAX_NESTING} levels.", get_span(node)[0])
        if isinstance(node, Tree):
            bracketed_call = node.data == "call" and get_kind(node.children[1]) in ("group", "braces")
            stack += [(child, depth + (node.data in _NESTING_KINDS and not bracketed_call)) for child in node.children]
