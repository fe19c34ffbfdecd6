"""A policy of one's own against Algorithm I.

It also runs as: qswitch bench k4 --policy examples/own_policy.py:FullestFirst --policy lp1
"""

import numpy as np

import baselines


class FullestFirst:
    """Serves first the edges whose nodes are closest to overflowing."""

    def __init__(self, switch):
        self.ends = switch.endpoints
        self.sizes = switch.buffer_size

    def act(self, obs):
        fill = obs["entanglement"] / self.sizes
        free = fill > 0
        action = np.zeros(len(self.ends), int)
        for edge in np.argsort(-fill[self.ends].sum(axis=1), kind="stable"):
            if obs["requests"][edge] and free[self.ends[edge]].all():
                action[edge] = 1
                free[self.ends[edge]] = False
        return action


if __name__ == "__main__":
    table = baselines.compare([FullestFirst, "lp1"], "k4", loads=[0.5, 0.7], slots=10_000)
    print(table[["policy", "load", "status", "backlog", "backlog_low", "backlog_high"]])
