"""Stable-Baselines3's PPO on the bare env. It needs far more steps than this to do well."""

import gymnasium as gym
from stable_baselines3 import PPO

import baselines

env = gym.make("qswitch_gym:QuantumSwitch-v0", switch="triangle", reward="throughput")
model = PPO("MultiInputPolicy", env, seed=0).learn(4_000)
model.save("plain_ppo.zip")

for policy in ("plain_ppo.zip", "max-weight"):
    result = baselines.evaluate(policy, "triangle", slots=2_000, replications=3)
    print(f"{policy}: backlog {result.backlog}, throughput {result.throughput}")
