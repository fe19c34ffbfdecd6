import pickle

import networkx as nx
import numpy as np
import pytest
from helpers import (
    DATA,
    FOR_ONE_GRAPH,
    SMALL,
    WIDER,
    each_policy,
    every_matching,
    is_matching,
    make,
    switch_of,
)

import baselines
from baselines import lp, mdp
from baselines.simulation.run import unrelated_seed
from benchmarks.random_switches import random_switch
from qswitch_gym import InputError, load_switch

UNIFORM = ["triangle", "k4", "pentagon", "crossbar"]
LIGHT = load_switch("fragile-path").scaled(0.5)


def play(policy, switch, seed, slots=400):
    env = make(switch, strict=True)
    obs, actions = env.reset(seed=seed)[0], []
    policy.reset(seed=seed)
    for _ in range(slots):
        actions.append(policy.act(obs).tolist())
        obs = env.step(actions[-1])[0]
    return actions


@each_policy()
def test_a_seed_reproduces_a_run_whatever_ran_before(name):
    switch = LIGHT if name == "optimal" else load_switch("pentagon")
    policy = baselines.make_policy(name, switch)
    first = play(policy, switch, 1)
    assert np.any(first)
    play(policy, switch, 2)
    assert play(policy, switch, 1) == play(pickle.loads(pickle.dumps(policy)), switch, 1) == first


@each_policy(but=FOR_ONE_GRAPH)
def test_isolated_nodes_components_and_edges_without_demand(name):
    switch = switch_of(
        [(0, 1), (2, 3), (3, 4)], nodes=range(6), buffer_size=1, request_rate=[0.05, 0.05, 0]
    )
    result = baselines.evaluate(name, switch, slots=20_000, replications=2)
    assert result.edge_throughput == pytest.approx([0.05, 0.05, 0], abs=0.005)


def test_max_weight_is_the_heaviest_servable_matching():
    switch, rng = load_switch("crossbar"), np.random.default_rng(0)
    policy, table = baselines.make_policy("max-weight", switch), every_matching(switch)
    for _ in range(100):
        stock, queues = rng.integers(0, 4, 6), rng.integers(0, 6, 9)
        weights = queues * stock[switch.endpoints].all(axis=1)
        chosen = policy.act({"entanglement": stock, "requests": queues})
        assert chosen @ weights == chosen @ queues == (table @ weights).max()


def test_max_weight_on_a_large_busy_switch():
    switch, queues = load_switch("k32"), np.random.default_rng(0).integers(1, 100, 496)
    graph = nx.Graph()
    graph.add_weighted_edges_from(np.column_stack([switch.endpoints, queues]).tolist())
    best = sum(graph.edges[pair]["weight"] for pair in nx.max_weight_matching(graph))
    policy = baselines.make_policy("max-weight", switch)
    chosen = policy.act({"entanglement": [1] * 32, "requests": queues})
    assert is_matching(switch, chosen)
    assert chosen @ queues == best


@pytest.mark.parametrize("density", [0.03, 0.06, 0.1, 0.3])
def test_max_weight_is_exact_on_sparse_queues(density):
    switch, rng = load_switch("k32"), np.random.default_rng(0)
    quick = baselines.make_policy("max-weight", switch)
    for _ in range(30):
        queues = rng.integers(1, rng.choice([2, 4, 50]), 496) * (rng.random(496) < density)
        obs = {"entanglement": [1] * 32, "requests": queues}
        assert is_matching(switch, quick.act(obs))
        graph = nx.Graph(
            (*edge, {"weight": int(own)})
            for edge, own in zip(switch.edges, queues, strict=True)
            if own
        )
        best = sum(graph.edges[edge]["weight"] for edge in nx.max_weight_matching(graph))
        assert quick.act(obs) @ queues == best


def test_greedy_and_random_on_a_path():
    switch, obs = switch_of(nx.path_graph(4)), {"entanglement": [1] * 4, "requests": [2, 3, 2]}
    assert baselines.make_policy("greedy", switch).act(obs).tolist() == [0, 1, 0]
    policy = baselines.make_policy("random", switch)
    policy.reset(seed=0)
    shares = np.mean([policy.act(obs) for _ in range(3000)], axis=0)
    assert shares == pytest.approx([2 / 3, 1 / 3, 2 / 3], abs=0.03)


