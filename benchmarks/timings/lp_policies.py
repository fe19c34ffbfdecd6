"""A slot and the set-up of `lp-priced`, and a slot of `lp1`."""

import baselines
from baselines import lp
from baselines.lp.priced.plan import plan_for
from benchmarks.measuring import best_seconds, runs
from benchmarks.switches import mixed
from qswitch_gym import load_switch


def set_up(switch):
    def build():
        plan_for.cache_clear()
        baselines.make_policy("lp-priced", switch)

    return build


def measure(targets):
    large = mixed(500)
    carried = baselines.stability_limit("max-weight", large, slots=50_000, replications=1)
    cases = {
        "`k32`": load_switch("k32").scaled(0.7 * lp.capacity_bound("k32").scale),
        "500 mixed nodes": large.scaled(0.9 * carried.samples[0]),
    }
    for title, switch in cases.items():
        policies = ("lp-priced", {}), ("max-weight", {})
        own, plain = best_seconds(*(runs(each, [switch], 20_000) for each in policies), rounds=3)
        detail = f"{own * 50:.1f} against {plain * 50:.1f} µs"
        what = f"a slot of `lp-priced` over `max-weight`, {title}"
        targets.add(what, detail, own / plain, at_most=1.5)

    many, few = best_seconds(set_up(mixed(2_000)), set_up(mixed(200)), rounds=2)
    detail = f"{many:.2f} against {few:.2f} s"
    targets.add("set-up of `lp-priced`, 2,000 nodes over 200", detail, many / few, at_most=15)

    for name in ("k4", "pentagon"):
        switch = load_switch(name).scaled(0.6 * baselines.mdp.capacity(name).scale)
        policies = ("lp1", {}), ("max-weight", {})
        own, plain = best_seconds(*(runs(each, [switch], 100_000) for each in policies), rounds=3)
        detail = f"{own * 10:.2f} against {plain * 10:.2f} µs"
        targets.add(f"a slot of `lp1` over `max-weight`, `{name}`", detail, own / plain, at_most=12)
