"""The work of some cells of one row, as a worker does it."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from qswitch_gym import InputError, Switch, TooLargeError
from qswitch_gym.world.trace import FittedTrace

from ..core.compiled import CompiledPolicy
from ..core.policy import Driver
from ..loading import specs
from ..loading.snapshots import PickledSnapshot, Snapshot
from ..lp.delay.summary import proved_waits
from ..measure.limit import carried_factors
from ..measure.longer_slot.coarsening import checks_of, coarse, nearer_factor
from ..measure.replication import PARTS, replicate
from ..measure.statistics import SHORTEST_RUN
from ..simulation.guarded import GuardedPolicy, unguarded
from ..simulation.run import assumed_of, runs_quickly
from ..support.failures import SolverError, UnavailableError
from ..support.progress import part_bar
from .folder import Outcome
from .sample import played_sample
from .status import Status


class Task(NamedTuple):
    """A ``Driver`` runs all of a row's seeds at once, and only a worker can tell that it has one.

    So the row's first task carries them all in ``row_seeds``, and the others then do nothing.
    """

    row: str  # the start of its cells' keys
    policy: str  # its name, for people
    switch: Switch  # with the true slot
    snapshot: Snapshot
    slots: int | None  # a limit may choose its own
    seeds: Sequence[int]
    row_seeds: Sequence[int] = ()
    first_seed: int = 0  # added to each
    limit: bool = False
    coarsening: int = 1
    traces: Mapping[int, FittedTrace] = {}  # by seed, with the true slot
    title: str = ""  # for people
    bar_line: int = 0  # the terminal's line for its own progress bar; 0 for no bar
    is_foreign: bool = False  # whether the policy is a user's own code or model
    is_replay: bool = False  # whether it only checks that the policy acts as it did

    @property
    def identity(self) -> tuple[str, str, int]:
        """What tells it from the other tasks that run with it."""
        return self.row, self.title, self.seeds[0]


Finished = list[tuple[str, Outcome]]


class Report(NamedTuple):
    cells: Finished
    sample: str | None = None  # what a policy that was pickled played; see ``placing``


def all_alike(task: Task, seeds: Sequence[int], outcome: Outcome) -> Finished:
    """One outcome for the cells of all these seeds."""
    return [(f"{task.row}-{seed}", outcome) for seed in seeds]


def run_task(task: Task) -> Report:
    """A policy that fails or does not fit raises nothing."""
    cells = _cells_of(task)
    if cells and isinstance(task.snapshot, PickledSnapshot):
        return Report(cells, played_sample(task.snapshot, coarse(task.switch, task.coarsening)))
    return Report(cells)


def _cells_of(task: Task) -> Finished:
    finished: Finished = []
    left = list(task.seeds)
    while left:
        seeds = left[:1]
        try:
            with task.snapshot.opened() as spec:
                player = specs.build(spec, coarse(task.switch, task.coarsening))
                deciding = unguarded(player)
                if isinstance(deciding, Driver):
                    left = list(task.row_seeds)
                    seeds = left
                elif type(deciding).__module__.startswith("baselines."):
                    # Ours forget all at a reset. A user's is made anew for each seed.
                    seeds = left if isinstance(deciding, CompiledPolicy) else seeds
                outcomes = _outcomes(task, spec, player, seeds) if seeds else []
            finished += zip((f"{task.row}-{seed}" for seed in seeds), outcomes, strict=True)
        except (TooLargeError, UnavailableError) as error:
            finished += all_alike(task, seeds, {"status": Status.SKIPPED, "note": str(error)})
        except (InputError, SolverError) as error:
            finished += all_alike(task, seeds, {"status": Status.FAILED, "note": str(error)})
        left = left[len(seeds) :]
    return finished


def _outcomes(task: Task, spec: Any, player: Any, seeds: Sequence[int]) -> list[Outcome]:
    traces = [task.traces[seed] for seed in seeds if task.traces]
    traces = traces[:1] if all(trace is traces[0] for trace in traces) else traces
    seeds = [task.first_seed + seed for seed in seeds]

    def measure(switch: Switch, own: Any, stretch: float) -> list[Any]:
        least = SHORTEST_RUN if task.limit else 1 if traces else PARTS
        slots = task.slots and max(round(task.slots / stretch), least)
        if task.limit or slots is None:
            return carried_factors(switch, own, slots, seeds)
        # A driver's cells all end at once.
        shown = task.bar_line > 0 and isinstance(unguarded(own), Driver)
        with part_bar(f"{switch.name}, all seeds", PARTS, task.bar_line, shown) as bar:
            played = [trace.coarsened(round(stretch * task.coarsening)) for trace in traces]
            runs = replicate(switch, own, slots, seeds, bar.update, played)
        return [run.stored() for run in runs]

    found = measure(coarse(task.switch, task.coarsening), player, 1)
    kind = "run"
    about: dict[str, Any] = {"slots": task.slots, "is_quick": runs_quickly(player)}
    if task.limit:
        kind, about = "factor", {}
    elif isinstance(player, GuardedPolicy) and not traces:  # the proof is about the own rates
        about["proved"] = proved_waits(task.switch)._asdict()
    outcomes = [{"status": Status.OK, kind: each} | about for each in found]
    if assumed := assumed_of(player):
        outcomes = [outcome | {"note": assumed} for outcome in outcomes]
    if task.coarsening > 1 and not task.is_replay:
        _add_checks(task, spec, measure, outcomes)
    return outcomes


def _add_checks(
    task: Task, spec: Any, measure: Callable[..., list[Any]], outcomes: list[Outcome]
) -> None:
    """The same stretch of time with another slot. Without these runs, all is withheld."""
    other, switches = checks_of(task.switch, task.coarsening)
    columns = []
    with contextlib.suppress(TooLargeError, UnavailableError):
        stretch = other / task.coarsening
        columns = [measure(each, specs.build(spec, each), stretch) for each in switches]
    for place, outcome in enumerate(outcomes):
        outcome |= {"check_factor": other, "checks": [column[place] for column in columns]}

    # This one covers half the time, since its slots are many. Half of a trace is unlike the whole.
    nearer = nearer_factor(task.coarsening)
    with contextlib.suppress(TooLargeError, UnavailableError):
        if nearer != other and not task.traces:
            switch = coarse(task.switch, nearer)
            runs = measure(switch, specs.build(spec, switch), 2 * nearer / task.coarsening)
            for outcome, run in zip(outcomes, runs, strict=True):
                outcome["nearer"] = run
