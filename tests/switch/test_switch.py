import copy
import math
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import EXTENDED, REFERENCE, SMALL, WIDER, switch_of

from qswitch_gym import InputError, Switch, TooLargeError, load_switch, scenario_names


@pytest.mark.parametrize("name", SMALL)
def test_shipped_scenarios_have_the_reference_parameters(name):
    switch, wanted = load_switch(name), REFERENCE["scenarios"][name]
    assert list(map(list, switch.edges)) == wanted["edges"]
    for field in ("entanglement_rate", "decoherence", "buffer_size", "request_rate"):
        assert getattr(switch, field).tolist() == wanted[field]


@pytest.mark.parametrize("name", WIDER)
def test_the_wider_scenarios_have_the_reference_parameters(name):
    assert load_switch(name) == Switch(**EXTENDED["scenarios"][name]["switch"])


def test_the_large_scenarios():
    assert set(scenario_names()) >= {*SMALL, *WIDER, "k8", "k32", "fragile-24"}
    for name, nodes in {"k8": 8, "k32": 32, "fragile-24": 24}.items():
        graph = nx.Graph(load_switch(name).edges)
        assert len(graph) == nodes
        assert nx.is_connected(graph)


def test_order_of_nodes_and_edges():
    assert switch_of([(5, 2), (2, 10)]).nodes == (2, 5, 10)
    named = switch_of([("z", "a"), (3, "a")], request_rate={("a", "z"): 0.1, (3, "a"): 0.2})
    assert named.nodes == ("z", "a", 3)
    assert named.edges == (("z", "a"), (3, "a"))
    assert named.request_rate.tolist() == [0.1, 0.2]


def test_a_networkx_graph_keeps_its_isolated_nodes():
    graph = nx.path_graph(3)
    graph.add_node(7)
    assert switch_of(graph).nodes == (0, 1, 2, 7)


def test_is_immutable_comparable_and_picklable():
    switch = switch_of(arrivals={1: 0.5, 3: 0.5})
    for twin in (pickle.loads(pickle.dumps(switch)), copy.deepcopy(switch)):
        assert twin == switch
        assert hash(twin) == hash(switch)
        with pytest.raises(ValueError, match="read-only"):
            twin.request_rate[0] = 1
    with pytest.raises(AttributeError):
        switch.swap_success = 0.5
    assert switch.scaled(2) != switch
    assert switch.scaled(2).request_rate.tolist() == [0.2, 0.2]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"entanglement_rate": 1.5}, r"entanglement_rate is 1.5.*from 0 to 1"),
        ({"decoherence": [0.1, math.nan, 0.1]}, "decoherence of node 1 is nan"),
        ({"decoherence": [0.1, 0.1]}, "decoherence has 2 values.*3"),
        ({"buffer_size": 2.5}, "buffer_size is 2.5.*whole number"),
        ({"buffer_size": 0}, "buffer_size is 0"),
        ({"buffer_size": {0: 1, 1: 1, 9: 1}}, "unknown node in buffer_size 9"),
        ({"request_rate": {(0, 1): 0.1}}, r"no value for edge \(1, 2\)"),
        ({"request_rate": {(0, 1): 0.1, (1, 0): 0.1}}, "twice"),
        ({"request_rate": 1.2}, "request_rate is 1.2"),
        ({"request_rate": "0.1"}, "request_rate is '0.1'"),
        ({"swap_success": -1}, "swap_success is -1"),
        ({"arrivals": "poison"}, "did you mean 'poisson'"),
        ({"arrivals": {1: 0.5, 2: 0.2}}, "sum to 0.7"),
        ({"edges": [(0, 0)]}, "self-loop"),
        ({"edges": [(0, 1), (1, 0)]}, "repeats"),
        ({"edges": [(0,)]}, "pair"),
        ({"edges": [(0, 1, 1)]}, "repeated member"),
        ({"edges": [(0, 1, 2), (2, 0, 1)]}, r"repeats \(2, 0, 1\)"),
        ({"edges": [range(9)]}, "nodes in a group"),
        ({"edges": [(0, 1, 0.5)]}, "ends in data"),
        ({"edges": [("a", "b", 3)]}, "ends in data"),
        ({"edges": nx.Graph([(0, 1)]).edges(data=True)}, "ends in data"),
        ({"edges": nx.Graph([(0, 1, {"w": 7})]).edges(data="w")}, "ends in data"),
        ({"link_fidelity": 0.2}, "link_fidelity is 0.2.*0.25 to 1"),
        ({"min_fidelity": [0, 1.1]}, r"min_fidelity of edge \(1, 2\) is 1.1"),
        ({"min_fidelity": 0.1}, "0.25 to 1, or 0"),
        ({"cutoff": 2.5}, "cutoff is 2.5.*whole number"),
        ({"cutoff": 3, "buffer_size": 1000}, "memories"),
        ({"max_swaps": 0}, "max_swaps is 0"),
        ({"pick": "old"}, "did you mean 'oldest'"),
        ({"decoherence": pd.Series({"x": 0.1, "y": 0.1, "z": 0.1})}, "unknown node"),
        ({"edges": []}, "empty"),
    ],
)
def test_bad_values_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        switch_of(**changes)


