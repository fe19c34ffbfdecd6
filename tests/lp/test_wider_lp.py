"""The paper's LPs and guarantees with groups and a cap."""

import numpy as np
import pytest
from helpers import WIDER, every_matching, is_matching, random_edges, random_groups, switch_of
from scipy.optimize import linprog

import baselines
from baselines import lp, mdp
from qswitch_gym import InputError, load_switch

FANO = [(0, 1, 2), (0, 3, 4), (0, 5, 6), (1, 3, 5), (1, 4, 6), (2, 3, 6), (2, 4, 5)]


@pytest.mark.parametrize("cap", [None, 1, 2])
@pytest.mark.parametrize("draw", [random_groups, random_edges])
@pytest.mark.parametrize("seed", range(3))
def test_against_the_lp_over_every_schedule(seed, draw, cap):
    rng = np.random.default_rng(seed)
    edges = draw(rng, 6)
    rates = {
        "request_rate": rng.random(len(edges)),
        "swap_success": rng.uniform(0.5, 1, len(edges)),
    }
    switch = switch_of(
        edges, nodes=range(6), entanglement_rate=rng.uniform(0.6, 1, 6), max_swaps=cap, **rates
    )
    table, weights = every_matching(switch), rng.random(len(edges))
    uses = np.vstack(
        [[[node in edge for edge in edges] for node in range(6)] @ table.T, np.ones(len(table))]
    )
    supply = [*switch.entanglement_rate, 1]
    best = -linprog(-table @ (weights * switch.swap_success), uses, supply).fun
    solution = lp.solve(switch, weights)
    assert solution.value == pytest.approx(best) == lp.solve(switch, weights, solver="pulp").value
    mixture = lp.decompose(switch, solution.rates)
    assert all(is_matching(switch, row) for row in mixture.matchings)
    assert mixture.probabilities @ mixture.matchings == pytest.approx(solution.rates, abs=1e-7)

    meets = np.column_stack([-(table * switch.swap_success).T, switch.request_rate])
    rows = np.vstack([np.pad(uses, ((0, 0), (0, 1))), meets])
    most = -linprog([0] * len(table) + [-1], rows, supply + [0] * len(edges)).fun
    assert lp.capacity_bound(switch).scale == pytest.approx(most)


def test_three_sevenths_is_tight_on_the_fano_plane():
    switch = switch_of(FANO, entanglement_rate=1, decoherence=0)
    rates = lp.solve(switch, 1, blossoms=False).rates
    assert lp.guarantee(switch, "lp2") == pytest.approx(3 / 7)
    assert lp.decompose(switch, 3 / 7 * rates).probabilities == pytest.approx([1 / 7] * 7)
    with pytest.raises(InputError, match="outside"):
        lp.decompose(switch, 0.44 * rates)


def test_gamma_is_a_union_bound_over_a_group():
    each = lp.availability(0.3, 0.01, 5, 0.3)
    switch = switch_of([(0, 1), (0, 1, 2)], entanglement_rate=0.3, decoherence=0.01, buffer_size=5)
    assert lp.guarantee(switch) == pytest.approx(3 * each - 2)


ROOMY = {"decoherence": 0.005, "buffer_size": 5}


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["lp1", "lp2"])
@pytest.mark.parametrize(
    "switch",
    [
        load_switch("ghz-square").replace(**ROOMY),
        load_switch("ghz-five").replace(**ROOMY, entanglement_rate=0.6),
        load_switch("one-swap").replace(**ROOMY),
        load_switch("ghz-five").replace(**ROOMY, entanglement_rate=0.9, max_swaps=1),
    ],
    ids=["groups", "failing swaps", "cap", "both"],
)
def test_the_guarantee_is_carried(policy, switch):
    share = lp.guarantee(switch, policy)
    promised = switch.scaled(share * lp.capacity_bound(switch).scale)
    assert share > 0.1
    assert baselines.stability_limit(policy, promised, slots=60_000, replications=2).mean > 0.985


@pytest.mark.parametrize("name", WIDER)
def test_the_bound_holds_and_a_guarantee_is_given_only_where_proved(name):
    assert mdp.capacity(name).lower <= lp.capacity_bound(name).scale
    if "aging" in name:
        with pytest.raises(InputError, match="no guarantee"):
            lp.guarantee(name)


@pytest.mark.parametrize("supply", [0.3, 0.95])
def test_any_ties_give_a_plan_of_the_same_value(supply):
    rng = np.random.default_rng(0)
    switch = switch_of(random_groups(rng), entanglement_rate=supply)
    policy = baselines.make_policy("lp1", switch)
    for weights in rng.integers(0, 9, (30, len(switch.edges))):
        mixture = policy._mixture_for(weights.astype(float))
        assert all(is_matching(switch, row) for row in mixture.matchings)
        value = mixture.probabilities @ mixture.matchings @ weights
        assert value == pytest.approx(lp.solve(switch, weights, solver="pulp").value, abs=1e-6)
