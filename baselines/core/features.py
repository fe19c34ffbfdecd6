"""Which features of the model each measure, solver and guarantee supports.

A feature is a parameter beyond the paper's model, or ``"groups"``. Each part lists those that it
supports, so a new one is refused everywhere until it is added here. The manual's table of refusals
is written from this file, and from the table of policies.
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
EVERYTHING = CHAINS | ROUNDS | COSTS | TRAFFIC  # that the model has today


class Support(NamedTuple):
    features: frozenset[str]
    why_not_more: str = "it has not been extended to that"

    def lacks(self, switch: Switch) -> str:
        return " and ".join(sorted(features_of(switch) - self.features))

    def require(self, part: str, switch: Switch) -> None:
        if features := self.lacks(switch):
            raise UnavailableError(
                f"{switch.name} has {features}, which is not supported by {part}: "
                f"{self.why_not_more}"
            )


# A part on capacity has TRAFFIC because it answers for the same switch with patient users.
SUPPORT = {
    "the evaluator": Support(EVERYTHING),
    "the stability limit": Support(EVERYTHING),
    "training": Support(EVERYTHING),
    "the longer slot": Support(CHAINS | ROUNDS | COSTS, "its error on that is not measured"),
    "the LP": Support(EVERYTHING),
    "the LP's bound": Support(EVERYTHING),
    "the pair bound": Support(CHAINS | COSTS | TRAFFIC),
    "the exact solvers": Support(EVERYTHING),
    "the least backlog": Support(CHAINS | ROUNDS | COSTS, "see mdp.minimum_loss"),
    "the least loss": Support(EVERYTHING),
    "the occupancy LP": Support(CHAINS | COSTS | TRAFFIC),
    "the paper's guarantees": Support(
        SCHEDULES | FIDELITIES | COSTS, "the proof does not cover that"
    ),
    "the guarantee of lp-priced": Support(
        (CHAINS - POOL) | COSTS,
        "the proof needs independent nodes, which serve once in a slot, and the paper's requests",
    ),
    "the proof of waits": Support(SCHEDULES | COSTS, "it needs the paper's memories and requests"),
}


def unsupported(part: str, switch: Switch) -> str:
    """The switch's features that a part does not support, for a message; or empty."""
    return SUPPORT[part].lacks(switch)


def require_support(part: str, switch: Switch) -> None:
    """Raise ``UnavailableError`` unless the part supports every feature of the switch."""
    SUPPORT[part].require(part, switch)
