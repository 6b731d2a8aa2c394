"""Points from the arrays of NumPy's .npy and .npz files and of MATLAB's .mat files."""

import io
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
lazy import scipy.io

from core._util.messages import InputError, format_value
from core.geometry.files.nodes import Nodes, check_point_count, has_flag_column, is_integer

_MAT_HEADER_BYTES = 128
_MAT_BYTE_ORDERS = {b"\0\1IM": "<", b"\1\0MI": ">"}  # the header ends with version 0x0100, for -v6 and -v7 alike
_MAT_COMPRESSED_TYPE = 15
_MAT_HDF5_VERSIONS = (b"\0\2IM", b"\2\0MI")
_MAT_V4_PREFIXES = (b"\0\0\0\0", b"\0\0\3\xe8")  # the type of a real matrix, in either byte order
_NUMERIC_NPY_HEADER = re.compile(rb"'descr': '[<>|][biufc]")
_MAX_LISTED_ARRAYS = 12

type _Arrays = Mapping[str, np.ndarray]


class AmbiguousArrayError(InputError):
    """The file has no one array that is clearly the points. Each of `choices` is a valid `array_name`."""

    choices: tuple[str, ...] = ()


def load_arrays(data: bytes, max_bytes: int) -> _Arrays | None:
    """Return the numeric arrays in `data` by name, or None if it has another format. Nothing is unpickled.

    A .npy file's array is named "". `max_bytes` limits the size after decompression.
    """
    version = data[_MAT_HEADER_BYTES - 4 : _MAT_HEADER_BYTES]
    if data.startswith((b"\x89HDF", b"MATLAB 7.3")) or version in _MAT_HDF5_VERSIONS:
        raise InputError(
            "The file is HDF5, as MATLAB's save -v7.3 writes, which cannot be read. Save it again with save -v7."
        )
    if data.startswith(_MAT_V4_PREFIXES):
        raise InputError("The file is not text. If it is a MATLAB file of version 4, save it again with save -v7.")
    if data.startswith(b"# Created by Octave") and data.count(b"# name:") > 1:
        raise InputError("The file has several variables in Octave's text format. Save it again with save -v7.")
    try:
        if data.startswith(np.lib.format.MAGIC_PREFIX):
            return {"": np.load(io.BytesIO(data), allow_pickle=False)}
        if data.startswith(b"PK\3\4"):
            return _load_npz(data, max_bytes)
        if byte_order := _MAT_BYTE_ORDERS.get(version):
            return _load_mat(data, byte_order, max_bytes)
    except InputError:
        raise
    except Exception:  # a damaged file fails in a tokenizer, a parser, zlib or an allocation
        raise InputError("The NumPy or MATLAB file is damaged, or holds objects and not numbers.") from None
    return None


def select_nodes(arrays: _Arrays, array_name: str, dimension: int) -> Nodes:
    """Return the nodes in the array `array_name`, or in one array for each coordinate if it is a list such as "x,y".

    An empty `array_name` requires that just one array has the shape of points, and that no other array of non-integers
    is longer. A list is never implied, as x and y may be the axes of a grid.
    """
    if array_name or list(arrays) == [""]:
        return to_nodes(_stack_arrays(arrays, array_name), dimension, array_name)
    choices = [name for name, array in arrays.items() if array.size > 1 and _list_readings(array, dimension)]
    lengths = [max(array.shape, default=1) for array in arrays.values() if not is_integer(array)]
    is_unique = len(choices) == 1 and max(arrays[choices[0]].shape) >= max(lengths, default=0)
    coordinate_lists = _find_coordinate_lists(arrays, dimension) if dimension > 1 else []
    if len(arrays) == 1 or (is_unique and not coordinate_lists):
        return select_nodes(arrays, next(iter(choices or arrays)), dimension)
    choices += coordinate_lists
    advice = (
        f"Name the one with the points after the file's name and a colon, as in nodes.mat:{choices[0]}."
        if choices
        else f"None is N × {dimension} or {dimension} × N. If each coordinate has an array, list them: nodes.mat:x,y."
    )
    error = AmbiguousArrayError(f"{_describe_arrays(arrays)} {advice}" if arrays else _describe_arrays(arrays))
    error.choices = tuple(choices)
    raise error


def to_nodes(array: np.ndarray, dimension: int, name: str = "") -> Nodes:
    """Convert an `array` of shape (N, d) or (d, N). It may also have flags, or a constant z as a plane mesh has."""
    subject = f"The array {name}" if name else "The file's array"
    readings = _list_readings(array, dimension)
    if not readings:
        raise InputError(
            f"{subject} has shape {array.shape} and type {array.dtype}; {dimension}-D points are N × {dimension} or "
            f"{dimension} × N real numbers, optionally followed by an integer flag."
        )
    # An unnamed array is from a .npy file or a mesh, where a square one has a point in each row.
    if name and len(readings) > 1 and not np.array_equal(readings[0], readings[1]):
        raise InputError(
            f"{subject} has shape {array.shape}, so its points could be its rows or its columns. List them as text."
        )
    table = readings[0]
    check_point_count(len(table))
    if len(invalid_indices := np.flatnonzero(~np.isfinite(table).all(axis=1))):
        raise InputError(f"Point {invalid_indices[0] + 1} of the file is not finite.")
    return Nodes(table[:, :dimension].astype(float), table[:, -1] if table.shape[1] > dimension else None)


