"""What each policy carries when every rate and loss is divided by 100, feature by feature.

Each value is its share of capacity then, over its share before. Name policies to try only those.
"""

import math
import sys
import warnings

import baselines
from baselines import mdp
from benchmarks.measuring import Targets
from benchmarks.switches import slowed
from qswitch_gym import InputWarning, Switch

SLOWING = 100
SLOTS = 60_000
POLICIES = ["priced", "lp-priced", "max-weight", "mew", "greedy", "random", "lp1", "lp2"]
PLAIN = Switch(
    [(0, 1), (1, 2)],
    entanglement_rate=[0.1, 0.15, 0.1],
    decoherence=[0.01, 0.01, 0.05],
    buffer_size=2,
    request_rate=0.03,
)
PURIFYING = {"purify_rounds": 1, "link_fidelity": 0.9, "min_fidelity": [0.84, 0]}
FEATURES = {
    "none": {},
    "a group": {"edges": [(0, 1), (0, 1, 2)], "swap_success": [1, 0.8]},
    "a cut-off": {"cutoff": 9, "buffer_size": 1},
    "a threshold": {"fidelity_decay": 0.01, "min_fidelity": 0.93, "buffer_size": 1},
    "attempts": {"attempts": 2},
    "a pool": {"shared_memories": 3, "attempts": 3},
    "purification": PURIFYING,
    "a pool and purification": PURIFYING | {"shared_memories": 4, "attempts": 4},
    "rounds and a cap": {"swap_rounds": 2, "max_swaps": 1},
    "holding costs": {"holding_cost": [1, 3]},
}


def capacity(switch, slowing):
    """Slow ages are too many to solve. Their capacity is a line in 1 / slowing, from two others."""
    if slowing == 1 or not (switch.cutoff is not None or switch.fidelity_decay.any()):
        return mdp.capacity(slowed(switch, slowing), tolerance=1e-3).scale
    once, twice = (mdp.capacity(slowed(switch, each), tolerance=1e-4).scale for each in (1, 2))
    return once + 2 * (twice - once) * (1 - 1 / slowing)


def carried(policy, switch, slowing, slots=SLOTS):
    length = slots * (slowing if slowing > 1 else 10)
    slow = slowed(switch, slowing)
    limit = baselines.stability_limit(policy, slow, slots=length, replications=1)
    return limit.samples[0] if limit.samples else math.nan


if __name__ == "__main__":
    targets = Targets()
    for feature, changes in FEATURES.items():
        switch = PLAIN.replace(**changes)
        capacities = {slowing: capacity(switch, slowing) for slowing in (1, SLOWING)}
        for policy in sys.argv[1:] or POLICIES:
            with warnings.catch_warnings(record=True) as said:
                warnings.simplefilter("always", InputWarning)
                fast, slow = (carried(policy, switch, s) / own for s, own in capacities.items())
            warns = any("longer slot" in str(each.message) for each in said)
            detail = f"{fast:.2f} and {slow:.2f}" + ", with a warning" * warns
            print(policy, feature, detail, file=sys.stderr, flush=True)
            targets.add(
                f"`{policy}`, {feature}",
                detail,
                slow / (fast or math.nan),
                at_least=0.95 * (not warns),
            )
    targets.finish()
