"""`analyze` against closed forms, and each sentence that it can print."""

import math
from dataclasses import replace

import pytest
from helpers import switch_of

from baselines import analyze, evaluate, lp, mdp, stability_limit
from baselines.analysis import findings
from baselines.analysis.simulated_capacity import simulated_capacity
from baselines.analysis.upgrades import Upgrade, rank_upgrades
from baselines.analysis.verdict import first_look, with_capacity, with_simulated
from baselines.support.failures import OutOfWorkError
from qswitch_gym import InputError

# With lives of one slot, the middle node serves 0.7 (1 - 0.4 * 0.6) = 0.532 requests at most.
PATH = switch_of(entanglement_rate=[0.6, 0.7, 0.4], decoherence=1, buffer_size=1, name="path")
ROOMY = switch_of(entanglement_rate=[0.6, 0.3, 0.4], decoherence=0, buffer_size=2, name="roomy")


def test_the_whole_answer_for_lives_of_one_slot():
    found = analyze(PATH)
    assert (found.capacity_low, found.capacity, found.capacity_high) == pytest.approx(
        [2.66] * 3, 1e-5
    )
    assert found.utilisation == pytest.approx({"0": 1 / 6, "1": 2 / 7, "2": 1 / 4})
    assert (found.low_basis, found.high_basis) == ("exact capacity",) * 2
    assert (found.coarsening, found.timed_out, found.upgrades_left) == (1, False, 0)
    short = "which does not cover this demand"
    guarantees = [lp.guarantee(PATH, name) for name in ("lp1", "lp2", "lp-priced", "guarded")]
    waits = lp.delay_guarantee(PATH).edges
    assert str(found).splitlines() == [
        "path",
        "  nodes                0, 1, 2",
        "  demand               0.2 requests in a slot",
        "  LP bound             3.5 times the request rates",
        "  exact capacity       2.66 times the request rates",
        "  load                 0.3759 of the exact capacity",
        f"  lp1 guarantee        {guarantees[0]:.3f} of the LP bound, {short}",
        f"  lp2 guarantee        {guarantees[1]:.3f} of the LP bound, {short}",
        f"  lp-priced guarantee  {guarantees[2]:.3f} of the LP bound, which does not cover this "
        "demand",
        f"  guarded guarantee    {guarantees[3]:.3f} of the LP bound, which covers this demand",
        "  proved waits         under the policy guarded",
        *(
            f"{'':23}{edge}: at most {math.ceil(10 * own.delay) / 10} slots on average, and 99% "
            f"within {own.p99_wait:.0f}"
            for edge, own in waits.sort_values("p99_wait", ascending=False).iterrows()
        ),
        "  bottleneck nodes     0, 1, 2",
        "  their demand         up to 29% of their supply of entanglements",
        "  limited by           how seldom their edges have stock at all their nodes",
        "path can carry this demand.",
        "What would raise the exact capacity most",
        "  +10.0%  10% more rate  at 1",
        f"  {(1 - 0.34 * 0.6) / 0.76 - 1:+.1%}   10% more rate  at 0",
        f"  {(1 - 0.4 * 0.56) / 0.76 - 1:+.1%}   10% more rate  at 2",
        f"  {1.1 * (1 - 0.34 * 0.56) / 0.76 - 1:+.1%}  10% more rate  at all nodes",
    ]


