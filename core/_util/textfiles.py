"""Decoding of users' text files."""

import re

lazy from bs4 import UnicodeDammit

from core._util.messages import InputError


def decode_text(data: bytes) -> str:
    r"""Decode `data` by its byte-order mark, or else as UTF-8 or Windows-1252. Every line ends in a line feed.

    >>> decode_text("x²\r\n".encode("utf-16")), decode_text("x²\r".encode("cp1252"))
    ('x²\n', 'x²\n')
    """
    text = (UnicodeDammit(data, user_encodings=["utf-8", "cp1252"]).unicode_markup or "").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(
            "The file is not plain text, or is UTF-16 without a byte-order mark. Save it as CSV or as text, in UTF-8."
        )
    return re.sub(r"\r{1,2}\n|\r", "\n", text.replace("\ufeff", ""))
