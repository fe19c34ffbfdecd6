"""Masked PPO in plain torch, from a task's id to its score."""

import gymnasium as gym
import torch
from torch import nn
from torch.distributions import Categorical

import baselines

SLOTS = 32  # in a round of play
GAMMA = 0.97
GAE_LAMBDA = 0.7

# 1. The env. "net_drift" rewards the fall in the queues' lengths, without the noise of arrivals.
options = {"reward": "net_drift", "max_episode_steps": -1}
envs = gym.make_vec("qswitch_gym:QuantumSwitch-GhzPath-v1", 128, **options)
obs = torch.tensor(envs.reset(seed=1_000)[0])  # the score uses the seeds 0 to 127

# 2. The network.
torch.manual_seed(0)
net = nn.Sequential(nn.Linear(obs.shape[1], 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh())
actor = nn.Linear(64, envs.single_action_space.n)
critic = nn.Linear(64, 1)
optimiser = torch.optim.Adam(nn.ModuleList([net, actor, critic]).parameters(), 2e-3)


def logits_and_value(obs, mask):
    hidden = net(torch.as_tensor(obs))
    logits = actor(hidden).masked_fill(~torch.as_tensor(mask), -1e9)
    return logits, critic(hidden)[..., 0]


for _ in range(60):
    # 3. Play. The last slot only gives the value that the others lead to.
    steps = []
    for _ in range(SLOTS + 1):
        mask = torch.tensor(envs.action_masks())
        with torch.no_grad():
            logits, value = logits_and_value(obs, mask)
        choices = Categorical(logits=logits)
        action = choices.sample()
        next_obs, reward, *_ = envs.step(action.numpy())
        reward = torch.tensor(reward).float()
        steps.append((obs, mask, action, choices.log_prob(action), reward, value))
        obs = torch.tensor(next_obs)
    seen, masks, actions, log_probs, rewards, values = map(torch.stack, zip(*steps, strict=True))

    # 4. Find how much better than expected each action did (generalised advantage estimation).
    advantages = rewards[:-1] + GAMMA * values[1:] - values[:-1]
    for slot in reversed(range(SLOTS - 1)):
        advantages[slot] += GAMMA * GAE_LAMBDA * advantages[slot + 1]

    # 5. Learn, in two passes of four batches.
    for rows in torch.cat([torch.randperm(SLOTS), torch.randperm(SLOTS)]).chunk(8):
        logits, value = logits_and_value(seen[rows], masks[rows])
        ratio = (Categorical(logits=logits).log_prob(actions[rows]) - log_probs[rows]).exp()
        advantage = (advantages[rows] - advantages.mean()) / advantages.std()
        gain = torch.min(ratio * advantage, ratio.clamp(0.8, 1.2) * advantage)
        value_error = value - values[rows] - advantages[rows]
        optimiser.zero_grad()
        (0.5 * value_error.square() - gain).mean().backward()
        optimiser.step()

# 6. Score the likeliest action.
policy = baselines.VectorPolicy(lambda obs, masks: logits_and_value(obs, masks)[0].argmax(dim=1))
score = baselines.score(policy, suite=2, tasks=["ghz-path"])
print(f"backlog {score.tasks['backlog'][0]:.1f}, score {score}")
