"""A search for the switches on which our own policies fail, among small mixes of all features.

    python -m benchmarks.studies.failures --first 100000 --count 500

The policies were tuned on seeds below 10,000. `benchmarks.mixes.at_capacity(seed)` gives a switch
that is listed here.
"""

import argparse
import math

import joblib
import numpy as np
import pandas as pd

import baselines
from baselines import mdp
from baselines.measure.replication import replicate
from baselines.support.budget import budget
from baselines.support.failures import SolverError
from benchmarks.measuring import markdown
from benchmarks.mixes import at_capacity
from qswitch_gym import InputError
from qswitch_gym.switch.derived import has_costs
from qswitch_gym.switch.description import features_of

POLICIES = ("priced", "lp-priced", "max-weight")
LIGHT = 0.4
HEAVY = 0.85
REQUESTS = {LIGHT: 12_000, HEAVY: 60_000}  # in a run
MOST_SLOTS = 400_000
SOLVING_SECONDS = 1.0  # nominal ones, for the least cost
LISTED = 5


def run(policy, switch, requests):
    """Its cost, and the least share of any edge's requests that it served."""
    slots = min(int(requests / switch.request_rate.sum()), MOST_SLOTS)
    (found,) = replicate(switch, policy, slots, [1_000])
    return switch.holding_cost @ found.queues, min(np.divide(found.served, found.arrived))


def least_cost(switch):
    try:
        with budget(SOLVING_SECONDS):
            least = mdp.minimum_backlog(switch, tolerance=0.02, max_states=200_000)
    except (InputError, SolverError):
        return math.nan
    return least.cost if least.settled else math.nan


def at_load(full, load, policies=POLICIES):
    """The figures of each policy at one load."""
    switch = full.scaled(load)
    runs = {p: run(baselines.make_policy(p, switch), switch, REQUESTS[load]) for p in POLICIES}
    figures = {}
    for policy in policies:
        cost, served = runs[policy]
        figures[policy] = {f"cost over MaxWeight's at {load}": cost / runs["max-weight"][0]}
        if load == LIGHT:
            figures[policy][f"least share served at {load}"] = served
    if has_costs(switch):
        least = least_cost(switch)
        for policy in policies:
            not_told = baselines.make_policy(policy, switch.replace(holding_cost=1))
            cost = runs[policy][0]
            blind_cost = run(not_told, switch, REQUESTS[load])[0]
            figures[policy][f"told over not told at {load}"] = cost / blind_cost
            figures[policy][f"over the least cost at {load}"] = cost / least
    return figures


def carried(policy, full):
    slots = min(int(2 * REQUESTS[HEAVY] / full.request_rate.sum()), 3 * MOST_SLOTS)
    limit = baselines.stability_limit(policy, full, slots=slots, replications=1, seed=1_000)
    return np.mean(limit.samples) if limit.samples else math.nan


def rows_of(seed):
    full = at_capacity(seed)
    about = {"seed": seed, "features": " ".join(sorted(features_of(full)))}
    light, heavy = (at_load(full, load) for load in (LIGHT, HEAVY))
    return [
        about | {"policy": p, "share carried": carried(p, full)} | light[p] | heavy[p]
        for p in POLICIES
    ]


def report(table):
    for figure in table.columns.drop(["seed", "features", "policy"]):
        higher_is_worse = "share" not in figure
        lines = []
        for policy, own in table.dropna(subset=figure).groupby("policy", sort=False):
            worst = own.sort_values(figure, ascending=not higher_is_worse)
            levels = [0.5, 0.99 if higher_is_worse else 0.01]
            cases = [f"{row[figure]:.2f} ({row['seed']})" for _, row in worst[:LISTED].iterrows()]
            quantiles = [f"{value:.3f}" for value in own[figure].quantile(levels)]
            lines.append([policy, len(own), *quantiles, ", ".join(cases)])
        print(f"{figure}\n")
        print(markdown(["policy", "switches", "median", "99 in 100", "worst (seed)"], lines))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=100_000, help="the first switch's seed")
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument("--csv", help="a file for every figure of every switch")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.count)
    found = joblib.Parallel(-1)(joblib.delayed(rows_of)(seed) for seed in seeds)
    table = pd.DataFrame([row for rows in found for row in rows])
    if arguments.csv:
        table.to_csv(arguments.csv, index=False)
    report(table)