def test_an_endless_edge_list_is_refused():
    with pytest.raises(TooLargeError, match="edges"):
        switch_of((0, node) for node in range(1, 10**12))


def test_the_callers_arrays_stay_writable_and_apart():
    rates = np.array([0.1, 0.2])
    switch = switch_of(request_rate=rates)
    rates[0] = 0.9
    assert switch.request_rate[0] == 0.1


def test_a_series_is_read_by_its_labels():
    star = [("hub", "a"), ("hub", "b")]
    switch = switch_of(
        star,
        entanglement_rate=pd.Series({"a": 0.1, "b": 0.2, "hub": 0.9}),
        request_rate=pd.Series({("b", "hub"): 0.3, ("hub", "a"): 0.1}),
        decoherence=pd.Series([0.1, 0.2, 0.3]),
        arrivals=pd.Series({4: 0.5, 1: 0.5}),
    )
    assert switch.entanglement_rate.tolist() == [0.9, 0.1, 0.2]
    assert switch.request_rate.tolist() == [0.1, 0.3]
    assert switch.decoherence.tolist() == [0.1, 0.2, 0.3]
    assert switch.arrivals == ((1, 0.5), (4, 0.5))
    numbered = switch_of(buffer_size=pd.Series({2: 5, 0: 1, 1: 3}))
    assert numbered.buffer_size.tolist() == [1, 3, 5]


def test_groups_and_values_for_each_edge():
    switch = switch_of([(0, 1), (2, 1, 0)], swap_success={(0, 1, 2): 0.8, (1, 0): 0.9})
    assert switch.endpoints.tolist() == [[0, 1, 0], [2, 1, 0]]
    assert switch.swap_success.tolist() == [0.9, 0.8]
    assert switch.replace(swap_success=0.9).swap_success.tolist() == [0.9, 0.9]
    assert (switch.has_ages, switch.cutoff) == (False, None)
    assert switch.replace(cutoff={1: 4}).cutoff.tolist() == [math.inf, 4, math.inf]


def test_replace_takes_hardware_units_and_a_partial_mapping():
    switch = switch_of(slot_seconds=1e-3).replace(
        generation_rate_hz={1: 200}, cutoff_seconds=0.007, depolarizing_time_seconds=0.1
    )
    assert switch.entanglement_rate == pytest.approx([0.5, 0.2, 0.5])
    assert switch.cutoff.tolist() == [7] * 3
    assert (1 - switch.fidelity_decay[0]) ** 100 == pytest.approx(math.exp(-1))
    assert switch == switch.replace(slot_seconds=None)
    with pytest.raises(InputError, match="needs slot_seconds"):
        switch_of().replace(request_rate_hz=5)
