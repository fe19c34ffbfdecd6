"""Can this switch carry this demand? Capacity, bounds, guarantees and the bottleneck."""

import math
from dataclasses import dataclass

import numpy as np

from qswitch_gym import Switch, TooLargeError

from .. import lp, mdp
from ..lp.bound import node_demand
from ..support.failures import SolverError
from .yardsticks import EXACT, LP_BOUND, guarantees


@dataclass(frozen=True)
class Analysis:
    """Capacities are factors on the request rates. ``qswitch analyze --json`` prints the fields."""

    scenario: str
    carries: bool | None  # None: the bounds do not decide it
    load: float
    load_basis: str
    capacity: float | None
    capacity_note: str  # why there is no exact capacity
    lp_bound: float
    guarantees: dict[str, float]  # fractions of capacity
    bottleneck: list[str]
    bottleneck_kind: str  # "supply", "odd set" or "availability"
    utilisation: dict[str, float]  # each node's demand for entanglements over its supply


def analyze(switch: Switch, max_states: int | None = None) -> Analysis:
    bound, proven = lp.capacity_bound(switch), guarantees(switch)
    nodes, kind = list(bound.nodes), "odd set" if bound.odd_set else "supply"
    exact, note = None, ""
    try:
        exact = mdp.capacity(switch, **({} if max_states is None else {"max_states": max_states}))
    except (TooLargeError, SolverError) as error:
        note = str(error)
    if exact and exact.scale < 0.9 * bound.scale:
        # The LP's limit is far off, so what binds is how seldom two ends are stocked at once.
        binding = np.unique(switch.endpoints[np.array(exact.weights) > 0.25])
        nodes, kind = [switch.nodes[node] for node in binding], "availability"

    scale = exact.scale if exact else bound.scale
    # Lemma 1 gives each edge its share of any rates inside the LP, and so of the LP's bound.
    surely = exact.lower if exact else max(proven.values()) * bound.scale
    at_most = exact.upper if exact else bound.scale
    demand = node_demand(switch)
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.where(demand > 0, demand / (switch.swap_success * switch.entanglement_rate), 0)
    return Analysis(
        scenario=switch.name,
        carries=True if surely > 1 else False if at_most < 1 else None,
        load=1 / scale if scale else math.inf,
        load_basis=EXACT if exact else LP_BOUND,
        capacity=exact.scale if exact else None,
        capacity_note=note,
        lp_bound=bound.scale,
        guarantees=proven,
        bottleneck=list(map(str, nodes)),
        bottleneck_kind=kind,
        utilisation=dict(zip(map(str, switch.nodes), shares.tolist(), strict=True)),
    )
