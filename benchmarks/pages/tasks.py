"""Writes docs/tasks.md, with a picture of each task, from the code and docs/results.csv."""

import gymnasium as gym
import pandas as pd

from baselines.measure.capacity import EXACT
from baselines.measure.yardsticks import yardsticks
from baselines.reports.diagram import draw_switch
from baselines.suite.protocols import least_backlogs, references
from baselines.support.plots import figure
from baselines.support.storage import replacing
from benchmarks.measuring import DOCS, markdown
from qswitch_gym import load_switch
from qswitch_gym.scenarios.suites import SUITES

OPENING = """# The tasks

A task is a switch with fixed request rates, on which policies are [scored](suite.md).
`make results` writes this page from the code.

In each picture a circle is a user's link, and a line is a queue of requests between two users. A
wider line has more requests, and a diamond is a request for a GHZ state. The *load* is the demand
as a share of [the capacity or a bound on it](yardsticks.md), as `compare` and `--load`
take it. The *difficulty* says how many times the best
known backlog you get with `max-weight`, the usual first choice, so it is the room for a policy to
win. The *least possible backlog* is a long-run mean, and can be computed only for the smallest
tasks. A score's runs are short and start empty, so their backlogs can lie below it.
"""


def action_text(space):
    if isinstance(space, gym.spaces.MultiDiscrete):
        return f"`MultiDiscrete({space.nvec.tolist()})`: a matching, then each node's memories"
    if isinstance(space, gym.spaces.Discrete):
        return f"`Discrete({space.n})`: one of the matchings"
    return f"`Box(-1, 1, {space.shape})`: scores"


def load_text(switch):
    measures = yardsticks(switch)
    text = f"{1 / measures.scale:.2f} of the {measures.basis}"
    if measures.basis == EXACT:
        return text
    return f"{text}; no policy carries more than {measures.ceiling:.2f}"


def entry(task, results):
    name = task.scenario
    env = gym.make(task.env_id)
    switch = load_switch(f"suite2/{name}")
    own = results[results["task"] == name].set_index("policy")
    with figure([replacing(DOCS / "images" / "tasks" / f"{name}.png")], 1, (3.4, 2.8)) as (axes,):
        draw_switch(axes, switch, list(map(str, switch.nodes)))
    reference = references(2)[name]
    ratio = own.loc["max-weight", "backlog"] / reference
    grade = "mild" if ratio < 2 else "hard" if ratio < 5 else "very hard"
    leaders = own["backlog"].nsmallest(3).index
    rows = {
        "env id": f"`{task.env_id}`",
        "name": f"`suite2/{name}`",
        "size": f"{len(switch.nodes)} nodes, {len(switch.edges)} edges",
        "observation": f"{env.observation_space.shape[0]} floats",
        "action": action_text(env.action_space),
        "load": load_text(switch),
        "difficulty": f"{grade}: {ratio:.1f} times",
        "best known backlog": f"{reference:g}",
        "best three policies": ", ".join(f"`{policy}`" for policy in leaders),
        "least possible backlog": least_backlogs().get(name, "not known"),
    }
    picture = f"![The graph of {name}](images/tasks/{name}.png)"
    table = markdown(["property", "value"], rows.items())
    return f"\n## {name}\n\n{load_switch(name).description}.\n\n{picture}\n\n{table}"


def publish():
    results = pd.read_csv(DOCS / "results.csv")
    page = OPENING + "".join(entry(task, results) for task in SUITES[2])
    (DOCS / "tasks.md").write_text(page, encoding="utf-8")
