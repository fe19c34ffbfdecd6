"""Each column of the graph observation, against its definition in the manual."""

import copy
import math
import tracemalloc
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector.utils import batch_space
from helpers import ROOT, make, switch_of
from hypothesis import given
from mixed_switches import quick, switches

import baselines
from qswitch_gym import EDGE_FEATURES, NODE_FEATURES, InputError, TooLargeError, load_switch

TASKS = ["fragile-path", "ghz-five", "aging-star", "purify-hub", "pool-star", "pool-24"]


def columns(obs):
    nodes = dict(zip(NODE_FEATURES, obs["nodes"].T, strict=True))
    return nodes | dict(zip(EDGE_FEATURES, obs["edges"].T, strict=True))


def stored(switch, counts, node, turn):
    """The freshness, Werner parameter and rounds of what the node gives up after `turn` others."""
    held = counts["entanglement"][node]
    if held <= turn:
        return 0, 0, 0
    if "age" not in counts:
        return 1, 1, 0
    place = held - 1 - turn if switch.pick == "oldest" else turn
    age, decay = counts["age"][node, place], switch.fidelity_decay[node]
    cutoff = math.inf if switch.cutoff is None else switch.cutoff[node]
    freshness = 1 / (1 + 2 * age / min(cutoff + 1, 0.2 / decay if decay else math.inf))
    if "werner" not in counts:
        return freshness, (4 * switch.link_fidelity[node] - 1) / 3 * (1 - decay) ** age, 0
    rounds = counts["rounds"][node, place] / max(switch.purify_rounds[node], 1)
    return freshness, counts["werner"][node, place], rounds


def state_columns(switch, counts):
    stock, queues = counts["entanglement"], counts["requests"]
    stocked = np.array([all(stock[node] for node in edge) for edge in switch.edges])
    fidelity = counts.get("fidelity", stocked)
    ready = stocked & (fidelity >= switch.min_fidelity - 1e-12)
    in_common = np.array([[len({*a} & {*b}) for a in switch.edges] for b in switch.edges])
    np.fill_diagonal(in_common, 1)
    wanted = {
        "fill": stock / switch.buffer_size,
        "has_stock": stock > 0,
        "has_spare": stock > 1,
        "queue": queues / (queues + 10),
        "log_queue": np.log1p(queues) / 10,
        "local_share": queues / (1 + np.sqrt(in_common @ queues**2)),
        "global_share": queues / (1 + np.linalg.norm(queues)),
        "has_requests": queues > 0,
        "ready": ready,
        "servable": ready & (queues > 0),
        "fidelity": fidelity,
    }
    for turn, which in enumerate(["offer", "spare"]):
        rows = np.array([stored(switch, counts, node, turn) for node in switch.nodes])
        for name, values in zip(["freshness", "werner", "rounds"], rows.T, strict=True):
            wanted[f"{which}_{name}"] = values
    return wanted


@quick(40)
@given(switches())
@pytest.mark.slow
def test_the_state_columns_follow_the_counts_with_every_feature(switch):
    plain, graph = make(switch), make(switch, observation="graph")
    plain.reset(seed=0)
    graph.reset(seed=0)
    for chosen in np.random.default_rng(0).random((25, len(switch.edges))) < 0.3:
        counts, obs = plain.step(chosen)[0], graph.step(chosen)[0]
        assert obs in graph.observation_space
        for name, wanted in state_columns(switch, counts).items():
            assert columns(obs)[name] == pytest.approx(1.0 * wanted, abs=1e-6), name


def test_the_hardware_columns():
    switch = switch_of(
        [(0, 1), (0, 1, 2)],
        entanglement_rate=[0.1, 0.2, 0.4],
        buffer_size=[1, 3, 2],
        attempts=[1, 3, 1],
        cutoff=[None, 9, 3],
        link_fidelity=0.9,
        fidelity_decay=0.01,
        purify_rounds=[0, 1, 0],
        pick="oldest",
        shared_memories=3,
        request_rate=[0.1, 0.25],
        swap_success=[1, 0.5],
        min_fidelity=[0.7, 0],
        max_swaps=2,
    )
    wanted = {
        "entanglement_rate": [0.1, 0.2, 0.4],
        "relative_supply": [1 / 6, 1, 4 / 6],
        "decoherence": 0.1,
        "expiry": [0, 0.1, 0.25],
        "fragility": [0.1 / 0.2, 0.2 / 0.8, 0.35 / 0.75],
        "buffer_size": [1 / 2, 3 / 4, 2 / 3],
        "link_fidelity": 0.9,
        "fidelity_decay": 0.01,
        "attempts": [1 / 2, 3 / 4, 1 / 2],
        "purify_rounds": [0, 1 / 2, 0],
        "picks_oldest": 1,
        "pool_shortage": 1 / 2,
        "request_rate": [0.1 / 1.1, 0.25 / 1.25],
        "relative_demand": [0.1 / 0.2, 0.25 / 0.35],
        "swap_success": [1, 0.5],
        "min_fidelity": [0.7, 0],
        "group_size": [0, 1 / 3],
        "swap_cap": 1 / 2,
        "holding_cost": 1,
        "rounds_left": 0,
    }
    found = columns(make(switch, observation="graph").reset()[0])
    for name, values in wanted.items():
        assert found[name] == pytest.approx(values), name


def test_the_margin_runs_from_the_threshold_to_the_best_fidelity():
    switch = switch_of([(0, 1)], buffer_size=1, fidelity_decay=0.1, min_fidelity=0.85)
    env = make(switch, observation="graph")
    margins = [columns(env.reset(options={"age": [[0], [age]]})[0])["margin"] for age in (0, 1, 5)]
    # One slot leaves the Werner parameter 0.9, which is the fidelity 0.925.
    assert np.ravel(margins) == pytest.approx([1, 0.5, 0])


