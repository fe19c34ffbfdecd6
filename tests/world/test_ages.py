"""Ages against brute force, and fidelity against density matrices."""

import collections
import functools
import itertools
import math

import gymnasium as gym
import numpy as np
import pytest
from helpers import EXTENDED, WIDER, make, switch_of
from scipy import stats

import baselines
from qswitch_gym import InputError, Switch, load_switch

COPIES = 20_000


def age_law(ages, served, pick, rate, loss, size, cutoff):
    left = list(ages)
    if served:
        left.remove(min(ages) if pick == "youngest" else max(ages))
    law = collections.Counter()
    for *lost, arrives in itertools.product((0, 1), repeat=len(left) + 1):
        chance = math.prod(loss if gone else 1 - loss for gone in lost)
        kept = [age + 1 for age, gone in zip(left, lost, strict=True) if not gone]
        kept = [age for age in kept if age <= cutoff]
        law[tuple(sorted(kept + [0] * arrives)[:size])] += chance * (rate if arrives else 1 - rate)
    return law


@pytest.mark.parametrize("pick", ["youngest", "oldest"])
@pytest.mark.parametrize("served", [0, 1])
@pytest.mark.slow
def test_one_step_distribution_of_ages(pick, served):
    nodes = {"entanglement_rate": [0.6, 0.3], "decoherence": [0.3, 0.45], "buffer_size": [4, 3]}
    switch = switch_of([(0, 1)], **nodes, cutoff=[9, 5], pick=pick)
    start = [[0, 2, 3, 7], [1, 3, 5]]
    envs = gym.make_vec("QuantumSwitch-v0", COPIES, switch=switch)
    envs.reset(seed=0, options={"age": [start[0], [*start[1], -1]], "requests": [1]})
    ages = envs.step(np.full((COPIES, 1), served))[0]["age"].tolist()
    seen = collections.Counter(tuple(tuple(a for a in node if a >= 0) for node in c) for c in ages)
    hardware = zip(start, *nodes.values(), [9, 5], strict=True)
    first, second = (age_law(own, served, pick, *rest) for own, *rest in hardware)
    law = {(a, b): first[a] * second[b] for a in first for b in second}
    assert seen.keys() <= law.keys()
    assert stats.chisquare([seen[s] for s in law], [COPIES * p for p in law.values()]).pvalue > 1e-3


def delivered_state(werners):
    """Users' qubits after the switch projects its halves of Werner pairs on the GHZ state."""
    count, bell = len(werners), np.array([1, 0, 0, 1]) / math.sqrt(2)
    pairs = [w * np.outer(bell, bell) + (1 - w) * np.eye(4) / 4 for w in werners]
    qubits = [*range(0, 2 * count, 2), *range(1, 2 * count, 2)]
    joint = functools.reduce(np.kron, pairs).reshape([2] * 4 * count)
    joint = joint.transpose(qubits + [2 * count + q for q in qubits]).reshape([2**count] * 4)
    ghz = np.zeros(2**count)
    ghz[[0, -1]] = 1 / math.sqrt(2)
    users = np.einsum("a,aibj,b->ij", ghz, joint, ghz)
    return users / users.trace(), ghz


def entropy(chance):
    return stats.entropy([chance, 1 - chance], base=2)


@pytest.mark.parametrize("count", [2, 3, 4, 5])
def test_fidelity_and_key_against_density_matrices(count):
    rng = np.random.default_rng(count)
    links, decays, ages = (
        rng.uniform(0.96, 1, count),
        rng.uniform(0, 0.01, count),
        rng.integers(5, size=count),
    )
    switch = switch_of([range(count)], link_fidelity=links, fidelity_decay=decays, buffer_size=1)
    env = make(switch, reward="key")
    obs = env.reset(options={"age": ages[:, None], "requests": [1]})[0]
    _, bits, *_, info = env.step([1])
    state, ghz = delivered_state((4 * links - 1) / 3 * (1 - decays) ** ages)
    assert obs["fidelity"][0] == info["fidelity"][0] == pytest.approx(ghz @ state @ ghz, abs=1e-12)
    phase_errors = (1 - np.fliplr(state).trace()) / 2
    outcomes = np.array(list(itertools.product((0, 1), repeat=count)))
    flips = state.diagonal() @ (outcomes[:, 1:] != outcomes[:, :1])
    assert 0 < bits == pytest.approx(1 - entropy(phase_errors) - max(map(entropy, flips)))


