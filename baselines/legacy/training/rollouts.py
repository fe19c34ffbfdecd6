"""Paired rollouts: what a close decision of a residual agent would have cost the other way.

A copy of the switch takes the other choice, and then follows the agent on the same arrivals for
a few slots. What is left of the difference by then is priced by a value function of the queues
and the stock, fitted to the same run by least-squares temporal differences.
"""

import math
from typing import NamedTuple

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.envs.features import Singles
from qswitch_gym.matching.heaviest import search_matching
from qswitch_gym.support.arrays import Array, Flags, Floats, Ints, records
from qswitch_gym.support.compiling import inlined, kernel
from qswitch_gym.world.fidelity import appraise
from qswitch_gym.world.fields import state_bytes
from qswitch_gym.world.model import Model, build_model
from qswitch_gym.world.serving import list_servable
from qswitch_gym.world.state import BACKLOG, World, empty_world, seed_world, state_of
from qswitch_gym.world.streams import POLICY, stream_key, uniform
from qswitch_gym.world.transition import advance, compiled_for

from ...heuristics.priced import price_share
from ...training.record import Weights
from ..agents.residual import SHAPES, Corrector, ResidualAgent, corrected_trade, faded, queue_share

SLOTS = 60_000  # of the agent, and about as many again in rollouts
LINKS = 8  # the most members of the edges in which two choices differ
_HORIZON = 30  # slots of a rollout
_WARM_UP = 1_000
_STRIDE = 10  # the agent's states are kept this many slots apart,
_LOOK_AHEAD = 5  # and each is compared with the one this many later
_AGENT, _TWIN = range(2)  # the copies of the world: one follows the agent, one the other choice
_NODE_INPUTS = SHAPES["node"][0]
_EDGE_INPUTS = SHAPES["edge"][0]

_DECISION = records(
    [
        ("margin", "f8"),  # by how much the agent preferred its choice, before any correction
        ("unit", "f8"),  # the greatest worth among the edges that differ
        ("cost", "f8"),  # the other choice's extra backlog, summed over the rollout
    ]
)
_LINK = records(  # one member of one edge that differs
    [
        ("node", "i8"),
        ("edge", "i8"),
        ("inputs", "f4", _NODE_INPUTS + _EDGE_INPUTS + 1),
        ("on_worth", "f4"),  # how the margin moves with the link's two corrections
        ("on_price", "f4"),
    ]
)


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
    """Fill ``row`` with one copy's queues, and then its stock."""
    edges = world.queues.shape[1]
    for edge in range(edges):
        row[edge] = world.queues[copy, edge]
    for node in range(world.stock.shape[1]):
        row[edges + node] = world.stock[copy, node]


@kernel
def _describe(agent: Corrector, queues: Ints, matchings: Flags, log: _Log, count: int) -> bool:
    """Write into ``log`` the edges in which the two choices differ. False if they are too many."""
    trader = agent.trader
    rules = agent.matcher.rules
    links = log.links[count]
    decision = log.decisions[count]
    nodes = len(trader.backlogs)
    used = 0
    decision.margin = 0.0
    decision.unit = 0.0
    decision.cost = 0.0
    for link in links:
        link.on_worth = 0.0
        link.on_price = 0.0
    for edge in range(len(queues)):
        sign = matchings[_AGENT, edge] - matchings[_TWIN, edge]
        worth = trader.market.edges[edge].worth
        for node in rules.ends[edge, : rules.sizes[edge] * abs(sign)]:
            if used == LINKS:
                return False
            link = links[used]
            used = used + 1
            link.node = node
            link.edge = edge
            for place in range(_NODE_INPUTS):
                link.inputs[place] = agent.inputs[node, place]
            for place in range(_EDGE_INPUTS):
                link.inputs[_NODE_INPUTS + place] = agent.inputs[nodes + edge, place]
            link.inputs[-1] = queue_share(trader, queues[edge], node)
            share = sign * worth / rules.sizes[edge]
            price = sign * price_share(trader, edge) * trader.market.nodes[node].price
            link.on_worth = share * faded(trader, node)
            link.on_price = -price * faded(trader, node)
            decision.margin += share - price
            decision.unit = max(decision.unit, worth)
    return used > 0


@kernel
def _other_choice(
    agent: Corrector, world: World, matchings: Flags, listed: Ints, draw: float
) -> float:
    """Fill the twin's matching, with one servable edge turned the other way.

    Returns how much lighter that is than the agent's, over the edge's worth.
    """
    count = list_servable(agent.matcher.rules.ends, state_of(world, _AGENT), listed)
    if not count:
        return math.inf
    edge = listed[int(draw * count)]
    weights = agent.matcher.weights
    own = weights[edge]
    weights[edge] = 0.0 if matchings[_AGENT, edge] else 1e6
    search_matching(agent.matcher, matchings[_TWIN])
    weights[edge] = own
    lighter = 0.0
    for each in listed[:count]:
        lighter += (matchings[_AGENT, each] - matchings[_TWIN, each]) * weights[each]
    return float(lighter / (agent.trader.market.edges[edge].worth + 1e-12))