def test_the_columns_never_change_and_the_manual_defines_each():
    assert (len(NODE_FEATURES), len(EDGE_FEATURES)) == (21, 17)
    page = (ROOT / "docs" / "env-details.md").read_text("utf-8")
    section = page.partition("| node column |")[2].partition("\n## ")[0]
    assert [name for name in NODE_FEATURES + EDGE_FEATURES if f"`{name}`" not in section] == []


@pytest.mark.parametrize("task", TASKS)
def test_both_checkers_pass_and_the_longest_queue_is_within_bounds(task):
    env = make(f"suite2/{task}", observation="graph", action_mode="scores").unwrapped
    with warnings.catch_warnings(action="error"):
        check_env(env, skip_render_check=True)
    obs, _ = env.reset(options={"requests": [10**12] * len(env.switch.edges)})
    assert obs in env.observation_space
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", ".*unconventional shape")  # neither image nor vector
        checker.check_env(env)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_vector_env_shows_each_copys_own_switch(mode):
    def draw(rng):
        return load_switch("aging-star").replace(entanglement_rate=rng.uniform(0.2, 0.9))

    options = {"switch": draw, "observation": "graph", "max_episode_steps": 4}
    ours = gym.make_vec("QuantumSwitch-v0", 3, autoreset_mode=mode, **options)
    singles = gym.vector.SyncVectorEnv([lambda: make(**options)] * 3, autoreset_mode=mode)
    np.testing.assert_equal(ours.reset(seed=0)[0], singles.reset(seed=0)[0])
    for _ in range(12):
        obs = ours.step(np.ones((3, 3)))[0]
        np.testing.assert_equal(obs, singles.step(np.ones((3, 3)))[0])
    assert len(set(columns({k: v[:, 0] for k, v in obs.items()})["entanglement_rate"])) == 3


def test_a_copy_of_the_env_observes_its_own_state():
    env = make("aging-star", observation="graph")
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    wanted = [env.step([1, 0, 0])[0] for _ in range(10)]
    np.testing.assert_equal([twin.step([1, 0, 0])[0] for _ in range(10)], wanted)


def test_observation_wins_over_flat_and_is_checked():
    assert "requests" in gym.make("QuantumSwitch-GhzPath-v1", observation="counts").reset()[0]
    assert make(observation="flat").observation_space == make(flat=True).observation_space
    with pytest.raises(InputError, match=r"unknown observation 'grap'.*'graph'"):
        make(observation="grap")
    with pytest.raises(InputError, match="unknown observation"):
        baselines.VectorPolicy(print, observation=True)


@pytest.mark.slow
def test_many_copies_take_no_memory_for_their_spaces_or_for_a_refusal():
    tracemalloc.start()
    with pytest.raises(TooLargeError, match="floats in the graph observations"):
        gym.make_vec("QuantumSwitch-v0", 30_000, switch="k32", observation="graph")
    envs = gym.make_vec("QuantumSwitch-v0", 20_000, observation="graph")
    kept = tracemalloc.get_traced_memory()[0]
    small = gym.make_vec("QuantumSwitch-v0", 20_000, observation="counts")
    for_counts = tracemalloc.get_traced_memory()[0] - kept
    tracemalloc.stop()
    assert kept < for_counts + 1e6
    assert envs.observation_space == batch_space(envs.single_observation_space, small.num_envs)
    assert envs.observation_space.sample() in envs.observation_space


def test_the_incidence_marks_each_edges_members():
    switch = switch_of([("b", "a"), ("a", "c", "d")], nodes=["a", "b", "c", "d", "alone"])
    assert switch.incidence.tolist() == [[1, 1, 0, 0, 0], [1, 0, 1, 1, 0]]
    assert not switch.incidence.flags.writeable


def test_a_vector_policy_sees_what_the_vector_env_shows():
    def act(obs, masks):
        return np.sin(9 * obs["edges"].sum(axis=2) + obs["nodes"].sum(axis=(1, 2))[:, None])

    options = {"observation": "graph", "action_mode": "scores"}
    envs = gym.make_vec("QuantumSwitch-PurifyHub-v1", 2, **options)
    obs, backlogs = envs.reset(seed=0)[0], []
    for _ in range(300):
        obs, reward, *_ = envs.step(act(obs, None))
        backlogs.append(-reward)
    policy = baselines.VectorPolicy(act, **options)
    found = baselines.evaluate(policy, "suite2/purify-hub", slots=300, replications=2)
    assert found.backlog.samples == pytest.approx(np.mean(backlogs[30:], axis=0))


@pytest.mark.slow
@pytest.mark.parametrize("observation", ["graph", "flat", "counts"])
def test_sb3_trains_on_it_and_the_zip_is_scored_as_it_plays(observation):
    sb3 = pytest.importorskip("stable_baselines3")
    envs = baselines.rl.SwitchVecEnv("aging-star", 2, observation=observation, episode_slots=10)
    kind = "MlpPolicy" if observation == "flat" else "MultiInputPolicy"
    model = sb3.PPO(kind, envs, n_steps=32, n_epochs=1, seed=0).learn(64)
    model.save("model.zip")
    env = make("aging-star", observation=observation, action_mode="index")
    obs, backlogs = env.reset(seed=0)[0], []
    for _ in range(200):
        obs, reward, *_ = env.step(model.predict(obs, deterministic=True)[0])
        backlogs.append(-reward)
    found = baselines.evaluate("model.zip", "aging-star", slots=200, replications=1)
    assert found.backlog.mean == pytest.approx(np.mean(backlogs[20:]))
