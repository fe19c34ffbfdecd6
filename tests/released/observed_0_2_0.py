"""What a program can observe of all that release 0.2.0 added, as JSON values.

`tests/data/released-0.2.0/behaviour.json` holds these as that release gave them.
"""

import contextlib
import io
import json
import warnings
from pathlib import Path

import gymnasium as gym
import observed
from helpers import DATA

import baselines
from baselines.cli import main
from qswitch_gym import Switch, load_switch

FOLDER = DATA / "released-0.2.0"
SMALL = "FragilePath FragileStar Pentagon GhzPath GhzSquare GhzFive AgingStar AgingK4 OneSwap"
TASKS = dict.fromkeys(SMALL.split(), "index") | dict.fromkeys(
    ("Fragile24", "Ghz24", "Aging24"), "scores"
)
SCENARIOS = (
    "aging-24 aging-k4 aging-star crossbar fragile-24 fragile-path fragile-star ghz-24 ghz-five "
    "ghz-path ghz-square k32 k4 k8 one-swap pentagon triangle"
)


def without_masks(info):
    """Later releases add the mask to the `info` of a task's id."""
    return {
        key: without_masks(value) if key == "final_info" else value
        for key, value in info.items()
        if "action_mask" not in key
    }


class Released:
    def __init__(self, env):
        self.env, self.unwrapped = env, env.unwrapped
        self.observation_space, self.action_space = env.observation_space, env.action_space

    def reset(self, seed):
        return self._shown(self.env.reset(seed=seed))

    def step(self, action):
        return self._shown(self.env.step(action))

    def _shown(self, result):
        return (*result[:-1], without_masks(result[-1]))


def run(env, mode, steps):
    found = observed.run(Released(env), mode, steps)
    return [observed.digest(found["spaces"]), found["digest"]]


def switches():
    mixed = Switch(
        [("a", "b"), ("b", "c", "d"), ("c", "d"), ("e", "f"), ("a", "e", "f", "c")],
        entanglement_rate=[0.9, 0.5, 0.7, 1, 0.6, 0.4],
        decoherence=[0, 0.3, 0.05, 0.1, 0.02, 0.2],
        buffer_size=[5, 1, 3, 2, 2, 6],
        request_rate=[0.2, 0.1, 0.15, 0.2, 0.05],
        arrivals="poisson",
        swap_success=[1, 0.6, 0.9, 0.8, 0.5],
        max_swaps=2,
    )
    aged = mixed.replace(
        link_fidelity=[0.99, 0.95, 0.97, 1, 0.96, 0.98],
        fidelity_decay=[0.01, 0.05, 0, 0.02, 0.03, 0.01],
        cutoff=[7, None, 3, 0, None, 12],
        min_fidelity=[0.88, 0, 0.9, 0.8, 0.5],
    )
    return {"groups": mixed, "aged": aged, "oldest": aged.replace(pick="oldest", max_swaps=1)}


def task_ids():
    found = {}
    for name, mode in TASKS.items():
        own = f"QuantumSwitch-{name}-v1"
        found[own] = run(gym.make(own), mode, 150)
        for reset in ("NextStep", "SameStep"):
            envs = gym.make_vec(own, 2, autoreset_mode=reset, max_episode_steps=30)
            found[f"{own} {reset}"] = run(envs, mode, 70)
    return found


def wider_envs():
    found = {}
    for name, switch in switches().items():
        for mode, reward in zip(observed.MODES, ("key", "backlog", "weighted"), strict=True):
            options = {"switch": switch, "action_mode": mode, "reward": reward}
            found[f"{name} {mode}"] = run(gym.make(observed.ID, **options), mode, 300)
            envs = gym.make_vec(observed.ID, 3, flat=True, max_episode_steps=40, **options)
            found[f"{name} {mode} flat"] = run(envs, mode, 100)
    return found


