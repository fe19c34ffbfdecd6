import dataclasses
import hashlib
import json
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from helpers import DATA
from scipy import stats

import baselines
from baselines.suite import protocols as suite
from baselines.suite import scoring
from qswitch_gym import InputError, InputWarning, load_switch
from qswitch_gym.scenarios.suites import SUITES, TASKS

pytestmark = pytest.mark.filterwarnings("ignore:the score counts 0")


def as_released(task):
    """Its scenario in version 1, which left out that a pool's links attempt on every memory."""
    document = load_switch(task).to_dict() | {"version": 1}
    if "shared_memories" in document:
        del document["defaults"]["attempts"]
    assert load_switch(document) == load_switch(task)
    return document


def test_suite_1_never_changes():
    tasks = {name: as_released(name) for name in TASKS if name.startswith("suite1/")}
    frozen = json.dumps([tasks, suite.references(1), suite.PROTOCOLS[1].stages], sort_keys=True)
    assert hashlib.sha256(frozen.encode()).hexdigest()[:16] == "6926bfee9d9445e4"


def test_suite_2_never_changes():
    tasks = {
        name: [*task, as_released(name)]
        for name, task in TASKS.items()
        if name.startswith("suite2/")
    }
    protocol = suite.PROTOCOLS[2]  # True stands for the rule that a policy's seed is blind
    parts = [
        tasks,
        suite.references(2),
        suite.ceilings(),
        [protocol.stages, True, protocol.dropped],
    ]
    frozen = json.dumps(parts, sort_keys=True)
    assert hashlib.sha256(frozen.encode()).hexdigest()[:16] == "3fb506b1671d5e4a"
    for task, least in suite.least_backlogs().items():
        assert suite.references(2)[task] == pytest.approx(least, rel=0.02)


@pytest.fixture
def _short(monkeypatch):
    short = dataclasses.replace(suite.PROTOCOLS[2], stages={"runs": (1_000, 4)})
    monkeypatch.setitem(suite.PROTOCOLS, 2, short)
    monkeypatch.setattr(scoring, "LIMIT_SLOTS", 30_000)


@pytest.mark.usefixtures("_short")
def test_the_score_is_the_mean_of_reference_over_backlog():
    policies = {"pentagon": "greedy", "ghz-square": "priced"}
    with pytest.warns(InputWarning, match="counts 0 for fragile-path, fragile-star"):
        found = baselines.score(policies, suite=2, jobs=1, out="out")
    wanted = [
        suite.references(2)[task] / own_backlogs(policy, task).mean()
        for task, policy in policies.items()
    ]
    assert found.mean == pytest.approx(sum(wanted) / 18)
    assert str(found).endswith("with 0 for 16 tasks that it did not play")
    assert found.low < found.mean < found.high
    assert found.tasks.set_index("task").loc["ghz-24", "status"] == "skipped"
    cells = {path: path.read_bytes() for path in Path("out").glob("*/cells/*")}
    assert baselines.score(policies, suite=2, jobs=1, out="out").mean == found.mean
    assert cells == {path: path.read_bytes() for path in cells}


@pytest.mark.usefixtures("_short")
def test_the_command_takes_an_agent_for_each_task(qswitch):
    Path("one-swap.py").write_text("def act(obs): return [0, 0, 0]")
    printed = qswitch("score", "--policy", "{task}.py:act", "--suite", 2, "--jobs", 1).out
    (line,) = (line for line in printed.splitlines() if line.startswith("  one-swap"))
    assert "unstable" in line
    assert "with 0 for 17 tasks" in printed


@pytest.mark.usefixtures("_short")
def test_a_failure_is_no_score():
    with pytest.raises(baselines.PolicyError, match="failed on pentagon"):
        baselines.score({"pentagon": lambda obs: np.ones(5)}, suite=2, jobs=1)


@pytest.mark.parametrize(
    ("policy", "options", "message"),
    [
        ({"pentagn": "greedy"}, {}, "did you mean"),
        ("greedy", {"suite": 9}, "suite is 9; it must be 3"),
        ("a/{task}", {}, "names nothing"),
        ("greedy", {"tasks": ["pools-1"]}, "not in suite 2; give suite=3"),
        ("greedy", {"carries": "yes"}, "carries is 'yes'"),
        ({"pentagon": "greedy"}, {"tasks": ["one-swap"]}, "no policy is given"),
        ({"pentagon": "optimal"}, {}, "the policy for pentagon does not fit"),
        ("ppo", {"tasks": ["ghz-24"]}, "the policy for ghz-24 does not fit"),
    ],
)
def test_bad_arguments(policy, options, message):
    with pytest.raises(InputError, match=message):
        baselines.score(policy, jobs=1, **{"suite": 2} | options)