def _list_readings(array: np.ndarray, dimension: int) -> list[np.ndarray]:
    """Return those of `array` and its transpose that have a point in each row. An exact width takes precedence."""
    if array.ndim > 2 or not array.size or array.dtype.kind not in "iuf":
        return []
    tables = [np.atleast_2d(array), np.atleast_2d(array).T]
    return [table for table in tables if table.shape[1] == dimension] or [
        table
        for table in tables
        if (table.shape[1] == dimension + 1 and has_flag_column(table))
        or (dimension < table.shape[1] <= 3 and (table[:, dimension:] == table[0, dimension:]).all())
    ]


def _find_coordinate_lists(arrays: _Arrays, dimension: int) -> list[str]:
    """Return each list such as "xb,yb" of arrays whose names differ only in the axis."""
    candidates = (
        [name[:index] + chr(ord(letter) + axis) + name[index + 1 :] for axis in range(dimension)]
        for name in arrays
        for index, letter in enumerate(name)
        if letter in "xX"
    )
    return [",".join(names) for names in candidates if all(name in arrays and arrays[name].size > 1 for name in names)]


def _stack_arrays(arrays: _Arrays, array_name: str) -> np.ndarray:
    names = [array_name] if array_name in arrays else [name.strip() for name in array_name.split(",")]
    for name in names:
        if name not in arrays:
            raise InputError(f"There is no numeric array {format_value(name)}. {_describe_arrays(arrays)}")
    if len(names) == 1:
        return arrays[names[0]]
    if len({arrays[name].squeeze().shape for name in names}) > 1:
        raise InputError(f"The arrays {array_name} must have the same shape. {_describe_arrays(arrays)}")
    return np.column_stack([arrays[name].ravel("F") for name in names])  # as MATLAB's [x(:) y(:)]


def _describe_arrays(arrays: _Arrays) -> str:
    if list(arrays) in ([], [""]):
        return "The file has no named array of numbers."
    names = sorted(arrays, key=lambda name: -arrays[name].size)[:_MAX_LISTED_ARRAYS]
    entries = [f"{name:.60} ({' × '.join(map(str, arrays[name].shape or (1,)))})" for name in names]
    remainder = f", and {len(arrays) - len(names):,} smaller ones" if len(arrays) > len(names) else ""
    return f"The file has the arrays {', '.join(entries)}{remainder}."


def _load_npz(data: bytes, max_bytes: int) -> _Arrays:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_decompressed_size(sum(member.file_size for member in archive.infolist()), max_bytes)
        # Without a size, `read` would decompress everything before it applies the declared one.
        members = {
            member.filename.removesuffix(".npy"): archive.open(member).read(member.file_size)
            for member in archive.infolist()
            if member.filename.endswith(".npy")
        }
    if not members:
        raise InputError("The file is a ZIP archive or a spreadsheet, and no .npz. Save the points as CSV.")
    return {
        name: np.load(io.BytesIO(member), allow_pickle=False)
        for name, member in members.items()
        if _NUMERIC_NPY_HEADER.search(member[:128])
    }


def _load_mat(data: bytes, byte_order: str, max_bytes: int) -> _Arrays:
    offset, size = _MAT_HEADER_BYTES, 0
    while offset < len(data):  # SciPy decompresses without a limit
        element_type, length = struct.unpack_from(f"{byte_order}II", data, offset)
        element = data[offset + 8 : (offset := offset + 8 + length)]
        if element_type == _MAT_COMPRESSED_TYPE:
            element = zlib.decompressobj().decompress(element, max_bytes + 1)
        _check_decompressed_size(size := size + len(element), max_bytes)
    variables = scipy.io.loadmat(io.BytesIO(data), spmatrix=False)
    return dict(entry for name, value in variables.items() if name[0] != "_" for entry in _iter_arrays(name, value))


def _iter_arrays(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each numeric array in the variable `value`, with its MATLAB expression, such as mesh(2).p or sets{1}."""
    if type(value) is not np.ndarray:
        return
    if value.dtype.kind in "biufc":
        yield name, value
    elif value.dtype.kind in "OV":
        for index, item in enumerate(value.ravel("F"), 1):
            if not value.dtype.names:
                yield from _iter_arrays(f"{name}{{{index}}}", item)
            for field in value.dtype.names or ():
                yield from _iter_arrays(
                    f"{name}({index}).{field}" if value.size > 1 else f"{name}.{field}", item[field]
                )


def _check_decompressed_size(size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise InputError(
            f"The decompressed file is larger than the limit of {max_bytes // 10**6} MB. Save only the points in it."
        )
