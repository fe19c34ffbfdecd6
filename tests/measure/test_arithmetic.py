"""The small functions behind each printed value, against values worked by hand."""

import math

import numpy as np
import pytest
from helpers import switch_of
from scipy import stats

from baselines.measure.longer_slot import coarsening as slots
from baselines.measure.longer_slot.slot_error import checked, checked_edges, with_slot_error
from baselines.measure.result import Evaluation
from baselines.measure.stability import Course, verdict
from baselines.measure.statistics import (
    UNBOUNDED,
    UNKNOWN,
    Estimate,
    Ratio,
    difference,
    estimate,
    interval_text,
    opened,
    scaled,
    widened,
)
from baselines.measure.units import Units
from baselines.suite.intervals import mean_score
from qswitch_gym import InputError


def ends(value):
    return value.mean, value.low, value.high


@pytest.mark.parametrize("samples", [[1, 4], [2, 3, 7, 8.5]])
def test_an_estimate_is_students_interval(samples):
    wanted = stats.ttest_1samp(samples, 0).confidence_interval()
    assert ends(estimate(samples)) == pytest.approx((np.mean(samples), *wanted))
    assert estimate(samples).samples == tuple(samples)
    assert ends(estimate([3])) == pytest.approx((3, math.nan, math.nan), nan_ok=True)


def test_scaling_widening_and_formats():
    value = Estimate(2.0, 1.5, 2.5, (1.0, 3.0))
    assert scaled(value, 4) == Estimate(8, 6, 10, (4, 12))
    assert widened(value, 1) == Estimate(2, 0.5, 3.5, (1, 3))
    texts = f"{value}", f"{value:.2f}", f"{value:>9}", f"{value:+.1f}", f"{UNBOUNDED:.2f}"
    assert texts == ("2 ± 0.5", "2.00 ± 0.50", "  2 ± 0.5", "+2.0 ± 0.5", "inf")
    assert (float(value), str(Estimate(1 / 3, math.nan, math.nan))) == (2, "0.3333")


@pytest.mark.parametrize(
    ("mean", "margin", "text"),
    [
        (12.3456, 0.26, "12.35 ± 0.26"),
        (1234.5678, 260, "1235 ± 260"),
        (0.123456, 2.6e-6, "0.1235 ± 0.0000"),
        (0.01, 2.6e-6, "0.0100 ± 0.0000"),
        (0.00123456, 2.6e-9, "0.00123456 ± 0.00000000"),
        (1.23456, 0, "1.235"),
        (0, 0, "0"),
        (math.inf, 0, ""),
    ],
)
def test_digits_follow_the_margin(mean, margin, text):
    value = Estimate(mean, mean - margin, mean + margin)
    assert interval_text(value) == text
    assert interval_text(value, signed=True) == "+" * (0 < mean < math.inf) + text


def columns(*queues):
    return np.array(queues, float).T


@pytest.mark.parametrize(
    ("early", "late", "wanted"),
    [
        ([[100, 101]], [[238, 240]], False),  # in proportion to time
        ([[100]], [[190]], False),
        ([[100, 101]], [[180, 181]], None),  # more slowly than t^0.7
        ([[100, 101]], [[132, 133]], None),  # faster than t^0.3
        ([[100, 101]], [[128, 129]], True),
        ([[40, 41]], [[98, 99]], None),  # within the reach of a random walk, which is 100
        ([[42, 43]], [[101, 102]], False),
        ([[100, 100]], [[190, 400]], False),  # not significant, but unanimous
        ([[100, 100]], [[170, 400]], None),
        ([[100, 100, 100]], [[180, 200, 220]], False),  # significant, but not unanimous
        ([[40, 60]], [[99, 400]], None),
        ([[100, 100]], [[90, 130]], None),  # too noisy
        ([[5, 5]], [[4, 15]], True),  # noisy, but far below the limit
        ([[5, 5]], [[4, 17]], None),
        ([[5, 5]], [[8, 8.1]], None),
        ([[900, 901], [50, 51]], [[900, 901], [120, 121]], None),  # one edge starves
        ([[900, 901], [50, 51]], [[900, 901], [60, 61]], True),
        ([[900] * 3, [100] * 3], [[900] * 3, [180, 200, 220]], None),
    ],
)
def test_the_verdict(early, late, wanted):
    variances = np.full(len(early), 5.0)
    course = Course(columns(*early), columns(*late), 0 * columns(*late), variances, 1_000)
    assert verdict(course) is wanted
    assert verdict(course._replace(slots=999)) is None


