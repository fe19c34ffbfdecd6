"""A proof of waits, and a slot under its guard."""

import networkx as nx
import numpy as np

from baselines import lp
from baselines.lp.delay import proof
from benchmarks.measuring import best_seconds, runs
from benchmarks.switches import slowed, uniform
from qswitch_gym import load_switch


def proving(switch):
    def prove():
        proof._reach.cache_clear()
        proof._plan_and_shadows.cache_clear()
        return lp.delay_guarantee(switch).edges

    return prove


def measure(targets):
    k4 = load_switch("k4")
    k4 = k4.scaled(0.5 * lp.capacity_bound(k4).scale)
    large = uniform(nx.gnm_random_graph(100, 300, seed=0), 0.3, 0.015, 10)
    large = large.replace(request_rate=np.random.default_rng(0).uniform(0.2, 1, 300))
    large = large.scaled(0.5 * lp.capacity_bound(large).scale)
    cases = {
        "`k4`": (k4, 1),
        "`k4` at a thousandth of its rates": (slowed(k4, 1_000), 1),
        "100 nodes and 300 edges": (large, 30),
    }
    for title, (switch, most) in cases.items():
        (seconds,) = best_seconds(proving(switch), rounds=2)
        targets.add("seconds for a proof of waits", title, seconds, at_most=most)

    for title, (switch, _) in cases.items():
        slots = 6_000_000 // len(switch.edges)
        for name in ("priced", "max-weight"):
            policies = ("guarded", {"policy": name}), (name, {})
            own, free = best_seconds(*(runs(each, [switch], slots) for each in policies), rounds=3)
            detail = f"{own / slots * 1e6:.2f} against {free / slots * 1e6:.2f} µs"
            what = f"a guarded slot of `{name}` over a free one, {title}"
            targets.add(what, detail, own / free, at_most=3)
