"""Teaches a small network the choices of `priced`, on many switches at once."""

import argparse
import functools

import gymnasium as gym
import torch
from torch import nn

import baselines
from qswitch_gym import EDGE_FEATURES, NODE_FEATURES, TRAFFIC_FEATURES, switch_set

SERVABLE = EDGE_FEATURES.index("servable")
WIDTH = 64
IDLING = torch.tensor(3.0)  # to leave out an edge wrongly is so much worse than to serve one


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
    envs = gym.make_vec("QuantumSwitch-Any-v0", 64, switch=switch_set("train"))
    teacher = baselines.EnvPolicy("priced:rehearse=False", envs)  # it is quick to set up
    network = Network()
    optimiser = torch.optim.Adam(network.parameters(), lr=0.003)
    falling = torch.optim.lr_scheduler.LinearLR(optimiser, 1, 0, steps)
    loss = functools.partial(nn.functional.binary_cross_entropy_with_logits, pos_weight=IDLING)
    obs, _ = envs.reset(seed=0)
    for _ in range(steps):
        actions = teacher.act()
        scores = network(obs)
        edges = scores.shape[1]
        chosen = torch.tensor(actions[:, :edges] > 0).float()
        optimiser.zero_grad()
        loss(scores, chosen, torch.tensor(obs["edges"][..., SERVABLE])).backward()
        optimiser.step()
        falling.step()
        # The network drives half of the copies, so that it also learns to mend its own mistakes.
        actions[::2, :edges] = scores[::2].detach().tanh()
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