def test_the_reference_fidelities_and_key():
    for count, wanted in EXTENDED["fidelity_from_links_of_0.9"].items():
        env = make(switch_of([range(int(count))], link_fidelity=0.9))
        obs = env.reset(options={"entanglement": [1] * int(count)})[0]
        assert obs["fidelity"][0] == pytest.approx(wanted, abs=1e-7)
    env = make(switch_of([(0, 1)], link_fidelity=[1, 0.925]), reward="key")
    env.reset(options={"entanglement": [1, 1], "requests": [1]})
    assert env.step([1])[1] == pytest.approx(EXTENDED["key_fraction_of_a_pair_with_w_0.9"])


@pytest.mark.parametrize(
    ("case", "changes"),
    [
        ("youngest", {}),
        ("oldest", {"pick": "oldest"}),
        ("youngest, min_fidelity 0.9", {"min_fidelity": 0.9}),
    ],
)
def test_the_saturated_link(case, changes):
    link = EXTENDED["saturated_link"]
    result = baselines.evaluate("greedy", Switch(**link["switch"], **changes))
    for figure, wanted in link[case].items():
        assert getattr(result, figure).low < wanted < getattr(result, figure).high


def counts(switch, keys=("entanglement", "requests")):
    env = make(switch)
    env.reset(seed=2)
    env.action_space.seed(0)
    steps = (env.step(env.action_space.sample()) for _ in range(300))
    return [[(obs | info)[key].tolist() for key in keys] for obs, *_, info in steps]


def test_fidelity_alone_changes_no_count():
    switch = switch_of(buffer_size=3, swap_success=0.8)
    keys = "entanglement", "requests", "used", "decohered", "overflowed"
    assert counts(switch, keys) == counts(
        switch.replace(link_fidelity=0.9, fidelity_decay=0.1), keys
    )


def test_a_cutoff_of_0_is_a_decoherence_of_1():
    assert counts(switch_of(cutoff=0)) == counts(switch_of(decoherence=1))


def test_a_threshold_bars_an_edge_in_every_mode():
    switch = switch_of(
        link_fidelity=1, fidelity_decay=0.1, min_fidelity=[0.925, 0.93], request_rate=0
    )
    start = {"age": [[0, -1], [1, 4], [0, -1]], "requests": [1, 1]}  # both would give just 0.925
    for mode, action, mask in (
        ("edges", [0, 1], [1, 1, 1, 0]),
        ("index", 2, [1, 1, 0]),
        ("scores", [0, 1], None),
    ):
        env = make(switch, action_mode=mode)
        env.reset(options=start)
        assert mask is None or env.unwrapped.action_masks().tolist() == mask
        assert not env.step(action)[-1]["used"].any()


@pytest.mark.parametrize("name", WIDER)
@pytest.mark.parametrize("mode", ["edges", "index", "scores"])
def test_the_accounts_balance(name, mode):
    switch = load_switch(name).replace(fidelity_decay=0.02, cutoff=4, decoherence=0.1)
    env = make(switch, action_mode=mode)
    env.action_space.seed(0)
    before = env.reset(seed=0)[0]
    for _ in range(200):
        obs, *_, info = env.step(env.action_space.sample())
        gone = info["used"] + info["decohered"] + info["overflowed"] + info["expired"]
        assert (obs["entanglement"] == before["entanglement"] + info["generated"] - gone).all()
        assert (obs["entanglement"] == (obs["age"] >= 0).sum(axis=1)).all()
        assert (info["fidelity"] == info["served"] * before["fidelity"]).all()
        assert (info["fidelity"] >= info["served"] * switch.min_fidelity).all()
        assert info["served"].sum() <= (switch.max_swaps or 9)
        assert obs in env.observation_space
        before = obs
    again = env.reset(options=obs)[0]
    assert all((again[key] == obs[key]).all() for key in obs)


@pytest.mark.parametrize(
    "options",
    [
        {"age": [[1, 1], [0, -1], [-1, -1]]},
        {"age": [[0, 9], [0, -1], [-1, -1]]},
        {"age": [[0, 1], [0, -1], [-1, -1]], "entanglement": [1, 1, 0]},
        {"age": [[0, 1], [0, -1], [-1, -1]], "fidelity": [0.5, 0]},
    ],
)
def test_an_impossible_start_is_refused(options):
    with pytest.raises(InputError, match="age"):
        make(switch_of(cutoff=3)).reset(options=options)
