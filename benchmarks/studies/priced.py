"""`priced` beside two others: what each carries of exact capacity, and their backlogs.

The defaults of `priced` were chosen on other switches, but for one of those with groups or ages,
about ten with real memories and two with rounds.
"""

import joblib
import numpy as np

import baselines
from benchmarks.measuring import markdown
from benchmarks.random_switches import (
    memory_switch,
    random_switch,
    rounds_switch,
    tightened,
    wider_switch,
)
from benchmarks.switches import at_load, small_switch
from qswitch_gym import load_switch

POLICIES = ("priced", "lp-priced", "max-weight")
HOPELESS = 0.01  # of the LP's bound: with less capacity, no run has enough requests
FAMILIES = {
    "50 with pairs, tight demand": (lambda rng: tightened(random_switch(rng), 1000), 50),
    "100 with groups or ages": (wider_switch, 100),
    "50 with real memories": (memory_switch, 50),
    "50 with 2 to 4 rounds": (rounds_switch, 50),
}


def shares(switch, capacity, replications):
    limits = (baselines.stability_limit(p, switch, replications=replications) for p in POLICIES)
    return [np.mean(limit.samples) / capacity for limit in limits]


def on_random(draw, seed):
    switch, exact = small_switch(draw, seed)
    while draw is rounds_switch and exact.scale < HOPELESS * exact.lp_bound:
        seed += 1_000
        switch, exact = small_switch(draw, seed)
    return shares(switch, exact.scale, 1)


def backlog_ratio(title, switch, slots):
    own, plain = (baselines.evaluate(p, switch, slots=slots) for p in ("priced", "max-weight"))
    difference = own.minus(plain)
    base = plain.backlog.mean
    return [
        title,
        f"{1 + difference.mean / base:.3f} ± {(difference.high - difference.mean) / base:.3f}",
    ]


if __name__ == "__main__":
    parallel = joblib.Parallel(-1)
    rows = []
    for title, (draw, count) in FAMILIES.items():
        found = np.array(parallel(joblib.delayed(on_random)(draw, seed) for seed in range(count)))
        for policy, values in zip(POLICIES, found.T, strict=True):
            figures = (f"{value:.3f}" for value in (np.median(values), values.min()))
            rows.append([title, f"`{policy}`", *figures, np.sum(values < 0.95)])
        low = {seed: own.round(3).tolist() for seed, own in enumerate(found) if min(own[:2]) < 0.95}
        print(title, "below 0.95:", low, flush=True)
    print(markdown(["switches", "policy", "median", "worst", "below 0.95"], rows))
    cases = [("`campus`", "examples/campus.toml", 200_000)]
    for name in ("triangle", "k4"):
        cases.append(
            (
                f"`{name}` at load 0.95",
                load_switch(name).scaled(0.95 * baselines.mdp.capacity(name).scale),
                300_000,
            )
        )
    cases += [
        ("`k8` at load 0.95", load_switch("k8").scaled(0.95 / 0.7), 100_000),
        ("`k32` at load 0.95", at_load(32, 0.95), 15_000),
    ]
    print(
        markdown(
            ["switch", "backlog over MaxWeight's"],
            parallel(joblib.delayed(backlog_ratio)(*c) for c in cases),
        )
    )
