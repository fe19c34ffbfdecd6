"""The shipped agents: with and without the hand-over, and the graph agents on unseen switches.

Further folders of graph agents, such as other seeds, may be given as arguments.
"""

import sys

import joblib
import numpy as np
from bound_study import small_switch
from measuring import SMALL, WIDER, markdown

import baselines
from baselines.measure.simulation import Simulation
from baselines.rl.agents import read_description
from baselines.rl.shipped import FOLDER
from baselines.training.random_switches import any_switch, tightened
from qswitch_gym import load_switch

SWITCHES = 40
DEMANDS = {"as drawn": any_switch, "tight": lambda rng: tightened(any_switch(rng), 1000)}


def limit(policy, switch, **options):
    return np.mean(baselines.stability_limit(policy, switch, replications=2, **options).samples)


def trained_for(name, algo):
    capacity, switch = baselines.mdp.capacity(name).scale, load_switch(name)
    training = read_description(FOLDER / f"{name}-{algo}")["training"]
    guarded, bare = (baselines.make_policy(algo, name, handover=h) for h in (True, False))
    Simulation(switch, guarded, [0], -1).run(10**6)
    handed_over = guarded.memory.handed_over[0] / 10**6
    backlogs = [
        baselines.evaluate(p, name, slots=100_000).backlog.mean for p in (guarded, bare, "priced")
    ]
    return [
        f"`{name}`", f"`{algo}`", training["seed"], training.get("minutes", ""),
        *(f"{limit(p, name, slots=200_000) / capacity:.3f}" for p in (guarded, bare)),
        *(f"{value / backlogs[2]:.3f}" for value in backlogs[:2]), f"{handed_over:.2%}",
    ]  # fmt: skip


def unseen(draw, seed, agents):
    """Each agent's backlog at load 0.88, and its limit, over those of `priced`."""
    switch, exact = small_switch(draw, 10**6 + seed)
    switch = switch.scaled(min(0.88 * exact.scale, 1 / switch.request_rate.max()))
    players = ["priced", *agents]
    backlogs = np.array(
        [baselines.evaluate(p, switch, replications=3).backlog.mean for p in players]
    )
    limits = np.array([limit(p, switch, slots=100_000) for p in players])
    return backlogs[1:] / backlogs[0], limits[1:] / limits[0]


def on_unseen(parallel, title, agents):
    jobs = (joblib.delayed(unseen)(DEMANDS[title], seed, agents) for seed in range(SWITCHES))
    backlogs, limits = np.transpose(parallel(jobs), (1, 2, 0))
    for name, own, carried in zip(agents, backlogs, limits, strict=True):
        mean = np.exp(np.log(own[np.isfinite(own)]).mean())
        figures = (f"{value:.3f}" for value in (np.nanmedian(carried), np.nanmin(carried)))
        yield [title, f"`{name}`", f"{mean:.3f}", np.sum(~np.isfinite(own)), *figures]


if __name__ == "__main__":
    parallel, agents = joblib.Parallel(-1), ["graph-ppo", "graph-pi", "graph-es", *sys.argv[1:]]
    rows = parallel(
        joblib.delayed(trained_for)(n, a) for n in SMALL + WIDER for a in ("ppo", "dqn")
    )
    header = ["carries", "without hand-over", "backlog over `priced`'s", "without hand-over"]
    print(markdown(["scenario", "agent", "seed", "minutes", *header, "slots handed over"], rows))
    rows = [row for title in DEMANDS for row in on_unseen(parallel, title, agents)]
    header = ["demand", "agent", "backlog", "unstable", "carries, median", "carries, least"]
    print(markdown(header, rows))
