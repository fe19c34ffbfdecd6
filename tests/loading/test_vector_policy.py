"""A `VectorPolicy` is scored as it plays in a user's own loop over `gym.make_vec`."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import baselines
from baselines import PolicyError, VectorPolicy, compare, evaluate, stability_limit
from baselines.simulation.run import unrelated_seed

SLOTS, COPIES, SEED = 300, 3, 5


def network(space):
    """Random weights, so that the action depends on every feature and on the masks."""

    def act(obs, masks):
        width = space.shape[0] if masks is None else masks.shape[1]
        outputs = np.sin(7 * obs @ np.random.default_rng(0).normal(size=(obs.shape[1], width)))
        if masks is None:
            return outputs
        logits = np.where(masks, outputs, -np.inf)
        sizes = getattr(space, "nvec", [2] * space.shape[0] if space.shape else [width])
        parts = np.split(logits, np.cumsum(sizes)[:-1], axis=1)
        return np.column_stack([part.argmax(axis=1) for part in parts]).reshape(-1, *space.shape)

    return act


@pytest.mark.parametrize(
    ("env_id", "task", "mode"),
    [
        ("GhzFive", "suite2/ghz-five", None),
        ("AgingStar", "suite2/aging-star", "edges"),
        ("Ghz24", "suite2/ghz-24", None),
        ("PurifyHub", "suite2/purify-hub", None),
        ("PoolStar", "suite2/pool-star", None),
        ("PoolStar", "suite2/pool-star", "edges"),
        ("Pool24", "suite2/pool-24", None),
    ],
)
@pytest.mark.slow
def test_it_equals_the_users_own_loop(env_id, task, mode):
    options = {"action_mode": mode} if mode else {}
    envs = gym.make_vec(f"QuantumSwitch-{env_id}-v1", COPIES, **options)
    act, backlogs = network(envs.single_action_space), []
    obs, info = envs.reset(seed=SEED)
    for _ in range(SLOTS):
        obs, reward, *_, info = envs.step(act(obs, info.get("action_mask")))
        backlogs.append(-reward)
    wanted = np.mean(backlogs[SLOTS // 10 :], axis=0)
    runs = {"slots": SLOTS, "replications": COPIES, "seed": SEED}
    assert evaluate(VectorPolicy(act, mode), task, **runs).backlog.samples == pytest.approx(wanted)
    table = compare([VectorPolicy(act, mode)], task, **runs, jobs=1)
    assert table["backlog"][0] == pytest.approx(wanted.mean())


LAST_ALLOWED = """
import baselines
policy = baselines.VectorPolicy(lambda obs, masks: masks.cumsum(axis=1).argmax(axis=1))
"""


@pytest.mark.slow
def test_its_limit_and_the_command(qswitch):
    Path("mine.py").write_text(LAST_ALLOWED)
    exec(LAST_ALLOWED, names := {})
    link = {"edges": [[0, 1]], "defaults": {"entanglement_rate": 0.5, "request_rate": 0.1}}
    link["defaults"] |= {"decoherence": 1, "buffer_size": 1}
    limit = stability_limit(names["policy"], link, slots=10_000)
    assert limit.mean == pytest.approx(0.5**2 / 0.1, rel=0.03)
    flags = "--load own --slots 1000 --no-limits --jobs 1 --out out"
    qswitch("bench", "triangle", "--policy", "mine.py:policy", "greedy", *flags.split())
    wanted = evaluate(names["policy"], "triangle", slots=1000).backlog.mean
    assert baselines.load_results("out")["backlog"][0] == pytest.approx(wanted)


def test_an_object_is_reset_with_the_seed():
    class Stateful:
        def reset(self, seed):
            self.seed = seed

        def act(self, obs, masks):
            return np.zeros(len(obs), int)

    evaluate(VectorPolicy(own := Stateful()), "k4", slots=100, seed=7)
    assert own.seed == unrelated_seed(7) != 7


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda obs: 0, "VectorPolicy"),
        (VectorPolicy(lambda obs, masks: obs), r"shape \(8, \d+\).*Discrete.*Write: return"),
        (VectorPolicy(lambda obs, masks: obs @ np.ones((3, 3))), r"gets obs of shape.*tasks="),
    ],
)
def test_a_misfit_shows_what_was_expected_and_the_line_to_write(policy, message):
    with pytest.raises(PolicyError, match=message):
        evaluate(policy, "suite2/ghz-five", slots=100)


def test_an_unclipped_score_gets_a_hint():
    env = gym.make("QuantumSwitch-Ghz24-v1")
    env.reset(seed=0)
    with pytest.raises(ValueError, match="ClipAction"):
        env.step(np.full(env.action_space.shape, 1.5))


@pytest.mark.parametrize("mode", ["index", "edges"])
@pytest.mark.parametrize("task", ["suite2/pool-star", "suite2/ghz-five"])
def test_the_line_that_an_error_suggests_works(task, mode):
    with pytest.raises(PolicyError, match="Write: return") as refusal:
        evaluate(VectorPolicy(lambda obs, masks: obs, mode), task, slots=100)
    line = str(refusal.value).partition("Write: return ")[2].partition("; or")[0]

    def act(obs, masks):
        return eval(line, {"np": np, "masks": masks, "logits": np.arange(masks.shape[1])})

    assert evaluate(VectorPolicy(act, mode), task, slots=300).throughput.mean > 0.01
