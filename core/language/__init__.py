"""The formula language: text → tokens → syntax tree → SymPy expression and LaTeX. SymPy is imported on first use.

Each subpackage imports only from those listed before it.

- `expressions`: SymPy trees, their evaluation and derivatives, and the scope of their names.
- `parser`: text to syntax tree, with error messages, and syntax tree to LaTeX.
- `converters`: Python callables and SymPy objects to expressions, and expressions to plain text.
- `readers`: syntax trees to formulas, linear forms and boundary regions.
- `bounds`: the range of a formula on a box.
"""

lazy from core.language.expressions.formula import Formula
lazy from core.language.expressions.names import to_greek_letter
lazy from core.language.parser.source import MAX_LENGTH
lazy from core.language.readers.parsing import parse_formula
