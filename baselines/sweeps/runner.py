"""Runs the cells of a sweep that are not yet in its folder."""

import contextlib
import itertools
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

from qswitch_gym import InputError, Switch, checks

from ..analysis.yardsticks import yardsticks
from ..measure.limit import default_slots
from ..measure.replication import PARTS
from ..support.progress import progress_bar
from ..support.storage import package_versions
from . import folder as store
from .cells import Task, run_tasks
from .config import LIMIT, Cell, Config
from .status import Status
from .table import Results
from .workers import on_cluster, on_cores


def run_sweep(
    config: Config,
    folder: Path | None,
    *,
    overwrite: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Results:
    jobs = None if jobs is None else checks.integer("jobs", jobs, 1)
    manifest = {
        "command": config.command(),
        "config": config.record(digests=folder is not None),
        "yardsticks": [asdict(yardsticks(each.switch)) for each in config.scenarios],
        "versions": package_versions(),
    }
    _switches_by_load(config, manifest)  # a load that cannot be reached leaves no folder behind
    outcomes: dict[str, store.Outcome] = {}
    if folder is not None:
        inputs = [file for scenario in config.scenarios for file in scenario.files]
        manifest = store.claim(folder, manifest, overwrite, inputs, lambda: _rehearse(config))
        outcomes = {
            k: v for k, v in store.read_cells(folder).items() if v["status"] != Status.FAILED
        }

    cells = config.cells()
    groups = _groups(config, manifest, [cell for cell in cells if cell.key not in outcomes])
    finished = on_cluster(groups, scheduler) if scheduler else on_cores(groups, jobs)
    bar = progress_bar("cells", progress, total=len(cells), initial=len(outcomes), unit="cell")
    with bar, contextlib.closing(finished):
        for key, outcome in itertools.chain.from_iterable(finished):
            outcomes[key] = outcome
            if folder is not None:
                store.write_cell(folder, key, outcome)
            bar.update()
    return Results(manifest, outcomes)


def _rehearse(config: Config) -> None:
    """Raise if a policy fails in its first slots."""
    for scenario, policy in itertools.product(config.scenarios, config.policies):
        # Without demand, `optimal` has nothing to solve.
        switch = scenario.switch.scaled(float(policy.built_in != "optimal"))
        ((_, outcome),) = run_tasks([Task("", switch, policy.spec, PARTS, 0, False)])
        if outcome["status"] == Status.FAILED:
            raise InputError(f"{policy.name}: {outcome['note']}. The earlier results are kept")


def _switches_by_load(config: Config, manifest: dict[str, Any]) -> list[list[Switch]]:
    switches = []
    for (name, _, switch, _), measures in zip(
        config.scenarios, manifest["yardsticks"], strict=True
    ):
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


def _groups(config: Config, manifest: dict[str, Any], cells: list[Cell]) -> list[list[Task]]:
    """Each cell goes out alone, except that the seeds of ``optimal`` share its long solve."""
    switches = _switches_by_load(config, manifest)
    shared: list[list[Task]] = []
    alone: list[list[Task]] = []
    for (scenario, policy, load), row in itertools.groupby(cells, lambda cell: cell[:3]):
        spec, switch = config.policies[policy].spec, config.scenarios[scenario].switch
        if isinstance(load, int):
            switch, slots = switches[scenario][load], config.slots
        else:
            slots = config.limit_slots or default_slots(switch)
        tasks = [Task(cell.key, switch, spec, slots, cell.seed, load == LIMIT) for cell in row]
        if config.policies[policy].built_in == "optimal":
            shared.append(tasks)
        else:
            alone += [[task] for task in tasks]
    return shared + alone
