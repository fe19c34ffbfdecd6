"""Reads a user's file, within the limit on its size."""

import codecs
import re
from pathlib import Path

import webencodings

from ..support import limits
from ..support.errors import InputError, show


def read_bytes(path: Path, most_bytes: int = limits.FILE_BYTES) -> bytes:
    """A regular file's contents, if it is within the limit on size."""
    try:
        if path.exists() and not path.is_file():
            raise InputError("this is not a regular file")
        limits.check_limit("bytes", path.stat().st_size, most_bytes)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None


def read_text(
    path: Path,
    encoding: str | None = None,
    most_bytes: int = limits.FILE_BYTES,
    remedy: str = "give the scenario the encoding of its edges: encoding = 'cp1252'",
) -> str:
    """The file as text. A byte-order mark wins over ``encoding``, which is by default UTF-8."""
    name = encoding or "utf-8"
    advice = f"save it as UTF-8, or {remedy}"
    try:
        codec = webencodings.Encoding(name, codecs.lookup(name))
        text, _ = webencodings.decode(read_bytes(path, most_bytes), codec, errors="strict")
    except (LookupError, TypeError):
        raise InputError(f"encoding is {show(name)}; use a name such as 'cp1252'") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not {name} text; {advice}") from None
    if "\0" in text:
        raise InputError(f"this is not {name} text, since it holds zero bytes; {advice}")
    return re.sub("\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
