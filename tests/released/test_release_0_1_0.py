"""Release 0.1.0 as it behaved. Neither these tests nor their data may change."""

import json
import shutil

import gymnasium as gym
import observed
import pandas as pd
import pytest
from helpers import DATA

import baselines

FOLDER = DATA / "released-0.1.0"
RECORDED = json.loads((FOLDER / "behaviour.json").read_text())


@pytest.mark.parametrize("part", ["single_envs", "vector_envs", "policies"])
def test_seeded_trajectories_and_spaces(part):
    assert getattr(observed, part)() == RECORDED[part]


def test_every_call_that_was_valid_still_is():
    pytest.importorskip("sb3_contrib")
    now = observed.signatures()
    for name, before in RECORDED["signatures"].items():
        positional = [each for each in before if each[1] == "POSITIONAL_OR_KEYWORD"]
        places = [each[:2] for each in now[name][: len(positional)]]
        assert places == [each[:2] for each in positional], name
        defaults = {parameter: default for parameter, _, default in now[name]}
        for parameter, _, default in before:
            # None stands for a default that follows the switch.
            assert defaults.pop(parameter) in (default, "None") or default == "_empty", name
        assert "_empty" not in defaults.values(), name


def test_the_commands_flags():
    assert RECORDED["flags"].items() <= observed.flags().items()


def test_columns_and_names_keep_their_order():
    now = observed.names()
    for kind, before in RECORDED["names"].items():
        assert [name for name in now[kind] if name in before] == before


def test_the_keys_of_analyze(qswitch):
    found = json.loads(qswitch("analyze", "fragile-path", "--json").out)
    for key, value in RECORDED["analyze"].items():
        assert found[key] == (value if isinstance(value, str | list) else pytest.approx(value))


def test_an_sb3_zip_loads_with_the_env_and_scores_the_same():
    sb3 = pytest.importorskip("stable_baselines3")
    model = sb3.PPO.load(FOLDER / "ppo.zip", env=gym.make(observed.ID, switch="triangle"))
    assert model.learn(64).num_timesteps == 64
    result = baselines.evaluate(FOLDER / "ppo.zip", "triangle", slots=300, replications=2)
    assert result.backlog.mean == pytest.approx(RECORDED["zip backlog"])


def test_a_result_folder_loads_whole():
    stored = pd.read_csv(DATA / "results-v1" / "results.csv").fillna({"note": "", "reference": ""})
    table = baselines.load_results(DATA / "results-v1")
    pd.testing.assert_frame_equal(table[stored.columns], stored, check_dtype=False)


def test_an_agent_resumes_and_then_runs():
    pytest.importorskip("sb3_contrib")
    shutil.copytree(DATA / "agents-v1" / "resumable", "agent")
    baselines.rl.train("fragile-path", out="agent", steps=32_768, resume=True)
    assert pd.read_csv("agent/learning_curve.csv")["steps"].tolist() == [0, 16_384, 32_768]
    assert baselines.evaluate("agent", "fragile-path", slots=1000).throughput.mean > 0
