"""Judges a checkpoint by its cost or its loss, on arrivals that training never sees."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Array, Floats
from qswitch_gym.switch.traffic import bounded_edges, can_lose

from ..simulation.run import Simulation, is_batched

_FIRST_SEED = 2**40
_COPIES = 16
_CROWDED = 4  # of those start with long queues, from which the agent must recover
_LONG_QUEUE = 40
_WARM_UP = 0.1  # of a run
_TINY = 1e-9  # so that a run without any cost has a logarithm


def judged(
    agent_for: Callable[[Switch, Mapping[str, Array]], Any],
    weights: Mapping[str, Array],
    switches: Sequence[Switch],
    work: float,
) -> float:
    """A geometric mean over the switches and the two kinds of start. Lower is better.

    ``work`` is the steps of all runs together, each times the rows of its switch.
    """
    logarithms = []
    for switch in switches:
        steps = work / (len(switches) * _COPIES * rows_of(switch))
        costs = _costs(agent_for(switch, weights), switch, max(int(steps / switch.swap_rounds), 50))
        means = costs[:_CROWDED].mean(), costs[_CROWDED:].mean()
        shares = _CROWDED, _COPIES - _CROWDED
        logarithms.append(np.average(np.log(np.add(means, _TINY)), weights=shares))
    return float(np.exp(np.mean(logarithms)))


def rows_of(switch: Switch) -> int:
    """What the time of one step is about in proportion to."""
    return len(switch.nodes) + len(switch.edges) + 5


def _costs(agent: Any, switch: Switch, slots: int) -> Floats:
    """Of each copy, in a slot. Where requests can be lost, one that is left waiting counts too."""
    seeds = range(_FIRST_SEED, _FIRST_SEED + _COPIES)
    requests = np.zeros((_COPIES, len(switch.edges)), np.int64)
    requests[:_CROWDED, ~bounded_edges(switch) & (switch.request_rate > 0)] = _LONG_QUEUE
    groups = [slice(None)] if is_batched(agent) else [slice(c, c + 1) for c in range(_COPIES)]
    runs = (Simulation(switch, agent, seeds[own], requests=requests[own]) for own in groups)
    return np.concatenate([_costs_in(simulation, slots) for simulation in runs])


def _costs_in(simulation: Simulation, slots: int) -> Floats:
    switch = simulation.switch
    simulation.run(int(_WARM_UP * slots))
    totals = simulation.tally.edges
    totals[:] = 0
    simulation.run(slots)
    counted = totals["queued"]
    if can_lose(switch):
        counted = totals["lost"] + simulation.world.queues * ~bounded_edges(switch)
    costs: Floats = counted @ switch.holding_cost / slots
    return costs
