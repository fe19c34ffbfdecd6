import networkx as nx
import numpy as np
import pytest
from helpers import SMALL, WIDER, single_queue, switch_of

from baselines import lp, mdp
from baselines.lp import pairs
from benchmarks.random_switches import random_switch, wider_switch
from qswitch_gym import load_switch


@pytest.mark.parametrize("name", SMALL + WIDER)
@pytest.mark.slow
def test_lies_between_capacity_and_the_papers_bound(name):
    assert mdp.capacity(name).lower <= lp.pair_bound(name).scale <= lp.capacity_bound(name).scale


@pytest.mark.slow
@pytest.mark.parametrize("draw", [random_switch, wider_switch])
@pytest.mark.parametrize("seed", range(8))
def test_is_never_below_capacity(draw, seed):
    switch = draw(np.random.default_rng(seed), nodes=3 + seed % 2)
    assert lp.pair_bound(switch).scale >= mdp.capacity(switch).lower


@pytest.mark.parametrize(
    "switch",
    [
        single_queue(0.1, 0.3),
        switch_of([(0, 1, 2)], swap_success=0.8),
        switch_of([(0, 1)], cutoff=4, fidelity_decay=0.05, min_fidelity=0.85),
        switch_of([(0, 1)], entanglement_rate=[1e-6, 3e-6], decoherence=2e-6, request_rate=1e-7),
    ],
)
def test_is_exact_on_one_edge(switch):
    assert lp.pair_bound(switch).scale == pytest.approx(mdp.capacity(switch).scale, rel=1e-4)


@pytest.mark.parametrize("graph", [nx.cycle_graph(6), nx.grid_2d_graph(3, 3), nx.star_graph(4)])
def test_merging_symmetric_edges_changes_nothing(graph):
    switch = switch_of(graph, entanglement_rate=0.1, buffer_size=1)
    nudged = switch.replace(request_rate=0.1 + 1e-9 * np.arange(len(switch.edges)))
    assert lp.pair_bound(switch).scale == pytest.approx(lp.pair_bound(nudged).scale, rel=1e-5)


def test_a_part_of_the_clusters_gives_a_weaker_but_valid_bound(monkeypatch):
    switch = load_switch("fragile-24")
    whole = lp.pair_bound(switch).scale
    monkeypatch.setattr(pairs, "_PROGRAM_VARIABLES", 400)
    part = lp.pair_bound(switch.scaled(0.5)).scale / 2
    assert whole - 1e-9 <= part < lp.capacity_bound(switch).scale


@pytest.mark.slow
def test_nodes_too_large_for_a_chain():
    switch = switch_of(buffer_size=[200, 1, 2], cutoff=[10**6, 10**6, 1], decoherence=0.6)
    assert mdp.capacity(switch.replace(cutoff=1, buffer_size=1)).lower < lp.pair_bound(switch).scale
    assert lp.pair_bound(switch_of(buffer_size=5000)).scale == pytest.approx(2.5)


def test_a_pair_inside_a_group_is_followed_exactly():
    values = {"entanglement_rate": [0.3, 0.3, 0.2], "decoherence": [0.01, 0.01, 0.9]}
    switch = switch_of([(0, 1), (0, 1, 2)], buffer_size=1, **values)
    assert lp.pair_bound(switch).scale == pytest.approx(mdp.capacity(switch).scale, rel=1e-3)
    chain = switch_of([(0, 1), (0, 1, 2), (2, 3), (3, 4)], buffer_size=[1, 1, 1, 20, 20])
    assert lp.pair_bound(chain).scale >= mdp.capacity(chain).lower
