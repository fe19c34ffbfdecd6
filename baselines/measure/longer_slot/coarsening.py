"""A longer slot for a mostly idle switch, and the runs that measure its error.

The error grows in proportion to the slot. So a second run, with a slot four times as long again,
differs from the first by three times the first one's error. A cut-off or a threshold is also
rounded to whole slots, which is not so smooth: there the second run is made twice, with the lives
rounded down and up, and the greater difference counts.

A policy can also do well with long slots and badly with short ones, which no longer slot would
show. So a simulation has a third run, nearer to the true slot, that must not contradict the first.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qswitch_gym import InputError, Switch
from qswitch_gym.support import checks
from qswitch_gym.switch.derived import cap_can_bind, supply_of
from qswitch_gym.switch.description import purifies, values_of
from qswitch_gym.world.lifetimes import edge_lives, has_threshold

from ...core.features import require_support, unsupported

_GREATEST_CHANCE = 0.02  # of any event in the longer slot
_SHORTEST_LIFE = 20  # in longer slots
_LEAST_FACTOR = 10  # below this the true slot is quick enough
_RATIO = 4  # between the slots of the two runs
_SAFETY = 1.2  # for the part of the error that is not proportional


def _busiest(switch: Switch) -> float:
    decay = switch.fidelity_decay[switch.endpoints].sum(axis=1)
    chances = supply_of(switch), switch.decoherence, switch.request_rate, decay
    return max(float(each.max()) for each in chances)


def _shortest_life(switch: Switch) -> float:
    lives = edge_lives(switch)
    return float(
        min(values_of(switch, "cutoff").min(), lives.min(where=lives >= 0, initial=math.inf))
    )


def changed_by_coarsening(switch: Switch) -> str:
    """What a longer slot would change for a policy, for a message; or empty."""
    if cap_can_bind(switch, len(switch.edges)):
        return "have more matchings, with other numbers,"
    return "see ages" if switch.has_ages else ""


def coarsening(switch: Switch, wanted: bool | int = True, foreign: bool = False) -> int:
    """The factor on the slot: 1 for False, and for True a round number that keeps errors small.

    A ``foreign`` policy is a user's own. It gets the true slot where a longer one would change what
    it sees or does.
    """
    if not isinstance(wanted, bool):
        if checks.integer("coarsen", wanted, 1) > 1:
            require_support("the longer slot", switch)
        return int(wanted)
    if unsupported("the longer slot", switch):
        return 1
    most = 1.001 * min(
        _GREATEST_CHANCE / (_busiest(switch) or 1.0), _shortest_life(switch) / _SHORTEST_LIFE
    )
    if not wanted or most < _LEAST_FACTOR or (foreign and changed_by_coarsening(switch)):
        return 1
    power: int = 10 ** math.floor(math.log10(most))
    return power * max(lead for lead in (1, 2, 5) if lead * power <= most)


def coarse(switch: Switch, factor: int) -> Switch:
    """The switch with a slot ``factor`` times as long; itself at 1."""
    return switch if factor == 1 else switch.coarsened(factor)


def most_rate(factor: int) -> float:
    """The highest chance in a true slot that this longer slot, and its check, can express."""
    return 1.0 if factor == 1 else 1 / (_RATIO * factor)


def solver_factor(switch: Switch, factor: int) -> int:
    """The solvers step over idle slots by themselves, unless those age, purify or allot."""
    needed = _shortest_life(switch) < math.inf or purifies(switch) or switch.shared_memories
    return factor if needed else 1


class Checks(NamedTuple):
    factor: int
    switches: list[Switch]


def checks_of(switch: Switch, factor: int) -> Checks:
    """The switches of the second run. Where no longer slot is possible, theirs is shorter."""
    other = _RATIO * factor
    try:
        longer = switch.coarsened(other)
    except InputError:
        other = nearer_factor(factor)
        longer = coarse(switch, other)
    if other == 1:
        return Checks(other, [switch])
    longer = longer.replace(max_swaps=switch.max_swaps and switch.max_swaps * factor)
    if _shortest_life(switch) == math.inf:
        return Checks(other, [longer])
    below = np.floor((values_of(switch, "cutoff") + 0.5) / other - 0.5)
    kept = 1 - longer.fidelity_decay[switch.endpoints].max(axis=1)
    floor = 0.5**switch.edge_sizes  # the fidelity of pure noise

    def rounded(up: int) -> Switch:
        moved = floor + (switch.min_fidelity - floor) * np.maximum(kept, 1e-9) ** (up - 0.5)
        return longer.replace(
            cutoff=np.maximum(below + up, 0),
            min_fidelity=np.where(has_threshold(switch), moved.clip(0, 1), switch.min_fidelity),
        )

    return Checks(other, [rounded(0), rounded(1)])


def nearer_factor(factor: int) -> int:
    """That of a run nearer to the true slot."""
    return max(factor // _RATIO, 1)


def error_weight(factor: int, other: int) -> float:
    """The error of a run with ``factor``, for each unit that one with ``other`` differs from it."""
    return _SAFETY * (factor - 1) / abs(other - factor)


def solved_with_error(
    solve: Callable[[Switch], float], switch: Switch, factor: int
) -> tuple[float, float]:
    """What ``solve`` gives with the longer slot, and how far that may be from the true slot's."""
    value = solve(coarse(switch, factor))
    if factor == 1 or value == math.inf:
        return value, 0.0
    other, switches = checks_of(switch, factor)
    return value, error_weight(factor, other) * max(abs(solve(each) - value) for each in switches)


def notice(switch: Switch, factor: int, measured: bool) -> str:
    """A sentence that tells the user of the longer slot."""
    error = ". The error of that is measured, and is part of each interval" if measured else ""
    return (
        f"{switch.name} is mostly idle, so it runs with a slot {factor:,} times as long{error}; "
        "see --true-slot"
    )
