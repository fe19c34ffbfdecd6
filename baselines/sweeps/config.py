"""What a sweep runs: its settings, and the cells that they imply."""

import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from qswitch_gym import InputError, Switch, load_switch
from qswitch_gym.files import SwitchLike, source_files
from qswitch_gym.support import checks
from qswitch_gym.world.trace import FittedTrace, fitted_traces

from ..core.features import require_support
from ..core.times import as_plain, slots_within
from ..measure.evaluation import check_slots, seed_range
from ..measure.goal import checked_share
from ..measure.lengths import first_slots
from ..measure.limit import check_limit_slots
from ..measure.longer_slot.coarsening import coarse, coarsening, most_rate
from ..measure.traces import traced_slots
from ..support.storage import file_name, package_versions, shell_command, switch_record
from .players import Player, distinct, listed, text_of

LIMIT = "limit"  # in place of a load: the cell measures the stability limit
# What a scenario's record has beside its switch.
ABOUT_THE_RUNS = ("coarsening", "varied", "first_seed", "traces")
_LIMIT_SEEDS = 4
_FEWEST_SLOTS = 50_000  # of a replication, by default


class Scenario(NamedTuple):
    name: str
    source: str | None  # the text that it was given as
    switch: Switch
    files: list[Path]  # those that it was read from
    coarsening: int = 1  # it is simulated with a slot this many times as long
    varied: tuple[str, str, str] | None = None  # the scenario, key and value that it is one of
    first_seed: int = 0  # added to its cells' seeds, so that it has arrivals of its own
    traces: Sequence[FittedTrace] = ()  # in true slots: one for all replications, or one for each

    @property
    def slots(self) -> int | None:
        """The simulated ones of a replication, if its traces set them."""
        return -(-(self.traces[0].slots or 0) // self.coarsening) if self.traces else None

    def record(self) -> dict[str, Any]:
        about = {"slot_seconds": self.switch.slot_seconds, "coarsening": self.coarsening}
        return (
            switch_record(self.switch)
            | about
            | {"name": self.name, "varied": list(self.varied or ())}
            | ({"first_seed": self.first_seed} if self.first_seed else {})
            | ({"traces": [trace.digest() for trace in self.traces]} if self.traces else {})
        )


class Cell(NamedTuple):
    """One replication. The first three fields are positions in the config's lists."""

    scenario: int
    policy: int
    load: int | str
    seed: int

    @property
    def key(self) -> str:
        return "-".join(map(str, self))


def row_of(key: str) -> str:
    """A cell's key without its seed."""
    return key.rpartition("-")[0]


@dataclass(frozen=True)
class Config:
    scenarios: list[Scenario]
    policies: list[Player]
    loads: list[float | None]  # None: the scenario's own request rates
    slots: int
    seeds: list[int]
    limits: bool
    limit_slots: int | None
    flags: Sequence[str] | None = None  # those that shaped the scenarios, if from the command
    runs_on: bool = False  # whether ``slots`` is only the first length, which we chose
    within: str | float | None = None  # a goal for waits. It is not among what decides the cells.
    share: float | None = None  # of each edge's requests that should meet it
    part_of: str | None = None  # the call that it is a stage of, if it is no sweep of its own

    def cells(self) -> list[Cell]:
        runs: list[tuple[int | str, int]]
        runs = [(load, seed) for load in range(len(self.loads)) for seed in self.seeds]
        limits = [(LIMIT, seed) for seed in self.seeds[:_LIMIT_SEEDS] if self.limits]
        return [
            Cell(index, position, load, seed)
            for index, scenario in enumerate(self.scenarios)
            for position, policy in enumerate(self.policies)
            if policy.plays(scenario.name)
            for load, seed in [*runs, *limits]
            if load != LIMIT
            or (not policy.solved_for_one_load and scenario.switch.request_rate.any())
        ]

    def record(self, digests: bool = True) -> dict[str, Any]:
        """All that decides the results. Folders are told apart by it."""
        return {
            "scenarios": [each.record() for each in self.scenarios],
            "policies": [
                {"name": p.name, "built_in": p.built_in, "digest": digests and p.snapshot.digest}
                | ({"has_fixed_frames": True} if p.has_fixed_frames else {})
                | ({} if p.only is None else {"only": p.only})
                for p in self.policies
            ],
            "loads": self.loads,
            "slots": self.slots,
            "seeds": self.seeds,
            "limits": self.limits,
            "limit_slots": self.limit_slots,
            "runs_on": self.runs_on,
        }

    def default_folder(self) -> Path:
        """Other settings give another folder, and the same ones resume."""
        settings = repr((self.record(), package_versions().get("qswitch-gym")))
        name = file_name("_".join({(each.varied or each)[0]: None for each in self.scenarios}))
        return Path("results", f"{name}-{hashlib.sha256(settings.encode()).hexdigest()[:8]}")

    def command(self) -> str:
        """What reproduces the sweep: a shell command, unless it was given Python objects."""
        if self.part_of:
            return self.part_of
        scenarios = [each.source for each in self.scenarios]
        policies = [each.source for each in self.policies]
        settings = {} if self.runs_on else {"slots": self.slots}
        settings |= {"replications": len(self.seeds), "seed": self.seeds[0]}
        factors = {each.coarsening for each in self.scenarios}
        is_traced = any(each.traces for each in self.scenarios)
        if is_traced and len({own.slots for each in self.scenarios for own in each.traces}) > 1:
            del settings["slots"]
        if None in (*scenarios, *policies) or (
            self.flags is None and (factors != {1} or is_traced)
        ):
            lists = (
                ", ".join(repr(each.source) if each.source else f"<{each.name}>" for each in part)
                for part in (self.policies, self.scenarios)
            )
            rest = {"loads": self.loads, **settings, "limits": self.limits}
            rest |= (
                {"coarsen": max(factors) if len(factors) == 1 else True} if factors != {1} else {}
            )
            rest |= {"within": repr(self.within)} if self.within else {}
            rest |= {"share": self.share} if self.share else {}
            rest |= {"trace": "<as kept in the folder>"} if is_traced else {}
            arguments = [*(f"[{x}]" for x in lists), *(f"{k}={v}" for k, v in rest.items())]
            return f"baselines.compare({', '.join(arguments)})"
        words: list[Any] = ["qswitch", "bench", *dict.fromkeys(scenarios), *(self.flags or ())]
        if self.flags is None and any(coarsening(each.switch) > 1 for each in self.scenarios):
            words.append("--true-slot")
        words += [word for source in policies for word in ("--policy", source)]
        words += ["--load", *(load or "own" for load in self.loads)]
        words += [word for name, value in settings.items() for word in (f"--{name}", value)]
        words += ["--limit-slots", self.limit_slots or "auto"] if self.limits else ["--no-limits"]
        words += ["--within", self.within] if self.within else []
        words += ["--share", self.share] if self.share else []
        return shell_command(words)


def new_config(
    scenarios: list[Scenario],
    players: list[Player],
    loads: Iterable[float | None] | float | None,
    slots: int | None,
    replications: int,
    seed: int,
    limits: bool,
    limit_slots: int | None = None,
    flags: Sequence[str] | None = None,
    within: str | float | None = None,
    share: float | None = None,
) -> Config:
    """A sweep's settings, checked. Without ``slots``, the length follows the demand."""
    for scenario in scenarios:
        require_support("the evaluator", scenario.switch)
        if within is not None:
            slots_within(within, scenario.switch)
    names = distinct([scenario.name for scenario in scenarios])
    scenarios = [each._replace(name=name) for each, name in zip(scenarios, names, strict=True)]
    checked = [x if x is None else checks.positive("load", x) for x in listed("loads", loads)]
    is_traced = any(each.traces for each in scenarios)
    if is_traced:
        _require_fit_for_traces(scenarios, checked, limits)
        scenarios = [_with_traces_cut(each, slots) for each in scenarios]
        length = max(each.slots or 0 for each in scenarios)
    else:
        length = usual_slots(scenarios) if slots is None else check_slots(slots)
    return Config(
        scenarios,
        players,
        sorted(set(checked), key=lambda load: load or -math.inf),
        length,
        seed_range(seed, replications),
        checks.flag("limits", limits),
        None if limit_slots is None or not limits else check_limit_slots(limit_slots),
        flags,
        within=None if within is None else as_plain(within),
        share=checked_share(share, within),
        runs_on=slots is None and not is_traced,
    )


def _require_fit_for_traces(
    scenarios: list[Scenario], loads: list[float | None], limits: bool
) -> None:
    if limits:
        raise InputError("a trace has no stability limit; leave out the limits, or the trace")
    if any(loads) and any(trace.requests for each in scenarios for trace in each.traces):
        raise InputError("a load would scale the request rates, which the trace replaces")


def _with_traces_cut(scenario: Scenario, slots: int | None) -> Scenario:
    """To the length of its runs. ``slots`` counts the simulated ones."""
    factor = scenario.coarsening
    length = factor * traced_slots([trace.coarsened(factor) for trace in scenario.traces], slots)
    return scenario._replace(traces=[trace.cut_to(length) for trace in scenario.traces])


def with_traces(scenario: Scenario, trace: Any, replications: int, is_fixed: bool) -> Scenario:
    """Unless its longer slot ``is_fixed``, it has the true one where the traces need that."""
    traces = fitted_traces(trace, scenario.switch, replications, "replication")
    if any(each.rates.amounts.max(initial=0) > most_rate(scenario.coarsening) for each in traces):
        if is_fixed:
            raise InputError("the trace's entanglement rates are too high for so long a slot")
        scenario = scenario._replace(coarsening=1)
    return scenario._replace(traces=traces)


def usual_slots(scenarios: list[Scenario]) -> int:
    """The first length of a replication, by default."""
    return max(
        first_slots(coarse(each.switch, each.coarsening), _FEWEST_SLOTS) for each in scenarios
    )


def new_scenarios(
    switches: SwitchLike | Iterable[SwitchLike], coarsen: bool | int = False, foreign: bool = False
) -> list[Scenario]:
    """From one switch or several. ``foreign`` is whether a user's policy plays."""
    sources = [switches] if isinstance(switches, Mapping) else listed("switch", switches)
    return [
        Scenario(
            switch.name,
            text_of(source),
            switch,
            source_files(source),
            coarsening(switch, coarsen, foreign),
        )
        for source, switch in zip(sources, map(load_switch, sources), strict=True)
    ]
