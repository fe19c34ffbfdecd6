"""``EnvPolicy`` plays in any of our envs the run that ``evaluate`` plays."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import switch_of
from hypothesis import given
from hypothesis import strategies as st
from mixed_switches import quick, switches, with_traffic

import baselines
from baselines import EnvPolicy, PolicyError, VectorPolicy
from qswitch_gym import InputError, heaviest_matching, load_switch, switch_set

SLOTS = 100
ENVS = {
    "edges": ("QuantumSwitch-v0", {}),
    "index": ("QuantumSwitch-v0", {"action_mode": "index", "observation": "flat"}),
    "scores": ("QuantumSwitch-v0", {"action_mode": "scores"}),
    "universal": ("QuantumSwitch-v0", {"observation": "universal"}),
    "any": ("QuantumSwitch-Any-v0", {}),
}


def assert_same_run(policy, switch, kind="edges", **more):
    name, options = ENVS[kind]
    envs = gym.make_vec(
        name, 2, switch=switch, reward=lambda slot: -slot.next_requests.sum(), **options, **more
    )
    teacher = EnvPolicy(policy, envs)
    envs.reset(seed=7)
    backlogs = []
    for _ in range(SLOTS * switch.swap_rounds):
        actions = teacher.act()
        assert envs.action_space.contains(actions)
        assert (teacher.act() == actions).all()
        backlogs.append(-envs.step(actions)[1])
    run = baselines.evaluate(policy, switch, slots=SLOTS, replications=2, seed=7)
    at_slot_ends = backlogs[switch.swap_rounds - 1 :: switch.swap_rounds]
    assert np.transpose(at_slot_ends).tolist() == run._runs["trace"].tolist()


@pytest.mark.filterwarnings("ignore:.*too few")
@pytest.mark.parametrize(
    "name",
    [
        "priced:rehearse=false",
        "random",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("lp1", "mew", "generalist")),
    ],
)
def test_on_any_switch_and_in_any_env(name):
    @quick(30)
    @given(switches().flatmap(with_traffic), st.sampled_from(list(ENVS)))
    def check(switch, kind):
        assert_same_run(name, switch, kind)

    check()


class Counting:
    """It has state, and needs the info."""

    def __init__(self, switch):
        self.switch = switch

    def reset(self, seed):
        self.rng = np.random.default_rng(seed)
        self.arrived = np.zeros(len(self.switch.edges))

    def act(self, obs):
        weights = self.arrived * self.rng.random(len(self.arrived)) - 3
        return heaviest_matching(self.switch, weights, obs)

    def observe(self, info):
        self.arrived += info["arrivals"]


@pytest.mark.filterwarnings("ignore:.*too few")
@pytest.mark.parametrize(
    "policy",
    [
        Counting,
        baselines.guarded(Counting),
        VectorPolicy(lambda obs, masks: masks.cumsum(axis=1).argmax(axis=1)),
    ],
)
def test_every_kind_of_policy(policy):
    assert_same_run(policy, load_switch("fragile-path").scaled(0.6), "scores")


def test_scores_can_leave_part_of_a_pool_idle():
    switch = switch_of(buffer_size=3, shared_memories=6, request_rate=0.3)
    assert_same_run(lambda obs: [*heaviest_matching(switch, 1, obs), 1, 2, 1], switch, "any")


@pytest.mark.filterwarnings("ignore:.*too few")
def test_it_takes_gymnasiums_own_vector_env_too():
    assert_same_run("random", switch_of(), vectorization_mode="sync")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::qswitch_gym.InputWarning")
def test_a_model_behind_a_wrapper_with_memory():
    from stable_baselines3 import PPO

    def wrap(env):
        return gym.wrappers.FrameStackObservation(env, 3)

    switch = load_switch("triangle")
    env = wrap(gym.make("QuantumSwitch-v0", switch=switch, action_mode="index", observation="flat"))
    assert_same_run(PPO("MlpPolicy", env, seed=0), switch)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_it_follows_each_copy_to_its_next_switch_while_other_actions_are_played(mode):
    choices = [each for each in switch_set("train")[:24] if not each.shared_memories]
    options = {"switch": choices, "max_episode_steps": 15, "autoreset_mode": mode}
    envs = gym.make_vec("QuantumSwitch-Any-v0", 3, **options)
    teacher = EnvPolicy("greedy", envs)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    seen = set()
    for _ in range(70):
        labels = teacher.act()
        for copy, switch in enumerate(envs.switches):
            own = gym.make("QuantumSwitch-v0", switch=switch)
            obs, _ = own.reset(options={"state": envs.get_state()[copy]})
            wanted = baselines.make_policy("greedy", switch).act(obs)
            assert (labels[copy, : len(wanted)] > 0).tolist() == (wanted > 0).tolist()
            seen.add(switch)
        envs.step(envs.action_space.sample())
    assert len(seen) > 6


def test_a_single_env_gets_a_single_action_and_faults_are_named():
    env = gym.make("QuantumSwitch-v0", switch=switch_of(), action_mode="index")
    env.reset(options={"entanglement": [0, 1, 1], "requests": [1, 1]})
    assert env.unwrapped.matchings[EnvPolicy("greedy", env).act()].tolist() == [0, 1]
    with pytest.raises(PolicyError, match="matching"):
        EnvPolicy(lambda obs: [1, 1], env).act()
    with pytest.raises(InputError, match="one of our envs"):
        EnvPolicy("greedy", gym.make("CartPole-v1"))
