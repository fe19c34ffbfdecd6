"""Writes the leaderboard of suite 3 into the README and the results, and draws its figure.

It reads the published scores, which `benchmarks.leaderboard.published` measures.
"""

import numpy as np

import baselines
from baselines.support.plots import POLICY_COLOURS, figure
from baselines.support.storage import replacing
from benchmarks.leaderboard.tables import margin_text
from benchmarks.measuring import DOCS, ROOT, markdown, put_between_marks
from qswitch_gym.scenarios.suites import FAMILIES

ENTRIES = {
    "generalist": "our graph network, which learned from scratch on other switches",
    "priced": "our hand-made policy, which saves an entanglement that is worth more later",
    "lp-priced": "our improvement on Algorithm I, with a proof",
    "max-weight": "the classical rule: serve the longest queues",
    "earliest-deadline": "serve first the requests that are about to be lost",
    "lp1": "the paper's Algorithm I",
    "lp2": "the paper's Algorithm II",
}
DRAWN = ("generalist", "priced", "lp-priced", "max-weight", "lp1")


def line_of(name, score):
    return {
        "policy": f"`{name}`",
        "what it is": ENTRIES[name],
        "score": margin_text(score.mean, score.across_tasks.margin),
        "unstable on": score.tasks["stable"].eq(False).sum(),
        "worst task": f"{score.tasks['score'].min():.2f}",
        **{size: f"{value:.2f}" for size, value in score.sizes["score"].items()},
    }


def board_text(scores, columns):
    """Best first."""
    ranked = sorted(scores, key=lambda name: -scores[name].mean)
    lines = [line_of(name, scores[name]) for name in ranked]
    return markdown(columns, [[line[column] for column in columns] for line in lines])


def draw(scores):
    path = DOCS / "images" / "families.png"
    width = 0.84 / len(DRAWN)
    with figure([replacing(path)], 1, (10, 3.8)) as (axes,):
        for turn, name in enumerate(DRAWN):
            own = scores[name].families.loc[list(FAMILIES)]
            places = np.arange(len(FAMILIES)) + (turn - (len(DRAWN) - 1) / 2) * width
            margins = own["score_high"] - own["score"]
            axes.bar(places, own["score"], width, color=POLICY_COLOURS[name], label=name)
            axes.errorbar(places, own["score"], margins, fmt="none", color="0.5", linewidth=1)
        axes.set_xticks(range(len(FAMILIES)), FAMILIES)
        axes.set(ylabel="score on suite 3 (higher is better)", ylim=(0, 1.08))
        axes.grid(False, axis="x")
        axes.figure.legend(loc="outside lower center", ncols=len(DRAWN))


def publish():
    scores = {name: baselines.load_score(f"suite3/{name}") for name in ENTRIES}
    draw(scores)
    short = ["policy", "what it is", "score", "unstable on"]
    put_between_marks(ROOT / "README.md", "suite 3", board_text(scores, short))
    full = [*short, "small", "large", "worst task"]
    put_between_marks(DOCS / "results.md", "suite 3", board_text(scores, full))


if __name__ == "__main__":
    publish()
