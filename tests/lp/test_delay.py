"""The bounds on waits, against an independent program and against chains written out in full."""

import itertools
import json
import math
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from helpers import switch_of
from scipy import stats

from baselines import lp, mdp
from baselines.lp.delay import proof as proving
from baselines.lp.delay.plans import pattern_chances, patterns_of
from baselines.lp.delay.shadow import Shadow
from benchmarks.random_switches import random_switch
from benchmarks.switches import slowed
from qswitch_gym import InputError, Switch, TooLargeError, load_switch

REFERENCE = json.loads((Path(__file__).parents[1] / "data" / "wait-values.json").read_text())


def proof_of(switch, plan):
    """With the real buffers, under a plan of [chance, edges] pairs."""
    matchings = np.array([np.isin(range(len(switch.edges)), own) for _, own in plan], np.int8)
    mixture = lp.Decomposition(matchings, np.array([chance for chance, _ in plan]))
    shadows = [
        Shadow(switch, edge, switch.buffer_size[list(nodes)].tolist())
        for edge, nodes in enumerate(switch.edges)
    ]
    return lp.DelayGuarantee(switch, mixture, shadows), shadows


def at_share(switch, share):
    """Of what is proved."""
    return switch.scaled(share * lp.guarantee(switch, "guarded") * lp.capacity_bound(switch).scale)


@pytest.mark.parametrize("name", [name for name in REFERENCE if name != "about"])
def test_the_reference_values(name):
    case = REFERENCE[name]
    rates = {key: case[key] for key in ("entanglement_rate", "decoherence", "request_rate")}
    switch = Switch(case["edges"], buffer_size=case["shadow_buffer"], **rates)
    proof, shadows = proof_of(switch, case["plan"])
    for wanted in case["values"]:
        edge = wanted["edge"]
        (patterns,) = patterns_of(switch, proof.plan.matchings, [edge])
        chances = pattern_chances(shadows[edge], patterns, proof.plan.probabilities)
        assert shadows[edge].service_rate(chances)[0] == pytest.approx(wanted["service_rate"], 1e-6)
        assert proof.edges["backlog"].iloc[edge] == pytest.approx(wanted["backlog"], abs=1e-5)
        for slots, share in wanted["waits_more_than"].items():
            assert 1 - proof.on_time(int(slots))[edge] == pytest.approx(share, abs=1e-5)


@pytest.mark.parametrize("arrivals", ["bernoulli", "poisson", {1: 0.5, 4: 0.5}])
def test_with_endless_stock_it_is_the_plain_queue_of_a_coin(arrivals):
    """A server that succeeds with the chance s has the mean queue (E[A²] + r - 2r²) / 2(s - r)."""
    rate = 0.2
    served = 0.7 * 0.6
    switch = Switch(
        [(0, 1)],
        entanglement_rate=1,
        decoherence=0.3,
        buffer_size=2,
        request_rate=rate,
        arrivals=arrivals,
        swap_success=0.6,
    )
    squares = {"bernoulli": rate, "poisson": rate + rate**2}.get(str(arrivals), rate * 8.5 / 2.5)
    proof, _ = proof_of(switch, [[0.3, []], [0.7, [0]]])
    queue = (squares + rate - 2 * rate**2) / (2 * (served - rate))
    assert proof.edges["backlog"].item() == pytest.approx(queue, rel=1e-8)

    # A request has the queue after service before it, and a part of its own batch.
    counts = np.arange(400)
    law = {
        "bernoulli": stats.bernoulli(rate).pmf(counts),
        "poisson": stats.poisson(rate).pmf(counts),
    }
    law = law.get(str(arrivals), np.bincount([0, 1, 4], [0.92, 0.04, 0.04], len(counts)))
    left = np.eye(1, len(counts))[0]
    for _ in range(4_000):
        waiting = np.convolve(left, law)[: len(counts)]
        left = (1 - served) * waiting + served * np.append(waiting[1:], 0)
        left[0] += served * waiting[0]
    before = np.convolve(left, (1 - law.cumsum()) / rate)[: len(counts)]
    for slots in (1, 7, 40):
        in_time = before @ stats.binom.sf(counts, slots, served)
        assert proof.on_time(slots).item() == pytest.approx(in_time, abs=1e-8)


def test_the_gradient_of_a_service_rate():
    switch = switch_of([(0, 1, 2)], buffer_size=2, swap_success=0.8)
    shadow = Shadow(switch, 0, [2, 1, 2])
    chances = np.random.default_rng(0).dirichlet(np.ones(9))
    _, gradient = shadow.service_rate(chances)
    for step in 1e-6 * (np.eye(9)[1:] - np.eye(9)[0]):
        rise = shadow.service_rate(chances + step)[0] - shadow.service_rate(chances - step)[0]
        assert rise / 2 == pytest.approx(gradient @ step, rel=1e-5)