def test_the_first_look():
    switch = ROOMY.replace(swap_success=[0.5, 1], request_rate=[0.1, 0])
    found = first_look(switch)
    assert (found.lp_bound, found.capacity_high, found.load) == pytest.approx((1.5, 1.5, 2 / 3))
    assert found.lp_priced_guarantee == lp.guarantee(switch, "lp-priced")
    assert found.capacity_low == pytest.approx(1.5 * found.lp_priced_guarantee)
    assert found.utilisation == pytest.approx({"0": 1 / 3, "1": 2 / 3, "2": 0})
    assert (found.bottleneck, found.bottleneck_kind, found.capacity) == (["1"], "supply", None)
    assert (found.load_basis, found.high_basis) == ("LP bound",) * 2
    assert (found.low_basis, found.capacity_note) == ("guarantee of the LP schedulers", "")
    assert [first_look(switch.scaled(f)).carries for f in (0.3, 1.4, 1.6)] == [True, None, False]
    assert first_look(switch.replace(shared_memories=3, attempts=3)).capacity_low == 0
    assert first_look(switch.scaled(0)).capacity_low == 0


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        ({"swap_success": [1, 0]}, "edge 1-2 has a swap_success of 0"),
        ({"entanglement_rate": [0.5, 0.5, 0]}, "node 2 never gains an entanglement"),
        (
            {"link_fidelity": 0.9, "min_fidelity": [0, 0.9]},
            "edge 1-2 needs a fidelity of 0.9, and the best entanglements give 0.8133",
        ),
        (
            {"fidelity_decay": 0.5, "min_fidelity": 0.99, "pick": "oldest"},
            "edge 0-1 has a node that fills up with entanglements too old for it, and never drops "
            "them",
        ),
    ],
)
def test_a_capacity_of_0_comes_with_its_reason(changes, note):
    found = analyze(ROOMY.replace(**changes))
    assert (found.carries, found.capacity, found.load, found.upgrades) == (False, 0, math.inf, [])
    assert str(found).splitlines()[4:] == [
        f"  exact capacity       0 times the request rates: {note}",
        f"  bottleneck nodes     {', '.join(found.bottleneck)}",
        "roomy cannot carry this demand under any policy.",
    ]


@pytest.mark.slow
def test_past_the_exact_solver():
    found = analyze(PATH, max_states=1, time_budget=1)
    assert 2.5 < found.capacity_low < 2.66 < found.capacity_high == lp.pair_bound(PATH).scale
    assert (found.bottleneck_kind, found.upgrades_basis) == ("availability", "pair bound")
    assert found.upgrades[0].gain == pytest.approx(
        lp.pair_bound(PATH.replace(entanglement_rate=[0.66, 0.77, 0.44])).scale
        / found.capacity_high
        - 1
    )
    assert findings.capacity_lines(found)[:3] == [
        [
            "capacity",
            f"{found.capacity_low:.4g} to {found.capacity_high:.4g} times the request rates",
        ],
        ["its lower end", "from the simulation of priced: not proved"],
        ["its upper end", "from the pair bound: proved"],
    ]
    assert "--max-states" in found.capacity_note
    assert findings.answer(found) == "path can carry this demand, as simulated."


def test_without_work_only_the_first_look_is_left():
    found = with_capacity(first_look(PATH), PATH, 100, 1e-9)
    note = "not found within the budget; raise --time-budget"
    assert found == replace(first_look(PATH), capacity_note=note)
    assert findings.capacity_lines(replace(found, coarsening=10))[1:4] == [
        ["its lower end", "from the guarantee of the LP schedulers: proved; no simulation within "
         "--time-budget could raise it"],
        ["its upper end", "from the LP bound: with the error of any longer slot"],
        ["exact capacity", note],
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("carried", "low"), [(2, 2), (3.6, 3.5), (3.7, None), (0, None), (math.nan, None)]
)
def test_a_simulated_lower_end_is_taken_only_if_it_is_credible(carried, low):
    found = with_simulated(first := first_look(PATH), carried)
    wanted = (
        replace(
            first, capacity_low=pytest.approx(low), low_basis="simulation of priced", carries=True
        )
        if low
        else first
    )
    assert vars(found) == vars(wanted)


