import collections
import math
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from helpers import REFERENCE, make, single_queue, switch_of

import baselines
from baselines import PolicyError, evaluate, stability_limit
from baselines.simulation.run import unrelated_seed
from qswitch_gym import InputError, InputWarning, load_switch


def idle(obs):
    return np.zeros_like(obs["requests"])


@pytest.mark.parametrize("name", ["max-weight", "lp1", "random"])
def test_every_figure_equals_a_plain_loop_over_the_env(name):
    switch = load_switch("k4").replace(arrivals="poisson", swap_success=0.9)
    env, policy = make(switch, max_episode_steps=-1), baselines.make_policy(name, switch)
    obs = env.reset(seed=4)[0]
    policy.reset(seed=unrelated_seed(4))
    lines, waits, queues, infos = [collections.deque() for _ in range(6)], [], [], []
    for slot in range(900):
        obs, *_, info = env.step(policy.act(obs))
        for line, served, arrived in zip(lines, info["served"], info["arrivals"], strict=True):
            if served and (came := line.popleft()) >= 90:
                waits.append(slot - came)
            line.extend([slot] * arrived)
        queues.append(obs["requests"])
        infos.append(info)
    total = {key: np.sum([info[key] for info in infos[90:]], axis=0) for key in infos[0]}

    result = evaluate(name, switch, slots=900, replications=1, seed=4)
    assert result.edge_backlog == pytest.approx(np.mean(queues[90:], axis=0))
    assert result.edge_throughput == pytest.approx(total["served"] / 810)
    assert result.delay.mean == pytest.approx(np.sum(queues[90:]) / total["arrivals"].sum())
    quantiles = np.quantile(waits, [0.5, 0.99], method="inverted_cdf")
    assert [result.median_wait.mean, result.p99_wait.mean] == quantiles.tolist()
    wasted = (total["decohered"] + total["overflowed"]).sum() / total["generated"].sum()
    assert result.wasted.mean == pytest.approx(wasted)


@pytest.mark.slow
def test_max_weight_on_k4():
    result = evaluate("max-weight", "k4", slots=400_000)
    assert result.stable
    assert result.backlog.mean == pytest.approx(2.05, abs=0.06)


@pytest.mark.slow
def test_intervals_cover_a_known_mean_about_95_times_in_100():
    switch, known = single_queue(0.3, 0.5), 0.3 * 0.7 / 0.2
    results = [
        evaluate("greedy", switch, slots=3000, replications=5, seed=5 * i) for i in range(600)
    ]
    for figure, truth in (("backlog", known), ("delay", known / 0.3), ("throughput", 0.3)):
        intervals = [getattr(result, figure) for result in results]
        assert 0.92 <= np.mean([each.low <= truth <= each.high for each in intervals]) <= 0.98
    assert all(result.stable is not False for result in results)


@pytest.mark.parametrize("seed", [0, 10, 20])
def test_the_verdict_on_both_sides_of_a_known_limit(seed):
    assert evaluate("greedy", single_queue(0.47, 0.5), seed=seed).stable
    assert evaluate("greedy", single_queue(0.5, 0.5), slots=100_000, seed=seed).stable is None
    over = evaluate("greedy", single_queue(0.52, 0.5), seed=seed)
    assert over.stable is False
    assert over.backlog.mean == over.delay.low == over.p99_wait.mean == math.inf
    assert over.growth.mean == pytest.approx(0.02, abs=0.003)
    assert over.throughput.mean == pytest.approx(0.5, abs=0.003)


def test_a_short_run_gives_no_verdict():
    assert evaluate("max-weight", "k4", slots=500).stable is None
    assert evaluate("greedy", single_queue(0.505, 0.5), slots=2000).stable is None


def test_a_starved_edge_is_not_hidden_by_a_long_queue():
    switch = switch_of(
        [(0, 1), (2, 3)],
        entanglement_rate=[1, 0.5, 0, 0],
        decoherence=1,
        request_rate=[0.485, 0.00005],
    )
    found = evaluate("greedy", switch)
    assert found.stable is False
    assert "no policy can serve the edge 2-3" in str(found)
    assert np.isinf(found.edge_delay).tolist() == [False, True]


def test_an_edge_whose_threshold_is_out_of_reach_is_named():
    switch = switch_of(link_fidelity=0.95, min_fidelity=[0.85, 0.95], request_rate=[0.1, 1e-5])
    found = evaluate("max-weight", switch, slots=20_000)
    assert found.stable is False
    assert "no policy can serve the edge 1-2" in str(found)


