"""Input that could be taken two ways is refused or warned of, with what to write."""

import datetime
import json
import math
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import switch_of

import baselines
from qswitch_gym import InputError, Switch, load_switch
from qswitch_gym.files import load_changed

HARDWARE = {"entanglement_rate": 0.5, "decoherence": 0.1, "buffer_size": 2}
FADING = {"entanglement_rate": 1, "buffer_size": 1, "request_rate": 0, "fidelity_decay": 0.1}
LINK = {"slot_seconds": 1e-3, "generation_rate_hz": 100, "buffer_size": 4, "request_rate_hz": 10}


def costs_in(mark, *rows):
    lines = [["source", "target", "request_rate", "holding_cost"]]
    lines += [["hub", name, *row] for name, row in zip("ab", rows, strict=True)]
    Path("t.csv").write_text("\n".join(map(mark.join, lines)))
    return load_switch({"edges": "t.csv", "defaults": HARDWARE}).holding_cost.tolist()


@pytest.mark.parametrize(
    ("mark", "rows"),
    [(",", [("0.1", "2.5"), ("0.1", '"1,250"')]), (";", [("0,1", "2,5"), ("0,1", "1.250")])],
)
def test_a_mark_that_may_be_one_of_thousands_is_refused(mark, rows):
    with pytest.raises(InputError, match=r"line 3: holding_cost is '1.250', which may mean"):
        costs_in(mark, *rows)


def test_the_other_cells_can_show_that_a_mark_is_decimal():
    assert costs_in(";", ("0,1", "2"), ("0,1", "1,250")) == [2, 1.25]
    assert costs_in(",", ("0.1", "2"), ("0.1", "1.250")) == [2, 1.25]


def test_a_graphs_attributes_are_read():
    graph = nx.Graph([("a", "b", {"holding_cost": 4, "Deadline (ms)": 5}), ("b", "c")], max_swaps=1)
    graph.nodes["c"]["buffer_size"] = 7
    switch = switch_of(graph, slot_seconds=1e-3)
    assert (switch.holding_cost.tolist(), switch.deadline.tolist()) == ([4, 1], [5, math.inf])
    assert (switch.buffer_size.tolist(), switch.max_swaps) == ([2, 2, 7], 1)
    assert switch_of(graph, slot_seconds=1e-3, holding_cost=[4, 2]).holding_cost.tolist() == [4, 2]
    with pytest.raises(InputError, match="both an argument and an attribute"):
        switch_of(graph, slot_seconds=1e-3, holding_cost=[3, 2])
    with pytest.raises(InputError, match="did you mean 'swap_success'"):
        switch_of(nx.Graph([(0, 1, {"swap_sucess": 0.5})]))


@pytest.mark.parametrize(
    "time",
    [
        pd.to_timedelta([0.7], unit="s").to_numpy(),
        pd.Series(pd.to_timedelta([0.7], unit="s")),
        pd.Timedelta("700ms"),
        np.array(np.timedelta64(700_000_000, "ns")),
        datetime.timedelta(seconds=0.7),
        np.float32(0.7),
        pd.Series([0.7], dtype="float32"),
    ],
    ids=lambda time: type(time).__name__,
)
def test_a_time_of_any_type(time):
    slot = np.timedelta64(1, "ms")
    assert switch_of([(0, 1)], slot_seconds=slot, deadline_seconds=time).deadline.tolist() == [700]


@pytest.mark.parametrize("key", ["deadline", "buffer_size", "max_swaps", "request_rate"])
def test_a_duration_is_no_number(key):
    with pytest.raises(InputError, match=key):
        switch_of(**{key: np.timedelta64(1, "ns")})


def test_arrivals_for_each_edge_and_fading_without_loss():
    with pytest.raises(InputError, match="all edges have one kind"):
        switch_of(arrivals=["poisson", "bernoulli"])
    with pytest.raises(InputError, match="set decoherence to 0"):
        Switch([(0, 1)], **LINK, depolarizing_time_seconds=1)
    with pytest.raises(InputError, match="set decoherence to 0"):
        load_switch({"edges": [[0, 1]], "slot_seconds": 1, "defaults": FADING})


def test_a_pool_needs_its_attempts_stated():
    own = Switch([(0, 1)], **LINK, decoherence=0)
    for attempts in (None, [1, None]):
        with pytest.raises(InputError, match="shared_memories needs attempts"):
            own.replace(shared_memories=6, attempts=attempts)
    Path("s.json").write_text(json.dumps(own.to_dict() | {"version": 1}))
    with pytest.raises(InputError, match="shared_memories needs attempts"):
        load_changed("s.json", [("shared_memories", "6")])
    assert "400 Hz each" in str(baselines.analyze(own.replace(attempts=4)))


def test_a_load_past_one_request_in_a_slot_suggests_other_arrivals():
    busy = switch_of([(0, 1)], entanglement_rate=0.9, attempts=2, swap_rounds=2)
    with pytest.raises(InputError, match="arrivals='poisson'"):
        baselines.compare("greedy", busy, [0.9], jobs=1)


@pytest.mark.parametrize("slot", [1e-4, 4e-3])
def test_another_slot_keeps_the_hardware(slot):
    hardware = LINK | {
        "coherence_time_seconds": 0.2,
        "deadline_seconds": 0.4,
        "cutoff_seconds": 0.1,
    }
    wanted = Switch([(0, 1)], **hardware | {"slot_seconds": slot})
    found = Switch([(0, 1)], **hardware).replace(slot_seconds=slot)
    for name in ("entanglement_rate", "decoherence", "request_rate", "deadline", "cutoff"):
        assert getattr(found, name) == pytest.approx(getattr(wanted, name))
    partly = Switch([(0, 1)], **hardware).replace(slot_seconds=slot, generation_rate_hz={0: 50})
    assert partly.entanglement_rate / slot == pytest.approx([50, 100])


def test_a_fibres_rate_does_not_depend_on_the_slot():
    fibre = {"length_km": 1, "efficiency": 0.001, "decoherence": 0, "buffer_size": 2}

    def hertz(slot, **more):
        switch = Switch([(0, 1)], **fibre, **more, request_rate=0, slot_seconds=slot)
        return switch.entanglement_rate[0] / slot

    assert hertz(1e-5) == pytest.approx(hertz(1e-6))
    assert hertz(1e-3, max_attempt_rate_hz=1e6) == pytest.approx(hertz(1e-6))
    with pytest.raises(InputError, match="max_attempt_rate_hz"):
        hertz(1e-3)
