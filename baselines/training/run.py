"""``train``: from a switch to an agent's folder."""

import importlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from qswitch_gym import InputError, Switch, TooLargeError, checks, load_switch
from qswitch_gym.arrays import Array
from qswitch_gym.features import usual_saturation
from qswitch_gym.files import SwitchLike, source_files
from qswitch_gym.limits import INDEXED_MATCHINGS as MATCHINGS
from qswitch_gym.matchings import all_matchings

from ..measure.replication import replicate
from ..rl.agents import (
    AGENTS,
    CHECKPOINT,
    CURVE_PLOT,
    FILES,
    default_folder,
    new_agent,
    read_description,
    saturation_of,
    save_agent,
    written_before,
)
from ..rl.mlp import MlpAgent
from ..support.extra import require_sb3
from ..support.ownership import OwnedFolder
from ..support.progress import progress_bar
from ..support.storage import package_versions, shell_command, switch_record

RANDOM = "random"  # in place of a scenario: graph-ppo's randomly drawn switches
VALIDATION_SEEDS = 2**40  # apart from the seeds of benchmarks and of training


def train(
    switch: SwitchLike,
    algo: str = "ppo",
    *,
    steps: int | None = None,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> Path:
    """Train ``"ppo"``, ``"dqn"`` or ``"graph-ppo"``, and return the agent's folder.

    The folder, by default ``agents/NAME-ALGO``, always holds the best checkpoint so far.
    ``resume`` goes on from the last one, up to ``steps`` in all.
    """
    checks.choice("algo", algo, AGENTS)
    target = None if (switch, algo) == (RANDOM, "graph-ppo") else load_switch(switch)
    seed = checks.integer("seed", seed, 0, 2**31)
    steps = None if steps is None else checks.integer("steps", steps, 1)
    name = target.name if target else RANDOM
    folder = default_folder(name, algo) if out is None else Path(out).expanduser()
    record = switch_record(target) if target else None
    owned = OwnedFolder(folder, written_before, source_files(switch) if target else ())
    earlier = _earlier_training(folder, (algo, record, seed), resume, overwrite)
    # A damaged checkpoint gets its own message when it is read.
    owned.require(name for name in FILES if not (resume and name == CHECKPOINT))

    if target and algo != "graph-ppo" and all_matchings(target, MATCHINGS) is None:
        raise TooLargeError(
            f"{name} has more than {MATCHINGS:,} matchings, too many for {algo}; use graph-ppo"
        )
    require_sb3("training")
    import torch

    from .checkpoints import Keeper

    learner = importlib.import_module(f".learners.{algo.replace('-', '_')}", __package__)
    imitation = None
    if hasattr(learner, "imitate") and not earlier:
        imitation = OwnedFolder(folder / "imitation", written_before)
        imitation.require(FILES)
    total = steps or earlier.get("steps") or learner.STEPS
    source = os.fspath(switch) if isinstance(switch, str | os.PathLike) else name
    command = ["qswitch", "train", source, "--algo", algo, "--steps", total, "--seed", seed]
    training = {"command": shell_command(command), "seed": seed, "steps": total}
    description: dict[str, Any] = {
        "algorithm": algo,
        "switch": record,
        "training": earlier | training | {"versions": package_versions()},
    }
    if target and AGENTS[algo] is MlpAgent:
        stored = read_description(folder) if earlier else {"saturation": usual_saturation(target)}
        description["saturation"] = stored.get("saturation")
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # the networks are small, and results would depend on the cores
    try:
        with progress_bar(algo, progress, total=total, unit="step", unit_scale=True) as bar:
            judge = _judge([target] if target else learner.held_out(total), description, total)
            keeper = Keeper(owned, description, learner.export, judge, bar)
            model = learner.build(target, seed, total, saturation_of(description))
            if earlier:
                keeper.restore(model)
                model.set_random_seed(seed + model.num_timesteps)  # no replay of old arrivals
                model.learning_starts = getattr(model, "learning_starts", 0) + model.num_timesteps
            else:
                if imitation:
                    learner.imitate(model, total)
                    save_agent(imitation, description, learner.export(model))
                owned.remove([CHECKPOINT])
            if total > model.num_timesteps:
                model.learn(total - model.num_timesteps, keeper, reset_num_timesteps=False)
    finally:
        torch.set_num_threads(threads)
    from ..support.plots import draw_learning_curve

    draw_learning_curve(keeper.curve, f"{algo} on {name}", owned.writing(CURVE_PLOT))
    return folder


def _earlier_training(
    folder: Path, settings: tuple[str, Any, int], resume: bool, overwrite: bool
) -> dict[str, Any]:
    """The record of the run to resume; empty for a new one."""
    if resume and overwrite:
        raise InputError("resume and overwrite exclude each other; choose one")
    if resume:
        stored = read_description(folder)
        training: dict[str, Any] = stored.get("training", {})
        found = stored.get("algorithm"), stored.get("switch"), training.get("seed")
        for what, old, new in zip(("algo", "switch", "seed"), found, settings, strict=True):
            if old != new:
                raise InputError(f"{folder} was trained with another {what}, so it cannot resume")
        return training | {"resumed": True}
    if written_before(folder) and not overwrite:
        raise InputError(f"{folder} holds an agent; use --resume, --overwrite or another --out")
    return {}


def _judge(
    switches: list[Switch], description: dict[str, Any], steps: int
) -> Callable[[dict[str, Array]], float]:
    """Scores weights by their backlog: the geometric mean, where there are many switches."""
    runs = switches * max(1, 4 // len(switches))
    slots = int(np.clip(steps / (20 if len(switches) == 1 else 100), 1_000, 400_000))

    def backlog(weights: dict[str, Array]) -> float:
        means = [
            sum(replicate(switch, new_agent(description, switch, weights), slots, [seed])[0].queues)
            for seed, switch in enumerate(runs, VALIDATION_SEEDS)
        ]
        return float(np.mean(means) if len(switches) == 1 else np.exp(np.log(means).mean()))

    return backlog
