"""Paired rollouts: what a close decision of a residual agent would have cost the other way.

A copy of the switch takes the other choice, and then follows the agent on the same arrivals for
a few slots. What is left of the difference by then is priced by a value function of the queues
and the stock, fitted to the same run by least-squares temporal differences.
"""

import math
from typing import NamedTuple

import numpy as np

from qswitch_gym.envs.features import Singles
from qswitch_gym.matching.heaviest import search_matching
from qswitch_gym.support.arrays import Array, Flags, Floats, Ints, records
from qswitch_gym.support.compiling import inlined, kernel, specialised
from qswitch_gym.switch.derived import incidence
from qswitch_gym.world.fidelity import appraise
from qswitch_gym.world.model import Model, build_model
from qswitch_gym.world.serving import list_servable
from qswitch_gym.world.state import BACKLOG, World, empty_world, seed_world, state_of
from qswitch_gym.world.streams import POLICY, stream_key, uniform
from qswitch_gym.world.transition import advance, flags_for

from ..heuristics.priced import price_share
from ..rl.residual import SHAPES, Corrector, ResidualAgent, corrected_trade, faded, queue_share
from .record import Weights

SLOTS = 60_000  # of the agent, and about as many again in rollouts
LINKS = 8  # the most members of the edges in which two choices differ
_HORIZON, _WARM_UP = 30, 1_000
_STRIDE, _LOOK_AHEAD = 10, 5  # states are kept this many slots apart, and compared this many on
_NODE_INPUTS, _EDGE_INPUTS = SHAPES["node"][0], SHAPES["edge"][0]

_DECISION = records([("margin", "f8"), ("unit", "f8"), ("cost", "f8")])
_LINK = records(
    [
        ("node", "i8"), ("edge", "i8"), ("inputs", "f4", _NODE_INPUTS + _EDGE_INPUTS + 1),
        ("on_worth", "f4"), ("on_price", "f4"),
    ]
)  # fmt: skip


class _Log(NamedTuple):
    decisions: Array  # records of _DECISION
    links: Array  # [decision, link]
    ends: Floats  # [decision, copy]: the queues and the stock when a rollout ended
    path: Floats  # the agent's own queues and stock, and the backlog summed until then


class Decisions(NamedTuple):
    """The margin of the agent's choice is ``base + Σ slopes · outputs``, over its links."""

    inputs: Singles  # [decision, link]: those of SHAPES' layers, in order
    slopes: Singles  # [decision, link, 2]: on the worth in this slot, and on the price
    base: Singles
    regret: Singles  # what the other choice costs more, in units of its spread on that switch


@inlined
def _store(world: World, copy: int, row: Floats) -> None:
    edges = world.queues.shape[1]
    for edge in range(edges):
        row[edge] = world.queues[copy, edge]
    for node in range(world.stock.shape[1]):
        row[edges + node] = world.stock[copy, node]


@kernel
def _describe(agent: Corrector, queues: Ints, matchings: Flags, log: _Log, count: int) -> bool:
    """Record the edges in which the two choices differ. False if they are too many."""
    trader, rules, links = agent.trader, agent.matcher.rules, log.links[count]
    decision, nodes, used = log.decisions[count], len(trader.backlogs), 0
    decision.margin = decision.unit = decision.cost = 0.0
    for link in links:
        link.on_worth = link.on_price = 0.0
    for edge in range(len(queues)):
        sign, worth = matchings[0, edge] - matchings[1, edge], trader.market.edges[edge].worth
        for node in rules.ends[edge, : rules.sizes[edge] * abs(sign)]:
            if used == LINKS:
                return False
            link, used = links[used], used + 1
            link.node, link.edge = node, edge
            for place in range(_NODE_INPUTS):
                link.inputs[place] = agent.inputs[node, place]
            for place in range(_EDGE_INPUTS):
                link.inputs[_NODE_INPUTS + place] = agent.inputs[nodes + edge, place]
            link.inputs[-1] = queue_share(trader, queues[edge], node)
            share = sign * worth / rules.sizes[edge]
            price = sign * price_share(trader, edge) * trader.market.nodes[node].price
            link.on_worth, link.on_price = share * faded(trader, node), -price * faded(trader, node)
            decision.margin += share - price
            decision.unit = max(decision.unit, worth)
    return used > 0


@kernel
def _other_choice(
    agent: Corrector, world: World, matchings: Flags, listed: Ints, draw: float
) -> float:
    """Turn one servable edge the other way. Returns how much lighter that is, over its worth."""
    count = list_servable(agent.matcher.rules.ends, state_of(world, 0), listed)
    if not count:
        return math.inf
    edge, weights = listed[int(draw * count)], agent.matcher.weights
    own = weights[edge]
    weights[edge] = 0.0 if matchings[0, edge] else 1e6
    search_matching(agent.matcher, matchings[1])
    weights[edge], lighter = own, 0.0
    for each in listed[:count]:
        lighter += (matchings[0, each] - matchings[1, each]) * weights[each]
    return float(lighter / (agent.trader.market.edges[edge].worth + 1e-12))


