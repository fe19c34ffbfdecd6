"""The fraction of capacity that each algorithm provably carries (Lemma 1, Theorem 1)."""

import bisect

import numpy as np

from qswitch_gym import InputError, Switch, load_switch
from qswitch_gym.files import SwitchLike
from qswitch_gym.support import checks, limits
from qswitch_gym.switch.derived import has_paper_memories, incidence

from ..core.lifetimes import has_threshold
from ..core.policy import UnavailableError
from .reference_chain import busy_availability

SCALES = {"lp1": 1.0, "lp2": 2 / 3}  # the factor that each puts on its LP's solution, for pairs
OUTSIDE_THE_PROOF = "a cutoff or a min_fidelity, or memories that block, are shared or purify"


def scale_of(switch: Switch, policy: str) -> float:
    """With groups of up to k, Algorithm II's factor is 1 / (k - 1 + 1/k)."""
    scale, k = (
        checks.choice("policy with a guarantee", policy, SCALES),
        int(switch.edge_sizes.max()),
    )
    return scale if k == 2 or policy == "lp1" else 1 / (k - 1 + 1 / k)


def has_guarantee(switch: Switch) -> bool:
    return switch.cutoff is None and not has_threshold(switch).any() and has_paper_memories(switch)


def guarantee(switch: SwitchLike, policy: str = "lp1") -> float:
    """The share of capacity that an algorithm provably carries: Γ, or (2/3)Γ' for ``"lp2"``.

    Γ is the least, over the edges, of the members' availabilities less one fewer than their number.

    Args:
        switch: A ``Switch``, a scenario's name or a file's path.
        policy: ``"lp1"`` or ``"lp2"``.

    Raises:
        InputError: With a cut-off, a threshold on fidelity, ``attempts``, ``shared_memories`` or
            ``purify_rounds``, where the proof does not apply.

    >>> round(guarantee("k4", "lp1"), 3), round(guarantee("k4", "lp2"), 3)
    (0.669, 0.6)
    """
    switch = load_switch(switch)
    return _with_buffers(switch, policy, switch.buffer_size.tolist())


def smallest_buffer(switch: SwitchLike, wanted: float, policy: str = "lp1") -> int:
    """The least buffer size that, given to every node, makes the guarantee at least ``wanted``.

    Args:
        switch: A ``Switch``, a scenario's name or a file's path.
        wanted: A share of capacity.
        policy: ``"lp1"`` or ``"lp2"``.

    Raises:
        InputError: If no size is enough, or the switch has no guarantee.
    """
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
    scale, largest = scale_of(switch, policy), int(switch.edge_sizes.max())
    if not has_guarantee(switch):
        raise UnavailableError(
            f"{switch.name} has {OUTSIDE_THE_PROOF}, so {policy} has no guarantee on it"
        )
    edges, nodes = incidence(switch)
    ready = np.bincount(edges, busy_availability(switch, sizes, scale)[nodes])
    if policy == "lp2" and largest > 2 and switch.max_swaps:
        scale = 1 / (largest + 1)  # what is sure to decompose under both limits
    return scale * max(0.0, float((ready - (switch.edge_sizes - 1)).min()))
