"""A result folder: ``manifest.json``, and a file under ``cells/`` for each finished cell."""

import dataclasses
import json
from pathlib import Path
from typing import Any

from qswitch_gym import InputError

from ..measure.replication import Replication
from ..support.storage import read_versioned, write_json
from .status import Status

FORMAT, VERSION = "qswitch-results", 1
MANIFEST, CELLS, FIGURES = "manifest.json", "cells", "figures"
TABLE, EDGE_TABLE, REPORT = "results.csv", "edges.csv", "report.html"

Outcome = dict[str, Any]  # "status", then "note", "run" or "factor"


def read_manifest(folder: Path) -> dict[str, Any]:
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} is not a result folder: it has no {MANIFEST}")
    return read_versioned(folder / MANIFEST, FORMAT, VERSION)


def claim(folder: Path, manifest: dict[str, Any], overwrite: bool) -> dict[str, Any]:
    """Make the folder this sweep's, and return its manifest: the stored one, when resuming."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; results need a folder")
    if overwrite:
        _clear(folder)
    elif (folder / MANIFEST).exists():
        stored = read_manifest(folder)
        if differences := _differences(stored, manifest):
            raise InputError(
                f"{folder} holds results that differ in {', '.join(differences)}; "
                "choose another --out, or replace them with --overwrite"
            )
        return stored
    elif taken := [n for n in (CELLS, FIGURES, TABLE, EDGE_TABLE, REPORT) if (folder / n).exists()]:
        raise InputError(
            f"{folder} already has {taken[0]}; choose another --out, or use --overwrite"
        )
    write_json(folder / MANIFEST, {"format": FORMAT, "version": VERSION} | manifest)
    return manifest


def _differences(stored: dict[str, Any], manifest: dict[str, Any]) -> list[str]:
    def section(name: str) -> dict[str, Any]:
        return stored[name] if isinstance(stored.get(name), dict) else {}

    found = [
        key for key, value in manifest["config"].items() if section("config").get(key) != value
    ]
    if section("versions").get("qswitch-gym") != manifest["versions"].get("qswitch-gym"):
        found.append("the version of qswitch-gym")
    return found


def _clear(folder: Path) -> None:
    """Cells go before the manifest, so a kill never leaves them under a new one."""
    if (folder / MANIFEST).exists():
        for kind in ("png", "pdf"):
            for path in (folder / FIGURES).glob(f"[0-9]*-*.{kind}"):
                path.unlink()
    for path in (folder / CELLS).glob("[0-9]*-*.json"):
        path.unlink()
    for name in (TABLE, EDGE_TABLE, REPORT, MANIFEST):
        (folder / name).unlink(missing_ok=True)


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
        if _is_whole(outcome):
            outcomes[path.stem] = outcome
    return outcomes


def _is_whole(outcome: Any) -> bool:
    match outcome:
        case {"status": Status.OK, "run": dict(run)}:
            return run.keys() == {field.name for field in dataclasses.fields(Replication)}
        case {"status": Status.OK, "factor": float()}:
            return True
        case {"status": Status.SKIPPED | Status.FAILED, "note": str()}:
            return True
    return False
