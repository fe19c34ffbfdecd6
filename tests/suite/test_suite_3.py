import dataclasses
import hashlib
import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from helpers import DATA
from scipy import stats

import baselines
from baselines.suite import protocols
from baselines.suite.intervals import mean_score
from qswitch_gym import InputError, load_switch, switch_set
from qswitch_gym.scenarios.suites import SUITES

STAGES = {"small": (1_000, 4), "large": (300, 4)}
OBJECTIVES = {"pairs-1": "backlog", "pairs-5": "backlog", "rounds-1": "cost", "losses-2": "loss"}
OPTIONS = {"suite": 3, "tasks": list(OBJECTIVES), "jobs": 1}


@pytest.fixture
def _short(monkeypatch):
    monkeypatch.setitem(
        protocols.PROTOCOLS, 3, dataclasses.replace(protocols.PROTOCOLS[3], stages=STAGES)
    )


def test_suite_3_never_changes():
    protocol = protocols.PROTOCOLS[3]
    tasks = {
        name: [reference, protocol.first_seed(name), protocol.facts(name)]
        for name, reference in protocols.references(3).items()
    }
    frozen = json.dumps([tasks, [protocol.stages, True, protocol.dropped]], sort_keys=True)
    assert hashlib.sha256(frozen.encode()).hexdigest()[:16] == "6963f7bf15a0e864"


def test_its_tasks_are_the_test_set_with_seeds_of_their_own():
    names = [task.scenario for task in SUITES[3]]
    assert {load_switch(f"suite3/{name}") for name in names} == set(switch_set("test"))
    assert list(protocols.references(3)) == names
    first_seeds = sorted(map(protocols.PROTOCOLS[3].first_seed, names))
    assert first_seeds[0] > 2**32
    assert np.diff(first_seeds).min() >= 32
    assert not [name for name in gym.registry if "Pairs1" in name]
    with pytest.raises(InputError, match="did you mean 'suite3/pools-1'"):
        load_switch("suite3/pool-1")


@pytest.mark.parametrize("task", ["pairs-1", "losses-1"])
def test_an_exact_reference_is_the_solvers(task):
    switch = load_switch(f"suite3/{task}")
    if task == "losses-1":
        least = baselines.mdp.minimum_loss(switch).loss
    else:
        least = baselines.mdp.minimum_backlog(switch).cost
    assert protocols.references(3)[task] == pytest.approx(least, rel=0.005)
    sources = [
        protocols.PROTOCOLS[3].facts(name)["reference_from"] for name in protocols.references(3)
    ]
    assert sources.count("exact optimum") >= 12


def own_values(policy, task):
    """Each seed's, as `_short` has the suite."""
    slots, replications = STAGES["large" if task.endswith("5") else "small"]
    seed = protocols.PROTOCOLS[3].first_seed(task)
    found = baselines.evaluate(
        policy, f"suite3/{task}", slots=slots, replications=replications, seed=seed
    )
    return np.array(getattr(found, OBJECTIVES[task]).samples)


@pytest.mark.usefixtures("_short")
@pytest.mark.filterwarnings("ignore::qswitch_gym.InputWarning")
def test_a_task_scores_its_reference_over_its_own_objective():
    found = baselines.score("greedy", out="out", **OPTIONS)
    wanted = {
        task: protocols.references(3)[task] / own_values("greedy", task).mean()
        for task in OBJECTIVES
    }
    rows = found.tasks.set_index("task")
    assert rows["score"].to_dict() == pytest.approx(wanted)
    assert rows["objective"].to_dict() == OBJECTIVES
    assert found.mean == pytest.approx(np.mean(list(wanted.values())))
    pairs = (wanted["pairs-1"] + wanted["pairs-5"]) / 2
    assert found.families["score"].to_dict() == pytest.approx(
        {"pairs": pairs, "rounds": wanted["rounds-1"], "losses": wanted["losses-2"]}
    )
    assert found.sizes["tasks"].to_dict() == {"small": 3, "large": 1}
    assert found.sizes["score"]["large"] == pytest.approx(wanted["pairs-5"])
    assert "on suite 3, partial: 4 of its 48 tasks" in str(found)


@pytest.mark.usefixtures("_short")
def test_it_resumes_and_loads():
    first = baselines.score("random", out="out", **OPTIONS)
    shutil.rmtree("out/large")
    Path("out/score.json").unlink()
    with pytest.raises(InputError, match="unfinished: it lacks large"):
        baselines.load_score("out")
    cells = {path: path.read_bytes() for path in Path("out").glob("small/cells/*")}
    assert baselines.score("random", out="out", **OPTIONS).mean == first.mean
    assert cells == {path: path.read_bytes() for path in cells}
    loaded = baselines.load_score("out")
    pd.testing.assert_frame_equal(loaded.tasks, first.tasks)
    pd.testing.assert_frame_equal(loaded.families, first.families)
    assert loaded.minus(first).high == 0


@pytest.mark.usefixtures("_short")
def test_a_network_on_the_universal_observation_plays_small_and_large():
    def idle(obs, masks):
        copies, edges, nodes = obs["incidence"].shape
        return np.zeros((copies, edges + nodes))

    found = baselines.score(baselines.VectorPolicy(idle, observation="universal"), **OPTIONS)
    rows = found.tasks.set_index("task")
    assert rows["value"]["losses-2"] == pytest.approx(1, abs=0.02)
    # A queue that is never served has, in the mean, what arrived up to the middle of the count.
    waiting = 0.55 * STAGES["large"][0] * load_switch("suite3/pairs-5").request_rate.sum()
    assert rows["value"]["pairs-5"] == pytest.approx(waiting, rel=0.1)


