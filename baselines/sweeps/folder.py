"""A result folder: ``manifest.json``, and a file under ``cells/`` for each finished cell."""

import dataclasses
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from qswitch_gym import InputError

from ..measure.replication import Replication
from ..support.ownership import OwnedFolder, starts_with, stranger
from ..support.storage import file_name, read_versioned, write_json
from .config import LIMIT, Cell
from .status import Status

FORMAT = "qswitch-results"
VERSION = 5
MANIFEST = "manifest.json"
CELLS = "cells"
FIGURES = "figures"
TABLE = "results.csv"
EDGE_TABLE = "edges.csv"
REPORT = "report.html"
CHARTS = ("switch", "backlog", "carried", "gap", "traces", "cost", "fidelity", "waits")
VARIED_CHARTS = ("varied", "trade")
_OPENINGS = {
    TABLE: "scenario,policy,load,load_basis,status,",
    EDGE_TABLE: "scenario,policy,load,from,to,backlog,",
    REPORT: "<!DOCTYPE html>\n<html lang=en>\n<head>\n<meta charset=utf-8>\n<meta name=viewport "
    "content=width=device-width, initial-scale=1>\n<title>Quantum switch benchmark",
}

Outcome = dict[str, Any]  # "status", then "note", "run" or "factor"; perhaps "checks"


def read_manifest(folder: Path) -> dict[str, Any]:
    """The manifest of a result folder that this release can read."""
    if not (folder / MANIFEST).is_file():
        has_stages = any(folder.glob(f"*/{MANIFEST}")) or any(folder.glob(f"run-0/*/{MANIFEST}"))
        hint = "; if it is that of a score, use load_score" if has_stages else ""
        raise InputError(f"{folder} is not a result folder: it has no {MANIFEST}{hint}")
    return read_versioned(folder / MANIFEST, FORMAT, VERSION)


def figure_prefix(number: int, scenario: str) -> str:
    """The start of the paths of a scenario's figures, within the folder."""
    return f"{FIGURES}/{number}-{file_name(scenario)}"


def _figures(manifest: dict[str, Any]) -> list[str]:
    return [
        f"{figure_prefix(number, scenario['name'])}-{chart}.{kind}"
        for number, scenario in enumerate(manifest["config"]["scenarios"], 1)
        for chart in (*CHARTS, *VARIED_CHARTS * bool(scenario.get("varied")))
        for kind in ("png", "pdf")
    ]


def _cells(manifest: dict[str, Any]) -> set[str]:
    config = manifest["config"]
    loads: list[int | str] = [*range(len(config["loads"])), *[LIMIT] * config["limits"]]
    return {
        f"{CELLS}/{Cell(scenario, policy, load, seed).key}.json"
        for scenario in range(len(config["scenarios"]))
        for policy in range(len(config["policies"]))
        for load in loads
        for seed in config["seeds"]
    }


def _stored_manifest(folder: Path) -> dict[str, Any] | None:
    if not (folder / MANIFEST).exists():
        return None
    try:
        stored = read_manifest(folder)
        _cells(stored), _figures(stored)
    except (InputError, LookupError, TypeError) as error:
        raise InputError(
            f"{folder} already has a {MANIFEST} that this qswitch cannot take for its own, so "
            f"nothing there is replaced; choose another --out. The cause: {error}"
        ) from None
    return stored


def named_like_ours(folder: Path) -> list[str]:
    """The files that look like a sweep's outputs, whether or not they have been edited."""
    stored = _stored_manifest(folder)
    tables = [name for name, opening in _OPENINGS.items() if starts_with(folder / name, opening)]
    return tables + _figures(stored) if stored and tables else []


def claim(
    folder: OwnedFolder,
    manifest: dict[str, Any],
    overwrite: bool,
    try_out: Callable[[], None],
) -> dict[str, Any]:
    """Make the folder this sweep's, and return its manifest: the stored one, when resuming.

    ``try_out`` is the last chance to refuse before earlier results are removed.
    """
    path = folder.path
    stored = _stored_manifest(folder.path)
    folder.require([*_OPENINGS, *_figures(manifest)])
    if stored and not overwrite:
        if differences := _differences(stored, manifest):
            raise InputError(
                f"{path} holds results that differ in {', '.join(differences)}; "
                "choose another --out, or replace them with --overwrite"
            )
        if stored.get("within") == manifest["within"]:
            return stored
        # The cells hold every wait, so another goal needs no other runs.
        stored |= {"within": manifest["within"], "command": manifest["command"]}
        write_json(path / MANIFEST, stored)
        return stored
    earlier = _cells(stored) if stored else set()
    for name in sorted(_cells(manifest) - earlier):
        if (path / name).exists() or (path / CELLS).is_file():
            raise stranger(path, name)
    if stored:
        try_out()
        # Cells go before the manifest, so a kill never leaves them under a new one.
        for name in earlier:
            (path / name).unlink(missing_ok=True)
        folder.remove([*_OPENINGS, *_figures(stored)])
    write_json(path / MANIFEST, {"format": FORMAT, "version": VERSION} | manifest)
    return manifest


def _differences(stored: dict[str, Any], manifest: dict[str, Any]) -> list[str]:
    def section(name: str) -> dict[str, Any]:
        return stored[name] if isinstance(stored.get(name), dict) else {}

    found = [
        key for key, value in manifest["config"].items() if section("config").get(key) != value
    ]
    release = section("versions").get("qswitch-gym")
    if release != manifest["versions"].get("qswitch-gym") or stored["version"] != VERSION:
        found.append("the version of qswitch-gym")
    return found


def write_cell(folder: Path, key: str, outcome: Outcome) -> None:
    write_json(folder / CELLS / f"{key}.json", outcome, indent=None)


def read_cells(folder: Path) -> dict[str, Outcome]:
    """The cells by key. A damaged one counts as not yet run."""
    outcomes = {}
    for path in (folder / CELLS).glob("[0-9]*.json"):
        try:
            outcome = json.loads(path.read_bytes())
        except ValueError:
            continue
        if _is_whole(_upgraded(outcome)):
            outcomes[path.stem] = outcome
    return outcomes


def _upgraded(outcome: Any) -> Any:
    """Version 1 knew only the paper's model, whose every service is perfect and yields a bit.

    Versions 1 and 2 did not record the hand-over, and versions 1 to 3 not the stock. Versions 1 to
    4 lack each edge's waits and fidelity, and the unsorted key rate.
    """
    match outcome:
        case {"run": {"served": [*served]} as run} if not {"fidelity", "key_rate"} & run.keys():
            run |= {"fidelity": 1.0 if any(served) else math.nan, "key_rate": sum(served)}
    match outcome:
        case {"run": dict(run)}:
            run.setdefault("handed_over", math.nan)
            run.setdefault("stock", [])
            for name in ("lost", "waited", "infidelity"):
                run.setdefault(name, [])
            run.setdefault("unsorted_key_rate", math.nan)
            run.setdefault("waits", "")
    match outcome:
        case {"run": _, "checks": [*others]}:
            for run in [*others, outcome.get("nearer")]:
                _upgraded({"run": run})
    return outcome


def _is_whole(outcome: Any) -> bool:
    match outcome:
        case {"status": Status.OK, "run": dict(run)}:
            return run.keys() == {field.name for field in dataclasses.fields(Replication)}
        case {"status": Status.OK, "factor": float()}:
            return True
        case {"status": Status.SKIPPED | Status.FAILED, "note": str()}:
            return True
    return False
