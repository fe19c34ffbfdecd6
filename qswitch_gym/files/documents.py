"""Parses TOML, YAML and JSON into the same plain tables and lists."""

import json
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..support.errors import InputError, show, unknown
from .text import read_text

_KEY_PART = r"""[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'"""
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+(?:{_KEY_PART})[ \t]*+){{100}}")


def read_document(path: Path) -> Any:
    """The tables and lists in a file, whose suffix says which format it has."""
    if path.suffix.lower() not in PARSERS:
        raise unknown("kind of scenario file", path.suffix, PARSERS)
    # Text pasted from a web page or a word processor has spaces that no parser takes for one.
    text = re.sub("[\u00a0\u2007\u202f]", " ", read_text(path))
    try:
        return PARSERS[path.suffix.lower()](text)
    except RecursionError:
        raise InputError("the file is nested too deeply") from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"not valid {path.suffix[1:].upper()}: {error}") from None


def _parse_toml(text: str) -> Any:
    if _LONG_KEY.search(text):  # its memory would grow with the square of its parts
        raise RecursionError
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        _, found, place = str(error).rpartition("(at line ")
        lines = text.split("\n")
        line = lines[int(place.split(",")[0]) - 1] if found else lines[-1]
        cause = str(error).replace("Cannot overwrite a value", "a key is repeated")
        raise ValueError(f"{cause}: {show(line.strip())}") from None


def _table(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(
                f"key {show(key)} is repeated, as {show(table[key])} and {show(value)}; keep one"
            )
        table[key] = value
    return table


def _parse_json(text: str) -> Any:
    return json.loads(text, object_pairs_hook=_table)


def _parse_yaml(text: str) -> Any:
    from .plain_yaml import parse  # PyYAML is slow to import

    return parse(text)


PARSERS = {".toml": _parse_toml, ".yaml": _parse_yaml, ".yml": _parse_yaml, ".json": _parse_json}
