"""From the cells that are still to run to the tasks that workers get, in order."""

import itertools
import math
from collections import deque
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from qswitch_gym import InputError, Switch
from qswitch_gym.switch.traffic import with_patient_users

from ..measure.longer_slot.coarsening import coarse
from ..measure.replication import PARTS
from .cells import Task
from .config import LIMIT, Cell, Config

_MOST_TASKS = 8  # for a row, so that many short replications share the making of their policy


def switches_by_load(config: Config, manifest: dict[str, Any]) -> list[list[Switch]]:
    """For each scenario, the switch at each load. Raises if a load cannot be reached."""
    switches = []
    for scenario, measures in zip(config.scenarios, manifest["yardsticks"], strict=True):
        name = scenario.name
        switch = scenario.switch
        scale = measures["scale"]
        if any(config.loads) and not 0 < scale < math.inf:
            cause = "no demand" if scale else "a capacity of 0"
            raise InputError(f"{name} has {cause}, so it has no loads; run it at its own rates")
        coarse(switch, scenario.coarsening)
        row = []
        for load in config.loads:
            try:
                row.append(switch if load is None else switch.scaled(load * scale))
                coarse(row[-1], scenario.coarsening)
            except InputError as error:
                raise InputError(
                    f"{name} cannot have load {load}: {error}{_hint(switch)}"
                ) from None
        switches.append(row)
    return switches


def _hint(switch: Switch) -> str:
    if switch.arrivals != "bernoulli":
        return ""
    return ". For more than one request in a slot, give the switch arrivals='poisson'"


def trial_tasks(config: Config) -> list[Task]:
    """A few slots of each policy on each scenario. Without demand, nothing needs a long solve."""
    return [
        Task(
            row=each.name,
            policy=each.name,
            title=f"{each.name} on {scenario.name}",
            switch=coarse(scenario.switch, scenario.coarsening).scaled(
                0 if each.solved_for_one_load else 1
            ),
            snapshot=each.snapshot,
            is_foreign=each.foreign,
            slots=PARTS,
            seeds=[0],
            row_seeds=[0],
        )
        for scenario in config.scenarios
        for each in config.policies
        if each.plays(scenario.name)
    ]


def plan(
    config: Config, manifest: dict[str, Any], lengths: Mapping[str, int], cells: list[Cell]
) -> list[Task]:
    """Table by table, with each scenario's limits last. Within a table the order is by seed, so
    that a cluster's workers compile different policies. Local ones follow the ``Agenda``.

    ``lengths`` has the slots of each row that runs for longer than at first.
    """
    switches = switches_by_load(config, manifest)
    turns = []
    for (scenario, policy, load), row in itertools.groupby(
        cells, lambda cell: (cell.scenario, cell.policy, cell.load)
    ):
        own = config.scenarios[scenario]
        player = config.policies[policy]
        seeds = [cell.seed for cell in row]
        switch = with_patient_users(own.switch)
        slots = config.limit_slots
        where = "the stability limit"
        if load != LIMIT:
            switch = switches[scenario][load]
            slots = lengths.get(f"{scenario}-{policy}-{load}", own.slots or config.slots)
            where = f"load {config.loads[load] or 'own'}"
        size = math.ceil(len(seeds) / (1 if player.solved_for_one_load else _MOST_TASKS))
        for start in range(0, len(seeds), size):
            task = Task(
                row=f"{scenario}-{policy}-{load}",
                switch=switch,
                policy=player.name,
                snapshot=player.snapshot,
                is_foreign=player.foreign,
                slots=slots,
                seeds=seeds[start : start + size],
                row_seeds=seeds if start == 0 else [],
                first_seed=own.first_seed,
                limit=load == LIMIT,
                coarsening=own.coarsening,
                traces=dict(zip(config.seeds, itertools.cycle(own.traces))),
                title=f"{player.name} on {own.name}, {where}, seed {seeds[start]}",
            )
            turns.append(((scenario, math.inf if load == LIMIT else load, start, policy), task))
    return [task for _, task in sorted(turns, key=lambda pair: pair[0])]


class Agenda:
    """Which waiting task a free worker takes next. Rows are begun in their order.

    Making a row's policy can mean compiling, solving or rehearsing, and a worker remembers that.
    So a worker keeps to its row, and joins that of another only when no other row is left.
    """

    def __init__(self, tasks: Iterable[Task]) -> None:
        self._rows: dict[str, deque[Task]] = {}
        for task in tasks:
            self._rows.setdefault(task.row, deque()).append(task)
        self._count = sum(map(len, self._rows.values()))

    def __len__(self) -> int:
        return self._count

    def take(self, last_row: str | None, running_rows: Collection[str]) -> Task:
        """For a worker whose last task was in ``last_row``, while the others run these."""
        row = last_row
        if row is None or row not in self._rows:
            free_rows = (each for each in self._rows if each not in running_rows)
            row = next(free_rows, next(iter(self._rows)))
        task = self._rows[row].popleft()
        if not self._rows[row]:
            del self._rows[row]
        self._count -= 1
        return task