def own_backlogs(policy, task):
    """Of suite 2 as `_short` has it: the last four fifths of each run."""
    runs = [
        baselines.evaluate(policy, f"suite2/{task}", slots=1_000, replications=1, seed=seed)
        for seed in range(4)
    ]
    return np.array([run.trace[20:].mean() for run in runs])


@pytest.mark.usefixtures("_short")
def test_suite_2_scores_chosen_tasks_and_unstable_policies():
    tasks = ["fragile-path", "pool-star"]
    with warnings.catch_warnings(action="error", category=InputWarning):
        found = baselines.score("max-weight", suite=2, tasks=tasks[::-1], jobs=1)
    backlogs = [own_backlogs("max-weight", task) for task in tasks]
    best = [suite.references(2)[task] for task in tasks]
    wanted = [b / own.mean() for b, own in zip(best, backlogs, strict=True)]
    margins = [stats.t.ppf(0.975, 3) * own.std(ddof=1) / 2 for own in backlogs]
    assert found.tasks.drop(columns=["note", "stable"]).to_dict("records") == [
        pytest.approx(
            {"task": task, "score": score, "status": "ok", "reference": reference}
            | {"backlog": own.mean(), "backlog_low": own.mean() - margin}
            | {"backlog_high": own.mean() + margin},
        )
        for task, score, reference, own, margin in zip(
            tasks, wanted, best, backlogs, margins, strict=True
        )
    ]
    assert float(found) == pytest.approx(np.mean(wanted))
    assert (found.partial, found.carries, found.handed_over, found.suite) == (True, None, 0, 2)
    interval = f"{found:.3f} ({found.low:.3f} to {found.high:.3f})"
    assert f"{found}".startswith(f"{interval} on suite 2, partial: 2 of its 18 tasks")


@pytest.mark.usefixtures("_short")
def test_the_interval_of_a_backlog_over_unlike_runs_starts_at_zero():
    found = baselines.score(["priced", "random"], suite=2, tasks="ghz-path", jobs=1)
    task = found.tasks.iloc[0]
    assert task["backlog_high"] > 2 * task["backlog"]  # so its mirror image is below 0
    assert task["backlog_low"] == 0


@pytest.mark.usefixtures("_short")
def test_training_runs_widen_the_interval_and_fill_a_table():
    runs, options = ["priced", "greedy", "max-weight"], {"suite": 2, "tasks": "ghz-path", "jobs": 1}
    found = baselines.score(runs, out="out", **options)
    alone = [baselines.score(run, **options) for run in runs]
    assert found.runs["ghz-path"].tolist() == pytest.approx([each.mean for each in alone])
    assert found.mean == found.tasks["score"][0] == pytest.approx(found.runs["ghz-path"].mean())
    assert found.tasks["backlog"][0] == pytest.approx(np.mean([s.tasks["backlog"] for s in alone]))
    assert found.high - found.mean > 4.3 * found.runs["ghz-path"].sem()
    assert "over 3 training runs" in str(found)
    assert sorted(path.name for path in Path("out").glob("run-*")) == ["run-0", "run-1", "run-2"]


@pytest.mark.usefixtures("_short")
@pytest.mark.slow
def test_the_share_of_the_ceiling_carried(qswitch):
    tasks = ["fragile-path", "pentagon"]
    found = baselines.score("max-weight", suite=2, tasks=tasks, carries=True, jobs=1)
    wanted = [
        baselines.stability_limit("max-weight", name, slots=30_000).mean
        / baselines.mdp.capacity(name).scale
        for name in (f"suite2/{task}" for task in tasks)
    ]
    assert found.tasks["carries"].tolist() == pytest.approx(wanted, rel=1e-4)
    assert found.carries == pytest.approx(np.mean(wanted), rel=1e-4)
    flags = ["--suite", 2, "--task", *tasks, "--carries", "--jobs", 1]
    assert f"carrying {found.carries:.3f}" in qswitch("score", "--policy", "max-weight", *flags).out


@pytest.mark.usefixtures("_short")
def test_suite_2_hides_the_seed_of_the_arrivals():
    class Nosy:
        def reset(self, seed):
            with open("seeds", "a") as file:
                print(seed, file=file)

        def act(self, obs):
            return [0, 0]

    baselines.score(Nosy(), suite=2, tasks=["fragile-path"], jobs=1)
    seeds = set(map(int, Path("seeds").read_text().split()))
    assert len(seeds) == 4
    assert min(seeds) > 128


@pytest.mark.parametrize("task", SUITES[2], ids=lambda task: task.scenario)
def test_a_tasks_id_is_its_switch_and_lies_below_its_ceiling(task):
    switch = load_switch(f"suite2/{task.scenario}")
    assert gym.make(task.env_id).unwrapped.switch == switch
    assert 1 < suite.ceilings()[switch.name] <= baselines.lp.capacity_bound(switch).scale + 1e-5