@pytest.mark.parametrize(
    ("early", "late", "gained", "wanted"),
    [
        ([4, 5], [9, 10], [5, 6], True),  # short, against a reach of 100
        ([900, 905], [903, 901], [3, -4], True),  # long, and held there
        ([900, 905], [930, 875], [3, -4], False),  # it strays like a random walk
        ([900, 905], [903, 908], [50, 51], False),  # it was still filling at first
        ([20, 21], [28, 29], [0, 0], False),
    ],
)
def test_whether_a_queue_has_settled(early, late, gained, wanted):
    course = Course(columns(early), columns(late), columns(gained), np.array([5.0]), 1_000)
    assert course.is_settled.tolist() == [wanted]


def ratio(events, exposure, **options):
    (found,) = Ratio(columns(events), columns(exposure), **options).estimates()
    return found


def test_a_ratio_pools_the_replications_even_if_one_is_empty():
    assert ratio([1, 0, 8], [10, 0, 20]).mean == pytest.approx(0.3)
    assert math.isnan(ratio([0, 0], [0, 0]).mean)


@pytest.mark.parametrize("events", [[0] * 8, [1, 0, 0, 0, 0, 0, 0, 0], [50] * 8])
def test_few_events_get_the_interval_of_clopper_and_pearson(events):
    found = ratio(events, [50] * 8, is_share=True, cluster=np.ones(1))
    exact = stats.binomtest(sum(events), 400).proportion_ci()
    assert found.low <= exact.low + 1e-12
    assert found.high == pytest.approx(exact.high, rel=0.35 if sum(events) == 1 else 1e-9)


def test_unseen_events_may_come_in_clusters_but_no_larger_than_a_replication():
    def highest(cluster):
        return ratio([0] * 8, [1000] * 8, is_share=True, cluster=np.array([cluster])).high

    assert highest(10) == pytest.approx(stats.binomtest(0, 800).proportion_ci().high)
    assert highest(1e9) == pytest.approx(stats.binomtest(0, 8).proportion_ci().high)


@pytest.mark.parametrize("is_share", [False, True])
def test_many_events_get_students_interval(is_share):
    events = np.array([30_100, 29_800, 30_250, 29_900])
    found = ratio(events, [100_000] * 4, is_share=is_share, cluster=np.ones(1))
    assert ends(found) == pytest.approx(ends(estimate(events / 100_000)), rel=2e-4)


def test_an_open_interval_says_so_and_stays_open_in_a_difference():
    known = estimate([1.0, 1.1])
    rising = opened(estimate([50.0, 50.1]), below=False, above=True)
    assert (str(rising), interval_text(rising)) == ("at least 49.41", "at least 49.4")
    assert interval_text(difference(rising, known), signed=True) == "at least +49"
    assert interval_text(difference(known, rising), signed=True) == "at most -49"
    assert interval_text(difference(rising, scaled(rising, 2))) == "undecided"
    assert interval_text(Estimate(0, 0, 0.037)) == "0.000 (0.000 to 0.037)"


@pytest.mark.parametrize(
    ("slot", "examples", "time", "name"),
    [
        (1e-3, [5000, 0, 1000], 1e-3, "s"),
        (1e-3, [999], 1, "ms"),
        (1e-3, [0.5], 1e3, "µs"),
        (5e-4, [], 500, "µs"),
        (1e-8, [1], 0.01, "µs"),
    ],
)
def test_units(slot, examples, time, name):
    units = Units(slot, examples)
    assert (units.time, units.rate) == pytest.approx((time, 1 / slot))
    assert (units.time_name, units.rate_name, units.key_name) == (name, "Hz", "bit/s")
    other = units.for_slot(slot / 5)
    assert (other.time, other.rate, other.time_name) == pytest.approx((time / 5, 5 / slot, name))


def test_units_without_hardware():
    units = Units(None).for_slot(1e-3)
    assert (units.rate, units.time, units.hardware) == (1, 1, False)
    assert (units.rate_name, units.time_name, units.key_name) == (
        "per slot",
        "slots",
        "bits per slot",
    )


