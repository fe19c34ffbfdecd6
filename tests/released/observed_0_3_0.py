"""What a program can observe of all that release 0.3.0 added, as JSON values.

`tests/data/released-0.3.0/behaviour.json` holds these as that release gave them.
"""

import json
import warnings

import gymnasium as gym
import numpy as np
import observed
import observed_0_2_0
from helpers import DATA, ROOT

import baselines
from qswitch_gym import Switch, load_switch

FOLDER = DATA / "released-0.3.0"
TASKS = ("BlockingK4", "PoolOneSlot", "PoolStar", "PoolGhz", "PurifyHub", "Pool24")
SCENARIOS = (
    "blocking-k4 pool-one-slot pool-star pool-ghz pool-24 purify-hub purify-star purify-twice"
)
HARDWARE = ("campus.toml", "nv-centres.yaml", "trapped-ions.yaml")


def switches():
    blocking = Switch(
        [("a", "b"), ("b", "c", "d"), ("c", "d")],
        entanglement_rate=[0.6, 0.3, 0.5, 0.9],
        decoherence=[0, 0.1, 0.05, 0.2],
        buffer_size=[3, 2, 4, 1],
        request_rate=[0.2, 0.1, 0.15],
        swap_success=[1, 0.8, 0.9],
        attempts=[2, None, 4, 1],
    )
    purifying = blocking.replace(
        purify_rounds=[1, 0, 2, 0], link_fidelity=0.92, fidelity_decay=0.002, cutoff=9,
        min_fidelity=[0.84, 0, 0.8],
    )  # fmt: skip
    return {
        "blocking": blocking,
        "pooled": blocking.replace(shared_memories=5, max_swaps=1),
        "purifying": purifying,
        "everything": purifying.replace(shared_memories=6, pick="oldest", arrivals="poisson"),
    }


def random_action(space, rng):
    if space.dtype.kind == "f":
        return rng.randint(-2, 5, space.shape) / 4
    if isinstance(space, gym.spaces.MultiBinary):
        return rng.randint(2, size=space.shape)
    if isinstance(space, gym.spaces.Box):
        return rng.randint(space.high.astype(int) + 1)
    return rng.randint(getattr(space, "nvec", None) if space.shape else space.n, size=space.shape)


def run(env, steps):
    """Actions come from the legacy generator, whose stream NumPy never changes."""
    space, rng = env.action_space, np.random.RandomState(0)
    history = [env.reset(seed=11)]
    for _ in range(steps):
        history.append(env.step(random_action(space, rng)))
        if space.dtype.kind != "f":
            history.append(env.unwrapped.action_masks())
    spaces = [str(env.observation_space), str(env.action_space)]
    return [observed.digest(spaces), observed.digest(history)]


def task_ids():
    found = {}
    for name in TASKS:
        own = f"QuantumSwitch-{name}-v1"
        found[own] = run(gym.make(own), 150)
        found[f"{own} vector"] = run(gym.make_vec(own, 2, max_episode_steps=30), 70)
    return found


def real_memories():
    found = {}
    for name, switch in switches().items():
        for mode, reward in zip(observed.MODES, ("drift", "key", "backlog"), strict=True):
            options = {"switch": switch, "action_mode": mode, "reward": reward}
            found[f"{name} {mode}"] = run(gym.make(observed.ID, **options), 300)
            envs = gym.make_vec(
                observed.ID,
                3,
                flat=True,
                max_episode_steps=40,
                autoreset_mode="SameStep",
                **options,
            )
            found[f"{name} {mode} flat"] = run(envs, 100)
    return found


def figures(policy, switch):
    result = baselines.evaluate(policy, switch, slots=1_000, replications=2)
    means = (each.mean for each in (result.throughput, result.fidelity, result.wasted))
    return [round(value, 9) for value in (result.trace.sum(), *means)]


def policies():
    simple = ("max-weight", "greedy", "random", "mew", "lp1", "lp2")
    found = {
        f"{policy} {name}": figures(policy, switch)
        for policy in simple
        for name, switch in switches().items()
    }
    return found | {policy: figures(policy, "pool-star") for policy in ("mdp", "online-vi")}


def a_network():
    def last_allowed(obs, masks):
        return masks.shape[1] - 1 - masks[:, ::-1].argmax(axis=1)

    policy = baselines.VectorPolicy(last_allowed)
    found = baselines.score(policy, suite=2, tasks=["ghz-path"], jobs=1)
    return [*figures(policy, "suite2/ghz-five"), *np.round([found.mean, found.high], 9).tolist()]


def documents():
    named = switches() | {name: load_switch(ROOT / "examples" / name) for name in HARDWARE}
    named |= {name: load_switch(name) for name in SCENARIOS.split()}
    named["coarsened"] = named["trapped-ions.yaml"].coarsened(10)
    found = {name: observed.digest(json.dumps(each.to_dict())) for name, each in named.items()}
    return found | {"fibre": load_switch(ROOT / "examples/fibre-link.yaml").entanglement_rate[0]}


def yardsticks():
    found = {}
    for name in ("pool-star", "pool-one-slot", "purify-star", "ghz-path"):
        solvers = baselines.lp.capacity_bound, baselines.lp.pair_bound, baselines.mdp.capacity
        found[name] = [round(solve(name).scale, 4) for solve in solvers]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        keys = list(json.loads(observed_0_2_0.command("analyze", "triangle", "--json")))
    return {"scales": found, "keys": keys}
