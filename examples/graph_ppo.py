"""PPO with a graph network, in plain torch: a short learner for you to change.

    python examples/graph_ppo.py                      # across the training set
    python examples/graph_ppo.py suite2/fragile-24    # on one switch

One reward for a whole switch cannot tell which of many scores mattered. So all edges share one
small network, each edge has a reward of its own, and an edge is credited with the rewards near it.

Tensors are laid out as the env gives them: (copies, edges or nodes, features).
"""

import argparse
from collections.abc import Sequence
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import torch
from torch import Tensor, nn
from tqdm import tqdm

import baselines
from qswitch_gym import (
    EDGE_FEATURES,
    NODE_FEATURES,
    TRAFFIC_FEATURES,
    InputError,
    load_switch,
    switch_set,
)

# --- Settings: the same on every switch ---------------------------------------------------------

WIDTH = 32
EPISODES = 32  # that run side by side, each on a switch of its own
TWINS = 4  # copies of each episode, which see the same arrivals
ROUND_STEPS = 32  # of each copy, between two updates
BATCH = 512
LEARNING_RATE = 0.006  # falls to 0
FIRST_NOISE = 0.4  # the deviation of the noise on each score, which falls to LAST_NOISE
LAST_NOISE = 0.1
DISCOUNT = 0.98
GAE_LAMBDA = 0.7
CLIP = 0.2
HEAD_START = 3.0  # requests added to each queue in the reward, so that a short queue still counts
RESTART_CHANCE = 0.04  # of an episode, after each round
RESTART_QUEUE = 60  # the most requests that an edge starts with
LONGEST_QUEUE = 150  # an episode that passes this starts again
FIRST_SEED = 10**6  # suite 2 uses the seeds 0 to 127, so training must not

COPIES = EPISODES * TWINS
HOLDING_COST = EDGE_FEATURES.index("holding_cost")
LOG_QUEUE = EDGE_FEATURES.index("log_queue")
SERVABLE = EDGE_FEATURES.index("servable")
CAN_LOSE = TRAFFIC_FEATURES.index("can_lose")
POOL_SHORTAGE = NODE_FEATURES.index("pool_shortage")

# --- Stage 1: the network -----------------------------------------------------------------------


class Seen(NamedTuple):
    """The universal observation, as tensors."""

    nodes: Tensor
    edges: Tensor
    traffic: Tensor
    incidence: Tensor


def seen_in(obs):
    return Seen(**{key: torch.from_numpy(rows) for key, rows in obs.items()})


def with_even_rows(matrix):
    """So that a hub's sum is not much greater than a leaf's."""
    return matrix / matrix.sum(-1, keepdim=True).clamp(min=1).sqrt()


class Network(nn.Module):
    """Messages go from nodes to edges, back to the nodes, and to the edges again."""

    def __init__(self):
        super().__init__()
        self.node_input = nn.Linear(len(NODE_FEATURES), WIDTH)
        self.edge_input = nn.Linear(len(EDGE_FEATURES) + len(TRAFFIC_FEATURES), WIDTH)
        self.message = nn.Linear(WIDTH, WIDTH, bias=False)
        self.node_layer = nn.Linear(WIDTH, WIDTH)
        self.edge_layer = nn.Linear(WIDTH, WIDTH)
        self.edge_head = small_output([0.3, 0.0])  # a score, and a value
        self.node_head = small_output([0.0])

    def forward(self, seen):
        """A score for each edge and then for each node; and a value for each edge."""
        to_edges = with_even_rows(seen.incidence)
        to_nodes = with_even_rows(seen.incidence.mT)
        nodes = self.node_input(2 * seen.nodes - 1).relu()
        edges = self.edge_input(torch.cat([2 * seen.edges - 1, 2 * seen.traffic], dim=-1))
        edges = (edges + to_edges @ self.message(nodes)).relu()
        nodes = self.node_layer(nodes + to_nodes @ edges).relu()
        edges = self.edge_layer(edges + to_edges @ nodes).relu()
        edge_scores, values = self.edge_head(edges).unbind(-1)
        return torch.cat([edge_scores, self.node_head(nodes)[..., 0]], dim=1), values

    @torch.no_grad()
    def act(self, obs, masks):
        """The action without noise, as `baselines.VectorPolicy` asks for it."""
        scores, values = self(seen_in(obs))
        return action_of(scores, edges=values.shape[1])


def small_output(first_values):
    """A last layer whose outputs start out close to these values."""
    layer = nn.Linear(WIDTH, len(first_values))
    with torch.no_grad():
        layer.weight *= 0.1
        layer.bias[:] = torch.tensor(first_values)
    return layer


