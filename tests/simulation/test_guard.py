"""The guard keeps its invariant under any policy, and an idle policy meets the bound exactly."""

import collections

import gymnasium as gym
import numpy as np
import pytest
from helpers import switch_of

import baselines
from baselines import lp
from baselines.heuristics.simple import MaxWeight
from baselines.simulation.run import Simulation, unrelated_seed
from benchmarks.random_switches import random_switch, with_groups
from qswitch_gym import InputError, load_switch


class Idle(MaxWeight):
    """Compiled, so that its runs can be long."""

    def __init__(self, switch):
        super().__init__(switch)
        self.memory.priority[:] = 0


def at_share(switch, share):
    """Of what is proved."""
    return switch.scaled(share * lp.guarantee(switch, "guarded") * lp.capacity_bound(switch).scale)


def covered_switch(seed):
    """With a random mix of the features that the proof covers."""
    rng = np.random.default_rng(seed)
    switch = random_switch(rng)
    if rng.random() < 0.3:
        switch = with_groups(switch, rng)
    count = len(switch.edges)
    changes = {
        "swap_success": rng.uniform(0.3, 1, count),
        "max_swaps": 1,
        "holding_cost": rng.uniform(1, 9, count),
        "arrivals": ["poisson", {1: 0.7, 3: 0.3}][rng.integers(2)],
    }
    switch = switch.replace(**{key: own for key, own in changes.items() if rng.random() < 0.35})
    return at_share(switch, rng.uniform(0.3, 0.9))


def check_every_slot(switch, policy, slots):
    """The shadows' queues are kept here in full, from the swaps that they try."""
    simulation = Simulation(switch, baselines.guarded(policy, switch), [0])
    guard = simulation.guard
    world = simulation.world
    nodes = np.arange(len(switch.nodes)).repeat(np.diff(guard.first_links))
    shadow_queues = np.zeros(len(switch.edges), np.int64)
    outcomes = [collections.deque() for _ in switch.edges]
    for _ in range(slots):
        before = guard.edges[0].copy()
        simulation.run(1)
        tried = simulation._run.matchings[0]
        served, arrived = world.edge_events[:2, 0]
        used = world.node_events[1, 0]
        assert (tried @ switch.incidence == used).all()  # each had its request and its stock
        assert tried.sum() <= (switch.max_swaps or len(tried))

        leads = guard.edges["lead"][0]
        for edge in np.flatnonzero(tried):
            outcomes[edge].append(served[edge])
        for edge in np.flatnonzero(before["lead"] + tried - leads):
            assert shadow_queues[edge] > 0
            shadow_queues[edge] -= outcomes[edge].popleft()
        shadow_queues += arrived
        assert (shadow_queues == world.queues[0] + guard.edges["successes"][0]).all()
        assert (world.queues[0] <= shadow_queues).all()
        assert (world.stock[0, nodes] + leads[guard.links["edge"]] >= guard.stocks[0]).all()
        assert guard.stocks.min() >= 0


@pytest.mark.parametrize("seed", range(3))
def test_the_invariant_holds_in_every_slot(seed):
    for policy in (Idle, "random", "max-weight"):
        check_every_slot(covered_switch(seed), policy, 300)


@pytest.mark.slow
@pytest.mark.parametrize("part", range(4))
def test_the_invariant_holds_on_two_hundred_switches(part):
    for seed in range(100 + part, 300, 4):
        switch = covered_switch(seed)
        for policy in (Idle, "random", "max-weight"):
            check_every_slot(switch, policy, 400)


def shadows_backlog(switch, policy, seed):
    simulation = Simulation(switch, baselines.guarded(policy, switch), [seed])
    total = 0
    for _ in range(2_000):
        simulation.run(100)
        total += simulation.world.queues.sum() + simulation.guard.edges["successes"].sum()
    return total / 2_000


def test_the_shadows_have_their_law_whatever_the_policy_does():
    switch = switch_of([(0, 1), (1, 2)], decoherence=0.15, buffer_size=3, swap_success=[0.6, 1])
    switch = at_share(switch, 0.6)
    found = np.mean([shadows_backlog(switch, "max-weight", seed) for seed in range(8)])
    assert found == pytest.approx(lp.delay_guarantee(switch).edges["backlog"].sum(), rel=0.04)


@pytest.mark.slow
def test_an_idle_policy_meets_the_bounds_within_its_intervals():
    held = []
    for seed in range(6):
        switch = at_share(covered_switch(seed), 0.5)
        proof = lp.delay_guarantee(switch)
        run = baselines.evaluate(baselines.guarded(Idle), switch, slots=150_000, seed=seed * 8)
        for name, bounds in proof.edges.items():
            held += list(bounds.between(run.edges[f"{name}_low"], run.edges[f"{name}_high"]))
        slots = np.median(proof.wait_quantile(0.5))
        shares = zip(proof.on_time(slots), run.edges_on_time(slots), strict=True)
        held += [share.low <= bound <= share.high for bound, share in shares]
        assert run.backlog.mean == pytest.approx(proof.edges["backlog"].sum(), rel=0.06)
    assert np.mean(held) >= 0.9


def played_in_the_env(switch, policy, slots, seed, observes):
    env = gym.make("QuantumSwitch-v0", switch=switch, strict=True, max_episode_steps=-1)
    obs, _ = env.reset(seed=seed)
    policy.reset(unrelated_seed(seed))
    backlog = 0
    for _ in range(slots):
        obs, _, _, _, info = env.step(policy.act(obs))
        backlog += obs["requests"].sum()
        if observes:
            policy.observe(info)
    return backlog


