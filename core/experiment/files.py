"""Experiment files, and the examples that come with the product."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping, Sized
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import tomli_w

from core._util.arrays import Coordinates
from core._util.assets import ASSETS
from core._util.messages import InputError, format_value, make_unknown_name_error
from core._util.outputs import register_input
from core._util.textfiles import decode_text
from core._util.values import AUTO, NumberList, PointList
from core.discretization.space_kinds import ENRICHED_ONLY, STENCIL_SETTINGS
from core.experiment.defaults import make_default_method
from core.experiment.experiment import Experiment
from core.experiment.method import ADAPTIVE_ONLY, PERTURBATIONS, SETTINGS, Method
from core.geometry.files.meshes import read_mesh_points
from core.geometry.files.outlines import read_outline
from core.geometry.files.pointfiles import MAX_DISK_BYTES, read_domain_nodes, read_points
from core.pde.problem import Problem
lazy from core.pde.checks.wellposed import compile_problem

VERSIONS = (1, 2)
"""They differ in their defaults alone: the paper's method in version 1; the enriched one and "auto" in version 2."""
MAX_FILE_BYTES = 10_000_000
"""The limit for an experiment in a link or an upload."""
_SINCE_VERSION_2 = ("space", *ENRICHED_ONLY)
# Either version may have these groups of settings, and each group is written only if it is used.
_OPTIONAL_GROUPS = (
    ("refinement", *ADAPTIVE_ONLY),
    PERTURBATIONS,
    STENCIL_SETTINGS,
    ("boundary_points",),
    ("center_epsilons",),
)
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xy", ".xyz", ".npy", ".npz", ".mat", "")
_FILE_SUFFIX = re.compile(r"\.(?![eE][-+\d])[A-Za-z]\w*$")  # such as .csv, but not the exponent of 1.e5
_ARRAY_REFERENCE = re.compile(r"(.+\.(?:mat|npz)):([^/\\]*)", re.IGNORECASE)  # nodes.mat:dsites; C:\nodes.mat is none
_POSE_HINT = 'For Python values, use pose, as in pose("-Δu = 1", domain={…}, n=31) or pose(**problem, **method).'
_MARKDOWN_FENCE = re.compile(r"^ *(```+|~~~+)[\w ]*\n(.*?)^ *\1", re.MULTILINE | re.DOTALL)


def load(source: str | os.PathLike[str], /, **settings: Any) -> Experiment:
    """Load an experiment from a preset or a file.

    Parameters
    ----------
    source
        A preset's name, or a TOML file's path. Paths in the file are relative to its directory.
    **settings
        Other values for [method] keys, or for the problem's constants, as for `Experiment.replace`.

    Returns
    -------
    Experiment

    Raises
    ------
    InputError
        If the file cannot be read, a setting is out of range, or the problem cannot be read or is not well posed.

    Examples
    --------
    >>> load("pde1", tau=6, n=31).method
    Method(tau=6.0, epsilon=5.0, n=31, transform='sine')
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"load takes a preset's name or a file's path, not {format_value(source)}. {_POSE_HINT}")
    if source in read_example_tables():
        experiment = load_example(str(source))
        register_input(ASSETS / "examples" / f"{source}.toml")
    elif (path := Path(source)).suffix or os.path.exists(path):  # noqa: PTH110  (Path.exists raises on long names)
        experiment = from_text(decode_text(read_bytes(path)), path.parent)
    else:
        raise make_unknown_name_error("preset or file", str(source), read_example_tables())
    tables = experiment.group_by_table(settings)
    method = _with_point_files(tables["method"], Path(), experiment.problem, experiment.method)
    return validate_experiment(experiment.replace(constants=tables["constants"], method=method))


@cache
def load_example(name: str) -> Experiment:
    return from_text((ASSETS / "examples" / f"{name}.toml").read_text(encoding="utf-8"))


@cache
def read_example_tables() -> dict[str, dict[str, Any]]:
    """Return each preset's raw [problem] table, which is enough for a menu and much faster than building them all."""
    paths = sorted((ASSETS / "examples").glob("*.toml"), key=lambda path: (not path.stem.startswith("pde"), path.stem))
    return {path.stem: tomllib.loads(path.read_text(encoding="utf-8"))["problem"] for path in paths}


