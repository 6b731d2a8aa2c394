"""Input text, its size limits, and errors that mark a span of it."""

import unicodedata
from dataclasses import dataclass

from core._util.messages import InputError

MAX_LENGTH = 1000
MAX_NESTING = 20
MAX_EXPONENT = 1000

_CONTEXT_WIDTH = 36


@dataclass(frozen=True)
class Source:
    """The user's input `text`. `field` names it in error messages, as in "the equation"."""

    field: str
    text: str

    def make_error(self, message: str, start: int = 0, end: int | None = None) -> InputError:
        """Return an error of three lines: `message`, the input, and carets under `text[start:end]`."""
        first, last = max(0, start - _CONTEXT_WIDTH), start + 2 * _CONTEXT_WIDTH
        before = ("…" if first else "") + _to_printable(self.text[first:start])
        after = _to_printable(self.text[start:last]) + ("…" if last < len(self.text) else "")
        width = min(start + 1 if end is None else end, last) - start
        return InputError(f"In {self.field}: {message}\n  {before}{after}\n  {' ' * len(before)}{'^' * max(width, 1)}")


def _to_printable(text: str) -> str:
    """Replace each unprintable or combining character by a space, so that the carets align."""
    return "".join(c if c.isprintable() and not unicodedata.combining(c) else " " for c in text)
