"""Reads a file as text, however it was saved.

A byte-order mark, UTF-16 and any line ends are fine.
What is not Unicode is read as Western Windows text, with a warning that shows the first accented
word. Where that reading is plainly wrong, it is an error.
"""

import codecs
import re
from pathlib import Path

from ..support import limits
from ..support.errors import InputError, show, warn
from ..switch.names import tidy

# UTF-32 comes first because its mark begins like that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def read_bytes(path: Path) -> bytes:
    """A regular file's contents, if it is within the limit on size."""
    try:
        if path.exists() and not path.is_file():
            raise InputError("this is not a regular file")
        limits.check_limit("bytes", path.stat().st_size, limits.FILE_BYTES)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None


def read_text(path: Path, encoding: str | None = None) -> str:
    """``encoding`` is the code page to use where the file is not Unicode."""
    text = _decode(read_bytes(path), encoding, path.name)
    if "\0" in text:
        raise InputError("this is not a text file")
    return re.sub("\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def _decode(raw: bytes, code_page: str | None, file: str) -> str:
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if marked is None and b"\0" in raw[:64]:  # UTF-16 without its mark
        zeros_come_second = raw[1:64:2].count(0) > raw[:64:2].count(0)
        marked = "utf-16-le" if zeros_come_second else "utf-16-be"
    try:
        return raw.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            raise InputError(f"byte {error.start} is not valid {marked}; save as UTF-8") from None
    return _from_code_page(raw, code_page, file)


def _from_code_page(raw: bytes, code_page: str | None, file: str) -> str:
    try:
        text = raw.decode(code_page or "cp1252", errors="replace")
    except (LookupError, UnicodeError):
        raise InputError(f"encoding is {show(code_page)}; use a name such as 'cp1251'") from None
    # Other code pages, read as the Western one, give runs of accents or symbols inside words.
    odd = "\ufffd" if code_page else r"\ufffd|[^\x00-\x7f]{3}|\w[\xa1-\xb1\xb3\xb9\xbc-\xbf]\w"
    if found := re.search(odd, text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(
            f"line {line} is neither UTF-8 nor {code_page or 'Western European Windows text'}; "
            "save the file as UTF-8, or name a CSV's code page in the scenario: encoding = 'cp1251'"
        )
    if not code_page and (guessed := re.search(r"\w*[^\x00-\x7f]\w*", text)):
        warn(
            f"{file} is not UTF-8, so it is read as Western European Windows text, which gives "
            f"{show(guessed[0])}; if that is wrong, name its code page: encoding = 'cp1250'"
        )
    return text


def plain_key(text: str) -> str:
    """A key or a column's header in its standard spelling: ``Request Rate`` is ``request_rate``."""
    return re.sub(r"[\s_-]+", "_", tidy(text).lower())