@pytest.mark.parametrize(("name", "scale"), [("lp1", 1), ("lp2", 2 / 3)])
def test_lp_policies_schedule_their_rates_without_looking(name, scale):
    policy, weights = baselines.make_policy(name, "pentagon", frame=8000), [9, 8, 10, 7, 11]
    policy.reset(seed=0)
    policy.act({"entanglement": [0] * 5, "requests": weights})
    blank = {"entanglement": [0] * 5, "requests": [0] * 5}
    shares = np.mean([policy.act(blank) for _ in range(7999)], axis=0)
    rates = scale * lp.solve("pentagon", weights, blossoms=name == "lp1").rates
    assert shares == pytest.approx(rates, abs=0.02)
    assert not policy.act(blank).any()  # a new frame, with all weights 0


def test_an_adaptive_frame_lasts_the_root_of_the_backlog():
    policy = baselines.make_policy("lp1", switch_of(entanglement_rate=1), frame="adaptive")
    queues = [[49, 0]] + [[0, 1]] * 9
    served = [policy.act({"entanglement": [1] * 3, "requests": q})[0] for q in queues]
    assert served == [1] * 7 + [0] * 3


@pytest.mark.slow
def test_the_mdp_policy_earns_the_gain():
    switch = load_switch("fragile-path").replace(request_rate=0)
    env, policy = make(switch, max_episode_steps=-1), baselines.make_policy("mdp", switch)
    obs, served = env.reset(seed=0, options={"requests": [10**8, 2 * 10**8]})[0], 0
    for _ in range(40_000):
        obs, *_, info = env.step(policy.act(obs))
        served += info["served"] @ [1, 2]
    assert served / 40_000 == pytest.approx(0.74678, abs=0.008)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fragile-path", "fragile-star"])
def test_on_fragile_switches_max_weight_fails_and_the_mdp_does_not(name):
    verdicts = {
        policy: baselines.evaluate(policy, name, slots=150_000, replications=4).stable
        for policy in ("max-weight", "mdp", "online-vi")
    }
    assert verdicts == {"max-weight": False, "mdp": True, "online-vi": True}


@pytest.mark.slow
@pytest.mark.parametrize("name", SMALL)
def test_priced_is_stable_at_97_percent_of_capacity(name):
    switch = load_switch(name).scaled(0.97 * mdp.capacity(name).scale)
    slots = 1_000_000 if name == "fragile-star" else 400_000  # its queues are slow to settle
    assert baselines.evaluate("priced", switch, slots=slots, replications=6).stable


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_priced_carries_random_switches(seed):
    switch = random_switch(np.random.default_rng(seed))
    limit = baselines.stability_limit("priced", switch, replications=2).mean
    assert limit / mdp.capacity(switch, tolerance=1e-3).scale == pytest.approx(1, abs=0.025)


@pytest.mark.slow
@pytest.mark.parametrize("name", WIDER)
def test_priced_carries_the_wider_scenarios(name):
    limit = baselines.stability_limit("priced", name, slots=150_000, replications=2).mean
    assert limit > 0.97 * mdp.capacity(name).scale


@pytest.mark.parametrize(
    "name",
    [
        "max-weight",
        "greedy",
        "random",
        "priced",
        "lp1",
        "lp2",
        "mdp",
        "online-vi",
    ],
)
def test_on_the_wider_model_the_compiled_loop_is_the_env_loop(name):
    switch = switch_of(
        [(0, 1), (2, 3), (1, 2, 3)],
        buffer_size=[2, 1, 1, 1],
        max_swaps=1,
        cutoff=3,
        fidelity_decay=0.05,
        min_fidelity=[0.85, 0, 0.7],
        swap_success=[1, 0.7, 0.9],
        request_rate=0.02 if name in ("lp1", "lp2") else 0.1,
    )
    env, policy = make(switch, strict=True, reward="key"), baselines.make_policy(name, switch)
    obs, steps = env.reset(seed=1)[0], []
    policy.reset(seed=unrelated_seed(1))
    for _ in range(1000):
        obs, bits, *_, info = env.step(policy.act(obs))
        steps.append([obs["requests"].sum(), bits, info["fidelity"].sum(), info["served"].sum()])
    backlog, key_rate, fidelity, served = np.mean(steps[100:], axis=0)
    result = baselines.evaluate(name, switch, slots=1000, replications=1, seed=1)
    found = result.backlog.mean, result.key_rate.mean, result.fidelity.mean
    assert found == pytest.approx((backlog, key_rate, fidelity / served))


