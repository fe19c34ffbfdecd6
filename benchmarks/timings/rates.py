"""The exact solvers at 1/10,000 of a scenario's rates, against the same at its own."""

from baselines import mdp
from baselines.mdp import region
from benchmarks.measuring import SMALL, best_seconds
from benchmarks.switches import slowed
from qswitch_gym import load_switch


def capacity(switch):
    region._search.cache_clear()
    found = mdp.capacity(switch)
    assert found.upper - found.lower <= 1e-6 * found.upper


def solve(switch):
    mdp.solve(switch, range(1, len(switch.edges) + 1))


def measure(targets):
    for name in [*SMALL, "ghz-square", "ghz-five", "one-swap", "examples/campus.toml"]:
        switch = load_switch(name)
        for solver in (capacity, solve):
            runs = (lambda s=each, f=solver: f(s) for each in (slowed(switch, 10_000), switch))
            slow, own = best_seconds(*runs, rounds=3)
            detail = f"{slow * 1e3:.1f} against {own * 1e3:.1f} ms"
            targets.add(f"`{solver.__name__}` on `{switch.name}`", detail, slow / own, at_most=5)