def test_the_simulated_end_is_the_low_end_of_the_limit_or_is_withheld():
    # A quarter of the work, at 2e-8 for each of 10 + 8 + 6 steps on four seeds, is 10,000 slots.
    limit = stability_limit("priced", PATH, slots=10_000, seed=2**41)
    assert simulated_capacity(PATH, 1, 0.076801) == limit.low
    assert math.isnan(simulated_capacity(PATH, 1, 1e-4))
    assert math.isnan(simulated_capacity(PATH.replace(request_rate=[0.1, 1e-4]), 1, 0.0768))
    slow = ROOMY.replace(entanglement_rate=[6e-4, 3e-4, 4e-4], request_rate=1e-4)
    assert 0.85 < simulated_capacity(slow, 50, 2) / mdp.capacity(slow).scale < 1


@pytest.mark.slow
def test_a_longer_slot_gives_an_interval_around_the_true_capacity():
    rates = {"entanglement_rate": 1e-4, "request_rate": 1e-5, "slot_seconds": 1e-6}
    switch = switch_of([(0, 1)], decoherence=0, buffer_size=1, cutoff=400, **rates)
    found, true = analyze(switch), 10 * (q := 1 - math.exp(-0.0801)) / (1 + q / 2)
    assert 0.8 * true < found.capacity_low < true < found.capacity_high < 1.1 * true
    assert (found.coarsening, found.carries, found.upgrades_basis) == (
        20,
        False,
        "estimated capacity",
    )
    ends = found.capacity_low, found.capacity_high
    assert ["demand", "10 Hz"] in findings.first_lines(found)
    assert findings.capacity_lines(found)[:4] == [
        ["estimated capacity", "{:.4g} to {:.4g} times the request rates, or {:.4g} to {:.4g} Hz "
         "in all".format(*ends, *(10 * end for end in ends))],
        ["its interval", "holds the measured error of solving with a longer slot"],
        ["load", f"{1 / found.capacity:.4g} of the estimated capacity"],
        ["lp1 guarantee", f"none: the proof does not cover {found.unproved['lp1']}"],
    ]  # fmt: skip
    rough = with_capacity(replace(first_look(switch), coarsening=20), switch, 1, 10)
    assert true < rough.capacity_high < 1.2 * true


def test_which_guarantees_cover_the_load():
    def verdict(**changes):
        found = replace(first_look(ROOMY), guarantees={"lp1": 0.5}, **changes)
        return dict(findings.capacity_lines(found))["lp1 guarantee"].partition("which ")[2]

    assert verdict(lp_bound=2.1) == "covers this demand"
    assert verdict(lp_bound=2.0) == "does not cover this demand"
    assert verdict(lp_bound=2.1, lp_attained=False, capacity_low=0) == "may cover this demand"
    assert verdict(lp_bound=2.2, lp_attained=False, capacity_low=2.1) == "covers this demand"


def test_each_upgrade_changes_what_it_says():
    switch = switch_of(
        entanglement_rate=[0.5, 0.95, 0.5], decoherence=[0.19, 1, 0.19], fidelity_decay=0.1,
        attempts=[1, 2, 1], shared_memories=4,
    )  # fmt: skip
    tried = []

    def capacity(changed):
        if changed.buffer_size.sum() == 9:
            raise InputError("too large")
        tried.append(changed)
        return 1 + len(tried)

    upgrades, left = rank_upgrades(switch, capacity, [0.1, 0.9, 0.1], math.inf)
    assert [each.gain for each in upgrades] == [n / 2 for n in range(len(upgrades), 0, -1)]
    made = {(u.change, *u.nodes): s for u, s in zip(upgrades[::-1], tried[1:], strict=True)}
    assert (left, len(made), next(iter(made))) == (1, 11, ("one more memory", "1"))
    assert made["one more memory", "0", "2"].buffer_size.tolist() == [3, 2, 2]
    assert made["10% more rate", "all nodes"].entanglement_rate == pytest.approx([0.55, 1, 0.55])
    longer = made["10% more coherence", "all nodes"]
    assert (1 - longer.decoherence) ** 1.1 == pytest.approx([0.81, 0, 0.81])
    assert (1 - longer.fidelity_decay) ** 1.1 == pytest.approx([0.9] * 3)
    assert made["one more attempt", "0", "2"].attempts.tolist() == [2, 2, 1]
    assert made["one more shared memory", "all nodes"].shared_memories == 5
    assert rank_upgrades(switch, lambda changed: 1, [0, 0, 0], 0.0062)[1] == 9


