"""A plan that `lp1` or `lp2` takes from its memory is as good as one that is solved anew."""

import numpy as np
import pytest

import baselines
from baselines import lp
from baselines.lp.guarantees import scale_of
from baselines.simulation.run import Simulation
from benchmarks.random_switches import random_switch, with_groups


@pytest.mark.parametrize("name", ["lp1", "lp2"])
@pytest.mark.parametrize("seed", range(4))
def test_every_remembered_plan_is_optimal_for_its_queues(name, seed):
    rng = np.random.default_rng(seed)
    switch = random_switch(rng, nodes=5)
    count = len(switch.edges)
    switch = [
        switch.replace(entanglement_rate=0.95, holding_cost=rng.uniform(1, 5, count)),
        switch.replace(max_swaps=1, swap_success=rng.uniform(0.5, 1, count)),
        switch.replace(shared_memories=3, attempts=1),
        with_groups(switch, rng),
    ][seed]
    policy = baselines.make_policy(name, switch, frame=1)
    solves = []
    assist = policy.assist
    policy.assist = lambda *arguments: solves.append(assist(*arguments))
    Simulation(switch, policy, [0]).run(400)

    plans = policy.memory
    places = np.flatnonzero(plans.queues[:, 0] >= 0)
    assert len(solves) < len(places) / 2
    for place in places[:: len(places) // 40 + 1]:
        rows = np.argmax(plans.thresholds[place] >= 1) + 1
        rates = np.diff(plans.thresholds[place, :rows], prepend=0) @ plans.matchings[place, :rows]
        weights = plans.queues[place] * switch.holding_cost
        best = lp.solve(switch, weights, blossoms=name == "lp1").value * scale_of(switch, name)
        assert (weights * switch.swap_success) @ rates == pytest.approx(best, rel=1e-7)
        assert not rates[weights == 0].any()
