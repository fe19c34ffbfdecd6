"""``priced`` where slots are short, memories are shared, or nodes purify."""

import itertools

import numpy as np
import plain_model as plain
import pytest
from helpers import make, switch_of

import baselines
from baselines import mdp
from baselines.core.compiled import StateReader
from baselines.core.reduction import small_nodes
from baselines.pools.lookahead import new_lookahead, read_outlook, try_all
from benchmarks.studies.slow_rates import FEATURES, PLAIN
from benchmarks.switches import slowed
from qswitch_gym import Switch

ONE_LINK = switch_of([(0, 1)], entanglement_rate=0.1, decoherence=0.02, shared_memories=2)
ONE_LINK = ONE_LINK.replace(request_rate=0.04)


def served_share(policy, switch, requests):
    slots = int(requests / switch.request_rate.sum())
    found = baselines.evaluate(policy, switch, slots=slots, replications=1)
    return found.throughput.mean / switch.request_rate.sum()


@pytest.mark.slow
@pytest.mark.parametrize("feature", FEATURES)
def test_every_policy_serves_as_much_at_a_hundredth_of_the_rates(feature):
    """A short form of the study of slow rates. All policies see the same requests."""
    switch = PLAIN.replace(**FEATURES[feature])
    switch = slowed(switch.scaled(0.6 * mdp.capacity(switch, tolerance=1e-2).scale), 100)
    names = ["priced", "lp-priced", "max-weight", "greedy", "random"]
    names += [] if switch.purify_rounds.any() and switch.shared_memories else ["mew"]
    shares = {name: served_share(name, switch, requests=250) for name in names}
    assert min(shares.values()) > 0.95 * max(shares.values()) > 0.8, shares


@pytest.mark.slow
def test_priced_serves_a_slow_pool():
    slow = slowed(ONE_LINK, 100)
    assert served_share("priced", slow, 400) > 0.98 * served_share("max-weight", slow, 400)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::qswitch_gym.InputWarning")
def test_a_longer_slot_is_checked_towards_the_true_one():
    options = {"slots": 30_000, "replications": 4, "coarsen": 40, "jobs": 1}
    slow = slowed(ONE_LINK, 200)

    def only_if_quick(switch):
        """It serves on the longer slot, and on no shorter one."""
        is_quick = switch.request_rate.max() > 20 * slow.request_rate.max()
        return baselines.make_policy("greedy", switch) if is_quick else lambda obs: [0]

    table = baselines.compare([only_if_quick, "priced"], slow, **options)
    assert table["status"].tolist() == ["inconclusive", "stable"]
    assert "withheld" in table["note"][0]


@pytest.mark.slow
def test_priced_starts_purifying_in_a_pool_before_any_offer_comes():
    switch = PLAIN.replace(**FEATURES["a pool and purification"])
    limit = baselines.stability_limit("priced", switch, slots=200_000, replications=1)
    assert limit.mean > 0.9 * mdp.capacity(switch, tolerance=1e-3).scale


@pytest.mark.slow
def test_priced_saves_a_purified_entanglement_for_a_partner_that_is_nearly_ready():
    backlog = baselines.evaluate("priced", "suite2/purify-hub", seed=1_000).backlog
    assert backlog.mean < 8.983 / 0.85  # the task's reference


@pytest.mark.parametrize("policy", ["max-weight", "greedy", "lp-priced"])
def test_the_default_allotment_lets_nodes_purify_in_turn(policy):
    switch = switch_of(decoherence=0.02, buffer_size=3, shared_memories=3, purify_rounds=1)
    switch = switch.replace(link_fidelity=0.9, min_fidelity=0.84)
    switch = switch.scaled(0.4 * mdp.capacity(switch, tolerance=1e-2).scale)
    assert served_share(policy, switch, 3_000) > 0.95


def test_the_lookahead_is_the_plain_models_expectation():
    switch = switch_of(shared_memories=4, purify_rounds=1, link_fidelity=0.9)
    switch = switch.replace(min_fidelity=[0.83, 0.85])
    own = new_lookahead(switch, small_nodes(switch), period=1)
    obs = make(switch).reset(options={"entanglement": [2, 2, 0]})[0]
    read_outlook(own, StateReader(switch)(obs), np.zeros(2, np.int8))
    own.weights[:] = [2.0, 3.0]

    def expected(allotment):
        laws = plain.node_laws(switch, plain.stocks_in(switch, obs), [], allotment)
        total = 0.0
        for outcome in itertools.product(*(law.items() for law in laws)):
            stocks, chances = zip(*outcome, strict=True)
            total += np.prod(chances) * own.weights[plain.ready_edges(switch, stocks)].max(
                initial=0
            )
        return total

    best = max(expected(each) for each in itertools.product(range(3), repeat=3) if sum(each) <= 4)
    assert try_all(own, np.zeros(3, np.int64)) == pytest.approx(best)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["priced", "lp-priced"])
@pytest.mark.parametrize("nodes", [4, 12])  # every allotment is tried, or they are given greedily
def test_no_edge_that_needs_purifying_starves_in_a_tight_pool(policy, nodes):
    ring = Switch(
        [(node, (node + 1) % nodes) for node in range(nodes)],
        entanglement_rate=0.4,
        decoherence=0.01,
        buffer_size=3,
        request_rate=0.004,
        shared_memories=8,
        attempts=3,
        purify_rounds=2,
        link_fidelity=0.9,
        min_fidelity=[0.88, 0] * (nodes // 2),
    )
    served = baselines.evaluate(policy, ring, slots=30_000).edge_throughput
    assert served == pytest.approx(ring.request_rate, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["priced", "lp-priced"])
@pytest.mark.parametrize("decay", [0.05, 0.002])  # few enough ages to list, and too many
@pytest.mark.parametrize("pool", [2, 3])  # too few memories for the buffers, and enough
def test_stock_that_is_too_old_does_not_keep_a_pool_for_ever(policy, decay, pool):
    path = Switch(
        [(0, 1), (1, 2)],
        entanglement_rate=[0.3, 0.3, 0.05],
        decoherence=0,
        buffer_size=1,
        request_rate=0.003,
        shared_memories=pool,
        attempts=1,
        fidelity_decay=decay,
        min_fidelity=0.9,
    )
    served = baselines.evaluate(policy, path, slots=30_000).edge_throughput
    assert served == pytest.approx(path.request_rate, rel=0.15)