def test_the_scores_interval_by_hand():
    # Without one seed, the two tasks score (1/3 + 1)/2 or (1 + 1)/2.
    found = mean_score(np.array([[[1.0, 3.0], [1.0, 1.0]]]))
    assert ends(found) == pytest.approx((0.75, 0, 0.75 + 12.7062 / 6))
    for scores, variance in (
        ([[1, 0.5], [0.9, 0.6], [0.8, 0.7]], 0.005),
        ([[1, 1], [0.9, 0.9], [0.8, 0.8]], 0.01),
    ):
        found = mean_score(1 / np.array(scores)[..., None].repeat(3, axis=2))
        mean, margin = np.mean(scores), 4.302653 * math.sqrt(variance / 3)
        assert ends(found) == pytest.approx((mean, mean - margin, mean + margin))


@pytest.mark.parametrize(("runs", "seeds"), [(1, 8), (2, 8), (5, 16)])
def test_the_scores_interval_covers(runs, seeds):
    rng, spread = np.random.default_rng(0), 0.1 * (runs > 1)
    draws = rng.gamma(25, 1 / 25, (400, 1, 1, seeds)) * rng.lognormal(0, spread, (400, runs, 3, 1))
    held = [each.low < math.exp(spread**2 / 2) < each.high for each in map(mean_score, draws)]
    assert 0.93 <= np.mean(held) <= (0.975 if runs == 1 else 1)


def idle(**changes):
    rates = {"entanglement_rate": 1e-5, "decoherence": 1e-6, "request_rate": 1e-6}
    return switch_of([(0, 1)], **rates | changes)


@pytest.mark.parametrize(
    ("changes", "factor"),
    [
        ({}, 2000),
        ({"entanglement_rate": 2e-5}, 1000),
        ({"attempts": 2}, 1000),
        ({"decoherence": 4e-5}, 500),
        ({"request_rate": 4.1e-5}, 200),
        ({"fidelity_decay": 1e-4}, 100),
        ({"cutoff": 1000}, 50),
        ({"cutoff": 200}, 10),
        ({"cutoff": 199}, 1),
        ({"fidelity_decay": 1e-6, "min_fidelity": 0.999}, 20),
        ({"fidelity_decay": 1e-6, "min_fidelity": 1}, 1),
        ({"entanglement_rate": 0, "decoherence": 0, "request_rate": 0}, 1),
    ],
)
def test_the_factor_on_the_slot(changes, factor):
    switch = idle(**changes)
    assert slots.coarsening(switch) == factor
    assert slots.coarsening(switch, foreign=True) == (1 if switch.has_ages else factor)
    assert (slots.coarsening(switch, False), slots.coarsening(switch, 1)) == (1, 1)
    with pytest.raises(InputError, match="coarsen is 0"):
        slots.coarsening(switch, 0)


def test_solvers_keep_the_true_slot_where_they_can():
    features = {}, {"cutoff": 900}, {"purify_rounds": 1}, {"shared_memories": 3}
    assert [slots.solver_factor(idle(**each), 7) for each in features] == [1, 7, 7, 7]


def test_the_second_run():
    assert slots.checks_of(idle(), 10) == (40, [idle().coarsened(40)])
    assert slots.checks_of(idle(), 40_000) == (10_000, [idle().coarsened(10_000)])
    assert slots.checks_of(busy := idle(entanglement_rate=0.1), 5) == (1, [busy])
    assert slots.checks_of(idle(max_swaps=2), 10).switches[0].max_swaps == 20
    for cutoff, wanted in (1019, [24, 25]), (1020, [25, 26]), (10, [0, 0]):
        assert [s.cutoff[0] for s in slots.checks_of(idle(cutoff=cutoff), 10).switches] == wanted
    aging = idle(fidelity_decay=[1e-3, 1e-4], min_fidelity=0.75)
    bars = [each.min_fidelity[0] for each in slots.checks_of(aging, 10).switches]
    assert bars == pytest.approx([0.25 + 0.5 * 0.999**half for half in (-20, 20)])


def test_an_error_in_proportion_to_the_slot_is_found_with_a_fifth_to_spare():
    def solve(switch):
        return 7 + switch.request_rate[0] * 1e3  # 7.001 in the true slot

    assert slots.solved_with_error(solve, idle(), 11) == pytest.approx((7.011, 1.2 * 0.01))
    assert slots.solved_with_error(solve, idle(), 1) == pytest.approx((7.001, 0))
    assert slots.solved_with_error(lambda switch: math.inf, idle(), 11) == (math.inf, 0)


