import copy
import pickle

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import switch_of

from qswitch_gym import InputError, TooLargeError, load_switch, switch_set

ANY = "QuantumSwitch-Any-v0"
NODES = 40
EDGES = 70
ROOMY = {"max_nodes": NODES, "max_edges": EDGES}


def assert_padded(padded, own):
    own = np.asarray(own)
    missing = [(0, wide - narrow) for wide, narrow in zip(padded.shape, own.shape, strict=True)]
    np.testing.assert_array_equal(padded, np.pad(own, missing) if missing else own)


def unpadded(action, switch):
    return np.append(action[: len(switch.edges)], action[EDGES : EDGES + len(switch.nodes)])


@pytest.mark.parametrize("reward", ["backlog", "net_drift", "key", lambda slot: slot.used.sum()])
def test_each_copy_plays_as_its_switch_does_in_its_own_env(reward):
    switches = switch_set("validation")[16:48]
    envs = gym.make_vec(ANY, len(switches), switch="k4", reward=reward, **ROOMY)
    envs.set_attr("switch", switches)
    singles = [
        gym.make("QuantumSwitch-v0", switch=switch, observation="universal", reward=reward)
        for switch in switches
    ]
    padded, _ = envs.reset(seed=5)
    for place, env in enumerate(singles):
        for key, rows in env.reset(seed=5 + place)[0].items():
            assert_padded(padded[key][place], rows)
    envs.action_space.seed(0)
    for _ in range(40):
        actions = envs.action_space.sample()
        padded, rewards, _, _, infos = envs.step(actions)
        for place, env in enumerate(singles):
            obs, paid, _, _, info = env.step(unpadded(actions[place], switches[place]))
            assert rewards[place] == pytest.approx(paid)
            for key in obs:
                assert_padded(padded[key][place], obs[key])
            for key in info:
                assert_padded(infos[key][place], info[key])


def test_a_matching_that_needs_the_solver_is_the_same_too():
    switch = switch_of(nx.complete_graph(12), buffer_size=5)
    start = {"requests": [50] * 66, "entanglement": [5] * 12}
    envs = gym.make_vec(ANY, 2, switch=switch, **ROOMY)
    own = gym.make("QuantumSwitch-v0", switch=switch, observation="universal")
    envs.reset(seed=0, options=start)
    own.reset(seed=1, options=start)
    for actions in np.random.default_rng(0).random((4, 2, EDGES + NODES)):
        served = own.step(unpadded(actions[1], switch))[4]["served"]
        assert served.sum() == 6
        assert_padded(envs.step(actions)[4]["served"][1], served)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_vector_env_draws_and_restarts_like_separate_envs(mode):
    native = gym.make_vec(ANY, 3, max_episode_steps=4, autoreset_mode=mode)
    separate = gym.vector.SyncVectorEnv(
        [lambda: gym.make(ANY, max_episode_steps=4)] * 3, autoreset_mode=mode
    )
    native.reset(seed=2)
    separate.reset(seed=2)
    native.action_space.seed(0)
    seen = set()
    for _ in range(20):
        actions = native.action_space.sample()
        ours, theirs = native.step(actions), separate.step(actions)
        np.testing.assert_equal(ours[:4], theirs[:4])
        assert native.switches == tuple(env.unwrapped.switch for env in separate.envs)
        seen |= set(native.switches)
    assert len(seen) > 10


def test_it_passes_gymnasiums_checker():
    check_env(gym.make(ANY, render_mode="ansi").unwrapped, skip_render_check=True)
    for name in ("k4", "pool-star"):
        env = gym.make("QuantumSwitch-v0", switch=name, observation="universal")
        check_env(env.unwrapped, skip_render_check=True)


