"""What the author of a policy is given: ``observe``, ``heaviest_matching`` and the mean stock."""

from collections import deque

import numpy as np
import plain_model as plain
import pytest
from helpers import every_matching, make, switch_of
from hypothesis import given
from mixed_switches import quick, switches

import baselines
from baselines import lp
from qswitch_gym import InputError, heaviest_matching, load_switch

FAILING = switch_of(swap_success=0.6, request_rate=[0.1, 0.02], swap_rounds=2)


class OldestFirst:
    """It fails unless the events that it is told add up to the queues."""

    def __init__(self, switch):
        self.switch = switch

    def reset(self):
        self.infos = []
        self.waiting = [deque() for _ in self.switch.edges]

    def act(self, obs):
        waits = [len(self.infos) - own[0] + 1 if own else 0 for own in self.waiting]
        return heaviest_matching(self.switch, waits, obs)

    def observe(self, info):
        self.infos.append(info)
        for own, served, arrived in zip(
            self.waiting, info["served"], info["arrivals"], strict=True
        ):
            for _ in range(served):
                own.popleft()
            own.extend([len(self.infos)] * arrived)


def test_a_policy_observes_what_the_env_would_tell_it():
    evaluated = OldestFirst(FAILING)
    baselines.evaluate(evaluated, FAILING, slots=200, replications=1, seed=4)
    by_hand = OldestFirst(FAILING)
    by_hand.reset()
    env = make(FAILING)
    obs = env.reset(seed=4)[0]
    for _ in range(400):
        obs, *_, info = env.step(by_hand.act(obs))
        by_hand.observe(info)
    np.testing.assert_equal(evaluated.infos, by_hand.infos)


@pytest.mark.slow
def test_the_events_add_up_in_a_stability_limit_too():
    switch = FAILING.replace(swap_rounds=1)
    limit = baselines.stability_limit(OldestFirst, switch, slots=20_000, replications=1)
    assert limit.mean == pytest.approx(baselines.mdp.capacity(switch).scale, rel=0.1)


def test_a_vector_policy_and_a_built_in_one_can_observe():
    arrived = []

    class Idle:
        def act(self, obs, masks):
            return np.zeros(len(obs), int)

        def observe(self, info):
            arrived.append(info["arrivals"])

    baselines.evaluate(baselines.VectorPolicy(Idle()), "k4", slots=100, replications=2)
    assert np.shape(arrived) == (100, 2, 6)
    greedy = baselines.make_policy("greedy", "k4")
    greedy.observe = (seen := []).append
    baselines.evaluate(greedy, "k4", slots=100, replications=1)
    np.testing.assert_equal([info["arrivals"] for info in seen], np.array(arrived)[:, 0])


def test_observe_is_called_whatever_its_parameter_is_named():
    served = []

    class Counting:
        def observe(self, events):
            served.append(events["served"].sum())

        def act(self, obs):
            return heaviest_matching("k4", obs["requests"], obs)

    baselines.evaluate(Counting, "k4", slots=200, replications=1)
    assert len(served) == 200
    assert sum(served) > 50


@quick(40)
@given(switches())
def test_the_heaviest_matching_is_that_of_brute_force(switch):
    env = make(switch)
    rng = np.random.default_rng(0)
    obs = env.reset(seed=0)[0]
    for _ in range(20):
        weights = rng.normal(1, 1, len(switch.edges))
        ready = np.isin(
            range(len(weights)), plain.ready_edges(switch, plain.stocks_in(switch, obs))
        )
        servable = ready & (obs["requests"] > 0)
        allowed = [row for row in every_matching(switch) if (row <= servable).all()]
        found = heaviest_matching(switch, weights, obs)
        assert found.tolist() == max(allowed, key=weights.dot).tolist()
        obs = env.step(found * (rng.random() < 0.3))[0]


@pytest.mark.parametrize(
    ("weights", "obs", "cause"),
    [
        ([1, 2, 3], {"entanglement": [1, 1, 1], "requests": [1, 1]}, "weights"),
        ([1, np.nan], {"entanglement": [1, 1, 1], "requests": [1, 1]}, "finite"),
        ([1, 2], np.zeros(12), "dict with the key"),
    ],
)
def test_heaviest_matching_names_what_does_not_fit(weights, obs, cause):
    with pytest.raises(InputError, match=cause):
        heaviest_matching("fragile-path", weights, obs)


def test_counts_are_never_rounded():
    obs = {"entanglement": [1, 1, 1], "requests": [1.1, 1.9]}
    with pytest.raises(InputError, match="whole numbers"):
        baselines.make_policy("max-weight", "fragile-path").act(obs)
    with pytest.raises(InputError, match="whole numbers"):
        baselines.rl.features(load_switch("fragile-path"), obs)


@pytest.mark.parametrize("swap_rounds", [1, 3])
def test_the_stock_of_an_unused_node_has_the_mean_of_its_chain(swap_rounds):
    switch = switch_of(request_rate=0, decoherence=[0.1, 0.3, 1], swap_rounds=swap_rounds)
    wanted = [lp.stationary_distribution(0.5, loss, 2, 0) @ [0, 1, 2] for loss in (0.1, 0.3, 1)]
    assert baselines.evaluate("greedy", switch).stock == pytest.approx(wanted, rel=0.01)
