"""YAML whose scalars all stay text, so that `no`, `007` and `1e-3` mean what the schema says."""

import contextlib
import re
from dataclasses import dataclass
from typing import Any

import yaml

from ..support import limits
from ..support.errors import InputError, show

_DEEPEST = 100
_LEAST_SIZE = 8  # in bytes, of any value in memory
_TAGS = {"str", "int", "float", "bool", "seq", "map"}
_MERGE = "<<"
_MOST_MERGED_KEYS = 32
_QuickestLoader: Any = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def parse(text: str) -> Any:
    """Raises ``ValueError``, with the line and the column, if the text is not valid."""
    _require_modest(text)
    try:
        return yaml.load(text, _Loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", error)
        if mark and re.match(r" *\t", "".join(text.split("\n")[mark.line : mark.line + 1])):
            problem = "the line is indented with a tab; YAML allows only spaces"
        place = f"line {mark.line + 1}, column {mark.column + 1}: " if mark else ""
        raise ValueError(place + " ".join(str(problem).split())) from None


class _Loader(_QuickestLoader):  # type: ignore[misc]
    def construct_object(self, node: Any, deep: bool = False) -> Any:
        if node.tag.removeprefix("tag:yaml.org,2002:") not in _TAGS:
            raise InputError(f"line {_line_of(node)}: tag {node.tag} is not allowed")
        return super().construct_object(node, deep)

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        table: dict[str, Any] = {}
        for key_node, value_node in node.value:
            key = self.construct_scalar(key_node)
            if key in table:
                raise InputError(
                    f"line {_line_of(key_node)}: key {show(key)} is repeated; keep one"
                )
            table[key] = self.construct_object(value_node, deep)
        return _with_merged_tables(table, _line_of(node))


def _line_of(node: Any) -> int:
    return int(node.start_mark.line) + 1


def _with_merged_tables(table: dict[str, Any], line: int) -> dict[str, Any]:
    """Its own keys win over those that `<<` brings in, and earlier tables over later ones."""
    parts = table[_MERGE] if isinstance(table.get(_MERGE), list) else [table.get(_MERGE)]
    if len(parts) > _MOST_MERGED_KEYS or not all(isinstance(part, dict) for part in parts):
        return table
    del table[_MERGE]
    merged = {key: value for part in reversed(parts) for key, value in part.items()}
    if len(merged) > _MOST_MERGED_KEYS:
        raise InputError(f"line {line}: too many keys to merge")
    return merged | table


@dataclass
class _Collection:
    anchor: str
    size_before: int
    entries: int = 0


def _require_modest(text: str) -> None:
    """Reading events is far quicker than building values, and cannot overflow the stack."""
    opened: list[_Collection] = []
    anchored: dict[str, int] = {}  # the size of what each anchor stands for
    size = 0  # so far, with the aliases written out
    repeated = 0  # the part of that which aliases add
    with contextlib.suppress(yaml.YAMLError):  # the full parse reports it
        for event in yaml.parse(text, _QuickestLoader):
            if isinstance(event, yaml.NodeEvent) and opened:
                opened[-1].entries += 1
                count = opened[-1].entries
                limits.check_limit("edges or other entries in one list", count, limits.EDGES)
            if isinstance(event, yaml.ScalarEvent):
                own = max(len(event.value), _LEAST_SIZE)
                anchored[event.anchor or ""] = own
                size += own
            elif isinstance(event, yaml.AliasEvent):
                own = anchored.get(event.anchor or "", 0)
                size += own
                repeated += own
                limits.check_limit("bytes that aliases repeat", repeated, limits.FILE_BYTES)
            elif isinstance(event, yaml.CollectionStartEvent):
                opened.append(_Collection(event.anchor or "", size_before=size))
                size += _LEAST_SIZE
                if len(opened) > _DEEPEST:
                    raise RecursionError
            elif isinstance(event, yaml.CollectionEndEvent):
                closed = opened.pop()
                anchored[closed.anchor] = size - closed.size_before
