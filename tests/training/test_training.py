import errno
import json
import shutil
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from helpers import DATA, make, switch_of

import baselines
import qswitch_gym
from baselines import rl
from qswitch_gym import InputError, load_switch

sb3 = pytest.importorskip("stable_baselines3")

import torch  # noqa: E402
from sb3_contrib import MaskablePPO  # noqa: E402
from stable_baselines3.common.env_checker import check_env  # noqa: E402
from stable_baselines3.common.env_util import make_vec_env  # noqa: E402

from baselines.learned.agents import new_agent  # noqa: E402
from baselines.learned.mlp import numbered_actions  # noqa: E402
from baselines.training.adapter import TRAINING_SEEDS  # noqa: E402
from baselines.training.learner import learner_class  # noqa: E402
from baselines.training.saved_state import save  # noqa: E402
from baselines.training.sb3_learners import TrainingEnv  # noqa: E402

SHORT = {"n_steps": 64, "seed": 0}


@pytest.mark.parametrize("mode", ["edges", "index", "scores"])
def test_passes_sb3s_checker(mode):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(action_mode=mode))


@pytest.mark.parametrize(
    ("algorithm", "mode", "options"),
    [
        (sb3.PPO, "edges", SHORT),
        (sb3.PPO, "scores", SHORT),
        (sb3.A2C, "index", SHORT),
        (sb3.DQN, "index", {"buffer_size": 1000, "seed": 0}),
        (MaskablePPO, "index", SHORT),
        (MaskablePPO, "edges", SHORT),
    ],
)
@pytest.mark.slow
def test_plain_sb3_trains_and_its_zip_is_benchmarked_as_it_plays(algorithm, mode, options):
    env = make(action_mode=mode)
    model = algorithm("MultiInputPolicy", env, **options).learn(200)
    model.save("model.zip")
    obs, backlogs = env.reset(seed=3)[0], []
    for _ in range(200):
        masks = {"action_masks": env.unwrapped.action_masks()} if algorithm is MaskablePPO else {}
        obs, reward, *_ = env.step(model.predict(obs, deterministic=True, **masks)[0])
        backlogs.append(-reward)
    for policy in ("model.zip", model):
        result = baselines.evaluate(policy, "k4", slots=200, replications=1, seed=3)
        assert result.backlog.mean == pytest.approx(np.mean(backlogs[20:]))
    with pytest.raises(InputError, match="the model observes"):
        baselines.evaluate("model.zip", "triangle")


def test_the_adapter_is_the_vector_env_with_features():
    adapter = rl.SwitchVecEnv("k4", 3, episode_slots=20)
    native = gym.make_vec("QuantumSwitch-v0", 3, action_mode="index")
    adapter.seed(0)
    adapter.reset()
    before = native.reset(seed=TRAINING_SEEDS)[0]
    for slot in range(1, 21):
        masks = np.array(adapter.env_method("action_masks"))
        assert (masks == native.action_masks()).all()
        actions = (masks * np.arange(10)).argmax(axis=1)
        observed, rewards, over, infos = adapter.step(actions)
        obs, *_, info = native.step(actions)
        left = (before["requests"] - info["served"]).sum(axis=1)
        assert rewards == pytest.approx(-0.1 * np.sqrt(left))
        assert over.tolist() == [slot == 20] * 3
        last = [each["terminal_observation"] for each in infos] if slot == 20 else observed
        assert (last == rl.features(adapter.switch, obs)).all()
        before = obs
    assert not observed.any()
    assert all(each["TimeLimit.truncated"] for each in infos)


def test_the_adapter_honours_options_and_switches():
    adapter = rl.SwitchVecEnv("triangle", 2)
    adapter.set_options([{}, {"requests": [0, 0, 1]}])
    adapter.set_attr("switch", load_switch("triangle").replace(request_rate=1), indices=[0])
    assert adapter.reset()[:, -3:].tolist() == [[0, 0, 0], [0, 0, 1]]
    assert adapter.step(np.zeros(2, int))[0][0, -3:].all()
    assert not adapter.reset().any()
    with pytest.raises(AttributeError, match="request_rate"):
        adapter.set_attr("request_rate", 0.1)


