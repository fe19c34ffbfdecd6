"""What a run may claim, on queues whose figures are known exactly."""

import math
import tracemalloc
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from closed_forms import ALWAYS_STOCKED, Queue, exact, switch_of_queues
from helpers import ROOT, switch_of

import baselines
from qswitch_gym import InputError, Switch, load_switch

BUSY = Queue(0.3, 0.5)
RARE = """
name: rare
slot_seconds: 1e-3
edges:
  - {between: [a, b], request_rate_hz: 100}
  - {between: [c, d], request_rate_hz: 0.1}
defaults: {generation_rate_hz: 500, coherence_time_seconds: 0.05, buffer_size: 3}
nodes:
  d: {generation_rate_hz: 35}
"""


def run(*queues, **options):
    return baselines.evaluate("greedy", switch_of_queues(*queues), **options)


def holds(value, truth):
    return value.low <= truth <= value.high


def test_the_chains_agree_with_the_formulas_of_a_plain_queue():
    for queue in (BUSY, BUSY._replace(deadline=200)):
        found = exact(queue)
        assert found.backlog == pytest.approx(0.3 * 0.7 / 0.2)
        assert 1 - found.on_time(6) == pytest.approx((0.5 / 0.7) ** 6)


@pytest.mark.parametrize("bound", [{"queue_limit": 5_000}, {"deadline": 15_000}])
def test_a_bounded_queue_that_still_fills_has_no_loss_yet(bound):
    found = run(Queue(0.33, 0.3, **bound), slots=100_000)
    assert found.stable is None
    assert math.isnan(found.loss.mean)
    assert found.backlog.high == found.p99_wait.doubt[1] == math.inf
    assert found.edges_on_time(10_000)[0].low == 0
    assert "at least" in str(found)


def test_by_default_it_runs_on_until_the_queue_is_full():
    found = run(Queue(0.36, 0.3, queue_limit=3_000))
    assert found.stable
    assert holds(found.loss, 1 / 6)
    assert found.loss.margin < 0.005


def test_buffers_that_still_fill_will_waste_what_they_gain():
    switch = switch_of([(0, 1)], entanglement_rate=0.5, decoherence=0, buffer_size=10_000)
    found = baselines.evaluate("greedy", switch, slots=5_000).wasted
    assert found.mean == 0
    assert holds(found, 0.8)


def test_a_share_without_events_has_an_interval():
    edges = [
        run(BUSY, Queue(2e-4, 0.5, deadline=5), slots=20_000, seed=8 * k).edges for k in range(20)
    ]
    assert any(each["loss"].iloc[1] == 0 for each in edges)
    assert all(each["loss_low"].iloc[1] <= 1 / 32 <= each["loss_high"].iloc[1] for each in edges)


def test_the_headline_is_the_only_edges_figure():
    bursty = Queue(0.05, 0.3, queue_limit=20, burstiness=10, burst_length=5_000)
    found = run(bursty, slots=100_000)
    assert found._runs["arrived"].min() == 0  # a replication without a burst
    for name in ("loss", "backlog", "delay", "p99_wait", "throughput"):
        value = getattr(found, name)
        of_the_edge = found.edges[[name, f"{name}_low", f"{name}_high"]].iloc[0].tolist()
        assert math.isfinite(value.mean)
        assert of_the_edge == [value.mean, value.low, value.high]
    assert (found.stable, found.loss.low, found.loss.high) == (None, 0, 1)


@pytest.mark.slow
def test_the_interval_of_the_99_percent_point_covers():
    tails = [run(Queue(0.2375, 0.25), seed=8 * k).p99_wait for k in range(100)]
    assert sum(holds(tail, 279) for tail in tails) >= 90


@pytest.mark.parametrize("rate", [5e-5, 1e-7])
def test_a_rare_edge_at_twice_its_capacity_is_never_stable(rate):
    verdicts = {
        run(BUSY, Queue(rate, rate / 2), slots=100_000, seed=8 * k).stable for k in range(8)
    }
    assert True not in verdicts


@pytest.mark.parametrize(
    "queue", [Queue(0.6, 0.3, deadline=2_000), Queue(1, 1 / 3, deadline=3_001)]
)
def test_waits_that_pile_up_at_the_deadline(queue):
    found = run(queue, slots=100_000)
    assert found.p99_wait.mean == found.p99_wait.high == queue.deadline
    truth = exact(queue).on_time(queue.deadline - 1) if queue.request_rate < 1 else 0
    (share,) = found.edges_on_time(queue.deadline - 1)
    assert share.mean == pytest.approx(truth, abs=0.003)


