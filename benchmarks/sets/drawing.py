"""One switch of a set: its hardware, a demand that it can carry, and a search for a hard one.

Demand starts from what ``priced`` serves when every edge is overloaded, so that no edge has room to
spare. A switch is hard if MaxWeight does far worse there than ``priced``. No agent has a say.
"""

import json
import warnings
from typing import NamedTuple

import numpy as np

from baselines import mdp
from baselines.heuristics.priced import Priced
from baselines.heuristics.simple import MaxWeight
from baselines.lp.bound import capacity_bound
from baselines.simulation.run import Simulation
from baselines.support.budget import budget
from baselines.support.failures import SolverError
from benchmarks.mixes import with_features
from qswitch_gym import InputError, InputWarning, Switch, load_switch
from qswitch_gym.switch.derived import supply_of
from qswitch_gym.switch.traffic import can_lose

from .features import (
    FAMILIES,
    HARDWARE,
    USERS,
    further_features,
    in_the_papers_range,
    with_bounds,
    with_bursts,
    with_pairs,
)

HARD_LOADS = 0.8, 0.92
OTHER_LOADS = 0.55, 0.92
RAREST = 0.003  # requests in a slot, on any edge
LOSSES = 0.02, 0.25  # of `priced`, where requests can be lost
LONGEST_QUEUES = 6, 25  # of `priced`: in the mean over the edges, and on any
MOST_STATES = 500_000  # for an exact optimum
SOLVING_SECONDS = 20.0  # nominal ones
ARRIVAL_SEED = 2**44


class Wanted(NamedTuple):
    family: str
    turn: int  # among the switches of its family
    draw_graph: object
    is_mixed: bool
    is_solvable: bool
    slots: int  # of each trial
    candidates: int  # of which a hard switch is the hardest
    hard_share: float = 0.75


class Candidate(NamedTuple):
    switch: Switch
    hardness: float


def drawn_switch(wanted, rng):
    """The features and the graph are drawn once, and all else until it will do."""
    variants = FAMILIES[wanted.family]
    own = variants[wanted.turn % len(variants)]
    is_hard = rng.random() < wanted.hard_share and in_the_papers_range not in own
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        while True:
            features = own | further_features(own, rng) if wanted.is_mixed else own
            edges = wanted.draw_graph(rng)
            found = _candidates(edges, features, is_hard, wanted, rng)
            best = max(found, key=lambda each: each.hardness, default=None)
            if best and (not wanted.is_solvable or optimum_of(best.switch)):
                return best.switch


def _candidates(edges, features, is_hard, wanted, rng):
    """Some mixes of features give none on this graph."""
    slots = wanted.slots
    found = []
    for _ in range(3 * wanted.candidates):
        try:
            switch = _with_demand(edges, features, is_hard, slots, rng)
        except InputError:
            continue
        priced = _totals(Priced(switch, rehearse=False), 2 * slots)
        if not _is_reasonable(switch, priced, 2 * slots):
            continue
        if not is_hard:
            return [Candidate(switch, 1.0)]
        plain = _totals(MaxWeight(switch), 2 * slots)
        found.append(Candidate(switch, _cost(switch, plain) / _cost(switch, priced)))
        if len(found) == wanted.candidates:
            break
    return found


def _with_demand(edges, features, is_hard, slots, rng):
    switch = with_pairs(edges, rng, is_fragile=rng.random() < (0.85 if is_hard else 0.4))
    switch = with_features(switch, [add for add in HARDWARE if add in features], rng)
    count = len(switch.edges)
    degrees = np.bincount(switch.endpoints.ravel(), minlength=len(switch.nodes))
    fair = (supply_of(switch) / np.maximum(degrees, 1))[switch.endpoints].min(axis=1)
    switch = switch.replace(request_rate=np.minimum(fair * rng.uniform(0.25, 1, count), 1))

    overload = 1.5 * capacity_bound(switch).scale * switch.request_rate
    overloaded = switch.replace(request_rate=np.minimum(overload, switch.swap_rounds))
    rates = _totals(Priced(overloaded, rehearse=False), slots)["served"] / slots
    rates *= rng.uniform(*HARD_LOADS if is_hard else OTHER_LOADS)
    if not is_hard and rng.random() < 0.5:
        rates *= rng.uniform(0.5, 1, count)
    if with_bounds in features:
        rates *= rng.uniform(0.6, 1.1)
    elif with_bursts in features:
        rates *= 0.85
    switch = switch.replace(request_rate=np.maximum(rates, RAREST))
    return rounded(with_features(switch, [add for add in USERS if add in features], rng))


def rounded(switch):
    """With three digits in each value, which keeps the sets' files small."""
    text = json.dumps(switch.to_dict())
    return load_switch(json.loads(text, parse_float=lambda word: float(f"{float(word):.3g}")))


def _totals(policy, slots):
    simulation = Simulation(policy.switch, policy, [ARRIVAL_SEED])
    simulation.run(slots)
    return simulation.tally.edges[0]


def _cost(switch, totals):
    return totals["lost" if can_lose(switch) else "queued"] @ switch.holding_cost


def _is_reasonable(switch, totals, slots):
    """Whether ``priced`` keeps up, or loses neither next to nothing nor very much."""
    if can_lose(switch):
        loss = _cost(switch, totals) / (totals["arrived"] @ switch.holding_cost)
        return LOSSES[0] <= loss <= LOSSES[1]
    queues = totals["queued"] / slots
    unserved = totals["arrived"] - totals["served"]
    keeps_up = (unserved <= 5 + 0.1 * totals["arrived"]).all()
    return keeps_up and queues.mean() <= LONGEST_QUEUES[0] and queues.max() <= LONGEST_QUEUES[1]


def optimum_of(switch):
    """The least cost or loss of any policy; None if it cannot be computed."""
    try:
        with budget(SOLVING_SECONDS):
            if can_lose(switch):
                return mdp.minimum_loss(switch, tolerance=1e-6, max_states=MOST_STATES).loss
            least = mdp.minimum_backlog(switch, max_states=MOST_STATES)
    except (InputError, SolverError):
        return None
    return least.cost if least.settled else None
