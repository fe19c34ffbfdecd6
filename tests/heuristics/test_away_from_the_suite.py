"""Our own policies on switches that they were not tuned on."""

import networkx as nx
import numpy as np
import pytest
from helpers import switch_of

import baselines
from baselines import mdp
from benchmarks.mixes import at_capacity
from benchmarks.studies import failures
from qswitch_gym import InputWarning, Switch, load_switch

SMALL_POOLS = [
    {"buffer_size": 2, "shared_memories": 3, "purify_rounds": 1, "min_fidelity": [0, 0.85]},
    {"buffer_size": 3, "shared_memories": 4, "purify_rounds": 2, "min_fidelity": [0, 0.89]},
]
HARDWARE = {"entanglement_rate": [0.8, 0.82, 0.74], "decoherence": [0.05, 0.01, 0.01]}


def small_pool(case, rounds=1):
    switch = switch_of(link_fidelity=0.9, swap_rounds=rounds, **HARDWARE, **case)
    switch = switch.replace(
        request_rate=[0.02, 0.044] if case is SMALL_POOLS[0] else [0.044, 0.005]
    )
    return switch.scaled(mdp.capacity(switch, tolerance=1e-3).scale)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(200_000, 200_006))
def test_a_part_of_the_search_for_failures(seed):
    found = failures.at_load(at_capacity(seed), failures.LIGHT, ["priced", "lp-priced"])
    assert min(own["least share served at 0.4"] for own in found.values()) > 0.99
    assert found["priced"]["cost over MaxWeight's at 0.4"] < 1.15
    assert found["priced"].get("told over not told at 0.4", 1) < 1.03


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "costs", "least"),
    [("fragile-path", [10, 1], 30.1), ("fragile-path", [1, 10], 43.9), ("ghz-path", [10, 1], 29.7)],
)
def test_being_told_the_costs_brings_priced_near_the_least(name, costs, least):
    switch = load_switch(name).replace(holding_cost=costs)
    not_told = baselines.make_policy("priced", name)
    told, blind = (baselines.evaluate(each, switch) for each in ("priced", not_told))
    assert told.cost.mean < 1.2 * least
    assert told.minus(blind, "cost").high < 0


@pytest.mark.slow
def test_priced_pays_no_more_than_max_weight_on_a_wheel_with_costs():
    wheel = switch_of(nx.wheel_graph(6), decoherence=0.05, holding_cost=[1, 4] * 5)
    wheel = wheel.scaled(0.85 * mdp.capacity(wheel, tolerance=1e-3).scale)
    own, plain = (baselines.evaluate(p, wheel, slots=20_000).cost for p in ("priced", "max-weight"))
    assert own.mean < 1.05 * plain.mean


def test_a_rehearsal_can_be_left_out():
    switch = load_switch("fragile-path").replace(holding_cost=[1, 10])
    assert baselines.make_policy("priced", switch, rehearse=False).memory.tuning.cost_power == 0.5


@pytest.mark.parametrize("rounds", [1, 2])
@pytest.mark.parametrize("case", SMALL_POOLS, ids=["one purification", "two"])
@pytest.mark.slow
def test_lp_priced_starves_no_edge_of_a_small_pool(case, rounds):
    switch = small_pool(case, rounds).scaled(0.4)
    served, wanted = (
        baselines.evaluate(policy, switch, slots=20_000, replications=1).edge_throughput
        for policy in ("lp-priced", "max-weight")
    )
    assert served == pytest.approx(wanted, rel=0.02)
    assert wanted == pytest.approx(switch.request_rate, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(("case", "share"), [(SMALL_POOLS[0], 0.91), (SMALL_POOLS[1], 0.84)])
def test_priced_carries_most_of_a_pool_too_small_for_all_to_purify(case, share):
    limit = baselines.stability_limit("priced", small_pool(case), slots=300_000, replications=2)
    assert limit.mean > share


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["priced", "max-weight", "lp-priced"])
def test_the_stability_limit_does_not_depend_on_the_costs(policy):
    plain = load_switch("fragile-path")
    limits = [
        baselines.stability_limit(policy, each, slots=200_000, replications=2).mean
        for each in (plain, plain.replace(holding_cost=[100, 1]))
    ]
    assert limits[1] == pytest.approx(limits[0], rel=0.02)


def test_a_limit_is_withheld_where_the_costs_differ_too_much():
    switch = Switch([(0, 1), (1, 2)], **HARDWARE, buffer_size=1, request_rate=0.1)
    with pytest.warns(InputWarning, match="holding costs differ"):
        limit = baselines.stability_limit("greedy", switch.replace(holding_cost=[1e-6, 1e6]))
    assert np.isnan(limit.mean)
