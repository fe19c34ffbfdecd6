"""A scenario's edges from a file of their own."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...support import checks
from ...support.errors import InputError, show
from ...switch.names import plain_key
from ..fields import Entry, is_nothing, located, table
from .columns import TARGETS, Reading
from .gml import read_gml
from .graphml import read_graphml
from .node_link import read_node_link
from .spreadsheet import read_delimited
from .workbook import read_workbook

Network = tuple[list[Entry], list[Entry]]  # the nodes that a file declares, and its edges

READERS: dict[str, Callable[[Path, Reading], Network]] = {
    **dict.fromkeys((".csv", ".tsv", ".txt", ".edges", ".edgelist"), read_delimited),
    ".xlsx": read_workbook,
    ".graphml": read_graphml,
    ".gml": read_gml,
    ".json": read_node_link,
}
_KEYS = ("file", "label", "repeated", "columns", "sheet")


def file_settings(edges: Any) -> dict[str, Any] | None:
    """The settings of ``edges`` if it names a file."""
    if isinstance(edges, str) and not is_nothing(edges):
        return {"file": edges}
    if isinstance(edges, dict) and {plain_key(str(key)) for key in edges} & set(_KEYS):
        with located("edges"):
            return {"file": None} | table(edges, _KEYS)
    return None


def path_of(settings: dict[str, Any], folder: Path) -> Path:
    """The file that the settings name, relative to the scenario's folder."""
    path = folder / str(settings["file"]).strip().replace("\\", "/")
    if path.suffix.lower() not in READERS:
        raise InputError(
            f"edges is {show(settings['file'])}; give a list, a topology, or a file that ends in "
            f"{', '.join(READERS)}"
        )
    return path


def read_network(edges: Any, folder: Path, encoding: str | None) -> Network:
    """The nodes and the edges of the file that a scenario's ``edges`` names."""
    settings = file_settings(edges)
    assert settings is not None
    path = path_of(settings, folder)
    columns = settings.get("columns") or {}
    if not isinstance(columns, dict):
        raise InputError(f"columns is {show(columns)}; write it like {{demand: request_rate}}")
    allowed = {key: key for key in TARGETS}
    mapped = {
        plain_key(str(name)): checks.choice("key in columns", plain_key(str(key)), allowed)
        for name, key in columns.items()
    }
    reader = READERS[path.suffix.lower()]
    fitting = {
        "label": reader not in (read_delimited, read_workbook),
        "sheet": reader is read_workbook,
    }
    for key, fits in fitting.items():
        if key in settings and not fits:
            raise InputError(f"edges: {key} has no meaning for a {path.suffix} file")
    reading = Reading(
        file=settings["file"],
        encoding=encoding,
        label=str(settings["label"]) if "label" in settings else None,
        sheet=str(settings["sheet"]) if "sheet" in settings else None,
        columns=mapped,
        merges_repeats=settings.get("repeated") is not None,
    )
    with located(path.name):
        return reader(path, reading)
