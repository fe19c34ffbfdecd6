"""Switches on which features meet: longer slots, budgets of work, and a capacity of 0."""

import math
import multiprocessing
from dataclasses import asdict
from pathlib import Path

import pandas as pd
import pulp
import pytest
from helpers import switch_of

import baselines
from baselines import analyze, lp, mdp
from baselines.support import budget
from qswitch_gym import Switch, load_switch
from qswitch_gym.files import load_changed


def link(slot_seconds=1e-6, **values):
    usual = {"decoherence": 0, "buffer_size": 1}
    return Switch([("a", "b")], slot_seconds=slot_seconds, **usual | values)


@pytest.mark.slow
def test_a_marginal_switch_is_decided_outside_the_slots_error():
    found = analyze(link(generation_rate_hz=20, cutoff_seconds=2.1e-3, request_rate_hz=1.575))
    meets = 1 - math.exp(-2 * 20 * 2.1e-3)
    true_hz = 20 * meets / (1 + meets / 2)
    assert found.capacity_low < true_hz / 1.575 < found.capacity_high
    assert found.carries is False
    assert "exact capacity" not in str(found)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("values", "figure"),
    [
        ({"depolarizing_time_seconds": 5e-2, "request_rate_hz": 100}, "key_rate"),
        ({"arrivals": {8: 1}, "buffer_size": 60, "request_rate_hz": 10}, "delay"),
        ({"cutoff_seconds": 0.02, "request_rate_hz": 30}, "delay"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*withheld")
def test_a_longer_slot_is_within_its_error_or_withheld(values, figure):
    switch = link(1e-5, generation_rate_hz=100, **values)
    true = getattr(baselines.evaluate("greedy", switch, slots=500_000), figure)
    (row,) = baselines.compare("greedy", switch, slots=25_000, coarsen=20, jobs=1).to_dict(
        "records"
    )
    if math.isnan(row[figure]):
        assert "--true-slot" in row["note"]
    else:
        assert row[f"{figure}_low"] < true.high
        assert row[f"{figure}_high"] > true.low


def test_a_users_policy_sees_true_ages():
    switch = link(generation_rate_hz=100, cutoff_seconds=0.1, request_rate_hz=30)
    options = {"slots": 1_000, "replications": 2, "coarsen": True, "jobs": 1}
    assert baselines.compare([lambda obs: [1]], switch, **options)["coarsening"][0] == 1
    assert baselines.compare("greedy", switch, **options)["coarsening"][0] == 200


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.slow
def test_varying_the_slot_keeps_the_hardware(qswitch):
    Path("link.yaml").write_text(
        "slot_seconds: 1e-3\nedges: [[a, b]]\ndefaults: {generation_rate_hz: 200, "
        "decoherence: 0, buffer_size: 2, request_rate_hz: 30}"
    )
    flags = "--vary slot_seconds=1e-3,2e-4 --policy greedy --no-limits --jobs 1 --out out"
    summary = qswitch("bench", "link.yaml", *flags.split()).out.partition("against slot_seconds")[2]
    assert pd.read_csv("out/results.csv")["throughput_hz"].tolist() == pytest.approx([30] * 2, 0.03)
    rates = [float(line.split("±")[2].split()[-1]) for line in summary.splitlines()[3:5]]
    assert rates == pytest.approx([30, 30], rel=0.03)
    shorter = load_switch("link.yaml").replace(slot_seconds=1e-4)
    assert shorter.request_rate == pytest.approx([30e-4])


def test_the_more_specific_setting_wins():
    changes = [("2.buffer_size", "1"), ("buffer_size", "3")]
    for order in (changes, changes[::-1]):
        assert load_changed("fragile-star", order).buffer_size.tolist() == [3, 3, 1, 3]


def test_separate_links_with_roomy_buffers_are_exact():
    values = {"entanglement_rate": 0.1, "request_rate": 0.02}
    found = analyze(switch_of([(0, 1), (2, 3)], buffer_size=25, **values))
    assert found.capacity == pytest.approx(2.982, abs=1e-3)
    bound = lp.pair_bound(switch_of([(0, 1), (2, 3)], buffer_size=25, **values)).scale
    assert found.capacity <= bound < 1.001 * found.capacity


def test_the_answer_is_that_of_the_work_and_the_clock_says_when_it_cuts_in(monkeypatch):
    def with_clock(seconds_a_reading):
        readings = iter(range(10**9))
        monkeypatch.setattr(budget, "_now", lambda: seconds_a_reading * next(readings))
        return analyze("crossbar", time_budget=1)

    assert asdict(with_clock(0)) == asdict(with_clock(1e-7))
    assert not with_clock(0).timed_out
    assert "The clock cut in" in str(with_clock(10))


@pytest.mark.slow
def test_a_ranking_by_the_pair_bound_compares_like_with_like():
    switch = switch_of([(0, 1)], entanglement_rate=0.5, decoherence=0.3, buffer_size=25)
    gains = [u.gain for u in analyze(switch, max_states=1).upgrades if "memory" in u.change]
    assert max(gains, default=0) < 1e-3


@pytest.mark.slow
def test_a_stopped_solve_is_an_error():
    with pytest.raises(RuntimeError, match="found no optimum"):
        mdp.occupancy_gain("triangle", 1, solver=pulp.HiGHS(msg=False, timeLimit=1e-9))


def backlog_of_a_sweep():
    return baselines.compare("greedy", "k4", slots=1000, replications=2)["backlog"][0]


def test_a_sweep_inside_a_pool_of_processes():
    with multiprocessing.Pool(1) as pool:
        found = pool.apply(backlog_of_a_sweep)
    assert found == baselines.evaluate("greedy", "k4", slots=1000, replications=2).backlog.mean


def test_odd_sets_are_searched_only_within_the_budget(monkeypatch):
    """Triangles in a chain have many small cuts, so that nothing but the tree would do."""
    pairs = [(3 * n + a, (3 * n + b) % 402) for n in range(134) for a, b in TRIANGLE_AND_LINK]
    switch = switch_of(pairs, entanglement_rate=1, request_rate=[0.4, 0.4, 0.4, 0.01] * 134)
    monkeypatch.setattr("networkx.gomory_hu_tree", lambda graph: pytest.fail("past the budget"))
    found = analyze(switch, time_budget=0.01)
    assert (found.lp_bound, found.lp_attained) == (pytest.approx(1 / 0.81), False)
    assert "not found within the budget" in str(found)


TRIANGLE_AND_LINK = [(0, 1), (1, 2), (0, 2), (2, 3)]
