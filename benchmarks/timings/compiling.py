"""The first compiling, in a fresh process with an empty cache."""

import json
import os
import subprocess
import sys
import tempfile

FIRST = ["k4", "aging-star"]
FURTHER = ["blocking-k4", "purify-hub", "pool-star", "multiplexed-hub", "priority-hub"]
SCRIPT = """
import json, sys, time
import gymnasium as gym
import baselines

seconds = []
for name in sys.argv[1:]:
    start = time.perf_counter()
    env = gym.make("qswitch_gym:QuantumSwitch-v0", switch=name)
    env.reset(seed=0)
    env.step(env.action_space.sample())
    baselines.evaluate("max-weight", name, slots=1_000, replications=2)
    seconds.append(time.perf_counter() - start)
print(json.dumps(seconds))
"""


def measure(targets):
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-c", SCRIPT, *FIRST, *FURTHER]
        printed = subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": cache})
    seconds = json.loads(printed)
    first = sum(seconds[: len(FIRST)])
    further = sum(seconds[len(FIRST) :])
    what = "first use of five more mixes of features, over that of `k4` and `aging-star`"
    targets.add(what, f"{further:.1f} against {first:.1f} s", further / first, at_most=0.25)
