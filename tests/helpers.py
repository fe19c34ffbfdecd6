"""Switches, reference values and brute force that several test files use."""

import itertools
import json
import math
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from baselines import policy_names
from qswitch_gym import Switch
from qswitch_gym.support import limits

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
REFERENCE = json.loads((DATA / "reference-values.json").read_text())
EXTENDED = json.loads((DATA / "extended-values.json").read_text())
TRAFFIC = json.loads((DATA / "traffic-values.json").read_text())
del TRAFFIC["note"]
SMALL, WIDER = list(REFERENCE["scenarios"]), list(EXTENDED["scenarios"])

# A time limit puts the cells in a worker. Two jobs would start two, which takes twice as long.
IN_A_WORKER = {"jobs": 1, "time_limit": 3600}

FOR_ONE_GRAPH = ["ppo", "dqn"]
SLOW_TO_COMPILE = {*FOR_ONE_GRAPH, "online-vi", "optimal"}


def each_policy(but=()):
    """Runs a test for each built-in policy, whose name it gets as `name`."""
    cases = [
        pytest.param(name, marks=[pytest.mark.slow] if name in SLOW_TO_COMPILE else [])
        for name in policy_names()
        if name not in but
    ]
    return pytest.mark.parametrize("name", cases)


def switch_of(edges=((0, 1), (1, 2)), **changes):
    defaults = {"entanglement_rate": 0.5, "decoherence": 0.1, "buffer_size": 2, "request_rate": 0.1}
    if changes.get("shared_memories"):
        defaults["attempts"] = limits.ATTEMPTS  # on every free memory
    return Switch(edges, **(defaults | changes))


def single_queue(arrival, service):
    """One edge whose server is there with probability ``service``: the Geo/Geo/1 queue."""
    return Switch(
        [(0, 1)], entanglement_rate=[1, service], decoherence=1, buffer_size=1, request_rate=arrival
    )


def make(switch="k4", **options):
    return gym.make("QuantumSwitch-v0", switch=switch, **options)


def random_edges(rng, nodes, density=0.6):
    pairs = list(itertools.combinations(range(nodes), 2))
    return [pair for pair in pairs if rng.random() < density] or pairs[:1]


def is_matching(switch, chosen):
    ends = [node for edge in itertools.compress(switch.edges, chosen) for node in edge]
    within_cap = np.sum(chosen) <= (switch.max_swaps or math.inf)
    return np.isin(chosen, (0, 1)).all() and len(set(ends)) == len(ends) and within_cap


def random_groups(rng, nodes=6, count=8):
    drawn = (rng.choice(nodes, rng.integers(2, 5), replace=False).tolist() for _ in range(count))
    return list({frozenset(group): group for group in drawn}.values())


def every_matching(switch):
    choices = itertools.product((0, 1), repeat=len(switch.edges))
    return np.array([chosen for chosen in choices if is_matching(switch, chosen)])


def stock_law(left, rate, loss, size):
    """Eq. 1 for one node, by enumeration: the next stock's distribution after service."""
    law = np.zeros(size + 1)
    for lost, gained in itertools.product(range(left + 1), (0, 1)):
        chance = math.comb(left, lost) * loss**lost * (1 - loss) ** (left - lost)
        law[min(size, left - lost + gained)] += chance * (rate if gained else 1 - rate)
    return law


def run_python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout
