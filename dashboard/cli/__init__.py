"""The `kansalab` command. Each subcommand is a module with `register_command` and `run_command`."""

import argparse
import atexit
import gc
import io
import os
import re
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version

from core._util import InputError
lazy from core.experiment import load_plugins

# Allocations per garbage collection. At the default threshold, collections repeatedly interrupt the imports.
_IMPORT_GC_THRESHOLD = 200_000
COMMANDS = ("serve", "solve", "stability", "sweep", "reproduce", "handout")


def main(argv: Sequence[str] | None = None) -> int:
    gc.set_threshold(_IMPORT_GC_THRESHOLD)
    tokens = _attach_negative_values(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # On Windows, pipes and files default to a legacy code page without Greek. Terminals keep their encoding.
            stream.reconfigure(encoding=stream.encoding if stream.isatty() else "utf-8", errors="backslashreplace")
    try:
        arguments = _parse_arguments(_load_plugin_arguments(tokens))
        gc.freeze()  # Imported libraries are never freed, so exclude them from garbage collection.
        exit_code = int(arguments.run(arguments))
        sys.stdout.flush()
        atexit.register(gc.freeze)  # Skip the final collection, which would traverse every library.
    except InputError as error:
        print(f"kansalab: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print("kansalab: There is not enough memory for this. Lower n or γ.", file=sys.stderr)
        return 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        return 130
    return exit_code


def _parse_arguments(argv: list[str]) -> argparse.Namespace:
    """Parse `argv`. If it names a subcommand, import only that subcommand's module."""
    description = "Least-squares kernel collocation for elliptic problems."
    parser = argparse.ArgumentParser(prog="kansalab", description=description)
    parser.add_argument("--version", action="version", version=f"kansalab {version('kansalab')}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    command_names = [argv[0]] if argv and argv[0] in COMMANDS else COMMANDS
    for name in command_names:
        import_module(f"dashboard.cli.{name}").register_command(commands)
    plugin_help = "Run this file first, here and in each worker."
    for command in commands.choices.values():
        command.add_argument("--plugin", metavar="FILE.py", action="append", help=plugin_help)
    arguments, unknown_arguments = parser.parse_known_args(argv)
    if unknown_arguments and not getattr(arguments, "passes_through", False):
        parser.error(f"unrecognized arguments: {' '.join(unknown_arguments)}")
    arguments.rest = unknown_arguments
    return arguments


def _load_plugin_arguments(argv: list[str]) -> list[str]:
    """Load the plugins, and return `argv` without `--plugin`.

    This precedes the main parse, since plugins add to the choices of the other flags.
    """
    parser = argparse.ArgumentParser(prog="kansalab", add_help=False, allow_abbrev=False)
    parser.add_argument("--plugin", action="append", default=[])
    arguments, remaining = parser.parse_known_args(argv)
    if arguments.plugin or os.environ.get("KANSALAB_PLUGINS"):
        load_plugins(*arguments.plugin)
    return remaining


def _attach_negative_values(argv: Sequence[str]) -> list[str]:
    """Join each negative value to the preceding flag, as in `--at=-0.5,0`.

    Without the equals sign, argparse would parse `-0.5,0` and `-1e-3` as flags.
    """
    joined: list[str] = []
    for token in argv:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-(\.?\d|inf$)", token):
            joined[-1] += f"={token}"
        else:
            joined.append(token)
    return joined
