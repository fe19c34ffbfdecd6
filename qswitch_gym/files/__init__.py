"""Scenario files: from a name or a path to a ``Switch``. Nothing in a file is ever executed."""

import os
from pathlib import Path

from ..errors import InputError, show, unknown
from ..switch import Switch
from .documents import PARSERS, read_document
from .fields import located
from .schema import build_switch, named_files

SwitchLike = Switch | str | os.PathLike[str]

_SHIPPED = Path(__file__).parent.parent / "scenarios"


def scenario_names() -> list[str]:
    """The names of the scenarios that ship with the package."""
    return sorted(path.stem for path in _SHIPPED.glob("*.toml"))


def load_switch(source: SwitchLike) -> Switch:
    """The switch of a shipped scenario's name, or of a TOML, YAML or JSON file.

    >>> load_switch("k4")
    <Switch 'k4': 4 nodes, 6 edges>
    """
    if isinstance(source, Switch):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"switch is {show(source)}; it must be a Switch, a name or a path")
    path = _locate(source)
    with located(str(path)):
        return build_switch(read_document(path), path)


def source_files(source: SwitchLike) -> list[Path]:
    """The files that a valid scenario is read from."""
    if not isinstance(source, str | os.PathLike):
        return []
    path = _locate(source)
    return [path, *named_files(read_document(path), path.parent)]


def _locate(source: str | os.PathLike[str]) -> Path:
    path = _SHIPPED / f"{source}.toml" if source in scenario_names() else Path(source)
    if not path.suffix:
        raise unknown("scenario", str(source), [*scenario_names(), f"a {'/'.join(PARSERS)} file"])
    return Path(os.path.expanduser(path))