def test_a_quantile_is_the_first_slot_with_that_share():
    proof = lp.delay_guarantee(at_share(load_switch("fragile-path"), 0.8))
    for level, edge in itertools.product((0.3, 0.9, 0.99), range(2)):
        slots = proof.wait_quantile(level)[edge]
        assert proof.on_time(slots - 1)[edge] < level <= proof.on_time(slots)[edge]
    assert proof.edges["p99_wait"].tolist() == proof.wait_quantile(0.99).tolist()
    assert proof.on_time(0).tolist() == [0, 0]
    assert proof.wait_quantile(1).tolist() == [math.inf] * 2


@pytest.mark.parametrize("seed", range(4))
def test_the_bounds_are_finite_just_up_to_the_guarantee_which_is_within_capacity(seed):
    switch = random_switch(np.random.default_rng(seed), nodes=4)
    near = at_share(switch, 0.999)
    assert np.isfinite(lp.delay_guarantee(near).edges.to_numpy()).all()
    assert mdp.capacity(near, tolerance=1e-4).upper > 1
    with pytest.raises(InputError, match=r"finite up to 0\.999 times the request rates"):
        lp.delay_guarantee(at_share(switch, 1.001))


def test_k4_is_covered_to_three_quarters_of_the_lp_bound():
    assert lp.guarantee("k4", "guarded") >= 0.75


def test_at_hardware_rates_only_the_unit_of_time_changes():
    switch = load_switch("k4").scaled(0.4)
    delays = [lp.delay_guarantee(slowed(switch, k)).edges["delay"] / k for k in (1e4, 1e8)]
    np.testing.assert_allclose(*delays, rtol=0.02)


def test_a_time_in_seconds_needs_the_length_of_a_slot():
    proof = lp.delay_guarantee(switch_of([(0, 1)], request_rate=0.1, slot_seconds=0.01))
    assert proof.on_time("50ms").tolist() == proof.on_time(5).tolist()


def test_a_costly_edge_gets_the_lower_bound():
    switch = at_share(switch_of([(0, 1), (1, 2)], holding_cost=[1, 20]), 0.6)
    cheap, costly = lp.delay_guarantee(switch).edges["delay"]
    assert costly < 0.6 * cheap


def test_the_plan_is_legal_and_always_the_same():
    edges = [*nx.petersen_graph().edges, (0, 2, 4)]
    switch = at_share(switch_of(edges, buffer_size=2, max_swaps=2), 0.5)
    plan = lp.delay_guarantee(switch).plan
    assert (plan.matchings @ switch.incidence).max() == 1
    assert plan.matchings.sum(axis=1).max() == 2
    assert plan.probabilities.sum() == pytest.approx(1)
    proving._reach.cache_clear()
    proving._plan_and_shadows.cache_clear()
    again = lp.delay_guarantee(switch).plan
    assert again is not plan
    assert again.probabilities.tolist() == plan.probabilities.tolist()


def test_an_edge_without_demand_has_no_wait():
    switch = switch_of([(0, 1), (1, 2)], request_rate=[0.05, 0])
    assert lp.delay_guarantee(switch).edges.iloc[1].fillna(-1).tolist() == [0, -1, -1]
    assert lp.delay_guarantee(switch.scaled(0)).edges["backlog"].tolist() == [0, 0]


def test_nodes_that_are_always_full_leave_only_the_schedule():
    switch = switch_of([(0, 1), (1, 2)], entanglement_rate=1, decoherence=0, buffer_size=3)
    assert lp.guarantee(switch, "guarded") == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("changes", "error", "cause"),
    [
        ({"cutoff": 3}, InputError, "has cutoff, which is not supported by the proof of waits"),
        ({"deadline": 9}, InputError, "has deadline"),
        ({"swap_success": [0, 1]}, InputError, "no policy can carry"),
        ({"entanglement_rate": [0, 0.5, 0.5]}, InputError, "no policy can carry"),
        ({"arrivals": {5_000: 1.0}}, TooLargeError, "batches of up to 5,000 requests"),
    ],
)
def test_what_it_cannot_prove_is_refused(changes, error, cause):
    with pytest.raises(error, match=cause):
        lp.delay_guarantee(switch_of([(0, 1), (1, 2)], request_rate=0.01, **changes))
