"""PPO with a graph network, in plain torch. It learns any switch from the env alone.

    python examples/graph_ppo.py suite2/fragile-24 --steps 2000000

One reward for a whole switch cannot tell which of many scores mattered. So all edges share one
small network, each edge has a reward of its own, and an edge is credited with the rewards near it.

Tensors are laid out as (edges or nodes, samples, features), so that passing messages is one product
with the incidence matrix.
"""

import argparse
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import torch
from torch import Tensor, nn

import baselines
from qswitch_gym import EDGE_FEATURES, NODE_FEATURES, InputError, load_switch

# --- Settings: the same on every switch ---------------------------------------------------------

WIDTH = 32
COPIES = 128  # of the switch, which run side by side
TWINS = 4  # so many copies share a seed, and so see the same arrivals
ROUND_SLOTS = 32  # of experience between two updates
BATCH = 512
LEARNING_RATE = 0.008  # falls to 0
FIRST_NOISE = 0.4  # the deviation of the noise on each score, which falls to LAST_NOISE
LAST_NOISE = 0.1
DISCOUNT = 0.98
GAE_LAMBDA = 0.7
CLIP = 0.2
BID_PENALTY = 0.003  # on a bid's square; between bids far apart, the noise would try nothing
HEAD_START = 3.0  # requests added to each queue in the reward, so that a short queue still counts
LONGEST_QUEUE = 100  # a copy that passes this starts again
RESTART_CHANCE = 0.02  # after each round
RESTART_QUEUE = 8  # the most that an edge starts again with,
NEGLECTED_QUEUE = 30  # but for one of them, which may get up to this many
FIRST_SEED = 10**6  # scores use the seeds 0 to 127, so training must not

NO_BID = -1e6  # for a memory beyond a node's buffer
FILL = NODE_FEATURES.index("fill")
HOLDING_COST = EDGE_FEATURES.index("holding_cost")
LOG_QUEUE = EDGE_FEATURES.index("log_queue")
SERVABLE = EDGE_FEATURES.index("servable")

# --- Stage 1: the network -----------------------------------------------------------------------


def passed(matrix, features):
    """Each row of the result is a weighted sum of the rows of `features`."""
    return (matrix @ features.flatten(1)).unflatten(1, features.shape[1:])


def with_even_rows(matrix):
    """So that a hub's sum is not much greater than a leaf's."""
    return matrix / matrix.sum(1, keepdim=True).clamp(min=1).sqrt()


class Network(nn.Module):
    """Messages go from nodes to edges, back to the nodes, and to the edges again."""

    def __init__(self, incidence):
        super().__init__()
        edges, nodes = incidence.shape
        self.to_edges = with_even_rows(incidence)
        self.to_nodes = with_even_rows(incidence.T)
        self.node_input = nn.Linear(len(NODE_FEATURES), WIDTH)
        self.edge_input = nn.Linear(len(EDGE_FEATURES), WIDTH)
        # A learned vector for each node and edge tells apart those whose hardware is alike.
        self.node_names = nn.Parameter(torch.zeros(nodes, 1, WIDTH))
        self.edge_names = nn.Parameter(torch.zeros(edges, 1, WIDTH))
        self.message = nn.Linear(WIDTH, WIDTH, bias=False)
        self.node_layer = nn.Linear(WIDTH, WIDTH)
        self.edge_layer = nn.Linear(WIDTH, WIDTH)
        self.edge_head = small_output([0.3, 0.0])  # a score, and a value
        # The rest is used only with shared memories.
        self.service_input = nn.Linear(2, WIDTH)
        self.bid_layer = nn.Linear(WIDTH, WIDTH)
        self.bid_head = small_output([0.3, 0.0, -0.3])

    def forward(self, nodes, edges):
        """Each edge's score and value, and the hidden features of the nodes and of the edges."""
        nodes = (self.node_input(nodes) + self.node_names).relu()
        edges = self.edge_input(edges) + self.edge_names
        edges = (edges + passed(self.to_edges, self.message(nodes))).relu()
        nodes = self.node_layer(nodes + passed(self.to_nodes, edges)).relu()
        edges = self.edge_layer(edges + passed(self.to_edges, nodes)).relu()
        scores, values = self.edge_head(edges).unbind(-1)
        return scores, values, (nodes, edges)

    def bid_levels(self, hidden, service):
        """What each node offers for a memory: one in use, its first free one, and further ones."""
        nodes, edges = hidden
        nodes = self.bid_layer(nodes + passed(self.to_nodes, edges))
        return self.bid_head((nodes + self.service_input(service)).relu())


