"""What a trace costs in a slot and in memory, and what saving and restoring a state costs."""

import functools
import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd

import baselines
from benchmarks.measuring import best_seconds, repeated, stepper
from benchmarks.switches import slowed
from benchmarks.timings.traffic import peak_megabytes
from qswitch_gym import Trace, load_switch, load_trace

SLOTS = 50_000
STEPS = 2_000


def save_and_restore(env, seed):
    env.reset(seed=seed, options={"state": env.unwrapped.get_state()})


def measure(targets):
    rng = np.random.default_rng(0)
    for name in ("k4", "k8", "deadline-hub"):
        switch = load_switch(name)
        requests = rng.random((SLOTS, len(switch.edges))) < switch.request_rate
        trace = Trace(
            requests,
            {
                slot: None if slot % 200 else 0.99 * switch.entanglement_rate
                for slot in range(0, SLOTS, 100)
            },
        )
        runs = [
            functools.partial(baselines.evaluate, "max-weight", switch, slots=SLOTS, trace=own)
            for own in (trace, None)
        ]
        targets.add_ratio(
            "a slot with a trace over one without", f"`{name}`", runs, 8 * SLOTS, at_most=1.5
        )
        envs = [
            stepper(
                gym.make("QuantumSwitch-v0", switch=switch, trace=own, max_episode_steps=-1), STEPS
            )
            for own in (trace, None)
        ]
        targets.add_ratio("the same in the env", f"`{name}`", envs, STEPS, at_most=1.5)

    cases = {"`k4`": load_switch("k4"), "`deadline-hub`": load_switch("deadline-hub")}
    cases["a slow `k4` with a long deadline"] = slowed(cases["`k4`"], 1_000).replace(deadline=10**6)
    for (title, switch), name in [
        (case, name) for case in cases.items() for name in ("v0", "Any-v0")
    ]:
        env = gym.make(f"QuantumSwitch-{name}", switch=switch, max_episode_steps=-1)
        steps = stepper(env, STEPS)
        for seed in (None, 1):
            both = repeated(functools.partial(save_and_restore, env, seed), STEPS)
            detail = f"{title}, {name}, {'with' if seed else 'without'} a seed"
            targets.add_ratio(
                "saving and restoring over a step", detail, (both, steps), STEPS, at_most=10
            )

    switch = load_switch("k4")
    pairs = np.array(switch.edges)[rng.integers(6, size=10**6)]
    log = pd.DataFrame(
        {"slot": rng.integers(10**8, size=10**6), "from": pairs[:, 0], "to": pairs[:, 1]}
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        log.to_csv(path, index=False)
        trace = load_trace(path, switch)
        readers = lambda: load_trace(path, switch), lambda: pd.read_csv(path)
        seconds, parsing = best_seconds(*readers, rounds=1)
    detail = "a million requests over 10⁸ slots"
    targets.add(
        "`load_trace` over `pandas.read_csv`", f"{detail}: {seconds:.1f} s", seconds / parsing
    )
    megabytes = peak_megabytes(lambda: gym.make("QuantumSwitch-v0", trace=trace))
    targets.add("MB for an env with a trace", detail, megabytes, at_most=100)
