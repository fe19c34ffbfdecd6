"""Deadlines, limits and bursts, against a plain list of requests and the published values."""

import math

import gymnasium as gym
import numpy as np
import plain_model as plain
import pytest
from helpers import TRAFFIC, make, switch_of
from hypothesis import given
from mixed_switches import quick, switches, with_traffic

import baselines
from baselines import evaluate
from baselines.simulation.run import unrelated_seed
from qswitch_gym import TRAFFIC_FEATURES, InputError, Switch, load_switch

SLOTS = 400
WARM_UP = SLOTS // 10


class PlainQueue:
    """Keeps the slot in which each request came."""

    def __init__(self, switch, edge):
        self.deadline = plain.setting(switch, "deadline", edge)
        self.limit = plain.setting(switch, "queue_limit", edge)
        self.waiting = []
        self.served = []  # the slot in which each came, and that of its service
        self.came = []
        self.lost = []  # the slot in which each was lost

    def serve(self, slot):
        self.served.append((self.waiting.pop(0), slot))

    def end_slot(self, slot, arrivals):
        """Returns how many were lost."""
        before = len(self.waiting) + arrivals
        self.waiting = [came for came in self.waiting if slot < came + self.deadline]
        self.waiting += [slot] * int(min(arrivals, self.limit - len(self.waiting)))
        self.came += [slot] * arrivals
        self.lost += [slot] * (before - len(self.waiting))
        return before - len(self.waiting)

    def waits(self):
        return [slot - came for came, slot in self.served if came >= WARM_UP]

    def on_time(self, goal):
        """Leaves out those that still wait, and may yet be served in time."""
        undecided = sum(came >= WARM_UP and SLOTS - came <= goal for came in self.waiting)
        judged = sum(came >= WARM_UP for came in self.came) - undecided
        return sum(wait <= goal for wait in self.waits()) / judged if judged else math.nan

    def loss(self):
        came = sum(slot >= WARM_UP for slot in self.came)
        return sum(slot >= WARM_UP for slot in self.lost) / came if came else math.nan


def played(switch, policy):
    """Each edge's plain queue after a run in the env, which must agree with it at every step."""
    env = make(switch, reward="loss", max_episode_steps=-1)
    obs = env.reset(seed=3)[0]
    policy.reset(unrelated_seed(3))
    queues = [PlainQueue(switch, edge) for edge in range(len(switch.edges))]
    for step in range(SLOTS * switch.swap_rounds):
        slot = step // switch.swap_rounds
        obs, reward, *_, info = env.step(policy.act(obs))
        next_slot = (step + 1) // switch.swap_rounds
        lost = [0] * len(queues)
        for edge, queue in enumerate(queues):
            if info["served"][edge]:
                queue.serve(slot)
            if next_slot > slot:
                lost[edge] = queue.end_slot(slot, int(info["arrivals"][edge]))
        assert list(info.get("lost", [0] * len(queues))) == lost
        assert reward == pytest.approx(-plain.cost_of(switch, lost))
        assert obs["requests"].tolist() == [len(queue.waiting) for queue in queues]
        if switch.deadline is not None:
            oldest = [next_slot - queue.waiting[0] if queue.waiting else 0 for queue in queues]
            assert obs["wait"].tolist() == oldest
    assert obs in env.observation_space
    return queues


@pytest.mark.parametrize("name", ["random", "priced", "earliest-deadline"])
@pytest.mark.filterwarnings("ignore:.*too few for any figure", "ignore:.*is always 0")
def test_each_edges_figures_are_those_of_a_plain_list(name):
    @quick(25)
    @given(switches().flatmap(with_traffic))
    def check(switch):
        options = {"rehearse": False} if name == "priced" else {}
        policy = baselines.make_policy(name, switch, **options)
        queues = played(switch, policy)
        found = evaluate(policy, switch, slots=SLOTS, replications=1, seed=3)
        for edge, queue in enumerate(queues):
            assert len(queue.came) == len(queue.served) + len(queue.lost) + len(queue.waiting)
            if np.isinf(found.edge_backlog[edge]):  # no policy can serve it
                continue
            loss = found.edges["loss"].iloc[edge]
            is_withheld = math.isnan(loss) and len(queue.waiting) > len(queue.lost)
            assert is_withheld or not queue.came or loss == pytest.approx(queue.loss(), nan_ok=True)
            for goal in (1, 4):
                wanted = pytest.approx(queue.on_time(goal), nan_ok=True)
                assert found.on_time(goal)[edge] == wanted
            for level in (0.5, 0.99) if queue.waits() else ():
                wanted = np.quantile(queue.waits(), level, method="inverted_cdf")
                assert found.wait_quantile(level)[edge] == wanted

    check()


@pytest.mark.parametrize("name", [name for name in TRAFFIC if "least_loss" in TRAFFIC[name]])
@pytest.mark.slow
def test_max_weight_has_the_reference_loss_and_backlog(name):
    wanted = TRAFFIC[name]
    found = evaluate("max-weight", Switch(**wanted["switch"]), slots=100_000)
    assert abs(found.loss.mean - wanted["max_weight_loss"]) < 2 * found.loss.margin < 0.02
    assert abs(found.backlog.mean - wanted["max_weight_backlog"]) < 2 * found.backlog.margin < 0.4


