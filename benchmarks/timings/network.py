"""`evaluate` of a small network against a bare loop, and the cost of sampling."""

import gymnasium as gym
import torch
from stable_baselines3 import PPO

import baselines
from benchmarks.measuring import best_seconds

SLOTS = 5_000
COPIES = 32
envs = gym.make_vec("qswitch_gym:QuantumSwitch-GhzFive-v1", COPIES, max_episode_steps=-1)
network = torch.nn.Sequential(
    torch.nn.Linear(envs.single_observation_space.shape[0], 64), torch.nn.Tanh(),
    torch.nn.Linear(64, 64), torch.nn.Tanh(), torch.nn.Linear(64, envs.single_action_space.n),
)  # fmt: skip


@torch.no_grad()
def act(obs, masks):
    logits = network(torch.from_numpy(obs))
    return logits.masked_fill(~torch.from_numpy(masks), -1e9).argmax(dim=1).numpy()


def bare_loop():
    obs = envs.reset(seed=0)[0]
    for _ in range(SLOTS):
        obs = envs.step(act(obs, envs.action_masks()))[0]


def sampled_and_likeliest_seconds():
    task = "qswitch_gym:QuantumSwitch-Fragile24-v1"
    model = PPO("MlpPolicy", gym.make(task), seed=0)

    def run(sample):
        policy = baselines.SB3Policy(model, sample=sample)
        return lambda: baselines.evaluate(policy, task, slots=1_000, replications=128)

    return best_seconds(run(True), run(False), rounds=3)


def measure(targets):
    torch.set_num_threads(1)
    policy = baselines.VectorPolicy(act)
    own, bare = best_seconds(
        lambda: baselines.evaluate(policy, "suite2/ghz-five", slots=SLOTS, replications=COPIES),
        bare_loop,
    )
    detail = f"{own:.2f} against {bare:.2f} s"
    targets.add("`evaluate` of a network over a bare loop", detail, own / bare, at_most=1.5)
    sampled, likeliest = sampled_and_likeliest_seconds()
    detail = f"{sampled:.2f} against {likeliest:.2f} s on `fragile-24`"
    targets.add("`sample=True` over the default", detail, sampled / likeliest, at_most=2)
    (seconds,) = best_seconds(
        lambda: baselines.score(policy, suite=2, tasks=["ghz-five"]), rounds=1
    )
    targets.add("seconds to score that network on its task", "suite 2", seconds, at_most=60)