def test_waits_that_pile_up_at_any_one_value():
    class EveryOther:
        def reset(self):
            self.slot = 0

        def act(self, obs):
            self.slot += 1
            return [self.slot % 2]

    switch = Switch([(0, 1)], **ALWAYS_STOCKED, request_rate=1, queue_limit=555)
    found = baselines.evaluate(EveryOther, switch, slots=13_000, replications=1)
    assert found.median_wait.mean == found.p99_wait.mean == 1_110
    assert found.on_time(1_109).tolist() == [0]


@pytest.mark.slow
def test_the_default_length_follows_the_demand():
    switch = load_switch(ROOT / "examples/nv-centres.yaml").scaled(1.45)
    found = baselines.evaluate("max-weight", switch, replications=4)
    assert found.slots >= 5_000_000
    assert found.backlog.low < 24 < found.backlog.high
    assert run(BUSY, Queue(2e-4, 0.5), replications=1).slots == 500_000


def test_a_goal_gets_a_verdict():
    def meets(share, **options):
        switch = switch_of_queues(Queue(0.3, 0.9), Queue(0.01, 0.5))
        table = baselines.compare("greedy", switch, within=5, share=share, jobs=1, **options)
        return table["meets"].item(), table["slots"].item()

    truth = exact(Queue(0.01, 0.5)).on_time(5)
    assert meets(0.9) == (True, 50_000)
    assert meets(0.99) == (False, 50_000)
    assert meets(truth - 0.004, slots=50_000)[0] is pd.NA
    verdict, slots = meets(truth - 0.004)
    assert verdict
    assert slots > 50_000


def test_an_unstable_policy_misses_every_goal():
    switch = switch_of_queues(Queue(0.6, 0.5))
    table = baselines.compare("greedy", switch, within=10**9, share=0.1, jobs=1)
    assert table["meets"].tolist() == [False]


@pytest.mark.parametrize(
    ("goal", "message"), [({"share": 0.9}, "needs within"), ({"within": 5, "share": 99}, "0 and 1")]
)
def test_a_goal_that_makes_no_sense(goal, message):
    with pytest.raises(InputError, match=message):
        baselines.compare("greedy", "k4", **goal)


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.slow
def test_the_command_finds_the_rare_edge_that_misses(qswitch):
    Path("rare.yaml").write_text(RARE)
    flags = [
        "--policy",
        "greedy",
        "--within",
        "50ms",
        "--share",
        "0.99",
        "--seed",
        "32",
        "--jobs",
        "1",
        "--out",
        "out",
    ]
    printed = qswitch("bench", "rare.yaml", *flags).out
    table = baselines.load_results("out")
    assert table[["meets", "worst_edge"]].values.tolist() == [[False, "c-d"]]
    assert table["on_time_low"].item() < 0.966 < table["on_time_high"].item()
    assert pd.read_csv("out/edges.csv")["meets"].tolist() == [True, False]
    assert "stability limits" not in printed
    assert "stability limits" in qswitch("bench", "rare.yaml", *flags[:-2], "--limits").out


def test_a_row_that_ran_on_resumes_from_any_point(blank_figures):
    def table():
        switch = switch_of_queues(Queue(0.36, 0.3, queue_limit=1_000))
        found = baselines.compare("greedy", switch, replications=3, jobs=1, out="out")
        return found.drop(columns="decision_seconds")

    whole = table()
    assert whole["slots"].item() > 50_000
    Path("out/cells/0-0-0-1.json").unlink()
    assert baselines.load_results("out")["status"].item() == "pending"
    pd.testing.assert_frame_equal(table(), whole)


def test_on_time_takes_a_time():
    switch = switch_of_queues(BUSY).replace(slot_seconds=1e-3)
    found = baselines.evaluate("greedy", switch, slots=2_000)
    assert found.on_time("5ms") == found.on_time(5) < found.on_time(6)


@pytest.mark.slow
def test_memory_is_in_proportion_to_the_job():
    switch = Switch(nx.complete_graph(200), **ALWAYS_STOCKED, request_rate=1e-3)
    tracemalloc.start()
    found = baselines.evaluate("random", switch, slots=3_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.isfinite(found.p99_wait.mean)
    assert peak < 120e6


@pytest.mark.slow
def test_a_few_slow_requests_give_a_wide_enough_interval():
    queues = Queue(0.3, 0.5), Queue(2e-4, 5e-4)
    switch, truth = switch_of_queues(*queues), exact(*queues).backlog
    runs = [baselines.evaluate("greedy", switch, slots=100_000, seed=8 * run) for run in range(30)]
    assert sum(run.backlog.low < truth < run.backlog.high for run in runs) >= 26
    assert min(run.backlog.margin for run in runs) > 0.13  # a fifth of the rare edge's backlog