def small_output(first_values):
    """A last layer whose outputs start out close to these values."""
    layer = nn.Linear(WIDTH, len(first_values))
    with torch.no_grad():
        layer.weight *= 0.1
        layer.bias[:] = torch.tensor(first_values)
    return layer


# --- Stage 2: from an observation to an action --------------------------------------------------


class Choice(NamedTuple):
    """What the agent saw and did. Without shared memories, the last five are empty."""

    nodes: Tensor
    edges: Tensor
    values: Tensor
    scores: Tensor  # with their noise
    score_noise: Tensor  # in deviations
    service: Tensor
    shortfalls: Tensor  # for each node and memory: how far its stock is from filling that memory
    won: Tensor  # whether the node's bid for that memory won,
    hurdles: Tensor  # what it had to beat,
    chances: Tensor  # and how likely that outcome was


def centred(features):
    """From the env's (copies, rows, features), between 0 and 1, to our layout, between -1 and 1."""
    return 2 * torch.from_numpy(np.ascontiguousarray(features.swapaxes(0, 1))) - 1


class Agent(nn.Module):
    def __init__(self, switch):
        super().__init__()
        self.switch = switch
        self.incidence = torch.tensor(switch.incidence, dtype=torch.float32)
        self.network = Network(self.incidence)
        # Edges are near each other if they compete: for a node, or under a cap on swaps.
        share_a_node = self.incidence @ self.incidence.T > 0
        self.near = (share_a_node | bool(switch.max_swaps)).float()
        self.partners = (self.incidence.T @ self.incidence > 0).float().fill_diagonal_(0)
        self.buffer_sizes = torch.tensor(switch.buffer_size)[:, None]
        self.pool = min(switch.shared_memories or 0, switch.buffer_size.sum())
        # One more than a node can have, so that some bid always loses.
        self.memories = torch.arange(min(switch.buffer_size.max(), self.pool) + 1)

    def for_switch(self, switch):
        """The same weights on another graph. A node or an edge that is new has no name vector."""
        with torch.random.fork_rng():
            other = Agent(switch)
        weights = self.state_dict()
        for key, known, wanted in [
            ("network.node_names", self.switch.nodes, switch.nodes),
            ("network.edge_names", map(frozenset, self.switch.edges), map(frozenset, switch.edges)),
        ]:
            vectors = dict(zip(known, weights[key], strict=True))
            nameless = torch.zeros(1, WIDTH)
            weights[key] = torch.stack([vectors.get(each, nameless) for each in wanted])
        other.load_state_dict(weights)
        return other

    def act(self, obs, masks):
        """The action without noise, as `baselines.VectorPolicy` asks for it."""
        return self.action(self.choose(obs, deviation=0.0))

    @torch.no_grad()
    def choose(self, obs, deviation):
        nodes = centred(obs["nodes"])
        edges = centred(obs["edges"])
        scores, values, hidden = self.network(nodes, edges)
        scores, score_noise = with_noise(scores, deviation)
        auction = [torch.empty(0, scores.shape[1])] * 5
        if self.pool:
            service = self.expected_service(scores * (edges[..., SERVABLE] > 0))
            stock = ((nodes[..., FILL] + 1) / 2 * self.buffer_sizes).round() - service[..., 0]
            shortfalls = self.memories + 1 - stock[..., None].long()
            bids = self.bids(self.network.bid_levels(hidden, service), shortfalls)
            auction = [service, shortfalls, *self.auction(bids, deviation)]
        return Choice(nodes, edges, values, scores, score_noise, *auction)

    def expected_service(self, scores):
        """For each node, whether it will give up an entanglement, and how many partners will."""
        best_nearby = (self.near[:, :, None] * scores).amax(1)
        winners = (scores > 0) & (scores >= best_nearby)
        gives = (self.incidence.T @ winners.float()).clamp(max=1)
        return torch.stack([gives, self.partners @ gives], dim=-1)

    def bids(self, levels, shortfalls):
        """One for each node and memory. So a node can bid to keep its stock, whatever that is."""
        bids = levels.gather(-1, shortfalls.clamp(0, 2))
        bids = bids - 0.1 * (shortfalls - 2).clamp(min=0) - 0.01 * self.memories  # later ones less
        return bids.where(self.memories < self.buffer_sizes[..., None], NO_BID)

    def auction(self, bids, deviation):
        """The pool goes to the highest bids. Returns `won`, `hurdles` and `chances`."""
        drawn, _ = with_noise(bids, deviation)
        ranked = np.sort(drawn.transpose(0, 1).flatten(1).numpy())
        least_winner = torch.from_numpy(ranked[:, -self.pool, None])
        best_loser = torch.from_numpy(ranked[:, -self.pool - 1, None])
        won = drawn >= least_winner
        hurdles = torch.where(won, best_loser, least_winner)
        return won, hurdles, chances_of(won, bids, hurdles, deviation)

    def action(self, choice):
        # Each copy's scores are scaled into the box, since clipping them would make ties.
        scores = choice.scores.T.numpy()
        scores = scores / np.abs(scores).max(axis=1, keepdims=True).clip(min=1)
        if not self.pool:
            return scores
        # The env deals memories in proportion to the nodes' scores, so it gives just these numbers.
        return np.hstack([scores, choice.won.sum(-1).T.numpy() / self.switch.shared_memories])


