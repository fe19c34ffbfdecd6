"""A ``WeightPolicy`` plays what its plain twin plays, compiled or not, and in any loop."""

import collections
import pickle

import gymnasium as gym
import numba
import numpy as np
import pytest
from helpers import make, switch_of
from hypothesis import given
from mixed_switches import quick, switches, with_traffic

import baselines
from baselines import PolicyError, WeightPolicy
from qswitch_gym import InputError, heaviest_matching, load_switch

pytestmark = pytest.mark.filterwarnings("ignore:.*too few")
SHORT = {"slots": 100, "replications": 1}


@numba.njit
def mixed(obs):
    """It reads every part of the observation, and has no ties."""
    hidden = obs.entanglement.sum() + obs.age.sum() + obs.rounds.sum() + obs.swap_round.sum()
    hidden += obs.fidelity.sum() + obs.werner.sum()
    return (
        obs.wait
        + np.sin(hidden * np.arange(1, len(obs.wait) + 1)) * np.sqrt(obs.requests + 1)
        - 0.7
    )


class ByHand:
    """The same rule, with a list of when each request came."""

    def __init__(self, switch):
        self.switch = switch

    def reset(self):
        self.came = [collections.deque() for _ in self.switch.edges]
        self.steps = 0

    def act(self, obs):
        slot = self.steps // self.switch.swap_rounds
        waits = np.array([slot - line[0] if line else 0 for line in self.came])
        for line, waiting in zip(self.came, obs["requests"], strict=True):
            assert len(line) == waiting
        keys = "age", "rounds", "swap_round", "fidelity", "werner"
        counts = dict.fromkeys(keys, np.zeros(0)) | obs | {"wait": waits}
        weights = mixed.py_func(collections.namedtuple("Counts", counts)(**counts))
        return heaviest_matching(self.switch, weights, obs)

    def observe(self, info):
        slot, swap_round = divmod(self.steps, self.switch.swap_rounds)
        self.steps += 1
        lost = info.get("lost", 0 * info["served"])
        for edge, line in enumerate(self.came):
            if info["served"][edge]:
                line.popleft()
            deadline = np.inf if self.switch.deadline is None else self.switch.deadline[edge]
            while swap_round == self.switch.swap_rounds - 1 and line and slot - line[0] >= deadline:
                line.popleft()
                lost[edge] -= 1
            line.extend([slot] * (info["arrivals"][edge] - lost[edge]))


@quick(25)
@given(switches().flatmap(with_traffic))
def test_on_any_switch_it_plays_the_rule_that_was_written_by_hand(switch):
    wanted = baselines.evaluate(ByHand, switch, **SHORT).trace.tolist()
    for weights in (mixed, mixed.py_func):
        assert baselines.evaluate(WeightPolicy(weights), switch, **SHORT).trace.tolist() == wanted

    env = gym.make("QuantumSwitch-v0", switch=switch, action_mode="scores")
    teacher = baselines.EnvPolicy(WeightPolicy(mixed), env)
    env.reset(seed=0)
    backlogs = [
        env.step(teacher.act())[0]["requests"].sum() for _ in range(100 * switch.swap_rounds)
    ]
    assert backlogs[switch.swap_rounds - 1 :: switch.swap_rounds] == wanted


def test_in_a_loop_of_ones_own_it_needs_no_info():
    switch = load_switch("pentagon")
    policy = pickle.loads(pickle.dumps(WeightPolicy(mixed)(switch)))
    env = make(switch)
    obs, _ = env.reset(seed=0)
    backlogs = []
    for _ in range(100):
        obs = env.step(policy.act(obs))[0]
        backlogs.append(obs["requests"].sum())
    assert backlogs == baselines.evaluate(ByHand, switch, **SHORT).trace.tolist()


def test_it_carries_what_max_weight_carries_and_takes_the_guard():
    policy = WeightPolicy(lambda obs: obs.wait)
    limits = [
        baselines.stability_limit(each, "triangle", slots=8_000, replications=2).mean
        for each in (policy, "max-weight")
    ]
    assert limits[0] == pytest.approx(limits[1], rel=0.08)
    switch = load_switch("triangle").scaled(0.4)
    runs = [
        baselines.evaluate(baselines.guarded(p), switch, **SHORT)
        for p in (WeightPolicy(mixed), ByHand)
    ]
    assert runs[0].trace.tolist() == runs[1].trace.tolist()


def test_on_a_large_switch_a_solver_finishes_the_matching():
    switch = load_switch("k32").scaled(3)
    own, built_in = (
        baselines.evaluate(policy, switch, **SHORT).trace.tolist()
        for policy in (WeightPolicy(lambda obs: obs.requests), "max-weight")
    )
    assert own == built_in


def spoiling(obs):
    obs.requests[:] = 1
    return obs.requests


def test_the_function_cannot_change_the_switch():
    runs = [
        baselines.evaluate(WeightPolicy(f), "k4", **SHORT)
        for f in (spoiling, lambda obs: np.ones(6))
    ]
    assert runs[0].trace.tolist() == runs[1].trace.tolist()


def raising(obs):
    if obs.requests.sum() > 0:
        raise ValueError("too busy")
    return obs.requests


@pytest.mark.parametrize("wrap", [lambda f: f, pytest.param(numba.njit, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        (raising, "weights raised ValueError: too busy"),
        (lambda obs: obs.entanglement, r"must have shape \(2,\)"),
        (lambda obs: obs.requests * np.nan, "must be finite"),
        (lambda obs: obs.queues, "queues"),
    ],
)
def test_a_fault_is_named(wrap, weights, cause):
    with pytest.raises(PolicyError, match=cause):
        baselines.evaluate(WeightPolicy(wrap(weights)), switch_of(), **SHORT)


def test_it_takes_only_a_function():
    with pytest.raises(InputError, match="must be a function"):
        WeightPolicy([1, 2])


@pytest.mark.slow
def test_a_sweep_sends_it_to_its_workers():
    options = {"slots": 2_000, "replications": 2}
    table = baselines.compare(WeightPolicy(mixed), "k4", jobs=2, **options)
    assert table["policy"].item() == "mixed"
    assert table["backlog"].item() == baselines.evaluate(ByHand, "k4", **options).backlog.mean
