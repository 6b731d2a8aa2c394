"""Convert the definition of f, g, exact or a named function (text, SymPy expression or callable) to a `Formula`."""

import sympy

from core._util.messages import format_value
from core.language.converters.callables import CallableHead
from core.language.converters.supplied import Definition, PythonFunction, SympyDefinition
from core.language.converters.symbolic import SympyTranslator, UnsupportedNodeError
from core.language.expressions.formula import Formula
from core.language.expressions.functions import Call
from core.language.expressions.names import normalize_name, to_greek_letter
from core.language.expressions.scope import Scope
from core.language.parser.source import Source
from core.language.readers.reader import TreeReader


def read_definition(name: str, definition: Definition | None, scope: Scope) -> tuple[Formula | None, set[str]]:
    """Return the formula (None if `definition` is None) and the names it uses. `name` is its key, such as "f"."""
    field = {"f": "f", "g": "g", "exact": "the exact solution"}.get(name, f"the function {name}")
    if definition is None:
        return None, set()
    if isinstance(definition, str):
        reader = TreeReader(Source(field, definition), scope)
        return reader.read_formula(), set(reader.used_names)
    if isinstance(definition, PythonFunction):
        return _wrap_callable(definition, scope), set()

    translator = SympyTranslator(field, scope)
    try:
        expression = translator.translate(definition.expression)
    except UnsupportedNodeError as error:
        return _wrap_callable(_lambdify_definition(name, definition, translator, error.node), scope), set()
    return Formula(expression, scope.variables, sympy.latex(definition.expression)), translator.used_names


def _wrap_callable(function: PythonFunction, scope: Scope) -> Formula:
    head = CallableHead(function, scope.box, (0,) * len(scope.coordinates))
    expression = Call(head, *(scope.values[name] for name in scope.coordinates))
    return Formula(expression, scope.variables, r"\text{a callable}")


def _lambdify_definition(
    name: str, definition: SympyDefinition, translator: SympyTranslator, unsupported: sympy.Basic
) -> PythonFunction:
    """Convert an expression with an `unsupported` node, such as LambertW(x), to a callable that SciPy evaluates."""
    scope, expression = translator.scope, definition.expression
    arguments = {coordinate: sympy.Dummy() for coordinate in scope.coordinates}
    substitutions, constants = {}, {}
    for symbol in expression.free_symbols:
        value = translator.translate(symbol)
        if value.is_Number:
            substitutions[symbol] = constants[symbol.name] = value
        elif normalize_name(symbol.name) in arguments:
            substitutions[symbol] = arguments[normalize_name(symbol.name)]
        else:
            raise translator.make_error(
                f"formulas have nothing like {format_value(unsupported)}, so the expression can hold only "
                f"coordinates and constants, and not {symbol.name}."
            )
    try:
        function = sympy.lambdify(list(arguments.values()), expression.xreplace(substitutions), "scipy", use_imps=False)
    except NotImplementedError, ValueError, KeyError:
        message = f"{format_value(unsupported)} cannot be evaluated. Give a callable in its place."
        raise translator.make_error(message) from None
    key = f"{definition.key} {sorted(constants.items())}"
    return PythonFunction(function, name, tuple(map(to_greek_letter, scope.coordinates)), key)
