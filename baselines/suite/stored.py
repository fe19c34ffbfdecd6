"""A score's folder: a result folder for each stage of each training run, and ``score.json``."""

import itertools
import os
from pathlib import Path
from typing import NamedTuple

from qswitch_gym import InputError
from qswitch_gym.support import checks

from ..support.ownership import OwnedFolder
from ..support.storage import read_versioned, write_json
from ..sweeps.folder import MANIFEST, discard
from ..sweeps.results.rows import Row
from ..sweeps.results.table import open_results
from ..sweeps.status import Status
from .protocols import PROTOCOLS
from .summary import Rows, Score, summed

FORMAT = "qswitch-score"
VERSION = 1
RECORD = "score.json"
TABLE = "scores.csv"  # which the command writes
LIMITS = "limits"  # the stage that measures what is carried


class Record(NamedTuple):
    """Which of the folders below it belong to the score."""

    suite: int
    runs: int | None  # None: one policy, and not a list of training runs
    carries: bool


def run_folder(home: Path, number: int | None) -> Path:
    """That of one of several training runs; with None, that of the only one."""
    return home if number is None else home / f"run-{number}"


def write_record(home: Path, record: Record) -> None:
    """Once all stages are done."""
    with OwnedFolder(home).writing(RECORD) as draft:
        write_json(draft, {"format": FORMAT, "version": VERSION} | record._asdict())


def discard_score(home: Path, but: Path) -> None:
    """Once a new score has its first stage in ``but``. Then a stop leaves nothing stale."""
    OwnedFolder(home).remove([RECORD, TABLE])
    stages = {LIMITS}.union(*(protocol.stages for protocol in PROTOCOLS.values()))
    for manifest in [*home.glob(f"*/{MANIFEST}"), *home.glob(f"run-*/*/{MANIFEST}")]:
        if manifest.parent.name in stages and manifest.parent != but:
            discard(manifest.parent)


def load_score(folder: str | os.PathLike[str]) -> Score:
    """The score in a folder, as ``score`` returned it.

    Args:
        folder: The ``out`` of a finished ``score``, from this release or an earlier one.

    Raises:
        InputError: If it holds no score, or one that is unfinished or damaged.
    """
    home = Path(folder).expanduser()
    record = _read_record(home) if (home / RECORD).is_file() else _record_by_its_folders(home)
    numbers = [None] if record.runs is None else range(record.runs)
    folders = [run_folder(home, number) for number in numbers]
    stages = list(PROTOCOLS[record.suite].stages)

    runs: list[Rows] = []
    carried = []
    for each in folders:
        runs.append({row.scenario: row for stage in stages for row in _finished_rows(each / stage)})
        if record.carries:
            carried.append(
                {row.scenario: row.carried.mean for row in _finished_rows(each / LIMITS)}
            )
    scenarios = open_results(folders[0] / stages[0]).manifest["config"]["scenarios"]
    return summed(runs, carried, record.suite, [scenario["name"] for scenario in scenarios])


def _read_record(home: Path) -> Record:
    stored = read_versioned(home / RECORD, FORMAT, VERSION)
    checks.integer("suite", stored.get("suite"), min(PROTOCOLS), max(PROTOCOLS))
    runs = None if stored.get("runs") is None else checks.integer("runs", stored["runs"], 1)
    return Record(stored["suite"], runs, checks.flag("carries", stored.get("carries", False)))


def _record_by_its_folders(home: Path) -> Record:
    """Releases up to 0.4.0 wrote no record, and an unfinished score has none yet."""
    runs = next(number for number in itertools.count() if not run_folder(home, number).is_dir())
    first = run_folder(home, 0 if runs else None)
    for suite, protocol in PROTOCOLS.items():
        if (first / next(iter(protocol.stages)) / MANIFEST).is_file():
            return Record(suite, runs or None, (first / LIMITS).is_dir())
    hint = "; for a sweep's folder use load_results" if (home / MANIFEST).is_file() else ""
    raise InputError(f"{home} is not a score's folder: it has no {RECORD}{hint}")


def _finished_rows(folder: Path) -> list[Row]:
    advice = "run the same command again to go on"
    if not (folder / MANIFEST).is_file():
        raise InputError(
            f"the score in {folder.parent} is unfinished: it lacks {folder.name}; {advice}"
        )
    rows = open_results(folder).rows
    for row in rows:
        if row.status in (Status.PENDING, Status.FAILED):
            raise InputError(
                f"the score in {folder.parent} is unfinished on {row.scenario} ({row.note}); "
                f"{advice}"
            )
    return rows
