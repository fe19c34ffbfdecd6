"""The fraction of capacity that each algorithm provably carries (Lemma 1, Theorem 1)."""

import bisect

import numpy as np

from qswitch_gym import InputError, Switch, load_switch
from qswitch_gym.files import SwitchLike
from qswitch_gym.support import checks, limits
from qswitch_gym.switch.derived import incidence
from qswitch_gym.world.fidelity import fidelity_of
from qswitch_gym.world.lifetimes import has_threshold
from qswitch_gym.world.model import SLACK

from ..core.chain import chain_of, nodes_of
from ..core.features import unsupported
from ..support.failures import UnavailableError
from .delay.proof import PART, guarded_share
from .priced.plan import plan_for, priced_nodes
from .reference_chain import busy_availability

SCALES = {"lp1": 1.0, "lp2": 2 / 3}  # the factor that each puts on its LP's solution, for pairs
LP_PRICED = "lp-priced"
GUARDED = "guarded"
GUARANTEED = dict.fromkeys([*SCALES, LP_PRICED, GUARDED])


def scale_of(switch: Switch, policy: str) -> float:
    """With groups of up to k, Algorithm II's factor is 1 / (k - 1 + 1/k)."""
    largest = int(switch.edge_sizes.max())
    if largest == 2 or policy == "lp1":
        return SCALES[policy]
    return 1 / (largest - 1 + 1 / largest)


def outside_the_proof(switch: Switch, policy: str) -> str:
    """What the switch has that the policy's proof does not cover; or empty."""
    checks.choice("policy with a guarantee", policy, GUARANTEED)
    if policy == GUARDED:
        return unsupported(PART, switch)
    if policy == LP_PRICED:
        return unsupported("the guarantee of lp-priced", switch) or _outside_our_proof(switch)
    threshold = "a min_fidelity" if has_threshold(switch).any() else ""
    return unsupported("the paper's guarantees", switch) or threshold


def _outside_our_proof(switch: Switch) -> str:
    nodes = priced_nodes(switch)
    for name, priced, true in zip(switch.nodes, nodes, nodes_of(switch), strict=True):
        if not true.is_count and priced != true:
            return f"a node, {name}, with too many sets of ages to price each"
    edges = np.flatnonzero(has_threshold(switch))
    if len(edges):
        worst_offers = np.array([chain_of(node).werner[1:].min(initial=1.0) for node in nodes])
        for edge in edges:
            worst = fidelity_of(switch.endpoints[edge], switch.edge_sizes[edge], worst_offers)
            if worst < switch.min_fidelity[edge] - SLACK:
                return "a min_fidelity that stored entanglements can miss"
    return ""


def guarantee(switch: SwitchLike, policy: str = "lp1") -> float:
    """The share of the LP's bound, and so of capacity, that a policy provably carries.

    For ``"lp1"`` it is Γ: the least, over the edges, of the members' availabilities less one fewer
    than their number. For ``"lp2"`` it is (2/3)Γ'. For ``"guarded"`` it is the share up to
    which ``delay_guarantee`` has finite bounds. That and the share of ``"lp-priced"`` also depend
    on the proportions of the request rates.

    Args:
        switch: A ``Switch``, a scenario's name or a file's path.
        policy: ``"lp1"``, ``"lp2"``, ``"lp-priced"`` or ``"guarded"``.

    Raises:
        InputError: Where the proof does not apply, with the reason. The paper's does not cover a
            cut-off, a threshold on fidelity, ``attempts``, ``shared_memories`` or
            ``purify_rounds``. Of those, that of ``"lp-priced"`` leaves out only the pool and a
            threshold that can bind.

    Examples:
        >>> [round(guarantee("k4", policy), 3) for policy in ("lp1", "lp2", "lp-priced")]
        [0.669, 0.6, 0.675]
    """
    switch = load_switch(switch)
    _require_a_proof(switch, policy)
    if policy == LP_PRICED:
        return plan_for(switch).share
    if policy == GUARDED:
        return guarded_share(switch)
    return _of_the_paper(switch, policy, switch.buffer_size.tolist())


def _require_a_proof(switch: Switch, policy: str) -> None:
    if feature := outside_the_proof(switch, policy):
        raise UnavailableError(f"{switch.name} has {feature}, so {policy} has no guarantee on it")


def smallest_buffer(switch: SwitchLike, wanted: float, policy: str = "lp1") -> int:
    """The least buffer size that, given to every node, makes the guarantee at least ``wanted``.

    Args:
        switch: A ``Switch``, a scenario's name or a file's path.
        wanted: A share of capacity.
        policy: As for ``guarantee``.

    Raises:
        InputError: If no size is enough, or the switch has no guarantee.
    """
    loaded = load_switch(switch)
    wanted = checks.probability("wanted", wanted)
    _require_a_proof(loaded, policy)

    def reached(size: int) -> float:
        if policy not in SCALES:
            return guarantee(loaded.replace(buffer_size=size), policy)
        return _of_the_paper(loaded, policy, [size] * len(loaded.nodes))

    def ends_the_search(size: int) -> bool:
        """The guarantee rises with the size (Proposition 1), until the proof no longer applies."""
        is_unproved = bool(outside_the_proof(loaded.replace(buffer_size=size), policy))
        return is_unproved or reached(size) >= wanted

    largest = limits.AGED_BUFFER_SIZE if loaded.has_ages else limits.BUFFER_SIZE
    high = 1
    while not ends_the_search(high):
        if high == largest:
            raise InputError(
                f"wanted is {wanted:g}, but no buffer size lifts the guarantee of {policy} on "
                f"{loaded.name} above {reached(high):.6f}"
            )
        high = min(2 * high, largest)
    size = bisect.bisect_left(range(high), True, lo=1, key=ends_the_search)
    _require_a_proof(loaded.replace(buffer_size=size), policy)
    return size


def _of_the_paper(switch: Switch, policy: str, sizes: list[int]) -> float:
    scale = scale_of(switch, policy)
    largest = int(switch.edge_sizes.max())
    edges, nodes = incidence(switch)
    ready = np.bincount(edges, busy_availability(switch, sizes, scale)[nodes])
    if policy == "lp2" and largest > 2 and switch.max_swaps:
        # At this factor a, every plan decomposes. Add the edges to a mixture one at a time. When
        # one with the rate x comes, its k nodes are busy with a chance of at most a·k·(1 - x),
        # and the cap is full with at most a. That leaves room for a·x.
        scale = 1 / (largest + 1)
    return scale * max(0.0, float((ready - (switch.edge_sizes - 1)).min()))
