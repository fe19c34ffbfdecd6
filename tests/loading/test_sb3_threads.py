"""One model, scored again and from several threads at once, as a Dask worker does."""

import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from test_sb3 import own_env, sb3, sb3_contrib, trained

from baselines import SB3Policy, evaluate

SEEDS = range(4)


class OwnDQN(sb3.DQN):
    """With a `predict` of its own, it samples from the global generators."""

    def predict(self, *arguments, **options):
        return super().predict(*arguments, **options)


@pytest.fixture
def hasty_threads():
    """Python changes threads 5,000 times as often, so that a race shows."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(usual / 5_000)
    yield
    sys.setswitchinterval(usual)


def model_of(algorithm):
    env = own_env(action_mode="index")
    if not issubclass(algorithm, sb3.DQN):
        return trained(env, algorithm)
    model = trained(env, algorithm, buffer_size=100)
    model.exploration_rate = 0.5
    return model


def backlogs(policy, seed, replications=2):
    found = evaluate(policy, "pentagon", slots=150, replications=replications, seed=seed)
    return found.backlog.samples


@pytest.mark.slow
@pytest.mark.parametrize("sample", [False, True])
@pytest.mark.parametrize("algorithm", [sb3.PPO, sb3_contrib.MaskablePPO, sb3.DQN, OwnDQN])
def test_threads_that_share_a_model_get_what_each_would_alone(algorithm, sample, hasty_threads):
    policy = SB3Policy(model_of(algorithm), sample=sample)
    alone = [backlogs(policy, seed) for seed in SEEDS]
    with ThreadPoolExecutor(len(SEEDS)) as threads:
        assert list(threads.map(backlogs, [policy] * len(SEEDS), SEEDS)) == alone


@pytest.mark.slow
def test_loading_a_zip_does_not_disturb_the_draws_of_another_thread(hasty_threads):
    policy = SB3Policy(model_of(OwnDQN), sample=True)
    model_of(sb3.PPO).save("model.zip")
    alone = backlogs(policy, 0, replications=8)
    with ThreadPoolExecutor(1) as thread:
        beside = thread.submit(backlogs, policy, 0, replications=8)
        for _ in range(5):
            evaluate("model.zip", "pentagon", slots=100)
    assert beside.result() == alone


@pytest.mark.parametrize("algorithm", [sb3.DQN, OwnDQN])
def test_exploring_depends_on_the_replications_seed_alone(algorithm):
    model = model_of(algorithm)
    policy = SB3Policy(model, sample=True)
    generator = model.action_space.np_random.bit_generator
    before = generator.state
    together = backlogs(policy, 0)
    assert together == backlogs(policy, 0, replications=1) + backlogs(policy, 1, replications=1)
    assert generator.state == before
