"""Runs the cells of a sweep that are not yet in its folder."""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from qswitch_gym import InputError, Switch
from qswitch_gym.support import checks
from qswitch_gym.support.errors import warn

from ..loading.snapshots import Snapshot
from ..measure.coarsening import coarse, needs_coarse_solver
from ..measure.replication import PARTS
from ..measure.yardsticks import Yardsticks, yardsticks
from ..support.progress import progress_bar
from ..support.storage import package_versions
from . import folder as store
from .announcer import Announcer
from .cells import Task
from .cluster import Cluster
from .config import LIMIT, Cell, Config, Scenario
from .status import Status
from .table import Results, Row
from .workers import Workers, local_workers

_FAILED = {"status": Status.FAILED}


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
    measure: Callable[[Switch], Yardsticks] = yardsticks,
) -> Results:
    """``announce`` gets the rows of each scenario and load as soon as they are complete."""
    jobs = None if jobs is None else checks.integer("jobs", jobs, 1)
    time_limit = None if time_limit is None else checks.positive("time_limit", time_limit)
    overwrite = checks.flag("overwrite", overwrite)
    manifest = {
        "command": config.command(),
        "config": config.record(digests=folder is not None),
        "yardsticks": [asdict(measure(_solvable(each))) for each in config.scenarios],
        "versions": package_versions(),
    }
    _switches_by_load(config, manifest)  # a load that cannot be reached leaves no folder behind
    cells = config.cells()
    workers = (
        Cluster(scheduler, time_limit) if scheduler else local_workers(jobs, len(cells), time_limit)
    )
    with contextlib.closing(workers):
        snapshots: list[Snapshot] = [
            each.snapshot.for_workers() if workers.remote else each.snapshot
            for each in config.policies
        ]
        outcomes: dict[str, store.Outcome] = {}
        if folder is not None:
            inputs = [file for scenario in config.scenarios for file in scenario.files]
            rehearse = functools.partial(_rehearse, config, snapshots, workers)
            manifest = store.claim(folder, manifest, overwrite, inputs, rehearse)
            outcomes = _resumed(config, folder)
        groups = _groups(config, manifest, snapshots, [c for c in cells if c.key not in outcomes])
        bar = progress_bar("cells", progress, total=len(cells), initial=len(outcomes), unit="cell")
        announcer = Announcer(manifest, outcomes, cells, announce)
        try:
            with bar:
                for key, outcome in itertools.chain.from_iterable(workers.run(groups)):
                    outcomes[key] = outcome
                    if folder is not None:
                        store.write_cell(folder, key, outcome)
                    bar.update()
                    announcer.finished(key)
        except KeyboardInterrupt as stop:
            for task in workers.running():
                stop.add_note(f"still running: {task.title}")
            raise
    return Results(manifest, outcomes)


def _solvable(scenario: Scenario) -> Switch:
    return coarse(
        scenario.switch, scenario.coarsening if needs_coarse_solver(scenario.switch) else 1
    )


def _resumed(config: Config, folder: Path) -> dict[str, store.Outcome]:
    stored = store.read_cells(folder)
    kept = [c for c in config.cells() if stored.get(c.key, _FAILED)["status"] != Status.FAILED]
    for policy in (config.policies[index] for index in sorted({cell.policy for cell in kept})):
        if not policy.snapshot.complete:
            warn(
                f"resuming results of {policy.name}, which may read files or settings that cannot "
                "be checked for changes; if any have changed, overwrite the results"
            )
    return {cell.key: stored[cell.key] for cell in kept}


def _rehearse(config: Config, snapshots: list[Snapshot], workers: Workers) -> None:
    """Raise if a policy fails in its first slots. Without demand, `optimal` solves nothing."""
    groups = [
        [
            Task(
                each.name,
                coarse(s.switch, s.coarsening).scaled(int(each.built_in != "optimal")),
                snapshot,
                PARTS,
                0,
                False,
            )
        ]
        for s in config.scenarios
        for each, snapshot in zip(config.policies, snapshots, strict=True)
        if each.only is None or s.name in each.only
    ]
    for name, outcome in itertools.chain.from_iterable(workers.run(groups)):
        if outcome["status"] == Status.FAILED:
            raise InputError(f"{name}: {outcome['note']}. The earlier results are kept")


def _switches_by_load(config: Config, manifest: dict[str, Any]) -> list[list[Switch]]:
    switches = []
    for scenario, measures in zip(config.scenarios, manifest["yardsticks"], strict=True):
        name, switch = scenario.name, coarse(scenario.switch, scenario.coarsening)
        scale = measures["scale"]
        if any(config.loads) and not 0 < scale < math.inf:
            cause = "no demand" if scale else "a capacity of 0"
            raise InputError(f"{name} has {cause}, so it has no loads; run it at its own rates")
        row = []
        for load in config.loads:
            try:
                row.append(switch if load is None else switch.scaled(load * scale))
            except InputError as error:
                raise InputError(f"{name} cannot have load {load}: {error}") from None
        switches.append(row)
    return switches


def _groups(
    config: Config, manifest: dict[str, Any], snapshots: list[Snapshot], cells: list[Cell]
) -> list[list[Task]]:
    """Each cell goes out alone, except that the seeds of ``optimal`` share its long solve.

    The order is that of the tables, each of which needs its scenario's limits. Within a table it
    is by seed, so that workers compile different policies.
    """
    switches = _switches_by_load(config, manifest)
    groups: list[list[Task]] = []

    def turn(cell: Cell) -> tuple[int, int, int, int]:
        place = cell.load if isinstance(cell.load, int) else -1
        together = config.policies[cell.policy].built_in == "optimal"
        return cell.scenario, place, -1 if together else cell.seed, cell.policy

    cells = sorted(cells, key=turn)
    for (scenario, policy, load), row in itertools.groupby(cells, lambda cell: cell[:3]):
        own = config.scenarios[scenario]
        switch, where = coarse(own.switch, own.coarsening), "the stability limit"
        slots: int | None
        if isinstance(load, int):
            switch, slots = switches[scenario][load], config.slots
            where = f"load {config.loads[load] or 'own'}"
        else:
            slots = config.limit_slots
        title = f"{config.policies[policy].name} on {config.scenarios[scenario].name}, {where}"
        tasks = [
            Task(
                c.key,
                switch,
                snapshots[policy],
                slots,
                c.seed,
                load == LIMIT,
                f"{title}, seed {c.seed}",
            )
            for c in row
        ]
        shared = config.policies[policy].built_in == "optimal"
        groups += [tasks] if shared else [[task] for task in tasks]
    return groups
