"""`lp-priced`: its proof, state by state in the plain model, and what follows from it."""

import functools
import itertools

import numpy as np
import plain_model as plain
import pytest
from helpers import switch_of
from hypothesis import assume, given
from mixed_switches import quick, switches

import baselines
from baselines import lp, mdp
from baselines.core.chain import chain_of
from baselines.core.compiled import StateReader
from baselines.core.listed_states import Node
from baselines.core.reading import read_state
from baselines.lp.guarantees import outside_the_proof
from baselines.lp.priced.node_values import node_values
from baselines.lp.priced.plan import plan_for
from benchmarks.random_switches import random_switch, with_groups
from qswitch_gym import InputError, Switch, load_switch

PATH = [(0, 1), (1, 2)]
UNEVEN = {"entanglement_rate": [0.6, 0.3, 0.5], "decoherence": [0.05, 0.02, 0.2]}
PROVED = {
    "groups": switch_of([(0, 1), (0, 1, 2)], **UNEVEN),
    "a cap": switch_of([(0, 1), (2, 3), (1, 2)], entanglement_rate=0.8, max_swaps=1),
    "holding costs": switch_of(PATH, **UNEVEN, holding_cost=[4, 0.5]),
    "failed swaps": switch_of(PATH, **UNEVEN, swap_success=[0.5, 0.9]),
    "attempts": switch_of(PATH, **UNEVEN, attempts=2, buffer_size=[2, 3, 2]),
    "a cut-off": switch_of(PATH, **UNEVEN, cutoff=[2, 4, 2], buffer_size=[1, 2, 1]),
    "blocking until a cut-off": switch_of(PATH, **UNEVEN, attempts=1, cutoff=3, buffer_size=1),
    "purifying": switch_of(PATH, **UNEVEN, purify_rounds=1, link_fidelity=0.9),
    "a threshold always met": switch_of(
        PATH, **UNEVEN, cutoff=2, buffer_size=1, fidelity_decay=0.01, min_fidelity=0.8
    ),
}


def reachable_stocks(switch, node):
    """At most a few more than 100: without a cut-off, a node that decays has no end of them."""
    counts_ages = switch.cutoff is not None
    found = [()]
    for stock in itertools.islice(found, 100):
        for used in (False, True):
            for later in plain.node_law(switch, node, stock, used, switch.buffer_size[node]):
                later = tuple(held._replace(age=held.age * counts_ages) for held in later)
                if later not in found:
                    found.append(later)
    return found


def observation(switch, stocks, queues):
    obs = {"entanglement": list(map(len, stocks)), "requests": queues}
    for key, empty in {"age": -1, "werner": 0.0, "rounds": -1}.items():
        obs[key] = np.full((len(stocks), switch.buffer_size.max()), empty)
        for row, stock in zip(obs[key], stocks, strict=True):
            row[: len(stock)] = [getattr(held, key) for held in stock]
    return obs


def least_margin(switch, price_factor=1):
    """The least merit of the policy's matching less Σ r·R, over all stocks and some queues."""
    plan = plan_for(switch)
    policy = baselines.make_policy("lp-priced", switch)
    policy.memory = policy.memory._replace(unit_prices=price_factor * policy.memory.unit_prices)
    read = StateReader(switch)
    nodes = range(len(switch.nodes))
    success = np.broadcast_to(switch.swap_success, len(switch.edges))

    @functools.cache
    def value(node, stock):
        stocks = [stock if each == node else () for each in nodes]
        state = read(observation(switch, stocks, [0] * len(success)))
        return plan.values.values[node, read_state(policy.memory.reader, state, node)]

    rng = np.random.default_rng(0)
    some_queues = [*50 * np.eye(len(success), dtype=int), *rng.integers(0, 50, (5, len(success)))]
    proved = lp.guarantee(switch, "lp-priced") * lp.capacity_bound(switch).scale
    margins = []
    for stocks in itertools.product(*(reachable_stocks(switch, node) for node in nodes)):
        for queues in some_queues:
            chosen = policy.act(observation(switch, stocks, queues))
            taken = plain.attempted(switch, stocks, queues, chosen)
            laws = plain.node_laws(switch, stocks, taken, switch.buffer_size.tolist())
            costs = switch.holding_cost * queues
            weights = (success * plan.rates * costs) @ switch.incidence
            merit = (success * costs)[taken].sum()
            for node, law in enumerate(laws):
                later = sum(chance * value(node, stock) for stock, chance in law.items())
                merit += weights[node] * (later - value(node, stocks[node]))
            margins.append(merit - proved * switch.request_rate @ costs)
    return min(margins)


