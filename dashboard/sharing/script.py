"""A Python script that reproduces an experiment."""

from core.discretization import PluginStrategy
from core.experiment import Experiment, dumps

_SCRIPT = '''\
# Reproduces an experiment from Kansa Lab. Needs the kansalab package.

import sys

import core
{plugins}
EXPERIMENT = """\\
{text}"""

experiment = core.loads(EXPERIMENT)
solution = core.solve(experiment)  # solution(points) gives its values at points of shape (N, d)

if hasattr(sys.stdout, "reconfigure"):  # a warning may have Greek letters, which Windows' code page lacks
    sys.stdout.reconfigure(encoding="utf-8")
print("fill distance:", solution.fill_distance)
print("relative L2 error:", solution.error_l2)
print("relative max error:", solution.error_max)
print("condition number:", solution.condition)
print("max error over the range:", solution.error_range)
print("verdict:", solution.verdict)
for warning in solution.warnings:
    print("warning:", warning)
'''
_RESULTS = """\
for name, formula in experiment.problem.results:
    print(f"{name}:", solution.result(name))  # it has a .value and an .error
"""


def generate_script(experiment: Experiment) -> str:
    """Return a script that solves `experiment`, escaped so that user input stays inside one string literal."""
    text = "".join(map(_escape_character, dumps(experiment))).replace('"""', r"\"\"\"")
    script = _SCRIPT.format(text=text, plugins=_generate_plugin_lines(experiment))
    return script + _RESULTS if experiment.problem.results else script


def _generate_plugin_lines(experiment: Experiment) -> str:
    """Return the lines that register a formula kernel, and a reminder to import a weights plugin."""
    method, formula, lines = experiment.method, experiment.kernel.definition, ""
    if formula:
        lines += f"\ncore.register_kernel({method.kernel!r}, {formula!r})\n"
    if isinstance(experiment.strategy, PluginStrategy):
        lines += f"\n# Import the plugin that registers the weights {method.weights!r} here.\n"
    return lines


def _escape_character(char: str) -> str:
    is_plain = char == "\n" or (char.isprintable() and char != "\\")
    return char if is_plain else char.encode("unicode_escape").decode()
