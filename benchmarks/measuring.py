"""What the benchmark scripts share."""

import itertools
import math
import platform
import re
import time
from pathlib import Path

import joblib
import numpy as np

import baselines

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
SMALL = ["triangle", "k4", "pentagon", "crossbar", "fragile-path", "fragile-star"]
MEMORIES = ["blocking-k4", "pool-one-slot", "pool-star", "pool-ghz", "purify-star", "purify-twice"]


def best_seconds(*actions, rounds=7):
    """The shortest time of each action. They take turns, so a slow spell hits all alike."""
    best = [math.inf] * len(actions)
    for _ in range(rounds):
        for index, action in enumerate(actions):
            start = time.perf_counter()
            action()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def repeated(action, count):
    def run():
        for _ in range(count):
            action()

    return run


def runs(policy, switches, slots):
    """Evaluates ``policy``, a name and its options, which is made before anything is timed."""
    built = [(baselines.make_policy(policy[0], each, **policy[1]), each) for each in switches]
    return lambda: [baselines.evaluate(*pair, slots=slots, replications=1) for pair in built]


def stepper(env, steps, single=True):
    """Steps through prepared random actions, with the resets that a user would need."""
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = list(
        itertools.islice(itertools.cycle([env.action_space.sample() for _ in range(200)]), steps)
    )

    def run():
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if single and (terminated or truncated):
                env.reset()

    return run


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines) + "\n"


def put_between_marks(page, name, text):
    """Replace what stands between the page's comments `name` and `end`."""
    marked = rf"(?s)(<!-- {name} -->\n).*?(<!-- end -->)"
    new, count = re.subn(marked, lambda m: f"{m[1]}\n{text}\n{m[2]}", page.read_text("utf-8"))
    if count != 1:
        raise ValueError(f"{page} must have the mark {name} once")
    page.write_text(new, "utf-8")


def hardware():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor()
    return f"{joblib.cpu_count()} cores of an {processor}, Python {platform.python_version()}"


class Targets:
    """Collects figures, prints them as a table, and exits with 1 if a target is missed."""

    def __init__(self):
        self._rows = []
        self._missed = False

    def add(self, what, detail, value, at_least=-math.inf, at_most=math.inf):
        met = at_least <= value <= at_most
        target = f"≥ {at_least:g}" if at_least > -math.inf else ""
        target += f"≤ {at_most:g}" if at_most < math.inf else ""
        shown = f"{value:.3g}" if value < 1000 else f"{value:,.0f}"
        self._rows.append([what, detail, shown, target + ("" if met else ", missed")])
        self._missed |= not met

    def add_ratio(self, what, detail, actions, units, **target):
        """The first action's time over the second's. Each does so many units of work."""
        own, yardstick = np.divide(best_seconds(*actions, rounds=3), units) * 1e6
        self.add(what, f"{detail}: {own:.3g} against {yardstick:.3g} µs", own / yardstick, **target)

    def finish(self):
        print(markdown(["figure", "measured", "value", "target"], self._rows) + f"\n{hardware()}")
        raise SystemExit(self._missed)