def test_the_adapter_draws_a_switch_for_each_episode():
    adapter = rl.SwitchVecEnv(
        lambda rng: load_switch("k4").scaled(rng.random()), 2, episode_slots=1
    )
    adapter.reset()
    first = adapter.get_attr("switch")
    adapter.step(np.zeros(2, int))
    assert len({*first, *adapter.get_attr("switch")}) == 4


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_train_then_bench_on_a_users_file(qswitch):
    shutil.copy(DATA / "campus.toml", ".")
    assert (
        "agents/campus-ppo"
        in qswitch("train", "campus.toml", "--algo", "ppo", "--steps", 300_000).out
    )
    assert Path("agents/campus-ppo/learning_curve.png").exists()
    assert "holds an agent" in qswitch("train", "campus.toml", "--algo", "ppo", status=2).err
    flags = ["--slots", 10_000, "--replications", 2, "--load", "own", "--no-limits", "--jobs", 1]
    qswitch("bench", "campus.toml", "--out", "out", *flags)
    backlog = pd.read_csv("out/results.csv", index_col="policy")["backlog"]
    assert backlog[["lp1", "lp2", "mdp", "max-weight"]].notna().all()
    assert backlog["agents/campus-ppo"] < 1.25 * backlog["max-weight"]


@pytest.mark.slow
def test_a_seed_reproduces_training():
    folders = [
        rl.train("triangle", "dqn", steps=20_000, seed=s, out=str(i))
        for i, s in enumerate([1, 1, 2])
    ]
    curves = [(folder / "learning_curve.csv").read_text() for folder in folders]
    assert curves[0] == curves[1] != curves[2]


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["ppo", "dqn"])
def test_an_interrupted_run_resumes(algo, monkeypatch, qswitch):
    with monkeypatch.context() as patch:

        def save_then_stop(record, parameters):
            save(record, parameters)
            if record.curve[-1][0] > 16_000:
                raise KeyboardInterrupt

        patch.setattr("baselines.training.sb3_learners.save", save_then_stop)
        qswitch("train", "k4", "--algo", algo, "--steps", 32_768, "--out", "a", status=130)
    early = pd.read_csv("a/learning_curve.csv")
    with pytest.raises(InputError, match="another seed"):
        rl.train("k4", algo, out="a", seed=1, resume=True)
    rl.train("k4", algo, out="a", resume=True)
    curve = pd.read_csv("a/learning_curve.csv")
    assert curve.head(len(early)).equals(early)
    assert curve["steps"].is_monotonic_increasing
    assert curve["steps"].iloc[-1] == 32_768
    training = json.loads(Path("a/agent.json").read_text())["training"]
    assert training["validation_cost"] == pytest.approx(curve["validation_cost"].min())


def test_training_keeps_a_strangers_checkpoint():
    Path("checkpoint.pt").write_text("mine")
    with pytest.raises(InputError, match=r"already has checkpoint\.pt"):
        rl.train("k4", out=".")
    assert Path("checkpoint.pt").read_text() == "mine"


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["ppo", "dqn"])
def test_it_learns_to_wait(algo):
    """Here max-weight spends stock too soon, and has ten times the least backlog."""
    folder = rl.train("suite2/fragile-path", algo, steps=400_000, progress=False)
    learned, plain = (
        baselines.evaluate(policy, "suite2/fragile-path", slots=20_000).trace.mean()
        for policy in (folder, "max-weight")
    )
    assert learned < 0.3 * plain


