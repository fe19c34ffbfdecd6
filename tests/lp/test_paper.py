"""The reference chain, and the paper's claims."""

import math

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, SMALL, stock_law

import baselines
from baselines import lp, mdp
from qswitch_gym import InputError, load_switch


def test_reference_values():
    for case in REFERENCE["availability"]:
        node = case["entanglement_rate"], case["decoherence"], case["buffer_size"]
        for effort, key in ((1, "attempt_full"), (2 / 3, "attempt_two_thirds")):
            assert lp.availability(*node, effort * node[0]) == pytest.approx(case[key], abs=1e-7)
    for name in SMALL:
        for policy in ("lp1", "lp2"):
            wanted = REFERENCE["scenarios"][name][f"guarantee_{policy}"]
            assert lp.guarantee(name, policy) == pytest.approx(wanted, abs=1e-7)


@pytest.mark.parametrize("rate", [0, 0.4, 1])
@pytest.mark.parametrize("loss", [0, 0.2, 1])
@pytest.mark.parametrize("attempt", [0, 0.5, 1])
def test_the_stationary_distribution_is_the_limit_from_empty(rate, loss, attempt):
    laws = np.array([stock_law(level, rate, loss, 6) for level in range(7)])
    chain = (1 - attempt) * laws + attempt * laws[[0, *range(6)]]
    limit = np.linalg.matrix_power(chain, 4096)[0]
    assert lp.stationary_distribution(rate, loss, 6, attempt) == pytest.approx(limit, abs=1e-10)


def test_an_infinite_buffer():
    # Without service, the buffer is empty if every entanglement ever made is gone.
    empty = math.prod(1 - 0.3 * 0.9**age for age in range(1000))
    assert lp.availability(0.3, 0.1, math.inf, 0) == pytest.approx(1 - empty, abs=1e-12)
    assert lp.availability(0.3, 0, math.inf, 0.6) == 0.5
    assert lp.availability(0.3, 0, 10_000, 0.6) == pytest.approx(0.5)
    assert lp.availability(0.3, 0, 10_000, 0.1) == 1


@pytest.mark.parametrize(("rate", "loss"), [(0.1, 0.005), (0.5, 0.025), (0.9, 0.3)])
def test_proposition_1_and_theorem_2(rate, loss):
    limit = lp.availability(rate, loss, math.inf, rate)
    gaps = np.array([limit - lp.availability(rate, loss, size, rate) for size in range(1, 40)])
    assert (np.diff(gaps) < 1e-15).all()
    assert gaps.min() > -1e-15
    clear = gaps[gaps > 1e-12]
    assert (clear[1:] / clear[:-1]).max() < 0.7


def test_the_smallest_buffer():
    switch, size = load_switch("k4"), lp.smallest_buffer("k4", 0.72)
    below, at = (lp.guarantee(switch.replace(buffer_size=b)) for b in (size - 1, size))
    assert below < 0.72 <= at
    assert lp.smallest_buffer("k4", 0) == 1
    with pytest.raises(InputError, match=r"above 0\.7214"):
        lp.smallest_buffer("k4", 0.75)


@pytest.mark.parametrize("name", ["k4", "pentagon", "fragile-path"])
def test_lemma_1_each_edge_gets_its_guaranteed_share(name):
    switch, rng = load_switch(name), np.random.default_rng(0)
    rates = lp.solve(switch, REFERENCE["scenarios"][name]["weights"]).rates
    mixture = lp.decompose(switch, rates)
    envs = gym.make_vec("QuantumSwitch-v0", 500, switch=switch)
    envs.reset(seed=0, options={"requests": [10**6] * len(rates)})
    drawn = rng.choice(mixture.matchings, (700, 500), p=mixture.probabilities)
    served = np.mean([envs.step(actions)[-1]["served"] for actions in drawn][200:], axis=(0, 1))
    assert (served >= lp.guarantee(switch) * rates).all()
    assert served.sum() < 0.97 * rates.sum()


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["lp1", "lp2"])
@pytest.mark.parametrize("name", ["triangle", "pentagon"])
def test_stable_just_inside_the_guarantee(policy, name):
    switch = load_switch(name).scaled(0.97 * lp.guarantee(name, policy) * mdp.capacity(name).scale)
    assert baselines.evaluate(policy, switch, slots=90_000, replications=4).stable


@pytest.mark.slow
def test_the_figures(qswitch, tmp_path):
    qswitch("figures", "--slots", 2000)
    for name in ("figure1", "figure2", "convergence", "frame_length"):
        assert len(list(tmp_path.glob(f"figures/{name}.*"))) == 3
    for name, policy in (("figure1", "lp1"), ("figure2", "lp2")):
        table = pd.read_csv(f"figures/{name}.csv")
        point = table.query("entanglement_rate == 0.3 and ratio == 0.05 and buffer_size == 5")
        wanted = REFERENCE["scenarios"]["k4"][f"guarantee_{policy}"]
        assert (len(table), point["guarantee"].item()) == (210, pytest.approx(wanted))
    frames = pd.read_csv("figures/frame_length.csv").query("policy == 'lp1'").set_index("frame")
    assert frames["backlog"]["200"] > 5 * frames["backlog"]["2"]


def test_only_the_named_figures_are_drawn_whatever_the_jobs(qswitch, tmp_path):
    for jobs in (1, 2):
        qswitch("figures", "convergence", "--jobs", jobs, "--out", jobs)
    assert {path.stem for path in tmp_path.glob("2/*.csv")} == {"convergence"}
    assert pd.read_csv("1/convergence.csv").equals(pd.read_csv("2/convergence.csv"))
    assert "did you mean 'figure1'" in qswitch("figures", "figur1", status=2).err
