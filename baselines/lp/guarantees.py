"""The fraction of capacity that each algorithm provably carries (Lemma 1, Theorem 1)."""

import bisect

from qswitch_gym import InputError, Switch, checks, limits, load_switch
from qswitch_gym.files import SwitchLike

from .reference_chain import busy_availability

SCALES = {"lp1": 1.0, "lp2": 2 / 3}  # the factor that each puts on its LP's solution


def guarantee(switch: SwitchLike, policy: str = "lp1") -> float:
    """Γ, the least ``C_u + C_v - 1`` over the edges; for ``"lp2"``, (2/3)Γ'.

    >>> round(guarantee("k4", "lp1"), 3), round(guarantee("k4", "lp2"), 3)
    (0.669, 0.6)
    """
    switch = load_switch(switch)
    return _with_buffers(switch, policy, switch.buffer_size.tolist())


def smallest_buffer(switch: SwitchLike, wanted: float, policy: str = "lp1") -> int:
    """The least buffer size that, given to every node, makes the guarantee at least ``wanted``."""
    loaded, wanted = load_switch(switch), checks.probability("wanted", wanted)

    def reached(size: int) -> float:
        return _with_buffers(loaded, policy, [size] * len(loaded.nodes))

    high = 1
    while reached(high) < wanted:  # it rises with the size: Proposition 1
        if high == limits.BUFFER_SIZE:
            raise InputError(
                f"wanted is {wanted:g}, but no buffer size lifts the guarantee of {policy} on "
                f"{loaded.name} above {reached(high):.6f}"
            )
        high = min(2 * high, limits.BUFFER_SIZE)
    return bisect.bisect_left(range(high), wanted, lo=1, key=reached)


def _with_buffers(switch: Switch, policy: str, sizes: list[int]) -> float:
    scale = checks.choice("policy with a guarantee", policy, SCALES)
    ready = busy_availability(switch, sizes, scale)
    return scale * max(0.0, float(ready[switch.endpoints].sum(axis=1).min()) - 1)
