"""The lines of a text file, in whichever encoding it was saved."""

from __future__ import annotations

import codecs
import re

from epsf_net.frames._io.messages import warn

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def lines_of(content: bytes, name: str) -> list[str]:
    """The lines that are not blank. `name` is what a warning calls the file."""
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
        warn(f"{name} is not UTF-8, so it is read as Western European. Check the names in it.")
    lines = re.split("\r\n|\r|\n", text.rstrip("\x1a\0").replace("\ufeff", ""))
    return [line for line in lines if line.strip()]


def _encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # In UTF-16, every other byte of Latin text is zero.
    start = content[:100]
    if start.count(0) > len(start) / 4:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return "utf-8-sig"