def test_an_interval_stays_within_what_its_figure_can_be():
    found = evaluate("greedy", single_queue(0.49, 0.5), slots=3_000, replications=2)
    assert 0 <= found.backlog.low < found.backlog.mean < found.backlog.high
    assert found.wasted.high <= 1
    assert found.edges["delay_low"].item() >= 1


def test_the_unsorted_key_rate_is_that_of_the_mean_error_rate():
    switch = switch_of([(0, 1)], link_fidelity=0.99, fidelity_decay=0.03, buffer_size=1)
    found = evaluate("greedy", switch, slots=20_000, replications=1)
    error = 2 * (1 - found.fidelity.mean) / 3
    entropy = -error * math.log2(error) - (1 - error) * math.log2(1 - error)
    assert found.unsorted_key_rate.mean == pytest.approx(found.throughput.mean * (1 - 2 * entropy))
    assert 0 < found.unsorted_key_rate.mean < 0.99 * found.key_rate.mean


@pytest.mark.slow
def test_paired_differences_are_sharper():
    first, second = evaluate("random", "k4"), evaluate("max-weight", "k4")
    difference = first.minus(second)
    assert difference.mean == pytest.approx(first.backlog.mean - second.backlog.mean)
    assert difference.high - difference.low < (first.backlog.high - first.backlog.low) / 3
    with pytest.raises(InputError, match="same switch and seeds"):
        first.minus(evaluate("max-weight", "k4", seed=1))


def test_memory_does_not_grow_with_the_slots():
    peaks = []
    for slots in (1000, 10_000, 2_000_000):
        tracemalloc.start()
        evaluate("max-weight", "k4", slots=slots, replications=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


def test_every_form_of_a_users_policy_gives_the_same_result():
    inner, seeds = baselines.make_policy("greedy", "k4"), []

    class Plain:
        def reset(self):
            self.ready = True

        def act(self, obs):
            assert self.ready
            return inner.act(obs).astype(bool).tolist()

    class Seeded(Plain):
        def __init__(self, switch):
            assert switch == load_switch("k4")

        def reset(self, *, seed):
            super().reset()
            seeds.append(seed)

    class Batched:
        def act_batch(self, obs):
            rows = zip(*obs.values(), strict=True)
            return [inner.act(dict(zip(obs, row, strict=True))) for row in rows]

    def vandal(obs):
        action = inner.act(obs)
        obs["requests"][:] = 0
        return action

    forms = ["greedy", inner, Plain(), Plain, Seeded, Batched(), vandal, lambda switch: vandal]
    results = {evaluate(form, "k4", slots=500, replications=3, seed=7).backlog for form in forms}
    assert len(results) == 1
    assert len(set(seeds) - {7, 8, 9}) == 3


def test_an_overridden_act_is_used():
    class Lazy(type(baselines.make_policy("greedy", "k4"))):
        def act(self, obs):
            return idle(obs)

    assert evaluate(Lazy, "k4", slots=200).throughput.mean == 0


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda obs: [1, 1], "in slot 0, .*not a matching"),
        (lambda obs: [0.5, 0], "0 or 1"),
        (lambda obs: None, "action is None"),
        (lambda obs: 1, "shape"),
        (lambda obs: obs["queue"], r"act raised KeyError: 'queue' \(test_evaluation.py, line"),
    ],
)
def test_a_faulty_policy_is_explained(policy, message):
    with pytest.raises(PolicyError, match=message):
        evaluate(policy, switch_of())


@pytest.mark.parametrize(
    ("policy", "options", "message"),
    [
        (42, {}, "policy is 42"),
        ("lp1:frame", {}, "frame=5"),
        ("missing.py:Mine", {}, "no file"),
        ("greedy", {"slots": 5}, "slots is 5"),
        ("greedy", {"replications": 0}, "replications is 0"),
        ("greedy", {"seed": -1}, "seed is -1"),
        (baselines.make_policy("greedy", "triangle"), {}, "made for"),
    ],
)
def test_bad_arguments(policy, options, message):
    with pytest.raises(InputError, match=message):
        evaluate(policy, "k4", **options)