def test_a_loop_that_passes_the_info_plays_the_run_of_the_compiled_loop():
    switch = covered_switch(1).replace(swap_success=0.9).scaled(0.3)
    policy = baselines.make_policy("guarded", switch)
    simulation = Simulation(switch, policy, [5])
    simulation.run(2_000)
    assert (
        played_in_the_env(switch, policy, 2_000, 5, True) == simulation.tally.edges["queued"].sum()
    )
    assert policy.stepped_in == simulation.stepped_in().item() / 2_000 > 0


@pytest.mark.slow
def test_a_loop_without_the_info_gives_the_shadows_their_law_too():
    switch = switch_of([(0, 1), (1, 2)], decoherence=0.3, buffer_size=2, swap_success=0.6)
    switch = at_share(switch.replace(arrivals="poisson"), 0.5)
    policy = baselines.guarded("max-weight", switch)
    env = gym.make("QuantumSwitch-v0", switch=switch, strict=True, max_episode_steps=-1)
    obs, _ = env.reset(seed=0)
    total = 0
    for _ in range(150_000):
        action = policy.act(obs)
        shadows = policy._in_a_loop._guard.edges[0]
        total += obs["requests"].sum() + shadows["successes"].sum()
        obs, *_ = env.step(action)
    # Here the shadows have already served, which the bound does not count.
    expected = lp.delay_guarantee(switch).edges["backlog"].sum() - switch.request_rate.sum()
    assert total / 150_000 == pytest.approx(expected, rel=0.06)


def starving(obs):
    """It serves the first edge alone, which uses up the shared node."""
    return [1, 0]


class StarvingBatch:
    def act_batch(self, obs):
        return np.tile([1, 0], (len(obs["requests"]), 1))


@pytest.mark.parametrize(
    "policy",
    [
        starving,
        StarvingBatch,
        baselines.VectorPolicy(lambda obs, masks: np.tile([1, 0], (len(obs), 1)), "edges"),
    ],
)
def test_every_kind_of_policy_gets_the_same_guard(policy):
    switch = load_switch("fragile-path").scaled(0.4)
    options = {"slots": 1_500, "replications": 2}
    run = baselines.evaluate(baselines.guarded(policy), switch, **options)
    plain = baselines.evaluate(baselines.guarded(starving), switch, **options)
    assert run.backlog.samples == plain.backlog.samples
    assert run.backlog.mean < lp.delay_guarantee(switch).edges["backlog"].sum()
    assert run.stepped_in.mean > 0.9 * switch.request_rate[1]
    assert "stepped_in" in str(run)


def test_a_free_policy_has_no_share_of_stepping_in():
    assert "stepped_in" not in str(baselines.evaluate("greedy", "triangle", slots=1_000))


def test_the_option_names_any_policy_with_its_own_options(tmp_path):
    switch = load_switch("triangle").scaled(0.3)
    assert baselines.guarded("lp1:frame=5", switch).policy.memory.frame == 5
    (tmp_path / "mine.py").write_text("def make(switch, a, b):\n    return lambda obs: [a, b, 0]\n")
    texts = [f"guarded:policy={tmp_path}/mine.py:make:a={a},b=0" for a in (0, 1)]
    lazy, eager = (baselines.evaluate(text, switch, slots=1_000).backlog.mean for text in texts)
    assert eager < lazy
    with pytest.raises(InputError, match="max-weight"):
        baselines.evaluate("guarded:policy=max-wieght", switch)


def test_a_guard_fits_only_its_own_hardware():
    switch = load_switch("triangle").scaled(0.3)
    policy = baselines.guarded("greedy", switch)
    with pytest.raises(InputError, match="the guard was made for"):
        baselines.evaluate(policy, switch.replace(decoherence=0.5))


def test_a_sweep_shows_the_bound_and_skips_a_load_past_its_reach(tmp_path):
    policies = ["guarded", baselines.guarded(starving), "greedy"]
    options = {"slots": 3_000, "replications": 2, "jobs": 1, "out": tmp_path}
    table = baselines.compare(policies, "fragile-path", [0.3, 0.4, 0.99], **options)
    light = table[table["load"] == 0.3].set_index("policy")
    switch = load_switch("fragile-path")
    proof = lp.delay_guarantee(switch.scaled(0.3 * baselines.mdp.capacity(switch).scale))
    bounds = light.loc[["guarded", "guarded starving"], "proved_backlog"]
    assert bounds.tolist() == pytest.approx([proof.edges["backlog"].sum()] * 2, rel=0.01)
    assert light["stepped_in"].notna().tolist() == [True, True, False]
    assert table["status"].tolist()[-3:-1] == ["skipped"] * 2
    assert "past the reach" in table["note"].iloc[-2]
    assert "guard stepped in" in (tmp_path / "report.html").read_text()


def test_analyze_prints_the_waits_only_where_they_are_proved():
    switch = load_switch("fragile-path").replace(slot_seconds=0.001)
    found = baselines.analyze(switch.scaled(0.4), time_budget=5)
    assert found.proved_waits == lp.delay_guarantee(switch.scaled(0.4)).edges.T.to_dict()
    assert "ms on average, and 99% within" in str(found)
    assert "proved waits" not in str(baselines.analyze(switch, time_budget=5))
