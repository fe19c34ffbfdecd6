"""A score's folder: a result folder for each stage of each training run, and ``score.json``."""

import itertools
import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from qswitch_gym import InputError
from qswitch_gym.scenarios.suites import CURRENT_SUITES, SUITES, Suite, prefix_of
from qswitch_gym.support import checks
from qswitch_gym.support.errors import show, unknown

from ..support.ownership import OwnedFolder
from ..support.storage import read_versioned, write_json
from ..sweeps.folder import MANIFEST, discard, read_manifest
from ..sweeps.results.rows import Row
from ..sweeps.results.table import open_results
from ..sweeps.status import Status
from .protocols import PROTOCOLS
from .published import published_names, published_score
from .summary import Rows, Score, summed

FORMAT = "qswitch-score"
VERSION = 2
RECORD = "score.json"
TABLE = "scores.csv"  # which the command writes
LIMITS = "limits"  # the stage that measures what is carried


class Record(NamedTuple):
    """Which of the folders below it belong to the score."""

    suite: Suite
    runs: int | None  # None: one policy, and not a list of training runs
    carries: bool
    parts: int = 1  # tasks that are added later are a further part


def part_folder(home: Path, part: int) -> Path:
    """Each part is laid out as a whole score is."""
    return home / f"added-{part}" if part else home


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
    patterns = (f"{part}{run}*/{MANIFEST}" for part in ("", "added-*/") for run in ("", "run-*/"))
    for manifest in [path for pattern in patterns for path in home.glob(pattern)]:
        if manifest.parent.name in stages and manifest.parent != but:
            discard(manifest.parent)


def load_score(folder: str | os.PathLike[str]) -> Score:
    """The score in a folder, as ``score`` returned it.

    Args:
        folder: The ``out`` of a finished ``score``, from this release or an earlier one. Or the
            name of a score that ships with the package, such as ``"suite3/priced"``.

    Raises:
        InputError: If it holds no score, or one that is unfinished or damaged.
    """
    home = Path(folder).expanduser()
    if not home.exists() and home.parent.as_posix() in map(prefix_of, CURRENT_SUITES):
        if home.as_posix() not in published_names():
            raise unknown("published score", home.as_posix(), published_names())
        return published_score(home.as_posix())
    record = read_record(home) or _record_by_its_folders(home)
    numbers = [None] if record.runs is None else range(record.runs)
    parts = [part_folder(home, part) for part in range(record.parts)]

    def rows_in(number: int | None, stages: Iterable[str]) -> Rows:
        folders = (run_folder(part, number) / stage for part in parts for stage in stages)
        return {row.scenario: row for folder in folders for row in _finished_rows(folder)}

    runs = [rows_in(number, PROTOCOLS[record.suite].stages) for number in numbers]
    limits = [rows_in(number, [LIMITS]) for number in numbers if record.carries]
    carried = [{name: row.carried.mean for name, row in rows.items()} for rows in limits]
    held = set().union(*tasks_by_part(home, record))
    names = [task.scenario for task in SUITES[record.suite] if task.scenario in held]
    return summed(runs, carried, record.suite, names)


def tasks_by_part(home: Path, record: Record) -> list[list[str]]:
    """The names of those that the folder has."""
    stage = next(iter(PROTOCOLS[record.suite].stages))
    first_run = None if record.runs is None else 0
    folders = (run_folder(part_folder(home, part), first_run) for part in range(record.parts))
    manifests = (read_manifest(folder / stage) for folder in folders)
    return [[each["name"] for each in own["config"]["scenarios"]] for own in manifests]


def read_record(home: Path) -> Record | None:
    """None unless the folder holds a finished score."""
    if not (home / RECORD).is_file():
        return None
    stored = read_versioned(home / RECORD, FORMAT, VERSION)
    if not any(stored.get("suite") == suite for suite in PROTOCOLS):
        raise InputError(f"{home / RECORD}: suite is {show(stored.get('suite'))}, which is unknown")
    runs = None if stored.get("runs") is None else checks.integer("runs", stored["runs"], 1)
    carries = checks.flag("carries", stored.get("carries", False))
    return Record(
        stored["suite"], runs, carries, checks.integer("parts", stored.get("parts", 1), 1)
    )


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
