"""Past a limit a refusal is quick and small. Below it, time grows about as the size does."""

import functools
import subprocess
import sys
import tempfile
from pathlib import Path

import baselines
from benchmarks.measuring import best_seconds
from qswitch_gym import load_switch

# It runs in a process of its own, whose peak memory is then that of the refusal.
REFUSE = """
import re, sys, time, qswitch_gym
start = time.perf_counter()
try:
    qswitch_gym.load_switch(sys.argv[1])
except qswitch_gym.InputError:
    peak = re.search(r"VmHWM:\\s+(\\d+)", open("/proc/self/status").read())[1]
    print(time.perf_counter() - start, int(peak) / 1024)
"""
DEFAULTS = "defaults: {entanglement_rate: 0.3, decoherence: 0.02, buffer_size: 3}\n"


def written(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


def full_matrix(folder, nodes=800):
    names = [f"n{node}" for node in range(nodes)]
    rows = (",".join([own, *("0" if n == own else "0.001" for n in names)]) for own in names)
    written(folder, "matrix.csv", "\n".join([",".join(["", *names]), *rows]))
    return written(folder, "matrix.yaml", DEFAULTS + "edges: matrix.csv")


def nested_aliases(folder):
    lines = [f"a{depth}: &a{depth} [{', '.join([f'*a{depth - 1}'] * 9)}]" for depth in range(1, 12)]
    return written(folder, "aliases.yaml", "\n".join(["a0: &a0 [x]", *lines, "edges: *a11"]))


def dotted_key(folder):
    return written(folder, "dotted.toml", ".".join(["a"] * 15_000) + " = 1")


def complete_graph(folder):
    return written(folder, "complete.yaml", DEFAULTS + "edges: {topology: complete, nodes: 4000}")


def ring_file(folder, nodes):
    """A table of edges, and a line under `nodes` for each node."""
    rows = (f"n{node},n{(node + 1) % nodes},0.01" for node in range(nodes))
    written(folder, f"ring-{nodes}.csv", "\n".join(["source,target,rate", *rows]))
    own = "".join(f"  n{node}: {{buffer_size: 2}}\n" for node in range(nodes))
    return written(
        folder, f"ring-{nodes}.yaml", f"{DEFAULTS}edges: ring-{nodes}.csv\nnodes:\n{own}"
    )


def pooled_ring(nodes):
    hardware = {"entanglement_rate": 0.3, "decoherence": 0.01, "buffer_size": 3, "attempts": 3}
    ring = {"topology": "cycle", "nodes": nodes}
    defaults = hardware | {"request_rate": 0.02}
    return load_switch({"edges": ring, "shared_memories": 2 * nodes, "defaults": defaults})


def measure(targets):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for write in (full_matrix, nested_aliases, dotted_key, complete_graph):
            said = subprocess.check_output([sys.executable, "-c", REFUSE, write(folder)])
            seconds, megabytes = map(float, said.split())
            targets.add("seconds to refuse", write.__name__, seconds, at_most=2)
            targets.add("MB to refuse", write.__name__, megabytes, at_most=300)
        files = [ring_file(folder, nodes) for nodes in (4_000, 400)]
        large, small = best_seconds(*(lambda f=f: load_switch(f) for f in files), rounds=3)
        targets.add("loading ten times the nodes", f"{large:.2f} s", large / small, at_most=20)
    for policy in ("priced", "mew", "max-weight"):
        play = functools.partial(baselines.evaluate, policy, slots=2_000, replications=1)
        runs = (functools.partial(play, pooled_ring(nodes)) for nodes in (240, 24))
        large, small = best_seconds(*runs, rounds=3)
        title = f"`{policy}` on ten times the nodes and pool"
        targets.add(title, f"{large:.2f} s", large / small, at_most=20)
