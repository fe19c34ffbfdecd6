"""A trace plays just what it holds, with every feature, in the envs and in the evaluator."""

import collections
import tracemalloc

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from helpers import make, switch_of
from hypothesis import given
from hypothesis import strategies as st
from mixed_switches import quick, switches, with_traffic
from scipy import sparse

import baselines
from qswitch_gym import InputError, InputWarning, Trace, heaviest_matching, load_trace

OUTAGE = {0: 0.6, 60: {1: 0}, 130: [0.6, 0.9, 0.6]}
SWEEP = {"replications": 2, "jobs": 1, "progress": False}


def played(switch, steps, seed=3, **options):
    """Each step's observation, reward, end and events, under MaxWeight."""
    env = make(switch, max_episode_steps=-1, **options)
    obs, _ = env.reset(seed=seed)
    history = []
    for _ in range(steps):
        obs, reward, _, truncated, info = env.step(heaviest_matching(switch, obs["requests"], obs))
        history.append(obs | info | {"reward": reward, "truncated": truncated})
    return history


def counts_of(slots, edges=2, seed=0):
    return np.random.default_rng(seed).poisson(0.2, (slots, edges))


@quick(40)
@given(switches().flatmap(with_traffic), st.booleans())
def test_a_recorded_trace_replays_its_run(switch, with_rates):
    rounds = switch.swap_rounds
    original = played(switch, 60 * rounds)
    counts = [step["arrivals"] for step in original[rounds - 1 :: rounds]]
    rates = np.tile(switch.entanglement_rate, (60, 1)) if with_rates else None
    other = switch.replace(request_rate=0, **({"entanglement_rate": 0.01} if with_rates else {}))
    # The default allotment reads the switch's own rates.
    replay = played(
        switch if switch.shared_memories else other, 60 * rounds, trace=Trace(counts, rates)
    )
    assert [step.pop("truncated") for step in replay] == [False] * (60 * rounds - 1) + [True]
    for step in original:
        del step["truncated"]
    np.testing.assert_equal(replay, original)


def plain_list(switch, counts, history):
    """The waits of the served requests and the number lost, on each edge."""
    lines = [collections.deque() for _ in switch.edges]
    waits = [[] for _ in switch.edges]
    lost = np.zeros(len(lines), int)
    for slot, step in enumerate(history):
        for edge, line in enumerate(lines):
            if step["served"][edge]:
                waits[edge].append(slot - line.popleft())
            while line and slot - line[0] >= switch.deadline[edge]:
                line.popleft()
                lost[edge] += 1
            let_in = int(min(counts[slot, edge], switch.queue_limit[edge] - len(line)))
            line.extend([slot] * let_in)
            lost[edge] += counts[slot, edge] - let_in
            assert step["requests"][edge] == len(line)
            assert step["wait"][edge] == (slot + 1 - line[0] if line else 0)
    return waits, lost


def test_through_an_outage_the_waits_and_losses_are_those_of_a_plain_list():
    switch = switch_of(deadline=[25, 40], queue_limit=[None, 6], burstiness=2, burst_length=5)
    counts = counts_of(400)
    trace = Trace(sparse.csr_array(counts), OUTAGE)
    history = played(switch, 400, trace=trace)
    generated = np.array([step["generated"][1] for step in history])
    assert not generated[60:130].any()
    assert generated[130:].mean() == pytest.approx(0.9, abs=0.06)
    waits, lost = plain_list(switch, counts, history)
    assert lost.min() > 3

    def policy(obs):
        return heaviest_matching(switch, obs["requests"], obs)

    run = baselines.evaluate(policy, switch, trace=trace, replications=1, seed=3)
    assert run.edges["loss"].tolist() == pytest.approx(lost / counts.sum(axis=0))
    assert run.edges["delay"].tolist() == pytest.approx(list(map(np.mean, waits)))
    assert run.wait_quantile(1).tolist() == list(map(max, waits))
    assert (run.stable, run.slots) == (None, 400)


