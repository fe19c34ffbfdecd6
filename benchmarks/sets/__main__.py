"""Draw the three sets of switches, in about half an hour on two cores.

    python -m benchmarks.sets FOLDER

The released sets are data and never change. Their demand came from simulations of ``priced``, so a
later ``priced`` would draw others.
"""

import argparse
import gzip
import json
from pathlib import Path

import joblib
import numpy as np

from .drawing import Wanted, drawn_switch
from .features import FAMILIES
from .graphs import large_graph, small_graph, tiny_graph

SEEDS = {"test": 3, "validation": 2, "train": 1}
EACH_FAMILY = {"test": 6, "validation": 12, "train": 264}
# A family's switches take these graphs in turn. The fourth and the sixth mix in other features.
HELD_OUT_GRAPHS = (tiny_graph, tiny_graph, small_graph, small_graph, large_graph, large_graph)
TRAINING_GRAPHS = (small_graph, tiny_graph, *[small_graph] * 4)
MIXED = (3, 5)


def document(name, family, turn):
    graphs = TRAINING_GRAPHS if name == "train" else HELD_OUT_GRAPHS
    place = turn % len(graphs)
    wanted = Wanted(
        family=family,
        turn=turn,
        draw_graph=graphs[place],
        is_mixed=place in MIXED,
        is_solvable=name == "test" and graphs[place] is tiny_graph,
        slots=6_000 if name == "train" else 15_000,
        candidates=4 if name == "train" else 6,
    )
    # A benchmark must tell policies apart. But the very hardest seldom have an exact optimum.
    if name == "test" and not wanted.is_solvable:
        wanted = wanted._replace(candidates=24, hard_share=1.0)
    rng = np.random.default_rng([SEEDS[name], list(FAMILIES).index(family), turn])
    title = f"{family}-{turn + 1}" if name == "test" else f"{name}-{family}-{turn + 1}"
    return drawn_switch(wanted, rng).replace(name=title).to_dict()


def write_set(name, folder):
    """The families alternate, so that any stretch of a set has them all."""
    cases = [(family, turn) for turn in range(EACH_FAMILY[name]) for family in FAMILIES]
    documents = joblib.Parallel(-1)(joblib.delayed(document)(name, *case) for case in cases)
    text = "".join(json.dumps(each, separators=(",", ":")) + "\n" for each in documents)
    (folder / f"{name}.jsonl.gz").write_bytes(gzip.compress(text.encode(), mtime=0))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    for name in SEEDS:
        write_set(name, folder)
