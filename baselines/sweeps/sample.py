"""A short run of a policy, which shows whether two processes hold the same one."""

import hashlib
from typing import Any

import numpy as np

from qswitch_gym import InputError, Switch
from qswitch_gym.switch.traffic import greatest_scale

from ..loading import specs
from ..loading.generators import borrowed_generators
from ..loading.snapshots import Snapshot
from ..simulation.run import Simulation
from ..support.failures import SolverError

_REQUESTS = 400
_FEWEST_SLOTS = 100
_MOST_SLOTS = 5_000
_OVERLOAD = 3.0  # so that the policy meets short queues, and then long ones
_PARTS = 20


def played_sample(snapshot: Snapshot, switch: Switch) -> str:
    """A digest of all that happened, or the error."""
    busy = switch.scaled(min(_OVERLOAD, greatest_scale(switch)))
    wanted = _REQUESTS / (busy.request_rate.sum() or np.inf)
    slots = int(np.clip(wanted, _FEWEST_SLOTS, _MOST_SLOTS))
    try:
        with snapshot.opened() as spec:
            player = specs.build(spec, switch)
            with borrowed_generators(seed=0):
                return _digest_of_a_run(Simulation(busy, player, [0]), slots)
    except (InputError, SolverError) as error:
        return str(error)


def _digest_of_a_run(simulation: Simulation, slots: int) -> str:
    digest = hashlib.sha256()
    for _ in range(_PARTS):
        simulation.run(slots // _PARTS)
        totals: list[Any] = [simulation.tally.edges, simulation.tally.stocked]
        digest.update(repr([each.tolist() for each in totals]).encode())
    return digest.hexdigest()
