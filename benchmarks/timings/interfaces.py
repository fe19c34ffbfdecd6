"""Every way into the package, beside its natural yardstick. Look here first for the worst gap.

The two switches were drawn for this timing, and nothing was tuned on them.
"""

import functools
import itertools
import subprocess
import sys
import tempfile
import warnings

import gymnasium as gym
import numba
import numpy as np

import baselines
from baselines.simulation.run import Simulation
from benchmarks.measuring import best_seconds, repeated, stepper
from benchmarks.random_switches import random_switch
from qswitch_gym import TooLargeError, heaviest_matching, switch_set

COPIES = 256
EPISODE = 1_000  # steps, so that each timing has one reset of every copy


def at_load(nodes, seed):
    switch = random_switch(np.random.default_rng(seed), fragile=False, nodes=nodes)
    return switch.scaled(0.6 * baselines.lp.capacity_bound(switch).scale)


def measure_reset(targets, detail, env, count):
    steps = stepper(env, count)
    actions = repeated(env.reset, count), steps
    targets.add_ratio("a reset over a step", detail, actions, count, at_most=5)


def measure_envs(targets, title, switch):
    single = stepper(gym.make("CartPole-v1"), EPISODE)
    vector = stepper(gym.make_vec("CartPole-v1", COPIES), EPISODE + 1, single=False)
    modes = [(view, None) for view in ("flat", "graph", "universal")]
    for view, mode in [*itertools.product(["counts"], ("edges", "index", "scores")), *modes]:
        options = {"switch": switch, "observation": view, "action_mode": mode}
        try:
            env = gym.make("QuantumSwitch-v0", **options)
        except TooLargeError:
            continue
        detail = f"{title}, {view}, {mode or 'its usual actions'}"
        targets.add_ratio(
            "a step over CartPole's", detail, (stepper(env, EPISODE), single), EPISODE
        )
        envs = stepper(gym.make_vec("QuantumSwitch-v0", COPIES, **options), EPISODE + 1, False)
        targets.add_ratio(f"the same for {COPIES} copies", detail, (envs, vector), EPISODE)

    for name in ("QuantumSwitch-v0", "QuantumSwitch-Any-v0"):
        sizes = {"max_nodes": len(switch.nodes), "max_edges": len(switch.edges)}
        choices = [switch, switch.scaled(0.9)]
        env = gym.make(name, **{"switch": choices} | sizes if "Any" in name else {"switch": switch})
        measure_reset(targets, f"{title}, `{name}`", env, 200)


def measure_any(targets):
    """On the training set, as `gym.make` gives it."""
    single = stepper(gym.make("QuantumSwitch-Any-v0"), 5 * EPISODE)
    pole = stepper(gym.make("CartPole-v1"), 5 * EPISODE)
    targets.add_ratio(
        "a step over CartPole's", "`QuantumSwitch-Any-v0`", (single, pole), 5 * EPISODE
    )
    names = "QuantumSwitch-Any-v0", "CartPole-v1"
    envs = [stepper(gym.make_vec(name, COPIES), EPISODE + 1, False) for name in names]
    targets.add_ratio(
        f"the same for {COPIES} copies", "`QuantumSwitch-Any-v0`", envs, EPISODE, at_most=3
    )
    env = gym.make("QuantumSwitch-Any-v0", switch=switch_set("train")[:50])
    measure_reset(targets, "50 training switches", env, 500)


@numba.njit
def compiled_weights(obs):
    return obs.requests


def measure_policies(targets, title, switch):
    slots = 400_000 // len(switch.edges)
    batched = baselines.VectorPolicy(
        lambda obs, masks: obs["requests"] / 1e3, "scores", observation="counts"
    )
    ways = {
        "a compiled `WeightPolicy`": (baselines.WeightPolicy(compiled_weights), 1, 2),
        "a plain `WeightPolicy`": (baselines.WeightPolicy(compiled_weights.py_func), 10, np.inf),
        "a function": (lambda obs: heaviest_matching(switch, obs["requests"], obs), 10, np.inf),
        "a `VectorPolicy`": (batched, 10, np.inf),
        "`priced`": (baselines.make_policy("priced", switch), 1, np.inf),
        "`generalist`": ("generalist", 10, np.inf),
        "`lp1`": ("lp1", 10, np.inf),
    }

    def run(policy, fewer=1):
        return lambda: baselines.evaluate(policy, switch, slots=slots // fewer, replications=4)

    for way, (policy, fewer, most) in ways.items():
        units = [4 * slots // fewer, 4 * slots]
        actions = run(policy, fewer), run("max-weight")
        targets.add_ratio(f"a slot of {way} over `max-weight`", title, actions, units, at_most=most)

    def bare():
        Simulation(switch, baselines.make_policy("max-weight", switch), [0]).run(4 * slots)

    def compare():
        baselines.compare("max-weight", switch, slots=slots, replications=4, jobs=1, progress=False)

    targets.add_ratio("`evaluate` over the bare loop", title, (run("max-weight"), bare), 4 * slots)
    targets.add_ratio("`compare` over `evaluate`", title, (compare, run("max-weight")), 4 * slots)

    envs = gym.make_vec("QuantumSwitch-v0", 64, switch=switch)
    acts = repeated(functools.partial(follow, baselines.EnvPolicy("max-weight", envs), envs), 100)
    targets.add_ratio(
        "a step with `EnvPolicy` over one without", title, (acts, stepper(envs, 100, False)), 100
    )


def follow(teacher, envs):
    envs.step(teacher.act())


def measure_scores(targets):
    scores = [
        functools.partial(baselines.score, "max-weight", suite=suite, jobs=1, progress=False)
        for suite in ("validation", 3)
    ]
    own, whole = best_seconds(*scores, rounds=1)
    detail = f"`max-weight`: {own:.1f} against {whole:.1f} s"
    targets.add("the validation score over suite 3", detail, own / whole, at_most=0.25)


def measure_commands(targets):
    """With a full cache. The yardstick only loads the libraries that the simulator needs."""
    commands = {
        "list": "list",
        "analyze": "analyze pentagon",
        "bench": "bench pentagon --policy max-weight --load 0.5 --overwrite --out bench",
        "score": "score --suite 3 --task pairs-1 --policy max-weight --overwrite --out score",
        "render": "render pentagon --out run.gif --slots 10",
        "figures": "figures --slots 2000 --out figures",
        "train": "train pentagon --steps 20000 --overwrite --out agent",
    }
    with tempfile.TemporaryDirectory() as folder:

        def python(*words):
            line = [sys.executable, *words]
            return lambda: subprocess.run(line, cwd=folder, check=True, capture_output=True)

        imports = python("-c", "import gymnasium, numba")
        for name, words in commands.items():
            own, bare = best_seconds(python("-m", "baselines", *words.split()), imports, rounds=2)
            targets.add(
                f"`qswitch {name}` over a bare start", f"{own:.1f} against {bare:.1f} s", own / bare
            )


def measure(targets):
    warnings.simplefilter("ignore")
    for title, switch in {"5 nodes": at_load(5, 71), "24 nodes": at_load(24, 72)}.items():
        measure_envs(targets, title, switch)
        measure_policies(targets, title, switch)
    measure_any(targets)
    measure_scores(targets)
    measure_commands(targets)
