"""A result folder: ``manifest.json``, and a file under ``cells/`` for each finished cell."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from qswitch_gym import InputError
from qswitch_gym.logs.stored import write_stored

from ..support.ownership import OwnedFolder, stranger
from ..support.storage import file_name, read_versioned, write_json
from .config import LIMIT, Cell, Config, row_of
from .status import Status

FORMAT = "qswitch-results"
VERSION = 6
MANIFEST = "manifest.json"
CELLS = "cells"
FIGURES = "figures"
TABLE = "results.csv"
EDGE_TABLE = "edges.csv"
REPORT = "report.html"
CHARTS = ("switch", "backlog", "carried", "gap", "traces", "cost", "fidelity", "waits")
VARIED_CHARTS = ("varied", "trade")
_OUTPUTS = (TABLE, EDGE_TABLE, REPORT)
_IN_EVERY_RUN = {"seed", "trace", "early_queues", "late_queues", "queues", "served", "arrived"}
Outcome = dict[str, Any]  # "status", then "note", "run" with its "slots", or "factor"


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


def trace_files(manifest: dict[str, Any]) -> dict[str, str]:
    """The name under which the folder keeps each of its traces, by that trace's digest."""
    scenarios = manifest["config"]["scenarios"]
    digests = dict.fromkeys(digest for each in scenarios for digest in each.get("traces", ()))
    if len(digests) == 1:
        return dict.fromkeys(digests, "trace.npz")
    return {digest: f"trace-{number}.npz" for number, digest in enumerate(digests, 1)}


def keep_traces(folder: OwnedFolder, manifest: dict[str, Any], config: Config) -> None:
    """So that the results can be made again without the user's own files."""
    traces = {trace.digest(): trace for each in config.scenarios for trace in each.traces}
    for digest, name in trace_files(manifest).items():
        with folder.writing(name) as draft:
            write_stored(traces[digest], draft)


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
    folder.require([*_OUTPUTS, *_figures(manifest), *trace_files(manifest).values()])
    if stored and not overwrite:
        if differences := _differences(stored, manifest):
            raise InputError(
                f"{path} holds results that differ in {', '.join(differences)}; "
                "choose another --out, or replace them with --overwrite"
            )
        goal = {key: manifest[key] for key in ("within", "share")}
        if goal.items() <= stored.items():
            return stored
        # The cells hold every wait, so another goal needs no other runs.
        stored |= goal | {"command": manifest["command"]}
        write_json(path / MANIFEST, stored)
        return stored
    earlier = _cells(stored) if stored else set()
    for name in sorted(_cells(manifest) - earlier):
        if (path / name).exists() or (path / CELLS).is_file():
            raise stranger(path, name)
    if stored:
        try_out()
        _remove_results(folder, stored)
        folder.remove({*trace_files(stored).values()} - {*trace_files(manifest).values()})
    write_json(path / MANIFEST, manifest)
    return manifest


def _remove_results(folder: OwnedFolder, stored: dict[str, Any]) -> None:
    """Cells go before the manifest, so a kill never leaves them under a new one."""
    for name in _cells(stored):
        (folder.path / name).unlink(missing_ok=True)
    folder.remove([*_OUTPUTS, *_figures(stored)])


def discard(path: Path) -> None:
    """Remove the folder's sweep, and nothing of the user's."""
    if stored := _stored_manifest(path):
        _remove_results(OwnedFolder(path), stored)
        (path / MANIFEST).unlink()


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
        if _is_whole(outcome):
            outcomes[path.stem] = outcome
    return outcomes


def row_lengths(outcomes: dict[str, Outcome]) -> dict[str, int]:
    """The slots of each row's longest cells."""
    lengths: dict[str, int] = {}
    for key, outcome in outcomes.items():
        if "slots" in outcome:
            lengths[row_of(key)] = max(lengths.get(row_of(key), 0), outcome["slots"])
    return lengths


def of_one_length(outcomes: dict[str, Outcome]) -> dict[str, Outcome]:
    """Without the cells that a longer run of their row was about to replace."""
    lengths = row_lengths(outcomes)
    return {
        key: outcome
        for key, outcome in outcomes.items()
        if "slots" not in outcome or outcome["slots"] == lengths[row_of(key)]
    }


def _is_whole(outcome: Any) -> bool:
    match outcome:
        case {"status": Status.OK, "run": dict(run)}:
            return run.keys() >= _IN_EVERY_RUN
        case {"status": Status.OK, "factor": float()}:
            return True
        case {"status": Status.SKIPPED | Status.FAILED, "note": str()}:
            return True
    return False
