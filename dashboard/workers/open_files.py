"""The limit on open files: macOS allows a process 256, and each browser's connections take about seven."""

import sys
from contextlib import suppress
lazy import resource

TARGET_OPEN_FILE_LIMIT = 10_240  # the most that macOS grants whatever its hard limit says


def raise_open_file_limit() -> None:
    """Raise the soft limit to `TARGET_OPEN_FILE_LIMIT` or the hard limit. Windows has no such limit."""
    if sys.platform != "win32":
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        target = TARGET_OPEN_FILE_LIMIT if hard == resource.RLIM_INFINITY else min(TARGET_OPEN_FILE_LIMIT, hard)
        if soft != resource.RLIM_INFINITY and soft < target:
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (target, hard))