@pytest.mark.parametrize("name", PROVED)
def test_the_proofs_inequality_holds_in_every_state(name):
    assert lp.guarantee(PROVED[name], "lp-priced") > 0.05
    assert least_margin(PROVED[name]) > -1e-9


@pytest.mark.parametrize("name", PROVED)
def test_the_inequality_fails_with_doubled_prices(name):
    assert least_margin(PROVED[name], price_factor=2) < -0.01


@quick(25)
@given(switches(most_nodes=3, largest_buffer=2))
@pytest.mark.slow
def test_the_inequality_holds_wherever_a_guarantee_is_given(switch):
    assume(not outside_the_proof(switch, "lp-priced") and switch.request_rate.any())
    assume(lp.guarantee(switch, "lp-priced") > 0)
    assume(switch.cutoff is not None or not switch.has_ages)
    assume(np.prod([len(reachable_stocks(switch, v)) for v in range(len(switch.nodes))]) < 100)
    assert least_margin(switch) > -1e-9


def test_a_negative_price_is_not_counted_on():
    # Giving up an entanglement that is about to expire frees the only memory a slot sooner.
    node = Node(0.9, 0.0, 2, last_age=2, expires=True, attempts=1, picks_oldest=True)
    chain = chain_of(node)
    found = node_values([chain], np.array([0.3]))
    assert found.prices.min() < 0
    shares = []
    for taken in itertools.product((0, 0.3), repeat=len(chain.after)):
        rates = np.array(taken)[:, None]
        matrix = rates * chain.matrix[chain.after] + (1 - rates) * chain.matrix
        shares.append(1 - np.linalg.matrix_power(matrix, 2**12)[0, 0])
    assert found.availability[0] == pytest.approx(min(shares))
    assert min(shares) < shares[-1]


@pytest.mark.parametrize("slowed", [1, 1e-9])
def test_a_nodes_values_against_the_reference_chain(slowed):
    node = Node(0.3 * slowed, 0.015 * slowed, 5)
    found = node_values([chain_of(node)], np.array([0.3 * slowed]))
    assert found.availability[0] == pytest.approx(lp.availability(*node[:3], 0.3 * slowed))
    if slowed == 1:
        wanted = [0, 2.545236, 1.941711, 1.434559, 0.956870, 0.443165]
        assert found.prices[0] == pytest.approx(wanted, abs=1e-6)


def random_switches():
    rng = np.random.default_rng(0)
    for number in range(30):
        switch = random_switch(rng, fragile=number % 5 == 0)
        switch = with_groups(switch, rng) if number % 3 == 0 else switch
        yield switch.replace(max_swaps=1) if number % 4 == 0 else switch
    yield load_switch("k4").replace(buffer_size=10_000)
    yield load_switch("k4").replace(buffer_size=200, decoherence=0)
    yield switch_of(entanglement_rate=1, decoherence=0)
    yield switch_of(request_rate=0)
    yield switch_of(request_rate=[0.1, 0])


@pytest.mark.slow
def test_the_guarantee_is_never_below_that_of_algorithm_one():
    for switch in random_switches():
        assert lp.guarantee(switch, "lp1") - 1e-9 <= lp.guarantee(switch, "lp-priced") <= 1 + 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("switch", [*PROVED.values(), *map(load_switch, ["k4", "pentagon"])])
def test_it_is_stable_just_inside_its_guarantee(switch):
    proved = lp.guarantee(switch, "lp-priced") * lp.capacity_bound(switch).scale
    assert proved <= mdp.capacity(switch).upper
    assert baselines.evaluate("lp-priced", switch.scaled(0.97 * proved), slots=40_000).stable


def test_it_carries_what_max_weight_cannot():
    assert baselines.evaluate("lp-priced", "fragile-path").stable
    assert baselines.evaluate("max-weight", "fragile-path").stable is False


def test_only_the_proportions_of_the_demand_matter():
    switch = load_switch("ghz-five")
    assert plan_for(switch.scaled(0.01)).rates == pytest.approx(plan_for(switch).rates)


