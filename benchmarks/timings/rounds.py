"""A slot of k rounds against a plain one, in the env and in the evaluator."""

import gymnasium as gym

import baselines
from benchmarks.measuring import best_seconds, stepper
from qswitch_gym import load_switch

SLOTS = 5_000


def measure(targets):
    for name in ("k4", "aging-k4", "pool-star"):
        for rounds in (2, 4):
            switches = load_switch(name).replace(swap_rounds=rounds), load_switch(name)
            runs = {
                "the env": [
                    stepper(gym.make("QuantumSwitch-v0", switch=s), SLOTS * s.swap_rounds)
                    for s in switches
                ],
                "`priced`": [
                    lambda s=s: baselines.evaluate("priced", s, replications=1) for s in switches
                ],
            }
            for title, pair in runs.items():
                several, one = best_seconds(*pair)
                detail = f"{name}, {rounds} rounds"
                targets.add(f"a slot of {title}", detail, several / one, at_most=rounds)