def test_max_weight_weighs_a_queue_by_its_chance():
    policy = baselines.make_policy("max-weight", switch_of(swap_success=[0.5, 0.9]))
    assert policy.act({"entanglement": [1, 1, 1], "requests": [5, 3]}).tolist() == [0, 1]


@pytest.mark.slow
def test_priced_does_not_idle_where_that_never_pays():
    busy = load_switch("k4").scaled(0.95 * mdp.capacity("k4").scale)
    for switch in (DATA / "campus.toml", busy):
        own, plain = (baselines.evaluate(p, switch).backlog.mean for p in ("priced", "max-weight"))
        assert own < 1.05 * plain


@pytest.mark.slow
def test_priced_keeps_the_backlog_low():
    for name in UNIFORM:
        own, plain = (baselines.evaluate(p, name, slots=20_000) for p in ("priced", "max-weight"))
        assert own.backlog.mean < 1.05 * plain.backlog.mean
    assert baselines.evaluate("priced", "fragile-path").backlog.high < 10


@pytest.mark.slow
def test_priced_carries_fragile_24_and_max_weight_does_not():
    assert baselines.evaluate("priced", "fragile-24", replications=4).stable
    assert baselines.evaluate("max-weight", "fragile-24", replications=4).stable is False


@pytest.mark.slow
def test_priced_with_failing_swaps_and_large_buffers():
    switch = load_switch("fragile-path").replace(swap_success=0.5, buffer_size=[250, 2, 40])
    limit = baselines.stability_limit("priced", switch, slots=200_000, replications=2).mean
    assert limit == pytest.approx(0.5 * 1.1207, rel=0.02)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("maxweight", {}, "did you mean 'max-weight'"),
        ("lp1", {"fram": 5}, "did you mean 'frame'"),
        ("lp1", {"frame": 0}, "frame is 0.*'adaptive'"),
        ("greedy", {"frame": 5}, "allowed: none"),
    ],
)
def test_bad_names_and_options(name, options, message):
    with pytest.raises(InputError, match=message):
        baselines.make_policy(name, "k4", **options)


@pytest.mark.parametrize(
    "obs",
    [
        None,
        {"entanglement": [1, 1, 1]},
        {"entanglement": [1, 1], "requests": [0, 0]},
        {"entanglement": [1, 99, 1], "requests": [0, 0]},
        {"entanglement": [1, 1, 1], "requests": [-1, 0]},
    ],
)
def test_bad_observations(obs):
    with pytest.raises(InputError, match=r"entanglement|requests"):
        baselines.make_policy("mdp", switch_of()).act(obs)


@pytest.mark.slow
def test_priced_saves_stock_for_a_rare_group():
    switch = switch_of(
        [(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3), (1, 2, 3)],
        entanglement_rate=[0.23, 0.12, 0.17, 0.21],
        decoherence=[0, 0.6, 0.45, 0.03],
        buffer_size=[1, 1, 1, 2],
        cutoff=[6, 2, 2, 6],
        link_fidelity=0.9616,
        fidelity_decay=[0.0233, 0.0123, 0.0392, 0.0294],
        min_fidelity=[0.8815, 0, 0.869, 0.816, 0.8026, 0, 0.7895],
        request_rate=[0.028, 0.037, 0.053, 0.017, 0.01, 0.032, 0.041],
    )
    limit = baselines.stability_limit("priced", switch, slots=2_000_000, replications=1).mean
    assert limit > 0.96 * baselines.mdp.capacity(switch).scale