def test_among_many_groups_the_plan_is_still_a_mixture_of_schedules():
    triples = list(itertools.combinations(range(11), 3))
    switch = Switch(triples, entanglement_rate=1, decoherence=0, buffer_size=2, request_rate=0.001)
    assert not lp.capacity_bound(switch).inside
    assert lp.decompose(switch, plan_for(switch).rates).probabilities.sum() == pytest.approx(1)
    assert 0 < baselines.analyze(switch, time_budget=1e-3).capacity_low <= 3 / 0.165


@pytest.mark.parametrize(
    ("switch", "cause"),
    [
        ("pool-star", "shared_memories"),
        ("aging-star", "min_fidelity"),
        (switch_of(cutoff=50, buffer_size=3), "too many sets of ages"),
    ],
)
def test_outside_the_proof_it_runs_and_says_why_it_has_no_guarantee(switch, cause):
    with pytest.raises(InputError, match=cause):
        lp.guarantee(switch, "lp-priced")
    light = load_switch(switch).scaled(0.5)
    served = baselines.evaluate("lp-priced", light, slots=5_000).throughput.mean
    assert served == pytest.approx(light.request_rate.sum(), rel=0.05)


def test_an_edge_that_is_never_served_does_not_hold_up_the_others():
    for dead in ({"swap_success": [1, 0]}, {"entanglement_rate": [0.5, 0.5, 0]}):
        served = baselines.evaluate("lp-priced", switch_of(**dead), slots=5_000).edge_throughput
        assert served == pytest.approx([0.1, 0], abs=0.01)


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.slow
def test_the_tables_give_each_guarantee_or_the_reason(qswitch):
    policies = (
        "--policy",
        "lp1",
        "lp-priced",
        "--load",
        "0.3",
        "--slots",
        "5000",
        "--replications",
        "2",
    )
    printed = qswitch("bench", "k4", "blocking-k4", *policies, "--jobs", "1").out
    assert f"{lp.guarantee('k4', 'lp-priced'):.3f}\n" in printed
    assert "lp1 on blocking-k4 has no guarantee: its proof does not cover attempts" in printed
    assert "lp-priced on blocking-k4 has no guarantee: its proof does not cover a min_" in printed
    assert "Of the exact capacity, lp-priced carries " in printed
    assert "(proved: at least 67%)." in printed


def test_no_edge_keeps_a_tight_pool_from_the_others():
    switch = Switch(
        [(0, 1), (0, 2), (1, 2), (1, 3), (2, 3)],
        entanglement_rate=[0.6, 0.54, 0.3, 0.26],
        decoherence=0.01,
        buffer_size=[3, 1, 1, 1],
        request_rate=[0.02, 0.064, 0.05, 0.043, 0.018],
        shared_memories=2,
        attempts=2,
    )
    limit = baselines.stability_limit("lp-priced", switch, slots=100_000, replications=1)
    assert limit.mean > 0.8 * baselines.mdp.capacity(switch, tolerance=1e-3).scale


@pytest.mark.parametrize("task", ["pool-star", "pool-ghz"])
def test_its_allotment_carries_a_pool_that_the_default_one_cannot(task):
    switch = load_switch(f"suite2/{task}")
    lengths = {"slots": 100_000, "replications": 2}
    assert baselines.stability_limit("lp-priced", switch, **lengths).mean > 1.05
    assert baselines.stability_limit("max-weight", switch, **lengths).mean < 0.95


def test_the_smallest_buffer_is_found_just_below_where_the_proof_ends():
    switch = switch_of([(0, 1)], entanglement_rate=0.3, decoherence=0.05, cutoff=11)
    shares = [lp.guarantee(switch.replace(buffer_size=size), "lp-priced") for size in (2, 3)]
    assert lp.smallest_buffer(switch, np.mean(shares), "lp-priced") == 3
    with pytest.raises(InputError, match="too many sets of ages"):
        lp.smallest_buffer(switch, 0.99, "lp-priced")


def test_an_edge_that_needs_the_whole_pool_to_purify_does_not_starve():
    switch = switch_of(
        entanglement_rate=[0.39, 0.89, 0.1],
        decoherence=[0.005, 0.1, 0.0035],
        buffer_size=[3, 3, 1],
        request_rate=[0.04, 0.024],
        link_fidelity=0.8584,
        purify_rounds=[2, 1, 0],
        min_fidelity=[0.8038, 0.7675],
        shared_memories=5,
    )
    found = baselines.evaluate("lp-priced", switch, slots=30_000, replications=2)
    assert found.edge_throughput == pytest.approx(switch.request_rate, rel=0.1)
