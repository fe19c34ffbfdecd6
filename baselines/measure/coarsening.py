"""When a mostly idle switch is simulated with a longer slot, and the error to expect."""

import math

from qswitch_gym import Switch
from qswitch_gym.support import checks
from qswitch_gym.switch.description import values_of

from ..core.lifetimes import edge_lives

_GREATEST_CHANCE = 0.02  # of any event in the longer slot
_SHORTEST_LIFE = 20  # in longer slots
_LEAST_FACTOR = 10  # below this the true slot is quick enough


def _busiest(switch: Switch) -> float:
    fields = ("entanglement_rate", "decoherence", "request_rate")
    return max(float(getattr(switch, field).max()) for field in fields)


def _shortest_life(switch: Switch) -> float:
    lives = edge_lives(switch)
    return float(
        min(values_of(switch, "cutoff").min(), lives.min(where=lives >= 0, initial=math.inf))
    )


def coarsening(switch: Switch, wanted: bool | int = True) -> int:
    """The factor on the slot: 1 for False, and for True a round number that keeps errors small."""
    if not isinstance(wanted, bool):
        return checks.integer("coarsen", wanted, 1)
    most = min(
        _GREATEST_CHANCE / (_busiest(switch) or 1.0), _shortest_life(switch) / _SHORTEST_LIFE
    )
    if not wanted or most * 1.001 < _LEAST_FACTOR:
        return 1
    power: int = 10 ** math.floor(math.log10(most * 1.001))
    return power * max(lead for lead in (1, 2, 5) if lead * power <= most * 1.001)


def coarse(switch: Switch, factor: int) -> Switch:
    return switch if factor == 1 else switch.coarsened(factor)


def needs_coarse_solver(switch: Switch) -> bool:
    """Ages counted in true slots are too many for the exact solvers and the pair bound."""
    return _shortest_life(switch) < math.inf


def notice(switch: Switch, factor: int) -> str:
    steps = factor / (2 * _shortest_life(switch) + 1)
    chance = _busiest(switch) * factor
    capacity, delay = max(0.2 * chance, steps), 1.5 * chance + 3 * steps
    return (
        f"{switch.name} is mostly idle, so it runs with a slot {factor:,} times as long. Expect "
        f"errors of about {capacity:.1%} in capacity and {delay:.0%} in delays; see --true-slot"
    )
