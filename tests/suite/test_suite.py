import hashlib
import json
from pathlib import Path

import numpy as np
import pytest

import baselines
from baselines.suite import scoring as suite
from qswitch_gym import InputError, load_switch
from qswitch_gym.scenarios.suites import TASKS


def test_suite_1_never_changes():
    tasks = {name: load_switch(name).to_dict() for name in TASKS if name.startswith("suite1/")}
    frozen = json.dumps([tasks, suite.references(1), suite._STAGES], sort_keys=True)
    assert hashlib.sha256(frozen.encode()).hexdigest()[:16] == "6926bfee9d9445e4"


@pytest.fixture
def _short(monkeypatch):
    monkeypatch.setattr(suite, "_STAGES", {"pilot": (10_000, 3), "full": (20_000, 4)})


@pytest.mark.usefixtures("_short")
def test_the_score_is_the_mean_of_reference_over_backlog():
    policies = {
        "pentagon": "greedy",
        "ghz-square": "priced",
        "fragile-path": "lp2",
        "ghz-24": "mdp",
    }
    found = baselines.score(policies, jobs=1, out="out")
    rows = found.tasks.set_index("task")
    wanted = [
        suite.references(1)[task]
        / baselines.evaluate(
            policies[task], f"suite1/{task}", slots=20_000, replications=4
        ).backlog.mean
        for task in ("pentagon", "ghz-square")
    ]
    assert found.mean == pytest.approx(sum(wanted) / 12)
    assert found.low < found.mean < found.high < found.mean * 1.3
    assert rows.loc[["fragile-path", "ghz-24", "one-swap"], "status"].tolist() == [
        "unstable",
        "skipped",
        "skipped",
    ]
    cells = {path: path.read_bytes() for path in Path("out").glob("*/cells/*")}
    assert baselines.score(policies, jobs=1, out="out").mean == found.mean
    assert cells == {path: path.read_bytes() for path in cells}


@pytest.mark.usefixtures("_short")
def test_the_command_takes_an_agent_for_each_task(qswitch):
    Path("one-swap.py").write_text("def act(obs): return [0, 0, 0]")
    printed = qswitch("score", "--policy", "{task}.py:act", "--jobs", 1).out
    assert [line.split()[1] for line in printed.splitlines() if line.startswith("  one-swap")] == [
        "unstable"
    ]
    assert "scores 0.000" in printed


@pytest.mark.usefixtures("_short")
def test_a_failure_is_no_score():
    with pytest.raises(baselines.PolicyError, match="failed on pentagon"):
        baselines.score({"pentagon": lambda obs: np.ones(5)}, jobs=1)


@pytest.mark.parametrize(
    ("policy", "options", "message"),
    [
        ({"pentagn": "greedy"}, {}, "did you mean"),
        ("greedy", {"suite": 9}, "unknown suite"),
        ("a/{task}", {}, "names nothing"),
    ],
)
def test_bad_arguments(policy, options, message):
    with pytest.raises(InputError, match=message):
        baselines.score(policy, **options)
