"""The env and the evaluator against CartPole and a Python loop, their growth, and start-up."""

import functools
import itertools
import operator
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np

import baselines
from benchmarks.measuring import MEMORIES, best_seconds, stepper
from qswitch_gym import load_switch

ID = "QuantumSwitch-v0"


def against_cartpole(targets):
    own, theirs = best_seconds(
        *(stepper(gym.make(n), 5000) for n in (ID, "CartPole-v1")), rounds=30
    )
    detail = f"{own * 200:.1f} against {theirs * 200:.1f} µs"
    targets.add("time of a `k4` step over CartPole's", detail, own / theirs, at_most=1)
    envs = (
        gym.make_vec(ID, 1024),
        gym.make_vec(ID, 1024, events="never"),
        gym.make_vec("CartPole-v1", 1024),
    )
    *both, theirs = best_seconds(*(stepper(each, 500, False) for each in envs), rounds=20)
    for own, title, floor in zip(both, ("", ', `events="never"`'), (0.8, 2), strict=True):
        detail = f"{0.512 / own:.1f} against {0.512 / theirs:.1f} million a second"
        targets.add(f"steps of 1,024 copies over CartPole's{title}", detail, theirs / own, floor)


def wider_model(targets):
    names = "aging-k4", "ghz-square", "k4"
    *wider, plain = best_seconds(*(stepper(gym.make(ID, switch=n), 5000) for n in names), rounds=20)
    for name, own in zip(names, wider, strict=False):
        detail = f"{own * 200:.1f} against {plain * 200:.1f} µs"
        targets.add(f"time of a step of `{name}` over `k4`'s", detail, own / plain, at_most=2)


def real_memories(targets):
    for name in MEMORIES:
        switch = load_switch(name)
        twin = switch.replace(attempts=None, shared_memories=None, purify_rounds=0)
        envs = (gym.make(ID, switch=each) for each in (switch, twin))
        own, plain = best_seconds(*(stepper(env, 5000) for env in envs), rounds=15)
        detail = f"{own * 200:.1f} against {plain * 200:.1f} µs"
        targets.add(f"time of a step of `{name}` over its twin's", detail, own / plain, at_most=2)


def scale(targets):
    """The kernels release the interpreter's lock, so each thread can step an env of its own."""
    runs = [stepper(gym.make_vec(ID, 32_768, events="never"), 20, False) for _ in range(2)]
    with ThreadPoolExecutor(2) as threads:
        both, one = best_seconds(
            lambda: list(threads.map(operator.call, runs)),
            stepper(gym.make_vec(ID, 65_536, events="never"), 20, False),
        )
    detail = f"{20 * 65_536 / one / 1e6:.1f} on one"
    targets.add("million steps a second, 65,536 copies on two cores", detail, 20 * 0.065536 / both)


def evaluator(targets):
    env = gym.make(ID, max_episode_steps=-1)
    policy = baselines.make_policy("max-weight", "k4")

    def loop():
        obs, _ = env.reset(seed=0)
        for _ in range(20_000):
            obs = env.step(policy.act(obs))[0]

    own, plain = best_seconds(lambda: baselines.evaluate("max-weight", "k4"), loop)
    own = 800_000 / own
    plain = 20_000 / plain
    detail = f"{own / 1e6:.1f} against {plain / 1e6:.2f} million a second"
    targets.add("slots of `evaluate` over a Python loop's", detail, own / plain, at_least=10)


def decisions(targets):
    env = gym.make(ID, switch="k32", max_episode_steps=-1)
    states = []
    policies = [baselines.make_policy(name, "k32") for name in ("priced", "max-weight")]
    obs, _ = env.reset(seed=0)
    for _ in range(5000):
        states.append(obs := env.step(policies[1].act(obs))[0])
    own, plain = best_seconds(*(lambda p=p: list(map(p.act, states)) for p in policies), rounds=15)
    detail = f"{own * 200:.1f} against {plain * 200:.1f} µs"
    targets.add("a `priced` decision on `k32` over MaxWeight's", detail, own / plain, at_most=2)


def complete(nodes, buffer_size):
    edges = itertools.combinations(range(nodes), 2)
    hardware = {"entanglement_rate": 0.3, "decoherence": 0.015, "buffer_size": buffer_size}
    return load_switch("k4").replace(edges=edges, nodes=None, request_rate=0.2 / nodes, **hardware)


def growth(targets):
    sizes = [(8, 25), (16, 25), (32, 25), (64, 25), (128, 25), (32, 250)]
    runs = []
    memory = []
    for size in sizes:
        switch = complete(*size)
        copies = 64
        tracemalloc.start()
        envs = gym.make_vec(ID, copies, switch=switch)
        envs.reset(seed=0)
        envs.step(np.ones((copies, len(switch.edges))))
        memory.append(tracemalloc.get_traced_memory()[1] / copies)
        tracemalloc.stop()
        runs.append(stepper(envs, 100, False))
    parts = np.array([nodes * (nodes + 1) / 2 for nodes, _ in sizes])
    times = np.array(best_seconds(*runs, rounds=25)) / 6400 / parts * 1e9
    memory = np.array(memory) / parts
    for what, values, unit in (("time", times, "ns"), ("memory", memory, "bytes")):
        detail = ", ".join(f"{value:.1f}" for value in values[:5]) + f" {unit} from K8 to K128"
        ratio = values[4] / values[0]
        targets.add(f"{what} for each node and edge, K128 over K8", detail, ratio, at_most=1.2)
        detail = f"{values[5]:.1f} against {values[2]:.1f} {unit} on K32"
        ratio = values[5] / values[2]
        targets.add(f"{what} at buffer 250 over buffer 25", detail, ratio, at_most=1.2)


def start_up(targets):
    step = f"import gymnasium, qswitch_gym; e = gymnasium.make('{ID}'); e.reset(); e.step([0] * 6)"
    commands = [
        ["-c", step],
        ["-c", "import gymnasium, numba"],
        ["-m", "baselines", "--help"],
        ["-c", ""],
    ]
    run = functools.partial(subprocess.run, check=True, stdout=subprocess.DEVNULL)
    times = best_seconds(*(functools.partial(run, [sys.executable, *words]) for words in commands))
    for what, own, floor in [
        ("import and a first step, over importing Gymnasium and Numba", *times[:2]),
        ("`qswitch --help` over starting Python", *times[2:]),
    ]:
        targets.add(what, f"{own:.2f} against {floor:.2f} s", own / floor)


def measure(targets):
    for part in (
        against_cartpole,
        scale,
        wider_model,
        real_memories,
        evaluator,
        decisions,
        growth,
        start_up,
    ):
        part(targets)
