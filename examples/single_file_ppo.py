"""Masked PPO in plain torch, from a task's id to its score."""

import gymnasium as gym
import torch
from torch import nn

import baselines

torch.manual_seed(0)
# "net_drift" rewards the fall in the queues' lengths, without the noise of arrivals.
options = {"reward": "net_drift", "max_episode_steps": -1}
envs = gym.make_vec("qswitch_gym:QuantumSwitch-GhzPath-v1", 128, **options)
obs = torch.tensor(envs.reset(seed=1_000)[0])  # the score uses the seeds 0 to 127
net = nn.Sequential(nn.Linear(obs.shape[1], 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh())
actor = nn.Linear(64, envs.single_action_space.n)
critic = nn.Linear(64, 1)
optimiser = torch.optim.Adam(nn.ModuleList([net, actor, critic]).parameters(), 2e-3)


def heads(obs, mask):
    hidden = net(torch.as_tensor(obs))
    return actor(hidden).masked_fill(~torch.as_tensor(mask), -1e9), critic(hidden)[..., 0]


for _ in range(60):
    steps = []
    with torch.no_grad():
        for _ in range(33):  # the last slot only gives the value that the others lead to
            logits, value = heads(obs, mask := torch.tensor(envs.action_masks()))
            action = (law := torch.distributions.Categorical(logits=logits)).sample()
            after, reward, *_ = map(torch.tensor, envs.step(action.numpy())[:2])
            steps.append((obs, mask, action, law.log_prob(action), reward.float(), value))
            obs = after
    seen, masks, actions, before, rewards, values = map(torch.stack, zip(*steps, strict=True))
    gains = rewards[:-1] + 0.97 * values[1:] - values[:-1]  # generalised advantage estimation
    for slot in reversed(range(31)):
        gains[slot] += 0.97 * 0.7 * gains[slot + 1]
    for rows in torch.cat([torch.randperm(32), torch.randperm(32)]).chunk(8):
        logits, value = heads(seen[rows], masks[rows])
        after = torch.distributions.Categorical(logits=logits).log_prob(actions[rows])
        ratio = (after - before[rows]).exp()
        gain = (gains[rows] - gains.mean()) / gains.std()
        clipped = torch.min(ratio * gain, ratio.clamp(0.8, 1.2) * gain)
        optimiser.zero_grad()
        (0.5 * (value - values[rows] - gains[rows]).square() - clipped).mean().backward()
        optimiser.step()

policy = baselines.VectorPolicy(lambda obs, masks: heads(obs, masks)[0].argmax(dim=1))
score = baselines.score(policy, suite=2, tasks=["ghz-path"])
print(f"backlog {score.tasks['backlog'][0]:.1f}, score {score}")
