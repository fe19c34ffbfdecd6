"""A slot and the set-up of `lp-priced`, and the two ways in which `lp1` settles ties."""

import baselines
from baselines import lp
from baselines.lp.priced.plan import plan_for
from benchmarks.measuring import best_seconds, runs
from benchmarks.switches import mixed
from qswitch_gym import load_switch
from qswitch_gym.scenarios.suites import SUITES


def set_up(switch):
    def build():
        plan_for.cache_clear()
        baselines.make_policy("lp-priced", switch)

    return build


def measure(targets):
    large = mixed(500)
    carried = baselines.stability_limit("max-weight:ties=any", large, slots=50_000, replications=1)
    cases = {
        "`k32`": load_switch("k32").scaled(0.7 * lp.capacity_bound("k32").scale),
        "500 mixed nodes": large.scaled(0.9 * carried.samples[0]),
    }
    for title, switch in cases.items():
        policies = ("lp-priced", {}), ("max-weight", {"ties": "any"})
        own, plain = best_seconds(*(runs(each, [switch], 20_000) for each in policies), rounds=3)
        detail = f"{own * 50:.1f} against {plain * 50:.1f} µs"
        what = f"a slot of `lp-priced` over `max-weight:ties=any`, {title}"
        targets.add(what, detail, own / plain, at_most=1.5)

    many, few = best_seconds(set_up(mixed(2_000)), set_up(mixed(200)), rounds=2)
    detail = f"{many:.2f} against {few:.2f} s"
    targets.add("set-up of `lp-priced`, 2,000 nodes over 200", detail, many / few, at_most=15)

    tasks = [load_switch(task.env_id) for task in SUITES[2]]
    runs(("lp1", {"ties": "any"}), tasks, 1_000)()  # so that no compiling is timed
    policies = ("lp1", {"ties": "any"}), ("lp1", {})
    quick, fixed = best_seconds(*(runs(each, tasks, 20_000) for each in policies), rounds=1)
    detail = f"{quick:.1f} against {fixed:.1f} s a seed"
    targets.add("`lp1:ties=any` over `lp1`, on suite 2", detail, quick / fixed, at_most=1 / 3)
