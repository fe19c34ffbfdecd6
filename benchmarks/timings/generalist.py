"""The env's share of `generalist`'s training, and the time that the agent takes to play."""

import cProfile
import pstats
import tempfile

import baselines
from baselines import rl
from baselines.loading import specs
from baselines.simulation.run import Simulation
from benchmarks.measuring import best_seconds
from benchmarks.switches import mixed

STEPS = 400_000
LARGE_TASKS = "fragile-24", "ghz-24", "aging-24", "pool-24"
SIZES = 50, 500  # nodes


def share_of_the_env():
    """Its steps, resets and new switches, over the rounds of playing and updating."""
    profile = cProfile.Profile()
    with tempfile.TemporaryDirectory() as folder:
        rl.train("random", "generalist", steps=10_000, out=f"{folder}/compiling", progress=False)
        profile.runcall(rl.train, "random", "generalist", steps=STEPS, out=f"{folder}/timed")
    calls = pstats.Stats(profile).stats

    def seconds(file, *names):
        return sum(
            total
            for (path, _, name), (_, _, _, total, _) in calls.items()
            if path.endswith(file) and name in names
        )

    training = seconds("experience.py", "play_round") + seconds("generalist/update.py", "update")
    return seconds("qswitch_gym/vector.py", "step", "reset", "set_attr") / training


def seconds_to_score(task):
    (seconds,) = best_seconds(
        lambda: baselines.score("generalist", suite=2, tasks=[task], jobs=1, progress=False),
        rounds=1,
    )
    return seconds


def runner(nodes):
    switch = mixed(nodes).replace(request_rate=0.03)
    simulation = Simulation(switch, specs.build(specs.parse("generalist"), switch), range(8))
    simulation.run(100)
    return lambda: simulation.run(100)


def measure(targets):
    targets.add("the vector env's share of training", "", share_of_the_env(), at_most=0.2)
    small, large = best_seconds(*map(runner, SIZES))
    detail = f"{SIZES[1]} nodes against {SIZES[0]}"
    ratio = (large / SIZES[1]) / (small / SIZES[0])
    targets.add("`generalist`'s time for a node and slot", detail, ratio, at_most=1.5)
    for task in LARGE_TASKS:
        targets.add("seconds to score it on one core", task, seconds_to_score(task), at_most=60)
