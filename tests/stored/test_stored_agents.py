"""The agents and SB3 models that each release wrote still play, and go on training."""

import json
import shutil

import gymnasium as gym
import pandas as pd
import pytest
from helpers import DATA

import baselines
from baselines import rl
from qswitch_gym import load_switch

# For each agent, a switch and the backlog that it had there, unaided, under 0.5.0 or a later one.
BACKLOGS = json.loads((DATA / "agent-backlogs.json").read_text())


@pytest.mark.parametrize(
    ("version", "switch"), [(1, "fragile-star"), (2, "aging-star"), (3, "pool-star")]
)
def test_an_agent_still_makes_its_choices(version, switch):
    recorded = json.loads((DATA / f"agents-v{version}" / "choices.json").read_text())
    for algo in recorded.keys() - {"observations"}:
        agent = rl.load_agent(DATA / f"agents-v{version}" / algo, switch)
        for obs, choice in zip(recorded["observations"], recorded[algo], strict=True):
            # At a longer backlog, ppo's recorded choice was that of priced.
            if (version, algo) != (2, "ppo") or sum(obs["requests"]) <= 120:
                assert agent.act(obs).tolist() == choice


def test_every_sample_has_its_backlog():
    folders = {path.parent.relative_to(DATA).as_posix() for path in DATA.glob("**/agent.json")}
    assert folders == BACKLOGS.keys()


@pytest.mark.slow
@pytest.mark.parametrize("folder", BACKLOGS)
def test_an_agent_keeps_its_backlog(folder):
    for name, (factor, backlog) in BACKLOGS[folder].items():
        switch = load_switch(name).scaled(factor)
        found = baselines.evaluate(DATA / folder, switch, slots=5_000, replications=4)
        assert found.backlog.mean == pytest.approx(backlog, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "switch", "algo"),
    [
        ("agents-v1/resumable", "fragile-path", "ppo"),
        ("released-0.2.0/ppo", "suite1/ghz-path", "ppo"),
        ("released-0.5.0/ppo", "fragile-path", "ppo"),
        ("released-0.5.0/dqn", "fragile-path", "dqn"),
    ],
)
def test_a_checkpoint_resumes(folder, switch, algo):
    pytest.importorskip("sb3_contrib")
    shutil.copytree(DATA / folder, "agent")
    before = pd.read_csv("agent/learning_curve.csv")
    rl.train(switch, algo, out="agent", steps=32_768, resume=True)
    pd.testing.assert_frame_equal(pd.read_csv("agent/kept/learning_curve.csv"), before)
    after = pd.read_csv("agent/learning_curve.csv")["steps"]
    assert after.iloc[0] in before["steps"].tolist()
    assert before["steps"].iloc[-1] < 32_768 <= after.iloc[-1]


@pytest.mark.slow
def test_sb3_models_still_load_with_their_envs():
    contrib = pytest.importorskip("sb3_contrib")
    sb3 = pytest.importorskip("stable_baselines3")
    for algorithm, zipped, env in [
        (sb3.PPO, "released-0.1.0/ppo.zip", gym.make("QuantumSwitch-v0", switch="triangle")),
        (contrib.MaskablePPO, "released-0.2.0/maskable.zip", gym.make("QuantumSwitch-GhzPath-v1")),
    ]:
        model = algorithm.load(DATA / zipped, env=env)
        bare = baselines.SB3Policy(model, wrappers=[])
        runs = {"switch": env.unwrapped.switch, "slots": 300, "replications": 2}
        of_the_zip = baselines.evaluate(DATA / zipped, **runs).trace
        assert of_the_zip.tolist() == baselines.evaluate(bare, **runs).trace.tolist()
        assert model.learn(64).num_timesteps == 64