def loads(text: str) -> Experiment:
    """Load an experiment from a file's text. This opens no other file, so `text` may be untrusted.

    Parameters
    ----------
    text
        TOML, with a [problem] table and optionally a [method] table.

    Returns
    -------
    Experiment

    Raises
    ------
    InputError
        If the text is no experiment, or the problem cannot be read or is not well posed.
    """
    if not isinstance(text, str):
        raise InputError(f"loads takes the text of a file, not {format_value(text)}. {_POSE_HINT}")
    return validate_experiment(from_text(text))


def from_text(text: str, directory: Path | None = None) -> Experiment:
    """Like `loads`, but leave the formulas for a worker to compile. Paths in `text` are relative to `directory`.

    A text with no `version` is of version 1 if it has a [method] table, whose settings refer to those defaults.
    """
    table = parse_toml(text)
    return from_table(table, directory, version=1 if "method" in table else 2)


def validate_experiment(experiment: Experiment) -> Experiment:
    """Return `experiment`, after compiling its formulas and checking that they are well posed."""
    compile_problem(experiment.problem)
    return experiment


def dumps(experiment: Experiment) -> str:
    """Return the text of a file that holds every setting, so that it does not depend on the defaults."""
    return tomli_w.dumps(to_saved_table(experiment))


def to_saved_table(experiment: Experiment) -> dict[str, Any]:
    """Return `to_table(experiment)` for a file or a link. Raise InputError if it could not be read back."""
    if names := experiment.problem.unserializable_names:
        raise InputError(
            f"This experiment cannot be saved or linked, because of {', '.join(names)}: a file holds no callable, "
            "SymPy expression or named function. Write each as text in the formulas, or share the script instead."
        )
    return to_table(experiment)


def to_table(experiment: Experiment) -> dict[str, Any]:
    """Return the tables of the experiment's file.

    They are of version 1 if that can hold the experiment, so that its files and links stay as they have always been.
    """
    method, defaults = experiment.method.to_table(), Method().to_table()
    for group in _OPTIONAL_GROUPS:
        if all(method[name] == defaults[name] for name in group):
            method = {name: value for name, value in method.items() if name not in group}
    version = 2
    if all(method[name] == defaults[name] for name in _SINCE_VERSION_2):
        version, method = 1, {name: value for name, value in method.items() if name not in _SINCE_VERSION_2}
    problem = experiment.problem.to_table()
    if experiment.problem.results:
        problem["results"] = dict(experiment.problem.results)
    return {"version": version, "problem": problem, "method": method}


def from_table(table: Mapping[str, Any], directory: Path | None = None, version: int = 1) -> Experiment:
    """Build the experiment that a file's tables describe. `version` applies if `table` has none.

    Paths are relative to `directory`. If that is None, no file is read, and naming one is an error.
    """
    version = table.get("version", version)
    if str(version) not in map(str, VERSIONS):
        raise InputError(
            f"The experiment has version = {format_value(version)}; this Kansa Lab reads versions 1 and 2."
        )
    for name in table.keys() - {"version", "problem", "method"}:
        if name in SETTINGS:
            raise InputError(f"{name} belongs under the heading [method].")
        raise make_unknown_name_error("table", name, ["version", "problem", "method"])
    if not isinstance(table.get("problem"), Mapping) or not isinstance(table.get("method", {}), Mapping):
        raise InputError("An experiment needs a [problem] table, and may have a [method] table.")
    problem = Problem.from_table(_with_outline_files(table["problem"], directory))
    settings = _with_point_files(table.get("method", {}), directory, problem)
    space = SETTINGS["space"].read("space", settings.get("space", "plain" if str(version) == "1" else "enriched"))
    refinement = "uniform" if str(version) == "1" else AUTO
    defaults = make_default_method(problem.domain, space).with_settings({"refinement": refinement})
    return Experiment(problem, defaults.with_settings(settings))


