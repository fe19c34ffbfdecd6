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

from ..measure.yardsticks import Yardsticks, guarantees, yardsticks
from ..support.ownership import OwnedFolder
from ..support.progress import progress_bar
from ..support.storage import package_versions
from . import folder as store
from .announcer import Announcer
from .cells import row_of
from .cluster import Cluster
from .config import Config
from .edits import written_before
from .placing import Placer
from .planning import first_slots, plan, switches_by_load
from .results.rows import Row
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
) -> Results:
    """``announce`` gets the rows of each scenario and load as soon as they are complete.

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
        if folder is not None:
            inputs = [file for scenario in config.scenarios for file in scenario.files]
            try_out = functools.partial(_try_first_slots, config, placer)
            owned = OwnedFolder(folder, written_before, inputs)
            manifest = store.claim(owned, manifest, overwrite, try_out)
            replays = functools.partial(plan, config, manifest)
            outcomes = resumed(config, folder, replays, placer)
        tasks = plan(config, manifest, [c for c in cells if c.key not in outcomes])
        if progress and not scheduler:
            tasks = [task._replace(bar_line=1) for task in tasks]
        bar = progress_bar("cells", progress, total=len(cells), initial=len(outcomes), unit="cell")
        announcer = Announcer(manifest, outcomes, cells, announce)
        with _naming_what_runs(placer), bar:
            for key, outcome in itertools.chain.from_iterable(placer.run(tasks)):
                outcomes[key] = outcome
                if folder is not None:
                    store.write_cell(folder, key, outcome)
                bar.update()
                announcer.finished(key)
        announcer.finish()
    return Results(manifest, outcomes)


def _new_manifest(config: Config, measure: Measure, is_stored: bool) -> dict[str, Any]:
    playing = [player.built_in for player in config.policies]
    measures = [
        replace(measure(each.switch, each.coarsening), guarantees=guarantees(each.switch, playing))
        for each in config.scenarios
    ]
    return {
        "command": config.command(),
        "config": config.record(digests=is_stored),
        "within": config.within,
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
    for key, outcome in itertools.chain.from_iterable(placer.run(first_slots(config))):
        if outcome["status"] == Status.FAILED:
            name = row_of(key)
            raise InputError(f"{name}: {outcome['note']}. The earlier results are kept")
