"""The occupancy LP of eq. 5-8, written out in PuLP: a cross-check on tiny switches."""

import functools
import itertools
from typing import Any

import numpy as np

from qswitch_gym import load_switch
from qswitch_gym.files import SwitchLike
from qswitch_gym.support import checks
from qswitch_gym.switch.derived import gains_of, per_edge
from qswitch_gym.switch.description import Values

from ..core.chain import chain_of, nodes_of
from ..core.features import require_support
from ..support.pulp_bridge import minimise
from .buffers import ages_of, thresholds_of
from .engine.allotments import allotments_of
from .sizing import MAX_MEMORY, buffer_levels, listed_matchings, require_fit


def occupancy_gain(
    switch: SwitchLike, weights: Values, *, solver: Any = None, max_states: int = 300
) -> float:
    """The gain that ``solve`` finds, from the long-run share of each state and matching.

    Args:
        switch: A ``Switch``, a scenario's name or a file's path.
        weights: One number, a sequence, or a mapping by edge.
        solver: ``"highs"``, the default, or a PuLP solver object.
        max_states: The most states of the buffers.

    Raises:
        TooLargeError: Past ``max_states``.
    """
    import pulp

    switch = load_switch(switch)
    require_support("the occupancy LP", switch)
    given = per_edge(switch, "weights", weights, checks.number) * switch.swap_success
    levels = buffer_levels(switch)
    task = f"the occupancy LP of {switch.name}"
    require_fit(task, switch, 10_000, max_states, MAX_MEMORY, "use mdp.solve")
    states = list(itertools.product(*map(range, levels)))
    chains = list(map(chain_of, nodes_of(switch)))
    table = listed_matchings(switch)
    allotments = allotments_of(switch).tolist() or [[0] * len(chains)]

    # A solver's tolerances are absolute. So a variable counts how often its state and matching are
    # left, in the time that the slowest link takes for an entanglement.
    gains = gains_of(switch)
    pace = float(gains.min(where=gains > 0, initial=1.0))
    greatest = given.max() or 1.0
    problem = pulp.LpProblem("occupancy", pulp.LpMinimize)
    shares: list[Any] = []
    rewards = []
    durations = []
    balance: list[list[Any]] = [[] for _ in states]
    ages = ages_of(switch, thresholds_of(switch, table))
    choices = itertools.product(enumerate(states), enumerate(table), allotments)
    for (origin, state), (row, matching), allotment in choices:
        used = set(switch.endpoints[matching == 1].ravel().tolist())
        misses_a_threshold = len(ages.barred) and ages.barred[origin] & ages.thresholds[row]
        if misses_a_threshold or not all(state[node] for node in used):
            continue
        left = [ages.after[node][own] if node in used else own for node, own in enumerate(state)]
        share = problem.add_variable(f"share_{len(shares)}", lowBound=0)
        shares.append(share)
        rows = [c.matrices[b, level] for c, b, level in zip(chains, allotment, left, strict=True)]
        flow = functools.reduce(np.kron, rows).copy()
        flow[origin] = 0.0
        leaving = max(flow.sum(), pace)
        flow[origin] = -flow.sum()
        flow /= leaving
        durations.append(pace / leaving)
        rewards.append(float(given @ matching / greatest / leaving))
        for target in np.flatnonzero(flow):
            balance[target].append(float(flow[target]) * share)

    problem += pulp.lpSum(-reward * share for reward, share in zip(rewards, shares, strict=True))
    problem += pulp.lpDot(durations, shares) == 1
    for terms in filter(None, balance[1:]):  # the first follows from the others
        problem += pulp.lpSum(terms) == 0
    return float(minimise(problem, shares, solver) @ rewards * pace * greatest)
