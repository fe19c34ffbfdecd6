"""The constants of ``priced``, in the few forms that it chooses among.

Let R be an edge's queue, and a its readiness over that of the readiest edge. In the first form its
worth is ``holding_cost^cost_power · swap_success · a^-favour · sqrt(R + head_start · (1 - a))``.
So an edge that is seldom ready takes its chance before its queue is the longest.

It pays the share ``1 - discount / sqrt(1 + B / p)`` of its nodes' prices, where B is the backlog at
its busiest node. ``p = patience / (1 + courtesy · d)``, and d says how much rarer the rarest edge
at its nodes is. A rehearsal first picks the form as if all costs were equal, and then the power of
the costs.
"""

from typing import NamedTuple


class Tuning(NamedTuple):
    favour: float = 0.7  # an edge's worth rises with its rarity to this power,
    need_favour: float = 0.0  # with its need to this one,
    success_power: float = 1.0  # with its swap_success to this one,
    cost_power: float = 0.5  # and with its holding_cost to this one
    weighs_need: bool = False  # whether an edge counts as less rare if it needs few of its chances
    head_start: float = 7.0  # requests credited to an edge that is hardly ever ready
    empty_share: float = 0.37  # of that credit's worth counts while its queue is empty
    discount: float = 0.8  # off the prices at empty queues, where waiting seldom pays
    patience: float = 9.5  # the backlog at which that discount starts to fade
    courtesy: float = 15.0  # how much sooner it fades beside a rarer edge, which is worth a wait
    priced_discount: float = 0.25  # the discount of an edge that can lose requests; it never fades
    foresight: float = 0.3  # of an edge's worth counts while a partner is about to be good enough
    pool_discount: float = 0.0  # off the nodes' values, when a pool is dealt out at empty queues
    plain_backlog: int = -1  # up to this backlog, a pool is dealt out by the default rule


FORMS = (
    # Rare edges come first.
    Tuning(),
    # Only those that need their chances do.
    Tuning(
        favour=0.5,
        need_favour=0.3,
        success_power=0.7,
        weighs_need=True,
        head_start=3.0,
        priced_discount=0.6,
        pool_discount=0.7,
    ),
    # None does, and at short queues nothing is saved. This is close to MaxWeight.
    Tuning(
        favour=0.0,
        success_power=0.5,
        head_start=0.0,
        discount=1.0,
        patience=20.0,
        courtesy=0.0,
        priced_discount=1.0,
        pool_discount=1.0,
    ),
)
POOL_FORMS = (*FORMS, FORMS[-1]._replace(plain_backlog=4))
COST_POWERS = (0.0, 0.25, 0.5, 1.0)
