"""Results from other papers. docs/published.md shows the same figures."""

import itertools

import numpy as np
import pytest

import baselines
from baselines import mdp
from qswitch_gym import Switch

SLOT = 0.002  # continuous time is approached with short slots


def links(rates, memories, loss, size=2, slot=SLOT):
    return Switch(
        itertools.combinations(range(len(rates)), size),
        entanglement_rate=np.multiply(rates, slot),
        decoherence=loss * slot,
        buffer_size=memories,
        request_rate=3 * slot,
    )


def vardoyan(rates, memories, loss):
    others = sum(rates) - np.array(rates)[:, None]
    ratios = np.cumprod(
        np.array(rates)[:, None] / (others + loss * np.arange(1, memories + 1)), axis=1
    )
    return (others * ratios).sum() / (1 + ratios.sum())


def swapped_at_once(switch, slot=SLOT):
    return baselines.evaluate("greedy", switch, slots=round(4_000 / slot)).throughput.mean / slot


@pytest.mark.slow
@pytest.mark.parametrize("case", [([1] * 4, 2, 0.5), ([2, 1, 0.5], 3, 0.2)])
def test_vardoyan_guha_nain_and_towsley(case):
    assert vardoyan([1] * 4, 2, 0.5) == pytest.approx(1.764706)
    assert swapped_at_once(links(*case)) == pytest.approx(vardoyan(*case), rel=0.01)


def test_holding_stock_back_beats_swapping_at_once():
    best = mdp.solve(links([1] * 5, 2, 0, slot=1e-5), 1, tolerance=1e-11).gain / 1e-5
    assert best / vardoyan([1] * 5, 2, 0) == pytest.approx(1.017, abs=0.001)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "size"), [(5, 3), (6, 4)])
def test_nain_vardoyan_guha_and_towsley(count, size):
    switch = links([1] * count, 10_000, 0, size, slot=0.01)
    assert swapped_at_once(switch, 0.01) == pytest.approx(count / size, rel=0.01)


@pytest.mark.parametrize("demand", [(1, 0.1), (1, 1), (0.1, 1), (1, 0.6)])
def test_the_region_of_one_slot_lifetimes(demand):
    first, hub, last = chances = 0.6, 0.7, 0.4
    switch = Switch(
        [(0, 1), (1, 2)],
        entanglement_rate=chances,
        decoherence=0,
        cutoff=0,
        buffer_size=1,
        request_rate=demand,
    )
    either = hub * (1 - (1 - first) * (1 - last))
    wanted = min(first * hub / demand[0], hub * last / demand[1], either / sum(demand))
    assert mdp.capacity(switch).scale == pytest.approx(wanted, rel=1e-5)
