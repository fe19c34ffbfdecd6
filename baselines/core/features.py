"""Which features of the model each measure, solver, guarantee, policy and learner supports.

A feature is a parameter beyond the paper's model, or ``"groups"``. Each part lists those that it
supports, so a new one is refused everywhere until it is added here. The manual's table of refusals
is written from this file.
"""

from typing import NamedTuple

from qswitch_gym import Switch
from qswitch_gym.switch.description import features_of

from ..support.failures import UnavailableError

SCHEDULES = frozenset({"groups", "swap_success", "max_swaps"})
FIDELITIES = frozenset({"link_fidelity", "fidelity_decay", "pick", "min_fidelity"})
OWN_MEMORIES = frozenset({"cutoff", "attempts", "purify_rounds"})
POOL = frozenset({"shared_memories"})
# All that a node's chain and the polytope of schedules can express.
CHAINS = SCHEDULES | FIDELITIES | OWN_MEMORIES | POOL
ROUNDS = frozenset({"swap_rounds"})
COSTS = frozenset({"holding_cost"})
TRAFFIC = frozenset({"deadline", "queue_limit", "burstiness", "burst_length"})


class Support(NamedTuple):
    features: frozenset[str]
    why_not_more: str = "it has not been extended to that"


_USE_GENERALIST = "it has not been extended to that; generalist trains on every feature"
_FOR_ANY_SWITCH = (
    "lp1", "lp2", "lp-priced", "mdp", "online-vi", "max-weight", "greedy", "random", "priced",
    "mew", "earliest-deadline", "graph-ppo", "graph-pi", "graph-es", "generalist",
)  # fmt: skip

# A part on capacity has TRAFFIC because it answers for the same switch with patient users.
SUPPORT = {
    "the evaluator": Support(CHAINS | ROUNDS | COSTS | TRAFFIC),
    "the stability limit": Support(CHAINS | ROUNDS | COSTS | TRAFFIC),
    "the longer slot": Support(CHAINS | ROUNDS | COSTS, "its error on that is not measured"),
    "the LP": Support(CHAINS | ROUNDS | COSTS | TRAFFIC),
    "the LP's bound": Support(CHAINS | ROUNDS | COSTS | TRAFFIC),
    "the pair bound": Support(CHAINS | COSTS | TRAFFIC),
    "the exact solvers": Support(CHAINS | ROUNDS | COSTS | TRAFFIC),
    "the least backlog": Support(CHAINS | ROUNDS | COSTS, "see mdp.minimum_loss"),
    "the least loss": Support(CHAINS | ROUNDS | COSTS | TRAFFIC),
    "the occupancy LP": Support(CHAINS | COSTS | TRAFFIC),
    "the paper's guarantees": Support(
        SCHEDULES | FIDELITIES | COSTS, "the proof does not cover that"
    ),
    "the guarantee of lp-priced": Support(
        (CHAINS - POOL) | COSTS,
        "the proof needs independent nodes, which serve once in a slot, and the paper's requests",
    ),
    **{
        f"the policy {name}": Support(CHAINS | ROUNDS | COSTS | TRAFFIC) for name in _FOR_ANY_SWITCH
    },
    "the policy optimal": Support(CHAINS | ROUNDS | COSTS, "see mdp.minimum_loss"),
    **{f"the policy {name}": Support(CHAINS) for name in ("afterstate", "ppo", "dqn")},
    "training generalist": Support(CHAINS | ROUNDS | COSTS | TRAFFIC),
    "training afterstate": Support(CHAINS, _USE_GENERALIST),
    "training graph-es": Support(CHAINS, _USE_GENERALIST),
    "training ppo": Support(CHAINS - POOL, _USE_GENERALIST),
    "training dqn": Support(CHAINS - POOL, _USE_GENERALIST),
    "training graph-ppo": Support(CHAINS - POOL, _USE_GENERALIST),
    "training graph-pi": Support(CHAINS - POOL, _USE_GENERALIST),
}


def unsupported(part: str, switch: Switch) -> str:
    """The switch's features that a part does not support, for a message; or empty."""
    return " and ".join(sorted(features_of(switch) - SUPPORT[part].features))


def require_support(part: str, switch: Switch) -> None:
    """Raise ``UnavailableError`` unless the part supports every feature of the switch."""
    if features := unsupported(part, switch):
        raise UnavailableError(
            f"{switch.name} has {features}, which is not supported by {part}: "
            f"{SUPPORT[part].why_not_more}"
        )
