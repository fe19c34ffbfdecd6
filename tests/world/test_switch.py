import copy
import math
import pickle

import networkx as nx
import numpy as np
import pytest
from helpers import REFERENCE, SMALL, switch_of

from qswitch_gym import InputError, TooLargeError, load_switch, scenario_names


@pytest.mark.parametrize("name", SMALL)
def test_shipped_scenarios_have_the_reference_parameters(name):
    switch, wanted = load_switch(name), REFERENCE["scenarios"][name]
    assert list(map(list, switch.edges)) == wanted["edges"]
    for field in ("entanglement_rate", "decoherence", "buffer_size", "request_rate"):
        assert getattr(switch, field).tolist() == wanted[field]


def test_the_large_scenarios():
    assert set(scenario_names()) == {*SMALL, "k8", "k32", "fragile-24"}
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
        ({"edges": [(0, 1, 2)]}, "pair"),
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