@kernel
def _branch_off(model: Model, world: World, agent: Corrector, twin: Corrector) -> None:
    world.clock[1] = world.clock[0]
    for whole in (world.stock, world.queues):
        for place in range(whole.shape[1]):
            whole[1, place] = whole[0, place]
    for place, age in enumerate(world.ages[0].flat):
        world.ages[1].flat[place] = age
    for node in range(world.purity.shape[1]):
        for place in range(world.purity.shape[2]):
            source, target = world.purity[0, node, place], world.purity[1, node, place]
            target.werner, target.rounds = source.werner, source.rounds
    for place, value in enumerate(agent.trader.market.tables.flat):
        twin.trader.market.tables.flat[place] = value
    if world.ages.shape[2]:
        appraise(model, world, 1)


@kernel
def _play(
    model: Model, world: World, agent: Corrector, twin: Corrector, log: _Log,
    matchings: Flags, listed: Ints, key: np.uint64,
) -> int:  # fmt: skip
    count, left, total = 0, 0, 0.0
    for slot in range(-_WARM_UP, SLOTS):
        if slot >= 0 and slot % _STRIDE == 0:
            _store(world, 0, log.path[slot // _STRIDE])
            log.path[slot // _STRIDE, -1] = total
        corrected_trade(agent, state_of(world, 0), matchings[0])
        if left:
            corrected_trade(twin, state_of(world, 1), matchings[1])
        elif slot >= 0 and count < len(log.decisions):
            lighter = _other_choice(agent, world, matchings, listed, uniform(key, 2 * slot))
            close = uniform(key, 2 * slot + 1) < math.exp(-2 * lighter)
            if close and _describe(agent, world.queues[0], matchings, log, count):
                _branch_off(model, world, agent, twin)
                left = _HORIZON
        for copy in range(1 + (left > 0)):
            advance(model, world, matchings, copy)
        total -= world.rewards[BACKLOG, 0]
        if left:
            log.decisions[count].cost += world.rewards[BACKLOG, 0] - world.rewards[BACKLOG, 1]
            left -= 1
            if not left:
                _store(world, 0, log.ends[count, 0])
                _store(world, 1, log.ends[count, 1])
                count += 1
    return count


def _value_features(states: Floats, uses: Floats) -> Floats:
    """``uses`` says which nodes each edge needs."""
    queues, stock = np.split(states, [len(uses)], axis=1)
    at_nodes = queues @ uses
    products = [queues**2, at_nodes**2, queues.sum(axis=1, keepdims=True) * queues]
    worths = [stock, stock * at_nodes, np.sqrt(stock) * at_nodes]
    return np.hstack([queues, np.sqrt(queues), *products, *worths])


def _relative_values(log: _Log, uses: Floats, states: Floats) -> Floats:
    features = _value_features(log.path[:, :-1], uses)
    spread = features.std(axis=0) + 1e-9
    features = (features - features.mean(axis=0)) / spread
    now, later = features[:-_LOOK_AHEAD], features[_LOOK_AHEAD:]
    costs = log.path[_LOOK_AHEAD:, -1] - log.path[:-_LOOK_AHEAD, -1]
    system = now.T @ (now - later) + 1e-4 * len(now) * np.eye(len(spread))
    fitted = np.linalg.solve(system, now.T @ (costs - costs.mean()))
    return np.asarray(_value_features(states, uses) @ (fitted / spread))


class Sampler:
    def __init__(self, agent: ResidualAgent, twin: ResidualAgent) -> None:
        self._agents, switch = (agent, twin), agent.switch
        self._model = build_model([switch])
        self._uses = np.zeros((len(switch.edges), len(switch.nodes)))
        self._uses[incidence(switch)] = 1

    def __call__(self, weights: Weights, seed: int) -> Decisions:
        for each in self._agents:
            each.load(weights)
            each.reset()
        agent, twin = self._agents
        world, (edges, nodes), most = (
            empty_world(agent.switch, 2),
            self._uses.shape,
            SLOTS // _HORIZON,
        )
        seed_world(world, [seed, seed])
        log = _Log(
            np.zeros(most, _DECISION),
            np.zeros((most, LINKS), _LINK),
            np.zeros((most, 2, edges + nodes)),
            np.zeros((SLOTS // _STRIDE, edges + nodes + 1)),
        )
        work = np.zeros((2, edges), np.int8), np.zeros(edges, np.int64), stream_key(seed, POLICY)
        play = specialised(_play, flags_for([agent.switch]))
        count = play(self._model, world, agent.memory, twin.memory, log, *work)
        decisions, links = log.decisions[:count], log.links[:count]
        own, other = (
            _relative_values(log, self._uses, log.ends[:count].reshape(2 * count, edges + nodes))
            .reshape(-1, 2)
            .T
        )
        regret = decisions["cost"] + other - own
        hardware, demand = agent.fixed_inputs
        inputs = np.concatenate(
            [hardware[links["node"]], demand[links["edge"]], links["inputs"]], axis=-1
        )
        slopes = (
            np.stack([links["on_worth"], links["on_price"]], axis=-1)
            / decisions["unit"][:, None, None]
        )
        # Each switch counts alike, whatever its backlog and its rates.
        parts = (
            inputs,
            slopes,
            decisions["margin"] / decisions["unit"],
            regret / (np.sqrt(np.mean(regret**2)) + 1e-9 if count else 1),
        )
        return Decisions(*(part.astype(np.float32) for part in parts))