def test_a_value_is_widened_by_its_checks_or_withheld():
    value = estimate([9, 11])
    near, noisy, far = estimate([9.6, 11.6]), estimate([8.9, 11.1]), estimate([6.9, 8.9])
    assert ends(checked(value, [near], 0.5)) == pytest.approx(ends(widened(value, 0.3)))
    assert checked(value, [near, noisy], 2 / 2).margin == pytest.approx(value.margin + 1.27062)
    assert checked(value, [estimate([7.1, 9.1])], 0.5).mean == 10
    for checks in ([near, far], [], [UNBOUNDED]):
        assert checked(value, checks, 0.5) is UNKNOWN
    assert checked(UNBOUNDED, [near], 0.5) is UNBOUNDED


def run_of(level, stable=True, growth=0.0, **changes):
    """An evaluation in which every value is near `level`."""
    names = [
        "backlog",
        "throughput",
        "delay",
        "median_wait",
        "p99_wait",
        "wasted",
        "fidelity",
        "key_rate",
    ]
    values = dict.fromkeys(names, estimate([level - 1, level + 1]))
    edges = dict.fromkeys(("edge_backlog", "edge_throughput", "edge_delay"), np.ones(2))
    return Evaluation(
        stable=stable, growth=estimate([growth] * 2), decision_seconds=0, trace=np.ones(1),
        switch=switch_of(cutoff=9), slots=100, seeds=(0, 1), **edges, **values | changes,
    )  # fmt: skip


def test_the_slots_error_reaches_every_value():
    first = run_of(100)
    found, note = with_slot_error(first, [run_of(104, growth=1)], 0.5, 25)
    assert (note, found.stable, ends(found.growth)) == ("", True, (0, -0.5, 0.5))
    for name in ("backlog", "throughput", "delay", "wasted", "fidelity", "key_rate"):
        assert getattr(found, name).margin == pytest.approx(first.backlog.margin + 2)
    assert (
        found.median_wait.margin
        == found.p99_wait.margin
        == pytest.approx(found.delay.margin + 12.5)
    )
    found, note = with_slot_error(first, [run_of(104, key_rate=estimate([9, 11]))], 0.5, 26)
    assert (found.key_rate, found.p99_wait) == (UNKNOWN, UNKNOWN)
    assert note == (
        "median wait, p99 wait, key rate withheld, as the longer slot changes that too much; "
        "use --true-slot, or coarsen=False"
    )


def test_a_verdict_stands_only_if_the_checks_agree():
    unstable = run_of(100, False, growth=1, backlog=UNBOUNDED)
    for found, check, wanted in [
        (unstable, run_of(100, False, growth=1.5), (False, math.inf)),
        (unstable, run_of(100, False, growth=3), (None, math.nan)),
        (run_of(100), run_of(100, False), (None, 100)),
        (run_of(100), run_of(100, None), (True, 100)),
    ]:
        result = with_slot_error(found, [check], 0.5, 10)[0]
        assert result.stable is wanted[0]
        assert result.backlog.mean == pytest.approx(wanted[1], nan_ok=True)


def test_an_edges_values_are_withheld_one_by_one():
    def values(*levels):
        return {"backlog": [estimate([level, level]) for level in levels]}

    near, far = checked_edges(values(10, 10), [values(11, 13)], 0.5, 10)["backlog"]
    assert ends(near) == (10, 9.5, 10.5)
    assert math.isnan(far.mean)
    assert math.isnan(checked_edges(values(10), [], 0.5, 10)["backlog"][0].mean)


def test_the_notice_of_a_longer_slot():
    opening = "switch is mostly idle, so it runs with a slot 2,000 times as long"
    assert slots.notice(idle(), 2000, measured=False) == f"{opening}; see --true-slot"
    assert slots.notice(idle(), 2000, measured=True) == (
        f"{opening}. The error of that is measured, and is part of each interval; see --true-slot"
    )


def test_a_users_policy_keeps_the_numbers_of_its_actions():
    ring = idle().replace(edges=[(0, 1), (1, 2), (2, 3), (0, 3)], nodes=None, max_swaps=1)
    assert slots.coarsening(ring) > 1
    assert slots.coarsening(ring, foreign=True) == 1
    assert slots.coarsening(ring.replace(max_swaps=2), foreign=True) > 1
