"""``generalist`` against ``priced``, on switches that it did not train on.

    python -m benchmarks.studies.generalist validation
    python -m benchmarks.studies.generalist other-graphs --policy generalist agents/another-seed

The validation set chose the agent's checkpoint and its settings. The other graphs chose nothing.
"""

import argparse
import math

import joblib
import networkx as nx
import numpy as np
import pandas as pd

import baselines
from baselines.loading import specs
from baselines.measure.figures import objective_of
from baselines.simulation.run import Simulation
from benchmarks.measuring import markdown
from benchmarks.sets.drawing import Wanted, drawn_switch
from benchmarks.sets.features import FAMILIES
from qswitch_gym import TooLargeError, switch_set
from qswitch_gym.switch.traffic import bounded_edges

SEED = 2**46
LONG_QUEUE = 100
STRETCH = 1_000  # slots
MOST_STRETCHES = 500
GRAPHS = {
    "regular": lambda rng: nx.random_regular_graph(3, 2 * int(rng.integers(3, 11)), rng),
    "tree": lambda rng: nx.random_labeled_tree(int(rng.integers(5, 21)), seed=rng),
    "grid": lambda rng: nx.grid_2d_graph(*rng.integers(2, 6, size=2).tolist()),
    "wheel": lambda rng: nx.wheel_graph(int(rng.integers(5, 15))),
}
OTHER_CASES = [(kind, family, turn) for kind in GRAPHS for family in FAMILIES for turn in range(2)]


def validation_switch(number):
    return switch_set("validation")[number]


def other_switch(number):
    """Its hardware and its demand are drawn as in the sets."""
    kind, family, turn = OTHER_CASES[number]

    def draw_graph(rng):
        return list(nx.convert_node_labels_to_integers(GRAPHS[kind](rng)).edges)

    wanted = Wanted(family, number, draw_graph, turn == 1, False, slots=6_000, candidates=4)
    switch = drawn_switch(wanted, np.random.default_rng([SEED, number]))
    return switch.replace(name=f"{kind}-{family}-{turn + 1}")


SETS = {"validation": (validation_switch, 96), "other-graphs": (other_switch, len(OTHER_CASES))}


def slots_to_recover(policy, switch, usual_backlog):
    """From a long queue on every edge with patient users, until a tenth of the excess is left."""
    requests = LONG_QUEUE * ~bounded_edges(switch)
    if not requests.any():
        return math.nan
    player = specs.build(specs.parse(policy), switch)
    simulation = Simulation(switch, player, [SEED], requests=requests)
    for stretch in range(1, MOST_STRETCHES + 1):
        simulation.run(STRETCH)
        if simulation.world.queues.sum() <= usual_backlog + requests.sum() / 10:
            return stretch * STRETCH
    return math.inf


def rows_for(switch_at, number, policies):
    switch = switch_at(number)
    replications = 16 if len(switch.nodes) <= 10 else 4
    rows = []
    for policy in ["priced", *policies]:
        try:
            found = baselines.evaluate(
                policy, switch, slots=20_000, replications=replications, seed=SEED
            )
        except TooLargeError:
            continue
        if policy == "priced":
            usual_backlog = found.trace.mean()
        rows.append(
            {
                "switch": switch.name,
                "policy": policy,
                "cost": getattr(found, objective_of(switch).name).mean,
                "unstable": found.stable is False,
                "recovery": slots_to_recover(policy, switch, usual_backlog),
            }
        )
    return rows


def summary_line(policy, table):
    """Over the switches where ``priced`` is stable. The mean leaves out the unstable runs."""
    priced = table[(table["policy"] == "priced") & ~table["unstable"]].set_index("switch")
    own = table[table["policy"] == policy].set_index("switch").filter(priced.index, axis=0)
    ratios = (own["cost"] / priced["cost"]).dropna()
    is_stuck = np.isinf(own["recovery"]) & np.isfinite(priced["recovery"].reindex(own.index))
    return [
        f"`{policy}`",
        len(own),
        f"{np.exp(np.log(ratios[np.isfinite(ratios)]).mean()):.3f}",
        f"{ratios.max():.2f}, on `{ratios.idxmax()}`",
        own["unstable"].sum(),
        is_stuck.sum(),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("switches", choices=SETS)
    parser.add_argument("--policy", nargs="+", default=["generalist"])
    parser.add_argument("--out", help="a CSV file for every switch's figures")
    arguments = parser.parse_args()
    switch_at, count = SETS[arguments.switches]
    jobs = (joblib.delayed(rows_for)(switch_at, each, arguments.policy) for each in range(count))
    table = pd.DataFrame([row for rows in joblib.Parallel(-1)(jobs) for row in rows])
    if arguments.out:
        table.to_csv(arguments.out, index=False)
    header = ["policy", "switches", "geometric mean", "worst", "unstable", "does not recover"]
    print(markdown(header, [summary_line(policy, table) for policy in arguments.policy]))
