"""Which of a folder's cells a sweep may keep.

A user's policy can read files, settings or modules of which we know nothing. So its cells are kept
only on evidence: a whole replication of each row is played again, and must give the very same
values. A policy that plays all replications at once takes as long for one, so it plays them all.
"""

import itertools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from qswitch_gym import InputError
from qswitch_gym.support.errors import warn

from ..support.ownership import KEPT
from ..support.storage import write_json
from .cells import Task
from .config import Cell, Config, row_of
from .folder import CELLS, Outcome
from .placing import Placer
from .status import Status

Planner = Callable[[list[Cell]], list[Task]]
_BY_THE_CLOCK = "decision_seconds"


def resumed(
    config: Config, folder: Path, stored: dict[str, Outcome], plan: Planner, placer: Placer
) -> dict[str, Outcome]:
    """The cells that need not run again, by key. Raises if a policy has changed."""
    finished = [cell for cell in config.cells() if cell.key in stored]
    kept: dict[str, Outcome] = {}
    for position, player in enumerate(config.policies):
        own = [cell for cell in finished if cell.policy == position]
        statuses = [Status.OK] if player.foreign else [Status.OK, Status.SKIPPED]
        own = [cell for cell in own if stored[cell.key]["status"] in statuses]
        if player.foreign and own:
            own = _confirmed(player.name, own, stored, folder, plan, placer)
        kept |= {cell.key: stored[cell.key] for cell in own}
    return kept


def _confirmed(
    name: str,
    cells: list[Cell],
    stored: dict[str, Outcome],
    folder: Path,
    plan: Planner,
    placer: Placer,
) -> list[Cell]:
    """Those of one policy's cells whose rows it plays as it did before."""
    tasks = [
        task._replace(seeds=[_widest_ranging(task, stored)], is_replay=True)
        for task in plan(cells)
        if task.row_seeds
    ]
    replayed = _replayed(name, tasks, placer)
    changed = [key for key, again in replayed.items() if not _agrees(again, stored[key])]
    if not changed:
        warn(f"resumed the results of {name} in {folder}: a replay gave the same")
        rows = set(map(row_of, replayed))
        return [cell for cell in cells if row_of(cell.key) in rows]

    once_more = _replayed(name, [task for task in tasks if task.row == row_of(changed[0])], placer)
    if all(_agrees(again, replayed[key]) for key, again in once_more.items()):
        raise InputError(
            f"{folder} holds results that differ in policies: {name} no longer acts as it did; "
            "choose another --out, or replace them with --overwrite"
        )
    aside = next(
        p for n in itertools.count(1) if not (p := folder / KEPT / f"{CELLS}-{n}").exists()
    )
    for cell in cells:
        write_json(aside / f"{cell.key}.json", stored[cell.key], indent=None)
        (folder / CELLS / f"{cell.key}.json").unlink()
    warn(
        f"{name} acts differently each time on the same seed, so nothing shows that the results in "
        f"{folder} are its own; it runs again, and they are moved to {aside}. "
        "Seed it in reset(seed)"
    )
    return []


def _widest_ranging(task: Task, stored: dict[str, Outcome]) -> int:
    """The row's seed with the longest queues, on which the most of a policy shows."""

    def longest(seed: int) -> float:
        return float(max(stored[f"{task.row}-{seed}"].get("run", {}).get("trace", [0])))

    return max(task.row_seeds, key=longest)


def _replayed(name: str, tasks: list[Task], placer: Placer) -> dict[str, Outcome]:
    found = dict(itertools.chain.from_iterable(placer.run(tasks)))
    for outcome in found.values():
        if outcome["status"] != Status.OK:
            raise InputError(f"{name}: {outcome['note']}. The earlier results are kept")
    return found


def _agrees(replay: Outcome, earlier: Outcome) -> bool:
    """A replay is of a whole run, or of a stability limit."""
    return _text_of(replay) == _text_of(earlier)


def _text_of(outcome: Outcome) -> str:
    """As text, in which NaN equals itself."""
    run: dict[str, Any] = outcome.get("run", {}) | {_BY_THE_CLOCK: 0}
    return json.dumps([outcome.get("factor"), run], sort_keys=True)
