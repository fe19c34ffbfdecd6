"""The kernels, solvers, bounds and policies against the plain model, where features meet."""

import re
from collections import Counter

import gymnasium as gym
import numpy as np
import plain_model as plain
import pytest
from helpers import FOR_ONE_GRAPH, ROOT, each_policy, is_matching, make, switch_of
from hypothesis import assume, given
from mixed_switches import quick, switches
from scipy import stats

import baselines
from baselines import lp, mdp
from baselines.simulation.run import unrelated_seed
from baselines.support.failures import SolverError, UnavailableError
from qswitch_gym import TooLargeError, load_switch

COPIES = 400
GAINS = {"generated": 1, "used": -1, "decohered": -1, "overflowed": -1, "expired": -1}
GAINS |= {"purified": -1, "trimmed": -1}


def ends_slot(switch, obs):
    return obs.get("swap_round", [0])[0] == switch.swap_rounds - 1


def laws_after(switch, obs, action):
    """The law of each node, as it is observed, and then of each queue."""
    stocks, edges = plain.stocks_in(switch, obs), len(switch.edges)
    taken = plain.attempted(switch, stocks, obs["requests"], action[:edges])
    allotment = switch.buffer_size.tolist()
    if switch.shared_memories:
        allotment = plain.within_pool(switch, action[edges:].tolist())
    is_last = ends_slot(switch, obs)
    laws = []
    for law in plain.node_laws(switch, stocks, taken, allotment, is_last):
        laws.append(Counter())
        for stock, chance in law.items():
            laws[-1][plain.as_observed(switch, stock)] += chance
    queues = enumerate(obs["requests"].tolist())
    return laws + [
        plain.queue_law(switch, e, waiting, e in taken, is_last) for e, waiting in queues
    ]


def outcome(switch, obs):
    stocks = plain.stocks_in(switch, obs)
    return [*(plain.as_observed(switch, stock) for stock in stocks), *obs["requests"].tolist()]


@quick(80)
@given(switches())
def test_a_slot_follows_the_plain_model(switch):
    env = make(switch)
    env.action_space.seed(0)
    obs = env.reset(seed=0)[0]
    for step in range(1, 26):
        before, action = obs, env.action_space.sample()
        obs, reward, *_, info = env.step(action)
        laws = laws_after(switch, before, action)
        assert all(seen in law for seen, law in zip(outcome(switch, obs), laws, strict=True))
        change = sum(sign * info.get(key, 0) for key, sign in GAINS.items())
        assert (obs["entanglement"] == before["entanglement"] + change).all()
        assert reward == -plain.cost_of(switch, obs["requests"]) * ends_slot(switch, before)
        assert obs.get("swap_round", [0])[0] == step % switch.swap_rounds
        assert obs in env.observation_space
        if switch.has_ages:
            stocks = plain.stocks_in(switch, obs)
            wanted = [plain.fidelity(switch, stocks, group) for group in plain.groups(switch)]
            assert obs["fidelity"] == pytest.approx(wanted)
    envs = gym.make_vec("QuantumSwitch-v0", COPIES, switch=switch)
    envs.reset(seed=0, options=before)
    after = envs.step(np.tile(action, (COPIES, 1)))[0]
    rows = [outcome(switch, {k: v[copy] for k, v in after.items()}) for copy in range(COPIES)]
    for seen, law in zip(map(Counter, zip(*rows, strict=True)), laws, strict=True):
        assert seen.keys() <= law.keys()
        counts, chances = [seen[key] for key in law], np.clip(list(law.values()), 0, 1)
        assert stats.binom.cdf(counts, COPIES, chances).min() > 1e-7
        assert stats.binom.sf(np.subtract(counts, 1), COPIES, chances).min() > 1e-7


@quick(40)
@given(switches(most_nodes=3, largest_buffer=2))
@pytest.mark.slow
def test_value_iteration_finds_the_plain_models_gain(switch):
    weights = np.arange(1, len(switch.edges) + 1)
    wanted = plain.best_gain(switch, weights, most_states=60)
    assume(wanted is not None)
    assert mdp.solve(switch, weights).gain == pytest.approx(wanted, abs=1e-5)


@pytest.mark.slow
@quick(60)
@given(switches(largest_buffer=2))
def test_bounds_lie_above_capacity_and_simulation_below(switch):
    rough = lp.capacity_bound(switch).scale
    pairs = lp.pair_bound(switch).scale if switch.swap_rounds == 1 else rough
    assert pairs <= rough
    try:
        exact = mdp.capacity(switch, max_states=2_000)
        assert exact.lower <= pairs + 1e-6
        pairs = exact.upper
    except (TooLargeError, SolverError) as refusal:
        assert re.search("max_states|cutoff", str(refusal))  # noqa: PT017
    demand = switch.request_rate > 0
    served = baselines.evaluate("greedy", switch, slots=20_000, replications=2).edge_throughput
    assert (served[demand] / switch.request_rate[demand]).min() <= 1.05 * pairs + 1e-3


def acts_alike_in_the_env_and_the_evaluator(policy, switch):
    env, backlogs = make(switch, strict=True), []
    obs = env.reset(seed=1)[0]
    policy.reset(unrelated_seed(1))
    for _ in range(100 * switch.swap_rounds):
        action = policy.act(obs)
        assert is_matching(switch, action[: len(switch.edges)])
        assert action[len(switch.edges) :].sum() <= (switch.shared_memories or 0)
        obs, *_, info = env.step(action)
        if hasattr(policy, "observe"):
            policy.observe(info)
        backlogs.append(obs["requests"].sum())
    found = baselines.evaluate(policy, switch, slots=100, replications=1, seed=1)
    return found.trace.tolist() == backlogs[switch.swap_rounds - 1 :: switch.swap_rounds]


@each_policy(but=("optimal", *FOR_ONE_GRAPH))
def test_a_policy_acts_alike_in_the_env_and_the_evaluator_or_refuses(name):
    options = {"max_states": 300} if name in ("mdp", "online-vi") else {}
    played = []

    @quick(15)
    @given(switches(largest_buffer=2))
    def check(switch):
        try:
            policy = baselines.make_policy(name, switch, **options)
        except (TooLargeError, UnavailableError) as refusal:
            assert switch.name in str(refusal)  # noqa: PT017
            return
        assert acts_alike_in_the_env_and_the_evaluator(policy, switch)
        played.append(switch)

    check()
    assert len(played) >= (2 if name == "guarded" else 3)  # which refuses most features


@pytest.mark.parametrize("name", FOR_ONE_GRAPH)
@pytest.mark.slow
def test_an_agent_for_one_graph_acts_alike_on_its_own_and_refuses_others(name):
    folders = sorted(ROOT.glob(f"baselines/*/shipped/*-{name}"))
    assert len(folders) > 5
    for folder in folders:
        switch = load_switch(folder.name.removesuffix(f"-{name}"))
        assert acts_alike_in_the_env_and_the_evaluator(baselines.make_policy(name, switch), switch)
    with pytest.raises(UnavailableError, match=f"no {name} agent ships for switch"):
        baselines.make_policy(name, switch_of())
