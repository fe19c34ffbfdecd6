"""``graph-ppo``: an imitation of ``priced``, then MaskablePPO, on many small switches at once.

While it trains, the agent draws a matching with a probability that rises with the sum of its
edges' scores. The most likely one is the heaviest matching, which the stored agent serves.
"""

import math

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.utils import LinearSchedule

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Array

from ...heuristics.priced import Priced
from ...heuristics.simple import MaxWeight
from ...simulation.run import Simulation
from ...support.progress import progress_bar
from ...training.learners import export_layers, ppo
from ...training.random_switches import random_switch, tightened
from ...training.shaping import ShapedEnv
from .graph_env import MATCHINGS, MixedVecEnv, can_embed, embedded
from .graph_network import GraphPolicy

STEPS = 2_000_000
_POOL_SEED = 2**33
_HELD_OUT_SEED = 2**34
_LOADS = (0.7, 0.97)  # of what `priced` carries


def _draw_tight(count: int, rng: np.random.Generator) -> list[Switch]:
    """Switches, with those first on which MaxWeight falls furthest short: there idling pays."""
    seed = int(rng.integers(2**40, 2**41))
    draws = progress_bar("drawing switches", iterable=range(count))
    switches = [tightened(random_switch(rng, fragile=rng.random() < 0.8), seed) for _ in draws]

    def backlog(switch: Switch) -> float:
        simulation = Simulation(switch, MaxWeight(switch), [seed])
        simulation.run(20_000)
        return float((simulation.world.queues[0] / switch.request_rate.clip(0.05)).max())

    return sorted(switches, key=backlog, reverse=True)


def _loaded(switches: list[Switch], rng: np.random.Generator) -> list[Switch]:
    return [switch.scaled(rng.uniform(*_LOADS)) for switch in switches]


def held_out(steps: int) -> list[Switch]:
    """Random switches that it never trains on, half of them hard ones."""
    rng = np.random.default_rng(_HELD_OUT_SEED)
    switches = _draw_tight(int(np.clip(steps // 5_000, 16, 400)), rng)
    return _loaded(switches[: len(switches) // 16] + switches[::16], rng)


def build(
    switch: Switch | None, seed: int, steps: int, saturation: float = math.inf
) -> MaskablePPO:
    """A switch that is too large or too wide to train on only chooses the best checkpoint."""
    if switch is not None and can_embed(switch):
        pool = [switch]
    else:
        rng = np.random.default_rng(_POOL_SEED + seed)
        switches = _draw_tight(int(np.clip(steps // 2_000, 8, 1_000)), rng)
        pool = _loaded(switches + 8 * switches[: len(switches) // 8], rng)
    shaped = ShapedEnv(MixedVecEnv(pool), draws=3)
    changes = {
        "learning_rate": LinearSchedule(3e-4, 0.0, 1.0),
        "n_epochs": 2,
        "gae_lambda": 0.97,
        "ent_coef": 0.0,
    }
    model = ppo.on_env(shaped, seed, GraphPolicy, **changes)
    shaped.critic = model.policy.predict_values
    return model


def imitate(model: MaskablePPO, steps: int) -> None:
    """Fit the policy to the choices of ``priced``, on a fifth as many slots as PPO will see."""
    assert isinstance(model.env, ShapedEnv)
    env = model.env.venv
    assert isinstance(env, MixedVecEnv)
    observed, masks, choices = _demonstrations(env, max(steps // 5, 2_000))
    batch = 512
    rounds = 1 + 12 * len(choices) // 512
    optimiser = torch.optim.Adam(model.policy.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 5e-3, total_steps=rounds + 4)
    for _ in progress_bar("imitating priced", iterable=range(rounds)):
        rows = np.random.randint(len(choices), size=batch)
        chances = model.policy.get_distribution(torch.from_numpy(observed[rows]), masks[rows])
        optimiser.zero_grad()
        torch.autograd.backward(-chances.log_prob(torch.from_numpy(choices[rows])).mean())
        torch.nn.utils.clip_grad_norm_(model.policy.parameters(), 1.0)
        optimiser.step()
        schedule.step()
    _train_critic(model, steps // 3)


def _train_critic(model: MaskablePPO, steps: int) -> None:
    """An untrained critic would first teach the policy to stop idling."""
    assert isinstance(model.policy, GraphPolicy)
    actor = model.policy.network.actor
    schedule = model.lr_schedule
    actor.requires_grad_(False)
    model.lr_schedule = LinearSchedule(5e-3, 1e-3, 1.0)
    model.learn(steps)
    actor.requires_grad_(True)
    model.lr_schedule = schedule
    model.num_timesteps = 0


def _demonstrations(env: MixedVecEnv, count: int) -> tuple[Array, Array, Array]:
    row_of = {row.tobytes(): index for index, row in enumerate(MATCHINGS)}
    parts: list[tuple[Array, Array, Array]] = []
    slots = min(600, 50 + count // 200)
    for _ in range(max(1, 3 * count // (slots * env.num_envs))):
        observed = env.reset()
        teachers = [Priced(embedded(switch)) for switch in env.drawn]
        stock, queues = env.state()
        # Half start with long queues, where the prices matter most.
        demanded = env.switch.request_rate.reshape(queues.shape) > 0
        lengths = np.random.exponential(size=queues.shape) * 300 ** np.random.rand(len(queues), 1)
        queues[::2] = (lengths * demanded)[::2]
        for slot in range(slots):
            states = zip(teachers, stock, queues, strict=True)
            chosen = [
                p.act({"entanglement": held, "requests": waiting}) for p, held, waiting in states
            ]
            actions = np.array([row_of[row.tobytes()] for row in chosen])
            masks = env.action_masks()
            if slot >= slots // 3:  # the teachers' prices have settled
                kept = masks[:, 1:].any(axis=1) & (slot % 2 == 0)
                parts.append((observed[kept], masks[kept], actions[kept]))
            observed = np.asarray(env.step(actions)[0])
    first, second, third = map(np.concatenate, zip(*parts, strict=True))
    return first, second, third


def export(model: MaskablePPO) -> dict[str, Array]:
    """The actor's weights, as the stored agent takes them."""
    assert isinstance(model.policy, GraphPolicy)
    return export_layers(model.policy.network.actor.items())
