"""Scenario files: from a name or a path to a ``Switch``. Nothing in a file is ever executed."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..scenarios import shipped_files
from ..scenarios.sets import documents_of
from ..scenarios.suites import TASKS, TASKS_BY_ID, VALIDATION, Task, task_named
from ..support.errors import InputError, show, unknown
from ..switch.description import Switch, switch_of
from .documents import PARSERS, read_document
from .fields import located
from .networks.node_link import is_node_link
from .networks.readers import READERS
from .overrides import changed_hardware
from .schema import hardware_in, named_files

SwitchLike = Switch | str | os.PathLike[str] | Mapping[str, Any]


def scenario_names() -> list[str]:
    """The names of the scenarios that ship with the package."""
    return sorted(shipped_files())


def load_switch(source: SwitchLike) -> Switch:
    """The switch of a scenario.

    Args:
        source: A shipped scenario's name, a task's name or env id, the path of a TOML, YAML or
            JSON file, a dict in the same schema, or a ``Switch``.

    Raises:
        InputError: With the file, the place and the cause, if the scenario is not valid.

    >>> load_switch("k4")
    <Switch 'k4': 4 nodes, 6 edges>
    """
    if isinstance(source, Switch):
        return source
    if isinstance(source, Mapping):
        return switch_of(hardware_in(dict(source), Path(), "switch"))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"switch is {show(source)}; it must be a Switch, a name, a path or a dict")
    return load_changed(source, [])


def load_changed(source: str | os.PathLike[str], changes: list[tuple[str, str]]) -> Switch:
    """A scenario with some keys set anew. With those, a bare file of edges is a scenario too."""
    if task := task_named(str(source)):
        with located(str(source)):
            return switch_of(changed_hardware(_task_document(task), Path(), task.scenario, changes))
    path = _locate(source)
    with located(str(path)):
        if not changes and path.exists() and _is_network(path):
            raise InputError(
                f"this is a network without hardware. Write a scenario, such as a .yaml file with "
                f"the lines `edges: {path.name}` and `defaults: {{entanglement_rate: 0.3, "
                "decoherence: 0.01, buffer_size: 4, request_rate: 0.01}`, or give the command "
                "those values: --set entanglement_rate=0.3 --set decoherence=0.01 and so on"
            )
        return switch_of(changed_hardware(_document(path), path.parent, path.stem, changes))


def _task_document(task: Task) -> dict[str, Any]:
    if path := shipped_files().get(task.scenario):
        document = read_document(path)
    else:
        held_out = documents_of(VALIDATION if task.scenario.startswith(VALIDATION) else "test")
        document = next(each for each in held_out if each["name"] == task.scenario)
    return switch_of(hardware_in(document, Path(), task.scenario)).scaled(task.factor).to_dict()


def _document(path: Path) -> Any:
    return {"edges": {"file": path.name}} if _is_network(path) else read_document(path)


def _is_network(path: Path) -> bool:
    """A JSON file may be a scenario or a network."""
    suffix = path.suffix.lower()
    return suffix in READERS and (suffix not in PARSERS or is_node_link(read_document(path)))


def task_remark(switch: Switch) -> str:
    """Which of its two loads a scenario has, if the task of its name has another; or empty."""
    name = f"suite2/{switch.name}"
    task = task_named(name)
    if task is None or task.factor == 1:
        return ""
    demand = f"{switch.request_rate.sum():.3g} requests a slot"
    if switch == load_switch(task.scenario):
        return (
            f"this is the scenario's own load, {demand}; its task, {name}, has "
            f"{task.factor:g} times that"
        )
    if switch == load_switch(name):
        return f"this is the load of the task {name}, {demand}"
    return ""


def source_files(source: SwitchLike) -> list[Path]:
    """The files that a valid scenario is read from."""
    if isinstance(source, Mapping):
        return named_files(dict(source), Path())
    if not isinstance(source, str | os.PathLike) or task_named(str(source)):
        return []
    path = _locate(source)
    return [path, *named_files(_document(path), path.parent)]


def _locate(source: str | os.PathLike[str]) -> Path:
    path = shipped_files()[str(source)] if source in scenario_names() else Path(source)
    if not path.suffix and "QuantumSwitch-" in str(source):
        raise unknown("id of a task", str(source), TASKS_BY_ID)
    if not path.suffix and re.match(r"(suite\d+|validation)/", str(source)):
        raise unknown("task", str(source), TASKS)
    if not path.suffix:
        raise unknown("scenario", str(source), [*scenario_names(), f"a {'/'.join(PARSERS)} file"])
    return Path(os.path.expanduser(path))
