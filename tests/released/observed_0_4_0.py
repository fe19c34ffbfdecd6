"""What a program can observe of all that release 0.4.0 added, as JSON values.

`tests/data/released-0.4.0/behaviour.json` holds these as that release gave them.
"""

import json

import gymnasium as gym
import numpy as np
import observed
import observed_0_3_0
from helpers import DATA
from observed_0_3_0 import run

import baselines
import qswitch_gym
from qswitch_gym import load_switch

FOLDER = DATA / "released-0.4.0"
SCENARIOS = ("multiplexed-hub", "priority-hub")
SIMPLE = ("max-weight", "greedy", "random", "mew", "lp1", "lp2")


def switches():
    earlier = observed_0_3_0.switches()
    costs = [3, 1, 0.5]
    return {
        "rounds": load_switch("multiplexed-hub"),
        "costs": load_switch("priority-hub"),
        "blocking": earlier["blocking"].replace(swap_rounds=3, holding_cost=costs),
        "purifying": earlier["purifying"].replace(swap_rounds=2),
        "everything": earlier["everything"].replace(swap_rounds=2, holding_cost=costs),
    }


def rounds_and_costs():
    found = {}
    for name, switch in switches().items():
        for mode, reward in zip(observed.MODES, ("backlog", "weighted", "key"), strict=True):
            options = {"switch": switch, "action_mode": mode, "reward": reward}
            found[f"{name} {mode}"] = run(gym.make(observed.ID, **options), 200)
            envs = gym.make_vec(observed.ID, 3, flat=True, max_episode_steps=41, **options)
            found[f"{name} {mode} flat"] = run(envs, 100)
    return found


def graph_observations():
    named = switches() | {name: load_switch(name) for name in ("k4", "aging-star", "pool-ghz")}
    found = {"columns": [list(qswitch_gym.NODE_FEATURES), list(qswitch_gym.EDGE_FEATURES)]}
    for name, switch in named.items():
        options = {"switch": switch, "action_mode": "scores", "observation": "graph"}
        found[name] = run(gym.make(observed.ID, **options), 150)
        envs = gym.make_vec(observed.ID, 2, max_episode_steps=30, **options)
        found[f"{name} vector"] = run(envs, 70)
        found[f"{name} incidence"] = switch.incidence.tolist()
    return found


def drifts():
    """Rounded, since a sum's last digit depends on the processor."""
    found = {}
    for name, switch in (switches() | {"k4": load_switch("k4")}).items():
        for reward in ("drift", "net_drift"):
            env = gym.make(observed.ID, switch=switch, reward=reward)
            env.reset(seed=11)
            rng = np.random.RandomState(0)
            actions = [observed_0_3_0.random_action(env.action_space, rng) for _ in range(150)]
            rewards = [env.step(action)[1] for action in actions]
            found[f"{name} {reward}"] = round(float(np.arange(150) @ rewards), 6)
    return found


def figures(policy, switch, slots=600):
    result = baselines.evaluate(policy, switch, slots=slots, replications=2)
    names = "throughput", "fidelity", "key_rate", "wasted", "cost", "median_wait", "p99_wait"
    means = [getattr(result, name).mean for name in names]
    return [str(round(value, 9)) for value in (result.trace.sum(), result.stock.sum(), *means)]


def policies():
    found = {
        f"{policy} {name}": figures(policy, switch)
        for policy in SIMPLE
        for name, switch in switches().items()
    }
    exact = ("mdp", "online-vi", "optimal")
    return found | {policy: figures(policy, "priority-hub") for policy in exact}


def lp_priced():
    """On switches without a pool."""
    named = {name: each for name, each in switches().items() if not each.shared_memories}
    for name in ("fragile-path", "ghz-five", "aging-star", "blocking-k4", "purify-hub"):
        named[name] = load_switch(name)
    # On `k4` itself, ties go by the last digit of the prices, which depends on the processor.
    named["uneven k4"] = load_switch("k4").replace(entanglement_rate=[0.28, 0.3, 0.33, 0.37])
    named["fragile-24"] = load_switch("fragile-24")
    named["dear path"] = load_switch("fragile-path").replace(holding_cost=[10, 1])
    found = {name: figures("lp-priced", switch, 2_000) for name, switch in named.items()}
    return found | {"guarantee": round(baselines.lp.guarantee("k4", "lp-priced"), 3)}


class Listener:
    """Serves the edge that has had the most arrivals, which only `observe` tells it."""

    def __init__(self, switch):
        self.heard = []
        self.totals = np.zeros(len(switch.edges))

    def observe(self, info):
        self.heard.append(info)
        self.totals += info["arrivals"] - info["served"]

    def act(self, obs):
        return np.arange(len(self.totals)) == self.totals.argmax()


def observe():
    found = {}
    for name, switch in switches().items():
        listener = Listener(switch)
        found[name] = [figures(listener, switch, 200), observed.digest(listener.heard)]
    return found


def a_graph_network():
    column = qswitch_gym.EDGE_FEATURES.index("queue")

    def longest_queues(obs, masks):
        return obs["edges"][:, :, column]

    policy = baselines.VectorPolicy(longest_queues, "scores", observation="graph")
    return {name: figures(policy, switch, 300) for name, switch in switches().items()}


def documents():
    named = switches() | {name: load_switch(name) for name in SCENARIOS}
    return {name: observed.digest(json.dumps(each.to_dict())) for name, each in named.items()}


def yardsticks():
    solvers = baselines.lp.capacity_bound, baselines.mdp.capacity
    found = {name: [solve(name).scale for solve in solvers] for name in SCENARIOS}
    return found | {"least cost": [baselines.mdp.minimum_backlog("priority-hub").backlog]}
