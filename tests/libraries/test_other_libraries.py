"""Other RL libraries against the env. `make libraries` installs them and runs this."""

import re

import gymnasium as gym
import pytest
from helpers import ROOT, make, run_python, switch_of

import baselines

pytestmark = pytest.mark.libraries


@pytest.mark.parametrize(
    "build",
    [
        lambda: gym.make("QuantumSwitch-AgingStar-v1", max_episode_steps=20),
        lambda: make(
            switch_of([(0, 1, 2)], cutoff=3).to_dict(), events="always", max_episode_steps=20
        ),
    ],
)
def test_minari_records_infos_and_recovers_the_env(build, tmp_path, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env, served = minari.DataCollector(build(), record_infos=True), 0
    env.reset(seed=0)
    for _ in range(20):
        served += env.step(env.action_space.sample())[-1]["served"].sum()
    dataset = env.create_dataset("switch/random-v0")
    (episode,) = dataset.iterate_episodes()
    assert (len(episode.rewards), episode.infos["served"].sum()) == (20, served)
    assert dataset.recover_environment().unwrapped.switch == build().unwrapped.switch


@pytest.mark.parametrize(
    "name", ["QuantumSwitch-v0", "QuantumSwitch-GhzFive-v1", "QuantumSwitch-Aging24-v1"]
)
def test_torchrl_on_the_single_env(name):
    from torchrl.envs import GymWrapper
    from torchrl.envs.utils import check_env_specs

    env = GymWrapper(gym.make(name), categorical_action_encoding=True)
    check_env_specs(env)
    assert env.rollout(30)["next", "reward"].min() < 0


@pytest.mark.parametrize("autoreset", ["SameStep", "Disabled"])
def test_torchrl_on_the_vector_env_across_episodes(autoreset):
    from torchrl.envs import GymWrapper

    envs = gym.make_vec(
        "QuantumSwitch-GhzFive-v1", 4, max_episode_steps=10, autoreset_mode=autoreset
    )
    steps = GymWrapper(envs, categorical_action_encoding=True).rollout(
        25, break_when_any_done=False
    )
    assert steps.shape == (4, 25)
    assert steps["next", "truncated"].sum() == 8


def test_the_manuals_pyg_layer_gives_an_action():
    (snippet,) = re.findall(r"(?ms)^```py\n(.*?)^```", (ROOT / "docs/any-switch.md").read_text())
    assert float(run_python("-c", snippet)) <= 0  # minus the backlog


@pytest.mark.parametrize("example", ["single_file_ppo.py", "libraries/torchrl_ppo.py"])
def test_an_example_learns_to_beat_max_weight(example):
    score = float(run_python(ROOT / "examples" / example).splitlines()[-1].split()[3])
    assert score > 2 * baselines.score("max-weight", suite=2, tasks=["ghz-path"]).mean
