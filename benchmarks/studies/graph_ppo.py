"""`examples/graph_ppo.py`: the time of its training, and its backlog on switches new to it."""

import time

import gymnasium as gym
import torch

import baselines
from baselines.training.random_switches import any_switch
from benchmarks.measuring import Targets
from benchmarks.switches import small_switch
from examples import graph_ppo

LARGE_TASKS = "suite2/aging-24", "suite2/pool-24"  # the slowest to step, and to learn on
UNSEEN = 8
LOAD = 0.88


class TimedEnvs(gym.vector.VectorWrapper):
    seconds = 0.0

    def step(self, actions):
        start = time.process_time()
        result = super().step(actions)
        TimedEnvs.seconds += time.process_time() - start
        return result


def training_and_env_seconds(task):
    graph_ppo.train(task, steps=10_000)  # so that no compiling is timed
    TimedEnvs.seconds = 0.0
    make_vec = gym.make_vec
    gym.make_vec = lambda *arguments, **options: TimedEnvs(make_vec(*arguments, **options))
    start = time.process_time()
    graph_ppo.train(task)
    gym.make_vec = make_vec
    return time.process_time() - start, TimedEnvs.seconds


def backlog_over_priced(switch):
    lengths = {"slots": 20_000, "replications": 32, "seed": 1_000}
    learned = baselines.evaluate(graph_ppo.train(switch), switch, **lengths)
    return learned.backlog.mean / baselines.evaluate("priced", switch, **lengths).backlog.mean


if __name__ == "__main__":
    torch.set_num_threads(1)
    targets = Targets()
    for seed in range(UNSEEN):
        switch, exact = small_switch(any_switch, 2 * 10**6 + seed)
        ratio = backlog_over_priced(switch.scaled(LOAD * exact.scale))
        size = f"{len(switch.nodes)} nodes, {len(switch.edges)} edges"
        targets.add("backlog over that of `priced`", size, ratio, at_most=1.15)
    for task in LARGE_TASKS:
        training, stepping = training_and_env_seconds(task)
        targets.add("minutes to train", task, training / 60, at_most=4)
        targets.add("the env's share of that", task, stepping / training, at_most=0.2)
    targets.finish()