def action_of(scores, edges):
    """The env takes scores from -1 to 1. It deals out shared memories in the nodes' proportions."""
    of_edges = scores[:, :edges]
    largest = of_edges.abs().amax(dim=1, keepdim=True).clamp(min=1)  # clipping would make ties
    return torch.cat([of_edges / largest, scores[:, edges:].softmax(dim=1)], dim=1).numpy()


# --- Stage 2: gather experience -----------------------------------------------------------------


class Step(NamedTuple):
    scores: Tensor  # with their noise
    noise: Tensor  # in deviations
    values: Tensor
    rewards: Tensor


def restart(envs, chosen, switches, rng):
    """Start the chosen episodes on new switches, and return the observation.

    Many start with long queues. An agent that never met those does well until, one day, several
    neighbouring queues are long together and run away.
    """
    drawn = [switches[place] for place in rng.integers(len(switches), size=EPISODES)]
    requests = np.zeros((EPISODES, envs.single_observation_space["edges"].shape[0]), int)
    for queues, switch in zip(requests, drawn, strict=True):
        if switch.deadline is None and switch.queue_limit is None:
            queues[:] = RESTART_QUEUE * rng.random() * rng.random(len(queues)) ** 3
    envs.set_attr("switch", [switch for switch in drawn for _ in range(TWINS)])
    seeds = FIRST_SEED + rng.integers(10**9, size=EPISODES).repeat(TWINS)
    start = {"reset_mask": chosen.repeat(TWINS), "requests": requests.repeat(TWINS, axis=0)}
    return seen_in(envs.reset(seed=seeds.tolist(), options=start)[0])


@torch.no_grad()
def play_round(network, envs, seen, deviation):
    """What was seen and done, with the steps in front; and the next observation."""
    views = []
    steps = []
    for _ in range(ROUND_STEPS):
        means, values = network(seen)
        noise = torch.randn_like(means)
        scores = means + deviation * noise
        obs, _, _, _, info = envs.step(action_of(scores, edges=values.shape[1]))
        views.append(seen)
        steps.append(Step(scores, noise, values, edge_rewards(seen, info)))
        seen = seen_in(obs)
    return stacked(views), stacked(steps), seen


def stacked(records):
    """One record of the same kind, whose tensors have time as their first axis."""
    return type(records[0])(*map(torch.stack, zip(*records, strict=True)))


# --- Stage 3: give credit -----------------------------------------------------------------------


def queues_in(seen):
    """The column `log_queue` is log1p(queue) / 10."""
    return torch.expm1(10 * seen.edges[..., LOG_QUEUE]).round()


def near_edges(seen):
    """For each two edges, 1 if they share a node."""
    return (seen.incidence @ seen.incidence.mT).clamp(max=1)


def edge_rewards(seen, info):
    """The fall in each queue, weighted by its length beside those near it.

    Where requests can be lost, each one that is served counts alike, however long the queue is.
    """
    lengths = queues_in(seen) * (1 - seen.traffic[..., CAN_LOSE]) + HEAD_START
    weights = lengths * seen.edges[..., HOLDING_COST]
    nearby = (near_edges(seen) @ weights[..., None] ** 2)[..., 0].sqrt()
    return torch.from_numpy(info["served"] - info["arrivals"]) * weights / nearby.clamp(min=1e-6)


def advantages_of(steps, last_values):
    """Generalised advantage estimation, for each edge by itself."""
    next_values = torch.cat([steps.values[1:], last_values[None]])
    advantages = steps.rewards + DISCOUNT * next_values - steps.values
    for step in reversed(range(ROUND_STEPS - 1)):
        advantages[step] += DISCOUNT * GAE_LAMBDA * advantages[step + 1]
    return advantages


def credits_of(views, advantages):
    """For each score. An edge answers for the edges near it, and a node for the whole switch."""
    # Twins had the same luck with arrivals, so what sets one apart is mostly what it did.
    twins = (advantages * views.incidence.amax(-1)).unflatten(1, (EPISODES, TWINS))
    own = (twins - twins.mean(2, keepdim=True)).flatten(1, 2)
    of_edges = (near_edges(views) @ own[..., None])[..., 0] * views.edges[..., SERVABLE]
    has_pool = views.nodes[..., POOL_SHORTAGE] > 0
    credits = torch.cat([of_edges, own.sum(-1, keepdim=True) * has_pool], dim=-1)
    return credits / (credits.std() + 1e-8)


# --- Stage 4: update the network ----------------------------------------------------------------


