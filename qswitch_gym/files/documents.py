"""Parses TOML, YAML and JSON into the same plain tables and lists."""

import contextlib
import json
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..support import limits
from ..support.errors import InputError, show, unknown
from .text import read_text


def read_document(path: Path) -> Any:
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
    import yaml

    _require_modest(text)

    # Every scalar stays text, so that `no`, `007` and `1e-3` mean what the schema says.
    class Loader(_quickest_loader()):  # type: ignore[misc]
        def construct_object(self, node: Any, deep: bool = False) -> Any:
            if node.tag.removeprefix("tag:yaml.org,2002:") not in _YAML_TAGS:
                raise InputError(f"line {node.start_mark.line + 1}: tag {node.tag} is not allowed")
            return super().construct_object(node, deep)

        def construct_mapping(self, node: Any, deep: bool = False) -> Any:
            table: dict[str, Any] = {}
            for key_node, value_node in node.value:
                key = self.construct_scalar(key_node)
                if key in table:
                    line = key_node.start_mark.line + 1
                    raise InputError(f"line {line}: key {show(key)} is repeated; keep one")
                table[key] = self.construct_object(value_node, deep)
            parts = table["<<"] if isinstance(table.get("<<"), list) else [table.get("<<")]
            if len(parts) > _MERGED_KEYS or not all(isinstance(part, dict) for part in parts):
                return table
            del table["<<"]
            merged = {key: value for part in reversed(parts) for key, value in part.items()}
            if len(merged) > _MERGED_KEYS:
                raise InputError(f"line {node.start_mark.line + 1}: too many keys to merge")
            return merged | table

    try:
        return yaml.load(text, Loader)
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", error)
        if mark and re.match(r" *\t", "".join(text.split("\n")[mark.line : mark.line + 1])):
            problem = "the line is indented with a tab; YAML allows only spaces"
        place = f"line {mark.line + 1}, column {mark.column + 1}: " if mark else ""
        raise ValueError(place + " ".join(str(problem).split())) from None


def _quickest_loader() -> Any:
    import yaml

    return getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def _require_modest(text: str) -> None:
    """Reading events is far quicker than building values, and cannot overflow the stack."""
    import yaml

    items: list[int] = []  # in each collection that is open
    with contextlib.suppress(yaml.YAMLError):  # the full parse reports it
        for event in yaml.parse(text, _quickest_loader()):
            if isinstance(event, yaml.CollectionEndEvent):
                items.pop()
            elif isinstance(event, yaml.NodeEvent):
                if items:
                    items[-1] += 1
                    limits.check_limit(
                        "edges or other entries in one list", items[-1], limits.EDGES
                    )
                if isinstance(event, yaml.CollectionStartEvent):
                    items.append(0)
                if len(items) > _DEEPEST:
                    raise RecursionError


_DEEPEST = 100
_YAML_TAGS = {"str", "int", "float", "bool", "seq", "map"}
_MERGED_KEYS = 32

PARSERS = {".toml": _parse_toml, ".yaml": _parse_yaml, ".yml": _parse_yaml, ".json": _parse_json}