def test_a_built_in_policy_plays_the_whole_trace_and_says_what_the_intervals_cover():
    switch = switch_of(request_rate=0)
    trace = Trace(counts_of(500), OUTAGE)
    run = baselines.evaluate("max-weight", switch, trace=trace, seed=3)
    history = played(switch, 500, trace=trace)
    assert run.backlog.samples[0] == pytest.approx(np.mean([-step["reward"] for step in history]))
    assert run.backlog.high < 2 * run.backlog.mean
    assert "only the switch's own luck" in str(run)
    assert "no verdict" in str(run)


@pytest.mark.parametrize("policy", ["greedy", "generalist"])
def test_a_list_has_a_trace_for_each_replication(policy):
    switch = switch_of()
    traces = [Trace(counts_of(300, seed=seed)) for seed in range(3)]
    run = baselines.evaluate(policy, switch, trace=traces)
    alone = baselines.evaluate(policy, switch, trace=traces[2], replications=1, seed=2)
    assert run.backlog.samples[2] == pytest.approx(alone.backlog.mean)
    assert "own luck" not in str(run)


def test_a_trace_of_a_few_slots():
    switch = switch_of([(0, 1)], entanglement_rate=1)
    with pytest.warns(InputWarning, match="only about 24 requests"):
        run = baselines.evaluate("greedy", switch, trace=Trace([[3], [0], [0], [0]]))
    assert (run.delay.mean, run.backlog.mean, run.trace[::25].tolist()) == (2, 1.5, [3, 2, 1, 0])


def test_each_copy_of_a_vector_env_ends_with_its_own_trace_and_starts_it_again():
    counts = [counts_of(5) + 1, counts_of(8) + 2]
    envs = gym.make_vec("QuantumSwitch-v0", 2, switch=switch_of(), trace=list(map(Trace, counts)))
    envs.reset(seed=0)
    steps = [envs.step(np.zeros((2, 2), int)) for _ in range(11)]
    assert [np.flatnonzero([s[3][copy] for s in steps]).tolist() for copy in (0, 1)] == [
        [4, 10],
        [7],
    ]
    arrivals = np.array([step[4]["arrivals"] for step in steps])
    assert arrivals[:5, 0].tolist() == arrivals[6:, 0].tolist() == counts[0].tolist()
    assert arrivals[:8, 1].tolist() == counts[1].tolist()


def test_an_episode_that_cuts_its_trace_short_says_so():
    trace = Trace(entanglement_rate={0: 0.2}, slots=4_000)
    with pytest.warns(InputWarning, match="max_episode_steps=-1"):
        gym.make_vec("QuantumSwitch-v0", 2, switch=switch_of(), trace=trace)


def test_a_frame_is_read_by_its_labels():
    switch = switch_of([("a", "b"), ("b", "c")])
    frame = pd.DataFrame({"b-c": [2, 0], ("b", "a"): [0, 1]})
    assert [step["arrivals"].tolist() for step in played(switch, 2, trace=Trace(frame))] == [
        [0, 2],
        [1, 0],
    ]


def test_a_long_sparse_trace_takes_memory_only_for_its_requests():
    rng = np.random.default_rng(0)
    places = rng.integers(10**11, size=10_000), rng.integers(2, size=10_000)
    counts = sparse.coo_array((np.ones(10_000), places), (10**11, 2))
    make(switch_of(), trace=Trace([[0, 0]])).reset()
    tracemalloc.start()
    make(switch_of(), trace=Trace(counts)).reset()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200 * 10_000


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Trace(), "needs requests"),
        (lambda: Trace([1, 2]), r"shape \(slots, edges\)"),
        (lambda: Trace([[0, 0], [0, -1]]), r"requests\[1, 1\] is -1"),
        (lambda: Trace([[0.5, 0]]), "whole number"),
        (lambda: Trace([[np.nan, 0]]), "whole number"),
        (lambda: Trace([[0, 0, 0]]), "3 columns, and the switch has 2 edges"),
        (lambda: Trace([[0, 0]], [[0.5] * 3] * 2), "requests has 1, entanglement_rate has 2"),
        (lambda: Trace(None, [[0.5, 2, 0.5]]), r"entanglement_rate\[0, 1\] is 2"),
        (lambda: Trace([[0, 0]], {0: [0.5, 0.5]}), "one for each node"),
        (lambda: Trace([[0, 0]], {5: 0.5}), "has only 1 slots"),
        (lambda: Trace(None, {5: 0.5}), "no length of its own"),
        (lambda: [Trace([[0, 0]]), Trace([[0, 0]] * 2)], "1 to 2 slots"),
        (lambda: "log.csv", "load_trace"),
    ],
)
def test_a_bad_trace_is_refused(build, cause):
    with pytest.raises(InputError, match=cause):
        baselines.evaluate("greedy", switch_of(), trace=build())


