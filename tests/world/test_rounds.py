"""Several rounds of service in a slot."""

import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import DATA, make

import baselines
from baselines import lp, mdp
from baselines.lp.separation import node_sums
from qswitch_gym import EDGE_FEATURES, InputError, Switch, load_switch

REFERENCE = json.loads((DATA / "rounds-values.json").read_text())["capacities"]


def reference(name):
    return Switch(**REFERENCE[name]["switch"])


def busy_path(**changes):
    return Switch(
        [(0, 1), (1, 2)],
        entanglement_rate=0.6,
        decoherence=0.1,
        buffer_size=4,
        attempts=3,
        request_rate=0.6,
        swap_success=0.7,
        swap_rounds=3,
    ).replace(**changes)


@pytest.mark.parametrize("name", REFERENCE)
def test_capacity_is_the_reference_value(name):
    switch = reference(name)
    assert mdp.capacity(switch).scale == pytest.approx(REFERENCE[name]["capacity"], rel=1e-5)
    one_round = mdp.capacity(switch.replace(swap_rounds=1)).scale
    assert one_round == pytest.approx(REFERENCE[name]["capacity_with_one_round"], rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", REFERENCE)
def test_simulation_reaches_that_capacity(name):
    limit = baselines.stability_limit("mdp", reference(name), slots=60_000, replications=1)
    assert limit.samples[0] == pytest.approx(REFERENCE[name]["capacity"], rel=0.04)


def test_the_first_round_has_the_draws_of_a_plain_slot():
    plain = make(busy_path(swap_rounds=1))
    rounds = make(busy_path())
    plain.reset(seed=3)
    rounds.reset(seed=3)
    for slot in range(200):
        action = np.eye(2, dtype=np.int8)[slot % 2]
        wanted = plain.step(action)[0]
        for own in (action, [0, 0], [0, 0]):
            found = rounds.step(own)[0]
        assert all((found[key] == wanted[key]).all() for key in wanted)


def test_each_round_has_its_own_luck():
    envs = gym.make_vec("QuantumSwitch-v0", 4_000, switch=busy_path())
    envs.reset(seed=0, options={"entanglement": [4, 4, 4], "requests": [5, 0]})
    served = sum(envs.step(np.tile([1, 0], (4_000, 1)))[4]["served"][:, 0] for _ in range(3))
    binomial = [0.3**3, 3 * 0.7 * 0.3**2, 3 * 0.7**2 * 0.3, 0.7**3]
    assert np.bincount(served) / 4_000 == pytest.approx(binomial, abs=0.025)


@pytest.mark.parametrize("reward", ["backlog", "throughput", "weighted", "net_drift"])
def test_a_slots_rewards_add_up_to_its_formula(reward):
    env = make(busy_path(), reward=reward)
    env.action_space.seed(0)
    obs = env.reset(seed=0, options={"requests": [9, 4]})[0]
    for _ in range(30):
        before = obs["requests"]
        steps = [env.step(env.action_space.sample()) for _ in range(3)]
        obs = steps[-1][0]
        served = sum(step[4]["served"] for step in steps)
        norm = 1 + np.linalg.norm(before)
        wanted = {
            "backlog": -obs["requests"].sum(),
            "throughput": served.sum(),
            "weighted": served @ before,
            "net_drift": (served - 0.6) @ before / norm,
        }
        assert sum(step[1] for step in steps) == pytest.approx(wanted[reward])


@pytest.mark.parametrize("observation", ["counts", "flat", "graph"])
@pytest.mark.parametrize("mode", ["edges", "index", "scores"])
def test_every_observation_tells_the_rounds_apart(observation, mode):
    env = make(busy_path(entanglement_rate=0), observation=observation, action_mode=mode)
    check_env(env.unwrapped, skip_render_check=True)
    env.action_space.seed(0)
    seen = [env.reset(seed=0)[0], *(env.step(env.action_space.sample())[0] for _ in range(2))]
    assert len({gym.spaces.flatten(env.observation_space, obs).tobytes() for obs in seen}) == 3
    if observation == "graph":
        left = [obs["edges"][0, EDGE_FEATURES.index("rounds_left")] for obs in seen]
        assert left == pytest.approx([2 / 3, 1 / 2, 0])


def test_the_renderer_names_the_round():
    env = make(busy_path(), render_mode="ansi")
    env.reset(seed=0, options={"swap_round": 1})
    headlines = []
    for _ in range(3):
        env.step([0, 0])
        headlines.append(env.render().split("   ")[0])
    assert headlines == ["slot 1, round 2 of 3", "slot 1, round 3 of 3", "slot 2, round 1 of 3"]


def test_a_round_out_of_range_is_refused():
    with pytest.raises(InputError, match="swap_round is 3; it must be a whole number from 0 to 2"):
        make(busy_path()).reset(options={"swap_round": 3})
    obs = {"entanglement": [1, 1, 1], "requests": [1, 1], "swap_round": [3]}
    with pytest.raises(InputError, match="swap_round is"):
        baselines.make_policy("mdp", busy_path()).act(obs)
    with pytest.raises(InputError, match="swap_rounds is 0"):
        busy_path(swap_rounds=0)


@pytest.mark.slow
def test_tables_count_slots_whoever_plays():
    switch = busy_path(request_rate=0.3)
    greedy = baselines.make_policy("greedy", switch)

    def on_all(obs, masks):
        return [greedy.act({key: obs[key][copy] for key in obs}) for copy in range(2)]

    players = greedy, lambda obs: greedy.act(obs)
    players += (baselines.VectorPolicy(on_all, "edges", observation="counts"),)
    runs = [baselines.evaluate(each, switch, slots=2_000, replications=2) for each in players]
    assert runs[0].throughput.mean == pytest.approx(0.6, abs=0.04)
    assert all(run.backlog == runs[0].backlog for run in runs)
    assert all(run.p99_wait == runs[0].p99_wait for run in runs)


@pytest.mark.parametrize("changes", [{}, {"max_swaps": 1}, {"shared_memories": 3}])
@pytest.mark.parametrize("last_edge", [(0, 2), (0, 2, 3)])
def test_the_lp_of_a_round_is_the_written_lp_of_a_slot(changes, last_edge):
    switch = busy_path(edges=[(0, 1), (1, 2), (2, 3), last_edge], nodes=range(4), swap_rounds=2)
    switch = switch.replace(entanglement_rate=[0.9, 0.8, 0.9, 0.2], **changes)
    found = lp.solve(switch, [3, 3, 1, 3])
    assert found.value == pytest.approx(lp.solve(switch, [3, 3, 1, 3], solver="pulp").value)
    mixture = lp.decompose(switch, found.rates)
    assert 2 * mixture.probabilities @ mixture.matchings == pytest.approx(found.rates, abs=1e-7)
    assert changes or node_sums(switch, found.rates).max() > 1


@pytest.mark.slow
def test_analyze_finds_that_a_round_is_what_is_missing():
    hub = reference("one-slot hub, 4 attempts").replace(swap_rounds=1)
    found = baselines.analyze(hub)
    assert found.bottleneck_kind == "one swap"
    assert found.upgrades[0].change == "one more round of swaps"
    assert found.upgrades[0].gain == pytest.approx(0.89829 / 0.449955 - 1, abs=1e-3)
    too_large = baselines.analyze(hub.replace(swap_rounds=2), max_states=10, time_budget=10)
    assert too_large.capacity_high == pytest.approx(0.9)
    assert too_large.upgrades[0].gain == pytest.approx(0.5)


def test_what_was_not_extended_refuses():
    switch = load_switch("fragile-path").replace(swap_rounds=2)
    for call in (
        lambda: lp.pair_bound(switch),
        lambda: lp.guarantee(switch),
        lambda: lp.guarantee(switch, "lp-priced"),
        lambda: mdp.occupancy_gain(switch, 1),
    ):
        with pytest.raises(InputError, match="has swap_rounds"):
            call()


def test_the_training_env_counts_slots_and_pays_once_in_each():
    pytest.importorskip("sb3_contrib")
    switch = busy_path(holding_cost=[1, 4])
    envs = baselines.rl.SwitchVecEnv(switch, 1, episode_slots=2)
    envs.set_options({"requests": [5, 5]})
    envs.reset()
    steps = [envs.step(np.zeros(1, int)) for _ in range(6)]
    assert [step[1][0] for step in steps[:3]] == [0, 0, pytest.approx(-0.1 * 25**0.5)]
    assert [step[2][0] for step in steps] == [False] * 5 + [True]


@pytest.mark.parametrize("reward", ["backlog", "weighted", "net_drift"])
def test_a_reset_to_a_later_round_pays_like_a_switch_whose_first_round_was_idle(reward):
    start = {"entanglement": [2, 2, 2], "requests": [3, 1]}
    idled, restored = (make("multiplexed-hub", reward=reward) for _ in range(2))
    idled.reset(seed=0, options=start)
    obs = idled.step([0, 0])[0]
    restored.reset(seed=0, options=obs)
    paid = [[env.step([1, 0])[1] for _ in range(3)] for env in (idled, restored)]
    assert paid[0] == paid[1]
    assert any(paid[0])
