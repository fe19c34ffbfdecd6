import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode
from helpers import every_matching, make, random_edges, switch_of

from qswitch_gym import InputError, TooLargeError, load_switch
from qswitch_gym.matching.heaviest import heaviest_matching, new_matcher, solve_matching
from qswitch_gym.matching.rules import rules_of

MODES = ["edges", "index", "scores"]
STOCKED = {"entanglement": [1, 1, 1], "requests": [2, 5]}


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("reward", ["backlog", "throughput", "weighted"])
@pytest.mark.parametrize("switch", ["k4", "aging-star", "ghz-five"])
def test_passes_gymnasiums_checker(mode, reward, switch):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(switch, action_mode=mode, reward=reward).unwrapped, skip_render_check=True)


def test_episodes_are_truncated_and_never_terminate():
    env = gym.make("qswitch_gym:QuantumSwitch-v0")
    env.reset(seed=0)
    ends = [env.step([0] * 6)[2:4] for _ in range(1000)]
    assert ends == [(False, False)] * 999 + [(False, True)]


@pytest.mark.parametrize(
    ("reward", "value"),
    [("backlog", -6), ("throughput", 1), ("weighted", 5), (lambda slot: slot.used.sum(), 2)],
)
def test_rewards(reward, value):
    env = make(switch_of(request_rate=0), reward=reward)
    env.reset(options=STOCKED)
    assert env.step([0, 1])[1] == value


def test_conflicts_go_to_the_lower_index_among_servable_edges():
    env = make(switch_of())
    env.reset(options=STOCKED)
    info = env.step([1, 1])[-1]
    assert (info["served"].tolist(), info["conflicts"]) == ([1, 0], 1)
    env.reset(options=STOCKED | {"entanglement": [0, 1, 1]})
    info = env.step([1, 1])[-1]
    assert (info["served"].tolist(), info["conflicts"]) == ([0, 1], 0)


@pytest.mark.parametrize(
    ("options", "action", "message"),
    [
        ({"strict": True}, [1, 1], r"not a matching: edges \(0, 1\) and \(1, 2\) share node 1"),
        ({}, [1, 0, 0], r"shape \(3,\)"),
        ({}, 1, "shape"),
        ({}, [2, 0], "0 or 1"),
        ({}, [0.5, 0], "0 or 1"),
        ({}, None, "action is None"),
        ({"action_mode": "index"}, 3, "from 0 to 2"),
        ({"action_mode": "index"}, -1, "from 0 to 2"),
        ({"action_mode": "scores"}, [np.nan, 0], "from -1 to 1"),
        ({"action_mode": "scores"}, [2, 0], "from -1 to 1"),
    ],
)
def test_a_refused_action_leaves_the_state(options, action, message):
    env, twin = make(switch_of(), **options), make(switch_of(), **options)
    for each in (env, twin):
        each.reset(seed=1, options=STOCKED)
    with pytest.raises(InputError, match=message):
        env.unwrapped.step(action)
    idle = np.zeros(env.action_space.shape, int)
    assert data_equivalence([env.step(idle) for _ in range(9)], [twin.step(idle) for _ in range(9)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"switch": "k5"}, "unknown scenario 'k5'"),
        ({"action_mode": "edge"}, "did you mean 'edges'"),
        ({"reward": "delay"}, "unknown reward"),
        ({"switch": "k32", "action_mode": "index"}, "'edges' and 'scores'"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        make(**options)


@pytest.mark.parametrize(
    "options", [{"entanglement": [3, 0, 0]}, {"requests": [-1, 0]}, {"requests": [1]}, {"queue": 1}]
)
def test_bad_starting_states(options):
    with pytest.raises(InputError, match=next(iter(options))):
        make(switch_of()).reset(options=options)


def test_index_mode_lists_every_matching_and_masks_the_unservable():
    switch = load_switch("crossbar")
    env = make(switch, action_mode="index").unwrapped
    assert sorted(env.matchings.tolist()) == every_matching(switch).tolist()
    assert not env.matchings[0].any()
    stock, queues = np.array([1, 0, 2, 1, 1, 0]), np.array([1, 1, 1, 1, 1, 1, 0, 3, 1])
    env.reset(options={"entanglement": stock, "requests": queues})
    allowed = [
        all(queues[e] and stock[switch.endpoints[e]].all() for e in np.flatnonzero(row))
        for row in env.matchings
    ]
    assert env.action_masks().tolist() == allowed


def test_scores_skip_unservable_and_negative_edges():
    env = make(switch_of(), action_mode="scores")
    for stock, scores, served in [
        ([1, 1, 1], [0.2, 0.9], [0, 1]),
        ([1, 1, 0], [0.2, 0.9], [1, 0]),
        ([1, 1, 1], [-0.2, 0.0], [0, 0]),
    ]:
        env.reset(options=STOCKED | {"entanglement": stock})
        assert env.step(scores)[-1]["served"].tolist() == served


@pytest.mark.parametrize("seed", range(5))
def test_both_matchers_find_the_heaviest_matching(seed):
    rng = np.random.default_rng(seed)
    switch = switch_of(random_edges(rng, 7, 0.5))
    table, matcher = every_matching(switch), new_matcher(rules_of(switch))
    for scale in (1e-9, 1, 1e9):
        weights = rng.normal(0.5, 1, len(switch.edges)) * scale
        searched, blossomed = heaviest_matching(matcher, weights), np.zeros(len(weights), np.int8)
        solve_matching(matcher, blossomed)
        assert searched.tolist() == blossomed.tolist() == table[(table @ weights).argmax()].tolist()


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_goes_on_alike_and_apart(mode, clone):
    env = make("aging-k4", action_mode=mode)
    env.reset(seed=3)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(80)]
    for action in actions[:30]:
        env.step(action)
    twin = clone(env)
    assert data_equivalence(list(map(twin.step, actions[30:])), list(map(env.step, actions[30:])))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("autoreset", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_native_vector_env_equals_single_envs(mode, autoreset):
    options = {
        "switch": load_switch("pentagon").replace(swap_success=0.8, arrivals="poisson"),
        "action_mode": mode,
        "max_episode_steps": 25,
    }
    native = gym.make_vec("QuantumSwitch-v0", 3, autoreset_mode=autoreset, **options)
    singles = gym.vector.SyncVectorEnv([lambda: make(**options)] * 3, autoreset_mode=autoreset)
    assert type(native).__name__ == "QuantumSwitchVectorEnv"
    assert data_equivalence(native.reset(seed=7), singles.reset(seed=7))
    native.action_space.seed(0)
    for _ in range(90):
        actions = native.action_space.sample()
        assert data_equivalence(native.step(actions), singles.step(actions))


def test_too_many_copies_are_refused():
    with pytest.raises(TooLargeError, match="copies"):
        gym.make_vec("QuantumSwitch-v0", num_envs=10**9)


def test_masks_with_more_edges_than_a_word_has_bits():
    env = make(switch_of([(0, leaf) for leaf in range(1, 71)]), action_mode="index")
    requests = np.random.default_rng(0).integers(2, size=70)
    env.reset(options={"entanglement": [1] * 71, "requests": requests})
    wanted = (env.unwrapped.matchings <= requests).all(axis=1)
    assert env.unwrapped.action_masks().tolist() == wanted.tolist()