def test_the_closing_text():
    def closing(*upgrades, **changes):
        found = replace(first_look(PATH), upgrades=[*upgrades], upgrades_basis="bound", **changes)
        return [" ".join(line.split()) for line in findings.closing_text(found).splitlines()]

    assert closing(timed_out=True) == [findings.TIMED_OUT]
    assert closing(Upgrade("x", ["a"], 5e-4), upgrades_left=2) == [
        "What would raise the bound most",
        "none of those tried",
        "2 not compared raise --time-budget or --max-states",
    ]
    many = [
        Upgrade("x", list("abcde"), 0.1),
        Upgrade("x", list("abcd"), 0.1),
        Upgrade("x", list("ab"), 0.1),
    ] * 3
    assert (
        closing(*many)[1:]
        == [
            "+10.0% x at any one of " + nodes
            for nodes in ["a, b, c, d and 1 more", "a, b, c, d", "a, b"] * 3
        ][:8]
    )
    crowd = replace(first_look(PATH), utilisation=dict.fromkeys(map(str, range(25)), 0))
    assert findings.first_lines(crowd)[0][1].endswith("22, 23 and 1 more")


@pytest.mark.parametrize("option", [{"max_states": 0}, {"time_budget": 0}, {"true_slot": "no"}])
def test_bad_options_are_named(option):
    with pytest.raises(InputError, match=f"^{next(iter(option))} is"):
        analyze(PATH, **option)


def test_a_slot_that_decides_nothing_is_shortened():
    rates = {"entanglement_rate": 1e-4, "request_rate": 1e-4 * 0.0770 / 1.0385 / 1.03}
    switch = switch_of([(0, 1)], decoherence=0, buffer_size=1, cutoff=400, **rates)
    found = analyze(switch)
    assert (found.coarsening, found.carries) == (20, True)
    assert 1 < found.capacity_low < 1.03 < found.capacity_high


def test_a_node_with_more_than_enough_is_limited_by_its_one_swap():
    rich = {"entanglement_rate": 0.9, "attempts": 4, "buffer_size": 4}
    found = first_look(switch_of([(0, 1)], request_rate=1.2, arrivals="poisson", **rich))
    assert found.bottleneck_kind == "one swap"
    assert found.utilisation["0"] == pytest.approx(1.2 / 3.6)


@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.slow
def test_purifying_does_not_save_memories_that_clog(size):
    aging = {"link_fidelity": 0.9, "fidelity_decay": 0.01, "min_fidelity": 0.8}
    hardware = {"entanglement_rate": 0.2, "decoherence": 0, "attempts": 1, "purify_rounds": 1}
    switch = switch_of([(0, 1)], buffer_size=size, request_rate=0.01, **aging, **hardware)
    found = analyze(switch)
    assert (found.carries, found.capacity_high) == (False, 0)
    assert evaluate("priced", switch, slots=20_000, replications=2).throughput.mean == 0


def out_of_work(*arguments, **options):
    raise OutOfWorkError("too slow")


def test_a_quick_policy_gives_the_lower_end_where_priced_is_too_slow(monkeypatch):
    monkeypatch.setattr("baselines.heuristics.priced.new_trader", out_of_work)
    found = analyze(PATH, max_states=1, time_budget=1)
    assert found.low_basis == "simulation of greedy"
    assert 0.9 * 2.66 < found.capacity_low < 2.66


def test_a_limit_that_cannot_be_confirmed_in_time_is_withheld(monkeypatch):
    monkeypatch.setattr("baselines.analysis.simulated_capacity.evaluate", out_of_work)
    assert math.isnan(simulated_capacity(PATH, 1, 0.076801))