def policies():
    simple = ("max-weight", "max-weight:ties=any", "greedy", "random", "lp1", "lp2")
    cases = [(policy, name) for policy in simple for name in ("groups", "oldest")]
    cases += [(p, name) for p in ("mdp", "online-vi") for name in ("ghz-path", "aging-small")]
    small = load_switch("aging-star").replace(cutoff=[3, 2, 2, 2])
    named = switches() | {"ghz-path": load_switch("ghz-path"), "aging-small": small}
    found = {}
    for policy, name in cases:
        result = baselines.evaluate(policy, named[name].scaled(0.7), slots=600, replications=2)
        figures = [result.throughput, result.fidelity, result.key_rate, result.wasted]
        found[f"{policy} {name}"] = [
            round(value, 9) for value in [result.trace.sum(), *(each.mean for each in figures)]
        ]
    return found


def documents():
    def plain(edges, **more):
        rates = {"entanglement_rate": 0.5, "decoherence": 0.1, "request_rate": 0.1}
        return Switch(edges, buffer_size=2, **rates, **more)

    named = switches() | {
        "text numbers": plain([("1", "0")]),
        "tuples": plain([((0, 0), (0, 1))]),
        "case": plain([("Hub", "hub")]),
        "spaces": plain([(" a", "b  c")]),
        "order": plain([("a", "b")], nodes=["b", "a"]),
        "reversed": plain([(2, 1)], nodes=[2, 1]),
        "isolated": plain([("a", "b")], nodes=["a", "b", "c"], slot_seconds=1e-3),
        "isolated first": plain([("a", "b")], nodes=["c", "a", "b"]),
        "mixed": plain([("a", 1), (1, 2)], arrivals={1: 0.5, 2: 0.5}),
        "ends in a number": plain([("a", "b", "7")]),
        "floats": plain([(0.5, 1.5)]),
    }
    found = {name: switch.to_dict() for name, switch in named.items()}
    return found | {
        name: observed.digest(json.dumps(load_switch(name).to_dict())) for name in SCENARIOS.split()
    }


def command(*words):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(list(words)) == 0
    return printed.getvalue()


def set_and_vary():
    changes = "--set", "2.decoherence=0.5", "--set", "0-1.request_rate=0.1"
    varied = command("analyze", "fragile-path", *changes, "--vary", "buffer_size=1,3", "--json")
    command(
        "bench", "ghz-path", "--set", "swap_success=0.9", "--vary", "cutoff=1,4", "--policy",
        "greedy", "--slots", "500", "--replications", "2", "--no-limits", "--jobs", "1",
        "--out", "varied",
    )  # fmt: skip
    table = baselines.load_results("varied")
    columns = ["scenario", "varied_key", "varied_value", "throughput", "fidelity"]
    keys = "scenario", "key", "value", "carries", "load_basis"
    return {
        "analyze": [
            [*map(each.get, keys), round(each["capacity"], 4)] for each in json.loads(varied)
        ],
        "keys": list(json.loads(varied)[0]),
        "bench": table[columns].round(9).to_numpy().tolist(),
        "columns": list(table.columns),
        "edges.csv": Path("varied/edges.csv").read_text().splitlines()[0].split(","),
    }


def score():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = baselines.score({"pentagon": "greedy", "ghz-path": "random"}, jobs=1)
    rows = found.tasks[["task", "score", "status", "reference"]].round(9)
    return {"mean": round(found.mean, 9), "suite": found.suite, "tasks": rows.to_numpy().tolist()}


def stored_policies():
    runs = {
        "zip": FOLDER / "maskable.zip",
        "sampled zip": baselines.SB3Policy(FOLDER / "maskable.zip", sample=True),
        "ppo": FOLDER / "ppo",
        "graph-pi": FOLDER / "graph-pi",
    }
    return {
        name: round(
            baselines.evaluate(policy, "suite1/ghz-path", slots=300, replications=2).trace.sum(), 6
        )
        for name, policy in runs.items()
    }
