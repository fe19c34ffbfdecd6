"""The exact solvers at 1/10,000 of a scenario's rates, against the same at its own."""

from measuring import SMALL, Targets, best_seconds

from baselines import mdp
from baselines.mdp import region
from qswitch_gym import load_switch


def slowed(switch):
    fields = ("entanglement_rate", "decoherence", "request_rate")
    return switch.replace(**{field: getattr(switch, field) / 10_000 for field in fields})


def capacity(switch):
    region._search.cache_clear()
    found = mdp.capacity(switch)
    assert found.upper - found.lower <= 1e-6 * found.upper


def solve(switch):
    mdp.solve(switch, range(1, len(switch.edges) + 1))


if __name__ == "__main__":
    targets = Targets()
    for name in [*SMALL, "ghz-square", "ghz-five", "one-swap", "examples/campus.toml"]:
        switch = load_switch(name)
        for solver in (capacity, solve):
            runs = (lambda s=each, f=solver: f(s) for each in (slowed(switch), switch))
            slow, own = best_seconds(*runs, rounds=3)
            detail = f"{slow * 1e3:.1f} against {own * 1e3:.1f} ms"
            targets.add(f"`{solver.__name__}` on `{switch.name}`", detail, slow / own, at_most=5)
    targets.finish()
