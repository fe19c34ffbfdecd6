"""What a program can observe of the package, as JSON values.

`tests/data/released-0.1.0/behaviour.json` holds these as release 0.1.0 gave them.
"""

import argparse
import dataclasses
import hashlib
import inspect
import json

import gymnasium as gym
import numpy as np

import baselines
import qswitch_gym
from baselines.cli.arguments import build_parser

ID = "QuantumSwitch-v0"
MODES = ("edges", "index", "scores")
POLICIES = ("max-weight", "greedy", "random", "lp1", "lp2", "mdp", "online-vi")


def switches():
    uneven = qswitch_gym.Switch(
        [("a", "b"), ("b", "c"), ("c", "a"), ("c", "d")],
        entanglement_rate=[0.9, 0.5, 0.7, 1],
        decoherence=[0, 0.3, 0.05, 1],
        buffer_size=[4, 1, 9, 2],
        request_rate=[0.2, 0.1, 0, 0.3],
        arrivals="poisson",
        swap_success=0.7,
    )
    batches = qswitch_gym.load_switch("pentagon").replace(arrivals={1: 0.5, 3: 0.5})
    return {"k4": qswitch_gym.load_switch("k4"), "uneven": uneven, "batches": batches}


def plain(value):
    """Values with their types, since a program may rely on either."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list) or getattr(value, "dtype", None) == np.dtype(object):
        return [plain(item) for item in value]
    if isinstance(value, np.ndarray):
        return [value.dtype.name, value.tolist()]
    return [type(value).__name__, np.asarray(value).tolist()]


def digest(steps):
    return hashlib.sha256(json.dumps(plain(steps), sort_keys=True).encode()).hexdigest()


def actions(space, count):
    """From the legacy generator, whose stream NumPy never changes."""
    rng, shape = np.random.RandomState(0), (count, *space.shape)
    if space.dtype.kind == "f":
        return rng.randint(-2, 5, shape) / 4  # with ties
    return rng.randint(np.max(getattr(space, "nvec", getattr(space, "n", 2))), size=shape)


def run(env, mode, steps):
    chosen = actions(env.action_space, steps)
    if mode == "edges":
        chosen %= 2
    history = [env.reset(seed=11)]
    for action in chosen:
        history.append(env.step(action))
        if mode != "scores":
            history.append(env.unwrapped.action_masks())
    spaces = [str(env.observation_space), str(env.action_space)]
    return {"spaces": spaces, "first": plain(history[1]), "digest": digest(history)}


def single_envs():
    found = {
        f"{name} {mode} {reward}": run(
            gym.make(ID, switch=switch, action_mode=mode, reward=reward), mode, 300
        )
        for name, switch in switches().items()
        for mode, reward in zip(MODES, ("backlog", "throughput", "weighted"), strict=True)
    }
    busy = qswitch_gym.load_switch("k32").scaled(4)
    return found | {
        "k32": run(gym.make(ID, switch=busy, action_mode="scores"), "scores", 200)["digest"]
    }


def vector_envs():
    options = {"switch": switches()["uneven"], "max_episode_steps": 20}
    return {
        f"{mode} {reset}": run(
            gym.make_vec(ID, 3, action_mode=mode, autoreset_mode=reset, **options), mode, 70
        )
        for mode in MODES
        for reset in ("NextStep", "SameStep")
    }


def policies():
    cases = [(policy, switches()["uneven"].scaled(0.5)) for policy in POLICIES]
    cases.append(("max-weight", qswitch_gym.load_switch("k32").scaled(1.35)))
    runs = (baselines.evaluate(*case, slots=2000, replications=2, seed=5) for case in cases)
    return [digest(result.edge_backlog.round(9)) for result in runs]


def signatures():
    """Each parameter's kind and default, for every public function, class and method."""
    modules = qswitch_gym, baselines, baselines.lp, baselines.mdp, baselines.rl
    public = {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}
    public |= {"env": type(gym.make(ID).unwrapped), "vector_env": type(gym.make_vec(ID))}
    for name, owner in list(public.items()):
        for key, member in vars(owner).items() if inspect.isclass(owner) else ():
            if inspect.isfunction(member) and not key.startswith("_"):
                public[f"{name}.{key}"] = member

    def describe(parameter):
        default = getattr(parameter.default, "__name__", None) or repr(parameter.default)
        return [parameter.name, parameter.kind.name, default]

    def is_described(item):
        special = inspect.isclass(item) and issubclass(item, Exception)
        return callable(item) and not special and item is not baselines.Policy

    return {
        name: [describe(each) for each in inspect.signature(item).parameters.values()]
        if is_described(item)
        else []
        for name, item in public.items()
    }


def flags():
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        f"{command} {(action.option_strings or [action.dest])[-1]}": action.nargs
        for command, parser in commands.choices.items()
        for action in parser._actions
    }


def names():
    baselines.compare("greedy", "k4", slots=100, replications=1, jobs=1, out="columns")
    with open("columns/results.csv") as table, open("columns/edges.csv") as edges:
        headers = [file.readline().strip().replace('"', "").split(",") for file in (table, edges)]
    return {
        "results.csv": headers[0],
        "edges.csv": headers[1],
        "load_results": list(baselines.load_results("columns").columns),
        "policies": baselines.policy_names(),
        "scenarios": qswitch_gym.scenario_names(),
        "Slot": [field.name for field in dataclasses.fields(qswitch_gym.Slot)],
        "entry points": [gym.spec(ID).entry_point, gym.spec(ID).vector_entry_point],
    }
