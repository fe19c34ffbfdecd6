"""This checkout against release 0.2.0: the vector env, a network's score, and the first run.

It takes the release from git's history, and about five minutes. Add `tests` to time those too.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measuring import Targets

RELEASE, ROOT = "b2098f8", Path(__file__).resolve().parent.parent
TASK_STEPS = """
import time, gymnasium, qswitch_gym
envs = gymnasium.make_vec("QuantumSwitch-GhzFive-v1", 1024)
envs.reset(seed=0)
actions, best = [envs.action_space.sample() for _ in range(200)], 9.0
for _ in range(30):
    start = time.perf_counter()
    for action in actions:
        envs.step(action), envs.action_masks()
    best = min(best, time.perf_counter() - start)
print(best)
"""
SINGLE_STEPS = """
import timeit, gymnasium, qswitch_gym
env = gymnasium.make("QuantumSwitch-v0", max_episode_steps=-1)
env.reset(seed=0)
action = env.action_space.sample()
print(min(timeit.repeat(lambda: env.step(action), number=20_000, repeat=20)))
"""
FIRST_STEP = """
import gymnasium, qswitch_gym
env = gymnasium.make("QuantumSwitch-v0")
env.reset(seed=0), env.step([0] * 6)
"""
EVALUATE = """
import baselines
for policy in ("max-weight", "priced", "lp1"):
    baselines.evaluate(policy, "k4")
"""
# A fiftieth of the suite's lengths, since the release needs half an hour for the whole.
SCORE = f"""
import time, baselines
model = r"{ROOT / "tests/data/released-0.2.0/maskable.zip"}"
baselines.evaluate(model, "suite1/ghz-path", slots=100)
start = time.perf_counter()
baselines.evaluate(model, "suite1/ghz-path", slots=400, replications=4)
baselines.evaluate(model, "suite1/ghz-path", slots=5_000, replications=8)
print(time.perf_counter() - start)
"""


def seconds(tree, words, cache, until=None):
    """What the program prints, if that is a number; or else how long it ran."""
    settings = {"PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": str(cache), "OMP_NUM_THREADS": "1"}
    folder = tree if "pytest" in words else tempfile.mkdtemp(dir=cache.parent)
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *words], cwd=folder, env=os.environ | settings, text=True,
        stdout=subprocess.PIPE, stderr=subprocess.DEVNULL,
    ) as process:  # fmt: skip
        last = ""
        for last in process.stdout:
            if until and until in last:
                process.send_signal(2)
                return time.perf_counter() - start
    if process.returncode or until:
        raise RuntimeError(f"{words} failed in {tree}: {last}")
    return float(last) if last[:1].isdigit() and " " not in last else time.perf_counter() - start


def compare(targets, scratch, title, words, at_most, cold=False, rounds=1, until=None):
    times = {ROOT: [], scratch / "release": []}
    for _ in range(rounds):
        for place, (tree, own) in enumerate(times.items()):
            cache = scratch / f"cache-{place}"
            if cold:
                shutil.rmtree(cache, ignore_errors=True)
            own.append(seconds(tree, words, cache, until))
    now, before = map(min, times.values())
    targets.add(title, f"{now:.3g} against {before:.3g} s", now / before, at_most=at_most)


if __name__ == "__main__":
    targets = Targets()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        git = ["git", "-C", ROOT, "archive", "-o", scratch / "release.tar", RELEASE]
        subprocess.run(git, check=True)
        shutil.unpack_archive(scratch / "release.tar", scratch / "release")
        cases = [
            ("the env's first step, empty cache", ["-c", FIRST_STEP], 0.5, True, 3),
            ("a bare `qswitch bench` to its first table, empty cache",
             ["-m", "baselines", "bench"], 0.33, True, 1, " at load "),
            ("`evaluate` of three policies, empty cache", ["-c", EVALUATE], 0.5, True),
            ("a step of `k4`", ["-c", SINGLE_STEPS], 1.05, False, 2),
            ("1,024 copies of a task's id, with masks", ["-c", TASK_STEPS], 1 / 1.5, False, 2),
            ("an SB3 model on a task of suite 1", ["-c", SCORE], 0.2),
        ]  # fmt: skip
        if "tests" in sys.argv:
            cases = [
                (
                    "the tests, warm cache",
                    ["-m", "pytest", "-q", "-n", "2", "--dist", "worksteal"],
                    0.6,
                    False,
                    2,
                )
            ]
        for case in cases:
            compare(targets, scratch, *case)
    targets.finish()
