"""What deadlines, limits, bursts and the figures of each edge cost in time and memory."""

import tracemalloc

import gymnasium as gym

import baselines
from benchmarks.measuring import best_seconds, stepper
from qswitch_gym import load_switch

STEPS = 10_000
RUN = {"slots": 100_000, "replications": 1}
USERS = {
    "a deadline": {"deadline": 8},
    "a limit": {"queue_limit": 8},
    "all three": {"deadline": 8, "queue_limit": 8, "burstiness": 2, "burst_length": 10},
}


def runs_of(switch):
    return {
        "the env": stepper(gym.make("QuantumSwitch-v0", switch=switch), STEPS),
        "`max-weight`": lambda: baselines.evaluate("max-weight", switch, **RUN),
    }


def peak_megabytes(action):
    action()  # so that compiling is left out
    tracemalloc.start()
    action()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def measure(targets):
    for name in ("k4", "k8"):
        switch = load_switch(name)
        plain = runs_of(switch)
        for users, changes in USERS.items():
            for title, run in runs_of(switch.replace(**changes)).items():
                own, usual = best_seconds(run, plain[title])
                targets.add(f"a step of {title}", f"{name}, {users}", own / usual, at_most=1.5)

    overloaded = load_switch("k4").scaled(2)
    long, short = (runs_of(overloaded.replace(deadline=slots)) for slots in (5_000, 50))
    detail = "a deadline of 5,000 over one of 50, in overload"
    for title in long:
        slow, quick = best_seconds(long[title], short[title])
        targets.add(f"a step of {title}", detail, slow / quick, at_most=1.2)
    ratio = peak_megabytes(long["`max-weight`"]) / peak_megabytes(short["`max-weight`"])
    targets.add("the memory of `evaluate`", detail, ratio, at_most=1.2)

    megabytes = peak_megabytes(lambda: baselines.evaluate("greedy", "k32", slots=20_000).edges)
    targets.add("MB for `evaluate` and its `edges`", "k32", megabytes, at_most=50)