@pytest.mark.usefixtures("_short")
def test_the_command_gives_the_families_the_sizes_and_each_references_source(qswitch):
    flags = "--suite 3 --task pairs-1 losses-1 --jobs 1 --out out"
    printed = qswitch("score", "--policy", "greedy", *flags.split()).out
    lines = {line.split()[0]: line for line in printed.splitlines() if line}
    found = baselines.load_score("out")
    assert "exact optimum" in lines["losses-1"]
    assert found.sizes.loc["small", "score"] == pytest.approx(found.mean)
    shown = lines["small"].split()[2]
    digits = len(shown.partition(".")[2])
    assert float(shown) == round(found.mean, digits)
    assert {"pairs", "losses"} < lines.keys()
    assert "large" not in lines


def test_it_has_no_ceilings_and_the_other_suites_no_families():
    with pytest.raises(InputError, match="suite 3 has none"):
        baselines.score("greedy", suite=3, carries=True)
    with pytest.raises(InputError, match="not in suite 2; give suite=3"):
        baselines.score("greedy", suite=2, tasks=["pools-1"])
    assert baselines.load_score(DATA / "score-v1").families.empty


def test_the_variances_of_tasks_with_their_own_seeds_add_up():
    ratios = 2 + 0.01 * np.random.default_rng(0).standard_normal((1, 5, 32))
    # With so little noise, the error of 1/x is that of x over x squared.
    errors = stats.sem(ratios[0], axis=1) / ratios[0].mean(axis=1) ** 2
    wanted = stats.t.ppf(0.975, 31) * np.linalg.norm(errors) / 5
    assert mean_score(ratios, shares_seeds=False).margin == pytest.approx(wanted, rel=1e-3)


def test_the_validation_suite_never_changes_and_shares_nothing_with_suite_3():
    protocol = protocols.PROTOCOLS["validation"]
    tasks = {
        name: [reference, protocol.first_seed(name), protocol.facts(name)]
        for name, reference in protocols.references("validation").items()
    }
    assert set(map(protocol.switch, tasks)) == set(switch_set("validation"))
    assert max(own[1] for own in tasks.values()) + 8 < protocols.HELD_OUT_SEED
    frozen = json.dumps([tasks, protocol.stages, protocol.dropped], sort_keys=True)
    assert hashlib.sha256(frozen.encode()).hexdigest()[:16] == "fe15dd3ba60078dc"


def test_a_validation_task_counts_the_objective_of_evaluate_and_is_as_published():
    found = baselines.score(
        "max-weight", suite="validation", tasks=["losses-1", "rounds-2"], jobs=1
    )
    protocol = protocols.PROTOCOLS["validation"]
    for task, value in found.tasks.set_index("task")["value"].items():
        switch = load_switch(f"validation/{task}")
        run = baselines.evaluate("max-weight", switch, slots=3_000, seed=protocol.first_seed(task))
        assert run.objective.mean == pytest.approx(value)
    assert found.tasks["objective"].tolist() == ["cost", "loss"]
    lead = found.minus(baselines.load_score("validation/max-weight"))
    assert (lead.mean, lead.wins, lead.losses) == (pytest.approx(0, abs=1e-12), 0, 0)


def test_the_interval_across_tasks_is_students_on_the_tasks_scores():
    priced, plain = (baselines.load_score(f"validation/{n}") for n in ("priced", "max-weight"))
    wanted = stats.ttest_1samp(priced.tasks["score"], 0).confidence_interval()
    assert priced.across_tasks.high == pytest.approx(max(wanted.high, priced.high))
    lead = priced.minus(plain, across="tasks")
    wanted = stats.ttest_rel(priced.tasks["score"], plain.tasks["score"]).confidence_interval()
    assert (lead.low, lead.high) == pytest.approx(wanted)
    assert lead.margin > 2 * priced.minus(plain).margin
    assert lead.wins == (priced.tasks["score"] > plain.tasks["score"]).sum()
    assert lead.losses == plain.minus(priced).wins > 0
    with pytest.raises(InputError, match="did you mean 'validation/priced'"):
        baselines.load_score("validation/price")


@pytest.mark.usefixtures("_short")
def test_a_folder_gains_tasks_of_the_same_policy_only():
    def scored(policy, tasks, **more):
        return baselines.score(policy, **OPTIONS | {"tasks": tasks, "out": "out"} | more)

    first, second = list(OBJECTIVES)[:2], list(OBJECTIVES)[1:]
    scored("greedy", first)
    cells = {path: path.stat().st_mtime_ns for path in Path("out").glob("*/cells/*")}
    with pytest.raises(InputError, match="differ in policies"):
        scored("random", second)
    assert scored("greedy", second).tasks["task"].tolist() == second
    assert cells == {path: path.stat().st_mtime_ns for path in cells}
    whole = baselines.score("greedy", **OPTIONS)
    pd.testing.assert_frame_equal(baselines.load_score("out").tasks, whole.tasks)

    scored({"pairs-2": "greedy"}, ["pairs-2"], overwrite=True)
    scored({"pairs-3": "random"}, ["pairs-3"])
    assert baselines.load_score("out").tasks["task"].tolist() == ["pairs-2", "pairs-3"]