def published(author):
    (entry,) = (entry for name, entry in TRAFFIC.items() if name.startswith(author))
    return Switch(**entry["switch"]), entry["theirs"]


def test_the_loss_of_inesta_and_wehner():
    switch, loss = published("Inesta")
    assert baselines.mdp.minimum_loss(switch).loss == pytest.approx(loss, abs=1e-6)
    assert evaluate("greedy", switch, slots=200_000).loss.mean == pytest.approx(loss, rel=0.03)


@pytest.mark.slow
def test_the_time_between_deliveries_of_li_and_others():
    switch, (mean, p99) = published("Li,")
    found = evaluate("greedy", switch, slots=1_000_000)
    assert found.delay.mean == pytest.approx(mean, rel=0.006)
    assert found.wait_quantile(0.99)[0] == pytest.approx(p99, abs=1)


def test_bursts_have_their_mean_and_their_length():
    switch = switch_of([(0, 1)], request_rate=0.25, burstiness=4, burst_length=10)
    envs = gym.make_vec("QuantumSwitch-v0", 500, switch=switch)
    envs.reset(seed=0)
    is_on = np.array([envs.step(np.zeros((500, 1), int))[-1]["arrivals"] for _ in range(200)])
    assert is_on.mean() == pytest.approx(0.25, abs=0.015)
    assert is_on[0].mean() == pytest.approx(0.25, abs=0.06)
    assert (is_on[:-1] > is_on[1:]).sum() / is_on[:-1].sum() == pytest.approx(0.1, abs=0.005)


def test_bursts_leave_the_hardwares_draws_alone():
    def generated(switch):
        env = make(switch)
        env.reset(seed=0)
        return [env.step([0, 0])[-1]["generated"].tolist() for _ in range(50)]

    assert generated(switch_of(burstiness=3, burst_length=5)) == generated(switch_of())


@pytest.mark.parametrize("observation", ["counts", "flat", "graph"])
def test_every_observation_has_the_waits(observation):
    env = make(switch_of(request_rate=[1, 0], deadline=9), observation=observation)
    env.reset(seed=0)
    for _ in range(4):
        obs = env.step([0, 0])[0]
    assert obs in env.observation_space
    if observation == "graph":
        assert obs["traffic"].shape == (2, len(TRAFFIC_FEATURES))
        assert (obs["traffic"][:, TRAFFIC_FEATURES.index("wait")] > 0).tolist() == [True, False]
    elif observation == "flat":
        assert len(obs) == len(make(switch_of(), observation="flat").reset()[0]) + 2
        assert (obs[-2:] > 0).tolist() == [True, False]
    else:
        assert obs["wait"].tolist() == [4, 0]


def test_hardware_units():
    switch = switch_of(slot_seconds=1e-5, deadline_seconds=0.05, burstiness=2, burst_seconds=1e-3)
    assert switch.deadline.tolist() == [5_000] * 2
    assert switch.burst_length == pytest.approx([100] * 2)
    assert load_switch(switch.to_dict()) == switch


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"deadline": 0}, "deadline.* is 0"),
        ({"deadline": 2.5}, "deadline.* is 2.5"),
        ({"deadline_seconds": 1e-4, "slot_seconds": 1e-3}, "under one slot"),
        ({"deadline_seconds": 1}, "slot_seconds"),
        ({"queue_limit": 0}, "queue_limit.* is 0"),
        ({"burstiness": 0.5, "burst_length": 4}, "burstiness.* is 0.5"),
        ({"burstiness": 3}, "needs burst_length"),
        ({"burstiness": 20, "burst_length": 4}, "a burst brings 2 requests"),
        ({"burstiness": 1.1, "burst_length": 4}, "silences would last less than one slot"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(InputError, match=message):
        switch_of(**changes)


def test_capacity_is_that_of_patient_users_and_says_so():
    switch = switch_of(deadline=3)
    for solve in (baselines.mdp.capacity, baselines.lp.capacity_bound, baselines.lp.pair_bound):
        assert solve(switch).scale == solve(switch_of()).scale
        assert "patient users" in str(solve(switch))
    with pytest.raises(InputError, match="minimum_loss"):
        baselines.mdp.minimum_backlog(switch)


def test_the_verdict_allows_for_bursts():
    def verdict(rate, length):
        switch = switch_of([(0, 1)], request_rate=rate, burstiness=2, burst_length=length)
        return evaluate("greedy", switch, slots=100_000).stable

    assert verdict(0.25, 200) is True
    assert verdict(0.25, 50_000) is None
    assert verdict(0.49, 200) is False


def test_a_longer_slot_keeps_times_and_refuses_to_pass_a_deadline():
    switch = switch_of(entanglement_rate=0.01, request_rate=0.001, deadline=30)
    switch = switch.replace(burstiness=2, burst_length=50)
    longer = switch.coarsened(10)
    assert (longer.deadline.tolist(), longer.burst_length.tolist()) == ([3, 3], [5, 5])
    with pytest.raises(InputError, match="a deadline under one slot"):
        switch.coarsened(31)


@pytest.mark.filterwarnings("ignore:.*patient users")
def test_a_policy_that_needs_the_waits_is_told_why_it_has_no_limit():
    with pytest.raises(baselines.PolicyError, match="the observation has no wait"):
        baselines.stability_limit(lambda obs: 0 * obs["wait"], switch_of(deadline=3))