@pytest.mark.parametrize("options", [{"loads": [0.5]}, {"limits": True}, {"slots": 301}])
def test_a_sweep_refuses_what_a_trace_would_ignore(options):
    with pytest.raises(InputError, match=r"trace|slots is 301"):
        baselines.compare("greedy", switch_of(), trace=Trace(counts_of(300)), **options)


@pytest.mark.filterwarnings("ignore:.*own luck")
@pytest.mark.usefixtures("blank_figures")
def test_a_folder_keeps_its_trace_and_resumes_only_with_that():
    switch = switch_of(request_rate=[0.1, 0], deadline=30)
    trace = Trace(counts_of(600), OUTAGE)
    options = SWEEP | {"within": 10, "out": "out"}
    table = baselines.compare("max-weight", switch, trace=trace, **options)
    alone = baselines.evaluate("max-weight", switch, trace=trace, replications=2)
    assert table["loss"].item() == pytest.approx(alone.loss.mean)
    assert table["on_time"].item() == pytest.approx(alone.on_time(10).min())
    assert table["status"].item() == "traced"
    pd.testing.assert_frame_equal(baselines.load_results("out"), table)

    kept = load_trace("out/trace.npz", switch)
    pd.testing.assert_frame_equal(
        baselines.compare("max-weight", switch, trace=kept, **options), table
    )
    with pytest.raises(InputError, match="differ in scenarios"):
        baselines.compare("max-weight", switch, trace=Trace(counts_of(600, seed=1)), **options)


@pytest.mark.filterwarnings("ignore:.*own luck")
def test_at_hardware_rates_the_longer_slot_gives_the_true_slots_values():
    switch = switch_of(entanglement_rate=1e-3, decoherence=1e-4, request_rate=1e-4)
    places = np.random.default_rng(0).integers([[10**6], [2]], size=(2, 300))
    counts = sparse.coo_array((np.ones(300), places), (10**6, 2))
    trace = Trace(counts, {400_000: {1: 0}, 500_000: None})
    true, longer = (
        baselines.compare(
            "greedy", switch, trace=trace, coarsen=each, **SWEEP | {"replications": 6}
        )
        for each in (False, True)
    )
    assert longer["coarsening"].item() == 20
    assert longer["delay"].item() == pytest.approx(true["delay"].item(), rel=0.1)
    assert true["delay"].item() > 5_000


@pytest.mark.usefixtures("blank_figures")
def test_the_command_plays_a_log(qswitch, tmp_path):
    rows = [f"{slot},{edge + 1},{edge}" for slot, edge in np.argwhere(counts_of(700))]
    (tmp_path / "log.csv").write_text("\n".join(["slot,from,to", *rows]))
    words = "bench fragile-path --policy greedy --jobs 1 --replications 2 --out out --trace"
    printed = qswitch(*words.split(), "log.csv").out
    assert "fragile-path, on the trace" in printed
    assert "own luck" in printed
    assert "--trace log.csv" in (tmp_path / "out" / "report.html").read_text()
    (tmp_path / "log.csv").unlink()
    assert qswitch(*words.split(), "out/trace.npz").out == printed
