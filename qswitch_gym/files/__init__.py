"""Scenario files: from a name or a path to a ``Switch``. Nothing in a file is ever executed."""

import os
from pathlib import Path

from ..errors import InputError, show, unknown
from ..switch import Switch
from .documents import PARSERS, read_document
from .schema import build_switch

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
    path = _SHIPPED / f"{source}.toml" if source in scenario_names() else Path(source)
    if not path.suffix:
        raise unknown("scenario", str(source), [*scenario_names(), f"a {'/'.join(PARSERS)} file"])
    path = Path(os.path.expanduser(path))
    try:
        return build_switch(read_document(path), path)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