@pytest.mark.slow
@pytest.mark.parametrize("arrivals", ["bernoulli", "poisson"])
@pytest.mark.parametrize("service", [0.05, 0.4, 1])
def test_the_stability_limit_of_a_single_queue(arrivals, service):
    switch = single_queue(0.1, service).replace(arrivals=arrivals)
    assert stability_limit("greedy", switch).mean == pytest.approx(service / 0.1, rel=0.01)


@pytest.mark.slow
def test_the_stability_limit_is_where_the_verdict_turns():
    switch = load_switch("fragile-path")
    limit = stability_limit("greedy", switch).mean
    assert evaluate("greedy", switch.scaled(0.98 * limit), slots=1_000_000).stable
    assert evaluate("greedy", switch.scaled(1.02 * limit), slots=1_000_000).stable is False


def test_a_policy_that_starves_an_edge_carries_nothing():
    assert stability_limit(lambda obs: [1, 0], switch_of(), slots=5000, replications=1).mean < 0.02


def test_the_limit_finds_a_small_bottleneck_beside_a_busy_one():
    switch = switch_of(
        [(0, 1), (2, 3)],
        entanglement_rate=[1, 0.84, 1, 0.1],
        decoherence=1,
        request_rate=[0.8, 0.1],
    )
    assert stability_limit("greedy", switch).mean == pytest.approx(1, abs=0.02)


def beside_a_busy_edge(demand, supply):
    return switch_of(
        [(0, 1), (2, 3)],
        entanglement_rate=[0.8, 1, supply, 1],
        decoherence=1,
        request_rate=[0.2, demand],
    )


@pytest.mark.slow
@pytest.mark.parametrize("supply", [3.6e-4, 1e-3])
def test_the_limit_finds_a_bottleneck_with_a_thousandth_of_the_demand(supply):
    limit = stability_limit("max-weight", beside_a_busy_edge(3e-4, supply), replications=2)
    assert np.mean(limit.samples) == pytest.approx(supply / 3e-4, rel=0.04)
    assert limit.low <= supply / 3e-4 * 1.0001


def test_a_tiny_demand_that_is_served_does_not_hide_the_limit():
    limit = stability_limit("max-weight", beside_a_busy_edge(1e-9, 0.5), slots=200_000)
    assert limit.mean == pytest.approx(4, rel=0.01)


@pytest.mark.parametrize(
    ("policy", "switch"),
    [
        ("max-weight", beside_a_busy_edge(1e-9, 1e-9)),
        ("max-weight", single_queue(1e-5, 1e-4)),
        (lambda obs: [1, 0], beside_a_busy_edge(1e-9, 0.5)),
    ],
)
def test_a_limit_from_too_few_events_is_withheld(policy, switch):
    with pytest.warns(InputWarning, match="more slots"):
        assert math.isnan(stability_limit(policy, switch, slots=20_000).mean)


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.slow
def test_the_command_shows_the_limits_interval_or_why_it_has_none(qswitch):
    flags = ["--policy", "greedy", "--load", "own", "--slots", 2000, "--jobs", 1]
    row = next(x for x in qswitch("bench", "k4", *flags).out.splitlines() if "greedy" in x)
    assert row.split()[-3] == "±"
    Path("slow.yaml").write_text(
        "edges: [[a, b]]\ndefaults: {entanglement_rate: 1e-4, decoherence: 0, buffer_size: 2, "
        "request_rate: 1e-5}"
    )
    assert "no stability limit: 4,000 slots hold" in qswitch("bench", "slow.yaml", *flags).out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "policy", "share"),
    [
        ("triangle", "lp1", 0.79),
        ("triangle", "lp2", 0.62),
        ("triangle", "max-weight", 0.99),
        ("fragile-path", "max-weight", 0.86),
        ("fragile-star", "max-weight", 0.81),
    ],
)
def test_stability_limits_match_an_independent_program(name, policy, share):
    limit = stability_limit(policy, name, slots=150_000, replications=2).mean
    assert limit / REFERENCE["scenarios"][name]["capacity_scale"] == pytest.approx(share, abs=0.03)


@pytest.mark.slow
def test_throughput_under_overload_overstates_the_limit_where_edges_differ():
    at_capacity = load_switch("fragile-path").scaled(1.120715)
    served = evaluate("lp1", at_capacity, replications=2).throughput.mean
    assert served / at_capacity.request_rate.sum() == pytest.approx(0.55, abs=0.03)
    assert evaluate("lp1", at_capacity.scaled(0.42), replications=4).stable is False
    assert stability_limit("lp1", at_capacity, slots=100_000).mean < 0.42