def update(network, optimiser, views, steps, advantages, deviation):
    """One pass of PPO over the round. It raises the chance of the noise that earned credit."""
    credits = credits_of(views, advantages).flatten(0, 1)
    returns = (advantages + steps.values).flatten(0, 1)
    for rows in torch.randperm(ROUND_STEPS * COPIES).split(BATCH):
        seen = Seen(*(part.flatten(0, 1)[rows] for part in views))
        old = Step(*(part.flatten(0, 1)[rows] for part in steps))
        means, values = network(seen)
        ratios = torch.exp((old.noise**2 - ((old.scores - means) / deviation) ** 2) / 2)
        gains = torch.min(ratios * credits[rows], ratios.clamp(1 - CLIP, 1 + CLIP) * credits[rows])
        is_edge = seen.incidence.amax(-1)  # 0 in the padding
        misses = (values - returns[rows]).square() * is_edge
        optimiser.zero_grad()
        ((misses.sum() - deviation * gains.sum()) / is_edge.sum()).backward()
        optimiser.step()


# --- Stage 5: put it together -------------------------------------------------------------------


def train(switch=None, steps=2_000_000, seed=0):
    """A policy for `baselines.evaluate` and `baselines.score`, from at most `steps` steps.

    `switch` is one switch or a sequence of them. By default it is the training set.
    """
    switches = switches_in(switch_set("train") if switch is None else switch)
    rounds = int(steps) // (COPIES * ROUND_STEPS)
    if rounds < 1:
        raise InputError(f"steps is {steps}; one round takes {COPIES * ROUND_STEPS}")
    torch.manual_seed(seed)
    rng = np.random.default_rng(seed)
    envs = gym.make_vec(
        "QuantumSwitch-Any-v0",
        COPIES,
        switch=switches,
        max_nodes=max(len(each.nodes) for each in switches),
        max_edges=max(len(each.edges) for each in switches),
        max_episode_steps=-1,
    )
    seen = restart(envs, np.ones(EPISODES, bool), switches, rng)
    network = Network()
    optimiser = torch.optim.Adam(network.parameters(), fused=True)

    progress = tqdm(np.arange(rounds) / rounds, unit="round", disable=None)
    for done in progress:
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * (1 - done)
        deviation = FIRST_NOISE + (LAST_NOISE - FIRST_NOISE) * done
        views, played, seen = play_round(network, envs, seen, deviation)
        advantages = advantages_of(played, network(seen)[1].detach())
        update(network, optimiser, views, played, advantages, deviation)

        longest = queues_in(seen).reshape(EPISODES, -1).amax(1).numpy()
        progress.set_postfix(longest_queue=f"{np.median(longest):.0f}", refresh=False)
        ended = (rng.random(EPISODES) < RESTART_CHANCE) | (longest > LONGEST_QUEUE)
        if ended.any():
            seen = restart(envs, ended, switches, rng)
    return policy_of(network)


def switches_in(given):
    is_many = isinstance(given, Sequence) and not isinstance(given, str)
    switches = [load_switch(each) for each in (given if is_many else [given])]
    if not switches:
        raise InputError("switch is an empty sequence; give at least one switch")
    for switch in switches:
        if switch.entanglement_rate.max() < 0.01:
            raise InputError(
                f"{switch.name} is idle in most slots, and the discount looks only some 50 ahead; "
                "train and evaluate on switch.coarsened(factor), which has a longer slot"
            )
    return switches


def policy_of(network):
    return baselines.VectorPolicy(network, observation="universal", name="graph_ppo.py")


def save(policy, path):
    """Write the weights, for `load`."""
    torch.save(policy.act.state_dict(), path)


def load(path):
    network = Network()
    network.load_state_dict(torch.load(path))
    return policy_of(network)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Train, and compare with two built-in policies.")
    parser.add_argument("switch", nargs="?", help="by default, the whole training set")
    parser.add_argument("--steps", type=float, default=2_000_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--save", metavar="FILE", help="write the weights there")
    parser.add_argument("--load", metavar="FILE", help="read the weights, and do not train")
    arguments = parser.parse_args()
    torch.set_num_threads(1)  # the network is too small to gain from more
    if arguments.load:
        learned = load(arguments.load)
    else:
        learned = train(arguments.switch, arguments.steps, arguments.seed)
    if arguments.save:
        save(learned, arguments.save)
    trial = arguments.switch or "suite2/fragile-24"  # which is not in the training set
    for name, policy in [("learned", learned), ("priced", "priced"), ("max-weight", "max-weight")]:
        result = baselines.evaluate(policy, trial, slots=20_000, seed=1_000)
        print(f"{name}: backlog {result.backlog}")
