"""Runs the cells of a sweep that are not yet in its folder."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from qswitch_gym import InputError, Switch
from qswitch_gym.support import checks

from ..measure.lengths import next_slots
from ..measure.yardsticks import Yardsticks, guarantees, yardsticks
from ..support.ownership import OwnedFolder
from ..support.progress import progress_bar
from ..support.storage import package_versions
from . import folder as store
from .announcer import Announcer
from .cluster import Cluster
from .config import LIMIT, Cell, Config, row_of
from .placing import Placer
from .planning import plan, switches_by_load, trial_tasks
from .results.rows import Row, row_at
from .results.table import Results
from .resuming import resumed
from .status import Status
from .workers import local_workers

Measure = Callable[[Switch, int], Yardsticks]  # from a switch and its coarsening


def run_sweep(
    config: Config,
    folder: Path | None,
    *,
    overwrite: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    time_limit: float | None = None,
    progress: bool = True,
    announce: Callable[[list[Row]], None] | None = None,
    measure: Measure = yardsticks,
    on_claim: Callable[[], None] | None = None,
) -> Results:
    """``announce`` gets the rows of each scenario and load as soon as they are complete.

    ``on_claim`` is called once the folder is this sweep's, and nothing more can refuse it.

    The caller must hold the folder, with ``locked``.
    """
    jobs = None if jobs is None else checks.integer("jobs", jobs, 1)
    time_limit = None if time_limit is None else checks.positive("time_limit", time_limit)
    overwrite = checks.flag("overwrite", overwrite)
    manifest = _new_manifest(config, measure, is_stored=folder is not None)
    switches_by_load(config, manifest)  # a load that cannot be reached leaves no folder behind
    cells = config.cells()
    workers = (
        Cluster(scheduler, time_limit) if scheduler else local_workers(jobs, len(cells), time_limit)
    )
    with contextlib.closing(workers):
        placer = Placer(workers)
        outcomes: dict[str, store.Outcome] = {}
        lengths: dict[str, int] = {}
        if folder is not None:
            inputs = [file for scenario in config.scenarios for file in scenario.files]
            try_out = functools.partial(_try_first_slots, config, placer)
            owned = OwnedFolder(folder, inputs)
            manifest = store.claim(owned, manifest, overwrite, try_out)
            store.keep_traces(owned, manifest, config)
            if on_claim:
                on_claim()
            stored = store.read_cells(folder)
            lengths = store.row_lengths(stored)
            replays = functools.partial(plan, config, manifest, lengths)
            outcomes = resumed(config, folder, store.of_one_length(stored), replays, placer)

        announcer = Announcer(manifest, outcomes, cells, announce)
        rows = {row: list(own) for row, own in itertools.groupby(cells, lambda c: row_of(c.key))}
        due = [cell for cell in cells if cell.key not in outcomes]
        bar = progress_bar("cells", progress, total=len(cells), initial=len(outcomes), unit="cell")

        def conclude(row: str) -> None:
            """Once all its cells are in, a row is either announced or run again for longer."""
            if any(cell.key not in outcomes for cell in rows[row]):
                return
            if longer := _longer_run(config, manifest, outcomes, rows[row][0]):
                lengths[row] = longer
                for cell in rows[row]:
                    del outcomes[cell.key]
                due.extend(rows[row])
                bar.total = bar.n + len(cells) - len(outcomes)
            else:
                announcer.finished(row)

        with _naming_what_runs(placer), bar:
            for row in rows:
                conclude(row)
            while due:
                tasks = plan(config, manifest, lengths, due)
                due.clear()
                if progress and not scheduler:
                    tasks = [task._replace(bar_line=1) for task in tasks]
                for key, outcome in itertools.chain.from_iterable(placer.run(tasks)):
                    outcomes[key] = outcome
                    if folder is not None:
                        store.write_cell(folder, key, outcome)
                    bar.update()
                    conclude(row_of(key))
        announcer.finish()
    return Results(manifest, outcomes)


def _longer_run(
    config: Config, manifest: dict[str, Any], outcomes: dict[str, store.Outcome], cell: Cell
) -> int | None:
    """The slots with which the cell's row should run again, if any."""
    if not config.runs_on or cell.load == LIMIT:
        return None
    row = row_at(manifest, outcomes, cell.scenario, cell.policy, int(cell.load))
    if row.measured is None:
        return None
    is_quick = outcomes[cell.key]["is_quick"]
    if config.share is None:
        return next_slots(row.measured.runs, config.slots, is_quick)
    if None not in row.edge_verdicts.values():
        return None
    return next_slots(row.measured.runs, config.slots, is_quick, goal_is_open=True)


def _new_manifest(config: Config, measure: Measure, is_stored: bool) -> dict[str, Any]:
    playing = [player.built_in for player in config.policies]
    measures = [
        replace(measure(each.switch, each.coarsening), guarantees=guarantees(each.switch, playing))
        for each in config.scenarios
    ]
    return {
        "format": store.FORMAT,
        "version": store.VERSION,
        "command": config.command(),
        "config": config.record(digests=is_stored),
        "within": config.within,
        "share": config.share,
        "yardsticks": list(map(asdict, measures)),
        "versions": package_versions(),
    }


@contextlib.contextmanager
def _naming_what_runs(placer: Placer) -> Iterator[None]:
    """At Ctrl-C, say which tasks had not finished."""
    try:
        yield
    except KeyboardInterrupt as stop:
        for task in placer.running():
            stop.add_note(f"still running: {task.title}")
        raise


def _try_first_slots(config: Config, placer: Placer) -> None:
    """Raise if a policy fails in its first slots."""
    for key, outcome in itertools.chain.from_iterable(placer.run(trial_tasks(config))):
        if outcome["status"] == Status.FAILED:
            name = row_of(key)
            raise InputError(f"{name}: {outcome['note']}. The earlier results are kept")