def chances_of(won, bids, hurdles, deviation):
    """How likely the noise is to leave each bid on the side of its hurdle where it ended."""
    margins = torch.where(won, bids - hurdles, hurdles - bids)
    return torch.special.ndtr(margins / deviation).clamp(min=1e-6)


def with_noise(means, deviation):
    noise = torch.randn_like(means) if deviation else torch.zeros_like(means)
    return means + deviation * noise, noise


# --- Stage 3: gather experience -----------------------------------------------------------------


def play_round(agent, envs, obs, deviation):
    """The choices and the requests served, as (rows, slots, copies, ...), and the next obs."""
    choices = []
    served = []
    for _ in range(ROUND_SLOTS):
        choices.append(agent.choose(obs, deviation))
        obs, _, _, _, info = envs.step(agent.action(choices[-1]))
        served.append(torch.from_numpy(info["served"].T))
    stacked = Choice(*(torch.stack(parts, dim=1) for parts in zip(*choices, strict=True)))
    return stacked, torch.stack(served, dim=1), obs


def queues_in(edges):
    """The column `log_queue` is log1p(R) / 10, which `centred` has stretched."""
    return torch.expm1(10 * (edges[..., LOG_QUEUE] + 1) / 2).round()


def restart_some(envs, choices, rng):
    """Some twins start again with one long queue, so that the agent learns never to neglect one."""
    sets = COPIES // TWINS
    edges = len(choices.edges)
    longest = queues_in(choices.edges[:, -1]).amax(0).reshape(sets, TWINS).amax(1).numpy()
    again = (rng.random(sets) < RESTART_CHANCE) | (longest > LONGEST_QUEUE)
    if not again.any():
        return None
    queues = RESTART_QUEUE * rng.random((sets, edges)) ** 3 * rng.random((sets, 1))
    queues[range(sets), rng.integers(edges, size=sets)] = NEGLECTED_QUEUE * rng.random(sets)
    start = {"reset_mask": again.repeat(TWINS), "requests": queues.astype(int).repeat(TWINS, 0)}
    return envs.reset(options=start)[0]


# --- Stage 4: give credit -----------------------------------------------------------------------


def edge_rewards(agent, choices, served):
    """The reward "net_drift", split among the edges, and with each queue set beside those near."""
    costs = (choices.edges[..., HOLDING_COST] + 1) / 2
    queues = (queues_in(choices.edges) + HEAD_START) * costs
    weights = queues / passed(agent.near, queues**2).sqrt()
    rates = torch.tensor(agent.switch.request_rate / agent.switch.swap_rounds, dtype=torch.float32)
    return (served - rates[:, None, None]) * weights


def advantages_of(rewards, values, last_values):
    """Generalised advantage estimation, for each edge by itself."""
    next_values = torch.cat([values[:, 1:], last_values[:, None]], dim=1)
    advantages = rewards + DISCOUNT * next_values - values
    for slot in reversed(range(ROUND_SLOTS - 1)):
        advantages[:, slot] += DISCOUNT * GAE_LAMBDA * advantages[:, slot + 1]
    return advantages


def credits_of(agent, advantages):
    """An edge answers for the edges near it. The pool is shared, so a node answers for all."""
    # Twins had the same luck with arrivals, so what sets one apart is mostly what it did.
    twins = advantages.unflatten(2, (-1, TWINS))
    own = (twins - twins.mean(-1, keepdim=True)).flatten(1)
    return standardised(agent.near @ own), standardised(own.sum(0, keepdim=True))


