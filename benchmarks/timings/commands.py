"""`qswitch analyze` at hardware rates and on large switches, as whole commands."""

import functools
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measuring import best_seconds
from benchmarks.switches import mixed

HARDWARE = {"generation_rate_hz": 100, "coherence_time_seconds": 0.1, "request_rate_hz": 10}


def analyze(*words):
    command = [sys.executable, "-m", "baselines", "analyze", *map(str, words)]
    return functools.partial(subprocess.run, command, check=True, capture_output=True)


def written(folder, name, document):
    Path(folder, name).write_text(json.dumps(document))
    return Path(folder, name)


def measure(targets):
    with tempfile.TemporaryDirectory() as folder:
        for nodes, size, slot in (5, 2, 1e-6), (6, 4, 1e-4):
            scenario = {"slot_seconds": slot, "edges": {"topology": "complete", "nodes": nodes}}
            path = written(
                folder, "hw.json", scenario | {"defaults": HARDWARE | {"buffer_size": size}}
            )
            own, plain = best_seconds(
                analyze(path), analyze(path, "--set", "slot_seconds=1e-3"), rounds=2
            )
            title = (
                f"`analyze`, K{nodes} with {size} memories: a slot of {slot * 1e6:g} µs over 1 ms"
            )
            targets.add(title, f"{own:.1f} against {plain:.1f} s", own / plain, at_most=3)
        sparse = written(folder, "sparse.json", mixed(500).to_dict())
        *large, plain = best_seconds(analyze("k32"), analyze(sparse), analyze("k4"), rounds=2)
        for title, own in zip(("`k32`", "500 mixed nodes of degree 3"), large, strict=True):
            targets.add(
                f"`analyze`, {title} over `k4`",
                f"{own:.1f} against {plain:.1f} s",
                own / plain,
                at_most=5,
            )
