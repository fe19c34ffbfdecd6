"""Teaches a small network the choices of `priced`, on many switches at once."""

import argparse

import gymnasium as gym
import torch
from torch import nn

import baselines
from qswitch_gym import EDGE_FEATURES, NODE_FEATURES, TRAFFIC_FEATURES, switch_set

SERVABLE = EDGE_FEATURES.index("servable")
WIDTH = 64


class Network(nn.Module):
    """An edge's score, from its own row and from what its nodes know of their other edges."""

    def __init__(self):
        super().__init__()
        self.edge = nn.Linear(len(EDGE_FEATURES) + len(TRAFFIC_FEATURES), WIDTH)
        self.node = nn.Linear(len(NODE_FEATURES) + WIDTH, WIDTH)
        self.score = nn.Sequential(nn.Linear(2 * WIDTH, WIDTH), nn.ReLU(), nn.Linear(WIDTH, 1))

    def forward(self, obs):
        obs = {key: torch.as_tensor(value) for key, value in obs.items()}
        edges = self.edge(torch.cat([obs["edges"], obs["traffic"]], -1)).relu()
        nodes = self.node(torch.cat([obs["nodes"], obs["incidence"].mT @ edges], -1)).relu()
        return self.score(torch.cat([edges, obs["incidence"] @ nodes], -1))[..., 0]

    def act(self, obs, masks):
        with torch.no_grad():
            return self(obs).tanh().numpy()  # without the nodes' scores, a pool is dealt by default


def train(steps):
    # `priced` takes a moment to prepare for each new switch, so these are few.
    envs = gym.make_vec("QuantumSwitch-Any-v0", 64, switch=switch_set("train")[:48])
    teacher = baselines.EnvPolicy("priced", envs)
    network = Network()
    optimiser = torch.optim.Adam(network.parameters(), lr=0.003)
    obs, _ = envs.reset(seed=0)
    for _ in range(steps):
        actions = teacher.act()
        scores = network(obs)
        chosen = torch.tensor(actions[:, : scores.shape[1]] > 0).float()
        servable = torch.tensor(obs["edges"][..., SERVABLE])
        optimiser.zero_grad()
        nn.functional.binary_cross_entropy_with_logits(scores, chosen, servable).backward()
        optimiser.step()
        obs, *_ = envs.step(actions)
    return baselines.VectorPolicy(network, observation="universal")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=10_000)
    torch.manual_seed(0)
    torch.set_num_threads(1)
    score = baselines.score(train(parser.parse_args().steps), suite="validation", jobs=1)
    print(score)
    for name in ("max-weight", "priced"):
        print(f"minus {name}:", score.minus(baselines.load_score(f"validation/{name}"), "tasks"))
