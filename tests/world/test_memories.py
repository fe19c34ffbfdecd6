"""Attempts, shared memories, purification and fibres, against values from elsewhere."""

import json
import math
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import DATA, make, switch_of

import baselines
from baselines import lp, mdp
from qswitch_gym import InputError, Switch, load_switch
from qswitch_gym.support import limits

VALUES = json.loads((DATA / "memory-values.json").read_text())

SCENARIOS = VALUES["scenarios"]
STAR = {"edges": [(0, 1), (0, 2)], "shared_memories": 3}


@pytest.mark.slow
@pytest.mark.parametrize("name", SCENARIOS)
def test_the_reference_capacities_and_what_priced_carries(name):
    switch, wanted = load_switch(name), SCENARIOS[name]["capacity"]
    stated = SCENARIOS[name]["switch"]
    on_every_memory = {"attempts": limits.ATTEMPTS} if "shared_memories" in stated else {}
    assert switch == Switch(**on_every_memory | stated) == load_switch(switch.to_dict())
    assert mdp.capacity(switch).scale == pytest.approx(wanted, abs=1e-5)
    assert wanted - 1e-5 <= lp.pair_bound(switch).scale <= lp.capacity_bound(switch).scale
    limit = baselines.stability_limit("priced", switch, slots=100_000, replications=2)
    assert limit.mean > 0.95 * wanted


def test_mew_carries_capacity_when_entanglements_last_one_slot():
    limit = baselines.stability_limit("mew", "pool-one-slot", slots=100_000, replications=2)
    assert limit.mean > 0.98 * SCENARIOS["pool-one-slot"]["capacity"]


def saturated(switch, **wanted):
    result = baselines.evaluate("greedy", switch, replications=16)
    for name, value in wanted.items():
        found = getattr(result, name)
        assert abs(found.mean - value) < 1.5 * found.margin < 0.01 * value  # 99% intervals


@pytest.mark.slow
@pytest.mark.parametrize("link", VALUES["saturated_links"])
def test_the_saturated_links(link):
    saturated(Switch(**link["switch"]), throughput=link["throughput"], fidelity=link["fidelity"])


def one_link(**changes):
    return switch_of([(0, 1)], decoherence=0, buffer_size=1, request_rate=1, **changes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "rate", "fidelity"),
    [
        ({}, 0.165, 0.83626),
        ({"cutoff": 5}, 0.1611, 0.83887),
        ({"attempts": 1}, 0.165, 0.80799),
        ({"attempts": 1, "cutoff": 5}, 0.15391, 0.82801),
    ],
)
def test_the_link_that_other_simulators_ran(changes, rate, fidelity):
    aging = {"link_fidelity": [0.95, 0.9], "fidelity_decay": [0.02, 0.03]}
    switch = one_link(entanglement_rate=[0.3, 0.2], **aging, **changes)
    assert mdp.solve(switch, 1).gain == pytest.approx(rate, abs=1e-5)
    saturated(switch, throughput=rate, fidelity=fidelity)


@pytest.mark.parametrize(("rate", "swaps", "slots"), [(0.5, 1, 2.8), (0.3, 0.5, 11.268902)])
def test_the_delivery_times_of_inesta_and_others(rate, swaps, slots):
    switch = one_link(entanglement_rate=rate, swap_success=swaps, attempts=1, cutoff=2)
    assert 1 / mdp.solve(switch, 1).gain == pytest.approx(slots, abs=1e-5)


def bbpssw(first, second):
    """Two Werner pairs on qubits A1 B1 A2 B2: a CNOT at each end, and A2 and B2 must agree."""
    bell = np.array([1, 0, 0, 1]) / math.sqrt(2)
    pure = np.outer(bell, bell)
    joint = np.kron(*(f * pure + (1 - f) * (np.eye(4) - pure) / 3 for f in (first, second)))
    gates = np.eye(16)[[4 * source + (target ^ source) for source, target in np.ndindex(4, 4)]]
    after = (gates @ joint @ gates.T).reshape(4, 4, 4, 4)
    kept = after[:, 0, :, 0] + after[:, 3, :, 3]
    return kept.trace(), bell @ kept @ bell / kept.trace()