@pytest.mark.usefixtures("_short")
def test_a_difference_of_scores_is_paired_on_the_arrivals():
    options = {"suite": 2, "tasks": ["pentagon"], "jobs": 1}
    ours, theirs = (baselines.score(name, **options) for name in ("greedy", "max-weight"))
    backlogs = np.array([own_backlogs(name, "pentagon") for name in ("greedy", "max-weight")])
    # The jackknife's pseudo-values give the interval as a plain t-test.
    best = suite.references(2)["pentagon"]
    whole = np.subtract(*best / backlogs.mean(axis=1))
    without = [np.subtract(*best / np.delete(backlogs, s, 1).mean(axis=1)) for s in range(4)]
    wanted = stats.ttest_1samp(4 * whole - 3 * np.array(without), 0).confidence_interval()
    found = ours.minus(theirs)
    assert found.mean == pytest.approx(ours.mean - theirs.mean) == whole
    assert found.margin == pytest.approx((wanted.high - wanted.low) / 2)
    assert found.margin < (ours.high - ours.mean) / 2
    several = baselines.score(["greedy", "random"], **options)
    assert several.minus(theirs).margin > 12.7 * several.runs["pentagon"].sem()
    with pytest.raises(InputError, match="only one of the scores has one-swap, pentagon"):
        ours.minus(baselines.score("greedy", suite=2, tasks=["one-swap"], jobs=1))
    with pytest.raises(InputError, match="suites 2 and 1"):
        ours.minus(baselines.load_score(DATA / "score-v1"))
    with pytest.raises(InputError, match="two results of score"):
        ours.minus(0.5)


@pytest.mark.slow
def test_the_command_marks_growing_queues_and_writes_a_table(qswitch):
    flags = ["--suite", 2, "--task", "ghz-path", "pentagon", "--jobs", 1, "--out", "out"]
    printed = qswitch("score", "--policy", "max-weight", *flags)
    table = pd.read_csv("out/scores.csv").set_index("task")
    assert table["stable"].to_dict() == {"pentagon": True, "ghz-path": False}
    lines = {line.split()[0]: line.split() for line in printed.out.splitlines() if line}
    assert lines["ghz-path"][-3:] == ["unstable", "9.497", f"{table['score']['ghz-path']:.3f}"]
    assert "unstable on 1 of the tasks" in printed.out
    assert not printed.err
    Path("out/scores.csv").write_text("my own notes")
    refusal = qswitch("score", "--policy", "max-weight", *flags, status=2).err
    assert "already has scores.csv" in refusal


@pytest.mark.usefixtures("_short")
@pytest.mark.slow
def test_one_unstable_run_marks_the_task_and_one_not_played_has_no_verdict():
    runs = [{"pentagon": name} for name in ("greedy", "lp2")]
    found = baselines.score(runs, suite=2, jobs=1).tasks.set_index("task")["stable"]
    assert found.dropna().to_dict() == {"pentagon": False}


@pytest.mark.slow
def test_two_policies_get_their_difference_and_each_folder_loads(qswitch):
    flags = "score --suite 2 --task fragile-star --policy max-weight random --jobs 1"
    printed = qswitch(*flags.split()).out
    plain, other = (next(Path("results").glob(f"score-{name}*")) for name in ("max", "random"))
    difference = baselines.load_score(other).minus(baselines.load_score(plain))
    assert difference.high < 0
    shown = printed.partition("random minus max-weight, on the same arrivals: ")[2].split()[0]
    assert float(shown) == pytest.approx(difference.mean, rel=0.05)
    assert f"scores {baselines.load_score(plain)}" in printed
    with pytest.raises(InputError, match="use load_score"):
        baselines.load_results(plain)

    wanted = str(baselines.load_score(plain))
    (plain / "score.json").unlink()  # as earlier releases left it
    assert str(baselines.load_score(plain)) == wanted
    (plain / "runs/cells/0-0-0-7.json").unlink()
    with pytest.raises(InputError, match="unfinished on fragile-star"):
        baselines.load_score(plain)


@pytest.mark.usefixtures("_short")
def test_a_stopped_overwrite_leaves_nothing_of_the_old_score(qswitch, monkeypatch):
    flags = ["--suite", 2, "--task", "pentagon", "--jobs", 1, "--out", "out"]
    qswitch("score", "--policy", "greedy", "random", "--runs", *flags)
    Path("broken.py").write_text("def act(obs): return 1 / 0")
    flags += ["--runs", "--overwrite"]
    qswitch("score", "--policy", "broken.py:act", "priced", *flags, status=2)
    assert len(baselines.load_score("out").runs) == 2  # a refusal loses nothing

    def stop(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("baselines.sweeps.folder.write_cell", stop)
    qswitch("score", "--policy", "max-weight", "priced", *flags, status=130)
    left = {path.as_posix() for path in Path("out").rglob("*.*") if path.name[0] != "."}
    assert left == {"out/run-0/runs/manifest.json"}
