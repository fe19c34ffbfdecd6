import json
import shutil
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from helpers import DATA, make

import baselines
from baselines import rl
from baselines.core.features import unsupported
from baselines.learned.algorithms import ALGORITHMS
from qswitch_gym import InputError, load_switch

sb3 = pytest.importorskip("stable_baselines3")

import torch  # noqa: E402
from sb3_contrib import MaskablePPO  # noqa: E402
from stable_baselines3.common.env_checker import check_env  # noqa: E402

from baselines.legacy.training import graph_ppo  # noqa: E402
from baselines.legacy.training.graph_env import ENDS, MATCHINGS  # noqa: E402
from baselines.training import checkpoints  # noqa: E402
from baselines.training.adapter import TRAINING_SEEDS  # noqa: E402
from baselines.training.learners import dqn, ppo  # noqa: E402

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
@pytest.mark.parametrize("algo", ["ppo", "dqn"])
def test_training_on_ages(algo):
    folder = rl.train("aging-star", algo, steps=20_000)
    own, plain = (baselines.evaluate(p, "aging-star", slots=2000) for p in (folder, "random"))
    assert own.throughput.mean > 0.9 * plain.throughput.mean
    with pytest.raises(InputError, match="having fidelities"):
        rl.load_agent(folder, "fragile-star")


@pytest.mark.parametrize(
    ("algo", "learner"), [("ppo", ppo), ("dqn", dqn), ("graph-ppo", graph_ppo)]
)
@pytest.mark.slow
def test_the_stored_agent_picks_the_sb3_models_actions(algo, learner):
    switch, rng = load_switch(DATA / "campus.toml"), np.random.default_rng(0)
    model = learner.build(switch, 0, 1000)
    with torch.no_grad():
        for parameter in model.policy.parameters():
            parameter += 0.1 * torch.randn_like(parameter)
    agent, env = ALGORITHMS[algo].agent(switch, learner.export(model)), model.env.venv
    env.reset()
    stock, queues = (array.reshape(256, -1) for array in env.world[:2])
    table, columns = make(switch).unwrapped.matchings, slice(None)
    if algo == "graph-ppo":
        columns = [ENDS.tolist().index(sorted(pair)) for pair in switch.endpoints.tolist()]
        table = MATCHINGS[:, columns]
    stock[:, :5] = rng.integers(switch.buffer_size + 1, size=(256, 5))
    queues[:, columns] = rng.poisson(rng.choice([1, 5, 500], (256, 5)))
    masks = {} if algo == "dqn" else {"action_masks": env.action_masks()}
    wanted = table[model.predict(env.observe(), deterministic=True, **masks)[0]]
    states = zip(stock[:, :5], queues[:, columns], strict=True)
    found = [agent.act({"entanglement": held, "requests": waiting}) for held, waiting in states]
    assert np.array_equal(found, wanted)
    assert len(np.unique(wanted, axis=0)) > 4


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_train_then_bench_on_a_users_file(qswitch):
    shutil.copy(DATA / "campus.toml", ".")
    assert "agents/campus-ppo" in qswitch("train", "campus.toml", "--steps", 150_000).out
    assert Path("agents/campus-ppo/learning_curve.png").exists()
    assert "holds an agent" in qswitch("train", "campus.toml", status=2).err
    flags = ["--slots", 10_000, "--replications", 2, "--load", "own", "--no-limits", "--jobs", 1]
    qswitch("bench", "campus.toml", "--out", "out", *flags)
    backlog = pd.read_csv("out/results.csv", index_col="policy")["backlog"]
    assert backlog[["lp1", "lp2", "mdp", "max-weight"]].notna().all()
    assert backlog["agents/campus-ppo"] < 1.25 * backlog["max-weight"]


@pytest.mark.slow
@pytest.mark.parametrize(("algo", "steps"), [("dqn", 60_000), ("graph-ppo", 12_000)])
def test_the_other_algorithms_learn(algo, steps):
    folder = rl.train("triangle", algo, steps=steps)
    own, plain = (baselines.evaluate(p, "triangle", slots=20_000) for p in (folder, "max-weight"))
    assert own.backlog.mean < 1.5 * plain.backlog.mean


@pytest.mark.slow
def test_a_seed_reproduces_training():
    folders = [
        rl.train("triangle", "dqn", steps=8000, seed=s, out=str(i)) for i, s in enumerate([1, 1, 2])
    ]
    curves = [(folder / "learning_curve.csv").read_text() for folder in folders]
    assert curves[0] == curves[1] != curves[2]


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["ppo", "dqn"])
def test_an_interrupted_run_resumes(algo, monkeypatch, qswitch):
    with monkeypatch.context() as patch:
        keep = checkpoints.Keeper._keep

        def keep_then_stop(keeper):
            keep(keeper)
            if keeper.record.curve[-1][0] > 16_000:
                raise KeyboardInterrupt

        patch.setattr(checkpoints.Keeper, "_keep", keep_then_stop)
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
    assert training["validation_backlog"] == pytest.approx(curve["validation_backlog"].min())


def test_training_keeps_a_strangers_checkpoint():
    Path("checkpoint.pt").write_text("mine")
    with pytest.raises(InputError, match=r"already has checkpoint\.pt"):
        rl.train("k4", out=".")
    assert Path("checkpoint.pt").read_text() == "mine"


@pytest.mark.slow
def test_a_version_1_checkpoint_resumes():
    shutil.copytree(DATA / "agents-v1" / "resumable", "a")
    rl.train("fragile-path", out="a", steps=32_768, resume=True)
    assert pd.read_csv("a/learning_curve.csv")["steps"].tolist() == [0, 16_384, 32_768]


@pytest.mark.slow
def test_afterstate_learns_to_wait_from_the_env_alone():
    folder = rl.train("suite2/fragile-path", "afterstate", steps=600_000, progress=False)
    learned, plain = (
        baselines.evaluate(policy, "suite2/fragile-path", slots=20_000)
        for policy in (folder, "max-weight")
    )
    assert learned.trace.mean() < 0.3 * plain.trace.mean()
    unaided = baselines.evaluate(folder, "suite2/fragile-path", slots=20_000)
    assert (learned.trace == unaided.trace).all()


@pytest.mark.parametrize("name", ["fragile-24", "pool-24"])
def test_the_learners_that_a_refusal_advises_take_the_switch(name):
    with pytest.raises(InputError, match="too many for afterstate; use") as refusal:
        rl.train(name, "afterstate")
    advised = [algo for algo in ALGORITHMS if algo in str(refusal.value).partition("; use")[2]]
    assert advised
    assert not any(unsupported(f"training {algo}", load_switch(name)) for algo in advised)
