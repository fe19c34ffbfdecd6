"""Groups and the cap on swaps, against every legal schedule."""

import itertools

import numpy as np
import pytest
from helpers import every_matching, make, random_edges, random_groups, switch_of

from qswitch_gym import InputError, TooLargeError
from qswitch_gym.matching.heaviest import heaviest_matching, new_matcher, solve_matching
from qswitch_gym.matching.rules import rules_of

CASES = list(itertools.product([random_groups, random_edges], [None, 1, 2], range(2)))


def drawn(draw, cap, seed):
    return switch_of(draw(np.random.default_rng(seed), 6), max_swaps=cap)


@pytest.mark.parametrize(("draw", "cap", "seed"), CASES)
def test_the_index_table_and_the_heaviest_schedule(draw, cap, seed):
    switch, rng = drawn(draw, cap, seed), np.random.default_rng(seed)
    table, matcher = every_matching(switch), new_matcher(rules_of(switch))
    assert sorted(make(switch).unwrapped.matchings.tolist()) == table.tolist()
    for _ in range(5):
        weights = rng.normal(1, 1, len(switch.edges))
        searched, solved = heaviest_matching(matcher, weights), np.zeros(len(weights), np.int8)
        solve_matching(matcher, solved)
        assert searched.tolist() == solved.tolist() == table[(table @ weights).argmax()].tolist()


@pytest.mark.parametrize(("draw", "cap", "seed"), CASES)
def test_the_lower_index_wins(draw, cap, seed):
    switch, rng = drawn(draw, cap, seed), np.random.default_rng(seed)
    env = make(switch)
    for _ in range(20):
        stock, action = rng.random(len(switch.nodes)) < 0.9, rng.integers(2, size=len(switch.edges))
        env.reset(options={"entanglement": stock, "requests": np.ones_like(action)})
        wanted, free = [], set(itertools.compress(switch.nodes, stock))
        for edge, chosen in zip(switch.edges, action, strict=True):
            wanted.append(int(chosen and set(edge) <= free and sum(wanted) < (cap or 9)))
            free -= set(edge) if wanted[-1] else set()
        assert env.step(action)[-1]["served"].tolist() == wanted


def test_strict_refuses_more_than_the_cap():
    env = make(switch_of([(0, 1), (2, 3)], max_swaps=1), strict=True)
    env.reset()
    with pytest.raises(InputError, match="max_swaps is 1"):
        env.step([1, 1])


def test_too_large_a_search_is_refused_at_once():
    switch = switch_of(itertools.combinations(range(40), 3))
    with pytest.raises(TooLargeError, match="heaviest schedule"):
        make(switch, action_mode="scores")
    with pytest.raises(TooLargeError, match="matchings"):
        make(switch, action_mode="index")