def standardised(credits):
    return credits / (credits.std() + 1e-8)


# --- Stage 5: update the network ----------------------------------------------------------------


def clipped_gains(ratios, credit, deviation):
    """PPO's objective, for each choice by itself. The factor keeps its gradient's size steady."""
    return deviation * torch.min(ratios * credit, ratios.clamp(1 - CLIP, 1 + CLIP) * credit)


def score_loss(scores, old, credit, deviation):
    """Raises the chance of the noise that earned credit."""
    noise = (old.scores - scores) / deviation
    gains = clipped_gains(torch.exp((old.score_noise**2 - noise**2) / 2), credit, deviation)
    servable = old.edges[..., SERVABLE] > 0  # no other edge's score had any effect
    return -(gains * servable).sum() / servable.sum().clamp(min=1)


def bid_loss(agent, hidden, old, credit, deviation):
    """Raises the chance of the wins and losses that earned credit. A sure one teaches nothing."""
    levels = agent.network.bid_levels(hidden, old.service)
    chances = chances_of(old.won, agent.bids(levels, old.shortfalls), old.hurdles, deviation)
    gains = clipped_gains(chances / old.chances, credit[..., None], deviation)
    return BID_PENALTY * levels.square().mean() - gains.sum(-1).mean()


def update(agent, optimiser, choices, advantages, deviation):
    """One pass over the round, in batches."""
    edge_credit, node_credit = credits_of(agent, advantages)
    returns = (advantages + choices.values).flatten(1)
    samples = Choice(*(part.flatten(1, 2) for part in choices))
    for rows in torch.randperm(COPIES * ROUND_SLOTS).split(BATCH):
        old = Choice(*(part.index_select(1, rows) for part in samples))
        scores, values, hidden = agent.network(old.nodes, old.edges)
        loss = score_loss(scores, old, edge_credit[:, rows], deviation)
        loss = loss + (values - returns[:, rows]).square().mean()
        if agent.pool:
            loss = loss + bid_loss(agent, hidden, old, node_credit[:, rows], deviation)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()


# --- Stage 6: put it together -------------------------------------------------------------------


def train(switch, steps=2_000_000, seed=0):
    """A policy for `baselines.evaluate` and `baselines.score`, from at most `steps` slots."""
    switch = load_switch(switch)
    rounds = int(steps) // (COPIES * ROUND_SLOTS)
    if rounds < 1:
        raise InputError(f"steps is {steps}; one round takes {COPIES * ROUND_SLOTS}")
    if switch.entanglement_rate.max() < 0.01:
        raise InputError(
            f"{switch.name} is idle in most slots, and the discount looks only some 50 ahead; "
            "train and evaluate on switch.coarsened(factor), which has a longer slot"
        )
    torch.manual_seed(seed)
    rng = np.random.default_rng(seed)
    options = {"observation": "graph", "action_mode": "scores", "max_episode_steps": -1}
    envs = gym.make_vec("QuantumSwitch-v0", COPIES, switch=switch, **options)
    obs, _ = envs.reset(seed=[FIRST_SEED + seed * COPIES + c // TWINS for c in range(COPIES)])
    agent = Agent(switch)
    optimiser = torch.optim.Adam(agent.parameters(), fused=True)

    for done in np.arange(rounds) / rounds:
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * (1 - done)
        deviation = FIRST_NOISE + (LAST_NOISE - FIRST_NOISE) * done
        choices, served, obs = play_round(agent, envs, obs, deviation)
        rewards = edge_rewards(agent, choices, served)
        advantages = advantages_of(rewards, choices.values, agent.choose(obs, 0.0).values)
        update(agent, optimiser, choices, advantages, deviation)
        obs = restart_some(envs, choices, rng) or obs
    return policy_of(agent)


def policy_of(agent):
    return baselines.VectorPolicy(agent, "scores", observation="graph", name="graph_ppo.py")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Train on a switch, and compare with two rules.")
    parser.add_argument("switch", nargs="?", default="suite2/fragile-24")
    parser.add_argument("--steps", type=float, default=2_000_000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    torch.set_num_threads(1)  # the network is too small to gain from more
    trained = train(arguments.switch, arguments.steps, arguments.seed)
    for name, policy in [("learned", trained), ("priced", "priced"), ("max-weight", "max-weight")]:
        result = baselines.evaluate(policy, arguments.switch, slots=20_000, seed=1_000)
        print(f"{name}: backlog {result.backlog}")
