"""An engineer's questions: hardware rates and units, intervals, --set and --vary."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from helpers import ROOT, switch_of

import baselines
from baselines import mdp
from qswitch_gym import InputError, InputWarning, load_switch

SLOW = """slot_seconds: 1e-6
edges: {topology: complete, nodes: 3}
defaults:
  {generation_rate_hz: 100, coherence_time_seconds: 0.1, buffer_size: 2, request_rate_hz: 25}
"""
QUICK = ["--policy", "max-weight", "--load", "own", "--jobs", 1, "--out", "out"]


@pytest.fixture
def slow():
    Path("slow.yaml").write_text(SLOW)
    return "slow.yaml"


def analysis(qswitch, *words):
    return json.loads(qswitch("analyze", *words, "--json").out)


def test_coarsened_is_the_same_hardware_with_a_longer_slot():
    def at(slot):
        hardware = {"generation_rate_hz": 100, "coherence_time_seconds": 0.1, "request_rate_hz": 5}
        aging = {"cutoff_seconds": 0.02, "depolarizing_time_seconds": 1}
        return switch_of(slot_seconds=slot).replace(**hardware, **aging)

    long, wanted = at(1e-6).coarsened(1000), at(1e-3)
    for field in ("entanglement_rate", "decoherence", "request_rate", "cutoff", "fidelity_decay"):
        assert getattr(long, field) == pytest.approx(getattr(wanted, field))
    assert long.slot_seconds == pytest.approx(1e-3)
    with pytest.raises(InputError, match="at most 10,000"):
        at(1e-6).coarsened(20_000)


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_bench_lengthens_the_slot_and_speaks_in_hardware_units(qswitch, slow):
    printed = qswitch("bench", slow, *QUICK)
    assert "200 times as long" in printed.err
    assert all(words in printed.out for words in ("delay (ms)", "throughput (Hz)"))
    (row,) = pd.read_csv("out/results.csv").itertuples()
    assert row.throughput_hz == pytest.approx(75, rel=0.02)
    assert row.delay_seconds == pytest.approx(row.backlog / 75, rel=0.02)
    assert row.delay_seconds == pytest.approx(row.delay * 1e-6)
    assert row.carried == pytest.approx(1, abs=0.05)
    assert pd.read_csv("out/edges.csv")["throughput_hz"].sum() == pytest.approx(row.throughput_hz)


@pytest.mark.slow
def test_coarsened_delays_agree_with_the_true_slot(slow):
    switch = load_switch(slow).coarsened(20)
    true = baselines.evaluate("greedy", switch, slots=1_500_000).delay
    table = baselines.compare("greedy", switch, slots=150_000, coarsen=True, jobs=1)
    assert table["coarsening"][0] == 10
    assert table["delay"][0] == pytest.approx(true.mean, rel=0.05)


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.slow
def test_too_few_events_are_withheld_or_warned_of(qswitch, slow):
    printed = qswitch("bench", slow, *QUICK, "--true-slot", "--slots", 20_000).out
    assert "too few for any figure" in printed
    assert "delay" not in printed
    with pytest.warns(InputWarning, match="coarsened"):
        baselines.evaluate("greedy", slow, slots=20_000)


def test_analyze_at_hardware_rates(qswitch, slow):
    found = analysis(qswitch, slow)
    assert found["capacity"] == pytest.approx(
        mdp.capacity(load_switch(slow).coarsened(200)).scale, rel=0.005
    )
    assert f"{found['capacity'] * 75:.4g} Hz in all" in qswitch("analyze", slow).out


@pytest.mark.slow
def test_past_the_exact_solver_capacity_is_an_interval(qswitch):
    found = analysis(qswitch, "fragile-star", "--max-states", 10, "--time-budget", 20)
    assert found["capacity_low"] < mdp.capacity("fragile-star").scale < found["capacity_high"]
    assert found["capacity_high"] < 1.03 * found["capacity_low"]
    assert (found["carries"], found["load_basis"]) == (True, "LP bound")
    printed = qswitch("analyze", "fragile-star", "--max-states", 10, "--time-budget", 3).out
    assert all(
        words in printed for words in ("priced: not proved", "bound: proved", "--max-states")
    )
    over = analysis(qswitch, "fragile-24", "--set", "H1-F1.request_rate=0.26", "--time-budget", 20)
    assert over["carries"] is False
    assert over["lp_bound"] > 1


def test_the_exact_solver_gives_way_at_its_time_budget(qswitch):
    found = analysis(qswitch, "crossbar", "--set", "buffer_size=5", "--time-budget", 0.001)
    assert "--time-budget" in found["capacity_note"]


def test_a_threshold_that_is_never_met_is_named(qswitch):
    printed = qswitch("analyze", "aging-star", "--set", "0-1.min_fidelity=0.99").out
    assert "edge 0-1 needs a fidelity of 0.99, and the best entanglements give 0.9412" in printed
    assert "cannot carry" in printed


def test_upgrades_are_ranked_by_their_true_gain(qswitch):
    best = next(
        u for u in analysis(qswitch, "fragile-path")["upgrades"] if u["nodes"] != ["all nodes"]
    )
    better = load_switch("fragile-path").replace(entanglement_rate={1: 0.55})
    assert (best["change"], best["nodes"]) == ("10% more rate", ["1"])
    assert best["gain"] == pytest.approx(mdp.capacity(better).scale / 1.120715 - 1, abs=1e-3)


def test_analyze_against_a_key(qswitch):
    found = analysis(qswitch, "triangle", "--vary", "buffer_size=1,3", "--plot", "memories.png")
    wanted = [mdp.capacity(load_switch("triangle").replace(buffer_size=b)).scale for b in (1, 3)]
    assert [each["capacity"] for each in found] == pytest.approx(wanted)
    assert Path("memories.png").stat().st_size > 10_000


@pytest.mark.slow
def test_bench_against_a_key_and_its_command(qswitch, request):
    flags = ["--set", "min_fidelity=0", "--vary", "cutoff=1,3", "--slots", 5000, "--no-limits"]
    assert "aging-k4 against cutoff" in qswitch("bench", "aging-k4", *flags, *QUICK).out
    table = baselines.load_results("out")
    assert table["varied_value"].tolist() == ["1", "3"]
    assert table["fidelity"].is_monotonic_decreasing
    assert table["throughput"].is_monotonic_increasing
    assert len(list(Path("out/figures").glob("*-trade.png"))) == 1
    command = json.loads(Path("out/manifest.json").read_text())["command"].split()[1:]
    request.getfixturevalue("blank_figures")
    qswitch(*command, "--out", "out", "--jobs", 1)  # resumes, so the settings are the same


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.slow
def test_loads_above_the_ceiling_are_marked(qswitch):
    flags = ["--policy", "greedy", "--load", 0.9, 0.98, "--slots", 1000, "--no-limits", "--jobs", 1]
    assert qswitch("bench", "fragile-24", *flags, "--out", "out").out.count("no policy can") == 1
    table = baselines.load_results("out")
    assert table["over_ceiling"].tolist() == [False, True]
    assert table["ceiling"][0] == pytest.approx(0.95, abs=0.005)


def test_the_command_prints_a_warning_in_one_line(qswitch):
    Path("t.csv").write_text("from,to,request_rate,km\na,b,0.1,12")
    sets = "--set entanglement_rate=0.5 --set decoherence=0.1 --set buffer_size=1"
    (line,) = qswitch("analyze", "t.csv", *sets.split()).err.splitlines()
    assert line.startswith("qswitch: warning: t.csv: the column 'km'")


@pytest.mark.parametrize("name", ["nv-centres.yaml", "trapped-ions.yaml"])
def test_the_hardware_examples(name, qswitch):
    assert analysis(qswitch, shutil.copy(ROOT / "examples" / name, "."))["carries"]


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_many_slow_edges_get_a_limit_near_capacity(qswitch, slow):
    wide = "--set", "edges.nodes=8", "--set", "buffer_size=10", "--set", "request_rate_hz=10"
    qswitch("bench", slow, *wide, "--set", "coherence_time_seconds=1", *QUICK)
    assert pd.read_csv("out/results.csv")["carried"][0] == pytest.approx(1, abs=0.05)