FEATURES = {
    "groups": {"edges": [(0, 1), (1, 2), (0, 1, 2)]},
    "ages": {"cutoff": 3},
    "a pool": {"shared_memories": 3},
    "rounds": {"swap_rounds": 2, "attempts": 2},
    "losses": {"deadline": 5, "queue_limit": 3},
    "costs and bursts": {"holding_cost": [1, 3], "burstiness": 2, "burst_length": 5},
}


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["ppo", "dqn"])
@pytest.mark.parametrize("feature", FEATURES)
def test_the_stored_agent_picks_the_sb3_models_actions(algo, feature):
    switch = switch_of(**{"request_rate": 0.2} | FEATURES[feature])
    learner = learner_class(algo)(switch, {}, {})
    env = TrainingEnv(switch, learner.encoding.saturation)
    activation = {"tanh": torch.nn.Tanh, "relu": torch.nn.ReLU}[learner.encoding.activation]
    model = learner.new_model(env, 0, {"activation_fn": activation}).learn(4_096)
    with torch.no_grad():
        for parameter in model.policy.parameters():
            parameter += 0.3 * torch.randn_like(parameter)
    description = {"algorithm": algo} | learner.description()
    agent = new_agent(description, switch, learner.weights_of(model))

    seen = env.step(np.zeros(env.num_envs, int))[0]
    masks = {"action_masks": env.action_masks()} if algo == "ppo" else {}
    matchings, allotments = numbered_actions(switch)
    chosen, allotted = np.divmod(
        model.predict(seen, deterministic=True, **masks)[0], len(allotments)
    )
    rows = matchings[chosen]
    counts = env._batch.counts()
    for copy, row in enumerate(rows):
        obs = {key: value[copy] for key, value in counts.items()}
        servable = qswitch_gym.heaviest_matching(switch, row, obs)
        assert agent.act(obs).tolist() == [*servable, *allotments[allotted[copy]]]
    assert len(np.unique(rows, axis=0)) > 1


@pytest.mark.parametrize("algo", ["ppo", "dqn"])
def test_too_many_matchings_are_left_to_the_generalist(algo):
    with pytest.raises(InputError, match="too many for ppo and dqn; use generalist"):
        rl.train("fragile-24", algo)


@pytest.mark.slow
def test_a_full_disk_gets_the_usual_message(qswitch, monkeypatch):
    def full(path, data):
        raise OSError(errno.ENOSPC, "No space left on device", str(path))

    monkeypatch.setattr(Path, "write_bytes", full)
    printed = qswitch("train", "triangle", "--algo", "dqn", "--steps", 512, status=2).err
    assert "qswitch: error:" in printed
    assert "No space left" in printed


def test_the_adapter_answers_as_make_vec_env_does():
    ours = rl.SwitchVecEnv("triangle", 3)
    theirs = make_vec_env(lambda: make("triangle", action_mode="index"), 3)
    for envs in (ours, theirs):
        envs.reset()
        envs.set_attr("note", "mine", indices=1)
    infos = [envs.step(np.zeros(3, int))[3] for envs in (ours, theirs)]
    assert infos[0][2].keys() == infos[1][2].keys() - {"TimeLimit.truncated"}
    assert infos[0][2]["served"].shape == (3,)
    for envs in (ours, theirs):
        assert envs.get_attr("note", 1) == ["mine"]
        with pytest.raises(AttributeError):
            envs.get_attr("note", 0)
        assert np.shape(envs.env_method("action_masks", indices=[0, 2])) == (2, 4)
        assert np.shape(envs.get_attr("matchings")) == (3, 4, 3)


def test_episode_slots_counts_slots_on_the_padded_env():
    switches = [switch_of(swap_rounds=rounds) for rounds in (1, 3)]
    envs = rl.SwitchVecEnv("QuantumSwitch-Any-v0", 2, episode_slots=4)
    for copy, switch in enumerate(switches):
        envs.set_attr("switch", switch, indices=copy)
    envs.reset()
    ended = [envs.step(np.zeros((2, *envs.action_space.shape)))[2] for _ in range(12)]
    assert [(np.flatnonzero(each) + 1).tolist() for each in np.transpose(ended)] == [
        [4, 8, 12],
        [12],
    ]


def test_by_default_an_episode_holds_a_hundred_requests():
    envs = rl.SwitchVecEnv(switch_of(request_rate=0.01), 1, events="never")
    envs.reset()
    assert [envs.step(np.zeros(1, int))[2][0] for _ in range(5_000)].index(True) == 4_999
