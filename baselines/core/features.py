"""Which features of the model each solver, bound, guarantee, policy and learner supports.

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
EVERYTHING = CHAINS | ROUNDS | COSTS


class Support(NamedTuple):
    features: frozenset[str]
    why_not_more: str = "it has not been extended to that"


_CANNOT_ALLOT = (
    "it cannot learn to allot memories, as afterstate and graph-es can, and has not been extended "
    "to rounds or costs"
)

SUPPORT = {
    "the LP": Support(EVERYTHING),
    "the LP's bound": Support(EVERYTHING),
    "the pair bound": Support(CHAINS | COSTS),
    "the exact solvers": Support(EVERYTHING),
    "the occupancy LP": Support(CHAINS | COSTS),
    "the paper's guarantees": Support(
        SCHEDULES | FIDELITIES | COSTS, "the proof does not cover that"
    ),
    "the guarantee of lp-priced": Support(
        (CHAINS - POOL) | COSTS, "the proof needs independent nodes, which serve once in a slot"
    ),
    **{
        f"the policy {name}": Support(EVERYTHING)
        for name in (
            "lp1", "lp2", "lp-priced", "mdp", "online-vi", "optimal", "max-weight", "greedy",
            "random", "priced", "mew", "graph-ppo", "graph-pi", "graph-es",
        )
    },
    **{f"the policy {name}": Support(CHAINS) for name in ("afterstate", "ppo", "dqn")},
    "training afterstate": Support(CHAINS),
    "training graph-es": Support(CHAINS),
    "training ppo": Support(CHAINS - POOL, _CANNOT_ALLOT),
    "training dqn": Support(CHAINS - POOL, _CANNOT_ALLOT),
    "training graph-ppo": Support(CHAINS - POOL, _CANNOT_ALLOT),
    "training graph-pi": Support(CHAINS - POOL, _CANNOT_ALLOT),
}  # fmt: skip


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