def test_the_universal_observation_is_the_graph_one_with_two_more_keys():
    switch = load_switch("ghz-five")
    graph = gym.make("QuantumSwitch-v0", switch=switch, observation="graph", action_mode="scores")
    universal = gym.make("QuantumSwitch-v0", switch=switch, observation="universal")
    graph.reset(seed=0)
    universal.reset(seed=0)
    universal.action_space.seed(0)
    for _ in range(30):
        action = universal.action_space.sample()
        expected = graph.step(action[: len(switch.edges)])[0]
        obs = universal.step(action)[0]
        np.testing.assert_equal({key: obs[key] for key in expected}, expected)
    np.testing.assert_array_equal(obs["incidence"], switch.incidence)
    assert obs["traffic"].shape[0] == len(switch.edges)
    assert not obs["traffic"].any()


def test_a_mode_that_is_given_wins_over_the_universal_one():
    env = gym.make("QuantumSwitch-v0", observation="universal", action_mode="edges")
    assert env.action_space == gym.spaces.MultiBinary(6)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_of_the_env_runs_by_itself(duplicate):
    envs = gym.make_vec(ANY, 4)
    envs.reset(seed=0)
    actions = np.ones(envs.action_space.shape)
    for _ in range(10):
        envs.step(actions)
    twin = duplicate(envs)
    expected = [envs.step(actions)[:2] for _ in range(20)]
    del envs
    np.testing.assert_equal([twin.step(actions)[:2] for _ in range(20)], expected)


def test_a_start_may_be_padded_and_have_a_row_for_each_copy():
    envs = gym.make_vec(ANY, 2, switch=["k4", "triangle"], reward="backlog")
    for requests, each in ([7] * 32, [7, 7]), ([[3] * 32, [9] * 32], [3, 9]):
        envs.reset(seed=0, options={"requests": requests})
        _, rewards, _, _, info = envs.step(-np.ones(envs.action_space.shape))
        edges = [len(switch.edges) for switch in envs.switches]
        np.testing.assert_array_equal(-rewards, np.multiply(each, edges) + info["arrivals"].sum(1))


def test_it_renders_the_switch_of_the_episode():
    env = gym.make(ANY, switch=["pool-star"], render_mode="ansi")
    own = gym.make("QuantumSwitch-v0", switch="pool-star", render_mode="ansi")
    env.reset(seed=0)
    own.reset(seed=0)
    assert env.render() == own.render()


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"switch": "k32"}, TooLargeError, "32 nodes and 496 edges.*max_nodes=10"),
        ({"switch": ["k4", "k32"]}, TooLargeError, "k32 has"),
        ({"switch": switch_set("test")}, TooLargeError, "max_edges=32; raise"),
        ({"switch": lambda rng: "k32"}, TooLargeError, "k32 has"),
        ({"switch": []}, InputError, "empty sequence"),
        ({"switch": [3]}, InputError, "must be a Switch"),
        ({"max_nodes": 2.5}, InputError, "max_nodes is 2.5"),
        ({"max_edges": 0}, InputError, "max_edges is 0"),
        (
            {"max_nodes": 4_000, "max_edges": 100_000},
            TooLargeError,
            "too many entries in incidence",
        ),
        ({"reward": "cost"}, InputError, "unknown reward"),
    ],
)
def test_bad_arguments_are_refused(arguments, error, message):
    with pytest.raises(error, match=message):
        gym.make(ANY, **arguments).reset()


def test_a_refusal_leaves_an_env_that_still_plays():
    env = gym.make(ANY, switch="triangle").unwrapped
    env.reset(seed=0)
    for action in (np.full(42, np.nan), np.full(42, 2.0), np.zeros(6)):
        with pytest.raises(InputError, match="a score from -1 to 1"):
            env.step(action)
    with pytest.raises(TooLargeError):
        env.reset(options={"switch": "k32"})
    with pytest.raises(InputError, match="on k4, option requests"):
        env.reset(options={"switch": "k4", "requests": [1, 2, 3]})
    assert env.step(np.ones(42))[0]["incidence"].sum() == 2 * len(env.switch.edges) == 12


def test_long_queue_limits_on_many_copies_are_refused_before_they_take_the_memory():
    with pytest.raises(TooLargeError, match="too many"):
        gym.make_vec(ANY, 256, switch=load_switch("k8").replace(queue_limit=100_000))
