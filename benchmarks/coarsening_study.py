"""Delays with the command's longer slot, against runs at the true slot of 10 µs."""

from measuring import markdown

import baselines
from qswitch_gym import load_switch

HARDWARE = {"generation_rate_hz": 100, "coherence_time_seconds": 0.1, "buffer_size": 2}
SECONDS = 400
CASES = {
    "K5, 10 Hz on each edge": (5, {"request_rate_hz": 10}),
    "K3, 20 Hz, a cut-off of 20 ms": (3, {"request_rate_hz": 20, "cutoff_seconds": 0.02}),
}


def delays(nodes, changes):
    edges = {"topology": "complete", "nodes": nodes}
    switch = load_switch({"slot_seconds": 1e-5, "edges": edges, "defaults": HARDWARE | changes})
    for slot, coarsen in (1e-5, False), (2e-4, True):
        table = baselines.compare(
            "greedy", switch, slots=round(SECONDS / slot), replications=16, coarsen=coarsen
        )
        (row,) = table.itertuples()
        assert row.coarsening == round(slot / 1e-5)
        yield f"{row.delay / 100:.2f} ± {(row.delay_high - row.delay) / 100:.2f}"


if __name__ == "__main__":
    rows = [[title, *delays(*case)] for title, case in CASES.items()]
    print(markdown(["switch", "true slot (ms)", "20 times as long (ms)"], rows))
