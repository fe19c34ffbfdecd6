"""MaskablePPO on 256 native copies, with the package's features and training reward."""

from sb3_contrib import MaskablePPO

import baselines
from baselines.rl import SwitchVecEnv

envs = SwitchVecEnv("triangle", num_envs=256)
model = MaskablePPO(
    "MlpPolicy", envs, n_steps=64, batch_size=2048, n_epochs=4, learning_rate=2e-3, seed=0
)
model.learn(200_000)
model.save("maskable_ppo.zip")

for policy in ("maskable_ppo.zip", "max-weight"):
    result = baselines.evaluate(policy, "triangle", slots=2_000, replications=3)
    print(f"{policy}: backlog {result.backlog}")
