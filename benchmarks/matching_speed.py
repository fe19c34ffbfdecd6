"""Paths that need a heaviest matching, against those that do not."""

import itertools

import gymnasium as gym
from measuring import Targets, best_seconds, stepper

import baselines
from qswitch_gym import load_switch

ID = "QuantumSwitch-v0"


def at_load(nodes, load=0.9):
    """The hardware of `k32` on any complete graph."""
    switch = load_switch("k32").replace(
        edges=itertools.combinations(range(nodes), 2),
        nodes=None,
        entanglement_rate=0.3,
        decoherence=0.015,
        buffer_size=10,
        request_rate=0,
    )
    return switch.replace(request_rate=load * 0.3 / (nodes - 1))


if __name__ == "__main__":
    targets = Targets()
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
        switch, slots = at_load(nodes), 400_000 // nodes
        runs = (
            lambda p=policy, s=switch, n=slots: baselines.evaluate(p, s, slots=n, replications=1)
            for policy in ("max-weight", "max-weight:ties=any", "greedy")
        )
        *both, plain = best_seconds(*runs, rounds=3)
        for own, option in zip(both, ("", ":ties=any"), strict=True):
            detail = f"{own / slots * 1e6:.1f} against {plain / slots * 1e6:.1f} µs a slot"
            title = f"`max-weight{option}` over `greedy`, K{nodes} at load 0.9"
            targets.add(title, detail, own / plain, at_most=2.5)
    targets.finish()
