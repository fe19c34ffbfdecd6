"""Masked PPO in plain torch, on the native vector env of a task."""

import gymnasium as gym
import torch
from torch import nn

torch.manual_seed(0)
envs = gym.make_vec(
    "qswitch_gym:QuantumSwitch-Pentagon-v1", 256, autoreset_mode="SameStep", max_episode_steps=128
)
sizes = envs.single_observation_space.shape[0], 64, envs.single_action_space.n + 1
net = nn.Sequential(nn.Linear(*sizes[:2]), nn.Tanh(), nn.Linear(*sizes[1:]))
optimiser, obs = torch.optim.Adam(net.parameters(), 3e-3), torch.tensor(envs.reset(seed=0)[0])


def heads(obs, mask):
    out = net(obs)
    return torch.distributions.Categorical(logits=out[..., 1:].masked_fill(~mask, -1e9)), out[
        ..., 0
    ]


for _ in range(12):  # one episode each
    steps = []
    for _ in range(128):
        law, value = heads(obs, mask := torch.tensor(envs.action_masks()))
        after, reward, *_, info = envs.step((action := law.sample()).numpy())
        served = torch.tensor(info.get("final_info", info)["served"].sum(axis=1)).float()
        steps.append((obs, mask, action, law.log_prob(action).detach(), served, value.detach()))
        obs = torch.tensor(after)
    seen, masks, actions, before, gains, values = map(torch.stack, zip(*steps, strict=True))
    for slot in reversed(range(127)):
        gains[slot] += 0.5 * gains[slot + 1]
    for rows in torch.randperm(128).chunk(16):
        law, value = heads(seen[rows], masks[rows])
        ratio, edge = (law.log_prob(actions[rows]) - before[rows]).exp(), (gains - values)[rows]
        clipped = torch.min(ratio * edge, ratio.clamp(0.8, 1.2) * edge)
        optimiser.zero_grad()
        (0.5 * (value - gains[rows]).square() - clipped).mean().backward()
        optimiser.step()
    print(f"backlog {-reward.mean():.1f}")
