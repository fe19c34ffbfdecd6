"""Paths that need a heaviest matching, against those that do not."""

import gymnasium as gym

import baselines
from benchmarks.measuring import best_seconds, stepper
from benchmarks.switches import at_load

ID = "QuantumSwitch-v0"


def measure(targets):
    for name in ("k4", "k8"):
        envs = (
            gym.make_vec(ID, 1024, switch=name, action_mode=mode) for mode in ("scores", "edges")
        )
        own, plain = best_seconds(*(stepper(each, 200, False) for each in envs))
        detail = f"{own * 5:.2f} against {plain * 5:.2f} ms"
        targets.add(
            f'`"scores"` over `"edges"`, 1,024 copies of `{name}`', detail, own / plain, at_most=2.5
        )
    for nodes in (16, 32, 64, 128):
        switch = at_load(nodes)
        slots = 400_000 // nodes
        runs = (
            lambda p=policy, s=switch, n=slots: baselines.evaluate(p, s, slots=n, replications=1)
            for policy in ("max-weight", "greedy")
        )
        own, plain = best_seconds(*runs, rounds=3)
        detail = f"{own / slots * 1e6:.1f} against {plain / slots * 1e6:.1f} µs a slot"
        title = f"`max-weight` over `greedy`, K{nodes} at load 0.9"
        targets.add(title, detail, own / plain, at_most=2.5)
