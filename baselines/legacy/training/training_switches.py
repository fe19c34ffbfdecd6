"""The random switches that the residual graph agents train on, and those that judge them."""

import numpy as np

from qswitch_gym import Switch

from ...core.compiled import CompiledPolicy
from ...heuristics.priced import Priced
from ...heuristics.simple import MaxWeight
from ...measure.limit import rough_limit
from ...simulation.run import Simulation
from ...support.progress import progress_bar
from ...training.random_switches import any_switch, tightened

ARRIVAL_SEEDS = 2**49  # far above those of benchmarks
_POOL_SEED = 2**35
_HELD_OUT_SEED = 2**36
_LOADS = (0.83, 0.93)  # of what `priced` carries
SHORT_RUN = 12_500


def short_backlog(policy: CompiledPolicy, seed: int) -> float:
    """The mean backlog of one short run, and never quite 0."""
    simulation = Simulation(policy.switch, policy, [seed])
    simulation.run(SHORT_RUN)
    return (float(simulation.tally.edges["queued"].sum()) + 1) / SHORT_RUN


def _drawn(count: int, seed: int) -> list[Switch]:
    """Half as they come, and half where MaxWeight does worst, since there it pays to idle."""
    rng = np.random.default_rng(seed)

    def draw() -> Switch:
        return any_switch(rng, int(rng.integers(7, 11)) if rng.random() < 0.1 else None)

    def shortfall(switch: Switch) -> float:
        busy = switch.scaled(0.92)
        return short_backlog(MaxWeight(busy), seed) / short_backlog(Priced(busy), seed)

    tight = [tightened(draw(), seed) for _ in progress_bar("drawing", iterable=range(3 * count))]
    hard = sorted(tight[count // 4 :], key=shortfall)[-(count // 2) :]
    switches = [*hard, *tight[: count // 4]]
    for switch in (draw() for _ in range(count - len(switches))):
        limit = rough_limit(switch, Priced(switch), 50_000, seed)
        switches.append(switch.scaled(min(limit, 1 / switch.request_rate.max())))
    return [switch.scaled(rng.uniform(*_LOADS)) for switch in switches]


def training_pool(target: Switch | None, steps: int, seed: int) -> list[Switch]:
    """The target alone, or random switches: the more, the longer the training."""
    return [target] if target else _drawn(int(np.clip(steps // 500_000, 2, 400)), _POOL_SEED + seed)


def held_out(steps: int) -> list[Switch]:
    """Random switches that no agent trains on."""
    return _drawn(int(np.clip(steps // 2_000_000, 2, 40)), _HELD_OUT_SEED)
