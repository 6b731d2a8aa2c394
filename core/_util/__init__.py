"""Utilities that are independent of PDEs: arrays, messages, progress, threads, the disk cache, text files."""

lazy from core._util import progress
lazy from core._util.arrays import Array, Indices, Mask, join_polylines
lazy from core._util.assets import ASSETS
lazy from core._util.diskcache import DiskCache
lazy from core._util.fitting import fit_power_law
lazy from core._util.messages import (
    EDIT_REMEDY,
    Finding,
    InputError,
    Remedy,
    format_scientific,
    format_value,
    make_unknown_name_error,
    replace_e_notation,
    to_superscript,
)
lazy from core._util.outputs import check_outputs, choose_partial_path, write_output
lazy from core._util.textfiles import decode_text
lazy from core._util.threads import CPU_COUNT, limit_threads
lazy from core._util.values import AUTO, GCV, Choice, Number, PointList
