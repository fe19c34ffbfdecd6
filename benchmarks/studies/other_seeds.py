"""Suite 3 on other arrivals: do its policies keep their order?

python -m benchmarks.studies.other_seeds generalist priced lp-priced max-weight
"""

import sys

import baselines
from baselines.suite import protocols
from benchmarks.leaderboard.tables import margin_text
from benchmarks.leaderboard.unseen import ENTRIES
from benchmarks.measuring import markdown

if __name__ == "__main__":
    protocols.HELD_OUT_SEED += 10**6
    lines = []
    for name in sys.argv[1:] or ENTRIES:
        published = baselines.load_score(f"suite3/{name}")
        found = baselines.score(name, suite=3)
        again = margin_text(found.mean, found.high - found.mean)
        lines.append([f"`{name}`", f"{published:.3f}", again])
    print(markdown(["policy", "on the suite's seeds", "on others"], lines))
