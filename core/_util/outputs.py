"""Output files: written atomically, and never over an input file or another output."""

import os
import stat
import sys
import uuid
from collections.abc import Collection, Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path

from core._util.messages import InputError

_input_paths: set[Path] = set()
"""The resolved path of every experiment, point, outline and plugin file that this process has read."""


def register_input(path: Path) -> None:
    """Record `path` as an input file, which `check_outputs` and `write_output` then reject as an output."""
    _input_paths.add(path.resolve())


def check_outputs(outputs: Iterable[tuple[str, Path]]) -> None:
    """Raise InputError unless each path is writable, and is neither an input file nor another of the `outputs`.

    Each output is a label for the message, such as "--csv", and a path.
    """
    checked: list[tuple[str, Path]] = []
    for label, path in outputs:
        prefix = f"Cannot write {label} {path}" if label else f"Cannot write {path}"
        for input_path in tuple(_input_paths):
            if os.path.isfile(input_path) and _is_same_file(path, input_path):  # noqa: PTH113
                raise InputError(f"{prefix}: it is the input file {input_path}. Choose another path.")
        try:
            if _is_stream(path):
                continue
        except (OSError, ValueError) as error:
            raise InputError(f"{prefix}: {getattr(error, 'strerror', error)}.") from None
        target = path.resolve()
        if target.is_dir() or not target.parent.is_dir() or not os.access(target.parent, os.W_OK):
            raise InputError(f"{prefix}: it must be a file in a directory that exists and is writable.")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"{prefix}: the file is read-only.")
        for other_label, other_path in checked:
            if _is_same_file(path, other_path):
                raise InputError(f"{prefix}: it is the same file as {other_label} {other_path}. Choose another path.")
        checked.append((label, path))


def write_output(path: Path, content: str | bytes) -> None:
    """Write a user's output file, text as UTF-8. On failure, raise InputError and leave any existing file unchanged."""
    check_outputs([("", path)])
    data = content.encode() if isinstance(content, str) else content
    try:
        if not _is_stream(path):
            write_atomically(path, data)
            return
        sys.stdout.flush()
        # Reopening a redirected standard stream would truncate its file, so its descriptor is used.
        descriptor = _find_standard_descriptor(path.stat())
        with open(descriptor or path, "wb", closefd=descriptor is None) as stream:
            stream.write(data)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def write_atomically(path: Path, data: bytes, durable: bool = True) -> None:
    """Replace the file at `path`, or a symlink's target, with `data` in one step. Its mode and owner are preserved.

    With `durable`, the data reach the disk before the rename, so a power failure leaves the old or the new content.
    """
    target = path.resolve()
    previous = target.stat() if target.exists() else None
    mode = stat.S_IMODE(previous.st_mode) if previous else 0o666
    temporary_path = target.with_name(f".kansalab-{uuid.uuid4().hex}.tmp")
    try:
        with open(temporary_path, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(data)
            file.flush()
            if durable:
                os.fsync(file.fileno())
        if previous:
            if sys.platform != "win32":
                for owner in ((-1, previous.st_gid), (previous.st_uid, -1)):
                    with suppress(OSError):  # only root can assign a file to another user
                        os.chown(temporary_path, *owner)
            temporary_path.chmod(mode)  # restores the bits that the umask cleared
        temporary_path.replace(target)
    finally:
        temporary_path.unlink(missing_ok=True)


def choose_partial_path(path: Path, reserved_paths: Collection[Path]) -> Path:
    """Return `path` for an incomplete output if that replaces no file, and else an unused `NAME.partial.EXT`."""
    if not path.exists() or _is_stream(path):
        return path
    for index in count(1):
        candidate = path.with_stem(f"{path.stem}.partial{f'-{index}' if index > 1 else ''}")
        if not os.path.lexists(candidate) and not any(_is_same_file(candidate, other) for other in reserved_paths):
            break
    return candidate


def _is_stream(path: Path) -> bool:
    """Whether `path` is a device, a pipe, or the file that stdout or stderr is redirected to. None can be replaced."""
    try:
        status = path.stat()
    except FileNotFoundError, NotADirectoryError:
        return False
    is_special = not (stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode))
    return is_special or _find_standard_descriptor(status) is not None


def _find_standard_descriptor(status: os.stat_result) -> int | None:
    """The descriptor of stdout or stderr, if it is open on the file with this `status`."""
    for descriptor in (1, 2):
        with suppress(OSError):  # the descriptor is closed
            if os.path.samestat(status, os.fstat(descriptor)):
                return descriptor
    return None


def _is_same_file(first: Path, second: Path) -> bool:
    """Whether two paths name one file, through links or other spellings. The file need not exist."""
    try:
        return first.samefile(second)
    except OSError:
        return first.resolve() == second.resolve()
    except ValueError:  # a null byte
        return False