def parse_toml(text: str) -> dict[str, Any]:
    """Parse the TOML `text`, which may have been pasted with its Markdown fence and with prose around that."""
    try:
        return tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))
    except (ValueError, RecursionError) as error:
        if fence_match := _MARKDOWN_FENCE.search(text.replace("\r\n", "\n")):
            lines_before = fence_match.string.count("\n", 0, fence_match.start(2))
            return parse_toml(
                "\n" * lines_before + fence_match[2]
            )  # so that an error gives the pasted text's line number
        hint = ' It has curly quotes: TOML needs straight ones, ".' if set(text) & set("“”‘’") else ""
        raise InputError(f"The experiment is not valid TOML: {error}.{hint}") from None


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_DISK_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    if len(data) > MAX_DISK_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_DISK_BYTES // 10**6} MB.")
    register_input(path)
    return data


def _with_point_files(
    settings: Mapping[str, Any], directory: Path | None, problem: Problem, method: Method | None = None
) -> dict[str, Any]:
    """Return `settings`, which are changes to `method` if that is given, with each file name replaced by its points.

    With `boundary_points`, a file's flags divide its points between that setting and `added_points`.
    """
    boundary_points = settings.get("boundary_points", method.boundary_points if method else ())
    has_boundary_points = not isinstance(boundary_points, Sized) or len(boundary_points) > 0
    resolved = dict(settings)
    for name, value in settings.items():
        setting = SETTINGS.get(name)
        if not isinstance(setting, PointList | NumberList) or not (source := _resolve_file(name, value, directory)):
            continue
        path, array_name = source
        data = read_bytes(path)
        with _prefix_errors(name, path):
            if isinstance(setting, NumberList):
                resolved[name] = read_points(data, 1, array_name=array_name)
            elif path.suffix.lower() not in _TABLE_SUFFIXES:
                resolved[name] = read_mesh_points(path, problem.domain.dimension)
            else:
                nodes = read_domain_nodes(data, problem.coordinate_system, array_name)
                if name == "boundary_points":
                    resolved[name] = nodes.select_boundary(problem.domain)
                elif name == "added_points" and has_boundary_points:
                    resolved[name] = nodes.select_interior(problem.domain)
                else:
                    resolved[name] = nodes.to_coordinates()
    return resolved


def _with_outline_files(problem: Mapping[str, Any], directory: Path | None) -> Mapping[str, Any]:
    """Return the [problem] table with each file name in its domain replaced by the file's rings."""
    if not isinstance(problem.get("domain"), Mapping):
        return problem
    coordinates = re.findall(r"\w+", str(problem.get("coordinates", "")))  # from a list or a text

    def read_rings(key: str, value: Any) -> list[Coordinates] | None:
        if not (source := _resolve_file(key, value, directory)):
            return None
        path, array_name = source
        data = read_bytes(path)
        with _prefix_errors(key, path):
            return read_outline(data, coordinates, array_name)

    domain, holes = dict(problem["domain"]), []
    if rings := read_rings("vertices", domain.get("vertices")):
        domain["vertices"], *holes = rings
    input_holes = domain.get("holes", [])
    for hole in input_holes if isinstance(input_holes, list | tuple) else [input_holes]:
        holes.append((read_rings("holes", hole) or [hole])[0])
    return {**problem, "domain": domain | ({"holes": holes} if holes else {})}


def _resolve_file(key: str, value: Any, directory: Path | None) -> tuple[Path, str] | None:
    """Return the path and the array name, which may be empty, that `value` gives. Return None if it names no file."""
    if not isinstance(value, str | os.PathLike):
        return None
    reference = _ARRAY_REFERENCE.fullmatch(os.fspath(value))
    if isinstance(value, str) and not (reference or _FILE_SUFFIX.search(value)):
        return None
    if directory is None:
        raise InputError(f"{key} names the file {format_value(value)}, which the page cannot open: upload it instead.")
    return (directory / reference[1], reference[2].strip()) if reference else (directory / value, "")


@contextmanager
def _prefix_errors(key: str, path: Path) -> Iterator[None]:
    """Name the setting and the file in an InputError, as an experiment may read several files."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}, from {path.name}: {error}") from None
