"""A bound on an edge's rate from the lives of its entanglements, however many slots those are.

Charge each service to the youngest entanglement in it. When that one came, each other member of the
edge had gained one within its life, and had not lost it. The nodes' luck is independent, so

    the edge's rate ≤ Σ over members (its gains in a slot · Π over the others (that chance))

This is close where partners are seldom stocked, which is where a chain without ages is far off.
"""

import math

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Floats
from qswitch_gym.switch.derived import gains_of, members, most_attempts
from qswitch_gym.switch.description import purifies, values_of
from qswitch_gym.world.lifetimes import has_threshold, last_useful_ages

from ..support.budget import cached_with_cost
from .bound import Bound


def _stocked_chances(switch: Switch, lives: Floats) -> Floats:
    """For each node, at least the chance that it holds an entanglement of at most this age."""
    tries = np.maximum(most_attempts(switch), 1) * (lives + 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        gained = -np.expm1(tries * np.log1p(-switch.entanglement_rate))
        surviving = gains_of(switch) / switch.decoherence  # the mean number, if none is ever used
    chances: Floats = np.fmin(np.fmin(gained, surviving), 1.0)
    return chances


@cached_with_cost
def window_bound(switch: Switch) -> Bound:
    """The least factor on the request rates that some edge cannot pass."""
    cutoffs = values_of(switch, "cutoff")
    # Purifying can make an entanglement that is too poor good enough again.
    useful = cutoffs if purifies(switch) else np.minimum(cutoffs, last_useful_ages(switch))
    by_threshold = {
        False: _stocked_chances(switch, cutoffs),
        True: _stocked_chances(switch, useful),
    }
    gains = gains_of(switch)
    success = switch.swap_success
    thresholds = has_threshold(switch).tolist()
    best = Bound(math.inf, (), False)
    for edge, group in enumerate(members(switch)):
        chances = by_threshold[thresholds[edge]]
        rate = sum(gains[u] * math.prod(chances[v] for v in group if v != u) for u in group)
        demand = switch.request_rate[edge]
        if demand and (scale := float(rate * success[edge] / demand)) < best.scale:
            best = Bound(scale, switch.edges[edge], False, "availability")
    return best