@pytest.mark.parametrize(
    ("fidelities", "published"),
    [
        ((0.9, 0.9), (0.875556, 0.926396)),
        ((0.9, 0.8), (0.817778, 0.883152)),
        ((0.95, 0.7), (0.78, 0.854701)),
    ],
)
def test_purifying_against_density_matrices(fidelities, published):
    chance, fidelity = bbpssw(*fidelities)
    assert (chance, fidelity) == pytest.approx(published, abs=1e-6)
    switch = switch_of([(0, 1)], entanglement_rate=0, decoherence=0, purify_rounds=1)
    envs = gym.make_vec("QuantumSwitch-v0", 20_000, switch=switch)
    start = {"age": [[0, 1], [-1, -1]], "rounds": [[0, 0], [-1, -1]]}
    envs.reset(seed=0, options=start | {"werner": [[(4 * f - 1) / 3 for f in fidelities], [0, 0]]})
    werners = envs.step(np.zeros((20_000, 1)))[0]["werner"][:, 0, 0]
    assert (werners > 0).mean() == pytest.approx(chance, abs=0.008)
    assert (3 * werners.max() + 1) / 4 == pytest.approx(fidelity, abs=1e-12)


@pytest.mark.parametrize(
    ("mode", "action", "allotment"),
    [
        ("edges", [0, 0, 2, 2, 1], [1, 1, 1]),
        ("index", [0, 0, 1, 2], [0, 1, 2]),
        ("scores", [0, 0, 0.9, 0.5, -1], [2, 1, 0]),
        ("scores", [0, 0, 0, 0.1, 0], [0, 2, 0]),
    ],
)
def test_the_allotment_in_each_mode(mode, action, allotment):
    env = make(switch_of(**STAR, entanglement_rate=1), action_mode=mode)
    env.reset(seed=0)
    assert env.step(action)[0]["entanglement"].tolist() == allotment


def test_the_default_allotment_starves_no_edge():
    switch = switch_of(**STAR | {"shared_memories": 2}, request_rate=[0.5, 0.01])
    assert baselines.evaluate("greedy", switch, slots=50_000).edge_throughput[1] > 0.003


def test_the_new_features_shift_no_request():
    def arrivals(**features):
        env = make(switch_of(link_fidelity=0.9, **features))
        env.reset(seed=3)
        return [env.step([1, 0])[-1]["arrivals"].tolist() for _ in range(200)]

    assert arrivals() == arrivals(attempts=2, shared_memories=4, purify_rounds=1)


def fibres(**settings):
    values = {"decoherence": 0.01, "buffer_size": 2, "request_rate_hz": 5}
    return {"slot_seconds": 1e-4, "edges": [["a", "b"]], "defaults": values | settings}


@pytest.mark.parametrize(
    ("settings", "hz"),
    [
        ({"length_km": 50}, 2_000 * 0.1),
        ({"length_km": 5, "max_attempt_rate_hz": 1e4}, 10_000 * 10**-0.1),
        ({"length_km": 10, "attempt_rate_hz": 300, "efficiency": 0.5, "loss_db_per_km": 1}, 15),
    ],
)
def test_a_fibres_rate(settings, hz):
    switch = load_switch(fibres(**settings))
    assert switch.entanglement_rate == pytest.approx([hz * 1e-4] * 2)
    assert switch == Switch([("a", "b")], slot_seconds=1e-4, **fibres(**settings)["defaults"])


def capacities(qswitch, *words):
    return [each["capacity"] for each in json.loads(qswitch("analyze", *words, "--json").out)]


def test_rate_against_distance_and_the_cost_of_purifying(qswitch):
    Path("link.json").write_text(json.dumps(fibres(length_km=1, decoherence=1)))
    found = capacities(qswitch, "link.json", "--vary", "length_km=10,50", "--plot", "rate.png")
    assert found == pytest.approx([(10**-0.2) ** 2 / 5e-4, 0.02**2 / 5e-4], rel=1e-5)
    assert Path("rate.png").stat().st_size > 10_000
    flags = "--set", "min_fidelity=0", "--vary", "purify_rounds=0,1,2"
    none, once, twice = capacities(qswitch, "purify-twice", *flags)
    assert none > once >= twice


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: switch_of(attempts=0), "attempts"),
        (lambda: switch_of(purify_rounds=9), "purify_rounds"),
        (lambda: switch_of(shared_memories=0), "shared_memories"),
        (lambda: load_switch(fibres(length_km=1, generation_rate_hz=5)), "beside a rate"),
        (lambda: load_switch(fibres(length_km=0, attempt_rate_hz=1e5)), "attempt_rate_hz"),
        (lambda: make(switch_of(**STAR)).reset(options={"entanglement": [2, 2, 0]}), "shared_mem"),
        (lambda: lp.guarantee("pool-star", "lp1"), "shared"),
    ],
)
def test_what_is_impossible_is_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
