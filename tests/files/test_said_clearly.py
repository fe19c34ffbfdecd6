"""Input that could be taken two ways is refused or warned of, with what to write."""

from pathlib import Path

import networkx as nx
import pytest
from helpers import switch_of

import baselines
from qswitch_gym import InputError, InputWarning, Switch, load_switch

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


def test_a_graphs_attributes_are_named_unless_they_are_passed(recwarn):
    graph = nx.Graph([("a", "b", {"holding_cost": 4}), ("b", "c", {"holding_cost": 1})])
    switch = switch_of(graph, holding_cost=nx.get_edge_attributes(graph, "holding_cost"))
    assert (switch.holding_cost.tolist(), len(recwarn)) == ([4, 1], 0)
    with pytest.warns(InputWarning, match="attributes 'holding_cost' are not read"):
        switch_of(graph)


def test_arrivals_for_each_edge_and_fading_without_loss():
    with pytest.raises(InputError, match="all edges have one kind"):
        switch_of(arrivals=["poisson", "bernoulli"])
    with pytest.raises(InputError, match="set decoherence to 0"):
        Switch([(0, 1)], **LINK, depolarizing_time_seconds=1)
    with pytest.raises(InputError, match="set decoherence to 0"):
        load_switch({"edges": [[0, 1]], "slot_seconds": 1, "defaults": FADING})


def test_a_link_that_makes_more_than_its_rate_says_so(recwarn):
    own = Switch([(0, 1)], **LINK, decoherence=0)
    own.replace(shared_memories=6, attempts=1)
    assert not recwarn
    with pytest.warns(InputWarning, match="up to 4 times its rate"):
        own.replace(shared_memories=6)
    assert "400 Hz each" in str(baselines.analyze(own.replace(attempts=4)))


def test_a_load_past_one_request_in_a_slot_suggests_other_arrivals():
    busy = switch_of([(0, 1)], entanglement_rate=0.9, attempts=2, swap_rounds=2)
    with pytest.raises(InputError, match="arrivals='poisson'"):
        baselines.compare("greedy", busy, [0.9], jobs=1)
