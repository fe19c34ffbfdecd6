"""TorchRL's PPO, from a task's id to its score. It needs `pip install torchrl`."""

import gymnasium as gym
import torch
from tensordict.nn import TensorDictModule
from torchrl.envs import GymWrapper
from torchrl.modules import MLP, OneHotCategorical, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import baselines

torch.manual_seed(0)
options = {"reward": "net_drift", "autoreset_mode": "SameStep", "events": "never"}
copies = gym.make_vec("qswitch_gym:QuantumSwitch-GhzPath-v1", 128, **options)
env = GymWrapper(copies)
inputs = copies.single_observation_space.shape[0]
actions = int(copies.single_action_space.n)
logits = MLP(inputs, actions, num_cells=[64, 64])
actor = ProbabilisticActor(
    TensorDictModule(logits, ["observation"], ["logits"]),
    in_keys=["logits"],
    distribution_class=OneHotCategorical,
    return_log_prob=True,
)
critic = ValueOperator(MLP(inputs, 1, num_cells=[64, 64]))
advantage = GAE(gamma=0.97, lmbda=0.7, value_network=critic, average_gae=True)
loss = ClipPPOLoss(actor, critic, entropy_bonus=False)
optimiser = torch.optim.Adam(loss.parameters(), 2e-3)

env.set_seed(1_000)  # the score uses the seeds 0 to 127
for _ in range(40):
    with torch.no_grad():
        steps = advantage(env.rollout(100, actor)).reshape(-1)
    for rows in torch.randperm(len(steps)).split(512):
        losses = loss(steps[rows])
        optimiser.zero_grad()
        (losses["loss_objective"] + losses["loss_critic"]).backward()
        optimiser.step()

# This network trained without masks, so it is scored without them.
policy = baselines.VectorPolicy(lambda obs, masks: logits(torch.as_tensor(obs)).argmax(dim=1))
score = baselines.score(policy, suite=2, tasks=["ghz-path"])
print(f"backlog {score.tasks['backlog'][0]:.1f}, score {score}")
