"""The entry point from text to `Formula`. SymPy is imported on the first call."""

from collections.abc import Mapping
from types import MappingProxyType

lazy from core.language.expressions.formula import Formula
lazy from core.language.expressions.scope import Scope
lazy from core.language.parser.source import Source
lazy from core.language.readers.reader import TreeReader


def parse_formula(
    text: str,
    variables: tuple[str, ...],
    constants: Mapping[str, float] = MappingProxyType({}),
    field: str = "the formula",
) -> Formula:
    """Parse `text` as a function of `variables`. `field` names the input in error messages.

    >>> parse_formula("k x² + sin(π y)", ("x", "y"), {"k": 2})([[3, 0.5]])
    array([19.])
    """
    return TreeReader(Source(field, text), Scope.from_variables(variables, constants)).read_formula()