@kernel
def _branch_off(
    model: Model, world: World, state: tuple[Array, ...], agent: Corrector, twin: Corrector
) -> None:
    """Make the twin's copy of ``world``, and its market, equal to the agent's."""
    world.clock[_TWIN] = world.clock[_AGENT]
    for rows in state:
        for place in range(rows.shape[1]):
            rows[_TWIN, place] = rows[_AGENT, place]
    for place, value in enumerate(agent.trader.market.tables.flat):
        twin.trader.market.tables.flat[place] = value
    if world.ages.shape[2]:
        appraise(model, world, _TWIN)


@kernel
def _play(
    model: Model,
    world: World,
    state: tuple[Array, ...],
    agent: Corrector,
    twin: Corrector,
    log: _Log,
    matchings: Flags,
    listed: Ints,
    key: np.uint64,
) -> int:
    """Run the agent in ``world``, one rollout at a time. Fills ``log``, and returns how far."""
    count = 0
    rollout_left = 0
    backlog_so_far = 0.0
    for slot in range(-_WARM_UP, SLOTS):
        if slot >= 0 and slot % _STRIDE == 0:
            _store(world, _AGENT, log.path[slot // _STRIDE])
            log.path[slot // _STRIDE, -1] = backlog_so_far

        # Both choose. Without a rollout under way, a close decision may start one.
        corrected_trade(agent, state_of(world, _AGENT), matchings[_AGENT])
        if rollout_left:
            corrected_trade(twin, state_of(world, _TWIN), matchings[_TWIN])
        elif slot >= 0 and count < len(log.decisions):
            lighter = _other_choice(agent, world, matchings, listed, uniform(key, 2 * slot))
            is_close = uniform(key, 2 * slot + 1) < math.exp(-2 * lighter)
            if is_close and _describe(agent, world.queues[_AGENT], matchings, log, count):
                _branch_off(model, world, state, agent, twin)
                rollout_left = _HORIZON

        for copy in range(2 if rollout_left else 1):
            advance(model, world, matchings, copy)
        backlog_so_far -= world.rewards[BACKLOG, _AGENT]
        if rollout_left:
            extra_backlog = world.rewards[BACKLOG, _AGENT] - world.rewards[BACKLOG, _TWIN]
            log.decisions[count].cost += extra_backlog
            rollout_left -= 1
            if not rollout_left:
                _store(world, _AGENT, log.ends[count, _AGENT])
                _store(world, _TWIN, log.ends[count, _TWIN])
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
    now = features[:-_LOOK_AHEAD]
    later = features[_LOOK_AHEAD:]
    costs = log.path[_LOOK_AHEAD:, -1] - log.path[:-_LOOK_AHEAD, -1]
    system = now.T @ (now - later) + 1e-4 * len(now) * np.eye(len(spread))
    fitted = np.linalg.solve(system, now.T @ (costs - costs.mean()))
    return np.asarray(_value_features(states, uses) @ (fitted / spread))


class Sampler:
    """Each call runs an agent with the given weights on this switch, and returns its decisions."""

    def __init__(self, switch: Switch, weights: Weights) -> None:
        self._switch = switch
        self._agent = ResidualAgent(switch, weights)
        self._twin = ResidualAgent(switch, weights)
        self._model = build_model([switch])

    def __call__(self, weights: Weights, seed: int) -> Decisions:
        for each in (self._agent, self._twin):
            each.load(weights)
            each.reset()
        log, count = self._played(seed)
        decisions = log.decisions[:count]
        links = log.links[:count]

        last_states = log.ends[:count].reshape(2 * count, log.ends.shape[2])
        values = _relative_values(log, self._switch.incidence.astype(float), last_states)
        own, other = values.reshape(-1, 2).T
        regret = decisions["cost"] + other - own
        # Each switch counts alike, whatever its backlog and its rates.
        usual_regret = np.sqrt(np.mean(regret**2)) + 1e-9 if count else 1

        hardware, demand = self._agent.fixed_inputs
        inputs = [hardware[links["node"]], demand[links["edge"]], links["inputs"]]
        slopes = np.stack([links["on_worth"], links["on_price"]], axis=-1)
        return Decisions(
            inputs=np.concatenate(inputs, axis=-1).astype(np.float32),
            slopes=(slopes / decisions["unit"][:, None, None]).astype(np.float32),
            base=(decisions["margin"] / decisions["unit"]).astype(np.float32),
            regret=(regret / usual_regret).astype(np.float32),
        )

    def _played(self, seed: int) -> tuple[_Log, int]:
        """The log of one run, and the number of decisions in it."""
        edges = len(self._switch.edges)
        state_size = edges + len(self._switch.nodes)
        most = SLOTS // _HORIZON
        log = _Log(
            decisions=np.zeros(most, _DECISION),
            links=np.zeros((most, LINKS), _LINK),
            ends=np.zeros((most, 2, state_size)),
            path=np.zeros((SLOTS // _STRIDE, state_size + 1)),
        )
        world = empty_world(self._switch, 2)
        seed_world(world, [seed, seed])
        players = self._agent.memory, self._twin.memory
        matchings = np.zeros((2, edges), np.int8)
        listed = np.zeros(edges, np.int64)
        key = stream_key(seed, POLICY)
        play = compiled_for([self._switch], _play)
        count = play(self._model, world, state_bytes(world), *players, log, matchings, listed, key)
        return log, count
