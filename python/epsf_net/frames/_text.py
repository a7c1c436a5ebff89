"""Text, as people save it and read it."""

from __future__ import annotations

import codecs
import re

from epsf_net.frames._frame import warn

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def lines_of(content: bytes, name: str) -> list[str]:
    """Those that are not blank."""
    encoding = next((kind for mark, kind in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and content[:100].count(0) > len(content[:100]) / 4:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
        warn(f"{name} is not UTF-8, so it is read as Western European. Check the names in it.")
    lines = re.split("\r\n|\r|\n", text.rstrip("\x1a\0").replace("\ufeff", ""))
    return [line for line in lines if line.strip()]


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
