"""``priced`` tries a few forms of itself on the switch's model, and keeps the cheapest.

No one set of constants suits all switches. Favouring an edge that is seldom ready can halve the
queues or double them, and so can a strong priority for a dear edge. The forms differ only while the
queues are short, so each carries as much as the others.

The trials have arrivals of their own, which no evaluation sees. Their length depends on the
switch's size and not on the clock, so one switch always gets the same form.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Array
from qswitch_gym.switch.derived import gains_of
from qswitch_gym.switch.description import values_of
from qswitch_gym.switch.traffic import bounded_edges, burst_chances, can_lose, peak_rates

from ..core.chain import state_count
from ..core.compiled import CompiledPolicy
from ..core.reduction import small_nodes
from ..simulation.run import Simulation
from ..support.budget import spend
from .tuning import COST_POWERS, FORMS, POOL_FORMS, Tuning

Maker = Callable[[Switch, Tuning], CompiledPolicy]

_SEED = 2**42
# The longer the queues, the more slowly they change, and the more requests a trial needs.
_PILOT_REQUESTS = 1_500
_REQUESTS_FOR_EACH_WAITING = 3_000
_MOST_REQUESTS = 20_000
_FEWEST_REQUESTS = 500  # with fewer, luck would choose
_REQUESTS_FOR_LOSS = 50_000  # few of them are lost
_LEARNING_SLOTS = 3_000  # in which the prices of bounded queues settle
_SECONDS = 0.4  # nominal ones, for a trial
_MOST_EDGES = 20  # on a larger switch, one form's gains and losses average out
_BUSY = 0.2  # a mostly idle switch is tried in a longer slot, with about this chance of an event
_FEWEST_SLOTS_LEFT = 8  # of a deadline, in that slot
_CLEAR_GAIN = 0.015  # an earlier form stays unless a later one is so much cheaper


def best_tuning(switch: Switch, make: Maker) -> Tuning:
    """The usual form, if the switch is too large or has too little demand for trials."""
    if not switch.request_rate.any():
        return FORMS[0]
    stage = _in_a_busy_slot(switch)
    forms = [f._replace(cost_power=0.0) for f in (POOL_FORMS if switch.shared_memories else FORMS)]
    slots = _slots_for_loss(stage) if can_lose(stage) else _slots_for_cost(stage, make, forms[0])
    if not slots:
        return FORMS[0]

    costs: dict[Tuning, Any] = {}

    def cheapest(tunings: list[Tuning]) -> Tuning:
        best = tunings[0]
        for tuning in tunings:
            if tuning not in costs:
                costs[tuning] = _cost_of(_trial(make(stage, tuning), stage, slots), stage)
            if costs[tuning] < (1 - _CLEAR_GAIN) * costs[best]:
                best = tuning
        return best

    # First as if it did not know the costs, so that knowing them can only help.
    form = cheapest(forms)
    if switch.holding_cost.min() == switch.holding_cost.max() or bounded_edges(switch).all():
        return form
    return cheapest([form._replace(cost_power=power) for power in COST_POWERS])


def _slots_for_cost(switch: Switch, make: Maker, usual: Tuning) -> int:
    """The length of a trial; 0 for none."""
    if len(switch.edges) > _MOST_EDGES:
        return 0
    demand = switch.request_rate.sum()
    affordable = _SECONDS / seconds_a_slot(switch) * demand
    if affordable < _FEWEST_REQUESTS:
        return 0
    pilot_slots = math.ceil(min(_PILOT_REQUESTS, affordable) / demand)
    backlog = _trial(make(switch, usual), switch, pilot_slots)["queued"].sum() / pilot_slots
    requests = min(_PILOT_REQUESTS + _REQUESTS_FOR_EACH_WAITING * backlog, _MOST_REQUESTS)
    return math.ceil(float(min(requests, affordable) / demand))


def _slots_for_loss(switch: Switch) -> int:
    """The same where requests can be lost. There the forms differ on a large switch too."""
    wanted = max(_REQUESTS_FOR_LOSS / switch.request_rate.sum(), 4 * _LEARNING_SLOTS)
    affordable = _SECONDS / seconds_a_slot(switch)
    return math.ceil(min(wanted, affordable)) if affordable > _LEARNING_SLOTS else 0


def _in_a_busy_slot(switch: Switch) -> Switch:
    chances = gains_of(switch), switch.decoherence, peak_rates(switch), *burst_chances(switch)
    factor = math.floor(_BUSY / max(each.max() for each in chances))
    factor = int(min(factor, np.floor(values_of(switch, "deadline").min() / _FEWEST_SLOTS_LEFT)))
    return switch.coarsened(factor) if factor > 1 else switch


def _trial(policy: CompiledPolicy, switch: Switch, slots: int) -> Array:
    """Each edge's totals."""
    spend(slots * seconds_a_slot(switch))
    simulation = Simulation(switch, policy, [_SEED])
    simulation.run(slots)
    totals: Array = simulation.tally.edges[0]
    return totals


def _cost_of(totals: Array, switch: Switch) -> float:
    """The requests that were not served if any can be lost, and otherwise the queues."""
    counted = totals["arrived"] - totals["served"] if can_lose(switch) else totals["queued"]
    return float(counted @ switch.holding_cost)


def seconds_a_slot(switch: Switch) -> float:
    """Of ``priced``, in nominal seconds. A matching that needs a solver reports its own work."""
    states = [state_count(node) for node in small_nodes(switch)]
    steps = (10 + 2 * int(switch.edge_sizes.sum()) + sum(states)) * switch.swap_rounds
    if switch.shared_memories:
        steps += 200 + switch.shared_memories * len(switch.edges) + sum(n * n for n in states) // 4
    return 2e-8 * steps
