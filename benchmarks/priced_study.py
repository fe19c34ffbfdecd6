"""`priced` beside `max-weight` and `lp1` on random switches, against exact capacity.

The defaults of `priced` were chosen on switches from another seed.
"""

import collections

import joblib
import numpy as np
from measuring import SMALL, markdown

import baselines
from baselines.sweeps.status import VERDICTS
from baselines.training.random_switches import random_switch, tightened

SWITCHES = 100
POLICIES = ("priced", "max-weight", "lp1")


def verdict(switch):
    """A run that is too short to tell is repeated at four times the length, twice at most."""
    for slots in (250_000, 1_000_000, 4_000_000):
        stable = baselines.evaluate("priced", switch, slots=slots, replications=4).stable
        if stable is not None:
            break
    return VERDICTS[stable]


def measure(switch):
    full = switch.scaled(baselines.mdp.capacity(switch, tolerance=1e-4).scale)
    limits = [baselines.stability_limit(p, full, replications=1).mean for p in POLICIES]
    return limits, verdict(full.scaled(0.95))


if __name__ == "__main__":
    rng, rows = np.random.default_rng(0), []
    drawn = [random_switch(rng) for _ in range(2 * SWITCHES)]
    families = {
        "as drawn": drawn[:SWITCHES],
        "tight": [tightened(s, 1000) for s in drawn[SWITCHES:]],
    }
    for family, switches in families.items():
        limits, verdicts = zip(
            *joblib.Parallel(-1)(map(joblib.delayed(measure), switches)), strict=True
        )
        for policy, shares in zip(POLICIES, np.transpose(limits), strict=True):
            figures = (f"{value:.3f}" for value in (np.median(shares), shares.min()))
            rows.append([family, f"`{policy}`", *figures, np.sum(shares < 0.95)])
        print(f"priced at load 0.95, demand {family}:", dict(collections.Counter(verdicts)))
    print(markdown(["demand", "policy", "median", "worst", "switches below 0.95"], rows))
    table = baselines.compare("priced", SMALL, [0.97], slots=2_000_000)
    print(table[["scenario", "load", "status", "backlog"]].to_string(index=False))
