"""No built-in policy starves an edge of a pool for want of an option."""

import pytest
from helpers import switch_of

import baselines
from qswitch_gym import load_switch


@pytest.mark.parametrize("name", ["max-weight", "greedy", "mew", "lp1"])
def test_stock_that_no_edge_can_use_is_dropped(name):
    fading = {"link_fidelity": 0.97, "fidelity_decay": 0.03, "min_fidelity": 0.85}
    links = {"entanglement_rate": 0.2, "decoherence": 0, "shared_memories": 4, "attempts": 2}
    switch = switch_of([(0, 1), (0, 2)], request_rate=0.02, **fading, **links)
    found = baselines.evaluate(name, switch, slots=10_000, replications=4)
    assert found.throughput.mean == pytest.approx(0.04, rel=0.1)


@pytest.mark.slow
def test_mew_lets_an_edge_purify_in_a_small_pool():
    purifying = {"purify_rounds": 1, "link_fidelity": 0.9, "min_fidelity": [0, 0.85]}
    switch = switch_of(decoherence=0.02, shared_memories=3, request_rate=[0.1, 0.01], **purifying)
    found = baselines.evaluate("mew", switch, slots=20_000)
    assert found.edge_throughput == pytest.approx([0.1, 0.01], rel=0.1)


@pytest.mark.parametrize("name", ["lp1", "lp2"])
def test_the_papers_algorithms_allot_for_their_plan(name):
    light = load_switch("suite3/pools-3").scaled(0.2)
    found = baselines.evaluate(name, light, slots=4_000, replications=4)
    assert found.throughput.mean == pytest.approx(light.request_rate.sum(), rel=0.15)


def test_only_frames_that_grow_have_a_guarantee():
    table = baselines.compare(["lp1", "lp1:frame=20"], "k4", [0.3], slots=5_000, jobs=1)
    assert table["guarantee"].notna().tolist() == [True, False]
    assert 2 * table["backlog"][0] < table["backlog"][1]
